//! The Newton step of the barrier problem: eliminates the auxiliary variables, and corrects the inertia.

use super::linear::{Linear, Refinement};
use super::rows::Rows;
use super::variables::{Target, Variables};
use crate::kernels::Buffer;
use crate::nlp::progress::{End, Progress};

/// The schedule for the shift of the Hessian, in the scaled problem (Wächter and Biegler, algorithm IC).
const FIRST_SHIFT: f64 = 1e-4;
const LEAST_SHIFT: f64 = 1e-20;
const MOST_SHIFT: f64 = 1e30;
const SHIFT_DECAY: f64 = 3.0;
const SHIFT_GROWTH: f64 = 8.0;
const FIRST_SHIFT_GROWTH: f64 = 100.0;
/// A shift that the inertia does not call for is dropped under this size.
const LEAST_DAMPING: f64 = 1e-8;
/// The slack of a row with no finite limit has no curvature of its own, and gets this.
const LEAST_AUXILIARY_CURVATURE: f64 = 1e-12;

/// What is minimised.
#[derive(Clone, Copy, PartialEq)]
pub enum Goal {
    /// The user's objective, a scaled unit of which has this size.
    Objective { unit: f64 },
    /// Half the squares of the scaled residuals, by steps with at least this shift.
    Violation { damping: f64 },
}

/// The barrier problem at the present point.
#[derive(Clone, Copy)]
pub struct Linearisation<'a> {
    pub variables: &'a Variables,
    pub rows: &'a Rows,
    pub residuals: &'a [f64],
}

pub struct Newton {
    pub linear: Linear,
    /// The gradient of the Lagrangian without the bounds.
    pub gradient: Buffer,
    /// Of all variables, and of the rows' multipliers.
    pub step: Buffer,
    pub multiplier_step: Vec<f64>,
    /// The gradient with the barrier's, and the curvature that the barrier and the shift add.
    pub barrier_gradient: Buffer,
    diagonal: Buffer,
    /// Each row's compliance while the matrix is built, and then its reduced residual.
    of_rows: Vec<f64>,
    pub shift: f64,
    last_shift: f64,
    /// What the shift starts from, whatever the inertia.
    least_shift: f64,
}

impl Newton {
    pub fn new(linear: Linear, variables: &Variables, rows: &Rows) -> Self {
        let [gradient, step, barrier_gradient, diagonal] = [(); 4].map(|()| Buffer::zeros(variables.units.len()));
        let [multiplier_step, of_rows] = [(); 2].map(|()| vec![0.0; rows.len()]);
        Self {
            linear,
            gradient,
            step,
            multiplier_step,
            barrier_gradient,
            diagonal,
            of_rows,
            shift: 0.0,
            last_shift: 0.0,
            least_shift: 0.0,
        }
    }

    pub fn start(&mut self) {
        [&mut self.gradient, &mut self.step].into_iter().for_each(|vector| vector.fill(0.0));
        self.linear.start();
        self.forget_shift();
    }

    /// The shift that one problem needed says nothing about another's.
    pub fn forget_shift(&mut self) {
        (self.shift, self.last_shift, self.least_shift) = (0.0, 0.0, 0.0);
    }

    /// Keeps the coming steps short, as Levenberg and Marquardt do. A Hessian that is barely positive along the
    /// constraints passes for convex, and gives steps so long that the line search takes next to nothing of them.
    pub fn damp(&mut self) {
        self.least_shift = (SHIFT_GROWTH * self.least_shift).max(self.last_shift).max(FIRST_SHIFT);
    }

    /// After a step that was taken whole.
    pub fn damp_less(&mut self) {
        self.least_shift = if self.least_shift > LEAST_DAMPING { self.least_shift / SHIFT_DECAY } else { 0.0 };
    }

    /// Takes over the derivatives in `linear.problem`, and sets `gradient`.
    pub fn linearise(&mut self, Linearisation { variables, rows, .. }: Linearisation, multipliers: &[f64], goal: Goal) {
        self.linear.load(multipliers, &mut self.gradient[..rows.first]);
        let weight = f64::from(matches!(goal, Goal::Objective { .. }));
        for (k, auxiliary) in rows.each_auxiliary() {
            let slope = auxiliary.l1 + auxiliary.l2 * variables.at.value[k];
            self.gradient[k] = weight * slope + auxiliary.sign * multipliers[auxiliary.row];
        }
    }

    /// Factors with the least shift of the schedule that gives the right inertia, and begins the solve for `target`.
    /// With `is_retry`, the present shift has proven too small.
    pub fn factor(
        &mut self,
        at: Linearisation,
        goal: Goal,
        target: Target,
        is_retry: bool,
        progress: &mut Progress,
    ) -> Result<(), End> {
        let (unit, damping) = match goal {
            Goal::Objective { unit } => (unit, 0.0),
            Goal::Violation { damping } => (1.0, damping),
        };
        self.shift = if is_retry { self.next_shift() } else { self.least_shift };
        loop {
            if self.shift > MOST_SHIFT {
                return Err(End::Stuck("the Newton system could not be factorised"));
            }
            at.variables.curvature((self.shift + damping) * unit, &mut self.diagonal);
            self.eliminate_auxiliary(at, goal, unit);
            self.set_right_side(at, target);
            if progress.timed(|| self.linear.factor_and_solve()) {
                self.last_shift = if self.shift > 0.0 { self.shift } else { self.last_shift };
                return Ok(());
            }
            // Far from a minimum of the violation its curvature misleads, and Gauss-Newton steps need no shift.
            if !(matches!(goal, Goal::Violation { .. }) && self.linear.drop_hessian()) {
                self.shift = self.next_shift();
            }
            progress.check_clock()?;
        }
    }

    fn next_shift(&self) -> f64 {
        match (self.shift, self.last_shift) {
            (0.0, 0.0) => FIRST_SHIFT,
            (0.0, last) => (last / SHIFT_DECAY).max(LEAST_SHIFT),
            (shift, 0.0) => FIRST_SHIFT_GROWTH * shift,
            (shift, _) => SHIFT_GROWTH * shift,
        }
    }

    /// Begins another solve with the same factor.
    pub fn solve(&mut self, at: Linearisation, target: Target, progress: &mut Progress) {
        self.set_right_side(at, target);
        progress.timed(|| self.linear.solve());
    }

    /// Finishes the solve that has begun. Returns false if the step is too inaccurate to use.
    pub fn finish(&mut self, at: Linearisation, refinement: Refinement, progress: &mut Progress) -> bool {
        let n = at.rows.first;
        let is_usable =
            progress.timed(|| self.linear.finish(refinement, &mut self.step[..n], &mut self.multiplier_step));
        for (step, &unit) in self.step[..n].iter_mut().zip(&*at.variables.units) {
            *step = if unit > 0.0 { *step } else { 0.0 };
        }
        for (k, auxiliary) in at.rows.each_auxiliary() {
            self.step[k] =
                -(self.barrier_gradient[k] + auxiliary.sign * self.multiplier_step[auxiliary.row]) / self.diagonal[k];
        }
        is_usable
    }

    /// Leaves in `multiplier_step` what makes the Lagrangian's gradient least in the scaled problem, if that can be
    /// found. The Hessian must be zero.
    pub fn least_squares_multipliers(&mut self, at: Linearisation, progress: &mut Progress) -> bool {
        let (unit, [of_lower, of_upper]) = (self.linear.natural_cost(), &at.variables.at.multipliers);
        for (k, &size) in at.variables.units[..at.variables.len()].iter().enumerate() {
            self.diagonal[k] = unit / (size * size);
            self.barrier_gradient[k] = if size > 0.0 { self.gradient[k] + of_upper[k] - of_lower[k] } else { 0.0 };
        }
        self.eliminate_auxiliary(at, Goal::Objective { unit }, unit);
        self.of_rows.fill(0.0);
        self.reduce(at.rows);
        progress.timed(|| self.linear.factor_and_solve()) && self.finish(at, Refinement::None, progress)
    }

    fn eliminate_auxiliary(&mut self, Linearisation { variables, rows, .. }: Linearisation, goal: Goal, unit: f64) {
        let is_restoring = matches!(goal, Goal::Violation { .. });
        if is_restoring {
            self.of_rows
                .iter_mut()
                .zip(&*rows.scales)
                .for_each(|(compliance, scale)| *compliance = 1.0 / (scale * scale));
        } else {
            self.of_rows.fill(0.0);
        }
        for (k, auxiliary) in rows.each_auxiliary() {
            let least = LEAST_AUXILIARY_CURVATURE * unit / variables.units[k].powi(2);
            self.diagonal[k] = (self.diagonal[k] + if is_restoring { 0.0 } else { auxiliary.l2 }).max(least);
            self.of_rows[auxiliary.row] += self.diagonal[k].recip();
        }
        self.linear.set_matrix(&self.diagonal[..rows.first], &self.of_rows);
    }

    fn set_right_side(&mut self, at: Linearisation, target: Target) {
        at.variables.add_barrier_gradient(&self.gradient, target, &mut self.barrier_gradient);
        self.of_rows.copy_from_slice(&at.residuals[..at.rows.len()]);
        self.reduce(at.rows);
    }

    fn reduce(&mut self, rows: &Rows) {
        for (k, auxiliary) in rows.each_auxiliary() {
            self.of_rows[auxiliary.row] -= auxiliary.sign * self.barrier_gradient[k] / self.diagonal[k];
        }
        self.linear.set_right_side(&self.barrier_gradient[..rows.first], &self.of_rows);
    }
}
