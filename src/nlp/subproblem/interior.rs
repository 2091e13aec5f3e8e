//! Mehrotra's predictor-corrector method (Nocedal and Wright, section 16.6), for a subproblem whose active set is far
//! from the guess. Once `μ` is small it tries to finish by the active-set method, which leaves exact zeros and a factor
//! that the next solve can use.

use super::errors::{Error, Errors, Tolerance};
use super::limit::{Piece, Response};
use super::side::Side;
use super::tuning::*;
use super::{Attempt, Memory, Setback, Subproblem};
use crate::nlp::functions::Functions;
use crate::qp::StepLengths;
use crate::solve::Iterate;

fn mean_product_after(sides: &[Side], lengths: StepLengths) -> f64 {
    let products = sides.iter().flat_map(Side::pairs).map(|pair| pair.after(lengths)).map(|(s, z)| s * z);
    let (sum, count) = products.fold((0.0, 0.0), |(sum, count), product| (sum + product, count + 1.0));
    sum / f64::max(count, 1.0)
}

fn longest_step(sides: &[Side], share: f64) -> StepLengths {
    let mut falls = [0.0; 2];
    for pair in sides.iter().flat_map(Side::pairs) {
        for (most, value, change) in [(0, pair.s, pair.ds), (1, pair.z, pair.dz)] {
            if -change > falls[most] * value {
                falls[most] = -change / value;
            }
        }
    }
    StepLengths::to_boundary(falls, share)
}

/// Tells a run that makes no progress.
struct Watch {
    /// The primal error, the dual error and `μ` when each last made progress.
    milestones: [f64; 3],
    idle_steps: usize,
}

impl Watch {
    /// An error that is small enough makes no progress by falling further.
    fn has_stalled(&mut self, now: [f64; 3], is_met: [bool; 3]) -> bool {
        self.idle_steps += 1;
        for k in 0..3 {
            if !is_met[k] && now[k] < PROGRESS * self.milestones[k] {
                (self.milestones[k], self.idle_steps) = (now[k], 0);
            }
        }
        self.idle_steps >= PATIENCE || !now.iter().sum::<f64>().is_finite()
    }
}

impl Subproblem<'_> {
    /// The Hessian must be convex where the equalities hold. Of the guess it uses only the error.
    pub fn solve_from_inside(&mut self, functions: &Functions, guess: Option<&Iterate>) -> Attempt {
        self.start_at(functions, guess);
        let outcome = self.move_inside(functions).and_then(|()| self.follow_central_path(functions));
        self.own.is_factored &= std::mem::replace(&mut self.proximal, PROXIMAL_WEIGHT) == PROXIMAL_WEIGHT;
        outcome
    }

    /// A factorisation of a convex problem fails only by rounding, which a larger proximal weight covers.
    fn find_regularised_step(&mut self, functions: &Functions) -> Attempt {
        loop {
            match self.find_newton_step(functions) {
                Err(Setback::NotConvex) if self.proximal < MOST_PROXIMAL_WEIGHT => self.proximal *= PROXIMAL_GROWTH,
                outcome => return outcome,
            }
        }
    }

    /// Meets the equalities with a weak spring on each limited value. How far that moves them says how large the first
    /// slacks and multipliers have to be.
    fn move_inside(&mut self, functions: &Functions) -> Attempt {
        let gamma = self.gamma();
        self.respond(|_, limit| {
            let spring = if limit.lower.is_finite() || limit.upper.is_finite() { SPRING } else { 0.0 };
            limit.if_fixed(gamma).unwrap_or(limit.holding(-limit.violation(0.0), 0.0, spring))
        });
        self.find_regularised_step(functions)?;
        self.own.limits.iter_mut().for_each(|limit| limit.multiplier = limit.multiplier_after_step());
        self.advance(functions, StepLengths::FULL);
        let Memory { limits, sides, .. } = self.own;
        let (mut distance, mut force) = (Error::default(), Error::default());
        for limit in limits.iter().filter(|limit| !limit.is_fixed()) {
            distance.see(Error::of_value(limit.violation(limit.value), limit));
            force.see(Error::of_force(limit.multiplier, limit));
        }
        let force = force.scaled.max(self.first.scaled_size()).max(f64::MIN_POSITIVE.sqrt()).sqrt();
        let margin = SLACK_SHARE * distance.scaled.sqrt().max(LEAST_DISTANCE_PER_FORCE * force);
        let mu = margin * MULTIPLIER_FACTOR * force;
        sides.clear();
        for (index, limit) in limits.iter().enumerate().filter(|(_, limit)| !limit.is_fixed()) {
            let finite = [-1, 1].into_iter().filter(|&sign| limit.limit(sign).is_finite());
            sides.extend(finite.map(|sign| Side::new(index, limit, sign, margin / limit.unit_weight.sqrt(), mu)));
        }
        Ok(())
    }

    fn mu(&self) -> f64 {
        mean_product_after(&self.own.sides, StepLengths::default())
    }

    fn follow_central_path(&mut self, functions: &Functions) -> Attempt {
        let (tolerance, mut mu) = (Tolerance::new(self.accuracy, self.first), self.mu());
        let wanted_mu =
            (self.accuracy.share.powi(2) * self.first.scaled_size()).max(LEAST_MU_SHARE * self.accuracy.floor);
        let (mut finish_at, mut watch) =
            (FINISH_AT_MU_SHARE * mu, Watch { milestones: [f64::INFINITY; 3], idle_steps: 0 });
        let mut last_violation = f64::INFINITY;
        for _ in 0..MOST_ITERATIONS {
            let lengths = self.predict_and_correct(functions, mu, wanted_mu)?;
            let errors = self.take_interior_step(functions, lengths);
            mu = self.mu();
            let is_met =
                [errors.primal.is_within(tolerance.primal), errors.dual.is_within(tolerance.dual), mu <= wanted_mu];
            // A step should leave `1 − length` of the violation. One that leaves much more has met too soft equalities.
            let violation = errors.primal.scaled.sqrt();
            if !is_met[0] && violation > (1.0 - LEAST_DELIVERY * lengths.primal) * last_violation {
                self.stiffen();
            }
            last_violation = violation;
            let has_stalled = watch.has_stalled([violation, errors.dual.scaled.sqrt(), mu], is_met);
            if is_met == [true; 3] || has_stalled && self.is_usable(errors) {
                self.take_pieces_from_sides();
                return Ok(());
            }
            if !is_met[0] && self.seems_infeasible(functions) {
                return Err(Setback::Infeasible);
            }
            if has_stalled {
                break;
            }
            if mu <= finish_at && lengths.shorter() >= FINISH_AFTER_LENGTH {
                self.take_pieces_from_sides();
                match self.follow_active_set(functions, FINISH_ROUNDS) {
                    Err(Setback::NotConvex | Setback::Stalled) => finish_at = FINISH_AT_MU_SHARE * mu,
                    outcome => return outcome,
                }
            }
        }
        Err(if self.seems_unbounded() { Setback::Unbounded } else { Setback::Stalled })
    }

    fn take_pieces_from_sides(&mut self) {
        let Memory { limits, sides, .. } = self.own;
        limits.iter_mut().for_each(|limit| limit.piece = Piece::Inside);
        for side in sides {
            let limit = &mut limits[side.limit as usize];
            let presses = side.multiplier() * limit.multiplier > 0.0;
            limit.piece = side.piece(limit).filter(|_| presses).unwrap_or(limit.piece);
        }
    }

    /// Finds the step that aims at `mu`, less this share of the last step's second-order term.
    fn find_interior_step(&mut self, functions: &Functions, mu: f64, correction: f64) -> Attempt {
        let (gamma, mut sides) = (self.gamma(), std::mem::take(&mut self.own.sides));
        let mut rest = sides.iter_mut().peekable();
        self.respond(|index, limit| {
            let mut total = limit.if_fixed(gamma).unwrap_or_default();
            while let Some(side) = rest.next_if(|side| side.limit as usize == index) {
                let Response { force, stiffness } = side.respond(limit, mu, correction, gamma);
                total = Response { force: total.force + force, stiffness: total.stiffness + stiffness };
            }
            total
        });
        self.own.sides = sides;
        self.find_regularised_step(functions)?;
        let Memory { limits, sides, .. } = self.own;
        sides.iter_mut().for_each(|side| side.follow(&limits[side.limit as usize]));
        Ok(())
    }

    fn predict_and_correct(&mut self, functions: &Functions, mu: f64, wanted_mu: f64) -> Result<StepLengths, Setback> {
        self.own.is_factored &= self.own.sides.is_empty();
        self.find_interior_step(functions, 0.0, 0.0)?;
        if self.own.sides.is_empty() {
            return Ok(StepLengths::FULL);
        }
        let affine = longest_step(&self.own.sides, 1.0);
        let centring = (mean_product_after(&self.own.sides, affine) / mu).min(1.0).powi(3);
        let correction = if affine.shorter() < BLOCKED_AFFINE_STEP { affine.shorter() } else { 1.0 };
        self.find_interior_step(functions, (centring * mu).max(LEAST_MU_SHARE * wanted_mu), correction)?;
        Ok(longest_step(&self.own.sides, SHARE_TO_BOUNDARY))
    }

    fn take_interior_step(&mut self, functions: &Functions, lengths: StepLengths) -> Errors {
        let Memory { limits, sides, .. } = self.own;
        for limit in limits.iter_mut() {
            let moved = limit.multiplier + lengths.dual * (limit.multiplier_after_step() - limit.multiplier);
            limit.multiplier = if limit.is_fixed() { moved } else { 0.0 };
        }
        for side in sides {
            side.advance(lengths);
            limits[side.limit as usize].multiplier += side.multiplier();
        }
        let mut errors = self.advance(functions, lengths);
        let Memory { limits, sides, .. } = &*self.own;
        limits.iter().filter(|limit| limit.is_fixed()).for_each(|limit| errors.see_fixed(limit));
        for (side, limit) in sides.iter().map(|side| (side, &limits[side.limit as usize])) {
            let [of_value, of_force] = side.residuals(limit);
            errors.primal.see(Error::of_value(of_value, limit));
            if of_force != 0.0 {
                errors.dual.see(Error::of_force(of_force, limit));
            }
        }
        errors
    }
}
