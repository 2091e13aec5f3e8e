//! Measures the engine's point by norms, as every iteration does.

use super::engine::{Assembly, Engine};
use crate::kernels::{On, Vector, dispatch};
use crate::kkt::Limits;
use crate::solve::{Limited, Measure, Sums};
use crate::threads::Merge;
use std::ops::Range;

impl Engine {
    /// Measures `point`. It leaves the Lagrangian's gradient in `rhs.x` and `Ax - b` in `rhs.y`.
    pub fn evaluate(&mut self) -> Measure {
        let Assembly { team, model, point, products, rhs, .. } = self.assembly();
        model.multiply(team, [&point.x, &point.y, &point.z], products);
        let (isa, [variables, equalities, inequalities]) = (team.isa, model.layout.spaces().map(|space| &space.parts));
        let shares = (variables.cut(&mut rhs.x), equalities.cut(&mut rhs.y));
        let measure = team.run(model.parts(), shares, |part, (gradient, mismatch)| {
            let (own, a_rows, g_rows) = (variables.range(part), equalities.range(part), inequalities.range(part));
            let terms =
                [&point.x, &products.px, &model.c, &products.aty, &point.z_box].map(|vector| &vector[own.clone()]);
            let mut measure = dispatch!(isa, stationarity(terms, gradient));
            let terms = [&products.ax, &model.b, &point.y].map(|vector| &vector[a_rows.clone()]);
            measure = measure.merge(dispatch!(isa, equality_terms(terms, mismatch)));
            for (limits, range, values, multipliers) in
                [(&model.variables, own, &point.x, &point.z_box), (&model.rows, g_rows, &products.gx, &point.z)]
            {
                if !limits.is_free() {
                    measure = measure.merge(dispatch!(isa, bound_terms(limits, range, values, multipliers)));
                }
            }
            measure
        });
        measure.about(&model.origin)
    }
}

#[inline(always)]
fn stationarity<V: Vector>(_: On<V>, vectors: [&[f64]; 5], gradient: &mut [f64]) -> Measure {
    let ([x, px, c, aty, z_box], mut sums) = (V::views(vectors), Sums::new());
    let gradient = &mut V::view_mut(gradient)[..x.len()];
    for i in 0..x.len() {
        gradient[i] = sums.variables(x[i], px[i], c[i], aty[i], z_box[i]);
    }
    sums.measure()
}

#[inline(always)]
fn equality_terms<V: Vector>(_: On<V>, vectors: [&[f64]; 3], mismatch: &mut [f64]) -> Measure {
    let ([ax, b, y], mut sums) = (V::views(vectors), Sums::new());
    let mismatch = &mut V::view_mut(mismatch)[..ax.len()];
    for i in 0..ax.len() {
        mismatch[i] = ax[i] - b[i];
        sums.equalities(mismatch[i], b[i], y[i]);
    }
    sums.measure()
}

#[inline(always)]
fn bound_terms<V: Vector>(
    _: On<V>,
    limits: &Limits,
    range: Range<usize>,
    values: &[f64],
    multipliers: &[f64],
) -> Measure {
    let [values, multipliers] = V::views([&values[range.clone()], &multipliers[range.clone()]]);
    let (chunks, mut sums) = (limits.chunks(range), Sums::new());
    for (i, (&value, &multiplier)) in values.iter().zip(multipliers).enumerate() {
        sums.limits(Limited { limit: chunks.at(i), may_be_soft: limits.any_soft, value, multiplier });
    }
    sums.measure()
}
