//! The quadratic subproblem of a step, and how it is made solvable.

use super::tuning::*;
use crate::error::Result;
use crate::nlp::program::{Iterate, Program};
use crate::nlp::progress::Progress;
use crate::problem::{Problem, Side};
use crate::qp::{Settings, Status, Subproblem};
use crate::threads::Team;

pub struct Stepper {
    pub qp: Subproblem,
    /// The step, and the multipliers that it leads to.
    pub step: Iterate,
    /// The linearised rows at the step.
    pub rows: Vec<f64>,
    zeros: Vec<f64>,
    /// The diagonal that a shift of one adds to the Hessian.
    metric: Vec<f64>,
    /// The shift that is on the Hessian now, and what convexity last needed.
    pub shift: f64,
    last_needed: f64,
    /// Whether the last step came from following the multipliers' active set.
    nearby: bool,
}

impl Stepper {
    pub fn new(problem: Problem, settings: &Settings, blank: &Iterate) -> Result<Self> {
        let (rows, zeros) = (blank.multipliers.clone(), vec![0.0; blank.x.len()]);
        Ok(Self {
            qp: Subproblem::new(problem, settings)?,
            step: blank.clone(),
            rows,
            metric: zeros.clone(),
            zeros,
            shift: 0.0,
            last_needed: 0.0,
            nearby: false,
        })
    }

    pub fn team(&self) -> &Team {
        self.qp.team()
    }

    pub fn linear(&self) -> &Problem {
        self.qp.problem()
    }

    pub fn forget(&mut self) {
        self.last_needed = 0.0;
        self.qp.reset();
    }

    /// Is told that the subproblem has new derivatives.
    pub fn take_derivatives(&mut self) {
        self.shift = 0.0;
        self.measure_curvature();
    }

    /// Sets the metric to the sums of the Hessian's rows, so that a shift of one makes it diagonally dominant. The same
    /// shift for all variables would hold back those that are not curved, and take several times the steps.
    fn measure_curvature(&mut self) {
        self.metric.fill(0.0);
        for (row, col, value) in self.qp.problem().p.entries() {
            let size = if row == col && value > 0.0 { CONVEX_DIAGONAL_SHARE * value } else { value.abs() };
            self.metric[row] += size;
            self.metric[col] += size;
        }
        let mean = self.metric.iter().sum::<f64>() / self.metric.len() as f64;
        let floor = if mean > 0.0 { METRIC_FLOOR * mean } else { 1.0 };
        self.metric.iter_mut().for_each(|metric| *metric += floor);
    }

    /// Sets the limits for a step from `x` whose rows start at `values`. With `elastic`, a hard row may be violated
    /// for half that times the square.
    pub fn set_limits(&mut self, program: &Program, x: &[f64], values: &[f64], elastic: Option<f64>) {
        let (problem, Program { variables, rows, .. }) = (self.qp.problem_mut(), program);
        let equalities = problem.b.len();
        problem.b.iter_mut().zip(values).for_each(|(b, value)| *b = -value);
        for (i, row) in (equalities..rows.lower.len()).enumerate() {
            (problem.rows.lower[i], problem.rows.upper[i]) =
                (rows.lower[row] - values[row], rows.upper[row] - values[row]);
            for side in Side::BOTH {
                let penalties =
                    if rows.is_soft(row) { rows.penalties(row, side) } else { (0.0, elastic.unwrap_or(0.0)) };
                problem.rows.set_penalties(i, side, penalties);
            }
        }
        for (j, x) in x.iter().enumerate() {
            (problem.variables.lower[j], problem.variables.upper[j]) = (variables.lower[j] - x, variables.upper[j] - x);
        }
        problem.equality_compliance = elastic.map_or(0.0, f64::recip);
        (problem.changes.b, problem.changes.bounds) = (true, true);
    }

    fn set_shift(&mut self, shift: f64) {
        if shift != self.shift {
            let (problem, change) = (self.qp.problem_mut(), shift - self.shift);
            (0..problem.c.len()).for_each(|j| *problem.p.diagonal_mut(j) += change * self.metric[j]);
            (problem.changes.p, self.shift) = (true, shift);
        }
    }

    /// Solves the subproblem as it stands, from the multipliers of `from` or else cold.
    fn attempt(&mut self, from: Option<&Iterate>, nearby: bool, progress: &mut Progress) -> Status {
        let equalities = self.linear().b.len();
        let guess = from.map(|from| {
            [&self.zeros[..], &from.multipliers[..equalities], &from.multipliers[equalities..], &from.z_box]
        });
        self.qp.settings_mut().time_limit = progress.time_left();
        let solution = progress.timed(|| self.qp.solve(guess, nearby));
        // A subproblem that stalled close to its solution still gives a useful step, which the line search judges.
        let usable = matches!(solution.status, Status::NumericalFailure | Status::IterationLimit)
            && solution.primal_residual.max(solution.dual_residual) < USABLE_RESIDUAL;
        if solution.status != Status::Solved && !usable {
            return solution.status;
        }
        self.step.x.copy_from_slice(&solution.x);
        self.step.z_box.copy_from_slice(&solution.z_box);
        self.step.multipliers[..equalities].copy_from_slice(&solution.y);
        self.step.multipliers[equalities..].copy_from_slice(&solution.z);
        self.nearby = nearby;
        Status::Solved
    }

    /// Solves the same subproblem after a change of its limits; `cheaply` gives up unless the active set stays close.
    pub fn solve_again(&mut self, from: &Iterate, cheaply: bool, progress: &mut Progress) -> Status {
        self.attempt(Some(from), self.nearby || cheaply, progress)
    }

    /// Finds a step, with a shift of at least `damping`.
    ///
    /// An indefinite Hessian is first tried as it is, near the active set of `from`: at a solution it is convex on
    /// that set, so the last steps are Newton's. Otherwise it is shifted until it is convex where the equalities hold.
    pub fn solve(&mut self, from: Option<&Iterate>, indefinite: bool, damping: f64, progress: &mut Progress) -> Status {
        self.set_shift(damping);
        let tried = indefinite && from.is_some();
        if tried {
            match self.attempt(from, true, progress) {
                Status::Unsolved | Status::NonConvex | Status::DualInfeasible | Status::NumericalFailure => {}
                status => return status,
            }
        }
        loop {
            if indefinite && !self.convexify(progress) {
                return Status::NumericalFailure;
            }
            // The same warm attempt would fail again.
            let from = from.filter(|_| !(tried && self.shift == damping));
            match self.attempt(from, false, progress) {
                Status::DualInfeasible if self.shift < MOST_SHIFT => {
                    self.set_shift((UNBOUNDED_SHIFT_GROWTH * self.shift).max(1.0))
                }
                status => return status,
            }
        }
    }

    fn convexify(&mut self, progress: &mut Progress) -> bool {
        let mut extra = 0.0;
        while !progress.timed(|| self.qp.is_convex_with(extra, &self.metric)) {
            let first = if self.last_needed > 0.0 { self.last_needed / SHIFT_GROWTH } else { FIRST_SHIFT };
            extra = if extra == 0.0 {
                first
            } else {
                extra * if self.last_needed > 0.0 { SHIFT_GROWTH } else { SHIFT_GROWTH.powi(2) }
            };
            if extra > MOST_SHIFT {
                return false;
            }
        }
        if extra > 0.0 {
            self.last_needed = extra;

            self.set_shift(self.shift + SHIFT_MARGIN * extra);
        }
        true
    }

    /// Linearises the rows from `values` along the step, and returns the slope of the cost.
    pub fn predict(&mut self, values: &[f64]) -> f64 {
        let (linear, step, len) = (self.qp.problem(), &self.step.x, self.rows.len());
        self.rows.copy_from_slice(&values[..len]);
        let (equalities, inequalities) = self.rows.split_at_mut(linear.b.len());
        linear.a.add_product(step, equalities);
        linear.g.add_product(step, inequalities);
        linear.c.iter().zip(step).map(|(c, step)| c * step).sum()
    }
}
