//! A point with its multipliers and products, as the parts of the check read it.

use crate::kernels::{On, Vector, with_lanes};
use crate::qp::active_set::staged::StagedProblem;
use crate::qp::active_set::state::State;
use crate::solve::{Gradient, rounding};
use stageqp_core::riccati::{Operator, Products, Stages, Trajectory};
use std::ops::Range;

#[derive(Clone, Copy)]
pub struct Evidence<'a> {
    pub staged: &'a StagedProblem,
    pub point: &'a [f64],
    pub trajectory: &'a Trajectory<'a, f64>,
    products: &'a Products<'a, f64>,
}

impl<'a> Evidence<'a> {
    /// `rounded` stands in for the trajectory's point.
    pub fn of(staged: &'a StagedProblem, state: &'a State, rounded: Option<&'a [f64]>) -> Self {
        let State { trajectory, products, .. } = state;
        Self { staged, point: rounded.unwrap_or(trajectory.point), trajectory, products }
    }

    /// With the products of these stages.
    pub fn find(
        staged: &'a StagedProblem,
        state: &'a mut State,
        rounded: Option<&'a [f64]>,
        stages: Range<usize>,
    ) -> Self {
        let State { trajectory, products, .. } = state;
        let factor = (staged.matrices.riccati(), staged.limits.positions());
        for point in [None].into_iter().chain(rounded.map(Some)) {
            with_lanes!(staged.matrices.isa, on => products.find(on, factor, trajectory, point, stages.clone()));
        }
        Self::of(staged, state, rounded)
    }
}

/// Writes the trajectory as it will be once the origin has been added, with the rows' values there.
#[inline(always)]
pub fn round_as_returned<V: Vector>(_: On<V>, staged: &StagedProblem, swept: &[f64], rounded: &mut [f64]) {
    let [values, origin] = V::views([swept, &staged.at_origin.x]);
    let shape = staged.grid().shape;
    let stride = staged.grid().stride / V::W;
    let mut stages = Stages::new(shape, staged.matrices.riccati());
    for (stage, rounded) in V::view_mut(rounded).chunks_exact_mut(stride).enumerate() {
        let (own, row_values) = rounded.split_at_mut(shape.chunks);
        for (i, own) in (stage * stride..).zip(&mut *own) {
            *own = (origin[i] + values[i]) - origin[i];
        }
        stages.enter(stage, [Operator::Rows]);
        stages.find_rows(stage, row_values, own);
    }
}

/// The evidence of some stages as vectors, by chunks.
pub struct Chunks<'a, V> {
    pub values: &'a [V],
    pub multipliers: &'a [V],
    pub costates: &'a [V],
    pub curved: &'a [V],
    pub pulled: &'a [V],
    pub reached: &'a [V],
    pub costs: &'a [V],
    pub offsets: &'a [V],
}

impl<'a, V: Vector> Chunks<'a, V> {
    #[inline(always)]
    pub fn new(Evidence { staged, point, trajectory, products }: Evidence<'a>, stages: Range<usize>) -> Self {
        let Products { costates, curved, pulled, reached, .. } = products;
        let [first, end] = [stages.start, stages.end].map(|stage| stage * staged.grid().stride);
        let [values, multipliers, costates, curved, pulled, reached, costs, offsets] = V::views([
            &point[first..end],
            &trajectory.forces[first..],
            &costates[first..],
            curved,
            pulled,
            reached,
            &trajectory.gradient[first..],
            &trajectory.offsets[first..],
        ]);
        Self { values, multipliers, costates, curved, pulled, reached, costs, offsets }
    }

    /// A chunk of the rounding at the origin, whose memory is left alone while that is zero.
    #[inline(always)]
    pub fn at_origin(staged: &StagedProblem, rounding: &[f64], i: usize) -> V {
        if staged.origin.is_moved { V::view(rounding)[i] } else { V::zero() }
    }

    /// For the evidence of all stages.
    #[inline(always)]
    pub fn gradient(&self, staged: &StagedProblem, i: usize, channel: usize) -> Gradient<V> {
        let stage = (i * V::W) as u32 / staged.grid().stride as u32;
        let (curved, cost, multiplier) = (self.curved[i], self.costs[i], self.multipliers[i]);
        Gradient {
            residual: curved + cost + (self.pulled[i] - self.costates[i] + multiplier),
            of_cost: curved + cost,
            of_multipliers: self.pulled[i].abs().max(self.costates[i].abs()).max(multiplier.abs()),
            curvature: V::view(staged.matrices.riccati().curvatures(stage as usize))[channel],
            rounding: rounding(curved, cost, Self::at_origin(staged, &staged.at_origin.in_gradient, i)),
        }
    }
}
