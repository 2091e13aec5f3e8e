//! How far slacks and multipliers can step, and where their products should go.

use super::tuning::CENTRAL_RANGE;
use crate::kernels::Vector;
use crate::qp::complementarity::{Pair, StepLengths};
use crate::threads::Merge;

/// How far a step may go, and what it does to the products of slacks and multipliers.
#[derive(Clone, Copy, Default)]
pub struct RatioTest {
    /// The largest `−Δs/s` and `−Δz/z`.
    pub falls: [f64; 2],
    /// The sums of `s·z`, `ds·z`, `s·dz` and `ds·dz`.
    sums: [f64; 4],
}

impl Merge for RatioTest {
    fn merge(self, other: Self) -> Self {
        Self {
            falls: std::array::from_fn(|k| self.falls[k].max(other.falls[k])),
            sums: std::array::from_fn(|k| self.sums[k] + other.sums[k]),
        }
    }
}

impl RatioTest {
    /// The sum of the products after a step.
    pub fn complementarity(&self, step: StepLengths) -> f64 {
        let [now, by_primal, by_dual, by_both] = self.sums;
        (now + step.primal * by_primal + step.dual * by_dual + step.primal * step.dual * by_both).max(0.0)
    }
}

#[derive(Clone, Copy)]
pub struct RatioTestLanes<V> {
    /// The least `ds/s` and `dz/z`.
    falls: [V; 2],
    sums: [V; 4],
}

impl<V: Vector> RatioTestLanes<V> {
    #[inline(always)]
    pub fn new() -> Self {
        Self { falls: [V::zero(); 2], sums: [V::zero(); 4] }
    }

    /// An absent member is zero and has no step. With `LONE`, a slack may be present without its multiplier.
    #[inline(always)]
    pub fn see<const LONE: bool>(&mut self, Pair { s, z, ds, dz }: Pair<V>) {
        let partner = if LONE { V::zero().if_less(z, z, V::splat(1.0)) } else { z };
        // One division serves both ratios.
        let inverse = V::splat(1.0) / s.mul_add(partner, V::splat(f64::MIN_POSITIVE));
        let ([primal, dual], [a, b, c, d]) = (self.falls, self.sums);
        self.falls = [primal.min(ds * partner * inverse), dual.min(s * dz * inverse)];
        self.sums = [s.mul_add(z, a), ds.mul_add(z, b), s * dz + c, ds.mul_add(dz, d)];
    }

    #[inline(always)]
    pub fn total(self) -> RatioTest {
        let ([primal, dual], [a, b, c, d]) = (self.falls, self.sums);
        RatioTest { falls: [(-primal).largest(), (-dual).largest()], sums: [a.sum(), b.sum(), c.sum(), d.sum()] }
    }
}

/// Where the products of slacks and multipliers should go next.
#[derive(Clone, Copy)]
pub enum Corrector {
    /// To `target`, less this share of the predictor's second-order term.
    Mehrotra { target: f64, second_order: f64 },
    /// Products that a step of these lengths would leave far from `target` are moved towards it.
    Gondzio { target: f64, step: StepLengths },
}

impl Corrector {
    /// The change to the target of a pair, which is zero before the first corrector.
    #[inline(always)]
    pub fn change<V: Vector>(self, pair: Pair<V>) -> V {
        let change = match self {
            Corrector::Mehrotra { target, second_order } => {
                (pair.ds * pair.dz).neg_mul_add(V::splat(second_order), V::splat(target))
            }
            Corrector::Gondzio { target, step } => {
                let (s, z) = pair.lanes_after(step);
                let product = s * z;
                let (low, high) = (V::splat(CENTRAL_RANGE[0] * target), V::splat(CENTRAL_RANGE[1] * target));
                (product.max(low).min(high) - product).max(-high)
            }
        };
        V::zero().if_less(pair.z, change, V::zero())
    }
}
