//! Random optimal-control problems, by blocks and as the explicit QP with slacks and coupled inputs.

use super::audit::Stated;
use super::families::diagonal;
use super::{INF, Qp, Rng, dot, settings};
use stageqp::{At, OcpSize, Order, Solver, Stages};

/// The lower and the upper side of each entry, and each side's `l1` and `l2`.
#[derive(Clone)]
pub struct Limits {
    pub bounds: [Vec<f64>; 2],
    pub penalties: [(f64, f64); 2],
}

impl Limits {
    pub fn draw(rng: &mut Rng, len: usize, reach: f64) -> Self {
        let mut side = |sign: f64| {
            (0..len).map(|_| sign * if rng.chance(0.8) { reach * rng.range(0.5, 1.5) } else { INF }).collect()
        };
        Self { bounds: [side(-1.0), side(1.0)], penalties: [(0.0, 0.0); 2] }
    }

    /// Each side gets a linear penalty, a quadratic one, or both.
    pub fn soften(&mut self, rng: &mut Rng) {
        self.penalties = [(); 2]
            .map(|()| [(1.0, 0.0), (0.0, 1.0), (1.0, 1.0)][rng.below(3)])
            .map(|(l1, l2)| (l1 * rng.range(0.5, 30.0), l2 * rng.range(1.0, 300.0)));
    }

    fn blocks(&self, prefix: &str) -> Vec<(String, Vec<f64>)> {
        let (len, mut blocks) = (self.bounds[0].len(), vec![(format!("{prefix}_bounds"), self.bounds.concat())]);
        for (side, (l1, l2)) in ["lower", "upper"].into_iter().zip(self.penalties) {
            blocks.extend([
                (format!("{prefix}_l1_{side}"), vec![l1; len]),
                (format!("{prefix}_l2_{side}"), vec![l2; len]),
            ]);
        }
        blocks
    }

    /// Limits `terms·x + constant`, with a slack variable for each soft side.
    fn impose(&self, qp: &mut Qp, entry: usize, terms: &[(usize, f64)], constant: f64) {
        for (side, sign) in [(0, -1.0), (1, 1.0)] {
            let (mut row, (l1, l2)): (Vec<_>, _) =
                (terms.iter().map(|&(j, value)| (j, sign * value)).collect(), self.penalties[side]);
            if l1 + l2 > 0.0 {
                row.push((qp.c.len(), -1.0));
                qp.p.push((qp.c.len(), qp.c.len(), l2));
                qp.c.push(l1);
                qp.x_l.push(0.0);
                qp.x_u.push(INF);
            }
            qp.inequality(row, -INF, sign * (self.bounds[side][entry] - constant));
        }
    }
}

#[derive(Clone)]
pub struct Ocp {
    pub size: OcpSize,
    /// `[A B]` and `[C D]` by rows, the same at every stage.
    pub dynamics: Vec<Vec<f64>>,
    pub rows: Vec<Vec<f64>>,
    /// The diagonal of the weights on the states and then the inputs.
    pub weights: Vec<f64>,
    pub x0: Vec<f64>,
    pub x_ref: Vec<f64>,
    pub x: Limits,
    pub u: Limits,
    pub h: Limits,
    /// The weight on each change of input, their limits, and the previous input.
    pub changes: Option<(f64, Limits, Vec<f64>)>,
}

impl Ocp {
    /// Often unstable. Its inputs' limits are hard and the others soft, so it has a solution from any state.
    pub fn draw(rng: &mut Rng) -> Self {
        let sizes = (1 + rng.below(9), 1 + rng.below(4), rng.below(3));
        Self::draw_of_size(rng, sizes)
    }

    pub fn draw_of_size(rng: &mut Rng, (nx, nu, m): (usize, usize, usize)) -> Self {
        let spread = 0.25 / (nx as f64).sqrt();
        let row = |i| {
            (0..nx + nu)
                .map(|j| if j < nx { 0.9 * f64::from(i == j) + spread * rng.signed() } else { 0.4 * rng.signed() })
                .collect()
        };
        let mut ocp = Self {
            dynamics: (0..nx).map(row).collect(),
            size: OcpSize {
                horizon: 1 + rng.below(24),
                states: nx,
                inputs: nu,
                constraints: m,
                terminal_constraints: 0,
            },
            rows: (0..m).map(|_| rng.vector(nx + nu)).collect(),
            weights: (0..nx + nu).map(|j| rng.range(0.1, 1.0) * if j < nx { 5.0 } else { 0.2 }).collect(),
            x0: rng.vector(nx),
            x_ref: rng.vector(nx),
            x: Limits::draw(rng, nx, 0.8),
            u: Limits::draw(rng, nu, 0.6),
            h: Limits::draw(rng, m, 0.8),
            changes: None,
        };
        ocp.x.soften(rng);
        ocp.h.soften(rng);
        ocp
    }

    pub fn limit_changes(&mut self, rng: &mut Rng) {
        let previous = rng.vector(self.size.inputs).iter().map(|u| 0.3 * u).collect();
        self.changes = Some((rng.range(0.0, 2.0), Limits::draw(rng, self.size.inputs, 0.15), previous));
    }

    pub fn step(&self, x: &[f64], u: &[f64]) -> Vec<f64> {
        self.dynamics.iter().map(|row| dot(row, &[x, u].concat())).collect()
    }

    /// Each is the same at all stages.
    pub fn blocks(&self) -> Vec<(String, Vec<f64>)> {
        let (nx, mut limits) = (self.size.states, vec![("x", &self.x), ("u", &self.u), ("h", &self.h)]);
        let diagonal = |entries: &[f64]| {
            (0..entries.len().pow(2))
                .map(|k| entries[k / entries.len()] * f64::from(k % (entries.len() + 1) == 0))
                .collect()
        };
        let mut blocks: Vec<(&str, Vec<f64>)> =
            vec![("Q", diagonal(&self.weights[..nx])), ("R", diagonal(&self.weights[nx..]))];
        blocks.extend([("x0", self.x0.clone()), ("x_ref", self.x_ref.clone())]);
        for (of_x, of_u, rows) in [("A", "B", &self.dynamics), ("C", "D", &self.rows)] {
            blocks.push((of_x, rows.iter().flat_map(|row| row[..nx].to_vec()).collect()));
            blocks.push((of_u, rows.iter().flat_map(|row| row[nx..].to_vec()).collect()));
        }
        if let Some((weight, of_changes, previous)) = &self.changes {
            blocks.extend([("R_du", diagonal(&vec![*weight; previous.len()])), ("u_prev", previous.clone())]);
            limits.push(("du", of_changes));
        }
        let of_limits = limits.into_iter().flat_map(|(prefix, limits)| limits.blocks(prefix));
        let all = blocks.into_iter().map(|(name, values)| (name.into(), values)).chain(of_limits);
        all.filter(|block| !block.1.is_empty()).collect()
    }

    pub fn solver(&self, options: &str) -> Solver {
        let mut stages = Stages::ocp(self.size, Order::RowMajor).unwrap();
        for (name, values) in self.blocks() {
            stages.set_block(&name, At::All, &values).unwrap();
        }
        Solver::from_stages(&stages, &settings(options)).unwrap()
    }

    /// The problem in the order of the solver's result.
    pub fn stated(&self) -> Stated {
        let (OcpSize { horizon, states: nx, inputs: nu, .. }, nz) = (self.size, self.weights.len());
        let (first_change, changes) = (self.trajectory_len(), self.changes.as_ref());
        let mut stated = Stated::hard(Qp::free(first_change + changes.map_or(0, |_| horizon * nu)));
        let Stated { qp, of_bounds, of_rows, centre } = &mut stated;
        for j in 0..qp.c.len() {
            let (stage, i) = (j / nz, j % nz);
            let (weight, limits, entry) = match changes {
                Some((weight, limits, _)) if j >= first_change => (*weight, limits, (j - first_change) % nu),
                _ if i < nx => (self.weights[i], &self.x, i),
                _ => (self.weights[i], &self.u, i - nx),
            };
            qp.p.push((j, j, weight));
            if j >= nx {
                (qp.x_l[j], qp.x_u[j], of_bounds[j]) =
                    (limits.bounds[0][entry], limits.bounds[1][entry], limits.penalties);
            }
            if j < first_change && i < nx {
                (qp.c[j], centre[j]) = (-weight * self.x_ref[i], self.x_ref[i]);
                let before = (0..if stage > 0 { nz } else { 0 }).map(|k| ((stage - 1) * nz + k, -self.dynamics[i][k]));
                qp.equality(before.chain([(j, 1.0)]), if stage > 0 { 0.0 } else { self.x0[i] });
            }
        }
        for stage in 0..horizon {
            for (entry, row) in self.rows.iter().enumerate() {
                qp.inequality(
                    (stage * nz..).zip(row.iter().copied()),
                    self.h.bounds[0][entry],
                    self.h.bounds[1][entry],
                );
                of_rows.push(self.h.penalties);
            }
            for (i, previous) in changes.iter().flat_map(|changes| &changes.2).enumerate() {
                let (input, change) = (stage * nz + nx + i, first_change + stage * nu + i);
                let before = (stage > 0).then(|| (input - nz, -1.0));
                qp.equality(
                    [(input, 1.0), (change, -1.0)].into_iter().chain(before),
                    if stage > 0 { 0.0 } else { *previous },
                );
            }
        }
        stated
    }

    /// The number of states and inputs over the horizon. They come first in both forms.
    pub fn trajectory_len(&self) -> usize {
        (self.size.horizon + 1) * self.weights.len() - self.size.inputs
    }

    /// The explicit QP, and the constant that its cost leaves out.
    pub fn explicit(&self) -> (Qp, f64) {
        let (OcpSize { horizon, states: nx, .. }, nz) = (self.size, self.weights.len());
        let (mut qp, mut constant) = (Qp::free(self.trajectory_len()), 0.0);
        for j in 0..self.trajectory_len() {
            let (stage, i, weight) = (j / nz, j % nz, self.weights[j % nz]);
            qp.p.push((j, j, weight));
            if i < nx {
                (qp.c[j], constant) = (-weight * self.x_ref[i], constant + 0.5 * weight * self.x_ref[i].powi(2));
                let before = (0..if stage > 0 { nz } else { 0 }).map(|k| ((stage - 1) * nz + k, -self.dynamics[i][k]));
                qp.equality(before.chain([(j, 1.0)]), if stage > 0 { 0.0 } else { self.x0[i] });
                (stage > 0).then(|| self.x.impose(&mut qp, i, &[(j, 1.0)], 0.0));
                continue;
            }
            self.u.impose(&mut qp, i - nx, &[(j, 1.0)], 0.0);
            match &self.changes {
                Some((weight, limits, previous)) if stage == 0 => {
                    qp.p.push((j, j, *weight));
                    (qp.c[j], constant) =
                        (-weight * previous[i - nx], constant + 0.5 * weight * previous[i - nx].powi(2));
                    limits.impose(&mut qp, i - nx, &[(j, 1.0)], -previous[i - nx]);
                }
                Some((weight, limits, _)) => {
                    qp.p.extend([(j, j, *weight), (j - nz, j - nz, *weight), (j - nz, j, -weight)]);
                    limits.impose(&mut qp, i - nx, &[(j, 1.0), (j - nz, -1.0)], 0.0);
                }
                None => {}
            }
        }
        for (stage, (entry, row)) in
            (0..horizon).flat_map(|stage| self.rows.iter().enumerate().map(move |row| (stage, row)))
        {
            self.h.impose(&mut qp, entry, &(stage * nz..).zip(row.iter().copied()).collect::<Vec<_>>(), 0.0);
        }
        (qp, constant)
    }
}

/// A chain of integrators with one input, sampled exactly, and unit weights. It starts at `x0`.
pub fn integrators(x0: &[f64], period: f64, horizon: usize) -> Stages {
    let (states, [a, b]) = (x0.len(), sampled_integrators(x0.len(), period));
    let mut stages =
        Stages::ocp(OcpSize { horizon, states, inputs: 1, ..OcpSize::default() }, Order::RowMajor).unwrap();
    for (name, values) in [("A", &a[..]), ("B", &b), ("Q", &diagonal(states, 1.0)), ("R", &[1.0]), ("x0", x0)] {
        stages.set_block(name, At::All, values).unwrap();
    }
    stages
}

/// Its `A` by rows, and its `B`.
pub fn sampled_integrators(states: usize, period: f64) -> [Vec<f64>; 2] {
    let term = |power: usize| (1..=power).map(|k| period / k as f64).product::<f64>();
    let a = (0..states * states).map(|k| (k % states).checked_sub(k / states).map_or(0.0, term));
    [a.collect(), (0..states).map(|i| term(states - i)).collect()]
}
