//! Plants with dead times and few moves, long runs of limits, and what keeps their steps from being slow.

use crate::allocation::heap_calls;
use crate::claims::{Form, for_seeds, run_sequence};
use crate::support::audit::Stated;
use crate::support::control::{Limits, Ocp, integrators};
use crate::support::{INF, Qp, Rng, assert_near, assert_same_bits, settings};
use stageqp::{Algorithm, At, Dimensions, OcpSize, Order, Solver, Stages, Status};
use std::sync::{Arc, Mutex};

/// What is done to an input at a stage: nothing, its bounds are set to one value, or those of its change are.
#[derive(Clone, Copy, PartialEq)]
enum Hold {
    Free,
    Fixed(f64),
    Tied(f64),
}

#[derive(Clone)]
struct Process {
    ocp: Ocp,
    /// By stages, and then by inputs.
    holds: Vec<Hold>,
}

/// Lags, each behind a delay line of its own input. Only the lags have a cost and limits.
pub fn lags(rng: &mut Rng, inputs: usize, delay: usize, horizon: usize) -> Ocp {
    let states = inputs * (1 + delay);
    let rows = rng.below(3);
    let mut ocp = Ocp::draw_of_size(rng, (states, inputs, rows));
    ocp.size.horizon = horizon;
    for (i, row) in ocp.dynamics.iter_mut().enumerate() {
        row.fill(0.0);
        if i < inputs {
            row[i] = rng.range(0.8, 1.02);
            (0..inputs).for_each(|j| row[inputs + j * delay + rng.below(delay)] = 0.2 * rng.signed());
        } else {
            row[if (i - inputs).is_multiple_of(delay) { states + (i - inputs) / delay } else { i - 1 }] = 1.0;
            ocp.weights[i] = 0.0;
            (ocp.x.bounds[0][i], ocp.x.bounds[1][i]) = (-INF, INF);
        }
    }
    ocp.rows.iter_mut().for_each(|row| row[inputs..states].fill(0.0));
    ocp
}

impl Process {
    fn draw(rng: &mut Rng) -> Self {
        let (inputs, horizon) = (1 + rng.below(6), 4 + rng.below(36));
        let delay = 1 + rng.below(40 / inputs);
        let mut ocp = if rng.chance(0.7) { lags(rng, inputs, delay, horizon) } else { Ocp::draw(rng) };
        if rng.chance(0.5) {
            ocp.limit_changes(rng);
        }
        if rng.chance(0.15) {
            ocp.x.penalties = Default::default();
        }
        if rng.chance(0.1) {
            ocp.weights[ocp.size.states..].fill(0.0);
        }
        let mut process = Self { ocp, holds: Vec::new() };
        process.draw_holds(rng);
        process
    }

    /// A control horizon, blocks, or holds here and there.
    fn draw_holds(&mut self, rng: &mut Rng) {
        let (inputs, horizon) = (self.ocp.size.inputs, self.ocp.size.horizon);
        let (pattern, moves, size) = (rng.below(3), rng.below(6), [0.0, 0.0, 0.005][rng.below(3)]);
        let share_tied = if self.ocp.changes.is_some() { [0.0, 0.8, 1.0][rng.below(3)] } else { 0.0 };
        let hold = |index: usize| {
            let stage = index / inputs;
            match [stage < moves, stage.is_multiple_of(5 + moves), rng.chance(0.7)][pattern] {
                true => Hold::Free,
                false if rng.chance(share_tied) => Hold::Tied(size * rng.signed()),
                false => Hold::Fixed(size * rng.signed()),
            }
        };
        self.holds = (0..horizon * inputs).map(hold).collect();
    }

    fn with_moves(mut ocp: Ocp, moves: usize, hold: Hold) -> Self {
        ocp.h = Limits { bounds: [-INF, INF].map(|free| vec![free; ocp.size.constraints]), ..ocp.h };
        let holds = (0..ocp.size.horizon * ocp.size.inputs)
            .map(|i| if i / ocp.size.inputs < moves { Hold::Free } else { hold });
        Self { holds: holds.collect(), ocp }
    }

    fn set_holds(&self, solver: &mut Solver) {
        let Stated { qp, .. } = self.stated();
        let (inputs, width) = (self.ocp.size.inputs, self.ocp.weights.len());
        for stage in 0..self.ocp.size.horizon {
            let of_inputs = ("u_bounds", (stage + 1) * width - inputs);
            let of_changes =
                self.ocp.changes.as_ref().map(|_| ("du_bounds", self.ocp.trajectory_len() + stage * inputs));
            for (name, first) in [of_inputs].into_iter().chain(of_changes) {
                let bounds = [&qp.x_l[first..][..inputs], &qp.x_u[first..][..inputs]].concat();
                solver.set_block(name, At::Stage(stage), &bounds).unwrap();
            }
        }
    }

    /// The work of each step of a closed loop with one change of reference, after the first.
    fn work_of_loop(&self, options: &str, shifts: bool) -> Vec<f64> {
        let mut own = self.clone();
        let mut solver = own.solver(options);
        solver.solve();
        let step = |step: usize| {
            let input = solver.block("u", 0).unwrap().to_vec();
            own.ocp.x0 = own.ocp.step(&own.ocp.x0, &input);
            shifts.then(|| solver.shift().unwrap());
            solver.set_block("x0", At::All, &own.ocp.x0).unwrap();
            if let Some((.., previous)) = &mut own.ocp.changes {
                *previous = input;
                solver.set_block("u_prev", At::All, previous).unwrap();
            }
            if step == 10 {
                own.ocp.x_ref.iter_mut().for_each(|reference| *reference *= -1.0);
                solver.set_block("x_ref", At::All, &own.ocp.x_ref).unwrap();
            }
            assert_eq!(heap_calls(|| _ = solver.solve()), 0);
            let solution = solver.solution();
            assert_eq!((solution.status, solution.algorithm), (Status::Solved, Algorithm::ActiveSet));
            own.stated().audit(solution);
            solution.work
        };
        (0..20).map(step).collect()
    }
}

impl Form for Process {
    fn solver(&self, options: &str) -> Solver {
        let mut solver = self.ocp.solver(options);
        self.set_holds(&mut solver);
        solver
    }

    fn stated(&self) -> Stated {
        let mut stated = self.ocp.stated();
        let (inputs, width) = (self.ocp.size.inputs, self.ocp.weights.len());
        for (index, &hold) in self.holds.iter().enumerate() {
            let (variable, value) = match hold {
                Hold::Free => continue,
                Hold::Fixed(value) => ((index / inputs + 1) * width - inputs + index % inputs, value),
                Hold::Tied(value) => (self.ocp.trajectory_len() + index, value),
            };
            (stated.qp.x_l[variable], stated.qp.x_u[variable]) = (value, value);
        }
        stated
    }

    fn change(&mut self, rng: &mut Rng, solver: &mut Solver) {
        match rng.below(6) {
            0 => self.draw_holds(rng),
            1 => self.holds.rotate_left(self.ocp.size.inputs),
            2 => {
                // An entry outside the pattern of nonzeros so far.
                let states = self.ocp.size.states;
                self.ocp.dynamics[rng.below(states)][rng.below(states)] += 0.01;
                let a: Vec<f64> = self.ocp.dynamics.iter().flat_map(|row| row[..states].to_vec()).collect();
                solver.set_block("A", At::All, &a).unwrap();
            }
            _ => self.ocp.change(rng, solver),
        }
        self.set_holds(solver);
    }
}

fn total(work: Vec<f64>) -> f64 {
    work.into_iter().sum()
}

#[test]
fn any_pattern_of_holds_on_any_plant_keeps_every_claim() {
    for_seeds(60, |rng| run_sequence(Process::draw(rng), rng));
}

#[test]
fn the_active_set_method_itself_solves_them_or_proves_them_infeasible() {
    let mut ends = [0; 3];
    for seed in 0..150 {
        let process = Process::draw(&mut Rng(seed));
        let mut solver =
            process.solver(["algorithm=active_set", "algorithm=active_set simd=scalar"][seed as usize % 2]);
        let solution = solver.solve();
        process.stated().audit(solution);
        ends[if solution.algorithm == Algorithm::ActiveSet {
            usize::from(solution.status != Status::Solved)
        } else {
            2
        }] += 1;
    }
    assert!(ends[0] > 80 && ends[1] > 15 && ends[2] <= 2, "{ends:?}");
}

#[test]
fn few_moves_take_less_work_than_all_and_a_shift_adds_none() {
    let mut work = [0.0; 2];
    for seed in 0..12 {
        let rng = &mut Rng(seed);
        let mut ocp = lags(rng, 2, 1 + 3 * (seed as usize % 4), 60);
        let hold = [Hold::Fixed(0.0), Hold::Tied(0.0)][seed as usize % 2];
        (hold == Hold::Tied(0.0)).then(|| ocp.limit_changes(rng));
        let [few, all] = [4, 60].map(|moves| Process::with_moves(ocp.clone(), moves, hold));
        let shifted = total(few.work_of_loop("", true));
        assert!(shifted < total(all.work_of_loop("algorithm=active_set", true)), "{seed}");
        work = [work[0] + shifted, work[1] + total(few.work_of_loop("", false))];
    }
    assert!(work[0] < 1.02 * work[1], "{work:?}");
}

#[test]
fn a_dead_time_costs_its_entries_and_no_size_is_a_cliff() {
    let work = |delay: usize, horizon: usize, options: &str| {
        let mut ocp = lags(&mut Rng(1), 1, delay, horizon);
        ocp.x.bounds = [-INF, INF].map(|free| vec![free; ocp.size.states]);
        total(Process::with_moves(ocp, horizon, Hold::Free).work_of_loop(options, true))
    };
    assert!(work(80, 100, "") < 4.0 * work(20, 100, ""));
    // The response columns outgrow their room on the way.
    let works = [40, 50, 62, 78, 98, 122].map(|horizon| work(12, horizon, "column_memory=3e4"));
    assert!(works.windows(2).all(|pair| pair[1] < 2.0 * pair[0]), "{works:?}");
}

#[test]
fn the_memory_for_columns_changes_no_answer() {
    for seed in 0..30 {
        let process = Process::draw(&mut Rng(seed));
        let [least, most] = ["0", "inf"]
            .map(|bytes| process.solver(&format!("algorithm=active_set column_memory={bytes}")).solve().clone());
        assert_eq!(least.status, most.status, "{seed}");
        process.stated().audit(&least);
        if most.status == Status::Solved {
            assert_near(&[least.objective], &[most.objective], 1e-7);
        }
    }
}

#[test]
fn a_plant_with_no_free_input_and_no_other_limit_is_simulated() {
    let mut stages =
        Stages::ocp(OcpSize { horizon: 3, states: 1, inputs: 1, ..OcpSize::default() }, Order::RowMajor).unwrap();
    for (name, values) in [("A", &[0.5][..]), ("B", &[1.0]), ("Q", &[1.0]), ("R", &[1.0]), ("u_bounds", &[1.0, 1.0])] {
        stages.set_block(name, At::All, values).unwrap();
    }
    let mut solver = Solver::from_stages(&stages, &settings("algorithm=active_set")).unwrap();
    // The states are 0, u, 1.5·u and 1.75·u. Free inputs stay at zero.
    for (bounds, u) in [([1.0, 1.0], 1.0), ([-1.0, 1.0], 0.0), ([2.0, 2.0], 2.0), ([2.0, 2.0], 2.0)] {
        solver.set_block("u_bounds", At::All, &bounds).unwrap();
        let solution = solver.solve();
        assert_eq!((solution.status, solution.algorithm), (Status::Solved, Algorithm::ActiveSet));
        assert!((solution.x.iter().sum::<f64>() - 7.25 * u).abs() < 1e-9, "{:?}", solution.x);
        solver.shift().unwrap();
    }
}

/// A move at the highest speed: two runs of the input's bounds, and one of the speed's between them.
#[test]
fn a_long_run_of_limits_enters_in_a_few_rounds() {
    for horizon in [60, 120] {
        let mut stages = integrators(&[-0.04 * horizon as f64, 0.0], 0.05, horizon);
        let blocks = [
            ("Q", &[50.0, 0.0, 0.0, 0.1][..]),
            ("R", &[0.01]),
            ("u_bounds", &[-3.0, 3.0]),
            ("x_bounds", &[-INF, -1.0, INF, 1.0]),
        ];
        for (name, values) in blocks {
            stages.set_block(name, At::All, values).unwrap();
        }
        let mut solver = Solver::from_stages(&stages, &settings("")).unwrap();
        let solution = solver.solve();
        let active = solution.z_box.iter().filter(|&&multiplier| multiplier != 0.0).count();
        assert_eq!((solution.status, solution.algorithm), (Status::Solved, Algorithm::ActiveSet));
        assert!(2 * active > horizon && solution.iterations <= 8, "{active} limits in {} rounds", solution.iterations);
    }
}

/// A store that buys and sells at changing prices: a linear program, and one but for a trace of wear.
#[test]
fn an_economic_controller_stays_warm() {
    for wear in [0.0, 1e-6] {
        let mut stages = integrators(&[3.0], 0.5, 40);
        for (name, values) in
            [("Q", &[0.0][..]), ("R", &[wear]), ("u_bounds", &[-1.3, 1.7]), ("x_bounds", &[0.0, 6.0]), ("r", &[1.0])]
        {
            stages.set_block(name, At::All, values).unwrap();
        }
        let mut solver = Solver::from_stages(&stages, &settings("")).unwrap();
        let mut reference = Solver::from_stages(&stages, &settings("algorithm=ipm")).unwrap();
        let mut state = vec![3.0];
        for step in 0..30 {
            for solver in [&mut solver, &mut reference] {
                solver.shift().unwrap();
                solver.set_block("x0", At::All, &state).unwrap();
                for stage in 0..40 {
                    let hour = (step + stage) as f64;
                    solver
                        .set_block("r", At::Stage(stage), &[1.0 + 0.3 * (hour / 4.0).sin() + 0.1 * (1.9 * hour).sin()])
                        .unwrap();
                }
                assert_eq!(solver.solve().status, Status::Solved);
            }
            assert_near(&[solver.solution().objective], &[reference.solution().objective], 1e-7);
            assert!(step == 0 || solver.solution().algorithm == Algorithm::ActiveSet, "{wear}, step {step}");
            state = solver.block("x", 1).unwrap().to_vec();
        }
    }
}

#[test]
fn the_result_and_the_log_say_why_a_named_method_has_not_run() {
    let general = Qp { p: (0..4000).map(|j| (j, j, 1.0)).collect(), c: vec![1.0; 4000], ..Qp::free(4000) };
    let lines = Arc::new(Mutex::new(String::new()));
    let log = lines.clone();
    let mut solver = general.solver("algorithm=active_set verbose=1");
    solver.set_log_callback(Some(Box::new(move |line| log.lock().unwrap().push_str(line))));
    let solution = solver.solve();
    assert!(solution.status == Status::Solved && solution.algorithm != Algorithm::ActiveSet);
    assert!(solution.algorithm_note().contains("too large for a dense factor"));
    assert!(lines.lock().unwrap().contains(solution.algorithm_note()));
    assert_eq!(general.solved("").algorithm_note(), "");
}

#[test]
fn a_shift_that_waits_gives_the_guess_of_one_that_is_made_at_once() {
    for seed in 0..20 {
        let ocp = Ocp::draw(&mut Rng(seed));
        let [waiting, at_once] = [false, true].map(|catches_up| {
            let mut solver = ocp.solver("");
            solver.solve();
            for _ in 0..=seed % 3 {
                solver.shift().unwrap();
                catches_up
                    .then(|| solver.shift_by(Dimensions { variables: 0, equalities: 0, inequalities: 0 }).unwrap());
            }
            solver.update_settings(&settings("algorithm=alm")).unwrap();
            solver.solve().clone()
        });
        assert_same_bits(&waiting, &at_once);
    }
}

/// Lags that are asked to go past their soft limits, so that some of those are active in most steps.
fn pressed_lags(rng: &mut Rng) -> Ocp {
    let mut ocp = lags(rng, 2, 6, 60);
    for lag in 0..2 {
        (ocp.x.bounds[0][lag], ocp.x.bounds[1][lag]) = (-0.3, 0.3);
        ocp.x_ref[lag] = rng.signed();
    }
    ocp
}

#[test]
fn a_shift_leaves_the_active_limits_of_few_moves_or_blocks_in_place() {
    for (seed, [moves, spacing]) in (0..12).zip([[3, 1], [5, 12], [20, 3]].into_iter().cycle()) {
        let is_free = |stage: usize| stage.is_multiple_of(spacing) && stage / spacing < moves;
        let holds = (0..2 * 60).map(|index| if is_free(index / 2) { Hold::Free } else { Hold::Fixed(0.0) }).collect();
        let process = Process { ocp: pressed_lags(&mut Rng(seed)), holds };
        assert_eq!(process.work_of_loop("", true), process.work_of_loop("", false), "{seed}");
    }
}
