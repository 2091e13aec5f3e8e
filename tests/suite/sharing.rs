//! What equal stages share and sparse dynamics leave out, while updates make them differ and fill in.

use crate::allocation::heap_calls;
use crate::moves::lags;
use crate::support::audit::Stated;
use crate::support::control::Ocp;
use crate::support::{Rng, assert_same_bits, settings};
use stageqp::{Algorithm, At, Data, Order, Solver, Stages, Status};

/// A plant whose `A`, by rows, differs from stage to stage.
struct Varying {
    ocp: Ocp,
    order: Order,
    dynamics: Vec<Vec<f64>>,
}

impl Varying {
    fn new(ocp: Ocp, order: Order) -> Self {
        let own: Vec<f64> = ocp.dynamics.iter().flat_map(|row| row[..ocp.size.states].to_vec()).collect();
        Self { dynamics: vec![own; ocp.size.horizon], ocp, order }
    }

    fn in_order(&self, by_rows: &[f64], cols: usize) -> Vec<f64> {
        let rows = by_rows.len() / cols;
        let index = |k: usize| if self.order == Order::RowMajor { k } else { k % rows * cols + k / rows };
        (0..by_rows.len()).map(|k| by_rows[index(k)]).collect()
    }

    fn block(&self, stage: usize) -> Vec<f64> {
        self.in_order(&self.dynamics[stage], self.ocp.size.states)
    }

    fn solver(&self, options: &str) -> Solver {
        let mut stages = Stages::ocp(self.ocp.size, self.order).unwrap();
        for (name, values) in self.ocp.blocks() {
            let (_, cols) = stages.block_shape(&name, At::All).unwrap();
            stages.set_block(&name, At::All, &self.in_order(&values, cols)).unwrap();
        }
        for stage in 0..self.ocp.size.horizon {
            stages.set_block("A", At::Stage(stage), &self.block(stage)).unwrap();
        }
        Solver::from_stages(&stages, &settings(options)).unwrap()
    }

    fn stated(&self) -> Stated {
        let mut stated = self.ocp.stated();
        let (states, width) = (self.ocp.size.states, self.ocp.weights.len());
        for (row, col, value) in &mut stated.qp.a {
            let stage = *col / width;
            if stage < self.ocp.size.horizon && *row / states == stage + 1 && *col % width < states {
                *value = -self.dynamics[stage][*row % states * states + *col % width];
            }
        }
        stated
    }

    /// Gives some entries of one stage's `A` other values or zero, and sets it there, everywhere, or with the whole matrix.
    fn change(&mut self, rng: &mut Rng, solver: &mut Solver) {
        let (stage, entries) = (rng.below(self.dynamics.len()), self.dynamics[0].len());
        for _ in 0..if rng.chance(0.05) { entries } else { rng.below(4) } {
            self.dynamics[stage][rng.below(entries)] = if rng.chance(0.3) { 0.0 } else { 0.01 * rng.signed() };
        }
        let block = self.block(stage);
        let at = if rng.chance(0.4) { At::All } else { At::Stage(stage) };
        if at == At::All {
            self.dynamics = vec![self.dynamics[stage].clone(); self.dynamics.len()];
        }
        if rng.chance(0.05) {
            self.stated().qp.with_data(|data| solver.update(&Data { a: data.a, ..Data::default() })).unwrap();
        } else {
            assert_eq!(heap_calls(|| solver.set_block("A", at, &block).unwrap()), 0);
        }
    }
}

#[test]
fn sparse_dynamics_follow_entries_that_come_and_go_at_any_stage() {
    let options = "algorithm=active_set warm_start=0";
    for seed in 0..24 {
        let rng = &mut Rng(seed);
        let (inputs, horizon) = (1 + rng.below(2), 3 + rng.below(12));
        let delay = 15 + rng.below(10);
        let mut ocp = lags(rng, inputs, delay, horizon);
        rng.chance(0.3).then(|| ocp.limit_changes(rng));
        let mut plant = Varying::new(ocp, [Order::RowMajor, Order::ColumnMajor][seed as usize % 2]);
        let mut solver = plant.solver(options);
        for _ in 0..10 {
            plant.change(rng, &mut solver);
            let solution = solver.solve();
            assert_eq!((solution.status, solution.algorithm), (Status::Solved, Algorithm::ActiveSet));
            plant.stated().audit(solution);
            assert_same_bits(solution, plant.solver(options).solve());
        }
    }
}

/// Over so many stages the cost-to-go settles, both before and after a stage that differs.
#[test]
fn only_equal_stages_share_the_gains_of_a_settled_cost_to_go() {
    for seed in 0..12 {
        let rng = &mut Rng(seed);
        let mut ocp = Ocp::draw_of_size(rng, (2 + seed as usize % 6, 2, 0));
        ocp.size.horizon = 400;
        ocp.dynamics.iter_mut().for_each(|row| row[..ocp.size.states].iter_mut().for_each(|entry| *entry *= 0.7));
        let mut plant = Varying::new(ocp, Order::RowMajor);
        let mut solver = plant.solver("algorithm=active_set");
        for stage in [399, 200, 1, 0] {
            plant.dynamics[stage][1] += 0.2;
            solver.set_block("A", At::Stage(stage), &plant.block(stage)).unwrap();
            let solution = solver.solve();
            assert_eq!((solution.status, solution.algorithm), (Status::Solved, Algorithm::ActiveSet));
            plant.stated().audit(solution);
        }
    }
}

#[test]
fn a_cost_may_be_diagonal_before_any_stage_and_full_there() {
    for seed in 0..16 {
        let rng = &mut Rng(seed);
        let mut ocp = lags(rng, 2, [1, 12][seed as usize % 2], 8);
        ocp.x_ref.fill(0.0);
        let (states, stage) = (ocp.size.states, [8, 3][seed as usize / 2 % 2]);
        let coupling = 0.5 * ocp.weights[0].min(ocp.weights[1]);
        let mut cost = ocp.blocks().swap_remove(0).1;
        (cost[1], cost[states]) = (coupling, coupling);
        let mut stages = Stages::ocp(ocp.size, Order::RowMajor).unwrap();
        for (name, values) in ocp.blocks() {
            stages.set_block(&name, At::All, &values).unwrap();
        }
        stages.set_block("Q", At::Stage(stage), &cost).unwrap();
        let mut solver = Solver::from_stages(&stages, &settings("algorithm=active_set")).unwrap();
        let mut stated = ocp.stated();
        let first = stage * ocp.weights.len();
        stated.qp.p.push((first, first + 1, coupling));
        let solution = solver.solve();
        assert_eq!((solution.status, solution.algorithm), (Status::Solved, Algorithm::ActiveSet));
        stated.audit(solution);
    }
}
