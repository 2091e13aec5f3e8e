//! Puts the method's point to the rule for "solved", with products from the stages' matrices and apart from the factors
//! and the working set that found it.
//!
//! A *channel* is one state, input or row at all stages. Its unit is its largest value over the horizon, so that no
//! equilibration is needed. Sums stand in for their largest terms, which can only tighten the test.

use super::staged::StagedProblem;
use crate::kernels::panel::{Panel, Runs, add_product, add_products};
use crate::kernels::{Buffer, On, Vector, dispatch, empty_list};
use crate::kkt::Limit;
use crate::problem::{Problem, Side};
use crate::qp::Solution;
use crate::riccati::{Grid, Shape, dispatch_shaped, states_of};
use crate::solve::{Gradient, Limited, Measure, Rows, Rule, Scale, Settings, Sums, Units, rounding};

/// A quantity that stays at zero has no size of its own, so no unit is less than this share of the largest.
pub const LEAST_UNIT_SHARE: f64 = 1e-3;

pub struct Check {
    /// The point as it is returned, while the origin is moved: adding that rounds it.
    rounded: Buffer,
    products: Products,
    /// For each channel: its unit, the cost's largest slope, and that slope's largest term.
    channels: [Buffer; 3],
    /// The tightest of the last check.
    pub units: Units,
    /// The positions that have a multiplier or pass a limit, each with how far it passes a soft one.
    loaded: Vec<(u32, f64)>,
}

/// All by positions.
struct Products {
    /// The slope of the cost-to-go at each state, whose negative is the multiplier of the dynamics that lead there.
    costates: Buffer,
    /// `Hv`
    curved: Buffer,
    /// What the next stage's costates and the rows' multipliers add to the gradient.
    pulled: Buffer,
    /// The states that the dynamics give.
    reached: Buffer,
    row_forces: Buffer,
}

impl Check {
    pub fn new(grid: &Grid) -> Self {
        let [costates, curved, pulled, reached] = [(); 4].map(|()| Buffer::zeros(grid.positions() + grid.stride));
        Self {
            rounded: Buffer::reserved(grid.positions()),
            products: Products { costates, curved, pulled, reached, row_forces: Buffer::zeros(grid.padded_rows()) },
            channels: [(); 3].map(|()| Buffer::zeros(grid.stride)),
            units: Units::USERS,
            loaded: empty_list(grid.positions()),
        }
    }

    pub fn measure(
        &mut self,
        staged: &StagedProblem,
        multipliers: &[f64],
        problem: &Problem,
        settings: &Settings,
    ) -> Measure {
        let grid = staged.grid();
        let mut point = &*staged.trajectory.values;
        if staged.origin.is_moved {
            dispatch!(grid.isa, round_as_returned(staged, &mut self.rounded));
            point = &self.rounded;
        }
        dispatch_shaped!(grid, by_chunks, multiply(&mut self.products, staged, point, multipliers));
        dispatch!(grid.isa, size_channels(&mut self.channels, staged, point, &self.products.curved));
        let scale = choose_units(&mut self.channels, &mut self.units);
        let evidence = Evidence { staged, problem, point, multipliers, products: &self.products };
        let measure =
            dispatch!(grid.isa, judge(evidence, Rule::new(settings, scale), &self.channels[0], &mut self.loaded));
        measure.about(&staged.origin)
    }

    /// Writes out the point that was last measured, in the user's order.
    pub fn export(&self, staged: &StagedProblem, multipliers: &[f64], problem: &Problem, solution: &mut Solution) {
        let [variables, equalities, _] = &staged.placements;
        variables.gather(&staged.trajectory.values, &mut solution.x);
        equalities.gather(&self.products.costates, &mut solution.y);
        solution.y.iter_mut().zip(&staged.roles.signs).for_each(|(y, sign)| *y *= -sign);
        if staged.origin.is_moved {
            solution.x.iter_mut().zip(&staged.origin.x).for_each(|(x, origin)| *x += origin);
        }
        let Solution { z, z_box, x_violation, h_violation, .. } = solution;
        [&mut *z, z_box, x_violation, h_violation].into_iter().for_each(|vector| vector.fill(0.0));
        for &(position, passed) in &self.loaded {
            let (bounds, index) = staged.bounds(problem, position);
            let is_row = std::ptr::eq(bounds, &problem.rows);
            let (own, violations) =
                if is_row { (&mut *z, &mut *h_violation) } else { (&mut *z_box, &mut *x_violation) };
            (own[index], violations[index]) = (multipliers[position as usize], passed);
        }
    }
}

#[inline(always)]
fn round_as_returned<V: Vector>(_: On<V>, staged: &StagedProblem, rounded: &mut [f64]) {
    let (grid, [values, origin]) = (staged.grid(), V::views([&staged.trajectory.values, &staged.at_origin[0]]));
    let (Shape { chunks, variables, .. }, stride) = (grid.shape, grid.stride / V::W);
    let rows = staged.riccati.matrices.rows.view(stride - chunks, grid.stages());
    for (stage, rounded) in V::view_mut(rounded).chunks_exact_mut(stride).enumerate() {
        let (own, row_values) = rounded.split_at_mut(chunks);
        for (i, own) in (stage * stride..).zip(&mut *own) {
            *own = (origin[i] + values[i]) - origin[i];
        }
        if !row_values.is_empty() {
            add_product(
                row_values,
                rows.at(stage),
                &V::entries(own)[..variables],
                #[inline(always)]
                |_, _| V::zero(),
            );
        }
    }
}

#[inline(always)]
fn multiply<V: Vector>(
    _: On<V>,
    shape: Shape,
    out: &mut Products,
    staged: &StagedProblem,
    point: &[f64],
    multipliers: &[f64],
) {
    let (grid, riccati, trajectory) = (staged.grid(), &staged.riccati, &staged.trajectory);
    let (Shape { states, variables, chunks, state_chunks, .. }, matrices) = (shape, &riccati.matrices);
    let (stages, stride, mask) = (grid.stages(), grid.stride / V::W, &V::view(&riccati.state_mask)[..chunks]);
    assert!(chunks <= stride);
    let (hessians, costs_to_go) = (matrices.hessian.view(chunks, stages), riccati.costs_to_go(shape));
    let (transposes, rows) = (matrices.dynamics.transposes(chunks, stages), matrices.rows.transposes(chunks, stages));
    let dynamics = matrices.dynamics.view(state_chunks, stages);
    let [swept, point, gradient, forces, offsets, slopes, curvatures] = [
        Runs::<V>::new(&trajectory.values, stride, stages),
        Runs::new(point, stride, stages),
        Runs::new(&trajectory.gradient, stride, stages),
        Runs::new(multipliers, stride, stages),
        Runs::new(&trajectory.offsets, stride, stages),
        Runs::new(&trajectory.slopes, stride, stages),
        Runs::new(&matrices.curvatures, stride, stages),
    ];
    let row_forces = &mut V::view_mut(&mut out.row_forces)[..stride - chunks];
    let (costates, zeros) = V::view_mut(&mut out.costates).split_at_mut(stages * stride);
    let (initial, reached) = V::view_mut(&mut out.reached).split_at_mut(stride);
    initial[..state_chunks].copy_from_slice(&offsets.at(0)[..state_chunks]);
    let outputs = (costates.rchunks_exact_mut(stride).zip(reached.rchunks_exact_mut(stride)))
        .zip(V::view_mut(&mut out.curved)[..stages * stride].rchunks_exact_mut(stride))
        .zip(V::view_mut(&mut out.pulled)[..stages * stride].rchunks_exact_mut(stride));
    let (mut next_costate, mut next_offset) = (&V::entries(zeros)[..states], &zeros[..stride]);
    for (stage, (((costate, reached), curved), pulled)) in (0..stages).rev().zip(outputs) {
        let (values, slopes) = (point.at(stage), slopes.at(stage));
        let own = &V::entries(values)[..variables];
        add_product(
            &mut costate[..state_chunks],
            Panel { chunks: costs_to_go.at(stage), stride: state_chunks },
            &V::entries(swept.at(stage))[..states],
            #[inline(always)]
            |c, _| states_of(shape, mask, c, slopes[c]),
        );
        if matrices.is_diagonal {
            for c in 0..chunks {
                curved[c] = curvatures.at(stage)[c] * values[c];
            }
        } else {
            add_product(
                &mut curved[..chunks],
                hessians.at(stage),
                own,
                #[inline(always)]
                |_, _| V::splat(-0.0),
            );
        }
        for c in chunks..stride {
            row_forces[c - chunks] = forces.at(stage)[c] + gradient.at(stage)[c];
        }
        add_products(
            &mut pulled[..chunks],
            rows.times_unless_zero(stage, row_forces, grid.rows),
            (transposes.at(stage), next_costate),
            #[inline(always)]
            |_, _| V::splat(-0.0),
        );
        add_products(
            &mut reached[..state_chunks],
            (dynamics.at(stage), &own[..states]),
            (dynamics.at(stage).skip_columns(states), &own[states..]),
            #[inline(always)]
            |c, _| next_offset[c],
        );
        (next_costate, next_offset) = (&V::entries(costate)[..states], offsets.at(stage));
    }
}

#[inline(always)]
fn size_channels<V: Vector>(
    _: On<V>,
    channels: &mut [Buffer; 3],
    staged: &StagedProblem,
    point: &[f64],
    curved: &[f64],
) {
    let ([values, curved, costs], stride) =
        (V::views([point, curved, &staged.trajectory.gradient]), staged.grid().stride / V::W);
    for channel in 0..stride {
        let [mut size, mut slope, mut term] = [V::zero(); 3];
        let mut i = channel;
        while i < values.len() {
            size = size.max(values[i].abs());
            slope = slope.max((curved[i] + costs[i]).abs());
            term = term.max(costs[i].abs());
            i += stride;
        }
        for (sizes, found) in channels.iter_mut().zip([size, slope, term]) {
            V::view_mut(sizes)[channel] = found;
        }
    }
}

/// Turns the channels' sizes into units.
fn choose_units([sizes, slopes, terms]: &mut [Buffer; 3], tightest: &mut Units) -> Scale {
    let larger = |a: f64, b: f64| if a > b { a } else { b };
    let largest = sizes.iter().copied().fold(0.0, larger);
    let least = if (LEAST_UNIT_SHARE * largest).is_normal() { LEAST_UNIT_SHARE * largest } else { 1.0 };
    let mut scale = Scale::new(0.0, 0.0);
    for ((unit, slope), term) in sizes.iter_mut().zip(&**slopes).zip(&**terms) {
        *unit = larger(*unit, least);
        scale.steepest = larger(scale.steepest, slope * *unit);
        scale.cost_unit = larger(scale.cost_unit, (slope + term) * *unit);
    }
    *tightest = Units { length: least.min(1.0), cost: scale.cost_unit * least.min(1.0) / largest.max(least) };
    scale
}

#[derive(Clone, Copy)]
struct Evidence<'a> {
    staged: &'a StagedProblem,
    problem: &'a Problem,
    point: &'a [f64],
    multipliers: &'a [f64],
    products: &'a Products,
}

#[inline(always)]
fn judge<V: Vector>(_: On<V>, evidence: Evidence, rule: Rule, units: &[f64], loaded: &mut Vec<(u32, f64)>) -> Measure {
    let Evidence { staged, point, multipliers, products, .. } = evidence;
    let (Grid { shape, stride, .. }, trajectory) = (*staged.grid(), &staged.trajectory);
    let [values, multipliers, lower, upper] = V::views([point, multipliers, &staged.lower, &staged.upper]);
    let [_, costates, curved, pulled, reached] =
        V::views([point, &products.costates, &products.curved, &products.pulled, &products.reached]);
    let [_, costs, offsets, curvatures] =
        V::views([point, &trajectory.gradient, &trajectory.offsets, &staged.riccati.matrices.curvatures]);
    let [_, in_gradient, in_dynamics, in_values] =
        V::views([point, &staged.at_origin[1], &staged.at_origin[2], &staged.at_origin[3]]);
    let (mut rows, mut sums, stride, zero) = (Rows::new(rule), Sums::new(), stride / V::W, V::zero());
    let is_moved = staged.origin.is_moved;
    loaded.clear();
    for (channel, &unit) in V::view(units).iter().enumerate() {
        let allowed = rule.allowance(unit);
        let positions = (channel..values.len()).step_by(stride);
        if channel < shape.state_chunks {
            let mask = V::view(&staged.riccati.state_mask)[channel];
            for i in positions.clone() {
                let (state, at_origin) = (values[i] * mask, if is_moved { in_dynamics[i] } else { zero });
                sums.equalities(state - reached[i], offsets[i], -costates[i]);
                rows.equalities(&allowed, state - reached[i], rounding(state, offsets[i], at_origin));
            }
        }
        for i in positions {
            let (value, multiplier, mut tol_d) = (values[i], multipliers[i], None);
            if channel < shape.chunks {
                let gradient = Gradient {
                    residual: sums.variables(value, curved[i], costs[i], pulled[i] - costates[i], multiplier),
                    of_cost: curved[i] + costs[i],
                    of_multipliers: pulled[i].abs().max(costates[i].abs()).max(multiplier.abs()),
                    curvature: curvatures[i],
                    rounding: rounding(curved[i], costs[i], if is_moved { in_gradient[i] } else { zero }),
                };
                tol_d = Some(rows.variables(&allowed, gradient));
            } else {
                sums.linear_cost(value, costs[i]);
            }
            let limit = Limit::hard(lower[i], upper[i]);
            // Within its limits and with no multiplier, a value leaves nothing unmet.
            if ((value - limit.clamp(value)).abs() + multiplier.abs()).any() {
                let limited =
                    list_loaded(evidence, i, Limited { limit, may_be_soft: false, value, multiplier }, loaded);
                sums.limits(limited);
                rows.limits(
                    &allowed,
                    limited,
                    rounding(value, zero, if is_moved { in_values[i] } else { zero }),
                    tol_d,
                );
            }
        }
    }
    Measure { rows: Some(rows.errors()), ..sums.measure() }
}

/// Lists the positions of a chunk that have a multiplier or pass a limit, and gives them their penalties.
#[inline(always)]
fn list_loaded<V: Vector>(
    Evidence { staged, problem, .. }: Evidence,
    chunk: usize,
    mut limited: Limited<V>,
    loaded: &mut Vec<(u32, f64)>,
) -> Limited<V> {
    let (outside, multipliers) = (limited.value - limited.limit.clamp(limited.value), limited.multiplier);
    let mut penalties = [[V::zero(); 2]; 2];
    for (lane, (&outside, &multiplier)) in outside.lanes().iter().zip(multipliers.lanes()).enumerate() {
        let position = (chunk * V::W + lane) as u32;
        if (outside == 0.0 && multiplier == 0.0) || !staged.is_owned(position) {
            continue;
        }
        let (bounds, index) = staged.bounds(problem, position);
        let mut passed = 0.0;
        if staged.has_penalties {
            for (side, [l1, l2]) in Side::BOTH.into_iter().zip(&mut penalties) {
                (l1.lanes_mut()[lane], l2.lanes_mut()[lane]) = bounds.penalties(index, side);
            }
            passed = if bounds.is_soft_on(index, Side::of(outside)) { outside } else { 0.0 };
        }
        loaded.push((position, passed));
    }
    if staged.has_penalties {
        limited.may_be_soft = true;
        for (penalty, [l1, l2]) in limited.limit.penalties.iter_mut().zip(penalties) {
            (penalty.l1, penalty.l2) = (l1, l2);
        }
    }
    limited
}
