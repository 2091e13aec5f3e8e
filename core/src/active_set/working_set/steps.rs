//! The steps of the multipliers: settling the members, and bringing a passed limit in.

use super::WorkingSet;
use super::multipliers::{Blocking, Entry};
use super::row::{Row, Standing};
use crate::active_set::context::Context;
use crate::active_set::meter::Ending;
use crate::active_set::tuning::*;
use crate::columns::Columns;
use crate::factor::Outline;
use crate::kernels::{Lanes, On, stay_rolled};
use crate::limit::Limits;
use crate::real::Real;
use crate::vectorize;
use crate::work::Supervisor;

impl<R: Real> WorkingSet<'_, R> {
    /// Moves the multipliers until the measured residuals vanish, dismissing members that reach a kink on the way.
    ///
    /// If `allows_bulk` and that is cheaper, all that a full step would take past a kink leave at once instead. The
    /// residuals are then unknown, and this returns false.
    pub fn settle<V: Lanes<Real = R>>(
        &mut self,
        on: On<V>,
        context: &mut Context<R, impl Supervisor<R>>,
        allows_bulk: bool,
    ) -> Result<bool, Ending> {
        vectorize!(on, self.settle_on(context, allows_bulk))
    }

    #[inline(always)]
    fn settle_on<V: Lanes<Real = R>>(
        &mut self,
        on: On<V>,
        context: &mut Context<R, impl Supervisor<R>>,
        allows_bulk: bool,
    ) -> Result<bool, Ending> {
        while self.members > 0 {
            let len = self.factor.len();
            let step = self.factor.chunks(on, self.step);
            context.meter.spend(solve_cycles(len))?;
            self.factor.solve(V::view(self.residuals), step);
            let blocking = self.of_factor.blocking(step, R::ONE, R::ONE);
            if allows_bulk && blocking.is_some() {
                let one_by_one = R::count(self.of_factor.passing(step)) * solve_cycles(len);
                if one_by_one > R::of(ROUNDS_TO_LEAVE_IN_BULK) * (context.outline.sweep_cycles + solve_cycles(len))
                    && are_independent(&self.rows, &context.outline)
                {
                    self.of_factor.advance(step, R::ONE);
                    self.leave_in_bulk(on, &context.task.limits);
                    return Ok(false);
                }
            }
            self.of_factor.advance(step, blocking.map_or(R::ONE, |blocking| blocking.length));
            let Some(Blocking { length, slot, kink }) = blocking else { break };
            self.dismiss(on, &context.task.limits, slot, kink);
            self.remove_from_factor(on, slot);
            for residual in self.factor.chunks(on, self.residuals) {
                stay_rolled();
                *residual = *residual * V::splat(R::ONE - length);
            }
        }
        Ok(true)
    }

    /// Does nothing unless all the members' columns are at hand.
    #[inline(always)]
    pub fn polish<V: Lanes<Real = R>>(&mut self, on: On<V>, columns: &Columns<R>, values: &mut [R]) {
        let is_lacking = |row: &Row<R>| row.standing != Standing::HOLE && !columns.has(row.position);
        if self.changes() > 0 || self.rows.iter().any(is_lacking) {
            return;
        }
        self.measure(on, values);
        let step = self.factor.chunks(on, self.step);
        self.factor.solve(V::view(self.residuals), step);
        self.of_factor.advance(step, R::ONE);
        for (row, &step) in self.rows.iter().zip(V::entries(step)).filter(|(row, _)| row.standing != Standing::HOLE) {
            for (value, response) in V::view_mut(values).iter_mut().zip(V::view(columns.at(row.position))) {
                *value = response.neg_mul_add(V::splat(step), *value);
            }
        }
    }

    #[inline(never)]
    fn leave_in_bulk<V: Lanes<Real = R>>(&mut self, on: On<V>, limits: &Limits<R>) {
        for slot in 0..self.rows.len() {
            let Row { standing, piece, .. } = self.rows[slot];
            let multiplier = self.of_factor.at(on, slot).value;
            if standing == Standing::MEMBER && (multiplier == piece.least || multiplier == piece.most) {
                self.dismiss(on, limits, slot, multiplier);
            }
        }
    }

    /// How far the value with this response has fallen since the last sweep. It leaves the response's entries at the
    /// members in `entering`.
    #[inline(always)]
    fn fall_since_sweep<V: Lanes<Real = R>>(&mut self, on: On<V>, column: &[R]) -> R {
        let mut fall = self.of_factor.gather(column, self.factor.chunks(on, self.entering));
        for (&position, &change) in self.rested.iter().zip(&*self.rested_by) {
            fall += column[position as usize] * change;
        }
        fall
    }

    /// The step of Goldfarb and Idnani: if the limit at `position`, whose value was `swept`, is still passed by more than
    /// `tolerance`, moves its multiplier until it is not, while the members keep their values. Returns whether anything
    /// changed. With `least_pivot_share`, a limit stays out if its pivot keeps less of the terms that cancel in it.
    ///
    /// Peaks and runs share one copy, since a first step spends much of its time fetching code.
    #[inline(never)]
    pub fn enter<V: Lanes<Real = R>>(
        &mut self,
        on: On<V>,
        context: &mut Context<R, impl Supervisor<R>>,
        position: u32,
        swept: R,
        tolerance: R,
        least_pivot_share: Option<R>,
    ) -> Result<bool, Ending> {
        vectorize!(on, self.enter_on(context, position, swept, tolerance, least_pivot_share))
    }

    #[inline(always)]
    fn enter_on<V: Lanes<Real = R>>(
        &mut self,
        on: On<V>,
        context: &mut Context<R, impl Supervisor<R>>,
        position: u32,
        swept: R,
        tolerance: R,
        least_pivot_share: Option<R>,
    ) -> Result<bool, Ending> {
        let at = position as usize;
        let moved = R::count(self.rows.len() + self.rested.len());
        context.meter.spend(R::of(PRICING_CYCLES[0]) + R::of(PRICING_CYCLES[1]) * moved)?;
        self.limit_holes(on);
        let column = context.task.columns.at(position);
        let diagonal = column[at];
        let mut value = swept - self.fall_since_sweep(on, column);
        let [above, below] = [value - self.ceiling[at], self.floor[at] - value];
        let is_passed = (above > tolerance) | (below > tolerance);
        if !is_passed {
            return Ok(false);
        }
        if !self.has_room_for(1) {
            return Err(Ending::OverBudget);
        }
        let direction = R::ONE.copysign(above);
        let mut multiplier = self.multipliers[at];
        let mut piece = context.task.limits.piece(position, multiplier, direction).ok_or(Ending::Stalled)?;
        loop {
            let len = self.factor.len();
            context.meter.spend(solve_cycles(len))?;
            let step = self.factor.chunks(on, self.step);
            let stiffness = diagonal - self.factor.solve(V::view(self.entering), step);
            let roots = diagonal.abs().sqrt() + self.of_factor.cancellation(step);
            let is_unmoved = multiplier == self.multipliers[at];
            if is_unmoved && least_pivot_share.is_some_and(|share| stiffness + piece.compliance < share * roots * roots)
            {
                return Ok(false);
            }
            let passed_by = (direction * (value - piece.value_at(multiplier))).max(R::ZERO);
            if stiffness <= R::losing(DIGITS_LOST_IF_DEPENDENT) * roots * roots && piece.is_rigid(direction) {
                core::hint::cold_path();
                self.try_ray(on, context, position, direction * passed_by, roots)?;
                if is_unmoved && passed_by < self.rounding_since_sweep(on, roots) {
                    // The next sweep will tell whether it is passed at all.
                    return Ok(false);
                }
                if is_unmoved && self.excuse(&context.task, at, passed_by) {
                    return Ok(true);
                }
            }
            let rounding = R::of(PIVOT_ROUNDINGS) * R::EPSILON * roots * roots;
            let stiffness = if stiffness > rounding { stiffness } else { R::ZERO };
            let pivot = stiffness + piece.compliance;
            let end = piece.end(direction);
            let to_limit = passed_by / pivot;
            let to_kink = (end - multiplier).abs();
            let step = self.factor.chunks(on, self.step);
            let blocking = self.of_factor.blocking(step, -direction, to_limit.min(to_kink));
            let length = blocking.map_or(to_limit.min(to_kink), |blocking| blocking.length);
            if !length.is_finite() {
                // No member gives way, and yet the step is no proof.
                return Err(Ending::Stalled);
            }
            self.of_factor.advance(step, -direction * length);
            multiplier += direction * length;
            value -= direction * length * stiffness;
            if let Some(Blocking { slot, kink, .. }) = blocking {
                self.dismiss(on, &context.task.limits, slot, kink);
                self.remove_from_factor(on, slot);
                context.meter.spend(R::of(REMOVAL_SOLVES) * solve_cycles(len))?;
            } else if to_limit <= to_kink {
                let value = multiplier.max(piece.least).min(piece.most);
                let own = Entry { value, swept: self.multipliers[at], root: (diagonal + piece.compliance).sqrt() };
                self.factor.append(step, pivot);
                self.of_factor.append(on, len, position, piece, own);
                self.enlist(position, piece);
                return Ok(true);
            } else if let Some(next) = context.task.limits.piece(position, end, direction).filter(|_| end != R::ZERO) {
                multiplier = end;
                piece = next;
            } else {
                self.rest(&context.task.limits, position, end);
                return Ok(true);
            }
        }
    }
}

/// The members of a run on a state nearly depend on each other. One too many makes the whole step wild, and most of those
/// that it takes past a kink would stay once that one has left.
fn are_independent<R: Real>(rows: &[Row<R>], outline: &Outline<R>) -> bool {
    let members = rows.iter().filter(|row| row.standing == Standing::MEMBER);
    let inputs = members.clone().filter(|row| (row.position as usize) < outline.free);
    !outline.are_in_runs || R::count(inputs.count()) >= R::of(LEAST_SHARE_OF_INPUTS) * R::count(members.count())
}
