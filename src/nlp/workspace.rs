//! The memory that the barrier method and SQP share, since only one of them runs at a time.

use super::functions::{Functions, Values};
use super::program::{Iterate, Optimality, Program, Slope};
use super::progress::Progress;
use super::system::{Features, Order, Product, System};
use crate::error::Result;
use crate::kernels::Buffer;
use crate::qp::{NlpMethod, Settings};

/// A method may assume nothing about what another has left here.
pub struct Workspace {
    pub system: System,
    /// At the present point and at a trial point.
    pub values: [Values; 2],
    /// Vectors as long as the system's, auxiliary variables included.
    pub of_variables: [Buffer; 3],
    pub of_rows: [Buffer; 3],
}

impl Workspace {
    /// With room for this many auxiliary variables.
    pub fn new(functions: &Functions, order: Order, auxiliary: usize, settings: &Settings) -> Result<Self> {
        let may_run = |method: NlpMethod| settings.nlp_method.is_none_or(|chosen| chosen == method);
        let features = Features { is_conjugate: may_run(NlpMethod::Hykkt), may_update: may_run(NlpMethod::Sqp) };
        let system = System::new(functions, order, auxiliary, settings, features)?;
        Ok(Self {
            values: [(); 2].map(|()| functions.blank_values()),
            of_variables: [(); 3].map(|()| Buffer::zeros(system.step.variables.len())),
            of_rows: [(); 3].map(|()| system.order.rows.zeros()),
            system,
        })
    }
}

/// Checks a point row by row, with the derivatives that the system has loaded. The vectors are the point's variables, its
/// rows' multipliers and the Lagrangian's gradient without the bounds, in the system's order.
pub fn check_rows(
    system: &mut System,
    (program, point, values): (&Program, &Iterate, &Values),
    [x, multipliers, gradient]: [&[f64]; 3],
    progress: &Progress,
) -> Optimality {
    let System { order, products, cost_gradient, scratch: [linear, curved], .. } = system;
    products.largest_terms(&program.functions, Product::Transposed, multipliers, &mut linear.variables);
    products.largest_terms(&program.functions, Product::Jacobian, x, &mut linear.rows);
    products.largest_terms(&program.functions, Product::Hessian, x, &mut curved.variables);
    let slope = |j: usize| {
        let k = order.variables.position[j] as usize;
        let largest_term = linear.variables[k].max(cost_gradient[k].abs());
        Slope { value: gradient[k], largest_term, largest_curved_term: curved.variables[k] }
    };
    let largest_in_row = |i: usize| linear.rows[order.rows.position[i] as usize];
    program.optimality(point, values, (slope, largest_in_row), progress.settings, progress.relaxation)
}
