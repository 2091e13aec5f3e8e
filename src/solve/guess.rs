//! The starting point of the next solve, of a QP or a nonlinear problem.

use super::iterate::OwnedIterate;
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
    /// Where the last solve ended. It is used if the option `warm_start` allows.
    LastSolution,
    /// Given or shifted by the user, so it is used whatever that option says.
    User,
}

pub struct Guess {
    /// Stale when there is no source.
    pub point: OwnedIterate,
    equalities: usize,
    pub source: Source,
    /// Whether the multipliers of inactive limits are exactly zero.
    pub is_vertex: bool,
}

impl Guess {
    #[inline]
    pub fn new(Dimensions { variables, equalities, inequalities }: Dimensions) -> Self {
        let point = OwnedIterate::zeros(variables, equalities + inequalities);
        Self { point, equalities, source: Source::Nothing, is_vertex: false }
    }

    pub fn vectors(&self) -> [&[f64]; 4] {
        self.point.vectors(self.equalities)
    }

    pub fn vectors_mut(&mut self) -> [&mut [f64]; 4] {
        self.point.vectors_mut(self.equalities)
    }

    /// `reuse` is the option `warm_start`.
    pub fn is_used(&self, reuse: bool) -> bool {
        self.source == Source::User || (self.source == Source::LastSolution && reuse)
    }

    /// Moves the point to where the next solve starts. For a cold one `fill` writes the variables, and this returns true.
    pub fn settle(&mut self, reuse: bool, fill: impl FnOnce(&mut [f64])) -> bool {
        let is_cold = !self.is_used(reuse);
        if is_cold {
            let mut point = self.point.view();
            fill(point.x);
            point.forget_multipliers();
        }
        is_cold
    }

    /// Replaces any vectors of a point that has been settled.
    pub fn give(&mut self, given: [Option<&[f64]>; 4]) {
        self.is_vertex &= given[2].or(given[3]).is_none();
        for (vector, given) in self.vectors_mut().into_iter().zip(given) {
            given.into_iter().for_each(|given| vector.copy_from_slice(given));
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

    #[inline]
    pub fn remember(&mut self, solution: [&[f64]; 4], is_vertex: bool) {
        self.point.read_from(solution);
        self.note_last_solution(is_vertex);
    }

    /// The same for a point that the solve has written itself.
    pub fn note_last_solution(&mut self, is_vertex: bool) {
        self.source = Source::LastSolution;
        self.is_vertex = is_vertex;
    }

    /// Writes the guess, or else zero.
    pub fn write_to(&self, is_used: bool, out: [&mut [f64]; 4]) {
        if is_used { self.point.write_to(out) } else { out.into_iter().for_each(|vector| vector.fill(0.0)) }
    }
}
