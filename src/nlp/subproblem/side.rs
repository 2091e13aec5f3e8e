//! One side of a limit in the interior-point method. With the sign `±` of an upper or a lower limit, its conditions are
//!
//! ```text
//! ±(v − limit) − t + s = 0,        l1 + l2·t = z + u,        s·z = μ,        t·u = μ
//! ```
//!
//! for the slack `s` and the violation `t`, and their multipliers. A hard side has no `t`, and one without `l1` no `u`.

use super::limit::{Limit, Piece, Response};
use crate::qp::{Pair, StepLengths};

#[derive(Clone, Copy, Default)]
pub struct Side {
    /// Its place in the list of limits.
    pub limit: u32,
    pub sign: i8,
    /// `s` and `z`, and `t` and `u`.
    slack: Pair<f64>,
    violation: Pair<f64>,
    /// `Δz = offset ± weight·Δv`
    offset: f64,
    weight: f64,
    /// What the two products aim at.
    targets: [f64; 2],
}

impl Side {
    /// Starts with products of `mu`, and a slack of at least `margin`.
    pub fn new(index: usize, limit: &Limit, sign: i8, margin: f64, mu: f64) -> Self {
        let mut side = Self { limit: index as u32, sign, ..Self::default() };
        let outside = side.outside(limit);
        side.slack.s = margin.max(-outside);
        side.slack.z = mu / side.slack.s;
        if limit.l1 == 0.0 {
            side.violation.s = side.slack.z / limit.l2;
        } else if !limit.is_hard() {
            side.violation.s = if outside > 0.0 { outside + margin } else { margin.min(mu / limit.l1) };
            side.violation.z = mu / side.violation.s;
        }
        side
    }

    fn outside(&self, limit: &Limit) -> f64 {
        f64::from(self.sign) * (limit.value - limit.limit(self.sign))
    }

    fn has_kink(&self) -> bool {
        self.violation.z > 0.0
    }

    /// The pairs that have to stay positive.
    pub fn pairs(&self) -> impl Iterator<Item = Pair<f64>> {
        std::iter::once(self.slack).chain(self.has_kink().then_some(self.violation))
    }

    pub fn multiplier(&self) -> f64 {
        f64::from(self.sign) * self.slack.z
    }

    /// What is left of the first and of the second condition.
    pub fn residuals(&self, limit: &Limit) -> [f64; 2] {
        let (Pair { s, z, .. }, Pair { s: t, z: u, .. }) = (self.slack, self.violation);
        [self.outside(limit) - t + s, if self.has_kink() { limit.l1 + limit.l2 * t - z - u } else { 0.0 }]
    }

    /// `Δt = compliance·Δz + drift`, with `Δu` eliminated.
    fn yielding(&self, limit: &Limit) -> [f64; 2] {
        if limit.is_hard() {
            return [0.0; 2];
        }
        let Pair { s: t, z: u, .. } = self.violation;
        let (curvature, push) = if self.has_kink() { (u / t, self.targets[1] / t) } else { (0.0, 0.0) };
        let compliance = 1.0 / (limit.l2 + curvature);
        [compliance, compliance * (self.slack.z - limit.l1 - limit.l2 * t + push)]
    }

    /// Aims the products at `mu`, less this share of the last step's second-order term. The multiplier is proximal,
    /// with the weight `gamma` in the scaled problem.
    pub fn respond(&mut self, limit: &Limit, mu: f64, correction: f64, gamma: f64) -> Response {
        self.targets = [self.slack, self.violation].map(|pair| mu - correction * pair.ds * pair.dz);
        let (Pair { s, z, .. }, [compliance, drift]) = (self.slack, self.yielding(limit));
        let most = gamma * limit.unit_weight;
        let per_multiplier = most / (most * (s + compliance * z) + z);
        self.weight = per_multiplier * z;
        self.offset = self.weight * (self.outside(limit) - self.violation.s - drift) + per_multiplier * self.targets[0];
        Response { force: f64::from(self.sign) * (z + self.offset), stiffness: self.weight }
    }

    /// Finds its own part of the Newton step.
    pub fn follow(&mut self, limit: &Limit) {
        let (Pair { s, z, .. }, [compliance, drift]) = (self.slack, self.yielding(limit));
        self.slack.dz = self.offset + f64::from(self.sign) * self.weight * limit.change;
        self.slack.ds = (self.targets[0] - s * self.slack.dz) / z - s;
        self.violation.ds = compliance * self.slack.dz + drift;
        if self.has_kink() {
            let Pair { s: t, z: u, ds: dt, .. } = self.violation;
            self.violation.dz = (self.targets[1] - u * dt) / t - u;
        }
    }

    pub fn advance(&mut self, lengths: StepLengths) {
        let of_violation = if self.has_kink() { lengths } else { StepLengths { primal: lengths.dual, ..lengths } };
        for (pair, lengths) in [(&mut self.slack, lengths), (&mut self.violation, of_violation)] {
            (pair.s, pair.z) = pair.after(lengths);
        }
    }

    /// Of each pair, the one that the last step shrank more is taken to vanish (El-Bakry, Tapia and Zhang 1994).
    pub fn piece(&self, limit: &Limit) -> Option<Piece> {
        let vanishes = |Pair { s, z, ds, dz }: Pair<f64>| ds * z < dz * s;
        let is_held = limit.is_hard() || self.has_kink() && vanishes(self.violation);
        vanishes(self.slack).then_some(if is_held { Piece::On(self.sign) } else { Piece::Past(self.sign) })
    }
}
