//! The multistage and dense back ends: `dy` and `dv` are eliminated, and the block engine factors what is left.

use super::{Equalities, Factorisation, KktVector, Model};
use crate::blocks::{Base, Change, Cholesky, Layout, LowRank, Modified, RowWeights, UpdateLimit};
use crate::kernels::{Buffer, Isa, product, vector};
use crate::threads::Team;

pub struct Condensed {
    cholesky: Cholesky<Base>,
    pub low_rank: LowRank,
    /// The model's revision and the first equality weight behind the engine's base, if it holds one.
    base_revision: Option<u64>,
    base_weight: Option<f64>,
    /// `A'·V·r_y`, which a corrector shares with its predictor.
    equality_pull: Buffer,
}

impl Condensed {
    pub fn new(isa: Isa, layout: &Layout) -> Self {
        Self {
            cholesky: Cholesky::with_base(isa, layout),
            low_rank: LowRank::new(layout),
            base_revision: None,
            base_weight: None,
            equality_pull: layout.variables.zeros(),
        }
    }

    pub fn modify(&mut self, team: &Team, model: &Model, changes: &[Change], limit: UpdateLimit) -> Modified {
        let copy_row = |position: usize, out: &mut [f64]| model.matrices.g.copy_row(position, out);
        self.low_rank.apply(team, &model.layout, &copy_row, &mut self.cholesky, changes, limit)
    }

    /// Whether `P + diag(shift)` is positive definite.
    pub fn is_definite(&mut self, team: &Team, model: &Model, shift: &[f64]) -> bool {
        self.base_revision = None;
        self.cholesky.set_base(team, &model.layout, &model.matrices, None);
        self.equality_pull.fill(0.0);
        let weights = RowWeights { matrices: &model.matrices, rows: None };
        self.cholesky.factor_and_solve(team, &model.layout, weights, shift, &mut self.equality_pull)
    }

    /// Puts the condensed right-hand side into `step.x`. The forward substitution collects its ghosts.
    fn condense(
        &mut self,
        team: &Team,
        model: &Model,
        weights: &KktVector,
        rhs: &KktVector,
        equalities: Equalities,
        step: &mut KktVector,
    ) {
        let (isa, layout, matrices) = (team.isa, &model.layout, &model.matrices);
        let [variables, a_parts, g_parts] = layout.spaces().map(|space| &space.parts);
        let shares = (
            variables.cut(&mut step.x),
            variables.cut(&mut self.equality_pull),
            a_parts.cut(&mut step.y),
            g_parts.cut(&mut step.z),
        );
        team.run(model.parts(), shares, |part, (dx, aty, a_scratch, g_scratch)| {
            let (a_rows, g_rows) = (a_parts.range(part), g_parts.range(part));
            if equalities == Equalities::New {
                vector::product(isa, a_scratch, &weights.y[a_rows.clone()], &rhs.y[a_rows.clone()]);
                aty.fill(0.0);
                product::add_transposed(isa, matrices.a.rows(a_rows), a_scratch, aty);
            }
            vector::negated_sum(isa, dx, &rhs.x[variables.range(part)], aty);
            if !g_rows.is_empty() {
                vector::scaled(isa, g_scratch, &rhs.z[g_rows.clone()], -1.0);
                product::add_transposed(isa, matrices.g.rows(g_rows), g_scratch, dx);
            }
        });
    }
}

/// `dv = G·dx`
fn follow_rows(team: &Team, model: &Model, step: &mut KktVector) {
    let (isa, parts, dx) = (team.isa, &model.layout.inequalities.parts, &*step.x);
    if parts.total() > 0 {
        team.run(model.parts(), parts.cut(&mut step.z), |part, dv| {
            product::times(isa, model.matrices.g.rows(parts.range(part)), dx, dv)
        });
    }
}

impl Factorisation for Condensed {
    fn factor_and_solve(
        &mut self,
        team: &Team,
        model: &Model,
        weights: &KktVector,
        rhs: &KktVector,
        step: &mut KktVector,
    ) -> bool {
        // The equality weights are one number times the unit weights, so one entry tells whether they changed.
        if self.base_revision != Some(model.revision) || self.base_weight != weights.y.first().copied() {
            self.cholesky.set_base(team, &model.layout, &model.matrices, Some(&weights.y));
            self.base_weight = weights.y.first().copied();
            self.base_revision = Some(model.revision);
        }
        let rows = (!model.rows.is_free()).then_some(&*weights.z);
        self.condense(team, model, weights, rhs, Equalities::New, step);
        let factored = self.cholesky.factor_and_solve(
            team,
            &model.layout,
            RowWeights { matrices: &model.matrices, rows },
            &weights.x,
            &mut step.x,
        );
        follow_rows(team, model, step);
        factored
    }

    fn solve(
        &mut self,
        team: &Team,
        model: &Model,
        weights: &KktVector,
        rhs: &KktVector,
        equalities: Equalities,
        step: &mut KktVector,
    ) {
        self.condense(team, model, weights, rhs, equalities, step);
        self.cholesky.solve(team, &model.layout, &mut step.x);
        follow_rows(team, model, step);
    }

    fn complete(&self, team: &Team, model: &Model, weights: &KktVector, rhs: &KktVector, step: &mut KktVector) {
        let (isa, parts, dx) = (team.isa, &model.layout.equalities.parts, &*step.x);
        team.run(model.parts(), parts.cut(&mut step.y), |part, dy| {
            let rows = parts.range(part);
            product::times(isa, model.matrices.a.rows(rows.clone()), dx, dy);
            vector::add_then_weigh(isa, dy, &rhs.y[rows.clone()], &weights.y[rows]);
        });
    }
}
