//! Brings a run of limits in without a sweep for each. The present value of any limit follows from its response column.

use super::ActiveSet;
use super::context::Context;
use super::meter::Ending;
use super::tuning::{LEAST_EXCESS_OF_A_NEIGHBOUR, LEAST_PIVOT_SHARE_OF_A_NEIGHBOUR, MOST_RUNS_BY_TURNS};
use crate::kernels::{Lanes, On};
use crate::real::Real;
use crate::vectorize;
use crate::work::Supervisor;

impl<R: Real> ActiveSet<'_, R> {
    /// Whether the neighbours of a peak that has just entered are worth trying. Over few moves they would only push other
    /// members out, unless the limit is soft and stays passed.
    #[inline(always)]
    pub(super) fn begins_a_run(&self, peak: u32, is_eager: bool) -> bool {
        let are_queued = is_eager && (peak as usize) < self.outline.free;
        self.outline.are_in_runs && !are_queued && !(self.outline.has_few_moves && self.set.has_just_met(peak))
    }

    /// A solve that takes many rounds often has a few runs that push each other on, a stage at a time.
    #[inline(never)]
    pub(super) fn grow_by_turns<V: Lanes<Real = R>>(
        &mut self,
        on: On<V>,
        context: &mut Context<R, impl Supervisor<R>>,
        tolerance: R,
    ) -> Result<(), Ending> {
        let positions = self.outline.positions as u32;
        for _ in 0..if self.pricing.queued() <= MOST_RUNS_BY_TURNS { positions } else { 0 } {
            let mut has_grown = false;
            for turn in 0..self.pricing.queued() {
                let peak = self.pricing.queued_at(turn);
                let is_member = |&position: &u32| self.set.is_member(&context.task.limits, position);
                let ends =
                    [(0..peak).rev().take_while(is_member).last(), (peak + 1..positions).take_while(is_member).last()];
                has_grown |=
                    vectorize!(on, self.grow_run(context, peak, ends.map(|end| end.unwrap_or(peak)), tolerance))?;
            }
            if !has_grown {
                break;
            }
        }
        Ok(())
    }

    /// After a peak has entered, the neighbours of its run's `ends` enter one after the other, for as long as each is
    /// then passed. So a long run of limits takes one round, and not one for each stage.
    /// Returns whether any has entered.
    #[inline(always)]
    pub(super) fn grow_run<V: Lanes<Real = R>>(
        &mut self,
        on: On<V>,
        context: &mut Context<R, impl Supervisor<R>>,
        peak: u32,
        ends: [u32; 2],
        tolerance: R,
    ) -> Result<bool, Ending> {
        let mut has_grown = false;
        let share = LEAST_EXCESS_OF_A_NEIGHBOUR[usize::from(peak as usize >= self.outline.free)];
        let tolerance = tolerance.max(R::of(share) * self.pricing.excess(peak));
        let least_pivot_share = Some(R::of(LEAST_PIVOT_SHARE_OF_A_NEIGHBOUR));
        let positions = self.outline.positions as u32;
        for (direction, mut last) in [-1, 1].into_iter().zip(ends) {
            let onward = |from: u32| from.checked_add_signed(direction).filter(|&next| next < positions);
            while let Some(position) = onward(last).filter(|&next| self.set.may_be_passed(next)) {
                // A column is found only for a limit that the sweep has seen passed.
                if context.meter.counts_columns
                    && !context.task.columns.has(position)
                    && self.pricing.excess(position) == R::ZERO
                {
                    break;
                }
                let run = core::iter::successors(Some(position), |&own| {
                    onward(own).filter(|&next| self.pricing.excess(next) > R::ZERO)
                });
                context.fetch(position, run.chain(self.pricing.slopes.iter().copied()))?;
                let swept = self.values.now[position as usize];
                if !self.set.enter(on, context, position, swept, tolerance, least_pivot_share)? {
                    break;
                }
                last = position;
                has_grown = true;
            }
        }
        Ok(has_grown)
    }
}
