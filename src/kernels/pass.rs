//! Passes over vectors that run on either kind of processor.
//!
//! Such a pass is one loop, which reaches its vectors through an `Access` and then asks it for its totals. On the CPU the
//! loop goes over SIMD vectors. For a device it runs once, on `Formula`s, and what it has done becomes the kernel. So its
//! body must not depend on the entry's number, nor carry anything but the totals from one entry to the next.

use super::vector::{self, Peak};
use super::{On, Vector, elementary};
use crate::device::{Device, Formula, Trace};
use stageqp_core::for_lane;
use std::iter::StepBy;
use std::ops::Range;

/// What a pass has gathered lane by lane. Over no entries each is zero on a device, so a largest value starts there.
#[derive(Clone, Copy)]
pub enum Total<V> {
    Sum(V),
    Largest(V),
    Norm(Peak<V>),
}

pub trait Access<V: Vector>: Copy {
    const IS_TRACED: bool;

    /// The numbers of the whole chunks in a range of aligned vectors, and one such chunk.
    fn chunks(self, range: Range<usize>) -> Range<usize>;
    fn get(self, values: &[f64], chunk: usize) -> V;
    fn set(self, values: &mut [f64], chunk: usize, value: V);

    /// Where the chunks of any range begin, and the values from there on. Lanes past their end hold the padding.
    fn steps(self, range: Range<usize>) -> StepBy<Range<usize>>;
    fn load_or(self, values: &[f64], at: usize, padding: f64) -> V;

    #[inline(always)]
    fn load(self, values: &[f64], at: usize) -> V {
        self.load_or(values, at, 0.0)
    }

    /// At the first of these places. Lanes past their end are zero, and are not written.
    fn gather(self, values: &[f64], places: &[u32]) -> V;
    fn scatter(self, values: &mut [f64], places: &[u32], value: V);

    fn ln(self, value: V) -> V;
    /// The largest power of two that a positive, normal value reaches.
    fn power_of_two(self, value: V) -> V;

    /// Ends the pass.
    fn totals<const N: usize>(self, totals: [Total<V>; N]) -> [f64; N];
}

impl<V: Vector> Access<V> for On<V> {
    const IS_TRACED: bool = false;

    #[inline(always)]
    fn chunks(self, range: Range<usize>) -> Range<usize> {
        range.start / V::W..range.end / V::W
    }

    #[inline(always)]
    fn get(self, values: &[f64], chunk: usize) -> V {
        V::view(values)[chunk]
    }

    #[inline(always)]
    fn set(self, values: &mut [f64], chunk: usize, value: V) {
        V::view_mut(values)[chunk] = value;
    }

    #[inline(always)]
    fn steps(self, range: Range<usize>) -> StepBy<Range<usize>> {
        range.step_by(V::W)
    }

    #[inline(always)]
    fn load_or(self, values: &[f64], at: usize, padding: f64) -> V {
        V::load_or(values, at, padding)
    }

    #[inline(always)]
    fn gather(self, values: &[f64], places: &[u32]) -> V {
        V::gather_some(values, places)
    }

    #[inline(always)]
    fn scatter(self, values: &mut [f64], places: &[u32], value: V) {
        vector::scatter(places, value.lanes(), values);
    }

    #[inline(always)]
    fn ln(self, value: V) -> V {
        elementary::ln(value)
    }

    #[inline(always)]
    fn power_of_two(self, mut value: V) -> V {
        const EXPONENT: u64 = 0x7ff << 52;
        for_lane!(c in V, { value.lanes_mut()[c] = f64::from_bits(value.lanes()[c].to_bits() & EXPONENT) });
        value
    }

    #[inline(always)]
    fn totals<const N: usize>(self, totals: [Total<V>; N]) -> [f64; N] {
        let mut found = [0.0; N];
        for k in 0..N {
            found[k] = match totals[k] {
                Total::Sum(lanes) => lanes.sum(),
                Total::Largest(lanes) => lanes.largest(),
                Total::Norm(peak) => peak.norm().0,
            };
        }
        found
    }
}

impl Access<Formula> for &Device {
    const IS_TRACED: bool = true;

    fn chunks(self, range: Range<usize>) -> Range<usize> {
        Trace::set_len(range.len());
        range.start..range.start + 1
    }

    fn get(self, values: &[f64], chunk: usize) -> Formula {
        Formula::load(&values[chunk..], None)
    }

    fn set(self, values: &mut [f64], chunk: usize, value: Formula) {
        value.store(&mut values[chunk..], None);
    }

    fn steps(self, range: Range<usize>) -> StepBy<Range<usize>> {
        self.chunks(range).step_by(1)
    }

    fn load_or(self, values: &[f64], at: usize, _: f64) -> Formula {
        self.get(values, at)
    }

    fn gather(self, values: &[f64], places: &[u32]) -> Formula {
        Formula::load(values, Some(places))
    }

    fn scatter(self, values: &mut [f64], places: &[u32], value: Formula) {
        value.store(values, Some(places));
    }

    fn ln(self, value: Formula) -> Formula {
        Formula::compute("log($0)", &[value])
    }

    fn power_of_two(self, value: Formula) -> Formula {
        Formula::compute("ldexp(1.0, ilogb($0))", &[value])
    }

    fn totals<const N: usize>(self, totals: [Total<Formula>; N]) -> [f64; N] {
        for total in totals {
            match total {
                Total::Sum(value) => value.total(false),
                Total::Largest(value) => value.total(true),
                Total::Norm(peak) => peak.lanes().total(true),
            }
        }
        let mut found = [0.0; N];
        self.run_trace(&mut found);
        found
    }
}

/// Keeps the tracing of a pass out of its caller, which on the CPU never needs it.
#[cold]
#[inline(never)]
pub fn traced<R>(device: &Device, pass: impl FnOnce(&Device) -> R) -> R {
    // A panic may have left one unfinished.
    Trace::take();
    let result = pass(device);
    device.run_trace(&mut []);
    result
}

/// `run_pass!(processor, pass(a, b))` is `dispatch!` for a pass whose first argument is an `Access`.
macro_rules! run_pass {
    (@on $device:expr, $pass:ident $(::<$($generic:tt),*>)? ($($argument:expr),* $(,)?)) => {
        $crate::kernels::traced($device, |on| $pass $(::<_, $($generic),*>)? (on, $($argument),*))
    };
    ($processor:expr, $($call:tt)*) => {{
        let processor = $processor;
        match $crate::kernels::AsProcessor::device(&processor) {
            Some(device) => $crate::kernels::run_pass!(@on device, $($call)*),
            None => $crate::kernels::dispatch!($crate::kernels::AsProcessor::isa(&processor), $($call)*),
        }
    }};
}
pub(crate) use run_pass;
