//! The barrier method's first point: its scaling, its distance from the bounds, and its multipliers.

use super::newton::Linearisation;
use super::parameter::Parameter;
use super::rows::Widening;
use super::{Barrier, Flow};
use crate::nlp::program::{Iterate, Program};
use crate::nlp::progress::Progress;

/// A start lies this share of a bound's size inside it, and has this barrier parameter in the scaled problem.
const COLD_PUSH: f64 = 1e-2;
const COLD_MU: f64 = 0.1;
const WARM_PUSH: f64 = 1e-5;
const WARM_MU: f64 = 1e-5;
/// Scaling brings the first gradient of the objective, and of each row, down to this, by at most the second factor.
const LARGEST_GRADIENT: f64 = 100.0;
const LEAST_SCALE: f64 = 1e-12;
/// Least-squares multipliers past this size say that the point is far from any solution, and are dropped.
const LARGEST_FIRST_MULTIPLIER: f64 = 1e3;
/// The inequalities' limits are widened by this share of `eps_abs`.
const LEEWAY: f64 = 0.1;

impl Barrier {
    pub(super) fn start(
        &mut self,
        program: &mut Program,
        point: &mut Iterate,
        is_warm: bool,
        progress: &mut Progress,
    ) -> Flow {
        let (push, settings) = (if is_warm { WARM_PUSH } else { COLD_PUSH }, progress.settings);
        self.newton.start();
        self.variables.clear();
        program.choose_units(&point.x, &mut self.trial.w[..point.x.len()]);
        let mut unused = program.functions.unused_variables().peekable();
        for (j, x) in point.x.iter_mut().enumerate() {
            let (lower, upper) = (program.variables.lower[j], program.variables.upper[j]);
            // The barrier alone would move a variable that no term uses.
            let bounds = if unused.next_if_eq(&j).is_some() { [x.clamp(lower, upper); 2] } else { [lower, upper] };
            *x = self.variables.push(*x, bounds, self.trial.w[j], push, point.z_box[j]);
        }
        drop(unused);
        program.values(self.newton.linear.team(), &point.x, &mut self.values)?;
        self.differentiate(program, point, 1.0)?;
        self.choose_scales();
        progress.relaxation = settings.relaxation.filter(|_| self.is_lifted).unwrap_or(0.0);
        let widening = Widening { of_equalities: progress.relaxation, of_inequalities: LEEWAY * settings.eps_abs };
        self.rows.start(&mut self.variables, program, [&self.values.all, &point.multipliers], push, widening);
        self.rows.residuals(&self.values.all, &self.variables.at.value, &mut self.residuals);

        let cost_unit = self.cost_unit;
        self.parameter = Parameter::new(cost_unit * if is_warm { WARM_MU } else { COLD_MU }, cost_unit * COLD_MU);
        if is_warm {
            self.variables.set_multipliers(|given, distance, _| given + self.parameter.mu / distance);
        } else {
            self.variables.set_multipliers(|_, _, unit| cost_unit / unit);
            self.estimate_multipliers(program, point, progress)?;
        }
        self.search.start(self.rows.violation(&self.residuals));
        Ok(())
    }

    /// Without them the first Hessian would lack the constraints' curvature, which may be all that there is.
    fn estimate_multipliers(&mut self, program: &mut Program, point: &mut Iterate, progress: &mut Progress) -> Flow {
        if point.multipliers.is_empty() {
            return Ok(());
        }
        let (at, goal) =
            (Linearisation { variables: &self.variables, rows: &self.rows, residuals: &self.residuals }, self.goal());
        self.newton.linear.problem.p.values.fill(0.0);
        self.newton.linearise(at, &point.multipliers, goal);
        let is_modest = |(y, scale): (&f64, &f64)| y.abs() <= LARGEST_FIRST_MULTIPLIER * self.cost_unit * scale;
        if self.newton.least_squares_multipliers(at, progress)
            && self.newton.multiplier_step.iter().zip(&*self.rows.scales).all(is_modest)
        {
            point.multipliers.copy_from_slice(&self.newton.multiplier_step);
        }
        self.newton.linear.start();
        self.differentiate(program, point, 1.0)
    }

    /// Ipopt's gradient-based scaling, but the variables' units make no gradient steeper than it was.
    fn choose_scales(&mut self) {
        let (linear, units) = (&self.newton.linear.problem, &self.trial.w);
        let scale = |plain: f64, in_units: f64| (plain.clamp(1.0, LARGEST_GRADIENT) / in_units).clamp(LEAST_SCALE, 1.0);
        let (mut plain, mut in_units) = (0f64, 0f64);
        for (slope, unit) in
            linear.c.iter().zip(&**units).zip(&*self.variables.units).filter(|pair| *pair.1 > 0.0).map(|pair| pair.0)
        {
            (plain, in_units) = (plain.max(slope.abs()), in_units.max((slope * unit).abs()));
        }
        self.cost_unit = 1.0 / scale(plain, in_units);
        let (plain, in_units) = (&mut self.rows.scales, &mut self.residuals);
        [&mut *plain, in_units].into_iter().for_each(|largest| largest.fill(0.0));
        for (matrix, first) in [(&linear.a, 0), (&linear.g, linear.b.len())] {
            for (row, col, slope) in matrix.entries() {
                plain[first + row] = plain[first + row].max(slope.abs());
                in_units[first + row] = in_units[first + row].max((slope * units[col]).abs());
            }
        }
        plain.iter_mut().zip(&**in_units).for_each(|(plain, &in_units)| *plain = scale(*plain, in_units));
    }
}
