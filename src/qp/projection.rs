//! Turns diverging multipliers into a proof of infeasibility.
//!
//! They are a certificate plus whatever balances the objective's gradient. Projecting them onto the null space of
//! the active constraints removes the second part, and the Newton system can do that with no new memory.
//!
//! A proof has to cancel in each column, however small that column's terms are. Where an input has no limit, its
//! entries die away along the horizon through many orders of magnitude, and those of the tail look like noise. So the
//! last round lets every two-sided limit take a multiplier of either sign, and solves for the open columns alone.

use super::certificate::Certificate;
use super::engine::{Assembly, Engine, Point, State, Update};
use crate::kernels::vector::{self, elementwise};
use crate::kkt::{Equalities, LONGEST_STEP, MEASURE_SHARE, Products};
use crate::problem::Problem;
use crate::solve::{Budget, CYCLES_PER_SECOND};

/// The proximal weights of the projection.
const REGULARISATION: f64 = 1e-8;
/// The variables' grows by this factor where the factorisation fails.
const STIFFENING: f64 = 100.0;
/// Each round drops the multipliers that changed sign in the one before.
const ROUNDS: usize = 4;
const SOLVES: usize = 3;
/// In the last round each solve gains some orders of magnitude along the tail.
const LAST_SOLVES: usize = 24;
/// A column is closed when its sum is this share of its largest term.
const CLOSED: f64 = 1e-12;

elementwise!(keep_open(out, terms;) = (terms * V::splat(CLOSED)).if_less(out.abs(), *out, V::zero()));

/// The limits that may take a multiplier.
#[derive(Clone, Copy, PartialEq)]
enum Carriers {
    /// Those whose weight in the system is heavy, while their multipliers keep their sign.
    Active,
    /// Those, and all that are hard and finite on both sides.
    TwoSidedToo,
}

pub struct Projection<'a> {
    pub engine: &'a mut Engine,
    pub problem: &'a Problem,
    pub budget: &'a mut Budget,
    pub trial: &'a mut Point,
    pub terms: &'a mut Products,
    pub certificate: &'a mut Certificate,
}

impl Projection<'_> {
    /// Starts from the engine's point, and leaves that evaluated. It gives up where the budget ends.
    pub fn prove_infeasible(mut self) -> bool {
        let accuracy = self.engine.system_mut().refine_to(None);
        let State { team, model, point, .. } = self.engine.state();
        self.trial.copy_from(team, &model.layout, point);
        self.trial.x.fill(0.0);
        self.engine.set_equality_weights(1.0 / REGULARISATION);
        let is_proven = self.project_in_rounds();
        self.budget.count_work(self.engine.system_mut().take_cycles());
        self.engine.system_mut().refine_to(accuracy);
        self.engine.evaluate();
        is_proven
    }

    fn project_in_rounds(&mut self) -> bool {
        for round in 0..ROUNDS {
            let has_dropped = self.choose_carriers(Carriers::Active);
            if !(has_dropped || round == 0) {
                break;
            }
            if !self.project(SOLVES) {
                return false;
            }
            if self.is_proof() {
                return true;
            }
        }
        self.choose_carriers(Carriers::TwoSidedToo);
        self.project(LAST_SOLVES) && self.is_proof()
    }

    fn is_proof(&mut self) -> bool {
        self.may_spend(Certificate::cycles(self.problem))
            && self.certificate.prove_infeasible(self.problem, self.engine.model(), &self.trial.y, &self.trial.z)
    }

    fn may_spend(&mut self, cycles: f64) -> bool {
        self.budget.count_work(self.engine.system_mut().take_cycles());
        self.budget.spend(cycles).is_ok()
    }

    /// Weights the carriers, and drops the other multipliers. Returns whether it dropped any that was heavy.
    fn choose_carriers(&mut self, carriers: Carriers) -> bool {
        let (Assembly { model, point, weights, .. }, trial) = (self.engine.assembly(), &mut *self.trial);
        let (unit_weights, mut has_dropped) = (&model.scaling.unit_weights, false);
        for (limits, weights, unit_weights, multipliers, before, floor) in [
            (&model.variables, &mut weights.x, &unit_weights.x, &mut trial.z_box, &point.z_box, REGULARISATION),
            (&model.rows, &mut weights.z, &unit_weights.z, &mut trial.z, &point.z, 0.0),
        ] {
            for i in 0..weights.len() {
                let is_hard = |sign: f64| limits.penalties(i, sign) == (0.0, 0.0);
                let heavy = weights[i] > unit_weights[i] && is_hard(before[i]);
                let is_two_sided = (limits.upper[i] - limits.lower[i]).is_finite() && is_hard(-1.0) && is_hard(1.0);
                let carries = (heavy && (limits.is_fixed(i) || multipliers[i] * before[i] > 0.0))
                    || (is_two_sided && carriers == Carriers::TwoSidedToo);
                has_dropped |= heavy && !carries;
                weights[i] = unit_weights[i] * if carries { 1.0 / REGULARISATION } else { floor };
                multipliers[i] = if carries { multipliers[i] } else { 0.0 };
            }
        }
        has_dropped
    }

    /// Moves the multipliers towards `A'y + G'z + z_box = 0`. Returns false if the budget has ended.
    fn project(&mut self, solves: usize) -> bool {
        let iteration = self.engine.system().iteration_cycles();
        let mut is_factored = false;
        for _ in 0..solves {
            let longest = LONGEST_STEP * iteration;
            if !self.may_spend(2.0 * MEASURE_SHARE * iteration)
                || self
                    .budget
                    .afford_work(longest)
                    .and(self.budget.afford_seconds(longest / CYCLES_PER_SECOND))
                    .is_err()
            {
                return false;
            }
            if !self.set_open_columns() {
                break;
            }
            if is_factored {
                self.engine.solve_again(Equalities::Same);
            } else if self.engine.factor_and_solve() {
                is_factored = true;
            } else {
                self.stiffen();
                continue;
            }
            self.engine.complete_step();
            self.take_step();
        }
        true
    }

    /// Without a cost, the weights span more than the factorisation's digits.
    fn stiffen(&mut self) {
        let Assembly { model, weights, .. } = self.engine.assembly();
        for (weight, &unit_weight) in weights.x.iter_mut().zip(&*model.scaling.unit_weights.x) {
            *weight = weight.max((STIFFENING * *weight).min(unit_weight));
        }
    }

    /// Makes the open columns the right-hand side, and says whether there are any.
    fn set_open_columns(&mut self) -> bool {
        let Assembly { team, model, products, rhs, .. } = self.engine.assembly();
        let point = [&*self.trial.x, &self.trial.y, &self.trial.z];
        model.multiply(team, point, products);
        model.matrices.largest_terms(team, &model.layout, point, self.terms.each_mut());
        vector::combination(team.isa, &mut rhs.x, &products.aty, &self.trial.z_box, 1.0);
        keep_open(team.isa, &mut rhs.x, &self.terms.aty);
        rhs.y.fill(0.0);
        rhs.z.fill(0.0);
        vector::norm(team.isa, &rhs.x).0 > 0.0
    }

    fn take_step(&mut self) {
        let (Update { team, model, weights, step, .. }, trial) = (self.engine.update(), &mut *self.trial);
        vector::add_scaled(team.isa, &mut trial.y, &step.y, 1.0);
        vector::add_product(team.isa, &mut trial.z, &weights.z, &step.z);
        for i in 0..trial.z_box.len() {
            if weights.x[i] > model.scaling.unit_weights.x[i] {
                trial.z_box[i] += weights.x[i] * step.x[i];
            }
        }
    }
}
