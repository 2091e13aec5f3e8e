//! Cuts the stages' matrices into strips, where the sweeps are then quicker than on the panels.

use super::grid::SPARSE_STAGE_CYCLES;
use super::places::{Operator, Places};
use super::{Matrix, Riccati, Shape};
use crate::kernels::strips::Cutter;
use crate::kernels::{Lanes, On};
use crate::vectorize;

/// Cycles of a pair of sweeps on strips for each chunk of a stage's variables: at all, and for each free input.
const CHUNK_CYCLES: [f64; 2] = [3.0, 2.5];
/// What a free input takes besides.
const INPUT_CYCLES: f64 = 25.0;
/// Strips are tried only if they may take under this share of the panels' time, since cutting them takes time too.
const MOST_SHARE_OF_PANELS: f64 = 0.6;
/// Dynamics with more than this share of entries are taken for dense without a closer look.
const MOST_DENSITY: f64 = 0.3;

impl Places {
    /// Follows a change of any matrix, after `finish`, or of the holds. The scratch is that of `factor`.
    pub fn choose_form<V: Lanes>(
        &mut self,
        on: On<V>,
        numbers: &mut [V::Real],
        indices: &mut [u32],
        scratch: &mut [V::Real],
    ) {
        self.strip_cycles = 0.0;
        let may_pay =
            self.grid.may_be_sparse() && self.sparse_sweep_cycles() < MOST_SHARE_OF_PANELS * self.grid.sweep_cycles();
        if may_pay {
            self.entries = vectorize!(on, count_entries(Riccati { places: self, numbers, indices }));
        }
        let shape = self.grid.shape;
        let has_few = self.entries <= MOST_DENSITY * (shape.states * shape.variables) as f64;
        let cycles = (may_pay && has_few).then(|| vectorize!(on, cut(self, numbers, indices, scratch)));
        self.strip_cycles = cycles.flatten().unwrap_or(f64::INFINITY);
        self.grid.shape.is_sparse = self.sparse_sweep_cycles() < self.grid.sweep_cycles();
    }

    /// Of a backward and a forward sweep.
    pub fn sweep_cycles(&self) -> f64 {
        if self.grid.shape.is_sparse { self.sparse_sweep_cycles() } else { self.grid.sweep_cycles() }
    }

    fn sparse_sweep_cycles(&self) -> f64 {
        let chunks = self.grid.shape.chunks as f64;
        let of_stage = SPARSE_STAGE_CYCLES + CHUNK_CYCLES[0] * chunks;
        let of_input = INPUT_CYCLES + CHUNK_CYCLES[1] * chunks;
        self.strip_cycles + self.grid.stages() as f64 * of_stage + self.freedom as f64 * of_input
    }
}

/// Those of the first stage's dynamics.
#[inline(always)]
fn count_entries<V: Lanes>(_: On<V>, riccati: Riccati<V::Real>) -> f64 {
    let Shape { variables, state_chunks, .. } = riccati.grid().shape;
    let mut entries = 0;
    for chunk in &riccati.panels::<V>(Matrix::Dynamics, state_chunks).at(0).chunks[..state_chunks * variables] {
        entries += V::zero().less_bits(chunk.abs()).count_ones();
    }
    f64::from(entries)
}

/// Returns the cycles of the products in a pair of sweeps, unless the strips have no room.
#[inline(always)]
fn cut<V: Lanes>(
    _: On<V>,
    places: &Places,
    numbers: &mut [V::Real],
    indices: &mut [u32],
    scratch: &mut [V::Real],
) -> Option<f64> {
    let grid = &places.grid;
    let (numbers, chunks) = numbers.split_at_mut(places.strips);
    let (indices, rest) = indices.split_at_mut(places.strip_starts());
    let (starts, rest) = rest.split_at_mut(places.runs() - places.strip_starts());
    let (runs, codes) = rest.split_at_mut(grid.stages());
    let panels = Riccati { places, numbers, indices };
    let mut cutter = Cutter { codes, chunks: V::view_mut(chunks), used: [0; 2] };
    let mut total = 0.0;
    for (operator, starts) in Operator::ALL.into_iter().zip(starts.as_chunks_mut().0.chunks_exact_mut(grid.stages())) {
        let Some([height, columns]) = places.extent(operator) else { continue };
        let matrices = match operator {
            Operator::Hessian => panels.panels(Matrix::Hessian, height),
            Operator::Dynamics => panels.panels(Matrix::Dynamics, height),
            Operator::TransposedDynamics => panels.transposes(Matrix::Dynamics, height),
            Operator::Rows => panels.panels(Matrix::Rows, height),
        };
        let mut shared = ([0; 2], 0.0);
        for (stage, start) in starts.iter_mut().enumerate() {
            if !matrices.is_as_before(stage) {
                // The last stage has no inputs, and other matrices.
                let like = (1..grid.horizon).contains(&stage).then_some(shared.0[0] as usize);
                shared = (cutter.used.map(|used| used as u32), cutter.cut(matrices.at(stage), columns, like, scratch)?);
            }
            *start = shared.0;
            total += if operator == Operator::Hessian { 0.0 } else { shared.1 };
        }
    }
    for stage in 0..grid.stages() {
        let is_shared = |starts: &[u32]| starts[stage] == starts[stage - 1];
        let goes_on = stage > 0
            && indices.chunks(grid.stages()).take(Matrix::COUNT).all(is_shared)
            && panels.holds(stage) == panels.holds(stage - 1);
        runs[stage] = if goes_on { runs[stage - 1] } else { stage as u32 };
    }
    Some(total)
}
