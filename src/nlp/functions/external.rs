//! Calls a user's function stage by stage, fills in its missing derivatives, and checks the ones it has.

use super::Pattern;
use crate::expr::Inputs;
use crate::nlp::{Callback, Evaluation, Signature};
use std::sync::Arc;

/// Steps of central differences, relative to the variable: of exact values, and of values that are differences.
const STEP: f64 = 6e-6;
const NESTED_STEP: f64 = 3e-4;

/// Differentiates `function`, which writes `out.len()` values, along variable `j`. It takes a one-sided difference
/// where the function fails on one side. `scratch` is three times as long as `out`.
fn difference(
    variables: &mut [f64],
    j: usize,
    step: f64,
    scratch: &mut [f64],
    out: &mut [f64],
    mut function: impl FnMut(&mut [f64], &mut [f64]) -> bool,
) -> bool {
    let (centre, len) = (variables[j], out.len());
    let step = step * centre.abs().max(1.0);
    let mut at = |offset: f64, values: &mut [f64]| {
        variables[j] = centre + offset;
        let fine = function(variables, values) && values.iter().all(|value| value.is_finite());
        variables[j] = centre;
        fine
    };
    let (ahead, rest) = scratch.split_at_mut(len);
    let (behind, here) = rest.split_at_mut(len);
    let (near, side) = match (at(step, ahead), at(-step, behind)) {
        (true, true) => {
            (0..len).for_each(|k| out[k] = (ahead[k] - behind[k]) / (2.0 * step));
            return true;
        }
        (true, false) => (ahead, step),
        (false, true) => (behind, -step),
        (false, false) => return false,
    };
    let fine = at(0.0, &mut here[..len]) && at(2.0 * side, out);
    (0..len).for_each(|k| out[k] = (4.0 * near[k] - 3.0 * here[k] - out[k]) / (2.0 * side));
    fine
}

/// First derivatives, and their scratch.
struct Slopes {
    callback: Arc<dyn Callback>,
    given: bool,
    pattern: Pattern,
    /// The entries of each column.
    columns: Vec<Vec<usize>>,
    column: Vec<f64>,
    scratch: Vec<f64>,
}

#[derive(Clone, Copy)]
struct Site<'a> {
    stage: usize,
    parameters: &'a [f64],
}

impl<'a> Site<'a> {
    fn with(self, variables: &'a [f64]) -> Evaluation<'a> {
        Evaluation { stage: self.stage, variables, parameters: self.parameters }
    }
}

impl Slopes {
    fn estimate_column(&mut self, site: Site, variables: &mut [f64], j: usize) -> bool {
        difference(variables, j, STEP, &mut self.scratch, &mut self.column, |variables, out| {
            self.callback.value(site.with(variables), out)
        })
    }

    fn jacobian(&mut self, site: Site, variables: &mut [f64], out: &mut [f64]) -> bool {
        if self.given {
            return self.callback.jacobian(site.with(variables), out);
        }
        (0..variables.len()).all(|j| {
            let fine = self.columns[j].is_empty() || self.estimate_column(site, variables, j);
            self.columns[j].iter().for_each(|&k| out[k] = self.column[self.pattern[k].0 as usize]);
            fine
        })
    }
}

pub struct External {
    slopes: Slopes,
    has_hessian: bool,
    /// The Hessian's entries as the callback writes them.
    written_pattern: Pattern,
    written: Vec<f64>,
    stage_inputs: usize,
    variables: Vec<f64>,
    jacobian: Vec<f64>,
    column: Vec<f64>,
    scratch: Vec<f64>,
}

/// A derivative that differs from its finite difference.
pub struct Mismatch {
    pub of: &'static str,
    pub entry: (usize, usize),
    pub given: f64,
    pub estimated: f64,
}

impl External {
    pub fn new(callback: Arc<dyn Callback>, signature: &Signature, stage_inputs: usize, globals: usize) -> Self {
        let (inputs, outputs) = (stage_inputs + globals, signature.outputs);
        let listed = |pattern: &Option<Vec<(usize, usize)>>, rows: usize| -> Pattern {
            let all = || (0..inputs).flat_map(|col| (0..rows).map(move |row| (row, col))).collect();
            pattern.clone().unwrap_or_else(all).into_iter().map(|(row, col)| (row as u32, col as u32)).collect()
        };
        let (pattern, written_pattern) =
            (listed(&signature.jacobian_pattern, outputs), listed(&signature.hessian_pattern, inputs));
        let mut columns = vec![Vec::new(); inputs];
        pattern.iter().enumerate().for_each(|(k, entry)| columns[entry.1 as usize].push(k));
        let zeros = |len| vec![0.0; len];
        Self {
            has_hessian: signature.has_hessian,
            written: zeros(written_pattern.len()),
            written_pattern,
            stage_inputs,
            variables: zeros(inputs),
            jacobian: zeros(pattern.len()),
            column: zeros(inputs),
            scratch: zeros(3 * inputs),
            slopes: Slopes {
                callback,
                given: signature.has_jacobian,
                pattern,
                columns,
                column: zeros(outputs),
                scratch: zeros(3 * outputs),
            },
        }
    }

    pub fn jacobian_pattern(&self) -> Pattern {
        self.slopes.pattern.clone()
    }

    pub fn hessian_pattern(&self) -> Pattern {
        self.written_pattern.iter().copied().filter(|(i, j)| i <= j).collect()
    }

    /// Gathers the variables of one row of the inputs.
    fn visit<'a>(&mut self, inputs: Inputs<'a>, row: usize, stage: usize) -> Site<'a> {
        let (own, globals) = self.variables.split_at_mut(self.stage_inputs);
        own.copy_from_slice(&inputs.variables[inputs.starts[row] as usize..][..self.stage_inputs]);
        globals.copy_from_slice(inputs.globals);
        Site { stage, parameters: &inputs.parameters.0[row * inputs.parameters.1..][..inputs.parameters.1] }
    }

    pub fn value(&mut self, inputs: Inputs, row: usize, stage: usize, out: &mut [f64]) -> bool {
        let site = self.visit(inputs, row, stage);
        self.slopes.callback.value(site.with(&self.variables), out)
    }

    /// Writes the Jacobian and then, if `out` has room for it, the Hessian's upper triangle.
    pub fn derivatives(&mut self, inputs: Inputs, row: usize, stage: usize, out: &mut [f64]) -> bool {
        let site = self.visit(inputs, row, stage);
        let (jacobian, hessian) = out.split_at_mut(self.jacobian.len());
        if !self.slopes.jacobian(site, &mut self.variables, jacobian) {
            return false;
        }
        if hessian.is_empty() {
            return true;
        }
        let weights = &inputs.weights.0[row * inputs.weights.1..][..inputs.weights.1];
        let (mut fine, mut estimated) = (
            !self.has_hessian || self.slopes.callback.hessian(site.with(&self.variables), weights, &mut self.written),
            None,
        );
        let mut upper = hessian.iter_mut();
        for k in 0..self.written.len() {
            let (i, j) = self.written_pattern[k];
            let Some(out) = (i <= j).then(|| upper.next()).flatten() else { continue };
            if !self.has_hessian && estimated.replace(j) != Some(j) {
                fine = fine && self.estimate_curvature(site, weights, j as usize);
            }
            *out = if self.has_hessian { self.written[k] } else { self.column[i as usize] };
        }
        fine
    }

    /// Puts column `j` of the weighted Hessian into `column`.
    fn estimate_curvature(&mut self, site: Site, weights: &[f64], j: usize) -> bool {
        let Self { slopes, variables, jacobian, column, scratch, .. } = self;
        difference(
            variables,
            j,
            if slopes.given { STEP } else { NESTED_STEP },
            scratch,
            column,
            |variables, gradient| {
                let fine = slopes.jacobian(site, variables, jacobian);
                gradient.fill(0.0);
                slopes
                    .pattern
                    .iter()
                    .zip(&*jacobian)
                    .for_each(|(&(row, col), value)| gradient[col as usize] += weights[row as usize] * value);
                fine
            },
        )
    }

    /// Compares what the callback claims, the zeros of its patterns included, with finite differences. The outer
    /// `None` means that it could not be evaluated.
    pub fn check(&mut self, inputs: Inputs, row: usize, stage: usize, tolerance: f64) -> Option<Option<Mismatch>> {
        let site = self.visit(inputs, row, stage);
        let compare = |of, j: usize, pattern: &Pattern, values: &[f64], estimates: &[f64]| {
            let mut given = vec![0.0; estimates.len()];
            pattern.iter().zip(values).filter(|(entry, _)| entry.1 as usize == j).for_each(|(entry, &value)| {
                given.get_mut(entry.0 as usize).into_iter().for_each(|given| *given = value)
            });
            let agrees = |i: usize| (given[i] - estimates[i]).abs() <= tolerance * (1.0 + estimates[i].abs());
            (0..given.len()).find(|&i| !agrees(i)).map(|i| Mismatch {
                of,
                entry: (i, j),
                given: given[i],
                estimated: estimates[i],
            })
        };
        let mut jacobian = self.jacobian.clone();
        self.slopes.jacobian(site, &mut self.variables, &mut jacobian).then_some(())?;
        for j in 0..self.variables.len() {
            self.slopes.estimate_column(site, &mut self.variables, j).then_some(())?;
            if let found @ Some(_) = compare("Jacobian", j, &self.slopes.pattern, &jacobian, &self.slopes.column) {
                return Some(found);
            }
        }
        // Unequal weights keep the errors of two outputs from cancelling.
        let weights: Vec<f64> = (0..self.slopes.column.len()).map(|k| 1.0 + 0.5 * (k as f64).sin()).collect();
        if self.has_hessian {
            self.slopes.callback.hessian(site.with(&self.variables), &weights, &mut self.written).then_some(())?;
        }
        for j in 0..self.variables.len() {
            self.estimate_curvature(site, &weights, j).then_some(())?;
            let estimated: Vec<f64> = self.written_pattern.iter().map(|entry| self.column[entry.0 as usize]).collect();
            let claimed = if self.has_hessian { &self.written } else { &estimated };
            if let found @ Some(_) = compare("Hessian", j, &self.written_pattern, claimed, &self.column[..=j]) {
                return Some(found);
            }
        }
        Some(None)
    }
}
