//! The `stageqp` command.

use crate::qps::SAMPLE;
use std::io::Write;

fn run(arguments: &[&str]) -> (Option<i32>, String) {
    let output = std::process::Command::new(env!("CARGO_BIN_EXE_stageqp")).args(arguments).output().unwrap();
    (output.status.code(), String::from_utf8([output.stdout, output.stderr].concat()).unwrap())
}

#[test]
fn it_solves_packed_files_with_options_and_reports_by_exit_code() {
    let path = format!("{}/sample.qps.gz", env!("CARGO_TARGET_TMPDIR"));
    let mut packer = flate2::write::GzEncoder::new(std::fs::File::create(&path).unwrap(), Default::default());
    packer.write_all(SAMPLE.as_bytes()).and_then(|()| packer.try_finish()).unwrap();
    let cases: [(&[&str], i32, &str); 6] = [
        (&[&path, "--json", "--kkt=sparse"], 0, r#""backend": "sparse", "algorithm": "ipm", "status": "solved""#),
        (&[&path, "--max_iter", "1"], 1, "iteration_limit"),
        (&["--structure", "tests/data/sample.qps"], 0, "stage_sizes"),
        (&[&path, "--tolerance=1"], 2, "no option \"tolerance\""),
        (&["Cargo.toml"], 2, "line 1"),
        (&["absent.qps"], 2, "absent.qps"),
    ];
    for (arguments, code, text) in cases {
        let (status, output) = run(arguments);
        assert!(status == Some(code) && output.contains(text), "{arguments:?}: {status:?} {output}");
    }
}
