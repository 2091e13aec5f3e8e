//! The proximal interior-point method (Schwan, Kuhn and Jones 2025, section III), for
//!
//! ```text
//! minimise ½x'Px + c'x    subject to    Ax = b,    limits on x and on Gx.
//! ```
//!
//! Each finite limit has a slack `s` and a multiplier `z`, whose products are driven to zero through `s·z = μ`. With
//! the proximal weights `ρ` and `δ`, and with those pairs eliminated, an iteration solves
//!
//! ```text
//! (P + ρI + A'A/δ + G'WG + W_x)·Δx = −r,        W = (s/z + δ)⁻¹ for the rows, W_x for the variables
//! ```
//!
//! several times with one factor: for the affine step, for Mehrotra's corrector, and for up to two of Gondzio's.
//!
//! Unlike the paper, we move the proximal centre to the present point at every iteration. So `ρ` and `δ` appear only in
//! the matrix, which they keep definite whatever the ranks of `P` and `A`, and `r` holds the true residuals. Soft limits
//! are eliminated with their slacks, and a run that goes well may be finished on its active set.

mod barrier;
mod control;
mod passes;
mod ratio_test;
mod revival;
mod start;
mod tuning;

pub use control::StartingPoint;
pub use start::estimate_solution;

use super::complementarity::StepLengths;
use super::engine::{Assembly, Engine, Point, State, Update};
use super::outcome::{Interruption, Outcome};
use super::referee::Referee;
use crate::blocks::Layout;
use crate::kernels::vector::Norm;
use crate::kernels::{On, Vector, dispatch};
use crate::kkt::{Equalities, Model};
use crate::solve::{Measure, Status};
use crate::threads::Merge;
use barrier::Barrier;
use control::{Control, LastStep};
use passes::{Centre, Context};
use ratio_test::{Corrector, RatioTest};
use start::Penalised;
use tuning::*;

/// Tries to finish by other means from the engine's point, whose multipliers mark the active limits.
pub type Finish<'a> = &'a mut dyn FnMut(&mut Engine, &mut Referee) -> Outcome;

pub struct Ipm {
    variables: Barrier,
    rows: Barrier,
    /// The interior point, while a finish is tried.
    parked: Point,
    /// A run that a limit has cut short.
    paused: Option<Run>,
}

/// What a run carries from one iteration to the next, beside the point and the slacks.
struct Run {
    control: Control,
    step: LastStep,
    may_finish: bool,
    /// The tolerance of the gap, once the point has been judged and the next step is due.
    allowed_gap: Option<f64>,
}

fn contexts<'a>(model: &'a Model, x: &'a [f64], gx: &'a [f64], delta: f64) -> [Context<'a>; 2] {
    let (units, compliance) = (&model.scaling.units, delta * model.scaling.cost);
    [
        Context { limits: &model.variables, values: x, units: &units.x, compliance },
        Context { limits: &model.rows, values: gx, units: &units.z, compliance },
    ]
}

/// The products of a slack and a multiplier that there are.
fn pairs(Model { variables, rows, .. }: &Model) -> f64 {
    (variables.sides + variables.l1_sides + rows.sides + rows.l1_sides) as f64
}

fn log_iteration(referee: &mut Referee, measure: &Measure, Control { rho, delta, .. }: &Control, step: LastStep) {
    let LastStep { mu, lengths: StepLengths { primal, dual }, .. } = step;
    referee.note_iteration(measure, format_args!("{mu:9.2e} {rho:7.0e} {delta:7.0e} {primal:6.4} {dual:6.4}"));
}

impl Ipm {
    pub fn new(layout: &Layout) -> Self {
        Self {
            variables: Barrier::new(&layout.variables),
            rows: Barrier::new(&layout.inequalities),
            parked: Point::zeros(layout),
            paused: None,
        }
    }

    pub fn soft_bytes(&self) -> usize {
        self.variables.soft_bytes() + self.rows.soft_bytes()
    }

    pub fn make_room_for_soft_limits(&mut self) {
        self.variables.make_room_for_soft_limits();
        self.rows.make_room_for_soft_limits();
    }

    pub fn solve(
        &mut self,
        engine: &mut Engine,
        referee: &mut Referee,
        start: StartingPoint,
        may_finish: bool,
        finish: Finish,
    ) -> Outcome {
        engine.system_mut().stop_refining();
        referee.findings.next_projection = 0.0;
        let mut control = Control::new(engine, start);
        match self.set_starting_point(engine, referee, &mut control) {
            Ok(mu) => {
                let run = Run { control, step: LastStep { mu, ..LastStep::default() }, may_finish, allowed_gap: None };
                self.go_on(engine, referee, run, finish)
            }
            Err(interruption) => Outcome::of(Err(interruption)),
        }
    }

    /// The mean product of slacks and multipliers at which a limit cut the last run short, if one did.
    pub fn paused_mu(&self) -> Option<f64> {
        self.paused.as_ref().map(|run| run.step.mu)
    }

    pub fn drop_paused_run(&mut self) {
        self.paused = None;
    }

    /// Goes on with that run. The engine must be as it was left.
    pub fn resume(&mut self, engine: &mut Engine, referee: &mut Referee, finish: Finish) -> Option<Outcome> {
        self.paused.take().map(|run| self.go_on(engine, referee, run, finish))
    }

    fn go_on(&mut self, engine: &mut Engine, referee: &mut Referee, mut run: Run, finish: Finish) -> Outcome {
        referee.monitor.note_header("gap", "       mu     rho   delta primal   dual");
        let ending = self.iterate(engine, referee, &mut run, finish);
        self.paused = matches!(ending, Err(Interruption::Limit(_))).then_some(run);
        Outcome::of(ending)
    }

    fn iterate(
        &mut self,
        engine: &mut Engine,
        referee: &mut Referee,
        run: &mut Run,
        finish: Finish,
    ) -> Result<Status, Interruption> {
        loop {
            let Some(allowed_gap) = run.allowed_gap else {
                match self.review(engine, referee, run, finish)? {
                    Some(verdict) => return Ok(verdict),
                    None => continue,
                }
            };
            self.find_affine_step(engine, referee, &mut run.control)?;
            let (lengths, mu) = self.add_correctors(engine, &run.control, allowed_gap);
            run.step = self.take_step(engine, &run.control, lengths, mu);
            run.allowed_gap = None;
            referee.monitor.budget.count_iteration();
        }
    }

    /// Has the point judged. Without a verdict, this readies the next step.
    fn review(
        &mut self,
        engine: &mut Engine,
        referee: &mut Referee,
        run: &mut Run,
        finish: Finish,
    ) -> Result<Option<Status>, Interruption> {
        let (settings, step, mut measure) = (referee.monitor.settings, run.step, engine.evaluate());
        log_iteration(referee, &measure, &run.control, step);
        if let Some(verdict) = referee.check_termination(engine, &mut measure, step.lengths.primal > 0.0)? {
            return Ok(Some(verdict));
        }
        if let Some(share) = run.control.active_slack_share(settings, &measure, step)
            && std::mem::take(&mut run.may_finish)
            && let Some(verdict) = self.finish_on_active_set(engine, referee, finish, share)?
        {
            return Ok(Some(verdict));
        }
        run.control.check_progress(settings, &measure, step)?;
        run.control.update_regularisation(engine, settings, &measure, step)?;
        // Where a limit's product fails, `μ` has to fall by as much, even if the gap is down to its rounding.
        let excess = measure.rows.map_or(0.0, |rows| rows.complementarity.0);
        let of_products = if excess > 1.0 { pairs(engine.model()) * step.mu / excess } else { f64::INFINITY };
        run.allowed_gap = Some(measure.tolerances(settings).gap.min(of_products));
        Ok(None)
    }

    /// Without a verdict, it leaves the engine as it was.
    fn finish_on_active_set(
        &mut self,
        engine: &mut Engine,
        referee: &mut Referee,
        finish: Finish,
        share: f64,
    ) -> Result<Option<Status>, Status> {
        referee.spend_on_passes(engine, 2.0)?;
        let Update { team, model, point, .. } = engine.update();
        self.parked.copy_from(team, &model.layout, point);
        // The finish may move the origin.
        model.add_origin(&mut self.parked.x, 1.0);
        self.variables.keep_active(team, &model.variables, share, &mut point.z_box);
        self.rows.keep_active(team, &model.rows, share, &mut point.z);
        let status = finish(engine, referee).status();
        if status.is_some_and(|status| !status.is_limit()) {
            return Ok(status);
        }
        referee.monitor.note(format_args!("going on from the interior point"));
        engine.model().add_origin(&mut self.parked.x, -1.0);
        std::mem::swap(engine.point_mut(), &mut self.parked);
        engine.system_mut().clear_vectors();
        engine.system_mut().forget_error();
        engine.evaluate();
        status.map_or(Ok(None), Err)
    }

    /// Returns the mean product of slacks and multipliers.
    fn set_starting_point(
        &mut self,
        engine: &mut Engine,
        referee: &mut Referee,
        control: &mut Control,
    ) -> Result<f64, Interruption> {
        let is_warm = matches!(control.start, StartingPoint::Guess(_) | StartingPoint::Iterate { .. });
        if is_warm {
            referee.spend_on_passes(engine, 1.0)?;
        } else {
            start::solve_penalty_problem(engine, referee, control, Penalised::AllLimits)?;
        }
        let sizes = start::measure_start(engine, !is_warm);
        let Update { team, model, point, products, .. } = engine.update();
        let (distance, mu) = control.first_slack_and_mu(sizes, model.scaling.cost);
        let [variables, rows] = contexts(model, &point.x, &products.gx, control.delta);
        let expects_soft_limits_to_hold = control.start == StartingPoint::NearConstraints;
        let is_iterate = match control.start {
            StartingPoint::Iterate { mu: before, .. } => {
                mu <= MOST_REVIVED_RISE * before || model.scaling.curvature == 0.0
            }
            _ => false,
        };
        let centre = Centre { distance, mu, keep: is_warm, is_iterate, expects_soft_limits_to_hold };
        self.variables.start(team, variables, centre, &mut point.z_box);
        self.rows.start(team, rows, centre, &mut point.z);
        Ok(mu)
    }

    /// Factors, with more regularisation until that works, and solves for `μ = 0`.
    fn find_affine_step(
        &mut self,
        engine: &mut Engine,
        referee: &mut Referee,
        control: &mut Control,
    ) -> Result<(), Interruption> {
        loop {
            referee.begin_step(engine.system_mut())?;
            let Assembly { team, model, point, products, weights, rhs, .. } = engine.assembly();
            let [variables, rows] = contexts(model, &point.x, &products.gx, control.delta);
            let unit_weights = &model.scaling.unit_weights;
            self.variables.linearise(team, variables, (control.rho, &unit_weights.x), &mut weights.x, &mut rhs.x);
            if !rhs.z.is_empty() {
                rhs.z.fill(0.0);
                self.rows.linearise(team, rows, (0.0, &unit_weights.z), &mut weights.z, &mut rhs.z);
            }
            if control.factor_and_solve(engine)? {
                return Ok(());
            }
            engine.evaluate();
        }
    }

    fn ratio_test(&mut self, engine: &Engine, control: &Control) -> RatioTest {
        let State { team, model, point, products, step, .. } = engine.state();
        let [variables, rows] = contexts(model, &point.x, &products.gx, control.delta);
        self.variables.ratio_test(team, variables, &step.x).merge(self.rows.ratio_test(team, rows, &step.z))
    }

    /// Solves with a corrector added. Gondzio's may not pay, so it sets the present step aside.
    fn solve_with(&mut self, engine: &mut Engine, control: &Control, corrector: Corrector) -> RatioTest {
        let Assembly { team, model, point, products, rhs, step, .. } = engine.assembly();
        let [variables, rows] = contexts(model, &point.x, &products.gx, control.delta);
        self.variables.add_corrector(team, variables, &step.x, corrector, &mut rhs.x);
        self.rows.add_corrector(team, rows, &step.z, corrector, &mut rhs.z);
        if matches!(corrector, Corrector::Gondzio { .. }) {
            engine.system_mut().set_step_aside();
        }
        engine.solve_again(Equalities::Same);
        self.ratio_test(engine, control)
    }

    /// Improves the affine step; returns its lengths and the mean product of slacks and multipliers after it.
    fn add_correctors(&mut self, engine: &mut Engine, control: &Control, allowed_gap: f64) -> (StepLengths, f64) {
        let pairs = pairs(engine.model());
        if pairs == 0.0 {
            return (StepLengths::FULL, 0.0);
        }
        let affine = self.ratio_test(engine, control);
        let (mu, lengths) = (affine.complementarity(StepLengths::default()) / pairs, control.lengths(&affine, 1.0));
        let reduction = (affine.complementarity(lengths) / pairs / mu).min(1.0);
        let target = (reduction.powi(CENTRING_POWER) * mu).max((LEAST_GAP_SHARE * allowed_gap / pairs).min(mu));
        let second_order = if lengths.shorter() < BLOCKED_AFFINE_STEP { lengths.shorter() } else { 1.0 };
        let mut ratios = self.solve_with(engine, control, Corrector::Mehrotra { target, second_order });
        for _ in 0..CENTRALITY_CORRECTORS {
            let Some(corrected) = self.improve_centrality(engine, control, &ratios, target) else { break };
            ratios = corrected;
        }
        let lengths = control.lengths(&ratios, 1.0 - reduction.clamp(BOUNDARY_MARGIN[0], BOUNDARY_MARGIN[1]));
        (lengths, ratios.complementarity(lengths) / pairs)
    }

    /// Gondzio's corrector (1996). `None` if the step is long enough, or if the corrector does not lengthen it.
    fn improve_centrality(
        &mut self,
        engine: &mut Engine,
        control: &Control,
        ratios: &RatioTest,
        target: f64,
    ) -> Option<RatioTest> {
        let now = control.lengths(ratios, 1.0);
        if now.shorter() > LONG_ENOUGH {
            return None;
        }
        let [primal, dual] = [now.primal, now.dual].map(|length| (length + LENGTH_INCREASE).min(1.0));
        let corrected =
            self.solve_with(engine, control, Corrector::Gondzio { target, step: StepLengths { primal, dual } });
        let then = control.lengths(&corrected, 1.0);
        let is_longer = then.primal + then.dual > LEAST_LENGTH_GAIN * (now.primal + now.dual);
        if is_longer && engine.system().error() < UNUSABLE_ERROR {
            return Some(corrected);
        }
        engine.system_mut().take_step_back();
        self.variables.undo_corrector(&engine.model().variables);
        self.rows.undo_corrector(&engine.model().rows);
        None
    }

    fn take_step(&mut self, engine: &mut Engine, control: &Control, lengths: StepLengths, mu: f64) -> LastStep {
        engine.complete_step();
        let Update { team, model, point, products, step, .. } = engine.update();
        let [variables, rows] = contexts(model, &point.x, &products.gx, control.delta);
        let of_variables = self.variables.advance(team, variables, &step.x, lengths, &mut point.z_box);
        let of_rows = self.rows.advance(team, rows, &step.z, lengths, &mut point.z);
        let (isa, scaling) = (team.isa, &model.scaling);
        let [variables, equalities, _] = model.layout.spaces().map(|space| &space.parts);
        let shares = (variables.cut(&mut point.x), equalities.cut(&mut point.y));
        let (moved_x, moved_y) = team.run(model.parts(), shares, |part, (x, y)| {
            let (own, rows) = (variables.range(part), equalities.range(part));
            let (dx, dy) = (&step.x[own.clone()], &step.y[rows.clone()]);
            (
                dispatch!(isa, step_along::<false>(x, dx, lengths.primal, &scaling.unit_weights.x[own])),
                dispatch!(isa, step_along::<true>(y, dy, lengths.dual, &scaling.units.y[rows])),
            )
        });
        LastStep {
            lengths,
            mu,
            primal_proximal_residual: of_variables.merge(of_rows).0.max(control.delta * scaling.cost * moved_y.0),
            dual_proximal_residual: control.rho * moved_x.0,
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
