//! The Newton system of the barrier method, of SQP and of the sensitivities, solved through a Cholesky factorisation:
//!
//! ```text
//! (H + D)·dx + J'·dy = -gradient
//!  J·dx − C·dy       = -residual
//! ```
//!
//! `C` is what the rows' auxiliary variables give; it is zero for an equality that is not relaxed. The factorised
//! matrix is `H + D + J'WJ` with `W = 1/(C + 1/γ)`. Lifted-KKT removes the error of that cap by iterative refinement.
//! HyKKT first runs conjugate gradients on the equalities' Schur complement, whose eigenvalues cluster at `1/γ`.
//!
//! All vectors are in the order of `series`, and the matrices are read where the functions have left their derivatives.

mod dissection;
mod equilibration;
mod factor;
mod fronts;
mod placement;
mod refinement;
mod series;
#[cfg(test)]
mod tests;
mod updates;
mod vectors;

use super::functions::Functions;
use super::program::Program;
use crate::error::Result;
use crate::host::memory;
use crate::kernels::vector::{self, elementwise};
use crate::kernels::{Buffer, Processor};
use crate::kkt::Backend;
use crate::solve::Settings;
use crate::threads::Team;
use factor::Factor;
pub use refinement::Accuracy;
use series::Matrix;
pub use series::{Order, Product, Products};
use std::ops::Range;
pub use updates::{MOST_TERMS, WeightChange};
pub use vectors::Sides;

/// The equalities' `γ` in the scaled problem. A chain of `N` short steps is a difference operator, whose Schur
/// complement has eigenvalues down to `1/N²`; unless `γ` keeps up, refinement stalls. Past the most, rounding wins.
const GAMMA_PER_SQUARED_STAGE: f64 = 400.0;
const LEAST_GAMMA: f64 = 1e9;
const MOST_GAMMA: f64 = 4e12;
/// An inequality near a cusp needs more than an equality can bear.
const INEQUALITY_GAMMA: f64 = 1e13;
/// The compliance of a row that holds nothing back.
pub const FREE_ROW: f64 = 1e30;
/// The weight that holds a fixed variable.
const FIXED: f64 = 1e20;
/// The curvature that each variable is given for the factorisation. The sparse one may take it for a pivot.
const LEAST_CURVATURE: f64 = 1e-13;
const LEAST_SPARSE_CURVATURE: f64 = 1e-10;

/// Equilibration follows the matrices in the first iterations of a cold solve, and then only now and then.
const COLD_EQUILIBRATIONS: usize = 3;
const EQUILIBRATION_PERIOD: usize = 8;

/// The memory to check for: the vectors over the variables and the rows, and those with the auxiliary variables.
const VECTORS: usize = 10;
const AUXILIARY_VECTORS: usize = 3;

/// What a system has memory for.
#[derive(Clone, Copy)]
pub struct Features {
    /// Conjugate gradients on the equalities.
    pub is_conjugate: bool,
    /// Low-rank updates.
    pub may_update: bool,
}

/// The caller sets the matrix and the right-hand side, and may keep auxiliary variables after the others in the vectors.
pub struct System {
    pub order: Order,
    pub products: Products,
    /// The size of a scaled unit of each variable, whether it is fixed or not.
    pub units: Buffer,
    pub cost_gradient: Buffer,
    /// `D`, which is infinite for a fixed variable, and `C`.
    pub diagonal: Sides,
    /// The weights that are one in the scaled problem, and `W`.
    pub unit_weights: Sides,
    pub weights: Buffer,
    /// The gradient and the residual.
    pub rhs: Sides,
    pub step: Sides,
    /// Free between calls.
    pub scratch: [Sides; 2],
    /// What the last refined step leaves of the rows.
    pub primal_error: f64,
    /// The size of an objective that is well scaled beside the constraints.
    pub natural_cost: f64,
    pub backend: Backend,
    pub on: Processor,
    pub team: Team,
    factor: Factor,
    /// The derivatives that this solve has taken over, and how many of the first are equilibrated.
    loads: usize,
    first_equilibrations: usize,
    /// The equalities' `γ`.
    pub gamma: f64,
    /// Whether the equalities get conjugate gradients, and whether they have no compliance, as they have in restoration.
    is_conjugate: bool,
    is_rigid: bool,
    /// The conjugate gradients' residual and direction over the equalities, and a vector over all rows.
    mismatch: Buffer,
    direction: Buffer,
    moved: Buffer,
}

elementwise!(hold_fixed(out, unit;) = out.if_less(V::splat(f64::INFINITY), *out, unit * V::splat(FIXED)));
elementwise!(weigh(out, compliance, unit; gamma) = unit / compliance.mul_add(unit, V::splat(1.0) / gamma));

/// The parts of a system that its factor reads.
macro_rules! matrix {
    ($system:ident, $functions:ident) => {
        Matrix {
            on: &$system.on,
            team: &$system.team,
            functions: $functions,
            order: &$system.order,
            products: &$system.products,
            weights: &$system.weights,
        }
    };
}
use matrix;

impl System {
    pub fn new(
        functions: &Functions,
        order: Order,
        auxiliary: usize,
        settings: &Settings,
        Features { is_conjugate, may_update }: Features,
    ) -> Result<Self> {
        let (factor, team, backend) = Factor::new(functions, &order, settings, may_update)?;
        let on = functions.on.with_isa(team.isa);
        let products = Products::new(&on, functions, &order)?;
        let doubles = VECTORS * (order.variables.len() + order.rows.len()) + AUXILIARY_VECTORS * auxiliary;
        memory::ensure((size_of::<f64>() * doubles) as f64, "the Newton system")?;
        let [diagonal, rhs, step] = [(); 3].map(|()| Sides::zeros(&order, auxiliary));
        let [unit_weights, scratch @ ..] = [(); 3].map(|()| Sides::zeros(&order, 0));
        let [mismatch, direction, moved] = [order.equalities.len(), order.equalities.len(), order.rows.len()]
            .map(|len| Buffer::zeros(if is_conjugate { len } else { 0 }));
        let stages = (functions.map.size.horizon + 1) as f64;
        let system = Self {
            on,
            products,
            units: Buffer::filled(order.variables.len(), 1.0),
            cost_gradient: order.variables.zeros(),
            weights: order.rows.zeros(),
            gamma: (GAMMA_PER_SQUARED_STAGE * stages * stages).clamp(LEAST_GAMMA, MOST_GAMMA),
            primal_error: 0.0,
            natural_cost: 1.0,
            loads: 0,
            first_equilibrations: COLD_EQUILIBRATIONS,
            is_rigid: true,
            order,
            diagonal,
            rhs,
            step,
            scratch,
            backend,
            team,
            factor,
            unit_weights,
            is_conjugate,
            mismatch,
            direction,
            moved,
        };
        system.set_up_device().map(|()| system)
    }

    fn set_up_device(&self) -> Result<()> {
        let Self { on, order, diagonal, unit_weights, rhs, step, scratch: [first, second], .. } = self;
        if on.device().is_none() {
            return Ok(());
        }
        on.mirror([diagonal, unit_weights, rhs, step, first, second].into_iter().flat_map(Sides::each))?;
        let own = [&self.units, &self.cost_gradient, &self.weights, &self.mismatch, &self.direction, &self.moved];
        on.mirror(own.map(|vector| &**vector))?;
        on.mirror_places(&order.variables.position)?;
        on.mirror_places(&order.rows.position)?;
        hold_fixed(on, &mut [], &[]);
        weigh(on, &mut [], &[], &[], 0.0);
        equilibration::rehearse(on);
        refinement::rehearse(on);
        Ok(())
    }

    /// Chooses the units for a solve that starts at `x`, which is in the user's order.
    pub fn start_at(&mut self, program: &Program, x: &[f64], is_warm: bool) {
        let units = &mut self.scratch[0].variables[..x.len()];
        program.choose_units(x, units);
        self.order.variables.scatter(units, &mut self.units);
        self.on.upload(&self.units);
        self.first_equilibrations = if is_warm { 1 } else { COLD_EQUILIBRATIONS };
        self.factor.forget();
        self.start();
    }

    /// The next derivatives are the first of a solve.
    pub fn start(&mut self) {
        self.loads = 0;
    }

    /// Takes over the derivatives that the functions have just found, with `is_flat` as if their Hessian were zero.
    pub fn load(&mut self, functions: &Functions, is_flat: bool) {
        self.products.is_flat = is_flat;
        self.products.cost_gradient(functions, &mut self.cost_gradient);
        if self.loads < self.first_equilibrations || self.loads.is_multiple_of(EQUILIBRATION_PERIOD) {
            self.natural_cost = equilibration::equilibrate(
                &self.on,
                (functions, &self.products),
                [&self.units, &self.cost_gradient],
                &mut self.scratch,
                &mut self.unit_weights,
            );
        }
        self.loads += 1;
        self.factor.load(matrix!(self, functions), &self.unit_weights);
    }

    /// Makes `H` count as zero. Returns false if it did already.
    pub fn drop_hessian(&mut self, functions: &Functions) -> bool {
        let was_flat = std::mem::replace(&mut self.products.is_flat, true);
        self.factor.load(matrix!(self, functions), &self.unit_weights);
        !was_flat
    }

    fn least_curvature(&self) -> f64 {
        if self.backend == Backend::Sparse { LEAST_SPARSE_CURVATURE } else { LEAST_CURVATURE }
    }

    /// Factors, and then does as `solve`. Returns false if the matrix is not positive definite: the Hessian then curves
    /// downwards somewhere along the constraints.
    pub fn factor_and_solve(&mut self, functions: &Functions) -> bool {
        self.weigh(self.order.equalities.end..self.weights.len(), INEQUALITY_GAMMA);
        self.factor_with_own_weights(functions, self.gamma)
    }

    fn weigh(&mut self, rows: Range<usize>, gamma: f64) {
        let [compliance, units] = [&self.diagonal, &self.unit_weights].map(|sides| &sides.rows[rows.clone()]);
        weigh(&self.on, &mut self.weights[rows], compliance, units, gamma);
    }

    /// The same with this `γ` for the equalities, where the caller has set the inequalities' `weights` rather than their
    /// compliance.
    pub fn factor_with_own_weights(&mut self, functions: &Functions, gamma: f64) -> bool {
        self.weigh(self.order.equalities.clone(), gamma);
        let (on, least, units) = (&self.on, self.least_curvature(), &self.unit_weights.variables);
        let diagonal = &mut self.diagonal.variables[..units.len()];
        hold_fixed(on, diagonal, units);
        vector::combination(on, &mut self.scratch[0].variables, diagonal, units, least);
        self.is_rigid = vector::norm(on, &self.diagonal.rows[self.order.equalities.clone()]).0 == 0.0;
        let rhs = (Some(&*self.rhs.variables), &*self.rhs.rows);
        self.factor.factor_and_solve(matrix!(self, functions), &mut self.scratch[0], rhs, &mut self.step)
    }

    /// Makes the factor follow changes that the caller has made to `D` and to the inequalities' weights. Returns false if
    /// the matrix has to be factored.
    pub fn update(&mut self, functions: &Functions, changes: &[WeightChange]) -> bool {
        self.factor.update(matrix!(self, functions), changes)
    }

    /// Sets `step`, which still has the error of `γ` until it is refined.
    pub fn solve(&mut self, functions: &Functions) {
        self.factor.solve(matrix!(self, functions), (Some(&self.rhs.variables), &self.rhs.rows), &mut self.step);
    }
}
