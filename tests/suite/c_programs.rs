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

fn compiler(cpp: bool) -> Command {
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
    for name in ["core", "nonlinear", "plans", "refusals", "stages", "threads"] {
        assert_eq!(run(&format!("tests/c/{name}.c"), &[]), "");
    }
}

#[test]
fn the_cpp_wrapper_works_with_and_without_exceptions_and_eigen() {
    let eigen =
        ["/usr/include/eigen3", "/usr/local/include/eigen3"].into_iter().find(|folder| Path::new(folder).exists());
    let with_eigen = eigen.map(|folder| format!("-isystem{folder}")).unwrap_or("-DSTAGEQP_NO_EIGEN".into());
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
fn the_race_line_on_a_ring_is_a_circle_inside_it() {
    let program = compile("c_examples/race_line.c", &[]);
    let row = |i: i32| {
        format!("{:.4},{:.4},6.0,6.0\n", 100.0 * (f64::from(i) * 0.02).cos(), 100.0 * (f64::from(i) * 0.02).sin())
    };
    let plain = format!("# x_m,y_m,w_tr_right_m,w_tr_left_m\n{}", (0..314).map(row).collect::<String>());
    let spreadsheet = format!("\u{feff}{}", plain[2..].replace(',', ";").replace('.', ",").replace('\n', "\r\n"));
    for text in [&plain, &spreadsheet] {
        std::fs::write(format!("{SCRATCH}/ring.csv"), text).unwrap();
        let curvature = figure(&succeed(launch(&program).args(["ring.csv", "ring.svg"])), "curvature");
        assert!((0.0094..0.0106).contains(&curvature), "{curvature}");
    }
    assert_eq!(std::fs::read_to_string(format!("{SCRATCH}/ring.svg")).unwrap().matches("<polygon").count(), 3);
    std::fs::write(format!("{SCRATCH}/ring.csv"), plain.replacen(",6.0\n", "\n", 1)).unwrap();
    assert!(String::from_utf8_lossy(&launch(&program).arg("ring.csv").output().unwrap().stderr).contains("line 2"));
    assert!(succeed(&mut launch(&program)).contains("segments"));
}

#[test]
fn the_nonlinear_examples_reach_their_targets() {
    assert!(figure(&run("c_examples/cart_pole.c", &[]), "final angle").abs() < 0.02);
    assert!((figure(&run("c_examples/nmpc_cpp.cpp", &[]), " x ") - 4.0).abs() < 0.05);
    let column = compile("c_examples/distillation.c", &[]);
    for method in ["sqp", "lifted", "hykkt"] {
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
