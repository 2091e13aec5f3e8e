//! How far a point of the subproblem is from its solution, and how near it has to come.

use super::limit::{Limit, Piece};
use super::tuning::*;
use crate::kernels::vector::{Peak, max_or_nan};
use crate::kernels::{Isa, On, Vector, dispatch};
use crate::nlp::system::Sides;

/// What a solution may leave, as in an inexact Newton method (Dembo, Eisenstat and Steihaug 1982).
#[derive(Clone, Copy)]
pub struct Accuracy {
    /// Either this share of the first error, in the scaled problem,
    pub share: f64,
    /// or this much in the user's units.
    pub floor: f64,
}

/// The largest of some residuals: in the user's units, and the square in the scaled problem times a unit of cost.
#[derive(Clone, Copy, Default)]
pub struct Error {
    plain: f64,
    pub scaled: f64,
}

impl Error {
    pub fn of_value(residual: f64, limit: &Limit) -> Self {
        Self { plain: residual.abs(), scaled: residual * residual * limit.unit_weight }
    }

    pub fn of_values(isa: Isa, residuals: &[f64], unit_weights: &[f64]) -> Self {
        dispatch!(isa, largest::<false>(residuals, unit_weights))
    }

    pub fn of_force(residual: f64, limit: &Limit) -> Self {
        Self { plain: residual.abs(), scaled: residual * residual / limit.unit_weight }
    }

    pub fn is_within(self, tolerance: Self) -> bool {
        self.plain <= tolerance.plain || self.scaled <= tolerance.scaled
    }

    pub fn see(&mut self, other: Self) {
        *self = Self { plain: max_or_nan(self.plain, other.plain), scaled: max_or_nan(self.scaled, other.scaled) };
    }
}

/// Errors that do not matter.
#[derive(Clone, Copy)]
pub struct Tolerance {
    pub primal: Error,
    pub dual: Error,
}

impl Tolerance {
    /// Where the first error is mostly dual, a share of it could be a larger violation than the first.
    pub fn new(Accuracy { share, floor }: Accuracy, first: Errors) -> Self {
        let scaled = share * share * first.scaled_size();
        let of_violation = (MOST_PRIMAL_SHARE.powi(2) * first.primal.scaled).max(LEAST_PRIMAL_FACTOR.powi(2) * scaled);
        Self { primal: Error { plain: floor, scaled: scaled.min(of_violation) }, dual: Error { plain: floor, scaled } }
    }

    /// For a solve that has stalled. Its step is still useful, and the line search judges it.
    pub fn usable(first: Errors, natural_cost: f64) -> Self {
        let scaled = (USABLE_SHARE.powi(2) * first.scaled_size()).max(USABLE_SCALED_RESIDUAL.powi(2) * natural_cost);
        let error = Error { plain: USABLE_RESIDUAL, scaled };
        Self { primal: error, dual: error }
    }

    pub fn allows(self, errors: Errors) -> bool {
        errors.primal.is_within(self.primal) && errors.dual.is_within(self.dual)
    }
}

#[derive(Clone, Copy, Default)]
pub struct Errors {
    pub primal: Error,
    pub dual: Error,
}

#[inline(always)]
fn largest<V: Vector, const IS_FORCE: bool>(_: On<V>, residuals: &[f64], unit_weights: &[f64]) -> Error {
    let (mut plain, mut scaled) = (Peak::new(), V::zero());
    for (&residual, &weight) in V::view(residuals).iter().zip(V::view(unit_weights)) {
        plain.see(residual);
        scaled = scaled.max(residual * if IS_FORCE { residual / weight } else { residual * weight });
    }
    let plain = plain.norm().0;
    Error { plain, scaled: scaled.largest() + 0.0 * plain }
}

impl Errors {
    pub fn of_residuals(isa: Isa, [gradient, equalities]: [&[f64]; 2], unit_weights: &Sides) -> Self {
        Self {
            primal: Error::of_values(isa, equalities, &unit_weights.rows),
            dual: dispatch!(isa, largest::<true>(gradient, &unit_weights.variables)),
        }
    }

    /// Adds how far each limit is from the conditions of its piece.
    pub fn with_limits(mut self, limits: &[Limit]) -> Self {
        for limit in limits {
            match limit.piece {
                _ if limit.is_fixed() => self.see_fixed(limit),
                Piece::Inside if limit.multiplier == 0.0 && limit.violation(limit.value) == 0.0 => {}
                Piece::Inside => {
                    self.primal.see(Error::of_value(limit.violation(limit.value), limit));
                    self.dual.see(Error::of_force(limit.multiplier, limit));
                }
                Piece::On(side) => self.primal.see(Error::of_value(limit.value - limit.limit(side), limit)),
                Piece::Past(side) => self.see_penalty(limit, side),
            }
        }
        self
    }

    pub fn see_fixed(&mut self, limit: &Limit) {
        if limit.is_hard() {
            self.primal.see(Error::of_value(limit.value - limit.upper, limit))
        } else {
            self.see_penalty(limit, 1)
        }
    }

    /// In the scaled problem a stiff penalty is judged by where it puts the value, as its slope magnifies the rounding.
    fn see_penalty(&mut self, limit: &Limit, side: i8) {
        let Error { plain, scaled } = Error::of_force(limit.slope(side) - limit.multiplier, limit);
        self.dual.see(Error { plain, scaled: scaled * (limit.unit_weight / limit.l2).min(1.0).powi(2) });
    }

    pub fn scaled_size(self) -> f64 {
        max_or_nan(self.primal.scaled, self.dual.scaled)
    }
}
