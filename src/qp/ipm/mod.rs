//! The proximal interior-point method, with Mehrotra's predictor-corrector.
//!
//! Each Newton step is one step of the proximal method of multipliers, centred on the current point. So ρ and δ
//! appear only in the matrix, where they keep it definite whatever the ranks of `P` and `A`, and the right-hand
//! side holds the true residuals.

mod barrier;
mod control;
mod start;

use super::Status;
use super::engine::Engine;
use super::measure::Measure;
use super::monitor::Monitor;
use crate::blocks::Layout;
use crate::kernels::{Merge, vector};
use crate::kkt::{Backend, Equalities, Model};
use crate::knob;
use barrier::{Aim, Barrier, Context, Lengths, Reach};
use control::{Control, Stalled};

pub struct Ipm {
    variables: Barrier,
    rows: Barrier,
}

/// Why an attempt ended.
enum Stop {
    Verdict(Status),
    Stalled,
}

impl From<Status> for Stop {
    fn from(status: Status) -> Self {
        Stop::Verdict(status)
    }
}

impl From<Stalled> for Stop {
    fn from(_: Stalled) -> Self {
        Stop::Stalled
    }
}

fn contexts<'a>(model: &'a Model, x: &'a [f64], gx: &'a [f64], delta: f64) -> [Context<'a>; 2] {
    let (units, give) = (&model.scaling.units, delta * model.scaling.cost);
    [
        Context { limits: &model.variables, values: x, units: &units.x, give },
        Context { limits: &model.rows, values: gx, units: &units.z, give },
    ]
}

impl Ipm {
    pub fn new(layout: &Layout) -> Self {
        Self { variables: Barrier::new(&layout.variables), rows: Barrier::new(&layout.inequalities) }
    }

    pub fn make_room_for_soft_limits(&mut self) {
        self.variables.make_room_for_soft_limits();
        self.rows.make_room_for_soft_limits();
    }

    /// Tries ever more careful ways until one gives a verdict or a limit is reached.
    pub fn solve(&mut self, engine: &mut Engine, monitor: &mut Monitor) -> Status {
        let mut attempt = 0;
        loop {
            let mut control = match Control::for_attempt(&mut attempt, engine, monitor) {
                Ok(control) => control,
                Err(status) => return status,
            };
            let Err(stop) = self.attempt(engine, monitor, &mut control);
            if let Stop::Verdict(status) = stop {
                return status;
            }
            engine.system.scrub();
        }
    }

    fn attempt(
        &mut self,
        engine: &mut Engine,
        monitor: &mut Monitor,
        control: &mut Control,
    ) -> Result<std::convert::Infallible, Stop> {
        monitor.begin_step()?;
        let mut mu = self.start(engine, control)?;
        let mut step = Lengths::default();
        loop {
            let measure = engine.evaluate();
            let Control { rho, delta, .. } = *control;
            let error = engine.system.error;
            monitor.note_iteration(
                &measure,
                format_args!("{mu:9.2e} {rho:7.0e} {delta:7.0e} {:6.4} {:6.4} {error:7.0e}", step.primal, step.dual),
            );
            monitor.review(engine, &measure)?;
            control.observe(engine, monitor.settings, &measure, mu, step)?;
            monitor.begin_step()?;
            self.factor(engine, control)?;
            (step, mu) = self.direction(engine, control, &measure, monitor);
            self.advance(engine, control, step);
            monitor.iterations += 1;
        }
    }

    /// Returns the mean product of slacks and multipliers.
    fn start(&mut self, engine: &mut Engine, control: &mut Control) -> Result<f64, Stalled> {
        engine.point.clear();
        loop {
            let Engine { team, model, system, .. } = engine;
            system.rhs.x.copy_from_slice(&model.c);
            vector::scaled(team.isa, &mut system.rhs.y, &model.b, -1.0);
            start::pull_inside(engine, control.rho, control.delta);
            if control.factor(engine)? {
                break;
            }
        }
        engine.system.solve(&engine.team, &engine.model, Equalities::New);
        engine.system.complete(&engine.team, &engine.model);
        let spread = start::take_result(engine);
        let (distance, mu) = control.centre(spread, engine.model.scaling.cost);
        let Engine { team, model, point, products, .. } = engine;
        let [variables, rows] = contexts(model, &point.x, &products.gx, control.delta);
        self.variables.start(team, variables, distance, mu, &mut point.z_box);
        self.rows.start(team, rows, distance, mu, &mut point.z);
        Ok(mu)
    }

    fn factor(&mut self, engine: &mut Engine, control: &mut Control) -> Result<(), Stalled> {
        loop {
            let Engine { team, model, system, point, products, .. } = engine;
            let [variables, rows] = contexts(model, &point.x, &products.gx, control.delta);
            let unit_weights = &model.scaling.unit_weights;
            self.variables.linearise(
                team,
                variables,
                (control.rho, &unit_weights.x),
                &mut system.weights.x,
                &mut system.rhs.x,
            );
            if !system.rhs.z.is_empty() {
                system.rhs.z.fill(0.0);
                self.rows.linearise(team, rows, (0.0, &unit_weights.z), &mut system.weights.z, &mut system.rhs.z);
            }
            if control.factor(engine)? {
                return Ok(());
            }
            engine.evaluate();
        }
    }

    fn follow<const KEEP: bool>(&mut self, Engine { team, model, system, .. }: &Engine) -> Reach {
        let variables = self.variables.follow::<KEEP>(team, &model.variables, &system.step.x);
        variables.merge(self.rows.follow::<KEEP>(team, &model.rows, &system.step.z))
    }

    fn correct(&mut self, Engine { team, model, system, .. }: &mut Engine, aim: Aim) {
        self.variables.aim(team, &model.variables, aim, &mut system.rhs.x);
        self.rows.aim(team, &model.rows, aim, &mut system.rhs.z);
        system.solve(team, model, Equalities::Same);
    }

    /// Finds the step; returns its lengths and the mean product of slacks and multipliers after it.
    fn direction(
        &mut self,
        engine: &mut Engine,
        control: &Control,
        measure: &Measure,
        monitor: &Monitor,
    ) -> (Lengths, f64) {
        let Model { variables, rows, .. } = &engine.model;
        let pairs = (variables.sides + variables.l1_sides + rows.sides + rows.l1_sides) as f64;
        engine.system.solve(&engine.team, &engine.model, Equalities::New);
        if pairs == 0.0 {
            engine.system.complete(&engine.team, &engine.model);
            return (Lengths { primal: 1.0, dual: 1.0 }, 0.0);
        }
        let predictor = self.follow::<true>(engine);
        let (mu, trial) = (predictor.complementarity(Lengths::default()) / pairs, control.lengths(&predictor, 1.0));
        let shrink = (predictor.complementarity(trial) / pairs / mu).min(1.0);
        let floor = knob!("MF", 1e-3) * measure.tolerances(monitor.settings).gap / pairs;
        let target = (shrink.powf(knob!("SP", 3.0)) * mu).max(floor.min(mu));
        let short = trial.primal.min(trial.dual);
        self.correct(engine, Aim::Centre { target, second_order: if short < knob!("SO", 0.1) { short } else { 1.0 } });
        let mut reach = self.follow::<true>(engine);

        for _ in 0..control.correctors {
            let now = control.lengths(&reach, 1.0);
            if now.primal.min(now.dual) > knob!("GT", 0.9) {
                break;
            }
            let longer = |length: f64| (knob!("GM", 1.5) * length + knob!("GA", 0.1)).min(1.0);
            engine.system.set_step_aside();
            self.correct(
                engine,
                Aim::Outliers { target, step: Lengths { primal: longer(now.primal), dual: longer(now.dual) } },
            );
            let then = control.lengths(&self.follow::<false>(engine), 1.0);
            if then.primal + then.dual < 1.01 * (now.primal + now.dual) {
                engine.system.set_step_aside();
                break;
            }
            reach = self.follow::<true>(engine);
        }
        engine.system.complete(&engine.team, &engine.model);
        let step =
            control.lengths(&reach, 1.0 - (knob!("TS", 1.0) * shrink).clamp(knob!("T1", 1e-4), knob!("T0", 1e-2)));
        (step, reach.complementarity(step) / pairs)
    }

    fn advance(&mut self, engine: &mut Engine, control: &Control, step: Lengths) {
        let Engine { team, model, system, point, products, .. } = engine;
        let [variables, rows] = contexts(model, &point.x, &products.gx, control.delta);
        self.variables.advance(team, variables, &system.step.x, step, &mut point.z_box);
        self.rows.advance(team, rows, &system.step.z, step, &mut point.z);
        let (isa, change) = (team.isa, &system.step);
        let [variables, equalities, _] = model.layout.spaces().map(|space| &space.parts);
        team.run(model.parts(), (variables.cut(&mut point.x), equalities.cut(&mut point.y)), |part, (x, y)| {
            vector::add_scaled(isa, x, &change.x[variables.range(part)], step.primal);
            vector::add_scaled(isa, y, &change.y[equalities.range(part)], step.dual);
        });
    }
}
