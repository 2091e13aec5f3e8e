//! Judges a QP's point as it is returned, from the user's own copy of the problem.
//!
//! The methods' copies are quicker to multiply by, and serve wherever they hold the user's rows and the returned point.
//! This one serves for the rest: an answer that was translated back, a plan, or a point that lies far from the origin
//! about which it was found.

use super::measure::{Measure, Sums};
use super::settings::Settings;
use crate::kernels::vector::{self, Peak};
use crate::kernels::{Buffer, Isa, On, Vector, dispatch};
use crate::problem::load_limits;
use crate::problem::{Bounds, Dimensions, Origin, Problem, Sparse};
use stageqp_core::rule::{Gradient, Limited, Rows, Rule, Scale, rounding};

/// Estimated cycles for each entry of the matrices and of the vectors, and how many times that the exact sums take.
const CYCLES_PER_ENTRY: f64 = 3.0;
const CYCLES_PER_INDEX: f64 = 10.0;
const EXACT_PASSES: f64 = 4.0;

/// The units of all variables and rows, and of the cost.
#[derive(Clone, Copy)]
pub struct Units {
    pub length: f64,
    pub cost: f64,
}

impl Units {
    pub const USERS: Self = Self { length: 1.0, cost: 1.0 };
}

/// `x`, `y`, `z` and `z_box`.
type Point<'a> = [&'a [f64]; 4];

/// The products at a point.
struct Products {
    px: Vec<f64>,
    aty: Vec<f64>,
    ax: Vec<f64>,
    gx: Vec<f64>,
}

pub struct Direct {
    isa: Isa,
    sums: Products,
    /// The largest term of each, once `is_exact`.
    terms: [Buffer; 4],
    /// The point itself, once `is_exact`. The data are then shifted there, and the point and its sums are zero.
    origin: Origin,
    is_exact: bool,
    /// `c`, `b`, and the lower and upper limits of the variables and of the rows, about that origin.
    shifted: [Buffer; 6],
}

impl Direct {
    pub fn new(size: Dimensions, isa: Isa) -> Self {
        let Dimensions { variables: n, equalities: p, inequalities: m } = size;
        Self {
            isa,
            sums: Products { px: vec![0.0; n], aty: vec![0.0; n], ax: vec![0.0; p], gx: vec![0.0; m] },
            terms: [n, n, p, m].map(Buffer::reserved),
            origin: Origin::new(size),
            is_exact: false,
            shifted: [n, p, n, n, m, m].map(Buffer::reserved),
        }
    }

    /// Estimated cycles of `judge`: at least, and if it needs exact sums.
    pub fn cycles(problem: &Problem) -> [f64; 2] {
        let plain = CYCLES_PER_ENTRY * problem.entries() as f64 + CYCLES_PER_INDEX * problem.indices() as f64;
        [plain, (1.0 + EXACT_PASSES) * plain]
    }

    /// Whether the last call needed exact sums.
    pub fn is_exact(&self) -> bool {
        self.is_exact
    }

    /// Room for a value of each equality, between calls.
    pub fn scratch(&mut self) -> &mut [f64] {
        &mut self.sums.ax
    }

    /// Most points pass by plain sums, which then stand in for their terms. The others get a second look. `is_soft`
    /// is false only if no limit has a penalty.
    pub fn judge(
        &mut self,
        problem: &Problem,
        is_soft: bool,
        point: Point,
        settings: &Settings,
        units: Units,
    ) -> Measure {
        let measure = self.measure(problem, is_soft, point, settings, units);
        if self.is_exact || measure.is_solved(settings) {
            return measure;
        }
        self.measure_exactly(problem, point, settings, units, measure)
    }

    /// As `judge`, for a point whose figures alone are wanted.
    pub fn measure(
        &mut self,
        problem: &Problem,
        is_soft: bool,
        point: Point,
        settings: &Settings,
        units: Units,
    ) -> Measure {
        self.is_exact = false;
        self.sums.multiply(problem, point);
        let measure = if is_soft {
            dispatch!(self.isa, self.test::<false>(problem, point, settings, units))
        } else {
            dispatch!(self.isa, self.test::<true>(problem, point, settings, units))
        };
        if measure.primal_scale.0 > settings.tolerance().harmless_term() {
            self.measure_exactly(problem, point, settings, units, measure)
        } else {
            measure
        }
    }

    /// Measures about the point itself. The norms keep the scales that they have about zero, in `plain`.
    fn measure_exactly(
        &mut self,
        problem: &Problem,
        point: Point,
        settings: &Settings,
        units: Units,
        plain: Measure,
    ) -> Measure {
        self.is_exact = true;
        self.shift_to(problem, point[0]);
        self.find_terms(problem, point);
        let exact = dispatch!(self.isa, self.test::<false>(problem, point, settings, units));
        exact.with_scales_of(&plain).about(&self.origin)
    }

    fn shift_to(&mut self, problem: &Problem, x: &[f64]) {
        self.origin.x.copy_from_slice(x);
        self.origin.multiply(problem);
        let [of_c, of_b, of_rows, of_variables] = self.origin.shifts();
        let Problem { c, b, variables, rows, .. } = problem;
        let given = [c, b, &variables.lower, &variables.upper, &rows.lower, &rows.upper];
        let shifts = [of_c, of_b, of_variables, of_variables, of_rows, of_rows];
        for ((own, given), shifts) in self.shifted.iter_mut().zip(given).zip(shifts) {
            own.copy_from_slice(given);
            own.iter_mut().zip(shifts).for_each(|(value, shift)| *value = shift.taken_from(*value));
        }
    }

    fn find_terms(&mut self, problem: &Problem, [x, y, z, _]: Point) {
        self.terms.iter_mut().for_each(|terms| terms.fill(0.0));
        let [px, aty, ax, gx] = &mut self.terms;
        let see = |largest: &mut f64, term: f64| *largest = largest.max(term.abs());
        for (row, col, value) in problem.p.entries() {
            see(&mut px[row], value * x[col]);
            see(&mut px[col], value * x[row]);
        }
        for (matrix, terms, multipliers) in [(&problem.a, ax, y), (&problem.g, gx, z)] {
            for (row, col, value) in matrix.entries() {
                see(&mut terms[row], value * x[col]);
                see(&mut aty[col], value * multipliers[row]);
            }
        }
    }

    /// How far the point that was last measured passes each soft bound and each soft row.
    pub fn write_violations(&self, problem: &Problem, x: &[f64], [of_variables, of_rows]: [&mut [f64]; 2]) {
        of_variables.copy_from_slice(x);
        problem.variables.to_violations(of_variables);
        of_rows.copy_from_slice(&self.sums.gx);
        problem.rows.to_violations(of_rows);
    }

    /// `PLAIN` is for the first look at a problem with no soft limits, which a controller takes in each step.
    #[inline(always)]
    fn test<V: Vector, const PLAIN: bool>(
        &self,
        _: On<V>,
        problem: &Problem,
        point: Point,
        settings: &Settings,
        units: Units,
    ) -> Measure {
        let ([x, y, z, z_box], Products { px, aty, ax, gx }) = (point, &self.sums);
        let Problem { c, b, variables, rows, .. } = problem;
        let (mut data, mut terms): ([&[f64]; 6], [&[f64]; 4]) =
            ([c, b, &variables.lower, &variables.upper, &rows.lower, &rows.upper], [px, aty, ax, gx]);
        let is_exact = !PLAIN && self.is_exact;
        if is_exact {
            data = self.shifted.each_ref().map(|vector| &**vector);
            terms = self.terms.each_ref().map(|vector| &**vector);
        }
        let ([c_here, b_here, x_l, x_u, h_l, h_u], [px_terms, aty_terms, ax_terms, gx_terms]) = (data, terms);
        let (kept, zero) = (V::splat(f64::from(!is_exact)), V::zero());
        let [has_soft_bounds, has_soft_rows] =
            if PLAIN { [false; 2] } else { [variables, rows].map(Bounds::has_penalties) };

        let mut steepest = Peak::new();
        for at in (0..x.len()).step_by(V::W) {
            steepest.see(V::load(px, at).mul_add(kept, V::load(c_here, at)));
        }
        let mut steepest = steepest.norm().0;
        for (bounds, multipliers) in
            [(variables, z_box), (rows, z)].into_iter().filter(|_| has_soft_bounds | has_soft_rows)
        {
            vector::each_nonzero(multipliers, |i, multiplier| {
                steepest = steepest.max(bounds.soft_force(i, multiplier))
            });
        }
        let rule = Rule::new(settings.tolerance(), Scale::new(units.cost, steepest * units.length));
        let allowed = rule.allowance(V::splat(units.length));
        let (mut tests, mut sums) = (Rows::new(rule), Sums::new());

        for at in (0..x.len()).step_by(V::W) {
            let (value, curved, slope) = (V::load(x, at), V::load(px, at) * kept, V::load(c_here, at));
            let multiplier = V::load(z_box, at);
            let gradient = Gradient {
                residual: sums.variables(value * kept, curved, slope, V::load(aty, at), multiplier),
                of_cost: curved + slope,
                of_multipliers: V::load(aty_terms, at).abs().max(multiplier.abs()),
                curvature: diagonal(&problem.p, at, is_exact),
                rounding: rounding(V::load(px_terms, at), V::load(c, at), zero),
            };
            // With this share the gap is the one about the user's origin.
            sums.linear_cost(value - value * kept, gradient.residual);
            let tol_d = tests.variables(&allowed, gradient);
            let limit = load_limits(On::<V>::NEW, [x_l, x_u], has_soft_bounds.then_some(variables), at);
            let limited = Limited { limit, may_be_soft: has_soft_bounds, value: value * kept, multiplier };
            sums.limits(limited);
            if !limited.is_idle() {
                tests.limits(&allowed, limited, rounding(value, zero, zero), Some(tol_d));
            }
        }
        for at in (0..y.len()).step_by(V::W) {
            let residual = V::load(ax, at) * kept - V::load(b_here, at);
            sums.equalities(residual, V::load(b_here, at), V::load(y, at));
            tests.equalities(&allowed, residual, rounding(V::load(ax_terms, at), V::load(b, at), zero));
        }
        for at in (0..z.len()).step_by(V::W) {
            let (value, limit) =
                (V::load(gx, at), load_limits(On::<V>::NEW, [h_l, h_u], has_soft_rows.then_some(rows), at));
            let limited =
                Limited { limit, may_be_soft: has_soft_rows, value: value * kept, multiplier: V::load(z, at) };
            sums.limits(limited);
            let rounding = rounding(V::load(gx_terms, at), value, zero);
            if !has_soft_rows && !(limit.upper - limit.lower).any() {
                tests.equalities(&allowed, limited.value - limit.lower, rounding);
            } else if !limited.is_idle() {
                tests.limits(&allowed, limited, rounding, None);
            }
        }
        Measure { rows: Some(tests.errors()), ..sums.measure() }
    }
}

/// The diagonal entries from `at` on, which the first look does without.
#[inline(always)]
fn diagonal<V: Vector>(p: &Sparse, at: usize, is_wanted: bool) -> V {
    let mut entries = V::zero();
    if is_wanted {
        for (entry, col) in entries.lanes_mut().iter_mut().zip(at..p.rows) {
            *entry = p.find(col, col).map_or(0.0, |k| p.values[k]);
        }
    }
    entries
}

impl Products {
    fn multiply(&mut self, problem: &Problem, [x, y, z, _]: Point) {
        let Self { px, aty, ax, gx } = self;
        [&mut *px, aty, ax, gx].into_iter().for_each(|sums| sums.fill(0.0));
        let Sparse { col_ptr, row_idx, values, .. } = &*problem.p;
        for (col, span) in col_ptr.windows(2).enumerate() {
            let (span, mut mirrored) = (span[0] as usize..span[1] as usize, 0.0);
            for (&row, &value) in row_idx[span.clone()].iter().zip(&values[span]) {
                px[row as usize] += value * x[col];
                mirrored += if row as usize == col { 0.0 } else { value * x[row as usize] };
            }
            px[col] += mirrored;
        }
        problem.a.add_both_products(x, ax, y, aty);
        problem.g.add_both_products(x, gx, z, aty);
    }
}
