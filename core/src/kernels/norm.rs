//! Largest magnitudes.

use super::{Lanes, On};

/// A reduction keeps this many partial results, or each step would wait for the one before.
const CHAINS: usize = 4;

/// A largest magnitude; NaN if any value was not finite.
#[derive(Clone, Copy, Debug, Default)]
pub struct Norm<R = f64>(pub R);

/// Accumulates a `Norm` lane by lane.
#[derive(Clone, Copy)]
pub struct Peak<V> {
    pub largest: V,
    /// Zero until a value that is not finite makes it NaN.
    poison: V,
}

impl<V: Lanes> Peak<V> {
    #[inline(always)]
    #[allow(clippy::new_without_default, reason = "kernels name each step that has to be inlined")]
    pub fn new() -> Self {
        Self { largest: V::zero(), poison: V::zero() }
    }

    #[inline(always)]
    pub fn see(&mut self, value: V) {
        self.largest = self.largest.max(value.abs());
        self.poison = value.mul_add(V::zero(), self.poison);
    }

    /// The norm of each lane.
    #[inline(always)]
    pub fn lanes(self) -> V {
        self.largest + self.poison
    }

    #[inline(always)]
    pub fn norm(self) -> Norm<V::Real> {
        Norm(self.largest.largest() + self.poison.sum())
    }
}

#[inline(always)]
pub fn norm<V: Lanes>(_: On<V>, values: &[V::Real]) -> Norm<V::Real> {
    let mut peaks = [Peak::new(); CHAINS];
    let (whole, rest) = V::view(values).as_chunks::<CHAINS>();
    for values in whole {
        for k in 0..CHAINS {
            peaks[k].see(values[k]);
        }
    }
    for &value in rest {
        peaks[0].see(value);
    }
    for k in 1..CHAINS {
        peaks[0].see(peaks[k].lanes());
    }
    peaks[0].norm()
}
