//! How far the barrier method's point is from a solution: by norms, and near the end row by row.

use super::parameter::Errors;
use super::rows::Scaled;
use super::{Barrier, Flow, LEAST_MU_SHARE, linearisation};
use crate::kernels::vector;
use crate::nlp::program::Program;
use crate::nlp::progress::Progress;
use crate::nlp::system::System;
use crate::nlp::workspace::{Point, judge, judge_on_host, size_cost};
use crate::solve::Iterate;
use crate::solve::Optimality;

/// The check row by row costs a tenth of an iteration, so it waits until the scaled error is under this many
/// tolerances, or under the second number.
const CHECK_WITHIN_TOLERANCES: f64 = 1e3;
const CHECK_WITHIN: f64 = 1e-5;

impl Barrier<'_> {
    /// Takes over the derivatives, gives the point its bounds' multipliers, and sets `last` and the floors.
    pub(super) fn measure(
        &mut self,
        program: &mut Program,
        point: &mut Iterate,
        progress: &mut Progress,
    ) -> Flow<Errors> {
        let (at, goal) = (linearisation!(self, program, &self.now.residuals), self.goal());
        progress.timed(|| self.newton.linearise(at, self.multipliers, goal, false));
        let System { order, scratch: [pressures, _], .. } = &mut self.newton.system;
        self.variables.signed_multipliers(self.newton.gradient, &mut pressures.variables);
        self.on.gather(&order.variables.position, &pressures.variables, point.z_box);
        let errors = Errors {
            primal: vector::weighted_norm::<false>(self.on, self.now.residuals, &self.rows.scales).0,
            conditions: self.variables.conditions(self.newton.gradient),
            mean_row_multiplier: self.rows.sum(self.multipliers, Scaled::Multiplier)
                / point.multipliers.len().max(1) as f64,
            cost_unit: self.cost_unit,
        };
        let settings = progress.monitor.settings;
        let is_near = errors.of_barrier_problem(0.0)
            <= CHECK_WITHIN.max(CHECK_WITHIN_TOLERANCES * (settings.eps_abs + settings.eps_rel));
        let history = &mut progress.history;
        self.last = if is_near || self.parameter.mu <= self.least_mu() {
            let vectors = [&*self.variables.at.value, self.multipliers, self.newton.gradient];
            judge(self.newton.system, program, Point::new(point, self.now.values), vectors, settings, history)
        } else {
            size_cost(self.newton.system, &program.functions, history);
            self.unchecked(program, [errors.conditions.dual, errors.conditions.largest_product], progress)
        };
        if self.last.is_solved() && self.on.device().is_some() {
            self.last = self.confirm(program, point, progress)?;
        }
        self.set_floors(errors.conditions.largest_product);
        Ok(errors)
    }

    /// A device only says when a point is worth a verdict, which the host gives. All its copies are free for that.
    fn confirm(&mut self, program: &mut Program, point: &mut Iterate, progress: &mut Progress) -> Flow<Optimality> {
        point.each_mut().into_iter().for_each(|vector| self.on.download(vector));
        let scratch = (&mut *self.trial.values, [&mut *self.trial_w, self.trial.residuals, self.newton.gradient]);
        let (point, settings) = ([&point.x[..], point.multipliers, point.z_box], progress.monitor.settings);
        Ok(judge_on_host(self.newton.system, program, point, scratch, settings, &mut progress.history)?)
    }

    /// The present point by its norms, of which those of the gradient and the products are given.
    pub(super) fn unchecked(&self, program: &Program, [dual, product]: [f64; 2], progress: &Progress) -> Optimality {
        let (norms, history) = ([program.largest_violation(self.now.values), dual, product], &progress.history);
        let (objective, cost_size) = (program.objective(self.now.values), history.cost_size.unwrap_or(1.0));
        Optimality::unchecked(objective, norms, progress.monitor.settings, history.relaxation, cost_size)
    }

    /// Where a row fails, its norm has to fall by as much as that row has to.
    fn set_floors(&mut self, largest_product: f64) {
        let Optimality { primal, dual, errors, least_primal, least_dual, is_checked, .. } = self.last;
        let of_dual = if errors.dual.0 > 1.0 { least_dual.min(dual / errors.dual.0) } else { least_dual };
        self.floors = [of_dual, least_primal.max(primal / errors.primal.0)];
        // A soft row's multiplier, or a narrow box, may fail by a multiple of `μ` even at the usual least `μ`.
        if is_checked && errors.complementarity.0 > 1.0 && LEAST_MU_SHARE * largest_product <= self.least_mu() {
            self.least_product = self.least_product.min(largest_product / errors.complementarity.0);
        }
    }

    pub(super) fn least_mu(&self) -> f64 {
        LEAST_MU_SHARE * self.last.least_dual.min(self.least_product).max(f64::MIN_POSITIVE.sqrt())
    }
}
