//! Plans where the entries of `H + J'WJ` go in the fronts of the block factorisation.
//!
//! One term at one stage gives an entry for each *pair* of its columns. A pair goes to the first block that any of the
//! columns lies in, if that block's front has both; so what two global variables share does not wait for the root.
//! Otherwise it goes to the block of its earlier variable. Stages that lie alike in their blocks share their plan.

use crate::blocks::Layout;
use crate::error::{Result, refuse};
use crate::host::memory::Allowance;
use crate::kernels::front::{tile_index, triangle};
use crate::kernels::pairs::Scatter;
use crate::nlp::functions::Functions;
use rustc_hash::FxHashMap;

/// The memory to check for.
const BYTES_PER_PAIR: usize = 48;
const PURPOSE: &str = "planning the assembly";

/// The pairs of one term at one stage that go to one block.
#[derive(Clone, Copy)]
pub struct Piece {
    block: u32,
    pub term: u32,
    /// Counted from the term's first.
    pub stage: u32,
    scatter: u32,
}

pub struct Placement {
    /// Block by block.
    pieces: Vec<Piece>,
    starts: Vec<u32>,
    scatters: Vec<Scatter>,
}

/// How a term's columns lie at one stage. It numbers only the chunks and the blocks that hold them, in their order.
#[derive(Clone, Default, PartialEq, Eq, Hash)]
struct Geometry {
    /// Each column's chunk and lane, as one place.
    places: Vec<u32>,
    /// Each chunk's block.
    owners: Vec<u32>,
    /// Each block's panels, and the end of its share of `panels`.
    blocks: Vec<(u32, u32)>,
    /// The chunks in each block's front, with their panels.
    panels: Vec<(u32, u32)>,
}

/// What the numbers of a `Geometry` stand for.
#[derive(Default)]
struct Names {
    chunks: Vec<u32>,
    blocks: Vec<u32>,
}

impl Geometry {
    /// Of a copy, and of its list of scatters.
    fn bytes(&self) -> usize {
        let of_blocks = size_of_val(&self.blocks[..]) + size_of::<Scatter>() * self.blocks.len();
        size_of_val(&self.places[..]) + size_of_val(&self.owners[..]) + size_of_val(&self.panels[..]) + of_blocks
    }

    /// Begins with the columns' positions in the layout as its `places`.
    fn survey(&mut self, layout: &Layout, block_of_chunk: &[u32], Names { chunks, blocks }: &mut Names) {
        let (width, shift) = (layout.width as u32, layout.width.ilog2());
        chunks.clear();
        chunks.extend(self.places.iter().map(|place| place >> shift));
        chunks.sort_unstable();
        chunks.dedup();
        for place in &mut self.places {
            *place = (chunks.partition_point(|&chunk| chunk < *place >> shift) as u32) << shift | *place & (width - 1);
        }
        [&mut *blocks, &mut self.owners].into_iter().for_each(Vec::clear);
        [&mut self.blocks, &mut self.panels].into_iter().for_each(Vec::clear);
        for (first, &chunk) in chunks.iter().enumerate() {
            let block = block_of_chunk[chunk as usize];
            if blocks.last() != Some(&block) {
                let front = &layout.fronts[block as usize];
                let among_own =
                    |(panel, chunk)| Some(((first + chunks[first..].binary_search(chunk).ok()?) as u32, panel));
                self.panels.extend((0..).zip(front).filter_map(among_own));
                self.blocks.push((front.len() as u32, self.panels.len() as u32));
                blocks.push(block);
            }
            self.owners.push(blocks.len() as u32 - 1);
        }
    }

    /// The index in a block's front of the entry that two places share, if the front has both.
    fn index_in(&self, block: usize, [earlier, later]: [usize; 2], width: usize) -> Option<usize> {
        let (size, end) = self.blocks[block];
        let panels =
            &self.panels[block.checked_sub(1).map_or(0, |before| self.blocks[before].1 as usize)..end as usize];
        let panel = |place: usize| {
            panels.binary_search_by_key(&(place / width), |own| own.0 as usize).ok().map(|k| panels[k].1 as usize)
        };
        let tile = tile_index(size as usize, panel(later)?, panel(earlier)?);
        Some((tile * width + earlier % width) * width + later % width)
    }

    /// The pairs that go to each block.
    fn scatters(&self, pairs: &[[usize; 2]], width: usize) -> Vec<Scatter> {
        let mut scatters: Vec<Scatter> = self.blocks.iter().map(|_| Scatter::default()).collect();
        for (pair, columns) in pairs.iter().enumerate() {
            let [a, b] = columns.map(|column| self.places[column] as usize);
            let within = |block: usize| Some((block, self.index_in(block, [a.min(b), a.max(b)], width)?));
            let (block, index) = within(0)
                .or_else(|| within(self.owners[a.min(b) / width] as usize))
                .expect("a front has all that its variables touch");
            scatters[block].push(pair, index);
        }
        scatters
    }
}

impl Placement {
    /// `pairs` has the columns of each term's pairs.
    pub fn new(functions: &Functions, pairs: &[Vec<(u32, u32)>], layout: &Layout) -> Result<Self> {
        let (width, mut block_of_chunk) = (layout.width, vec![0; layout.variables.len() / layout.width]);
        for (index, block) in layout.blocks.iter().enumerate() {
            block_of_chunk[block.variables.start / width..][..block.shape.strips].fill(index as u32);
            if u32::try_from(triangle(block.shape.panels) * width * width).is_err() {
                refuse!(TooLarge, "a dense block has more than the limit of {} entries", u32::MAX);
            }
        }
        let (mut pieces, mut scatters) = (Vec::new(), Vec::new());
        let mut allowance = Allowance::default();
        let (mut geometry, mut names) = (Geometry::default(), Names::default());
        for ((term, compiled), pairs) in (0..).zip(&functions.terms).zip(pairs).filter(|(_, pairs)| !pairs.is_empty()) {
            allowance.take(BYTES_PER_PAIR * pairs.len(), PURPOSE)?;
            let mut columns: Vec<u32> = pairs.iter().flat_map(|&(a, b)| [a, b]).collect();
            columns.sort_unstable();
            columns.dedup();
            let rank = |column: u32| columns.partition_point(|&other| other < column);
            let pairs: Vec<[usize; 2]> = pairs.iter().map(|&(a, b)| [rank(a), rank(b)]).collect();
            // The first of each geometry's scatters.
            let mut known: FxHashMap<Geometry, usize> = FxHashMap::default();
            for (row, stage) in (0..).zip(compiled.stages.clone()) {
                let position =
                    |&column: &u32| layout.variables.position[compiled.variable(&functions.map, stage, column)];
                geometry.places.clear();
                geometry.places.extend(columns.iter().map(position));
                geometry.survey(layout, &block_of_chunk, &mut names);
                let first = match known.get(&geometry) {
                    Some(&first) => first,
                    None => {
                        // A full table is copied into one of twice its size.
                        let of_table = 3 * size_of::<(Geometry, usize)>() * (known.len() + 1);
                        let growth = if known.len() == known.capacity() { of_table } else { 0 };
                        allowance.take(growth + BYTES_PER_PAIR * pairs.len() + geometry.bytes(), PURPOSE)?;
                        known.insert(geometry.clone(), scatters.len());
                        for scatter in geometry.scatters(&pairs, width) {
                            allowance.push(&mut scatters, scatter, PURPOSE)?;
                        }
                        scatters.len() - geometry.blocks.len()
                    }
                };
                let used = names.blocks.iter().zip(first..).filter(|&(_, scatter)| !scatters[scatter].is_empty());
                for (&block, scatter) in used {
                    allowance.push(&mut pieces, Piece { block, term, stage: row, scatter: scatter as u32 }, PURPOSE)?;
                }
            }
        }
        allowance.take(size_of_val(&pieces[..]) + size_of::<u32>() * layout.blocks.len(), PURPOSE)?;
        pieces.sort_by_key(|piece| piece.block);
        pieces.shrink_to_fit();
        let start = |block: usize| pieces.partition_point(|piece| (piece.block as usize) < block) as u32;
        Ok(Self { starts: (0..=layout.blocks.len()).map(start).collect(), pieces, scatters })
    }

    pub fn pieces(&self, blocks: std::ops::Range<usize>) -> &[Piece] {
        &self.pieces[self.starts[blocks.start] as usize..self.starts[blocks.end] as usize]
    }

    pub fn scatter(&self, piece: Piece) -> &Scatter {
        &self.scatters[piece.scatter as usize]
    }
}
