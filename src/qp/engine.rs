//! What the methods share: the model, its Newton system, the threads and the current point.

use super::Settings;
use crate::blocks::{Base, Layout};
use crate::error::{Result, refuse};
use crate::kernels::{Buffer, Team};
use crate::kkt::{Analysis, Curvature, Model, Products, Structure, System, Triple};
use crate::problem::{Changes, Problem};

/// Variables and multipliers in the layout's order.
#[derive(Clone)]
pub struct Point {
    pub x: Buffer,
    pub y: Buffer,
    pub z: Buffer,
    pub z_box: Buffer,
}

impl Point {
    pub fn zeros(layout: &Layout) -> Self {
        let Triple { x, y, z } = Triple::zeros(layout);
        Self { z_box: x.clone(), x, y, z }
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

pub struct Engine {
    pub team: Team,
    pub model: Model,
    pub system: System,
    pub structure: Structure,
    pub point: Point,
    /// The products at `point`, as of the last `evaluate`.
    pub products: Products,
    pub convex: bool,
}

impl Engine {
    pub fn new(problem: &Problem, settings: &Settings, curvature: Curvature, base: Base) -> Result<Self> {
        let Analysis { isa, structure, layout, pattern, cycles } =
            Analysis::new(problem, settings.kkt, settings.threads, settings.simd)?;
        let team = match Team::new(isa, structure.threads) {
            Ok(team) => team,
            Err(cause) => refuse!(OutOfMemory, "could not start {} threads: {cause}", structure.threads),
        };
        let model = Model::new(problem, layout);
        let system = System::new(&team, problem, &model, (structure.backend, pattern, cycles), curvature, base)?;
        let (point, products) = (Point::zeros(&model.layout), Products::zeros(&model.layout));
        let mut engine = Self { team, model, system, structure, point, products, convex: true };
        engine.load(problem, Changes::ALL);
        Ok(engine)
    }

    pub fn load(&mut self, problem: &Problem, changes: Changes) {
        self.model.load(&self.team, problem, changes, &mut self.products);
        if changes.p && self.system.curvature == Curvature::Convex {
            self.convex = self.system.is_convex(&self.team, problem, &self.model);
        }
    }
}
