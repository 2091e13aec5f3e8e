//! Feasibility restoration: damped Newton steps on half the squared violation, inside the bounds.

use super::newton::Aim;
use super::{Barrier, Flow, SHARE_TO_BOUNDARY};
use crate::nlp::filter::Merit;
use crate::nlp::program::{Iterate, Program};
use crate::nlp::progress::{End, Progress};
use crate::qp::Status;

/// The violation is at a stationary point when a step promises less than this share of it.
const STATIONARY: f64 = 1e-10;

impl Barrier {
    fn squares(&self, residual: &[f64]) -> f64 {
        residual.iter().zip(&self.scales).map(|(residual, scale)| 0.5 * (residual * scale).powi(2)).sum()
    }

    /// Returns at a point that the filter admits and whose violation is less than that of `from`.
    pub(super) fn restore(
        &mut self,
        program: &mut Program,
        point: &mut Iterate,
        from: Merit,
        progress: &mut Progress,
    ) -> Flow {
        self.filter.add(from);
        self.newton.forget_shift();
        let pairs = self.primal.finite_bounds();
        let (mut mu, mut damping) = (0.1 * self.squares(&self.residual) / pairs, 1e-4);
        self.primal.all.iter_mut().for_each(|variable| variable.set_multipliers(|room, _| mu / room));
        loop {
            let squares = self.squares(&self.residual);
            mu = mu.min(0.1 * squares / pairs).max(f64::MIN_POSITIVE.sqrt());
            let (length, promised) =
                self.restoration_step(program, point, mu, damping * (2.0 * squares).sqrt().min(1.0), progress)?;
            damping = if length > 0.4 { (0.2 * damping).max(1e-10) } else { 10.0 * damping };
            progress.iterations += 1;
            let mut found = self.last;
            (found.objective, found.primal) = (
                program.objective(&self.values),
                program.violations(&self.values.all).map(f64::abs).fold(0.0, f64::max),
            );
            progress
                .note_iteration(&found, format_args!("{mu:8.1e} {:8.1e} {length:7.1e} restoring", self.newton.shift));

            let merit = self.merit(&self.values, &self.residual, 0.0);
            if merit.violation <= 0.9 * from.violation && self.filter.admits(merit) {
                break;
            }
            if promised <= mu * pairs + STATIONARY * squares {
                if mu * pairs <= STATIONARY * squares && damping <= 1.0 || found.primal <= self.floors[1] {
                    if found.primal > self.floors[1] + progress.relaxation {
                        progress.keep(point, &found, f64::INFINITY);
                        return Err(Status::LocallyInfeasible.into());
                    }
                    self.filter.clear();
                    break;
                }
                mu *= 0.05;
            }
            if damping > 1e12 {
                return Err(self
                    .failure
                    .map_or(End::Stuck("feasibility restoration finds no acceptable step"), End::from));
            }
            progress.begin_step(&found)?;
        }
        point.multipliers.fill(0.0);
        self.newton.forget_shift();
        let mu = self.mu / self.objective_scale;
        self.primal.all.iter_mut().for_each(|variable| variable.set_multipliers(|room, _| mu / room));
        Ok(())
    }

    /// Returns the length taken, and the decrease that the whole step promised.
    fn restoration_step(
        &mut self,
        program: &mut Program,
        point: &mut Iterate,
        mu: f64,
        damping: f64,
        progress: &mut Progress,
    ) -> Flow<(f64, f64)> {
        for ((multiplier, residual), scale) in point.multipliers.iter_mut().zip(&self.residual).zip(&self.scales) {
            *multiplier = scale * scale * residual;
        }
        self.differentiate(program, point, 0.0)?;
        self.newton.lagrangian_gradient(&self.primal, &point.multipliers, true);
        // The multipliers are exactly the weighted residuals, so the rows' own equations hold already.
        self.trial_residual.fill(0.0);
        let aim = Aim { mu, unit: 1.0, restoring: Some((&self.scales, damping)), floors: [1e-12; 2] };
        self.newton.solve(&self.primal, &self.trial_residual, aim, progress)?;
        let slope: f64 =
            self.newton.gradient().iter().zip(&self.newton.step).map(|(gradient, step)| gradient * step).sum();
        let value = |own: &Self, residual: &[f64], length: f64| {
            own.squares(residual) - mu * own.primal.cost_and_logarithms((&own.newton.step, length)).1
        };
        let (now, longest) =
            (value(self, &self.residual, 0.0), self.primal.longest_step(&self.newton.step, SHARE_TO_BOUNDARY));
        for share in (0..20).map(|halvings| 0.5f64.powi(halvings)) {
            let length = share * longest;
            if self.try_step(program, length)
                && value(self, &self.trial_residual, length) <= now + 1e-4 * length * slope + 1e-14 * now.abs()
            {
                self.take(point, length, mu, SHARE_TO_BOUNDARY);
                return Ok((share, -slope));
            }
        }
        Ok((0.0, -slope))
    }
}
