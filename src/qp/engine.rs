//! What the methods share: the model, its Newton system, the threads and the current point.

use crate::blocks::Layout;
use crate::error::Result;
use crate::kernels::Buffer;
use crate::kkt::{Equalities, Inputs, KktVector, Model, Products, Setup, Structure, System};
use crate::problem::{Changes, Problem};
use crate::solve::{Direct, Settings};
use crate::threads::Team;

/// Tiling and equilibrating new matrices takes about this long.
const LOAD_CYCLES_PER_ENTRY: f64 = 15.0;
/// And placing a new vector, for each of the problem's variables and rows.
const LOAD_CYCLES_PER_INDEX: f64 = 1.0;

pub fn load_cycles(problem: &Problem) -> f64 {
    LOAD_CYCLES_PER_ENTRY * problem.entries() as f64
}

/// Variables and multipliers in the layout's order.
#[derive(Clone, Default)]
pub struct Point {
    pub x: Buffer,
    pub y: Buffer,
    pub z: Buffer,
    pub z_box: Buffer,
}

impl Point {
    pub fn zeros(layout: &Layout) -> Self {
        let KktVector { x, y, z } = KktVector::zeros(layout);
        Self { z_box: x.clone(), x, y, z }
    }

    /// Zeros that may never be used.
    pub fn reserved(layout: &Layout) -> Self {
        let [x, y, z] = layout.spaces().map(|space| Buffer::reserved(space.len()));
        Self { z_box: Buffer::reserved(x.len()), x, y, z }
    }

    pub fn clear(&mut self) {
        [&mut self.x, &mut self.y, &mut self.z, &mut self.z_box].into_iter().for_each(|vector| vector.fill(0.0));
    }

    /// Takes `x`, `y`, `z` and `z_box` in the user's order; an empty one is skipped.
    pub fn scatter(&mut self, layout: &Layout, [x, y, z, z_box]: [&[f64]; 4]) {
        layout.variables.scatter(x, &mut self.x);
        layout.equalities.scatter(y, &mut self.y);
        layout.inequalities.scatter(z, &mut self.z);
        layout.variables.scatter(z_box, &mut self.z_box);
    }

    /// The reverse of `scatter`.
    pub fn gather(&self, layout: &Layout, [x, y, z, z_box]: [&mut [f64]; 4]) {
        layout.variables.gather(&self.x, x);
        layout.equalities.gather(&self.y, y);
        layout.inequalities.gather(&self.z, z);
        layout.variables.gather(&self.z_box, z_box);
    }

    /// The same with the origin added.
    pub fn gather_as_returned(&self, model: &Model, [x, y, z, z_box]: [&mut [f64]; 4]) {
        self.gather(&model.layout, [x, y, z, z_box]);
        if model.origin.is_moved {
            x.iter_mut().zip(&model.origin.x).for_each(|(x, origin)| *x += origin);
        }
    }

    pub fn copy_from(&mut self, team: &Team, layout: &Layout, other: &Self) {
        let [variables, equalities, inequalities] = layout.spaces().map(|space| &space.parts);
        let shares = (
            variables.cut(&mut self.x),
            equalities.cut(&mut self.y),
            inequalities.cut(&mut self.z),
            variables.cut(&mut self.z_box),
        );
        team.run(variables.parts(), shares, |part, (x, y, z, z_box)| {
            x.copy_from_slice(&other.x[variables.range(part)]);
            y.copy_from_slice(&other.y[equalities.range(part)]);
            z.copy_from_slice(&other.z[inequalities.range(part)]);
            z_box.copy_from_slice(&other.z_box[variables.range(part)]);
        });
    }
}

/// The owner of all that. A method borrows it through one of three views, each of which may change only what its job
/// needs, and none of which may change the model.
pub struct Engine {
    team: Team,
    model: Box<Model>,
    system: Box<System>,
    structure: Structure,
    point: Point,
    /// The products at `point`, as of the last `evaluate`.
    products: Products,
    convex: bool,
    /// What has changed since the model was loaded, and whether `convex` is outdated by that.
    pending: Changes,
    is_convexity_known: bool,
    /// Whether the diagonal of `P` told, when it was last asked.
    is_diagonal_enough: bool,
}

/// For judging the point or the step.
pub struct State<'a> {
    pub team: &'a Team,
    pub model: &'a Model,
    pub point: &'a Point,
    pub products: &'a Products,
    pub rhs: &'a KktVector,
    pub step: &'a KktVector,
}

/// For setting up the Newton system at the point.
pub struct Assembly<'a> {
    pub team: &'a Team,
    pub model: &'a Model,
    pub point: &'a Point,
    pub step: &'a KktVector,
    pub products: &'a mut Products,
    pub weights: &'a mut KktVector,
    pub rhs: &'a mut KktVector,
}

/// For moving the point.
pub struct Update<'a> {
    pub team: &'a Team,
    pub model: &'a Model,
    pub weights: &'a KktVector,
    pub step: &'a KktVector,
    pub point: &'a mut Point,
    pub products: &'a mut Products,
}

impl Engine {
    pub fn new(problem: &Problem, settings: &Settings) -> Result<Self> {
        let Setup { team, model, system, structure } =
            Setup::new(problem, (settings.kkt, settings.threads, settings.simd))?;
        let (point, products) = (Point::zeros(&model.layout), Products::zeros(&model.layout));
        let mut engine = Self {
            team,
            model,
            system,
            structure,
            point,
            products,
            convex: true,
            pending: Changes::default(),
            is_convexity_known: true,
            is_diagonal_enough: true,
        };
        engine.load(problem, Changes::ALL);
        Ok(engine)
    }

    pub fn state(&self) -> State<'_> {
        let Self { team, model, point, products, system, .. } = self;
        State { team, model, point, products, rhs: system.rhs(), step: system.step() }
    }

    pub fn assembly(&mut self) -> Assembly<'_> {
        let Self { team, model, point, products, system, .. } = self;
        let Inputs { weights, rhs, step } = system.inputs();
        Assembly { team, model, point, step, products, weights, rhs }
    }

    pub fn update(&mut self) -> Update<'_> {
        let Self { team, model, point, products, system, .. } = self;
        Update { team, model, weights: system.weights(), step: system.step(), point, products }
    }

    pub fn team(&self) -> &Team {
        &self.team
    }

    pub fn model(&self) -> &Model {
        &self.model
    }

    pub fn structure(&self) -> &Structure {
        &self.structure
    }

    pub fn point(&self) -> &Point {
        &self.point
    }

    pub fn point_mut(&mut self) -> &mut Point {
        &mut self.point
    }

    pub fn system(&self) -> &System {
        &self.system
    }

    pub fn system_mut(&mut self) -> &mut System {
        &mut self.system
    }

    // The system's operations, on this engine's model and threads.

    pub fn set_equality_weights(&mut self, weight: f64) {
        self.system.set_equality_weights(&self.team, &self.model, weight);
    }

    pub fn factor_and_solve(&mut self) -> bool {
        self.system.factor_and_solve(&self.team, &self.model)
    }

    pub fn update_and_solve(&mut self, low_rank: bool) -> bool {
        self.system.update_and_solve(&self.team, &self.model, low_rank)
    }

    pub fn solve_again(&mut self, equalities: Equalities) {
        self.system.solve(&self.team, &self.model, equalities);
    }

    pub fn complete_step(&mut self) {
        self.system.complete(&self.team, &self.model);
    }

    pub fn fall_back(&mut self, problem: &Problem) -> bool {
        self.system.fall_back(problem, &self.model)
    }

    fn load(&mut self, problem: &Problem, changes: Changes) {
        self.model.load(&self.team, problem, changes, &mut self.products);
        if changes.p {
            self.convex = self.system.is_convex(&self.team, problem, &self.model);
        }
    }

    pub fn note_changes(&mut self, changes: Changes) {
        self.pending.add(changes);
        self.is_convexity_known &= !changes.p;
    }

    /// Estimated cycles of the matrices' part of `catch_up`.
    pub fn pending_cycles(&self, problem: &Problem) -> f64 {
        if self.pending.matrices() { load_cycles(problem) } else { 0.0 }
    }

    /// Those of all of `begin`.
    pub fn begin_cycles(&self, problem: &Problem, is_warm: bool) -> f64 {
        let Changes { p, c, b, bounds, .. } = self.pending;
        let vectors = (usize::from(c) + usize::from(b) + 2 * usize::from(bounds)) * problem.indices();
        let of_origin = self.model.origin.is_moved && (self.pending.matrices() || !is_warm);
        let is_factored = p && !self.is_diagonal_enough;
        LOAD_CYCLES_PER_INDEX * vectors as f64
            + if self.pending.matrices() || (!is_warm && self.has_own_units()) { load_cycles(problem) } else { 0.0 }
            + if of_origin { Direct::cycles(problem)[1] } else { 0.0 }
            + if is_factored { self.system.iteration_cycles() } else { 0.0 }
    }

    /// Whether the units differ from those that a fresh solver would find.
    fn has_own_units(&self) -> bool {
        self.model.scaling.is_adopted || self.model.scaling.is_outdated
    }

    /// Takes these units of the variables, in the user's order, or with `None` a fresh solver's.
    pub fn rescale(&mut self, problem: &Problem, units: Option<&[f64]>) {
        self.model.rescale(&self.team, problem, units, &mut self.products);
        self.system.follow_model(problem, &self.model);
    }

    pub fn catch_up(&mut self, problem: &Problem) {
        let changes = std::mem::take(&mut self.pending);
        let _awake = changes.matrices().then(|| self.team.wake());
        self.load(problem, changes);
        self.is_convexity_known = true;
    }

    /// `None` if only `begin` can tell.
    pub fn is_convex(&mut self, problem: &Problem) -> Option<bool> {
        if !self.is_convexity_known {
            let by_diagonal = self.system.convexity_by_diagonal(problem);
            self.is_diagonal_enough = by_diagonal.is_some();
            self.convex = by_diagonal?;
            self.is_convexity_known = true;
        }
        Some(self.convex)
    }

    /// Readies the engine for a solve. A cold one starts about the user's origin and in the units of the equilibration,
    /// as a fresh solver does.
    pub fn begin(&mut self, problem: &Problem, is_warm: bool) {
        self.catch_up(problem);
        self.system.begin(problem, &self.model);
        if !is_warm && self.model.origin.is_moved {
            self.move_origin(problem, |origin| origin.fill(0.0));
        }
        if !is_warm && self.has_own_units() {
            self.rescale(problem, None);
        }
    }

    /// Takes a point in the user's order, without the multipliers that press on no bound.
    pub fn move_to(&mut self, given: [&[f64]; 4]) {
        let Self { model, point, .. } = self;
        point.clear();
        point.scatter(&model.layout, given);
        model.add_origin(&mut point.x, -1.0);
        for (limits, multipliers) in [(&model.variables, &mut point.z_box), (&model.rows, &mut point.z)] {
            for ((multiplier, &lower), &upper) in multipliers.iter_mut().zip(&*limits.lower).zip(&*limits.upper) {
                let pressed = if *multiplier > 0.0 { upper } else { lower };
                *multiplier = if pressed.is_finite() { *multiplier } else { 0.0 };
            }
        }
    }

    /// Lets `choose` change the origin, which is in the user's order. The point's numbers stay as they are.
    pub fn move_origin(&mut self, problem: &Problem, choose: impl FnOnce(&mut [f64])) {
        choose(&mut self.model.origin.x);
        self.model.follow_origin(&self.team, problem);
        self.system.follow_model(problem, &self.model);
    }

    /// Makes the point the origin; `point.x` keeps what rounding leaves over.
    pub fn move_origin_to_point(&mut self, problem: &Problem) {
        for (origin, &position) in self.model.origin.x.iter_mut().zip(&self.model.layout.variables.position) {
            let (before, x) = (*origin, &mut self.point.x[position as usize]);
            *origin += *x;
            *x -= *origin - before;
        }
        self.move_origin(problem, |_| ());
    }
}
