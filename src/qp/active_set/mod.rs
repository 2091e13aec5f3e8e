//! Puts an optimal-control problem to the core's [dual active-set method](stageqp_core::active_set): copies its data to
//! the core's cells, decides whether the method looks cheaper than the engine, and has its answer judged.

mod check;
mod entries;
mod guess;
mod limits;
mod listing;
mod matrices;
mod owned;
mod placement;
mod responses;
mod shifter;
mod staged;
mod start;
mod state;

use super::{Obstacle, Solution};
use crate::host::memory;
use crate::kernels::{Buffer, MAX_LANES, empty_list, with_lanes};
use crate::problem::{Changes, Problem, StateSpace};
use crate::solve::{Algorithm, Measure, Monitor, Settings, Status, Units};
use check::Check;
pub use guess::{Multipliers, negligible_multiplier};
use responses::Responses;
use shifter::Shifter;
use staged::{StagedProblem, count_limits};
use stageqp_core::active_set::{ActiveSet as Method, Ending, Patience, Task, factor_cycles};
use stageqp_core::columns::Cache;
use stageqp_core::factor::{Factor, USUAL_MOST_MEMBERS};
use stageqp_core::limit::Limits;
use stageqp_core::riccati::{Condensed, Places, Positions, Riccati};
use state::{OwnedState, Sizes, State};
use std::time::Duration;

/// Where the user has asked for the active-set method, it may cost this many times what the engine would.
pub const FORCED_PATIENCE: f64 = 100.0;
/// A cold solve that gives up within this many sweeps leaves the engine to start cold.
const UNINFORMED_SWEEPS: usize = 2;
/// Proximal steps that end within so many tolerances leave the engine a good start.
const NEAR_MISS: f64 = 1e3;
/// The largest working set grows in such steps, until its factor would use up a solve's patience.
const MEMBERS_GROW_BY_ONE_IN: usize = 16;
/// The memory to check for: the vectors beside the core's own, and the places of the matrices' entries.
const OTHER_VECTORS: usize = 29;
const DOUBLES_PER_ENTRY: usize = 3;

/// The cycles that the engine is expected to take, if it solves instead.
#[derive(Clone, Copy)]
pub struct Alternative {
    pub from_guess: f64,
    pub cold: f64,
}

#[derive(Clone, Copy)]
pub struct Request<'a> {
    pub problem: &'a Problem,
    /// For the tolerances.
    pub settings: &'a Settings,
    pub guess: Option<Multipliers<'a>>,
    pub engine: Alternative,
    /// Whether a cost that is not strictly convex takes proximal steps.
    pub may_weigh: bool,
}

/// What the solution holds afterwards.
pub enum Answer {
    /// A point that passes the check.
    Solved(Measure),
    /// The final point, which the stages' sums cannot show to pass in these units.
    Unproved(Units),
    /// The last iterate. `write_ray` has the proof.
    Infeasible(Measure),
    /// The last iterate.
    Interrupted(Halt),
    /// Nothing new.
    NotStarted(Halt),
}

/// Why the method has no verdict.
#[derive(Clone, Copy)]
pub enum Halt {
    /// One of the user's, which ends the solve.
    Limit(Status),
    /// The engine is to go on.
    Obstacle(Obstacle),
}

impl From<Status> for Halt {
    fn from(limit: Status) -> Self {
        Self::Limit(limit)
    }
}

pub struct ActiveSet {
    staged: Box<StagedProblem>,
    responses: Responses,
    state: OwnedState,
    check: Check,
    shifter: Shifter,
    most_members: usize,
    /// The dense factor over the free moves, and whether it is still to be found, if the method uses it.
    condensed: Buffer,
    awaits_condensing: Option<bool>,
    /// Whether the last solve has left its answer in the solution, and the positions are still the same.
    has_exported: bool,
    /// Whether a limit has cut the last solve short, with no change since.
    is_paused: bool,
    /// Of the last solve, if it has factored.
    pub factor_time: Option<Duration>,
}

impl ActiveSet {
    /// Factors, and finds the limits' responses as far as there is room. `patience` is the cycles that a solve usually
    /// gets. `None` if there is no memory.
    pub fn new(problem: &Problem, roles: StateSpace, settings: &Settings, patience: f64) -> Option<Box<Self>> {
        let (isa, grid) = matrices::choose_grid(&roles, settings.simd);
        if grid.reals() > f64::from(u32::MAX) {
            return None;
        }
        let mut most_members = USUAL_MOST_MEMBERS;
        while factor_cycles::<f64>(most_members) < patience {
            most_members += most_members / MEMBERS_GROW_BY_ONE_IN;
        }
        // Any variable or row may be given a limit later.
        let places = Places::new(grid, 0);
        let most_positions = (grid.stages() * (grid.shape.variables + grid.rows)).next_multiple_of(MAX_LANES);
        let outline = places.outline([most_positions, 0], most_members);
        let sizes = Sizes { grid, outline, likely_limits: count_limits(problem) };
        let of_columns = Responses::doubles(settings.column_memory, most_positions);
        let vectors =
            of_columns + places.most_condensed() + OTHER_VECTORS * grid.cells() + DOUBLES_PER_ENTRY * problem.entries();
        memory::ensure(8.0 * (grid.reals() + vectors as f64) + sizes.bytes() as f64, "the active-set method").ok()?;
        let mut own = Box::new(Self {
            staged: StagedProblem::new(problem, roles, isa, grid),
            responses: Responses::new(of_columns, most_positions),
            state: sizes.allocate(),
            check: Check::new(&grid),
            shifter: Shifter::new(&grid),
            most_members,
            condensed: Buffer::reserved(places.most_condensed()),
            awaits_condensing: None,
            has_exported: false,
            is_paused: false,
            factor_time: None,
        });
        own.catch_up(problem);
        if !own.staged.matrices.is_factored {
            own.factor_with_weight(own.weight());
        }
        own.tabulate();
        Some(own)
    }

    fn tabulate(&mut self) {
        let Positions { cells, free, .. } = self.staged.limits.positions();
        let mut limited = empty_list(cells.len());
        limited.extend(self.staged.limits.limited());
        // The bounds of early inputs are the likeliest to become active.
        limited.sort_unstable_by_key(|&position| (position as usize >= free, cells[position as usize]));
        self.responses.page_in(limited.len());
        if self.staged.matrices.is_factored || self.staged.matrices.weight > 0.0 {
            self.with_factor(|factor, method, cache, responses, _| {
                responses.tabulate(factor, method.outline(), &limited, cache)
            });
            self.state.with_dependent_mut(|_, state| self.staged.prepare(&mut state.trajectory, false));
        }
    }

    /// Lends the factor that the method uses, and leaves the trajectory of its last `minimise`.
    fn with_factor<T>(
        &mut self,
        body: impl FnOnce(&mut dyn Factor<f64>, &mut Method<f64>, &mut Cache, &mut Responses, &StagedProblem) -> T,
    ) -> T {
        let Self { staged, responses, state, condensed, awaits_condensing, .. } = self;
        state.with_dependent_mut(|_, State { method, cache, trajectory, .. }| {
            with_lanes!(staged.matrices.isa, on => {
                let mut sweeps = staged.sweeps(on, trajectory);
                let Some(awaits_condensing) = awaits_condensing else { return body(&mut sweeps, method, cache, responses, staged) };
                if std::mem::take(awaits_condensing) {
                    sweeps.condense(condensed);
                }
                let mut factor = Condensed::begin(sweeps, condensed);
                let result = body(&mut factor, method, cache, responses, staged);
                factor.finish();
                result
            })
        })
    }

    pub fn note_changes(&mut self, changes: Changes) {
        self.staged.note_changes(changes);
        self.is_paused &= changes == Changes::default();
    }

    /// Drops all that earlier solves could hand on.
    pub fn forget(&mut self) {
        self.shifter.forget();
        self.state.with_dependent_mut(|_, state| {
            state.method.forget();
            state.cache.disown();
        });
    }

    /// Drops the working set and the response columns, for new positions or a new factor.
    fn follow_outline(&mut self) {
        let (places, positions) = (&self.staged.matrices.places, self.staged.limits.positions());
        let mut outline = places.outline([positions.cells.len(), positions.free], self.most_members);
        self.awaits_condensing = places.condensing_cycles(positions).map(|_| true);
        if self.awaits_condensing.is_some() {
            outline = outline.condensed(positions);
        }
        self.state.with_dependent_mut(|_, State { method, cache, .. }| {
            self.responses.clear(outline.positions, cache);
            method.follow_positions(outline);
        });
    }

    /// Returns whether the positions are new.
    fn load_limits(&mut self, problem: &Problem, as_fresh: bool) -> bool {
        let are_new =
            self.state.with_dependent_mut(|_, state| self.staged.load_limits(problem, &mut state.trajectory, as_fresh));
        if are_new {
            self.has_exported = false;
            self.shifter.follow_positions();
            self.staged.matrices.weight = 0.0;
            self.follow_outline();
        }
        are_new
    }

    fn load(&mut self, problem: &Problem) {
        let has_new_matrices = self.staged.has_new_matrices();
        self.state.with_dependent_mut(|_, state| self.staged.load(problem, &mut state.trajectory));
        if has_new_matrices {
            self.follow_outline();
        }
    }

    /// Takes over all changes outside a solve, as a fresh solver would have them.
    pub fn catch_up(&mut self, problem: &Problem) {
        self.load_limits(problem, true);
        self.load(problem);
    }

    /// The factor of the problem's present matrices, if there is one.
    pub fn riccati(&self) -> Option<Riccati<'_, f64>> {
        let matrices = &self.staged.matrices;
        (matrices.is_factored && !self.staged.has_new_matrices()).then(|| matrices.riccati())
    }

    pub fn solve(&mut self, request: Request, monitor: &mut Monitor, out: &mut Solution) -> Answer {
        self.factor_time = None;
        self.has_exported &=
            out.algorithm == Algorithm::ActiveSet && request.guess.is_some_and(|guess| guess.vectors.is_none());
        let prepared = self.prepare(request, monitor, out);
        let has_own_answer = std::mem::take(&mut self.has_exported);
        let patience = match prepared {
            Ok(patience) => patience,
            Err(halt) => return Answer::NotStarted(halt),
        };
        let ending = self.iterate(request, patience, monitor);
        let halt =
            if ending == Ending::Refused { Halt::Limit(monitor.refusal) } else { Halt::Obstacle(Obstacle::of(ending)) };
        let sweeps = self.state.borrow_dependent().method.sweeps();
        self.is_paused = ending == Ending::Refused;
        let is_weighed = self.staged.matrices.weight > 0.0;
        // A trajectory that has barely met the limits is a worse start than none, and so is a failed proximal one.
        let is_uninformed = ending == Ending::OverBudget && request.guess.is_none() && sweeps <= UNINFORMED_SWEEPS;
        if sweeps == 0 || is_uninformed || (is_weighed && matches!(ending, Ending::OverBudget | Ending::Stalled)) {
            return Answer::NotStarted(halt);
        }
        let Request { problem, settings, .. } = request;
        let is_cleared = has_own_answer && !is_weighed;
        if is_cleared {
            self.check.take_back(out);
        }
        let are_values_swept = self.awaits_condensing.is_none();
        let measure = self.state.with_dependent_mut(|_, state| {
            self.check.measure(&self.staged, state, are_values_swept, problem, settings)
        });
        if is_weighed && ending == Ending::Solved && !(..NEAR_MISS).contains(&measure.excess(settings)) {
            return Answer::NotStarted(halt);
        }
        self.check.export(&self.staged, self.state.borrow_dependent(), is_cleared, out);
        match ending {
            Ending::Solved if measure.is_solved(settings) && !self.is_astray(settings) => {
                self.has_exported = true;
                Answer::Solved(measure)
            }
            Ending::Solved => Answer::Unproved(self.check.units),
            Ending::Infeasible => Answer::Infeasible(measure),
            _ => Answer::Interrupted(halt),
        }
    }

    fn iterate(&mut self, request: Request, patience: Patience<f64>, monitor: &mut Monitor) -> Ending {
        let tolerance = request.settings.tolerance();
        let resumes = self.resumes(request);
        self.with_factor(|factor, method, cache, responses, StagedProblem { limits, matrices, .. }| {
            let (own, positions) = (&limits.by_positions, method.outline().positions);
            let penalties = |position: u32| own.penalties(request.problem, position as usize);
            let limits = Limits {
                lower: &own.lower[..positions],
                upper: &own.upper[..positions],
                penalties: limits.has_penalties.then_some(&penalties),
            };
            let weights = &matrices.weights[..if matrices.weight > 0.0 { positions } else { 0 }];
            let task = Task { factor, columns: responses.with(cache), limits, weights, tolerance, resumes };
            with_lanes!(matrices.isa, on => method.solve(on, task, patience, monitor))
        })
    }

    fn is_astray(&self, settings: &Settings) -> bool {
        let StagedProblem { origin, placements: [variables, ..], .. } = &*self.staged;
        let values = &self.state.borrow_dependent().trajectory.point;
        let steps = variables.cells.iter().map(|&cell| values[cell as usize]);
        origin.is_astray(steps, settings.tolerance().harmless_term())
    }

    /// After `Answer::Infeasible`, writes the origin about which the ray was found, and the ray's multipliers.
    pub fn write_ray(&self, [origin, y, z, z_box]: [&mut [f64]; 4]) {
        let trajectory = &self.state.borrow_dependent().trajectory;
        let [variables, _, rows] = &self.staged.placements;
        origin.copy_from_slice(&self.staged.origin.x);
        self.staged.gather_costates(trajectory.ray_costates, y);
        rows.gather::<false>(trajectory.ray, z);
        variables.gather::<false>(trajectory.ray, z_box);
    }
}
