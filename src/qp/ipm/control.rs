//! The interior-point method's judgement: regularisation, refinement, and when it has stalled.

use super::ratio_test::RatioTest;
use super::tuning::*;
use crate::kernels::vector::Norm;
use crate::kkt::Backend;
use crate::qp::complementarity::StepLengths;
use crate::qp::engine::Engine;
use crate::qp::outcome::Stall;
use crate::solve::{Measure, Settings, Tolerances};
use crate::threads::Merge;

/// Where a run starts, and with that how it steps.
#[derive(Clone, Copy, PartialEq)]
pub enum StartingPoint {
    /// The engine's point, whose residuals have this size in the scaled problem.
    Guess(f64),
    /// The same for an iterate of a run that a limit has cut short at this `μ`. It is meant to violate the soft limits
    /// as it does.
    Iterate { error: f64, mu: f64 },
    /// Small slacks, as suits a control problem.
    NearConstraints,
    /// Slacks as large as the bounds are wide, and separate primal and dual step lengths.
    WellInside,
    /// As `WellInside` with next to no regularisation, for double-double arithmetic.
    DoubleDouble,
    /// Larger slacks still, more regularisation, and one step length.
    Conservative,
}

/// Sizes of the starting point, in scaled units.
#[derive(Clone, Copy, Default)]
pub struct StartingSizes {
    /// The largest violation of a bound, and of a hard one.
    pub violation: Norm,
    pub hard_violation: Norm,
    /// The largest estimate of a bound's multiplier.
    pub multiplier: Norm,
    /// The largest L1 penalty of a violated bound, to which its multiplier may have to rise.
    pub penalty: Norm,
    /// The typical distance to a bound: a sum of roots while it is merged, and then their mean's square.
    pub room: f64,
}

impl Merge for StartingSizes {
    fn merge(self, other: Self) -> Self {
        Self {
            violation: self.violation.merge(other.violation),
            hard_violation: self.hard_violation.merge(other.hard_violation),
            multiplier: self.multiplier.merge(other.multiplier),
            penalty: self.penalty.merge(other.penalty),
            room: self.room + other.room,
        }
    }
}

#[derive(Clone, Copy, Default)]
pub struct LastStep {
    pub lengths: StepLengths,
    /// The mean product of slacks and multipliers after it.
    pub mu: f64,
    /// The residuals that the proximal terms left behind: `δ·‖Δy, Δz‖` and `ρ·‖Δx‖`.
    pub primal_proximal_residual: f64,
    pub dual_proximal_residual: f64,
}

/// The primal and dual residual, the gap, `μ`, and the three errors row by row.
const WATCHED_ERRORS: usize = 7;

pub struct Control {
    pub start: StartingPoint,
    is_sparse: bool,
    patience: Patience,
    /// The proximal weights of the variables and the multipliers, in the scaled problem.
    pub rho: f64,
    pub delta: f64,
    refining: bool,
    same_lengths: bool,
    previous: Option<Measure>,
    /// The mean product of slacks and multipliers at the start, and before the last step.
    first_mu: f64,
    last_mu: f64,
    least_errors: [f64; WATCHED_ERRORS],
    /// The steps since one of those fell.
    idle_steps: usize,
    short_steps: usize,
    weak_steps: usize,
    regularisation_increases: usize,
}

impl Control {
    pub fn new(engine: &Engine, start: StartingPoint) -> Self {
        let is_sparse = engine.system().backend() == Backend::Sparse;
        let [rho, delta] = match start {
            _ if !is_sparse => BLOCK_REGULARISATION,
            StartingPoint::Conservative => CONSERVATIVE_REGULARISATION,
            StartingPoint::DoubleDouble => DOUBLE_DOUBLE_REGULARISATION,
            _ => SPARSE_REGULARISATION,
        };
        let same_lengths = match start {
            StartingPoint::Conservative => true,
            StartingPoint::WellInside | StartingPoint::DoubleDouble => false,
            StartingPoint::Guess(_) | StartingPoint::Iterate { .. } | StartingPoint::NearConstraints => {
                engine.model().scaling.curvature > 0.0
            }
        };
        Self {
            start,
            is_sparse,
            patience: if is_sparse { SPARSE_PATIENCE } else { BLOCK_PATIENCE },
            rho,
            delta,
            refining: is_sparse,
            same_lengths,
            previous: None,
            first_mu: 0.0,
            last_mu: 0.0,
            least_errors: [f64::INFINITY; WATCHED_ERRORS],
            idle_steps: 0,
            short_steps: 0,
            weak_steps: 0,
            regularisation_increases: 0,
        }
    }

    /// The least slack, in units, and the product of slacks and multipliers to start from.
    pub fn first_slack_and_mu(&self, sizes: StartingSizes, cost: f64) -> (f64, f64) {
        let (violation, multiplier) = (sizes.violation.0.max(1.0), sizes.multiplier.0.max(1.0));
        let (slack, multiplier) = match self.start {
            StartingPoint::Guess(error) => {
                let error = error.max(sizes.violation.0).max(LEAST_WARM_ERROR);
                (SLACK_SHARE * error, error)
            }
            StartingPoint::Iterate { error, mu } => {
                let error =
                    error.max(sizes.hard_violation.0).max((mu * cost / SLACK_SHARE).sqrt()).max(LEAST_WARM_ERROR);
                (SLACK_SHARE * error, error)
            }
            StartingPoint::NearConstraints => (
                SLACK_SHARE * violation,
                (NEAR_MULTIPLIER_FACTOR * multiplier).max(NEAR_PENALTY_SHARE * sizes.penalty.0),
            ),
            StartingPoint::WellInside | StartingPoint::DoubleDouble => {
                (violation.max(sizes.room), multiplier.max(INSIDE_PENALTY_SHARE * sizes.penalty.0))
            }
            StartingPoint::Conservative => {
                (CONSERVATIVE_FACTOR * violation.max(sizes.room), CONSERVATIVE_FACTOR * multiplier)
            }
        };
        (slack, slack * multiplier / cost)
    }

    /// The step lengths that go `fraction` of the way to the boundary.
    pub fn lengths(&self, ratios: &RatioTest, fraction: f64) -> StepLengths {
        let lengths = StepLengths::to_boundary(ratios.falls, fraction);
        if self.same_lengths { StepLengths { primal: lengths.shorter(), dual: lengths.shorter() } } else { lengths }
    }

    /// If the system cannot be solved well, this raises the regularisation and returns false: the caller then sets the
    /// weights again.
    pub fn factor_and_solve(&mut self, engine: &mut Engine) -> Result<bool, Stall> {
        engine.set_equality_weights(1.0 / self.delta);
        if engine.factor_and_solve() && engine.system().error() < UNUSABLE_ERROR {
            return Ok(true);
        }
        engine.system_mut().clear_vectors();
        self.increase_regularisation(INCREASE_AFTER_FAILURE).map(|()| false)
    }

    fn increase_regularisation(&mut self, factor: f64) -> Result<(), Stall> {
        self.regularisation_increases += 1;
        self.refining = true;
        self.rho = (self.rho * factor).min(MOST_REGULARISATION);
        self.delta = (self.delta * factor).min(MOST_REGULARISATION);
        if self.regularisation_increases > self.patience.regularisation_increases {
            return Err(Stall::InaccurateSteps);
        }
        Ok(())
    }

    /// When the run is going so well that the active limits are all but known, with some iterations still to go: the
    /// share of its slack that an active side has kept at most in the last step.
    ///
    /// The products of slacks and multipliers have fallen by some factor. On an active side the slack did most of that.
    pub fn active_slack_share(&self, settings: &Settings, measure: &Measure, step: LastStep) -> Option<f64> {
        let is_clear = !self.refining
            && step.lengths.shorter() > FINISH_AFTER_LENGTH
            && step.mu < FINISH_AT_MU_SHARE * self.first_mu;
        (is_clear && measure.excess(settings) > FINISH_ABOVE_EXCESS)
            .then(|| ACTIVE_SLACK_MARGIN * (step.mu / self.last_mu).sqrt())
    }

    /// Judges the step that led to `measure`.
    pub fn check_progress(&mut self, settings: &Settings, measure: &Measure, step: LastStep) -> Result<(), Stall> {
        let (excess, allowed, length) =
            (measure.excess(settings), measure.tolerances(settings), step.lengths.shorter());
        if excess.is_nan() {
            return Err(Stall::InaccurateSteps);
        }
        self.count_idle_steps(measure, allowed, step.mu);
        self.short_steps = if length < SHORT_STEP { self.short_steps + 1 } else { 0 };
        let most_short_steps = match self.start {
            StartingPoint::Guess(_) | StartingPoint::Iterate { .. } => WARM_SHORT_STEPS,
            StartingPoint::NearConstraints => NEAR_SHORT_STEPS,
            _ => usize::MAX,
        };
        if self.short_steps > most_short_steps {
            return Err(Stall::ShortSteps);
        }
        if self.idle_steps > self.patience.idle_steps {
            return Err(if length < BLOCKED_STEP { Stall::ShortSteps } else { Stall::InaccurateSteps });
        }
        let excess_before = self.previous.map_or(f64::INFINITY, |previous| previous.excess(settings));
        self.weak_steps += usize::from(length > FULL_STEP && excess > WEAK_STEP * excess_before);
        if self.weak_steps > self.patience.weak_steps { Err(Stall::InaccurateSteps) } else { Ok(()) }
    }

    fn count_idle_steps(&mut self, measure: &Measure, allowed: Tolerances, mu: f64) {
        let rows = measure.rows.map_or([f64::INFINITY; 3], |rows| [rows.primal.0, rows.dual.0, rows.complementarity.0]);
        let norms = [
            measure.primal.0.max(PRIMAL_FLOOR * allowed.primal),
            measure.dual.0.max(DUAL_FLOOR * allowed.dual),
            measure.gap().max(allowed.gap),
            mu.max(MU_FLOOR * allowed.gap),
        ];
        self.idle_steps += 1;
        let errors = norms.into_iter().chain(rows.map(|excess| excess.max(1.0)));
        for (least, error) in self.least_errors.iter_mut().zip(errors) {
            if error < PROGRESS * *least {
                (*least, self.idle_steps) = (error, 0);
            }
        }
    }

    /// Sets `ρ`, `δ` and the refinement of the next step, by how the last one did.
    pub fn update_regularisation(
        &mut self,
        engine: &mut Engine,
        settings: &Settings,
        measure: &Measure,
        step: LastStep,
    ) -> Result<(), Stall> {
        let allowed = measure.tolerances(settings);
        match self.previous.replace(*measure) {
            Some(_) if engine.system().error() > UNUSABLE_ERROR => {
                self.increase_regularisation(INCREASE_AFTER_INACCURACY)?;
            }
            Some(previous) => {
                self.decrease_regularisation(&previous, measure, allowed, step);
                self.refining |= self.has_missed_its_mark(&previous, measure, allowed, step);
            }
            None => self.first_mu = step.mu,
        }
        self.last_mu = step.mu;
        engine.system_mut().refine_to(self.refining.then(|| measure.step_accuracy(allowed)));
        Ok(())
    }

    /// Weakens a proximal term that holds its residual back.
    fn decrease_regularisation(&mut self, previous: &Measure, measure: &Measure, allowed: Tolerances, step: LastStep) {
        let is_gap_stuck = measure.gap() > allowed.gap && measure.gap() > STUCK_GAP * previous.gap();
        let primal_holds_gap = is_gap_stuck && measure.multiplier_sum * measure.primal.0 > measure.gap();
        let leeway = if self.is_sparse { 1.0 } else { (RESIDUAL_LEAD * measure.gap() / allowed.gap).max(1.0) };
        let is_held_back = |[now, before, allowed, proximal]: [f64; 4], holds_gap: bool| {
            (now > leeway * allowed || holds_gap) && proximal > PROXIMAL_SHARE * now && now > SLOW_RESIDUAL * before
        };
        let least = match self.start {
            StartingPoint::DoubleDouble => LEAST_DOUBLE_DOUBLE_REGULARISATION,
            _ => LEAST_REGULARISATION,
        };
        if is_held_back([measure.dual.0, previous.dual.0, allowed.dual, step.dual_proximal_residual], is_gap_stuck) {
            self.rho = (DECREASE * self.rho).max(least);
        }
        let primal = [measure.primal.0, previous.primal.0, allowed.primal, step.primal_proximal_residual];
        if is_held_back(primal, primal_holds_gap) {
            self.delta = (DECREASE * self.delta).max(least);
        }
    }

    /// Whether the dual residual is well over what an exact step would have left.
    fn has_missed_its_mark(&self, previous: &Measure, measure: &Measure, allowed: Tolerances, step: LastStep) -> bool {
        let StepLengths { primal, dual } = step.lengths;
        let predicted =
            (1.0 - dual) * previous.dual.0 + step.dual_proximal_residual + (primal - dual).abs() * measure.dual_scale.0;
        self.idle_steps > IDLE_STEPS_TO_REFINE
            || measure.dual.0
                > allowed.dual.max(MISSED_PREDICTION * predicted).max(SLOW_DUAL_RESIDUAL * previous.dual.0)
    }
}
