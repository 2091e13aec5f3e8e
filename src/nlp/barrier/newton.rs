//! The Newton step of the barrier problem: eliminates the auxiliary variables, and corrects the inertia.

use super::rows::Rows;
use super::variables::{Target, Variables};
use crate::kernels::Processor;
use crate::kernels::vector::{self, elementwise};
use crate::nlp::functions::Functions;
use crate::nlp::progress::{End, Progress};
use crate::nlp::system::{Accuracy, Product, System};

/// The schedule for the shift of the Hessian, in the scaled problem (Wächter and Biegler, algorithm IC). Theirs
/// decays by 3 and first grows by 100, which spares factorisations and costs 5% more iterations.
const FIRST_SHIFT: f64 = 1e-4;
const LEAST_SHIFT: f64 = 1e-20;
const MOST_SHIFT: f64 = 1e30;
const SHIFT_DECAY: f64 = 6.0;
const SHIFT_GROWTH: f64 = 8.0;
const FIRST_SHIFT_GROWTH: f64 = 10.0;
/// *Damping* is a shift that the inertia does not call for. It grows by the first factor, and is dropped under the second.
const DAMPING_GROWTH: f64 = 4.0;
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
    pub functions: &'a Functions,
    pub variables: &'a Variables,
    pub rows: &'a Rows,
    pub residuals: &'a [f64],
}

pub struct Newton<'a> {
    /// Its vectors over the variables go on with the auxiliary ones. Its gradient includes the barrier's, and its
    /// diagonal is the curvature that the barrier and the shift add.
    pub system: &'a mut System,
    /// The gradient of the Lagrangian without the bounds.
    pub gradient: &'a mut [f64],
    pub shift: f64,
    last_shift: f64,
    /// What the shift starts from, whatever the inertia.
    least_shift: f64,
}

elementwise!(zero_if_fixed(out, unit;) = V::zero().if_less(unit, *out, V::zero()));
elementwise!(at_least_in_units(out, unit; least) = out.max(least / (unit * unit)));
elementwise!(add_reciprocal(out, a;) = *out + V::splat(1.0) / a);
elementwise!(less_quotient(out, gradient, diagonal; sign) = sign.neg_mul_add(gradient / diagonal, *out));
elementwise!(auxiliary_step(out, gradient, of_row, diagonal; sign) = -sign.mul_add(of_row, gradient) / diagonal);

/// See `Device::run_trace`.
pub fn rehearse(on: &Processor) {
    [zero_if_fixed, add_reciprocal].into_iter().for_each(|pass| pass(on, &mut [], &[]));
    at_least_in_units(on, &mut [], &[], 0.0);
    less_quotient(on, &mut [], &[], &[], 0.0);
    auxiliary_step(on, &mut [], &[], &[], &[], 0.0);
}

impl<'a> Newton<'a> {
    pub fn new(system: &'a mut System, gradient: &'a mut [f64]) -> Self {
        Self { system, gradient, shift: 0.0, last_shift: 0.0, least_shift: 0.0 }
    }

    /// Of all variables.
    pub fn step(&self) -> &[f64] {
        &self.system.step.variables
    }

    pub fn start(&mut self) {
        self.system.on.fill(&mut self.system.step.variables, 0.0);
        self.system.start();
        self.forget_shift();
    }

    /// The shift that one problem needed says nothing about another's.
    pub fn forget_shift(&mut self) {
        (self.shift, self.last_shift, self.least_shift) = (0.0, 0.0, 0.0);
    }

    pub fn shifts(&self) -> [f64; 3] {
        [self.shift, self.last_shift, self.least_shift]
    }

    pub fn set_shifts(&mut self, shifts: [f64; 3]) {
        [self.shift, self.last_shift, self.least_shift] = shifts;
    }

    /// Keeps the coming steps short, as Levenberg and Marquardt do. A Hessian that is barely positive along the
    /// constraints passes for convex, and gives steps so long that the line search takes next to nothing of them.
    pub fn damp(&mut self) {
        self.least_shift = (DAMPING_GROWTH * self.shift).max(FIRST_SHIFT);
    }

    /// After a step that was taken whole.
    pub fn damp_less(&mut self) {
        self.least_shift = if self.least_shift > LEAST_DAMPING { self.least_shift / SHIFT_DECAY } else { 0.0 };
    }

    /// Takes over the functions' derivatives, with `is_flat` as if their Hessian were zero, and sets `gradient`.
    pub fn linearise(&mut self, at: Linearisation, multipliers: &[f64], goal: Goal, is_flat: bool) {
        let Self { system, gradient, .. } = self;
        system.load(at.functions, is_flat);
        system.on.copy(&mut gradient[..system.cost_gradient.len()], &system.cost_gradient);
        system.products.add(at.functions, Product::Transposed, multipliers, gradient);
        for band in at.rows.bands() {
            vector::scaled(&system.on, &mut gradient[band.variables], &multipliers[band.rows], band.sign);
        }
        if let Goal::Objective { .. } = goal {
            at.rows.add_cost_gradient(&at.variables.at.value, gradient);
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
            at.variables.curvature((self.shift + damping) * unit, &mut self.system.diagonal.variables);
            self.eliminate_auxiliary(at, goal, unit);
            self.set_right_side(at, target);
            if progress.timed(|| self.system.factor_and_solve(at.functions)) {
                self.last_shift = if self.shift > 0.0 { self.shift } else { self.last_shift };
                return Ok(());
            }
            // Far from a minimum of the violation its curvature misleads, and Gauss-Newton steps need no shift.
            if !(matches!(goal, Goal::Violation { .. }) && self.system.drop_hessian(at.functions)) {
                self.shift = self.next_shift();
            }
            progress.monitor.budget.afford_seconds(0.0)?;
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
        progress.timed(|| self.system.solve(at.functions));
    }

    /// Finishes the solve that has begun, and refines it if an accuracy is given. Returns false if the step is too
    /// inaccurate to use.
    pub fn finish(&mut self, at: Linearisation, accuracy: Option<Accuracy>, progress: &mut Progress) -> bool {
        let is_usable = accuracy.is_none_or(|accuracy| progress.timed(|| self.system.refine(at.functions, accuracy)));
        let System { on, order, diagonal, rhs, step, .. } = &mut self.system;
        zero_if_fixed(&*on, &mut step.variables[..order.variables.len()], &at.variables.units);
        for band in at.rows.bands() {
            let [gradient, diagonal] = [&rhs.variables, &diagonal.variables].map(|of| &of[band.variables.clone()]);
            auxiliary_step(
                &*on,
                &mut step.variables[band.variables],
                gradient,
                &step.rows[band.rows],
                diagonal,
                band.sign,
            );
        }
        is_usable
    }

    /// Leaves in the rows' step the multipliers that make the Lagrangian's gradient least in the scaled problem, if they
    /// can be found. The Hessian must be flat.
    pub fn least_squares_multipliers(&mut self, at: Linearisation, progress: &mut Progress) -> bool {
        let System { on, natural_cost, diagonal, rhs, .. } = &mut self.system;
        let (unit, len) = (*natural_cost, at.variables.len());
        vector::over_square(&*on, &mut diagonal.variables[..len], &at.variables.units, unit);
        at.variables.signed_multipliers(self.gradient, &mut rhs.variables);
        vector::add_scaled(&*on, &mut rhs.variables[..len], self.gradient, 1.0);
        on.fill(&mut rhs.rows, 0.0);
        self.eliminate_auxiliary(at, Goal::Objective { unit }, unit);
        self.reduce(at.rows);
        progress.timed(|| self.system.factor_and_solve(at.functions))
    }

    /// Sets the rows' compliance.
    fn eliminate_auxiliary(&mut self, Linearisation { variables, rows, .. }: Linearisation, goal: Goal, unit: f64) {
        let (on, diagonal) = (&self.system.on, &mut self.system.diagonal);
        if let Goal::Violation { .. } = goal {
            vector::over_square(on, &mut diagonal.rows, &rows.scales, 1.0);
        } else {
            on.fill(&mut diagonal.rows, 0.0);
            rows.add_cost_curvature(&mut diagonal.variables);
        }
        for band in rows.bands() {
            let own = &mut diagonal.variables[band.variables.clone()];
            at_least_in_units(on, own, &variables.units[band.variables], LEAST_AUXILIARY_CURVATURE * unit);
            add_reciprocal(on, &mut diagonal.rows[band.rows], own);
        }
    }

    fn set_right_side(&mut self, at: Linearisation, target: Target) {
        at.variables.add_barrier_gradient(self.gradient, target, &mut self.system.rhs.variables);
        self.system.on.copy(&mut self.system.rhs.rows, at.residuals);
        self.reduce(at.rows);
    }

    fn reduce(&mut self, rows: &Rows) {
        let System { on, diagonal, rhs, .. } = &mut self.system;
        for band in rows.bands() {
            let [gradient, diagonal] = [&rhs.variables, &diagonal.variables].map(|of| &of[band.variables.clone()]);
            less_quotient(&*on, &mut rhs.rows[band.rows], gradient, diagonal, band.sign);
        }
    }
}
