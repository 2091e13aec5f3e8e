//! Ruiz equilibration, applied to the weights rather than to the data.
//!
//! Cholesky does not notice a diagonal scaling; only regularisation, starting points and heuristic norms do. So the
//! data stay as the user gave them, every residual is a true one, and the scaling says what "size one" means for
//! each variable and row.

use super::vectors::{KktVector, Products};
use crate::blocks::{Layout, Matrices};
use crate::kernels::vector::{self, Peak};
use crate::kernels::{Access, AsProcessor, Isa, Total, Vector, run_pass};
use crate::problem::Bounds;
use crate::threads::Team;

pub const MOST_PASSES: usize = 10;
/// A pass that changes no factor by more than this share is the last.
const SETTLED: f64 = 0.4;
/// The scaled objective has curvature near one, unless its gradient would then be larger than this.
const LARGEST_SLOPE: f64 = 1e3;
const LARGEST_FACTOR: f64 = 1e12;
/// A variable that barely enters any row gets a huge unit, and its slope in the objective would set the size of all
/// weights. So a unit past the first number may be at most the second times the distance between its bounds.
const LARGE_UNIT: f64 = 1e6;
const MOST_RANGES_PER_UNIT: f64 = 1e3;
/// The objective's factor is this base to a whole power, of at most this size.
const COST_BASE: f64 = 16.0;
const MOST_COST_POWER: f64 = 20.0;
/// The low bits of a double that its rough logarithm leaves out, so that a sum of many cannot overflow.
const DROPPED_BITS: u32 = 48;

pub struct Scaling {
    /// The scaled problem has `x / factors.x` for variables, and its rows are multiplied by their factors.
    factors: KktVector,
    /// The size of one scaled unit of `x`, `Ax` and `Gx`.
    pub units: KktVector,
    /// The scaled objective is this times the user's.
    pub cost: f64,
    /// `1 / (cost·unit²)`: the weight that is one in the scaled problem.
    pub unit_weights: KktVector,
    /// The mean of the largest entries of the scaled columns of `P`.
    pub curvature: f64,
    /// The geometric mean of those that are not zero, which a few heavy weights do not dominate.
    pub typical_curvature: f64,
    /// Whether the units were given by a recovery, and not found by equilibration.
    pub is_adopted: bool,
    /// Whether the bounds have limited a unit, and whether they have changed since.
    pub depends_on_bounds: bool,
    pub is_outdated: bool,
}

impl Scaling {
    pub fn new(layout: &Layout) -> Self {
        let ones = KktVector::filled(layout, 1.0);
        Self {
            factors: ones.clone(),
            units: ones.clone(),
            cost: 1.0,
            unit_weights: ones,
            curvature: 0.0,
            typical_curvature: 0.0,
            is_adopted: false,
            depends_on_bounds: false,
            is_outdated: false,
        }
    }

    pub fn equilibrate(
        &mut self,
        team: &Team,
        layout: &Layout,
        matrices: &Matrices,
        bounds: &Bounds,
        norms: &mut Products,
    ) {
        let isa = team.isa;
        self.factors.each_mut().into_iter().for_each(|factors| factors.fill(1.0));
        for _ in 0..MOST_PASSES {
            matrices.largest_terms(team, layout, self.factors.each().map(|factors| &**factors), norms.each_mut());
            let KktVector { x, y, z } = &mut self.factors;
            let pairs = [(x, &norms.px, &norms.aty), (y, &norms.ax, &norms.ax), (z, &norms.gx, &norms.gx)];
            if pairs.map(|(factors, first, second)| rebalance(isa, factors, first, second)) == [true; 3] {
                break;
            }
        }
        // The norms are one pass old, which is close enough for a mean.
        self.measure_curvature(layout, norms);
        self.depends_on_bounds = vector::norm(isa, &self.factors.x).0 > LARGE_UNIT;
        for (j, &position) in layout.variables.position.iter().enumerate().filter(|_| self.depends_on_bounds) {
            let ((lower, upper), factor) = (bounds.hard_limits(j), &mut self.factors.x[position as usize]);
            *factor = factor.min(LARGE_UNIT.max(MOST_RANGES_PER_UNIT * (upper - lower)));
        }
        self.is_adopted = false;
        self.derive_units(isa);
    }

    /// Takes the variables' units, in the user's order. Each row's unit is then its largest term.
    pub fn adopt(&mut self, team: &Team, layout: &Layout, matrices: &Matrices, units: &[f64], norms: &mut Products) {
        layout.variables.scatter(units, &mut self.factors.x);
        matrices.largest_terms(team, layout, self.factors.each().map(|factors| &**factors), norms.each_mut());
        for (factors, terms) in [(&mut self.factors.y, &norms.ax), (&mut self.factors.z, &norms.gx)] {
            for (factor, term) in factors.iter_mut().zip(&**terms) {
                *factor = if term.is_normal() { term.recip() } else { 1.0 };
            }
        }
        self.measure_curvature(layout, norms);
        self.is_adopted = true;
        self.derive_units(team.isa);
    }

    fn measure_curvature(&mut self, layout: &Layout, norms: &Products) {
        let total: f64 = norms.px.iter().zip(&*self.factors.x).map(|(norm, factor)| norm * factor).sum();
        self.curvature = total / layout.variables.position.len() as f64;
        let curved = norms
            .px
            .iter()
            .zip(&*self.factors.x)
            .map(|(norm, factor)| (norm * factor).to_bits())
            .filter(|&bits| bits != 0);
        // The bits of a positive double are close to a linear function of its logarithm.
        let (sum, count) = curved.fold((0u64, 0), |(sum, count), bits| (sum + (bits >> DROPPED_BITS), count + 1));
        self.typical_curvature = f64::from_bits((sum / count.max(1)) << DROPPED_BITS);
    }

    fn derive_units(&mut self, isa: Isa) {
        self.is_outdated = false;
        self.factors.each_mut().into_iter().for_each(|factors| round_to_powers_of_two(isa, factors));
        self.units.x.copy_from_slice(&self.factors.x);
        vector::reciprocal(isa, &mut self.units.y, &self.factors.y);
        vector::reciprocal(isa, &mut self.units.z, &self.factors.z);
        self.cost = f64::NAN;
    }

    /// The size, in the scaled problem, of a gradient and of a mismatch in the equalities.
    pub fn sizes(&self, team: &Team, gradient: &[f64], mismatch: &[f64]) -> f64 {
        let dual = self.cost * vector::weighted_norm::<false>(team.isa, gradient, &self.units.x).0;
        vector::max_or_nan(dual, vector::weighted_norm::<false>(team.isa, mismatch, &self.factors.y).0)
    }

    /// Scales the objective, and says whether its factor changed. The factor is a power of 16, so a reference that
    /// moves a little does not outdate the factorisation.
    pub fn balance_cost(&mut self, team: &Team, c: &[f64]) -> bool {
        let slope = vector::weighted_norm::<false>(team.isa, c, &self.units.x).0;
        let cost = cost_factor(self.curvature, slope);
        let changed = std::mem::replace(&mut self.cost, cost) != cost;
        if changed {
            for (weights, units) in self.unit_weights.each_mut().into_iter().zip(self.units.each()) {
                vector::over_square(team.isa, weights, units, 1.0 / cost);
            }
        }
        changed
    }
}

/// The factor of an objective with this mean curvature and this largest slope in the scaled variables.
pub fn cost_factor(curvature: f64, slope: f64) -> f64 {
    let size = curvature.max(slope / LARGEST_SLOPE);
    let power = (size.log2() / COST_BASE.log2()).round().clamp(-MOST_COST_POWER, MOST_COST_POWER);
    if size.is_normal() { COST_BASE.powi(-power as i32) } else { 1.0 }
}

/// Divides each factor by the root of its scaled norm, which is the larger of two. Says whether they have settled.
pub fn rebalance(on: impl AsProcessor, factors: &mut [f64], first: &[f64], second: &[f64]) -> bool {
    run_pass!(on, largest_change(factors, first, second)) < SETTLED
}

#[inline(always)]
fn largest_change<V: Vector>(on: impl Access<V>, factors: &mut [f64], first: &[f64], second: &[f64]) -> f64 {
    let (one, mut change) = (V::splat(1.0), Peak::new());
    for i in on.chunks(0..factors.len().min(first.len()).min(second.len())) {
        let factor = on.get(factors, i);
        let norm = on.get(first, i).max(on.get(second, i)) * factor;
        let root = V::zero().if_less(norm, norm, one).sqrt();
        on.set(factors, i, (factor / root).max(V::splat(1.0 / LARGEST_FACTOR)).min(V::splat(LARGEST_FACTOR)));
        change.see(root - one);
    }
    on.totals([Total::Norm(change)])[0]
}

/// Equal stages then get equal factors, although the ends of the horizon have nudged them apart.
pub fn round_to_powers_of_two(on: impl AsProcessor, factors: &mut [f64]) {
    #[inline(always)]
    fn pass<V: Vector>(on: impl Access<V>, factors: &mut [f64]) {
        for i in on.chunks(0..factors.len()) {
            on.set(factors, i, on.power_of_two(on.get(factors, i) * V::splat(std::f64::consts::SQRT_2)));
        }
    }
    run_pass!(on, pass(factors))
}
