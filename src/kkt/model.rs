//! The problem in the layout's order. Its numbers are the user's own, about an origin: nothing is scaled.

use super::limits::Limits;
use super::scaling::Scaling;
use super::vectors::Products;
use crate::blocks::{Layout, Matrices, Space};
use crate::kernels::{Buffer, product, vector};
use crate::problem::{Changes, Origin, Problem, scatter_shifted};
use crate::threads::Team;

pub struct Model {
    pub layout: Layout,
    pub matrices: Matrices,
    pub c: Buffer,
    pub b: Buffer,
    pub variables: Limits,
    pub rows: Limits,
    pub origin: Origin,
    /// What one rounding of the products at the origin can put into the gradient, the equalities, the rows and the
    /// bounds.
    pub rounding: [Buffer; 4],
    pub scaling: Scaling,
    /// Counts changes to the matrices and the scaling, which outdate whatever was computed from them.
    pub revision: u64,
}

/// Those of `Origin::shifts`.
fn shifted_spaces(layout: &Layout) -> [&Space; 4] {
    [&layout.variables, &layout.equalities, &layout.inequalities, &layout.variables]
}

impl Model {
    pub fn new(problem: &Problem, layout: Layout) -> Self {
        Self {
            matrices: Matrices::new(problem, &layout),
            c: layout.variables.zeros(),
            b: layout.equalities.zeros(),
            variables: Limits::new(&layout.variables),
            rows: Limits::new(&layout.inequalities),
            origin: Origin::new(layout.size()),
            rounding: shifted_spaces(&layout).map(|space| Buffer::reserved(space.len())),
            scaling: Scaling::new(&layout),
            revision: 0,
            layout,
        }
    }

    /// Takes over what changed.
    pub fn load(&mut self, team: &Team, problem: &Problem, changes: Changes, scratch: &mut Products) {
        let Self { layout, matrices, .. } = self;
        let Matrices { p, a, g } = matrices;
        for (changed, tiled, matrix) in
            [(changes.p, p, &problem.p), (changes.a, a, &problem.a), (changes.g, g, &problem.g)]
        {
            if changed {
                tiled.load(matrix);
            }
        }
        if changes.matrices() {
            self.scaling.equilibrate(team, layout, matrices, &problem.variables, scratch);
            self.revision += 1;
        }
        if changes.matrices() && self.origin.is_moved {
            self.follow_origin(team, problem);
        } else {
            self.load_vectors(team, problem, changes);
        }
    }

    /// Takes these units of the variables, in the user's order, or with `None` those of the equilibration.
    pub fn rescale(&mut self, team: &Team, problem: &Problem, units: Option<&[f64]>, scratch: &mut Products) {
        let Self { layout, matrices, scaling, .. } = self;
        match units {
            Some(units) => scaling.adopt(team, layout, matrices, units, scratch),
            None => scaling.equilibrate(team, layout, matrices, &problem.variables, scratch),
        }
        scaling.balance_cost(team, &self.c);
        self.revision += 1;
    }

    /// Takes the vectors anew, after `origin.x` has changed.
    pub fn follow_origin(&mut self, team: &Team, problem: &Problem) {
        self.origin.multiply(problem);
        let shifted = shifted_spaces(&self.layout).into_iter().zip(self.origin.shifts());
        for ((space, sums), rounding) in shifted.zip(&mut self.rounding) {
            rounding.fill(0.0);
            space.position.iter().zip(sums).for_each(|(&position, sum)| rounding[position as usize] = sum.rounding());
        }
        self.load_vectors(team, problem, Changes::ALL);
    }

    fn load_vectors(&mut self, team: &Team, problem: &Problem, changes: Changes) {
        let (layout, [of_c, of_b, of_rows, of_variables]) = (&self.layout, self.origin.shifts());
        if changes.c {
            scatter_shifted(&layout.variables.position, &problem.c, of_c, &mut self.c);
        }
        if changes.b {
            scatter_shifted(&layout.equalities.position, &problem.b, of_b, &mut self.b);
        }
        if changes.bounds {
            self.scaling.is_outdated |= self.scaling.depends_on_bounds && !changes.matrices();
            self.variables.load(&layout.variables, &problem.variables, of_variables);
            self.rows.load(&layout.inequalities, &problem.rows, of_rows);
        }
        if changes.matrices() || changes.c {
            self.revision += u64::from(self.scaling.balance_cost(team, &self.c));
        }
    }

    /// `x += sign·x̄`, in the layout's order.
    pub fn add_origin(&self, x: &mut [f64], sign: f64) {
        if self.origin.is_moved {
            let places = self.layout.variables.position.iter().zip(&self.origin.x);
            places.for_each(|(&position, origin)| x[position as usize] += sign * origin);
        }
    }

    /// Rounds `x`, which is in the layout's order, as adding the origin will.
    pub fn round_as_returned(&self, x: &mut [f64]) {
        for (&position, origin) in self.layout.variables.position.iter().zip(&self.origin.x) {
            x[position as usize] = (origin + x[position as usize]) - origin;
        }
    }

    pub fn parts(&self) -> usize {
        self.layout.parts.parts()
    }

    /// `x'(P + ρ)x` with `ρ` in unit weights. It overwrites `scratch.px`.
    pub fn curvature_along(&self, team: &Team, x: &[f64], rho: f64, scratch: &mut Products) -> f64 {
        let (isa, p, parts) = (team.isa, &self.matrices.p, &self.layout.variables.parts);
        let unit_weights = &self.scaling.unit_weights.x;
        team.run(self.parts(), parts.cut(&mut scratch.px), |part, px| {
            let own = parts.range(part);
            product::times(isa, p.rows(own.clone()), x, px);
            let off_diagonal = vector::dot(isa, px, &x[own.clone()]);
            vector::combination(isa, px, &p.diagonal()[own.clone()], &unit_weights[own.clone()], rho);
            vector::multiply(isa, px, &x[own.clone()]);
            2.0 * off_diagonal + vector::dot(isa, px, &x[own])
        })
    }

    pub fn multiply(&self, team: &Team, [x, y, z]: [&[f64]; 3], out: &mut Products) {
        let (isa, Matrices { p, a, g }) = (team.isa, &self.matrices);
        let [variables, equalities, inequalities] = self.layout.spaces().map(|space| &space.parts);
        let shares = (
            variables.cut(&mut out.px),
            variables.cut(&mut out.aty),
            equalities.cut(&mut out.ax),
            inequalities.cut(&mut out.gx),
        );
        team.run(self.parts(), shares, |part, (px, aty, ax, gx)| {
            let (own, a_rows, g_rows) = (variables.range(part), equalities.range(part), inequalities.range(part));
            vector::product(isa, px, &p.diagonal()[own.clone()], &x[own.clone()]);
            if !p.is_empty() {
                product::both(isa, p.rows(own.clone()), x, aty, &x[own], px);
                vector::add_scaled(isa, px, aty, 1.0);
            }
            aty.fill(0.0);
            product::both(isa, a.rows(a_rows.clone()), x, ax, &y[a_rows], aty);
            product::both(isa, g.rows(g_rows.clone()), x, gx, &z[g_rows], aty);
        });
        self.layout.collect_ghosts(&mut out.px);
        self.layout.collect_ghosts(&mut out.aty);
    }
}
