//! The barrier method's Newton system, solved through a Cholesky factorisation:
//!
//! ```text
//! (H + D)·dx + J'·dy = -gradient
//!  J·dx − C·dy       = -residual
//! ```
//!
//! `C` is what the rows' auxiliary variables give; it is zero for an equality that is not relaxed. The factorised
//! matrix is `H + D + J'WJ` with `W = 1/(C + 1/γ)`. Lifted-KKT removes the error of that cap by iterative refinement.
//! HyKKT first runs conjugate gradients on the equalities' Schur complement, whose eigenvalues cluster at `1/γ`.

use crate::blocks::Base;
use crate::error::Result;
use crate::kernels::{Buffer, Team, vector};
use crate::kkt::{Backend, Curvature, Equalities, Triple};
use crate::problem::Problem;
use crate::qp::{Engine, Settings};

/// The equalities' `γ` in the scaled problem. A chain of `N` short steps is a difference operator, whose Schur
/// complement has eigenvalues down to `1/N²`; unless `γ` keeps up, refinement stalls. Past the most, rounding wins.
const GAMMA_PER_SQUARED_STAGE: f64 = 400.0;
const LEAST_GAMMA: f64 = 1e9;
const MOST_GAMMA: f64 = 4e12;
/// An inequality near a cusp needs more than an equality can bear.
const INEQUALITY_GAMMA: f64 = 1e13;
/// The weight that holds a fixed variable, and the least curvature.
const FIXED: f64 = 1e20;
const LEAST_CURVATURE: f64 = 1e-13;
const MOST_REFINEMENTS: usize = 10;
const MOST_CONJUGATE_STEPS: usize = 30;
/// The share of the right-hand side that a step may leave, and the share past which it is useless.
const ACCURACY: f64 = 1e-6;
const USELESS: f64 = 1e-1;

pub struct Linear {
    pub problem: Problem,
    engine: Engine,
    conjugate: bool,
    gamma: f64,
    /// Whether the equalities have no compliance, as they have in restoration.
    rigid: bool,
    compliance: Triple,
    rhs: Triple,
    solution: Triple,
    /// The conjugate gradients' residual and direction, and the step before and after them.
    mismatch: Buffer,
    direction: Buffer,
    first: Triple,
    built: Triple,
}

impl Linear {
    pub fn new(mut problem: Problem, settings: &Settings, stages: usize, conjugate: bool) -> Result<Self> {
        // The engine skips the weights of rows that it takes for free.
        problem.rows.lower.fill(0.0);
        let engine = Engine::new(&problem, settings, Curvature::Indefinite, Base::Fleeting)?;
        let (zeros, layout) = (|| Triple::zeros(&engine.model.layout), &engine.model.layout);
        let (mismatch, direction) = (layout.equalities.zeros(), layout.equalities.zeros());
        Ok(Self {
            problem,
            conjugate,
            gamma: (GAMMA_PER_SQUARED_STAGE * (stages as f64).powi(2)).clamp(LEAST_GAMMA, MOST_GAMMA),
            rigid: true,
            compliance: zeros(),
            rhs: zeros(),
            solution: zeros(),
            first: if conjugate { zeros() } else { Triple::default() },
            built: if conjugate { zeros() } else { Triple::default() },
            mismatch,
            direction,
            engine,
        })
    }

    pub fn team(&self) -> &Team {
        &self.engine.team
    }

    pub fn backend(&self) -> Backend {
        self.engine.system.backend()
    }

    /// Factors with this diagonal, which is infinite for a fixed variable. Returns false if the matrix is not positive
    /// definite: the Hessian then curves downwards somewhere along the constraints.
    pub fn factor(&mut self, diagonal: &[f64], compliance: &[f64], [gradient, residual]: [&[f64]; 2]) -> bool {
        self.rigid = compliance[..self.problem.b.len()].iter().all(|&compliance| compliance == 0.0);
        let changes = std::mem::take(&mut self.problem.changes);
        self.engine.load(&self.problem, changes);
        let Engine { team, model, system, .. } = &mut self.engine;
        system.begin(&self.problem, model);
        scatter(model, &mut self.compliance, diagonal, compliance);
        let unit_weights = &model.scaling.unit_weights;
        for ((weight, given), unit) in system.weights.x.iter_mut().zip(&mut *self.compliance.x).zip(&*unit_weights.x) {
            *given = if given.is_finite() { *given } else { FIXED * unit };
            *weight = *given + LEAST_CURVATURE * unit;
        }
        for (weights, compliance, units, gamma) in [
            (&mut system.weights.y, &self.compliance.y, &unit_weights.y, self.gamma),
            (&mut system.weights.z, &self.compliance.z, &unit_weights.z, INEQUALITY_GAMMA),
        ] {
            for ((weight, compliance), unit) in weights.iter_mut().zip(&**compliance).zip(&**units) {
                *weight = unit / (compliance * unit + 1.0 / gamma);
            }
        }
        scatter(model, &mut self.rhs, gradient, residual);
        system.rhs.copy_from(&self.rhs);
        vector::multiply(team.isa, &mut system.rhs.z, &system.weights.z);
        system.factor_and_solve(team, model)
    }

    /// Starts another solve with the same factor.
    pub fn set_residual(&mut self, [gradient, residual]: [&[f64]; 2]) {
        let Engine { team, model, system, .. } = &mut self.engine;
        scatter(model, &mut self.rhs, gradient, residual);
        system.rhs.copy_from(&self.rhs);
        vector::multiply(team.isa, &mut system.rhs.z, &system.weights.z);
        system.solve(team, model, Equalities::New);
    }

    /// Finishes the solve that has been started, to well within the dual and primal `floors`. Returns false if the step
    /// is too inaccurate to use.
    pub fn finish(&mut self, floors: [f64; 2], dx: &mut [f64], dy: &mut [f64]) -> bool {
        let isa = self.engine.team.isa;
        let norms = |triple: &Triple| {
            [
                vector::norm(isa, &triple.x).0,
                vector::max_or_nan(vector::norm(isa, &triple.y).0, vector::norm(isa, &triple.z).0),
            ]
        };
        let sizes = norms(&self.rhs);
        let wanted: [f64; 2] = std::array::from_fn(|k| (ACCURACY * sizes[k]).max(0.01 * floors[k]));
        self.solution.each_mut().into_iter().for_each(|vector| vector.fill(0.0));
        let (mut error, mut left) = (f64::INFINITY, sizes);
        for round in 0..=MOST_REFINEMENTS {
            self.complete(wanted[1]);
            self.add_step(1.0);
            self.measure();
            let now = norms(&self.engine.system.rhs);
            let (before, after) = (error, vector::max_or_nan(now[0] / wanted[0], now[1] / wanted[1]));
            let improved = after < before;
            if round > 0 && !improved {
                self.add_step(-1.0);
                break;
            }
            (error, left) = (after, now);
            if !(error > 1.0 && error < 0.7 * before) || round == MOST_REFINEMENTS {
                break;
            }
            let Engine { team, model, system, .. } = &mut self.engine;
            vector::multiply(isa, &mut system.rhs.z, &system.weights.z);
            system.solve(team, model, Equalities::New);
        }
        let layout = &self.engine.model.layout;
        let (of_equalities, of_inequalities) = dy.split_at_mut(self.problem.b.len());
        layout.variables.gather(&self.solution.x, dx);
        layout.equalities.gather(&self.solution.y, of_equalities);
        layout.inequalities.gather(&self.solution.z, of_inequalities);
        // Dependent rows can leave a primal residual that no step removes; the line search deals with that.
        let scale = sizes[0].max(1e-6 * norms(&self.solution)[1]).max(1e3 * floors[0]);
        let usable = error.is_finite() && left[0] <= USELESS * scale;
        if !usable {
            self.engine.system.scrub();
        }
        usable
    }

    fn add_step(&mut self, factor: f64) {
        for (total, step) in self.solution.each_mut().into_iter().zip(self.engine.system.step.each()) {
            vector::add_scaled(self.engine.team.isa, total, step, factor);
        }
    }

    /// Turns the system's step into steps of the variables and all multipliers.
    fn complete(&mut self, wanted: f64) {
        let Engine { team, model, system, .. } = &mut self.engine;
        system.complete(team, model);
        vector::multiply(team.isa, &mut system.step.z, &system.weights.z);
        vector::add_scaled(team.isa, &mut system.step.z, &system.rhs.z, 1.0);
        if self.conjugate && self.rigid {
            self.enforce_equalities(wanted);
        }
    }

    /// Conjugate gradients on `A·Ψ⁻¹·A'`, preconditioned by the weights. They remove what the step leaves of the
    /// equalities, which is `dy/W`. If they do not converge the rows are dependent, and the step stays as it was.
    fn enforce_equalities(&mut self, wanted: f64) {
        let Self { engine: Engine { team, model, system, .. }, mismatch, direction, first, built, .. } = self;
        let isa = team.isa;
        vector::quotient(isa, mismatch, &system.step.y, &system.weights.y);
        let start = vector::norm(isa, mismatch).0;
        if start <= wanted || start.is_nan() {
            return;
        }
        first.copy_from(&system.step);
        built.copy_from(&system.step);
        direction.copy_from_slice(&system.step.y);
        let (mut size, mut left) = (vector::dot(isa, mismatch, direction), start);
        system.rhs.x.fill(0.0);
        system.rhs.z.fill(0.0);
        for _ in 0..MOST_CONJUGATE_STEPS {
            // This right-hand side gives dx = −Ψ⁻¹·A'·direction and dy = direction + W·A·dx.
            vector::quotient(isa, &mut system.rhs.y, direction, &system.weights.y);
            system.solve(team, model, Equalities::New);
            system.complete(team, model);
            vector::multiply(isa, &mut system.step.z, &system.weights.z);
            let moved = &mut system.rhs.y;
            vector::subtract_quotient(isa, moved, &system.step.y, &system.weights.y);
            let length = size / vector::dot(isa, direction, moved);
            if !(length > 0.0 && length < 1e8) {
                break;
            }
            built
                .each_mut()
                .into_iter()
                .zip(system.step.each())
                .for_each(|(built, step)| vector::add_scaled(isa, built, step, length));
            vector::add_scaled(isa, mismatch, moved, -length);
            left = vector::norm(isa, mismatch).0;
            if left <= wanted {
                break;
            }
            vector::product(isa, moved, mismatch, &system.weights.y);
            let before = std::mem::replace(&mut size, vector::dot(isa, mismatch, moved));
            vector::add_scaled(isa, moved, direction, size / before);
            direction.copy_from_slice(moved);
        }
        system.step.copy_from(if left < 0.5 * start { built } else { first });
    }

    /// Puts the residual of `solution` into the system's right-hand side.
    fn measure(&mut self) {
        let Engine { team, model, system, products, .. } = &mut self.engine;
        let (isa, Triple { x, y, z }, out) = (team.isa, &self.solution, &mut system.rhs);
        model.multiply(team, [x, y, z], products);
        vector::combination(isa, &mut out.x, &products.px, &products.pull, 1.0);
        vector::add_product(isa, &mut out.x, &self.compliance.x, x);
        vector::add_scaled(isa, &mut out.x, &self.rhs.x, 1.0);
        for (out, compliance, step, moved, rhs) in [
            (&mut out.y, &self.compliance.y, y, &products.ax, &self.rhs.y),
            (&mut out.z, &self.compliance.z, z, &products.gx, &self.rhs.z),
        ] {
            vector::combination(isa, out, moved, rhs, 1.0);
            vector::subtract_product(isa, out, compliance, step);
        }
    }
}

fn scatter(model: &crate::kkt::Model, out: &mut Triple, of_variables: &[f64], of_rows: &[f64]) {
    let (layout, equalities) = (&model.layout, model.layout.equalities.position.len());
    layout.variables.scatter(of_variables, &mut out.x);
    layout.equalities.scatter(of_rows, &mut out.y);
    layout.inequalities.scatter(&of_rows[equalities..], &mut out.z);
}
