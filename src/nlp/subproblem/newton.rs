//! The Newton step that both methods take, from the residuals to the next point.

use super::errors::Errors;
use super::limit::{Limit, Response};
use super::tuning::STIFF_GAMMA;
use super::{Attempt, Memory, Setback, Subproblem};
use crate::kernels::vector;
use crate::nlp::functions::Functions;
use crate::nlp::system::{MOST_TERMS, Product, System, WeightChange};
use crate::qp::StepLengths;
use crate::solve::Iterate;
use std::time::Instant;

impl Subproblem<'_> {
    /// Moves to `d = 0`, with the multipliers of `guess` or with none.
    pub(super) fn start_at(&mut self, functions: &Functions, guess: Option<&Iterate>) {
        self.step.fill(0.0);
        self.multipliers.fill(0.0);
        guess.into_iter().for_each(|guess| self.system.order.rows.scatter(guess.multipliers, self.multipliers));
        self.start_limits(guess);
        self.first = self.evaluate::<true>(functions).with_limits(&self.own.limits);
    }

    fn start_limits(&mut self, guess: Option<&Iterate>) {
        self.own.is_factored &= !std::mem::take(&mut self.own.is_stiff);
        let unit_weights = &self.system.unit_weights;
        for limit in &mut self.own.limits {
            let given = guess.map_or(0.0, |guess| limit.of([guess.z_box, guess.multipliers])[limit.index()]);
            limit.start(given, limit.of([&unit_weights.variables, &unit_weights.rows])[limit.place()]);
        }
    }

    /// Finds the residuals at the present point, and the limited values. The errors leave out those of the limits.
    pub(super) fn evaluate<const AT_ORIGIN: bool>(&mut self, functions: &Functions) -> Errors {
        let System { team, order, products, cost_gradient, unit_weights, rhs, scratch: [shifted, _], .. } = self.system;
        let (isa, gradient, equalities) = (team.isa, &mut rhs.variables[..self.step.len()], order.equalities.clone());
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

    /// The weight of an equality in the scaled problem. It has to outweigh any elastic weight.
    pub(super) fn gamma(&self) -> f64 {
        if self.own.compliance > 0.0 || self.own.is_stiff { STIFF_GAMMA } else { self.system.gamma }
    }

    /// Raises that weight for the rest of this solve.
    pub(super) fn stiffen(&mut self) {
        self.own.is_factored &= self.gamma() >= STIFF_GAMMA;
        self.own.is_stiff = true;
    }

    /// Gives each limit its response.
    pub(super) fn respond(&mut self, mut response: impl FnMut(usize, &Limit) -> Response) {
        let (System { rhs, weights, .. }, Memory { limits, is_factored, changes, .. }) =
            (&mut *self.system, &mut *self.own);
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
    pub(super) fn find_newton_step(&mut self, functions: &Functions) -> Attempt {
        if self.deadline.is_some_and(|deadline| Instant::now() >= deadline) {
            return Err(Setback::OutOfTime);
        }
        if self.has_factor(functions) {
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
        self.own.is_factored = self.system.factor_with_own_weights(functions, self.gamma());
        self.own.is_factored
    }

    /// Moves along the Newton step, once the limits have their new multipliers.
    pub(super) fn advance(&mut self, functions: &Functions, lengths: StepLengths) -> Errors {
        let System { team, order, step, .. } = &*self.system;
        vector::add_scaled(team.isa, self.step, &step.variables, lengths.primal);
        vector::add_scaled(team.isa, &mut self.multipliers[order.equalities.clone()], &step.rows, lengths.dual);
        self.publish_multipliers();
        self.evaluate::<false>(functions)
    }

    pub(super) fn publish_multipliers(&mut self) {
        let of_rows = &self.own.limits[self.own.bounded..];
        of_rows.iter().for_each(|limit| self.multipliers[limit.place()] = limit.multiplier);
    }

    /// Whether the shifted Hessian is positive definite where the equalities and the fixed values allow.
    pub fn check_convexity(&mut self, functions: &Functions) -> Attempt {
        self.start_limits(None);
        let gamma = self.gamma();
        self.respond(|_, limit| limit.if_fixed(gamma).unwrap_or_default());
        self.find_newton_step(functions)
    }
}
