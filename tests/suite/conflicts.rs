//! Infeasible steps of a controller, which the active-set method proves by itself.

use crate::support::control::{Ocp, integrators};
use crate::support::families::{Chain, added, by_rows};
use crate::support::{INF, Qp, Rng, settings};
use stageqp::{Algorithm, At, Solution, Solver, Status};

fn draw(seed: u64) -> Ocp {
    let mut rng = Rng(seed);
    let mut ocp = Ocp::draw(&mut rng);
    ocp.size.horizon += 2;
    ocp.x.penalties[rng.below(2)] = (0.0, 0.0);
    seed.is_multiple_of(2).then(|| ocp.h.penalties = [(0.0, 0.0); 2]);
    ocp.x0.iter_mut().for_each(|x| *x *= 1.5);
    ocp
}

/// The same problem with the marked sides of its limits alone, less the one at `dropped` among them.
fn marked(qp: &Qp, proof: &Solution, dropped: usize) -> Qp {
    let mut kept = qp.clone();
    let of_rows = kept.h_l.iter_mut().zip(&mut kept.h_u).zip(&proof.z);
    let mut count = 0;
    for ((lower, upper), &multiplier) in of_rows.chain(kept.x_l.iter_mut().zip(&mut kept.x_u).zip(&proof.z_box)) {
        let is_kept = multiplier != 0.0 && count != dropped;
        count += usize::from(multiplier != 0.0);
        *lower = if is_kept && multiplier < 0.0 { *lower } else { -INF };
        *upper = if is_kept && multiplier > 0.0 { *upper } else { INF };
    }
    kept
}

#[test]
fn a_proof_marks_only_the_limits_that_conflict() {
    let mut proofs = 0;
    let mut handed_over = 0;
    let mut blurred = 0;
    for seed in 0..600 {
        let mut ocp = draw(seed);
        (seed % 3 == 0).then(|| ocp.limit_changes(&mut Rng(seed)));
        let proof = ocp.solver("algorithm=active_set").solve().clone();
        if proof.status == Status::Solved {
            continue;
        }
        let qp = ocp.stated().qp;
        assert_eq!(proof.status, Status::PrimalInfeasible, "{seed}");
        assert!(qp.proves_infeasible(&proof), "{seed}");
        if proof.algorithm != Algorithm::ActiveSet {
            handed_over += 1;
            continue;
        }
        let marks: Vec<_> = proof.z.iter().chain(&proof.z_box).filter(|&&multiplier| multiplier != 0.0).collect();
        if marked(&qp, &proof, Rng(seed).below(marks.len())).solve("kkt=sparse").status != Status::Solved {
            assert!(marks.iter().any(|mark| mark.abs() < 1e-9), "{seed}: a needless mark, and none is rounding");
            blurred += 1;
        }
        proofs += 1;
    }
    assert!(proofs > 200 && handed_over.max(blurred) <= proofs / 100, "{proofs} {handed_over} {blurred}");
}

#[test]
fn the_proof_of_a_translated_problem_holds_on_the_users_rows() {
    let mut proofs = 0;
    for seed in 0..100 {
        let qp = by_rows(&draw(seed).explicit().0);
        let ours = qp.solve("algorithm=active_set");
        assert_eq!(ours.status, qp.solve("kkt=sparse").status, "{seed}");
        if ours.status == Status::PrimalInfeasible {
            assert!(ours.algorithm == Algorithm::ActiveSet && qp.proves_infeasible(&ours), "{seed}");
            proofs += 1;
        }
    }
    assert!(proofs > 25, "{proofs}");
}

#[test]
fn a_conflict_that_passes_hundreds_of_limits_on_the_way_is_not_handed_over() {
    let chain = Chain::new(6, 1.0);
    for seed in 0..20 {
        let direction = Rng(seed).vector(chain.nx);
        let problems = (0..).map(|k| chain.mpc(30, &added(&direction, &direction, 2.0 + 0.3 * f64::from(k))));
        let mut ends = problems.map(|qp| (qp.solve(""), qp)).filter(|(end, _)| end.status != Status::Solved);
        let (proof, qp) = ends.nth(1).unwrap();
        assert!(proof.algorithm == Algorithm::ActiveSet && qp.proves_infeasible(&proof), "{seed}");
    }
}

/// A cart at 2 m/s that can brake at 1 m/s² stops after 2 m.
fn braking(start: f64, room: f64, options: &str) -> Solution {
    let mut stages = integrators(&[start, 2.0], 0.1, 60);
    for (name, values) in
        [("u_bounds", &[-1.0, 1.0][..]), ("x_u", &[start + room, INF]), ("x_ref", &[start + 3.0, 0.0])]
    {
        stages.set_block(name, At::All, values).unwrap();
    }
    Solver::from_stages(&stages, &settings(options)).unwrap().solve().clone()
}

#[test]
fn an_infeasible_step_takes_about_the_work_of_a_feasible_one() {
    for start in [0.0, 5e6] {
        let [feasible, infeasible] = [2.05, 1.95].map(|room| braking(start, room, ""));
        assert_eq!((feasible.status, infeasible.status), (Status::Solved, Status::PrimalInfeasible));
        assert_eq!((infeasible.algorithm, infeasible.factorizations), (Algorithm::ActiveSet, 0));
        assert!(infeasible.work < 1.5 * feasible.work, "{} {}", infeasible.work, feasible.work);
    }
}

#[test]
fn limits_that_conflict_by_less_than_the_tolerance_are_met() {
    assert_eq!(braking(0.0, 2.0 - 1e-6, "eps_abs=1e-4").status, Status::Solved);
}
