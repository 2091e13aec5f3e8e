//! The Newton system as the methods see it: a back end, iterative refinement, and the fallback between back ends.

mod refinement;

use super::condensed::Condensed;
use super::convexity::Convexity;
use super::factored::FactoredWeights;
use super::general::{Curvature, General};
use super::ldlt::Pattern;
use super::{Backend, Factorisation, KktVector, Model, Products};
use crate::blocks::UpdateLimit;
use crate::error::Result;
use crate::host::memory;
use crate::kernels::vector;
use crate::problem::Problem;
use crate::threads::Team;
use std::time::{Duration, Instant};

/// The memory to check for: the vectors over each space that the system and its owner keep.
const VECTORS: f64 = 18.0;

/// The shares of an interior-point iteration that a factorisation takes, and a solve with its vector passes.
const FACTOR_SHARE: f64 = 0.6;
const SOLVE_SHARE: f64 = 0.2;
/// That of the products at a point, with the passes that measure it.
pub const MEASURE_SHARE: f64 = 0.15;
/// The most that a step takes without refinement: a factorisation and four solves, or a failed update of the factor
/// and a factorisation.
pub const LONGEST_STEP: f64 = FACTOR_SHARE + 4.0 * SOLVE_SHARE;

/// Whether `rhs.y` is that of the previous solve.
#[derive(Clone, Copy, PartialEq)]
pub enum Equalities {
    New,
    Same,
}

/// How well a step has to satisfy the system's first row, and its other two.
#[derive(Clone, Copy)]
pub struct Accuracy {
    pub dual: f64,
    pub primal: f64,
}

struct Backends {
    chosen: Backend,
    condensed: Option<Box<Condensed>>,
    general: Option<Box<General>>,
    fallen_back: bool,
}

impl Backends {
    fn active(&mut self) -> &mut dyn Factorisation {
        match (&mut self.condensed, &mut self.general) {
            (Some(condensed), _) if !self.fallen_back => &mut **condensed,
            (_, Some(general)) => &mut **general,
            _ => unreachable!("setup makes one back end, and falling back makes the general one"),
        }
    }
}

/// What a solve has spent on the system.
#[derive(Clone, Copy, Default)]
pub struct Statistics {
    pub factorisations: usize,
    pub factor_time: Duration,
    pub solve_time: Duration,
}

/// What a method sets before a solve, beside the last step.
pub struct Inputs<'a> {
    pub weights: &'a mut KktVector,
    pub rhs: &'a mut KktVector,
    pub step: &'a KktVector,
}

pub struct System {
    backends: Backends,
    convexity: Convexity,
    weights: KktVector,
    rhs: KktVector,
    step: KktVector,
    /// Steps are refined until they are this accurate.
    accuracy: Option<Accuracy>,
    error: f64,
    /// The step before the latest corrector, and its error.
    aside: KktVector,
    error_aside: f64,
    /// The model's revision and the factor behind `weights.y`.
    equality_weight: Option<(u64, f64)>,
    residual: KktVector,
    correction: KktVector,
    products: Products,
    /// A refinement has replaced what the back end kept of `rhs.y`.
    refined: bool,
    factored: FactoredWeights,
    iteration_cycles: f64,
    work: f64,
    /// The cycles since `take_cycles`. Unlike `work`, which steers the methods, they include refinement.
    cycles: f64,
    /// What refinement and long updates may still take on top of `LONGEST_STEP`.
    spare_cycles: f64,
    statistics: Statistics,
}

impl System {
    pub fn new(
        team: &Team,
        problem: &Problem,
        model: &Model,
        (chosen, pattern, iteration_cycles): (Backend, Option<Pattern>, f64),
    ) -> Result<Self> {
        let general =
            pattern.map(|pattern| General::new(problem, pattern, Curvature::Convex).map(Box::new)).transpose()?;
        let condensed = general.is_none().then(|| Box::new(Condensed::new(team.isa, &model.layout)));
        let zeros = || KktVector::zeros(&model.layout);
        let convexity = Convexity::new(&problem.p, general.is_some())?;
        memory::ensure(model.layout.vector_bytes(VECTORS), "the Newton system")?;
        Ok(Self {
            convexity,
            backends: Backends { chosen, condensed, general, fallen_back: false },
            weights: zeros(),
            rhs: zeros(),
            step: zeros(),
            accuracy: None,
            error: 0.0,
            aside: zeros(),
            error_aside: 0.0,
            equality_weight: None,
            residual: zeros(),
            correction: zeros(),
            products: Products::zeros(&model.layout),
            refined: false,
            factored: FactoredWeights::new(&model.layout),
            iteration_cycles,
            work: 0.0,
            cycles: 0.0,
            spare_cycles: f64::INFINITY,
            statistics: Statistics::default(),
        })
    }

    pub fn weights(&self) -> &KktVector {
        &self.weights
    }

    pub fn rhs(&self) -> &KktVector {
        &self.rhs
    }

    pub fn step(&self) -> &KktVector {
        &self.step
    }

    pub fn inputs(&mut self) -> Inputs<'_> {
        Inputs { weights: &mut self.weights, rhs: &mut self.rhs, step: &self.step }
    }

    /// Estimated cycles of an interior-point iteration.
    pub fn iteration_cycles(&self) -> f64 {
        self.iteration_cycles
    }

    /// The work of this solve, counted in such iterations.
    pub fn work(&self) -> f64 {
        self.work
    }

    /// The cycles that have been spent since the last call.
    pub fn take_cycles(&mut self) -> f64 {
        std::mem::take(&mut self.cycles)
    }

    /// Limits what the coming step may take beyond `LONGEST_STEP`.
    pub fn allow_spare_cycles(&mut self, cycles: f64) {
        self.spare_cycles = cycles;
    }

    fn count(&mut self, share: f64) {
        self.work += share;
        self.cycles += share * self.iteration_cycles;
    }

    /// What has been spent since the last call.
    pub fn take_statistics(&mut self) -> Statistics {
        std::mem::take(&mut self.statistics)
    }

    pub fn convexity_by_diagonal(&mut self, problem: &Problem) -> Option<bool> {
        self.convexity.by_diagonal(&problem.p)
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
        self.stop_refining();
        (self.work, self.cycles, self.statistics) = (0.0, 0.0, Statistics::default());
        self.follow_model(problem, model);
    }

    /// Brings the general back end, if it is in use, up to date with the model's matrices and scaling.
    pub fn follow_model(&mut self, problem: &Problem, model: &Model) {
        if let (Backend::Sparse, Some(general)) = (self.backend(), &mut self.backends.general) {
            general.load(problem, model);
        }
    }

    /// Wipes the vectors, whose padding a diverged solve may have left not finite.
    pub fn clear_vectors(&mut self) {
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
            self.backends.general =
                pattern.and_then(|pattern| General::new(problem, pattern, Curvature::Convex)).ok().map(Box::new);
        }
        self.backends.fallen_back =
            self.backends.general.as_mut().map(|general| general.load(problem, model)).is_some();
        self.backends.fallen_back
    }

    /// Keeps the step, before a solve whose result may not be wanted.
    pub fn set_step_aside(&mut self) {
        std::mem::swap(&mut self.step, &mut self.aside);
        self.error_aside = self.error;
    }

    /// Returns to the step that was set aside.
    pub fn take_step_back(&mut self) {
        std::mem::swap(&mut self.step, &mut self.aside);
        self.error = self.error_aside;
    }

    /// Gives every equality this weight in the scaled problem.
    pub fn set_equality_weights(&mut self, team: &Team, model: &Model, weight: f64) {
        if self.equality_weight.replace((model.revision, weight)) != Some((model.revision, weight)) {
            vector::scaled(team.isa, &mut self.weights.y, &model.scaling.unit_weights.y, weight);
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
        self.statistics.factorisations += 1;
        self.count(FACTOR_SHARE + SOLVE_SHARE);
        self.forget_factor();
        self.statistics.factor_time += started.elapsed();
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
        self.factored.key = None;
    }

    /// As `factor_and_solve`, but it keeps the last such factor, or modifies it, when that is cheaper and safe.
    pub fn update_and_solve(&mut self, team: &Team, model: &Model, low_rank: bool) -> bool {
        let started = Instant::now();
        let condensed = self.backends.condensed.as_deref_mut().filter(|_| low_rank && !self.backends.fallen_back);
        let expected = FACTOR_SHARE * self.iteration_cycles;
        let limit = UpdateLimit { expected, most: expected + self.spare_cycles };
        let modified = self.factored.catch_up(team, model, (self.equality_weight, &self.weights), condensed, limit);
        self.statistics.factor_time += started.elapsed();
        self.count(modified.cycles / self.iteration_cycles);
        self.spare_cycles -= (modified.cycles - expected).max(0.0);
        if modified.done {
            self.solve(team, model, Equalities::New);
        } else if self.factor_and_solve(team, model) {
            self.factored.record(team, &model.layout, self.equality_weight, &self.weights);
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
        self.statistics.solve_time += started.elapsed();
        self.count(SOLVE_SHARE);
        self.refine(team, model);
    }

    /// Finds `step.y`, which only the step that is taken needs.
    pub fn complete(&mut self, team: &Team, model: &Model) {
        if self.accuracy.is_none() {
            let started = Instant::now();
            self.backends.active().complete(team, model, &self.weights, &self.rhs, &mut self.step);
            self.statistics.solve_time += started.elapsed();
        }
    }
}
