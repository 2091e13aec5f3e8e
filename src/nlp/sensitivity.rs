//! Derivatives of a nonlinear solution by the parameters and the initial state (Fiacco 1983, theorem 3.2.2).
//!
//! Differentiating the optimality conditions gives the barrier method's Newton system with another right-hand side:
//!
//! ```text
//! (H + D)·dx + J'·dy = −∇²ₓₚL·dp,        J·dx − C·dy = −∂c/∂p·dp
//! ```
//!
//! `D` is each bound's multiplier over its distance, and `C` each row's distance over its multiplier. At a solution
//! both are all but zero or infinite, which holds the active limits and frees the others with no threshold to choose.

use super::barrier::{Linear, Refinement};
use super::functions::{Functions, ParameterDerivatives, Values};
use super::model::Description;
use super::program::{Iterate, Program};
use crate::error::{Result, refuse};
use crate::kernels::Isa;
use crate::problem::{Bounds, Side};
use crate::qp::Settings;

/// The compliance of a row that has no multiplier.
const SLACK: f64 = 1e30;
/// The share of the right-hand side under which a residual does not matter.
const NEGLIGIBLE: f64 = 1e-8;

pub struct Sensitivity {
    /// With the exact Hessian, whichever the methods use.
    functions: Functions,
    by_parameters: ParameterDerivatives,
    linear: Linear,
    values: Values,
    /// The diagonal and the compliances at first, and then each right-hand side.
    of_variables: Vec<f64>,
    of_rows: Vec<f64>,
    /// The derivative that was last found.
    pub step: Vec<f64>,
    pub is_factored: bool,
}

/// How far a limit's value moves for a unit of its multiplier.
fn compliance(bounds: &Bounds, i: usize, value: f64, multiplier: f64) -> f64 {
    let (side, force) = (Side::of(multiplier), multiplier.abs());
    let (inside, (l1, l2)) = ((bounds.limit(i, side) - value) * multiplier.signum(), bounds.penalties(i, side));
    let found = match () {
        () if bounds.lower[i] == bounds.upper[i] && !bounds.is_soft(i) => 0.0,
        () if force == 0.0 => SLACK,
        () if inside < 0.0 && bounds.is_soft_on(i, side) => 1.0 / (l2 + (l1 - l2 * inside - force).max(0.0) / -inside),
        () => inside.max(0.0) / force,
    };
    found.min(SLACK)
}

impl Sensitivity {
    pub fn new(description: &Description, settings: &Settings) -> Result<Self> {
        let (isa, settings) = (settings.simd.unwrap_or_else(Isa::best), Settings { threads: 1, ..settings.clone() });
        let (functions, problem) = Functions::new(description, true, isa, 1)?;
        let (n, linear) =
            (problem.size.variables, Linear::new(problem, &settings, description.variables.size.horizon + 1, true)?);
        Ok(Self {
            by_parameters: ParameterDerivatives::new(description, &functions, isa)?,
            values: functions.blank_values(),
            of_variables: vec![0.0; n],
            of_rows: vec![0.0; functions.constraints],
            step: vec![0.0; n],
            is_factored: false,
            functions,
            linear,
        })
    }

    fn factor(&mut self, program: &Program, point: &Iterate) -> Result<()> {
        let (at, team) = (program.data.at(&point.x), self.linear.team());
        let evaluated = self.functions.values(team, at, |_| true, &mut self.values);
        if let Err(failure) =
            evaluated.and_then(|()| self.functions.differentiate(team, at, &self.values, 1.0, &point.multipliers))
        {
            refuse!(InvalidState, "the solution has no derivative: {failure}");
        }
        self.functions.fill(1.0, &mut self.linear.problem);
        self.linear.start();
        self.linear.load(&point.multipliers, &mut self.step);
        for (j, diagonal) in self.of_variables.iter_mut().enumerate() {
            *diagonal = compliance(&program.variables, j, point.x[j], point.z_box[j]).recip();
        }
        for (i, own) in self.of_rows.iter_mut().enumerate() {
            *own = compliance(&program.rows, i, self.values.all[i], point.multipliers[i]);
        }
        self.linear.set_matrix(&self.of_variables, &self.of_rows);
        self.is_factored = self.linear.factor_and_solve();
        if !self.is_factored {
            refuse!(InvalidState, "the solution has no derivative: it is not a strict local minimum");
        }
        Ok(())
    }

    /// Sets `step` for a change of all parameters, and for `initial_change(j)` of the first `states` variables.
    pub fn solve(
        &mut self,
        program: &Program,
        point: &Iterate,
        parameters: Option<&[f64]>,
        states: usize,
        initial_change: impl Fn(usize) -> f64,
    ) -> Result<()> {
        if !self.is_factored {
            self.factor(program, point)?;
        }
        let Self { functions, by_parameters, linear, of_variables: gradient, of_rows: residuals, step, .. } = self;
        gradient.fill(0.0);
        residuals.fill(0.0);
        if let Some(change) = parameters {
            if !by_parameters.apply(functions, linear.team(), program.data.at(&point.x), change, gradient) {
                refuse!(InvalidState, "the solution has no derivative: a callback fails at nearby parameters");
            }
            residuals.copy_from_slice(&by_parameters.of_outputs[..functions.constraints]);
        }
        // The system holds the fixed states still, so their motion goes to the right-hand side.
        let (problem, moved) = (&linear.problem, |j: usize| if j < states { initial_change(j) } else { 0.0 });
        for (row, col, value) in problem.p.entries().filter(|&(row, col, _)| row < states && col >= states) {
            gradient[col] += value * moved(row);
        }
        for (matrix, first) in [(&problem.a, 0), (&problem.g, problem.b.len())] {
            (0..states)
                .for_each(|j| matrix.column(j).for_each(|(row, value)| residuals[first + row] += value * moved(j)));
        }
        let size =
            gradient.iter().chain(&*residuals).fold(f64::MIN_POSITIVE.sqrt(), |most, entry| entry.abs().max(most));
        linear.set_right_side(gradient, residuals);
        linear.solve();
        if !linear.finish(Refinement::Until([NEGLIGIBLE * size; 2]), step, residuals)
            || linear.primal_error > NEGLIGIBLE.sqrt() * size
        {
            refuse!(InvalidState, "the solution has no derivative: its active constraints cannot follow this change");
        }
        (0..states).for_each(|j| step[j] = moved(j));
        Ok(())
    }
}
