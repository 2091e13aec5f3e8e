//! Generators of problems.

use super::{INF, Qp, Rng, dot, times};
use stageqp::{At, OcpSize, Order, Stages};

/// A chain of masses and springs over half a second, as row-major `A` and `B`.
pub struct Chain {
    pub nx: usize,
    pub nu: usize,
    pub a: Vec<f64>,
    pub b: Vec<f64>,
}

pub fn diagonal(size: usize, value: f64) -> Vec<f64> {
    (0..size * size).map(|k| if k % (size + 1) == 0 { value } else { 0.0 }).collect()
}

impl Chain {
    pub fn new(masses: usize, stiffness: f64) -> Self {
        let (nx, nu) = (2 * masses, masses - 1);
        let (mut a, mut b) = (vec![0.0; nx * nx], vec![0.0; nx * nu]);
        for col in 0..nx + nu {
            let mut term: Vec<f64> = (0..nx + nu).map(|i| f64::from(i == col)).collect();
            for power in 1..nx + 20 {
                (0..nx)
                    .for_each(|i| *if col < nx { &mut a[i * nx + col] } else { &mut b[i * nu + col - nx] } += term[i]);
                let position = |i: usize| if i < masses { term[i] } else { 0.0 };
                let rate = |row: usize| match row.checked_sub(masses) {
                    None => term[masses + row],
                    Some(i) if i < masses => {
                        let springs = position(i.wrapping_sub(1)) + position(i + 1) - 2.0 * term[i];
                        stiffness * springs - 0.2 * term[row] + if i > 0 { term[nx + i - 1] } else { 0.0 }
                    }
                    Some(_) => 0.0,
                };
                term = (0..nx + nu).map(|row| 0.5 * rate(row) / power as f64).collect();
            }
        }
        Self { nx, nu, a, b }
    }

    pub fn step(&self, x: &[f64], u: &[f64]) -> Vec<f64> {
        (0..self.nx)
            .map(|i| dot(&self.a[i * self.nx..][..self.nx], x) + dot(&self.b[i * self.nu..][..self.nu], u))
            .collect()
    }

    /// Adds one scenario whose stage `k` starts at variable `start(k)`.
    fn add_to(&self, qp: &mut Qp, horizon: usize, weight: f64, start: impl Fn(usize) -> usize) {
        let Self { nx, nu, .. } = *self;
        for k in 0..=horizon {
            for i in 0..if k < horizon { nx + nu } else { nx } {
                let (j, limit) = (
                    start(k) + i,
                    if i >= nx {
                        0.5
                    } else if k > 0 {
                        4.0
                    } else {
                        INF
                    },
                );
                qp.p.push((j, j, weight * if i < nx { 1e3 } else { 0.1 }));
                (qp.x_l[j], qp.x_u[j]) = (-limit, limit);
            }
            for i in 0..if k < horizon { nx } else { 0 } {
                let row = self.a[i * nx..][..nx].iter().chain(&self.b[i * nu..][..nu]);
                qp.equality(
                    row.enumerate().map(|(j, value)| (start(k) + j, -value)).chain([(start(k + 1) + i, 1.0)]),
                    0.0,
                );
            }
        }
    }

    /// The first rows of `A` fix the initial state.
    pub fn mpc(&self, horizon: usize, x0: &[f64]) -> Qp {
        let mut qp = Qp::free(horizon * (self.nx + self.nu) + self.nx);
        x0.iter().enumerate().for_each(|(i, &value)| qp.equality([(i, 1.0)], value));
        self.add_to(&mut qp, horizon, 1.0, |k| k * (self.nx + self.nu));
        qp
    }

    /// The same problem as `mpc`, stage by stage.
    pub fn ocp(&self, horizon: usize, x0: &[f64]) -> Stages {
        let size = OcpSize { horizon, states: self.nx, inputs: self.nu, ..OcpSize::default() };
        let mut stages = Stages::ocp(size, Order::RowMajor).unwrap();
        let bounds = |len: usize, limit: f64| [vec![-limit; len], vec![limit; len]].concat();
        let blocks = [
            ("A", self.a.clone()),
            ("B", self.b.clone()),
            ("Q", diagonal(self.nx, 1e3)),
            ("R", diagonal(self.nu, 0.1)),
            ("x_bounds", bounds(self.nx, 4.0)),
            ("u_bounds", bounds(self.nu, 0.5)),
            ("x0", x0.to_vec()),
        ];
        for (name, values) in blocks {
            stages.set_block(name, At::All, &values).unwrap();
        }
        stages
    }
}

pub fn masses(masses: usize, horizon: usize, seed: u64) -> Qp {
    Chain::new(masses, 1.0).mpc(horizon, &Rng(seed).vector(2 * masses))
}

/// The masses with variables that act on every stage's dynamics: once with those last, and once with them first.
pub fn masses_with_globals(count: usize, horizon: usize, globals: usize) -> [Qp; 2] {
    let mut last = masses(count, horizon, 1);
    let n = last.c.len() + globals;
    for global in n - globals..n {
        last.c.push(0.0);
        last.x_l.push(-1.0);
        last.x_u.push(1.0);
        last.p.push((global, global, 1.0));
        last.a.extend((2 * count..last.b.len()).map(|row| (row, global, 0.01)));
    }
    let first = last.reordered(&(0..n).map(|j| (j + globals) % n).collect::<Vec<_>>());
    [last, first]
}

/// The shared first stage comes first.
pub fn scenarios(masses: usize, horizon: usize, count: usize) -> Qp {
    let (nx, stage) = (2 * masses, 3 * masses - 1);
    let per_scenario = (horizon - 1) * stage + nx;
    let mut qp = Qp::free(stage + count * per_scenario);
    Rng(1).vector(nx).into_iter().enumerate().for_each(|(i, value)| qp.equality([(i, 1.0)], value));
    for scenario in 0..count {
        let start = |k: usize| if k == 0 { 0 } else { scenario * per_scenario + k * stage };
        Chain::new(masses, 1.0 + scenario as f64 / count as f64).add_to(&mut qp, horizon, 1.0 / count as f64, start);
    }
    qp
}

/// Limits of every kind around a value, and a multiplier that they allow there.
fn limits_around(value: f64, rng: &mut Rng) -> (f64, f64, f64) {
    let (room, force) = (rng.range(0.1, 2.0), rng.range(0.1, 2.0));
    match rng.below(10) {
        0 => (value, value, rng.signed()),
        1 => (value, INF, -force),
        2 => (value - room, value, force),
        3 => (value - room, INF, 0.0),
        4 => (-INF, value + room, 0.0),
        5 | 6 => (value - room, value + room, 0.0),
        _ => (-INF, INF, 0.0),
    }
}

/// Gives the problem limits and a linear cost that make `x` optimal.
pub fn plant_solution(qp: &mut Qp, x: &[f64], rng: &mut Rng) {
    qp.b = times(&qp.a, x, qp.b.len());
    qp.c = qp.hessian_times(x).iter().map(|value| -value).collect();
    let (y, mut z) = (rng.vector(qp.b.len()), vec![0.0; qp.h_l.len()]);
    for (i, value) in times(&qp.g, x, z.len()).into_iter().enumerate() {
        (qp.h_l[i], qp.h_u[i], z[i]) = limits_around(value, rng);
    }
    for (j, &value) in x.iter().enumerate() {
        let multiplier;
        (qp.x_l[j], qp.x_u[j], multiplier) = limits_around(value, rng);
        qp.c[j] -= multiplier;
    }
    qp.a.iter().for_each(|&(row, col, value)| qp.c[col] -= value * y[row]);
    qp.g.iter().for_each(|&(row, col, value)| qp.c[col] -= value * z[row]);
}

/// Stages of uneven size, some empty, coupled to their neighbours and to globals in the cost, the equalities and the
/// inequalities. Returns the problem and its optimal point; without `curvature`, `P` may be singular.
pub fn multistage(rng: &mut Rng, most_stages: usize, largest: usize, curvature: f64) -> (Qp, Vec<f64>) {
    let sizes: Vec<usize> =
        (0..1 + rng.below(most_stages)).map(|stage| rng.below(largest + 1).max(usize::from(stage == 0))).collect();
    let (globals, local) = (rng.below(4) * rng.below(3), sizes.iter().sum::<usize>());
    let mut qp = Qp::free(local + globals);
    let mut start = 0;
    for (stage, &size) in sizes.iter().enumerate() {
        let row = |rng: &mut Rng, density: f64| -> Vec<(usize, f64)> {
            let next = sizes.get(stage + 1).filter(|_| rng.chance(0.7)).unwrap_or(&0);
            let shared = if rng.chance(0.4) { local..local + globals } else { 0..0 };
            (start..start + size + next)
                .chain(shared)
                .filter_map(|col| if rng.chance(density) { Some((col, rng.signed())) } else { None })
                .collect()
        };
        let density = [0.15, 0.6, 1.0][rng.below(3)];
        for _ in 0..rng.below(size + 1) {
            let terms = row(rng, density);
            (0..terms.len())
                .for_each(|i| qp.p.extend(terms[i..].iter().map(|other| (terms[i].0, other.0, terms[i].1 * other.1))));
        }
        (0..rng.below(size / 2 + 1)).for_each(|_| qp.equality(row(rng, density), 0.0));
        (0..rng.below(size / 2 + 2)).for_each(|_| qp.inequality(row(rng, density), -INF, INF));
        start += size;
    }
    if curvature > 0.0 {
        qp.p.extend((0..qp.c.len()).map(|j| (j, j, curvature)));
    }
    let x = rng.vector(qp.c.len());
    plant_solution(&mut qp, &x, rng);
    (qp, x)
}

/// An LP with dependent rows, more active constraints than it needs, and zero multipliers among them. Returns the
/// problem and its optimal value.
pub fn degenerate_lp(rng: &mut Rng) -> (Qp, f64) {
    let (n, spread) = (20 + rng.below(130), rng.below(3) as f64);
    let (p, mut qp) = (n / 4 + rng.below(3 * n / 4), Qp::free(n));
    for _ in 0..p {
        let terms: Vec<_> = (0..2 + rng.below(8))
            .map(|_| (rng.below(n), rng.signed().signum() * 10f64.powf(spread * rng.signed())))
            .collect();
        qp.equality(terms, 0.0);
    }
    for row in 0..4 {
        let terms: Vec<_> = qp.a.iter().filter(|entry| entry.0 / 2 == row).map(|entry| (entry.1, entry.2)).collect();
        qp.equality(terms, 0.0);
    }
    let x: Vec<f64> = (0..n).map(|_| f64::from(rng.chance(0.3)) * 10f64.powf(rng.range(-1.0, 3.0))).collect();
    qp.b = times(&qp.a, &x, qp.b.len());
    for j in 0..n {
        qp.c[j] = f64::from(x[j] == 0.0 && rng.chance(0.6)) * 10f64.powf(rng.range(-1.0, 2.0));
        qp.x_l[j] = if qp.c[j] == 0.0 && rng.chance(0.1) { -INF } else { 0.0 };
    }
    let y = rng.vector(qp.b.len());
    qp.a.iter().for_each(|&(row, col, value)| qp.c[col] -= value * y[row]);
    let optimum = dot(&qp.c, &x);
    (qp, optimum)
}

pub fn added(a: &[f64], b: &[f64], factor: f64) -> Vec<f64> {
    a.iter().zip(b).map(|(a, b)| a + factor * b).collect()
}

/// The same problem in `x + shift`.
pub fn shifted(qp: &Qp, shift: &[f64]) -> Qp {
    let (in_a, in_g) = (times(&qp.a, shift, qp.b.len()), times(&qp.g, shift, qp.h_l.len()));
    Qp {
        c: added(&qp.c, &qp.hessian_times(shift), -1.0),
        b: added(&qp.b, &in_a, 1.0),
        h_l: added(&qp.h_l, &in_g, 1.0),
        h_u: added(&qp.h_u, &in_g, 1.0),
        x_l: added(&qp.x_l, shift, 1.0),
        x_u: added(&qp.x_u, shift, 1.0),
        ..qp.clone()
    }
}

/// The same problem in `x∘factors`, with its cost times `weight`.
pub fn rescaled(qp: &Qp, factors: &[f64], weight: f64) -> Qp {
    let mut new = qp.clone();
    new.p.iter_mut().for_each(|entry| entry.2 *= weight / (factors[entry.0] * factors[entry.1]));
    new.a.iter_mut().chain(&mut new.g).for_each(|entry| entry.2 /= factors[entry.1]);
    for (j, factor) in factors.iter().enumerate() {
        (new.c[j], new.x_l[j], new.x_u[j]) = (weight * qp.c[j] / factor, qp.x_l[j] * factor, qp.x_u[j] * factor);
    }
    new
}

/// Every constraint as a row of `G`, the equalities first.
pub fn by_rows(qp: &Qp) -> Qp {
    let mut rows = Qp { p: qp.p.clone(), c: qp.c.clone(), g: qp.a.clone(), ..Qp::free(qp.c.len()) };
    (rows.h_l, rows.h_u) = ([&qp.b[..], &qp.h_l].concat(), [&qp.b[..], &qp.h_u].concat());
    rows.g.extend(qp.g.iter().map(|&(row, col, value)| (qp.b.len() + row, col, value)));
    (0..qp.c.len()).for_each(|j| rows.inequality([(j, 1.0)], qp.x_l[j], qp.x_u[j]));
    rows
}
