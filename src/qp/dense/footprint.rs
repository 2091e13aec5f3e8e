//! The memory and the estimated cycles of the dense method, which follow from a problem's dimensions alone.

use super::load::Places;
use super::state;
use crate::blocks;
use crate::host::memory;
use crate::kernels::{Isa, MAX_LANES};
use crate::problem::Dimensions;
use stageqp_core::real::Real;

/// The matrices may take this many doubles, and the response columns so many unless they are fewer than the variables.
const MOST_MATRIX_DOUBLES: usize = 1 << 23;
const MOST_COLUMN_DOUBLES: usize = 1 << 20;
/// With fewer variables, a Xeon's cold solve loses more to padding and to sums across lanes than the width gains.
const LEAST_FOR_WIDE_LANES: usize = 13;
/// The cycles to copy an entry, and those of a check: for each entry and each position.
const COPY_CYCLES: f64 = 1.0;
const CHECK_CYCLES: [f64; 2] = [0.5, 15.0];
/// Those of an interior-point iteration besides its matrix: at all, and for each variable and row.
const ITERATION_CYCLES: [f64; 2] = [2000.0, 60.0];
/// A sparse problem gets a dense factor if that takes at most so many such iterations.
const ITERATIONS_FOR_FACTOR: f64 = 3.0;

#[derive(Clone, Copy)]
pub struct Footprint {
    pub isa: Isa,
    pub(super) places: Places,
    /// The response columns that there is room for, and the size of all.
    pub(super) columns: usize,
    pub bytes: usize,
    /// What an iteration of the engine would take instead.
    pub iteration_cycles: f64,
}

fn vector_cycles(given: Dimensions) -> f64 {
    ITERATION_CYCLES[0] + ITERATION_CYCLES[1] * (given.variables + given.equalities + given.inequalities) as f64
}

impl Footprint {
    /// For one dense block. `None` if it is too large.
    #[inline(never)]
    pub fn new(given: Dimensions, simd: Option<Isa>) -> Option<Self> {
        let is_wanted = |width| width < MAX_LANES || given.variables >= LEAST_FOR_WIDE_LANES;
        let isa = simd.or_else(|| Isa::fastest(is_wanted))?;
        let places = Places::new(given, isa.width());
        let size = places.size;
        if size.positions().saturating_mul(size.width) > MOST_MATRIX_DOUBLES {
            return None;
        }
        let columns = (MOST_COLUMN_DOUBLES / size.positions()).max(size.width + MAX_LANES).min(size.positions());
        let of_rows = (size.rows * size.width) as f64 * size.width as f64 / (4 * size.lanes) as f64;
        let iteration_cycles = blocks::cycles(size.variables, 0, size.lanes) + of_rows + vector_cycles(given);
        Some(Self { isa, places, columns, bytes: state::bytes(size, columns), iteration_cycles })
    }

    /// For a sparse problem, whose matrix takes the engine so many `cycles`. `None` also if that is far cheaper.
    pub fn beside_engine(given: Dimensions, simd: Option<Isa>, cycles: f64) -> Option<Self> {
        let own = Self { iteration_cycles: cycles + vector_cycles(given), ..Self::new(given, simd)? };
        let to_factor = own.copy_cycles(true) + own.places.size.factor_cycles(given.equalities);
        (to_factor <= ITERATIONS_FOR_FACTOR * own.iteration_cycles).then_some(own)
    }

    /// `None` if the memory is not there.
    pub fn checked(self) -> Option<Self> {
        memory::ensure(self.bytes as f64, "the active-set method").ok().map(|()| self)
    }

    pub(super) fn copy_cycles(&self, has_matrices: bool) -> f64 {
        let size = self.places.size;
        COPY_CYCLES * f64::count(size.positions() * if has_matrices { size.width } else { 1 })
    }

    pub(super) fn check_cycles(&self) -> f64 {
        let size = self.places.size;
        (CHECK_CYCLES[0] * f64::count(size.width) + CHECK_CYCLES[1]) * f64::count(size.positions())
    }
}
