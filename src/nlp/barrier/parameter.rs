//! The barrier parameter `μ`, in the units of the user's objective (Nocedal, Wächter and Waltz 2009, section 5).
//!
//! While the error keeps falling, `μ` is *free*: each iteration sets it from an affine step, which aims at `μ = 0`, by
//! Mehrotra's rule `μ = σ·(the mean product s·z)` with `σ = (the mean after that step / the mean before)³`. Otherwise
//! it is *held*, and falls only once its barrier problem is solved, as in Fiacco and McCormick's method.
//!
//! Unlike the paper, `σ` exceeds one where the bounds cut the affine step very short. The multipliers are then far too
//! small, as when inputs saturate over much of the horizon, and each iteration would find just a few active bounds.

use super::variables::Conditions;

/// A barrier problem counts as solved at an error of this many `μ` (κ_ε), and the next has `μ` times the second, or
/// to the power of the third if that is less (κ_μ and θ_μ).
const ERROR_PER_MU: f64 = 10.0;
const LINEAR_FALL: f64 = 0.2;
const SUPERLINEAR_FALL: f64 = 1.5;
/// Multipliers whose mean is past this loosen the error in proportion (s_max).
const LARGE_MULTIPLIER: f64 = 100.0;

/// A free `μ` stays so while the error is under this share of any of the last few that counted as progress. When it
/// is not, `μ` is held at the third share of the mean product.
const PROGRESS: f64 = 0.9999;
const REMEMBERED_ERRORS: usize = 4;
const HELD_SHARE: f64 = 0.8;
/// An affine step under this length raises `μ`, by at most the second factor an iteration and the third in all.
const BLOCKED: f64 = 0.1;
const MOST_RISE: f64 = 10.0;
const MOST_TOTAL_RISE: f64 = 1e4;
/// A free `μ` does not fall under this times the other errors: iterates that reach the bounds too early stick there.
const LEAST_MU_PER_ERROR: f64 = 0.003;
/// Once those errors are under the first number, that floor never keeps `μ` above the second share of its last value.
const SMALL_ERROR: f64 = 1e-2;
const FREE_FALL: f64 = 1e-2;

/// How far a point is from the optimality conditions.
#[derive(Clone, Copy, Default)]
pub struct Errors {
    /// The largest scaled residual.
    pub primal: f64,
    pub conditions: Conditions,
    /// The mean magnitude of the rows' multipliers, per scaled unit of the row.
    pub mean_row_multiplier: f64,
    pub cost_unit: f64,
}

impl Errors {
    fn without_products(&self) -> f64 {
        let mean = self.mean_row_multiplier.max(self.conditions.mean_multiplier);
        self.primal.max(self.conditions.dual_in_units / self.cost_unit.max(mean / LARGE_MULTIPLIER))
    }

    /// `E_μ` of Wächter and Biegler, equation 5, in the scaled problem.
    pub fn of_barrier_problem(&self, mu: f64) -> f64 {
        let Conditions { least_product, largest_product, mean_multiplier, .. } = self.conditions;
        let off_centre = if largest_product > 0.0 { (largest_product - mu).max(mu - least_product) } else { 0.0 };
        self.without_products().max(off_centre / self.cost_unit.max(mean_multiplier / LARGE_MULTIPLIER))
    }
}

#[derive(Clone, Copy)]
pub struct Parameter {
    pub mu: f64,
    pub is_free: bool,
    most: f64,
    /// The latest last.
    errors_of_progress: [f64; REMEMBERED_ERRORS],
}

impl Parameter {
    pub fn new(mu: f64, most: f64) -> Self {
        Self { mu, is_free: true, most: MOST_TOTAL_RISE * most, errors_of_progress: [f64::INFINITY; REMEMBERED_ERRORS] }
    }

    /// Frees or holds `μ` at a new point, and lowers a held one as far as is due. `is_stalled` says that the line
    /// search can do no more for the present barrier problem.
    pub fn update(&mut self, errors: &Errors, least: f64, mut is_stalled: bool) {
        let (error, has_bounds) = (errors.of_barrier_problem(0.0), errors.conditions.largest_product > 0.0);
        let was_free = self.is_free;
        self.is_free =
            has_bounds && !is_stalled && self.errors_of_progress.iter().any(|&before| error <= PROGRESS * before);
        if self.is_free {
            self.errors_of_progress.rotate_left(1);
            self.errors_of_progress[REMEMBERED_ERRORS - 1] = error;
            return;
        }
        if was_free {
            self.mu = (HELD_SHARE * errors.conditions.mean_product).min(self.most).max(least);
        }
        let is_solved = |mu: f64| errors.of_barrier_problem(mu) <= ERROR_PER_MU * mu / errors.cost_unit;
        while self.mu > least && (std::mem::take(&mut is_stalled) || is_solved(self.mu)) {
            self.mu = (self.mu * LINEAR_FALL.min((self.mu / errors.cost_unit).powf(SUPERLINEAR_FALL - 1.0))).max(least);
        }
    }

    /// A free `μ`, from the affine step's length and the mean product after it. The length says nothing about the
    /// multipliers if the Hessian had to be shifted, and is then given as one.
    pub fn probed(&self, errors: &Errors, least: f64, length: f64, mean_after: f64) -> f64 {
        let mean = errors.conditions.mean_product;
        let sigma = if length < BLOCKED { MOST_RISE } else { (mean_after / mean).powi(3) };
        let error = errors.without_products();
        let floor = (LEAST_MU_PER_ERROR * error * errors.cost_unit)
            .min(self.mu * if error < SMALL_ERROR { FREE_FALL } else { 1.0 });
        (sigma * mean).max(floor).min(MOST_RISE * self.mu).min(self.most).max(least)
    }
}
