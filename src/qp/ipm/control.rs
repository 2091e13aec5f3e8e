//! The interior-point method's judgement: regularisation, refinement, and when it has stalled.
//!
//! The numbers were tuned on the public corpus and on generated control problems and degenerate LPs; the scores
//! hardly change when any one of them moves by a factor of ten.

use super::pair::{Lengths, Reach};
use crate::kernels::Merge;
use crate::kernels::vector::Norm;
use crate::kkt::Backend;
use crate::qp::engine::Engine;
use crate::qp::measure::{Measure, Tolerances};
use crate::qp::monitor::Monitor;

/// The range of ρ and δ.
const LEAST_PROXIMAL: f64 = 1e-15;
const LEAST_PRECISE_PROXIMAL: f64 = 1e-20;
const MOST_PROXIMAL: f64 = 1e-5;
/// A refined step is unusable when its error is this many times what was asked for.
pub const UNUSABLE_ERROR: f64 = 1e3;

/// How a run starts and steps.
#[derive(Clone, Copy, PartialEq)]
pub enum Style {
    /// Starts from the engine's point, whose residuals have this size in the scaled problem.
    Warm(f64),
    /// Starts near the constraints, as suits a control problem.
    Quick,
    /// Starts as far inside as the bounds are wide, and takes separate primal and dual step lengths.
    Wide,
    /// As `Wide` with next to no regularisation, for double-double arithmetic.
    Precise,
    /// Starts further inside still, with more regularisation and one step length.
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

/// Sizes of the starting point, in scaled units.
#[derive(Clone, Copy, Default)]
pub struct Spread {
    /// The largest violation of a bound.
    pub violation: Norm,
    /// The largest pull on a bounded entry.
    pub pull: Norm,
    /// The largest L1 penalty of a violated bound, to which its multiplier may have to rise.
    pub price: Norm,
    /// The sum, over the finite sides, of the root of their distance.
    pub room: f64,
}

impl Merge for Spread {
    fn merge(self, other: Self) -> Self {
        Self {
            violation: self.violation.merge(other.violation),
            pull: self.pull.merge(other.pull),
            price: self.price.merge(other.price),
            room: self.room + other.room,
        }
    }
}

/// A step that was taken.
#[derive(Clone, Copy, Default)]
pub struct Taken {
    pub lengths: Lengths,
    /// The mean product of slacks and multipliers after it.
    pub mu: f64,
    /// The residuals that the proximal terms left behind.
    pub primal_drag: f64,
    pub dual_drag: f64,
}

pub struct Control {
    pub style: Style,
    /// The general back end is the last one, so it gets more patience.
    general: bool,
    /// The proximal weights of the variables and the multipliers, in the scaled problem.
    pub rho: f64,
    pub delta: f64,
    refining: bool,
    same_lengths: bool,
    previous: Option<Measure>,
    /// The mean product of slacks and multipliers at the start, and before the last step.
    first_mu: f64,
    last_mu: f64,
    /// The least primal residual, dual residual, gap and complementarity so far, and the steps since one fell.
    best: [f64; 4],
    idle: usize,
    short_steps: usize,
    /// Full steps that did not halve the error, which an exact Newton step would have done.
    weak_steps: usize,
    stiffenings: usize,
}

impl Control {
    pub fn new(engine: &Engine, style: Style) -> Self {
        let general = engine.system.backend() == Backend::Sparse;
        let (rho, delta) = match (general, style) {
            (false, _) => (1e-10, 1e-9),
            (true, Style::Cautious) => (1e-7, 1e-7),
            (true, Style::Precise) => (1e-14, 1e-13),
            (true, _) => (1e-8, 1e-9),
        };
        let curved = engine.model.scaling.curvature > 0.0;
        Self {
            style,
            general,
            rho,
            delta,
            refining: general,
            same_lengths: style == Style::Cautious || (!matches!(style, Style::Wide | Style::Precise) && curved),
            previous: None,
            first_mu: 0.0,
            last_mu: 0.0,
            best: [f64::INFINITY; 4],
            idle: 0,
            short_steps: 0,
            weak_steps: 0,
            stiffenings: 0,
        }
    }

    /// The least slack, in units, and the product of slacks and multipliers to start from.
    pub fn centre(&self, spread: Spread, cost: f64) -> (f64, f64) {
        let (violation, pull) = (spread.violation.0.max(1.0), spread.pull.0.max(1.0));
        let (distance, pull) = match self.style {
            Style::Warm(error) => {
                let error = error.max(spread.violation.0).max(1e-6);
                (0.15 * error, error)
            }
            Style::Quick => (0.15 * violation, (30.0 * pull).max(0.1 * spread.price.0)),
            Style::Wide | Style::Precise => (violation.max(spread.room), pull.max(0.3 * spread.price.0)),
            Style::Cautious => (100.0 * violation.max(spread.room), 100.0 * pull),
        };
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

    /// If the system cannot be solved well, this raises the regularisation and the caller sets the weights again.
    pub fn factor_and_solve(&mut self, Engine { team, model, system, .. }: &mut Engine) -> Result<bool, Stalled> {
        system.set_equality_weights(team, model, 1.0 / self.delta);
        if system.factor_and_solve(team, model) && system.error < UNUSABLE_ERROR {
            return Ok(true);
        }
        system.scrub();
        self.stiffen(30.0).map(|()| false)
    }

    fn stiffen(&mut self, factor: f64) -> Result<(), Stalled> {
        self.stiffenings += 1;
        self.refining = true;
        self.rho = (self.rho * factor).min(MOST_PROXIMAL);
        self.delta = (self.delta * factor).min(MOST_PROXIMAL);
        if self.stiffenings > if self.general { 12 } else { 6 } { Err(Stalled::Inaccurate) } else { Ok(()) }
    }

    /// When the run is going so well that the active limits are all but known, with some iterations still to go: the
    /// share of its slack that an active side has kept at most in the last step.
    ///
    /// The products of slacks and multipliers have fallen by some factor. On an active side the slack did most of that.
    pub fn active_share(&self, monitor: &Monitor, measure: &Measure, taken: Taken) -> Option<f64> {
        let clear = !self.refining && taken.lengths.shorter() > 0.7 && taken.mu < 0.05 * self.first_mu;
        (clear && measure.excess(monitor.settings) > 100.0).then(|| 1.7 * (taken.mu / self.last_mu).sqrt())
    }

    /// Learns from the step that led to `measure`.
    pub fn observe(
        &mut self,
        engine: &mut Engine,
        monitor: &Monitor,
        measure: &Measure,
        taken: Taken,
    ) -> Result<(), Stalled> {
        if measure.excess(monitor.settings).is_nan() {
            return Err(Stalled::Inaccurate);
        }
        let allowed = measure.tolerances(monitor.settings);
        self.check_progress(measure, allowed, taken)?;
        let was = self.previous.map_or(f64::INFINITY, |previous| previous.excess(monitor.settings));
        self.weak_steps += usize::from(taken.lengths.shorter() > 0.99 && measure.excess(monitor.settings) > 0.5 * was);
        if self.weak_steps > if self.general { 40 } else { 15 } {
            return Err(Stalled::Inaccurate);
        }
        match self.previous.replace(*measure) {
            Some(_) if engine.system.error > UNUSABLE_ERROR => self.stiffen(10.0)?,
            Some(previous) => self.adapt(&previous, measure, allowed, taken),
            None => self.first_mu = taken.mu,
        }
        self.last_mu = taken.mu;
        engine.system.accuracy = self.refining.then(|| measure.step_accuracy(allowed));
        Ok(())
    }

    fn check_progress(&mut self, measure: &Measure, allowed: Tolerances, taken: Taken) -> Result<(), Stalled> {
        // Residuals count even well under their tolerance, since with large multipliers they still hold the gap open.
        let errors = [
            measure.primal.0.max(1e-6 * allowed.primal),
            measure.dual.0.max(1e-3 * allowed.dual),
            measure.gap().max(allowed.gap),
            taken.mu.max(1e-8 * allowed.gap),
        ];
        self.idle += 1;
        for (best, error) in self.best.iter_mut().zip(errors) {
            if error < 0.8 * *best {
                (*best, self.idle) = (error, 0);
            }
        }
        let length = taken.lengths.shorter();
        self.short_steps = if length < 0.05 { self.short_steps + 1 } else { 0 };
        let patience = match self.style {
            Style::Warm(_) => 2,
            Style::Quick => 4,
            _ => usize::MAX,
        };
        if self.short_steps > patience {
            return Err(Stalled::ShortSteps);
        }
        if self.idle > if self.general { 20 } else { 10 } {
            return Err(if length < 0.3 { Stalled::ShortSteps } else { Stalled::Inaccurate });
        }
        Ok(())
    }

    /// Loosens a proximal term that holds its residual back, and turns refinement on when a step missed its mark.
    fn adapt(&mut self, previous: &Measure, measure: &Measure, allowed: Tolerances, taken: Taken) {
        let gap_is_stuck = measure.gap() > allowed.gap && measure.gap() > 0.2 * previous.gap();
        // A new δ costs the block engine a new base, so a residual that is well ahead of the gap can wait.
        let behind = if self.general { 1.0 } else { (1e-3 * measure.gap() / allowed.gap).max(1.0) };
        let primal_holds_gap = gap_is_stuck && measure.leverage * measure.primal.0 > measure.gap();
        for (weight, drag, now, before, allowed, holds_gap) in [
            (&mut self.rho, taken.dual_drag, measure.dual.0, previous.dual.0, allowed.dual, gap_is_stuck),
            (&mut self.delta, taken.primal_drag, measure.primal.0, previous.primal.0, allowed.primal, primal_holds_gap),
        ] {
            if (now > behind * allowed || holds_gap) && drag > 0.5 * now && now > 0.05 * before {
                *weight = (0.1 * *weight).max(if self.style == Style::Precise {
                    LEAST_PRECISE_PROXIMAL
                } else {
                    LEAST_PROXIMAL
                });
            }
        }
        let Lengths { primal, dual } = taken.lengths;
        let expected = (1.0 - dual) * previous.dual.0 + taken.dual_drag + (primal - dual).abs() * measure.dual_scale.0;
        self.refining |= self.idle > 2 || measure.dual.0 > allowed.dual.max(2.0 * expected).max(0.1 * previous.dual.0);
    }
}
