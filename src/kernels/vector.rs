//! Element-wise passes over aligned vectors.

use super::{Isa, On, Vector, dispatch};
pub use stageqp_core::kernels::{Norm, Peak};
pub use stageqp_core::real::{identical, max_or_nan};

/// Defines a pass that sets each chunk of its first vector from those of the others, and from some numbers.
macro_rules! elementwise {
    ($(#[$doc:meta])* $name:ident($out:ident, $($input:ident),*; $($scalar:ident),*) = $value:expr) => {
        $(#[$doc])*
        pub fn $name(isa: $crate::kernels::Isa, $out: &mut [f64], $($input: &[f64],)* $($scalar: f64),*) {
            #[inline(always)]
            fn pass<V>(_: $crate::kernels::On<V>, out: &mut [f64], $($input: &[f64],)* $($scalar: f64),*)
            where
                V: $crate::kernels::Vector,
            {
                let out = V::view_mut(out);
                $(let $input = &V::view($input)[..out.len()];)*
                $(let $scalar = V::splat($scalar);)*
                for i in 0..out.len() {
                    let $out = &mut out[i];
                    $(let $input = $input[i];)*
                    *$out = $value;
                }
            }
            $crate::kernels::dispatch!(isa, pass($out, $($input,)* $($scalar),*))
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

pub fn norm(isa: Isa, values: &[f64]) -> Norm {
    use stageqp_core::kernels::norm;
    dispatch!(isa, norm(values))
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

pub fn dot(isa: Isa, a: &[f64], b: &[f64]) -> f64 {
    #[inline(always)]
    fn pass<V: Vector>(_: On<V>, a: &[f64], b: &[f64]) -> f64 {
        let mut sum = V::zero();
        for (&a, &b) in V::view(a).iter().zip(V::view(b)) {
            sum = a.mul_add(b, sum);
        }
        sum.sum()
    }
    dispatch!(isa, pass(a, b))
}

/// The norm of `a∘b`, or with `DIVIDE` of `a/b`.
pub fn weighted_norm<const DIVIDE: bool>(isa: Isa, a: &[f64], b: &[f64]) -> Norm {
    #[inline(always)]
    fn pass<V: Vector, const DIVIDE: bool>(_: On<V>, a: &[f64], b: &[f64]) -> Norm {
        let mut peak = Peak::new();
        for (&a, &b) in V::view(a).iter().zip(V::view(b)) {
            peak.see(if DIVIDE { a / b } else { a * b });
        }
        peak.norm()
    }
    dispatch!(isa, pass::<DIVIDE>(a, b))
}

elementwise!(
    /// `out = a / b`
    quotient(out, a, b;) = a / b
);
