//! The proximal interior-point method, with Mehrotra's predictor-corrector.
//!
//! Each Newton step is one step of the proximal method of multipliers, centred on the current point. So ρ and δ
//! appear only in the matrix, where they keep it definite whatever the ranks of `P` and `A`, and the right-hand
//! side holds the true residuals.

mod barrier;
mod control;
mod pair;
mod passes;
mod start;

use super::Status;
use super::engine::{Engine, Point};

use super::monitor::Monitor;
use crate::blocks::Layout;
use crate::kernels::vector::Norm;
use crate::kernels::{Merge, On, Vector, dispatch};
use crate::kkt::{Equalities, Model};
use barrier::Barrier;
use control::{Control, Taken, UNUSABLE_ERROR};
pub use control::{Stalled, Style};
use pair::{Aim, Lengths, Reach};
use passes::{Centre, Context};
use std::convert::Infallible;

/// Gondzio's correctors follow Mehrotra's, up to this many, while a step is shorter than `LONG_ENOUGH`.
const CENTRALITY_CORRECTORS: usize = 2;
const LONG_ENOUGH: f64 = 0.8;

/// Tries to finish by other means from the engine's point, whose multipliers mark the active limits.
pub type Finish<'a> = &'a mut dyn FnMut(&mut Engine, &mut Monitor) -> Result<(), Status>;

pub struct Ipm {
    variables: Barrier,
    rows: Barrier,
    /// The interior point, while a finish is tried.
    parked: Point,
}

/// Why a run ended.
pub enum Stop {
    Verdict(Status),
    Stalled(Stalled),
}

impl From<Status> for Stop {
    fn from(status: Status) -> Self {
        Stop::Verdict(status)
    }
}

impl From<Stalled> for Stop {
    fn from(stalled: Stalled) -> Self {
        Stop::Stalled(stalled)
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
        Self {
            variables: Barrier::new(&layout.variables),
            rows: Barrier::new(&layout.inequalities),
            parked: Point::zeros(layout),
        }
    }

    pub fn soft_bytes(&self) -> usize {
        self.variables.soft_bytes() + self.rows.soft_bytes()
    }

    pub fn make_room_for_soft_limits(&mut self) {
        self.variables.make_room_for_soft_limits();
        self.rows.make_room_for_soft_limits();
    }

    /// Runs to a verdict, a limit or a stall.
    pub fn solve(&mut self, engine: &mut Engine, monitor: &mut Monitor, style: Style, finish: Option<Finish>) -> Stop {
        (engine.system.accuracy, engine.system.error) = (None, 0.0);
        monitor.next_purification = 0.0;
        let Err(stop) = self.iterate(engine, monitor, &mut Control::new(engine, style), finish);
        stop
    }

    fn iterate(
        &mut self,
        engine: &mut Engine,
        monitor: &mut Monitor,
        control: &mut Control,
        mut finish: Option<Finish>,
    ) -> Result<Infallible, Stop> {
        monitor.begin_step()?;
        monitor.note_header("       mu     rho   delta primal   dual");
        let mut taken = Taken { mu: self.start(engine, control)?, ..Taken::default() };
        loop {
            let measure = engine.evaluate();
            let (Control { rho, delta, .. }, Lengths { primal, dual }) = (&*control, taken.lengths);
            monitor.note_iteration(
                &measure,
                format_args!("{:9.2e} {rho:7.0e} {delta:7.0e} {primal:6.4} {dual:6.4}", taken.mu),
            );
            monitor.review(engine, &measure, taken.lengths.primal > 0.0)?;
            if let Some(share) = control.active_share(monitor, &measure, taken)
                && let Some(finish) = finish.take()
            {
                self.try_finish(engine, monitor, finish, share)?;
            }
            control.observe(engine, monitor, &measure, taken)?;
            monitor.begin_step()?;
            self.predict(engine, control)?;
            let (lengths, mu) = self.correct(engine, control, measure.tolerances(monitor.settings).gap);
            taken = self.advance(engine, control, lengths, mu);
            monitor.iterations += 1;
        }
    }

    /// Without a verdict, this leaves the engine as it was.
    fn try_finish(
        &mut self,
        engine: &mut Engine,
        monitor: &mut Monitor,
        finish: Finish,
        share: f64,
    ) -> Result<(), Status> {
        let Engine { team, model, point, .. } = engine;
        self.parked.copy_from(team, &model.layout, point);

        self.variables.keep_active(team, &model.variables, share, &mut point.z_box);
        self.rows.keep_active(team, &model.rows, share, &mut point.z);
        finish(engine, monitor)?;
        monitor.note(format_args!("going on from the interior point"));
        std::mem::swap(&mut engine.point, &mut self.parked);
        engine.system.scrub();
        engine.system.error = 0.0;
        engine.evaluate();
        Ok(())
    }

    /// Returns the mean product of slacks and multipliers.
    fn start(&mut self, engine: &mut Engine, control: &mut Control) -> Result<f64, Stalled> {
        let warm = matches!(control.style, Style::Warm(_));
        if !warm {
            start::solve_first(engine, control)?;
        }
        let (distance, mu) = control.centre(start::size_up(engine, !warm), engine.model.scaling.cost);
        let Engine { team, model, point, products, .. } = engine;
        let [variables, rows] = contexts(model, &point.x, &products.gx, control.delta);
        let centre = Centre { distance, mu, keep: warm, hopeful: control.style == Style::Quick };
        self.variables.start(team, variables, centre, &mut point.z_box);
        self.rows.start(team, rows, centre, &mut point.z);
        Ok(mu)
    }

    fn predict(&mut self, engine: &mut Engine, control: &mut Control) -> Result<(), Stalled> {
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
            if control.factor_and_solve(engine)? {
                return Ok(());
            }
            engine.evaluate();
        }
    }

    fn follow(&mut self, Engine { team, model, system, point, products, .. }: &Engine, control: &Control) -> Reach {
        let [variables, rows] = contexts(model, &point.x, &products.gx, control.delta);
        self.variables.follow(team, variables, &system.step.x).merge(self.rows.follow(team, rows, &system.step.z))
    }

    /// Finds a corrected step. Aiming at outliers may not pay, so it sets the present step aside.
    fn solve_for(&mut self, engine: &mut Engine, control: &Control, aim: Aim) -> Reach {
        let Engine { team, model, system, point, products, .. } = engine;
        let [variables, rows] = contexts(model, &point.x, &products.gx, control.delta);
        self.variables.aim(team, variables, &system.step.x, aim, &mut system.rhs.x);
        self.rows.aim(team, rows, &system.step.z, aim, &mut system.rhs.z);
        if matches!(aim, Aim::Outliers { .. }) {
            system.set_step_aside();
        }
        system.solve(team, model, Equalities::Same);
        self.follow(engine, control)
    }

    /// Improves the predictor's step; returns its lengths and the mean product of slacks and multipliers after it.
    fn correct(&mut self, engine: &mut Engine, control: &Control, allowed_gap: f64) -> (Lengths, f64) {
        let Model { variables, rows, .. } = &engine.model;
        let pairs = (variables.sides + variables.l1_sides + rows.sides + rows.l1_sides) as f64;
        if pairs == 0.0 {
            return (Lengths { primal: 1.0, dual: 1.0 }, 0.0);
        }
        let predictor = self.follow(engine, control);
        let (mu, trial) = (predictor.complementarity(Lengths::default()) / pairs, control.lengths(&predictor, 1.0));
        let shrink = (predictor.complementarity(trial) / pairs / mu).min(1.0);
        // Going far below the gap that is asked for would only ruin the conditioning.
        let target = (shrink.powi(3) * mu).max((1e-3 * allowed_gap / pairs).min(mu));
        // A predictor that is blocked at once says little about the second-order term.
        let second_order = if trial.shorter() < 0.1 { trial.shorter() } else { 1.0 };
        let mut reach = self.solve_for(engine, control, Aim::Centre { target, second_order });

        for _ in 0..CENTRALITY_CORRECTORS {
            let now = control.lengths(&reach, 1.0);
            if now.shorter() > LONG_ENOUGH {
                break;
            }
            let step = Lengths { primal: (now.primal + 0.3).min(1.0), dual: (now.dual + 0.3).min(1.0) };
            let error = engine.system.error;
            let corrected = self.solve_for(engine, control, Aim::Outliers { target, step });
            let then = control.lengths(&corrected, 1.0);
            if !(then.primal + then.dual > 1.01 * (now.primal + now.dual) && engine.system.error < UNUSABLE_ERROR) {
                engine.system.set_step_aside();
                engine.system.error = error;
                self.variables.undo_aim(&engine.model.variables);
                self.rows.undo_aim(&engine.model.rows);
                break;
            }
            reach = corrected;
        }
        let step = control.lengths(&reach, 1.0 - shrink.clamp(1e-4, 1e-3));
        (step, reach.complementarity(step) / pairs)
    }

    fn advance(&mut self, engine: &mut Engine, control: &Control, step: Lengths, mu: f64) -> Taken {
        let Engine { team, model, system, point, products, .. } = engine;
        system.complete(team, model);
        let [variables, rows] = contexts(model, &point.x, &products.gx, control.delta);
        let of_variables = self.variables.advance(team, variables, &system.step.x, step, &mut point.z_box);
        let of_rows = self.rows.advance(team, rows, &system.step.z, step, &mut point.z);
        let (isa, change, scaling) = (team.isa, &system.step, &model.scaling);
        let [variables, equalities, _] = model.layout.spaces().map(|space| &space.parts);
        let shares = (variables.cut(&mut point.x), equalities.cut(&mut point.y));
        let (moved_x, moved_y) = team.run(model.parts(), shares, |part, (x, y)| {
            let (own, rows) = (variables.range(part), equalities.range(part));
            (
                dispatch!(
                    isa,
                    step_along::<false>(x, &change.x[own.clone()], step.primal, &scaling.unit_weights.x[own])
                ),
                dispatch!(isa, step_along::<true>(y, &change.y[rows.clone()], step.dual, &scaling.units.y[rows])),
            )
        });
        Taken {
            lengths: step,
            mu,
            primal_drag: of_variables.merge(of_rows).0.max(control.delta * scaling.cost * moved_y.0),
            dual_drag: control.rho * moved_x.0,
        }
    }
}

/// `values += length·change`; returns the largest move times its weight, or its weight's square.
#[inline(always)]
fn step_along<V: Vector, const SQUARED: bool>(
    _: On<V>,
    values: &mut [f64],
    change: &[f64],
    length: f64,
    weights: &[f64],
) -> Norm {
    let mut largest = V::zero();
    for ((value, &change), &weight) in V::view_mut(values).iter_mut().zip(V::view(change)).zip(V::view(weights)) {
        *value = change.mul_add(V::splat(length), *value);
        largest = largest.max(change.abs() * if SQUARED { weight * weight } else { weight });
    }
    Norm(length * largest.largest())
}
