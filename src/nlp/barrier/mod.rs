//! The primal-dual filter line-search barrier method (Wächter and Biegler 2006), in condensed space.
//!
//! With the auxiliary variables of `rows`, the problem is `min f(w)` subject to `r(w) = 0` and bounds on `w`. Each
//! iteration takes a Newton step on the conditions of its barrier problem,
//!
//! ```text
//! ∇f + J'y + z_upper − z_lower = 0,        r(w) = 0,        s·z = μ for each bound at the distance s.
//! ```
//!
//! The data stay in the user's units. The scaling of the objective, the rows and the variables enters only the merit,
//! the shift of the Hessian, and the errors that steer `μ`.
//!
//! Unlike the paper, the step comes from a Cholesky factor (`linear`; Pacaud and Shin 2024, section IV), whose failure
//! stands for a wrong inertia; `μ` follows Mehrotra's probe while the iterates make progress (`parameter`); the steps
//! after a failed watchdog are damped (`newton`); and restoration minimises the squared violation by Gauss-Newton
//! steps (`restoration`).

mod linear;
mod newton;
mod parameter;
mod restoration;
mod rows;
mod search;
mod start;
mod variables;

use super::functions::Values;
use super::program::{Iterate, Optimality, Program};
use super::progress::{End, Progress};
use crate::error::Result;
use crate::kernels::{Buffer, vector};
use crate::kkt::Backend;
use crate::problem::Problem;
use crate::qp::{NlpMethod, Settings};
use crate::threads::Team;
pub use linear::{Linear, Refinement};
use newton::{Goal, Linearisation, Newton};
use parameter::{Errors, Parameter};
use rows::Rows;
use search::{Outcome, Search};
use variables::{Target, Variables};

type Flow<T = ()> = std::result::Result<T, End>;

/// A step goes at least the first share of the way to a bound, and at most the second.
const SHARE_TO_BOUNDARY: f64 = 0.99;
const MOST_SHARE_TO_BOUNDARY: f64 = 1.0 - 1e-6;
/// The check row by row costs a tenth of an iteration, so it waits until the scaled error is under this many
/// tolerances, or under the second number.
const CHECK_WITHIN_TOLERANCES: f64 = 1e3;
const CHECK_WITHIN: f64 = 1e-5;
/// The least `μ`, as a share of the tolerance of the products.
const LEAST_MU_SHARE: f64 = 0.1;
/// Mehrotra's correction is tried where the affine step goes at least this far; else it predicts little.
const LEAST_LENGTH_TO_CORRECT: f64 = 0.2;
/// A point within this many tolerances of feasible needs no restoration.
const NEARLY_FEASIBLE: f64 = 100.0;
const BYTES_PER_VARIABLE: f64 = 200.0;

/// A point along the step.
struct Trial {
    w: Buffer,
    values: Values,
    residuals: Buffer,
}

pub struct Barrier {
    is_lifted: bool,
    variables: Variables,
    rows: Rows,
    /// The functions' values and `r(w)` at the present point.
    values: Values,
    residuals: Buffer,
    /// The size of a scaled unit of the objective.
    cost_unit: f64,
    parameter: Parameter,
    newton: Newton,
    search: Search,
    trial: Trial,
    /// The step for `μ = 0`, and whether the present step makes up for its second-order term.
    affine_step: Buffer,
    is_corrected: bool,
    corrected_residuals: Buffer,
    plain_multiplier_step: Vec<f64>,
    /// The last point's optimality, and the dual and primal tolerances there.
    last: Optimality,
    floors: [f64; 2],
}

impl Barrier {
    pub fn new(program: &Program, problem: Problem, settings: &Settings) -> Result<Self> {
        let (functions, is_lifted) = (&program.functions, settings.nlp_method == Some(NlpMethod::Lifted));
        let (n, m) = (functions.map.len(), functions.constraints);
        // An inequality has a slack, and two violations once it is soft.
        let auxiliary = 3 * (m - functions.equalities) + if is_lifted { functions.equalities } else { 0 };
        crate::host::memory::ensure(BYTES_PER_VARIABLE * (n + m + auxiliary) as f64, "the barrier method")?;
        let linear = Linear::new(problem, settings, functions.map.size.horizon + 1, !is_lifted)?;
        let (variables, rows) = (Variables::new(linear.team().isa, n + auxiliary), Rows::new(n, m, auxiliary));
        Ok(Self {
            is_lifted,
            values: functions.blank_values(),
            residuals: rows.scales.clone(),
            cost_unit: 1.0,
            parameter: Parameter::new(0.0, 0.0),
            newton: Newton::new(linear, &variables, &rows),
            search: Search::new(&variables.at, m),
            trial: Trial {
                w: variables.units.clone(),
                values: functions.blank_values(),
                residuals: rows.scales.clone(),
            },
            affine_step: variables.units.clone(),
            is_corrected: false,
            corrected_residuals: rows.scales.clone(),
            plain_multiplier_step: vec![0.0; m],
            last: Optimality::UNKNOWN,
            floors: [0.0; 2],
            variables,
            rows,
        })
    }

    /// A problem with the pattern of the derivatives, for another method.
    pub fn blank_problem(&self) -> Problem {
        self.newton.linear.problem.clone()
    }

    pub fn team(&self) -> &Team {
        self.newton.linear.team()
    }

    pub fn backend(&self) -> Backend {
        self.newton.linear.backend()
    }

    /// Returns at a solution; an error says why there is none.
    pub fn solve(
        &mut self,
        program: &mut Program,
        point: &mut Iterate,
        is_warm: bool,
        progress: &mut Progress,
    ) -> Flow {
        self.start(program, point, is_warm, progress)?;
        progress.note_header("      mu    shift    step");
        let mut outcome = Outcome::Accepted(0.0);
        loop {
            let errors = self.measure(program, point, progress);
            let (mu, shift) = (self.parameter.mu / self.cost_unit, self.newton.shift);
            let length = outcome.length();
            if progress.check_termination(point, &self.last, format_args!("{mu:8.1e} {shift:8.1e} {length:7.1e}"))? {
                return Ok(());
            }
            outcome = match self.find_step(&errors, outcome, progress) {
                Ok(()) => self.line_search(program, point, outcome, progress)?,
                Err(End::Stuck(_)) if self.search.is_watching() => self.go_back(program, point)?,
                Err(End::Stuck(_)) if !self.is_nearly_feasible(progress) => Outcome::Failed,
                Err(end) => return Err(end),
            };
            match outcome {
                Outcome::Accepted(length) | Outcome::OnTrust(length) => {
                    point
                        .multipliers
                        .iter_mut()
                        .zip(&self.newton.multiplier_step)
                        .for_each(|(y, step)| *y += length * step);
                    self.take(point, self.parameter.mu, length, self.share_to_boundary());
                    progress.iterations += 1;
                }
                Outcome::Failed => self.restore(program, point, progress)?,
                Outcome::WentBack => {}
            }
            self.differentiate(program, point, 1.0)?;
        }
    }

    fn is_nearly_feasible(&self, progress: &Progress) -> bool {
        self.last.primal - progress.relaxation <= NEARLY_FEASIBLE * (self.floors[1] - progress.relaxation)
    }

    fn differentiate(&mut self, program: &mut Program, point: &Iterate, objective: f64) -> Flow {
        program.differentiate(self.newton.linear.team(), &point.x, &self.values, objective, &point.multipliers)?;
        program.functions.fill(objective, &mut self.newton.linear.problem);
        Ok(())
    }

    fn goal(&self) -> Goal {
        Goal::Objective { unit: self.cost_unit }
    }

    /// Gives the point its bounds' multipliers, and sets `last` and `floors`.
    fn measure(&mut self, program: &mut Program, point: &mut Iterate, progress: &mut Progress) -> Errors {
        // A row's multiplier must not press on a limit that is not there.
        for (row, multiplier) in point.multipliers.iter_mut().enumerate().skip(program.functions.equalities) {
            let pressed = if *multiplier > 0.0 { program.rows.upper[row] } else { program.rows.lower[row] };
            *multiplier = if pressed.is_finite() { *multiplier } else { 0.0 };
        }
        let (at, goal) =
            (Linearisation { variables: &self.variables, rows: &self.rows, residuals: &self.residuals }, self.goal());
        progress.timed(|| self.newton.linearise(at, &point.multipliers, goal));
        let ([of_lower, of_upper], n) = (&self.variables.at.multipliers, point.x.len());
        let (of_lower, of_upper, units, gradient) =
            (&of_lower[..n], &of_upper[..n], &self.variables.units[..n], &self.newton.gradient[..n]);
        for (j, z_box) in point.z_box[..n].iter_mut().enumerate() {
            *z_box = if units[j] > 0.0 { of_upper[j] - of_lower[j] } else { -gradient[j] };
        }
        let multipliers: f64 = point.multipliers.iter().zip(&*self.rows.scales).map(|(y, scale)| y.abs() / scale).sum();
        let errors = Errors {
            primal: vector::weighted_norm::<false>(self.team().isa, &self.residuals, &self.rows.scales).0,
            conditions: self.variables.conditions(&self.newton.gradient),
            mean_row_multiplier: multipliers / self.rows.len().max(1) as f64,
            cost_unit: self.cost_unit,
        };
        let settings = progress.settings;
        let is_near = errors.of_barrier_problem(0.0)
            <= CHECK_WITHIN.max(CHECK_WITHIN_TOLERANCES * (settings.eps_abs + settings.eps_rel));
        self.last = if is_near || self.parameter.mu <= LEAST_MU_SHARE * self.floors[0] {
            program.optimality(&self.newton.linear.problem, point, &self.values, settings, progress.relaxation)
        } else {
            let norms =
                [program.largest_violation(&self.values), errors.conditions.dual, errors.conditions.largest_product];
            Optimality::unchecked(program.objective(&self.values), norms, settings, progress.relaxation)
        };
        let [primal, dual, product] = self.last.tolerances();
        self.floors = [dual.min(product), primal];
        errors
    }

    /// Chooses `μ`, and finds the Newton step for it.
    fn find_step(&mut self, errors: &Errors, last: Outcome, progress: &mut Progress) -> Flow {
        let (before, least, goal) = (self.parameter.mu, LEAST_MU_SHARE * self.floors[0], self.goal());
        // The watchdog compares the merits of several points.
        let keeps_mu = last == Outcome::WentBack || self.search.is_watching();
        if !keeps_mu {
            self.parameter.update(errors, least, matches!(last, Outcome::OnTrust(_)));
        }
        let (at, parameter) = (
            Linearisation { variables: &self.variables, rows: &self.rows, residuals: &self.residuals },
            self.parameter,
        );
        for attempt in 0.. {
            let probes = parameter.is_free && !keeps_mu;
            self.is_corrected = false;
            self.newton.factor(
                at,
                goal,
                Target::central(if probes { 0.0 } else { parameter.mu }),
                attempt > 0,
                progress,
            )?;
            if probes {
                self.newton.finish(at, Refinement::None, progress);
                std::mem::swap(&mut self.affine_step, &mut self.newton.step);
                let (lengths, is_convex) =
                    (self.variables.lengths(&self.affine_step, Target::central(0.0), 1.0), self.newton.shift == 0.0);
                let mean_after = self.variables.mean_product_after(&self.affine_step, lengths);
                self.parameter.mu =
                    parameter.probed(errors, least, if is_convex { lengths.primal } else { 1.0 }, mean_after);
                self.is_corrected = is_convex && lengths.primal.min(lengths.dual) >= LEAST_LENGTH_TO_CORRECT;
                let target = Target { mu: self.parameter.mu, affine: self.is_corrected.then_some(&self.affine_step) };
                self.newton.solve(at, target, progress);
            }
            if self.newton.finish(at, Refinement::Until(self.floors), progress) {
                break;
            }
        }
        if self.parameter.mu != before {
            self.search.begin_barrier_problem();
        }
        Ok(())
    }

    fn share_to_boundary(&self) -> f64 {
        (1.0 - self.parameter.mu / self.cost_unit).clamp(SHARE_TO_BOUNDARY, MOST_SHARE_TO_BOUNDARY)
    }
}
