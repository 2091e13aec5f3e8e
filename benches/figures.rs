//! The figures of docs/performance.md that compare StageQP with itself. An argument picks sections by name.
//!
//! The two sides of each ratio run in turn, and each keeps its best time.

#[path = "../tests/support/mod.rs"]
mod support;

use stageqp::{
    Algorithm, At, Axis, Data, ErrorKind, Expr, Integrator, Interpolation, Kind, Model, ModelSize, NlpSolver, Part,
    Solver, Status, Variables,
};
use std::time::{Duration, Instant};
use support::families::{Chain, masses, masses_with_globals, scenarios};
use support::{Qp, Rng, settings, soften};

const COLD: &str = "eps_abs=1e-6 eps_rel=1e-6 warm_start=0";
/// Without the active-set finish, so that all iterations are alike.
const IPM: &str = "eps_abs=1e-6 eps_rel=1e-6 warm_start=0 algorithm=ipm";

/// The least time of each job, over rounds that take about three seconds in all.
fn best<const N: usize>(mut jobs: [&mut dyn FnMut() -> f64; N]) -> [f64; N] {
    let (started, mut least, mut rounds) = (Instant::now(), [f64::INFINITY; N], 0);
    while rounds < 3 || started.elapsed().as_secs_f64() < 3.0 {
        least.iter_mut().zip(&mut jobs).for_each(|(least, job)| *least = least.min(job()));
        rounds += 1;
    }
    least
}

fn solve(solver: &mut Solver) -> f64 {
    assert_eq!(solver.solve().status, Status::Solved);
    solver.solution().solve_time
}

fn per_iteration(solver: &mut Solver) -> f64 {
    solve(solver) / solver.solution().iterations as f64
}

/// The best of some solves in a row, of which the first refills the caches.
fn run_of(solver: &mut Solver) -> f64 {
    (0..4).map(|_| solve(solver)).fold(f64::INFINITY, f64::min)
}

/// The time of some solves that each follow a sleep, as a controller's do.
fn periodic(solver: &mut Solver) -> f64 {
    let period = |_| {
        std::thread::sleep(Duration::from_millis(10));
        solve(solver)
    };
    (0..5).map(period).sum()
}

/// The time of each step of a closed loop with noise.
fn noisy_loop(chain: &Chain, horizon: usize, options: &str) -> Vec<f64> {
    let mut rng = Rng(1);
    let mut x = rng.vector(chain.nx);
    let settings = settings(&format!("eps_abs=1e-6 eps_rel=1e-6 {options}"));
    let mut solver = Solver::from_stages(&chain.ocp(horizon, &x), &settings).unwrap();
    let step = |_| {
        solver.set_block("x0", At::All, &x).unwrap();
        let time = solve(&mut solver);
        x = chain.step(&x, solver.block("u", 0).unwrap()).iter().map(|x| x + 0.2 * rng.signed()).collect();
        if !options.contains("warm_start=0") {
            solver.shift().unwrap();
        }
        time
    };
    (0..25).map(step).collect()
}

fn setup_and_update() {
    println!("| problem | solve (ms) | setup / solve | new A / iteration | new P and A / iteration |");
    for (count, horizon) in [(2, 15), (5, 15), (10, 15), (20, 15), (40, 15), (6, 100), (20, 200)] {
        // Every stage gets its own dynamics, as in an SQP method.
        let (mut qp, mut rng) = (masses(count, horizon, 1), Rng(1));
        qp.a.iter_mut().for_each(|entry| entry.2 *= 1.0 + 1e-3 * rng.signed());
        let mut other = qp.clone();
        other.a.iter_mut().chain(&mut other.p).for_each(|entry| entry.2 *= 1.0 + 1e-9);
        let ([mut plain, mut of_a, mut of_both], options) =
            ([COLD; 3].map(|options| qp.solver(options)), settings(COLD));
        let [solved, setup, new_a, new_both] = qp.with_data(|first| {
            other.with_data(|second| {
                let update = |solver: &mut Solver, with_p: bool| {
                    let started = Instant::now();
                    for data in [second, first] {
                        solver.update(&Data { a: data.a, p: data.p.filter(|_| with_p), ..Data::default() }).unwrap();
                        solve(solver);
                    }
                    started.elapsed().as_secs_f64() / 2.0
                };
                let mut setup = || Solver::new(qp.size(), first, &options).unwrap().solution().setup_time;
                let mut twice = || (solve(&mut plain) + solve(&mut plain)) / 2.0;
                best([&mut twice, &mut setup, &mut || update(&mut of_a, false), &mut || update(&mut of_both, true)])
            })
        });
        let extra = |time: f64| (time / solved - 1.0) * plain.solution().iterations as f64;
        println!(
            "| M={count} N={horizon} | {:.3} | {:.2} | {:.2} | {:.2} |",
            1e3 * solved,
            setup / solved,
            extra(new_a),
            extra(new_both)
        );
    }
}

fn forms() {
    println!(
        "| problem | states then inputs | stage-wise input | fixed by bounds | time-varying | general QP | soft | soft, per iteration | globals first |"
    );
    for (count, horizon) in [(2, 15), (5, 15), (10, 15), (20, 15), (6, 100), (20, 200)] {
        let (chain, x0) = (Chain::new(count, 1.0), Rng(1).vector(2 * count));
        let (qp, Chain { nx, nu, .. }) = (chain.mpc(horizon, &x0), &chain);
        let place = |j: usize| match (j / (nx + nu), j % (nx + nu)) {
            (k, i) if i < *nx => k * nx + i,
            (k, i) => (horizon + 1) * nx + k * nu + i - nx,
        };
        let (mut fixed, mut varying, mut rng) = (qp.clone(), qp.clone(), Rng(2));
        fixed.a = qp.a.iter().filter(|entry| entry.0 >= *nx).map(|entry| (entry.0 - nx, entry.1, entry.2)).collect();
        fixed.b.drain(..nx).enumerate().for_each(|(i, value)| (fixed.x_l[i], fixed.x_u[i]) = (value, value));
        for entry in varying.a.iter_mut().filter(|entry| entry.2.abs() != 1.0) {
            entry.2 *= 1.0 + 1e-6 * rng.signed();
        }
        // Rows that do not give the next state explicitly are not taken for dynamics.
        let mut general = qp.clone();
        general.a.iter_mut().for_each(|entry| entry.2 *= 1.0 + 1e-6 * rng.signed());
        let split = qp.reordered(&(0..qp.c.len()).map(place).collect::<Vec<_>>());
        let [mut plain, mut split, mut fixed, mut varying, mut general, mut soft] =
            [&qp, &split, &fixed, &varying, &general, &qp].map(|qp| qp.solver(COLD));
        let mut staged = Solver::from_stages(&chain.ocp(horizon, &x0), &settings(COLD)).unwrap();
        let [mut hard_ipm, mut soft_ipm] = [IPM; 2].map(|options| qp.solver(options));
        soften(&mut soft, 1e4, 1e4);
        soften(&mut soft_ipm, 1e4, 1e4);
        let times = best([
            &mut || solve(&mut plain),
            &mut || solve(&mut split),
            &mut || solve(&mut staged),
            &mut || solve(&mut fixed),
            &mut || solve(&mut varying),
            &mut || solve(&mut general),
            &mut || solve(&mut soft),
            &mut || per_iteration(&mut hard_ipm),
            &mut || per_iteration(&mut soft_ipm),
        ]);
        let [_, split, staged, fixed, varying, general, soft, hard_step, soft_step] = times.map(|time| time / times[0]);
        let step = soft_step / hard_step;
        let [mut last, mut first] = masses_with_globals(count, horizon, 3).map(|qp| qp.solver(COLD));
        let [last, first] = best([&mut || solve(&mut last), &mut || solve(&mut first)]);
        println!(
            "| M={count} N={horizon} | {split:.2} | {staged:.2} | {fixed:.2} | {varying:.2} | {general:.2} | {soft:.2} | {step:.2} | {:.2} |",
            first / last
        );
    }
}

/// The times on one thread and on two: at the defaults, with `algorithm = ipm`, and after a sleep.
fn one_and_two_threads(qp: &Qp) -> [[f64; 2]; 3] {
    [(COLD, run_of as fn(&mut Solver) -> f64), (IPM, run_of), (COLD, periodic)].map(|(options, time)| {
        let [mut one, mut two] = [1, 2].map(|threads| qp.solver(&format!("{options} threads={threads}")));
        best([&mut || time(&mut one), &mut || time(&mut two)])
    })
}

fn threads() {
    // The active set decides how much of the finish is serial, so one initial state would say little.
    let states = |count, horizon| (1..=6).map(|seed| masses(count, horizon, seed)).collect();
    let cases: [(&str, Vec<Qp>); 3] = [
        ("M=6 N=100", states(6, 100)),
        ("M=20 N=200", states(20, 200)),
        ("scenarios M=10 N=15 x10", vec![scenarios(10, 15, 10)]),
    ];
    println!(
        "| problem | 2 threads | worst state | with algorithm = ipm | after a sleep | predicted for 2, 3, 4, 6, 8 and 12 threads |"
    );
    for (name, problems) in cases {
        let times: Vec<_> = problems.iter().map(one_and_two_threads).collect();
        let total = |way: usize, side: usize| times.iter().map(|times| times[way][side]).sum::<f64>();
        let [defaults, ipm, rested] = [0, 1, 2].map(|way| total(way, 0) / total(way, 1));
        let worst = times.iter().map(|[[one, two], ..]| one / two).fold(f64::INFINITY, f64::min);
        let on = |threads: usize| problems[0].solver(&format!("{COLD} threads={threads}"));
        let serial = on(1).structure().flops;
        let predicted = [2, 3, 4, 6, 8, 12].map(|threads| serial / on(threads).structure().critical_flops);
        println!("| {name} | {defaults:.2} | {worst:.2} | {ipm:.2} | {rested:.2} | {predicted:.2?} |");
    }
}

fn warm_threads() {
    println!("| problem | 2 threads, over the warm steps |");
    for (count, horizon) in [(20, 15), (40, 15), (6, 100), (20, 200)] {
        let chain = Chain::new(count, 1.0);
        let run = |threads: usize| noisy_loop(&chain, horizon, &format!("threads={threads}"))[1..].iter().sum();
        let [one, two] = best([&mut || run(1), &mut || run(2)]);
        println!("| M={count} N={horizon} | {:.2} |", one / two);
    }
}

fn resident_bytes() -> f64 {
    let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
    let kilobytes =
        status.lines().find_map(|line| line.strip_prefix("VmRSS:")?.split_whitespace().next()?.parse().ok());
    1024.0 * kilobytes.unwrap_or(f64::NAN)
}

fn horizons() {
    println!("| N, at M=20 | iteration (ms) | per stage (us) | memory (MB) | per stage (kB) |");
    let mut kept = Vec::new();
    for horizon in [200, 2000, 20000] {
        let (stages, before) = (Chain::new(20, 1.0).ocp(horizon, &Rng(1).vector(40)), resident_bytes());
        let mut solver = Solver::from_stages(&stages, &settings(IPM)).unwrap();
        let ([time], bytes, stages) =
            (best([&mut || per_iteration(&mut solver)]), resident_bytes() - before, horizon as f64);
        println!(
            "| {horizon} | {:.2} | {:.1} | {:.0} | {:.0} |",
            1e3 * time,
            1e6 * time / stages,
            bytes / 1e6,
            bytes / 1e3 / stages
        );
        kept.push(solver);
    }
}

fn low_rank() {
    println!("| problem | time saved in a noisy loop | time saved in cold ALM solves |");
    for (count, horizon) in [(6, 30), (10, 15), (20, 15), (40, 15)] {
        let chain = Chain::new(count, 1.0);
        let run = |options: &str| noisy_loop(&chain, horizon, &format!("algorithm=alm {options}")).iter().sum();
        let [warm, warm_off, cold, cold_off] =
            best([&mut || run(""), &mut || run("low_rank=0"), &mut || run("warm_start=0"), &mut || {
                run("warm_start=0 low_rank=0")
            }]);
        println!(
            "| M={count} N={horizon} | {:.0}% | {:.0}% |",
            100.0 * (1.0 - warm / warm_off),
            100.0 * (1.0 - cold / cold_off)
        );
    }
}

/// Seconds for the value and two derivatives of a sum of many functions at many stages.
fn evaluation(function: impl for<'m> Fn(&'m Model, Expr<'m>) -> Expr<'m>, axis: Axis) -> impl FnMut() -> f64 {
    let model = Model::new(ModelSize { horizon: 255, variables: 1, ..ModelSize::default() }).unwrap();
    let last = axis.knots[axis.knots.len() - 1];
    let values: Vec<f64> = axis.knots.iter().map(|knot| (std::f64::consts::TAU * knot / last).sin()).collect();
    model.add_table(Interpolation::Cubic, &[axis], &values).unwrap();
    let x = model.variable(0).unwrap();
    let sum = (1..=100).fold(x * x, |sum, k| sum + function(&model, x + 0.01 * f64::from(k)));
    model.add_term(Kind::Cost, Part::Every, &[sum]).unwrap();
    let mut solver = NlpSolver::new(&model, &settings("max_iter=1 nlp_method=sqp warm_start=0")).unwrap();
    for (stage, share) in Rng(1).vector(256).into_iter().enumerate() {
        let fixed = Some(&[0.5 * last * (1.0 + share)][..]);
        solver.set_bounds(Variables::Stages(At::Stage(stage)), fixed, fixed).unwrap();
    }
    move || solver.solve().derivative_time
}

fn tables() {
    println!("| grid | a cubic spline, in sines |");
    let grid =
        |count: u32, power: f64| (0..count).map(|k| 10.0 * (f64::from(k) / f64::from(count)).powf(power)).collect();
    let grids: [(&str, Vec<f64>, bool); 4] = [
        ("20 uneven knots", grid(20, 2.0), false),
        ("1,000 even knots", grid(1000, 1.0), false),
        ("1,000 even knots, periodic", grid(1000, 1.0), true),
        ("1,000 uneven knots", grid(1000, 2.0), false),
    ];
    for (name, knots, periodic) in grids {
        let axis = Axis { knots: &knots, periodic };
        let mut splines = evaluation(|model, x| model.look_up(0, &[x]).unwrap(), axis);
        let [splines, sines] = best([&mut splines, &mut evaluation(|_, x| x.sin(), axis)]);
        println!("| {name} | {:.2} |", splines / sines);
    }
}

type Rates = for<'m> fn(&[Expr<'m>]) -> Vec<Expr<'m>>;

fn sum<'m>(terms: impl Iterator<Item = Expr<'m>>) -> Expr<'m> {
    terms.reduce(|sum, term| sum + term).unwrap()
}

fn deep<'m>(z: &[Expr<'m>]) -> Vec<Expr<'m>> {
    let nested = z.iter().cycle().take(50_000).fold(z[0], |inner, &z| inner.sin() + z);
    [&z[1..], &[nested]].concat()
}

fn mean_field<'m>(z: &[Expr<'m>]) -> Vec<Expr<'m>> {
    let mean = sum(z.iter().copied()) / z.len() as f64;
    z.iter().map(|&z| (mean - z).sin()).collect()
}

fn ring<'m>(z: &[Expr<'m>]) -> Vec<Expr<'m>> {
    let pull = |i: usize, ahead: usize| (z[(i + ahead) % z.len()] - z[i]).sin();
    (0..z.len()).map(|i| pull(i, 1) + pull(i, z.len() - 1)).collect()
}

fn nearly_linear<'m>(z: &[Expr<'m>]) -> Vec<Expr<'m>> {
    let mut rng = Rng(1);
    z.iter().map(|own| own.sin() + sum(z.iter().map(|&other| rng.signed() * other))).collect()
}

fn refusals() {
    println!("| rates | states | integrator | seconds |");
    let (rk4, radau) = (|steps| Integrator::Rk4 { steps }, Integrator::Radau { points: 3 });
    let models: [(&str, Rates, usize, Integrator); 8] = [
        ("100,000 operations deep", deep, 12, rk4(1)),
        ("100,000 operations deep", deep, 4000, rk4(1)),
        ("coupled by their mean", mean_field, 4000, rk4(1)),
        ("coupled by their mean", mean_field, 4000, radau),
        ("coupled by their mean", mean_field, 40_000, rk4(1)),
        ("in a ring", ring, 4000, rk4(5)),
        ("in a ring", ring, 4000, rk4(10)),
        ("dense and nearly linear", nearly_linear, 300, rk4(1)),
    ];
    for (name, rates_of, states, integrator) in models {
        let mut refusal = || {
            let model = Model::new(ModelSize { horizon: 20, variables: states, globals: 0, parameters: 0 }).unwrap();
            let rates = rates_of(&(0..states).map(|i| model.variable(i).unwrap()).collect::<Vec<_>>());
            let started = Instant::now();
            model.add_ode(integrator, &rates, model.constant(0.1)).unwrap();
            assert_eq!(NlpSolver::new(&model, &settings("")).err().unwrap().kind(), ErrorKind::TooLarge);
            started.elapsed().as_secs_f64()
        };
        println!("| {name} | {states} | {integrator:?} | {:.2} |", best([&mut refusal])[0]);
    }
}

/// Cold solves from states that lie a tenth inside and a tenth outside the feasible set, in random directions.
fn infeasible() {
    const DIRECTIONS: u64 = 20;
    println!("| masses | horizon | feasible (µs) | infeasible (µs) | by the active-set method | with `ipm` (µs) |");
    for (count, horizon) in [(2, 15), (3, 30), (6, 30), (10, 60), (20, 100)] {
        let chain = Chain::new(count, 1.0);
        let stages = chain.ocp(horizon, &vec![0.0; chain.nx]);
        let [mut auto, mut ipm] = [COLD, IPM].map(|options| Solver::from_stages(&stages, &settings(options)).unwrap());
        let mut totals = [0.0; 3];
        let mut proofs = 0;
        for seed in 0..DIRECTIONS {
            let direction = Rng(seed).vector(chain.nx);
            let status_at = |solver: &mut Solver, reach: f64| {
                solver.set_block("x0", At::All, &direction.iter().map(|x| reach * x).collect::<Vec<_>>()).unwrap();
                solver.solve().status
            };
            let mut reaches = std::iter::successors(Some(1.0), |reach| Some(1.02 * reach));
            let edge = reaches.find(|&reach| status_at(&mut auto, reach) != Status::Solved).unwrap();
            let time_at = |solver: &mut Solver, reach: f64, status: Status| {
                let times = (0..5).map(|_| {
                    assert_eq!(status_at(solver, reach), status);
                    solver.solution().solve_time
                });
                1e6 * times.fold(f64::INFINITY, f64::min) / DIRECTIONS as f64
            };
            totals[0] += time_at(&mut auto, 0.9 * edge, Status::Solved);
            totals[1] += time_at(&mut auto, 1.1 * edge, Status::PrimalInfeasible);
            totals[2] += time_at(&mut ipm, 1.1 * edge, Status::PrimalInfeasible);
            proofs += usize::from(auto.solution().algorithm == Algorithm::ActiveSet);
        }
        let [feasible, infeasible, by_ipm] = totals;
        println!("| {count} | {horizon} | {feasible:.0} | {infeasible:.0} | {proofs} of {DIRECTIONS} | {by_ipm:.0} |");
    }
}

fn main() {
    let wanted = std::env::args().skip(1).find(|argument| !argument.starts_with('-')).unwrap_or_default();
    // Memory is measured first, before freed pages can be reused.
    let sections: [(&str, fn()); 9] = [
        ("horizons", horizons),
        ("setup", setup_and_update),
        ("forms", forms),
        ("threads", threads),
        ("warm-threads", warm_threads),
        ("low-rank", low_rank),
        ("infeasible", infeasible),
        ("tables", tables),
        ("refusals", refusals),
    ];
    for (name, section) in sections.into_iter().filter(|(name, _)| name.contains(&wanted)) {
        println!("\n{name}");
        section();
    }
}
