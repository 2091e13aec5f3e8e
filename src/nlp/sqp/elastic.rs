//! Elastic steps, which restore feasibility when the subproblem has no solution or its step is rejected.

use super::linearised::transposed_product;
use super::tuning::*;
use super::{Flow, Sqp};
use crate::nlp::program::{Iterate, Program};
use crate::nlp::progress::Progress;
use crate::qp::Status;

impl Sqp {
    /// The largest slope of the violation's length that the bounds let a step follow. It updates `steepest`.
    pub(super) fn slope_of_violation(&mut self, program: &Program, point: &Iterate) -> f64 {
        let (rows, violations) = (&program.rows, &mut self.corrected_rows);
        for (i, violation) in violations.iter_mut().enumerate() {
            *violation = if rows.is_soft(i) { 0.0 } else { rows.violation(i, self.values.all[i]) };
        }
        let open_slope = |(j, &x): (usize, &f64)| {
            let slope = transposed_product(self.stepper.linear(), violations, j);
            let blocked = if slope > 0.0 { x <= program.variables.lower[j] } else { x >= program.variables.upper[j] };
            if blocked { 0.0 } else { slope.abs() }
        };
        let length = violations.iter().map(|violation| violation * violation).sum::<f64>().sqrt();
        let slope = point.x.iter().enumerate().map(open_slope).fold(0.0, f64::max) / length;
        self.steepest = self.steepest.max(slope);
        slope
    }

    /// A step on the objective plus a weight times half the squared violation. The weight rises until such steps
    /// lower the violation; if none does, the problem is locally infeasible.
    pub(super) fn elastic_step(
        &mut self,
        program: &mut Program,
        point: &Iterate,
        progress: &mut Progress,
    ) -> Flow<Option<f64>> {
        let squares = |program: &Program, rows: &[f64]| {
            program.violations(rows).map(|violation| 0.5 * violation * violation).sum::<f64>()
        };
        let (weight, before) = (self.elastic, squares(program, &self.values.all));
        // The subproblem's gap cannot be measured more finely than the weighted violation is rounded.
        let tolerance = &mut self.stepper.qp.settings_mut().eps_abs;
        *tolerance = tolerance.max(MERIT_ROUNDING * weight * before);
        if !self.find_step(program, point, Some(weight), progress)? {
            return Ok(None);
        }
        let slope = self.slope(program);
        let gain = before - squares(program, &self.stepper.rows);
        let has_fallen = before < (1.0 - NO_GAIN) * self.least_squares;
        (self.least_squares, self.idle_steps) =
            if has_fallen { (before, 0) } else { (self.least_squares, self.idle_steps + 1) };
        // Where the Jacobian vanishes, its linear model keeps promising a gain that no step delivers.
        let is_flat = self.slope_of_violation(program, point) <= FLAT * self.steepest && self.idle_steps >= IDLE_STEPS;
        if gain < GOOD_GAIN * before || is_flat {
            let gradient = self.stepper.linear().c.iter().fold(1.0f64, |most, c| most.max(c.abs()));
            let most = OVERWHELMING * gradient
                / program.violations(&self.values.all).fold(0.0f64, |most, v| most.max(v.abs()));
            if weight >= NEAR_MOST_ELASTIC * most
                && (is_flat || gain.abs() <= NO_GAIN * before && self.damping <= MOST_DAMPING_AT_VERDICT)
            {
                let found =
                    self.linearised.optimality(program, self.stepper.linear(), point, &self.values, progress.settings);
                progress.keep(point, &found, f64::INFINITY);
                return Err(Status::LocallyInfeasible.into());
            }
            self.elastic = (ELASTIC_GROWTH * weight).min(most).max(weight);
        }
        let (now, promised) = (program.objective(&self.values) + weight * before, (slope - weight * gain).min(0.0));
        let enough = |length: f64| now + ELASTIC_ARMIJO * length * promised + MERIT_ROUNDING * now.abs();
        let accepts = |&length: &f64| {
            self.try_step(program, &point.x, length)
                && program.objective(&self.trial_values) + weight * squares(program, &self.trial_values.all)
                    <= enough(length)
        };
        Ok((0..ELASTIC_TRIALS).map(|trial| BACKTRACKING.powi(trial)).find(accepts))
    }
}
