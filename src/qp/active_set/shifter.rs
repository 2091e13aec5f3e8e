//! What a shift does to the guessed multipliers.
//!
//! In a manoeuvre the active limits come one stage nearer with each step. But those of a plant that rests against its
//! limits stay where they are, and so do most of those between the moves of a fixed pattern.

use super::staged::StagedProblem;
use crate::kernels::{On, Vector, reserved_list};
use stageqp_core::riccati::{Grid, Hold, Positions, Riccati};

const BITS: usize = u64::BITS as usize;
/// The limits are taken to be at rest if a shift would have missed more than this many times as many of the last ones.
const LEAST_EVIDENCE: u32 = 2;

pub struct Shifter {
    /// The parts of the positions' runs between the stages that hold all inputs.
    runs: Vec<[u32; 2]>,
    /// A bit for each position: whether it takes the next one's multiplier, and whether it had one before the last
    /// shift. A word of zeros follows.
    takes_next: Vec<u64>,
    was_active: Vec<u64>,
    /// Whether `runs` and `takes_next` have yet to follow the positions. Those of a gait never stay for long enough.
    is_stale: bool,
}

impl Shifter {
    pub fn new(grid: &Grid) -> Self {
        let [takes_next, was_active] = [(); 2].map(|()| vec![0; grid.cells() / BITS + 3]);
        Self { runs: reserved_list(grid.cells() / 2), takes_next, was_active, is_stale: true }
    }

    pub fn forget(&mut self) {
        self.was_active.fill(0);
    }

    pub fn follow_positions(&mut self) {
        self.forget();
        self.is_stale = true;
    }

    #[cold]
    fn find_runs(&mut self, riccati: Riccati<f64>, positions: Positions) {
        let has_move = |stage: u32| riccati.holds(stage as usize).contains(&Hold::FREE.0);
        self.is_stale = false;
        self.runs.clear();
        for &[first, len] in positions.runs {
            let first_stage = positions.cells[first as usize] / riccati.grid().stride as u32;
            let mut start = 0;
            for end in (0..len).filter(|&offset| !has_move(first_stage + offset)).chain([len]) {
                self.runs.extend((end > start + 1).then(|| [first + start, end - start]));
                start = end + 1;
            }
        }
        self.takes_next.fill(0);
        for position in self.runs.iter().flat_map(|&[first, len]| first as usize..(first + len - 1) as usize) {
            self.takes_next[position / BITS] |= 1 << (position % BITS);
        }
    }

    /// Where the positions `are_new`, the pattern of held inputs has moved on, as a gait does, and all limits go with it.
    #[inline(always)]
    pub fn shift<V: Vector>(&mut self, on: On<V>, staged: &StagedProblem, are_new: bool, multipliers: &mut [f64]) {
        let positions = staged.limits.positions();
        if are_new {
            return positions.shift(multipliers);
        }
        if self.is_stale {
            self.find_runs(staged.matrices.riccati(), positions);
        }
        if self.are_moving(on, multipliers) {
            Positions { runs: &self.runs, ..positions }.shift(multipliers);
        }
    }

    /// Compares the active limits with those of the step before, and notes them for the next.
    #[inline(always)]
    fn are_moving<V: Vector>(&mut self, _: On<V>, multipliers: &[f64]) -> bool {
        let [mut missed_at_rest, mut missed_by_shift] = [0; 2];
        let mut any = 0;
        for (word, chunks) in V::view(multipliers).chunks(BITS / V::W).enumerate() {
            let mut active = 0;
            for (c, chunk) in chunks.iter().enumerate() {
                active |= u64::from(V::zero().less_bits(chunk.abs())) << (c * V::W);
            }
            let before = std::mem::replace(&mut self.was_active[word], active);
            let of_next = before >> 1 | self.was_active[word + 1] << (BITS - 1);
            let shifted = of_next & self.takes_next[word] | before & !self.takes_next[word];
            missed_at_rest += (active ^ before).count_ones();
            missed_by_shift += (active ^ shifted).count_ones();
            any |= active;
        }
        any != 0 && missed_by_shift <= LEAST_EVIDENCE * missed_at_rest
    }
}
