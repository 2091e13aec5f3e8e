//! Measures the method's point on the stages' matrices, apart from the factors and the working set that found it.
//!
//! The dynamics hold by the forward sweep, which evaluates them. The other rows are judged as in `componentwise`, with
//! each state's, input's and row's largest term over the horizon for its unit, so that no equilibration is needed.

use super::piece::Limit;
use super::staged::StagedProblem;
use crate::kernels::panel::{Panel, Runs, add_product, add_products};
use crate::kernels::vector::{Norm, Peak, max_or_nan};
use crate::kernels::{Buffer, On, Vector, dispatch, empty_list};
use crate::problem::Problem;
use crate::qp::componentwise::{ROUNDING, RowErrors};
use crate::qp::measure::Measure;
use crate::qp::{Settings, Solution};
use crate::riccati::{Grid, Shape, dispatch_shaped, states_of};

/// A quantity that stays at zero has no size of its own, so no unit is less than this share of the largest.
pub const LEAST_UNIT_SHARE: f64 = 1e-3;

pub struct Check {
    /// The slope of the cost-to-go at each state.
    costates: Buffer,
    /// For each position of a stage, over all stages: the largest error beyond what its own terms allow, and the
    /// largest term; first of the gradient, and then of the limits.
    channels: [Buffer; 4],
    scratch: Buffer,
    /// The positions whose multiplier is not zero, each with how far it passes a soft limit.
    loaded: Vec<(u32, f64)>,
}

impl Check {
    pub fn new(grid: &Grid) -> Self {
        Self {
            costates: Buffer::zeros(grid.positions() + grid.stride),
            channels: [(); 4].map(|()| Buffer::zeros(grid.stride)),
            scratch: Buffer::zeros(2 * grid.padded_variables() + grid.padded_rows()),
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
        let (grid, eps_rel) = (staged.grid(), settings.eps_rel.max(ROUNDING));
        self.channels.iter_mut().for_each(|channel| channel.fill(0.0));
        let mut measure = dispatch_shaped!(grid, by_chunks, stationarity(self, staged, multipliers, eps_rel));
        measure.primal = dispatch!(grid.isa, unloaded_limits(self, staged, multipliers));
        let [dual_errors, dual_sizes, primal_errors, primal_sizes] = &mut self.channels;
        for (position, passed) in &mut self.loaded {
            let (at, limit) = (*position as usize, Limit::at(staged, problem, *position));
            let (value, multiplier) = (staged.trajectory.values[at], multipliers[at]);
            let ((least, most), (bound, l1, l2)) = (limit.values_at(multiplier), limit.side(multiplier));
            let is_admissible = limit.admissible(multiplier) == multiplier;
            let error =
                if is_admissible { (least - value).max(value - most) - ROUNDING * value.abs() } else { f64::NAN };
            let worst = &mut primal_errors[(*position % grid.stride as u32) as usize];
            *worst = max_or_nan(*worst, error);
            let outside = ((value - bound) * 1f64.copysign(multiplier)).max(0.0);
            measure.support += multiplier * bound;
            if l1.is_finite() {
                *passed = outside.copysign(multiplier);
                measure.penalty += outside * (l1 + 0.5 * l2 * outside);
                measure.support += if multiplier.abs() > l1 { 0.5 * (multiplier.abs() - l1).powi(2) / l2 } else { 0.0 };
            } else {
                measure.primal.0 = measure.primal.0.max(outside);
            }
        }
        let epsilon = settings.eps_abs + settings.eps_rel;
        let worst = |errors: &[f64], sizes: &[f64], largest: f64| {
            let allowed = |size: f64| (epsilon * size.max(LEAST_UNIT_SHARE * largest).min(1.0)).max(f64::MIN_POSITIVE);
            Norm(errors.iter().zip(sizes).map(|(error, &size)| error / allowed(size)).fold(0.0, max_or_nan))
        };
        measure.primal_scale = Norm(primal_sizes.iter().fold(0.0, |most, &size| size.max(most)));
        measure.dual_scale = Norm(dual_sizes.iter().fold(0.0, |most, &size| size.max(most)));
        measure.rows = Some(RowErrors {
            primal: worst(primal_errors, primal_sizes, measure.primal_scale.0),
            dual: worst(dual_errors, dual_sizes, measure.dual_scale.0),
            complementarity: Norm(0.0),
        });
        measure
    }

    /// Writes out the point that was last measured, in the user's order.
    pub fn export(&self, staged: &StagedProblem, multipliers: &[f64], problem: &Problem, solution: &mut Solution) {
        let [variables, equalities, _] = &staged.placements;
        variables.gather(&staged.trajectory.values, &mut solution.x);
        equalities.gather(&self.costates, &mut solution.y);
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
            (own[index], violations[index]) =
                (multipliers[position as usize], if passed == 0.0 { 0.0 } else { passed });
        }
    }
}

#[inline(always)]
fn stationarity<V: Vector>(
    _: On<V>,
    shape: Shape,
    check: &mut Check,
    staged: &StagedProblem,
    multipliers: &[f64],
    eps_rel: f64,
) -> Measure {
    let (grid, riccati, trajectory) = (staged.grid(), &staged.riccati, &staged.trajectory);
    let (Shape { states, variables, chunks, state_chunks, .. }, matrices) = (shape, &riccati.matrices);
    let (stages, stride, mask) = (grid.stages(), grid.stride / V::W, &V::view(&riccati.state_mask)[..chunks]);
    assert!(chunks <= stride);
    let (hessians, costs_to_go) = (matrices.hessian.view(chunks, stages), riccati.costs_to_go(shape));
    let (dynamics, rows) = (matrices.dynamics.transposes(chunks, stages), matrices.rows.transposes(chunks, stages));
    let [errors, sizes, ..] = &mut check.channels;
    let (errors, sizes) = (&mut V::view_mut(errors)[..chunks], &mut V::view_mut(sizes)[..chunks]);
    let (curved, rest) = V::view_mut(&mut check.scratch)[..chunks + stride].split_at_mut(chunks);
    let (aty, row_forces) = rest.split_at_mut(chunks);
    let [values, gradient, forces, offsets, slopes] = [
        Runs::<V>::new(&trajectory.values, stride, stages),
        Runs::new(&trajectory.gradient, stride, stages),
        Runs::new(multipliers, stride, stages),
        Runs::new(&trajectory.offsets, stride, stages),
        Runs::new(&trajectory.slopes, stride, stages),
    ];
    let (costates, zeros) = V::view_mut(&mut check.costates).split_at_mut(stages * stride);
    let mut next_costate = &V::entries(zeros)[..states];
    let (mut dual, mut quadratic, mut linear, mut support) = (Peak::new(), V::zero(), V::zero(), V::zero());
    for (stage, costate) in (0..stages).rev().zip(costates.rchunks_exact_mut(stride)) {
        let (values, gradient, forces) = (values.at(stage), gradient.at(stage), forces.at(stage));
        let (offsets, slopes, costate) = (offsets.at(stage), slopes.at(stage), &mut costate[..chunks]);
        add_product(
            &mut costate[..state_chunks],
            Panel { chunks: costs_to_go.at(stage), stride: state_chunks },
            &V::entries(values)[..states],
            #[inline(always)]
            |c, _| states_of(shape, mask, c, slopes[c]),
        );
        add_product(
            curved,
            hessians.at(stage),
            &V::entries(values)[..variables],
            #[inline(always)]
            |_, _| V::splat(-0.0),
        );
        for c in chunks..stride {
            (row_forces[c - chunks], linear) = (forces[c] + gradient[c], values[c].mul_add(gradient[c], linear));
        }
        add_products(
            aty,
            rows.times_unless_zero(stage, row_forces, grid.rows),
            (dynamics.at(stage), next_costate),
            #[inline(always)]
            |_, _| V::splat(-0.0),
        );
        next_costate = &V::entries(costate)[..states];
        for c in 0..chunks {
            let slope = curved[c] + gradient[c];
            let residual = slope + (aty[c] - costate[c]) + forces[c];
            let own = slope.abs().max(aty[c].abs()).max(costate[c].abs().max(forces[c].abs()));
            let rounded = curved[c].abs().max(gradient[c].abs());
            dual.see(residual);
            errors[c] = errors[c].max(residual.abs() - own.mul_add(V::splat(eps_rel), rounded * V::splat(ROUNDING)));
            sizes[c] = sizes[c].max(own.max(rounded));
            quadratic = values[c].mul_add(curved[c], quadratic);
            linear = values[c].mul_add(gradient[c], linear);
            support = offsets[c].neg_mul_add(costate[c], support);
        }
    }
    Measure {
        dual: dual.norm(),
        quadratic: quadratic.sum(),
        linear: linear.sum(),
        support: support.sum(),
        ..Measure::default()
    }
}

/// Judges the positions without a multiplier, lists the others, and returns the largest violation.
#[inline(always)]
fn unloaded_limits<V: Vector>(_: On<V>, check: &mut Check, staged: &StagedProblem, multipliers: &[f64]) -> Norm {
    let ([.., errors, sizes], values) = (&mut check.channels, V::view(&staged.trajectory.values));
    let (errors, sizes, mut violations) = (V::view_mut(errors), V::view_mut(sizes), Peak::new());
    let (lower, upper) = (&V::view(&staged.lower)[..values.len()], &V::view(&staged.upper)[..values.len()]);
    let (multipliers, mut channel) = (&V::view(multipliers)[..values.len()], 0);
    check.loaded.clear();
    for i in 0..values.len() {
        let outside = (values[i] - values[i].max(lower[i]).min(upper[i])).abs();
        let violation = V::zero().if_less(multipliers[i].abs(), V::zero(), outside);
        violations.see(violation);
        errors[channel] = errors[channel].max(values[i].abs().neg_mul_add(V::splat(ROUNDING), violation));
        sizes[channel] = sizes[channel].max(values[i].abs());
        channel = if channel + 1 == errors.len() { 0 } else { channel + 1 };
        if multipliers[i].any() {
            for (position, _) in (i * V::W..).zip(multipliers[i].lanes()).filter(|(_, multiplier)| **multiplier != 0.0)
            {
                check.loaded.push((position as u32, 0.0));
            }
        }
    }
    violations.norm()
}
