//! The same method on the dense Cholesky factor, against the interior-point method.

use super::{doubles, penalties};
use crate::support::{INF, Qp, Rng, assert_near, dot, soften};
use stageqp::Status;
use stageqp_core::active_set::{ActiveSet, Ending, Patience, Task};
use stageqp_core::columns::{Cache, Columns, Table};
use stageqp_core::dense::{self, Cholesky, Substitutions};
use stageqp_core::kernels::{On, Scalar};
use stageqp_core::limit::Limits;
use stageqp_core::memory::Arena;
use stageqp_core::real::Real;
use stageqp_core::rule::Tolerance;
use stageqp_core::work::Counter;

/// Some rows are equalities, and the limits often conflict.
fn draw(rng: &mut Rng, most_variables: usize) -> Qp {
    let n = 1 + rng.below(most_variables);
    let roots: Vec<_> = (0..n).map(|_| rng.vector(n)).collect();
    let mut qp = Qp::free(n);
    let entries = (0..n).flat_map(|j| (0..=j).map(move |i| (i, j)));
    qp.p = entries.map(|(i, j)| (i, j, dot(&roots[i], &roots[j]) / n as f64 + 0.2 * f64::from(i == j))).collect();
    qp.c = rng.vector(n);
    for j in (0..n).step_by(1 + rng.below(2)) {
        (qp.x_l[j], qp.x_u[j]) = (-rng.range(0.1, 1.0), rng.range(0.1, 1.0));
    }
    let spread = rng.range(0.0, 0.5) * (n as f64).sqrt();
    for _ in 0..rng.below(2 * n + 2) {
        let (row, lower) = (rng.vector(n), spread * rng.signed() - 0.2);
        qp.inequality(row.into_iter().enumerate(), lower, lower + [0.0, 0.5, 1.0, 1.0, INF, INF][rng.below(6)]);
    }
    qp
}

/// The ending, the variables, and the multipliers or the ray of the bounds and then the rows.
fn solve<R: Real>(qp: &Qp, penalty: (f64, f64), epsilon: f64) -> (Ending, Vec<f64>, Vec<f64>) {
    let reals = |values: &[f64]| values.iter().map(|&value| R::of(value)).collect::<Vec<_>>();
    let entries = |matrix: &[(usize, usize, f64)]| matrix.iter().map(|entry| R::of(entry.2)).collect::<Vec<_>>();
    let variables = qp.c.len();
    let mut triangle = entries(&qp.p);
    assert!(dense::factor(variables, &mut triangle));
    let cholesky = Cholesky { variables, triangle: &triangle, rows: &entries(&qp.g) };
    let outline = cholesky.outline(1);
    let positions = outline.positions;
    fn state<'m, R: Real>(cholesky: Cholesky<R>, arena: &mut Arena<'m>) -> (ActiveSet<'m, R>, Cache<'m>) {
        let outline = cholesky.outline(1);
        let positions = outline.positions;
        (ActiveSet::new(&outline, positions, positions, arena), Cache::new(positions, positions, arena))
    }
    let mut block = vec![0u8; Arena::size_for(align_of::<R>(), |arena| state(cholesky, arena))];
    let (mut method, mut cache) = state(cholesky, &mut Arena::new(&mut block, align_of::<R>()));
    let task = Task {
        factor: &mut Substitutions { cholesky, gradient: &reals(&qp.c), positions },
        columns: Columns {
            table: Table::default(),
            cache: &mut cache,
            room: &mut vec![R::ZERO; positions * positions],
        },
        limits: Limits {
            lower: &reals(&[&qp.x_l[..], &qp.h_l].concat()),
            upper: &reals(&[&qp.x_u[..], &qp.h_u].concat()),
            penalties: Some(&|_| penalties([penalty; 2])),
        },
        tolerance: Tolerance { eps_abs: R::of(epsilon), eps_rel: R::ZERO },
        resumes: false,
    };
    let ending = method.solve(On::<Scalar<R>>::NEW, task, Patience::ENDLESS, &mut Counter::new(500, R::INFINITY));
    let multipliers = if ending == Ending::Infeasible { method.ray() } else { method.multipliers() };
    (ending, doubles(&method.values()[..variables]), doubles(multipliers))
}

#[test]
fn hard_limits_give_the_solution_or_a_proof() {
    let mut infeasible = 0;
    for seed in 0..300 {
        let qp = draw(&mut Rng(seed), if seed % 30 == 0 { 120 } else { 16 });
        let reference = qp.solve("algorithm=ipm eps_abs=1e-10 eps_rel=1e-11");
        let (ending, x, multipliers) = solve::<f64>(&qp, (0.0, 0.0), 1e-8);
        let mut ours = reference.clone();
        let (z_box, z) = multipliers.split_at(x.len());
        (ours.x, ours.z, ours.z_box) = (x, z.to_vec(), z_box.to_vec());
        if reference.status == Status::PrimalInfeasible {
            assert!(ending == Ending::Infeasible && qp.proves_infeasible(&ours), "{seed}: {ending:?}");
            infeasible += 1;
        } else {
            assert_eq!(ending, Ending::Solved, "{seed}");
            qp.assert_solved(&ours);
            assert_near(&ours.x, &reference.x, 1e-6);
        }
    }
    assert!((40..200).contains(&infeasible), "{infeasible}");
}

#[test]
fn soft_limits_give_the_solution_in_both_precisions() {
    for seed in 0..150 {
        let qp = draw(&mut Rng(seed), 16);
        let penalty = [(2.0, 0.0), (0.0, 30.0), (1.0, 10.0)][seed as usize % 3];
        let mut reference = qp.solver("algorithm=ipm eps_abs=1e-10 eps_rel=1e-11");
        soften(&mut reference, penalty.0, penalty.1);
        assert_eq!(reference.solve().status, Status::Solved);
        for ((ending, x, _), allowed) in
            [(solve::<f64>(&qp, penalty, 1e-8), 1e-6), (solve::<f32>(&qp, penalty, 1e-3), 1e-3)]
        {
            assert_eq!(ending, Ending::Solved, "{seed}");
            assert_near(&x, &reference.solution().x, allowed);
        }
    }
}

#[test]
fn a_hessian_that_is_not_definite_is_refused() {
    for mut triangle in [[1.0, 1.0, 1.0], [1.0, 2.0, 1.0], [0.0, 0.0, 1.0], [1.0, f64::NAN, 1.0]] {
        assert!(!dense::factor(2, &mut triangle));
    }
}
