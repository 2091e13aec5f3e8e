//! Problems, and checks of their answers that share no code with the solver. The benchmarks use them too.
#![allow(dead_code, reason = "each test or benchmark program uses its own part")]

pub mod audit;
mod check;
pub mod control;
pub mod device;
pub mod families;
pub mod models;

use stageqp::{Csc, Data, Dense, Dimensions, Matrix, Order, Penalties, Settings, Solution, Solver};

pub const INF: f64 = f64::INFINITY;

/// SplitMix64.
pub struct Rng(pub u64);

impl Rng {
    fn next(&mut self) -> u64 {
        self.0 = self.0.wrapping_add(0x9e3779b97f4a7c15);
        let z = (self.0 ^ (self.0 >> 30)).wrapping_mul(0xbf58476d1ce4e5b9);
        let z = (z ^ (z >> 27)).wrapping_mul(0x94d049bb133111eb);
        z ^ (z >> 31)
    }

    pub fn below(&mut self, end: usize) -> usize {
        (self.next() % end as u64) as usize
    }

    pub fn range(&mut self, from: f64, to: f64) -> f64 {
        from + (to - from) * (self.next() >> 11) as f64 / (1u64 << 53) as f64
    }

    pub fn signed(&mut self) -> f64 {
        self.range(-1.0, 1.0)
    }

    pub fn chance(&mut self, probability: f64) -> bool {
        self.range(0.0, 1.0) < probability
    }

    pub fn vector(&mut self, len: usize) -> Vec<f64> {
        (0..len).map(|_| self.signed()).collect()
    }

    pub fn permutation(&mut self, len: usize) -> Vec<usize> {
        let mut order: Vec<usize> = (0..len).collect();
        (1..len).for_each(|i| order.swap(i, self.below(i + 1)));
        order
    }
}

pub type Entries = Vec<(usize, usize, f64)>;

/// Entries in compressed columns, in the order given.
pub struct Columns {
    pub rows: usize,
    pub col_ptr: Vec<i32>,
    pub row_idx: Vec<i32>,
    pub values: Vec<f64>,
}

impl Columns {
    pub fn new(rows: usize, cols: usize, entries: &Entries) -> Self {
        let mut entries = entries.clone();
        entries.sort_by_key(|entry| entry.1);
        let col_ptr = (0..=cols).map(|col| entries.partition_point(|entry| entry.1 < col) as i32).collect();
        let (row_idx, values) = entries.iter().map(|entry| (entry.0 as i32, entry.2)).unzip();
        Self { rows, col_ptr, row_idx, values }
    }

    pub fn view(&self) -> Option<Matrix<'_>> {
        let Self { rows, col_ptr, row_idx, values } = self;
        Some(Matrix::Sparse(Csc { rows: *rows, cols: col_ptr.len() - 1, col_ptr, row_idx, values }))
    }
}

/// `p` is the upper triangle.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Qp {
    pub p: Entries,
    pub c: Vec<f64>,
    pub a: Entries,
    pub b: Vec<f64>,
    pub g: Entries,
    pub h_l: Vec<f64>,
    pub h_u: Vec<f64>,
    pub x_l: Vec<f64>,
    pub x_u: Vec<f64>,
}

pub fn times(entries: &Entries, x: &[f64], rows: usize) -> Vec<f64> {
    let mut product = vec![0.0; rows];
    entries.iter().for_each(|&(row, col, value)| product[row] += value * x[col]);
    product
}

pub fn dot(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}

/// NaN if any value is.
pub fn norm(values: &[f64]) -> f64 {
    values.iter().fold(0.0, |most: f64, value| if value.is_nan() || value.abs() > most { value.abs() } else { most })
}

#[track_caller]
pub fn assert_near(ours: &[f64], theirs: &[f64], tolerance: f64) {
    assert_eq!(ours.len(), theirs.len());
    let error = norm(&ours.iter().zip(theirs).map(|(a, b)| a - b).collect::<Vec<_>>());
    assert!(error <= tolerance * (1.0 + norm(theirs)), "off by {error:e}:\n{ours:?}\n{theirs:?}");
}

#[track_caller]
pub fn assert_same_bits(ours: &Solution, theirs: &Solution) {
    let bits = |s: &Solution| {
        [&s.x, &s.y, &s.z, &s.z_box].into_iter().flatten().map(|value| value.to_bits()).collect::<Vec<_>>()
    };
    assert_eq!((ours.status, ours.iterations), (theirs.status, theirs.iterations));
    let differing = bits(ours).into_iter().zip(bits(theirs)).enumerate().find(|(_, (ours, theirs))| ours != theirs);
    let differing = differing.map(|(entry, bits)| (entry, <[u64; 2]>::from(bits).map(f64::from_bits)));
    assert!(
        differing.is_none(),
        "{:?} by {:?} on {:?} differs: {differing:?}",
        ours.status,
        ours.algorithm,
        ours.backend
    );
}

/// Settings from `name=value` pairs separated by blanks.
pub fn settings(options: &str) -> Settings {
    changed_settings(&Settings::default(), options)
}

pub fn changed_settings(settings: &Settings, options: &str) -> Settings {
    let mut settings = settings.clone();
    for (name, value) in options.split_whitespace().map(|option| option.split_once('=').unwrap()) {
        match (value.parse(), value.parse()) {
            (Ok(int), _) => settings.set_int(name, int),
            (_, Ok(double)) => settings.set_double(name, double),
            _ => settings.set_string(name, value),
        }
        .unwrap();
    }
    settings
}

impl Qp {
    /// No cost and no constraint.
    pub fn free(n: usize) -> Self {
        Self { c: vec![0.0; n], x_l: vec![-INF; n], x_u: vec![INF; n], ..Self::default() }
    }

    pub fn size(&self) -> Dimensions {
        Dimensions { variables: self.c.len(), equalities: self.b.len(), inequalities: self.h_l.len() }
    }

    pub fn equality(&mut self, terms: impl IntoIterator<Item = (usize, f64)>, rhs: f64) {
        self.a.extend(terms.into_iter().map(|(col, value)| (self.b.len(), col, value)));
        self.b.push(rhs);
    }

    pub fn inequality(&mut self, terms: impl IntoIterator<Item = (usize, f64)>, lower: f64, upper: f64) {
        self.g.extend(terms.into_iter().map(|(col, value)| (self.h_l.len(), col, value)));
        self.h_l.push(lower);
        self.h_u.push(upper);
    }

    /// Variable `j` becomes variable `place[j]`.
    pub fn reordered(&self, place: &[usize]) -> Self {
        let mut moved = self.clone();
        for (j, &to) in place.iter().enumerate() {
            (moved.c[to], moved.x_l[to], moved.x_u[to]) = (self.c[j], self.x_l[j], self.x_u[j]);
        }
        moved.a.iter_mut().chain(&mut moved.g).for_each(|entry| entry.1 = place[entry.1]);
        moved.p.iter_mut().for_each(|e| *e = (place[e.0].min(place[e.1]), place[e.0].max(place[e.1]), e.2));
        moved
    }

    pub fn with_data<R>(&self, body: impl FnOnce(&Data) -> R) -> R {
        let n = self.c.len();
        let (p, a, g) = (
            Columns::new(n, n, &self.p),
            Columns::new(self.b.len(), n, &self.a),
            Columns::new(self.h_l.len(), n, &self.g),
        );
        let [c, b, h_l, h_u, x_l, x_u] =
            [&self.c, &self.b, &self.h_l, &self.h_u, &self.x_l, &self.x_u].map(|v| Some(&v[..]));
        body(&Data { p: p.view(), c, a: a.view(), b, g: g.view(), h_l, h_u, x_l, x_u })
    }

    /// With dense matrices, and both triangles of `P`.
    pub fn with_dense_data<R>(&self, order: Order, body: impl FnOnce(&Data) -> R) -> R {
        let cols = self.c.len();
        let mirrored = self.p.iter().filter(|entry| entry.0 != entry.1).map(|&(row, col, value)| (col, row, value));
        let whole = [self.p.clone(), mirrored.collect()].concat();
        let matrices = [(cols, &whole), (self.b.len(), &self.a), (self.h_l.len(), &self.g)].map(|(rows, entries)| {
            let mut values = vec![0.0; rows * cols];
            let index = |row, col| if order == Order::RowMajor { row * cols + col } else { col * rows + row };
            entries.iter().for_each(|&(row, col, value)| values[index(row, col)] += value);
            (rows, values)
        });
        let [p, a, g] =
            matrices.each_ref().map(|(rows, values)| Some(Matrix::Dense(Dense { rows: *rows, cols, order, values })));
        self.with_data(|data| body(&Data { p, a, g, ..*data }))
    }

    pub fn dense_solver(&self, options: &str) -> Solver {
        self.with_dense_data(Order::RowMajor, |data| Solver::new(self.size(), data, &settings(options))).unwrap()
    }

    pub fn try_solver(&self, options: &str) -> Result<Solver, stageqp::Error> {
        self.with_data(|data| Solver::new(self.size(), data, &settings(options)))
    }

    pub fn solver(&self, options: &str) -> Solver {
        self.try_solver(options).unwrap()
    }

    pub fn solve(&self, options: &str) -> Solution {
        self.solver(options).solve().clone()
    }

    /// Solves, and checks that the answer is a solution.
    #[track_caller]
    pub fn solved(&self, options: &str) -> Solution {
        let solution = self.solve(options);
        self.assert_solved(&solution);
        solution
    }

    pub fn update(&self, solver: &mut Solver) {
        self.with_data(|data| solver.update(data)).unwrap();
    }
}

/// Sets the same penalties on every row and bound.
pub fn soften(solver: &mut Solver, l1: f64, l2: f64) {
    let (n, m) = (solver.dimensions().variables, solver.dimensions().inequalities);
    let (l1, l2) = (vec![l1; n.max(m)], vec![l2; n.max(m)]);
    solver
        .set_penalties(&Penalties {
            h_l1: Some(&l1[..m]),
            h_l2: Some(&l2[..m]),
            x_l1: Some(&l1[..n]),
            x_l2: Some(&l2[..n]),
        })
        .unwrap();
}
