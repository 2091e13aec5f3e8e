//! SQP's quadratic subproblem, solved where the functions have left their derivatives:
//!
//! ```text
//! minimise ½d'(H + shift·M)d + ∇f'd    subject to    the limits on x + d and on g + J·d.
//! ```
//!
//! Both methods for it take Newton steps on the barrier method's `System`. They differ in the *response* that they give
//! each limited value `v`, which is a linear model of its multiplier:
//!
//! ```text
//! multiplier after the step = force + stiffness·Δv
//! ```
//!
//! Each step is a proximal one, about the last point and its multipliers. So the system's regularisation does not change
//! the solution, and another step with the same factor refines it.

mod active_set;
mod errors;
mod interior;
mod limit;
mod newton;
mod side;
mod suspicion;
mod tuning;

use super::functions::Functions;
use super::program::Program;
use super::system::{MOST_TERMS, Product, System, WeightChange};
use crate::error;
use crate::host::memory;
use crate::kernels::{Buffer, empty_list, reserved_list};
use crate::problem;
use crate::solve::Iterate;
pub use errors::Accuracy;
use errors::Errors;
use limit::Limit;
use side::Side;
use std::time::Instant;
use tuning::PROXIMAL_WEIGHT;

/// Why there is no solution.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Setback {
    /// The Hessian curves downwards along the constraints that were taken for active.
    NotConvex,
    /// The active set keeps changing, or the errors no longer fall.
    Stalled,
    /// These two are suspicions.
    Infeasible,
    Unbounded,
    OutOfTime,
}

pub type Attempt = Result<(), Setback>;

/// What lasts from one call to the next, beside the workspace.
pub struct Memory {
    /// The variables that have a bound, and after them all inequalities.
    limits: Vec<Limit>,
    bounded: usize,
    sides: Vec<Side>,
    /// The variables of the solution that was last put aside.
    saved_step: Buffer,
    shift: f64,
    /// Of the equalities: their violation for a unit of multiplier.
    compliance: f64,
    /// Whether their usual weight has proven too small.
    is_stiff: bool,
    /// Whether the factor is that of the present derivatives, shift and compliance, and of the limits' stiffness but for
    /// `changes`; and whether it has been updated.
    is_factored: bool,
    changes: Vec<WeightChange>,
    is_updated: bool,
}

impl Memory {
    pub fn new(functions: &Functions, system: &System) -> error::Result<Self> {
        let limits = functions.map.len() + functions.constraints - functions.equalities;
        // Any variable may get bounds later, but the lists take pages only as far as they are used.
        memory::ensure_addresses(
            (size_of::<Limit>() + 2 * size_of::<Side>() + size_of::<f64>()) as f64 * limits as f64,
            "the subproblem",
        )?;
        Ok(Self {
            limits: reserved_list(limits),
            bounded: 0,
            sides: reserved_list(2 * limits),
            saved_step: Buffer::reserved(system.order.variables.len()),
            shift: 0.0,
            compliance: 0.0,
            is_stiff: false,
            is_factored: false,
            changes: empty_list(MOST_TERMS),
            is_updated: false,
        })
    }
}

/// Its vectors are in the order of the system.
pub struct Subproblem<'a> {
    pub system: &'a mut System,
    own: &'a mut Memory,
    /// `d`, and the rows' multipliers.
    pub step: &'a mut [f64],
    pub multipliers: &'a mut [f64],
    /// The diagonal of `M`. It is not read while the shift is zero.
    pub metric: &'a mut [f64],
    /// `g` of the equalities.
    constants: &'a mut [f64],
    saved_multipliers: &'a mut [f64],
    pub accuracy: Accuracy,
    pub deadline: Option<Instant>,
    /// Whether the factor may take low-rank updates.
    pub may_update: bool,
    /// At the start of the present solve.
    first: Errors,
    /// The variables' proximal weight in the scaled problem.
    proximal: f64,
}

impl<'a> Subproblem<'a> {
    pub fn new(
        own: &'a mut Memory,
        system: &'a mut System,
        [step, metric]: [&'a mut Buffer; 2],
        [multipliers, constants, saved_multipliers]: &'a mut [Buffer; 3],
    ) -> Self {
        let variables = system.order.variables.len();
        Self {
            system,
            own,
            step: &mut step[..variables],
            multipliers,
            metric: &mut metric[..variables],
            constants,
            saved_multipliers,
            accuracy: Accuracy { share: 0.0, floor: 0.0 },
            deadline: None,
            may_update: false,
            first: Errors::default(),
            proximal: PROXIMAL_WEIGHT,
        }
    }

    /// Takes over the derivatives that the functions have just found, with no shift.
    pub fn load(&mut self, functions: &Functions) {
        self.system.load(functions, false);
        (self.own.shift, self.own.is_factored) = (0.0, false);
    }

    pub fn shift(&self) -> f64 {
        self.own.shift
    }

    pub fn set_shift(&mut self, shift: f64) {
        self.own.is_factored &= std::mem::replace(&mut self.own.shift, shift) == shift;
    }

    /// Sets the limits for a step from `x` whose rows start at `values`. With `elastic`, a hard row may be violated for
    /// half that times the square. Returns false if the last solution is lost, as other variables have bounds now.
    pub fn set_limits(&mut self, program: &Program, x: &[f64], values: &[f64], elastic: Option<f64>) -> bool {
        let (Program { functions, variables, rows, .. }, order) = (program, &self.system.order);
        let Memory { limits, bounded, compliance, is_factored, .. } = self.own;
        let (mut count, mut is_same) = (0, true);
        let mut put = |limit: Limit| {
            if let Some(old) = limits.get_mut(count).filter(|old| old.is_on_same_value_as(&limit)) {
                old.take_data_of(&limit);
            } else {
                limits.truncate(count);
                limits.push(limit);
                is_same = false;
            }
            count += 1;
            count
        };
        *bounded = 0;
        let mut unused = functions.unused_variables().peekable();
        for (j, ((&lower, &upper), x)) in variables.lower.iter().zip(&variables.upper).zip(x).enumerate() {
            if unused.next_if_eq(&j).is_none() && (lower.is_finite() || upper.is_finite()) {
                *bounded = put(Limit::of_variable(j, order.variables.position[j], [lower - x, upper - x]));
            }
        }
        for i in functions.equalities..functions.constraints {
            // The two sides of a nonlinear row have the same penalties.
            let penalties = if program.is_hard(i) {
                elastic.map(|l2| (0.0, l2))
            } else {
                Some(rows.penalties(i, problem::Side::Upper))
            };
            let room = [rows.lower[i] - values[i], rows.upper[i] - values[i]];
            put(Limit::of_row(i, order.rows.position[i], room, penalties));
        }
        is_same &= limits.len() == count;
        limits.truncate(count);
        self.constants[functions.equalities..].fill(0.0);
        order.rows.scatter(&values[..functions.equalities], self.constants);
        let wanted = elastic.map_or(0.0, f64::recip);
        *is_factored &= std::mem::replace(compliance, wanted) == wanted && is_same;
        is_same
    }

    /// Puts the solution aside.
    pub fn save(&mut self) {
        self.own.saved_step.copy_from_slice(self.step);
        self.saved_multipliers.copy_from_slice(self.multipliers);
        self.own.limits.iter_mut().for_each(|limit| limit.saved_multiplier = limit.multiplier);
    }

    pub fn restore(&mut self) {
        self.step.copy_from_slice(&self.own.saved_step);
        self.multipliers.copy_from_slice(self.saved_multipliers);
        self.own.limits.iter_mut().for_each(|limit| limit.multiplier = limit.saved_multiplier);
    }

    /// Moves the point's multipliers this share of the way to the solution's.
    pub fn move_multipliers(&self, point: &mut Iterate, share: f64) {
        for (old, &place) in point.multipliers.iter_mut().zip(&self.system.order.rows.position) {
            *old = (1.0 - share) * *old + share * self.multipliers[place as usize];
        }
        point.z_box.iter_mut().for_each(|old| *old *= 1.0 - share);
        let of_variables = &self.own.limits[..self.own.bounded];
        of_variables.iter().for_each(|limit| point.z_box[limit.index()] += share * limit.multiplier);
    }

    /// `rows += factor·J·d`, in the user's order.
    pub fn add_motion(&mut self, functions: &Functions, factor: f64, rows: &mut [f64]) {
        let System { order, products, scratch: [moved, _], .. } = self.system;
        moved.rows.fill(0.0);
        products.add(functions, Product::Jacobian, self.step, &mut moved.rows);
        rows.iter_mut().zip(&order.rows.position).for_each(|(row, &place)| *row += factor * moved.rows[place as usize]);
    }
}
