//! Element-wise passes over aligned vectors.

use super::{Access, AsProcessor, Processor, Total, Vector, dispatch, run_pass};
pub use stageqp_core::kernels::{Norm, Peak};
pub use stageqp_core::real::{identical, max_or_nan};

/// Defines a pass that sets each chunk of its first vector from those of the others, and from some numbers.
macro_rules! elementwise {
    ($(#[$doc:meta])* $name:ident($out:ident, $($input:ident),*; $($scalar:ident),*) = $value:expr) => {
        $(#[$doc])*
        #[inline]
        pub fn $name(on: impl $crate::kernels::AsProcessor, $out: &mut [f64], $($input: &[f64],)* $($scalar: f64),*) {
            use $crate::kernels::{Isa, On, Access, Vector};
            #[inline(always)]
            fn formula<V: Vector>($out: &V, $($input: V,)* $($scalar: V),*) -> V {
                let _ = $out;
                $value
            }
            // Views of one length spare the loop all checks.
            #[inline(always)]
            fn in_lanes<V: Vector>(_: On<V>, out: &mut [f64], $($input: &[f64],)* $($scalar: f64),*) {
                let out = V::view_mut(out);
                $(let $input = &V::view($input)[..out.len()];)*
                for i in 0..out.len() {
                    out[i] = formula(&out[i], $($input[i],)* $(V::splat($scalar)),*);
                }
            }
            fn on_cpu(isa: Isa, $out: &mut [f64], $($input: &[f64],)* $($scalar: f64),*) {
                $crate::kernels::dispatch!(isa, in_lanes($out, $($input,)* $($scalar),*))
            }
            fn pass<V: Vector>(on: impl Access<V>, out: &mut [f64], $($input: &[f64],)* $($scalar: f64),*) {
                for i in on.chunks(0..out.len()) {
                    on.set(out, i, formula(&on.get(out, i), $(on.get($input, i),)* $(V::splat($scalar)),*));
                }
            }
            match on.device() {
                Some(device) => $crate::kernels::run_pass!(@on device, pass($out, $($input,)* $($scalar),*)),
                None => on_cpu(on.isa(), $out, $($input,)* $($scalar),*),
            }
        }
    };
}
pub(crate) use elementwise;

elementwise!(
    /// `out += scale·a`
    add_scaled(out, a; scale) = a.mul_add(scale, *out)
);
elementwise!(
    /// `out = scale·out + a`
    scale_then_add(out, a; scale) = out.mul_add(scale, a)
);
elementwise!(
    /// `out = scale·a`
    scaled(out, a; scale) = a * scale
);
elementwise!(
    /// `out = -(a + b)`
    negated_sum(out, a, b;) = -(a + b)
);
elementwise!(
    /// `out = a + scale·b`
    combination(out, a, b; scale) = b.mul_add(scale, a)
);
elementwise!(
    /// `out = a∘b`
    product(out, a, b;) = a * b
);
elementwise!(
    /// `out = |a∘b|`
    magnitude_of_product(out, a, b;) = (a * b).abs()
);
elementwise!(
    /// `out += a∘b`
    add_product(out, a, b;) = a.mul_add(b, *out)
);
elementwise!(
    /// `out = weight∘(out + a)`
    add_then_weigh(out, a, weight;) = weight * (*out + a)
);
elementwise!(
    /// `out = scale / a²`
    over_square(out, a; scale) = scale / (a * a)
);

elementwise!(
    /// `out = 1 / a`
    reciprocal(out, a;) = V::splat(1.0) / a
);
elementwise!(
    /// `out = max(|out|, |a|)`
    larger(out, a;) = out.abs().max(a.abs())
);

elementwise!(
    /// `out -= a / b`
    subtract_quotient(out, a, b;) = *out - a / b
);
elementwise!(
    /// `out -= a` where `weight` is positive, and zero elsewhere
    difference_where(out, a, weight;) = V::zero().if_less(weight, *out - a, V::zero())
);

#[inline(always)]
fn any_norm<V: Vector>(on: impl Access<V>, values: &[f64]) -> Norm {
    let mut peak = Peak::new();
    for at in on.steps(0..values.len()) {
        peak.see(on.load(values, at));
    }
    Norm(on.totals([Total::Norm(peak)])[0])
}

#[inline]
pub fn norm(on: impl AsProcessor, values: &[f64]) -> Norm {
    fn on_cpu(isa: super::Isa, values: &[f64]) -> Norm {
        use stageqp_core::kernels::norm;
        dispatch!(isa, norm(values))
    }
    match on.device() {
        Some(device) => run_pass!(@on device, any_norm(values)),
        None => on_cpu(on.isa(), values),
    }
}

/// The same of values that need no alignment.
pub fn unaligned_norm(on: &Processor, values: &[f64]) -> Norm {
    run_pass!(on, any_norm(values))
}

/// On the CPU this is quicker than a norm for the few values of a short horizon.
#[inline]
pub fn is_finite(on: &Processor, values: &[f64]) -> bool {
    match on.device() {
        Some(_) => norm(on, values).0.is_finite(),
        None => values.iter().fold(true, |all, value| all & value.is_finite()),
    }
}

/// What `unaligned_sum` adds up.
#[derive(Clone, Copy)]
pub enum Summand {
    Value,
    Magnitude,
    HalfSquare,
}

pub fn unaligned_sum(on: &Processor, values: &[f64], summand: Summand) -> f64 {
    #[inline(always)]
    fn pass<V: Vector>(on: impl Access<V>, values: &[f64], summand: Summand) -> f64 {
        let mut sum = V::zero();
        for at in on.steps(0..values.len()) {
            let value = on.load(values, at);
            sum = match summand {
                Summand::Value => sum + value,
                Summand::Magnitude => sum + value.abs(),
                Summand::HalfSquare => (V::splat(0.5) * value).mul_add(value, sum),
            };
        }
        on.totals([Total::Sum(sum)])[0]
    }
    run_pass!(on, pass(values, summand))
}

/// `out = scale·values`, where neither needs alignment.
#[inline]
pub fn unaligned_scaled(on: &Processor, out: &mut [f64], values: &[f64], scale: f64) {
    match on.device() {
        Some(_) => scaled(on, out, values, scale),
        None => out.iter_mut().zip(values).for_each(|(out, value)| *out = scale * value),
    }
}

/// `out[places[i]] = values[i]`, on the host.
#[inline]
pub fn scatter(places: &[u32], values: &[f64], out: &mut [f64]) {
    places.iter().zip(values).for_each(|(&place, &value)| out[place as usize] = value);
}

/// `out[i] = values[places[i]]`, on the host.
#[inline]
pub fn gather(places: &[u32], values: &[f64], out: &mut [f64]) {
    places.iter().zip(out).for_each(|(&place, value)| *value = values[place as usize]);
}

/// Visits the entries that are not zero, with their indices. It is quick where most are.
#[inline(always)]
pub fn each_nonzero(values: &[f64], mut visit: impl FnMut(usize, f64)) {
    const GROUP: usize = 8;
    let (groups, rest) = values.as_chunks::<GROUP>();
    let mut look_into = |group: usize, values: &[f64]| {
        (group * GROUP..).zip(values).filter(|(_, value)| **value != 0.0).for_each(|(i, &value)| visit(i, value));
    };
    for (index, group) in groups.iter().enumerate() {
        if group.iter().fold(0, |bits, value| bits | value.to_bits()) != 0 {
            look_into(index, group);
        }
    }
    look_into(groups.len(), rest);
}

elementwise!(
    /// `out = out∘a`
    multiply(out, a;) = *out * a
);

pub fn dot(on: impl AsProcessor, a: &[f64], b: &[f64]) -> f64 {
    #[inline(always)]
    fn pass<V: Vector>(on: impl Access<V>, a: &[f64], b: &[f64]) -> f64 {
        let (len, mut sum) = (a.len().min(b.len()), V::zero());
        for i in on.chunks(0..len) {
            sum = on.get(&a[..len], i).mul_add(on.get(&b[..len], i), sum);
        }
        on.totals([Total::Sum(sum)])[0]
    }
    run_pass!(on, pass(a, b))
}

/// The norm of `a∘b`, or with `DIVIDE` of `a/b`.
pub fn weighted_norm<const DIVIDE: bool>(on: impl AsProcessor, a: &[f64], b: &[f64]) -> Norm {
    #[inline(always)]
    fn pass<V: Vector, const DIVIDE: bool>(on: impl Access<V>, a: &[f64], b: &[f64]) -> Norm {
        let (len, mut peak) = (a.len().min(b.len()), Peak::new());
        for i in on.chunks(0..len) {
            let (a, b) = (on.get(&a[..len], i), on.get(&b[..len], i));
            peak.see(if DIVIDE { a / b } else { a * b });
        }
        Norm(on.totals([Total::Norm(peak)])[0])
    }
    run_pass!(on, pass::<DIVIDE>(a, b))
}

elementwise!(
    /// `out = a / b`
    quotient(out, a, b;) = a / b
);

/// The passes of this module that run on a device; see `Device::run_trace`.
pub fn rehearse(on: &Processor) {
    for pass in [add_scaled, scale_then_add, scaled, over_square] {
        pass(on, &mut [], &[], 0.0);
    }
    for pass in [product, quotient, subtract_quotient, add_then_weigh] {
        pass(on, &mut [], &[], &[]);
    }
    combination(on, &mut [], &[], &[], 0.0);
    norm(on, &[]);
    dot(on, &[], &[]);
    weighted_norm::<false>(on, &[], &[]);
    weighted_norm::<true>(on, &[], &[]);
    for summand in [Summand::Value, Summand::Magnitude, Summand::HalfSquare] {
        unaligned_sum(on, &[], summand);
    }
}
