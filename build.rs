//! Generates the C header into `OUT_DIR`; a test compares it with the committed `include/stageqp.h`.

use std::collections::BTreeMap;
use std::env::var;
use std::error::Error;
use std::fs;
use std::path::Path;

const PREAMBLE: &str = "\
/* StageQP: a solver for multistage optimisation. SPDX-License-Identifier: MIT OR Apache-2.0
 *
 * Generated from src/ffi; do not edit.
 *
 * A function that returns stageqp_error gives STAGEQP_OK or refuses the call. A refused call changes nothing, and
 * stageqp_last_error names the cause. Input is copied, so the caller keeps its arrays; whatever the library returns
 * by pointer is its own. A handle is used by one thread at a time. Nothing is printed unless \"verbose\" is set. */";

const CASADI_MACROS: &str = "\
// An initialiser of stageqp_casadi_function, for a function that CasADi has generated under this name.
#define STAGEQP_CASADI(name) {name, name##_work, name##_sparsity_in, name##_sparsity_out, name##_checkout, name##_release}
// The same for stageqp_casadi_counted.
#define STAGEQP_CASADI_COUNTED(name) {STAGEQP_CASADI(name), name##_incref, name##_decref}";

/// The header's headings, each with what stands under it: files of `src/ffi` in their own order, and single
/// declarations, which then leave their file's place.
const SECTIONS: &[(&str, &str)] = &[
    ("Handles", "stageqp_solver stageqp_stages stageqp_settings stageqp_model stageqp_nlp"),
    ("Codes and messages", "codes.rs boundary.rs"),
    ("Quadratic programs", "data.rs solver.rs qps.rs"),
    ("Quadratic programs, stage by stage", "stages.rs"),
    ("Settings and callbacks", "settings.rs options.rs"),
    ("Results and sensitivities", "result.rs stageqp_get_result stageqp_get_structure derivatives.rs"),
    ("Nonlinear problems: the model", "model.rs expression.rs table.rs dynamics.rs"),
    ("Nonlinear problems: terms from callbacks and CasADi", "callbacks.rs STAGEQP_CASADI casadi.rs"),
    ("Nonlinear problems: the solver", "nlp.rs nlp_data.rs stageqp_nlp_set_table"),
    ("Nonlinear problems: settings and callbacks", "stageqp_iteration nlp_options.rs"),
    (
        "Nonlinear problems: results and sensitivities",
        "nlp_result.rs stageqp_nlp_get_result stageqp_nlp_get_multipliers nlp_derivatives.rs",
    ),
    ("Nonlinear problems: devices", "devices.rs"),
];

type Result<T> = std::result::Result<T, Box<dyn Error>>;

fn our_names(code: &str) -> impl Iterator<Item = &str> {
    code.split(|c: char| !c.is_alphanumeric() && c != '_').filter(|word| word.to_lowercase().starts_with("stageqp_"))
}

/// The name that a commented C declaration declares.
fn declared_name(declaration: &str) -> Option<&str> {
    let line = declaration.lines().find(|line| !line.starts_with("//"))?;
    let is_function = !line.starts_with("typedef") && !line.starts_with("#define");
    if is_function { our_names(line.split('(').next()?).last() } else { our_names(line).next() }
}

/// cbindgen's declarations by name. It would order them by kind.
fn declarations() -> Result<BTreeMap<String, String>> {
    let config = cbindgen::Config {
        language: cbindgen::Language::C,
        no_includes: true,
        line_length: 120,
        documentation_style: cbindgen::DocumentationStyle::C99,
        ..Default::default()
    };
    let mut text = Vec::new();
    cbindgen::Builder::new().with_config(config).with_src("src/ffi/mod.rs").generate()?.write(&mut text);
    let text = String::from_utf8(text)?.replace("\r\n", "\n");
    let mut found = BTreeMap::new();
    for declaration in text.trim().split("\n\n").chain([CASADI_MACROS]) {
        let name = declared_name(declaration).ok_or_else(|| format!("no name in: {declaration}"))?;
        found.insert(name.to_owned(), declaration.to_owned());
    }
    Ok(found)
}

/// The names that an entry of `SECTIONS` stands for.
fn names_of(entry: &str) -> Result<Vec<String>> {
    if !entry.ends_with(".rs") {
        return Ok(vec![entry.to_owned()]);
    }
    let is_placed = |name: &&str| SECTIONS.iter().any(|(_, entries)| entries.split(' ').any(|entry| entry == *name));
    let source = fs::read_to_string(Path::new("src/ffi").join(entry))?;
    let heads = source.lines().filter(|line| line.starts_with("pub ")).filter_map(|line| line.split(['(', ':']).next());
    Ok(heads.filter_map(|head| our_names(head).next()).filter(|name| !is_placed(name)).map(str::to_owned).collect())
}

fn sections() -> Result<String> {
    let (mut unplaced, mut text, rule) = (declarations()?, String::new(), "=".repeat(117));
    for (heading, entries) in SECTIONS {
        text += &format!("\n// {rule}\n// {heading}\n// {rule}\n");
        for entry in entries.split(' ') {
            for name in names_of(entry)? {
                let declaration = unplaced.remove(&name).ok_or_else(|| format!("{name} is not declared"))?;
                // A code follows its type and its kin without a blank line.
                let follows_kin =
                    text.lines().last().is_some_and(|last| !last.starts_with("//") && !last.ends_with(");"));
                let gap = if follows_kin && declaration.contains("#define") { "" } else { "\n" };
                text += &format!("{gap}{declaration}\n");
            }
        }
    }
    match unplaced.keys().next() {
        Some(name) => Err(format!("{name} has no place in the header: add its file to SECTIONS in build.rs").into()),
        None => Ok(text),
    }
}

fn main() -> Result<()> {
    println!("cargo::rerun-if-changed=src/ffi");
    // The tests compile C for the same target.
    println!("cargo::rustc-env=STAGEQP_TARGET={}", var("TARGET")?);
    let mut header = format!("{PREAMBLE}\n\n#ifndef STAGEQP_H\n#define STAGEQP_H\n\n#include <stdint.h>\n\n");
    for part in ["MAJOR", "MINOR", "PATCH"] {
        header += &format!("#define STAGEQP_VERSION_{part} {}\n", var(format!("CARGO_PKG_VERSION_{part}"))?);
    }
    header += "\n#ifdef __cplusplus\nextern \"C\" {\n#endif\n";
    header += &sections()?;
    header += "\n#ifdef __cplusplus\n}\n#endif\n\n#endif\n";
    Ok(fs::write(Path::new(&var("OUT_DIR")?).join("stageqp.h"), header)?)
}
