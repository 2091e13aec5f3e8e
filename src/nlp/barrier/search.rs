//! The filter line search, with second-order corrections and the watchdog (Wächter and Biegler 2006, sections 2.3,
//! 2.4 and 3.2).

use super::rows::Band;
use super::variables::{Position, Target};
use super::{Barrier, Evaluation, Flow, linearisation};
use crate::error::Result;
use crate::kernels::{Buffer, Processor, vector};
use crate::nlp::filter::{Filter, Merit};
use crate::nlp::functions::Failure;
use crate::nlp::program::Program;
use crate::nlp::progress::{End, Progress};
use crate::solve::Iterate;

/// No point's violation may pass this times the first one's. The paper's 1e4 lets a step that lowers the objective
/// leap to where the model means nothing.
const MOST_VIOLATION: f64 = 100.0;
/// Corrections go on while each leaves at most this share of the violation.
const MOST_CORRECTIONS: usize = 4;
const CORRECTION_GAIN: f64 = 0.99;
/// The model was poor if the merit accepts only this share of a step, and the next steps are damped.
const POOR_STEP: f64 = 0.125;
/// After so many shortened steps in a row, the watchdog takes this many whole ones on trust.
const WATCHDOG_TRIGGER: usize = 10;
const WATCHDOG_STEPS: usize = 3;
/// The filter is emptied when it alone has shortened so many steps in a row, but only so often.
const FILTER_RESET_TRIGGER: usize = 5;
const MOST_FILTER_RESETS: usize = 5;
/// A step that changes no variable by more than this share is taken unseen, since the merit would show only rounding.
const TINY_STEP: f64 = 10.0 * f64::EPSILON;

/// Where the search fails at a feasible point, rounding may be all that it sees. So many steps in a row are then taken.
const MOST_STEPS_ON_TRUST: usize = 10;

/// What a trial point is compared with.
#[derive(Clone, Copy)]
struct Reference {
    merit: Merit,
    /// Of the barrier objective along the step.
    slope: f64,
    longest: f64,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Outcome {
    /// The trial point lies this far along the step.
    Accepted(f64),
    /// The same, though the merit could not tell whether it is better.
    OnTrust(f64),
    /// The watchdog has gone back to where it began, and the step has to be found anew.
    WentBack,
    Failed,
}

impl Outcome {
    pub fn length(self) -> f64 {
        if let Outcome::Accepted(length) | Outcome::OnTrust(length) = self { length } else { 0.0 }
    }
}

pub struct Search {
    pub filter: Filter,
    /// The last evaluation that failed.
    pub failure: Option<Failure>,
    /// The steps in a row that have left the violation as it was.
    pub stuck_steps: usize,
    shortened_steps: usize,
    filtered_steps: usize,
    filter_resets: usize,
    steps_on_trust: usize,
    /// Where the watchdog began, and the steps that it has taken since.
    watchdog: Option<(Reference, usize)>,
    saved: Position,
    saved_multipliers: Buffer,
}

impl Search {
    pub fn new(on: &Processor, variables: usize, rows: usize) -> Result<Self> {
        let (saved, saved_multipliers) = (Position::reserved(on, variables)?, Buffer::reserved(rows));
        on.mirror([&*saved_multipliers])?;
        Ok(Self {
            filter: Filter::new(),
            failure: None,
            stuck_steps: 0,
            shortened_steps: 0,
            filtered_steps: 0,
            filter_resets: 0,
            steps_on_trust: 0,
            watchdog: None,
            saved,
            saved_multipliers,
        })
    }

    pub fn start(&mut self, violation: f64) {
        self.filter.start(violation, MOST_VIOLATION);
        (self.failure, self.filter_resets, self.steps_on_trust) = (None, 0, 0);
        self.stuck_steps = 0;
        self.begin_barrier_problem();
    }

    /// Merits for another `μ` do not compare.
    pub fn begin_barrier_problem(&mut self) {
        self.filter.clear();
        (self.watchdog, self.shortened_steps, self.filtered_steps) = (None, 0, 0);
    }

    pub fn is_watching(&self) -> bool {
        self.watchdog.is_some()
    }

    fn note_step(&mut self, is_shortened: bool, by_filter: bool) {
        self.steps_on_trust = 0;
        self.shortened_steps = if is_shortened { self.shortened_steps + 1 } else { 0 };
        self.filtered_steps = if by_filter { self.filtered_steps + 1 } else { 0 };
        if self.filtered_steps >= FILTER_RESET_TRIGGER && self.filter_resets < MOST_FILTER_RESETS {
            self.filter.clear();
            (self.filtered_steps, self.filter_resets) = (0, self.filter_resets + 1);
        }
    }
}

impl Barrier<'_> {
    fn note_step(&mut self, is_shortened: bool, by_filter: bool) {
        self.search.note_step(is_shortened, by_filter);
        if !is_shortened {
            self.newton.damp_less();
        }
    }

    pub(super) fn merit(&self, of: &Evaluation) -> Merit {
        Merit { violation: of.violation, objective: (of.cost + self.parameter.mu * of.barrier) / self.cost_unit }
    }

    /// Evaluates the point `length` along the step, which it leaves in `point.x`; false if a function fails there.
    pub(super) fn try_step(&mut self, program: &mut Program, point: &mut Iterate, length: f64) -> bool {
        let (trial, system) = (&mut self.trial, &self.newton.system);
        self.variables.moved(self.newton.step(), length, self.trial_w);
        self.on.gather(&system.order.variables.position, self.trial_w, point.x);
        program.functions.download_for_callbacks(point.x);
        let outcome = program.values(&system.team, point.x, trial.values);
        self.search.failure = outcome.err().or(self.search.failure);
        trial.complete(&system.order, self.variables, self.rows, self.trial_w);
        outcome.is_ok()
    }

    /// Moves to the trial point.
    ///
    /// A curved row leaves its slack behind even where it is far from its limits, and that residual would hold `μ` up. So
    /// such slacks then follow their rows (Byrd, Hribar and Nocedal 1999).
    pub(super) fn take(&mut self, mu: f64, share: f64) {
        let (target, trial) = (Target { mu, affine: self.is_corrected.then_some(self.affine_step) }, &mut self.trial);
        let Band { variables: slacks, rows, .. } = self.rows.slacks();
        if !slacks.is_empty() {
            self.variables.reset_slacks(slacks, self.trial_w, &mut trial.residuals[rows]);
            (trial.violation, trial.barrier) =
                (self.rows.violation(trial.residuals), self.variables.barrier(self.trial_w));
        }
        let length = self.variables.lengths(self.newton.step(), target, share).dual;
        self.variables.advance(self.trial_w, self.newton.step(), target, length);
        std::mem::swap(&mut self.now, &mut self.trial);
    }

    fn longest_step(&self) -> f64 {
        self.variables.primal_length(self.newton.step(), self.share_to_boundary())
    }

    /// Also returns the step's relative size.
    fn reference(&self) -> (Reference, f64) {
        let (step, w) = (self.newton.step(), &self.variables.at.value);
        let (of_barrier, size) = self.variables.barrier_slope(step);
        let (of_cost, of_penalties) =
            (vector::dot(self.on, &self.newton.system.cost_gradient, step), self.rows.cost_slope(w, step));
        let slope = (of_cost + of_penalties + self.parameter.mu * of_barrier) / self.cost_unit;
        (Reference { merit: self.merit(&self.now), slope, longest: self.longest_step() }, size)
    }

    fn accepts(&mut self, from: Reference, judged_length: f64) -> bool {
        let trial = self.merit(&self.trial);
        self.search.filter.accepts(from.merit, from.slope, judged_length, trial)
    }

    pub(super) fn line_search(
        &mut self,
        program: &mut Program,
        point: &mut Iterate,
        last: Outcome,
        progress: &mut Progress,
    ) -> Flow<Outcome> {
        let (mut now, size) = self.reference();
        self.search.failure = None;
        if size <= TINY_STEP
            && self.is_nearly_feasible(progress)
            && self.try_step(program, point, now.longest)
            && self.merit(&self.trial).objective.is_finite()
        {
            return Ok(Outcome::OnTrust(now.longest));
        }
        if last != Outcome::WentBack && !self.search.is_watching() && self.search.shortened_steps >= WATCHDOG_TRIGGER {
            self.search.watchdog = Some((now, 0));
            self.variables.save(&mut self.search.saved);
            self.on.copy(&mut self.search.saved_multipliers, self.multipliers);
        }
        if let Some((from, steps)) = self.search.watchdog {
            return self.watch(program, point, (from, steps), now.longest);
        }
        if self.is_corrected {
            if self.try_step(program, point, now.longest) && self.accepts(now, now.longest) {
                self.note_step(false, false);
                return Ok(Outcome::Accepted(now.longest));
            }
            self.is_corrected = false;
            self.solve_for(program, false, progress);
            now = self.reference().0;
        }
        let (mut length, shortest, mut by_filter) =
            (now.longest, self.search.filter.shortest(now.merit, now.slope), false);
        loop {
            if self.try_step(program, point, length) {
                let trial = self.merit(&self.trial);
                if self.search.filter.accepts(now.merit, now.slope, length, trial) {
                    self.note_step(length < now.longest, by_filter);
                    if length <= POOR_STEP * now.longest && !by_filter {
                        self.newton.damp();
                    }
                    return Ok(Outcome::Accepted(length));
                }
                by_filter = Filter::improves(trial, now.merit) && !self.search.filter.admits(trial);
                if length == now.longest
                    && trial.violation >= now.merit.violation
                    && let Some(length) = self.correct(program, point, now, trial.violation, progress)
                {
                    self.note_step(false, false);
                    return Ok(Outcome::Accepted(length));
                }
            }
            length *= 0.5;
            if length < shortest || length.is_nan() {
                break;
            }
        }
        if !self.is_nearly_feasible(progress) {
            return Ok(Outcome::Failed);
        }
        self.search.steps_on_trust += 1;
        if self.search.steps_on_trust > MOST_STEPS_ON_TRUST || !self.try_step(program, point, now.longest) {
            return Err(self.search.failure.map_or(End::Stuck("the line search finds no acceptable step"), End::from));
        }
        self.search.filter.clear();
        Ok(Outcome::OnTrust(now.longest))
    }

    /// One of the watchdog's steps, which is judged against the point where it began.
    fn watch(
        &mut self,
        program: &mut Program,
        point: &mut Iterate,
        (from, steps): (Reference, usize),
        length: f64,
    ) -> Flow<Outcome> {
        let is_finite = self.try_step(program, point, length) && self.search.filter.bounds(self.merit(&self.trial));
        let has_succeeded = is_finite && self.accepts(from, from.longest);
        self.search.watchdog = (is_finite && !has_succeeded && steps < WATCHDOG_STEPS).then_some((from, steps + 1));
        self.search.shortened_steps = 0;
        if has_succeeded || self.search.is_watching() {
            return Ok(Outcome::Accepted(length));
        }
        self.go_back(program, point)
    }

    /// Returns to the point where the watchdog began.
    pub(super) fn go_back(&mut self, program: &mut Program, point: &mut Iterate) -> Flow<Outcome> {
        self.search.watchdog = None;
        self.variables.return_to(&self.search.saved);
        self.on.copy(self.multipliers, &self.search.saved_multipliers);
        self.evaluate(program, point).map(|()| Outcome::WentBack)
    }

    /// Solves again with the same factor, for the point's residuals or the corrected ones.
    fn solve_for(&mut self, program: &Program, corrected: bool, progress: &mut Progress) -> bool {
        let residuals = if corrected { &self.corrected_residuals } else { &self.now.residuals };
        let (at, accuracy) = (linearisation!(self, program, residuals), self.accuracy());
        self.newton.solve(at, Target::central(self.parameter.mu), progress);
        self.newton.finish(at, accuracy, progress)
    }

    /// Second-order corrections of the longest step, which left this violation. If none is accepted, the step is as
    /// before.
    fn correct(
        &mut self,
        program: &mut Program,
        point: &mut Iterate,
        now: Reference,
        mut violation: f64,
        progress: &mut Progress,
    ) -> Option<f64> {
        let mut length = now.longest;
        self.on.copy(self.corrected_residuals, self.now.residuals);
        // The affine step has served its purpose, so its place keeps the plain step.
        self.on.copy(self.affine_step, self.newton.step());
        self.on.copy(self.plain_multiplier_step, &self.newton.system.step.rows);
        for _ in 0..MOST_CORRECTIONS {
            vector::scale_then_add(self.on, self.corrected_residuals, self.trial.residuals, length);
            let is_usable = self.solve_for(program, true, progress);
            length = self.longest_step();
            if !(is_usable && self.try_step(program, point, length)) {
                break;
            }
            if self.accepts(now, now.longest) {
                return Some(length);
            }
            let before = std::mem::replace(&mut violation, self.trial.violation);
            if violation > CORRECTION_GAIN * before {
                break;
            }
        }
        self.on.copy(&mut self.newton.system.step.variables, self.affine_step);
        self.on.copy(&mut self.newton.system.step.rows, self.plain_multiplier_step);
        None
    }
}
