//! Back ends, methods, instruction sets and thread counts agree.

use crate::support::families::{self, multistage};
use crate::support::{Rng, assert_near, assert_same_bits};
use stageqp::{Algorithm, Backend, Settings, Status};

#[test]
fn the_three_back_ends_find_the_planted_solution() {
    for seed in 0..300 {
        let (qp, x) = multistage(&mut Rng(seed), 12, [2, 7, 20][seed as usize % 3], 0.1);
        for backend in [Backend::Multistage, Backend::Sparse, Backend::Dense] {
            let solution = qp.solved(&format!("kkt={} fallback=0", backend.name()));
            assert_eq!(solution.backend, backend, "seed {seed}");
            assert_near(&solution.x, &x, 1e-5);
        }
    }
}

#[test]
fn semidefinite_problems_reach_the_planted_objective() {
    for seed in 0..200 {
        let (qp, x) = multistage(&mut Rng(seed), 10, 9, 0.0);
        for options in ["kkt=multistage", "kkt=sparse", "kkt=dense", "algorithm=alm"] {
            assert_near(&[qp.solved(options).objective], &[qp.objective(&x)], 1e-6);
        }
    }
}

#[test]
fn the_augmented_lagrangian_method_finishes_on_its_own() {
    let mut own = 0;
    for seed in 0..100 {
        let (qp, x) = multistage(&mut Rng(seed), 12, 12, 0.1);
        for options in ["kkt=multistage", "kkt=multistage low_rank=0", "kkt=sparse", "kkt=dense"] {
            let solution = qp.solved(&format!("algorithm=alm {options}"));
            assert_near(&solution.x, &x, 1e-5);
            own += usize::from(solution.algorithm == Algorithm::Alm);
        }
    }
    assert!(own >= 396, "only {own} of 400 ended without the interior-point method");
}

#[test]
fn every_instruction_set_solves() {
    let available = ["scalar", "avx2", "avx512", "neon"]
        .into_iter()
        .filter(|name| Settings::default().set_string("simd", name).is_ok());
    for simd in available {
        for seed in 0..30 {
            let (qp, x) = multistage(&mut Rng(seed), 8, 14, 0.1);
            for algorithm in ["ipm", "alm"] {
                assert_near(&qp.solved(&format!("simd={simd} algorithm={algorithm} kkt=multistage")).x, &x, 1e-5);
            }
        }
    }
}

#[test]
fn threads_agree_with_one_and_repeat_their_bits() {
    let uneven = (0..).map(|seed| multistage(&mut Rng(seed), 60, 40, 0.1).0).find(|qp| qp.c.len() > 1100).unwrap();
    for qp in [families::masses(30, 5, 1), families::masses(8, 120, 2), families::scenarios(8, 10, 7), uneven] {
        let serial = qp.solved("kkt=multistage");
        for threads in 2..=12 {
            let algorithm = ["alm", "auto", "ipm"][threads % 3];
            let options = format!("kkt=multistage threads={threads} warm_start=0 algorithm={algorithm}");
            let mut solver = qp.solver(&options);
            assert!((2..=threads).contains(&solver.structure().threads), "{} variables, {options}", qp.c.len());
            let first = solver.solve().clone();
            qp.assert_solved(&first);
            assert_near(&[first.objective], &[serial.objective], 1e-8);
            assert_near(&first.x, &serial.x, 1e-3);
            assert_same_bits(solver.solve(), &first);
            assert_same_bits(&qp.solve(&options), &first);
        }
    }
}

#[test]
fn a_small_problem_stays_on_one_thread() {
    assert_eq!(families::masses(2, 10, 1).solver("threads=8").structure().threads, 1);
}

#[test]
fn the_active_set_finish_saves_factorisations_and_keeps_the_answer() {
    let (mut with, mut without) = (0, 0);
    for seed in 0..10 {
        let qp = families::masses(10, 15, seed);
        let [mut auto, mut plain] = ["", "algorithm=ipm"].map(|options| qp.solver(options));
        let (auto, plain) = (auto.solve(), plain.solve());
        assert_eq!((auto.status, plain.status), (Status::Solved, Status::Solved));
        assert!(qp.kkt_error(auto) < 1e-8);
        assert!((auto.objective - plain.objective).abs() < 1e-8 * plain.objective);
        (with, without) = (with + auto.factorizations, without + plain.factorizations);
    }
    assert!(4 * with < 3 * without, "{with} against {without}");
}

#[test]
fn on_a_long_horizon_the_finish_on_two_threads_still_updates_its_factor() {
    let mut factorisations = [0, 0];
    for seed in 1..=4 {
        let qp = families::masses(20, 200, seed);
        let [one, two] = [1, 2].map(|threads| qp.solved(&format!("threads={threads}")));
        assert_near(&two.x, &one.x, 1e-8);
        factorisations = [factorisations[0] + one.factorizations, factorisations[1] + two.factorizations];
    }
    assert!(factorisations[1] <= factorisations[0] + 1, "{factorisations:?}");
}
