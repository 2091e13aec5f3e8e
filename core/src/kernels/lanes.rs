//! The vector type that every kernel is written over. It stands for the real type and the instruction set.

use crate::for_lane;
use crate::real::Real;
use core::marker::PhantomData;
use core::ops::{Add, Div, Mul, Neg, Sub};

/// The most lanes a vector has.
pub const MAX_LANES: usize = 8;

/// The choice of the vector type `V`; a kernel's first argument. Whoever defines a type that needs special instructions
/// lets it be named only on a processor that has them.
#[derive(Clone, Copy)]
pub struct On<V>(PhantomData<V>);

impl<V: Lanes> On<V> {
    pub const NEW: Self = Self(PhantomData);

    /// What `vectorize!` expands to. The bound makes the closure `FnOnce` alone. Any other is called through a shim that
    /// the compiler does not inline if the kernel is large, which leaves it outside its instruction set and many times
    /// slower.
    #[inline(always)]
    pub fn run<T>(self, kernel: impl FnOnce(Self) -> T) -> T {
        V::enter(
            #[inline(always)]
            || kernel(self),
        )
    }
}

/// The lanes whose bits are set, in rising order.
pub struct Bits(pub u32);

impl Iterator for Bits {
    type Item = usize;

    #[inline(always)]
    fn next(&mut self) -> Option<usize> {
        let lane = core::num::NonZero::new(self.0)?.trailing_zeros();
        self.0 &= self.0 - 1;
        Some(lane as usize)
    }
}

/// `W` vectors held in registers; the entries past `W` are never used.
pub type Tile<V> = [V; MAX_LANES];

/// `W` reals, operated on together.
///
/// # Safety
/// An implementor has the layout of `[Real; W]`, with an alignment of at most 64 bytes.
pub unsafe trait Lanes:
    'static + Copy + Add<Output = Self> + Sub<Output = Self> + Mul<Output = Self> + Div<Output = Self> + Neg<Output = Self>
{
    type Real: Real;
    const W: usize;
    /// Whether the lanes are those of real registers.
    const IS_SIMD: bool;
    /// A bit for each lane.
    const ALL_BITS: u32 = (1 << Self::W) - 1;

    /// Runs a kernel with this type's instructions switched on.
    fn enter<T>(kernel: impl FnOnce() -> T) -> T;

    fn splat(value: Self::Real) -> Self;
    /// `self * b + c`
    fn mul_add(self, b: Self, c: Self) -> Self;
    /// `c - self * b`
    fn neg_mul_add(self, b: Self, c: Self) -> Self;
    /// Says nothing about NaN: callers that need to see one track it apart.
    fn max(self, other: Self) -> Self;
    fn min(self, other: Self) -> Self;
    fn abs(self) -> Self;
    fn sqrt(self) -> Self;
    /// `then` in the lanes where `self < other`, else `otherwise`.
    fn if_less(self, other: Self, then: Self, otherwise: Self) -> Self;

    #[inline(always)]
    fn zero() -> Self {
        Self::splat(Real::ZERO)
    }

    /// A constant in every lane.
    #[inline(always)]
    fn of(constant: f64) -> Self {
        Self::splat(Real::of(constant))
    }

    #[inline(always)]
    fn lanes(&self) -> &[Self::Real] {
        // SAFETY: the trait guarantees the layout of `[Real; W]`.
        unsafe { core::slice::from_raw_parts((self as *const Self).cast(), Self::W) }
    }

    #[inline(always)]
    fn lanes_mut(&mut self) -> &mut [Self::Real] {
        // SAFETY: the trait guarantees the layout of `[Real; W]`.
        unsafe { core::slice::from_raw_parts_mut((self as *mut Self).cast(), Self::W) }
    }

    /// Aligned reals as whole vectors.
    #[inline(always)]
    fn view(values: &[Self::Real]) -> &[Self] {
        assert!(values.as_ptr().cast::<Self>().is_aligned());
        // SAFETY: the pointer is aligned, the length rounds down, and any reals are a valid vector.
        unsafe { core::slice::from_raw_parts(values.as_ptr().cast(), values.len() / Self::W) }
    }

    /// Views that are all as long as the first, so that a loop over them checks no bounds.
    #[inline(always)]
    fn views<const N: usize>(vectors: [&[Self::Real]; N]) -> [&[Self]; N] {
        let (mut views, len) = ([&[][..]; N], vectors[0].len() / Self::W);
        for k in 0..N {
            views[k] = &Self::view(vectors[k])[..len];
        }
        views
    }

    #[inline(always)]
    fn view_mut(values: &mut [Self::Real]) -> &mut [Self] {
        assert!(values.as_ptr().cast::<Self>().is_aligned());
        // SAFETY: as in `view`; the borrow stays exclusive.
        unsafe { core::slice::from_raw_parts_mut(values.as_mut_ptr().cast(), values.len() / Self::W) }
    }

    #[inline(always)]
    fn flat(vectors: &mut [Self]) -> &mut [Self::Real] {
        // SAFETY: the trait guarantees the layout of `[Real; W]`, and the borrow stays exclusive.
        unsafe { core::slice::from_raw_parts_mut(vectors.as_mut_ptr().cast(), vectors.len() * Self::W) }
    }

    #[inline(always)]
    fn entries(vectors: &[Self]) -> &[Self::Real] {
        // SAFETY: the trait guarantees the layout of `[Real; W]`.
        unsafe { core::slice::from_raw_parts(vectors.as_ptr().cast(), vectors.len() * Self::W) }
    }

    /// Whether any lane has a bit set.
    #[inline(always)]
    fn any(self) -> bool {
        self.lanes().iter().fold(0, |bits, lane| bits | lane.bits()) != 0
    }

    /// A bit for each lane in which `self < other`.
    #[inline(always)]
    fn less_bits(self, other: Self) -> u32 {
        less_bits_by_lane(self, other)
    }

    /// Up to `W` values, which need no alignment. The other lanes are zero.
    #[inline(always)]
    fn load_first(values: &[Self::Real]) -> Self {
        load_by_lane(values)
    }

    /// The values at `W` places.
    #[inline(always)]
    fn gather(values: &[Self::Real], places: &[u32]) -> Self {
        let mut gathered = Self::zero();
        for_lane!(c in Self, { gathered.lanes_mut()[c] = values[places[c] as usize] });
        gathered
    }

    /// The vector `0, 1, .., W - 1`.
    #[inline(always)]
    fn lane_numbers() -> Self {
        let mut numbers = Self::zero();
        for_lane!(c in Self, { numbers.lanes_mut()[c] = Real::count(c) });
        numbers
    }

    #[inline(always)]
    fn broadcast(self, lane: usize) -> Self {
        Self::splat(self.lanes()[lane])
    }

    /// `self` with one lane taken from `other`.
    #[inline(always)]
    fn with_lane(self, lane: usize, other: Self) -> Self {
        (Self::lane_numbers() - Self::splat(Real::count(lane))).abs().if_less(Self::of(0.5), other, self)
    }

    #[inline(always)]
    fn sum(self) -> Self::Real {
        fold_halves(self, |a, b| a + b)
    }

    /// Of the lanes that are not NaN.
    #[inline(always)]
    fn largest(self) -> Self::Real {
        let least = Self::splat(-Self::Real::INFINITY);
        fold_halves(least.if_less(self, self, least), |a, b| if b > a { b } else { a })
    }

    /// The even and the odd lanes of `self` followed by `other`.
    #[inline(always)]
    fn unzip(self, other: Self) -> (Self, Self) {
        unzip_by_lane(self, other)
    }

    #[inline(always)]
    fn transpose(mut tile: Tile<Self>) -> Tile<Self> {
        for _ in 0..Self::W.ilog2() {
            let before = tile;
            for_lane!(c in Self, {
                if c < Self::W / 2 {
                    (tile[c], tile[(c + Self::W / 2) % MAX_LANES]) =
                        before[2 * c % MAX_LANES].unzip(before[(2 * c + 1) % MAX_LANES]);
                }
            });
        }
        tile
    }

    /// Lane `c` of the result is the sum, or with `MAX` the largest, of the lanes of `tile[c]`.
    #[inline(always)]
    fn fold_each<const MAX: bool>(mut tile: Tile<Self>) -> Self {
        for round in 1..=Self::W.ilog2() {
            for_lane!(c in Self, {
                if c < Self::W >> round {
                    let (even, odd) = tile[2 * c % MAX_LANES].unzip(tile[(2 * c + 1) % MAX_LANES]);
                    tile[c] = if MAX { even.max(odd) } else { even + odd };
                }
            });
        }
        tile[0]
    }
}

#[inline(always)]
pub fn unzip_by_lane<V: Lanes>(a: V, b: V) -> (V, V) {
    let (mut even, mut odd) = (a, a);
    for_lane!(c in V, {
        let from = if c < V::W / 2 { a } else { b };
        even.lanes_mut()[c] = from.lanes()[2 * c % V::W];
        odd.lanes_mut()[c] = from.lanes()[(2 * c + 1) % V::W];
    });
    (even, odd)
}

#[inline(always)]
pub fn less_bits_by_lane<V: Lanes>(a: V, b: V) -> u32 {
    let mut bits = 0;
    for_lane!(c in V, { bits |= u32::from(a.lanes()[c] < b.lanes()[c]) << c });
    bits
}

#[inline(always)]
pub fn load_by_lane<V: Lanes>(values: &[V::Real]) -> V {
    let mut loaded = V::zero();
    for_lane!(c in V, { loaded.lanes_mut()[c] = values.get(c).copied().unwrap_or_default() });
    loaded
}

/// Joins the upper half of the lanes with the lower, until one is left.
#[inline(always)]
fn fold_halves<V: Lanes>(mut vector: V, join: impl Fn(V::Real, V::Real) -> V::Real) -> V::Real {
    for round in 1..=V::W.ilog2() {
        let lanes = vector.lanes_mut();
        for_lane!(c in V, {
            if c < V::W >> round {
                lanes[c] = join(lanes[c], lanes[c + (V::W >> round)]);
            }
        });
    }
    vector.lanes()[0]
}
