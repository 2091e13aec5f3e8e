//! The drop-in interfaces, through programs that know only the peers' headers.

use crate::c_programs::{SCRATCH, compile, compiler, launch, succeed};

/// The programs provoke refusals, which print their causes.
fn run(program: &str, headers: &str, sources: &[&str]) -> String {
    let include = format!("-Iinclude/stageqp/drop_in/{headers}");
    succeed(&mut launch(&compile(format!("tests/drop_in/{program}.c"), &[&[&include[..]], sources].concat())))
}

#[test]
fn a_program_for_piqp_runs() {
    assert!(run("piqp", "piqp", &["drop_in/piqp.c"]).contains("StageQP as PIQP: entry 0 of the linear cost is NaN"));
}

#[test]
fn a_program_for_osqp_1_runs() {
    let printed = run("osqp1", "osqp1/osqp", &["drop_in/osqp1.c", "drop_in/osqp1_matrices.c"]);
    assert!(printed.contains("no code generation") && printed.contains("under its diagonal"), "{printed}");
}

#[test]
fn a_program_for_osqp_06_runs() {
    let printed = run("osqp06", "osqp06/osqp", &["drop_in/osqp06.c", "drop_in/osqp06_matrices.c"]);
    assert!(printed.contains("max_iter needs value > 0"), "{printed}");
}

#[test]
fn each_version_of_osqp_keeps_the_habits_of_the_original() {
    let [older, newer] =
        ["osqp06", "osqp1"].map(|name| [format!("drop_in/{name}.c"), format!("drop_in/{name}_matrices.c")]);
    for (headers, [solver, matrices]) in [("osqp05/osqp", &older), ("osqp06/osqp", &older), ("osqp1/osqp", &newer)] {
        assert!(run("osqp_habits", headers, &[solver, matrices]).contains("entry 1 of the linear cost is NaN"));
    }
}

#[test]
fn a_program_for_qpoases_runs() {
    let include = "-Iinclude/stageqp/drop_in/qpoases";
    let layer = format!("{SCRATCH}/qpoases.o");
    let strict = ["-std=c99", "-Wall", "-Wextra", "-Werror", "-pedantic"];
    succeed(compiler(false).args(strict).args(["-Iinclude", include, "-c", "drop_in/qpoases.c", "-o", &layer]));
    let program = compile("tests/drop_in/qpoases.cpp", &[include, "-std=c++11", "-fno-exceptions", &layer]);
    let printed = succeed(&mut launch(&program));
    assert!(printed.contains("StageQP as qpOASES: entry 0 of the linear cost is NaN"), "{printed}");
}
