//! The problem by the core's stage-wise positions.

use super::matrices::Matrices;
use super::placement::Placement;
use crate::kernels::{Buffer, Isa, vector, with_lanes};
use crate::problem::{Bounds, Changes, ExactSum, Origin, Problem, Role, Side, StateSpace, scatter_shifted};
use stageqp_core::limit::Penalty;
use stageqp_core::riccati::{Grid, Trajectory};

/// The origin is the multiple of this that is nearest to the initial state: zero for most plants, and seldom moved.
const ORIGIN_SPACING: f64 = 4096.0;
const NO_OWNER: u32 = u32::MAX;

/// A moved origin by positions, and what one rounding of the products there puts into each kind of row.
pub struct AtOrigin {
    pub x: Buffer,
    pub in_gradient: Buffer,
    pub in_dynamics: Buffer,
    pub in_values: Buffer,
}

pub struct StagedProblem {
    pub roles: StateSpace,
    /// The positions of the variables, the equalities and the inequalities.
    pub placements: [Placement; 3],
    /// The variable at each position, or `n` more than its row.
    owners: Vec<u32>,
    pub matrices: Matrices,
    pub lower: Buffer,
    pub upper: Buffer,
    pub has_penalties: bool,
    pub origin: Origin,
    pub at_origin: AtOrigin,
    /// What has changed since the last `load`.
    pub pending: Changes,
    /// `b` as the trajectory was last prepared for, past the initial state.
    offsets: Vec<f64>,
    /// False only if all of those are zero.
    has_offsets: bool,
    /// Whether any equality defines the negative of its state.
    has_negative_signs: bool,
}

impl StagedProblem {
    /// The box keeps the setup's stack small.
    pub fn new(problem: &Problem, roles: StateSpace, isa: Isa, grid: Grid) -> Box<Self> {
        let place =
            |roles: &Vec<Role>| roles.iter().map(|role| grid.position(role.stage, role.index)).collect::<Vec<_>>();
        let positions = [&roles.variables, &roles.equalities, &roles.inequalities].map(place);
        let mut owners = vec![NO_OWNER; grid.positions()];
        (0..)
            .zip(positions[0].iter().chain(&positions[2]))
            .for_each(|(owner, &position)| owners[position as usize] = owner);
        let [lower, upper] = [f64::NEG_INFINITY, f64::INFINITY].map(|free| Buffer::filled(grid.positions(), free));
        let [x, in_gradient, in_dynamics, in_values] = [(); 4].map(|()| Buffer::reserved(grid.positions()));
        Box::new(Self {
            matrices: Matrices::new(problem, &roles, isa, grid),
            origin: Origin::new(problem.size),
            at_origin: AtOrigin { x, in_gradient, in_dynamics, in_values },
            pending: Changes::ALL,
            offsets: vec![0.0; problem.size.equalities],
            has_offsets: false,
            has_penalties: false,
            has_negative_signs: roles.signs.contains(&-1.0),
            roles,
            placements: positions.map(Placement::new),
            owners,
            lower,
            upper,
        })
    }

    pub fn grid(&self) -> &Grid {
        &self.matrices.places.grid
    }

    /// The user's limits and penalties at a position, and its index in them.
    #[inline(always)]
    pub fn bounds<'a>(&self, problem: &'a Problem, position: u32) -> (&'a Bounds, usize) {
        let owner = self.owners[position as usize] as usize;
        owner.checked_sub(problem.size.variables).map_or((&problem.variables, owner), |row| (&problem.rows, row))
    }

    pub fn penalties(&self, problem: &Problem, position: u32) -> [Penalty<f64>; 2] {
        if self.owners[position as usize] == NO_OWNER {
            return Default::default();
        }
        let (bounds, index) = self.bounds(problem, position);
        Side::BOTH.map(|side| bounds.penalties(index, side)).map(|(l1, l2)| Penalty { l1, l2 })
    }

    /// Writes the multipliers of the user's equalities.
    pub fn gather_costates(&self, costates: &[f64], y: &mut [f64]) {
        self.placements[1].gather(costates, y);
        y.iter_mut().zip(&self.roles.signs).for_each(|(y, sign)| *y *= -sign);
    }

    /// The positions that have a limit.
    pub fn limited(&self) -> impl Iterator<Item = u32> + Clone {
        (0..)
            .zip(self.lower.iter().zip(&*self.upper))
            .filter(|(_, (lower, upper))| lower.is_finite() || upper.is_finite())
            .map(|limit| limit.0)
    }

    /// Estimated cycles of the next `load`.
    pub fn load_cycles(&self, problem: &Problem) -> f64 {
        let (Changes { p, a, g, c, b, bounds }, grid) = (self.pending, self.grid());
        let entries = [(p, &problem.p), (a, &problem.a), (g, &problem.g)]
            .map(|(changed, matrix)| usize::from(changed) * matrix.values.len());
        let vectors = usize::from(c) + usize::from(b) + 2 * usize::from(bounds);
        let factor = if p || a { grid.factor_cycles() } else { 0.0 };
        (3 * entries.iter().sum::<usize>() + vectors * grid.positions()) as f64 + factor
    }

    /// Takes over what changed, and factors if it has to.
    pub fn load(&mut self, problem: &Problem, trajectory: &mut Trajectory<f64>) {
        let mut changes = std::mem::take(&mut self.pending);
        if changes.matrices() {
            self.matrices.load(problem, &self.roles, changes);
        }
        let has_moved = changes.b && self.follow_initial_state(problem);
        let is_shifted_anew = has_moved || (changes.matrices() && self.origin.is_moved);
        if is_shifted_anew {
            self.origin.multiply(problem);
            self.place_origin();
            (changes.c, changes.b, changes.bounds) = (true, true, true);
        }
        self.matrices.is_weighed &= !(changes.matrices() || changes.c);
        if changes.bounds {
            self.load_limits(problem);
        }
        if changes.c {
            self.placements[0].scatter(&problem.c, self.origin.shifts()[0], trajectory.gradient);
        }
        let has_new_offsets = changes.b && self.load_offsets(problem, is_shifted_anew, trajectory.offsets);
        if (changes.c || changes.matrices() || has_new_offsets) && self.matrices.is_factored {
            let is_plain = !self.has_offsets && problem.c[self.roles.first_change..].iter().all(|&cost| cost == 0.0);
            with_lanes!(self.matrices.isa, on => trajectory.prepare(on, self.matrices.riccati(), is_plain));
        }
    }

    fn load_limits(&mut self, problem: &Problem) {
        let [.., of_rows, of_variables] = self.origin.shifts();
        let [variables, _, rows] = &self.placements;
        self.has_penalties = problem.has_soft_limits();
        for (placement, bounds, shifts) in
            [(variables, &problem.variables, of_variables), (rows, &problem.rows, of_rows)]
        {
            placement.scatter(&bounds.lower, shifts, &mut self.lower);
            placement.scatter(&bounds.upper, shifts, &mut self.upper);
        }
    }

    /// Returns whether any is new but the initial state. Most steps change that alone, and the backward sweep does not
    /// depend on it.
    fn load_offsets(&mut self, problem: &Problem, is_shifted_anew: bool, offsets: &mut [f64]) -> bool {
        let equalities = &self.placements[1];
        let shifts = self.origin.shifts()[1];
        let first_offset = self.roles.equalities.iter().take_while(|role| role.stage == 0).count();
        let is_new = is_shifted_anew || !vector::identical(&self.offsets[first_offset..], &problem.b[first_offset..]);
        let positions = &equalities.positions[..if is_new { problem.b.len() } else { first_offset }];
        if is_new {
            self.offsets.copy_from_slice(&problem.b);
            equalities.scatter(&problem.b, shifts, offsets);
            self.has_offsets = self.origin.is_moved || problem.b[first_offset..].iter().any(|&offset| offset != 0.0);
        } else {
            scatter_shifted(positions, &problem.b, shifts, offsets);
        }
        if self.has_negative_signs {
            positions.iter().zip(&self.roles.signs).for_each(|(&at, sign)| offsets[at as usize] *= sign);
        }
        is_new
    }

    fn place_origin(&mut self) {
        let ([variables, equalities, rows], [of_c, of_b, of_rows, of_variables]) =
            (&self.placements, self.origin.shifts());
        let place = |placement: &Placement, sums: &[ExactSum], own: &mut [f64]| {
            placement.positions.iter().zip(sums).for_each(|(&position, sum)| own[position as usize] = sum.rounding());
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
