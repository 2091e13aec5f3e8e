//! An optimal-control problem that was written as a general QP, and its translation to the optimal-control form.
//!
//! Users of solvers with the single constraint `l ≤ Ax ≤ u` write the dynamics as rows with `l = u`, bounds as rows
//! of the identity, and soft limits with slack variables. The pattern alone decides which row is which, so updates
//! may relax a row and restore it; `load` says whether the present values have a translation. That is exact but for
//! the rounding of a limit divided by its row's one coefficient.

mod limits;
mod sources;

use super::layout::Layout;
use super::rows::{self, NO_ENTRY, Point, PointMut, Rows, Watch, value_of};
use super::stages::{OcpSize, Staged, Stages};
use super::{Changes, Order, Problem, Sparse};
use crate::host::memory;
use crate::kernels::vector;
use limits::Limits;
pub use limits::Meaning;
use sources::Sources;
use std::ops::Range;

/// The memory to check for.
const BYTES_PER_ENTRY: f64 = 80.0;
const BYTES_PER_INDEX: f64 = 240.0;

/// What one of the user's limits is in the translation.
#[derive(Clone, Copy)]
enum Role {
    Dynamics(u32),
    Source(u32),
    EmptyRow,
}

/// The row that defines a state from the stage before, and that state's coefficient there.
struct Dynamics {
    row: u32,
    pivot: u32,
    sign: f64,
}

pub struct Recast {
    pub size: OcpSize,
    pub problem: Problem,
    pub staged: Staged,
    /// The user's column of each variable.
    pub columns: Vec<u32>,
    dynamics: Vec<Dynamics>,
    /// The user's entry behind each entry of `P`, of `A` past the initial state's, and of `G`.
    entries: [Vec<u32>; 3],
    limits: Limits,
    roles: Vec<Role>,
    /// The runs of sources in `y`, `z` and `z_box`.
    source_runs: [Vec<Range<u32>>; 3],
    watch: Watch,
    /// Whether the last `load` succeeded.
    pub is_loaded: bool,
}

/// A matrix whose values are the numbers of the user's entries, and these numbers in its order.
fn numbered(rows: usize, cols: usize, entries: &[(usize, usize, f64)]) -> (Sparse, Vec<u32>) {
    let mut matrix = Sparse::from_entries(rows, cols, entries);
    let numbers = matrix.values.iter_mut().map(|value| std::mem::replace(value, 1.0) as u32).collect();
    (matrix, numbers)
}

/// Returns whether any value is new.
fn assign(values: &mut [f64], new: impl Iterator<Item = f64>) -> bool {
    values.iter_mut().zip(new).fold(false, |any, (value, new)| any | (std::mem::replace(value, new) != new))
}

fn source_runs(mut roles: &[Role], user: &Problem) -> [Vec<Range<u32>>; 3] {
    let is_source = |role: &Role| matches!(role, Role::Source(_));
    [user.size.equalities, user.size.inequalities, user.size.variables].map(|len| {
        let own;
        (own, roles) = roles.split_at(len);
        let mut end = 0;
        let runs = own.chunk_by(|one, next| is_source(one) == is_source(next)).filter_map(|run| {
            end += run.len() as u32;
            is_source(&run[0]).then_some(end - run.len() as u32..end)
        });
        runs.collect()
    })
}

fn ensure_memory(entries: usize, indices: usize) -> Option<()> {
    memory::ensure(BYTES_PER_ENTRY * entries as f64 + BYTES_PER_INDEX * indices as f64, "the translation").ok()
}

impl Recast {
    /// The pattern of the translation, whose values `load` gives. `None` also if there is no memory for one.
    pub(super) fn new(user: &Problem, rows: &Rows, layout: &Layout, pivots: Vec<(u32, u32)>) -> Option<Box<Self>> {
        ensure_memory(user.entries(), user.indices())?;
        let (states, n) = (layout.states, layout.variables());
        let (mut of_p, mut of_a) = (Vec::new(), (0..states).map(|i| (i, i, f64::from(NO_ENTRY))).collect::<Vec<_>>());
        for (entry, (row, col, _)) in (0..).zip(user.p.entries()) {
            match (layout.place(row), layout.place(col)) {
                (Some(i), Some(j)) if layout.stage(i) == layout.stage(j) => {
                    of_p.push((i.min(j), i.max(j), f64::from(entry)))
                }
                (None, None) if row == col => {}
                _ => return None,
            }
        }
        for (equality, &(row, _)) in (states..).zip(&pivots) {
            for &(col, entry) in rows.entries(row as usize) {
                of_a.push((equality, layout.place(col as usize)?, f64::from(entry)));
            }
        }
        let (sources, size, of_g) = Sources::new(user, rows, layout, pivots.iter().map(|pivot| pivot.0))?;
        let (mut problem, staged) = Stages::ocp(size, Order::RowMajor).and_then(|stages| stages.build()).ok()?;
        ensure_memory(user.entries(), user.indices().max(problem.indices()))?;
        let (equalities, inequalities) = (problem.size.equalities, problem.size.inequalities);
        let [p, a, g] = [numbered(n, n, &of_p), numbered(equalities, n, &of_a), numbered(inequalities, n, &of_g)];
        problem.p.replace(p.0);
        problem.a.replace(a.0);
        problem.g.replace(g.0);
        let mut roles = vec![Role::EmptyRow; rows.len() + user.size.variables];
        (0..).zip(&pivots).for_each(|(number, pivot)| roles[pivot.0 as usize] = Role::Dynamics(number));
        (0..).zip(&sources.all).for_each(|(number, source)| roles[source.limit as usize] = Role::Source(number));
        Some(Box::new(Self {
            problem,
            staged,
            watch: Watch::new(roles.len()),
            source_runs: source_runs(&roles, user),
            roles,
            is_loaded: false,
            size,
            columns: (0..n).map(|place| layout.column(place) as u32).collect(),
            dynamics: pivots.into_iter().map(|(row, pivot)| Dynamics { row, pivot, sign: 1.0 }).collect(),
            entries: [p.1, a.1, g.1],
            limits: Limits::new(sources, states),
        }))
    }

    pub fn has_slacks(&self) -> bool {
        !self.limits.sources.slacks.is_empty()
    }

    /// The largest magnitude of a row's one coefficient, or one if that is more.
    pub fn largest_coefficient(&self) -> f64 {
        self.limits.sources.largest_coefficient
    }

    /// Takes over what has changed. Returns false, with `problem` partly changed, if the values have no translation.
    /// The initial state may pass a bound of its own by the share `allowance`, as a measured one does by rounding.
    pub fn load(&mut self, user: &Problem, changes: Changes, allowance: f64) -> bool {
        let changes = if self.is_loaded { changes } else { Changes::ALL };
        let own = &mut self.problem;
        if changes.p {
            own.changes.p |= assign(&mut own.p.values, self.entries[0].iter().map(|&k| user.p.values[k as usize]));
        }
        if changes.c {
            own.changes.c |= assign(&mut own.c, self.columns.iter().map(|&col| user.c[col as usize]));
        }
        let mut is_outdated = !std::mem::take(&mut self.is_loaded);
        if changes.a || changes.g {
            let Some(has_new_signs) = self.load_rows(user) else { return false };
            let Some(has_new_scales) = self.limits.sources.load_coefficients(user) else { return false };
            is_outdated |= has_new_signs || has_new_scales;
        }
        is_outdated |= (changes.c || changes.p) && self.limits.load_costs_of_slacks(user, changes.p);
        if changes.b || changes.bounds {
            self.watch.look(user);
            is_outdated = is_outdated || !(0..self.watch.moved.len()).all(|k| self.follow(user, self.watch.moved[k]));
        }
        self.problem.changes.b |= is_outdated || changes.b || changes.bounds;
        self.problem.changes.offsets = self.problem.changes.b;
        self.is_loaded = (!is_outdated
            || ((0..self.dynamics.len()).all(|number| self.load_offset(user, number))
                && self.limits.load(user, &mut self.problem)))
            && self.limits.load_initial_state(user, &mut self.problem.b, allowance);
        self.is_loaded
    }

    /// Passes on one limit that has moved. Returns false if all have to be loaded anew.
    fn follow(&mut self, user: &Problem, limit: u32) -> bool {
        match self.roles[limit as usize] {
            Role::Dynamics(number) => self.load_offset(user, number as usize),
            Role::Source(number) if self.limits.sources.initial.contains(&(number as usize)) => true,
            Role::Source(number) => self.limits.follow(user, number as usize, &mut self.problem),
            Role::EmptyRow => false,
        }
    }

    /// Returns false unless that row of the dynamics is an equality.
    fn load_offset(&mut self, user: &Problem, number: usize) -> bool {
        let (lower, upper) = rows::limits_of(user, self.dynamics[number].row);
        self.problem.b[self.size.states + number] = self.dynamics[number].sign * lower;
        lower == upper
    }

    /// Says whether a pivot has changed its sign. `None` if one is not 1 or −1.
    fn load_rows(&mut self, user: &Problem) -> Option<bool> {
        let own = &mut self.problem;
        let mut has_new_signs = false;
        for Dynamics { pivot, sign, .. } in &mut self.dynamics {
            has_new_signs |= std::mem::replace(sign, value_of(user, *pivot)) != *sign;
        }
        let ([_, of_a, of_g], Sparse { row_idx, values, .. }) = (&self.entries, &mut *own.a);
        let explicit = |(&entry, &row): (&u32, &u32)| match (row as usize).checked_sub(self.size.states) {
            Some(row) => self.dynamics[row].sign * value_of(user, entry),
            None => 1.0,
        };
        own.changes.a |= assign(values, of_a.iter().zip(row_idx.iter()).map(explicit));
        own.changes.g |= assign(&mut own.g.values, of_g.iter().map(|&entry| value_of(user, entry)));
        self.dynamics.iter().all(|dynamics| dynamics.sign.abs() == 1.0).then_some(has_new_signs)
    }

    /// Translates a guess of the user's.
    pub fn import(&self, user: Point, [x, y, z, z_box]: PointMut) {
        x.iter_mut().zip(&self.columns).for_each(|(x, &col)| *x = user[0][col as usize]);
        let (of_initial_state, of_dynamics) = y.split_at_mut(self.size.states);
        for (y, dynamics) in of_dynamics.iter_mut().zip(&self.dynamics) {
            *y = dynamics.sign * rows::multiplier(user, dynamics.row);
        }
        self.import_multipliers(user, [of_initial_state, z, z_box]);
    }

    /// The same for the multipliers of the initial state, the rows and the bounds alone. Few of them are not zero.
    pub fn import_multipliers(&self, [_, y, z, z_box]: Point, mut own: [&mut [f64]; 3]) {
        own.iter_mut().for_each(|multipliers| multipliers.fill(0.0));
        let mut roles = &self.roles[..];
        for (multipliers, runs) in [y, z, z_box].into_iter().zip(&self.source_runs) {
            for run in runs.iter().map(|run| run.start as usize..run.end as usize) {
                vector::each_nonzero(&multipliers[run.clone()], |index, multiplier| {
                    if let Role::Source(number) = roles[run.start + index] {
                        self.limits.import(number as usize, multiplier, &mut own);
                    }
                });
            }
            roles = &roles[multipliers.len()..];
        }
    }

    /// Translates a result back. `violations` are those of the soft bounds and rows.
    pub fn export(&self, user: &Problem, own: Point, violations: [&[f64]; 2], meaning: Meaning, mut out: PointMut) {
        out[1..].iter_mut().for_each(|multipliers| multipliers.fill(0.0));
        own[0].iter().zip(&self.columns).for_each(|(&x, &col)| out[0][col as usize] = x);
        for (y, dynamics) in own[1][self.size.states..].iter().zip(&self.dynamics) {
            *rows::multiplier_mut(&mut out, dynamics.row) = dynamics.sign * y;
        }
        self.limits.export(user, own, violations, meaning, &mut out);
    }
}
