//! Whole solves, and the factorisations inside them.

#[path = "../tests/support/mod.rs"]
mod support;

use criterion::Criterion;
use stageqp::Status;
use std::time::Duration;
use support::families::{masses, scenarios};

fn main() {
    let quick = Criterion::default()
        .sample_size(20)
        .warm_up_time(Duration::from_millis(300))
        .measurement_time(Duration::from_secs(1));
    let mut criterion = quick.configure_from_args();
    let sizes = [(2, 15), (5, 15), (10, 15), (20, 15), (40, 15), (6, 100), (20, 200)];
    let cases = sizes.map(|(count, horizon)| (format!("masses M={count} N={horizon}"), masses(count, horizon, 1)));
    for (name, qp) in cases.into_iter().chain([("scenarios M=10 N=15 x10".into(), scenarios(10, 15, 10))]) {
        let (mut solver, mut group) =
            (qp.solver("eps_abs=1e-6 eps_rel=1e-6 warm_start=0"), criterion.benchmark_group(name));
        group.bench_function("solve", |bencher| bencher.iter(|| assert_eq!(solver.solve().status, Status::Solved)));
        group.bench_function("factorisation", |bencher| {
            let mut one = || {
                let solution = solver.solve();
                solution.factor_time / solution.factorizations as f64
            };
            bencher.iter_custom(|count| Duration::from_secs_f64((0..count).map(|_| one()).sum()));
        });
    }
    criterion.final_summary();
}
