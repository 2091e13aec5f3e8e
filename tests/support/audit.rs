//! Recomputes every claim of a QP's result from the user's data, by the rule that the manual states.

use super::{INF, Qp, norm};
use stageqp::{Solution, Status};

pub const EPS_REL: f64 = 1e-9;
/// `eps_abs + eps_rel` by default.
pub const EPSILON: f64 = 1e-8 + EPS_REL;
/// The manual's rounding, and as much again for the solver's own sums.
const ROUNDING: f64 = 2e-14;

/// A sum of products without rounding to speak of, and its largest term.
#[derive(Clone, Copy, Default)]
pub struct Sum {
    high: f64,
    low: f64,
    pub largest: f64,
}

impl Sum {
    pub fn add(&mut self, a: f64, b: f64) {
        let (term, before) = (a * b, self.high);
        self.high += term;
        let (large, small) = if before.abs() > term.abs() { (before, term) } else { (term, before) };
        self.low += (large - self.high) + small + a.mul_add(b, -term);
        self.largest = self.largest.max(term.abs());
    }

    pub fn less(self, value: f64) -> f64 {
        (self.high - value) + self.low
    }

    pub fn value(self) -> f64 {
        self.less(0.0)
    }
}

/// `l1` and `l2` of the lower and the upper side.
pub type Prices = [(f64, f64); 2];

/// A variable or a row at a result.
#[derive(Clone, Copy)]
pub struct Limit {
    pub value: Sum,
    pub bounds: [f64; 2],
    pub prices: Prices,
    pub multiplier: f64,
}

impl Limit {
    /// Positive above the upper bound.
    pub fn outside(&self) -> f64 {
        let past = |bound: f64| if bound.is_finite() { self.value.less(bound) } else { -bound };
        past(self.bounds[1]).max(0.0) + past(self.bounds[0]).min(0.0)
    }

    fn price(&self, signed: f64) -> (f64, f64) {
        self.prices[usize::from(signed > 0.0)]
    }

    pub fn soft_violation(&self) -> f64 {
        if self.price(self.outside()) == (0.0, 0.0) { 0.0 } else { self.outside() }
    }

    pub fn hard_violation(&self) -> f64 {
        (self.outside() - self.soft_violation()).abs()
    }

    pub fn penalty(&self) -> f64 {
        let ((l1, l2), violation) = (self.price(self.outside()), self.outside().abs());
        violation * (l1 + 0.5 * l2 * violation)
    }

    /// How far the value is from the bound that the multiplier presses on, on its inner side.
    pub fn room(&self) -> f64 {
        let bound = self.bounds[usize::from(self.multiplier > 0.0)];
        match self.multiplier {
            0.0 => 0.0,
            _ if bound.is_infinite() => INF,
            _ => (-self.multiplier.signum() * self.value.less(bound)).max(0.0),
        }
    }

    /// What the multiplier takes from the dual objective.
    fn support(&self) -> f64 {
        let ((l1, l2), force) = (self.price(self.multiplier), self.multiplier.abs());
        let of_l2 = if l2 > 0.0 { 0.5 * (force - l1).max(0.0).powi(2) / l2 } else { 0.0 };
        if force == 0.0 { 0.0 } else { self.multiplier * self.bounds[usize::from(self.multiplier > 0.0)] + of_l2 }
    }

    /// How far the multiplier passes a purely linear penalty.
    fn overpricing(&self) -> f64 {
        let (l1, l2) = self.price(self.multiplier);
        if l1 > 0.0 && l2 == 0.0 { (self.multiplier.abs() - l1).max(0.0) } else { 0.0 }
    }

    /// `tol_d` is that of the multiplier.
    #[track_caller]
    pub fn assert_optimal(&self, tol_d: f64) {
        let (tol_p, force) = (EPSILON + ROUNDING * self.value.largest, self.multiplier.abs());
        assert!(self.hard_violation() <= tol_p, "a limit is passed by {:e}", self.hard_violation());
        assert!(force * self.room() <= EPSILON + force * tol_p + self.room() * tol_d && self.room() < INF);
        let passed = self.soft_violation();
        if passed != 0.0 || self.price(self.multiplier) != (0.0, 0.0) {
            let (l1, l2) = self.price(if passed == 0.0 { self.multiplier } else { passed });
            let pressing = if passed == 0.0 { force } else { self.multiplier * passed.signum() };
            let mismatch = l2 * passed.abs() - (pressing - l1).max(0.0);
            assert!(mismatch.abs() <= tol_d + l2 * tol_p, "a multiplier misses its penalty by {mismatch:e}");
            assert!((l1 - pressing) * passed.abs() <= EPSILON + force.max(l1) * tol_p + passed.abs() * tol_d);
        }
    }
}

/// A QP with its penalties. Its objective has the constant that makes the quadratic part vanish at `centre`.
#[derive(Clone)]
pub struct Stated {
    pub qp: Qp,
    pub of_bounds: Vec<Prices>,
    pub of_rows: Vec<Prices>,
    pub centre: Vec<f64>,
}

/// All sums at a result.
struct Sums {
    /// `Px + c`, the multipliers' shares, and `Ax − b`.
    slopes: Vec<Sum>,
    forces: Vec<Sum>,
    equalities: Vec<Sum>,
    /// The bounds, and then the rows.
    limits: Vec<Limit>,
}

impl Sums {
    fn gradient(&self, j: usize) -> f64 {
        self.slopes[j].value() + self.forces[j].value()
    }
}

impl Stated {
    pub fn hard(qp: Qp) -> Self {
        let (n, m) = (qp.c.len(), qp.h_l.len());
        Self { qp, of_bounds: vec![Prices::default(); n], of_rows: vec![Prices::default(); m], centre: vec![0.0; n] }
    }

    fn sums(&self, s: &Solution) -> Sums {
        let qp = &self.qp;
        let [mut slopes, mut forces, mut values] = [(); 3].map(|()| vec![Sum::default(); qp.c.len()]);
        let (mut equalities, mut rows) = (vec![Sum::default(); qp.b.len()], vec![Sum::default(); qp.h_l.len()]);
        for j in 0..qp.c.len() {
            slopes[j].add(qp.c[j], 1.0);
            forces[j].add(s.z_box[j], 1.0);
            values[j].add(s.x[j], 1.0);
        }
        for &(row, col, value) in &qp.p {
            slopes[row].add(value, s.x[col]);
            slopes[col].add(value * f64::from(row != col), s.x[row]);
        }
        equalities.iter_mut().zip(&qp.b).for_each(|(sum, &b)| sum.add(b, -1.0));
        for (entries, sums, multipliers) in [(&qp.a, &mut equalities, &s.y), (&qp.g, &mut rows, &s.z)] {
            for &(row, col, value) in entries {
                sums[row].add(value, s.x[col]);
                forces[col].add(value, multipliers[row]);
            }
        }
        let bounds = (0..values.len()).map(|j| (values[j], [qp.x_l[j], qp.x_u[j]], self.of_bounds[j], s.z_box[j]));
        let rows = (0..rows.len()).map(|i| (rows[i], [qp.h_l[i], qp.h_u[i]], self.of_rows[i], s.z[i]));
        let limit = |(value, bounds, prices, multiplier)| Limit { value, bounds, prices, multiplier };
        Sums { slopes, forces, equalities, limits: bounds.chain(rows).map(limit).collect() }
    }

    /// Holds for the default tolerances.
    #[track_caller]
    pub fn audit(&self, s: &Solution) {
        match s.status {
            Status::PrimalInfeasible => {
                let presses_on_soft =
                    |limit: &Limit| limit.multiplier != 0.0 && limit.price(limit.multiplier) != (0.0, 0.0);
                assert!(self.qp.proves_infeasible(s) && !self.sums(s).limits.iter().any(presses_on_soft));
                assert_eq!(s.objective, INF);
            }
            Status::DualInfeasible => assert_eq!(s.objective, -INF),
            _ => {
                let sums = self.sums(s);
                self.audit_figures(s, &sums);
                if s.status == Status::Solved {
                    self.audit_verdict(&sums);
                }
            }
        }
    }

    #[track_caller]
    fn audit_verdict(&self, sums: &Sums) {
        for (i, sum) in sums.equalities.iter().enumerate() {
            assert!(sum.value().abs() <= EPSILON + ROUNDING * sum.largest, "equality {i} is off by {:e}", sum.value());
        }
        let mut curvatures = vec![0.0; self.qp.c.len()];
        self.qp.p.iter().filter(|entry| entry.0 == entry.1).for_each(|entry| curvatures[entry.0] += entry.2);
        for (j, limit) in sums.limits.iter().enumerate() {
            let Some(slope) = sums.slopes.get(j) else {
                limit.assert_optimal(EPSILON + 2.0 * EPS_REL * limit.multiplier.abs());
                continue;
            };
            let of_terms = 2.0 * EPS_REL * slope.value().abs().max(sums.forces[j].largest);
            let tol_d = EPSILON * (1.0 + curvatures[j]) + of_terms + ROUNDING * slope.largest;
            assert!(sums.gradient(j).abs() <= tol_d, "the gradient's entry {j} is {:e}", sums.gradient(j));
            limit.assert_optimal(tol_d);
        }
    }

    #[track_caller]
    fn audit_figures(&self, s: &Solution, sums: &Sums) {
        // A solution may have been measured about a moved origin, whose rounding is far under the tolerance.
        let leeway = if s.status == Status::Solved { 0.01 * EPSILON } else { f64::MIN_POSITIVE };
        let near = |what: &str, claimed: f64, found: f64, terms: f64| {
            assert!(
                (claimed - found).abs() <= ROUNDING * terms + leeway,
                "{what} is {found:e}, not {claimed:e}: {:?}",
                s.status
            );
        };
        let largest = |sums: &mut dyn Iterator<Item = &Sum>| sums.fold(0.0, |most, sum| sum.largest.max(most));
        let primal_terms = largest(&mut sums.equalities.iter().chain(sums.limits.iter().map(|limit| &limit.value)));
        let dual_terms = largest(&mut sums.slopes.iter().chain(&sums.forces));
        let violations =
            sums.equalities.iter().map(|sum| sum.value()).chain(sums.limits.iter().map(Limit::hard_violation));
        near("primal_residual", s.primal_residual, norm(&violations.collect::<Vec<_>>()), primal_terms);
        let gradient = (0..s.x.len()).map(|j| sums.gradient(j)).chain(sums.limits.iter().map(Limit::overpricing));
        near("dual_residual", s.dual_residual, norm(&gradient.collect::<Vec<_>>()), dual_terms);
        for (limit, &claimed) in sums.limits.iter().zip(s.x_violation.iter().chain(&s.h_violation)) {
            near("a violation", claimed, limit.soft_violation(), primal_terms);
        }
        let (mut objective, mut gap) = (Sum::default(), Sum::default());
        for (j, &x) in s.x.iter().enumerate() {
            let (slope, step) = (sums.slopes[j].value(), x - self.centre[j]);
            objective.add(0.5 * step, slope);
            objective.add(0.5 * step, if self.centre[j] == 0.0 { self.qp.c[j] } else { 0.0 });
            gap.add(x, slope);
        }
        self.qp.b.iter().zip(&s.y).for_each(|(&b, &y)| gap.add(b, y));
        for limit in &sums.limits {
            objective.add(limit.penalty(), 1.0);
            gap.add(limit.penalty() + limit.support(), 1.0);
        }
        let terms = (s.x.len() as f64).sqrt() * (primal_terms * dual_terms).max(objective.largest).max(gap.largest);
        // A tracking cost keeps its digits however far its reference lies.
        let is_tracking = self.centre.iter().any(|&centre| centre != 0.0);
        let of_slopes = s.x.iter().zip(&sums.slopes).map(|(x, slope)| x.abs() * slope.largest).sum::<f64>();
        let of_objective = if is_tracking { 1e4 * objective.largest.max(1.0) } else { terms.max(of_slopes) };
        let of_limit = |limit: &Limit| {
            let steepest = limit.prices.iter().map(|(l1, l2)| l1 + l2 * limit.outside().abs()).sum::<f64>();
            limit.value.largest * (steepest + limit.multiplier.abs())
        };
        let of_limits: f64 = sums.limits.iter().map(of_limit).sum();
        near("objective", s.objective, objective.value(), of_objective + of_limits);
        // About such an origin, which may lie a few thousand units away, the gap is that of the shifted problem.
        let of_origin =
            if s.status == Status::Solved { norm(&s.x).max(1e4) * s.x.len() as f64 * s.dual_residual } else { 0.0 };
        if gap.value().is_finite() {
            near(
                "duality_gap",
                s.duality_gap,
                gap.value().abs(),
                terms + of_slopes + of_limits + (of_origin + 1e2 * leeway) / ROUNDING,
            );
        }
    }
}
