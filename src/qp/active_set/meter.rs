//! Counts the method's work before it is done, and stops it at its budget and at the user's limits.

use crate::qp::monitor::Monitor;
use crate::solve::Status;

/// Why the method ended without a solution.
#[derive(Clone, Copy, PartialEq)]
pub enum Interruption {
    Limit(Status),
    /// Going on would cost more than the engine does.
    OverBudget,
    /// The limits seem to contradict each other, or rounding hides whether they do.
    Inconsistent,
}

pub struct Meter<'a, 'b> {
    pub monitor: &'a mut Monitor<'b>,
    /// The cycles that the method may still spend.
    pub budget: f64,
    /// Those that it gets on top once it is nearly done.
    pub reserve: f64,
    /// Whether finding response columns counts against that.
    pub budgets_columns: bool,
}

impl Meter<'_, '_> {
    #[inline(always)]
    pub fn spend(&mut self, cycles: f64) -> Result<(), Interruption> {
        if cycles > self.budget {
            return Err(Interruption::OverBudget);
        }
        self.budget -= cycles;
        self.monitor.budget.spend(cycles).map_err(Interruption::Limit)
    }

    pub fn release_reserve(&mut self) {
        self.budget += std::mem::take(&mut self.reserve);
    }

    pub fn spend_on_columns(&mut self, cycles: f64) -> Result<(), Interruption> {
        if self.budgets_columns {
            self.spend(cycles)
        } else {
            self.monitor.budget.spend(cycles).map_err(Interruption::Limit)
        }
    }
}
