//! Counts the method's work before it is done, and stops it at its own patience and at the supervisor's limits.

use super::tuning::RESERVE;
use crate::real::Real;
use crate::work::{Round, Supervisor};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Ending {
    /// No limit is passed. Whether the point passes the [rule](crate::rule) is for the caller to test.
    Solved,
    /// The ray proves that no point meets the hard limits within the tolerance.
    Infeasible,
    /// The supervisor has refused further work.
    Refused,
    /// Going on would cost more than the patience allows, or the working set is full.
    OverBudget,
    /// Rounding hides whether the limits contradict each other.
    Stalled,
}

/// The cycles past which the caller would rather use another method.
#[derive(Clone, Copy)]
pub struct Patience<R> {
    /// To take up the guess, and for the whole solve.
    pub to_start: R,
    pub to_finish: R,
    /// Whether finding response columns counts towards the second. If not, no choice depends on which are at hand.
    pub counts_columns: bool,
}

impl<R: Real> Patience<R> {
    pub const ENDLESS: Self = Self { to_start: R::INFINITY, to_finish: R::INFINITY, counts_columns: false };
}

pub struct Meter<'s, R, S> {
    supervisor: &'s mut S,
    /// The cycles that the method may still spend, and those that it gets on top once it is nearly done.
    left: R,
    reserve: R,
    pub counts_columns: bool,
}

#[inline(always)]
fn unless(fails: bool, ending: Ending) -> Result<(), Ending> {
    if fails {
        core::hint::cold_path();
        return Err(ending);
    }
    Ok(())
}

#[inline(always)]
fn granted(has_leave: bool) -> Result<(), Ending> {
    unless(!has_leave, Ending::Refused)
}

impl<'s, R: Real, S: Supervisor<R>> Meter<'s, R, S> {
    pub fn new(Patience { to_finish, counts_columns, .. }: Patience<R>, supervisor: &'s mut S) -> Self {
        Self { supervisor, left: to_finish, reserve: R::of(RESERVE) * to_finish, counts_columns }
    }

    #[inline(always)]
    pub fn foresee(&self, cycles: R) -> Result<(), Ending> {
        unless(cycles > self.left, Ending::OverBudget)
    }

    #[inline(always)]
    pub fn spend(&mut self, cycles: R) -> Result<(), Ending> {
        self.foresee(cycles)?;
        self.left -= cycles;
        granted(self.supervisor.spend(cycles))
    }

    #[inline]
    pub fn spend_on_columns(&mut self, cycles: R) -> Result<(), Ending> {
        if self.counts_columns { self.spend(cycles) } else { self.spend_past_patience(cycles) }
    }

    #[inline]
    pub fn spend_past_patience(&mut self, cycles: R) -> Result<(), Ending> {
        granted(self.supervisor.spend(cycles))
    }

    #[inline(always)]
    pub fn begin_round(&mut self, round: Round<R>) -> Result<(), Ending> {
        granted(self.supervisor.begin_round(round))
    }

    pub fn release_reserve(&mut self) {
        self.left += core::mem::take(&mut self.reserve);
    }
}
