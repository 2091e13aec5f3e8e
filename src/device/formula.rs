//! Turns a pass over vectors into a kernel, by running it on one entry whose "values" record what is done to them.
//!
//! So each formula of the barrier method is written once, over `Lanes`, for the CPU and the device. Its numbers become
//! the kernel's arguments, which leaves the text the same from call to call.
#![allow(unsafe_code)]

use super::mirrors::Span;
use stageqp_core::kernels::Lanes;
use std::cell::RefCell;
use std::fmt::Write;
use std::mem::ManuallyDrop;
use std::ops::{Add, Div, Mul, Neg, Sub};

/// One step of a pass. Its operands are earlier steps, and each access takes the next of the trace's arrays.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Step {
    /// C, in which `$0` and so on stand for the operands.
    Compute(&'static str, [u16; 4]),
    Number,
    /// At the entry's own index, or with `is_placed` at the index that one more array gives for it.
    Load {
        is_placed: bool,
    },
    Store {
        is_placed: bool,
        value: u16,
    },
    Total {
        is_largest: bool,
        value: u16,
    },
}

/// One call of a pass.
#[derive(Default)]
pub struct Trace {
    pub steps: Vec<Step>,
    pub numbers: Vec<f64>,
    pub arrays: Vec<Span>,
    /// The entries that it goes over.
    pub len: usize,
}

thread_local! {
    /// The operators have no other way to reach it. It is empty between passes, so it needs no destructor, which would
    /// keep the library from being unloaded.
    static TRACE: RefCell<ManuallyDrop<Trace>> = RefCell::default();
}

/// A value of the pass that is being traced on this thread: the number of the step that gives it.
#[derive(Clone, Copy)]
#[repr(transparent)]
pub struct Formula(f64);

impl Trace {
    /// Ends the trace of this thread.
    pub fn take() -> Self {
        ManuallyDrop::into_inner(TRACE.take())
    }

    pub fn set_len(len: usize) {
        TRACE.with_borrow_mut(|trace| trace.len = len);
    }

    fn record(step: Step, arrays: impl IntoIterator<Item = Span>) -> Formula {
        TRACE.with_borrow_mut(|trace| {
            trace.arrays.extend(arrays);
            trace.steps.push(step);
            Formula((trace.steps.len() - 1) as f64)
        })
    }

    fn access(step: Step, values: &[f64], places: Option<&[u32]>) -> Formula {
        let walked = places.map_or(values.len(), <[u32]>::len);
        assert!(TRACE.with_borrow(|trace| trace.len) <= walked);
        Self::record(step, std::iter::once(Span::of(values)).chain(places.map(Span::of)))
    }

    /// Whether each total is a largest value.
    pub fn totals(&self) -> impl Iterator<Item = bool> {
        self.steps
            .iter()
            .filter_map(|step| if let Step::Total { is_largest, .. } = step { Some(*is_largest) } else { None })
    }

    /// The kernel, named `@`. It takes the length, the groups' shares of the totals, the arrays and the numbers.
    pub fn text(&self) -> String {
        let (mut slices, mut numbers, mut body) = (String::new(), String::new(), String::new());
        let (mut before, mut after) = (String::new(), String::new());
        let mut entry = |k: usize, is_placed: bool| {
            _ = write!(slices, ", SLICE(double, a{k})");
            if !is_placed {
                return format!("a{k}[a{k}_first + i]");
            }
            _ = write!(slices, ", SLICE(Index, p{k})");
            format!("a{k}[a{k}_first + p{k}[p{k}_first + i]]")
        };
        let mut totals = 0..;
        for (k, &step) in self.steps.iter().enumerate() {
            _ = match step {
                Step::Compute(code, operands) => {
                    let fill = |code: String, (place, step)| code.replace(&format!("${place}"), &format!("v{step}"));
                    writeln!(body, "double v{k} = {};", operands.iter().enumerate().fold(code.to_owned(), fill))
                }
                Step::Number => write!(numbers, ", double v{k}"),
                Step::Load { is_placed } => writeln!(body, "double v{k} = {};", entry(k, is_placed)),
                Step::Store { is_placed, value } => writeln!(body, "{} = v{value};", entry(k, is_placed)),
                Step::Total { is_largest, value } => {
                    let (kind, index) = (u8::from(is_largest), totals.next().unwrap_or(0));
                    _ = writeln!(before, "double v{k} = {};", if is_largest { "-INFINITY" } else { "0.0" });
                    _ = writeln!(after, "v{k} = group_total(SHARED, v{k}, {kind});");
                    _ = writeln!(after, "if (ITEM == 0) shares[{index} * GROUPS + GROUP] = v{k};");
                    writeln!(body, "v{k} = combine(v{k}, v{value}, {kind});")
                }
            };
        }
        format!(
            "KERNEL @(Index len, GLOBAL double *shares{slices}{numbers} WITH_SHARED) {{\n{before}FOR_EACH(i, len) {{\n{body}}}\n{after}}}\n"
        )
    }
}

impl Formula {
    /// See `Step::Compute`.
    pub fn compute(code: &'static str, operands: &[Self]) -> Self {
        let steps = std::array::from_fn(|k| operands.get(k).map_or(0, |operand| operand.0 as u16));
        Trace::record(Step::Compute(code, steps), None)
    }

    pub fn load(values: &[f64], places: Option<&[u32]>) -> Self {
        Trace::access(Step::Load { is_placed: places.is_some() }, values, places)
    }

    pub fn store(self, values: &mut [f64], places: Option<&[u32]>) {
        Trace::access(Step::Store { is_placed: places.is_some(), value: self.0 as u16 }, values, places);
    }

    pub fn total(self, is_largest: bool) {
        Trace::record(Step::Total { is_largest, value: self.0 as u16 }, None);
    }
}

macro_rules! operators {
    ($($name:ident $method:ident $code:literal),*) => {$(
        impl $name for Formula {
            type Output = Self;
            fn $method(self, other: Self) -> Self {
                Self::compute($code, &[self, other])
            }
        }
    )*};
}
operators!(Add add "$0 + $1", Sub sub "$0 - $1", Mul mul "$0 * $1", Div div "$0 / $1");

impl Neg for Formula {
    type Output = Self;
    fn neg(self) -> Self {
        Self::compute("-$0", &[self])
    }
}

// SAFETY: it is transparent, so it has the layout of `[f64; 1]`.
unsafe impl Lanes for Formula {
    type Real = f64;
    const W: usize = 1;
    const IS_SIMD: bool = false;

    fn enter<T>(kernel: impl FnOnce() -> T) -> T {
        kernel()
    }

    fn splat(value: f64) -> Self {
        TRACE.with_borrow_mut(|trace| trace.numbers.push(value));
        Trace::record(Step::Number, None)
    }

    fn zero() -> Self {
        Self::compute("0.0", &[])
    }

    fn mul_add(self, b: Self, c: Self) -> Self {
        Self::compute("fma($0, $1, $2)", &[self, b, c])
    }

    fn neg_mul_add(self, b: Self, c: Self) -> Self {
        Self::compute("fma(-$0, $1, $2)", &[self, b, c])
    }

    fn max(self, other: Self) -> Self {
        other.if_less(self, self, other)
    }

    fn min(self, other: Self) -> Self {
        self.if_less(other, self, other)
    }

    fn abs(self) -> Self {
        Self::compute("fabs($0)", &[self])
    }

    fn sqrt(self) -> Self {
        Self::compute("sqrt($0)", &[self])
    }

    fn if_less(self, other: Self, then: Self, otherwise: Self) -> Self {
        Self::compute("$0 < $1 ? $2 : $3", &[self, other, then, otherwise])
    }

    fn lanes(&self) -> &[f64] {
        unreachable!("a formula has no value on the host")
    }

    fn view(_: &[f64]) -> &[Self] {
        unreachable!("a pass reaches its vectors through `Access`")
    }
}
