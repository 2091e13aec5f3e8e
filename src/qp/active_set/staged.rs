//! The problem by stage-wise positions, with its Riccati factor and the response columns.

use super::placement::Placement;
use crate::kernels::MAX_LANES;
use crate::kernels::{Buffer, Isa, vector};
use crate::problem::{Bounds, Changes, ExactSum, Origin, Problem, Role, StateSpace, scatter_shifted};
use crate::riccati::{Grid, Responses, Riccati, Trajectory};

/// The origin is the multiple of this that is nearest to the initial state: zero for most plants, and seldom moved.
const ORIGIN_SPACING: f64 = 4096.0;
/// The memory that the stages' matrices and the response columns may take, in doubles. Past that they leave the
/// cache, and the engine, which needs neither, is the better choice.
const MOST_MATRIX_DOUBLES: f64 = 2.5e6;
const MOST_RESPONSE_DOUBLES: usize = 1 << 20;
/// Columns are kept for this many more limits than the setup has, in case more become finite.
const SPARE_COLUMNS: usize = 16;
const NO_OWNER: u32 = u32::MAX;
/// The memory to check for: the vectors besides the columns, and the places of the matrices' entries.
const OTHER_VECTORS: usize = 44;
const DOUBLES_PER_ENTRY: usize = 3;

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
    pub riccati: Riccati,
    pub is_factored: bool,
    pub responses: Responses,
    pub trajectory: Trajectory,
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
    /// `None` if the problem is too large. The box keeps the setup's stack small.
    pub fn new(problem: &Problem, roles: StateSpace, simd: Option<Isa>) -> Option<Box<Self>> {
        let grid = Grid::new(&roles, simd);
        if grid.doubles() > MOST_MATRIX_DOUBLES {
            return None;
        }
        let [capacity, most] = [count_limits(problem), most_limits(problem)].map(|limits| columns_for(limits, &grid));
        let vectors = most.max(MAX_LANES) + OTHER_VECTORS;
        let doubles = grid.doubles() + (vectors * grid.positions() + DOUBLES_PER_ENTRY * problem.entries()) as f64;
        crate::host::memory::ensure(8.0 * doubles, "the factor").ok()?;
        let place = |roles: &Vec<Role>| roles.iter().map(|&role| grid.position(role)).collect::<Vec<_>>();
        let positions = [&roles.variables, &roles.equalities, &roles.inequalities].map(place);
        let mut owners = vec![NO_OWNER; grid.positions()];
        (0..)
            .zip(positions[0].iter().chain(&positions[2]))
            .for_each(|(owner, &position)| owners[position as usize] = owner);
        let [lower, upper] = [f64::NEG_INFINITY, f64::INFINITY].map(|free| Buffer::filled(grid.positions(), free));
        let [x, in_gradient, in_dynamics, in_values] = [(); 4].map(|()| Buffer::reserved(grid.positions()));
        Some(Box::new(Self {
            riccati: Riccati::new(problem, &roles, grid),
            is_factored: false,
            responses: Responses::new(&grid, capacity, most),
            trajectory: Trajectory::new(&grid),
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
        }))
    }

    pub fn grid(&self) -> &Grid {
        &self.riccati.grid
    }

    /// The user's limits and penalties at a position, and its index in them.
    #[inline(always)]
    pub fn bounds<'a>(&self, problem: &'a Problem, position: u32) -> (&'a Bounds, usize) {
        let owner = self.owners[position as usize] as usize;
        owner.checked_sub(problem.size.variables).map_or((&problem.variables, owner), |row| (&problem.rows, row))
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

    /// Takes over what changed, and factors if it has to. Returns the changes.
    pub fn load(&mut self, problem: &Problem) -> Changes {
        let mut changes = std::mem::take(&mut self.pending);
        if changes.matrices() {
            self.riccati.load(problem, &self.roles, changes);
            self.responses.clear();
        }
        if changes.p || changes.a {
            self.is_factored = self.riccati.factor();
        }
        let has_moved = changes.b && self.follow_initial_state(problem);
        let is_shifted_anew = has_moved || (changes.matrices() && self.origin.is_moved);
        if is_shifted_anew {
            self.origin.multiply(problem);
            self.place_origin();
            (changes.c, changes.b, changes.bounds) = (true, true, true);
        }
        let ([of_c, of_b, of_rows, of_variables], [variables, equalities, rows]) =
            (self.origin.shifts(), &self.placements);
        if changes.bounds {
            self.has_penalties = problem.has_soft_limits();
            for (placement, bounds, shifts) in
                [(variables, &problem.variables, of_variables), (rows, &problem.rows, of_rows)]
            {
                placement.scatter(&bounds.lower, shifts, &mut self.lower);
                placement.scatter(&bounds.upper, shifts, &mut self.upper);
            }
        }
        if changes.c {
            variables.scatter(&problem.c, of_c, &mut self.trajectory.gradient);
        }
        let mut is_outdated = changes.c || changes.matrices();
        if changes.b {
            // Most steps change the initial state alone, which the backward sweep does not depend on.
            let first_offset = self.roles.equalities.iter().take_while(|role| role.stage == 0).count();
            let is_new = !vector::identical(&self.offsets[first_offset..], &problem.b[first_offset..]);
            let count = if is_new || is_shifted_anew { problem.b.len() } else { first_offset };
            self.offsets[..count].copy_from_slice(&problem.b[..count]);
            let (offsets, positions) = (&mut *self.trajectory.offsets, &equalities.positions[..count]);
            if count == first_offset {
                scatter_shifted(positions, &problem.b, of_b, offsets);
            } else {
                equalities.scatter(&problem.b, of_b, offsets);
                self.has_offsets =
                    self.origin.is_moved || problem.b[first_offset..].iter().any(|&offset| offset != 0.0);
                is_outdated = true;
            }
            if self.has_negative_signs {
                positions.iter().zip(&self.roles.signs).for_each(|(&at, sign)| offsets[at as usize] *= sign);
            }
        }
        if is_outdated && self.is_factored {
            let rows_have_costs = problem.c[self.roles.first_change..].iter().any(|&cost| cost != 0.0);
            self.trajectory.prepare(&self.riccati, self.has_offsets, rows_have_costs);
        }
        changes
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

/// The response columns that are kept for so many limits.
pub fn columns_for(limits: usize, grid: &Grid) -> usize {
    (limits + SPARE_COLUMNS).min(MOST_RESPONSE_DOUBLES / grid.positions())
}

/// Any variable or row may be given a limit later.
pub fn most_limits(problem: &Problem) -> usize {
    problem.size.variables + problem.size.inequalities
}

/// The variables and rows that have a limit.
pub fn count_limits(problem: &Problem) -> usize {
    let count = |bounds: &Bounds| {
        bounds.lower.iter().zip(&bounds.upper).filter(|(lower, upper)| lower.is_finite() || upper.is_finite()).count()
    };
    count(&problem.variables) + count(&problem.rows)
}
