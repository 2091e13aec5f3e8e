//! The proximal augmented Lagrangian method, with semismooth Newton steps.
//!
//! The equalities stay in the Newton system. Only active limits have a weight there, so while the active set and the
//! penalties change little the factor is updated rather than computed again, from one solve to the next too.

mod penalty;

use super::Status;
use super::engine::Engine;
use super::measure::Measure;
use super::monitor::Monitor;
use crate::blocks::Layout;
use crate::kernels::{Merge, vector};
use crate::kkt::{Backend, Curvature};
use penalty::{Context, Penalties, Probe, Renewal};

/// The proximal weights of the variables and the equalities' multipliers, in the scaled problem.
pub const RHO: f64 = 1e-9;
pub const DELTA: f64 = 1e-9;
const MOST_RHO: f64 = 1e-2;
/// The penalty of a bold run. It is so high that a right active set gives the solution in one or two steps.
pub const BOLD_PENALTY: f64 = 1e8;
/// A gentle run's first penalty, what a row's penalty grows by, and the most that it grows to.
const GENTLE_PENALTY: f64 = 10.0;
const GROWTH: f64 = 30.0;
const MOST_PENALTY: f64 = 1.0 / DELTA;
/// A run has stalled after this many steps without halving its error.
const PATIENCE: usize = 40;

/// Full steps can cycle, so a bold run takes no more than this many. Fewer switches than this count as settling.
const FULL_STEPS: usize = 15;
const FEW_SWITCHES: f64 = 5.0;

/// A brief run ends when a step switches more entries than the last did, or more than this share of the sides; it
/// bears this many switches in any case.
const BRIEF_SHARE: f64 = 0.05;
const BRIEF_SWITCHES: f64 = 3.0;

/// How a run goes about it.
#[derive(Clone, Copy)]
pub enum Manner {
    /// High penalties, and full steps while the active set settles. It gives up when the system's counted work passes
    /// the budget, or half of it if the active set has stopped settling.
    Bold { budget: f64 },
    /// As `Bold`, but it gives up at the first sign of trouble.
    Brief { budget: f64 },
    /// Low penalties that grow, and a line search in every step but the first.
    Gentle,
}

pub struct Alm {
    variables: Penalties,
    rows: Penalties,
    /// The proximal weight of the variables; it rises when the factorisation fails.
    rho: f64,
}

impl Alm {
    pub fn new(layout: &Layout) -> Self {
        Self { variables: Penalties::new(&layout.variables), rows: Penalties::new(&layout.inequalities), rho: RHO }
    }

    /// Runs from the engine's point if `start` measures it, else from the origin. Returns without a status when it
    /// stalls or gives up.
    pub fn solve(
        &mut self,
        engine: &mut Engine,
        monitor: &mut Monitor,
        mut start: Option<Measure>,
        manner: Manner,
    ) -> Result<(), Status> {
        if start.is_none() {
            engine.point.clear();
        }
        self.rho = RHO;
        monitor.note_header("  step switches");
        let (penalty, mut budget, mut settling) = match manner {
            Manner::Bold { budget } | Manner::Brief { budget } => (BOLD_PENALTY, budget, true),
            Manner::Gentle => (GENTLE_PENALTY, f64::INFINITY, false),
        };
        let brief = matches!(manner, Manner::Brief { .. });
        let mut renewal = Renewal::Start { penalty, of_fixed: 1.0 / DELTA };
        let (mut length, mut switches, mut progress) = (0.0, [f64::INFINITY; 2], (f64::INFINITY, 0));

        for step in 0.. {
            let measure = start.take().unwrap_or_else(|| engine.evaluate());
            monitor
                .note_iteration(&measure, format_args!("{length:6.4} {:8}", if step == 0 { 0.0 } else { switches[1] }));
            monitor.review(engine, &measure, step > 0)?;
            let excess = measure.excess(monitor.settings);
            progress = if excess < 0.5 * progress.0 { (excess, step) } else { progress };
            if excess.is_nan() || step > progress.1 + PATIENCE || engine.system.work > budget {
                break;
            }
            monitor.begin_step()?;
            while !self.newton_step(engine, monitor, &measure, renewal) {
                self.rho *= 100.0;
                // With an indefinite P a larger ρ would hide that the active set leaves a direction of descent.
                if brief
                    || self.rho > MOST_RHO
                    || engine.system.curvature == Curvature::Indefinite
                    || engine.system.work > budget
                {
                    return Ok(());
                }
                engine.system.scrub();
                engine.evaluate();
            }
            let full = self.probe(engine, 1.0);
            let sides = (engine.model.variables.sides + engine.model.rows.sides) as f64;
            if brief && full.switches > switches[1].min(BRIEF_SHARE * sides).max(BRIEF_SWITCHES) {
                break;
            }
            if settling && full.switches >= switches[0].max(switches[1]).max(FEW_SWITCHES) {
                (settling, budget) = (false, 0.5 * budget);
            }
            switches = [switches[1], full.switches];
            // The first step goes all the way, which satisfies the equalities; later ones keep them.
            length = if step == 0 || (settling && step < FULL_STEPS) || full.switches == 0.0 {
                1.0
            } else {
                self.search(engine, full)
            };
            self.advance(engine, length);
            monitor.iterations += 1;
            // A full step that switches nothing has solved the inner problem.
            renewal = if full.switches == 0.0 {
                Renewal::Outer { growth: GROWTH, most: MOST_PENALTY }
            } else if settling && step + 1 < FULL_STEPS {
                Renewal::Crossing
            } else {
                Renewal::Inner
            };
        }
        Ok(())
    }

    fn newton_step(&mut self, engine: &mut Engine, monitor: &Monitor, measure: &Measure, renewal: Renewal) -> bool {
        self.linearise(engine, renewal);
        let Engine { team, model, system, .. } = engine;
        system.accuracy =
            (system.backend() == Backend::Sparse).then(|| measure.step_accuracy(measure.tolerances(monitor.settings)));
        system.set_equality_weights(team, model, 1.0 / DELTA);
        let solved = system.update_and_solve(team, model, monitor.settings.low_rank);
        if solved {
            system.complete(team, model);
        }
        solved
    }

    fn linearise(&mut self, Engine { team, model, system, point, products, .. }: &mut Engine, renewal: Renewal) {
        let unit_weights = &model.scaling.unit_weights;
        let context = Context {
            limits: &model.variables,
            values: &point.x,
            multipliers: &point.z_box,
            unit_weights: &unit_weights.x,
        };
        self.variables.linearise(team, context, renewal, self.rho, &mut system.weights.x, &mut system.rhs.x);
        if !system.rhs.z.is_empty() {
            system.rhs.z.fill(0.0);
            let context = Context {
                limits: &model.rows,
                values: &products.gx,
                multipliers: &point.z,
                unit_weights: &unit_weights.z,
            };
            self.rows.linearise(team, context, renewal, 0.0, &mut system.weights.z, &mut system.rhs.z);
        }
    }

    fn probe(&mut self, Engine { team, model, system, .. }: &Engine, length: f64) -> Probe {
        let variables = self.variables.probe(team, &model.variables, &system.step.x, length);
        variables.merge(self.rows.probe(team, &model.rows, &system.step.z, length))
    }

    /// The exact line search. The slope along the step is piecewise linear and rising, so Newton's method, kept
    /// inside a bracket, ends on its root once it is on the right piece; nothing has to be sorted.
    fn search(&mut self, engine: &mut Engine, mut probe: Probe) -> f64 {
        let Engine { team, model, system, products, .. } = engine;
        let smooth = model.curvature_along(team, &system.step.x, self.rho, products);
        let (mut short, mut long, mut length) = (0.0, 2.0, 1.0);
        for _ in 0..60 {
            let (slope, curvature) = ((length - 1.0) * smooth + probe.slope, smooth + probe.curvature);
            *if slope > 0.0 { &mut long } else { &mut short } = length;
            let root = length - slope / curvature;
            if (root - length).abs() <= 1e-10 * length || long - short <= 1e-10 * length {
                break;
            }
            length = if short < root && root < long { root } else { 0.5 * (short + long) };
            probe = self.probe(engine, length);
        }
        length
    }

    fn advance(&mut self, Engine { team, model, system, point, .. }: &mut Engine, length: f64) {
        self.variables.advance(team, &model.variables, &system.step.x, length, &mut point.z_box);
        self.rows.advance(team, &model.rows, &system.step.z, length, &mut point.z);
        let (isa, step, [variables, equalities, _]) =
            (team.isa, &system.step, model.layout.spaces().map(|space| &space.parts));
        team.run(model.parts(), (variables.cut(&mut point.x), equalities.cut(&mut point.y)), |part, (x, y)| {
            vector::add_scaled(isa, x, &step.x[variables.range(part)], length);
            vector::add_scaled(isa, y, &step.y[equalities.range(part)], length);
        });
    }
}
