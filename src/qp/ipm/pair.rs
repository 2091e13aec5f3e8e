//! Pairs of a slack and its multiplier: how far they can step, and where their products should go.

use crate::kernels::{Merge, Vector};

/// Slacks and their multipliers, with the steps of both.
#[derive(Clone, Copy)]
pub struct Pair<V> {
    pub s: V,
    pub z: V,
    pub ds: V,
    pub dz: V,
}

impl<V: Vector> Pair<V> {
    #[inline(always)]
    pub fn after(self, step: Lengths) -> (V, V) {
        (self.ds.mul_add(V::splat(step.primal), self.s), self.dz.mul_add(V::splat(step.dual), self.z))
    }
}

/// How far a step may go, and what it does to the products of slacks and multipliers.
#[derive(Clone, Copy, Default)]
pub struct Reach {
    /// The reciprocals of the longest primal and dual step.
    pub primal_blocking: f64,
    pub dual_blocking: f64,
    /// The sums of `s·z`, `ds·z`, `s·dz` and `ds·dz`.
    sums: [f64; 4],
}

impl Merge for Reach {
    fn merge(self, other: Self) -> Self {
        Self {
            primal_blocking: self.primal_blocking.max(other.primal_blocking),
            dual_blocking: self.dual_blocking.max(other.dual_blocking),
            sums: std::array::from_fn(|k| self.sums[k] + other.sums[k]),
        }
    }
}

impl Reach {
    /// The sum of the products after a step.
    pub fn complementarity(&self, step: Lengths) -> f64 {
        let [now, by_primal, by_dual, by_both] = self.sums;
        (now + step.primal * by_primal + step.dual * by_dual + step.primal * step.dual * by_both).max(0.0)
    }
}

#[derive(Clone, Copy, Default)]
pub struct Lengths {
    pub primal: f64,
    pub dual: f64,
}

impl Lengths {
    pub fn shorter(self) -> f64 {
        self.primal.min(self.dual)
    }
}

#[derive(Clone, Copy)]
pub struct ReachLanes<V> {
    /// The least `ds/s` and `dz/z`.
    falls: [V; 2],
    sums: [V; 4],
}

impl<V: Vector> ReachLanes<V> {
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
    pub fn total(self) -> Reach {
        let ([primal, dual], [a, b, c, d]) = (self.falls, self.sums);
        Reach {
            primal_blocking: (-primal).largest(),
            dual_blocking: (-dual).largest(),
            sums: [a.sum(), b.sum(), c.sum(), d.sum()],
        }
    }
}

/// Where the products of slacks and multipliers should go next.
#[derive(Clone, Copy)]
pub enum Aim {
    /// Mehrotra's corrector: to `target`, less this share of the predictor's second-order term.
    Centre { target: f64, second_order: f64 },
    /// Gondzio's corrector: products that a step of these lengths would leave far from `target` are pulled in.
    Outliers { target: f64, step: Lengths },
}

impl Aim {
    /// The change to the target of a pair, which is zero before the first corrector.
    #[inline(always)]
    pub fn change<V: Vector>(self, pair: Pair<V>) -> V {
        let change = match self {
            Aim::Centre { target, second_order } => {
                (pair.ds * pair.dz).neg_mul_add(V::splat(second_order), V::splat(target))
            }
            Aim::Outliers { target, step } => {
                let (s, z) = pair.after(step);
                let product = s * z;
                let (low, high) = (V::splat(0.1 * target), V::splat(10.0 * target));
                (product.max(low).min(high) - product).max(-high)
            }
        };
        V::zero().if_less(pair.z, change, V::zero())
    }
}
