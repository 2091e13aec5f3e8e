//! The barrier method on the first OpenCL device, against the CPU. `.ci/oclgrind` runs the tests named `small_`.

use crate::c_programs::{SCRATCH, compile, compiler, figure, launch, run, succeed};
use crate::support::models::{ALL, EulerStep, pendulum, pendulum_cost, small, solved, swing_up};
use crate::support::{INF, Rng, assert_near, changed_settings, device, settings};
use stageqp::{
    At, Axis, Data, Dimensions, ErrorKind, Expr, Integrator, Interpolation, Kind, Model, ModelSize, NlpSolution,
    NlpSolver, Part, Signature, Solver, Status, Variables,
};
use std::sync::Arc;

pub fn has_device() -> bool {
    device::is_present(stageqp::devices().iter().map(|device| device.has_double_precision))
}

/// A solver on the CPU and one on the device, for each method.
fn pairs(new: impl Fn(&str) -> NlpSolver) -> [[NlpSolver; 2]; 2] {
    ["lifted", "hykkt"].map(|method| ["cpu", "opencl"].map(|on| new(&format!("nlp_method={method} device={on}"))))
}

/// Solves both, and returns the device's solution.
#[track_caller]
pub fn agree(pair: &mut [NlpSolver; 2], status: Status) -> NlpSolution {
    let [cpu, device] = pair.each_mut().map(|solver| solver.solve().clone());
    assert_eq!([cpu.status, device.status], [status; 2], "{}", device.message);
    assert!(cpu.device_launches == 0 && device.device_launches > 0);
    let counts = (cpu.iterations, device.iterations);
    assert!(counts.0.abs_diff(counts.1) <= 2 + counts.0 / 5, "{counts:?} iterations");
    if status == Status::Solved {
        let objectives = (cpu.objective, device.objective);
        assert!((objectives.0 - objectives.1).abs() <= 1e-6 * (1.0 + objectives.0.abs()), "{objectives:?}");
    }
    device
}

#[track_caller]
fn agree_on_the_point(pair: &mut [NlpSolver; 2]) {
    let device = agree(pair, Status::Solved);
    let cpu = pair[0].solution();
    for (ours, theirs) in [(&device.x, &cpu.x), (&device.y, &cpu.y), (&device.z, &cpu.z), (&device.z_box, &cpu.z_box)] {
        assert_near(ours, theirs, 1e-4);
    }
}

#[test]
fn every_shape_of_the_tree_reaches_the_optimum() {
    if has_device() {
        for horizon in [0, 1, 2, 3, 6, 31, 32, 700] {
            let model = pendulum(horizon, Integrator::ImplicitEuler);
            agree_on_the_point(
                &mut ["cpu", "opencl"].map(|on| swing_up(&model, &format!("nlp_method=lifted device={on}"))),
            );
        }
    }
}

#[test]
fn each_integrator_and_hessian_reaches_the_optimum_cold_and_warm() {
    if has_device() {
        let radau = Integrator::Radau { points: 2 };
        for (integrator, hessian) in [(Integrator::Rk4 { steps: 1 }, "gauss_newton"), (radau, "exact")] {
            let model = pendulum(40, integrator);
            for mut pair in pairs(|options| swing_up(&model, &format!("{options} hessian={hessian}"))) {
                agree_on_the_point(&mut pair);
                for solver in &mut pair {
                    solver.shift();
                    solver.set_parameters(At::All, &[2.8]).and(solver.set_initial_state(&[0.01, 0.1])).unwrap();
                }
                agree_on_the_point(&mut pair);
            }
        }
    }
}

/// Globals, phases of three sizes, collocation, a table, and a row that is hard and then soft.
fn rocket(options: &str) -> NlpSolver {
    let model = Model::with_stage_sizes(&[4, 4, 4, 4, 3, 2, 2, 2, 2], 2, 0).unwrap();
    let [height, speed, mass, thrust] = [0, 1, 2, 3].map(|j| model.variable(j).unwrap());
    let [burn, coast] = [0, 1].map(|j| model.global(j).unwrap());
    let axis = Axis { knots: &[0.0, 0.3, 1.0], periodic: false };
    let density = model.add_table(Interpolation::Cubic, &[axis], &[0.2, 0.15, 0.1]).unwrap();
    let drag = model.look_up(density, &[height]).unwrap() * speed * speed;
    model.set_phase(0, 4).unwrap();
    model.add_term(Kind::Inequality, Part::Every, &[speed * speed - 0.5]).unwrap();
    let rates = [speed, (thrust - drag) / mass - 1.0, -0.5 * thrust];
    let burning = model.add_ode(Integrator::ImplicitEuler, &rates, burn / 4.0).unwrap();
    model.add_running_cost(burning, 0.01 * thrust * thrust).unwrap();
    model.set_phase(4, 5).unwrap();
    let jump = [model.next(0).unwrap() - height, model.next(1).unwrap() - speed - 0.1 / mass];
    model.add_term(Kind::Equality, Part::Interstage, &jump).unwrap();
    model.set_phase(5, 8).unwrap();
    model.add_ode(Integrator::Radau { points: 2 }, &[speed, -drag - 1.0], coast / 3.0).unwrap();
    model.add_term(Kind::Cost, Part::Terminal, &[-height]).unwrap();
    let mut solver = NlpSolver::new(&model, &settings(options)).unwrap();
    solver.set_bounds(ALL, Some(&[-INF, -INF, 0.5, 0.0]), Some(&[INF, INF, INF, 3.0])).unwrap();
    solver.set_bounds(Variables::Globals, Some(&[0.05; 2]), Some(&[3.0; 2])).unwrap();
    solver.set_guess(ALL, &[0.2, 0.5, 0.8, 2.0]).and(solver.set_guess(Variables::Globals, &[0.5; 2])).unwrap();
    solver.set_initial_state(&[0.0, 0.0, 1.0]).unwrap();
    solver
}

#[test]
fn small_phases_with_globals_tables_and_soft_rows() {
    if has_device() {
        for mut pair in pairs(rocket) {
            agree_on_the_point(&mut pair);
            for solver in &mut pair {
                solver.set_table(0, &[0.4, 0.2, 0.1]).unwrap();
                solver.set_penalties(0, At::All, Some(&[0.05]), Some(&[1.0])).unwrap();
            }
            agree_on_the_point(&mut pair);
        }
    }
}

/// Its blocks pass through local memory in several strips.
#[test]
fn small_horizon_of_wide_stages() {
    if has_device() {
        let states = 48;
        let model = Model::new(ModelSize { horizon: 4, variables: states + 2, ..ModelSize::default() }).unwrap();
        let z: Vec<Expr> = (0..states + 2).map(|j| model.variable(j).unwrap()).collect();
        let rate = |i: usize| z[(i + 1) % states].sin() - z[(7 * i) % states] * z[states + i % 2];
        model.add_term(Kind::Residual, Part::Every, &z).unwrap();
        model
            .add_ode(Integrator::ImplicitEuler, &(0..states).map(rate).collect::<Vec<_>>(), model.constant(0.1))
            .unwrap();
        agree_on_the_point(&mut ["cpu", "opencl"].map(|on| {
            let mut solver = NlpSolver::new(&model, &settings(&format!("nlp_method=hykkt device={on}"))).unwrap();
            solver.set_initial_state(&vec![0.5; states]).unwrap();
            solver
        }));
    }
}

/// Its derivatives' kernel is cut into many functions.
#[test]
fn small_horizon_of_long_tapes() {
    if has_device() {
        let model = Model::new(ModelSize { horizon: 3, variables: 10, ..ModelSize::default() }).unwrap();
        let z: [Expr; 10] = std::array::from_fn(|j| model.variable(j).unwrap());
        let mixed = |i: usize| (0..10).fold(-z[i], |sum, j| sum + 0.2 * ((i * 17 + j * j) as f64).sin() * z[j].sin());
        model.add_term(Kind::Residual, Part::Every, &z).unwrap();
        model
            .add_ode(Integrator::Rk4 { steps: 1 }, &(0..9).map(mixed).collect::<Vec<_>>(), model.constant(0.5))
            .unwrap();
        agree_on_the_point(&mut ["cpu", "opencl"].map(|on| {
            let mut solver = NlpSolver::new(&model, &settings(&format!("nlp_method=lifted device={on}"))).unwrap();
            solver.set_initial_state(&[1.5; 9]).unwrap();
            solver
        }));
    }
}

#[test]
fn small_callbacks_are_evaluated_on_the_host() {
    if has_device() {
        let model = pendulum_cost(9);
        let signature = Signature { outputs: 2, ..Signature::default() };
        model.add_callback(Kind::Equality, Part::Interstage, signature.clone(), Arc::new(EulerStep)).unwrap();
        model.add_callback(Kind::Residual, Part::Interstage, signature, Arc::new(EulerStep)).unwrap();
        pairs(|options| swing_up(&model, &format!("{options} eps_abs=1e-7"))).iter_mut().for_each(agree_on_the_point);
    }
}

/// They need shifts for the inertia, corrections and restoration.
#[test]
fn poor_guesses_converge() {
    if has_device() {
        let model = pendulum(40, Integrator::ImplicitEuler);
        for [_, mut solver] in pairs(|options| swing_up(&model, options)) {
            for mut rng in (0..6).map(Rng) {
                for stage in 0..=40 {
                    solver
                        .set_guess(Variables::Stages(At::Stage(stage)), &[0; 3].map(|_| 10.0 * rng.signed()))
                        .unwrap();
                }
                solver.reset();
                crate::nonlinear::assert_optimal(&solved(&mut solver));
            }
        }
    }
}

#[test]
fn small_problems_end_as_on_the_cpu() {
    if !has_device() {
        return;
    }
    let both =
        |new: &dyn Fn(&str) -> NlpSolver| ["cpu", "opencl"].map(|on| new(&format!("nlp_method=lifted device={on}")));
    let circle = |offset: f64| {
        both(&|options| small(options, [0.0; 2], |[x, y]| vec![(Kind::Equality, x * x + y * y + offset)]))
    };
    // The start is a maximum of the violation, and then its minimum.
    agree(&mut circle(-1.0), Status::Solved);
    assert_near(&[agree(&mut circle(1.0), Status::LocallyInfeasible).primal_residual], &[1.0], 1e-6);

    let mut ray =
        both(&|options| small(options, [1.0; 2], |[x, y]| vec![(Kind::Cost, -x), (Kind::Equality, y - 3.0 * x)]));
    assert!(agree(&mut ray, Status::NumericalFailure).message.contains("looks unbounded: variable 1 of stage 0"));

    let model = Model::new(ModelSize { horizon: 20, variables: 1, ..ModelSize::default() }).unwrap();
    model.add_term(Kind::Cost, Part::Every, &[(model.variable(0).unwrap() + 1.0).sqrt()]).unwrap();
    let mut solver = NlpSolver::new(&model, &settings("device=opencl")).unwrap();
    // There the value fails, and then only the derivative.
    for guess in [-2.0, -1.0] {
        solver.set_guess(Variables::Stages(At::Stage(13)), &[guess]).unwrap();
        let solution = solver.solve();
        assert_eq!(
            (solution.status, solution.failure, solution.x[13]),
            (Status::EvaluationFailed, Some((0, 13)), guess)
        );
    }

    let terms = |options: &str| small(options, [0.0], |[x]| vec![(Kind::Cost, x), (Kind::Equality, x - 1.0)]);
    let relaxed = agree(&mut both(&|options| terms(&format!("{options} relaxation=1e-3"))), Status::Solved);
    assert!((1e-7..=1e-3).contains(&relaxed.primal_residual));
}

#[test]
fn cut_solves_add_up_to_the_whole_bit_for_bit_each_time() {
    if has_device() {
        let model = pendulum(40, Integrator::ImplicitEuler);
        let mut solver = swing_up(&model, "device=opencl");
        let whole = solved(&mut solver);
        solver.reset();
        assert_eq!(solved(&mut solver).x, whole.x);
        let mut pair =
            ["cpu", "opencl"].map(|on| swing_up(&model, &format!("nlp_method=hykkt device={on} max_iter=2")));
        let cut = agree(&mut pair, Status::IterationLimit);
        assert_near(&cut.x, &pair[0].solution().x, 1e-4);
        assert_near(&[cut.primal_residual], &[pair[0].solution().primal_residual], 1e-4);
        let solves = std::iter::repeat_with(|| pair[1].solve().status).take_while(|status| status.name() != "solved");
        assert!(solves.take(100).count() <= whole.iterations / 2);
        assert_near(&pair[1].solution().x, &whole.x, 1e-6);
    }
}

#[test]
fn only_scalars_cross_in_an_iteration_and_the_launches_grow_with_the_logarithm() {
    if !has_device() {
        return;
    }
    let per_iteration = |horizon: usize| {
        let model = pendulum(horizon, Integrator::ImplicitEuler);
        let mut solver = swing_up(&model, "device=opencl warm_start=0");
        let whole = solved(&mut solver);
        // The last solve ends just before the verdict, for which the host fetches the point.
        let [first, last] = [1, whole.iterations - 1].map(|limit| {
            solver.update_settings(&changed_settings(solver.settings(), &format!("max_iter={limit}"))).unwrap();
            solver.reset();
            solver.solve().clone()
        });
        let point = 8 * (2 * whole.x.len() + whole.y.len()) as u64;
        assert!((point..point + 2000).contains(&(whole.device_bytes - last.device_bytes)));
        let iterations = (last.iterations - first.iterations) as u64;
        [last.device_bytes - first.device_bytes, last.device_launches - first.device_launches]
            .map(|all| all / iterations)
    };
    let [[short_bytes, short_launches], [long_bytes, long_launches]] = [64, 4096].map(per_iteration);
    assert!(short_bytes < 1000 && long_bytes < 1000, "{short_bytes} and {long_bytes} bytes");
    assert!(
        short_launches < 300 && long_launches < 2 * short_launches,
        "{short_launches} and {long_launches} launches"
    );
}

#[test]
fn a_live_solver_moves_to_the_device_and_back_and_keeps_its_sensitivities() {
    if has_device() {
        let mut solver = swing_up(&pendulum(40, Integrator::ImplicitEuler), "");
        let gains = ["cpu", "opencl", "auto"].map(|on| {
            solver.update_settings(&settings(&format!("device={on} warm_start=0"))).unwrap();
            solver.set_parameters(At::All, &[0.3]).unwrap();
            assert_eq!(solved(&mut solver).device_launches > 0, on == "opencl");
            let mut gain = [0.0; 2];
            solver.feedback_gain(2, &mut gain).map(|()| gain).unwrap()
        });
        assert_near(&gains[1], &gains[0], 1e-5);
    }
}

#[test]
fn what_a_device_does_not_support_is_refused_by_name() {
    let refused = |solver: &mut NlpSolver, options: &str, kind: ErrorKind, text: &str| {
        let error = solver.update_settings(&settings(options)).unwrap_err();
        assert!(error.kind() == kind && error.to_string().contains(text), "{error}");
        assert_eq!(solved(solver).device_launches, 0);
    };
    let mut solver = swing_up(&pendulum(40, Integrator::ImplicitEuler), "");
    refused(&mut solver, "device=opencl nlp_method=sqp", ErrorKind::InvalidOption, "only the barrier method");
    refused(&mut solver, "device=opencl kkt=sparse", ErrorKind::InvalidOption, "no sparse back end");
    for value in ["cuda", "opencl:", "opencl:-1", "OpenCL"] {
        assert!(settings("").set_string("device", value).unwrap_err().to_string().contains("opencl:0"));
    }
    let size = Dimensions { variables: 1, equalities: 0, inequalities: 0 };
    let error = Solver::new(size, &Data::default(), &settings("device=opencl")).err().unwrap();
    assert!(error.kind() == ErrorKind::InvalidOption && error.to_string().contains("quadratic"), "{error}");
    if !has_device() {
        return;
    }
    refused(&mut solver, "device=opencl:999", ErrorKind::Device, "there is no device opencl:999");
    solver.update_settings(&settings("device=opencl")).unwrap();
    assert!(solver.prepare().unwrap_err().to_string().contains("does not run on a device"));

    for (variables, steps, text) in [(2500, 0, "blocks of at most"), (1, 30_000, "operations for a term")] {
        let model = Model::new(ModelSize { variables, ..ModelSize::default() }).unwrap();
        let x = model.variable(0).unwrap();
        let small_part = 1e-9 * (0..steps).fold(x, |sum, _| (sum + x).sin());
        model.add_term(Kind::Residual, Part::Every, &[x + small_part]).unwrap();
        refused(&mut NlpSolver::new(&model, &settings("")).unwrap(), "device=opencl", ErrorKind::TooLarge, text);
    }
}

#[test]
fn each_fault_of_a_driver_is_named_and_leaves_the_solver_to_the_cpu() {
    let program = compile("tests/c/devices.c", &[]);
    let no_drivers = format!("{SCRATCH}/no-drivers");
    std::fs::create_dir_all(&no_drivers).unwrap();
    let mut without = launch(&program);
    succeed(without.arg("no OpenCL driver").env("OCL_ICD_VENDORS", no_drivers).env_remove("OCL_ICD_FILENAMES"));
    if has_device() && cfg!(target_os = "linux") {
        assert_eq!(succeed(&mut launch(&program)), "");
        let first = &stageqp::devices()[0];
        assert_eq!(run("tests/c/devices.cpp", &[]).trim(), format!("{} {}", first.option, first.name));
        let driver = format!("{SCRATCH}/libfaulty_opencl.so");
        let flags = ["-Wall", "-Wextra", "-Werror", "-shared", "tests/c/faulty_opencl.c", "-Wl,--no-as-needed"];
        succeed(compiler(false).args(flags).args(["-l:libOpenCL.so.1", "-ldl", "-o", &driver]));
        let of_setup = ["no double precision", "does not compile", "too little device memory"].map(|fault| (fault, 0));
        for (fault, good) in
            of_setup.into_iter().chain([0, 50, 150, 250, 400].map(|good| ("clEnqueueNDRangeKernel", good)))
        {
            let mut command = launch(&program);
            command.arg(fault).env("OPENCL_DYLIB_PATH", &driver);
            succeed(command.env("FAULT", fault).env("GOOD_LAUNCHES", good.to_string()));
        }
    }
}

#[test]
fn the_column_reaches_its_optimum() {
    if has_device() {
        let column = compile("c_examples/distillation.c", &["-DDEVICE"]);
        let output = succeed(launch(&column).args(["100", "lifted", "1", "0", "opencl"]));
        assert!((figure(&output, "objective") - 2143.18652).abs() < 1e-4 && figure(&output, "device:") > 0.0);
    }
}
