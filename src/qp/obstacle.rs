//! Why a method has left the solve to another.

use stageqp_core::active_set::Ending;
use std::ffi::CStr;

#[derive(Clone, Copy, Debug)]
pub enum Obstacle {
    NoForm,
    NoMemory,
    NoTranslation,
    NotConvex,
    NoFactor,
    TooMuchWork,
    Inaccurate,
    /// Of the engine's methods.
    Stalled,
}

impl Obstacle {
    /// For an ending of the active-set method that has led to no verdict.
    pub fn of(ending: Ending) -> Self {
        if ending == Ending::OverBudget { Self::TooMuchWork } else { Self::Inaccurate }
    }

    pub fn describe(self) -> &'static CStr {
        match self {
            Self::NoForm => c"the problem is not recognised as optimal control, and is too large for a dense factor",
            Self::NoMemory => c"there is no memory for the stages' matrices and their factor",
            Self::NoTranslation => {
                c"the present values or soft limits do not fit the optimal control that the setup recognised"
            }
            Self::NotConvex => c"the cost is not convex",
            Self::NoFactor => c"the problem without its limits could not be factored",
            Self::TooMuchWork => c"too many limits are active or have to change",
            Self::Inaccurate => c"rounding has left its answer short of the tolerance",
            Self::Stalled => c"it has stalled short of a verdict",
        }
    }
}
