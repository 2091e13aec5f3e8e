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
//! Unlike the paper, the step comes from a Cholesky factor (`system`; Pacaud and Shin 2024, section IV), whose failure
//! stands for a wrong inertia; `μ` follows Mehrotra's probe while the iterates make progress (`parameter`); the steps
//! after one that was cut very short are damped (`newton`); and restoration minimises the squared violation by
//! Gauss-Newton steps (`restoration`).
//!
//! It reaches its vectors only through a `Processor`, and so is the same loop on the CPU and on a device. There the
//! host sets up the first point, and afterwards sees only scalars, until it gives the verdict.

mod direction;
mod measure;
mod newton;
mod parameter;
mod restoration;
mod rows;
mod search;
mod start;
mod variables;

use super::functions::Values;
use super::program::Program;
use super::progress::{End, Progress};
use super::run_off::Lookout;
use super::system::{Accuracy, Order, System};
use super::workspace::Workspace;
use crate::error::Result;
use crate::host::memory;
use crate::kernels::{Buffer, Processor, vector};
use crate::solve::Iterate;
use crate::solve::{Optimality, Settings};
use crate::threads::Team;
use newton::{Goal, Newton};
use parameter::{Errors, Parameter};
use restoration::Restoration;
use rows::Rows;
use search::{Outcome, Search};
use variables::Variables;

type Flow<T = ()> = std::result::Result<T, End>;

/// A step goes at least the first share of the way to a bound, and at most the second.
const SHARE_TO_BOUNDARY: f64 = 0.99;
const MOST_SHARE_TO_BOUNDARY: f64 = 1.0 - 1e-6;
/// What a step may leave of the Newton system's right-hand side. A smaller share costs solves, and saves no iteration.
const STEP_ACCURACY: f64 = 1e-3;
/// The least `μ`, as a share of the tolerance of the products.
const LEAST_MU_SHARE: f64 = 0.1;
/// A point within this many tolerances of feasible needs no restoration.
const NEARLY_FEASIBLE: f64 = 100.0;
/// Restoration also begins when so many steps in a row have changed the violation by less than this share.
const STUCK_STEPS: usize = 3;
const UNMOVED: f64 = 1e-8;
/// The memory to check for.
const VECTORS_OF_VARIABLES: usize = 16;
const VECTORS_OF_ROWS: usize = 12;

/// The barrier problem at the present point, which leaves `newton` free to be borrowed.
macro_rules! linearisation {
    ($own:ident, $program:ident, $residuals:expr) => {
        $crate::nlp::barrier::newton::Linearisation {
            functions: &$program.functions,
            variables: $own.variables,
            rows: $own.rows,
            residuals: $residuals,
        }
    };
}
use linearisation;

/// What is known of a point once the functions are evaluated there.
struct Evaluation<'a> {
    values: &'a mut Values,
    /// `r(w)`, and its scaled sum of magnitudes.
    residuals: &'a mut [f64],
    violation: f64,
    /// With the penalties of the auxiliary variables.
    cost: f64,
    /// For a `μ` of one.
    barrier: f64,
}

impl<'a> Evaluation<'a> {
    fn within(values: &'a mut Values, residuals: &'a mut [f64]) -> Self {
        Self { values, residuals, violation: 0.0, cost: 0.0, barrier: 0.0 }
    }

    /// Completes the functions' values at `w`.
    fn complete(&mut self, order: &Order, variables: &Variables, rows: &Rows, w: &[f64]) {
        rows.residuals(order, &self.values.all, w, self.residuals);
        (self.violation, self.cost) = (rows.violation(self.residuals), self.values.cost + rows.cost(w));
        self.barrier = variables.barrier(w);
    }
}

/// What the method needs beside the workspace.
pub struct Memory {
    on: Processor,
    pub may_relax: bool,
    variables: Variables,
    rows: Rows,
    search: Search,
    /// For second-order corrections.
    spare_rows: [Buffer; 2],
    pause: Option<Pause>,
}

/// What a run that a limit has cut short needs to go on, beside its variables and its filter.
struct Pause {
    cost_unit: f64,
    parameter: Parameter,
    shifts: [f64; 3],
    last: Optimality,
    floors: [f64; 2],
    least_product: f64,
    outcome: Outcome,
    restoration: Option<Restoration>,
}

impl Memory {
    /// The auxiliary variables that the workspace needs room for.
    pub fn auxiliary(order: &Order, settings: &Settings) -> usize {
        Rows::most_auxiliary(order, settings.relaxes())
    }

    /// What each row is multiplied by in the violation, in the system's order.
    pub fn row_scales(&self) -> &[f64] {
        &self.rows.scales
    }

    pub fn new(System { on, order, step, .. }: &System, settings: &Settings) -> Result<Self> {
        let doubles = VECTORS_OF_VARIABLES * step.variables.len() + VECTORS_OF_ROWS * step.rows.len();
        memory::ensure((size_of::<f64>() * doubles) as f64, "the barrier method")?;
        let spare_rows = [(); 2].map(|()| Buffer::reserved(step.rows.len()));
        on.mirror([&*spare_rows[0], &spare_rows[1]])?;
        let mut variables = Variables::new(on, step.variables.len())?;
        if on.device().is_some() {
            variables.rehearse();
            [newton::rehearse, rows::rehearse, start::rehearse].into_iter().for_each(|rehearse| rehearse(on));
        }
        Ok(Self {
            on: on.clone(),
            may_relax: settings.relaxes(),
            variables,
            rows: Rows::new(on, order)?,
            search: Search::new(on, step.variables.len(), step.rows.len())?,
            spare_rows,
            pause: None,
        })
    }
}

/// One run. Its vectors are in the order of the Newton system, except the functions' values.
pub struct Barrier<'a> {
    on: &'a Processor,
    may_relax: bool,
    variables: &'a mut Variables,
    rows: &'a mut Rows,
    multipliers: &'a mut [f64],
    now: Evaluation<'a>,
    /// The size of a scaled unit of the objective.
    cost_unit: f64,
    parameter: Parameter,
    newton: Newton<'a>,
    search: &'a mut Search,
    /// A point along the step.
    trial_w: &'a mut [f64],
    trial: Evaluation<'a>,
    /// The step for `μ = 0`, and whether the present step makes up for its second-order term.
    affine_step: &'a mut Buffer,
    is_corrected: bool,
    corrected_residuals: &'a mut [f64],
    plain_multiplier_step: &'a mut [f64],
    /// The last point's optimality, and the dual and primal tolerances there.
    last: Optimality,
    floors: [f64; 2],
    /// The size of the products at which the limits meet their tolerance, where that is under the usual.
    least_product: f64,
    /// How the last line search ended, and the state of a restoration phase that is under way.
    outcome: Outcome,
    restoration: Option<Restoration>,
    pause: &'a mut Option<Pause>,
    lookout: &'a mut Lookout,
}

impl<'a> Barrier<'a> {
    pub fn new(memory: &'a mut Memory, workspace: &'a mut Workspace) -> Self {
        let Memory {
            on,
            may_relax,
            variables,
            rows,
            search,
            spare_rows: [corrected_residuals, plain_multiplier_step],
            pause,
        } = memory;
        let Workspace { system, values: [values, trial_values], of_variables, of_rows, lookout } = workspace;
        let ([gradient, trial_w, affine_step], [multipliers, residuals, trial_residuals]) = (of_variables, of_rows);
        Self {
            on,
            may_relax: *may_relax,
            variables,
            rows,
            multipliers,
            now: Evaluation::within(values, residuals),
            cost_unit: 1.0,
            parameter: Parameter::new(0.0, 0.0),
            newton: Newton::new(system, gradient),
            search,
            trial_w,
            trial: Evaluation::within(trial_values, trial_residuals),
            affine_step,
            is_corrected: false,
            corrected_residuals,
            plain_multiplier_step,
            last: Optimality::UNKNOWN,
            floors: [0.0; 2],
            least_product: f64::INFINITY,
            outcome: Outcome::Accepted(0.0),
            restoration: None,
            pause,
            lookout,
        }
    }

    fn team(&self) -> &Team {
        &self.newton.system.team
    }

    /// Returns at a solution; an error says why there is none.
    pub fn solve(
        &mut self,
        program: &mut Program,
        point: &mut Iterate,
        is_warm: bool,
        progress: &mut Progress,
    ) -> Flow {
        *self.pause = None;
        self.start(program, point, is_warm, progress)?;
        self.run(program, point, progress)
    }

    /// Goes on from the point at which a limit has cut the last run short.
    pub fn resume(&mut self, program: &mut Program, point: &mut Iterate, progress: &mut Progress) -> Flow {
        let Some(pause) = self.pause.take() else { return self.solve(program, point, true, progress) };
        let shifts;
        Pause {
            cost_unit: self.cost_unit,
            parameter: self.parameter,
            shifts,
            last: self.last,
            floors: self.floors,
            least_product: self.least_product,
            outcome: self.outcome,
            restoration: self.restoration,
        } = pause;
        self.newton.set_shifts(shifts);
        [&mut *self.now.residuals, self.trial.residuals].into_iter().for_each(|vector| self.on.fill(vector, 0.0));
        self.evaluate(program, point)?;
        self.differentiate(program, point, 1.0)?;
        self.run(program, point, progress)
    }

    fn run(&mut self, program: &mut Program, point: &mut Iterate, progress: &mut Progress) -> Flow {
        self.iterate(program, point, progress).inspect_err(|end| {
            self.publish(program, point);
            let Self { cost_unit, parameter, last, floors, least_product, outcome, restoration, .. } = *self;
            let shifts = self.newton.shifts();
            let pause = Pause { cost_unit, parameter, shifts, last, floors, least_product, outcome, restoration };
            *self.pause = end.is_limit().then_some(pause);
        })
    }

    fn iterate(&mut self, program: &mut Program, point: &mut Iterate, progress: &mut Progress) -> Flow {
        progress.monitor.note_header("compl", "      mu    shift    step");
        loop {
            if self.restoration.is_some() {
                self.restore(program, point, progress)?;
            } else {
                let errors = self.measure(program, point, progress)?;
                let watched = (progress.guess, &mut progress.history.trend);
                if let Some(runner) = self.lookout.check(
                    (self.newton.system, program),
                    (&mut point.x, &self.last),
                    self.trial.values,
                    watched,
                ) {
                    return Err(End::RunOff(runner));
                }
                let (mu, shift, length) =
                    (self.parameter.mu / self.cost_unit, self.newton.shift, self.outcome.length());
                if progress.check_termination(
                    point,
                    &self.last,
                    format_args!("{mu:8.1e} {shift:8.1e} {length:7.1e}"),
                )? {
                    return Ok(());
                }
                self.step(program, point, &errors, progress)?;
            }
            self.drop_stray_multipliers(program);
            self.differentiate(program, point, 1.0)?;
        }
    }

    fn step(&mut self, program: &mut Program, point: &mut Iterate, errors: &Errors, progress: &mut Progress) -> Flow {
        self.outcome = match self.find_step(program, errors, self.outcome, progress) {
            Ok(()) => self.line_search(program, point, self.outcome, progress)?,
            Err(End::Stuck(_)) if self.search.is_watching() => self.go_back(program, point)?,
            Err(End::Stuck(_)) if !self.is_nearly_feasible(progress) => Outcome::Failed,
            Err(end) => return Err(end),
        };
        let outcome = self.outcome;
        match outcome {
            Outcome::Accepted(length) | Outcome::OnTrust(length) if !self.is_violation_stuck(progress) => {
                vector::add_scaled(self.on, self.multipliers, &self.newton.system.step.rows, length);
                self.take(self.parameter.mu, self.share_to_boundary());
                progress.count_iteration();
            }
            Outcome::WentBack => {}
            _ => {
                self.begin_restoration();
                self.restore(program, point, progress)?;
            }
        }
        Ok(())
    }

    /// At a minimum of the violation the filter would go on accepting steps that lower the objective by a hair.
    fn is_violation_stuck(&mut self, progress: &Progress) -> bool {
        let is_unmoved = (self.trial.violation - self.now.violation).abs() <= UNMOVED * self.now.violation;
        self.search.stuck_steps =
            if is_unmoved && !self.is_nearly_feasible(progress) { self.search.stuck_steps + 1 } else { 0 };
        self.search.stuck_steps >= STUCK_STEPS && !self.search.is_watching()
    }

    /// Evaluates the functions at the variables as they are.
    fn evaluate(&mut self, program: &mut Program, point: &mut Iterate) -> Flow {
        self.publish(program, point);
        let system = &self.newton.system;
        program.values(&system.team, point.x, self.now.values)?;
        self.now.complete(&system.order, self.variables, self.rows, &self.variables.at.value);
        Ok(())
    }

    fn is_nearly_feasible(&self, progress: &Progress) -> bool {
        let relaxation = progress.history.relaxation;
        self.last.primal - relaxation <= NEARLY_FEASIBLE * (self.floors[1] - relaxation)
    }

    /// Writes the variables and the rows' multipliers to the point, in the user's order.
    fn publish(&self, program: &Program, point: &mut Iterate) {
        self.on.gather(&self.order().variables.position, &self.variables.at.value, point.x);
        program.functions.download_for_callbacks(point.x);
        self.publish_multipliers(point);
    }

    fn publish_multipliers(&self, point: &mut Iterate) {
        self.on.gather(&self.order().rows.position, self.multipliers, point.multipliers);
    }

    /// At `point.x`, which holds the present variables unless the last trial point was rejected.
    fn differentiate(&mut self, program: &mut Program, point: &mut Iterate, objective: f64) -> Flow {
        self.publish_multipliers(point);
        Ok(program.differentiate(self.team(), point.x, self.now.values, objective, point.multipliers)?)
    }

    fn drop_stray_multipliers(&mut self, program: &Program) {
        self.rows.drop_stray_multipliers(program, &self.newton.system.order, self.multipliers);
    }

    fn order(&self) -> &Order {
        &self.newton.system.order
    }

    fn accuracy(&self) -> Option<Accuracy> {
        Some(Accuracy { share: STEP_ACCURACY, floors: self.floors })
    }

    fn goal(&self) -> Goal {
        Goal::Objective { unit: self.cost_unit }
    }

    fn share_to_boundary(&self) -> f64 {
        (1.0 - self.parameter.mu / self.cost_unit).clamp(SHARE_TO_BOUNDARY, MOST_SHARE_TO_BOUNDARY)
    }
}
