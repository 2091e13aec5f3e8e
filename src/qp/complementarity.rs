//! What the quadratic and the nonlinear interior-point method share: steps of slacks `s > 0` and their multipliers
//! `z > 0`, and the fraction-to-the-boundary rule that keeps both positive (Nocedal and Wright, section 19.2).

use crate::kernels::Vector;

/// Slacks and their multipliers, with the steps of both.
#[derive(Clone, Copy, Default)]
pub struct Pair<V> {
    pub s: V,
    pub z: V,
    pub ds: V,
    pub dz: V,
}

impl<V: Vector> Pair<V> {
    /// The slacks and multipliers after a step.
    #[inline(always)]
    pub fn lanes_after(self, step: StepLengths) -> (V, V) {
        (self.ds.mul_add(V::splat(step.primal), self.s), self.dz.mul_add(V::splat(step.dual), self.z))
    }
}

impl Pair<f64> {
    pub fn after(self, step: StepLengths) -> (f64, f64) {
        (self.s + step.primal * self.ds, self.z + step.dual * self.dz)
    }
}

/// The lengths of a step of the variables and slacks, and of the multipliers.
#[derive(Clone, Copy, Default)]
pub struct StepLengths {
    pub primal: f64,
    pub dual: f64,
}

impl StepLengths {
    pub const FULL: Self = Self { primal: 1.0, dual: 1.0 };

    /// The longest lengths, up to one, that take away at most `fraction` of any slack or multiplier. `falls` are the
    /// largest `−Δs/s` and `−Δz/z`.
    pub fn to_boundary(falls: [f64; 2], fraction: f64) -> Self {
        let [primal, dual] = falls.map(|fall| fraction / fall.max(fraction));
        Self { primal, dual }
    }

    pub fn shorter(self) -> f64 {
        self.primal.min(self.dual)
    }
}
