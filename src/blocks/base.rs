//! The fronts of a QP's `P + A'VA + G'WG`. The *base* `P + A'VA` changes rarely, so it is kept for each front.

use super::assembly::Assembler;
use super::cholesky::{Cholesky, Fronts, Site};
use super::layout::Layout;
use super::tiled::Matrices;
use crate::kernels::front::triangle;
use crate::kernels::{Buffer, Isa, vector};
use crate::threads::Team;

/// One part's.
pub struct Base {
    values: Buffer,
    /// Where each block's base starts. A block whose base equals its predecessor's shares it.
    starts: Vec<usize>,
    first_block: usize,
    assembler: Assembler,
}

/// The matrices, and the diagonal `W` unless it is zero.
#[derive(Clone, Copy)]
pub struct RowWeights<'a> {
    pub matrices: &'a Matrices,
    pub rows: Option<&'a [f64]>,
}

impl Base {
    /// The memory that keeping all parts takes.
    pub fn bytes(layout: &Layout) -> f64 {
        let tiles: f64 = layout.blocks.iter().map(|block| triangle(block.shape.panels) as f64).sum();
        tiles * (8 * layout.width * layout.width) as f64
    }

    fn new(isa: Isa, layout: &Layout, part: usize) -> Self {
        let panels = layout.blocks[layout.parts.range(part)].iter().map(|block| block.shape.panels);
        let chunks = layout.variables.parts.range(part).len() / layout.width;
        let tiles = panels.clone().map(triangle).sum::<usize>();
        Self {
            values: Buffer::zeros(tiles * layout.width * layout.width),
            starts: vec![0; panels.len()],
            first_block: layout.parts.range(part).start,
            assembler: Assembler::new(isa, chunks, panels.max().unwrap_or(0)),
        }
    }

    fn of(&self, site: Site) -> &[f64] {
        &self.values[self.starts[site.block - self.first_block]..][..site.front_len()]
    }
}

impl Fronts for Base {
    type Data<'a> = RowWeights<'a>;

    fn is_always_stored(&self, site: Site) -> bool {
        site.layout.blocks[site.block].inequalities.is_empty()
    }

    fn stored(&self, weights: RowWeights, site: Site) -> Option<&[f64]> {
        (weights.rows.is_none() || self.is_always_stored(site)).then(|| self.of(site))
    }

    fn assemble(&mut self, RowWeights { matrices, rows }: RowWeights, site: Site, front: &mut [f64]) {
        let block = &site.layout.blocks[site.block];
        self.assembler.begin(site.chunks);
        front.copy_from_slice(self.of(site));
        if let Some(weights) = rows {
            let start = site.layout.inequalities.parts.range(site.part).start;
            self.assembler.add_rows(&matrices.g, block.inequalities.clone(), start, weights, front);
        }
    }
}

impl Cholesky<Base> {
    pub fn with_base(isa: Isa, layout: &Layout) -> Self {
        Self::new(layout, (0..=layout.top()).map(|part| Base::new(isa, layout, part)))
    }

    /// Stores `P + A'VA`, or `P` alone without weights.
    pub fn set_base(&mut self, team: &Team, layout: &Layout, matrices: &Matrices, weights: Option<&[f64]>) {
        self.with_each_part(team, layout, |Base { values, starts, assembler, .. }, sites| {
            let mut previous = 0..0;
            for (site, start) in sites.zip(starts) {
                let (done, rest) = values.split_at_mut(previous.end);
                let front = &mut rest[..site.front_len()];
                assembler.begin(site.chunks);
                assembler.set_base(layout, matrices, (site.part, &layout.blocks[site.block]), weights, front);
                if !vector::identical(front, &done[previous.start..]) {
                    previous = previous.end..previous.end + front.len();
                }
                *start = previous.start;
            }
        });
    }
}
