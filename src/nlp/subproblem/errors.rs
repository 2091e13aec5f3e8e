//! How far a point of the subproblem is from its solution, and how near it has to come.

use super::limit::{Limit, Piece};
use super::tuning::{USABLE_RESIDUAL, USABLE_SCALED_RESIDUAL, USABLE_SHARE};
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

    pub fn see(&mut self, other: Self) {
        *self = Self { plain: max_or_nan(self.plain, other.plain), scaled: max_or_nan(self.scaled, other.scaled) };
    }
}

/// An error that does not matter.
#[derive(Clone, Copy)]
pub struct Tolerance(Error);

impl Tolerance {
    pub fn new(Accuracy { share, floor }: Accuracy, first_error: f64) -> Self {
        Self(Error { plain: floor, scaled: share * share * first_error })
    }

    /// For a solve that has stalled. Its step is still useful, and the line search judges it.
    pub fn usable(first_error: f64, natural_cost: f64) -> Self {
        let scaled = (USABLE_SHARE.powi(2) * first_error).max(USABLE_SCALED_RESIDUAL.powi(2) * natural_cost);
        Self(Error { plain: USABLE_RESIDUAL, scaled })
    }

    pub fn allows(self, error: Error) -> bool {
        error.plain <= self.0.plain || error.scaled <= self.0.scaled
    }

    pub fn allows_both(self, errors: Errors) -> bool {
        self.allows(errors.primal) && self.allows(errors.dual)
    }
}

#[derive(Clone, Copy)]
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

    /// A stiff penalty is judged by where it puts the value, as its slope magnifies the rounding.
    fn see_penalty(&mut self, limit: &Limit, side: i8) {
        let missing = limit.slope(side) - limit.multiplier;
        if limit.l2 > limit.unit_weight {
            self.primal.see(Error::of_value(missing / limit.l2, limit));
        } else {
            self.dual.see(Error::of_force(missing, limit));
        }
    }

    pub fn scaled_size(self) -> f64 {
        max_or_nan(self.primal.scaled, self.dual.scaled)
    }
}
