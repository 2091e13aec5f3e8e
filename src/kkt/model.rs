//! The problem in the layout's order. Its numbers are the user's own: nothing is scaled.

use super::limits::Limits;
use super::scaling::Scaling;
use crate::blocks::{Layout, Matrices};
use crate::kernels::{Buffer, Team, product, vector};
use crate::problem::{Changes, Problem};

/// One vector each over the variables, the equalities and the inequalities.
#[derive(Clone, Default)]
pub struct Triple {
    pub x: Buffer,
    pub y: Buffer,
    pub z: Buffer,
}

impl Triple {
    pub fn filled(layout: &Layout, value: f64) -> Self {
        let [x, y, z] = layout.spaces().map(|space| Buffer::filled(space.len(), value));
        Self { x, y, z }
    }

    pub fn zeros(layout: &Layout) -> Self {
        Self::filled(layout, 0.0)
    }

    pub fn copy_from(&mut self, other: &Self) {
        self.each_mut().into_iter().zip(other.each()).for_each(|(to, from)| to.copy_from_slice(from));
    }

    pub fn each(&self) -> [&Buffer; 3] {
        [&self.x, &self.y, &self.z]
    }

    pub fn each_mut(&mut self) -> [&mut Buffer; 3] {
        [&mut self.x, &mut self.y, &mut self.z]
    }
}

/// `Px`, `A'y + G'z`, `Ax` and `Gx`.
pub struct Products {
    pub px: Buffer,
    pub pull: Buffer,
    pub ax: Buffer,
    pub gx: Buffer,
}

impl Products {
    pub fn zeros(layout: &Layout) -> Self {
        let Triple { x, y, z } = Triple::zeros(layout);
        Self { px: x.clone(), pull: x, ax: y, gx: z }
    }
}

pub struct Model {
    pub layout: Layout,
    pub matrices: Matrices,
    pub c: Buffer,
    pub b: Buffer,
    pub variables: Limits,
    pub rows: Limits,
    pub equality_give: f64,
    pub scaling: Scaling,
    /// Counts changes to the matrices and the scaling, which outdate whatever was computed from them.
    pub revision: u64,
}

impl Model {
    pub fn new(problem: &Problem, layout: Layout) -> Self {
        Self {
            matrices: Matrices::new(problem, &layout),
            c: layout.variables.zeros(),
            b: layout.equalities.zeros(),
            variables: Limits::new(&layout.variables),
            rows: Limits::new(&layout.inequalities),
            scaling: Scaling::new(&layout),
            equality_give: 0.0,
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
        if changes.c {
            layout.variables.scatter(&problem.c, &mut self.c);
        }
        if changes.b {
            layout.equalities.scatter(&problem.b, &mut self.b);
        }
        self.revision +=
            u64::from(std::mem::replace(&mut self.equality_give, problem.equality_give) != problem.equality_give);
        if changes.bounds {
            self.variables.load(&layout.variables, &problem.variables);
            self.rows.load(&layout.inequalities, &problem.rows);
        }
        if changes.matrices() {
            self.scaling.equilibrate(team, layout, matrices, scratch);
        }
        if changes.matrices() || changes.c {
            let rescaled = self.scaling.balance_cost(team, &self.c);
            self.revision += u64::from(changes.matrices() || rescaled);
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
            variables.cut(&mut out.pull),
            equalities.cut(&mut out.ax),
            inequalities.cut(&mut out.gx),
        );
        team.run(self.parts(), shares, |part, (px, pull, ax, gx)| {
            let (own, a_rows, g_rows) = (variables.range(part), equalities.range(part), inequalities.range(part));
            vector::product(isa, px, &p.diagonal()[own.clone()], &x[own.clone()]);
            if !p.is_empty() {
                product::both(isa, p.rows(own.clone()), x, pull, &x[own], px);
                vector::add_scaled(isa, px, pull, 1.0);
            }
            pull.fill(0.0);
            product::both(isa, a.rows(a_rows.clone()), x, ax, &y[a_rows], pull);
            product::both(isa, g.rows(g_rows.clone()), x, gx, &z[g_rows], pull);
        });
        self.layout.collect_ghosts(&mut out.px);
        self.layout.collect_ghosts(&mut out.pull);
    }
}
