//! What the guess of a controller has put off. Most steps need no more of it than the multipliers, which the active-set
//! method reads where they are; copying and shifting all states would take as long as its sweeps.

use crate::problem::stages::Staged;
use crate::qp::Solution;
use crate::solve::Guess;

#[derive(Clone, Copy, Default)]
pub struct Lag {
    /// Whether the guess's point is still in the solution.
    pub is_in_solution: bool,
    /// Whether it has yet to be shifted.
    pub is_behind: bool,
}

impl Lag {
    /// For a problem that was set up stage by stage; no other has a lag between its solves.
    pub fn catch_up(&mut self, guess: &mut Guess, solution: &Solution, staged: Option<&Staged>) {
        let Self { is_in_solution, is_behind } = std::mem::take(self);
        if is_in_solution {
            guess.point.read_from(solution.point());
        }
        if let Some(staged) = staged.filter(|_| is_behind) {
            staged.map.shift(guess.vectors_mut());
        }
    }
}
