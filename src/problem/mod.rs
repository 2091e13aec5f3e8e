//! QP data, its validation, QPS files, and the optimal control that may lie in them.

mod bounds;
mod full;
mod full_pattern;
mod input;
mod layout;
mod occupied;
mod origin;
mod period;
pub mod qps;
pub mod recast;
mod recognise;
mod rows;
mod sparse;
pub mod stages;
mod state_space;
mod stored;

use crate::error::{Result, refuse};
use crate::host::memory;
use crate::kernels::{Isa, On, Vector, dispatch, zeros};
pub use bounds::{Bounds, INFINITE_BOUND, Side, check_penalties, load_limits};
pub use input::{
    Admits, Csc, Data, Dense, Dimensions, MAX_DIMENSION, MAX_ENTRIES, Matrix, Order, Penalties, are_finite,
    check_entries, check_vector,
};
pub use origin::{ExactSum, Origin, scatter_shifted};
pub use recognise::{Recognised, recognise};
pub use sparse::Sparse;
use stageqp_core::kernels::stay_rolled;
pub use state_space::{Role, StateSpace};
pub use stored::Stored;

/// The least that a problem and its solver take, by the checks of the later steps.
const BYTES_PER_ENTRY: f64 = 52.0;
const FACTOR_BYTES_PER_DENSE_ENTRY: f64 = 32.0;
const BYTES_PER_INDEX: f64 = 760.0;

/// Refuses at once what a later step of the setup would refuse after seconds. It covers the copy of the problem.
/// `dense` are those of the entries that lie in full square blocks of `A`.
#[inline]
fn ensure_room_for_solver(entries: usize, dense: usize, indices: usize, reserve: usize) -> Result<()> {
    let of_entries = BYTES_PER_ENTRY * entries as f64 + FACTOR_BYTES_PER_DENSE_ENTRY * dense as f64;
    memory::ensure_with_reserve(of_entries + BYTES_PER_INDEX * indices as f64, reserve as f64, "the solver")
}

/// The data that changed since the solver last looked.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Changes {
    pub p: bool,
    pub a: bool,
    pub g: bool,
    pub c: bool,
    pub b: bool,
    /// Whether more of `b` may have changed than an initial state and a previous input.
    pub offsets: bool,
    pub bounds: bool,
}

impl Changes {
    pub const ALL: Self = Self { p: true, a: true, g: true, c: true, b: true, offsets: true, bounds: true };

    pub fn add(&mut self, other: Self) {
        let Self { p, a, g, c, b, offsets, bounds } = *self;
        *self = Self {
            p: p | other.p,
            a: a | other.a,
            g: g | other.g,
            c: c | other.c,
            b: b | other.b,
            offsets: offsets | other.offsets,
            bounds: bounds | other.bounds,
        };
    }

    pub fn matrices(self) -> bool {
        self.p || self.a || self.g
    }
}

/// A validated copy of the user's problem, in the user's order.
#[derive(Clone)]
pub struct Problem {
    pub size: Dimensions,
    /// The upper triangle.
    pub p: Stored,
    pub a: Stored,
    pub g: Stored,
    pub c: Vec<f64>,
    pub b: Vec<f64>,
    pub rows: Bounds,
    pub variables: Bounds,
    /// Their sum is added to the minimised objective; a stage-wise problem has one for each stage.
    pub constants: Vec<f64>,
    /// The objective was negated on input and is reported with its own sign.
    pub maximise: bool,
    pub changes: Changes,
    /// Whether it came as dense matrices that couple each variable to all others, so that it has no stages to find.
    is_one_block: bool,
}

impl Problem {
    pub fn new(size: Dimensions, data: &Data) -> Result<Self> {
        Self::with_reserve(size, data, || 0)
    }

    /// For one block, the check for memory also covers the bytes that `reserve` gives. A second check could make the
    /// allocator take pages from the system and give them back for each new solver, which takes longer than its solve.
    #[inline(always)]
    pub fn with_reserve(size: Dimensions, data: &Data, reserve: impl FnOnce() -> usize) -> Result<Self> {
        size.check()?;
        let Dimensions { variables: n, equalities: p, inequalities: m } = size;
        for (name, absent, rows) in [("A", data.a.is_none(), p), ("b", data.b.is_none(), p), ("G", data.g.is_none(), m)]
        {
            if absent && rows > 0 {
                refuse!(Missing, "{name} is missing, but the problem has {rows} such rows");
            }
        }
        let mut entries = 0;
        for (name, matrix, rows) in [("P", data.p, n), ("A", data.a, p), ("G", data.g, m)] {
            entries += matrix.map_or(Ok(0), |matrix| matrix.check_size(name, rows, n))?;
        }
        let is_dense = |matrix: Option<Matrix>| !matches!(matrix, Some(Matrix::Sparse(_)));
        let is_one_block = [data.p, data.a, data.g].into_iter().all(is_dense) && (data.p.is_some() || p + m >= n);
        ensure_room_for_solver(entries, 0, n + p + m, if is_one_block { reserve() } else { 0 })?;
        let stored = [
            Stored::with_pattern("P", n, n, true, data.p)?,
            Stored::with_pattern("A", p, n, false, data.a)?,
            Stored::with_pattern("G", m, n, false, data.g)?,
        ];
        let mut problem = Self { is_one_block, ..Self::from_stored(stored, Bounds::hard) };
        problem.update(data)?;
        Ok(problem)
    }

    /// A problem with zero vectors and no bounds, from finite matrices of matching sizes; `p` is an upper triangle.
    pub fn from_matrices(p: Sparse, a: Sparse, g: Sparse) -> Self {
        Self::from_stored(
            [Stored::new("P", p, true), Stored::new("A", a, false), Stored::new("G", g, false)],
            Bounds::free,
        )
    }

    #[inline(always)]
    fn from_stored([p, a, g]: [Stored; 3], free: impl Fn(usize) -> Bounds) -> Self {
        Self {
            size: Dimensions { variables: p.rows, equalities: a.rows, inequalities: g.rows },
            c: zeros(p.rows),
            b: zeros(a.rows),
            rows: free(g.rows),
            variables: free(p.rows),
            is_one_block: false,
            constants: Vec::new(),
            maximise: false,
            changes: Changes::ALL,
            p,
            a,
            g,
        }
    }

    /// Replaces the given data, or nothing if any of it is refused.
    #[inline(always)]
    pub fn update(&mut self, data: &Data) -> Result<()> {
        let Dimensions { variables, equalities, inequalities } = self.size;
        dispatch!(Isa::within([variables, equalities, inequalities]), self.update_on(data))
    }

    /// One kernel for all passes, since a small problem's time goes into fetching their code.
    #[inline(always)]
    fn update_on<V: Vector>(&mut self, _: On<V>, data: &Data) -> Result<()> {
        check_vector("c", data.c, self.c.len(), Admits::Finite)?;
        check_vector("b", data.b, self.b.len(), Admits::Finite)?;
        self.rows.check::<V>(&["h_l", "h_u"], [data.h_l, data.h_u])?;
        self.variables.check::<V>(&["x_l", "x_u"], [data.x_l, data.x_u])?;
        let mut matrices = [
            (&mut self.p, &data.p, &mut self.changes.p),
            (&mut self.a, &data.a, &mut self.changes.a),
            (&mut self.g, &data.g, &mut self.changes.g),
        ];
        for (stored, given, _) in &mut matrices {
            stay_rolled();
            stored.check::<V>(given)?;
        }

        for (stored, given, has_changed) in &mut matrices {
            stay_rolled();
            **has_changed |= stored.assign::<V>(given);
        }
        let changes = &mut self.changes;
        changes.c |= data.c.map(|c| self.c.copy_from_slice(c)).is_some();
        changes.b |= data.b.map(|b| self.b.copy_from_slice(b)).is_some();
        changes.offsets |= data.b.is_some();
        changes.bounds |=
            self.rows.assign::<V>([data.h_l, data.h_u]) | self.variables.assign::<V>([data.x_l, data.x_u]);
        Ok(())
    }

    pub fn check_penalties(&self, penalties: &Penalties) -> Result<()> {
        let (n, m, Penalties { h_l1, h_l2, x_l1, x_l2 }) = (self.size.variables, self.size.inequalities, *penalties);
        let given = [("h_l1", h_l1, m), ("h_l2", h_l2, m), ("x_l1", x_l1, n), ("x_l2", x_l2, n)];
        given.into_iter().try_for_each(|(name, values, len)| bounds::check_penalties(name, values, len))
    }

    pub fn is_one_block(&self) -> bool {
        self.is_one_block
    }

    /// False only if no limit has ever been soft.
    pub fn may_have_penalties(&self) -> bool {
        !self.variables.l1[0].is_empty()
    }

    pub fn make_room_for_penalties(&mut self) -> Result<()> {
        if !self.may_have_penalties() {
            memory::ensure((4 * size_of::<f64>() * self.indices()) as f64, "making limits soft")?;
            self.variables.grow(self.size.variables);
            self.rows.grow(self.size.inequalities);
        }
        Ok(())
    }

    /// Takes penalties that have been checked, and have room.
    pub fn set_penalties(&mut self, side: Side, &Penalties { h_l1, h_l2, x_l1, x_l2 }: &Penalties) {
        let (rows, variables) = (&mut self.rows, &mut self.variables);
        for (kept, given) in
            [(&mut rows.l1, h_l1), (&mut rows.l2, h_l2), (&mut variables.l1, x_l1), (&mut variables.l2, x_l2)]
        {
            self.changes.bounds |= given.map(|given| kept[side as usize].copy_from_slice(given)).is_some();
        }
    }

    #[inline]
    pub fn has_soft_limits(&self) -> bool {
        self.may_have_penalties() && (self.variables.has_penalties() || self.rows.has_penalties())
    }

    /// How far `x` passes each soft bound and each soft row.
    pub fn write_violations(&self, x: &[f64], of_variables: &mut [f64], of_rows: &mut [f64]) {
        of_variables.copy_from_slice(x);
        self.variables.to_violations(of_variables);
        of_rows.fill(0.0);
        if self.rows.has_penalties() {
            self.g.add_product(x, of_rows);
            self.rows.to_violations(of_rows);
        }
    }

    #[inline]
    pub fn constant(&self) -> f64 {
        self.constants.iter().fold(0.0, |sum, constant| sum + constant)
    }

    /// The variables and rows.
    pub fn indices(&self) -> usize {
        self.size.variables + self.size.equalities + self.size.inequalities
    }

    pub fn entries(&self) -> usize {
        self.p.values.len() + self.a.values.len() + self.g.values.len()
    }
}
