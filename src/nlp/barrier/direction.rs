//! The direction of an iteration: the affine step that probes for `μ`, and the step for that `μ`.

use super::parameter::Errors;
use super::search::Outcome;
use super::variables::Target;
use super::{Barrier, Flow, linearisation};
use crate::nlp::program::Program;
use crate::nlp::progress::Progress;

/// Mehrotra's correction is tried where the affine step goes at least this far; else it predicts little.
const LEAST_LENGTH_TO_CORRECT: f64 = 0.2;

impl Barrier<'_> {
    /// Chooses `μ`, and finds the Newton step for it.
    pub(super) fn find_step(
        &mut self,
        program: &Program,
        errors: &Errors,
        last: Outcome,
        progress: &mut Progress,
    ) -> Flow {
        let (before, least, goal) = (self.parameter.mu, self.least_mu(), self.goal());
        // The watchdog compares the merits of several points.
        let keeps_mu = last == Outcome::WentBack || self.search.is_watching();
        if !keeps_mu {
            self.parameter.update(errors, least, matches!(last, Outcome::OnTrust(_)));
        }
        let (at, parameter, accuracy) =
            (linearisation!(self, program, &self.now.residuals), self.parameter, self.accuracy());
        for attempt in 0.. {
            let probes = parameter.is_free && !keeps_mu;
            self.is_corrected = false;
            self.newton.factor(
                at,
                goal,
                Target::central(if probes { 0.0 } else { parameter.mu }),
                attempt > 0,
                progress,
            )?;
            if probes {
                self.newton.finish(at, None, progress);
                std::mem::swap(self.affine_step, &mut self.newton.system.step.variables);
                let (lengths, is_convex) =
                    (self.variables.lengths(self.affine_step, Target::central(0.0), 1.0), self.newton.shift == 0.0);
                let mean_after = self.variables.mean_product_after(self.affine_step, lengths);
                self.parameter.mu =
                    parameter.probed(errors, least, if is_convex { lengths.primal } else { 1.0 }, mean_after);
                self.is_corrected = is_convex && lengths.primal.min(lengths.dual) >= LEAST_LENGTH_TO_CORRECT;
                let target = Target { mu: self.parameter.mu, affine: self.is_corrected.then_some(self.affine_step) };
                self.newton.solve(at, target, progress);
            }
            if self.newton.finish(at, accuracy, progress) {
                break;
            }
        }
        if self.parameter.mu != before {
            self.search.begin_barrier_problem();
        }
        Ok(())
    }
}
