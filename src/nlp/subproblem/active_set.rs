//! The primal-dual active-set method (Hintermüller, Ito and Kunisch 2002), which is a semismooth Newton method with
//! full steps. Each *round* solves with the limits on their present pieces, and then moves every limit whose piece that
//! solution contradicts. From a good guess it takes one or two; from a poor one it may cycle, and gives up.
//!
//! Unlike the paper, a limit is held by a large weight, as in an augmented Lagrangian. So limits that cannot all hold
//! still give a step, whose multipliers tell which to let go. One such limit too many gives wrong multipliers to all its
//! neighbours, but its own leaves its range first. So where that happens early in the step, as in the ratio test of a dual
//! method, only the earliest are released and nothing else switches.

use super::errors::{Error, Errors, Tolerance};
use super::limit::{Limit, Piece, Response};
use super::tuning::*;
use super::{Attempt, Setback, Subproblem};
use crate::nlp::functions::Functions;
use crate::qp::StepLengths;
use crate::solve::Iterate;

fn response(limit: &Limit, gamma: f64) -> Response {
    limit.if_fixed(gamma).unwrap_or_else(|| match limit.piece {
        Piece::Inside => Response::default(),
        Piece::On(side) => {
            let estimate = if f64::from(side) * limit.multiplier > 0.0 { limit.multiplier } else { 0.0 };
            limit.holding(limit.limit(side), estimate, LIMIT_WEIGHT_SHARE * gamma)
        }
        Piece::Past(side) => limit.yielding(side, LIMIT_WEIGHT_SHARE * gamma),
    })
}

/// The piece that the Newton step speaks for. The penalty's whole force would fling a value far to the other side, so
/// one that crosses a kink is first held on it.
fn next_piece(limit: &Limit, tolerance: Tolerance) -> Piece {
    let (value, multiplier, has_kink) = (limit.value + limit.change, limit.multiplier_after_step(), limit.l1 > 0.0);
    let is_force = |force: f64| force > 0.0 && !Error::of_force(force, limit).is_within(tolerance.dual);
    let is_distance = |distance: f64| distance > 0.0 && !Error::of_value(distance, limit).is_within(tolerance.primal);
    match limit.piece {
        _ if limit.is_fixed() => limit.piece,
        Piece::Inside if is_distance(limit.violation(value).abs()) => {
            let side = if value > limit.upper { 1 } else { -1 };
            if has_kink { Piece::On(side) } else { Piece::Past(side) }
        }
        Piece::On(side) if is_force(-f64::from(side) * multiplier) => Piece::Inside,
        Piece::On(side) if is_force(f64::from(side) * multiplier - limit.l1) => Piece::Past(side),
        Piece::Past(side) if !has_kink && is_force(-f64::from(side) * multiplier) => Piece::Inside,
        Piece::Past(side) if has_kink && is_distance(f64::from(side) * (limit.limit(side) - value)) => Piece::On(side),
        piece => piece,
    }
}

/// The share of the Newton step at which a held limit's multiplier leaves its range. Of any other limit it is one.
fn share_until_release(limit: &Limit, next: Piece) -> f64 {
    let (side, end) = match (limit.piece, next) {
        (Piece::On(side), Piece::Inside) => (side, 0.0),
        (Piece::On(side), Piece::Past(_)) => (side, limit.l1),
        _ => return 1.0,
    };
    let before = (f64::from(side) * limit.multiplier).clamp(0.0, limit.l1);
    ((end - before) / (f64::from(side) * limit.multiplier_after_step() - before)).min(1.0)
}

impl Subproblem<'_> {
    /// Solves from the active set of a guess. The Hessian has to be convex only along the sets that it meets.
    pub fn solve_near(&mut self, functions: &Functions, guess: &Iterate) -> Attempt {
        self.start_at(functions, Some(guess));
        self.follow_active_set(functions, MOST_ROUNDS)
    }

    /// The same from the last solution, and with its factor, after the limits have moved.
    pub fn solve_again(&mut self, functions: &Functions) -> Attempt {
        for limit in &mut self.own.limits {
            limit.piece = match limit.piece {
                Piece::On(side) | Piece::Past(side) if !limit.limit(side).is_finite() => Piece::Inside,
                Piece::On(side) if limit.l1 == 0.0 => Piece::Past(side),
                Piece::Past(side) if limit.is_hard() => Piece::On(side),
                piece => piece,
            };
        }
        self.first = self.evaluate::<false>(functions).with_limits(&self.own.limits);
        self.follow_active_set(functions, MOST_ROUNDS)
    }

    /// Starts from the limits' pieces, at a point that has been evaluated. It stays there until they settle.
    pub(super) fn follow_active_set(&mut self, functions: &Functions, most_rounds: usize) -> Attempt {
        let (tolerance, gamma) = (Tolerance::new(self.accuracy, self.first), self.gamma());
        let (mut rounds, mut fewest_switches, mut last_error) = (0, usize::MAX, f64::INFINITY);
        for _ in 0..most_rounds + MOST_REFINEMENTS {
            self.respond(|_, limit| response(limit, gamma));
            self.find_newton_step(functions)?;
            let switches = self.switch_pieces(tolerance);
            if switches > 0 {
                rounds += 1;
                if rounds >= most_rounds
                    || switches as f64 > MOST_SWITCH_GROWTH * fewest_switches.max(FEW_SWITCHES) as f64
                {
                    return Err(Setback::Stalled);
                }
                (fewest_switches, last_error) = (fewest_switches.min(switches), f64::INFINITY);
                continue;
            }
            self.own.limits.iter_mut().for_each(|limit| limit.multiplier = limit.multiplier_after_step());
            let errors = self.advance(functions, StepLengths::FULL).with_limits(&self.own.limits);
            let is_gaining = errors.scaled_size() < STAGNATION.powi(2) * last_error;
            last_error = errors.scaled_size();
            if tolerance.allows(errors) {
                self.settle();
                return Ok(());
            }
            if is_gaining {
                continue;
            }
            if !self.improve_factor(errors, tolerance) {
                return self.is_usable(errors).then(|| self.settle()).ok_or(Setback::Stalled);
            }
            last_error = f64::INFINITY;
        }
        Err(Setback::Stalled)
    }

    /// Asks for a factor that refines better, if there can be one: without the rounding of updates, or else with more
    /// weight on the equalities.
    fn improve_factor(&mut self, errors: Errors, tolerance: Tolerance) -> bool {
        let is_too_soft = !errors.primal.is_within(tolerance.primal)
            && errors.primal.scaled > errors.dual.scaled
            && self.gamma() < STIFF_GAMMA;
        if self.own.is_updated {
            self.own.is_factored = false;
        } else if is_too_soft {
            self.stiffen();
        }
        self.own.is_updated || is_too_soft
    }

    pub(super) fn is_usable(&self, errors: Errors) -> bool {
        Tolerance::usable(self.first, self.system.natural_cost).allows(errors)
    }

    /// Returns how many have changed.
    fn switch_pieces(&mut self, tolerance: Tolerance) -> usize {
        let share = |limit: &Limit| share_until_release(limit, next_piece(limit, tolerance));
        let first = self.own.limits.iter().map(share).fold(1.0, f64::min);
        let reach = if first < EARLY_RELEASE { RELEASE_SPREAD * first } else { 1.0 };
        let switch = |limit: &mut Limit| {
            let next = next_piece(limit, tolerance);
            let switches = next != limit.piece && share_until_release(limit, next) <= reach;
            if switches {
                limit.piece = next;
            }
            usize::from(switches)
        };
        self.own.limits.iter_mut().map(switch).sum()
    }

    /// Removes what the tolerance has left: a multiplier's wrong sign, and an active bound's distance.
    fn settle(&mut self) {
        for limit in &mut self.own.limits {
            let side = match limit.piece {
                _ if limit.is_fixed() => 1,
                Piece::On(side) | Piece::Past(side) => {
                    limit.multiplier *= f64::from(f64::from(side) * limit.multiplier > 0.0);
                    side
                }
                Piece::Inside => continue,
            };
            if !limit.is_row() {
                self.step[limit.place()] = limit.limit(side);
            }
        }
        self.publish_multipliers();
    }
}
