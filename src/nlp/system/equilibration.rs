//! Ruiz equilibration of the derivatives, which says what "size one" means for each variable and row, as `kkt::scaling`
//! does for a QP.
//!
//! Many scalings are balanced, and Ruiz's passes end at the nearest. So they start from the variables' units: from ones,
//! a model in kilometres and seconds gets weights whose rounding drowns its curvature, and is shifted for ever.

use super::series::{Product, Products};
use super::vectors::Sides;
use crate::kernels::Processor;
use crate::kernels::vector::{self, elementwise};
use crate::kkt::scaling::{MOST_PASSES, cost_factor, rebalance, round_to_powers_of_two};
use crate::nlp::functions::Functions;

/// A variable that barely enters any function grows to at most this many of its units. Its slope in the objective would
/// otherwise set the size of all weights.
const MOST_GROWTH: f64 = 1e3;

elementwise!(limit_growth(out, unit;) = out.min(unit * V::splat(MOST_GROWTH)));
elementwise!(reciprocal_or_one(out, a;) = V::splat(1.0) / V::splat(f64::MIN_POSITIVE).if_less(a, a, V::splat(1.0)));
elementwise!(inverse_square(out,; scale) = scale / (*out * *out));
elementwise!(square(out,; scale) = scale * *out * *out);

/// Sets the weights that are one in the scaled problem, and returns the size of a scaled unit of the objective.
pub fn equilibrate(
    on: &Processor,
    (functions, products): (&Functions, &Products),
    [units, cost_gradient]: [&[f64]; 2],
    [norms, other]: &mut [Sides; 2],
    weights: &mut Sides,
) -> f64 {
    let (factors, of_hessian) = (weights, &mut other.variables);
    on.copy(&mut factors.variables, units);
    products.largest_terms(functions, Product::Jacobian, units, &mut norms.rows);
    reciprocal_or_one(on, &mut factors.rows, &norms.rows);
    for _ in 0..MOST_PASSES {
        products.largest_terms(functions, Product::Hessian, &factors.variables, of_hessian);
        products.largest_terms(functions, Product::Transposed, &factors.rows, &mut norms.variables);
        products.largest_terms(functions, Product::Jacobian, &factors.variables, &mut norms.rows);
        if rebalance(on, &mut factors.variables, of_hessian, &norms.variables)
            & rebalance(on, &mut factors.rows, &norms.rows, &norms.rows)
        {
            break;
        }
    }
    limit_growth(on, &mut factors.variables, units);
    // The norms are one pass old, which is close enough for a mean.
    let curvature = vector::dot(on, of_hessian, &factors.variables) / functions.map.len() as f64;
    factors.each_mut().into_iter().for_each(|factors| round_to_powers_of_two(on, factors));
    let unit = 1.0 / cost_factor(curvature, vector::weighted_norm::<false>(on, cost_gradient, &factors.variables).0);
    inverse_square(on, &mut factors.variables, unit);
    square(on, &mut factors.rows, unit);
    unit
}

/// See `Device::run_trace`.
pub fn rehearse(on: &Processor) {
    [limit_growth, reciprocal_or_one].into_iter().for_each(|pass| pass(on, &mut [], &[]));
    [inverse_square, square].into_iter().for_each(|pass| pass(on, &mut [], 0.0));
    rebalance(on, &mut [], &[], &[]);
    round_to_powers_of_two(on, &mut []);
}
