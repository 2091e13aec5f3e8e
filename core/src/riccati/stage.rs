//! The products of one stage's matrices and gains with one vector. The sweeps and the check are written on these, and
//! need not know whether the matrices are read as panels or as strips.

use super::hold::{Hold, previous};
use super::view::{Gains, StagePanels};
use super::{Matrix, Operator, Riccati, Shape};
use crate::kernels::panel::{add_product, add_products};
use crate::kernels::strips::Strips;
use crate::kernels::{Bits, Lanes, prefetch_all, stay_rolled};
use crate::real::Real;

/// On strips, the gains of up to so many free inputs are read one by one. With many states, a row of `K` fills the
/// lanes better than a column does.
const FEW_INPUTS: usize = 4;
/// Those gains are asked for so many stages before they are needed.
pub const GAINS_AHEAD: usize = 2;

#[derive(Clone, Copy)]
pub struct Stages<'a, V: Lanes> {
    riccati: Riccati<'a, V::Real>,
    shape: Shape,
    row_count: usize,
    mask: &'a [V],
    hessians: StagePanels<'a, V>,
    dynamics: StagePanels<'a, V>,
    transposed_dynamics: StagePanels<'a, V>,
    rows: StagePanels<'a, V>,
    transposed_rows: StagePanels<'a, V>,
    gains: Gains<'a, V>,
    run: Run<'a, V>,
}

/// On strips, consecutive stages with the same matrices and holds.
#[derive(Clone, Copy)]
struct Run<'a, V> {
    /// The first stage of the run that each stage is in, and that of this one.
    firsts: &'a [u32],
    first: u32,
    strips: [Strips<'a, V>; Operator::ALL.len()],
    /// Where those begin among the codes.
    starts: [usize; Operator::ALL.len()],
    /// The holds; none if all inputs are fixed, which leaves nothing to do for any of them.
    holds: &'a [u32],
    has_few_free: bool,
    are_all_free: bool,
}

impl<'a, R: Real, V: Lanes<Real = R>> Stages<'a, V> {
    #[inline(always)]
    pub fn new(shape: Shape, riccati: Riccati<'a, R>) -> Self {
        Self {
            riccati,
            shape,
            row_count: riccati.grid().rows,
            mask: riccati.state_mask(shape.chunks),
            hessians: riccati.panels(Matrix::Hessian, shape.chunks),
            dynamics: riccati.panels(Matrix::Dynamics, shape.state_chunks),
            transposed_dynamics: riccati.transposes(Matrix::Dynamics, shape.chunks),
            rows: riccati.panels(Matrix::Rows, riccati.grid().stride / V::W - shape.chunks),
            transposed_rows: riccati.transposes(Matrix::Rows, shape.chunks),
            gains: riccati.gains(shape),
            run: Run {
                firsts: if shape.is_sparse { &riccati.indices[riccati.places.runs()..] } else { &[] },
                first: u32::MAX,
                strips: [Strips::EMPTY; Operator::ALL.len()],
                starts: [usize::MAX; Operator::ALL.len()],
                holds: &[],
                has_few_free: false,
                are_all_free: false,
            },
        }
    }

    /// Readies the products of a stage with these operators, which are the same at every call.
    #[inline(always)]
    pub fn enter<const N: usize>(&mut self, stage: usize, operators: [Operator; N]) {
        let Self { riccati, run, .. } = self;
        if !self.shape.is_sparse || run.firsts[stage] == run.first {
            return;
        }
        core::hint::cold_path();
        let holds = riccati.holds(stage);
        let [free, fixed] = [Hold::FREE, Hold::FIXED].map(|kind| count(holds, kind));
        run.first = run.firsts[stage];
        run.holds = if fixed == holds.len() { &[] } else { holds };
        run.has_few_free = free <= FEW_INPUTS;
        run.are_all_free = free == holds.len();
        for k in 0..N {
            let start = riccati.strip_start(operators[k], stage)[0];
            if core::mem::replace(&mut run.starts[operators[k] as usize], start) != start {
                let chunks = V::view(&riccati.numbers[riccati.places.strips..]);
                run.strips[operators[k] as usize] = riccati.strips(chunks, operators[k], stage);
            }
        }
    }

    /// On strips the loops are short, and their lengths unknown.
    #[inline(always)]
    pub fn stay_rolled(&self) {
        if self.shape.is_sparse {
            stay_rolled();
        }
    }

    /// Asks for the gains of another stage, if they are read by input and that has its own.
    #[inline(always)]
    pub(super) fn prefetch_gains(&self, stage: usize) {
        let own_gains = self.riccati.places.first_with_gains..self.riccati.grid().horizon;
        if self.reads_gains_by_input() && self.run.are_all_free && own_gains.contains(&stage) {
            prefetch_all(self.gains.backward(stage).chunks.as_ptr(), self.shape.chunks * self.shape.inputs);
        }
    }

    /// A chunk with zeros in place of its inputs.
    #[inline(always)]
    pub fn states_of(&self, c: usize, chunk: V) -> V {
        if c < self.shape.first_input_chunk {
            chunk
        } else if c < self.shape.state_chunks {
            chunk * self.mask[c]
        } else {
            V::of(-0.0)
        }
    }

    /// `out = Hv`
    #[inline(always)]
    pub fn curve(&self, stage: usize, out: &mut [V], own: &[V]) {
        let Shape { variables, chunks, .. } = self.shape;
        let (out, own) = (&mut out[..chunks], &own[..chunks]);
        if stage < self.riccati.places.diagonal_stages {
            let curvatures = self.hessians.diagonal(stage, variables);
            for c in 0..chunks {
                self.stay_rolled();
                out[c] = curvatures[c] * own[c];
            }
        } else if self.shape.is_sparse && self.riccati.places.has_hessian_strips() {
            self.run.strips[Operator::Hessian as usize].add_product(out, own, nothing);
        } else {
            add_product(out, self.hessians.at(stage), &V::entries(own)[..variables], nothing);
        }
    }

    /// `out = Fv + offset`
    #[inline(always)]
    pub fn advance(&self, stage: usize, out: &mut [V], own: &[V], offset: &[V]) {
        let Shape { states, variables, chunks, state_chunks, .. } = self.shape;
        let (out, offset) = (&mut out[..state_chunks], &offset[..state_chunks]);
        if self.shape.is_sparse {
            return self.run.strips[Operator::Dynamics as usize].add_product(
                out,
                &own[..chunks],
                #[inline(always)]
                |c, _| offset[c],
            );
        }
        let (dynamics, own) = (self.dynamics.at(stage), &V::entries(own)[..variables]);
        add_products(
            out,
            (dynamics, &own[..states]),
            (dynamics.skip_columns(states), &own[states..]),
            #[inline(always)]
            |c, _| offset[c],
        );
    }

    /// Whether `advance_together` serves so many stages from this one on.
    #[inline(always)]
    pub(super) fn share_strips(&self, stage: usize, count: usize) -> bool {
        self.shape.is_sparse && self.run.firsts[stage + count - 1] == self.run.first
    }

    /// `advance` for consecutive stages, in one pass over their strips.
    #[inline(always)]
    pub(super) fn advance_together<const N: usize>(&self, out: [&mut [V]; N], own: [&[V]; N], offsets: [&[V]; N]) {
        self.run.strips[Operator::Dynamics as usize].add_products(
            out,
            own,
            #[inline(always)]
            |n, c, _| offsets[n][c],
        );
    }

    /// `out = Gv`
    #[inline(always)]
    pub fn find_rows(&self, stage: usize, out: &mut [V], own: &[V]) {
        if out.is_empty() {
        } else if self.shape.is_sparse {
            self.run.strips[Operator::Rows as usize].add_product(out, own, nothing);
        } else {
            add_product(out, self.rows.at(stage), &V::entries(own)[..self.shape.variables], nothing);
        }
    }

    /// `out = start + G'·row_forces + F'·next`
    #[inline(always)]
    pub fn pull(
        &self,
        stage: usize,
        out: &mut [V],
        [row_forces, next]: [&[V]; 2],
        start: impl Fn(usize, V) -> V + Copy,
    ) {
        let Shape { states, chunks, state_chunks, .. } = self.shape;
        let out = &mut out[..chunks];
        if !self.shape.is_sparse {
            let of_rows = self.transposed_rows.times_unless_zero(stage, row_forces, self.row_count);
            return add_products(
                out,
                of_rows,
                (self.transposed_dynamics.at(stage), &V::entries(next)[..states]),
                start,
            );
        }
        self.run.strips[Operator::TransposedDynamics as usize].add_product(out, &next[..state_chunks], start);
        for (c, forces) in row_forces.iter().enumerate() {
            for lane in Bits(V::zero().less_bits(forces.abs())) {
                self.add_row(stage, out, c * V::W + lane, forces.lanes()[lane]);
            }
        }
    }

    /// Adds a multiple of a row of `G`.
    #[inline(always)]
    pub fn add_row(&self, stage: usize, out: &mut [V], row: usize, multiple: R) {
        add_multiple(&mut out[..self.shape.chunks], self.transposed_rows.at(stage).skip_columns(row).chunks, multiple);
    }

    #[inline(always)]
    pub(super) fn reads_gains_by_input(&self) -> bool {
        self.shape.is_sparse && self.run.has_few_free
    }

    /// `out = [h_x + K'h_u; L⁻¹h_u]`. Of `h`, only the chunks that hold an input are read; `of_states` gives the others.
    #[inline(always)]
    pub fn feed_back(&self, stage: usize, out: &mut [V], h: &[V], of_states: impl Fn(usize) -> V + Copy) {
        let Shape { states, variables, chunks, first_input_chunk, .. } = self.shape;
        let (out, h) = (&mut out[..chunks], &h[..chunks]);
        let of_inputs = &V::entries(h)[states..variables];
        if !self.reads_gains_by_input() {
            return add_product(
                out,
                self.gains.backward(stage),
                of_inputs,
                #[inline(always)]
                |c, _| if c < first_input_chunk { of_states(c) } else { self.states_of(c, h[c]) },
            );
        }
        for (c, own) in out[..first_input_chunk].iter_mut().enumerate() {
            stay_rolled();
            *own = of_states(c);
        }
        for c in self.shape.first_input_chunk..chunks {
            stay_rolled();
            out[c] = self.states_of(c, h[c]);
        }
        for (input, (&hold, &slope)) in self.run.holds.iter().zip(of_inputs).enumerate() {
            match Hold(hold) {
                Hold::FREE => add_multiple(out, self.gains.backward(stage).skip_columns(input).chunks, slope),
                Hold::TIED => V::flat(out)[previous(self.shape, input)] += slope,
                _ => {}
            }
        }
    }

    /// `own = [x; Kx − L⁻ᵀw]`. `feedforward` has `w` in its place among the chunks that hold an input.
    #[inline(always)]
    pub fn add_inputs(&self, stage: usize, own: &mut [V], state: &[V], feedforward: &[V]) {
        let Shape { states, inputs, chunks, state_chunks, first_input_chunk, .. } = self.shape;
        let (of_states, of_inputs) = own[..chunks].split_at_mut(first_input_chunk);
        let state = &state[..state_chunks];
        for (value, &chunk) in of_states.iter_mut().zip(state) {
            self.stay_rolled();
            *value = chunk;
        }
        let skipped = states - first_input_chunk * V::W;
        let w = &V::entries(feedforward)[skipped..][..inputs];
        let last_states = &state[first_input_chunk..];
        let gains = self.gains.forward(stage);
        add_products(
            of_inputs,
            (gains.skip_columns(states), w),
            (gains, &V::entries(state)[..states]),
            #[inline(always)]
            |c, _| chunk_or_zero(last_states, c),
        );
    }

    /// The same where the gains are read by input, and `own` has the states already.
    #[inline(always)]
    pub(super) fn add_few_inputs(&self, stage: usize, own: &mut [V], feedforward: &[V], scratch: &mut [V]) {
        let Shape { states, inputs, chunks, state_chunks, first_input_chunk, .. } = self.shape;
        let own = &mut own[..chunks];
        for ((c, chunk), &w) in (first_input_chunk..).zip(&mut own[first_input_chunk..]).zip(feedforward) {
            stay_rolled();
            *chunk = if c < state_chunks { *chunk - (w - w * self.mask[c]) } else { -w };
        }
        if self.run.holds.is_empty() {
            return;
        }
        self.prefetch_gains(stage + GAINS_AHEAD);
        let found = &mut V::flat(scratch)[..inputs];
        for (input, (found, &hold)) in found.iter_mut().zip(self.run.holds).enumerate() {
            *found = match Hold(hold) {
                Hold::FREE => dot(self.gains.backward(stage).skip_columns(input).chunks, own),
                Hold::TIED => V::entries(own)[states + input] + V::entries(own)[previous(self.shape, input)],
                _ => V::entries(own)[states + input],
            };
        }
        for (own, &found) in V::flat(own)[states..].iter_mut().zip(&*found) {
            stay_rolled();
            *own = found;
        }
    }
}

#[inline(never)]
fn count(holds: &[u32], kind: Hold) -> usize {
    holds.iter().filter(|&&hold| Hold(hold) == kind).count()
}

#[inline(always)]
pub fn nothing<V: Lanes>(_: usize, _: V) -> V {
    V::of(-0.0)
}

#[inline(always)]
fn chunk_or_zero<V: Lanes>(chunks: &[V], c: usize) -> V {
    if c < chunks.len() { chunks[c] } else { V::of(-0.0) }
}

#[inline(always)]
pub fn add_multiple<V: Lanes>(out: &mut [V], column: &[V], multiple: V::Real) {
    for (out, &entries) in out.iter_mut().zip(column) {
        stay_rolled();
        *out = entries.mul_add(V::splat(multiple), *out);
    }
}

/// As far as `b` reaches.
#[inline(always)]
pub fn dot<V: Lanes>(a: &[V], b: &[V]) -> V::Real {
    let mut sums = [V::zero(); 2];
    for (&a, &b) in a.iter().zip(b) {
        stay_rolled();
        sums = [sums[1], a.mul_add(b, sums[0])];
    }
    (sums[0] + sums[1]).sum()
}
