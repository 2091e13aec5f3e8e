//! The proof of infeasibility.
//!
//! If a passed limit depends on the members, its step changes no value. If no multiplier on that step ever reaches a
//! kink, the step is a *ray* `r` along which the dual cost grows without end. The factor balances it, so that `r'v` is
//! the same at every point, and it is a proof (Farkas) if
//!
//! ```text
//! Σ r_j·(the hard limit that r_j presses on)  <  r'v − ε·(the sum of all multipliers' magnitudes)
//! ```
//!
//! The last term leaves limits that conflict by less than the tolerance `ε` to a method that may still meet them.

use super::WorkingSet;
use super::row::Standing;
use crate::active_set::context::{Context, Task};
use crate::active_set::meter::Ending;
use crate::active_set::tuning::DIGITS_LOST_IF_NOISE;
use crate::factor::{Balance, Outline};
use crate::kernels::{Lanes, On};
use crate::real::Real;
use crate::work::Supervisor;

impl<R: Real> WorkingSet<'_, R> {
    /// Ends the solve if `step`, for the limit at `position` with this signed `excess`, is a proof. `roots` is the size
    /// of that step.
    #[cold]
    pub(super) fn try_ray<V: Lanes<Real = R>>(
        &mut self,
        on: On<V>,
        context: &mut Context<R, impl Supervisor<R>>,
        position: u32,
        excess: R,
        roots: R,
    ) -> Result<(), Ending> {
        let direction = excess.signum();
        let epsilon = context.task.tolerance.epsilon();
        let noise = R::losing(DIGITS_LOST_IF_NOISE) * roots;
        let steps = self.rows.iter().zip(&self.step[..self.factor.len()]).enumerate();
        let shares = steps.filter(|&(slot, (_, step))| step.abs() * self.of_factor.at(on, slot).root > noise);
        let shares = shares.map(|(_, (row, &step))| (row, -direction * step));
        // The excess is about the proof's gap, so one that is too small shows without a sweep.
        let weight = R::ONE + shares.clone().map(|(_, share)| share.abs()).sum();
        if excess.abs() <= epsilon * weight || !shares.clone().all(|(row, share)| row.piece.is_rigid(share)) {
            return Ok(());
        }
        context.meter.spend(context.outline.sweep_cycles)?;
        let shares = shares.map(|(row, share)| (row.position, share)).chain([(position, direction)]);
        if is_proof(&mut self.ray[..context.outline.positions], shares, &mut context.task) {
            Err(Ending::Infeasible)
        } else {
            Ok(())
        }
    }

    /// Whether the hard members' multipliers have grown into a proof themselves. It marks more limits than a step does.
    #[cold]
    pub fn try_multipliers<V: Lanes<Real = R>>(
        &mut self,
        on: On<V>,
        context: &mut Context<R, impl Supervisor<R>>,
    ) -> Result<bool, Ending> {
        let Outline { free, sweep_cycles, .. } = &context.outline;
        let members = self.rows[..self.factor.len()].iter().enumerate();
        let members = members.map(|(slot, row)| (row, self.of_factor.at(on, slot).value));
        let hard = members.filter(|(row, value)| row.standing == Standing::MEMBER && row.piece.is_rigid(*value));
        let shares = hard.map(|(row, value)| (row.position, value));
        // The bounds of free variables alone cannot conflict.
        if shares.clone().all(|(position, _)| (position as usize) < *free) {
            return Ok(false);
        }
        context.meter.spend_past_patience(*sweep_cycles)?;
        Ok(is_proof(&mut self.ray[..context.outline.positions], shares, &mut context.task))
    }
}

/// Writes the ray that has these `shares`, and tests it.
fn is_proof<R: Real>(ray: &mut [R], shares: impl Iterator<Item = (u32, R)>, task: &mut Task<R>) -> bool {
    ray.fill(R::ZERO);
    shares.for_each(|(position, share)| ray[position as usize] = share);
    let Balance { value: mut gap, mut terms, mut weight } = task.factor.balance(ray);
    for (position, &share) in (0..).zip(&*ray).filter(|(_, share)| **share != R::ZERO) {
        let (lower, upper) = task.limits.hard_at(position);
        let support = share * if share > R::ZERO { upper } else { lower };
        gap -= support;
        terms += support.abs();
        weight += share.abs();
    }
    gap > task.tolerance.epsilon() * weight + R::ROUNDING * terms
}
