//! Puts an optimal-control problem to the core's [dual active-set method](stageqp_core::active_set): copies its data to
//! the core's positions, decides whether the method looks cheaper than the engine, and has its answer judged.

mod check;
mod matrices;
mod placement;
mod responses;
mod staged;
mod state;

use super::Solution;
use crate::host::memory;
use crate::kernels::{Isa, empty_list, vector, with_lanes};
use crate::problem::{Changes, Problem, StateSpace};
use crate::solve::{Algorithm, Guess, Measure, Monitor, Settings, Source, Status, Units};
use check::Check;
use responses::Responses;
use staged::{StagedProblem, count_limits};
use stageqp_core::active_set::{Ending, Patience, Task};
use stageqp_core::limit::Limits;
use stageqp_core::riccati::{Riccati, Sweeps};
use state::{OwnedState, Sizes, State};
use std::time::{Duration, Instant};

/// The stages' matrices may take this many doubles. Past that they leave the cache, and the engine is the better choice.
const MOST_MATRIX_DOUBLES: f64 = 2.5e6;
/// In an interior point no multiplier is zero. Those under this share of the largest are taken for inactive.
const NEGLIGIBLE_MULTIPLIER: f64 = 1e-6;
/// Where the user has asked for the active-set method, it may cost this many times what the engine would.
pub const FORCED_PATIENCE: f64 = 100.0;
/// A cold solve that gives up within this many sweeps leaves the engine to start cold.
const UNINFORMED_SWEEPS: usize = 2;
/// The memory to check for: the vectors beside the core's own, and the places of the matrices' entries.
const OTHER_VECTORS: usize = 24;
const DOUBLES_PER_ENTRY: usize = 3;

/// The cycles that the engine is expected to take, if it solves instead.
#[derive(Clone, Copy)]
pub struct Alternative {
    pub from_guess: f64,
    pub cold: f64,
}

/// All that the method takes from a guess.
#[derive(Clone, Copy)]
pub struct Multipliers<'a> {
    pub z: &'a [f64],
    pub z_box: &'a [f64],
    pub is_vertex: bool,
    /// Whether they are as the last solve left them.
    pub are_last: bool,
}

impl<'a> Multipliers<'a> {
    pub fn of(guess: &'a Guess) -> Self {
        let [.., z, z_box] = guess.vectors();
        Self { z, z_box, is_vertex: guess.is_vertex, are_last: guess.source == Source::LastSolution }
    }

    /// The magnitude up to which one is taken for inactive.
    pub fn negligible(self) -> f64 {
        let largest = || self.z.iter().chain(self.z_box).fold(0.0, |most, z| z.abs().max(most));
        if self.is_vertex { 0.0 } else { NEGLIGIBLE_MULTIPLIER * largest() }
    }
}

#[derive(Clone, Copy)]
pub struct Request<'a> {
    pub problem: &'a Problem,
    /// For the tolerances.
    pub settings: &'a Settings,
    pub guess: Option<Multipliers<'a>>,
    pub engine: Alternative,
}

/// What the solution holds afterwards.
pub enum Answer {
    /// A point that passes the check.
    Solved(Measure),
    /// The final point, which the stages' sums cannot show to pass in these units.
    Unproved(Units),
    /// The last iterate. `write_ray` has the proof.
    Infeasible(Measure),
    /// The last iterate, at one of the user's limits or else where the method gave up.
    Interrupted(Option<Status>),
    /// Nothing new: the inputs' cost is not strictly convex, or the method has stopped early.
    NotStarted(Option<Status>),
}

pub struct ActiveSet {
    staged: Box<StagedProblem>,
    responses: Responses,
    state: OwnedState,
    check: Check,
    /// Whether a limit has cut the last solve short, with no change since.
    is_paused: bool,
    /// Of the last solve, if it has factored.
    pub factor_time: Option<Duration>,
}

impl ActiveSet {
    /// Factors, and finds the response of every limit if there is room. `None` if the problem is too large.
    pub fn new(problem: &Problem, roles: StateSpace, simd: Option<Isa>) -> Option<Box<Self>> {
        let (isa, grid) = matrices::choose_grid(&roles, simd);
        if grid.reals() > MOST_MATRIX_DOUBLES {
            return None;
        }
        let limits = count_limits(problem);
        // Any variable or row may be given a limit later.
        let most_limits = problem.size.variables + problem.size.inequalities;
        let most_columns = Responses::most_columns(most_limits, grid.positions());
        let sizes = Sizes { grid, limits, most_limits, most_columns };
        let vectors = (most_columns + OTHER_VECTORS) * grid.positions() + DOUBLES_PER_ENTRY * problem.entries();
        memory::ensure(8.0 * (grid.reals() + vectors as f64) + sizes.bytes() as f64, "the active-set method").ok()?;
        let mut own = Box::new(Self {
            staged: StagedProblem::new(problem, roles, isa, grid),
            responses: Responses::new(limits, most_limits, grid.positions()),
            state: sizes.allocate(),
            check: Check::new(&grid),
            is_paused: false,
            factor_time: None,
        });
        own.load(problem);
        own.tabulate();
        Some(own)
    }

    fn tabulate(&mut self) {
        let Self { staged, responses, state, .. } = self;
        let mut limited = empty_list(staged.grid().positions());
        limited.extend(staged.limited().filter(|_| staged.matrices.is_factored));
        state.with_dependent_mut(|_, State { method, cache, trajectory, .. }| {
            with_lanes!(staged.matrices.isa, on => {
                let factor = &mut Sweeps { on, riccati: staged.matrices.riccati(), trajectory };
                responses.tabulate(factor, method.outline(), &limited, cache);
            })
        });
    }

    pub fn note_changes(&mut self, changes: Changes) {
        self.staged.pending.add(changes);
        self.is_paused &= changes == Changes::default();
    }

    /// Drops all that earlier solves could hand on.
    pub fn forget(&mut self) {
        self.state.with_dependent_mut(|_, state| {
            state.method.forget();
            state.cache.disown();
        });
    }

    fn load(&mut self, problem: &Problem) {
        self.state.with_dependent_mut(|_, state| {
            if self.staged.pending.matrices() {
                state.method.forget();
                self.responses.clear(&mut state.cache);
            }
            self.staged.load(problem, &mut state.trajectory);
        });
    }

    /// Takes over new matrices outside a solve.
    pub fn catch_up(&mut self, problem: &Problem) {
        if self.staged.pending.matrices() {
            self.load(problem);
        }
    }

    /// The factor of the problem as it now stands, if there is one.
    pub fn riccati(&self) -> Option<Riccati<'_, f64>> {
        let StagedProblem { matrices, pending, .. } = &*self.staged;
        (matrices.is_factored && !pending.matrices()).then(|| matrices.riccati())
    }

    pub fn solve(&mut self, request: Request, monitor: &mut Monitor, out: &mut Solution) -> Answer {
        self.factor_time = None;
        let patience = match self.prepare(request, monitor) {
            Ok(patience) => patience,
            Err(limit) => return Answer::NotStarted(limit),
        };
        let ending = self.iterate(request, patience, monitor);
        let limit = (ending == Ending::Refused).then_some(monitor.refusal);
        let sweeps = self.state.borrow_dependent().method.sweeps();
        self.is_paused = limit.is_some();
        // A trajectory that has barely met the limits is a worse start than none.
        if sweeps == 0 || (ending == Ending::OverBudget && request.guess.is_none() && sweeps <= UNINFORMED_SWEEPS) {
            return Answer::NotStarted(limit);
        }
        let Request { problem, settings, .. } = request;
        let measure =
            self.state.with_dependent_mut(|_, state| self.check.measure(&self.staged, state, problem, settings));
        self.check.export(&self.staged, self.state.borrow_dependent(), problem, out);
        match ending {
            Ending::Solved if measure.is_solved(settings) && !self.is_astray(settings) => Answer::Solved(measure),
            Ending::Solved => Answer::Unproved(self.check.units),
            Ending::Infeasible => Answer::Infeasible(measure),
            _ => Answer::Interrupted(limit),
        }
    }

    /// Takes the guess and brings the factor up to date, unless the engine looks cheaper or a limit forbids it.
    fn prepare(&mut self, request: Request, monitor: &mut Monitor) -> Result<Patience<f64>, Option<Status>> {
        let Request { problem, guess, engine, .. } = request;
        let pending = self.staged.pending;
        let refactors = pending.p || pending.a;
        let may_weigh = request.settings.algorithm == Some(Algorithm::ActiveSet);
        if !(self.staged.matrices.is_factored || refactors || may_weigh) {
            return Err(None);
        }
        // A cold solve has to choose as a fresh solver would, whose setup may have found the columns.
        let counts_columns = guess.is_some() || !self.start_anew(count_limits(problem));
        self.take_multipliers(guess);
        let method = &self.state.borrow_dependent().method;
        // The check is paid for first, so that a solve that is cut short can still afford it.
        let fixed_cycles = self.staged.load_cycles(problem) + Check::cycles(method.outline());
        let to_start = if guess.is_some() { engine.from_guess - fixed_cycles } else { f64::INFINITY };
        if pending.matrices() && method.cycles_from_nothing() > to_start {
            return Err(None);
        }
        monitor.budget.spend(fixed_cycles)?;
        let started = refactors.then(Instant::now);
        self.load(problem);
        self.factor_time = started.map(|started| started.elapsed());
        let has_factor = self.staged.matrices.is_factored || (may_weigh && self.weigh(monitor)?);
        has_factor.then_some(Patience { to_start, to_finish: engine.cold, counts_columns }).ok_or(None)
    }

    /// Readies proximal steps, for a cost that is not strictly convex. They start about the origin: the multipliers are the guess.
    #[cold]
    fn weigh(&mut self, monitor: &mut Monitor) -> Result<bool, Status> {
        let Self { staged, responses, state, .. } = self;
        let cycles = if staged.matrices.is_weighed { 0.0 } else { staged.grid().factor_cycles() };
        monitor.budget.spend(cycles + state.borrow_dependent().method.outline().sweep_cycles)?;
        let matrices = &mut staged.matrices;
        state.with_dependent_mut(|_, State { method, cache, trajectory, .. }| {
            if !matrices.is_weighed {
                method.forget();
                responses.clear(cache);
                matrices.factor_with_weights(trajectory.gradient);
            }
            method.centre_mut().fill(0.0);
            with_lanes!(matrices.isa, on => trajectory.prepare(on, matrices.riccati(), false));
        });
        Ok(matrices.is_weighed)
    }

    /// Returns whether a fresh solver would have the columns of so many limits.
    fn start_anew(&mut self, limits: usize) -> bool {
        self.state.with_dependent_mut(|_, state| {
            state.method.follow_limits(limits);
            state.cache.disown();
            self.responses.follow_limits(limits, &mut state.cache)
        })
    }

    fn take_multipliers(&mut self, guess: Option<Multipliers>) {
        let [variables, _, rows] = &self.staged.placements;
        self.state.with_dependent_mut(|_, State { method, .. }| {
            method.clear_guess();
            let Some(guess @ Multipliers { z, z_box, .. }) = guess else { return };
            let negligible = guess.negligible();
            for (multipliers, placement) in [(z_box, variables), (z, rows)] {
                vector::each_nonzero(multipliers, |index, multiplier| {
                    if multiplier.abs() > negligible {
                        method.guess(placement.positions[index], multiplier);
                    }
                });
            }
        });
    }

    fn iterate(&mut self, request: Request, patience: Patience<f64>, monitor: &mut Monitor) -> Ending {
        let Self { staged, responses, state, is_paused, .. } = self;
        let penalties = |position| staged.penalties(request.problem, position);
        let limits = Limits {
            lower: &staged.lower,
            upper: &staged.upper,
            penalties: staged.has_penalties.then_some(&penalties),
        };
        let tolerance = request.settings.tolerance();
        let resumes = *is_paused && request.guess.is_some_and(|guess| guess.are_last);
        state.with_dependent_mut(|_, State { method, cache, trajectory, .. }| {
            let columns = responses.with(cache);
            with_lanes!(staged.matrices.isa, on => {
                let factor = &mut Sweeps { on, riccati: staged.matrices.riccati(), trajectory };
                method.solve(on, Task { factor, columns, limits, weights: staged.matrices.weights(), tolerance, resumes }, patience, monitor)
            })
        })
    }

    fn is_astray(&self, settings: &Settings) -> bool {
        let StagedProblem { origin, placements: [variables, ..], .. } = &*self.staged;
        let values = self.state.borrow_dependent().method.values();
        let steps = variables.positions.iter().map(|&position| values[position as usize]);
        origin.is_astray(steps, settings.tolerance().harmless_term())
    }

    /// After `Answer::Infeasible`, writes the origin about which the ray was found, and the ray's multipliers.
    pub fn write_ray(&self, [origin, y, z, z_box]: [&mut [f64]; 4]) {
        let State { method, trajectory, .. } = self.state.borrow_dependent();
        let [variables, _, rows] = &self.staged.placements;
        origin.copy_from_slice(&self.staged.origin.x);
        self.staged.gather_costates(trajectory.ray_costates, y);
        rows.gather(method.ray(), z);
        variables.gather(method.ray(), z_box);
    }
}
