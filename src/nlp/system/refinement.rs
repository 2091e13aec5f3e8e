//! Removes from a step the error of the capped weights, and of rounding.

use super::series::{Matrix, Product};
use super::vectors::Sides;
use super::{System, matrix};
use crate::kernels::Processor;
use crate::kernels::vector::{self, elementwise};
use crate::nlp::functions::Functions;
use crate::solve::DerivativeError;

const MOST_REFINEMENTS: usize = 10;
const MOST_CONJUGATE_STEPS: usize = 30;
/// For a sensitivity: the rounds, and the share of the rows' residual that each one's conjugate gradients leave.
const MOST_ROUNDS_BY_ROWS: usize = 30;
const CONJUGATE_SHARE: f64 = 1e-8;
/// A step that leaves more than this share of the right-hand side is useless.
const USELESS: f64 = 1e-1;
/// A step may always leave this share of a residual that is too small to matter.
const FLOOR_SHARE: f64 = 0.01;
/// In judging that it is useless, the right-hand side counts as at least this share of the multipliers' step, whose
/// rounding it holds, and as this many such residuals.
const MULTIPLIER_STEP_SHARE: f64 = 1e-6;
const HARMLESS_FLOORS: f64 = 1e3;
/// Refinement ends when the error keeps this share of itself in a round.
const STAGNATION: f64 = 0.7;
/// The rows are taken for dependent if a conjugate-gradient step is longer than the first, or if all of them leave more
/// than the second share of the mismatch.
const LONGEST_CONJUGATE_STEP: f64 = 1e8;
const LEAST_CONJUGATE_GAIN: f64 = 0.5;

/// How well a step has to solve the system.
#[derive(Clone, Copy)]
pub struct Accuracy {
    /// What it may leave of the right-hand side.
    pub share: f64,
    /// The dual and the primal residual that are too small to matter.
    pub floors: [f64; 2],
}

elementwise!(plus_product(out, a, b, c;) = b.mul_add(c, a));
elementwise!(less_product(out, a, b, c;) = b.neg_mul_add(c, a));

/// `total += factor·other`, over the first `variables` and all rows.
fn add_scaled(on: &Processor, variables: usize, total: &mut Sides, other: &Sides, factor: f64) {
    vector::add_scaled(on, &mut total.variables[..variables], &other.variables, factor);
    vector::add_scaled(on, &mut total.rows, &other.rows, factor);
}

/// See `Device::run_trace`.
pub fn rehearse(on: &Processor) {
    [plus_product, less_product].into_iter().for_each(|pass| pass(on, &mut [], &[], &[], &[]));
}

/// Which solution conjugate gradients improve: the step, or the correction of it in the second scratch.
#[derive(Clone, Copy, PartialEq)]
enum Solution {
    Step,
    Correction,
}

impl System {
    fn norms(&self, sides: &Sides) -> [f64; 2] {
        [&sides.variables[..self.order.variables.len()], &sides.rows].map(|side| vector::norm(&self.on, side).0)
    }

    /// Refines the step that a solve has just found. Returns false if it stays too inaccurate to use.
    pub fn refine(&mut self, functions: &Functions, Accuracy { share, floors }: Accuracy) -> bool {
        let (variables, sizes) = (self.order.variables.len(), self.norms(&self.rhs));
        let wanted: [f64; 2] = std::array::from_fn(|k| (share * sizes[k]).max(FLOOR_SHARE * floors[k]));
        let excess = |left: [f64; 2]| vector::max_or_nan(left[0] / wanted[0], left[1] / wanted[1]);
        if !self.enforce_equalities(functions, Solution::Step, wanted[1]) {
            self.solve(functions);
        }
        let (mut before, mut left) = (f64::INFINITY, self.measure(functions));
        for _ in 0..MOST_REFINEMENTS {
            if !(excess(left) > 1.0 && excess(left) < STAGNATION * before) {
                break;
            }
            self.correct(functions);
            if !self.enforce_equalities(functions, Solution::Correction, wanted[1]) {
                self.measure(functions);
                self.correct(functions);
            }
            add_scaled(&self.on, variables, &mut self.step, &self.scratch[1], 1.0);
            let now = self.measure(functions);
            let has_improved = excess(now) < excess(left);
            if !has_improved {
                add_scaled(&self.on, variables, &mut self.step, &self.scratch[1], -1.0);
                break;
            }
            (before, left) = (excess(left), now);
        }
        self.primal_error = left[1];
        // Dependent rows can leave a primal residual that no step removes; the line search deals with that.
        let [of_variables, of_multipliers] = self.norms(&self.step);
        let scale = sizes[0].max(MULTIPLIER_STEP_SHARE * of_multipliers).max(HARMLESS_FLOORS * floors[0]);
        (excess(left) + of_variables + of_multipliers).is_finite() && left[0] <= USELESS * scale
    }

    /// Solves, and refines the step until each row holds against its own terms, or no round gains any more.
    /// `curved_terms` is scratch over the variables.
    pub fn solve_row_by_row(&mut self, functions: &Functions, curved_terms: &mut [f64]) -> DerivativeError {
        self.solve(functions);
        let mut error = self.judge_step(functions, curved_terms);
        for _ in 0..MOST_ROUNDS_BY_ROWS {
            let wanted = CONJUGATE_SHARE * self.norms(&self.scratch[0])[1];
            self.correct(functions);
            if !self.enforce_equalities(functions, Solution::Correction, wanted) {
                self.measure(functions);
                self.correct(functions);
            }
            add_scaled(&self.on, self.order.variables.len(), &mut self.step, &self.scratch[1], 1.0);
            let correction = self.scaled_size(&self.scratch[1]);
            error = self.judge_step(functions, curved_terms);
            error.see_correction(correction, self.scaled_size(&self.step));
            if error.is_final() {
                break;
            }
        }
        error
    }

    /// The largest entry of a step in the scaled problem, times the root of a unit of cost.
    fn scaled_size(&self, step: &Sides) -> f64 {
        let of_variables = step.variables.iter().zip(&*self.unit_weights.variables).map(|(x, weight)| x * x * weight);
        let of_rows = step.rows.iter().zip(&*self.unit_weights.rows).map(|(y, weight)| y * y / weight);
        of_variables.chain(of_rows).fold(0.0, f64::max).sqrt()
    }

    fn judge_step(&mut self, functions: &Functions, curved_terms: &mut [f64]) -> DerivativeError {
        self.measure(functions);
        let Self { order, products, diagonal, unit_weights, rhs, step, natural_cost, scratch: [left, terms], .. } =
            self;
        products.largest_terms(functions, Product::Hessian, &step.variables, curved_terms);
        products.largest_terms(functions, Product::Transposed, &step.rows, &mut terms.variables);
        products.largest_terms(functions, Product::Jacobian, &step.variables, &mut terms.rows);
        let variables = order.variables.position.iter().map(|&place| place as usize).map(|k| {
            let largest =
                terms.variables[k].max(curved_terms[k]).max((diagonal.variables[k] * step.variables[k]).abs());
            [left.variables[k], largest, rhs.variables[k], (*natural_cost * unit_weights.variables[k]).sqrt()]
        });
        let rows = order
            .rows
            .position
            .iter()
            .map(|&place| place as usize)
            .map(|k| [left.rows[k], terms.rows[k], rhs.rows[k], (*natural_cost / unit_weights.rows[k]).sqrt()]);
        let all = variables.clone().chain(rows.clone());
        let mut error = DerivativeError::new(all.fold(0.0, |most, [_, _, given, unit]| (given / unit).abs().max(most)));
        let see = |error: &mut DerivativeError, [residual, largest, given, unit]: [f64; 4]| {
            error.see(residual, largest.max(given.abs()), unit)
        };
        variables.for_each(|row| see(&mut error, row));
        let squares = step.variables.iter().zip(&*unit_weights.variables).map(|(x, weight)| x * x * weight);
        error.allow_rounding_of((squares.fold(0.0, f64::max) / *natural_cost).sqrt());
        rows.for_each(|row| see(&mut error, row));
        error
    }

    /// Puts the residual of the step into the first scratch, and returns its norms.
    fn measure(&mut self, functions: &Functions) -> [f64; 2] {
        let Self { on, products, diagonal, rhs, step, scratch: [out, _], .. } = self;
        let on = &*on;
        plus_product(on, &mut out.variables, &rhs.variables, &diagonal.variables, &step.variables);
        less_product(on, &mut out.rows, &rhs.rows, &diagonal.rows, &step.rows);
        products.add(functions, Product::Hessian, &step.variables, &mut out.variables);
        products.add(functions, Product::Transposed, &step.rows, &mut out.variables);
        products.add(functions, Product::Jacobian, &step.variables, &mut out.rows);
        self.norms(&self.scratch[0])
    }

    /// Solves for that residual.
    fn correct(&mut self, functions: &Functions) {
        let [residual, correction] = &mut self.scratch;
        self.factor.solve(matrix!(self, functions), (Some(&residual.variables), &residual.rows), correction);
    }

    /// Conjugate gradients on `A·Ψ⁻¹·A'`, preconditioned by the weights. They remove what a solution leaves of the
    /// equalities, which is `dy/W`, and use the first scratch up. Returns false if they do not converge: the rows are
    /// then dependent, and the solution has to be found anew.
    fn enforce_equalities(&mut self, functions: &Functions, which: Solution, wanted: f64) -> bool {
        if !(self.is_conjugate && self.is_rigid) {
            return true;
        }
        let (matrix, [probe, correction]) = (matrix!(self, functions), &mut self.scratch);
        let (mismatch, direction, moved) = (&mut self.mismatch, &mut self.direction, &mut self.moved);
        let solution = if which == Solution::Step { &mut self.step } else { correction };
        let (on, weights, equalities) = (matrix.on, matrix.weights, mismatch.len());
        vector::quotient(on, mismatch, &solution.rows, weights);
        let start = vector::norm(on, mismatch).0;
        if start <= wanted || start.is_nan() {
            return true;
        }
        on.copy(direction, &solution.rows[..equalities]);
        let (mut size, mut left) = (vector::dot(on, mismatch, direction), start);
        for _ in 0..MOST_CONJUGATE_STEPS {
            // This right-hand side gives dx = −Ψ⁻¹·A'·direction and dy = direction + W·A·dx.
            vector::quotient(on, &mut moved[..equalities], direction, weights);
            self.factor.solve(matrix, (None, moved), probe);
            let moved = &mut moved[..equalities];
            vector::subtract_quotient(on, moved, &probe.rows, weights);
            let length = size / vector::dot(on, direction, moved);
            if !(length > 0.0 && length < LONGEST_CONJUGATE_STEP) {
                break;
            }
            add_scaled(on, probe.variables.len(), solution, probe, length);
            vector::add_scaled(on, mismatch, moved, -length);
            left = vector::norm(on, mismatch).0;
            if left <= wanted {
                break;
            }
            vector::product(on, moved, mismatch, weights);
            let before = std::mem::replace(&mut size, vector::dot(on, mismatch, moved));
            vector::scale_then_add(on, direction, moved, size / before);
        }
        left < LEAST_CONJUGATE_GAIN * start
    }
}
