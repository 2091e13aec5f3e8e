//! The system of seeded random models against the same matrices in compressed columns, for every back end.

#[path = "../../../tests/support/device.rs"]
mod device;

use super::{Features, Order, System};
use crate::kernels::Isa;
use crate::kernels::vector::max_or_nan;
use crate::kkt::Backend;
use crate::nlp::functions::Functions;
use crate::nlp::functions::tests::{Rig, on_device, random_model, random_terms, wavy};
use crate::solve::Settings;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

/// The largest errors of the step's two equations and of the cost's gradient.
fn residual(Rig { problem, .. }: &Rig, functions: &Functions, settings: &Settings) -> [f64; 3] {
    let (n, m) = (functions.map.len(), functions.constraints);
    let mut system = System::new(
        functions,
        Order::new(functions).unwrap(),
        0,
        settings,
        Features { is_conjugate: true, may_update: false },
    )
    .unwrap();
    let diagonal = vec![1.0 + problem.p.values.iter().map(|value| value.abs()).sum::<f64>(); n];
    let steepest = problem.a.values.iter().chain(&problem.g.values).fold(1.0, |most, slope| (slope * slope).max(most));
    let compliance: Vec<f64> = wavy(m, 0.4).iter().map(|wave| (2.0 + wave) * steepest / diagonal[0]).collect();
    let (mut dual, mut primal) = (wavy(n, 0.3), wavy(m, 1.3));
    let System { order, diagonal: own, rhs, .. } = &mut system;
    for (sides, of_variables, of_rows) in [(own, &diagonal, &compliance), (rhs, &dual, &primal)] {
        order.variables.scatter(of_variables, &mut sides.variables);
        order.rows.scatter(of_rows, &mut sides.rows);
    }
    let on = system.on.clone();
    on.device().inspect(|device| device.compile().unwrap());
    [system.diagonal.each(), system.rhs.each()]
        .concat()
        .into_iter()
        .chain([&*system.units])
        .for_each(|own| on.upload(own));
    system.load(functions, false);
    let _awake = system.team.wake();
    assert!(system.factor_and_solve(functions));
    let System { weights, unit_weights, step, cost_gradient, .. } = &mut system;
    [weights, &mut unit_weights.variables, cost_gradient]
        .into_iter()
        .chain(step.each_mut())
        .for_each(|own| on.download(own));
    // Refinement could make up for a factor that is slightly wrong, so the step is taken as it is, with the cap on its
    // weights and the least curvature.
    let mut weights = vec![0.0; m];
    system.order.rows.gather(&system.weights, &mut weights);

    let mut added = vec![0.0; n];
    system.order.variables.gather(&system.unit_weights.variables, &mut added);
    let (mut dx, mut dy, mut slopes) = (vec![0.0; n], vec![0.0; m], vec![0.0; n]);
    system.order.variables.gather(&system.step.variables, &mut dx);
    system.order.rows.gather(&system.step.rows, &mut dy);
    system.order.variables.gather(&system.cost_gradient, &mut slopes);
    slopes
        .iter_mut()
        .zip(&problem.c)
        .for_each(|(slope, expected)| *slope = (*slope - expected) / (1.0 + expected.abs()));
    for (row, col, value) in problem.p.entries() {
        dual[row] += value * dx[col];
        dual[col] +=
            if row < col { value * dx[row] } else { (diagonal[col] + system.least_curvature() * added[col]) * dx[col] };
    }
    for (matrix, first) in [(&problem.a, 0), (&problem.g, functions.equalities)] {
        matrix.add_product(&dx, &mut primal[first..]);
        matrix.entries().for_each(|(row, col, value)| dual[col] += value * dy[first + row]);
    }
    (0..m).for_each(|i| primal[i] -= dy[i] / weights[i]);
    dual.iter_mut().for_each(|error| *error /= diagonal[0]);
    [dual, primal, slopes].map(|errors| errors.into_iter().map(f64::abs).fold(0.0, max_or_nan))
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 60, rng_seed: RngSeed::Fixed(2), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn steps_solve_the_system(horizon in prop::sample::select(vec![0, 1, 7, 8, 21, 900]), terms in random_terms()) {
        let model = random_model(horizon, &terms);
        let x = wavy(model.description.borrow().variables.len(), 2.3);
        let mut rig = Rig::new(&model, Isa::best(), 1);
        rig.at(&x, &x);
        let blocks = Some(Backend::Multistage);
        let others = [(Some(Backend::Sparse), 1), (blocks, 3), ((horizon < 100).then_some(Backend::Dense), 2)];
        let choices = Isa::available().map(|isa| (blocks, 1, Some(isa))).chain(others.map(|(kkt, threads)| (kkt, threads, None)));
        for (kkt, threads, simd) in choices {
            let errors = residual(&rig, &rig.functions, &Settings { kkt, threads, simd, ..Settings::default() });
            prop_assert!(errors.iter().all(|&error| error < 1e-9), "{kkt:?} on {threads} threads with {simd:?}: {errors:?}");
        }
    }
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 8, rng_seed: RngSeed::Fixed(3), failure_persistence: None, ..ProptestConfig::default() })]

    /// The matrices are the CPU's, so this tests the device's derivatives too. The last term has every operation.
    #[test]
    fn steps_of_a_device_solve_the_system(horizon in prop::sample::select(vec![0, 1, 7, 21, 300]), mut terms in random_terms()) {
        if device::is_present(crate::devices().iter().map(|device| device.has_double_precision)) {
            terms.push((0..33).flat_map(|operation| [(operation, 0, operation), (0, 0, 3)]).collect());
            let model = random_model(horizon, &terms);
            let x = wavy(model.description.borrow().variables.len(), 2.3);
            let mut rig = Rig::new(&model, Isa::best(), 1);
            rig.at(&x, &x);
            let errors = residual(&rig, &on_device(&model, &x), &Settings::default());
            prop_assert!(errors.iter().all(|&error| error < 1e-9), "{errors:?}");
        }
    }
}
