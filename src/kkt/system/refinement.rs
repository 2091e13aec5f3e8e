//! Iterative refinement: solves again for what a step leaves of the right-hand side.

use super::{Accuracy, Equalities, MEASURE_SHARE, SOLVE_SHARE, System};
use crate::kernels::vector::{self, max_or_nan};
use crate::kkt::Model;
use crate::threads::Team;
use std::time::Instant;

/// Each round costs a solve. They end after this many, or when the error keeps this share of itself.
const MOST_REFINEMENTS: usize = 8;
const STAGNATION: f64 = 0.5;

impl System {
    /// Has later steps refined until they are this accurate, or with `None` not at all. Returns the former setting.
    pub fn refine_to(&mut self, accuracy: Option<Accuracy>) -> Option<Accuracy> {
        std::mem::replace(&mut self.accuracy, accuracy)
    }

    /// The last refined step's error, in units of the accuracy that was asked for.
    pub fn error(&self) -> f64 {
        self.error
    }

    pub fn forget_error(&mut self) {
        self.error = 0.0;
    }

    pub fn stop_refining(&mut self) {
        (self.accuracy, self.error) = (None, 0.0);
    }

    pub(super) fn refine(&mut self, team: &Team, model: &Model) {
        let Some(accuracy) = self.accuracy else { return };
        let started = Instant::now();
        self.backends.active().complete(team, model, &self.weights, &self.rhs, &mut self.step);
        self.error = if self.spend_spare(MEASURE_SHARE) { self.measure(team, model, accuracy) } else { 0.0 };
        for _ in 0..MOST_REFINEMENTS {
            if self.error <= 1.0 || self.error.is_nan() || !self.spend_spare(SOLVE_SHARE + MEASURE_SHARE) {
                break;
            }
            self.refined = true;
            let backend = self.backends.active();
            backend.solve(team, model, &self.weights, &self.residual, Equalities::New, &mut self.correction);
            backend.complete(team, model, &self.weights, &self.residual, &mut self.correction);
            // `measure` left `G·dx − dv` in the products. The corrected step goes where the correction was, so that
            // the old one can come back.
            vector::add_scaled(team.isa, &mut self.correction.z, &self.products.gx, 1.0);
            for (correction, step) in self.correction.each_mut().into_iter().zip(self.step.each()) {
                vector::add_scaled(team.isa, correction, step, 1.0);
            }
            std::mem::swap(&mut self.step, &mut self.correction);
            let (before, after) = (self.error, self.measure(team, model, accuracy));
            if after < before {
                self.error = after;
            } else {
                std::mem::swap(&mut self.step, &mut self.correction);
            }
            if after > STAGNATION * before || after.is_nan() {
                break;
            }
        }
        self.statistics.solve_time += started.elapsed();
    }

    /// Counts this share of an iteration, unless `max_work` leaves no room for it.
    fn spend_spare(&mut self, share: f64) -> bool {
        let cycles = share * self.iteration_cycles;
        let has_room = cycles <= self.spare_cycles;
        if has_room {
            self.spare_cycles -= cycles;
            self.cycles += cycles;
        }
        has_room
    }

    /// Puts the step's residual into `residual` and returns its size.
    fn measure(&mut self, team: &Team, model: &Model, accuracy: Accuracy) -> f64 {
        let Self { weights, rhs, step, residual, products, .. } = self;
        let isa = team.isa;
        residual.z.copy_from_slice(&rhs.z);
        vector::add_product(isa, &mut residual.z, &weights.z, &step.z);
        model.multiply(team, [&step.x, &step.y, &residual.z], products);
        vector::combination(isa, &mut residual.x, &products.px, &products.aty, 1.0);
        vector::add_product(isa, &mut residual.x, &weights.x, &step.x);
        vector::add_scaled(isa, &mut residual.x, &rhs.x, 1.0);
        vector::combination(isa, &mut residual.y, &products.ax, &rhs.y, 1.0);
        vector::subtract_quotient(isa, &mut residual.y, &step.y, &weights.y);
        // A row without weight has no step worth checking.
        vector::difference_where(isa, &mut products.gx, &step.z, &weights.z);
        vector::product(isa, &mut residual.z, &weights.z, &products.gx);
        let primal = max_or_nan(vector::norm(isa, &residual.y).0, vector::norm(isa, &products.gx).0);
        max_or_nan(vector::norm(isa, &residual.x).0 / accuracy.dual, primal / accuracy.primal)
    }
}
