//! How the subproblem of a step is made solvable: which method runs, and with what shift of the Hessian.

use super::Sqp;
use super::tuning::*;
use crate::kernels::vector::{self, elementwise};
use crate::nlp::functions::Functions;
use crate::nlp::subproblem::{Attempt, Setback, Subproblem};
use crate::nlp::system::{Product, System};
use crate::solve::Iterate;

elementwise!(reciprocal_root(out, a;) = V::splat(1.0) / a.sqrt());
elementwise!(unscale_with_floor(out, size; floor) = (*out + floor / size) / size);

impl Sqp<'_> {
    fn set_shift(&mut self, functions: &Functions, guess: Option<&Iterate>, shift: f64) {
        if shift > 0.0 && !std::mem::replace(&mut self.has_metric, true) {
            self.measure_curvature(functions);
            guess.into_iter().for_each(|guess| self.stiffen_active_bounds(guess));
        }
        self.subproblem.set_shift(shift);
    }

    /// Sets the metric to the largest entry in each row of the scaled Hessian. The same shift for all variables would
    /// hold back those that are not curved, and take several times the steps.
    fn measure_curvature(&mut self, functions: &Functions) {
        let Subproblem { system, metric, .. } = &mut self.subproblem;
        let System { team, products, unit_weights, scratch: [own, _], .. } = system;
        let (isa, sizes) = (team.isa, &mut own.variables);
        reciprocal_root(isa, sizes, &unit_weights.variables);
        products.largest_terms(functions, Product::Hessian, sizes, metric);
        let mean = vector::dot(isa, metric, sizes) / functions.map.len() as f64;
        unscale_with_floor(isa, metric, sizes, if mean > 0.0 { METRIC_FLOOR * mean } else { 1.0 });
    }

    /// Curvature on a variable that stays at its bound does not change the step. Near a solution it is all that
    /// convexity needs, so the other variables then get next to none.
    fn stiffen_active_bounds(&mut self, guess: &Iterate) {
        let Subproblem { system, metric, .. } = &mut self.subproblem;
        for (multiplier, &place) in guess.z_box.iter().zip(&system.order.variables.position) {
            let unit = system.unit_weights.variables[place as usize] * system.natural_cost;
            if multiplier * multiplier > LEAST_ACTIVE_MULTIPLIER.powi(2) * unit {
                metric[place as usize] *= ACTIVE_BOUND_FACTOR;
            }
        }
    }

    /// Solves the subproblem, with a shift of at least the damping.
    ///
    /// Near the active set of `guess`, the Hessian has to be convex only on that set. At a solution it is, so the last
    /// steps are Newton's. The interior-point method needs it convex wherever the equalities hold.
    pub(super) fn solve_subproblem(&mut self, functions: &Functions, guess: Option<&Iterate>) -> Attempt {
        let is_final = |outcome: &Attempt| matches!(outcome, Ok(()) | Err(Setback::OutOfTime));
        let (near, mut extra) = (guess.filter(|_| self.may_follow_active_set), 0.0);
        if let Some(near) = near {
            let outcome = self.shift_until_convex(functions, guess, &mut extra, |own| own.solve_near(functions, near));
            if is_final(&outcome) {
                return outcome;
            }
        }
        let extra_near = extra;
        self.shift_until_convex(functions, guess, &mut extra, |own| {
            if functions.may_be_indefinite() { own.check_convexity(functions) } else { Ok(()) }
        })?;
        self.set_shift(functions, guess, self.course.damping + SHIFT_MARGIN * extra);
        let retry = near.filter(|_| extra > extra_near).map(|near| self.subproblem.solve_near(functions, near));
        if let Some(outcome) = retry.filter(is_final) {
            return outcome;
        }
        loop {
            let shift = self.subproblem.shift();
            match self.subproblem.solve_from_inside(functions, guess) {
                Err(Setback::Unbounded | Setback::NotConvex) if shift < MOST_SHIFT => {
                    self.set_shift(functions, guess, (UNBOUNDED_SHIFT_GROWTH * shift).max(1.0));
                }
                outcome => return outcome,
            }
        }
    }

    /// Repeats an attempt that meets negative curvature, with ever more `extra` shift on top of the damping.
    fn shift_until_convex(
        &mut self,
        functions: &Functions,
        guess: Option<&Iterate>,
        extra: &mut f64,
        attempt: impl Fn(&mut Subproblem) -> Attempt,
    ) -> Attempt {
        loop {
            self.set_shift(functions, guess, self.course.damping + *extra);
            let outcome = attempt(&mut self.subproblem);
            if outcome != Err(Setback::NotConvex) || !functions.may_be_indefinite() || *extra > MOST_SHIFT {
                if outcome.is_ok() && *extra > 0.0 {
                    self.own.last_needed_shift = *extra;
                }
                return outcome;
            }
            *extra = match (*extra, self.own.last_needed_shift) {
                (0.0, 0.0) => FIRST_SHIFT,
                (0.0, last) => last / SHIFT_GROWTH,
                (extra, 0.0) => SHIFT_GROWTH.powi(2) * extra,
                (extra, _) => SHIFT_GROWTH * extra,
            };
        }
    }
}
