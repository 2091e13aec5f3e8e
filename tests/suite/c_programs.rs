//! Compiles and runs the C and C++ tests and examples against the shared library.
//!
//! `STAGEQP_TEST_RUNNER` is a command, such as valgrind, to run them under.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::path::{Path, PathBuf};
use std::process::Command;

pub const SCRATCH: &str = env!("CARGO_TARGET_TMPDIR");

pub fn library_folder() -> PathBuf {
    std::env::current_exe().unwrap().parent().unwrap().into()
}

#[track_caller]
pub fn succeed(command: &mut Command) -> String {
    let output = command.output().unwrap();
    let text = String::from_utf8_lossy(&[output.stdout, output.stderr].concat()).into_owned();
    assert!(output.status.success(), "{command:?}\n{text}");
    text
}

pub fn compiler(cpp: bool) -> Command {
    let target = env!("STAGEQP_TARGET");
    cc::Build::new().cpp(cpp).target(target).host(target).opt_level(1).cargo_metadata(false).get_compiler().to_command()
}

pub fn compile(source: impl AsRef<Path>, flags: &[&str]) -> PathBuf {
    let (source, libraries) = (source.as_ref(), library_folder());
    let (cpp, mut hasher) = (source.extension().unwrap() == "cpp", DefaultHasher::new());
    (source, flags).hash(&mut hasher);
    let program = Path::new(SCRATCH).join(format!("{}-{:x}", source.file_stem().unwrap().display(), hasher.finish()));
    let mut command = compiler(cpp);
    command.args([
        if cpp { "-std=c++17" } else { "-std=c99" },
        "-Wall",
        "-Wextra",
        "-Werror",
        "-pedantic",
        "-Iinclude",
        "-pthread",
    ]);
    command.args(flags).arg(source).arg("-o").arg(&program).arg("-L").arg(&libraries);
    succeed(command.arg(format!("-Wl,-rpath,{}", libraries.display())).args(["-lstageqp", "-lm"]));
    program
}

pub fn launch(program: &Path) -> Command {
    let runner = std::env::var("STAGEQP_TEST_RUNNER").unwrap_or_default();
    let mut words = runner.split_whitespace().map(Path::new).chain([program]);
    let mut command = Command::new(words.next().unwrap());
    // Cargo's search path may hold an older build of the library.
    command.args(words).current_dir(SCRATCH).env("LD_LIBRARY_PATH", library_folder());
    command
}

#[track_caller]
pub fn run(source: &str, arguments: &[&str]) -> String {
    succeed(launch(&compile(source, &[])).args(arguments))
}

/// The flag that puts Eigen on the include path, if it is installed.
pub fn eigen_flag() -> Option<String> {
    let folders = ["/usr/include/eigen3", "/usr/local/include/eigen3"];
    folders.into_iter().find(|folder| Path::new(folder).exists()).map(|folder| format!("-isystem{folder}"))
}

/// The number after `label`.
pub fn figure(output: &str, label: &str) -> f64 {
    let rest = output.rsplit_once(label).unwrap_or_else(|| panic!("no {label:?} in {output}")).1;
    rest.split_whitespace().next().unwrap().trim_end_matches(',').parse().unwrap()
}

#[test]
fn the_committed_header_is_current() {
    let generated = concat!(env!("OUT_DIR"), "/stageqp.h");
    let same = std::fs::read_to_string(generated).unwrap() == include_str!("../../include/stageqp.h");
    assert!(same, "the header is stale: cp {generated} include/stageqp.h");
}

#[test]
fn the_c_tests_pass_in_silence() {
    for name in [
        "casadi_state",
        "core",
        "fast_plant",
        "loops",
        "models",
        "nonlinear",
        "plans",
        "plants",
        "refusals",
        "stages",
        "threads",
    ] {
        assert_eq!(run(&format!("tests/c/{name}.c"), &[]), "");
    }
}

#[test]
fn the_cpp_wrapper_works_with_and_without_exceptions_and_eigen() {
    let with_eigen = eigen_flag().unwrap_or("-DSTAGEQP_NO_EIGEN".into());
    for flags in [&[&with_eigen[..]][..], &[&with_eigen, "-fno-exceptions"], &["-DSTAGEQP_NO_EIGEN", "-fno-exceptions"]]
    {
        assert_eq!(succeed(&mut launch(&compile("tests/c/wrapper.cpp", flags))), "");
    }
}

#[test]
fn the_controllers_reach_their_targets() {
    assert!(run("c_examples/tiny_qp.c", &[]).contains("solved: x = (0.4000, 0.2000)"));
    assert!((figure(&run("c_examples/mpc_cpp.cpp", &[]), "position") - 1.0).abs() < 1e-2);
    for (source, arguments) in [("c_examples/mpc_masses.c", ["4"]), ("c_examples/scenario_mpc.c", ["3"])] {
        let output = run(source, &arguments);
        let last_step = output.lines().find(|line| line.starts_with("  19")).unwrap();
        assert!(figure(last_step, " ") < 0.05, "{output}");
    }
}

#[test]
fn the_nonlinear_examples_reach_their_targets() {
    assert!(figure(&run("c_examples/cart_pole.c", &[]), "final angle").abs() < 0.02);
    assert!((figure(&run("c_examples/nmpc_cpp.cpp", &[]), " x ") - 4.0).abs() < 0.05);
    assert!((figure(&run("c_examples/estimation.c", &[]), "final friction") - 0.6).abs() < 0.06);
    assert!((1.0..1.5).contains(&figure(&run("c_examples/swing_up.cpp", &[]), "upright after")));
    assert!(include_str!("../../c_examples/swing_up.cpp").lines().count() <= 30);
    let column = compile("c_examples/distillation.c", &[]);
    for method in ["auto", "sqp", "lifted", "hykkt"] {
        assert!((figure(&succeed(launch(&column).args(["100", method])), "objective") - 2143.18652).abs() < 1e-4);
    }
}

#[test]
#[ignore = "needs a Python with CasADi, named by STAGEQP_PYTHON"]
fn code_from_casadi_gives_the_optimum_of_ipopt() {
    let python = std::env::var("STAGEQP_PYTHON").unwrap();
    let optimum = succeed(Command::new(python).args(["tests/casadi/generate.py", SCRATCH]));
    // The generated code is not ours, so its warnings do not count.
    let (generated, object) = (format!("{SCRATCH}/pendulum.c"), format!("{SCRATCH}/pendulum.o"));
    succeed(compiler(false).args(["-c", &generated, "-o", &object]));
    succeed(launch(&compile("tests/casadi/adapter.c", &["-isystem", SCRATCH, &object])).arg(optimum.trim()));
}
