//! The proximal augmented Lagrangian method QPALM-OCP (Løwenstein, Bernardini and Patrinos 2024, algorithm 1).
//!
//! With an estimate `λ` of each limit's multiplier and a penalty `σ`, an *inner problem* minimises
//!
//! ```text
//! ½x'Px + c'x + ½ρ‖x − x̄‖² + Σ ½σ·dist²(v + λ/σ, [lower, upper])    subject to    Ax = b,
//! ```
//!
//! where `v` runs over the entries of `x` and `Gx`. Semismooth Newton steps solve it:
//!
//! ```text
//! (P + ρI + A'A/δ + G'WG + W_x)·Δx = −r,        W = σ where v + λ/σ is outside its limits, and else 0.
//! ```
//!
//! An *outer iteration* then renews `λ`, and raises `σ` where the violation falls slowly. While the active set and the
//! penalties change little the factor is updated rather than computed again (section IV-A), from one solve to the next
//! too.
//!
//! Unlike the paper, we regularise the equalities by `δ` and move `x̄` at every step, so that the Newton system is the
//! interior-point method's; and a warm run starts with high penalties and full steps.

mod control;
mod penalty;
mod tuning;

pub use control::Stepping;
pub use tuning::{DELTA, HIGH_PENALTY, RHO};

use super::engine::{Assembly, Engine, State, Update};
use super::outcome::{Interruption, Outcome, Stall};
use super::referee::Referee;
use crate::blocks::Layout;
use crate::kernels::vector;
use crate::kkt::Backend;
use crate::solve::{Algorithm, Measure, Status};
use crate::threads::Merge;
use control::Control;
use penalty::{Context, Penalties, Probe, Renewal};
use tuning::{LEAST_DELTA, LENGTH_ACCURACY, LONGEST_STEP, MOST_TRIALS, RHO_INCREASE, WEIGHT_PER_SQUARED_STAGE};

/// `1/δ` in the scaled problem.
pub fn equality_weight(engine: &Engine) -> f64 {
    let (blocks, chains) = (engine.model().layout.blocks.len(), engine.structure().chains.max(1));
    let stages = if engine.system().backend() == Backend::Sparse { 0 } else { blocks / chains };
    (WEIGHT_PER_SQUARED_STAGE * (stages as f64).powi(2)).clamp(1.0 / DELTA, 1.0 / LEAST_DELTA)
}

pub struct Alm {
    variables: Penalties,
    rows: Penalties,
    /// The proximal weight of the variables; it rises when the factorisation fails.
    rho: f64,
    /// A run that a limit has cut short.
    paused: Option<Control>,
}

impl Alm {
    pub fn new(layout: &Layout) -> Self {
        Self {
            variables: Penalties::new(&layout.variables),
            rows: Penalties::new(&layout.inequalities),
            rho: RHO,
            paused: None,
        }
    }

    /// Runs from the engine's point if `start` measures it, else from the origin.
    pub fn solve(
        &mut self,
        engine: &mut Engine,
        referee: &mut Referee,
        start: Option<Measure>,
        stepping: Stepping,
    ) -> Outcome {
        if start.is_none() {
            if let Err(limit) = referee.spend_on_passes(engine, 1.0) {
                return Outcome::Finished(limit);
            }
            engine.point_mut().clear();
        }
        self.rho = RHO;
        self.go_on(
            engine,
            referee,
            start,
            Control::new(stepping, referee.monitor.settings.algorithm == Some(Algorithm::Alm)),
        )
    }

    pub fn is_paused(&self) -> bool {
        self.paused.is_some()
    }

    pub fn drop_paused_run(&mut self) {
        self.paused = None;
    }

    /// Goes on with a run that a limit has cut short, if there is one. The engine must be as it was left.
    pub fn resume(&mut self, engine: &mut Engine, referee: &mut Referee) -> Option<Outcome> {
        self.paused.take().map(|control| self.go_on(engine, referee, None, control))
    }

    fn go_on(
        &mut self,
        engine: &mut Engine,
        referee: &mut Referee,
        start: Option<Measure>,
        mut control: Control,
    ) -> Outcome {
        referee.monitor.note_header("gap", "  step switches");
        let ending = self.iterate(engine, referee, start, &mut control);
        self.paused = matches!(ending, Err(Interruption::Limit(_))).then_some(control);
        Outcome::of(ending)
    }

    fn iterate(
        &mut self,
        engine: &mut Engine,
        referee: &mut Referee,
        mut start: Option<Measure>,
        control: &mut Control,
    ) -> Result<Status, Interruption> {
        let (settings, sides) = (referee.monitor.settings, engine.model().variables.sides + engine.model().rows.sides);
        loop {
            let mut measure = start.take().unwrap_or_else(|| engine.evaluate());
            let (length, switches) = control.last_step();
            referee.note_iteration(&measure, format_args!("{length:6.4} {switches:8}"));
            if let Some(verdict) = referee.check_termination(engine, &mut measure, control.steps > 0)? {
                return Ok(verdict);
            }
            control.check_progress(measure.excess(settings), engine.system().work())?;
            self.find_newton_step(engine, referee, &measure, control)?;
            let full_step = self.probe(engine, 1.0);
            control.count_switches(full_step.switches, sides)?;
            let length = if control.takes_full_step() { 1.0 } else { self.line_search(engine, full_step) };
            self.take_step(engine, length);
            referee.monitor.budget.count_iteration();
            control.end_step(length)?;
        }
    }

    /// Renews the multiplier estimates as `control` says, and solves, with a larger `ρ` until that works.
    fn find_newton_step(
        &mut self,
        engine: &mut Engine,
        referee: &mut Referee,
        measure: &Measure,
        control: &Control,
    ) -> Result<(), Interruption> {
        let (settings, is_sparse) = (referee.monitor.settings, engine.system().backend() == Backend::Sparse);
        loop {
            referee.begin_step(engine.system_mut())?;
            self.linearise(engine, control.renewal);
            engine.system_mut().refine_to(is_sparse.then(|| measure.step_accuracy(measure.tolerances(settings))));
            engine.set_equality_weights(equality_weight(engine));
            if engine.update_and_solve(settings.low_rank) {
                engine.complete_step();
                return Ok(());
            }
            self.rho *= RHO_INCREASE;
            if !control.may_factor_again(self.rho, engine.system().work()) {
                return Err(Stall::InaccurateSteps.into());
            }
            engine.system_mut().clear_vectors();
            engine.evaluate();
        }
    }

    fn linearise(&mut self, engine: &mut Engine, renewal: Renewal) {
        let Assembly { team, model, point, products, weights, rhs, .. } = engine.assembly();
        let unit_weights = &model.scaling.unit_weights;
        let context = Context {
            limits: &model.variables,
            values: &point.x,
            multipliers: &point.z_box,
            unit_weights: &unit_weights.x,
        };
        self.variables.linearise(team, context, renewal, self.rho, &mut weights.x, &mut rhs.x);
        if !rhs.z.is_empty() {
            rhs.z.fill(0.0);
            let context = Context {
                limits: &model.rows,
                values: &products.gx,
                multipliers: &point.z,
                unit_weights: &unit_weights.z,
            };
            self.rows.linearise(team, context, renewal, 0.0, &mut weights.z, &mut rhs.z);
        }
    }

    fn probe(&mut self, engine: &Engine, length: f64) -> Probe {
        let State { team, model, step, .. } = engine.state();
        let variables = self.variables.probe(team, &model.variables, &step.x, length);
        variables.merge(self.rows.probe(team, &model.rows, &step.z, length))
    }

    /// The exact line search. The slope along the step is piecewise linear and rising, so Newton's method, kept
    /// inside a bracket, ends on its root once it is on the right piece; nothing has to be sorted.
    fn line_search(&mut self, engine: &mut Engine, mut probe: Probe) -> f64 {
        let Update { team, model, products, step, .. } = engine.update();
        let smooth = model.curvature_along(team, &step.x, self.rho, products);
        let (mut short, mut long, mut length) = (0.0, LONGEST_STEP, 1.0);
        for _ in 0..MOST_TRIALS {
            let (slope, curvature) = ((length - 1.0) * smooth + probe.slope, smooth + probe.curvature);
            *if slope > 0.0 { &mut long } else { &mut short } = length;
            let root = length - slope / curvature;
            if (root - length).abs() <= LENGTH_ACCURACY * length || long - short <= LENGTH_ACCURACY * length {
                break;
            }
            length = if short < root && root < long { root } else { 0.5 * (short + long) };
            probe = self.probe(engine, length);
        }
        length
    }

    fn take_step(&mut self, engine: &mut Engine, length: f64) {
        let Update { team, model, point, step, .. } = engine.update();
        self.variables.advance(team, &model.variables, &step.x, length, &mut point.z_box);
        self.rows.advance(team, &model.rows, &step.z, length, &mut point.z);
        let (isa, [variables, equalities, _]) = (team.isa, model.layout.spaces().map(|space| &space.parts));
        team.run(model.parts(), (variables.cut(&mut point.x), equalities.cut(&mut point.y)), |part, (x, y)| {
            vector::add_scaled(isa, x, &step.x[variables.range(part)], length);
            vector::add_scaled(isa, y, &step.y[equalities.range(part)], length);
        });
    }
}
