//! Changes of a few weights, applied to the block factor along their paths to the root.

use super::cholesky::Cholesky;
use super::layout::Layout;
use super::tiled::Tiled;
use crate::kernels::modify::{self, Term};
use crate::kernels::{Buffer, Isa};

/// Terms that go through each front together, while it is in the cache.
const BATCH: usize = 8;
/// A downdate that leaves less than this share of the determinant has cancelled too many digits.
const LEAST_GROWTH: f64 = 1e-10;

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

pub struct LowRank {
    /// Estimated cycles to take a term from each block to the root.
    path_cycles: Vec<f64>,
    /// One vector for each term of the batch; zero between batches.
    vectors: [Buffer; BATCH],
    /// Each term, and the next block on its path.
    terms: Vec<(Term, Option<usize>)>,
}

impl LowRank {
    pub fn new(layout: &Layout) -> Self {
        let mut path_cycles = vec![0.0; layout.blocks.len()];
        for (index, block) in layout.blocks.iter().enumerate().rev() {
            let own = 40 + 150 * block.shape.strips + 3 * layout.width * block.shape.factor_tiles();
            path_cycles[index] = own as f64 + block.parent.map_or(0.0, |parent| path_cycles[parent]);
        }
        Self {
            path_cycles,
            vectors: std::array::from_fn(|_| layout.variables.zeros()),
            terms: Vec::with_capacity(BATCH),
        }
    }

    pub fn cycles(&self, layout: &Layout, change: Change) -> f64 {
        self.path_cycles[change.block(layout)]
    }

    /// Returns false if the factor is no longer to be trusted.
    pub fn apply(&mut self, isa: Isa, layout: &Layout, g: &Tiled, cholesky: &mut Cholesky, changes: &[Change]) -> bool {
        for batch in changes.chunks(BATCH) {
            self.terms.clear();
            for (&change, vector) in batch.iter().zip(&mut self.vectors) {
                match change {
                    Change::Variable(position, _) => vector[position] = 1.0,
                    Change::Row(position, _) => g.copy_row(position, vector),
                }
                self.terms.push((Term { weight: change.amount(), growth: 1.0 }, Some(change.block(layout))));
            }
            while let Some(block) = self.terms.iter().filter_map(|&(_, next)| next).min() {
                for ((term, next), vector) in self.terms.iter_mut().zip(&mut self.vectors) {
                    if *next == Some(block) {
                        modify::rank_one(isa, cholesky.front_mut(layout, block), term, vector);
                        *next = layout.blocks[block].parent;
                    }
                }
            }
            if !self.terms.iter().all(|(term, _)| term.growth > LEAST_GROWTH) {
                self.vectors.iter_mut().for_each(|vector| vector.fill(0.0));
                return false;
            }
        }
        true
    }
}
