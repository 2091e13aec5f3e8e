//! Signs that the subproblem has no solution. SQP needs no proof: being wrong costs it an elastic step or a shift.

use super::Subproblem;
use super::errors::Error;
use super::tuning::{INFEASIBLE_GAP, UNBOUNDED_STEP};
use crate::kernels::vector;
use crate::nlp::functions::Functions;
use crate::nlp::system::{Product, System};

impl Subproblem<'_> {
    /// Farkas's lemma. For any multipliers of the hard limits, a feasible step has `−(J'y + z)'d ≥ g'y − Σ multiplier·limit`.
    /// This says whether that takes a step that is much longer than the present one.
    pub(super) fn seems_infeasible(&mut self, functions: &Functions) -> bool {
        let System { team, order, products, scratch: [hard, _], .. } = self.system;
        let mut gap = vector::dot(team.isa, &self.constants[order.equalities.clone()], self.multipliers);
        hard.variables.fill(0.0);
        hard.rows.copy_from_slice(self.multipliers);
        for limit in self.own.limits.iter().filter(|limit| limit.multiplier != 0.0) {
            if !limit.is_hard() {
                hard.rows[limit.place()] = 0.0;
                continue;
            }
            gap -= limit.multiplier * limit.limit(if limit.multiplier > 0.0 { 1 } else { -1 });
            if !limit.is_row() {
                hard.variables[limit.place()] = limit.multiplier;
            }
        }
        if gap <= 0.0 || self.own.compliance > 0.0 {
            return false;
        }
        products.add(functions, Product::Transposed, &hard.rows, &mut hard.variables);
        let reach: f64 = hard.variables.iter().zip(&*self.step).map(|(force, step)| (force * step).abs()).sum();
        gap > INFEASIBLE_GAP * reach
    }

    /// Whether only the proximal term seems to have held the step back.
    pub(super) fn seems_unbounded(&self) -> bool {
        let size = Error::of_values(self.system.team.isa, self.step, &self.system.unit_weights.variables);
        size.scaled > UNBOUNDED_STEP.powi(2) * self.first.scaled_size()
    }
}
