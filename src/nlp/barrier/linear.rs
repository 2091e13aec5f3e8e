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

use crate::error::Result;
use crate::kernels::{Buffer, vector};
use crate::kkt::{Backend, Client, Curvature, Equalities, Inputs, KktVector, Model, Outputs, Products, Setup, System};
use crate::problem::{Changes, Problem};
use crate::qp::Settings;
use crate::threads::Team;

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
/// A step may always leave this share of a residual that is too small to matter.
const FLOOR_SHARE: f64 = 0.01;
/// In judging that it is useless, the right-hand side counts as at least this share of the multipliers' step, whose
/// rounding it holds, and as this many such residuals.
const MULTIPLIER_STEP_SHARE: f64 = 1e-6;
const HARMLESS_FLOORS: f64 = 1e3;
/// Refinement ends when the error keeps this share of itself in a round.
const STAGNATION: f64 = 0.7;
/// The rows are taken for dependent if a conjugate-gradient step is longer than the first, or if all of them leave more
/// than the second share of the mismatch.
const LONGEST_CONJUGATE_STEP: f64 = 1e8;
const LEAST_CONJUGATE_GAIN: f64 = 0.5;

/// Equilibration follows the matrices in the first iterations, and then only now and then.
const FIRST_EQUILIBRATIONS: usize = 3;
const EQUILIBRATION_PERIOD: usize = 8;

#[derive(Clone, Copy)]
pub enum Refinement {
    None,
    /// To well within these dual and primal residuals, which are too small to matter.
    Until([f64; 2]),
}

pub struct Linear {
    /// What the last refined step leaves of the rows.
    pub primal_error: f64,
    /// The matrices that this solve has taken over.
    loads: usize,
    pub problem: Problem,
    team: Team,
    model: Box<Model>,
    system: Box<System>,
    products: Products,
    conjugate: bool,
    gamma: f64,
    /// Whether the equalities have no compliance, as they have in restoration.
    rigid: bool,
    compliance: KktVector,
    rhs: KktVector,
    solution: KktVector,
    /// The conjugate gradients' residual and direction, and the step before and after them.
    mismatch: Buffer,
    direction: Buffer,
    first: KktVector,
    built: KktVector,
}

impl Linear {
    pub fn new(problem: Problem, settings: &Settings, stages: usize, conjugate: bool) -> Result<Self> {
        let Setup { team, mut model, system, .. } = Setup::new(
            &problem,
            (settings.kkt, settings.threads, settings.simd),
            Curvature::Indefinite,
            Client::Barrier,
        )?;
        let mut products = Products::zeros(&model.layout);
        model.load(&team, &problem, Changes::ALL, &mut products);
        let (zeros, layout) = (|| KktVector::zeros(&model.layout), &model.layout);
        let (mismatch, direction) = (layout.equalities.zeros(), layout.equalities.zeros());
        Ok(Self {
            problem,
            conjugate,
            loads: 0,
            primal_error: 0.0,
            gamma: (GAMMA_PER_SQUARED_STAGE * (stages as f64).powi(2)).clamp(LEAST_GAMMA, MOST_GAMMA),
            rigid: true,
            compliance: zeros(),
            rhs: zeros(),
            solution: zeros(),
            first: if conjugate { zeros() } else { KktVector::default() },
            built: if conjugate { zeros() } else { KktVector::default() },
            mismatch,
            direction,
            team,
            model,
            system,
            products,
        })
    }

    pub fn team(&self) -> &Team {
        &self.team
    }

    pub fn backend(&self) -> Backend {
        self.system.backend()
    }

    pub fn start(&mut self) {
        self.loads = 0;
    }

    /// The size of an objective that is well scaled beside the constraints.
    pub fn natural_cost(&self) -> f64 {
        1.0 / self.model.scaling.cost
    }

    /// Takes over the derivatives in `problem`, and writes `c + J'·multipliers` to `gradient`.
    pub fn load(&mut self, multipliers: &[f64], gradient: &mut [f64]) {
        let Self { team, model, system, products, .. } = self;
        let changes = std::mem::take(&mut self.problem.changes);
        if self.loads < FIRST_EQUILIBRATIONS || self.loads.is_multiple_of(EQUILIBRATION_PERIOD) {
            model.load(team, &self.problem, changes, products);
        } else {
            model.replace_matrices(&self.problem);
        }
        self.loads += 1;
        system.begin(&self.problem, model);
        scatter(model, &mut self.rhs, &[], multipliers);
        model.multiply_transposed(team, [&self.rhs.y, &self.rhs.z], &mut products.aty);
        model.layout.variables.gather(&products.aty, gradient);
        gradient.iter_mut().zip(&self.problem.c).for_each(|(gradient, slope)| *gradient += slope);
    }

    /// Makes `H` zero. Returns false if it was.
    pub fn drop_hessian(&mut self) -> bool {
        let was_there = self.problem.p.values.iter().any(|&entry| entry != 0.0);
        let Self { model, system, .. } = self;
        self.problem.p.values.fill(0.0);
        model.replace_matrices(&self.problem);
        system.follow_model(&self.problem, model);
        was_there
    }

    /// Sets `D`, which is infinite for a fixed variable, and `C`.
    pub fn set_matrix(&mut self, diagonal: &[f64], compliance: &[f64]) {
        self.rigid = compliance[..self.problem.b.len()].iter().fold(true, |all, &compliance| all & (compliance == 0.0));
        let (model, Inputs { weights, .. }) = (&self.model, self.system.inputs());
        scatter(model, &mut self.compliance, diagonal, compliance);
        let unit_weights = &model.scaling.unit_weights;
        for ((weight, given), unit) in weights.x.iter_mut().zip(&mut *self.compliance.x).zip(&*unit_weights.x) {
            *given = if given.is_finite() { *given } else { FIXED * unit };
            *weight = *given + LEAST_CURVATURE * unit;
        }
        for (weights, compliance, units, gamma) in [
            (&mut weights.y, &self.compliance.y, &unit_weights.y, self.gamma),
            (&mut weights.z, &self.compliance.z, &unit_weights.z, INEQUALITY_GAMMA),
        ] {
            for ((weight, compliance), unit) in weights.iter_mut().zip(&**compliance).zip(&**units) {
                *weight = unit / (compliance * unit + 1.0 / gamma);
            }
        }
    }

    pub fn set_right_side(&mut self, gradient: &[f64], residual: &[f64]) {
        let Inputs { weights, rhs, .. } = self.system.inputs();
        scatter(&self.model, &mut self.rhs, gradient, residual);
        rhs.copy_from(&self.rhs);
        vector::multiply(self.team.isa, &mut rhs.z, &weights.z);
    }

    /// Begins a solve. Returns false if the matrix is not positive definite: the Hessian then curves downwards
    /// somewhere along the constraints.
    pub fn factor_and_solve(&mut self) -> bool {
        self.system.factor_and_solve(&self.team, &self.model)
    }

    /// Begins another solve with the same factor.
    pub fn solve(&mut self) {
        self.system.solve(&self.team, &self.model, Equalities::New);
    }

    /// Finishes the solve that has begun. Returns false if the step is too inaccurate to use.
    pub fn finish(&mut self, refinement: Refinement, dx: &mut [f64], dy: &mut [f64]) -> bool {
        let (solution, is_usable) = match refinement {
            Refinement::None => {
                self.complete(f64::INFINITY);
                (self.system.step(), true)
            }
            Refinement::Until(floors) => {
                let is_usable = self.refine(floors);
                (&self.solution, is_usable)
            }
        };
        let layout = &self.model.layout;
        let (of_equalities, of_inequalities) = dy.split_at_mut(self.problem.b.len());
        layout.variables.gather(&solution.x, dx);
        layout.equalities.gather(&solution.y, of_equalities);
        layout.inequalities.gather(&solution.z, of_inequalities);
        is_usable
    }

    fn refine(&mut self, floors: [f64; 2]) -> bool {
        let isa = self.team.isa;
        let norms = |triple: &KktVector| {
            [
                vector::norm(isa, &triple.x).0,
                vector::max_or_nan(vector::norm(isa, &triple.y).0, vector::norm(isa, &triple.z).0),
            ]
        };
        let sizes = norms(&self.rhs);
        let wanted: [f64; 2] = std::array::from_fn(|k| (ACCURACY * sizes[k]).max(FLOOR_SHARE * floors[k]));
        self.solution.each_mut().into_iter().for_each(|vector| vector.fill(0.0));
        let (mut error, mut left) = (f64::INFINITY, sizes);
        for round in 0..=MOST_REFINEMENTS {
            self.complete(wanted[1]);
            self.add_step(1.0);
            self.measure();
            let now = norms(self.system.rhs());
            let (before, after) = (error, vector::max_or_nan(now[0] / wanted[0], now[1] / wanted[1]));
            let improved = after < before;
            if round > 0 && !improved {
                self.add_step(-1.0);
                break;
            }
            (error, left) = (after, now);
            if !(error > 1.0 && error < STAGNATION * before) || round == MOST_REFINEMENTS {
                break;
            }
            let Inputs { weights, rhs, .. } = self.system.inputs();
            vector::multiply(isa, &mut rhs.z, &weights.z);
            self.solve();
        }
        self.primal_error = left[1];
        // Dependent rows can leave a primal residual that no step removes; the line search deals with that.
        let scale = sizes[0].max(MULTIPLIER_STEP_SHARE * norms(&self.solution)[1]).max(HARMLESS_FLOORS * floors[0]);
        let usable = error.is_finite() && left[0] <= USELESS * scale;
        if !usable {
            self.system.clear_vectors();
        }
        usable
    }

    fn add_step(&mut self, factor: f64) {
        for (total, step) in self.solution.each_mut().into_iter().zip(self.system.step().each()) {
            vector::add_scaled(self.team.isa, total, step, factor);
        }
    }

    /// Turns the system's step into steps of the variables and all multipliers.
    fn complete(&mut self, wanted: f64) {
        self.system.complete(&self.team, &self.model);
        let Outputs { weights, rhs, step } = self.system.outputs();
        vector::multiply(self.team.isa, &mut step.z, &weights.z);
        vector::add_scaled(self.team.isa, &mut step.z, &rhs.z, 1.0);
        if self.conjugate && self.rigid && wanted.is_finite() {
            self.enforce_equalities(wanted);
        }
    }

    /// Conjugate gradients on `A·Ψ⁻¹·A'`, preconditioned by the weights. They remove what the step leaves of the
    /// equalities, which is `dy/W`. If they do not converge the rows are dependent, and the step stays as it was.
    fn enforce_equalities(&mut self, wanted: f64) {
        let Self { team, model, system, mismatch, direction, first, built, .. } = self;
        let (isa, Inputs { weights, rhs, step }) = (team.isa, system.inputs());
        vector::quotient(isa, mismatch, &step.y, &weights.y);
        let start = vector::norm(isa, mismatch).0;
        if start <= wanted || start.is_nan() {
            return;
        }
        first.copy_from(step);
        built.copy_from(step);
        direction.copy_from_slice(&step.y);
        let (mut size, mut left) = (vector::dot(isa, mismatch, direction), start);
        rhs.x.fill(0.0);
        rhs.z.fill(0.0);
        for _ in 0..MOST_CONJUGATE_STEPS {
            // This right-hand side gives dx = −Ψ⁻¹·A'·direction and dy = direction + W·A·dx.
            let Inputs { weights, rhs, .. } = system.inputs();
            vector::quotient(isa, &mut rhs.y, direction, &weights.y);
            system.solve(team, model, Equalities::New);
            system.complete(team, model);
            let Outputs { weights, rhs, step } = system.outputs();
            vector::multiply(isa, &mut step.z, &weights.z);
            let moved = &mut rhs.y;
            vector::subtract_quotient(isa, moved, &step.y, &weights.y);
            let length = size / vector::dot(isa, direction, moved);
            if !(length > 0.0 && length < LONGEST_CONJUGATE_STEP) {
                break;
            }
            built
                .each_mut()
                .into_iter()
                .zip(step.each())
                .for_each(|(built, step)| vector::add_scaled(isa, built, step, length));
            vector::add_scaled(isa, mismatch, moved, -length);
            left = vector::norm(isa, mismatch).0;
            if left <= wanted {
                break;
            }
            vector::product(isa, moved, mismatch, &weights.y);
            let before = std::mem::replace(&mut size, vector::dot(isa, mismatch, moved));
            vector::add_scaled(isa, moved, direction, size / before);
            direction.copy_from_slice(moved);
        }
        system.outputs().step.copy_from(if left < LEAST_CONJUGATE_GAIN * start { built } else { first });
    }

    /// Puts the residual of `solution` into the system's right-hand side.
    fn measure(&mut self) {
        let Self { team, model, system, products, .. } = self;
        let (isa, KktVector { x, y, z }, out) = (team.isa, &self.solution, system.inputs().rhs);
        model.multiply(team, [x, y, z], products);
        vector::combination(isa, &mut out.x, &products.px, &products.aty, 1.0);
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

fn scatter(model: &Model, out: &mut KktVector, of_variables: &[f64], of_rows: &[f64]) {
    let (layout, equalities) = (&model.layout, model.layout.equalities.position.len());
    layout.variables.scatter(of_variables, &mut out.x);
    layout.equalities.scatter(of_rows, &mut out.y);
    layout.inequalities.scatter(&of_rows[equalities..], &mut out.z);
}
