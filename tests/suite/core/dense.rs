//! The same method on the dense Cholesky factor, against the interior-point method.

use super::{doubles, penalties};
use crate::support::{INF, Qp, Rng, assert_near, dot, soften};
use stageqp::Status;
use stageqp_core::active_set::{ActiveSet, Ending, Patience, Task};
use stageqp_core::columns::{Cache, Columns, Table};
use stageqp_core::dense::{Bands, Cholesky, Products, Size, Substitutions, Vectors, Width};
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

/// The ending, the variables, and the multipliers or the ray of the bounds and then the rows. Without a factor there are none.
fn solve<R: Real>(qp: &Qp, penalty: (f64, f64), epsilon: f64) -> (Ending, Vec<f64>, Vec<f64>) {
    let reals = |values: &[f64]| values.iter().map(|&value| R::of(value)).collect::<Vec<_>>();
    let on = On::<Scalar<R>>::NEW;
    let variables = qp.c.len();
    let size = Size::new(variables, qp.h_l.len(), 1);
    let mut block = vec![0xffu8; Arena::size_for(align_of::<R>(), |arena| state::<R>(size, arena))];
    let (mut cholesky, mut vectors, mut method, mut cache) =
        state::<R>(size, &mut Arena::new(&mut block, align_of::<R>()));
    let mirrored = qp.p.iter().map(|&(i, j, value)| (j, i, value));
    write(&mut cholesky.hessian, variables, qp.p.iter().copied().chain(mirrored));
    write(&mut cholesky.rows, variables, qp.g.iter().copied());
    cholesky.finish_hessian(Width::any(on));
    vectors.gradient.copy_from_slice(&reals(&qp.c));
    let limits = Limits {
        lower: &reals(&[&qp.x_l[..], &qp.h_l].concat()),
        upper: &reals(&[&qp.x_u[..], &qp.h_u].concat()),
        penalties: Some(&|_| penalties([penalty; 2])),
    };
    cholesky.find_equalities(on, &limits);
    if !cholesky.factor(on, vectors.gradient, R::of(1e-5)) {
        return (Ending::Stalled, Vec::new(), Vec::new());
    }
    vectors.prepare(on, &cholesky, &limits.lower[variables..], R::of(epsilon));
    method.follow_factor(cholesky.outline());
    method.centre_mut().fill(R::ZERO);
    let room = &mut vec![R::ZERO; size.positions() * size.positions()];
    let task = Task {
        factor: &mut Substitutions { on, cholesky: &cholesky, vectors: &mut vectors },
        columns: Columns { table: Table::default(), cache: &mut cache, room },
        limits,
        weights: cholesky.weights(),
        tolerance: Tolerance { eps_abs: R::of(epsilon), eps_rel: R::ZERO },
        resumes: false,
    };
    let ending = method.solve(on, task, Patience::ENDLESS, &mut Counter::new(500, R::INFINITY));
    let mut block = vec![0xffu8; Arena::size_for(align_of::<R>(), |arena| Products::<R>::new(size, arena))];
    let mut products = Products::new(size, &mut Arena::new(&mut block, align_of::<R>()));
    products.values.copy_from_slice(method.values());
    products.multipliers.copy_from_slice(method.multipliers());
    vectors.find_products(Width::any(on), &cholesky, &mut products, true);
    let multipliers = if ending == Ending::Infeasible { method.ray() } else { products.multipliers };
    (ending, doubles(&method.values()[..variables]), doubles(multipliers))
}

fn state<'m, R: Real>(
    size: Size,
    arena: &mut Arena<'m>,
) -> (Cholesky<'m, R>, Vectors<'m, R>, ActiveSet<'m, R>, Cache<'m>) {
    let positions = size.positions();
    let method = ActiveSet::new(&size.outline(), positions, arena);
    (Cholesky::new(size, arena), Vectors::new(size, arena), method, Cache::new(positions, positions, arena))
}

fn write<R: Real>(bands: &mut Bands<R>, columns: usize, entries: impl Iterator<Item = (usize, usize, f64)>) {
    let on = Width::any(On::<Scalar<R>>::NEW);
    (0..bands.count()).for_each(|row| bands.band_mut(on, row).fill(Scalar(R::ZERO)));
    entries.for_each(|(row, col, value)| bands.band_mut(on, row)[col] = Scalar(R::of(value)));
    (0..bands.count()).for_each(|row| bands.find_span(on, row, columns));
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
fn a_semidefinite_hessian_takes_proximal_steps_and_an_indefinite_one_is_refused() {
    let mut qp = Qp { c: vec![-3.0, -2.0], x_l: vec![0.0; 2], x_u: vec![2.0; 2], ..Qp::default() };
    qp.p = vec![(0, 0, 1.0), (0, 1, 1.0), (1, 1, 1.0)];
    for ((ending, x, _), allowed) in
        [(solve::<f64>(&qp, (0.0, 0.0), 1e-8), 1e-8), (solve::<f32>(&qp, (0.0, 0.0), 1e-3), 1e-2)]
    {
        assert_eq!(ending, Ending::Solved);
        assert_near(&x, &[2.0, 0.0], allowed);
    }
    for coupling in [1.001, f64::NAN] {
        qp.p[1].2 = coupling;
        assert!(solve::<f64>(&qp, (0.0, 0.0), 1e-8).1.is_empty());
    }
}
