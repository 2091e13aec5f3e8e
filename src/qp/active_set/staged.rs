//! The problem by the core's stage-wise cells.

use super::limits::StagedLimits;
use super::matrices::Matrices;
use super::placement::Placement;
use crate::kernels::{Buffer, Isa, On, Vector, vector, with_lanes};
use crate::problem::{Bounds, Changes, ExactSum, Origin, Problem, Role, StateSpace};
use stageqp_core::riccati::{Grid, Support, Sweeps, Trajectory};

/// The origin is the multiple of this that is nearest to the initial state: zero for most plants, and seldom moved.
const ORIGIN_SPACING: f64 = 4096.0;

/// A moved origin by cells, and what one rounding of the products there puts into each kind of row.
pub struct AtOrigin {
    pub x: Buffer,
    pub in_gradient: Buffer,
    pub in_dynamics: Buffer,
    pub in_values: Buffer,
}

pub struct StagedProblem {
    pub roles: StateSpace,
    /// The cells of the variables, the equalities and the inequalities.
    pub placements: [Placement; 3],
    pub matrices: Matrices,
    pub limits: StagedLimits,
    pub origin: Origin,
    pub at_origin: AtOrigin,
    /// What has changed since the last `load`.
    pub pending: Changes,
    /// The equalities that give the initial state.
    initial: Vec<usize>,
    /// `b` as it was last loaded.
    offsets: Vec<f64>,
    /// False only if it is zero but for the initial state.
    has_offsets: bool,
    /// Whether all of it has to be loaded about a new origin, and whether the trajectory has to be prepared.
    is_shifted_anew: bool,
    is_unprepared: bool,
    /// Whether any equality defines the negative of its state.
    has_negative_signs: bool,
}

impl StagedProblem {
    /// The box keeps the setup's stack small.
    pub fn new(problem: &Problem, roles: StateSpace, isa: Isa, grid: Grid) -> Box<Self> {
        let place = |roles: &Vec<Role>| roles.iter().map(|role| grid.cell(role.stage, role.index)).collect::<Vec<_>>();
        let cells = [&roles.variables, &roles.equalities, &roles.inequalities].map(place);
        let mut limits = StagedLimits::new(&grid, roles.first_change < roles.variables.len());
        (0..)
            .zip(cells[0].iter().chain(&cells[2]))
            .for_each(|(owner, &cell)| limits.by_cells.owners[cell as usize] = owner);
        let [x, in_gradient, in_dynamics, in_values] = [(); 4].map(|()| Buffer::reserved(grid.cells()));
        Box::new(Self {
            matrices: Matrices::new(problem, &roles, isa, grid),
            origin: Origin::new(problem.size),
            at_origin: AtOrigin { x, in_gradient, in_dynamics, in_values },
            pending: Changes::ALL,
            offsets: vec![0.0; problem.size.equalities],
            has_offsets: false,
            is_shifted_anew: false,
            is_unprepared: true,
            initial: (0..problem.size.equalities).filter(|&row| roles.equalities[row].stage == 0).collect(),
            has_negative_signs: roles.signs.contains(&-1.0),
            roles,
            placements: cells.map(Placement::new),
            limits,
        })
    }

    pub fn grid(&self) -> &Grid {
        &self.matrices.places.grid
    }

    /// The sweeps on the present factor.
    #[inline(always)]
    pub fn sweeps<'a, 'm, V: Vector>(
        &'a self,
        on: On<V>,
        trajectory: &'a mut Trajectory<'m, f64>,
    ) -> Sweeps<'a, 'm, V> {
        Sweeps { on, riccati: self.matrices.riccati(), positions: self.limits.positions(), trajectory }
    }

    /// Writes the multipliers of the user's equalities.
    pub fn gather_costates(&self, costates: &[f64], y: &mut [f64]) {
        self.placements[1].gather::<true>(costates, y);
        if self.has_negative_signs {
            y.iter_mut().zip(&self.roles.signs).for_each(|(y, sign)| *y *= sign);
        }
    }

    pub fn note_changes(&mut self, changes: Changes) {
        self.pending.add(changes);
        self.matrices.is_stale |= changes.p || changes.a;
    }

    /// Whether the next `load` leaves no response column valid.
    pub fn has_new_matrices(&self) -> bool {
        self.pending.matrices() || self.matrices.is_stale
    }

    /// Estimated cycles of the next `load_limits`.
    pub fn limits_cycles(&self) -> f64 {
        (usize::from(self.pending.bounds) * 3 * self.grid().cells()) as f64
    }

    /// The same of the `load` after that.
    pub fn load_cycles(&self, problem: &Problem) -> f64 {
        let (Changes { p, a, g, c, offsets, .. }, places) = (self.pending, &self.matrices.places);
        let entries = [(p, &problem.p), (a, &problem.a), (g, &problem.g)]
            .map(|(changed, matrix)| usize::from(changed) * matrix.values.len());
        let vectors = usize::from(c) + usize::from(offsets);
        let factor = if self.matrices.is_stale { places.factor_cycles() } else { 0.0 };
        (3 * entries.iter().sum::<usize>() + vectors * places.grid.cells()) as f64 + factor
    }

    /// Takes over the origin and the limits, which settle the positions. Returns whether those are new. With `as_fresh`
    /// they are those of a fresh solver.
    pub fn load_limits(&mut self, problem: &Problem, trajectory: &mut Trajectory<f64>, as_fresh: bool) -> bool {
        let has_moved = self.pending.b && self.follow_initial_state(problem);
        if has_moved || (self.pending.matrices() && self.origin.is_moved) {
            self.origin.multiply(problem);
            self.place_origin();
            self.is_shifted_anew = true;
            self.pending.add(Changes { c: true, b: true, bounds: true, ..Changes::default() });
        }
        let Self { limits, placements: [variables, _, rows], origin, .. } = self;
        if std::mem::take(&mut self.pending.bounds) {
            let [.., of_rows, of_variables] = origin.shifts();
            limits.has_penalties = problem.has_soft_limits();
            for (placement, bounds, shifts) in
                [(variables, &problem.variables, of_variables), (rows, &problem.rows, of_rows)]
            {
                placement.scatter(&bounds.lower, shifts, &mut limits.by_cells.lower);
                placement.scatter(&bounds.upper, shifts, &mut limits.by_cells.upper);
            }
        } else if !limits.has_waiting_holds && (!as_fresh || limits.is_as_fresh()) {
            return false;
        }
        let followed = limits.follow(problem, &mut self.matrices, trajectory, as_fresh);
        self.is_unprepared |= followed.held_values || followed.positions;
        followed.positions
    }

    /// Takes over all else that changed, and factors if it has to.
    pub fn load(&mut self, problem: &Problem, trajectory: &mut Trajectory<f64>) {
        let has_new_matrices = self.has_new_matrices();
        let changes = std::mem::take(&mut self.pending);
        if has_new_matrices {
            self.matrices.load(problem, &self.roles, changes);
        }
        if changes.c {
            self.placements[0].scatter(&problem.c, self.origin.shifts()[0], trajectory.gradient);
        }
        let has_new_offsets = changes.b && self.load_offsets(problem, changes.offsets, trajectory.offsets);
        self.is_unprepared |= changes.c || has_new_matrices || has_new_offsets;
    }

    /// Readies the sweeps, once there is a factor.
    pub fn prepare(&mut self, trajectory: &mut Trajectory<f64>, has_new_factor: bool) {
        if std::mem::take(&mut self.is_unprepared) || has_new_factor {
            trajectory.support = self.support(trajectory.gradient);
            let matrices = &self.matrices;
            with_lanes!(matrices.isa, on => trajectory.prepare(on, matrices.riccati(), self.has_offsets, matrices.weight));
        }
    }

    fn support(&self, gradient: &[f64]) -> Support {
        let grid = self.grid();
        if !grid.shape.is_sparse {
            return Support::ALL;
        }
        let has_cost = |chunk: &usize| {
            let mut stages = gradient.chunks_exact(grid.stride).map(|stage| &stage[chunk * grid.lanes..][..grid.lanes]);
            stages.any(|costs| costs.iter().fold(0, |bits, cost| bits | cost.to_bits()) << 1 != 0)
        };
        (0..grid.stride / grid.lanes).filter(has_cost).fold(self.limits.support(grid), Support::with)
    }

    /// Returns whether any is new but the initial state. Most steps change that alone, and the backward sweep does not
    /// depend on it.
    fn load_offsets(&mut self, problem: &Problem, may_be_new: bool, offsets: &mut [f64]) -> bool {
        let equalities = &self.placements[1];
        let shifts = self.origin.shifts()[1];
        let signs = &self.roles.signs;
        for &row in &self.initial {
            self.offsets[row] = problem.b[row];
            let shifted = shifts.get(row).map_or(problem.b[row], |shift| shift.taken_from(problem.b[row]));
            offsets[equalities.cells[row] as usize] = signs[row] * shifted;
        }
        let is_new =
            std::mem::take(&mut self.is_shifted_anew) || (may_be_new && !vector::identical(&self.offsets, &problem.b));
        if is_new {
            self.offsets.copy_from_slice(&problem.b);
            equalities.scatter(&problem.b, shifts, offsets);
            let of_initial = self.initial.iter().filter(|&&row| problem.b[row] != 0.0).count();
            self.has_offsets =
                self.origin.is_moved || problem.b.iter().filter(|&&b| b != 0.0).nth(of_initial).is_some();
            if self.has_negative_signs {
                equalities.cells.iter().zip(signs).for_each(|(&at, sign)| offsets[at as usize] *= sign);
            }
        }
        is_new
    }

    fn place_origin(&mut self) {
        let ([variables, equalities, rows], [of_c, of_b, of_rows, of_variables]) =
            (&self.placements, self.origin.shifts());
        let place = |placement: &Placement, sums: &[ExactSum], own: &mut [f64]| {
            placement.cells.iter().zip(sums).for_each(|(&cell, sum)| own[cell as usize] = sum.rounding());
        };
        let AtOrigin { x, in_gradient, in_dynamics, in_values } = &mut self.at_origin;
        variables.scatter(&self.origin.x, &[], x);
        place(variables, of_c, in_gradient);
        place(equalities, of_b, in_dynamics);
        place(variables, of_variables, in_values);
        place(rows, of_rows, in_values);
    }

    /// Keeps every stage's origin near the initial state, and says whether it has moved.
    fn follow_initial_state(&mut self, problem: &Problem) -> bool {
        let roles = &self.roles;
        let given =
            roles.equalities.iter().zip(&problem.b).zip(&roles.signs).take_while(|((role, _), _)| role.stage == 0);
        if !self.origin.is_moved && given.clone().all(|((_, b), _)| b.abs() < 0.5 * ORIGIN_SPACING) {
            return false;
        }
        let (states, mut has_moved) = (given.count(), false);
        for (origin, role) in
            self.origin.x.iter_mut().zip(&roles.variables).filter(|(_, role)| (role.index as usize) < states)
        {
            let initial = problem.b[role.index as usize] * roles.signs[role.index as usize];
            let wanted = ((initial / ORIGIN_SPACING + 0.5f64.copysign(initial)) as i64) as f64 * ORIGIN_SPACING;
            has_moved |= std::mem::replace(origin, wanted) != wanted;
        }
        has_moved
    }
}

/// The variables and rows that have a limit.
pub fn count_limits(problem: &Problem) -> usize {
    let count = |bounds: &Bounds| {
        bounds.lower.iter().zip(&bounds.upper).filter(|(lower, upper)| lower.is_finite() || upper.is_finite()).count()
    };
    count(&problem.variables) + count(&problem.rows)
}
