//! Limits, each with its *owner*: its variable, or `n` more than its row.

use crate::kernels::Buffer;
use crate::problem::{Problem, Side};
use stageqp_core::limit::Penalty;

const NO_OWNER: u32 = u32::MAX;

pub struct Owned {
    pub lower: Buffer,
    pub upper: Buffer,
    pub owners: Vec<u32>,
}

impl Owned {
    pub fn free(len: usize) -> Self {
        let [lower, upper] = [f64::NEG_INFINITY, f64::INFINITY].map(|free| Buffer::filled(len, free));
        Self { lower, upper, owners: vec![NO_OWNER; len] }
    }

    pub fn has_owner(&self, at: usize) -> bool {
        self.owners[at] != NO_OWNER
    }

    #[inline(always)]
    pub fn is_limited(&self, at: usize) -> bool {
        self.upper[at] < f64::INFINITY || self.lower[at] > f64::NEG_INFINITY
    }

    #[inline]
    pub fn penalties(&self, problem: &Problem, at: usize) -> [Penalty<f64>; 2] {
        if !self.has_owner(at) {
            return Default::default();
        }
        let owner = self.owners[at] as usize;
        let (bounds, index) =
            owner.checked_sub(problem.size.variables).map_or((&problem.variables, owner), |row| (&problem.rows, row));
        Side::BOTH.map(|side| bounds.penalties(index, side)).map(|(l1, l2)| Penalty { l1, l2 })
    }

    /// `soft` is the problem, if it has any penalty.
    pub fn is_hard(&self, soft: Option<&Problem>, at: usize) -> bool {
        soft.is_none_or(|problem| self.penalties(problem, at) == [Penalty::default(); 2])
    }
}
