//! The Newton system as the methods see it: a back end, iterative refinement, and the fallback between back ends.

use super::condensed::Condensed;
use super::convexity::Convexity;
use super::general::General;
use super::held::Held;
use super::ldlt::Pattern;
use super::{Backend, Factorisation, Model, Products, Triple};
use crate::blocks::Base;
use crate::error::Result;
use crate::kernels::Team;
use crate::kernels::vector::{self, max_or_nan};

use crate::problem::Problem;
use std::time::{Duration, Instant};

const MOST_REFINEMENTS: usize = 8;
/// The shares of an interior-point iteration that a factorisation takes, and a solve with its vector passes.
const FACTOR_SHARE: f64 = 0.6;
const SOLVE_SHARE: f64 = 0.2;

/// Whether `rhs.y` is that of the previous solve.
#[derive(Clone, Copy, PartialEq)]
pub enum Equalities {
    New,
    Same,
}

/// What may be assumed of `P`.
#[derive(Clone, Copy, PartialEq)]
pub enum Curvature {
    /// It is checked to be positive semidefinite.
    Convex,
    /// Nothing. A factorisation then fails unless the condensed matrix is positive definite.
    Indefinite,
}

/// How well a step has to satisfy the system's first row, and its other two.
#[derive(Clone, Copy)]
pub struct Accuracy {
    pub dual: f64,
    pub primal: f64,
}

struct Backends {
    chosen: Backend,
    condensed: Option<Condensed>,
    general: Option<General>,
    fallen_back: bool,
}

impl Backends {
    fn active(&mut self) -> &mut dyn Factorisation {
        match (&mut self.condensed, &mut self.general) {
            (Some(condensed), _) if !self.fallen_back => condensed,
            (_, Some(general)) => general,
            _ => unreachable!("setup makes one back end, and falling back makes the general one"),
        }
    }
}

pub struct System {
    backends: Backends,
    convexity: Convexity,
    pub curvature: Curvature,
    pub weights: Triple,
    pub rhs: Triple,
    pub step: Triple,
    /// Steps are refined until they are this accurate.
    pub accuracy: Option<Accuracy>,
    /// The last refined step's error, in units of `accuracy`.
    pub error: f64,
    /// The step before the latest corrector.
    aside: Triple,
    /// The model's revision and the factor behind `weights.y`.
    equality_weight: Option<(u64, f64)>,
    residual: Triple,
    correction: Triple,
    products: Products,
    /// A refinement has replaced what the back end kept of `rhs.y`.
    refined: bool,
    held: Held,
    /// Estimated cycles of an interior-point iteration.
    pub iteration_cycles: f64,
    /// The work of this solve, counted in such iterations.
    pub work: f64,
    pub factorisations: usize,
    pub factor_time: Duration,
    pub solve_time: Duration,
}

impl System {
    pub fn new(
        team: &Team,
        problem: &Problem,
        model: &Model,
        (chosen, pattern, iteration_cycles): (Backend, Option<Pattern>, f64),
        curvature: Curvature,
        base: Base,
    ) -> Result<Self> {
        let general = pattern.map(|pattern| General::new(problem, pattern, curvature)).transpose()?;
        let condensed = general.is_none().then(|| Condensed::new(team.isa, &model.layout, base));
        let zeros = || Triple::zeros(&model.layout);
        Ok(Self {
            convexity: Convexity::new(&problem.p, general.is_some() && curvature == Curvature::Convex)?,
            curvature,
            backends: Backends { chosen, condensed, general, fallen_back: false },
            weights: zeros(),
            rhs: zeros(),
            step: zeros(),
            accuracy: None,
            error: 0.0,
            aside: zeros(),
            equality_weight: None,
            residual: zeros(),
            correction: zeros(),
            products: Products::zeros(&model.layout),
            refined: false,
            held: Held::new(&model.layout),
            iteration_cycles,
            work: 0.0,
            factorisations: 0,
            factor_time: Duration::ZERO,
            solve_time: Duration::ZERO,
        })
    }

    pub fn is_convex(&mut self, team: &Team, problem: &Problem, model: &Model) -> bool {
        self.forget_factor();
        self.convexity.by_diagonal(&problem.p).unwrap_or_else(|| match &mut self.backends.condensed {
            Some(condensed) => {
                self.residual.x.fill(0.0);
                model.layout.variables.scatter(&self.convexity.shift, &mut self.residual.x);
                condensed.is_definite(team, model, &self.residual.x)
            }
            None => self.convexity.by_own_factor(&problem.p),
        })
    }

    /// Returns to the chosen back end and clears the counters, as at the start of every solve.
    pub fn begin(&mut self, problem: &Problem, model: &Model) {
        if std::mem::take(&mut self.backends.fallen_back) {
            self.forget_factor();
        }
        if self.backends.general.as_mut().is_some_and(|general| std::mem::take(&mut general.ldlt.is_precise)) {
            self.forget_factor();
        }
        (self.accuracy, self.error, self.work) = (None, 0.0, 0.0);
        (self.factorisations, self.factor_time, self.solve_time) = (0, Duration::ZERO, Duration::ZERO);
        if let (None, Some(general)) = (&self.backends.condensed, &mut self.backends.general) {
            general.load(problem, model);
        }
    }

    /// Wipes the vectors, whose padding a diverged solve may have left not finite.
    pub fn scrub(&mut self) {
        for triple in [&mut self.aside, &mut self.rhs, &mut self.step, &mut self.residual, &mut self.correction] {
            triple.each_mut().into_iter().for_each(|vector| vector.fill(0.0));
        }
    }

    pub fn backend(&self) -> Backend {
        if self.backends.fallen_back { Backend::Sparse } else { self.backends.chosen }
    }

    /// Whether `fall_back` has the general back end at hand already.
    pub fn has_general(&self) -> bool {
        self.backends.general.is_some()
    }

    /// Goes over to the general back end, which is set up the first time. Returns false if memory is short.
    pub fn fall_back(&mut self, problem: &Problem, model: &Model) -> bool {
        if self.backends.general.is_none() {
            let pattern = Pattern::new(&problem.p, &[&problem.a, &problem.g]);
            self.backends.general = pattern.and_then(|pattern| General::new(problem, pattern, self.curvature)).ok();
        }
        self.backends.fallen_back =
            self.backends.general.as_mut().map(|general| general.load(problem, model)).is_some();
        self.backends.fallen_back
    }

    /// Swaps the step with the one that was last set aside.
    pub fn set_step_aside(&mut self) {
        std::mem::swap(&mut self.step, &mut self.aside);
    }

    /// Gives every equality this weight in the scaled problem.
    pub fn set_equality_weights(&mut self, team: &Team, model: &Model, weight: f64) {
        if self.equality_weight.replace((model.revision, weight)) != Some((model.revision, weight)) {
            vector::scaled(team.isa, &mut self.weights.y, &model.scaling.unit_weights.y, weight);
            if model.equality_give > 0.0 {
                self.weights.y.iter_mut().for_each(|weight| *weight /= 1.0 + *weight * model.equality_give);
            }
        }
    }

    /// Makes the general back end factor in double-double arithmetic for the rest of this solve, if it can afford to.
    pub fn become_precise(&mut self) -> bool {
        self.backends.general.as_mut().is_some_and(|general| general.ldlt.become_precise())
    }

    /// Factors, and then does as `solve`. Returns false if the system is numerically singular.
    pub fn factor_and_solve(&mut self, team: &Team, model: &Model) -> bool {
        let started = Instant::now();
        let factored = self.backends.active().factor_and_solve(team, model, &self.weights, &self.rhs, &mut self.step);
        self.factorisations += 1;
        self.work += FACTOR_SHARE + SOLVE_SHARE;
        self.forget_factor();
        self.factor_time += started.elapsed();
        self.refined = false;
        if factored {
            self.refine(team, model);
        }
        factored
    }

    /// Drops what earlier solves have left behind.
    pub fn forget(&mut self) {
        self.forget_factor();
        self.backends.condensed.iter_mut().for_each(|condensed| condensed.low_rank.forget());
    }

    /// Makes the next `update_and_solve` factor afresh.
    fn forget_factor(&mut self) {
        self.held.key = None;
    }

    /// As `factor_and_solve`, but it keeps the last such factor, or modifies it, when that is cheaper and safe.
    pub fn update_and_solve(&mut self, team: &Team, model: &Model, low_rank: bool) -> bool {
        let started = Instant::now();
        let condensed = self.backends.condensed.as_mut().filter(|_| low_rank && !self.backends.fallen_back);
        let limit = FACTOR_SHARE * self.iteration_cycles;
        let modified = self.held.catch_up(team, model, (self.equality_weight, &self.weights), condensed, limit);
        self.factor_time += started.elapsed();
        self.work += modified.cycles / self.iteration_cycles;
        if modified.done {
            self.solve(team, model, Equalities::New);
        } else if self.factor_and_solve(team, model) {
            self.held.record(team, &model.layout, self.equality_weight, &self.weights);
        } else {
            return false;
        }
        true
    }

    /// Finds `step.x` and `step.z`.
    pub fn solve(&mut self, team: &Team, model: &Model, equalities: Equalities) {
        let started = Instant::now();
        let equalities = if std::mem::take(&mut self.refined) { Equalities::New } else { equalities };
        self.backends.active().solve(team, model, &self.weights, &self.rhs, equalities, &mut self.step);
        self.solve_time += started.elapsed();
        self.work += SOLVE_SHARE;
        self.refine(team, model);
    }

    /// Finds `step.y`, which only the step that is taken needs.
    pub fn complete(&mut self, team: &Team, model: &Model) {
        if self.accuracy.is_none() {
            let started = Instant::now();
            self.backends.active().complete(team, model, &self.weights, &self.rhs, &mut self.step);
            self.solve_time += started.elapsed();
        }
    }

    fn refine(&mut self, team: &Team, model: &Model) {
        let Some(accuracy) = self.accuracy else { return };
        let started = Instant::now();
        self.backends.active().complete(team, model, &self.weights, &self.rhs, &mut self.step);
        self.error = self.measure(team, model, accuracy);
        for _ in 0..MOST_REFINEMENTS {
            if self.error <= 1.0 || self.error.is_nan() {
                break;
            }
            self.refined = true;
            let backend = self.backends.active();
            backend.solve(team, model, &self.weights, &self.residual, Equalities::New, &mut self.correction);
            backend.complete(team, model, &self.weights, &self.residual, &mut self.correction);
            // `measure` left `G·dx − dv` in the products. The corrected step goes where the correction was, so that
            // the old one can come back.
            vector::add_scaled(team.isa, &mut self.correction.z, &self.products.gx, 1.0);
            for (correction, step) in self.correction.each_mut().into_iter().zip(self.step.each()) {
                vector::add_scaled(team.isa, correction, step, 1.0);
            }
            std::mem::swap(&mut self.step, &mut self.correction);
            let (before, after) = (self.error, self.measure(team, model, accuracy));
            if after < before {
                self.error = after;
            } else {
                std::mem::swap(&mut self.step, &mut self.correction);
            }
            if after > 0.5 * before || after.is_nan() {
                break;
            }
        }
        self.solve_time += started.elapsed();
    }

    /// Puts the step's residual into `residual` and returns its size.
    fn measure(&mut self, team: &Team, model: &Model, accuracy: Accuracy) -> f64 {
        let Self { weights, rhs, step, residual, products, .. } = self;
        let isa = team.isa;
        residual.z.copy_from_slice(&rhs.z);
        vector::add_product(isa, &mut residual.z, &weights.z, &step.z);
        model.multiply(team, [&step.x, &step.y, &residual.z], products);
        vector::combination(isa, &mut residual.x, &products.px, &products.pull, 1.0);
        vector::add_product(isa, &mut residual.x, &weights.x, &step.x);
        vector::add_scaled(isa, &mut residual.x, &rhs.x, 1.0);
        vector::combination(isa, &mut residual.y, &products.ax, &rhs.y, 1.0);
        vector::subtract_quotient(isa, &mut residual.y, &step.y, &weights.y);
        // A row without weight has no step worth checking.
        vector::difference_where(isa, &mut products.gx, &step.z, &weights.z);
        vector::product(isa, &mut residual.z, &weights.z, &products.gx);
        let primal = max_or_nan(vector::norm(isa, &residual.y).0, vector::norm(isa, &products.gx).0);
        max_or_nan(vector::norm(isa, &residual.x).0 / accuracy.dual, primal / accuracy.primal)
    }
}
