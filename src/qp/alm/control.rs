//! The augmented Lagrangian method's judgement: full steps or a line search, new multipliers, and when to give up.

use super::penalty::Renewal;
use super::tuning::*;
use crate::qp::outcome::Stall;

/// How a run steps. A `budget` is the system's counted work at which it gives up.
#[derive(Clone, Copy)]
pub enum Stepping {
    /// High penalties, and full steps while the active set settles.
    FullSteps { budget: f64 },
    /// The same at the end of an interior-point run, to which it returns at the first sign of trouble.
    Finish { budget: f64 },
    /// Low penalties that grow, and a line search in every step but the first, as in the paper.
    LineSearch,
}

pub struct Control {
    pub steps: usize,
    /// What happens to the multiplier estimates and penalties before the next step.
    pub renewal: Renewal,
    is_finish: bool,
    /// Whether the interior-point method follows if this run gives up.
    may_hand_over: bool,
    budget: f64,
    is_settling: bool,
    last_length: f64,
    /// The switches of the last two full steps.
    switches: [f64; 2],
    /// The last error that was progress, and its step.
    milestone: (f64, usize),
    blocked_steps: usize,
}

impl Control {
    /// `is_chosen` if the user has asked for this method.
    pub fn new(stepping: Stepping, is_chosen: bool) -> Self {
        let (penalty, budget, is_settling) = match stepping {
            Stepping::FullSteps { budget } | Stepping::Finish { budget } => (HIGH_PENALTY, budget, true),
            Stepping::LineSearch => (LOW_PENALTY, f64::INFINITY, false),
        };
        Self {
            steps: 0,
            renewal: Renewal::Start { penalty, of_fixed: 1.0 / DELTA },
            is_finish: matches!(stepping, Stepping::Finish { .. }),
            may_hand_over: budget.is_finite() && !is_chosen,
            budget,
            is_settling,
            last_length: 0.0,
            switches: [f64::INFINITY; 2],
            milestone: (f64::INFINITY, 0),
            blocked_steps: 0,
        }
    }

    /// The last step's length and switches, for the log.
    pub fn last_step(&self) -> (f64, f64) {
        (self.last_length, if self.steps == 0 { 0.0 } else { self.switches[1] })
    }

    /// `excess` is the present error in tolerances.
    pub fn check_progress(&mut self, excess: f64, work: f64) -> Result<(), Stall> {
        if excess < PROGRESS * self.milestone.0 {
            self.milestone = (excess, self.steps);
        }
        if excess.is_nan() || self.steps > self.milestone.1 + PATIENCE {
            return Err(Stall::InaccurateSteps);
        }
        if work > self.budget { Err(Stall::OverBudget) } else { Ok(()) }
    }

    /// Whether a failed factorisation may be tried again with this `ρ`.
    pub fn may_factor_again(&self, rho: f64, work: f64) -> bool {
        !(self.is_finish || rho > MOST_RHO || work > self.budget)
    }

    /// Notes how many of all the `sides` a full step would switch.
    pub fn count_switches(&mut self, switches: f64, sides: usize) -> Result<(), Stall> {
        let [earlier, last] = self.switches;
        if self.may_hand_over && switches > MOST_SWITCH_GROWTH * last.max(FEW_SWITCHES) {
            return Err(Stall::UnsettledActiveSet);
        }
        if self.is_finish && switches > last.min(FINISH_SWITCH_SHARE * sides as f64).max(FINISH_SWITCHES) {
            return Err(Stall::UnsettledActiveSet);
        }
        if self.is_settling && switches >= earlier.max(last).max(FEW_SWITCHES) {
            (self.is_settling, self.budget) = (false, UNSETTLED_BUDGET_SHARE * self.budget);
        }
        self.switches = [last, switches];
        Ok(())
    }

    /// The first step goes all the way, which satisfies the equalities; later ones keep them.
    pub fn takes_full_step(&self) -> bool {
        self.steps == 0 || self.may_skip_line_search() || self.switches[1] == 0.0
    }

    fn may_skip_line_search(&self) -> bool {
        self.is_settling && self.steps < FULL_STEPS
    }

    /// Chooses the next renewal.
    pub fn end_step(&mut self, length: f64) -> Result<(), Stall> {
        (self.steps, self.last_length) = (self.steps + 1, length);
        self.blocked_steps = if length < BLOCKED_STEP { self.blocked_steps + 1 } else { 0 };
        if self.blocked_steps == MOST_BLOCKED_STEPS && self.may_hand_over {
            return Err(Stall::ShortSteps);
        }
        // A full step that switches nothing has solved the inner problem.
        self.renewal = if self.switches[1] == 0.0 {
            Renewal::Outer { growth: PENALTY_GROWTH, most: MOST_PENALTY }
        } else if self.may_skip_line_search() {
            Renewal::Crossing
        } else {
            Renewal::Inner
        };
        Ok(())
    }
}
