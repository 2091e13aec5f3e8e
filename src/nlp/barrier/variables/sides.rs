//! The bounds of one chunk of variables, as a pass sees them.
//!
//! For a bound at the distance `s` with the multiplier `z`, a Newton step aims at `s·z = t`:
//!
//! ```text
//! Δz = (t − z·Δs)/s − z,        t = μ, or with Mehrotra's correction μ − Δs_affine·Δz_affine
//! ```

use super::{Chunk, Variables};
use crate::kernels::{Access, Vector};
use crate::qp::Pair;

/// A variable with one bound costs this times `μ` for each unit, or the barrier would push it to infinity (κ_d).
const DAMPING: f64 = 1e-5;

/// The products `s·z` that a step aims at.
#[derive(Clone, Copy)]
pub struct Target<'a> {
    pub mu: f64,
    /// The affine step, whose second-order term is to be made up for.
    pub affine: Option<&'a [f64]>,
}

impl Target<'_> {
    pub fn central(mu: f64) -> Self {
        Self { mu, affine: None }
    }
}

/// Repeats the body for each side on which a chunk has a bound.
macro_rules! for_side {
    ($k:ident in $chunk:ident, $body:block) => {
        for_side!(@each $k, $chunk, $body, 0 1)
    };
    (@each $k:ident, $chunk:ident, $body:block, $($side:literal)*) => {
        $(if $chunk.has_bound[$side] {
            let $k: usize = $side;
            $body
        })*
    };
}
pub(super) use for_side;

impl Variables {
    /// A device skips nothing, so there every variable has both sides.
    #[inline(always)]
    pub(super) fn chunk<V: Vector, S: Access<V>>(&self, _: S, i: usize) -> Chunk {
        if S::IS_TRACED { Chunk { has_bound: [true; 2], has_one_bound: true } } else { self.chunks[i] }
    }

    /// The lower bounds of a chunk for a `k` of zero, and the upper for one.
    #[inline(always)]
    pub(super) fn side<V: Vector>(&self, on: impl Access<V>, i: usize, k: usize) -> Side<V> {
        let (value, bound) = (on.get(&self.at.value, i), on.get(&self.bounds[k], i));
        let (sign, distance) = if k == 0 { (1.0, value - bound) } else { (-1.0, bound - value) };
        let multiplier = on.get(&self.at.multipliers[k], i);
        Side { sign: V::splat(sign), bound, distance, inverse: V::splat(1.0) / distance, multiplier }
    }

    /// The slope of the damping term for a `μ` of one.
    #[inline(always)]
    pub(super) fn damping<V: Vector>(&self, on: impl Access<V>, i: usize, chunk: Chunk) -> V {
        if !chunk.has_one_bound {
            return V::zero();
        }
        let slope = V::splat(DAMPING) / on.get(&self.units, i);
        let mut sum = V::zero();
        for_side!(k in chunk, {
            let side = self.side(on, i, k);
            sum = sum + side.if_present(side.sign * slope, V::zero());
        });
        sum
    }
}

/// The lower or the upper bounds of one chunk.
#[derive(Clone, Copy)]
pub(super) struct Side<V> {
    /// How the distance changes with the variable.
    pub sign: V,
    pub bound: V,
    pub distance: V,
    /// `1/distance`, which is zero without a bound.
    pub inverse: V,
    pub multiplier: V,
}

impl<V: Vector> Side<V> {
    #[inline(always)]
    pub(super) fn if_present(self, then: V, otherwise: V) -> V {
        self.distance.if_less(V::splat(f64::INFINITY), then, otherwise)
    }

    #[inline(always)]
    pub(super) fn target(self, on: impl Access<V>, target: Target, i: usize) -> V {
        let Some(affine) = target.affine else { return V::splat(target.mu) };
        let opening = self.sign * on.get(affine, i);
        (self.multiplier * opening).mul_add(opening.mul_add(self.inverse, V::splat(1.0)), V::splat(target.mu))
    }

    #[inline(always)]
    pub(super) fn pair(self, step: V, target: V) -> Pair<V> {
        let (s, z, ds) = (self.distance, self.multiplier, self.sign * step);
        Pair { s, z, ds, dz: z.neg_mul_add(ds, target) * self.inverse - z }
    }
}
