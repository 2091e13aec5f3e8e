//! Puts a point to the rule for "solved", with products from the user's own entries and apart from the factor.
//!
//! The units need no equilibration. With `S` the most that one variable changes the cost by on its way from zero to the
//! point, a variable's unit is the step that would change the cost by `S`, and a row's is its largest term at such
//! steps. Neither depends on the units that the user has chosen.

use super::load::Places;
use super::state::State;
use crate::kernels::{On, Vector};
use crate::problem::{Problem, load_limits};
use crate::solve::{Gradient, Limited, Measure, Rows, Rule, Scale, Sums, rounding};
use stageqp_core::active_set::LEAST_UNIT_SHARE;
use stageqp_core::by_width;
use stageqp_core::dense::{Products, Width};
use stageqp_core::kernels::copy;
use stageqp_core::limit::Limit;
use stageqp_core::rule::{Allowance, Tolerance};

/// A variable that all but lacks a cost would have a slope that no rounding meets. So its unit is at most this many
/// times the largest variable.
const LONGEST_UNIT: f64 = 1e4;

#[derive(Clone, Copy)]
pub struct Check<'a> {
    pub problem: &'a Problem,
    pub places: Places,
    pub tolerance: Tolerance,
    pub has_penalties: bool,
    pub point: Point,
}

/// What is measured. The equalities' multipliers are still to be found for all but the last.
#[derive(Clone, Copy, PartialEq)]
pub enum Point {
    /// The method's, which is first copied to the state's products. The others lie there.
    Iterate,
    Refined,
    Guess,
}

#[inline(always)]
pub fn take_iterate<V: Vector>(_: On<V>, State { products, method, .. }: &mut State) {
    copy(V::view(method.values()), V::view_mut(&mut products.values[..products.curved.len()]));
    copy(V::view(method.multipliers()), V::view_mut(products.multipliers));
}

impl Check<'_> {
    #[inline(always)]
    pub fn measure<V: Vector>(self, _: On<V>, state: &mut State) -> Measure {
        by_width!(V, self.places.size, self.measure_at(state))
    }

    #[inline(always)]
    fn measure_at<V: Vector, const T: usize>(self, on: Width<V, T>, state: &mut State) -> Measure {
        if self.point == Point::Iterate {
            take_iterate(On::<V>::NEW, state);
        }
        state.vectors.find_products(on, &state.cholesky, &mut state.products, self.point != Point::Guess);
        let (scale, largest) = choose_units(on, state);
        let rule = Rule::new(self.tolerance, scale);
        let State { cholesky, vectors, products: Products { values, multipliers, curved, pulled }, units, .. } = state;
        let [values, multipliers, lower, upper] = V::views([values, multipliers, state.lower, state.upper]);
        let [curved, pulled, costs, curvatures] =
            V::views([V::entries(on.vector(curved)), pulled, vectors.gradient, cholesky.curvatures]);
        let matrix = cholesky.rows.view(on);
        let units = &mut V::view_mut(units)[..curved.len()];
        let zero = V::zero();
        let mut rows = Rows::new(rule);
        let mut sums = Sums::new();
        for i in 0..values.len() {
            let limited = self.limited(i, Limit::hard(lower[i], upper[i]), values[i], multipliers[i]);
            sums.limits(limited);
            let (allowed, term, tol_d) = if i < curved.len() {
                let gradient = Gradient {
                    residual: sums.variables(values[i], curved[i], costs[i], pulled[i], multipliers[i]),
                    of_cost: curved[i] + costs[i],
                    of_multipliers: pulled[i].abs().max(multipliers[i].abs()),
                    curvature: curvatures[i],
                    rounding: rounding(curved[i], costs[i], zero),
                };
                let for_slopes = rule.allowance(units[i]);
                // A variable whose bounds are both zero has no size of its own.
                let reach = lower[i].abs().max(upper[i].abs());
                units[i] = units[i].min(zero.if_less(reach, reach.min(V::splat(largest)), V::splat(largest)));
                let allowed = Allowance { length: rule.allowance(units[i]).length, ..for_slopes };
                (allowed, values[i], Some(rows.variables(&allowed, gradient)))
            } else if limited.is_idle() {
                continue;
            } else {
                let unit = matrix.largest_terms(i - curved.len(), units);
                let term = matrix.largest_terms(i - curved.len(), values);
                (rule.allowance(zero.if_less(unit, unit, V::of(1.0))), term, None)
            };
            if !limited.is_idle() {
                rows.limits(&allowed, limited, rounding(term, values[i], zero), tol_d);
            }
        }
        Measure { rows: Some(rows.errors()), ..sums.measure() }
    }

    #[inline(always)]
    fn limited<V: Vector>(self, chunk: usize, mut limit: Limit<V>, value: V, multiplier: V) -> Limited<V> {
        if self.has_penalties
            && let Some((bounds, index)) = self.places.bounds(self.problem, chunk * V::W)
        {
            std::hint::cold_path();
            limit = load_limits(On::<V>::NEW, [&bounds.lower, &bounds.upper], Some(bounds), index);
        }
        Limited { limit, may_be_soft: self.has_penalties, value, multiplier }
    }
}

/// Writes the variables' units. Also returns the size of the largest variable.
#[inline(always)]
fn choose_units<V: Vector, const T: usize>(on: Width<V, T>, state: &mut State) -> (Scale, f64) {
    let State { cholesky, vectors, products, units, .. } = state;
    let [curved, x, costs, curvatures] =
        V::views([V::entries(on.vector(products.curved)), products.values, vectors.gradient, cholesky.curvatures]);
    let tiny = V::splat(f64::MIN_POSITIVE);
    let [mut largest, mut cost_unit, mut linear, mut steepest] = [V::zero(); 4];
    let mut flattest = V::splat(f64::INFINITY);
    for i in 0..x.len() {
        // A limit may hold a variable at zero, which says nothing about its size.
        let unhindered = costs[i].abs() / curvatures[i].max(costs[i].abs()).max(tiny);
        let size = x[i].abs().max(unhindered * V::splat(LEAST_UNIT_SHARE));
        largest = largest.max(size);
        linear = linear.max(costs[i].abs());
        cost_unit = cost_unit.max(curvatures[i].mul_add(size, costs[i].abs()) * size);
        flattest = V::zero().if_less(curvatures[i], flattest.min(curvatures[i]), flattest);
    }
    let or_one = |size: f64| if size.is_normal() { size } else { 1.0 };
    let largest = or_one(largest.largest());
    let cost_unit = cost_unit.largest();
    // Nor does a cost that is zero but for rounding, which without a linear part is the least that it can be.
    let of_flattest = -(-flattest).largest() * largest * largest;
    let is_zero = !linear.any() && cost_unit <= f64::EPSILON * of_flattest;
    let cost_unit = or_one(if is_zero { of_flattest } else { cost_unit });
    let per_cost = V::splat(cost_unit.recip());
    for (i, unit) in V::view_mut(units)[..x.len()].iter_mut().enumerate() {
        let per_unit = (curvatures[i].abs() * per_cost).sqrt().max(costs[i].abs() * per_cost);
        *unit =
            V::zero().if_less(per_unit, V::of(1.0) / per_unit, V::splat(largest)).min(V::splat(LONGEST_UNIT * largest));
        steepest = steepest.max((curved[i] + costs[i]).abs() * *unit);
    }
    (Scale::new(cost_unit, steepest.largest()), largest)
}
