//! Feasibility restoration: Levenberg-Marquardt steps on half the squared scaled violation, with a barrier of their
//! own to stay inside the bounds. Ipopt minimises the sum of magnitudes instead, which needs two more variables a row.

use super::newton::Goal;
use super::rows::Scaled;
use super::variables::{Reset, Target};
use super::{Barrier, Evaluation, Flow, SHARE_TO_BOUNDARY, linearisation};
use crate::kernels::vector;
use crate::nlp::filter::Merit;
use crate::nlp::program::Program;
use crate::nlp::progress::{End, Progress};
use crate::nlp::system::Accuracy;
use crate::solve::Iterate;
use crate::solve::Status;

/// The main iteration may resume once the violation has fallen to the first share. While each step cuts it to that
/// share, restoration goes on to the second, or the iterates would often jam again at the same bounds.
const REQUIRED_REDUCTION: f64 = 0.9;
const AMPLE_REDUCTION: f64 = 0.1;
/// The barrier's duality gap stays under this share of the squares, and falls by the second factor when it is all that
/// a step can gain.
const GAP_SHARE: f64 = 0.1;
const GAP_FALL: f64 = 0.05;
/// The violation is at a minimum when a step with next to no damping promises less than this share of it.
const STATIONARY: f64 = 1e-10;
/// So it is where such a step gains under the first share, and under the second for each unit that it is long. The
/// valley that it follows is then flatter than double precision resolves.
const CRAWL: f64 = 1e-2;
const FLAT_SLOPE: f64 = 1e-7;
/// The damping at first, that under which a step counts as not damped, and its range.
const FIRST_DAMPING: f64 = 1e-4;
const NEGLIGIBLE_DAMPING: f64 = 1e-10;
const LEAST_DAMPING: f64 = 1e-14;
const MOST_DAMPING: f64 = 1e12;
/// The damping falls after a step of at least this share of the longest, and rises otherwise.
const LONG_STEP: f64 = 0.4;
const DAMPING_FALL: f64 = 0.2;
const DAMPING_RISE: f64 = 10.0;
const ARMIJO: f64 = 1e-4;
const ROUNDING: f64 = 1e-14;
const MOST_HALVINGS: i32 = 20;
const ACCURACY: Accuracy = Accuracy { share: 1e-6, floors: [1e-12; 2] };

/// A restoration phase between two of its steps.
#[derive(Clone, Copy)]
pub struct Restoration {
    /// Of the point where it began.
    from: Merit,
    mu: f64,
    damping: f64,
    /// The first step takes the place of the one that failed, which had leave.
    is_step_allowed: bool,
}

impl Barrier<'_> {
    fn squares(&self, residuals: &[f64]) -> f64 {
        self.rows.sum(residuals, Scaled::HalfSquare)
    }

    fn step_in_units(&self) -> f64 {
        let units = &self.newton.system.units;
        vector::weighted_norm::<true>(self.on, &self.newton.step()[..units.len()], units).0
    }

    fn pairs(&self) -> f64 {
        self.variables.finite_bounds.max(1) as f64
    }

    pub(super) fn begin_restoration(&mut self) {
        let (from, mu) = (self.merit(&self.now), GAP_SHARE * self.squares(self.now.residuals) / self.pairs());
        self.search.filter.add(from);
        self.search.stuck_steps = 0;
        self.newton.forget_shift();
        self.is_corrected = false;
        self.variables.reset_multipliers(Reset::Central { mu });
        self.restoration = Some(Restoration { from, mu, damping: FIRST_DAMPING, is_step_allowed: true });
    }

    /// Returns at a point that the filter admits and that has less violation.
    pub(super) fn restore(&mut self, program: &mut Program, point: &mut Iterate, progress: &mut Progress) -> Flow {
        while let Some(phase) = self.restoration {
            if !phase.is_step_allowed {
                let found = self.unchecked(program, [self.last.dual, self.last.complementarity], progress);
                progress.begin_step(&found)?;
            }
            self.restoration = Some(Restoration { is_step_allowed: false, ..phase });
            self.restoration = self.restoration_iteration(program, point, phase, progress)?;
        }
        self.on.fill(self.multipliers, 0.0);
        self.newton.forget_shift();
        self.variables.reset_multipliers(Reset::Central { mu: self.parameter.mu });
        Ok(())
    }

    /// Returns what the next one starts with, unless the phase is over.
    fn restoration_iteration(
        &mut self,
        program: &mut Program,
        point: &mut Iterate,
        Restoration { from, mu, damping, .. }: Restoration,
        progress: &mut Progress,
    ) -> Flow<Option<Restoration>> {
        let (squares, before, pairs) = (self.squares(self.now.residuals), self.now.violation, self.pairs());
        let mu = mu.min(GAP_SHARE * squares / pairs).max(f64::MIN_POSITIVE.sqrt());
        let goal = Goal::Violation { damping: damping * (2.0 * squares).sqrt().min(1.0) };
        let (length, promised) = self.restoration_step(program, point, mu, goal, progress)?;
        progress.count_iteration();
        let found = self.unchecked(program, [self.last.dual, self.last.complementarity], progress);
        let shift = self.newton.shift + damping;
        progress.note_iteration(&found, format_args!("{mu:8.1e} {shift:8.1e} {length:7.1e} restoring"));
        self.publish(program, point);
        progress.keep_if_best(point, &found);

        let (merit, is_stationary) = (self.merit(&self.now), promised <= mu * pairs + STATIONARY * squares);
        let is_gaining = merit.violation <= REQUIRED_REDUCTION * before && !is_stationary;
        let wanted = if is_gaining { AMPLE_REDUCTION } else { REQUIRED_REDUCTION };
        // Steps that are not damped and gain little are nearing a minimum, from which the main iteration gets nowhere.
        let is_settling = !is_gaining && damping <= NEGLIGIBLE_DAMPING && found.primal > self.floors[1];
        if !is_settling && merit.violation <= wanted * from.violation && self.search.filter.admits(merit) {
            return Ok(None);
        }
        if is_stationary && found.primal <= self.floors[1] {
            self.search.filter.clear();
            return Ok(None);
        }
        let is_crawling = promised + mu * pairs <= squares * CRAWL.min(FLAT_SLOPE * self.step_in_units());
        let has_gap = mu * pairs > STATIONARY * squares;
        if (is_stationary && !has_gap && damping <= NEGLIGIBLE_DAMPING) || (is_crawling && damping <= LEAST_DAMPING) {
            progress.keep(point, &found);
            return Err(Status::LocallyInfeasible.into());
        }
        let damping = if length > LONG_STEP || promised <= STATIONARY * squares {
            (DAMPING_FALL * damping).max(LEAST_DAMPING)
        } else {
            DAMPING_RISE * damping
        };
        if damping > MOST_DAMPING {
            let stuck = End::Stuck("feasibility restoration finds no acceptable step");
            return Err(self.search.failure.map_or(stuck, End::from));
        }
        let mu = if is_stationary && has_gap { GAP_FALL * mu } else { mu };
        Ok(Some(Restoration { from, mu, damping, is_step_allowed: false }))
    }

    /// Returns the share of the longest step that was taken, and the decrease that the whole step promised.
    fn restoration_step(
        &mut self,
        program: &mut Program,
        point: &mut Iterate,
        mu: f64,
        goal: Goal,
        progress: &mut Progress,
    ) -> Flow<(f64, f64)> {
        self.rows.weigh(self.now.residuals, self.multipliers);
        self.publish(program, point);
        self.differentiate(program, point, 0.0)?;
        // The multipliers are exactly the weighted residuals, so the rows' own equations hold already.
        self.on.fill(self.corrected_residuals, 0.0);
        let at = linearisation!(self, program, &self.corrected_residuals);
        self.newton.linearise(at, self.multipliers, goal, false);
        for attempt in 0.. {
            self.newton.factor(at, goal, Target::central(mu), attempt > 0, progress)?;
            if self.newton.finish(at, Some(ACCURACY), progress) {
                break;
            }
        }
        let step = &self.newton.step()[..self.variables.len()];
        let slope = vector::dot(self.on, &self.newton.system.rhs.variables, step);
        let value = |own: &Self, of: &Evaluation| own.squares(of.residuals) + mu * of.barrier;
        let (now, longest) = (value(self, &self.now), self.variables.primal_length(step, SHARE_TO_BOUNDARY));
        for share in (0..MOST_HALVINGS).map(|halvings| 0.5f64.powi(halvings)) {
            let length = share * longest;
            if self.try_step(program, point, length)
                && value(self, &self.trial) <= now + ARMIJO * length * slope + ROUNDING * now.abs()
            {
                self.take(mu, SHARE_TO_BOUNDARY);
                return Ok((share, -slope));
            }
        }
        Ok((0.0, -slope))
    }
}
