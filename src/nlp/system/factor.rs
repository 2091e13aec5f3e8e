//! The ways to factor the system with its weights `W`: block Cholesky of `H + D + J'WJ`, on the CPU or on a device, and
//! the sparse LDLᵀ of `[H + D, J'; J, -1/W]`.

use super::dissection::Dissection;
use super::fronts::{Assembler, Ingredients, Recipe};
use super::series::{Matrix, Order, Product};
use super::updates::{Updates, WeightChange};
use super::vectors::Sides;
use crate::blocks::{Cholesky, Layout};
use crate::error::Result;
use crate::host::memory;
use crate::kernels::Buffer;
use crate::kernels::vector::{self, elementwise};
use crate::kkt::{Analysis, Backend, Curvature, General};
use crate::nlp::functions::{Assembly, Functions};
use crate::problem::Problem;
use crate::solve::Settings;
use crate::threads::Team;

/// The vectors over the variables and over the rows that are still to be allocated.
const VECTORS: f64 = 24.0;
/// The memory to check for: to copy the matrices for the sparse factorisation.
const SPARSE_BYTES_PER_ENTRY: f64 = 8.0;

/// The gradient, which is zero if absent, and the residual.
pub type RightSide<'a> = (Option<&'a [f64]>, &'a [f64]);

pub struct Blocks {
    /// Its positions are those of the variables in series.
    layout: Layout,
    recipe: Recipe,
    cholesky: Cholesky<Assembler>,
    diagonal: Buffer,
    x: Buffer,
    updates: Option<Updates>,
}

pub struct Sparse {
    problem: Problem,
    assembly: Assembly,
    general: General,
}

pub enum Factor {
    Blocks(Box<Blocks>),
    Sparse(Box<Sparse>),
    Device(Box<Dissection>),
}

elementwise!(roots(out, a;) = a.sqrt());

/// Sets the variables of `out` to `gradient + J'W·residual`, and uses its rows up.
fn condense<'a>(matrix: Matrix, (gradient, residual): RightSide, out: &'a mut Sides) -> &'a mut [f64] {
    let variables = &mut out.variables[..matrix.order.variables.len()];
    match gradient {
        Some(gradient) => matrix.on.copy(variables, &gradient[..variables.len()]),
        None => matrix.on.fill(variables, 0.0),
    }
    vector::product(matrix.on, &mut out.rows, matrix.weights, residual);
    matrix.products.add(matrix.functions, Product::Transposed, &out.rows, variables);
    variables
}

/// Clears the padding of `dx`, and sets `dy = W·(J·dx + residual)`.
fn expand(matrix: Matrix, residual: &[f64], out: &mut Sides) {
    let variables = &matrix.order.variables;
    matrix.on.fill(&mut out.variables[variables.position.len()..variables.len()], 0.0);
    matrix.on.fill(&mut out.rows, 0.0);
    matrix.products.add(matrix.functions, Product::Jacobian, &out.variables, &mut out.rows);
    vector::add_then_weigh(matrix.on, &mut out.rows, residual, matrix.weights);
}

impl Blocks {
    fn new(
        team: &Team,
        functions: &Functions,
        order: &Order,
        mut layout: Layout,
        updates: Option<Updates>,
        factor_bytes: f64,
    ) -> Result<Self> {
        let recipe = Recipe::new(functions, order, &layout)?;
        memory::ensure(size_of_val(&layout.variables.position[..]) as f64, "the solver")?;
        let mut position = layout.variables.position.clone();
        let places = order.variables.position.iter().zip(&layout.variables.position);
        places.for_each(|(&in_series, &in_layout)| position[in_series as usize] = in_layout);
        layout.variables.position = position;
        let assemblers = (0..=layout.top()).map(|part| Assembler::new(team.isa, &recipe, &layout, part));
        let assemblers = assemblers.collect::<Result<Vec<_>>>()?;
        memory::ensure(factor_bytes + (2 * size_of::<f64>() * layout.variables.len()) as f64, "the factor")?;
        let cholesky = Cholesky::new(&layout, assemblers);
        Ok(Self { diagonal: layout.variables.zeros(), x: layout.variables.zeros(), layout, recipe, cholesky, updates })
    }

    /// Sets `x` to `gradient + J'W·residual`, and uses `out` up.
    fn condense(&mut self, matrix: Matrix, rhs: RightSide, out: &mut Sides) {
        let variables = condense(matrix, rhs, out);
        // An earlier solve may have left the padding not finite.
        self.x.fill(0.0);
        self.layout.variables.scatter(variables, &mut self.x);
    }

    /// With `dx = −x`.
    fn expand(&mut self, matrix: Matrix, residual: &[f64], out: &mut Sides) {
        let places = &self.layout.variables.position;
        out.variables.iter_mut().zip(places).for_each(|(step, &position)| *step = -self.x[position as usize]);
        expand(matrix, residual, out);
    }
}

impl Sparse {
    fn gather(&mut self, order: &Order, of_variables: Option<&[f64]>, of_rows: &[f64]) {
        let (variables, rows) = self.general.vector.split_at_mut(order.variables.position.len());
        match of_variables {
            Some(of_variables) => order.variables.gather(of_variables, variables),
            None => variables.fill(0.0),
        }
        order.rows.gather(of_rows, rows);
    }
}

impl Factor {
    /// Also returns the threads that it needs, and which back end it is.
    pub fn new(
        functions: &Functions,
        order: &Order,
        settings: &Settings,
        may_update: bool,
    ) -> Result<(Self, Team, Backend)> {
        if let Some(device) = functions.on.device() {
            let factor = Self::Device(Box::new(Dissection::new(device, functions, order)?));
            return Ok((factor, Team::alone(functions.on.isa), Backend::Multistage));
        }
        let problem = functions.blank_problem()?;
        let analysis = Analysis::new(&problem, settings.kkt, settings.threads, settings.simd)?;
        let (team, backend) = (analysis.team()?, analysis.structure.backend);
        let vectors = 8.0 * VECTORS * (order.variables.len() + order.rows.len()) as f64;
        let Analysis { mut layout, pattern, structure, cycles, .. } = analysis;
        drop(structure);
        let factor = if let Some(pattern) = pattern {
            memory::ensure(vectors + SPARSE_BYTES_PER_ENTRY * problem.entries() as f64, "the solver")?;
            let general = General::new(&problem, pattern, Curvature::Indefinite)?;
            memory::ensure(SPARSE_BYTES_PER_ENTRY * functions.entries() as f64, "the solver")?;
            Self::Sparse(Box::new(Sparse { assembly: Assembly::new(functions, &problem), problem, general }))
        } else {
            drop(problem);
            layout.equalities.position = Vec::new();
            let factor_bytes = layout.factor_bytes();
            memory::ensure(vectors + factor_bytes, "the solver")?;
            let updates = may_update.then(|| Updates::new(&layout, functions.equalities, cycles)).flatten();
            Self::Blocks(Box::new(Blocks::new(&team, functions, order, layout, updates, factor_bytes)?))
        };
        Ok((factor, team, backend))
    }

    /// Takes over new derivatives, and the weights that are one in the scaled problem.
    pub fn load(&mut self, matrix: Matrix, unit_weights: &Sides) {
        if let Self::Sparse(own) = self {
            own.assembly.fill(matrix.functions, &mut own.problem);
            if matrix.products.is_flat {
                own.problem.p.values.fill(0.0);
            }
            own.gather(matrix.order, Some(&unit_weights.variables), &unit_weights.rows);
            own.general.load_scaled(&own.problem);
        }
    }

    /// Factors with the `D` in `scratch.variables`, and then does as `solve`. Returns false unless the condensed matrix
    /// is positive definite.
    pub fn factor_and_solve(&mut self, matrix: Matrix, scratch: &mut Sides, rhs: RightSide, out: &mut Sides) -> bool {
        match self {
            Self::Blocks(own) => {
                own.condense(matrix, rhs, out);
                let Blocks { layout, recipe, cholesky, diagonal, x, updates } = &mut **own;
                updates.iter_mut().for_each(|updates| updates.terms = 0);
                layout.variables.scatter(&scratch.variables, diagonal);
                roots(matrix.team.isa, &mut scratch.rows, matrix.weights);
                let (terms, is_flat) = (&matrix.functions.terms, matrix.products.is_flat);
                let ingredients = Ingredients { recipe, terms, roots: &scratch.rows, is_flat };
                let is_positive = cholesky.factor_and_solve(matrix.team, layout, ingredients, diagonal, x);
                is_positive.then(|| own.expand(matrix, rhs.1, out)).is_some()
            }
            Self::Sparse(own) => {
                own.gather(matrix.order, Some(&scratch.variables), matrix.weights);
                own.general.factor_weights().then(|| self.solve(matrix, rhs, out)).is_some()
            }
            Self::Device(own) => own.factor(matrix, &scratch.variables).then(|| self.solve(matrix, rhs, out)).is_some(),
        }
    }

    /// Returns false if the matrix has to be factored.
    pub fn update(&mut self, matrix: Matrix, changes: &[WeightChange]) -> bool {
        let Self::Blocks(own) = self else { return false };
        own.updates.as_mut().is_some_and(|updates| updates.apply(matrix, (&own.layout, &mut own.cholesky), changes))
    }

    pub fn forget(&mut self) {
        if let Self::Blocks(own) = self {
            own.updates.iter_mut().for_each(Updates::forget);
        }
    }

    /// Solves `(H + D)·dx + J'·dy = −gradient` and `J·dx − dy/W = −residual`.
    pub fn solve(&mut self, matrix: Matrix, rhs: RightSide, out: &mut Sides) {
        match self {
            Self::Blocks(own) => {
                own.condense(matrix, rhs, out);
                own.cholesky.solve(matrix.team, &own.layout, &mut own.x);
                own.expand(matrix, rhs.1, out);
            }
            Self::Sparse(own) => {
                own.gather(matrix.order, rhs.0, rhs.1);
                own.general.solve_negated();
                let (variables, rows) = own.general.vector.split_at(matrix.order.variables.position.len());
                out.variables[variables.len()..matrix.order.variables.len()].fill(0.0);
                out.rows.fill(0.0);
                matrix.order.variables.scatter(variables, &mut out.variables);
                matrix.order.rows.scatter(rows, &mut out.rows);
            }
            Self::Device(own) => {
                own.reduction.solve_negated(matrix.on, condense(matrix, rhs, out));
                expand(matrix, rhs.1, out);
            }
        }
    }
}
