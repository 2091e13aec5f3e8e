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
use crate::kkt::Backend;
use penalty::{Context, Penalties, Probe, Renewal};
use crate::knob;

/// The proximal weights of the variables and the equalities' multipliers, in the scaled problem.
pub const RHO: f64 = 1e-9;
pub const DELTA: f64 = 1e-9;
/// The penalty that a warm start begins with.
pub fn warm_penalty() -> f64 { knob!("WP", 1e4) }

pub struct Alm {
    variables: Penalties,
    rows: Penalties,
}

impl Alm {
    pub fn new(layout: &Layout) -> Self {
        Self { variables: Penalties::new(&layout.variables), rows: Penalties::new(&layout.inequalities) }
    }

    /// Runs from the engine's point if `start` measures it, else from the origin. Returns without a status when it
    /// stalls or when the system's counted work passes `budget`.
    pub fn solve(&mut self, engine: &mut Engine, monitor: &mut Monitor, mut start: Option<Measure>, budget: f64) -> Result<(), Status> {
        let warm = start.is_some();
        if !warm {
            engine.point.clear();
        }
monitor.note_header("  step switches");
        let mut renewal = Renewal::Start { penalty: if warm { warm_penalty() } else { knob!("CP", 10.0) }, of_fixed: 1.0 / DELTA };
        let (mut length, mut switches, mut progress) = (0.0, 0.0, (f64::INFINITY, 0));
        for step in 0.. {
            let measure = start.take().unwrap_or_else(|| engine.evaluate());
            monitor.note_iteration(&measure, format_args!("{length:6.4} {switches:8}"));
            // A guess says nothing about infeasibility, and the system holds no step for it yet.
if step == 0 { monitor.accept(engine, &measure)?; } else { monitor.review(engine, &measure)?; }
            let excess = measure.excess(monitor.settings);
            progress = if excess < 0.5 * progress.0 { (excess, step) } else { progress };
            if excess.is_nan() || step > progress.1 + knob!("AP", 40.0) as usize || engine.system.work > budget {
                break;
            }
            monitor.begin_step()?;
            let allowed = measure.tolerances(monitor.settings);
            engine.system.accuracy = (engine.system.backend() == Backend::Sparse).then(|| measure.step_accuracy(allowed));
            self.linearise(engine, renewal);
            let Engine { team, model, system, .. } = engine;
            system.set_equality_weights(team, model, 1.0 / DELTA);
            if !system.update_and_solve(team, model, monitor.settings.low_rank) {
                break;
            }
            system.complete(team, model);
            // The first step goes all the way, which satisfies the equalities; later ones keep them.
            let full = self.probe(engine, 1.0);
            switches = full.switches;
            length = if step < if warm { knob!("FW", 1.0) } else { knob!("FC", 1.0) } as usize || switches == 0.0 { 1.0 } else { self.search(engine, full) };
            self.advance(engine, length);
            monitor.iterations += 1;
            renewal = if switches <= knob!("OS", 0.0) { Renewal::Outer { growth: knob!("GR", 30.0), most: knob!("MP", 1e9) } } else { Renewal::Inner };
        }
        Ok(())
    }

    fn linearise(&mut self, Engine { team, model, system, point, products, .. }: &mut Engine, renewal: Renewal) {
        let unit_weights = &model.scaling.unit_weights;
        let context = Context { limits: &model.variables, values: &point.x, multipliers: &point.z_box, unit_weights: &unit_weights.x };
        self.variables.linearise(team, context, renewal, RHO, &mut system.weights.x, &mut system.rhs.x);
        if !system.rhs.z.is_empty() {
            system.rhs.z.fill(0.0);
            let context = Context { limits: &model.rows, values: &products.gx, multipliers: &point.z, unit_weights: &unit_weights.z };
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
        let smooth = model.curvature_along(team, &system.step.x, RHO, products);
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
        let (isa, step, [variables, equalities, _]) = (team.isa, &system.step, model.layout.spaces().map(|space| &space.parts));
        team.run(model.parts(), (variables.cut(&mut point.x), equalities.cut(&mut point.y)), |part, (x, y)| {
            vector::add_scaled(isa, x, &step.x[variables.range(part)], length);
            vector::add_scaled(isa, y, &step.y[equalities.range(part)], length);
        });
    }
}
