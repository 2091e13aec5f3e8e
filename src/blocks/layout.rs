//! Where each variable and row lies in the solver's vectors.
//!
//! Blocks start on a chunk boundary and follow each other in elimination order, so every front is a list of whole
//! chunks. Each part ends with *ghosts* of the top's chunks that it touches: a part writes only to its own range,
//! and the top then collects the ghosts. Padding and ghosts hold zero between operations.

use super::NONE;
use super::graph::Graph;
use super::lists::Lists;
use super::plan::Plan;
use crate::kernels::front::Shape;
use crate::kernels::{Buffer, vector};
use crate::problem::Dimensions;
use crate::threads::Partition;
use std::ops::Range;

/// The layout of the variables, the equalities or the inequalities.
pub struct Space {
    /// Where each of the user's indices lies.
    pub position: Vec<u32>,
    pub parts: Partition,
}

impl Space {
    fn in_order(len: usize, width: usize) -> Self {
        Self { position: (0..len as u32).collect(), parts: Partition::from_ends([len.next_multiple_of(width)]) }
    }

    pub fn len(&self) -> usize {
        self.parts.total()
    }

    pub fn zeros(&self) -> Buffer {
        Buffer::zeros(self.len())
    }

    /// Copies from the user's order; padding keeps its value.
    pub fn scatter(&self, user: &[f64], own: &mut [f64]) {
        vector::scatter(&self.position, user, own);
    }

    /// Copies to the user's order.
    pub fn gather(&self, own: &[f64], user: &mut [f64]) {
        vector::gather(&self.position, own, user);
    }
}

pub struct Block {
    pub shape: Shape,
    pub parent: Option<usize>,
    pub variables: Range<usize>,
    /// The rows whose first variable is here.
    pub equalities: Range<usize>,
    pub inequalities: Range<usize>,
}

pub struct Layout {
    pub width: usize,
    pub variables: Space,
    pub equalities: Space,
    pub inequalities: Space,
    /// Empty in the layout of the general sparse back end.
    pub blocks: Vec<Block>,
    /// The chunks of each block's front, ascending; its own come first.
    pub fronts: Lists,
    /// The blocks of each part.
    pub parts: Partition,
    /// The top's chunks that each part has ghosts of, ascending.
    ghosts: Lists,
}

impl Layout {
    /// The user's own order, with no blocks.
    pub fn unstructured(size: Dimensions, width: usize) -> Self {
        let mut ghosts = Lists::with_capacity(1, 0);
        ghosts.close();
        Self {
            width,
            variables: Space::in_order(size.variables, width),
            equalities: Space::in_order(size.equalities, width),
            inequalities: Space::in_order(size.inequalities, width),
            blocks: Vec::new(),
            fronts: Lists::with_capacity(0, 0),
            parts: Partition::from_ends([0]),
            ghosts,
        }
    }

    pub fn new(graph: &Graph, plan: &Plan, size: Dimensions, width: usize) -> Self {
        let Plan { tree, parts } = plan;
        let (blocks, top) = (tree.blocks(), parts.parts() - 1);

        // Variables that earlier blocks touch go first, so that a child's boundary is a prefix of its parent.
        let mut touched_by = tree.block_of.clone();
        for (block, boundary) in tree.boundary.iter().enumerate().rev() {
            boundary.iter().for_each(|&v| touched_by[v as usize] = block as u32);
        }
        let (mut filled, mut offset) = (vec![0u32; blocks], vec![0u32; size.variables]);
        for &v in &Lists::grouped(&touched_by, blocks).items {
            let filled = &mut filled[tree.block_of[v as usize] as usize];
            offset[v as usize] = std::mem::replace(filled, *filled + 1);
        }

        // Chunks are first numbered without ghosts, since how many there are depends on the fronts.
        let mut first_chunk = vec![0u32; blocks + 1];
        (0..blocks)
            .for_each(|block| first_chunk[block + 1] = first_chunk[block] + filled[block].div_ceil(width as u32));
        let chunk_of = |v: u32| first_chunk[tree.block_of[v as usize] as usize] + (offset[v as usize] >> width.ilog2());
        let top_start = first_chunk[parts.range(top).start];
        let (mut fronts, mut ghosts) = (Lists::with_capacity(blocks, 0), Lists::with_capacity(top + 1, 0));
        let mut chunks = Vec::new();
        for part in 0..=top {
            let begin = fronts.items.len();
            for block in parts.range(part) {
                chunks.clear();
                chunks.extend(
                    (first_chunk[block]..first_chunk[block + 1])
                        .chain(tree.boundary[block].iter().map(|&v| chunk_of(v))),
                );
                close_as_set(&mut fronts, &mut chunks);
            }
            chunks.clear();
            chunks.extend(fronts.items[begin..].iter().filter(|&&chunk| part < top && chunk >= top_start));
            close_as_set(&mut ghosts, &mut chunks);
        }
        let mut shifted = Vec::with_capacity(first_chunk[blocks] as usize);
        let mut ends = Vec::new();
        for part in 0..=top {
            let own = first_chunk[parts.range(part).start]..first_chunk[parts.range(part).end];
            ends.push((own.end + ghosts.starts[part + 1]) as usize * width);
            shifted.extend(own.map(|chunk| chunk + ghosts.starts[part]));
        }
        fronts.items.iter_mut().chain(&mut ghosts.items).for_each(|chunk| *chunk = shifted[*chunk as usize]);
        let place = |v: u32| shifted[chunk_of(v) as usize] * width as u32 + (offset[v as usize] & (width as u32 - 1));
        let variables =
            Space { position: (0..size.variables as u32).map(place).collect(), parts: Partition::from_ends(ends) };

        let p = size.equalities;
        let (equalities, equality_rows) = place_rows(graph, 0..p, plan, &variables, width);
        let (inequalities, inequality_rows) = place_rows(graph, p..p + size.inequalities, plan, &variables, width);
        let block = |(block, (equalities, inequalities))| {
            let pivots = filled[block] as usize;
            let shape = Shape { pivots, strips: pivots.div_ceil(width), panels: fronts[block].len() };
            let first = fronts[block][0] as usize * width;
            Block { shape, parent: tree.parent_of(block), variables: first..first + pivots, equalities, inequalities }
        };
        let blocks = equality_rows.into_iter().zip(inequality_rows).enumerate().map(block).collect();
        Self { width, variables, equalities, inequalities, blocks, fronts, parts: parts.clone(), ghosts }
    }

    pub fn size(&self) -> Dimensions {
        let [variables, equalities, inequalities] = self.spaces().map(|space| space.position.len());
        Dimensions { variables, equalities, inequalities }
    }

    pub fn spaces(&self) -> [&Space; 3] {
        [&self.variables, &self.equalities, &self.inequalities]
    }

    /// The memory of this many vectors over each space.
    pub fn vector_bytes(&self, vectors: f64) -> f64 {
        vectors * self.spaces().iter().map(|space| size_of::<f64>() * space.len()).sum::<usize>() as f64
    }

    pub fn top(&self) -> usize {
        self.parts.parts() - 1
    }

    /// Where `part` writes to a chunk, counted from the start of its range.
    pub fn local_chunk(&self, part: usize, chunk: u32) -> u32 {
        let (range, shift) = (self.variables.parts.range(part), self.width.ilog2());
        let (start, end) = ((range.start >> shift) as u32, (range.end >> shift) as u32);
        if chunk < end {
            return chunk - start;
        }
        let ghosts = &self.ghosts[part];
        end - start
            - (ghosts.len() - ghosts.binary_search(&chunk).expect("a part has a ghost of what it touches")) as u32
    }

    /// Whether a block of `part` touches the top through ghosts.
    pub fn has_ghosts(&self, part: usize, block: usize) -> bool {
        self.fronts[block]
            .last()
            .is_some_and(|&chunk| chunk as usize * self.width >= self.variables.parts.range(part).end)
    }

    /// Calls `each` with every entry of the top and each ghost of it.
    pub fn with_ghosts(&self, vector: &mut [f64], each: impl Fn(&mut f64, &mut f64)) {
        (0..self.top()).for_each(|part| self.with_ghosts_of(part, vector, &each));
    }

    /// As `with_ghosts`, for one part's ghosts.
    pub fn with_ghosts_of(&self, part: usize, vector: &mut [f64], each: impl Fn(&mut f64, &mut f64)) {
        let top_start = self.variables.parts.range(self.top()).start;
        let (below, top) = vector.split_at_mut(top_start);
        let (chunks, end) = (&self.ghosts[part], self.variables.parts.range(part).end);
        for (ghost, &chunk) in below[end - chunks.len() * self.width..end].chunks_mut(self.width).zip(chunks) {
            let real = &mut top[chunk as usize * self.width - top_start..];
            real.iter_mut().zip(ghost).for_each(|(real, ghost)| each(real, ghost));
        }
    }

    /// Moves what the parts added to their ghosts into the top.
    pub fn collect_ghosts(&self, vector: &mut [f64]) {
        self.with_ghosts(vector, |real, ghost| *real += std::mem::take(ghost));
    }
}

fn close_as_set(lists: &mut Lists, items: &mut Vec<u32>) {
    items.dedup();
    items.sort_unstable();
    items.dedup();
    lists.items.extend_from_slice(items);
    lists.close();
}

/// Sorts rows by their first and last variable, which lines dense blocks and identities up with the tiles.
fn place_rows(
    graph: &Graph,
    rows: Range<usize>,
    plan: &Plan,
    variables: &Space,
    width: usize,
) -> (Space, Vec<Range<usize>>) {
    let last_block = plan.tree.blocks() as u32 - 1;
    let (mut spans, mut block_of) = (Vec::with_capacity(rows.len()), Vec::with_capacity(rows.len()));
    for row in rows {
        let (mut first, mut last) = (u64::MAX, 0);
        for &v in &graph.rows[row] {
            let position = variables.position[v as usize];
            (first, last) = (first.min(u64::from(position) << 32 | u64::from(v)), last.max(position));
        }
        spans.push(first >> 32 << 32 | u64::from(last));
        block_of.push(if first == u64::MAX { last_block } else { plan.tree.block_of[first as u32 as usize] });
    }
    let mut groups = Lists::grouped(&block_of, plan.tree.blocks());
    let (mut position, mut ranges, mut ends, mut next) = (vec![NONE; spans.len()], Vec::new(), Vec::new(), 0usize);
    for part in 0..plan.parts.parts() {
        for block in plan.parts.range(part) {
            let rows = &mut groups.items[groups.starts[block] as usize..groups.starts[block + 1] as usize];
            rows.sort_by_key(|&row| spans[row as usize]);
            // A few rows share a chunk with their neighbours' rather than pad one each.
            if 2 * rows.len() >= width {
                next = next.next_multiple_of(width);
            }
            ranges.push(next..next + rows.len());
            for &row in rows.iter() {
                position[row as usize] = next as u32;
                next += 1;
            }
        }
        next = next.next_multiple_of(width);
        ends.push(next);
    }
    (Space { position, parts: Partition::from_ends(ends) }, ranges)
}
