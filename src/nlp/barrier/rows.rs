//! The rows as equalities `r(w) = 0`, through auxiliary variables that each enter one row.
//!
//! An inequality gets a slack, so that it reads `c(x) − s = 0`; so does an equality that Lifted-KKT relaxes. A soft row
//! also gets a violation for each finite side, or one for both if its penalty has no kink. Each kind forms a *band* that
//! lies beside its rows, so that all passes run in SIMD lanes. Where a row does not need its place in a band, that
//! variable is fixed.

use super::variables::Variables;
use crate::error::Result;
use crate::kernels::vector::{self, elementwise};
use crate::kernels::{Access, Buffer, Processor, Total, Vector, run_pass};
use crate::nlp::program::Program;
use crate::nlp::system::Order;
use crate::problem::{Bounds, Side};
use std::ops::Range;

/// Auxiliary variables, of which each enters its row with this sign.
#[derive(Clone, Default)]
pub struct Band {
    pub variables: Range<usize>,
    pub rows: Range<usize>,
    pub sign: f64,
}

/// How far the limits are widened.
#[derive(Clone, Copy)]
pub struct Widening {
    pub of_equalities: f64,
    /// This gives the inequalities an interior where they have none. A range narrower than one gets its share.
    pub of_inequalities: f64,
}

pub struct Rows {
    on: Processor,
    /// The slacks, and the violations of the lower and of the upper limits.
    bands: [Band; 3],
    /// A violation `v` costs `l1·v + ½·l2·v²`. Both begin at the first violation.
    l1: Buffer,
    l2: Buffer,
    /// The scaled problem has each row times this.
    pub scales: Buffer,
}

elementwise!(add_penalty_slope(out, l1, l2, violation;) = *out + l2.mul_add(violation, l1));
elementwise!(weigh_twice(out, residual, scale;) = scale * scale * residual);

/// The penalties of violations, or with a step their slope along it.
#[inline(always)]
fn penalties<V: Vector>(on: impl Access<V>, [l1, l2]: [&[f64]; 2], violations: &[f64], step: Option<&[f64]>) -> f64 {
    let mut sum = V::zero();
    for i in on.chunks(0..violations.len()) {
        let (l1, l2, violation) = (on.get(l1, i), on.get(l2, i), on.get(violations, i));
        sum = match step {
            Some(step) => l2.mul_add(violation, l1).mul_add(on.get(step, i), sum),
            None => (V::splat(0.5) * l2).mul_add(violation, l1).mul_add(violation, sum),
        };
    }
    on.totals([Total::Sum(sum)])[0]
}

/// What each row gives to a sum, from a value and its scale.
#[derive(Clone, Copy)]
pub enum Scaled {
    /// `|value·scale|`, for a residual
    Magnitude,
    /// `½(value·scale)²`
    HalfSquare,
    /// `|value/scale|`
    Multiplier,
}

#[inline(always)]
fn scaled_sum<V: Vector>(on: impl Access<V>, values: &[f64], scales: &[f64], term: Scaled) -> f64 {
    let mut sum = V::zero();
    for i in on.chunks(0..values.len()) {
        let (value, scale) = (on.get(values, i), on.get(scales, i));
        sum = match term {
            Scaled::Magnitude => sum + (value * scale).abs(),
            Scaled::HalfSquare => (V::splat(0.5) * (value * scale)).mul_add(value * scale, sum),
            Scaled::Multiplier => sum + (value / scale).abs(),
        };
    }
    on.totals([Total::Sum(sum)])[0]
}

/// For the rows from `first` on, which have these places.
#[inline(always)]
fn drop_stray<V: Vector>(on: impl Access<V>, limits: &Bounds, first: usize, places: &[u32], multipliers: &mut [f64]) {
    for at in on.steps(first..places.len()) {
        let multiplier = on.gather(multipliers, &places[at..]);
        let pressed = V::zero().if_less(multiplier, on.load(&limits.upper, at), on.load(&limits.lower, at));
        on.scatter(multipliers, &places[at..], pressed.abs().if_less(V::splat(f64::INFINITY), multiplier, V::zero()));
    }
}

/// See `Device::run_trace`.
pub fn rehearse(on: &Processor) {
    add_penalty_slope(on, &mut [], &[], &[], &[]);
    weigh_twice(on, &mut [], &[], &[]);
    for step in [None, Some(&[][..])] {
        run_pass!(on, penalties([&[]; 2], &[], step));
    }
    for term in [Scaled::Magnitude, Scaled::HalfSquare, Scaled::Multiplier] {
        run_pass!(on, scaled_sum(&[], &[], term));
    }
    run_pass!(on, drop_stray(&Bounds::free(0), 0, &[], &mut []));
}

impl Rows {
    /// The places that the auxiliary variables may need.
    pub fn most_auxiliary(order: &Order, is_relaxed: bool) -> usize {
        3 * order.inequalities.len() + if is_relaxed { order.equalities.len() } else { 0 }
    }

    pub fn new(on: &Processor, order: &Order) -> Result<Self> {
        let [l1, l2] = [(); 2].map(|()| Buffer::zeros(2 * order.inequalities.len()));
        let scales = order.rows.zeros();
        on.mirror([&*l1, &l2, &scales]).map(|()| Self { on: on.clone(), bands: Default::default(), l1, l2, scales })
    }

    pub fn bands(&self) -> impl Iterator<Item = Band> {
        self.bands.iter().filter(|band| !band.rows.is_empty()).cloned()
    }

    pub fn slacks(&self) -> Band {
        self.bands[0].clone()
    }

    fn violations(&self) -> Range<usize> {
        self.bands[0].variables.end..self.bands[2].variables.end
    }

    /// Adds the auxiliary variables for rows with these values and multipliers, which are in the user's order.
    pub fn start(
        &mut self,
        variables: &mut Variables,
        (program, order): (&Program, &Order),
        [values, multipliers]: [&mut [f64]; 2],
        push: f64,
        widening: Widening,
    ) {
        let (limits, equalities, is_relaxed) =
            (&program.rows, program.functions.equalities, widening.of_equalities > 0.0);
        let inequalities = equalities..program.functions.constraints;
        let is_soft = |row: usize, side: Side| limits.is_soft_on(row, side) && limits.limit(row, side).is_finite();
        let mut add_band = |rows: Range<usize>, sign: f64| Band { variables: variables.extend(rows.len()), rows, sign };
        let slacks = add_band(if is_relaxed { 0 } else { order.inequalities.start }..order.inequalities.end, -1.0);
        let [below, above] = [(Side::Lower, 1.0), (Side::Upper, -1.0)].map(|(side, sign)| {
            add_band(
                if inequalities.clone().any(|row| is_soft(row, side)) { order.inequalities.clone() } else { 0..0 },
                sign,
            )
        });
        self.bands = [slacks, below, above];
        let violations = self.violations();
        [&mut self.l1, &mut self.l2].into_iter().for_each(|penalties| penalties[..violations.len()].fill(0.0));

        let with_slacks = if is_relaxed { 0 } else { equalities }..inequalities.end;
        self.on.download(&mut values[with_slacks.clone()]);
        self.on.download(&mut multipliers[with_slacks.clone()]);
        for row in with_slacks {
            let (position, value, multiplier) = (order.rows.position[row] as usize, values[row], multipliers[row]);
            let (lower, upper, unit) = (limits.lower[row], limits.upper[row], 1.0 / self.scales[position]);
            let place = |band: &Band| band.variables.start + position - band.rows.start;
            let widened = if row < equalities {
                widening.of_equalities
            } else {
                widening.of_inequalities * (upper - lower).min(1.0)
            };
            // A soft side has an interior already, and its penalty would be due on the widening.
            let room = |side| if limits.is_soft_on(row, side) { 0.0 } else { widened };
            let (start, bounds) =
                (if lower < upper { value } else { lower }, [lower - room(Side::Lower), upper + room(Side::Upper)]);
            variables.set(place(&self.bands[0]), start, bounds, unit, push, multiplier);
            for (side, band) in Side::BOTH.into_iter().zip(&self.bands[1..]).filter(|&(side, _)| is_soft(row, side)) {
                let (k, (l1, l2)) = (place(band), limits.penalties(row, side));
                let violation = band.sign * (limits.limit(row, side) - value);
                (self.l1[k - violations.start], self.l2[k - violations.start]) = (l1, l2);
                if l1 == 0.0 {
                    // A bound would be degenerate, and slow the last steps. One free violation serves both sides.
                    let free = [f64::NEG_INFINITY, f64::INFINITY];
                    variables.set(k, -band.sign * limits.violation(row, value), free, unit, push, 0.0);
                    break;
                }
                variables.set(k, violation, [0.0, f64::INFINITY], unit, push, -l1 - band.sign * multiplier);
            }
        }
        variables.upload(self.bands[0].variables.start);
        [&self.l1, &self.l2].into_iter().for_each(|penalties| self.on.upload(&penalties[..violations.len()]));
    }

    /// `r(w)`, from the functions' values at `w`.
    pub fn residuals(&self, order: &Order, values: &[f64], w: &[f64], out: &mut [f64]) {
        self.on.scatter(&order.rows.position, values, out);
        self.bands().for_each(|band| vector::add_scaled(&self.on, &mut out[band.rows], &w[band.variables], band.sign));
    }

    /// The cost of the violations.
    pub fn cost(&self, w: &[f64]) -> f64 {
        self.penalties(w, None)
    }

    pub fn cost_slope(&self, w: &[f64], step: &[f64]) -> f64 {
        self.penalties(w, Some(&step[self.violations()]))
    }

    fn penalties(&self, w: &[f64], step: Option<&[f64]>) -> f64 {
        let violations = &w[self.violations()];
        if violations.is_empty() { 0.0 } else { run_pass!(&self.on, penalties([&self.l1, &self.l2], violations, step)) }
    }

    pub fn add_cost_gradient(&self, w: &[f64], gradient: &mut [f64]) {
        add_penalty_slope(&self.on, &mut gradient[self.violations()], &self.l1, &self.l2, &w[self.violations()]);
    }

    pub fn add_cost_curvature(&self, diagonal: &mut [f64]) {
        vector::add_scaled(&self.on, &mut diagonal[self.violations()], &self.l2, 1.0);
    }

    /// The scaled residuals' sum of magnitudes.
    pub fn violation(&self, residuals: &[f64]) -> f64 {
        self.sum(residuals, Scaled::Magnitude)
    }

    pub fn sum(&self, values: &[f64], term: Scaled) -> f64 {
        run_pass!(&self.on, scaled_sum(values, &self.scales, term))
    }

    /// The multipliers with which the rows have the slope of half the squared scaled residuals.
    pub fn weigh(&self, residuals: &[f64], out: &mut [f64]) {
        weigh_twice(&self.on, out, residuals, &self.scales);
    }

    /// A row's multiplier must not press on a limit that is not there.
    pub fn drop_stray_multipliers(&self, program: &Program, order: &Order, multipliers: &mut [f64]) {
        run_pass!(&self.on, drop_stray(&program.rows, program.functions.equalities, &order.rows.position, multipliers))
    }
}
