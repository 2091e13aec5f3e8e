//! Where each variable and row lies in the stage-wise vectors, and what the sweeps over them cost.

use super::Shape;
use crate::factor::Outline;
use crate::real::Real;
use crate::shift::Shift;

/// Cycles that a product with a small matrix takes besides its arithmetic, most of them waiting for the one before.
const PRODUCT_LATENCY: f64 = 22.0;
/// The products in a stage of a pair of sweeps, of a batch of them, and of the factorisation; and those for each input.
const SWEEP_PRODUCTS: f64 = 4.0;
const BATCH_PRODUCTS: f64 = 5.0;
const FACTOR_PRODUCTS: f64 = 6.0;
const PRODUCTS_PER_PIVOT: f64 = 3.0;
/// The multiply-adds that each of the three does in a cycle.
const SWEEP_RATE: f64 = 5.0;
const BATCH_RATE: f64 = 9.0;
const FACTOR_RATE: f64 = 6.0;
/// Cycles to store a position of a batch's columns.
const STORE_CYCLES: f64 = 3.0;

/// Every stage has `stride` *positions*: its states and inputs, padded to whole chunks, and then its rows.
#[derive(Clone, Copy)]
pub struct Grid {
    pub lanes: usize,
    pub shape: Shape,
    pub horizon: usize,
    pub rows: usize,
    pub stride: usize,
}

impl Grid {
    /// For at least one input, and so many `rows` at each stage.
    pub fn new(horizon: usize, states: usize, inputs: usize, rows: usize, lanes: usize) -> Self {
        let shape = Shape::new(states, inputs, lanes);
        Self { lanes, shape, horizon, rows, stride: (shape.chunks + rows.div_ceil(lanes)) * lanes }
    }

    pub fn outline<R: Real>(&self) -> Outline<R> {
        Outline {
            lanes: self.lanes,
            positions: self.positions(),
            stride: self.stride,
            free: self.shape.states..self.shape.variables,
            freedom: self.horizon * self.shape.inputs,
            sweep_cycles: R::of(self.sweep_cycles()),
            batch_cycles: R::of(self.batch_cycles()),
            is_stateless: false,
            most_entering: usize::MAX,
        }
    }

    /// The states, rounded up to whole chunks.
    pub fn padded_states(&self) -> usize {
        self.shape.state_chunks * self.lanes
    }

    pub fn padded_variables(&self) -> usize {
        self.shape.chunks * self.lanes
    }

    pub fn padded_rows(&self) -> usize {
        self.stride - self.padded_variables()
    }

    pub fn stages(&self) -> usize {
        self.horizon + 1
    }

    pub fn positions(&self) -> usize {
        (self.horizon + 1) * self.stride
    }

    /// `index` counts a stage's states, then its inputs, and then its rows.
    pub fn position(&self, stage: u32, index: u32) -> u32 {
        let padding =
            if index as usize >= self.shape.variables { self.padded_variables() - self.shape.variables } else { 0 };
        stage * self.stride as u32 + index + padding as u32
    }

    /// Moves a vector by positions one stage on. Of the last stage only the states move, as it has no input.
    pub fn shift(&self) -> Shift {
        Shift::of_equal_stages(0..self.horizon * self.stride + self.shape.states, self.stride)
    }

    /// About the reals that the matrices and their factors take, for sizes that may overflow a count.
    pub fn reals(&self) -> f64 {
        let columns = (2 * self.stride + 2 * self.padded_variables() + self.padded_states()) as f64;
        (self.horizon + 1) as f64 * columns * self.padded_variables() as f64
    }

    /// The entries that a backward and a forward sweep multiply by, at one stage.
    fn entries_swept(&self) -> f64 {
        let variables = self.shape.variables;
        (self.padded_variables() * (variables + self.rows)
            + (self.stride + self.padded_states() - self.shape.first_input_chunk * self.lanes) * variables)
            as f64
    }

    /// Estimated cycles of a backward and a forward sweep.
    fn sweep_cycles(&self) -> f64 {
        (self.horizon + 1) as f64 * (SWEEP_PRODUCTS * PRODUCT_LATENCY + self.entries_swept() / SWEEP_RATE)
    }

    /// The same with one right-hand side in each lane.
    fn batch_cycles(&self) -> f64 {
        let arithmetic = self.entries_swept() * self.lanes as f64 / BATCH_RATE;
        (self.horizon + 1) as f64 * (BATCH_PRODUCTS * PRODUCT_LATENCY + arithmetic + STORE_CYCLES * self.stride as f64)
    }

    pub fn factor_cycles(&self) -> f64 {
        let (states, inputs) = (self.shape.states as f64, self.shape.inputs as f64);
        let products = self.padded_variables() as f64 * (states + inputs) * (2.0 * states + inputs);
        self.horizon as f64
            * ((FACTOR_PRODUCTS + PRODUCTS_PER_PIVOT * inputs) * PRODUCT_LATENCY
                + products / FACTOR_RATE
                + 2.0 * states * (states + inputs))
    }
}
