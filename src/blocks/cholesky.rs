//! The multifrontal Cholesky factorisation of a matrix `Ψ`, for any plan.
//!
//! Each block's front is its share of the matrix, plus a diagonal and its children's updates.

use super::layout::Layout;
use super::lists::Lists;
use super::slots::Slots;
use crate::kernels::front::{self, Input, Output, triangle};
use crate::kernels::gram::extend_add;
use crate::kernels::modify::Front;
use crate::kernels::substitute::{Cursor, Sweep};
use crate::kernels::{Buffer, Isa};
use crate::threads::{Merge, Partition, Shares, Team};

/// The memory to check for: a block's share of the schedule and of the sweeps.
const BYTES_PER_BLOCK: f64 = 300.0;

/// A block, as the source of its front sees it.
#[derive(Clone, Copy)]
pub struct Site<'a> {
    pub layout: &'a Layout,
    pub part: usize,
    pub block: usize,
    /// Those of its front, within its part's range.
    pub chunks: &'a [u32],
}

impl Site<'_> {
    pub fn front_len(self) -> usize {
        triangle(self.chunks.len()) * self.layout.width * self.layout.width
    }
}

/// Gives the blocks of one part their shares of the matrix. A factorisation asks for them in order, from the first.
pub trait Fronts: Send + Sync {
    /// What changes from one factorisation to the next.
    type Data<'a>: Copy + Sync;

    fn assemble(&mut self, data: Self::Data<'_>, site: Site, front: &mut [f64]);

    /// The share, if it is at hand without assembly.
    fn stored(&self, _: Self::Data<'_>, _: Site) -> Option<&[f64]> {
        None
    }

    fn is_always_stored(&self, _: Site) -> bool {
        false
    }
}

/// Where a block keeps its numbers within its part.
#[derive(Clone, Copy, Default)]
struct Home {
    part: usize,
    factor: usize,
    /// The buffer that holds its update until the parent has taken it.
    slot: usize,
}

/// What no factorisation changes.
struct Schedule {
    homes: Vec<Home>,
    children: Lists,
    /// Each front's chunks within its part's range.
    local: Lists,
    /// The parent's panel for each chunk of a block's boundary.
    in_parent: Lists,
}

/// The numbers that one thread works on.
struct Part<F> {
    fronts: F,
    factor: Buffer,
    reciprocals: Buffer,
    updates: Vec<Buffer>,
    /// For fronts that need more than a stored share and one leading child.
    front: Buffer,
    sweep: Sweep,
}

pub struct Cholesky<F> {
    schedule: Schedule,
    parts: Vec<Part<F>>,
    one_each: Partition,
}

/// One part's share of the factor, to be modified. Its vectors start at the part's range.
pub(super) struct PartFactor<'a> {
    pub part: usize,
    schedule: &'a Schedule,
    factor: &'a mut [f64],
    reciprocals: &'a mut [f64],
}

impl PartFactor<'_> {
    pub fn front(&mut self, layout: &Layout, block: usize) -> Front<'_> {
        Front {
            shape: layout.blocks[block].shape,
            chunks: &self.schedule.local[block],
            factor: &mut self.factor[self.schedule.homes[block].factor..],
            reciprocals: self.reciprocals,
        }
    }

    pub fn clear_boundary(&self, layout: &Layout, block: usize, vector: &mut [f64]) {
        for &chunk in &self.schedule.local[block][layout.blocks[block].shape.strips..] {
            vector[chunk as usize * layout.width..][..layout.width].fill(0.0);
        }
    }
}

impl Schedule {
    fn new(layout: &Layout) -> Self {
        let blocks = &layout.blocks;
        let parents: Vec<u32> = blocks.iter().map(|block| block.parent.unwrap_or(blocks.len()) as u32).collect();
        let mut local = Lists::with_capacity(blocks.len(), layout.fronts.items.len());
        let mut in_parent = local.clone();
        for part in 0..=layout.top() {
            for index in layout.parts.range(part) {
                let chunks = &layout.fronts[index];
                local.items.extend(chunks.iter().map(|&chunk| layout.local_chunk(part, chunk)));
                local.close();
                if let Some(parent) = blocks[index].parent {
                    let panel = |chunk| layout.fronts[parent].binary_search(chunk).expect("fronts nest") as u32;
                    in_parent.items.extend(chunks[blocks[index].shape.strips..].iter().map(panel));
                }
                in_parent.close();
            }
        }
        let homes = vec![Home::default(); blocks.len()];
        Self { homes, children: Lists::grouped(&parents, blocks.len()), local, in_parent }
    }

    fn site<'a>(&'a self, layout: &'a Layout, part: usize, block: usize) -> Site<'a> {
        Site { layout, part, block, chunks: &self.local[block] }
    }

    /// Whether the kernel can add this block's update as it loads the parent's tiles.
    fn leads_parent(&self, block: usize) -> bool {
        self.in_parent[block].last().is_some_and(|&last| last as usize + 1 == self.in_parent[block].len())
    }
}

impl<F: Fronts> Part<F> {
    fn new(layout: &Layout, part: usize, fronts: F, schedule: &mut Schedule) -> Self {
        let area = layout.width * layout.width;
        let (mut factor, mut assembled_panels) = (0, 0);
        let mut sweep = Sweep::default();
        let slots = Slots::new(layout, part);
        for (index, &slot) in layout.parts.range(part).zip(&slots.of_block) {
            let block = &layout.blocks[index];
            schedule.homes[index] = Home { part, factor, slot };
            let children = &schedule.children[index];
            factor += block.shape.factor_tiles() * area;
            let fused = children.len() <= 1 && children.iter().all(|&child| schedule.leads_parent(child as usize));
            if !(fused && fronts.is_always_stored(schedule.site(layout, part, index))) {
                assembled_panels = assembled_panels.max(block.shape.panels);
            }
            sweep.push(block.shape, &schedule.local[index]);
        }
        let len = layout.variables.parts.range(part).len();
        Self {
            fronts,
            factor: Buffer::zeros(factor),
            reciprocals: Buffer::zeros(len),
            updates: slots.tiles.iter().map(|tiles| Buffer::zeros(tiles * area)).collect(),
            front: Buffer::zeros(triangle(assembled_panels) * area),
            sweep,
        }
    }

    fn lend<'a>(&'a mut self, part: usize, schedule: &'a Schedule) -> PartFactor<'a> {
        PartFactor { part, schedule, factor: &mut self.factor, reciprocals: &mut self.reciprocals }
    }
}

/// What a factorisation reads.
#[derive(Clone, Copy)]
struct Sources<'a, D> {
    isa: Isa,
    schedule: &'a Schedule,
    layout: &'a Layout,
    data: D,
    diagonal: &'a [f64],
}

impl<F: Fronts> Part<F> {
    /// `others` are the finished parts, whose updates the top takes. The forward substitution of `x` goes along,
    /// while each front is still in the cache.
    fn factor(&mut self, part: usize, sources: Sources<F::Data<'_>>, others: &[Self], x: &mut [f64]) -> bool {
        let Sources { isa, schedule, layout, data, diagonal } = sources;
        let (part_start, mut swept) = (layout.variables.parts.range(part).start, Cursor::default());
        layout.parts.range(part).all(|index| {
            let (block, home) = (&layout.blocks[index], schedule.homes[index]);
            let (shape, first) = (block.shape, block.variables.start);
            let mut update = std::mem::take(&mut self.updates[home.slot]);
            let update_of = |child: usize| {
                let home = schedule.homes[child];
                if home.part == part { &self.updates[home.slot] } else { &others[home.part].updates[home.slot] }
            };
            let children = || schedule.children[index].iter().map(|&child| child as usize);
            let carried = children().find(|&child| schedule.leads_parent(child));
            let (site, is_fused) =
                (schedule.site(layout, part, index), children().len() == usize::from(carried.is_some()));
            let source = if is_fused && let Some(stored) = self.fronts.stored(data, site) {
                stored
            } else {
                let front = &mut self.front[..site.front_len()];
                self.fronts.assemble(data, site, front);
                for child in children().filter(|&child| Some(child) != carried) {
                    extend_add(isa, update_of(child), &schedule.in_parent[child], shape.panels, front);
                }
                front
            };
            let input = Input {
                source,
                carried: carried.map_or(&source[..0], |child| update_of(child)),
                carried_panels: carried.map_or(0, |child| schedule.in_parent[child].len()),
                diagonal: &diagonal[first..],
            };
            let reciprocals = &mut self.reciprocals[first - part_start..];
            let output = Output { factor: &mut self.factor[home.factor..], reciprocals, update: &mut update };
            let positive = front::factor(isa, shape, input, output);
            self.updates[home.slot] = update;
            swept = self.sweep.forward_strips(isa, swept, shape.strips, &self.factor, &self.reciprocals, x);
            positive
        })
    }
}

impl Layout {
    /// An upper bound on the memory that `Cholesky::new` takes.
    pub fn factor_bytes(&self) -> f64 {
        let of_part = |part: usize| {
            let shapes = self.blocks[self.parts.range(part)].iter().map(|block| block.shape);
            let factor: usize = shapes.clone().map(|shape| shape.factor_tiles()).sum();
            let front = shapes.map(|shape| triangle(shape.panels)).max().unwrap_or(0);
            (factor + front + Slots::new(self, part).tiles.iter().sum::<usize>()) as f64
        };
        let tiles: f64 = (0..self.parts.parts()).map(of_part).sum();
        let of_vectors = (size_of::<f64>() * self.variables.len()) as f64;
        tiles * (8 * self.width * self.width + 4) as f64 + of_vectors + BYTES_PER_BLOCK * self.blocks.len() as f64
    }
}

impl<F: Fronts> Cholesky<F> {
    /// `fronts` has one item for each part.
    pub fn new(layout: &Layout, fronts: impl IntoIterator<Item = F>) -> Self {
        let mut schedule = Schedule::new(layout);
        let parts: Vec<_> =
            (0..).zip(fronts).map(|(part, fronts)| Part::new(layout, part, fronts, &mut schedule)).collect();
        Self { schedule, one_each: Partition::from_ends(1..=parts.len()), parts }
    }

    pub(super) fn part_of(&self, block: usize) -> usize {
        self.schedule.homes[block].part
    }

    /// Lends the factor of each part below the top to that part's thread.
    pub(super) fn modify_below_top<S: Shares, R: Merge>(
        &mut self,
        team: &Team,
        shares: S,
        work: impl Fn(PartFactor, S::Share) -> R + Sync,
    ) -> R {
        let schedule = &self.schedule;
        team.run(self.parts.len() - 1, (self.one_each.cut(&mut self.parts), shares), |part, (own, share)| {
            work(own[0].lend(part, schedule), share)
        })
    }

    pub(super) fn top_factor(&mut self) -> PartFactor<'_> {
        let part = self.parts.len() - 1;
        self.parts[part].lend(part, &self.schedule)
    }

    /// Gives each part's source of fronts, with its blocks, to that part's thread.
    pub(super) fn with_each_part(
        &mut self,
        team: &Team,
        layout: &Layout,
        work: impl Fn(&mut F, &mut dyn Iterator<Item = Site>) + Sync,
    ) {
        let schedule = &self.schedule;
        team.run(self.parts.len(), self.one_each.cut(&mut self.parts), |part, own| {
            work(&mut own[0].fronts, &mut layout.parts.range(part).map(|block| schedule.site(layout, part, block)))
        });
    }

    /// Factors Ψ, and solves `x ← Ψ⁻¹x`. Returns false if Ψ is not positive definite.
    pub fn factor_and_solve(
        &mut self,
        team: &Team,
        layout: &Layout,
        data: F::Data<'_>,
        diagonal: &[f64],
        x: &mut [f64],
    ) -> bool {
        let sources = Sources { isa: team.isa, schedule: &self.schedule, layout, data, diagonal };
        let (top, ranges) = (layout.top(), &layout.variables.parts);
        if top > 0 {
            let shares = (self.one_each.cut(&mut self.parts), ranges.cut(x));
            if !team.run(top, shares, |part, (own, x)| own[0].factor(part, sources, &[], x)) {
                return false;
            }
            layout.collect_ghosts(x);
        }
        let (others, last) = self.parts.split_at_mut(top);
        let positive = last[0].factor(top, sources, others, &mut x[ranges.range(top)]);
        if positive {
            self.backward(team, layout, x);
        }
        positive
    }

    /// `x ← Ψ⁻¹x`
    pub fn solve(&self, team: &Team, layout: &Layout, x: &mut [f64]) {
        let (isa, top, ranges) = (team.isa, layout.top(), &layout.variables.parts);
        let forward = |index: usize, x: &mut [f64]| {
            let part = &self.parts[index];
            part.sweep.forward(isa, &part.factor, &part.reciprocals, x);
        };
        if top > 0 {
            team.run(top, ranges.cut(x), forward);
            layout.collect_ghosts(x);
        }
        forward(top, &mut x[ranges.range(top)]);
        self.backward(team, layout, x);
    }

    fn backward(&self, team: &Team, layout: &Layout, x: &mut [f64]) {
        let (isa, top, ranges) = (team.isa, layout.top(), &layout.variables.parts);
        let backward = |index: usize, x: &mut [f64]| {
            let part = &self.parts[index];
            part.sweep.backward(isa, &part.factor, &part.reciprocals, x);
        };
        backward(top, &mut x[ranges.range(top)]);
        if top > 0 {
            layout.with_ghosts(x, |real, ghost| *ghost = *real);
            team.run(top, ranges.cut(x), backward);
            layout.with_ghosts(x, |_, ghost| *ghost = 0.0);
        }
    }
}
