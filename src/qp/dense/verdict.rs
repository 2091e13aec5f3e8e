//! Runs a turn to its answer: has the method's point judged, and writes it out.

use super::check::{Check, Point, take_iterate};
use super::load::Places;
use super::state::State;
use super::turn::Turn;
use crate::kernels::Vector;
use crate::problem::Changes;
use crate::qp::outcome::Stall;
use crate::qp::{Obstacle, Solution};
use crate::solve::{Guess, Measure, Monitor, Settings, Status};
use stageqp_core::active_set::Ending;
use stageqp_core::columns::{Columns, Table};
use stageqp_core::vectorize;

/// What the solution holds afterwards.
pub enum Answer {
    /// A point that passes the check.
    Solved(Measure),
    /// A ray that is still to be checked, with the figures of the last iterate.
    Infeasible(Measure),
    /// The last iterate or else the guess, at one of the user's limits.
    Stopped(Status, Measure),
    /// Nothing of use: `P` may not be convex, the method has given up, or its solution fails the check.
    Failed(Obstacle),
}

impl<V: Vector> Turn<'_, '_, V> {
    #[inline(always)]
    pub fn solve(
        &mut self,
        changes: Changes,
        guess: Option<&Guess>,
        monitor: &mut Monitor,
        out: &mut Solution,
    ) -> Answer {
        match self.prepare(changes, guess.is_none(), monitor, out) {
            Err(limit) => Answer::Stopped(limit, self.end_at_guess(guess, monitor.settings, out)),
            Ok(()) if !self.state.is_factored => Answer::Failed(Obstacle::NoFactor),
            Ok(()) => match self.iterate(guess, monitor) {
                Ending::Solved => self.judge(monitor, out),
                ending => self.end_unsolved(ending, guess, monitor, out),
            },
        }
    }

    /// A solution that fails the check gets one step of refinement.
    #[inline(always)]
    fn judge(&mut self, monitor: &mut Monitor, out: &mut Solution) -> Answer {
        let measure = self.measure(monitor.settings, Point::Iterate);
        let answer =
            if measure.is_solved(monitor.settings) { Answer::Solved(measure) } else { self.refine(measure, monitor) };
        self.export(out);
        answer
    }

    #[cold]
    fn refine(&mut self, before: Measure, monitor: &mut Monitor) -> Answer {
        if let Err(limit) = monitor.budget.spend(2.0 * self.footprint.check_cycles()) {
            return Answer::Stopped(limit, before);
        }
        let (settings, places, state) = (monitor.settings, self.footprint.places, &mut *self.state);
        let columns = Columns { table: Table::default(), cache: &mut state.cache, room: state.columns };
        state.method.polish(self.on, &columns);
        vectorize!(self.on, take_iterate(state));
        let State { cholesky, vectors, products, lower, .. } = state;
        let x = &mut products.values[..places.equalities];
        vectorize!(self.on, vectors.refine(cholesky, &lower[places.equalities..], x));
        // Each measure refines the equalities' multipliers.
        self.measure(settings, Point::Refined);
        let measure = self.measure(settings, Point::Refined);
        monitor.note(format_args!("refined; the worst error is {:.2e} tolerances", measure.excess(settings)));
        if measure.is_solved(settings) { Answer::Solved(measure) } else { Answer::Failed(Obstacle::Inaccurate) }
    }

    #[inline(never)]
    fn measure(&mut self, settings: &Settings, point: Point) -> Measure {
        let Self { problem, footprint, .. } = self;
        let (places, has_penalties) = (footprint.places, self.state.has_penalties);
        Check { problem, places, tolerance: settings.tolerance(), has_penalties, point }.measure(self.on, self.state)
    }

    #[cold]
    fn end_unsolved(
        &mut self,
        ending: Ending,
        guess: Option<&Guess>,
        monitor: &mut Monitor,
        out: &mut Solution,
    ) -> Answer {
        match ending {
            Ending::Infeasible => {
                let measure = self.measure(monitor.settings, Point::Iterate);
                out.x.fill(0.0);
                self.footprint.places.gather(self.state.method.ray(), [&mut out.y, &mut out.z, &mut out.z_box]);
                Answer::Infeasible(measure)
            }
            Ending::Refused if self.state.method.sweeps() > 0 => {
                let measure = self.measure(monitor.settings, Point::Iterate);
                self.export(out);
                Answer::Stopped(monitor.refusal, measure)
            }
            Ending::Refused => Answer::Stopped(monitor.refusal, self.end_at_guess(guess, monitor.settings, out)),
            Ending::Solved | Ending::OverBudget | Ending::Stalled => {
                let cause = if ending == Ending::Stalled { Stall::InaccurateSteps } else { Stall::OverBudget };
                monitor.note(format_args!("stalled: {}", cause.describe()));
                Answer::Failed(Obstacle::of(ending))
            }
        }
    }

    #[cold]
    fn end_at_guess(&mut self, guess: Option<&Guess>, settings: &Settings, out: &mut Solution) -> Measure {
        let Places { equalities, inequalities, .. } = self.footprint.places;
        let products = &mut self.state.products;
        products.values.fill(0.0);
        products.multipliers.fill(0.0);
        if let Some([x, y, z, z_box]) = guess.map(Guess::vectors) {
            products.values[..x.len()].copy_from_slice(x);
            for (given, first) in [(z_box, 0), (y, equalities), (z, inequalities)] {
                products.multipliers[first..][..given.len()].copy_from_slice(given);
            }
        }
        let measure = self.measure(settings, Point::Guess);
        self.export(out);
        measure
    }

    /// Writes out the point that was last measured.
    #[inline(always)]
    fn export(&self, out: &mut Solution) {
        let (problem, products) = (self.problem, &self.state.products);
        out.x.copy_from_slice(&products.values[..problem.size.variables]);
        self.footprint.places.gather(products.multipliers, [&mut out.y, &mut out.z, &mut out.z_box]);
        if problem.may_have_penalties() {
            for (bounds, violations, first) in [
                (&problem.variables, &mut out.x_violation, 0),
                (&problem.rows, &mut out.h_violation, self.footprint.places.inequalities),
            ] {
                violations.copy_from_slice(&products.values[first..][..bounds.lower.len()]);
                bounds.to_violations(violations);
            }
        }
    }
}
