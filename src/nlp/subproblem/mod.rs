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
mod side;
pub mod tuning;

use super::functions::Functions;
use super::program::{Iterate, Program};
use super::system::{MOST_TERMS, Product, System, WeightChange};
use crate::host::memory;
use crate::kernels::{Buffer, empty_list, reserved_list, vector};
use crate::qp::StepLengths;
pub use errors::Accuracy;
use errors::Errors;
use limit::{Limit, Response};
use side::Side;
use std::time::Instant;
use tuning::*;

/// Why there is no solution.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Setback {
    /// The Hessian curves downwards along the constraints that were taken for active.
    NotConvex,
    /// The active set keeps changing, or the errors no longer fall, as they do not where the limits cannot all hold.
    Stalled,
    /// The same after a huge step. SQP needs no proof.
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
    /// Whether the factor is that of the present derivatives, shift and compliance, and of the limits' stiffness but for
    /// `changes`; and whether it has been updated.
    is_factored: bool,
    changes: Vec<WeightChange>,
    is_updated: bool,
}

impl Memory {
    pub fn new(functions: &Functions, system: &System) -> crate::error::Result<Self> {
        let limits = functions.map.len() + functions.constraints - functions.equalities;
        memory::ensure((size_of::<Limit>() + 2 * size_of::<Side>()) as f64 * limits as f64, "the subproblem")?;
        Ok(Self {
            limits: reserved_list(limits),
            bounded: 0,
            sides: reserved_list(2 * limits),
            saved_step: Buffer::reserved(system.order.variables.len()),
            shift: 0.0,
            compliance: 0.0,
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
    pub may_update: bool,
    /// The squared size of the errors at the start, in the scaled problem.
    first_error: f64,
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
            first_error: 0.0,
            proximal: PROXIMAL_WEIGHT,
        }
    }

    /// Takes over the derivatives that the functions have just found, with no shift.
    pub fn load(&mut self, functions: &Functions) {
        spend(2.5);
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
            let is_soft = program.has_soft_rows && rows.is_soft(i);
            let penalties = if is_soft { Some(rows.penalties(i, crate::problem::Side::Upper)) } else { elastic.map(|l2| (0.0, l2)) };
            put(Limit::of_row(i, order.rows.position[i], [rows.lower[i] - values[i], rows.upper[i] - values[i]], penalties));
        }
        is_same &= limits.len() == count;
        limits.truncate(count);
        self.constants[functions.equalities..].fill(0.0);
        order.rows.scatter(&values[..functions.equalities], self.constants);
        let wanted = elastic.map_or(0.0, f64::recip);
        *is_factored &= std::mem::replace(compliance, wanted) == wanted && is_same;
        is_same
    }

    /// Moves to `d = 0`, with the multipliers of `guess` or with none.
    fn start_at(&mut self, functions: &Functions, guess: Option<&Iterate>) {
        let System { order, unit_weights, .. } = &*self.system;
        self.step.fill(0.0);
        self.multipliers.fill(0.0);
        guess.into_iter().for_each(|guess| order.rows.scatter(&guess.multipliers, self.multipliers));
        for limit in &mut self.own.limits {
            let given = guess.map_or(0.0, |guess| limit.of([&guess.z_box, &guess.multipliers])[limit.index()]);
            limit.start(given, limit.of([&unit_weights.variables, &unit_weights.rows])[limit.place()]);
        }
        self.first_error = self.evaluate::<true>(functions).with_limits(&self.own.limits).scaled_size();
    }

    /// Finds the residuals at the present point, and the limited values. The errors leave out those of the limits.
    fn evaluate<const AT_ORIGIN: bool>(&mut self, functions: &Functions) -> Errors {
        let System { team, order, products, cost_gradient, unit_weights, rhs, scratch: [shifted, _], .. } = self.system;
        let (isa, gradient, equalities) = (team.isa, &mut rhs.variables[..self.step.len()], order.equalities.clone());
        spend(0.15);
        gradient.copy_from_slice(cost_gradient);
        rhs.rows.copy_from_slice(self.constants);
        products.add(functions, Product::Transposed, self.multipliers, gradient);
        if !AT_ORIGIN {
            products.add(functions, Product::Hessian, self.step, gradient);
            products.add(functions, Product::Jacobian, self.step, &mut rhs.rows);
            if self.own.shift > 0.0 {
                vector::product(isa, &mut shifted.variables, self.metric, self.step);
                vector::add_scaled(isa, gradient, &shifted.variables, self.own.shift);
            }
        }
        if self.own.compliance > 0.0 {
            vector::add_scaled(isa, &mut rhs.rows[equalities.clone()], self.multipliers, -self.own.compliance);
        }
        let (of_variables, of_rows) = self.own.limits.split_at_mut(self.own.bounded);
        for limit in of_variables {
            (limit.value, limit.unbalanced) = (self.step[limit.place()], gradient[limit.place()]);
            gradient[limit.place()] += limit.multiplier;
        }
        for limit in of_rows {
            (limit.value, limit.unbalanced) = (rhs.rows[limit.place()], -self.multipliers[limit.place()]);
        }
        Errors::of_residuals(isa, [gradient, &rhs.rows[equalities]], unit_weights)
    }

    /// Gives each limit its response.
    fn respond(&mut self, mut response: impl FnMut(usize, &Limit) -> Response) {
        let (System { rhs, weights, .. }, Memory { limits, is_factored, changes, .. }) = (&mut *self.system, &mut *self.own);
        for (k, limit) in limits.iter_mut().enumerate() {
            let new = response(k, limit);
            let change = new.stiffness - std::mem::replace(&mut limit.response, new).stiffness;
            if change != 0.0 && *is_factored {
                *is_factored = self.may_update && changes.len() < MOST_TERMS;
                let kind = if limit.is_row() { WeightChange::Row } else { WeightChange::Variable };
                changes.extend(is_factored.then(|| kind(limit.index(), change)));
            }
            if limit.is_row() {
                weights[limit.place()] = limit.weight();
                rhs.rows[limit.place()] = (limit.unbalanced + new.force) / limit.weight();
            } else {
                rhs.variables[limit.place()] = limit.unbalanced + new.force;
            }
        }
    }

    /// Whether the factor fits the responses, after any update that is cheaper than a new one.
    fn has_factor(&mut self, functions: &Functions) -> bool {
        let Memory { is_factored, changes, is_updated, .. } = self.own;
        if *is_factored && !changes.is_empty() {
            (*is_factored, *is_updated) = (self.system.update(functions, changes), true);
        }
        changes.clear();
        *is_factored
    }

    /// Solves for the responses, with the last factor if that fits, and sets each limit's `change`.
    fn find_newton_step(&mut self, functions: &Functions) -> Attempt {
        if self.deadline.is_some_and(|deadline| Instant::now() >= deadline) {
            return Err(Setback::OutOfTime);
        }
        if self.has_factor(functions) {
            spend(0.35);
            self.system.solve(functions);
        } else if !self.factor_and_solve(functions) {
            return Err(Setback::NotConvex);
        }
        let System { order, products, step, scratch: [moved, _], .. } = self.system;
        let (of_variables, of_rows) = self.own.limits.split_at_mut(self.own.bounded);
        of_variables.iter_mut().for_each(|limit| limit.change = step.variables[limit.place()]);
        moved.rows[order.inequalities.clone()].fill(0.0);
        products.add(functions, Product::Inequalities, &step.variables, &mut moved.rows);
        of_rows.iter_mut().for_each(|limit| limit.change = moved.rows[limit.place()]);
        Ok(())
    }

    fn factor_and_solve(&mut self, functions: &Functions) -> bool {
        spend(1.0);
        let System { team, order, diagonal, unit_weights, .. } = self.system;
        let curvature = &mut diagonal.variables[..self.step.len()];
        vector::scaled(team.isa, curvature, &unit_weights.variables, self.proximal);
        if self.own.shift > 0.0 {
            vector::add_scaled(team.isa, curvature, self.metric, self.own.shift);
        }
        diagonal.rows[order.equalities.clone()].fill(self.own.compliance);
        let of_variables = &self.own.limits[..self.own.bounded];
        of_variables.iter().for_each(|limit| curvature[limit.place()] += limit.response.stiffness);
        self.own.is_updated = false;
        self.own.is_factored = self.system.factor_with_own_weights(functions);
        self.own.is_factored
    }

    /// Moves along the Newton step, once the limits have their new multipliers.
    fn advance(&mut self, functions: &Functions, lengths: StepLengths) -> Errors {
        let System { team, order, step, .. } = &*self.system;
        vector::add_scaled(team.isa, self.step, &step.variables, lengths.primal);
        vector::add_scaled(team.isa, &mut self.multipliers[order.equalities.clone()], &step.rows, lengths.dual);
        self.publish_multipliers();
        self.evaluate::<false>(functions)
    }

    fn publish_multipliers(&mut self) {
        let of_rows = &self.own.limits[self.own.bounded..];
        of_rows.iter().for_each(|limit| self.multipliers[limit.place()] = limit.multiplier);
    }

    /// Whether the shifted Hessian is positive definite where the equalities and the fixed values allow.
    pub fn is_convex(&mut self, functions: &Functions) -> bool {
        let System { gamma, unit_weights, .. } = &*self.system;
        for limit in &mut self.own.limits {
            limit.start(0.0, limit.of([&unit_weights.variables, &unit_weights.rows])[limit.place()]);
        }
        let gamma = *gamma;
        self.respond(|_, limit| limit.if_fixed(gamma).unwrap_or_default());
        self.has_factor(functions) || self.factor_and_solve(functions)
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
