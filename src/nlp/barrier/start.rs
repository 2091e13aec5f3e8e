//! The barrier method's first point: its scaling, its distance from the bounds, and its multipliers.

use super::newton::zero_if_fixed;
use super::parameter::Parameter;
use super::rows::Widening;
use super::variables::Reset;
use super::{Barrier, Flow, linearisation};
use crate::kernels::vector::{self, elementwise};
use crate::kernels::{Processor, Vector};
use crate::nlp::program::Program;
use crate::nlp::progress::Progress;
use crate::nlp::system::{Product, System};
use crate::nlp::workspace::size_cost;
use crate::solve::Iterate;
use stageqp_core::kernels::Scalar;

/// A start lies this share of a bound's size inside it, and has this barrier parameter in the scaled problem.
const COLD_PUSH: f64 = 0.05;
const COLD_MU: f64 = 0.1;
const WARM_PUSH: f64 = 1e-5;
const WARM_MU: f64 = 1e-5;
/// Scaling brings the first gradient of the objective, and of each row, down to this, by at most the second factor.
const LARGEST_GRADIENT: f64 = 100.0;
const LEAST_SCALE: f64 = 1e-12;
/// A cost whose slope and curvature are under the first number is scaled up to it, by at most one over the second.
const SMALL_COST: f64 = 1e-2;
const LEAST_COST_UNIT: f64 = 1e-30;
/// Least-squares multipliers past this size say that the point is far from any solution, and are dropped.
const LARGEST_FIRST_MULTIPLIER: f64 = 1e3;
/// The inequalities' limits are widened by this share of `eps_abs`.
const LEEWAY: f64 = 0.1;

/// The scale of a function whose steepest slope is `plain`, and `in_units` where each variable is in its unit.
#[inline(always)]
fn scale<V: Vector>(plain: V, in_units: V) -> V {
    let one = V::splat(1.0);
    (plain.max(one).min(V::splat(LARGEST_GRADIENT)) / in_units).max(V::splat(LEAST_SCALE)).min(one)
}

elementwise!(scale_rows(out, plain, in_units;) = scale(plain, in_units));

/// See `Device::run_trace`.
pub fn rehearse(on: &Processor) {
    scale_rows(on, &mut [], &[], &[]);
}

impl Barrier<'_> {
    pub(super) fn start(
        &mut self,
        program: &mut Program,
        point: &mut Iterate,
        is_warm: bool,
        progress: &mut Progress,
    ) -> Flow {
        let (push, settings) = (if is_warm { WARM_PUSH } else { COLD_PUSH }, progress.monitor.settings);
        self.newton.start();
        self.variables.clear();
        [&mut *self.multipliers, self.now.residuals, self.trial.residuals]
            .into_iter()
            .for_each(|vector| self.on.fill(vector, 0.0));
        self.newton.system.start_at(program, point.x, is_warm);
        let System { order, units, .. } = &*self.newton.system;
        self.variables.extend(order.variables.len());
        let mut unused = program.functions.unused_variables().peekable();
        for (j, x) in point.x.iter_mut().enumerate() {
            let (lower, upper) = (program.variables.lower[j], program.variables.upper[j]);
            // The barrier alone would move a variable that no term uses.
            let bounds = if unused.next_if_eq(&j).is_some() { [x.clamp(lower, upper); 2] } else { [lower, upper] };
            let k = order.variables.position[j] as usize;
            *x = self.variables.set(k, *x, bounds, units[k], push, point.z_box[j]);
        }
        drop(unused);
        self.variables.upload(0);
        self.on.upload(point.x);
        self.on.scatter(&order.rows.position, point.multipliers, self.multipliers);
        program.values(&self.newton.system.team, point.x, self.now.values)?;
        self.drop_stray_multipliers(program);
        self.differentiate(program, point, 1.0)?;
        self.choose_scales(program, progress);
        progress.history.relaxation = settings.relaxation.filter(|_| self.may_relax).unwrap_or(0.0);
        let widening =
            Widening { of_equalities: progress.history.relaxation, of_inequalities: LEEWAY * settings.eps_abs };
        let order = &self.newton.system.order;
        self.rows.start(
            self.variables,
            (program, order),
            [&mut self.now.values.all, &mut point.multipliers],
            push,
            widening,
        );
        self.now.complete(order, self.variables, self.rows, &self.variables.at.value);

        let cost_unit = self.cost_unit;
        self.parameter = Parameter::new(cost_unit * if is_warm { WARM_MU } else { COLD_MU }, cost_unit * COLD_MU);
        if is_warm {
            self.variables.reset_multipliers(Reset::AddCentral { mu: self.parameter.mu });
        } else {
            // Only a soft row's violation is given one: the `l1` that it has where the limit holds.
            self.variables.reset_multipliers(Reset::AtLeast(cost_unit));
            self.estimate_multipliers(program, point, progress)?;
        }
        self.search.start(self.now.violation);
        Ok(())
    }

    /// Without them the first Hessian would lack the constraints' curvature, which may be all that there is.
    fn estimate_multipliers(&mut self, program: &mut Program, point: &mut Iterate, progress: &mut Progress) -> Flow {
        if point.multipliers.is_empty() {
            return Ok(());
        }
        let (at, goal) = (linearisation!(self, program, &self.now.residuals), self.goal());
        self.newton.linearise(at, self.multipliers, goal, true);
        let is_found = self.newton.least_squares_multipliers(at, progress)
            && vector::weighted_norm::<true>(self.on, &self.newton.system.step.rows, &self.rows.scales).0
                <= LARGEST_FIRST_MULTIPLIER * self.cost_unit;
        self.newton.start();
        if is_found {
            self.on.copy(self.multipliers, &self.newton.system.step.rows);
            self.drop_stray_multipliers(program);
            self.differentiate(program, point, 1.0)?;
        }
        Ok(())
    }

    /// Ipopt's gradient-based scaling, but the variables' units make no gradient steeper than it was, and a small cost
    /// is scaled up.
    fn choose_scales(&mut self, program: &Program, progress: &mut Progress) {
        let System { units, products, cost_gradient, scratch: [plain, in_units], .. } = &mut self.newton.system;
        self.on.fill(&mut plain.variables, 1.0);
        products.largest_terms(&program.functions, Product::Jacobian, &plain.variables, &mut plain.rows);
        products.largest_terms(&program.functions, Product::Jacobian, units, &mut in_units.rows);
        scale_rows(self.on, &mut self.rows.scales, &plain.rows, &in_units.rows);
        // The slacks' units are set on the host.
        self.on.download(&mut self.rows.scales);
        products.cost_gradient(&program.functions, cost_gradient);
        products.is_flat = false;
        zero_if_fixed(self.on, cost_gradient, &self.variables.units);
        let steepest = vector::weighted_norm::<false>(self.on, cost_gradient, &self.variables.units).0;
        self.cost_unit = 1.0 / scale(Scalar(vector::norm(self.on, cost_gradient).0), Scalar(steepest)).0;
        let size = size_cost(self.newton.system, &program.functions, &mut progress.history);
        if size > 0.0 {
            self.cost_unit *= (size / SMALL_COST).clamp(LEAST_COST_UNIT, 1.0);
        }
    }
}
