//! Generates the C header into `OUT_DIR`; a test compares it with the committed `include/stageqp.h`.

use std::env::var;
use std::error::Error;
use std::path::Path;

const PREAMBLE: &str = "\
/* StageQP: a solver for multistage optimisation. SPDX-License-Identifier: MIT OR Apache-2.0
 *
 * Generated from src/ffi; do not edit.
 *
 * A function that returns stageqp_error gives STAGEQP_OK or refuses the call. A refused call changes nothing, and
 * stageqp_last_error names the cause. Input is copied, so the caller keeps its arrays; whatever the library returns
 * by pointer is its own. A handle is used by one thread at a time. Nothing is printed unless \"verbose\" is set. */";

const CASADI_MACRO: &str = "

// An initialiser of stageqp_casadi_function, for a function that CasADi has generated under this name.
#define STAGEQP_CASADI(name) {name, name##_work, name##_sparsity_in, name##_sparsity_out, name##_checkout, name##_release}";

fn main() -> Result<(), Box<dyn Error>> {
    println!("cargo::rerun-if-changed=src/ffi");
    // The tests compile C for the same target.
    println!("cargo::rustc-env=STAGEQP_TARGET={}", var("TARGET")?);
    let mut version = String::new();
    for part in ["MAJOR", "MINOR", "PATCH"] {
        version += &format!("\n#define STAGEQP_VERSION_{part} {}", var(format!("CARGO_PKG_VERSION_{part}"))?);
    }
    let config = cbindgen::Config {
        language: cbindgen::Language::C,
        header: Some(PREAMBLE.into()),
        include_guard: Some("STAGEQP_H".into()),
        no_includes: true,
        sys_includes: vec!["stdint.h".into()],
        after_includes: Some(version + CASADI_MACRO),
        cpp_compat: true,
        line_length: 120,
        documentation_style: cbindgen::DocumentationStyle::C99,
        sort_by: cbindgen::SortKey::None,
        ..Default::default()
    };
    let header = cbindgen::Builder::new().with_config(config).with_src("src/ffi/mod.rs").generate()?;
    header.write_to_file(Path::new(&var("OUT_DIR")?).join("stageqp.h"));
    Ok(())
}
