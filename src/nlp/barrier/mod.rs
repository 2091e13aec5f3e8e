//! The primal-dual filter line-search barrier method of Wächter and Biegler, in condensed space.
//!
//! The data stay in the user's units. The gradient-based scaling of the objective and the rows enters only the merit,
//! the barrier parameter and the errors that steer it.

mod jam;
mod linear;
mod newton;
mod primal;
mod restoration;

use super::filter::{Filter, Merit};
use super::functions::{Failure, Values};
use super::program::{Iterate, Optimality, Program};
use super::progress::{End, Progress};
use crate::error::Result;
use crate::kernels::Team;
use crate::kkt::Backend;
use crate::problem::Problem;
use crate::qp::Settings;
use jam::Jam;
use linear::Linear;
use newton::{Aim, Newton};
use primal::Primal;
use std::convert::Infallible;

type Flow<T = ()> = std::result::Result<T, End>;

const FIRST_MU: f64 = 0.1;
/// A warm start begins this near the bounds, and with this barrier parameter.
const WARM_PUSH: f64 = 1e-5;
const WARM_MU: f64 = 1e-5;
const COLD_PUSH: f64 = 1e-2;
const SHARE_TO_BOUNDARY: f64 = 0.99;
/// Scaling brings the first gradient of the objective, and of each row, down to this.
const LARGEST_GRADIENT: f64 = 100.0;
const MOST_CORRECTIONS: usize = 4;

/// A step that ends at the trial point.
#[derive(Clone, Copy)]
struct Accepted {
    length: f64,
    /// Whether it goes as far as the bounds allow.
    is_longest: bool,
}

pub struct Barrier {
    lifted: bool,
    primal: Primal,
    newton: Newton,
    filter: Filter,
    /// In the scaled problem.
    mu: f64,
    objective_scale: f64,
    scales: Vec<f64>,
    values: Values,
    residual: Vec<f64>,
    trial: Vec<f64>,
    trial_values: Values,
    trial_residual: Vec<f64>,
    corrected_residual: Vec<f64>,
    /// The last point's optimality, and the dual and primal tolerances there.
    last: Optimality,
    floors: [f64; 2],
    /// The last evaluation that failed in a line search.
    failure: Option<Failure>,
}

impl Barrier {
    pub fn new(
        program: &Program,
        problem: Problem,
        settings: &Settings,
        lifted: bool,
        blank: &Iterate,
    ) -> Result<Self> {
        let (rows, functions) = (&blank.multipliers, &program.functions);
        // An inequality has a slack, and two violations once it is soft.
        let slacks = 3 * (rows.len() - functions.equalities) + if lifted { functions.equalities } else { 0 };
        crate::memory::ensure(200.0 * (blank.x.len() + 3 * rows.len()) as f64, "the barrier method")?;
        let newton =
            Newton::new(Linear::new(problem, settings, functions.size.horizon + 1, !lifted)?, blank.x.len() + slacks);
        Ok(Self {
            lifted,
            primal: Primal::new(blank.x.len(), rows.len(), slacks),
            newton,
            filter: Filter::new(),
            mu: FIRST_MU,
            objective_scale: 1.0,
            scales: rows.clone(),
            values: functions.blank_values(),
            residual: rows.clone(),
            trial: blank.x.clone(),
            trial_values: functions.blank_values(),
            trial_residual: rows.clone(),
            corrected_residual: rows.clone(),
            last: Optimality::UNKNOWN,
            floors: [0.0; 2],
            failure: None,
        })
    }

    pub fn team(&self) -> &Team {
        self.newton.linear.team()
    }

    pub fn backend(&self) -> Backend {
        self.newton.linear.backend()
    }

    pub fn solve(
        &mut self,
        program: &mut Program,
        point: &mut Iterate,
        warm: bool,
        progress: &mut Progress,
    ) -> Flow<Infallible> {
        self.start(program, point, warm, progress)?;
        progress.note_header("      mu    shift    step");
        let (mut length, mut on_trust, mut blocked, mut jam) = (0.0, 0, None, Jam::new(self.primal.finite_bounds()));
        loop {
            self.publish_multipliers(program, point);
            self.last = program.optimality(&self.newton.linear.problem, point, &self.values);
            progress.review(
                point,
                &self.last,
                format_args!("{:8.1e} {:8.1e} {length:7.1e}", self.mu, self.newton.shift),
            )?;
            let [primal, dual] = self.last.tolerances(progress.settings);
            self.floors = [dual, primal];
            if let Some(raised) = jam.relief(blocked, self.mu, self.objective_scale * self.last.objective) {
                self.mu = raised;
                self.filter.clear();
            } else if !jam.is_recentring() || on_trust > 0 {
                self.lower_mu(on_trust > 0);
            }

            let aim = self.aim();
            self.newton.solve(&self.primal, &self.residual, aim, progress)?;
            let now = self.merit(&self.values, &self.residual, 0.0);
            let mut found = self.search(program, now, progress);
            // At a feasible point restoration cannot help, and rounding may be all that the line search sees.
            on_trust = if found.is_none() && self.last.primal <= 100.0 * primal + progress.relaxation {
                on_trust + 1
            } else {
                0
            };
            if on_trust > 0 {
                let longest = self.primal.longest_step(&self.newton.step, self.share());
                found = (on_trust <= 10 && self.try_step(program, longest))
                    .then_some(Accepted { length: longest, is_longest: true });
                found.ok_or(self.failure.map_or(End::Stuck("the line search finds no acceptable step"), End::from))?;
                self.filter.clear();
            }
            length = found.map_or(0.0, |step| step.length);
            blocked = found.filter(|step| step.is_longest).map(|step| step.length);
            if length > 0.0 {
                point
                    .multipliers
                    .iter_mut()
                    .zip(&self.newton.multiplier_step)
                    .for_each(|(y, step)| *y += length * step);
                self.take(point, length, aim.mu, self.share());
                progress.iterations += 1;
            } else {
                self.restore(program, point, now, progress)?;
            }
            self.differentiate(program, point, 1.0)?;
        }
    }

    fn start(&mut self, program: &mut Program, point: &mut Iterate, warm: bool, progress: &mut Progress) -> Flow {
        let (push, settings) = (if warm { WARM_PUSH } else { COLD_PUSH }, progress.settings);
        self.primal.start_variables(program, point, push);
        program.values(self.newton.linear.team(), &point.x, &mut self.values)?;
        self.differentiate(program, point, 1.0)?;
        self.choose_scales();
        let relaxation =
            if self.lifted { settings.relaxation.unwrap_or(1e-3 * settings.eps_abs).max(1e-14) } else { 0.0 };
        progress.relaxation = if self.lifted { settings.relaxation.unwrap_or(0.0) } else { 0.0 };
        self.primal.start_rows(program, point, &self.values.all, push, [relaxation, 0.1 * settings.eps_abs]);
        self.newton.start(&self.primal);
        self.primal.residuals(&self.values.all, (&self.newton.step, 0.0), &mut self.residual);

        self.mu = if warm { WARM_MU } else { FIRST_MU };
        let (mu, unit, n) = (self.mu / self.objective_scale, 1.0 / self.objective_scale, self.primal.variables());
        for (k, variable) in self.primal.all.iter_mut().enumerate() {
            let centred = warm || (n..n + self.primal.lifted).contains(&k);
            variable.set_multipliers(|room, given| if centred { given.max(0.0) + mu / room } else { unit });
        }
        self.filter.start(self.merit(&self.values, &self.residual, 0.0).violation, 1e4);
        self.failure = None;
        Ok(())
    }

    fn choose_scales(&mut self) {
        let (linear, scale) =
            (&self.newton.linear.problem, |largest: f64| (LARGEST_GRADIENT / largest).clamp(1e-8, 1.0));
        self.objective_scale = scale(linear.c.iter().fold(0.0, |most, c| most.max(c.abs())));
        self.scales.fill(0.0);
        for (matrix, first) in [(&linear.a, 0), (&linear.g, linear.b.len())] {
            matrix
                .entries()
                .for_each(|(row, _, value)| self.scales[first + row] = self.scales[first + row].max(value.abs()));
        }
        self.scales.iter_mut().for_each(|largest| *largest = scale(*largest));
    }

    fn differentiate(&mut self, program: &mut Program, point: &Iterate, objective: f64) -> Flow {
        program.differentiate(self.newton.linear.team(), &point.x, &self.values, objective, &point.multipliers)?;
        program.functions.fill(objective, &mut self.newton.linear.problem);
        Ok(())
    }

    /// Gives the point its bounds' multipliers. A row's multiplier must not press on a limit that is not there.
    fn publish_multipliers(&mut self, program: &Program, point: &mut Iterate) {
        for (row, multiplier) in point.multipliers.iter_mut().enumerate() {
            let pressed = if *multiplier > 0.0 { program.rows.upper[row] } else { program.rows.lower[row] };
            *multiplier = if pressed.is_finite() { *multiplier } else { 0.0 };
        }
        self.newton.lagrangian_gradient(&self.primal, &point.multipliers, false);
        for ((z_box, variable), gradient) in point.z_box.iter_mut().zip(&self.primal.all).zip(self.newton.gradient()) {
            *z_box = if variable.is_fixed() { -gradient } else { variable.z_upper - variable.z_lower };
        }
    }

    /// The scaled error of the barrier problem's optimality conditions, after `lagrangian_gradient`.
    fn error(&self) -> f64 {
        let (scale, n) = (self.objective_scale, self.primal.variables());
        let (mut dual, mut complementarity, mut sum, mut count) = (0.0f64, 0.0f64, 0.0, 0.0);
        for (k, (variable, gradient)) in self
            .primal
            .all
            .iter()
            .zip(self.newton.gradient())
            .enumerate()
            .filter(|(_, (variable, _))| !variable.is_fixed())
        {
            let lifted = (n..n + self.primal.lifted).contains(&k);
            // The multipliers of a relaxed equality are as large as its box is narrow, and so is their rounding.
            dual = dual.max(
                (gradient + variable.z_upper - variable.z_lower).abs()
                    - 1e-9 * f64::from(lifted) * (variable.z_lower + variable.z_upper),
            );
            for (z, room) in
                [variable.z_lower, variable.z_upper].into_iter().zip(variable.room()).filter(|&(z, _)| z > 0.0)
            {
                complementarity = complementarity.max((scale * z * room - self.mu).abs());
                (sum, count) = if lifted { (sum, count) } else { (sum + scale * z, count + 1.0) };
            }
        }
        let primal = self
            .residual
            .iter()
            .zip(&self.scales)
            .fold(0.0f64, |most, (residual, scale)| most.max((residual * scale).abs()));
        primal.max((scale * dual).max(complementarity) / (sum / (100.0 * count)).max(1.0))
    }

    fn lower_mu(&mut self, mut anyway: bool) {
        let least = 0.1 * self.floors[0] * self.objective_scale;
        while self.mu > least && (std::mem::take(&mut anyway) || self.error() <= 10.0 * self.mu) {
            self.mu = (0.2 * self.mu).min(self.mu.powf(1.5)).max(least);
            self.filter.clear();
        }
    }

    fn aim(&self) -> Aim<'static> {
        Aim {
            mu: self.mu / self.objective_scale,
            unit: 1.0 / self.objective_scale,
            restoring: None,
            floors: self.floors,
        }
    }

    /// The share of the way to the boundary that a step may go.
    fn share(&self) -> f64 {
        SHARE_TO_BOUNDARY.max(1.0 - self.mu).min(1.0 - 1e-6)
    }

    fn merit(&self, values: &Values, residual: &[f64], length: f64) -> Merit {
        let (cost, logarithms) = self.primal.cost_and_logarithms((&self.newton.step, length));
        let violation = residual.iter().zip(&self.scales).map(|(residual, scale)| (residual * scale).abs()).sum();
        Merit { violation, objective: self.objective_scale * (values.cost + cost) - self.mu * logarithms }
    }

    /// Evaluates the point `length` along the step; false if a function fails there.
    fn try_step(&mut self, program: &mut Program, length: f64) -> bool {
        self.trial
            .iter_mut()
            .zip(&self.primal.all)
            .zip(&self.newton.step)
            .for_each(|((trial, variable), step)| *trial = variable.value + length * step);
        let outcome = program.values(self.newton.linear.team(), &self.trial, &mut self.trial_values);
        self.failure = outcome.err().or(self.failure);
        self.primal.residuals(&self.trial_values.all, (&self.newton.step, length), &mut self.trial_residual);
        outcome.is_ok()
    }

    fn take(&mut self, point: &mut Iterate, length: f64, mu: f64, share: f64) {
        self.primal.advance(&self.newton.step, length, mu, share);
        point.x.copy_from_slice(&self.trial);
        std::mem::swap(&mut self.values, &mut self.trial_values);
        std::mem::swap(&mut self.residual, &mut self.trial_residual);
    }

    fn search(&mut self, program: &mut Program, now: Merit, progress: &mut Progress) -> Option<Accepted> {
        let along = |k: usize| {
            self.newton.step[k]
                * (self.objective_scale * self.newton.cost_slope(&self.primal, k, false)
                    + self.mu * self.primal.all[k].barrier().0)
        };
        let slope: f64 = (0..self.primal.all.len()).map(along).sum();
        let longest = self.primal.longest_step(&self.newton.step, self.share());
        let (mut length, shortest) = (longest, self.filter.shortest(now, slope));
        self.failure = None;
        while length >= shortest {
            if self.try_step(program, length) {
                let trial = self.merit(&self.trial_values, &self.trial_residual, length);
                if self.filter.accepts(now, slope, length, trial) {
                    return Some(Accepted { length, is_longest: length == longest });
                }
                if length == longest
                    && trial.violation >= now.violation
                    && let Some(length) = self.correct(program, (now, slope), length, progress)
                {
                    return Some(Accepted { length, is_longest: true });
                }
            }
            length *= 0.5;
        }
        None
    }

    /// Second-order corrections of a first trial of this length. If none is accepted, the step is as before.
    fn correct(
        &mut self,
        program: &mut Program,
        (now, slope): (Merit, f64),
        first: f64,
        progress: &mut Progress,
    ) -> Option<f64> {
        let (mut length, mut violation, aim) = (first, f64::INFINITY, self.aim());
        self.corrected_residual.copy_from_slice(&self.residual);
        for _ in 0..MOST_CORRECTIONS {
            self.corrected_residual
                .iter_mut()
                .zip(&self.trial_residual)
                .for_each(|(corrected, trial)| *corrected = length * *corrected + trial);
            let usable = self.newton.solve_again(&self.primal, &self.corrected_residual, aim, progress);
            length = self.primal.longest_step(&self.newton.step, self.share());
            if !(usable && self.try_step(program, length)) {
                break;
            }
            let trial = self.merit(&self.trial_values, &self.trial_residual, length);
            if self.filter.accepts(now, slope, first, trial) {
                return Some(length);
            }
            if trial.violation
                > 0.99 * std::mem::replace(&mut violation, trial.violation).min(2.0 * now.violation + 1.0)
            {
                break;
            }
        }
        self.newton.solve_again(&self.primal, &self.residual, aim, progress);
        None
    }
}
