//! Has the method's point judged, and writes it out.

use super::DenseSet;
use super::check::Check;
use super::footprint::Footprint;
use super::load::Places;
use super::state::State;
use crate::kernels::{dispatch, with_lanes};
use crate::problem::Problem;
use crate::qp::Solution;
use crate::solve::{Guess, Measure, Monitor, Settings, Status};
use stageqp_core::columns::{Columns, Table};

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

impl DenseSet {
    /// A solution that fails the check gets one step of refinement.
    #[inline]
    pub(super) fn judge(&mut self, problem: &Problem, monitor: &mut Monitor, out: &mut Solution) -> Answer {
        let measure = self.measure_iterate(problem, monitor.settings);
        let answer = if measure.is_solved(monitor.settings) {
            Answer::Solved(measure)
        } else if let Err(limit) = monitor.budget.spend(2.0 * self.footprint.check_cycles()) {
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
        let Footprint { isa, places, .. } = self.footprint;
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

    #[inline(always)]
    pub(super) fn measure_iterate(&mut self, problem: &Problem, settings: &Settings) -> Measure {
        self.state.with_dependent_mut(|_, state| take_iterate(state));
        self.measure(problem, settings, true)
    }

    #[inline]
    fn measure(&mut self, problem: &Problem, settings: &Settings, completes: bool) -> Measure {
        let Footprint { isa, places, .. } = self.footprint;
        let check =
            Check { problem, places, tolerance: settings.tolerance(), has_penalties: self.has_penalties, completes };
        self.state.with_dependent_mut(|_, state| with_lanes!(isa, on => check.measure(on, state)))
    }

    #[cold]
    pub(super) fn end_at_guess(
        &mut self,
        problem: &Problem,
        guess: Option<&Guess>,
        settings: &Settings,
        out: &mut Solution,
    ) -> Measure {
        let Places { equalities, inequalities, .. } = self.footprint.places;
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
    #[inline(always)]
    pub(super) fn export(&self, problem: &Problem, out: &mut Solution) {
        let products = &self.state.borrow_dependent().products;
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

#[inline]
fn take_iterate(State { products, method, .. }: &mut State) {
    products.values.copy_from_slice(method.values());
    products.multipliers.copy_from_slice(method.multipliers());
}
