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
use crate::active_set::context::Context;
use crate::active_set::meter::Ending;
use crate::active_set::tuning::DIGITS_LOST_IF_NOISE;
use crate::factor::Balance;
use crate::limit::Limits;
use crate::real::Real;
use crate::work::Supervisor;

impl<R: Real> WorkingSet<'_, R> {
    /// Ends the solve if `step`, for the limit at `position` with this signed `excess`, is a proof. `roots` is the size
    /// of that step.
    #[cold]
    pub(super) fn try_ray(
        &mut self,
        context: &mut Context<R, impl Supervisor<R>>,
        position: u32,
        excess: R,
        roots: R,
    ) -> Result<(), Ending> {
        let direction = excess.signum();
        let epsilon = context.task.tolerance.epsilon();
        let noise = R::losing(DIGITS_LOST_IF_NOISE) * roots;
        let steps = self.step[..self.factor.len()].iter().zip(&*self.of_factor.roots);
        let shares = self.rows.iter().zip(steps).filter(|(_, (step, root))| step.abs() * **root > noise);
        let shares = shares.map(|(row, (&step, _))| (row, -direction * step));
        // The excess is about the proof's gap, so one that is too small shows without a sweep.
        let weight = R::ONE + shares.clone().map(|(_, share)| share.abs()).sum();
        if excess.abs() <= epsilon * weight || !shares.clone().all(|(row, share)| row.piece.is_rigid(share)) {
            return Ok(());
        }
        context.meter.spend(context.outline.sweep_cycles)?;
        self.ray.fill(R::ZERO);
        self.ray[position as usize] = direction;
        shares.for_each(|(row, share)| self.ray[row.position as usize] = share);
        let balance = context.task.factor.balance(self.ray);
        if is_proof(self.ray, balance, &context.task.limits, epsilon) { Err(Ending::Infeasible) } else { Ok(()) }
    }
}

fn is_proof<R: Real>(ray: &[R], balance: Balance<R>, limits: &Limits<R>, epsilon: R) -> bool {
    let Balance { value: mut gap, mut terms, mut weight } = balance;
    for (position, &share) in (0..).zip(ray).filter(|(_, share)| **share != R::ZERO) {
        let (lower, upper) = limits.hard_at(position);
        let support = share * if share > R::ZERO { upper } else { lower };
        gap -= support;
        terms += support.abs();
        weight += share.abs();
    }
    gap > epsilon * weight + R::ROUNDING * terms
}
