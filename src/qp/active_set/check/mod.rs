//! Puts the method's point to the rule for "solved", with products from the stages' matrices and apart from the factors
//! and the working set that found it.
//!
//! A channel's unit is its largest value over the horizon, so that no
//! equilibration is needed. Sums stand in for their largest terms, which can only tighten the test.
//!
//! A long horizon is surveyed in *pieces*, whose products stay in the cache and are then dropped. A row's own terms only
//! add to its allowance, so all products are found again only for a point that does not pass without them.

mod evidence;
mod limits;
mod survey;

use super::staged::StagedProblem;
use super::state::State;
use crate::kernels::{Buffer, On, Vector, dispatch, with_lanes};
use crate::problem::Problem;
use crate::qp::Solution;
use crate::solve::{Measure, Rows, Rule, Settings, Units, rounding};
use crate::threads::Merge;
use evidence::{Chunks, Evidence, round_as_returned};
use limits::LimitCheck;
use stageqp_core::riccati::{Grid, Places};
use stageqp_core::rule::RowErrors;
use survey::{Largest, survey};

/// The check takes this share of a pair of sweeps, and these cycles for each cell.
const SWEEPS: f64 = 0.7;
const CYCLES_PER_CELL: f64 = 8.0;
/// A piece has at least so many cells, and so many stages.
const PIECE_CELLS: usize = 1024;
const PIECE_STAGES: usize = 12;

pub struct Check {
    /// The point as it is returned, while the origin is moved: adding that rounds it.
    rounded: Buffer,
    largest: Largest,
    /// The tightest of the last check.
    pub units: Units,
    limits: LimitCheck,
}

impl Check {
    pub fn new(grid: &Grid) -> Self {
        Self {
            rounded: Buffer::reserved(grid.cells()),
            largest: Largest::new(grid),
            units: Units::USERS,
            limits: LimitCheck::new(grid),
        }
    }

    pub fn cycles(places: &Places) -> f64 {
        SWEEPS * places.sweep_cycles() + CYCLES_PER_CELL * places.grid.cells() as f64
    }

    /// `are_values_swept` if the method's values are copies of the trajectory's cells.
    pub fn measure(
        &mut self,
        staged: &StagedProblem,
        state: &mut State,
        are_values_swept: bool,
        problem: &Problem,
        settings: &Settings,
    ) -> Measure {
        let (isa, grid) = (staged.matrices.isa, staged.grid());
        with_lanes!(isa, on => state.trajectory.load(on, staged.limits.positions(), state.method.multipliers()));
        debug_assert!(state.trajectory.is_within_support(grid));
        if staged.origin.is_moved {
            dispatch!(isa, round_as_returned(staged, state.trajectory.point, &mut self.rounded));
        }
        let rounded = staged.origin.is_moved.then_some(&*self.rounded);
        let pieces = (grid.cells() / PIECE_CELLS).min(grid.stages() / PIECE_STAGES).max(1);
        let mut surveyed = Measure::default();
        self.largest.clear();
        for piece in (0..pieces).rev() {
            let stages = piece * grid.stages() / pieces..(piece + 1) * grid.stages() / pieces;
            let evidence = Evidence::find(staged, state, rounded, stages.clone());
            surveyed = surveyed.merge(dispatch!(isa, survey(evidence, stages, &mut self.largest)));
        }
        let scale;
        (scale, self.units) = self.largest.choose_units();
        let rule = Rule::new(settings.tolerance(), scale);
        let values = (are_values_swept && rounded.is_none()).then(|| state.method.values());
        let given = (problem, values, state.method.multipliers());
        let judged =
            dispatch!(isa, self.limits.judge(Evidence::of(staged, state, rounded), given, (rule, &self.largest.units)));
        let mut rows = judged.rows;
        if !dispatch!(isa, self.largest.are_allowed(rule)) {
            if pieces > 1 {
                clear_held_forces(staged, state);
                Evidence::find(staged, state, rounded, 0..grid.stages());
            }
            let errors = dispatch!(isa, judge_rows(Evidence::of(staged, state, rounded), rule, &self.largest));
            rows = rows.map(|of_limits| of_limits.merge(errors));
        }
        clear_held_forces(staged, state);
        Measure { rows, ..judged }.merge(surveyed).about(&staged.origin)
    }

    /// Zeroes the few multipliers and violations of the limits in a solution that is as `export` has left it, for
    /// the same positions. It overwrites those of the held inputs.
    pub fn take_back(&self, solution: &mut Solution) {
        self.limits.write(solution, true);
    }

    /// Writes out the point that was last measured, in the user's order.
    pub fn export(&self, staged: &StagedProblem, state: &State, is_taken_back: bool, solution: &mut Solution) {
        if !is_taken_back {
            let Solution { z, z_box, x_violation, h_violation, .. } = solution;
            [z, z_box, x_violation, h_violation].into_iter().for_each(|vector| vector.fill(0.0));
        }
        staged.placements[0].gather::<false>(state.trajectory.point, &mut solution.x);
        staged.gather_costates(state.products.costates, &mut solution.y);
        if staged.origin.is_moved {
            solution.x.iter_mut().zip(&staged.origin.x).for_each(|(x, origin)| *x += origin);
        }
        self.limits.write_held(&staged.limits, solution);
        self.limits.write(solution, false);
    }
}

fn clear_held_forces(staged: &StagedProblem, state: &mut State) {
    let list = &staged.limits.list.listed;
    list.cells[list.held.clone()].iter().for_each(|&cell| state.trajectory.forces[cell as usize] = 0.0);
}

/// Tests the dynamics and the gradient against their own terms, in the channels that need those.
#[inline(always)]
fn judge_rows<V: Vector>(_: On<V>, evidence: Evidence, rule: Rule, largest: &Largest) -> RowErrors {
    let staged = evidence.staged;
    let at = Chunks::<V>::new(evidence, 0..staged.grid().stages());
    let mut rows = Rows::new(rule);
    for (channel, &unit) in V::view(&largest.units).iter().enumerate() {
        let allowed = rule.allowance(unit);
        let [are_dynamics_off, is_gradient_off] = largest.pass(channel, &allowed);
        for i in (channel..at.values.len()).step_by(staged.grid().stride / V::W) {
            if are_dynamics_off {
                let state =
                    at.values[i] * staged.matrices.riccati().state_mask::<V>(staged.grid().shape.chunks)[channel];
                let rounding =
                    rounding(state, at.offsets[i], Chunks::at_origin(staged, &staged.at_origin.in_dynamics, i));
                rows.equalities(&allowed, state - at.reached[i], rounding);
            }
            if is_gradient_off {
                rows.variables(&allowed, at.gradient(staged, i, channel));
            }
        }
    }
    rows.errors()
}
