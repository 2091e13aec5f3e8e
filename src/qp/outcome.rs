//! How the run of one method ends.

use crate::solve::Status;

#[derive(Clone, Copy)]
pub enum Outcome {
    /// The solve is over, by a verdict or by one of the user's limits.
    Finished(Status),
    /// Another method may go on.
    Stalled(Stall),
}

/// Why a method gives up.
#[derive(Clone, Copy, PartialEq)]
pub enum Stall {
    ShortSteps,
    InaccurateSteps,
    /// The active set keeps changing.
    UnsettledActiveSet,
    /// It has spent the work that the strategy allows it.
    OverBudget,
}

impl Stall {
    pub fn describe(self) -> &'static str {
        match self {
            Stall::ShortSteps => "the steps are too short",
            Stall::InaccurateSteps => "the steps are not accurate enough",
            Stall::UnsettledActiveSet => "the active set does not settle",
            Stall::OverBudget => "the method has spent its budget",
        }
    }
}

/// What keeps a method's loop from reaching a verdict.
pub enum Interruption {
    Limit(Status),
    Stall(Stall),
}

impl From<Status> for Interruption {
    fn from(limit: Status) -> Self {
        Interruption::Limit(limit)
    }
}

impl From<Stall> for Interruption {
    fn from(stall: Stall) -> Self {
        Interruption::Stall(stall)
    }
}

impl Outcome {
    pub fn of(verdict: Result<Status, Interruption>) -> Self {
        match verdict {
            Ok(status) | Err(Interruption::Limit(status)) => Outcome::Finished(status),
            Err(Interruption::Stall(stall)) => Outcome::Stalled(stall),
        }
    }

    pub fn status(self) -> Option<Status> {
        match self {
            Outcome::Finished(status) => Some(status),
            Outcome::Stalled(_) => None,
        }
    }
}
