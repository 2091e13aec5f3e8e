//! How the subproblem of a step is made solvable: which method runs, and with what shift of the Hessian.

use super::Sqp;
use super::tuning::*;
use crate::kernels::vector;
use crate::nlp::functions::Functions;
use crate::nlp::program::Iterate;
use crate::nlp::subproblem::tuning::{k, trace};
use crate::nlp::subproblem::{Attempt, Setback};
use crate::nlp::system::{Product, System};

impl Sqp<'_> {
    fn set_shift(&mut self, functions: &Functions, shift: f64) {
        if shift > 0.0 && !std::mem::replace(&mut self.has_metric, true) {
            self.measure_curvature(functions);
        }
        self.subproblem.set_shift(shift);
    }

    /// Sets the metric to the largest entries of the Hessian's rows. The same shift for all variables would hold back
    /// those that are not curved, and take several times the steps.
    fn measure_curvature(&mut self, functions: &Functions) {
        let (System { team, products, units, unit_weights, scratch: [own, _], .. }, metric) = (&mut *self.subproblem.system, &mut *self.subproblem.metric);
        let (isa, u) = (team.isa, &mut own.variables);
        match k(20, 2.0) as usize {
            0 => u.fill(1.0),
            1 => u.copy_from_slice(units),
            _ => u.iter_mut().zip(&*unit_weights.variables).for_each(|(u, w)| *u = 1.0 / w.sqrt()),
        }
        products.largest_terms(functions, Product::Hessian, u, metric);
        let mean = vector::dot(isa, metric, u) / functions.map.len() as f64;
        let floor = if mean > 0.0 { k(21, METRIC_FLOOR) * mean } else { 1.0 };
        metric.iter_mut().zip(&**u).for_each(|(metric, u)| *metric = k(22, 0.3) * (*metric + floor / u) / u);
    }

    /// Solves the subproblem, with a shift of at least the damping.
    ///
    /// The Hessian is first tried as it is, near the active set of `guess`: at a solution it is convex on that set, so
    /// the last steps are Newton's. Otherwise it is shifted until it is convex where the equalities hold.
    pub(super) fn solve_subproblem(&mut self, functions: &Functions, guess: Option<&Iterate>) -> Attempt {
        self.set_shift(functions, self.damping);
        let near = guess.filter(|_| self.may_follow_active_set);
        if let Some(guess) = near
            && let outcome @ (Ok(()) | Err(Setback::OutOfTime)) = self.subproblem.solve_near(functions, guess)
        {
            return outcome;
        }
        if functions.may_be_indefinite() {
            self.convexify(functions)?;
        }
        if let Some(guess) = near.filter(|_| self.subproblem.shift() > self.damping)
            && let outcome @ (Ok(()) | Err(Setback::OutOfTime)) = self.subproblem.solve_near(functions, guess)
        {
            return outcome;
        }
        loop {
            let shift = self.subproblem.shift();
            let outcome = self.subproblem.solve_from_inside(functions, guess);
            trace!("  -> {outcome:?}");
            match outcome {
                Err(Setback::Unbounded | Setback::NotConvex) if shift < MOST_SHIFT => {
                    self.set_shift(functions, (UNBOUNDED_SHIFT_GROWTH * shift).max(1.0));
                }
                outcome => return outcome,
            }
        }
    }

    fn convexify(&mut self, functions: &Functions) -> Attempt {
        let (last, mut extra) = (self.own.last_needed_shift, 0.0);
        while !self.subproblem.is_convex(functions) {
            trace!("  convexify");
            extra = match (extra, last) {
                (0.0, 0.0) => k(32, FIRST_SHIFT),
                (0.0, last) => last / SHIFT_GROWTH,
                (extra, 0.0) => SHIFT_GROWTH.powi(2) * extra,
                (extra, _) => SHIFT_GROWTH * extra,
            };
            if extra > MOST_SHIFT {
                return Err(Setback::NotConvex);
            }
            self.set_shift(functions, self.damping + extra);
        }
        if extra > 0.0 {
            self.own.last_needed_shift = extra;
            self.set_shift(functions, self.damping + k(33, SHIFT_MARGIN) * extra);
        }
        Ok(())
    }
}
