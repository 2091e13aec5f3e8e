//! Elastic steps, which restore feasibility when the subproblem has no solution or its step is rejected.

use super::tuning::*;
use super::{Flow, Sqp};
use crate::kernels::vector;
use crate::nlp::program::Program;
use crate::nlp::progress::Progress;
use crate::nlp::system::{Product, System};
use crate::solve::Iterate;
use crate::solve::{Optimality, Status};

impl Sqp<'_> {
    /// The largest slope of the violation's length that the bounds let a step follow. It updates `steepest`.
    pub(super) fn slope_of_violation(&mut self, program: &Program, point: &Iterate) -> f64 {
        let System { team, order, products, scratch: [own, _], .. } = &mut *self.subproblem.system;
        own.each_mut().into_iter().for_each(|vector| vector.fill(0.0));
        for (i, &place) in order.rows.position.iter().enumerate().filter(|&(i, _)| program.is_hard(i)) {
            own.rows[place as usize] = program.rows.violation(i, self.values.all[i]);
        }
        products.add(&program.functions, Product::Transposed, &own.rows, &mut own.variables);
        let open_slope = |(j, &x): (usize, &f64)| {
            let slope = own.variables[order.variables.position[j] as usize];
            let blocked = if slope > 0.0 { x <= program.variables.lower[j] } else { x >= program.variables.upper[j] };
            if blocked { 0.0 } else { slope.abs() }
        };
        let length = vector::dot(team.isa, &own.rows, &own.rows).sqrt();
        let slope = point.x.iter().enumerate().map(open_slope).fold(0.0, f64::max) / length;
        self.course.steepest = self.course.steepest.max(slope);
        slope
    }

    /// The largest slope of the cost, or of a soft row's penalty.
    fn slope_of_objective(&self, program: &Program, point: &Iterate) -> f64 {
        let of_cost = vector::norm(self.team().isa, &self.subproblem.system.cost_gradient).0;
        let soft = point.multipliers.iter().enumerate().filter(|&(i, _)| !program.is_hard(i));
        soft.fold(of_cost, |most, (_, multiplier)| most.max(multiplier.abs()))
    }

    /// A step on the objective plus a weight times half the squared violation. The weight rises until such steps
    /// lower the violation; if none does, the problem is locally infeasible.
    pub(super) fn elastic_step(
        &mut self,
        program: &mut Program,
        point: &Iterate,
        found: &Optimality,
        progress: &mut Progress,
    ) -> Flow<Option<f64>> {
        let squares = |program: &Program, rows: &[f64]| {
            program.violations(rows).map(|violation| 0.5 * violation * violation).sum::<f64>()
        };
        let (weight, before) = (self.course.elastic, squares(program, &self.values.all));
        if !self.find_step(program, point, Some(weight), progress)? {
            return Ok(None);
        }
        let slope = self.slope(program);
        self.predict_rows(program);
        let gain = before - squares(program, &self.trial_values.all);
        let has_fallen = before < (1.0 - NO_GAIN) * self.course.least_squares;
        (self.course.least_squares, self.course.idle_steps) =
            if has_fallen { (before, 0) } else { (self.course.least_squares, self.course.idle_steps + 1) };
        // Where the Jacobian vanishes, its linear model keeps promising a gain that no step delivers.
        let is_flat = self.slope_of_violation(program, point) <= FLAT * self.course.steepest
            && self.course.idle_steps >= IDLE_STEPS;
        if gain < GOOD_GAIN * before || is_flat {
            let most = OVERWHELMING * self.slope_of_objective(program, point).max(1.0)
                / program.largest_violation(self.values);
            if weight >= NEAR_MOST_ELASTIC * most
                && (is_flat || gain.abs() <= NO_GAIN * before && self.course.damping <= MOST_DAMPING_AT_VERDICT)
            {
                progress.keep(point, found);
                return Err(Status::LocallyInfeasible.into());
            }
            self.course.elastic = (ELASTIC_GROWTH * weight).min(most).max(weight);
        }
        let (now, promised) = (program.objective(self.values) + weight * before, (slope - weight * gain).min(0.0));
        let enough = |length: f64| now + ELASTIC_ARMIJO * length * promised + MERIT_ROUNDING * now.abs();
        let accepts = |&length: &f64| {
            self.try_step(program, point.x, length)
                && program.objective(self.trial_values) + weight * squares(program, &self.trial_values.all)
                    <= enough(length)
        };
        Ok((0..ELASTIC_TRIALS).map(|trial| BACKTRACKING.powi(trial)).find(accepts))
    }
}
