//! The Newton step of the barrier problem: eliminates the auxiliary variables, and corrects the inertia.

use super::linear::Linear;
use super::primal::Primal;
use crate::nlp::program::pull;
use crate::nlp::progress::{End, Progress};

/// Ipopt's schedule for the shift of the Hessian, in the scaled problem.
const FIRST_SHIFT: f64 = 1e-4;
const LEAST_SHIFT: f64 = 1e-20;
const MOST_SHIFT: f64 = 1e30;

/// The problem that a step is for.
#[derive(Clone, Copy)]
pub struct Aim<'a> {
    pub mu: f64,
    /// The size of the scaled problem's objective, which is the unit of a shift.
    pub unit: f64,
    /// In restoration: the rows' scales, by whose squares their residuals cost, and the least shift.
    pub restoring: Option<(&'a [f64], f64)>,
    /// Dual and primal residuals that are too small to matter.
    pub floors: [f64; 2],
}

pub struct Newton {
    pub linear: Linear,
    /// Of all variables, and of the rows' multipliers.
    pub step: Vec<f64>,
    pub multiplier_step: Vec<f64>,
    /// The gradient of the barrier Lagrangian, and the curvature that the barrier and the shift add.
    gradient: Vec<f64>,
    diagonal: Vec<f64>,
    compliance: Vec<f64>,
    reduced: Vec<f64>,
    pub shift: f64,
    last_shift: f64,
}

impl Newton {
    pub fn new(linear: Linear, most_variables: usize) -> Self {
        let rows = vec![0.0; linear.problem.b.len() + linear.problem.g.rows];
        Self {
            linear,
            step: Vec::with_capacity(most_variables),
            gradient: Vec::with_capacity(most_variables),
            diagonal: Vec::with_capacity(most_variables),
            multiplier_step: rows.clone(),
            compliance: rows.clone(),
            reduced: rows,
            shift: 0.0,
            last_shift: 0.0,
        }
    }

    pub fn start(&mut self, primal: &Primal) {
        for vector in [&mut self.step, &mut self.gradient, &mut self.diagonal] {
            vector.clear();
            vector.resize(primal.all.len(), 0.0);
        }
        self.forget_shift();
    }

    /// The shift that one problem needed says nothing about another's.
    pub fn forget_shift(&mut self) {
        (self.shift, self.last_shift) = (0.0, 0.0);
    }

    /// The gradient of the objective alone at variable `k`; the auxiliary variables cost nothing in restoration.
    pub fn cost_slope(&self, primal: &Primal, k: usize, restoring: bool) -> f64 {
        match k.checked_sub(primal.variables()).map(|k| primal.auxiliary[k]) {
            None => self.linear.problem.c[k],
            Some(_) if restoring => 0.0,
            Some(auxiliary) => auxiliary.l1 + auxiliary.l2 * primal.all[k].value,
        }
    }

    /// Sets `gradient` to the Lagrangian's, without the bounds.
    pub fn lagrangian_gradient(&mut self, primal: &Primal, multipliers: &[f64], restoring: bool) {
        for k in 0..primal.all.len() {
            self.gradient[k] = self.cost_slope(primal, k, restoring)
                + match k.checked_sub(primal.variables()).map(|k| primal.auxiliary[k]) {
                    None => pull(&self.linear.problem, multipliers, k),
                    Some(auxiliary) => auxiliary.sign * multipliers[auxiliary.row],
                };
        }
    }

    pub fn gradient(&self) -> &[f64] {
        &self.gradient
    }

    /// Finds the step, after `lagrangian_gradient`. A failed Cholesky factorisation means the wrong inertia.
    pub fn solve(&mut self, primal: &Primal, residual: &[f64], aim: Aim, progress: &mut Progress) -> Result<(), End> {
        for (gradient, variable) in self.gradient.iter_mut().zip(&primal.all) {
            *gradient = if variable.is_fixed() { 0.0 } else { *gradient + aim.mu * variable.barrier().0 };
        }
        let mut shift = 0.0;
        loop {
            self.shift = shift + aim.restoring.map_or(0.0, |(_, least)| least);
            self.set_curvature(primal, aim);
            self.reduce(primal, residual);
            let n = primal.variables();
            if progress.timed(|| {
                self.linear.factor(&self.diagonal[..n], &self.compliance, [&self.gradient[..n], &self.reduced])
            }) && self.expand(primal, aim, progress)
            {
                self.last_shift = if shift > 0.0 { shift } else { self.last_shift };
                return Ok(());
            }
            shift = match (shift, self.last_shift) {
                (0.0, 0.0) => FIRST_SHIFT,
                (0.0, last) => (last / 3.0).max(LEAST_SHIFT),
                (_, 0.0) => 100.0 * shift,
                _ => 8.0 * shift,
            };
            if shift > MOST_SHIFT {
                return Err(End::Stuck("the Newton system could not be factorised"));
            }
            progress.check_clock()?;
        }
    }

    /// Finds the step for another residual, with the same factor. Returns false if it is unusable.
    pub fn solve_again(&mut self, primal: &Primal, residual: &[f64], aim: Aim, progress: &mut Progress) -> bool {
        self.reduce(primal, residual);
        progress.timed(|| self.linear.set_residual([&self.gradient[..primal.variables()], &self.reduced]));
        self.expand(primal, aim, progress)
    }

    fn set_curvature(&mut self, primal: &Primal, aim: Aim) {
        for (diagonal, variable) in self.diagonal.iter_mut().zip(&primal.all) {
            *diagonal = if variable.is_fixed() { f64::INFINITY } else { variable.barrier().1 + self.shift * aim.unit };
        }
        match aim.restoring {
            Some((scales, _)) => self
                .compliance
                .iter_mut()
                .zip(scales)
                .for_each(|(compliance, scale)| *compliance = 1.0 / (scale * scale)),
            None => self.compliance.fill(0.0),
        }
        for (diagonal, auxiliary) in self.diagonal[primal.variables()..].iter_mut().zip(&primal.auxiliary) {
            // The slack of a row with no finite limit has no curvature of its own.
            *diagonal = (*diagonal + if aim.restoring.is_some() { 0.0 } else { auxiliary.l2 }).max(1e-12 * aim.unit);
            self.compliance[auxiliary.row] += diagonal.recip();
        }
    }

    fn reduce(&mut self, primal: &Primal, residual: &[f64]) {
        self.reduced.copy_from_slice(residual);
        for (k, auxiliary) in (primal.variables()..).zip(&primal.auxiliary) {
            self.reduced[auxiliary.row] -= auxiliary.sign * self.gradient[k] / self.diagonal[k];
        }
    }

    fn expand(&mut self, primal: &Primal, aim: Aim, progress: &mut Progress) -> bool {
        let n = primal.variables();
        let usable = progress.timed(|| self.linear.finish(aim.floors, &mut self.step[..n], &mut self.multiplier_step));
        self.step
            .iter_mut()
            .zip(&primal.all[..n])
            .filter(|(_, variable)| variable.is_fixed())
            .for_each(|(step, _)| *step = 0.0);
        for (k, auxiliary) in (n..).zip(&primal.auxiliary) {
            self.step[k] =
                -(self.gradient[k] + auxiliary.sign * self.multiplier_step[auxiliary.row]) / self.diagonal[k];
        }
        usable
    }
}
