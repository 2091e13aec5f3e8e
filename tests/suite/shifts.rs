//! A shift saves work where the active limits move with the time, and adds none where they stay.

use crate::support::control::integrators;
use crate::support::{INF, settings};
use stageqp::{At, Solver, Status};

/// The work of each step of a mass that is sent to a `goal` at a limited speed, and has to stop before 20.
fn work_of_a_mass(goal: f64, steps: usize, holds_first_input: bool, shifts: bool) -> Vec<f64> {
    let mut stages = integrators(&[0.0, 0.0], 0.2, 40);
    let blocks = [("x_ref", &[goal, 0.0][..]), ("x_bounds", &[-INF, -2.0, 20.0, 2.0]), ("u_bounds", &[-1.0, 1.0])];
    for (name, values) in blocks {
        stages.set_block(name, At::All, values).unwrap();
    }
    let mut solver = Solver::from_stages(&stages, &settings("algorithm=active_set")).unwrap();
    solver.solve();
    let step = |_| {
        let state = solver.block("x", 1).unwrap().to_vec();
        let input = solver.block("u", 1).unwrap()[0];
        shifts.then(|| solver.shift().unwrap());
        solver.set_block("x0", At::All, &state).unwrap();
        holds_first_input.then(|| solver.set_block("u_bounds", At::Stage(0), &[input; 2]).unwrap());
        assert_eq!(solver.solve().status, Status::Solved);
        solver.solution().work
    };
    (0..steps).map(step).collect()
}

#[test]
fn a_shift_saves_work_in_a_manoeuvre_even_with_the_first_input_held() {
    for holds_first_input in [false, true] {
        let [shifted, unshifted] =
            [true, false].map(|shifts| work_of_a_mass(15.0, 35, holds_first_input, shifts).iter().sum::<f64>());
        assert!(shifted < 0.9 * unshifted, "{holds_first_input}: {shifted} against {unshifted}");
    }
}

#[test]
fn a_shift_costs_nothing_once_a_plant_rests_against_its_limits() {
    // Far from both the goal and the stop, it keeps its highest speed.
    let [shifted, unshifted] = [true, false].map(|shifts| work_of_a_mass(-1e3, 30, false, shifts));
    for (shifted, unshifted) in shifted.iter().zip(unshifted).skip(20) {
        assert!(*shifted < 1.01 * unshifted, "{shifted} against {unshifted}");
    }
}
