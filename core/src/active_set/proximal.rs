//! The proximal-point loop (Rockafellar 1976), for a cost that is not strictly convex.
//!
//! The factor is then that of the cost plus `½·Σ weight_j·(v_j − centre_j)²`. To the factor the centre is only a further
//! force on the positions, `−weight_j·centre_j`, so this loop serves any. Once the limits are met, the centre moves to
//! the solution, and the rounds go on with the same working set and columns. They end when the term's *pull*,
//! `weight_j·(v_j − centre_j)`, is negligible: it is all that the point lacks of solving the problem itself.
//!
//! A move of the centre is a gradient step on the Moreau envelope. Along a curvature under the weight's it is far too
//! short, so it takes the length of Barzilai and Borwein (1988). That length says nothing once a move has run into new
//! limits, and could overshoot them back and forth; so the next move is plain.

use super::tuning::{LONGEST_CENTRE_STEP, MOST_CENTRES, PULL_SHARE};
use crate::factor::proximal_share;
use crate::memory::Arena;
use crate::real::Real;

pub struct Proximal<'m, R> {
    pub centre: &'m mut [R],
    forces: &'m mut [R],
    /// How far the last solution lay from its centre, and how many times that the centre has moved.
    last_step: &'m mut [R],
    last_length: R,
    centres: usize,
    /// Whether a limit has been passed since the last move.
    pub has_met_limits: bool,
}

impl<'m, R: Real> Proximal<'m, R> {
    #[inline(always)]
    pub fn new(positions: usize, arena: &mut Arena<'m>) -> Self {
        Self {
            centre: arena.reserved(positions, 0),
            forces: arena.reserved(positions, 0),
            last_step: arena.reserved(positions, 0),
            last_length: R::ZERO,
            centres: 0,
            has_met_limits: false,
        }
    }

    pub fn begin(&mut self) {
        self.centres = 0;
    }

    pub fn is_at_first_centre(&self) -> bool {
        self.centres == 0
    }

    /// The multipliers with the centre's force.
    #[inline(never)]
    pub fn forces(&mut self, multipliers: &[R], weights: &[R]) -> &[R] {
        self.forces[..multipliers.len()].copy_from_slice(multipliers);
        for ((force, &weight), &centre) in self.forces.iter_mut().zip(weights).zip(&*self.centre) {
            *force -= weight * centre;
        }
        self.forces
    }

    /// Returns false, and stays, if the `values` are as near to a solution as they need be or will get.
    #[inline(never)]
    pub fn move_centre(&mut self, values: &[R], weights: &[R], epsilon: R) -> bool {
        self.centres += 1;
        if self.centres > MOST_CENTRES || self.has_settled(values, weights, epsilon) {
            return false;
        }
        let has_overshot = core::mem::take(&mut self.has_met_limits) && self.last_length > R::ONE;
        self.last_length = if self.centres > 1 && !has_overshot { self.step_length(values, weights) } else { R::ONE };
        for ((centre, last_step), &value) in
            self.centre[..weights.len()].iter_mut().zip(&mut *self.last_step).zip(values)
        {
            *last_step = value - *centre;
            *centre += self.last_length * *last_step;
        }
        true
    }

    fn has_settled(&self, values: &[R], weights: &[R], epsilon: R) -> bool {
        let [mut pull, mut slope, mut gap] = [R::ZERO; 3];
        for ((&value, &centre), &weight) in values.iter().zip(&*self.centre).zip(weights) {
            let own = (weight * (value - centre)).abs();
            pull = pull.max(own);
            gap += own * value.abs();
            slope = slope.max(weight * value.abs());
        }
        // About the size of the terms in the cost's slope.
        let slope = slope / proximal_share();
        let allowed = R::of(PULL_SHARE) * epsilon;
        pull <= R::ROUNDING * slope || (pull <= allowed * slope.min(R::ONE) && gap <= allowed)
    }

    fn step_length(&self, values: &[R], weights: &[R]) -> R {
        let [mut moved, mut shortened] = [R::ZERO; 2];
        for (((&value, &centre), &last), &weight) in values.iter().zip(&*self.centre).zip(&*self.last_step).zip(weights)
        {
            moved += weight * last * last;
            shortened += weight * last * (last - (value - centre));
        }
        let longest = R::of(LONGEST_CENTRE_STEP) * self.last_length;
        if shortened > R::ZERO { (self.last_length * moved / shortened).max(R::ONE).min(longest) } else { longest }
    }
}
