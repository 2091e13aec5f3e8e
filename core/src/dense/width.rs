//! The dense kernels are compiled once for any number of variables, and once more for each of the smallest numbers of
//! tiles. At those sizes, loops and spans would take more instructions than the arithmetic.
//!
//! At such a *fixed* width every span is whole.

use crate::kernels::{Lanes, On, chunks_for};
use core::marker::PhantomData;
use core::ops::Range;

/// The largest fixed width. Past it, the spans save more than they cost. `by_width!` and `for_tile!` count up to its tiles
/// of four lanes.
const WIDEST_FIXED: usize = 16;

/// An instruction set and the tiles `T` of a fixed width, or zero for any; a dense kernel's first argument.
#[derive(Clone, Copy)]
pub struct Width<V, const T: usize>(PhantomData<V>);

/// Room for a batch of a fixed width, which the compiler can keep in registers.
pub type LocalBatch<V> = [V; WIDEST_FIXED];

impl<V: Lanes> Width<V, 0> {
    /// For kernels that only read the factor, and seldom run.
    #[inline(always)]
    pub fn any(on: On<V>) -> Self {
        Self::of(on)
    }
}

impl<V: Lanes, const T: usize> Width<V, T> {
    /// Whether kernels are compiled for it. Without SIMD registers a tile is too little to be worth its own code.
    pub const EXISTS: bool = V::IS_SIMD && T * V::W <= WIDEST_FIXED;

    #[inline(always)]
    pub fn of(_: On<V>) -> Self {
        Self(PhantomData)
    }

    /// The tiles that hold the variables.
    #[inline(always)]
    pub fn tiles(self, variables: usize) -> usize {
        if T > 0 { T } else { chunks_for(variables, V::W) }
    }

    /// The same for some of them.
    #[inline(always)]
    pub fn tiles_of_some(self, count: usize) -> usize {
        if T > 0 { chunks_for(count, V::W).min(T) } else { chunks_for(count, V::W) }
    }

    /// The columns of a band, which has this `width`.
    #[inline(always)]
    pub fn columns(self, width: usize) -> usize {
        if T > 0 { T * V::W } else { width }
    }

    /// A span that may be `narrow`er than the `whole`.
    #[inline(always)]
    pub fn span(self, whole: Range<usize>, narrow: impl FnOnce() -> Range<usize>) -> Range<usize> {
        if T > 0 { whole } else { narrow() }
    }

    /// The chunks of a vector over the variables.
    #[inline(always)]
    pub fn vector(self, values: &[V::Real]) -> &[V] {
        V::view(&values[..self.columns(values.len())])
    }

    #[inline(always)]
    pub fn vector_mut(self, values: &mut [V::Real]) -> &mut [V] {
        let columns = self.columns(values.len());
        V::view_mut(&mut values[..columns])
    }

    /// A batch of whatever content, in one of the two places.
    #[inline(always)]
    pub fn batch<'a>(self, local: &'a mut LocalBatch<V>, room: &'a mut [V::Real]) -> &'a mut [V] {
        if T > 0 { &mut local[..T * V::W] } else { V::view_mut(room) }
    }

    #[inline(always)]
    pub fn local_batch(self) -> LocalBatch<V> {
        [V::zero(); _]
    }
}

/// `by_width!(V, size, kernel(a, b))` is `vectorize!` for a kernel that takes a [`Width`].
#[macro_export]
macro_rules! by_width {
    ($v:ident, $size:expr, $($call:tt)*) => {
        $crate::by_width!(@among $v, $size, ($($call)*), 1 2 3 4)
    };
    (@among $v:ident, $size:expr, $call:tt, $($tiles:literal)*) => {
        // Unlike a `match`, this takes no jump through a table, which the host's code would have made hard to predict.
        $(if const { $crate::dense::Width::<$v, $tiles>::EXISTS } && $size.width <= $tiles * $v::W {
            $crate::by_width!(@at $v, $tiles, $call)
        } else)* {
            $crate::by_width!(@at $v, 0, $call)
        }
    };
    (@at $v:ident, $tiles:literal, ($($kernel:ident).+ ($($argument:expr),* $(,)?))) => {
        $crate::kernels::On::<$v>::NEW.run(
            #[inline(always)]
            |on| $($kernel).+($crate::dense::Width::<$v, $tiles>::of(on), $($argument),*),
        )
    };
}

/// Repeats the body for so many tiles, with `rev` from the last. At the fixed width `T` the index is a constant.
#[macro_export]
macro_rules! for_tile {
    ($index:ident in rev $tiles:expr, $t:ident, $body:block) => {
        $crate::for_tile!(@each $index, (0..$tiles).rev(), $tiles, $t, $body, 3 2 1 0)
    };
    ($index:ident in $tiles:expr, $t:ident, $body:block) => {
        $crate::for_tile!(@each $index, 0..$tiles, $tiles, $t, $body, 0 1 2 3)
    };
    (@each $index:ident, $all:expr, $tiles:expr, $t:ident, $body:block, $($n:literal)*) => {{
        if const { $t == 0 } {
            for $index in $all $body
        }
        $(if const { $n < $t } && $n < $tiles {
            let $index: usize = $n;
            $body
        })*
    }};
}
