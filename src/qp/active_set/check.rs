//! Puts the method's point to the rule for "solved", with products from the stages' matrices and apart from the factors
//! and the working set that found it.
//!
//! A *channel* is one state, input or row at all stages. Its unit is its largest value over the horizon, so that no
//! equilibration is needed. Sums stand in for their largest terms, which can only tighten the test.

use super::staged::StagedProblem;
use super::state::State;
use crate::kernels::{Buffer, On, Vector, dispatch, empty_list, with_lanes};
use crate::problem::{Problem, Side};
use crate::qp::Solution;
use crate::solve::{Gradient, Limited, Measure, Rows, Rule, Scale, Settings, Sums, Units, rounding};
use crate::threads::Merge;
use stageqp_core::active_set::LEAST_UNIT_SHARE;
use stageqp_core::factor::Outline;
use stageqp_core::kernels::panel::add_product;
use stageqp_core::limit::Limit;
use stageqp_core::riccati::{Grid, Matrix, Products, Shape, Trajectory};

/// The check takes this share of a pair of sweeps, and these cycles for each position.
const SWEEPS: f64 = 0.7;
const CYCLES_PER_POSITION: f64 = 8.0;

pub struct Check {
    /// The point as it is returned, while the origin is moved: adding that rounds it.
    rounded: Buffer,
    channels: Channels,
    /// The chunks that have a multiplier or pass a limit, channel by channel.
    pressed: Vec<u32>,
    /// The tightest of the last check.
    pub units: Units,
    loaded: Loaded,
}

/// The positions that have a multiplier or pass a limit.
struct Loaded {
    /// Each with how far it passes a soft limit.
    positions: Vec<(u32, f64)>,
    /// `l1` and `l2` of each side, by positions. They are up to date at those positions alone, and matter at no other.
    penalties: [[Buffer; 2]; 2],
}

/// The largest magnitudes of each channel.
struct Channels {
    /// Those of its values, until `choose_units`.
    units: Buffer,
    /// Of the cost's slope, and of its linear part.
    slopes: Buffer,
    costs: Buffer,
    gradient_errors: Buffer,
    dynamics_errors: Buffer,
}

impl Check {
    pub fn new(grid: &Grid) -> Self {
        let [units, slopes, costs, gradient_errors, dynamics_errors] = [(); 5].map(|()| Buffer::zeros(grid.stride));
        Self {
            rounded: Buffer::reserved(grid.positions()),
            channels: Channels { units, slopes, costs, gradient_errors, dynamics_errors },
            pressed: empty_list(grid.positions()),
            units: Units::USERS,
            loaded: Loaded {
                positions: empty_list(grid.positions()),
                penalties: [(); 2].map(|()| [(); 2].map(|()| Buffer::reserved(grid.positions()))),
            },
        }
    }

    pub fn cycles(outline: &Outline<f64>) -> f64 {
        SWEEPS * outline.sweep_cycles + CYCLES_PER_POSITION * outline.positions as f64
    }

    pub fn measure(
        &mut self,
        staged: &StagedProblem,
        state: &mut State,
        problem: &Problem,
        settings: &Settings,
    ) -> Measure {
        let State { method, trajectory, products, .. } = state;
        let isa = staged.matrices.isa;
        let (swept, multipliers) = (method.values(), method.multipliers());
        let mut point = swept;
        if staged.origin.is_moved {
            dispatch!(isa, round_as_returned(staged, swept, &mut self.rounded));
            point = &self.rounded;
        }
        with_lanes!(isa, on => products.find(on, staged.matrices.riccati(), trajectory, [swept, point, multipliers]));
        let evidence = Evidence { staged, problem, point, multipliers, trajectory, products };
        let surveyed = dispatch!(isa, survey(evidence, &mut self.channels, &mut self.pressed));
        self.loaded.list(evidence, &self.pressed);
        let scale;
        (scale, self.units) = self.channels.choose_units();
        let rule = (Rule::new(settings.tolerance(), scale), &self.channels);
        let judged = dispatch!(isa, judge(evidence, rule, &self.pressed, &self.loaded.penalties));
        judged.merge(surveyed).about(&staged.origin)
    }

    /// Writes out the point that was last measured, in the user's order.
    pub fn export(&self, staged: &StagedProblem, state: &State, problem: &Problem, solution: &mut Solution) {
        let multipliers = state.method.multipliers();
        staged.placements[0].gather(state.method.values(), &mut solution.x);
        staged.gather_costates(state.products.costates, &mut solution.y);
        if staged.origin.is_moved {
            solution.x.iter_mut().zip(&staged.origin.x).for_each(|(x, origin)| *x += origin);
        }
        let Solution { z, z_box, x_violation, h_violation, .. } = solution;
        [&mut *z, z_box, x_violation, h_violation].into_iter().for_each(|vector| vector.fill(0.0));
        for &(position, passed) in &self.loaded.positions {
            let (bounds, index) = staged.bounds(problem, position);
            let is_row = std::ptr::eq(bounds, &problem.rows);
            let (own, violations) =
                if is_row { (&mut *z, &mut *h_violation) } else { (&mut *z_box, &mut *x_violation) };
            (own[index], violations[index]) = (multipliers[position as usize], passed);
        }
    }
}

#[derive(Clone, Copy)]
struct Evidence<'a> {
    staged: &'a StagedProblem,
    problem: &'a Problem,
    point: &'a [f64],
    multipliers: &'a [f64],
    trajectory: &'a Trajectory<'a, f64>,
    products: &'a Products<'a, f64>,
}

/// Writes the trajectory as it will be once the origin has been added, with the rows' values there.
#[inline(always)]
fn round_as_returned<V: Vector>(_: On<V>, staged: &StagedProblem, swept: &[f64], rounded: &mut [f64]) {
    let [values, origin] = V::views([swept, &staged.at_origin.x]);
    let Shape { chunks, variables, .. } = staged.grid().shape;
    let stride = staged.grid().stride / V::W;
    let rows = staged.matrices.riccati().panels(Matrix::Rows, stride - chunks);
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

/// The same as vectors, by chunks.
struct Chunks<'a, V> {
    values: &'a [V],
    multipliers: &'a [V],
    lower: &'a [V],
    upper: &'a [V],
    costates: &'a [V],
    curved: &'a [V],
    pulled: &'a [V],
    reached: &'a [V],
    costs: &'a [V],
    offsets: &'a [V],
}

impl<'a, V: Vector> Chunks<'a, V> {
    #[inline(always)]
    fn new(Evidence { staged, point, multipliers, trajectory, products, .. }: Evidence<'a>) -> Self {
        let Products { costates, curved, pulled, reached, .. } = products;
        let [values, multipliers, lower, upper, costates, curved, pulled, reached, costs, offsets] = V::views([
            point,
            multipliers,
            &staged.lower,
            &staged.upper,
            costates,
            curved,
            pulled,
            reached,
            trajectory.gradient,
            trajectory.offsets,
        ]);
        Self { values, multipliers, lower, upper, costates, curved, pulled, reached, costs, offsets }
    }

    /// A chunk of the rounding at the origin, whose memory is left alone while that is zero.
    #[inline(always)]
    fn at_origin(staged: &StagedProblem, rounding: &[f64], i: usize) -> V {
        if staged.origin.is_moved { V::view(rounding)[i] } else { V::zero() }
    }

    #[inline(always)]
    fn gradient(&self, staged: &StagedProblem, i: usize) -> Gradient<V> {
        let (curved, cost, multiplier) = (self.curved[i], self.costs[i], self.multipliers[i]);
        Gradient {
            residual: curved + cost + (self.pulled[i] - self.costates[i] + multiplier),
            of_cost: curved + cost,
            of_multipliers: self.pulled[i].abs().max(self.costates[i].abs()).max(multiplier.abs()),
            curvature: V::view(staged.matrices.riccati().curvatures())[i],
            rounding: rounding(curved, cost, Self::at_origin(staged, &staged.at_origin.in_gradient, i)),
        }
    }
}

/// Adds up the variables and the dynamics, sizes the channels, and lists the chunks whose limits need a look.
#[inline(always)]
fn survey<V: Vector>(_: On<V>, evidence: Evidence, channels: &mut Channels, pressed: &mut Vec<u32>) -> Measure {
    let at = Chunks::<V>::new(evidence);
    let grid = evidence.staged.grid();
    let mut sums = Sums::new();
    let (stride, len) = (grid.stride / V::W, at.values.len());
    pressed.clear();
    for channel in 0..stride {
        let [mut size, mut slope, mut cost, mut in_gradient, mut in_dynamics] = [V::zero(); 5];
        if channel < grid.shape.state_chunks {
            let mask = evidence.staged.matrices.riccati().state_mask::<V>(grid.shape.chunks)[channel];
            each_stage(
                channel,
                stride,
                len,
                #[inline(always)]
                |i| {
                    let residual = at.values[i] * mask - at.reached[i];
                    sums.equalities(residual, at.offsets[i], -at.costates[i]);
                    in_dynamics = in_dynamics.max(residual.abs());
                },
            );
        }
        if channel < grid.shape.chunks {
            each_stage(
                channel,
                stride,
                len,
                #[inline(always)]
                |i| {
                    let forces = at.pulled[i] - at.costates[i];
                    let residual = sums.variables(at.values[i], at.curved[i], at.costs[i], forces, at.multipliers[i]);
                    in_gradient = in_gradient.max(residual.abs());
                    slope = slope.max((at.curved[i] + at.costs[i]).abs());
                    cost = cost.max(at.costs[i].abs());
                },
            );
        } else {
            each_stage(
                channel,
                stride,
                len,
                #[inline(always)]
                |i| sums.linear_cost(at.values[i], at.costs[i]),
            );
        }
        each_stage(
            channel,
            stride,
            len,
            #[inline(always)]
            |i| {
                let value = at.values[i];
                size = size.max(value.abs());
                // Within its limits and with no multiplier, a value leaves nothing unmet.
                if ((value - value.max(at.lower[i]).min(at.upper[i])).abs() + at.multipliers[i].abs()).any() {
                    pressed.push(i as u32);
                }
            },
        );
        let Channels { units, slopes, costs, gradient_errors, dynamics_errors } = channels;
        for (of, found) in [
            (units, size),
            (slopes, slope),
            (costs, cost),
            (gradient_errors, in_gradient),
            (dynamics_errors, in_dynamics),
        ] {
            V::view_mut(of)[channel] = found;
        }
    }
    sums.measure()
}

#[inline(always)]
fn each_stage(channel: usize, stride: usize, len: usize, mut visit: impl FnMut(usize)) {
    let mut chunk = channel;
    while chunk < len {
        visit(chunk);
        chunk += stride;
    }
}

impl Loaded {
    fn list(&mut self, Evidence { staged, problem, point, multipliers, .. }: Evidence, pressed: &[u32]) {
        let width = staged.grid().lanes;
        let (lower, upper) = (&staged.lower[..point.len()], &staged.upper[..point.len()]);
        self.positions.clear();
        for &chunk in pressed {
            for at in chunk as usize * width..(chunk as usize + 1) * width {
                if multipliers[at] == 0.0 && !(point[at] < lower[at] || point[at] > upper[at]) {
                    continue;
                }
                let mut passed = 0.0;
                if staged.has_penalties {
                    let (bounds, index) = staged.bounds(problem, at as u32);
                    for (side, [l1, l2]) in Side::BOTH.into_iter().zip(&mut self.penalties) {
                        (l1[at], l2[at]) = bounds.penalties(index, side);
                    }
                    let outside = point[at] - point[at].max(lower[at]).min(upper[at]);
                    passed = if bounds.is_soft_on(index, Side::of(outside)) { outside } else { 0.0 };
                }
                self.positions.push((at as u32, passed));
            }
        }
    }
}

impl Channels {
    /// Turns the sizes into units. Also returns the tightest of them.
    fn choose_units(&mut self) -> (Scale, Units) {
        let larger = |a: f64, b: f64| if a > b { a } else { b };
        let largest = self.units.iter().copied().fold(0.0, larger);
        let least = if (LEAST_UNIT_SHARE * largest).is_normal() { LEAST_UNIT_SHARE * largest } else { 1.0 };
        let mut scale = Scale::new(0.0, 0.0);
        for ((unit, slope), cost) in self.units.iter_mut().zip(&*self.slopes).zip(&*self.costs) {
            *unit = larger(*unit, least);
            scale.steepest = larger(scale.steepest, slope * *unit);
            scale.cost_unit = larger(scale.cost_unit, (slope + cost) * *unit);
        }
        (scale, Units { length: least.min(1.0), cost: scale.cost_unit * least.min(1.0) / largest.max(least) })
    }
}

/// Tests the rows, and adds up the limits of the `pressed` chunks.
#[inline(always)]
fn judge<V: Vector>(
    _: On<V>,
    evidence: Evidence,
    (rule, channels): (Rule, &Channels),
    mut pressed: &[u32],
    penalties: &[[Buffer; 2]; 2],
) -> Measure {
    let at = Chunks::<V>::new(evidence);
    let staged = evidence.staged;
    let zero = V::zero();
    let shape = staged.grid().shape;
    let stride = staged.grid().stride / V::W;
    let mut rows = Rows::new(rule);
    let mut sums = Sums::new();
    for (channel, &unit) in V::view(&channels.units).iter().enumerate() {
        let allowed = rule.allowance(unit);
        let chunks = (channel..at.values.len()).step_by(stride);
        // A row's own terms only add to its allowance, so they are looked at only where some row needs them.
        if (V::view(&channels.dynamics_errors)[channel] - allowed.length).max(zero).any() {
            for i in chunks.clone() {
                let state = at.values[i] * staged.matrices.riccati().state_mask::<V>(shape.chunks)[channel];
                let rounding =
                    rounding(state, at.offsets[i], Chunks::at_origin(staged, &staged.at_origin.in_dynamics, i));
                rows.equalities(&allowed, state - at.reached[i], rounding);
            }
        }
        if (V::view(&channels.gradient_errors)[channel] - allowed.slope).max(zero).any() {
            for i in chunks {
                rows.variables(&allowed, at.gradient(staged, i));
            }
        }
        while let Some((&chunk, rest)) =
            pressed.split_first().filter(|(chunk, _)| **chunk % stride as u32 == channel as u32)
        {
            let i = chunk as usize;
            let mut limit = Limit::hard(at.lower[i], at.upper[i]);
            if staged.has_penalties {
                for (penalty, [l1, l2]) in limit.penalties.iter_mut().zip(penalties) {
                    (penalty.l1, penalty.l2) = (V::view(l1)[i], V::view(l2)[i]);
                }
            }
            let (value, multiplier) = (at.values[i], at.multipliers[i]);
            let limited = Limited { limit, may_be_soft: staged.has_penalties, value, multiplier };
            let tol_d = if channel < shape.chunks {
                Some(rows.gradient_tolerance(&allowed, at.gradient(staged, i)))
            } else {
                None
            };
            sums.limits(limited);
            rows.limits(
                &allowed,
                limited,
                rounding(limited.value, zero, Chunks::at_origin(staged, &staged.at_origin.in_values, i)),
                tol_d,
            );
            pressed = rest;
        }
    }
    Measure { rows: Some(rows.errors()), ..sums.measure() }
}
