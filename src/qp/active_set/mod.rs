//! The dual active-set method (Goldfarb and Idnani 1983) for optimal-control problems.
//!
//! For multipliers `λ` of the limits, one pair of Riccati sweeps gives the best trajectory, whose values are
//!
//! ```text
//! v(λ) = v(0) − M·λ,        M = C·Z·C'  (see `riccati::Responses`)
//! ```
//!
//! The method keeps `λ` dual feasible, and a *working set* `W` of limits that hold with equality. Each round sweeps,
//! lets `S·Δλ_W = (the members' residuals)` settle the working set, and brings passed limits into it one by one, until
//! none is passed. `S` is the block of `M` on `W`; its small dense factor is updated for each limit that comes or goes.
//!
//! Unlike the paper, many limits enter on the values of one sweep, the steepest first; the first rounds may add or drop
//! them in bulk; and soft limits are further pieces of the same multiplier. As the residuals come from sweeps, each
//! round also refines away the rounding of the last.

mod check;
mod meter;
mod piece;
mod placement;
mod pricing;
mod products;
mod staged;
mod tuning;
mod working_set;

use super::Solution;
use super::guess::{Guess, Source};
use super::monitor::Monitor;
use crate::host::memory;
use crate::kernels::{Isa, On, Vector, dispatch, empty_list, vector};
use crate::problem::{Changes, Problem, StateSpace};
use crate::riccati::Riccati;
use crate::solve::{Algorithm, Measure, Settings, Units, harmless_term};
use check::{Check, LEAST_UNIT_SHARE};
pub use meter::Interruption;
use meter::Meter;
use pricing::Pricing;
use staged::{StagedProblem, columns_for, count_limits, most_limits};
use std::time::{Duration, Instant};
use tuning::*;
use working_set::{Context, WorkingSet};

/// The cycles that the engine is expected to take, if it solves instead.
#[derive(Clone, Copy)]
pub struct Alternative {
    pub from_guess: f64,
    pub cold: f64,
}

pub enum Outcome {
    /// The solution holds a point that passes the check.
    Solved(Measure),
    /// It holds the final point, which the stages' sums cannot show to pass in these units.
    Unproved(Units),
    /// It holds the last iterate.
    Interrupted(Interruption),
    /// The method has no iterate: the inputs' cost is not strictly convex, or it has stopped early.
    NotStarted(Interruption),
}

/// The memory to check for: the vectors over the positions that the working set, the pricing and the check keep.
const VECTORS: f64 = 30.0;
const PURPOSE: &str = "the active-set method";

pub struct ActiveSet {
    staged: Box<StagedProblem>,
    set: WorkingSet,
    pricing: Pricing,
    check: Check,
    /// The positions whose multiplier the guess does not leave at zero.
    loaded: Vec<u32>,
    /// Whether a limit has cut the last solve short, with no change since.
    is_paused: bool,
    /// Of the last solve.
    pub factorisations: usize,
    pub factor_time: Duration,
}

impl ActiveSet {
    /// Factors, and finds the response of every limit if there is room. `None` if the problem is too large.
    pub fn new(problem: &Problem, roles: StateSpace, simd: Option<Isa>) -> Option<Self> {
        let mut staged = StagedProblem::new(problem, roles, simd)?;
        let grid = *staged.grid();
        staged.load(problem);
        let mut loaded = empty_list(grid.positions());
        loaded.extend(staged.limited().filter(|_| staged.is_factored));
        if loaded.len() <= staged.responses.capacity() {
            loaded
                .chunks(grid.isa.width())
                .for_each(|batch| staged.responses.find(&staged.riccati, batch.iter().copied()));
        }
        memory::ensure(
            WorkingSet::bytes(&grid, most_limits(problem)) + 8.0 * VECTORS * grid.positions() as f64,
            PURPOSE,
        )
        .ok()?;
        let set = WorkingSet::new(&grid, count_limits(problem), most_limits(problem));
        let (pricing, check) = (Pricing::new(&grid), Check::new(&grid));
        Some(Self {
            staged,
            set,
            pricing,
            check,
            loaded,
            is_paused: false,
            factorisations: 0,
            factor_time: Duration::ZERO,
        })
    }

    pub fn note_changes(&mut self, changes: Changes) {
        self.staged.pending.add(changes);
        self.is_paused &= changes == Changes::default();
    }

    fn is_astray(&self, settings: &Settings) -> bool {
        let StagedProblem { origin, placements: [variables, ..], trajectory, .. } = &*self.staged;
        let steps = variables.positions.iter().map(|&position| trajectory.values[position as usize]);
        origin.is_astray(steps, harmless_term(settings))
    }

    /// Takes over new matrices outside a solve.
    pub fn catch_up(&mut self, problem: &Problem) {
        if self.staged.pending.matrices() {
            self.set.clear();
            self.staged.load(problem);
        }
    }

    /// The factor of the problem as it now stands, if there is one.
    pub fn riccati(&self) -> Option<&Riccati> {
        (self.staged.is_factored && !self.staged.pending.matrices()).then_some(&self.staged.riccati)
    }

    pub fn solve(
        &mut self,
        monitor: &mut Monitor,
        guess: Option<&Guess>,
        engine: Alternative,
        out: &mut Solution,
    ) -> Outcome {
        (self.factorisations, self.factor_time, monitor.algorithm) = (0, Duration::ZERO, Algorithm::ActiveSet);
        let (problem, settings) = (monitor.problem, monitor.settings);
        let mut meter = Meter { monitor, budget: engine.cold, reserve: RESERVE * engine.cold, budgets_columns: true };
        if let Err(interruption) = self.prepare(&mut meter, guess, engine) {
            return Outcome::NotStarted(interruption);
        }
        let (mut context, mut sweeps) = (Context { staged: &mut self.staged, meter }, 0);
        let goes_on = self.is_paused && guess.is_some_and(|guess| guess.source == Source::LastSolution);
        let ending = iterate(&mut context, &mut self.set, &mut self.pricing, &mut sweeps, !goes_on);
        self.is_paused = matches!(ending, Err(Interruption::Limit(_)));
        self.set.publish();
        match ending {
            Err(interruption) if sweeps == 0 => Outcome::NotStarted(interruption),
            // A trajectory that has barely met the limits is a worse start than none.
            Err(Interruption::OverBudget) if guess.is_none() && sweeps <= UNINFORMED_SWEEPS => {
                Outcome::NotStarted(Interruption::OverBudget)
            }
            _ => {
                let measure = self.check.measure(&self.staged, &self.set.multipliers, problem, settings);
                self.check.export(&self.staged, &self.set.multipliers, problem, out);
                match ending {
                    Ok(()) if measure.is_solved(settings) && !self.is_astray(settings) => Outcome::Solved(measure),
                    Ok(()) => Outcome::Unproved(self.check.units),
                    Err(interruption) => Outcome::Interrupted(interruption),
                }
            }
        }
    }

    /// Brings the factors and the working set up to date, unless the engine looks cheaper.
    fn prepare(&mut self, meter: &mut Meter, guess: Option<&Guess>, engine: Alternative) -> Result<(), Interruption> {
        let (problem, grid) = (meter.monitor.problem, *self.staged.grid());
        let pending = self.staged.pending;
        if !(self.staged.is_factored || pending.p || pending.a) {
            return Err(Interruption::Inconsistent);
        }
        if pending.matrices() || guess.is_none() {
            self.set.clear();
        }
        self.take_multipliers(guess);
        if guess.is_none() {
            // A cold solve has to choose as a fresh solver would, whose setup may have found the columns.
            let limits = count_limits(problem);
            self.set.follow_limits(&grid, limits);
            self.staged.responses.set_capacity(columns_for(limits, &grid));
            meter.budgets_columns = limits > self.staged.responses.capacity();
            if meter.budgets_columns {
                self.staged.responses.clear();
            }
        }
        // The check is paid for first, so that a solve that is cut short can still afford it.
        let fixed_cycles = self.staged.load_cycles(problem) + check_cycles(&grid);
        let columns_cycles = |count: usize| count.div_ceil(grid.isa.width()) as f64 * grid.batch_cycles();
        let least_cycles = fixed_cycles + (LEAST_SWEEPS - 1.0) * grid.sweep_cycles();
        if guess.is_some() && pending.matrices() {
            let count = self.loaded.len();
            if least_cycles + columns_cycles(count) + factor_cycles(count) > engine.from_guess {
                return Err(Interruption::OverBudget);
            }
        }
        meter.monitor.budget.spend(fixed_cycles).map_err(Interruption::Limit)?;
        let started = (pending.p || pending.a).then(Instant::now);
        self.staged.load(problem);
        (self.factorisations, self.factor_time) = started.map_or((0, Duration::ZERO), |started| (1, started.elapsed()));
        if !self.staged.is_factored {
            return Err(Interruption::Inconsistent);
        }
        let meter = Meter { monitor: meter.monitor, ..*meter };
        let context = Context { staged: &mut self.staged, meter };
        self.set.begin(&context, &self.loaded)?;
        let [updating, anew] = self.set.refresh_cycles(0);
        let cycles = least_cycles + updating.min(anew) + columns_cycles(self.set.missing_columns(context.staged));
        if guess.is_some() && cycles > engine.from_guess { Err(Interruption::OverBudget) } else { Ok(()) }
    }

    fn take_multipliers(&mut self, guess: Option<&Guess>) {
        self.set.multipliers.fill(0.0);
        self.loaded.clear();
        let Some(guess) = guess else { return };
        let ([.., z, z_box], [variables, _, rows]) = (&guess.vectors, &self.staged.placements);
        let mut negligible = 0.0;
        if !guess.is_vertex {
            negligible = NEGLIGIBLE_MULTIPLIER * z.iter().chain(z_box).fold(0.0, |most, z| z.abs().max(most));
        }
        let own = &mut *self.set.multipliers;
        for (multipliers, placement) in [(z_box, variables), (z, rows)] {
            vector::each_nonzero(multipliers, |index, multiplier| {
                if multiplier.abs() > negligible {
                    own[placement.positions[index] as usize] = multiplier;
                    self.loaded.push(placement.positions[index]);
                }
            });
        }
    }
}

/// Runs rounds until no limit is passed and the members' residuals are small, or as small as they get.
fn iterate(
    context: &mut Context,
    set: &mut WorkingSet,
    pricing: &mut Pricing,
    sweeps: &mut usize,
    mut is_unsettled: bool,
) -> Result<(), Interruption> {
    let (grid, settings) = (*context.staged.grid(), context.meter.monitor.settings);
    let (mut wanted, mut refined_from, mut most_passed) = (0.0, f64::INFINITY, 0);
    loop {
        set.refresh_factor(context)?;
        context.meter.spend(grid.sweep_cycles() + grid.positions() as f64)?;
        let staged = &mut *context.staged;
        let unloaded_from = set.publish().div_ceil(grid.stride);
        staged.trajectory.solve(&staged.riccati, &set.multipliers, unloaded_from);
        *sweeps += 1;
        if *sweeps <= SIZING_SWEEPS {
            let size = vector::norm(grid.isa, &staged.trajectory.values).0;
            wanted = LEAST_UNIT_SHARE * (settings.eps_abs + settings.eps_rel) * size.min(1.0);
            if !size.is_finite() {
                return Err(Interruption::Inconsistent);
            }
        }
        let residual = set.measure(&staged.trajectory.values);
        // After a change in bulk, or from a guess, the other values say nothing until the members have settled.
        let needs_settling = residual > wanted && (is_unsettled || residual < STAGNATION * refined_from);
        let tolerance = wanted.max(NOISE_MARGIN * residual);
        let mut passed = 0;
        if !(needs_settling && is_unsettled) {
            pricing.scan(&grid, &staged.trajectory.values, set, tolerance);
            if pricing.is_empty() && !needs_settling {
                return Ok(());
            }
            passed = pricing.passed();
        }
        let monitor = &mut *context.meter.monitor;
        let iteration = monitor.budget.iterations();
        monitor
            .note(format_args!("{iteration:4}  {:4} active, off by {residual:8.2e}; {passed:4} passed", set.members()));
        monitor.begin_round().map_err(Interruption::Limit)?;
        most_passed = most_passed.max(passed);
        if passed > 0 && passed as f64 <= NEARLY_DONE * most_passed as f64 {
            context.meter.release_reserve();
        }
        // Each passed limit is expected to enter, at the cost of one solve with the growing factor.
        if passed as f64 * solve_cycles(set.members() + passed / 2) > context.meter.budget {
            return Err(Interruption::OverBudget);
        }
        let allows_bulk = *sweeps <= BULK_ROUNDS;
        refined_from = residual;
        if needs_settling && is_unsettled {
            (is_unsettled, refined_from) = (!set.settle(context, allows_bulk)?, f64::INFINITY);
            continue;
        }
        if allows_bulk && join_in_bulk(context, set, &pricing.inputs) {
            set.refresh_factor(context)?;
            set.measure(&context.staged.trajectory.values);
            (is_unsettled, refined_from) = (!set.settle(context, true)?, f64::INFINITY);
            continue;
        }
        is_unsettled = false;
        if needs_settling {
            set.settle(context, false)?;
        }
        pricing.rank(context)?;
        if dispatch!(grid.isa, enter_one_by_one(context, set, pricing, tolerance))? {
            refined_from = f64::INFINITY;
        } else if !needs_settling {
            return Err(Interruption::Inconsistent);
        }
    }
}

/// Returns whether any of the passed limits has changed the working set.
#[inline(always)]
fn enter_one_by_one<V: Vector>(
    on: On<V>,
    context: &mut Context,
    set: &mut WorkingSet,
    pricing: &Pricing,
    tolerance: f64,
) -> Result<bool, Interruption> {
    let mut has_changed = false;
    for turn in 0..pricing.queued() {
        let position = pricing.fetch(context, turn)?;
        let left = if has_changed { LEAST_EXCESS_LEFT * pricing.excess(context.staged.grid(), position) } else { 0.0 };
        has_changed |= set.enter(on, context, position, tolerance.max(left))?;
    }
    Ok(has_changed)
}

/// Enlists all the inputs that are past a bound, if there are enough to make that far cheaper than one by one.
fn join_in_bulk(context: &Context, set: &mut WorkingSet, inputs: &[u32]) -> bool {
    let one_by_one = inputs.len() as f64 * solve_cycles(set.members() + inputs.len() / 2);
    let [updating, anew] = set.refresh_cycles(inputs.len());
    let in_bulk = updating.min(anew) + context.staged.grid().sweep_cycles();
    if inputs.len() < LEAST_BULK || !set.has_room_for(inputs.len()) || BULK_ADVANTAGE * in_bulk > one_by_one {
        return false;
    }
    for &position in inputs {
        let at = position as usize;
        let direction = context.staged.trajectory.values[at] - set.ceiling[at];
        context
            .limit(position)
            .piece(set.multipliers[at], direction)
            .into_iter()
            .for_each(|piece| set.enlist(position, piece));
    }
    true
}
