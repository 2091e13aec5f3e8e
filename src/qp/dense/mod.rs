//! Puts a problem without stages to the core's [dual active-set method](stageqp_core::active_set), on its
//! [dense factor](stageqp_core::dense), and has the answer judged.

mod check;
mod load;
mod state;

use super::Solution;
use super::outcome::Stall;
use crate::blocks;
use crate::host::memory::Allowance;
use crate::kernels::{Isa, MAX_LANES, dispatch, vector, with_lanes};
use crate::kkt::LEAST_CONVEXITY_SLACK;
use crate::problem::{Changes, Problem, Side};
use crate::solve::{Guess, Measure, Monitor, Settings, Status};
use check::Check;
use load::{Places, copy};
use stageqp_core::active_set::{Ending, Patience, Task};
use stageqp_core::columns::{Columns, Table};
use stageqp_core::dense::Substitutions;
use stageqp_core::limit::{Limits, Penalty};
use state::{OwnedState, State};

/// The matrices may take this many doubles, and the response columns so many unless they are fewer than the variables.
const MOST_MATRIX_DOUBLES: usize = 1 << 23;
const MOST_COLUMN_DOUBLES: usize = 1 << 20;
/// With fewer variables, AVX-512 mostly processes padding.
const FEWEST_VARIABLES_FOR_WIDE_LANES: usize = 24;
/// Estimated cycles to copy an entry of the matrices, and those of a check: for each entry and each position.
const COPY_CYCLES: f64 = 1.0;
const CHECK_CYCLES: [f64; 2] = [0.5, 15.0];
/// Those of an interior-point iteration besides its matrix: at all, and for each variable and row.
const ITERATION_CYCLES: [f64; 2] = [2000.0, 60.0];
/// The method is set up if its factor takes at most the first number of such iterations, and gives up after the second.
const ITERATIONS_FOR_FACTOR: f64 = 3.0;
const PATIENCE_IN_ITERATIONS: f64 = 40.0;
/// Where the user has asked for the method, it may cost this many times as much.
const FORCED_PATIENCE: f64 = 100.0;
/// The share of the tolerance by which a dependent equality may miss, and still not count as a conflict.
const DEPENDENT_SHARE: f64 = 0.5;

/// What the solution holds afterwards.
pub enum Answer {
    /// A point that passes the check.
    Solved(Measure),
    /// A ray that is still to be checked, with the figures of the last iterate.
    Infeasible(Measure),
    /// The last iterate or else the guess, at one of the user's limits.
    Stopped(Status, Measure),
    /// Nothing of use: `P` may not be convex, the method has given up, or its solution fails the check.
    Failed,
}

pub struct DenseSet {
    isa: Isa,
    places: Places,
    state: OwnedState,
    /// What has changed since it was copied, and whether the factor is behind what has been.
    pending: Changes,
    is_factor_behind: bool,
    /// Whether there is a factor, which shows that `P` is convex.
    is_factored: bool,
    has_penalties: bool,
    iteration_cycles: f64,
}

/// Whether the options let the method run.
pub fn is_allowed(settings: &Settings) -> bool {
    let by_default = settings.low_rank && settings.kkt.is_none();
    settings.algorithm.map_or(by_default, |algorithm| algorithm == crate::solve::Algorithm::ActiveSet)
}

fn choose_isa(problem: &Problem, simd: Option<Isa>) -> Isa {
    simd.unwrap_or_else(|| {
        let is_wanted =
            |isa: &Isa| isa.width() < MAX_LANES || problem.size.variables >= FEWEST_VARIABLES_FOR_WIDE_LANES;
        Isa::available().filter(is_wanted).last().unwrap_or_else(Isa::best)
    })
}

impl DenseSet {
    /// `None` if the problem is too large, or if the engine's factorisation, of these `cycles`, is far cheaper. Without
    /// them the engine would have one dense block.
    #[inline]
    pub fn new(problem: &Problem, settings: &Settings, cycles: Option<f64>, room: &mut Allowance) -> Option<Self> {
        let isa = choose_isa(problem, settings.simd);
        let places = Places::new(problem.size, isa.width());
        let size = places.size;
        if size.positions().saturating_mul(size.width) > MOST_MATRIX_DOUBLES {
            return None;
        }
        let of_rows = || (size.rows * size.width) as f64 * size.width as f64 / (4 * size.lanes) as f64;
        let iteration_cycles = cycles.unwrap_or_else(|| blocks::cycles(size.variables, 0, size.lanes) + of_rows())
            + ITERATION_CYCLES[0]
            + ITERATION_CYCLES[1] * problem.indices() as f64;
        if cycles.is_some() {
            let of_copy = COPY_CYCLES * (size.positions() * size.width) as f64;
            if size.factor_cycles(problem.size.equalities) + of_copy > ITERATIONS_FOR_FACTOR * iteration_cycles {
                return None;
            }
        }
        let columns = (MOST_COLUMN_DOUBLES / size.positions()).max(size.width + MAX_LANES).min(size.positions());
        let bytes = state::bytes(size, columns);
        room.take(bytes, "the active-set method").ok()?;
        let mut own = Self {
            isa,
            places,
            state: state::allocate(size, columns, bytes),
            pending: Changes::ALL,
            is_factor_behind: true,
            is_factored: false,
            has_penalties: false,
            iteration_cycles,
        };
        if is_allowed(settings) {
            own.is_convex(problem);
        }
        Some(own)
    }

    pub fn isa(&self) -> Isa {
        self.isa
    }

    pub fn iteration_cycles(&self) -> f64 {
        self.iteration_cycles
    }

    pub fn note_changes(&mut self, changes: Changes) {
        self.pending.add(changes);
    }

    /// False if only the engine's test can tell.
    pub fn is_convex(&mut self, problem: &Problem) -> bool {
        self.copy(problem);
        if self.is_factor_behind {
            self.factor();
        }
        self.is_factored
    }

    fn copy(&mut self, problem: &Problem) {
        let changes = std::mem::take(&mut self.pending);
        if changes == Changes::default() {
            return;
        }
        if changes.bounds {
            self.has_penalties = problem.has_soft_limits();
        }
        let penalties = |position| penalties_at(problem, self.places, position);
        self.is_factor_behind |= self.state.with_dependent_mut(|_, state| {
            dispatch!(self.isa, copy(problem, changes, self.places, state));
            let State { cholesky, lower, upper, .. } = state;
            let limits = Limits { lower, upper, penalties: self.has_penalties.then_some(&penalties) };
            (changes.bounds && cholesky.find_equalities(&limits))
                || changes.matrices()
                || (changes.c && cholesky.is_linear)
        });
    }

    fn factor(&mut self) {
        self.is_factor_behind = false;
        self.is_factored = self.state.with_dependent_mut(|_, State { cholesky, vectors, method, cache, .. }| {
            let is_factored = with_lanes!(self.isa, on => cholesky.factor(on, vectors.gradient, LEAST_CONVEXITY_SLACK));
            cache.clear(cache.capacity());
            if is_factored {
                method.follow_factor(cholesky.outline());
            }
            is_factored
        });
    }

    #[inline]
    pub fn solve(
        &mut self,
        problem: &Problem,
        guess: Option<&Guess>,
        monitor: &mut Monitor,
        out: &mut Solution,
    ) -> Answer {
        let ending = match self.prepare(problem, guess.is_none(), monitor, out) {
            Err(limit) => return Answer::Stopped(limit, self.end_at_guess(problem, guess, monitor.settings, out)),
            Ok(()) if !self.is_factored => return Answer::Failed,
            Ok(()) => self.iterate(problem, guess, monitor),
        };
        let has_point = self.state.borrow_dependent().method.sweeps() > 0;
        match ending {
            Ending::Solved => self.judge(problem, monitor, out),
            Ending::Infeasible => {
                let measure = self.measure_iterate(problem, monitor.settings);
                out.x.fill(0.0);
                self.places
                    .gather(self.state.borrow_dependent().method.ray(), [&mut out.y, &mut out.z, &mut out.z_box]);
                Answer::Infeasible(measure)
            }
            Ending::Refused if has_point => {
                let measure = self.measure_iterate(problem, monitor.settings);
                self.export(problem, out);
                Answer::Stopped(monitor.refusal, measure)
            }
            Ending::Refused => {
                Answer::Stopped(monitor.refusal, self.end_at_guess(problem, guess, monitor.settings, out))
            }
            Ending::OverBudget | Ending::Stalled => {
                let cause = if ending == Ending::Stalled { Stall::InaccurateSteps } else { Stall::OverBudget };
                monitor.note(format_args!("stalled: {}", cause.describe()));
                Answer::Failed
            }
        }
    }

    fn check_cycles(&self) -> f64 {
        let size = self.places.size;
        (CHECK_CYCLES[0] * size.width as f64 + CHECK_CYCLES[1]) * size.positions() as f64
    }

    /// The check is paid for first, so that a solve that is cut short can still afford it.
    #[inline]
    fn prepare(
        &mut self,
        problem: &Problem,
        is_cold: bool,
        monitor: &mut Monitor,
        out: &mut Solution,
    ) -> Result<(), Status> {
        let size = self.places.size;
        let copied = size.positions() * if self.pending.matrices() { size.width } else { 1 };
        self.copy(problem);
        monitor.budget.spend(COPY_CYCLES * copied as f64 + self.check_cycles())?;
        if self.is_factor_behind {
            monitor.budget.spend(size.factor_cycles(self.state.borrow_dependent().cholesky.equalities.len()))?;
            self.factor();
            out.factorizations = 1;
            out.factor_time = monitor.budget.seconds();
        }
        if is_cold && self.is_factored {
            // The step to the minimiser without limits.
            monitor.budget.afford_iteration()?;
            monitor.budget.count_iteration();
        }
        Ok(())
    }

    #[inline]
    fn iterate(&mut self, problem: &Problem, guess: Option<&Guess>, monitor: &mut Monitor) -> Ending {
        let Self { places, has_penalties, iteration_cycles, .. } = *self;
        let tolerance = monitor.settings.tolerance();
        let factor = if monitor.settings.algorithm.is_some() { FORCED_PATIENCE } else { 1.0 };
        let to_finish = factor * PATIENCE_IN_ITERATIONS * iteration_cycles;
        let patience = Patience { to_start: f64::INFINITY, to_finish, counts_columns: true };
        let penalties = |position| penalties_at(problem, places, position);
        // Its rounds are many and short, and a `max_iter` that suits the engine has to suit this method too.
        monitor.count_rounds_by_work(iteration_cycles);
        self.state.with_dependent_mut(|_, state| {
            take_guess(guess, places, state);
            let State { cholesky, vectors, method, cache, columns, lower, upper, .. } = state;
            let limits = Limits { lower, upper, penalties: has_penalties.then_some(&penalties) };
            let columns = Columns { table: Table::default(), cache, room: columns };
            with_lanes!(self.isa, on => {
                vectors.prepare(on, cholesky, &lower[places.equalities..], DEPENDENT_SHARE * tolerance.epsilon());
                let factor = &mut Substitutions { on, cholesky, vectors };
                let task = Task { factor, columns, limits, weights: cholesky.weights(), tolerance, resumes: false };
                method.solve(on, task, patience, monitor)
            })
        })
    }

    /// A solution that fails the check gets one step of refinement.
    #[inline]
    fn judge(&mut self, problem: &Problem, monitor: &mut Monitor, out: &mut Solution) -> Answer {
        let measure = self.measure_iterate(problem, monitor.settings);
        let answer = if measure.is_solved(monitor.settings) {
            Answer::Solved(measure)
        } else if let Err(limit) = monitor.budget.spend(2.0 * self.check_cycles()) {
            Answer::Stopped(limit, measure)
        } else {
            self.refine(problem, monitor)
        };
        self.export(problem, out);
        answer
    }

    #[cold]
    fn refine(&mut self, problem: &Problem, monitor: &mut Monitor) -> Answer {
        let settings = monitor.settings;
        let Self { isa, places, .. } = *self;
        self.state.with_dependent_mut(|_, state| {
            let columns = Columns { table: Table::default(), cache: &mut state.cache, room: state.columns };
            with_lanes!(isa, on => state.method.polish(on, &columns));
            take_iterate(state);
            let State { cholesky, vectors, products, lower, .. } = state;
            let x = &mut products.values[..places.equalities];
            dispatch!(isa, vectors.refine(cholesky, &lower[places.equalities..], x));
        });
        // Each measure refines the equalities' multipliers.
        self.measure(problem, settings, true);
        let measure = self.measure(problem, settings, true);
        monitor.note(format_args!("refined; the worst error is {:.2e} tolerances", measure.excess(settings)));
        if measure.is_solved(settings) { Answer::Solved(measure) } else { Answer::Failed }
    }

    #[inline]
    fn measure_iterate(&mut self, problem: &Problem, settings: &Settings) -> Measure {
        self.state.with_dependent_mut(|_, state| take_iterate(state));
        self.measure(problem, settings, true)
    }

    #[inline]
    fn measure(&mut self, problem: &Problem, settings: &Settings, completes: bool) -> Measure {
        let Self { isa, places, has_penalties, .. } = *self;
        let check = Check { problem, places, tolerance: settings.tolerance(), has_penalties, completes };
        self.state.with_dependent_mut(|_, state| dispatch!(isa, check.measure(state)))
    }

    #[cold]
    fn end_at_guess(
        &mut self,
        problem: &Problem,
        guess: Option<&Guess>,
        settings: &Settings,
        out: &mut Solution,
    ) -> Measure {
        let Places { equalities, inequalities, .. } = self.places;
        self.state.with_dependent_mut(|_, State { products, .. }| {
            products.values.fill(0.0);
            products.multipliers.fill(0.0);
            let Some([x, y, z, z_box]) = guess.map(Guess::vectors) else { return };
            products.values[..x.len()].copy_from_slice(x);
            for (given, first) in [(z_box, 0), (y, equalities), (z, inequalities)] {
                products.multipliers[first..][..given.len()].copy_from_slice(given);
            }
        });
        let measure = self.measure(problem, settings, false);
        self.export(problem, out);
        measure
    }

    /// Writes out the point that was last measured.
    #[inline]
    fn export(&self, problem: &Problem, out: &mut Solution) {
        let products = &self.state.borrow_dependent().products;
        out.x.copy_from_slice(&products.values[..problem.size.variables]);
        self.places.gather(products.multipliers, [&mut out.y, &mut out.z, &mut out.z_box]);
        if problem.may_have_penalties() {
            for (bounds, violations, first) in [
                (&problem.variables, &mut out.x_violation, 0),
                (&problem.rows, &mut out.h_violation, self.places.inequalities),
            ] {
                violations.copy_from_slice(&products.values[first..][..bounds.lower.len()]);
                bounds.to_violations(violations);
            }
        }
    }
}

fn penalties_at(problem: &Problem, places: Places, position: u32) -> [Penalty<f64>; 2] {
    places.bounds(problem, position as usize).map_or_else(Default::default, |(bounds, index)| {
        Side::BOTH.map(|side| bounds.penalties(index, side)).map(|(l1, l2)| Penalty { l1, l2 })
    })
}

/// Without a guess, all that earlier solves could hand on is dropped.
#[inline]
fn take_guess(guess: Option<&Guess>, places: Places, State { cholesky, method, cache, .. }: &mut State) {
    method.clear_guess();
    if !cholesky.weights().is_empty() {
        let x = guess.map_or(&[][..], |guess| &guess.point.x);
        let (given, rest) = method.centre_mut().split_at_mut(x.len());
        given.copy_from_slice(x);
        rest.fill(0.0);
    }
    let Some(guess) = guess else {
        method.forget();
        return cache.disown();
    };
    let [.., z, z_box] = guess.vectors();
    let negligible = super::active_set::Multipliers::of(guess).negligible();
    for (multipliers, first) in [(z_box, 0), (z, places.inequalities)] {
        vector::each_nonzero(multipliers, |index, multiplier| {
            let row = (first + index).checked_sub(places.equalities);
            let is_equality = row.is_some_and(|row| cholesky.equalities.binary_search(&(row as u32)).is_ok());
            if multiplier.abs() > negligible && !is_equality {
                method.guess((first + index) as u32, multiplier);
            }
        });
    }
}

#[inline]
fn take_iterate(State { products, method, .. }: &mut State) {
    products.values.copy_from_slice(method.values());
    products.multipliers.copy_from_slice(method.multipliers());
}
