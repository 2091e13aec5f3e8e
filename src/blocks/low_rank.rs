//! Changes of a few weights, applied to the block factor along their paths to the root.
//!
//! In a stable system a term dies away from stage to stage. It has *faded*, and goes no further, once what is left of
//! it is smaller than the rounding of the factor that it would change.

use super::cholesky::{Cholesky, Fronts, PartFactor};
use super::layout::Layout;
use crate::kernels::modify::{self, Term};
use crate::kernels::{Buffer, Isa};
use crate::threads::{Merge, Team};

/// Terms that go through each front together, while it is in the cache.
const BATCH: usize = 8;
/// A downdate that leaves less than this share of the determinant has cancelled too many digits.
const LEAST_GROWTH: f64 = 1e-10;
/// The blocks that a term is assumed to decay in, until one has been followed.
const ASSUMED_DECAY_LENGTH: f64 = 16.0;
/// Cycles of one term: in a block, in each of its strips, and in each chunk of its factor.
const BLOCK_CYCLES: usize = 40;
const STRIP_CYCLES: usize = 150;
const CHUNK_CYCLES: usize = 3;

/// A change of weight, at a position in the layout.
#[derive(Clone, Copy)]
pub enum Change {
    Variable(usize, f64),
    Row(usize, f64),
}

impl Change {
    pub fn amount(self) -> f64 {
        let (Change::Variable(_, amount) | Change::Row(_, amount)) = self;
        amount
    }

    /// The first block that it touches.
    fn block(self, layout: &Layout) -> usize {
        match self {
            Change::Variable(position, _) => layout.blocks.partition_point(|block| block.variables.end <= position),
            Change::Row(position, _) => layout.blocks.partition_point(|block| block.inequalities.end <= position),
        }
    }
}

/// What came of modifying a factor.
#[derive(Clone, Copy)]
pub struct Modified {
    /// If not, the factor has to be computed again.
    pub done: bool,
    pub cycles: f64,
}

/// The way from a block to the root.
#[derive(Clone, Copy, Default)]
struct Path {
    blocks: f64,
    /// Estimated, for one term.
    cycles: f64,
}

/// A term, and how far it has come.
#[derive(Clone, Copy)]
struct Walk {
    term: Term,
    next: Option<usize>,
    blocks: u32,
    faded: bool,
}

#[derive(Clone, Copy)]
struct Batch {
    walks: [Walk; BATCH],
    cycles: f64,
}

/// Each term has moved in at most one of the parts.
impl Merge for Batch {
    fn merge(self, other: Self) -> Self {
        let further = |k: usize| std::cmp::max_by_key(self.walks[k], other.walks[k], |walk| walk.blocks);
        Self { walks: std::array::from_fn(further), cycles: self.cycles + other.cycles }
    }
}

impl Batch {
    const EMPTY: Self = Self {
        walks: [Walk { term: Term { weight: 0.0, growth: 1.0 }, next: None, blocks: 0, faded: false }; BATCH],
        cycles: 0.0,
    };

    /// Takes the terms through one part's blocks, or until they have cost `limit`. `vectors` are the part's ranges.
    fn advance(
        mut self,
        isa: Isa,
        layout: &Layout,
        mut factor: PartFactor,
        mut vectors: [&mut [f64]; BATCH],
        limit: f64,
    ) -> Self {
        let blocks = layout.parts.range(factor.part);
        while self.cycles <= limit
            && let Some(block) = self.walks.iter().filter_map(|walk| walk.next).filter(|b| blocks.contains(b)).min()
        {
            let (parent, cycles) = (layout.blocks[block].parent, front_cycles(layout, block));
            // The top's pivots are not at hand in another part.
            let may_fade = parent.is_some() && !layout.has_ghosts(factor.part, block);
            for (walk, vector) in self.walks.iter_mut().zip(&mut vectors).filter(|(walk, _)| walk.next == Some(block)) {
                let left = modify::rank_one(isa, factor.front(layout, block), &mut walk.term, vector);
                walk.faded = may_fade && left < f64::EPSILON;
                if walk.faded {
                    factor.clear_boundary(layout, block, vector);
                }
                walk.next = parent.filter(|_| !walk.faded);
                walk.blocks += 1;
                self.cycles += cycles;
            }
        }
        self
    }
}

/// Estimated cycles to take one term through a block.
fn front_cycles(layout: &Layout, block: usize) -> f64 {
    let shape = layout.blocks[block].shape;
    (BLOCK_CYCLES + STRIP_CYCLES * shape.strips + CHUNK_CYCLES * layout.width * shape.factor_tiles()) as f64
}

/// The cycles that an update may look like taking, and those that it must not pass.
#[derive(Clone, Copy)]
pub struct UpdateLimit {
    pub expected: f64,
    pub most: f64,
}

pub struct LowRank {
    paths: Vec<Path>,
    dearest_front: f64,
    /// The blocks that a term goes through before it fades, by the latest terms that told.
    decay_length: Option<f64>,
    /// One vector for each term of the batch; zero between batches.
    vectors: [Buffer; BATCH],
}

impl LowRank {
    pub fn new(layout: &Layout) -> Self {
        let mut paths = vec![Path::default(); layout.blocks.len()];
        for (index, block) in layout.blocks.iter().enumerate().rev() {
            let rest = block.parent.map_or(Path::default(), |parent| paths[parent]);
            paths[index] = Path { blocks: rest.blocks + 1.0, cycles: rest.cycles + front_cycles(layout, index) };
        }
        let dearest_front = (0..paths.len()).map(|block| front_cycles(layout, block)).fold(0.0, f64::max);
        Self {
            paths,
            dearest_front,
            decay_length: None,
            vectors: std::array::from_fn(|_| Buffer::reserved(layout.variables.len())),
        }
    }

    /// Drops what earlier terms have told.
    pub fn forget(&mut self) {
        self.decay_length = None;
    }

    /// The cycles that a change is expected to take.
    pub fn cycles(&self, layout: &Layout, change: Change) -> f64 {
        let path = self.paths[change.block(layout)];
        path.cycles * (self.decay_length.unwrap_or(ASSUMED_DECAY_LENGTH) / path.blocks).min(1.0)
    }

    /// Applies the changes in their order. It gives up when those that are left look like costing more than expected.
    /// `copy_row` writes the entries of the row at a position into a vector of zeros.
    pub fn apply(
        &mut self,
        team: &Team,
        layout: &Layout,
        copy_row: &dyn Fn(usize, &mut [f64]),
        cholesky: &mut Cholesky<impl Fronts>,
        mut changes: &[Change],
        UpdateLimit { expected: limit, most }: UpdateLimit,
    ) -> Modified {
        let unfaded = |&change: &Change| self.paths[change.block(layout)].cycles;
        let rests_on_assumption = self.decay_length.is_none() && changes.iter().map(unfaded).sum::<f64>() > limit;
        let mut cycles = 0.0;
        while !changes.is_empty() {
            // A single term finds out cheaply how far terms reach. If the rest then look dearer, the caller factors.
            let count = if rests_on_assumption && self.decay_length.is_none() { 1 } else { BATCH.min(changes.len()) };
            // Each part may pass what it is given by one block.
            let room = (most - cycles) / (layout.top() + 1) as f64 - count as f64 * self.dearest_front;
            if room < 0.0 {
                return Modified { done: false, cycles };
            }
            let batch = self.send(team, layout, copy_row, cholesky, &changes[..count], limit.min(room));
            changes = &changes[count..];
            cycles += batch.cycles;
            let reach_changed = self.learn(&batch.walks[..count]);
            if !batch.walks.iter().all(|walk| walk.next.is_none() && walk.term.growth > LEAST_GROWTH) {
                self.vectors.iter_mut().for_each(|vector| vector.fill(0.0));
                return Modified { done: false, cycles };
            }
            if reach_changed && changes.iter().map(|&change| self.cycles(layout, change)).sum::<f64>() > limit {
                return Modified { done: false, cycles };
            }
        }
        Modified { done: true, cycles }
    }

    /// Each part's thread takes the terms that start there, as it has those fronts in its cache. The top follows.
    fn send(
        &mut self,
        team: &Team,
        layout: &Layout,
        copy_row: &dyn Fn(usize, &mut [f64]),
        cholesky: &mut Cholesky<impl Fronts>,
        changes: &[Change],
        limit: f64,
    ) -> Batch {
        let (isa, top, ranges, mut batch) = (team.isa, layout.top(), &layout.variables.parts, Batch::EMPTY);
        let mut below_top = false;
        for ((&change, vector), walk) in changes.iter().zip(&mut self.vectors).zip(&mut batch.walks) {
            let block = change.block(layout);
            match change {
                Change::Variable(position, _) => vector[position] = 1.0,
                Change::Row(position, _) => copy_row(position, vector),
            }
            (walk.term.weight, walk.next) = (change.amount(), Some(block));
            let part = cholesky.part_of(block);
            if part < top {
                layout.with_ghosts_of(part, vector, std::mem::swap);
                below_top = true;
            }
        }
        if below_top {
            let shares = self.vectors.each_mut().map(|vector| ranges.cut(vector));
            batch =
                cholesky.modify_below_top(team, shares, |factor, own| batch.advance(isa, layout, factor, own, limit));
            self.vectors[..changes.len()].iter_mut().for_each(|vector| layout.collect_ghosts(vector));
        }
        let own = self.vectors.each_mut().map(|vector| &mut vector[ranges.range(top)]);
        batch.advance(isa, layout, cholesky.top_factor(), own, limit)
    }

    /// Returns whether these walks told anything about the decay. One that ended early at the root does not.
    fn learn(&mut self, walks: &[Walk]) -> bool {
        let expected = self.decay_length.unwrap_or(ASSUMED_DECAY_LENGTH);
        let (mut sum, mut count) = (0.0, 0.0);
        for walk in walks.iter().filter(|walk| walk.faded || f64::from(walk.blocks) > expected) {
            sum += f64::from(walk.blocks) * if walk.faded { 1.0 } else { 2.0 };
            count += 1.0;
        }
        if count > 0.0 {
            self.decay_length = Some(sum / count);
        }
        count > 0.0
    }
}
