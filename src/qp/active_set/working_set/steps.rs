//! The steps of the multipliers: settling the members, and bringing a passed limit in.

use super::multipliers::Blocking;
use super::{Context, Row, Standing, WorkingSet};
use crate::kernels::{On, Vector, dispatch};
use crate::qp::active_set::meter::Interruption;
use crate::qp::active_set::tuning::*;

impl WorkingSet {
    /// Moves the multipliers until the measured residuals vanish, dismissing members that reach a kink on the way.
    ///
    /// If `allows_bulk` and that is cheaper, all that a full step would take past a kink leave at once instead. The
    /// residuals are then unknown, and this returns false.
    pub fn settle(&mut self, context: &mut Context, allows_bulk: bool) -> Result<bool, Interruption> {
        dispatch!(context.staged.grid().isa, self.settle_on(context, allows_bulk))
    }

    #[inline(always)]
    fn settle_on<V: Vector>(
        &mut self,
        on: On<V>,
        context: &mut Context,
        allows_bulk: bool,
    ) -> Result<bool, Interruption> {
        while self.members > 0 {
            let (len, step) = (self.factor.len(), self.factor.chunks(on, &mut self.step));
            context.meter.spend(solve_cycles(len))?;
            self.factor.solve(V::view(&self.residuals), step);
            let blocking = self.of_factor.blocking(step, 1.0, 1.0);
            if allows_bulk && blocking.is_some() {
                let moved =
                    self.of_factor.values.iter().zip(V::entries(step)).map(|(multiplier, step)| multiplier + step);
                let passes = |(row, moved): &(&Row, f64)| !(row.piece.least..=row.piece.most).contains(moved);
                let blocked = self.rows.iter().zip(moved).filter(passes).count();
                if blocked as f64 * solve_cycles(len)
                    > ROUNDS_TO_LEAVE_IN_BULK * (context.staged.grid().sweep_cycles() + solve_cycles(len))
                {
                    self.of_factor.advance(step, 1.0);
                    self.leave_in_bulk(context);
                    return Ok(false);
                }
            }
            self.of_factor.advance(step, blocking.map_or(1.0, |blocking| blocking.length));
            let Some(Blocking { length, slot, kink }) = blocking else { break };
            self.dismiss(context, slot, kink);
            self.remove_from_factor(slot);
            self.residuals[..len].iter_mut().for_each(|residual| *residual *= 1.0 - length);
        }
        Ok(true)
    }

    fn leave_in_bulk(&mut self, context: &Context) {
        for slot in 0..self.rows.len() {
            let (Row { standing, piece, .. }, multiplier) = (self.rows[slot], self.of_factor.values[slot]);
            if standing == Standing::Member && (multiplier == piece.least || multiplier == piece.most) {
                self.dismiss(context, slot, multiplier);
            }
        }
    }

    /// The step of Goldfarb and Idnani: if the limit at `position` is still passed by more than `tolerance`, moves its
    /// multiplier until it is not, while the members keep their values. Returns whether anything changed.
    #[inline(always)]
    pub fn enter<V: Vector>(
        &mut self,
        on: On<V>,
        context: &mut Context,
        position: u32,
        tolerance: f64,
    ) -> Result<bool, Interruption> {
        let at = position as usize;
        context.meter.spend(PRICING_CYCLES[0] + PRICING_CYCLES[1] * (self.rows.len() + self.rested.len()) as f64)?;
        self.limit_holes();
        let column = context.staged.responses.column(position);
        let of_members = self.of_factor.gather(column, self.factor.chunks(on, &mut self.entering));
        let of_others: f64 = self.rested.iter().map(|&(position, change)| column[position as usize] * change).sum();
        let mut value = context.staged.trajectory.values[at] - (of_members + of_others);
        let excess = value - value.max(self.floor[at]).min(self.ceiling[at]);
        if excess.abs() <= tolerance || self.is_member[at] {
            return Ok(false);
        }
        if !self.has_room_for(1) {
            return Err(Interruption::OverBudget);
        }
        let (limit, direction, mut multiplier) = (context.limit(position), excess.signum(), self.multipliers[at]);
        let mut piece = limit.piece(multiplier, direction).ok_or(Interruption::Inconsistent)?;
        let diagonal = column[at];
        loop {
            let (len, step) = (self.factor.len(), self.factor.chunks(on, &mut self.step));
            context.meter.spend(solve_cycles(len))?;
            let stiffness = diagonal - self.factor.solve(V::view(&self.entering), step);
            let roots = diagonal.abs().sqrt() + self.of_factor.cancellation(step);
            let stiffness = if stiffness > PIVOT_ROUNDING * roots * roots { stiffness } else { 0.0 };
            let (pivot, end) = (stiffness + piece.compliance, if direction > 0.0 { piece.most } else { piece.least });
            let (to_limit, to_kink) =
                ((direction * (value - piece.value_at(multiplier))).max(0.0) / pivot, (end - multiplier).abs());
            let blocking = self.of_factor.blocking(step, -direction, to_limit.min(to_kink));
            let length = blocking.map_or(to_limit.min(to_kink), |blocking| blocking.length);
            if !length.is_finite() {
                return Err(Interruption::Inconsistent);
            }
            self.of_factor.advance(step, -direction * length);
            (multiplier, value) = (multiplier + direction * length, value - direction * length * stiffness);
            if let Some(Blocking { slot, kink, .. }) = blocking {
                self.dismiss(context, slot, kink);
                self.remove_from_factor(slot);
                context.meter.spend(REMOVAL_SOLVES * solve_cycles(len))?;
            } else if to_limit <= to_kink {
                self.enlist(position, piece);
                let multipliers = [multiplier.max(piece.least).min(piece.most), self.multipliers[at]];
                self.append(on, pivot, diagonal + piece.compliance, multipliers);
                return Ok(true);
            } else if let Some(next) = limit.piece(end, direction).filter(|_| end != 0.0) {
                (multiplier, piece) = (end, next);
            } else {
                self.rest(&limit, position, end);
                return Ok(true);
            }
        }
    }
}
