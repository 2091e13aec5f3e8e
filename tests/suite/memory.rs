//! Running out of memory is a refusal under every cap.
//!
//! A check for memory allocates a block and frees it at once. If the heap never grows past the height of the last
//! check, then under any cap a check is the first to fail, and so one run stands for all caps.
//! `tests/c/out_of_memory.c` tries real caps, with the allocator's own overhead.

use crate::support::families::{Chain, by_rows, degenerate_lp, diagonal, masses, masses_with_globals, scenarios};
use crate::support::models::{EulerStep, pendulum, pendulum_cost};
use crate::support::{INF, Qp, Rng, changed_settings, settings};
use stageqp::{
    At, Axis, Data, Dimensions, Expr, Integrator, Interpolation, Kind, Model, ModelSize, NlpSolver, OcpSize, Order,
    Part, Penalties, Signature, Solver, Stages, Status,
};
use std::alloc::Layout;
use std::backtrace::Backtrace;
use std::cell::{Cell, RefCell};
use std::sync::Arc;

/// A check asks for at least this many bytes.
const LEAST_CHECK: usize = 32_000;
/// And for up to this much that is the allocator's own.
const ALLOCATOR_STEP: usize = 1_200_000;

/// Bytes are counted from the start of a call.
#[derive(Clone, Copy, Default)]
struct Heap {
    in_use: isize,
    checked: isize,
    /// The last allocation, if it may turn out to be a check.
    undecided: Option<usize>,
    worst_excess: isize,
}

thread_local! {
    static HEAP: Cell<Option<Heap>> = const { Cell::new(None) };
    static FAULTS: RefCell<Vec<String>> = const { RefCell::new(Vec::new()) };
}

impl Heap {
    fn compare(&mut self) {
        let excess = self.in_use - self.checked;
        if excess > 2 * self.worst_excess {
            self.worst_excess = excess;
            let trace = Backtrace::force_capture().to_string();
            let ours: Vec<_> = trace.lines().filter(|line| line.contains("stageqp::")).take(3).collect();
            let fault = format!("{excess} bytes over {} in\n{}", self.checked, ours.join("\n"));
            FAULTS.with_borrow_mut(|faults| faults.push(fault));
        }
    }

    fn settle(&mut self) {
        if self.undecided.take().is_some() {
            self.compare();
        }
    }
}

/// The watch is off meanwhile, so `change` may allocate.
fn with_heap(change: impl FnOnce(&mut Heap)) {
    if let Some(mut heap) = HEAP.take() {
        change(&mut heap);
        HEAP.set(Some(heap));
    }
}

pub fn note_allocation(layout: Layout, is_zeroed: bool) {
    with_heap(|heap| {
        heap.settle();
        heap.in_use += layout.size() as isize;
        if !is_zeroed && layout.align() == 1 && layout.size() >= LEAST_CHECK {
            heap.undecided = Some(layout.size());
        } else {
            heap.compare();
        }
    });
}

pub fn note_release(layout: Layout) {
    with_heap(|heap| {
        if heap.undecided.take_if(|size| *size == layout.size()).is_some() {
            let overhead = ((layout.size() - LEAST_CHECK) / 2).min(ALLOCATOR_STEP);
            heap.checked = heap.in_use - overhead as isize;
        }
        heap.settle();
        heap.in_use -= layout.size() as isize;
    });
}

/// Runs one call of the library, and keeps its faults under this name.
fn watched<R>(name: &str, call: impl FnOnce() -> R) -> R {
    let before = FAULTS.with_borrow(Vec::len);
    HEAP.set(Some(Heap::default()));
    let result = call();
    with_heap(Heap::settle);
    HEAP.set(None);
    FAULTS.with_borrow_mut(|faults| {
        let found = faults.split_off(before);
        faults.extend(found.first().map(|first| format!("{name}: {first}\nand then {}", found[found.len() - 1])));
    });
    result
}

#[track_caller]
fn assert_no_faults() {
    let faults = FAULTS.take();
    assert!(faults.is_empty(), "{}", faults.join("\n"));
}

#[test]
fn the_watch_sees_an_allocation_without_a_check() {
    watched("a list", || drop(std::hint::black_box(vec![0.0; 10_000])));
    assert_eq!(FAULTS.take().len(), 1);
}

fn dense(n: usize, m: usize) -> Qp {
    let (mut qp, mut rng) = (Qp::free(n), Rng(1));
    qp.p = (0..n).flat_map(|j| (0..=j).map(move |i| (i, j, if i == j { 2.0 } else { 1.0 }))).collect();
    (0..m).for_each(|_| qp.inequality(rng.vector(n).into_iter().enumerate(), -1.0, 1.0));
    qp
}

fn scattered(n: usize) -> Qp {
    let (mut qp, mut rng) = (Qp::free(n), Rng(2));
    qp.p = (0..n).map(|j| (j, j, 1.0)).collect();
    (0..n).for_each(|_| qp.inequality([(); 3].map(|()| (rng.below(n), rng.signed())), -1.0, 1.0));
    qp
}

fn general_problems() -> Vec<(&'static str, Qp)> {
    let mut infeasible = masses(3, 300, 1);
    infeasible.inequality([(0, 1.0), (40, 1.0)], 1e3, INF);
    vec![
        ("one variable", dense(1, 0)),
        ("small", masses(2, 5, 1)),
        ("long", masses(2, 3000, 1)),
        ("wide", masses(30, 12, 1)),
        ("by rows", by_rows(&masses(3, 600, 1))),
        ("globals", masses_with_globals(3, 300, 10)[0].clone()),
        ("scenarios", scenarios(2, 5, 300)),
        ("dense", dense(300, 20)),
        ("many rows", dense(5, 20_000)),
        ("no rows", Qp::free(30_000)),
        ("scattered", scattered(1500)),
        ("infeasible", infeasible),
        ("degenerate", degenerate_lp(&mut Rng(3)).0),
    ]
}

fn change_and_solve(name: &str, solver: &mut Solver) {
    watched(&format!("{name}, solve"), || solver.solve().status);
    let ones = vec![1.0; solver.dimensions().variables];
    let soft = Penalties { x_l1: Some(&ones), ..Penalties::default() };
    watched(&format!("{name}, penalties"), || solver.set_penalties(&soft)).unwrap();
    let other = changed_settings(solver.settings(), "simd=scalar");
    watched(&format!("{name}, new options"), || solver.update_settings(&other)).unwrap();
}

#[test]
fn general_problems_allocate_only_what_was_checked_for() {
    for (name, qp) in general_problems() {
        for options in ["", "kkt=sparse", "kkt=multistage threads=2", "eps_abs=0 eps_rel=0 max_iter=150"] {
            let (name, options) = (format!("{name} {options}"), settings(options));
            let mut solver = qp.with_data(|data| watched(&name, || Solver::new(qp.size(), data, &options))).unwrap();
            change_and_solve(&name, &mut solver);
        }
        let mut text = Vec::new();
        qp.solver("").write_qps(&mut text).unwrap();
        watched(&format!("{name} from a file"), || Solver::from_qps(&text, &Default::default())).unwrap();
    }
    assert_no_faults();
}

#[test]
fn stages_allocate_only_what_was_checked_for() {
    for (horizon, states, inputs, constraints) in [(1, 1, 1, 0), (5000, 2, 1, 0), (4, 150, 20, 0), (6, 3, 2, 3000)] {
        let name = &format!("{horizon} stages of {states} states");
        let size = OcpSize { horizon, states, inputs, constraints, terminal_constraints: 0 };
        let mut stages = watched(name, || Stages::ocp(size, Order::RowMajor)).unwrap();
        let (mut rng, weights) = (Rng(1), diagonal(inputs, 1.0));
        for (block, values) in [
            ("A", diagonal(states, 0.5)),
            ("B", rng.vector(states * inputs)),
            ("Q", diagonal(states, 1.0)),
            ("R", weights.clone()),
            ("C", rng.vector(constraints * states)),
            ("R_du", weights),
            ("u_l1", vec![1.0; inputs]),
        ]
        .into_iter()
        .filter(|(_, values)| !values.is_empty())
        {
            watched(&format!("{name}, {block}"), || stages.set_block(block, At::All, &values).map(drop)).unwrap();
        }
        for stage in 0..horizon {
            let values = rng.vector(states * inputs);
            watched(&format!("{name}, each B"), || stages.set_block("B", At::Stage(stage), &values).map(drop)).unwrap();
        }
        let mut solver = watched(name, || Solver::from_stages(&stages, &Default::default())).unwrap();
        let full = rng.vector(states * states);
        watched(&format!("{name}, a full A"), || solver.set_block("A", At::All, &full)).unwrap();
        change_and_solve(name, &mut solver);
    }
    let sizes = vec![Dimensions { variables: 1, equalities: 0, inequalities: 0 }; 20_000];
    let stages = watched("general", || Stages::general(&sizes, 2, Order::RowMajor)).unwrap();
    watched("general", || Solver::from_stages(&stages, &Default::default())).unwrap();
    let chain = Chain::new(10, 1.0).ocp(100, &[0.1; 20]);
    watched("a chain", || Solver::from_stages(&chain, &Default::default())).unwrap();
    assert_no_faults();
}

/// With the stage's variables as its residuals.
fn model_of(horizon: usize, variables: usize, add: impl FnOnce(&Model, &[Expr])) -> Model {
    let model = watched("a model", || Model::new(ModelSize { horizon, variables, globals: 1, parameters: 2 })).unwrap();
    let z: Vec<_> = (0..variables).map(|i| watched("a variable", || model.variable(i)).unwrap()).collect();
    watched("a term", || model.add_term(Kind::Residual, Part::Every, &z)).unwrap();
    add(&model, &z);
    model
}

fn ring(states: usize, horizon: usize, integrator: Integrator) -> Model {
    model_of(horizon, states, |model, z| {
        let rates: Vec<_> =
            (0..states).map(|i| z[(i + 1) % states].sin() * model.parameter(0).unwrap() - z[i]).collect();
        let ode = watched("an ODE", || model.add_ode(integrator, &rates, model.constant(0.1))).unwrap();
        watched("a running cost", || model.add_running_cost(ode, z[0] * z[0])).unwrap();
    })
}

fn models() -> Vec<(&'static str, Model)> {
    let by_callback = pendulum_cost(2000);
    let signature = Signature {
        outputs: 2,
        has_jacobian: false,
        has_hessian: false,
        jacobian_pattern: None,
        hessian_pattern: None,
    };
    let callback = Arc::new(EulerStep);
    watched("a callback", || by_callback.add_callback(Kind::Equality, Part::Interstage, signature, callback)).unwrap();
    let deep = model_of(3, 4, |model, z| {
        let deep = (0..5000).fold(z[0], |sum, k| watched("an operation", || sum.sin() * z[k % 4]));
        watched("a deep term", || model.add_term(Kind::Inequality, Part::Every, &[deep - 1.0])).unwrap();
    });
    let coupled = model_of(2, 150, |model, z| {
        let sum = z.iter().fold(model.global(0).unwrap(), |sum, &z| sum + z * z);
        let rows: Vec<_> = z.iter().map(|&z| z * sum - 1.0).collect();
        watched("dense rows", || model.add_term(Kind::Inequality, Part::Every, &rows)).unwrap();
    });
    let many_rows = model_of(20, 2, |model, z| {
        let rows: Vec<_> = (0..2000).map(|k| z[0] * f64::from(k).cos() + z[1] * z[1] - 9.0).collect();
        watched("many rows", || model.add_term(Kind::Inequality, Part::Every, &rows)).unwrap();
    });
    let phases = model_of(400, 2, |model, z| {
        for stage in 0..400 {
            model.set_phase(stage, stage + 1).unwrap();
            let rate = [z[1].sin() * stage as f64];
            watched("a phase", || model.add_ode(Integrator::Radau { points: 2 }, &rate, model.constant(0.1))).unwrap();
        }
    });
    let table = model_of(5, 2, |model, z| {
        let knots: Vec<_> = (0..200).map(f64::from).collect();
        let (axes, values) = ([Axis { knots: &knots, periodic: false }; 2], vec![1.0; 200 * 200]);
        let table = watched("a table", || model.add_table(Interpolation::Cubic, &axes, &values)).unwrap();
        let value = watched("a look-up", || model.look_up(table, z)).unwrap();
        model.add_term(Kind::Cost, Part::Every, &[value]).unwrap();
    });
    vec![
        ("one stage", model_of(0, 1, |_, _| {})),
        ("no rows", model_of(30_000, 1, |_, _| {})),
        ("long", pendulum(8000, Integrator::Rk4 { steps: 1 })),
        ("collocation", pendulum(1000, Integrator::Radau { points: 3 })),
        ("many steps", ring(3, 4, Integrator::Rk4 { steps: 200 })),
        ("many states", ring(600, 3, Integrator::Rk4 { steps: 1 })),
        ("many collocated states", ring(300, 3, Integrator::GaussLegendre { points: 2 })),
        ("callback", by_callback),
        ("deep", deep),
        ("coupled", coupled),
        ("many rows", many_rows),
        ("phases", phases),
        ("table", table),
    ]
}

#[test]
fn nonlinear_problems_allocate_only_what_was_checked_for() {
    for (name, model) in models() {
        for options in ["", "nlp_method=sqp", "nlp_method=lifted relaxation=1e-6 threads=2", "kkt=sparse"] {
            let (name, options) = (format!("{name} {options}"), settings(&format!("max_iter=5 {options}")));
            let mut solver = watched(&name, || NlpSolver::new(&model, &options)).unwrap();
            watched(&format!("{name}, check"), || solver.check_derivatives(1.0)).unwrap();
            if watched(&format!("{name}, solve"), || solver.solve().status) == Status::Solved {
                let mut change = vec![0.0; solver.dimensions().variables];
                let _ = watched(&format!("{name}, derivative"), || solver.forward_derivative(None, None, &mut change));
            }
            let other = changed_settings(&options, "simd=scalar");
            watched(&format!("{name}, new options"), || solver.update_settings(&other)).unwrap();
        }
    }
    assert_no_faults();
}

#[test]
fn a_crowded_stage_costs_only_its_own_rows() {
    let in_use = |rows: usize| {
        let (mut qp, mut rng) = (by_rows(&masses(2, 400, 1)), Rng(1));
        (0..rows).for_each(|_| qp.inequality([(10, rng.signed()), (11, rng.signed())], -INF, 9.0));
        let set_up = |data: &Data| (Solver::new(qp.size(), data, &Default::default()), HEAP.get().unwrap().in_use);
        qp.with_data(|data| watched("a crowded stage", || set_up(data))).1
    };
    assert!(in_use(2000) < 2 * in_use(30));
    assert_no_faults();
}
