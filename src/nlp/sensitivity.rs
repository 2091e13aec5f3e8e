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

use super::NlpSolution;
use super::functions::{Functions, Hessians, ParameterDerivatives, Values};
use super::model::Description;
use super::program::Program;
use super::system::{FREE_ROW, Features, Order, Product, System};
use crate::error::{Result, refuse};
use crate::host::memory;
use crate::kernels::{Buffer, Isa, Processor};
use crate::problem::{Bounds, Side};
use crate::solve::OwnedIterate;
use crate::solve::Settings;

pub struct Sensitivity {
    /// With the exact Hessian, whichever the methods use.
    functions: Functions,
    by_parameters: ParameterDerivatives,
    system: System,
    point: OwnedIterate,
    values: Values,
    curved_terms: Buffer,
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
        () if force == 0.0 => FREE_ROW,
        () if inside < 0.0 && bounds.is_soft_on(i, side) => 1.0 / (l2 + (l1 - l2 * inside - force).max(0.0) / -inside),
        () => inside.max(0.0) / force,
    };
    found.min(FREE_ROW)
}

impl Sensitivity {
    pub fn new(program: &Program, description: &Description, settings: &Settings) -> Result<Self> {
        let (isa, settings) = (settings.simd.unwrap_or_else(Isa::best), Settings { threads: 1, ..settings.clone() });
        let functions = Functions::new(description, Hessians::Exact, Processor::cpu(isa), 1)?;
        let system = System::new(
            &functions,
            Order::new(&functions)?,
            0,
            &settings,
            Features { is_conjugate: true, may_update: false },
        )?;
        let by_parameters = ParameterDerivatives::new(description, &functions, isa)?;
        memory::ensure(2.0 * program.iterate_bytes() + functions.values_bytes(), "the sensitivities")?;
        Ok(Self {
            by_parameters,
            point: program.blank_iterate(),
            values: functions.blank_values(),
            step: vec![0.0; functions.map.len()],
            curved_terms: system.order.variables.zeros(),
            is_factored: false,
            functions,
            system,
        })
    }

    fn factor(&mut self, program: &Program, solution: &NlpSolution) -> Result<()> {
        self.point.read_from(solution.point());
        let point = &self.point.view();
        let (at, team) = (program.data.at(point.x), &self.system.team);
        let evaluated = self.functions.values(team, at, |_| true, &mut self.values);
        if let Err(failure) =
            evaluated.and_then(|()| self.functions.differentiate(team, at, &self.values, 1.0, point.multipliers))
        {
            refuse!(InvalidState, "the solution has no derivative: {failure}");
        }
        self.system.start_at(program, point.x, true);
        self.system.load(&self.functions, false);
        let System { order, diagonal, .. } = &mut self.system;
        let mut set = |j: usize, weight: f64| diagonal.variables[order.variables.position[j] as usize] = weight;
        (0..point.x.len()).for_each(|j| set(j, compliance(&program.variables, j, point.x[j], point.z_box[j]).recip()));
        self.functions.unused_variables().for_each(|j| set(j, f64::INFINITY));
        for (i, &position) in order.rows.position.iter().enumerate() {
            diagonal.rows[position as usize] = compliance(&program.rows, i, self.values.all[i], point.multipliers[i]);
        }
        self.is_factored = self.system.factor_and_solve(&self.functions);
        if !self.is_factored {
            refuse!(InvalidState, "the solution has no derivative: it is not a strict local minimum");
        }
        Ok(())
    }

    /// Sets `step` for a change of all parameters, and for `initial_change(j)` of the first `states` variables.
    pub fn solve(
        &mut self,
        program: &Program,
        solution: &NlpSolution,
        parameters: Option<&[f64]>,
        states: usize,
        initial_change: impl Fn(usize) -> f64,
    ) -> Result<()> {
        if !self.is_factored {
            self.factor(program, solution)?;
        }
        let Self { functions, by_parameters, system, step, point, curved_terms, .. } = self;
        let System { team, order, products, rhs, scratch: [motion, _], .. } = system;
        rhs.each_mut().into_iter().chain([&mut motion.variables]).for_each(|vector| vector.fill(0.0));
        if let Some(change) = parameters {
            step.fill(0.0);
            if !by_parameters.apply(functions, team, program.data.at(point.x()), change, step) {
                refuse!(InvalidState, "the solution has no derivative: a callback fails at nearby parameters");
            }
            order.variables.scatter(step, &mut rhs.variables);
            order.rows.scatter(&by_parameters.of_outputs, &mut rhs.rows);
        }
        // The system holds the fixed states still, so their motion goes to the right-hand side.
        let fixed = order.variables.position[..states].iter().map(|&position| position as usize);
        fixed.clone().enumerate().for_each(|(j, position)| motion.variables[position] = initial_change(j));
        products.add(functions, Product::Hessian, &motion.variables, &mut rhs.variables);
        products.add(functions, Product::Jacobian, &motion.variables, &mut rhs.rows);
        fixed.for_each(|position| rhs.variables[position] = 0.0);
        let error = system.solve_row_by_row(functions, curved_terms);
        if !error.is_acceptable() {
            refuse!(
                InvalidState,
                "the solution has no derivative that can be found: its active constraints cannot follow this change; a \
                 row of the derivative's equations is off by {:.1e} of its terms",
                error.worst
            );
        }
        system.order.variables.gather(&system.step.variables, step);
        (0..states).for_each(|j| step[j] = initial_change(j));
        Ok(())
    }
}
