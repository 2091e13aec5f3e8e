//! Where each variable and row lies in the stage-wise vectors, and what the sweeps over them cost.

use super::Shape;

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
/// Cycles that an entry of sparse dynamics takes in a product of the factorisation, besides one for each chunk.
const ENTRY_CYCLES: f64 = 10.0;
/// Cycles to store a position of a batch's columns.
const STORE_CYCLES: f64 = 3.0;
/// Cycles that a stage of a pair of sweeps on strips takes besides its products, most of them waiting for values that
/// were stored whole to be read askew.
pub const SPARSE_STAGE_CYCLES: f64 = 130.0;

/// Every stage has `stride` *cells*: its states and inputs, padded to whole chunks, and then its rows.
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

    /// The states, rounded up to whole chunks.
    pub fn padded_states(&self) -> usize {
        self.shape.state_chunks * self.lanes
    }

    pub fn padded_variables(&self) -> usize {
        self.shape.chunks * self.lanes
    }

    /// The chunks that hold an input.
    pub fn padded_inputs(&self) -> usize {
        (self.shape.chunks - self.shape.first_input_chunk) * self.lanes
    }

    /// An input's place in a vector that has those chunks of each stage.
    pub(super) fn input_slot(&self, stage: usize, input: usize) -> usize {
        stage * self.padded_inputs() + self.shape.states % self.lanes + input
    }

    pub(super) fn slot_of_cell(&self, cell: usize) -> usize {
        self.input_slot(cell / self.stride, cell % self.stride - self.shape.states)
    }

    pub fn padded_rows(&self) -> usize {
        self.stride - self.padded_variables()
    }

    pub fn stages(&self) -> usize {
        self.horizon + 1
    }

    pub fn cells(&self) -> usize {
        (self.horizon + 1) * self.stride
    }

    /// `index` counts a stage's states, then its inputs, and then its rows.
    pub fn cell(&self, stage: u32, index: u32) -> u32 {
        let padding =
            if index as usize >= self.shape.variables { self.padded_variables() - self.shape.variables } else { 0 };
        stage * self.stride as u32 + index + padding as u32
    }

    /// One that is always zero: an input of the last stage.
    pub fn idle_cell(&self) -> u32 {
        (self.horizon * self.stride + self.shape.states) as u32
    }

    /// About the reals that the matrices and their factors take, for sizes that may overflow a count.
    pub fn reals(&self) -> f64 {
        let columns = (3 * self.stride + 2 * self.padded_variables() + self.padded_states()) as f64;
        (self.horizon + 1) as f64 * columns * self.padded_variables() as f64
    }

    /// The entries that a backward and a forward sweep multiply by, at one stage.
    fn entries_swept(&self) -> f64 {
        let variables = self.shape.variables;
        (self.padded_variables() * (variables + self.rows)
            + (self.stride + self.padded_states() - self.shape.first_input_chunk * self.lanes) * variables)
            as f64
    }

    /// Whether a stage is large enough for strips to be quicker, if its matrices have few entries.
    pub(super) fn may_be_sparse(&self) -> bool {
        self.entries_swept() / SWEEP_RATE > SPARSE_STAGE_CYCLES
    }

    /// Estimated cycles of a backward and a forward sweep on panels.
    pub(super) fn sweep_cycles(&self) -> f64 {
        (self.horizon + 1) as f64 * (SWEEP_PRODUCTS * PRODUCT_LATENCY + self.entries_swept() / SWEEP_RATE)
    }

    /// The same with one right-hand side in each lane.
    pub(super) fn batch_cycles(&self, positions: usize) -> f64 {
        let arithmetic = self.entries_swept() * self.lanes as f64 / BATCH_RATE;
        self.stages() as f64 * (BATCH_PRODUCTS * PRODUCT_LATENCY + arithmetic + self.stride as f64)
            + STORE_CYCLES * positions as f64
    }

    /// `entries` are those of the dynamics at all stages, if they are sparse.
    pub(super) fn factor_cycles(&self, entries: f64) -> f64 {
        let (states, inputs) = (self.shape.states as f64, self.shape.inputs as f64);
        let column = self.padded_variables() as f64 * (states + inputs) / FACTOR_RATE;
        let of_stage = (FACTOR_PRODUCTS + PRODUCTS_PER_PIVOT * inputs) * PRODUCT_LATENCY
            + column * inputs
            + 2.0 * states * (states + inputs);
        let of_entry = 2.0 * (ENTRY_CYCLES + self.shape.chunks as f64);
        let of_dynamics =
            if self.shape.is_sparse { entries * of_entry } else { 2.0 * self.horizon as f64 * column * states };
        self.horizon as f64 * of_stage + of_dynamics
    }
}
