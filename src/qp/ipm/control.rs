//! The interior-point method's judgement: regularisation, refinement, and when to start again more carefully.

use super::barrier::{Lengths, Reach};
use super::start::Spread;
use crate::kernels::vector;
use crate::kkt::{Accuracy, Backend};
use crate::knob;
use crate::qp::engine::Engine;
use crate::qp::measure::Measure;
use crate::qp::monitor::{CYCLES_PER_SECOND, Monitor};
use crate::qp::{Settings, Status};

pub struct Stalled;

pub struct Control {
    /// The proximal weights of the variables and the multipliers, in the scaled problem.
    pub rho: f64,
    pub delta: f64,
    floor: f64,
    pub correctors: usize,
    refining: bool,
    same_lengths: bool,
    general: bool,
    boldness: f64,
    previous: Option<Measure>,
    best: [f64; 4],
    idle: usize,
    inaccurate: usize,
}

impl Control {
    pub fn for_attempt(attempt: &mut usize, engine: &mut Engine, monitor: &mut Monitor) -> Result<Self, Status> {
        if engine.system.backend() != Backend::Sparse && *attempt > 0 {
            if !monitor.settings.fallback {
                return Err(Status::NumericalFailure);
            }
            monitor.afford(if engine.system.has_general() {
                0.0
            } else {
                1000.0 * monitor.problem.entries() as f64 / CYCLES_PER_SECOND
            })?;
            if !engine.system.fall_back(monitor.problem, &engine.model) {
                return Err(Status::NumericalFailure);
            }
        }
        let general = engine.system.backend() == Backend::Sparse;
        if general {
            *attempt = (*attempt).max(1);
        }
        let mut control = Self {
            rho: knob!("R0", 1e-10),
            delta: knob!("D0", 1e-8),
            floor: 1e-13,
            correctors: knob!("G0", 0.0) as usize,
            refining: general,
            same_lengths: knob!("SL", 0.0) > 0.0,
            general,
            boldness: 1.0,
            previous: None,
            best: [f64::INFINITY; 4],
            idle: 0,
            inaccurate: 0,
        };
        match *attempt {
            0 => {}
            1 => {
                (control.rho, control.delta, control.floor) =
                    (knob!("R1", 1e-9), knob!("D1", 1e-9), knob!("F1", 1e-15));
                control.correctors = knob!("G1", 2.0) as usize;
            }
            2 if knob!("A2", 1.0) > 0.0 => {
                (control.rho, control.delta, control.floor) = (knob!("R2", 1e-7), knob!("D2", 1e-7), 1e-15);
                control.correctors = 2;
                control.same_lengths = true;
                control.boldness = knob!("B2", 100.0);
            }
            _ => return Err(Status::NumericalFailure),
        }
        engine.system.accuracy = None;
        monitor.note(format_args!("attempt {attempt} {}", engine.system.backend().name()));
        *attempt += 1;
        Ok(control)
    }

    /// The least slack, in units, and the product of slacks and multipliers to start from.
    pub fn centre(&self, spread: Spread, cost: f64) -> (f64, f64) {
        let distance = self.boldness * (knob!("SD", 1.0) * spread.violation.0).max(knob!("SM", 1.0));
        let pull = self.boldness * (knob!("SZ", 1.0) * spread.pull.0).max(knob!("ZM", 1.0));
        (distance, distance * pull / cost)
    }

    /// The step lengths that go `share` of the way to the boundary.
    pub fn lengths(&self, reach: &Reach, share: f64) -> Lengths {
        let [primal, dual] = [reach.primal_blocking, reach.dual_blocking]
            .map(|blocking| if blocking > share { share / blocking } else { 1.0 });
        if self.same_lengths {
            Lengths { primal: primal.min(dual), dual: primal.min(dual) }
        } else {
            Lengths { primal, dual }
        }
    }

    /// Factors the system. On failure it raises the regularisation, and the caller sets the weights again.
    pub fn factor(&mut self, engine: &mut Engine) -> Result<bool, Stalled> {
        engine.system.set_equality_weights(&engine.team, &engine.model, 1.0 / self.delta);
        if engine.system.factor(&engine.team, &engine.model) {
            return Ok(true);
        }
        self.stiffen()?;
        Ok(false)
    }

    fn stiffen(&mut self) -> Result<(), Stalled> {
        if self.rho > 1e-4 {
            return Err(Stalled);
        }
        self.refining = true;
        if !self.general {
            self.rho = (self.rho * 100.0).max(1e-15 / self.delta).min(1e-3);
            self.delta = (self.delta * 10.0).min(1e-5);
        } else {
            self.rho *= 100.0;
            self.delta *= 100.0;
        }
        Ok(())
    }

    /// Learns from the step that led to `measure`.
    pub fn observe(
        &mut self,
        engine: &mut Engine,
        settings: &Settings,
        measure: &Measure,
        mu: f64,
        step: Lengths,
    ) -> Result<(), Stalled> {
        let allowed = measure.tolerances(settings);
        if measure.excess(settings).is_nan() {
            return Err(Stalled);
        }
        let now = [
            measure.primal.0.max(allowed.primal),
            measure.dual.0.max(allowed.dual),
            measure.gap().max(allowed.gap),
            mu,
        ];
        self.idle += 1;
        for (best, now) in self.best.iter_mut().zip(now) {
            if now < 0.8 * *best {
                (*best, self.idle) = (now, 0);
            }
        }
        if self.idle > if self.general { knob!("I1", 25.0) } else { knob!("I0", 10.0) } as usize {
            return Err(Stalled);
        }
        if let Some(previous) = self.previous.replace(*measure) {
            let isa = engine.team.isa;
            let (weights, change) = (&engine.model.scaling.unit_weights, &engine.system.step);
            let slow_primal = measure.primal.0 > knob!("PT", 0.1) * allowed.primal
                && measure.primal.0 > (1.0 - knob!("PS", 0.9) * step.primal) * previous.primal.0;
            let slow_dual = measure.dual.0 > knob!("PT", 0.1) * allowed.dual
                && measure.dual.0 > (1.0 - knob!("PS", 0.9) * step.dual.min(step.primal)) * previous.dual.0;
            let error = engine.system.error;
            if error > knob!("EB", 1e3) {
                self.inaccurate += 1;
                if !self.general && self.inaccurate > 2 {
                    return Err(Stalled);
                }
                self.rho = (self.rho * knob!("UP", 10.0)).min(1e-6);
                self.delta = (self.delta * knob!("UP", 10.0)).min(1e-6);
            } else {
                if slow_dual {
                    let drag = self.rho
                        * change
                            .x
                            .iter()
                            .zip(&*weights.x)
                            .fold(0.0, |most: f64, (dx, weight)| most.max((dx * weight).abs()));
                    if drag > knob!("DR", 0.1) * measure.dual.0 {
                        self.rho = (self.rho * knob!("DN", 0.1)).max(self.floor);
                    } else if (step.primal - step.dual).abs() < 0.1 {
                        self.refining = true;
                    }
                }
                if slow_primal && error < knob!("EG", 1e3) {
                    self.delta = (self.delta * knob!("DN", 0.1)).max(self.floor);
                    self.refining |= self.delta < 1e-10;
                }
            }
        }
        let share = knob!("AC", 1e-3);
        engine.system.accuracy = self.refining.then(|| Accuracy { dual: share * now[1], primal: share * now[0] });
        Ok(())
    }
}
