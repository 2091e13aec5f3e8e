//! How far the barrier method's point is from a solution: by norms, and near the end row by row.

use super::parameter::Errors;
use super::{Barrier, LEAST_MU_SHARE, linearisation};
use crate::kernels::vector;
use crate::nlp::program::{Iterate, Optimality, Program};
use crate::nlp::progress::Progress;
use crate::nlp::system::System;
use crate::nlp::workspace::check_rows;

/// The check row by row costs a tenth of an iteration, so it waits until the scaled error is under this many
/// tolerances, or under the second number.
const CHECK_WITHIN_TOLERANCES: f64 = 1e3;
const CHECK_WITHIN: f64 = 1e-5;
/// The check's dual error is that of a soft row if it is this many times the barrier problem's.
const UNEXPLAINED_DUAL_ERROR: f64 = 10.0;

impl Barrier<'_> {
    /// Takes over the derivatives, gives the point its bounds' multipliers, and sets `last` and the floors.
    pub(super) fn measure(&mut self, program: &Program, point: &mut Iterate, progress: &mut Progress) -> Errors {
        let (at, goal) = (linearisation!(self, program, &self.now.residuals), self.goal());
        progress.timed(|| self.newton.linearise(at, self.multipliers, goal, false));
        let System { team, order, scratch: [pressures, _], .. } = &mut self.newton.system;
        self.variables.signed_multipliers(self.newton.gradient, &mut pressures.variables);
        order.variables.gather(&pressures.variables, &mut point.z_box);
        let errors = Errors {
            primal: vector::weighted_norm::<false>(team.isa, self.now.residuals, &self.rows.scales).0,
            conditions: self.variables.conditions(self.newton.gradient),
            mean_row_multiplier: self.rows.sum(self.multipliers, |y, scale| y / scale)
                / point.multipliers.len().max(1) as f64,
            cost_unit: self.cost_unit,
        };
        let settings = progress.settings;
        let is_near = errors.of_barrier_problem(0.0)
            <= CHECK_WITHIN.max(CHECK_WITHIN_TOLERANCES * (settings.eps_abs + settings.eps_rel));
        self.last = if is_near || self.parameter.mu <= LEAST_MU_SHARE * self.floors[0] {
            let vectors = [&*self.variables.at.value, self.multipliers, self.newton.gradient];
            check_rows(self.newton.system, (program, point, self.now.values), vectors, progress)
        } else {
            let norms =
                [program.largest_violation(self.now.values), errors.conditions.dual, errors.conditions.largest_product];
            Optimality::unchecked(program.objective(self.now.values), norms, settings, progress.relaxation)
        };
        let [primal, dual, product] = self.last.tolerances();
        self.floors = [dual.min(product), primal];
        if program.has_soft_rows {
            self.lower_mu_for_soft_rows(&errors, dual);
        }
        errors
    }

    /// A soft row's multiplier misses its penalty's slope by a multiple of `μ`, which may pass the tolerance at the least `μ`.
    fn lower_mu_for_soft_rows(&mut self, Errors { conditions, .. }: &Errors, tolerance: f64) {
        if conditions.largest_product * LEAST_MU_SHARE <= self.least_mu()
            && self.last.dual > tolerance.max(UNEXPLAINED_DUAL_ERROR * conditions.dual)
        {
            self.soft_product = self.soft_product.min(conditions.largest_product * tolerance / self.last.dual);
        }
    }

    pub(super) fn least_mu(&self) -> f64 {
        LEAST_MU_SHARE * self.floors[0].min(self.soft_product)
    }
}
