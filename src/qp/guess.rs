//! The starting point of the next solve.

use super::Solution;
use super::engine::{Engine, Update};
use crate::error::Result;
use crate::problem::{Admits, Dimensions, check_vector};

/// Values for any of the variables and multipliers, in the order of a `Solution`.
#[derive(Clone, Copy, Debug, Default)]
pub struct PrimalDual<T> {
    /// For the variables.
    pub x: Option<T>,
    /// For the equalities' multipliers.
    pub y: Option<T>,
    /// For the rows' multipliers.
    pub z: Option<T>,
    /// For the bounds' multipliers.
    pub z_box: Option<T>,
}

impl<'a> PrimalDual<&'a [f64]> {
    pub(crate) fn checked(self, size: Dimensions) -> Result<[Option<&'a [f64]>; 4]> {
        let given = [self.x, self.y, self.z, self.z_box];
        for ((name, values), len) in ["x", "y", "z", "z_box"].into_iter().zip(given).zip(size.solution_lengths()) {
            check_vector(name, values, len, Admits::Finite)?;
        }
        Ok(given)
    }
}

#[derive(Clone, Copy, PartialEq)]
pub enum Source {
    Nothing,
    LastSolution,
    /// Given or shifted by the user, so it is used whatever the option `warm_start` says.
    User,
}

pub struct Guess {
    /// `x`, `y`, `z` and `z_box` in the user's order; stale when there is no source.
    pub vectors: [Vec<f64>; 4],
    pub source: Source,
    /// Whether the multipliers of inactive limits are exactly zero.
    pub is_vertex: bool,
}

impl Guess {
    pub fn new(size: Dimensions) -> Self {
        Self { vectors: size.solution_lengths().map(|len| vec![0.0; len]), source: Source::Nothing, is_vertex: false }
    }

    pub fn is_used(&self, reuse: bool) -> bool {
        self.source == Source::User || (self.source == Source::LastSolution && reuse)
    }

    /// Vectors that are not given keep the value that the next solve would have used.
    pub fn set(&mut self, given: [Option<&[f64]>; 4], reuse: bool) {
        if given.iter().all(Option::is_none) {
            return;
        }
        let keep = self.is_used(reuse);
        self.is_vertex &= given[2].or(given[3]).is_none();
        for (vector, given) in self.vectors.iter_mut().zip(given) {
            match given {
                Some(values) => vector.copy_from_slice(values),
                None if keep => {}
                None => vector.fill(0.0),
            }
        }
        self.source = Source::User;
    }

    pub fn forget(&mut self) {
        self.source = Source::Nothing;
    }

    /// Marks what there is as the user's own.
    pub fn claim(&mut self) {
        if self.source != Source::Nothing {
            self.source = Source::User;
        }
    }

    pub fn remember(&mut self, Solution { x, y, z, z_box, .. }: &Solution, is_vertex: bool) {
        self.set([x, y, z, z_box].map(|vector| Some(&vector[..])), false);
        (self.source, self.is_vertex) = (Source::LastSolution, is_vertex);
    }

    /// Takes the engine's point.
    pub fn remember_iterate(&mut self, engine: &Engine) {
        let (model, [x, y, z, z_box]) = (engine.model(), &mut self.vectors);
        engine.point().gather_as_returned(model, [x, y, z, z_box]);
        (self.source, self.is_vertex) = (Source::LastSolution, false);
    }

    /// Makes the guess, or else zero, the solution's point.
    pub fn write_to(&self, is_used: bool, Solution { x, y, z, z_box, .. }: &mut Solution) {
        for (vector, guessed) in [x, y, z, z_box].into_iter().zip(&self.vectors) {
            if is_used { vector.copy_from_slice(guessed) } else { vector.fill(0.0) }
        }
    }

    /// Moves the engine to the guess, without the multipliers that press on no bound.
    pub fn place(&self, engine: &mut Engine) {
        let Update { model, point, .. } = engine.update();
        point.clear();
        point.scatter(&model.layout, self.vectors.each_ref().map(Vec::as_slice));
        model.add_origin(&mut point.x, -1.0);
        for (limits, multipliers) in [(&model.variables, &mut point.z_box), (&model.rows, &mut point.z)] {
            for ((multiplier, &lower), &upper) in multipliers.iter_mut().zip(&*limits.lower).zip(&*limits.upper) {
                let pressed = if *multiplier > 0.0 { upper } else { lower };
                *multiplier = if pressed.is_finite() { *multiplier } else { 0.0 };
            }
        }
    }
}
