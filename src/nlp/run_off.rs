//! Notices iterates that run off, as they do on an unbounded problem.
//!
//! Along a direction with no curvature the regularisation limits each step, so the iterates would take billions of
//! steps to reach any threshold. So while they keep growing and the objective keeps falling, the ray through two of
//! them is followed in a few leaps. It is evidence and no proof: a nonlinear function may turn anywhere.

use super::functions::Values;
use super::program::Program;
use super::system::System;
use crate::error::Result;
use crate::kernels::vector::{self, Summand};
use crate::kernels::{Buffer, Processor};
use crate::solve::Optimality;
use stageqp_core::real::Real;

/// Iterates past this size, or under this objective, have run off.
const DIVERGED: f64 = 1e20;
const UNBOUNDED: f64 = -1e30;
/// The iterations between two looks at the trend.
const PERIOD: usize = 10;
/// Each leap goes this many times as far as the last.
const LEAP: f64 = 10.0;
/// Entries under this share of the ray's longest are those of variables that are still settling.
const SETTLING_SHARE: f64 = 1e-3;
/// The violation may grow along the ray by this many times the iterates' own for each of its lengths.
const VIOLATION_GROWTH: f64 = 10.0;
/// A ray is followed only if that is under this share of its length.
const FEASIBLE_SHARE: f64 = 1e-4;
/// Iterates that have grown for so many periods, and to this many times their guess, look unbounded without a ray.
const LONG_TREND: usize = 4;
const FAR_RUN: f64 = 1e6;

/// How the iterates have developed.
#[derive(Clone, Copy)]
pub struct Trend {
    /// Since the last look.
    iterations: usize,
    /// The sum of the magnitudes, the objective and the violation then.
    size: f64,
    objective: f64,
    violation: f64,
    /// The periods in a row in which the first has grown and the second has fallen.
    periods: usize,
}

impl Trend {
    pub const NONE: Self = Self { iterations: 0, size: f64::NAN, objective: f64::NAN, violation: f64::NAN, periods: 0 };

    pub fn count_iteration(&mut self) {
        self.iterations += 1;
    }

    /// For a solve that has ended without a verdict at `x`.
    pub fn suspect(&self, program: &Program, guess: &[f64], x: &[f64]) -> Option<Runner> {
        let run = |j: usize| program.open_move(j, guess[j], x[j]) / guess[j].abs().max(1.0);
        (self.periods >= LONG_TREND).then(|| Runner::furthest(x, run))?.filter(|runner| run(runner.variable) >= FAR_RUN)
    }
}

/// The variable that runs off, and where it was last seen.
#[derive(Clone, Copy)]
pub struct Runner {
    pub variable: usize,
    pub value: f64,
}

impl Runner {
    fn furthest(x: &[f64], distance: impl Fn(usize) -> f64) -> Option<Self> {
        let furthest = (0..x.len()).max_by(|&i, &j| distance(i).total_cmp(&distance(j)));
        furthest.map(|variable| Self { variable, value: x[variable] })
    }
}

/// Memory that few solves use.
pub struct Lookout {
    /// The iterate at the last look, while there is a trend.
    earlier: Buffer,
    along_ray: Buffer,
}

impl Lookout {
    pub fn new(on: &Processor, variables: usize) -> Result<Self> {
        let [earlier, along_ray] = [(); 2].map(|()| Buffer::reserved(variables));
        on.mirror([&*earlier, &along_ray]).map(|()| Self { earlier, along_ray })
    }

    /// Looks at an iterate whose derivatives the system has loaded. `values` is scratch.
    pub fn check(
        &mut self,
        (system, program): (&mut System, &mut Program),
        (x, found): (&mut [f64], &Optimality),
        values: &mut Values,
        (guess, trend): (&[f64], &mut Trend),
    ) -> Option<Runner> {
        let on = &system.on;
        let is_in_range = vector::unaligned_norm(on, x).0 <= DIVERGED;
        if !(is_in_range && (UNBOUNDED..f64::INFINITY).contains(&found.objective)) {
            on.download(x);
            on.download(&mut system.cost_gradient);
            // The objective may have run off before its variable has gone far.
            let slope = |j: usize| system.cost_gradient[system.order.variables.position[j] as usize].abs();
            let weight = |j: usize| program.open_move(j, guess[j], x[j]) * (1.0 + slope(j));
            return Runner::furthest(x, weight);
        }
        let last = *trend;
        if last.iterations < PERIOD || found.is_solved() {
            return None;
        }
        let size = vector::unaligned_sum(on, x, Summand::Magnitude);
        let periods = if size > last.size && found.objective < last.objective { last.periods + 1 } else { 0 };
        *trend = Trend { iterations: 0, size, objective: found.objective, violation: found.primal, periods };
        let violation = found.least_primal + found.primal + last.violation;
        if periods > 1
            && let Some(runner) = self.follow_ray(system, program, (x, found.objective), violation, values)
        {
            return Some(runner);
        }
        if periods > 0 {
            on.copy(&mut self.earlier, x);
        }
        None
    }

    /// The variable that leads, if the objective falls all along the ray from the earlier iterate through `x`.
    fn follow_ray(
        &mut self,
        system: &System,
        program: &mut Program,
        (x, mut objective): (&mut [f64], f64),
        violation: f64,
        values: &mut Values,
    ) -> Option<Runner> {
        let Self { earlier, along_ray } = self;
        [&mut *x, earlier].into_iter().for_each(|vector| system.on.download(vector));
        let runner = Runner::furthest(x, |j| program.open_move(j, earlier[j], x[j]))?;
        let longest = program.open_move(runner.variable, earlier[runner.variable], runner.value);
        if violation > FEASIBLE_SHARE * longest {
            return None;
        }
        let mut length = 1.0;
        while length * longest < DIVERGED {
            for j in 0..x.len() {
                let runs = program.open_move(j, earlier[j], x[j]) > SETTLING_SHARE * longest;
                along_ray[j] = x[j] + if runs { length * (x[j] - earlier[j]) } else { 0.0 };
            }
            system.on.upload(along_ray);
            program.values(&system.team, along_ray, values).ok()?;
            let allowed = length * (VIOLATION_GROWTH * violation + f64::ROUNDING * longest);
            let before = std::mem::replace(&mut objective, program.objective(values));
            if !(objective < before && program.largest_violation(values) <= allowed) {
                return None;
            }
            length *= LEAP;
        }
        Some(runner)
    }
}
