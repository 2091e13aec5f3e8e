//! The library as a guest in a C or C++ process. These programs replace malloc, fork and measure stacks, so they do not
//! run under valgrind.

use crate::c_programs::{SCRATCH, compile, compiler, eigen_flag, figure, launch, succeed};

fn run_alone(source: &str, flags: &[&str]) -> String {
    succeed(&mut launch(&compile(source, flags)))
}

#[test]
fn the_floating_point_environment_stays_the_hosts() {
    assert_eq!(run_alone("tests/c/floating_point.c", &[]), "");
}

#[test]
fn a_callback_may_throw() {
    assert_eq!(run_alone("tests/c/exceptions.cpp", &[]), "");
    assert_eq!(run_alone("tests/c/exceptions.cpp", &["-static-libstdc++"]), "");
}

#[cfg(all(target_os = "linux", target_env = "gnu"))]
#[test]
fn helpers_allocate_nothing_take_no_signal_and_are_left_alone_by_a_child() {
    assert!(run_alone("tests/c/helpers.c", &[]).contains("solved after"));
}

#[cfg(all(target_os = "linux", target_env = "gnu"))]
#[test]
fn both_nonlinear_methods_are_planned_at_setup() {
    assert_eq!(run_alone("tests/c/both_methods.c", &[]), "");
}

#[cfg(all(target_os = "linux", target_env = "gnu"))]
#[test]
fn a_thread_may_be_cancelled_or_exit_in_a_callback() {
    assert!(run_alone("tests/c/cancel.c", &[]).contains("solved after"));
    assert!(run_alone("tests/c/cancel.c", &["-fexceptions"]).contains("solved after"));
}

#[cfg(target_os = "linux")]
#[test]
fn no_cap_on_memory_aborts_a_setup() {
    assert_eq!(run_alone("tests/c/out_of_memory.c", &[]).matches("refusals").count(), 5);
}

/// The limits that `docs/real-time.md` states.
#[test]
fn the_stack_stays_within_what_the_manual_states() {
    let output = run_alone("tests/c/stack.c", &[]);
    println!("{output}");
    for (label, kibibytes) in [("setup", 40.0), ("solve", 16.0), ("nonlinear", 80.0), ("sparse", 128.0)] {
        assert!(figure(&output, label) <= 1024.0 * kibibytes, "{output}");
    }
}

#[test]
fn eigen_arguments_are_read_right_or_do_not_compile() {
    let Some(eigen) = eigen_flag() else { return };
    assert_eq!(run_alone("tests/c/eigen.cpp", &[&eigen, "-O0"]), "");
    for (index, misuse) in [
        "solver.set_block(\"x0\", Eigen::Vector2f::Zero());",
        "Eigen::Vector2i out; solver.get_block(\"x\", 0, out);",
        "solver.set_block(\"A\", Eigen::Tensor<double, 2>(2, 2));",
    ]
    .into_iter()
    .enumerate()
    {
        let tensors = if misuse.contains("Tensor") { "#include <unsupported/Eigen/CXX11/Tensor>\n" } else { "" };
        let source = format!("{SCRATCH}/misuse{index}.cpp");
        std::fs::write(
            &source,
            format!("#include <stageqp.hpp>\n{tensors}void f(stageqp::Solver &solver) {{ {misuse} }}"),
        )
        .unwrap();
        let output =
            compiler(true).args(["-std=c++17", "-fsyntax-only", "-Iinclude", &eigen, &source]).output().unwrap();
        assert!(String::from_utf8_lossy(&output.stderr).contains("static assertion failed"), "{misuse}");
    }
}
