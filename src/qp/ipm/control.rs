//! The interior-point method's judgement: regularisation, refinement, and when it has stalled.

use super::barrier::{Lengths, Reach};
use super::start::Spread;
use crate::kkt::{Accuracy, Backend};
use crate::knob;
use crate::qp::engine::Engine;
use crate::qp::measure::Measure;
use crate::qp::monitor::Monitor;

/// How a run starts and steps.
#[derive(Clone, Copy, PartialEq)]
pub enum Style {
    /// Starts near the constraints, as suits a control problem.
    Quick,
    /// Starts as far inside as the bounds are wide.
    Wide,
    /// Starts further inside still, with more regularisation and the other rule for step lengths.
    Cautious,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Stalled {
    ShortSteps,
    Inaccurate,
}

impl Stalled {
    pub fn describe(self) -> &'static str {
        match self {
            Stalled::ShortSteps => "the steps are too short",
            Stalled::Inaccurate => "the steps are not accurate enough",
        }
    }
}

/// The residuals that the proximal terms left behind in a step.
#[derive(Clone, Copy, Default)]
pub struct Drag {
    pub primal: f64,
    pub dual: f64,
}

pub struct Control {
    style: Style,
    general: bool,
    /// The proximal weights of the variables and the multipliers, in the scaled problem.
    pub rho: f64,
    pub delta: f64,
    floor: f64,
    /// The most centrality correctors in an iteration.
    pub correctors: usize,
    refining: bool,
    same_lengths: bool,
    previous: Option<Measure>,
    /// The least primal residual, dual residual, gap and complementarity so far, and the steps since one fell.
    best: [f64; 4],
    idle: usize,
    short_steps: usize,
    troubles: usize,
    suspicions: usize,
}

impl Control {
    pub fn new(engine: &Engine, style: Style) -> Self {
        let general = engine.system.backend() == Backend::Sparse;
        let (rho, delta) = match (general, style) {
            (false, _) => (knob!("R0", 1e-10), knob!("D0", 1e-9)),
            (true, Style::Cautious) => (knob!("R2", 1e-7), knob!("D2", 1e-7)),
            (true, _) => (knob!("R1", 1e-8), knob!("D1", 1e-9)),
        };
        let linear = engine.model.scaling.curvature == 0.0;
        Self {
            style,
            general,
            rho,
            delta,
            floor: if general { knob!("F1", 1e-15) } else { knob!("F0", 1e-15) },
            correctors: if style == Style::Quick { knob!("G0", 0.0) } else { knob!("G1", 2.0) } as usize,
            refining: general,
            same_lengths: match style { Style::Quick => !linear || knob!("QL", 0.0) > 0.0, Style::Wide => !linear && knob!("WL", 0.0) > 0.0, Style::Cautious => linear || knob!("WL", 0.0) == 0.0 },
            previous: None,
            best: [f64::INFINITY; 4],
            idle: 0,
            short_steps: 0,
            troubles: 0,
            suspicions: 0,
        }
    }

    /// The least slack, in units, and the product of slacks and multipliers to start from.
    pub fn centre(&self, spread: Spread, cost: f64) -> (f64, f64) {
        let (violation, pull) = (spread.violation.0.max(1.0), spread.pull.0.max(1.0));
        let (distance, pull) = match self.style {
            Style::Quick => (knob!("SD", 0.3) * violation, knob!("SZ", 30.0) * pull),
            Style::Wide => (knob!("WD", 1.0) * violation.max(knob!("WR", 1.0) * spread.room), knob!("WZ", 1.0) * pull),
            Style::Cautious => (100.0 * violation.max(spread.room), 100.0 * pull),
        };
        (distance, distance * pull / cost)
    }

    /// The step lengths that go `share` of the way to the boundary.
    pub fn lengths(&self, reach: &Reach, share: f64) -> Lengths {
        let [primal, dual] = [reach.primal_blocking, reach.dual_blocking].map(|blocking| if blocking > share { share / blocking } else { 1.0 });
        if self.same_lengths { Lengths { primal: primal.min(dual), dual: primal.min(dual) } } else { Lengths { primal, dual } }
    }

    /// If the system cannot be solved well, this raises the regularisation and the caller sets the weights again.
    pub fn factor_and_solve(&mut self, Engine { team, model, system, .. }: &mut Engine) -> Result<bool, Stalled> {
        system.set_equality_weights(team, model, 1.0 / self.delta);
        if system.factor_and_solve(team, model) && system.error < knob!("ER", 1e3) { return Ok(true); }
system.scrub();
        self.stiffen(knob!("UF", 30.0)).map(|()| false)
    }

    fn stiffen(&mut self, factor: f64) -> Result<(), Stalled> {
        self.troubles += 1;
        if self.troubles > if self.general { knob!("TG", 30.0) } else { knob!("TC", 6.0) } as usize {
            return Err(Stalled::Inaccurate);
        }
        self.refining = true; if self.troubles > knob!("TF", 100.0) as usize { self.floor = (self.floor * 10.0).min(self.rho.min(self.delta) * 10.0).max(self.floor); }
        self.rho = (self.rho * factor).min(1e-5);
        self.delta = (self.delta * factor).min(1e-5);
        Ok(())
    }

    /// Learns from the step that led to `measure`.
    pub fn observe(&mut self, engine: &mut Engine, monitor: &Monitor, measure: &Measure, mu: f64, step: Lengths, drag: Drag) -> Result<(), Stalled> {
        let allowed = measure.tolerances(monitor.settings);
        if measure.excess(monitor.settings).is_nan() {
            return Err(Stalled::Inaccurate);
        }
        let now = [measure.primal.0.max(allowed.primal), measure.dual.0.max(allowed.dual), measure.gap().max(allowed.gap), mu.max(1e-8 * allowed.gap)];
        self.idle += 1;
        for (best, now) in self.best.iter_mut().zip([measure.primal.0.max(1e-6 * allowed.primal), measure.dual.0.max(1e-3 * allowed.dual), now[2], now[3]]) {
            if now < 0.8 * *best {
                (*best, self.idle) = (now, 0);
            }
        }
        let length = step.primal.min(step.dual);
        self.short_steps = if length < knob!("SS", 0.05) { self.short_steps + 1 } else { 0 };
        if self.style == Style::Quick && self.short_steps > knob!("SN", 4.0) as usize {
            return Err(Stalled::ShortSteps);
        }
        if self.idle > if self.general { knob!("I1", 20.0) } else { knob!("I0", 10.0) } as usize {
            return Err(if length < 0.3 { Stalled::ShortSteps } else { Stalled::Inaccurate });
        }
        if let Some(previous) = self.previous.replace(*measure) {
            let held_back = |drag: f64, now: f64, before: f64| drag > knob!("DR", 0.5) * now && now > knob!("PS", 0.05) * before;
            let open_gap = measure.gap() > allowed.gap && measure.gap() > knob!("PG", 0.2) * previous.gap();
            let wanted = |now: f64, allowed: f64| now > allowed || open_gap;
            if engine.system.error > knob!("EB", 1e3) {
                self.stiffen(knob!("UP", 10.0))?;
            } else {
                if wanted(measure.dual.0, allowed.dual) && held_back(drag.dual, measure.dual.0, previous.dual.0) {
                    self.rho = (self.rho * knob!("DN", 0.1)).max(self.floor);
                }
                if wanted(measure.primal.0, allowed.primal) && held_back(drag.primal, measure.primal.0, previous.primal.0) {
                    self.delta = (self.delta * knob!("DN", 0.1)).max(self.floor);
                }
                let expected = (1.0 - step.dual) * previous.dual.0 + drag.dual + (step.primal - step.dual).abs() * knob!("PX", 1.0) * measure.dual_scale.0;
                self.refining |= measure.dual.0 > allowed.dual && measure.dual.0 > 2.0 * expected && measure.dual.0 > 0.1 * previous.dual.0;
                self.refining |= self.idle > 2;
            }
        }
        let share = knob!("AC", 1e-2);
        engine.system.accuracy = self.refining.then(|| Accuracy { dual: share * now[1], primal: share * now[0] });
        Ok(())
    }
}
