//! Imports run one way, as `docs/architecture.md` draws them.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::{Path, PathBuf};

/// From the bottom. `ffi` and `command` stand above them all, and above the names that `lib.rs` exports.
const LAYERS: [&str; 12] =
    ["error", "host", "device", "kernels", "threads", "problem", "blocks", "expr", "kkt", "solve", "qp", "nlp"];

const CORE_LAYERS: [&str; 13] = [
    "real",
    "memory",
    "work",
    "shift",
    "plan",
    "kernels",
    "limit",
    "rule",
    "factor",
    "columns",
    "dense",
    "riccati",
    "active_set",
];
/// The core's macros are named from its root.
const MACROS: [&str; 4] = ["by_width", "for_lane", "for_tile", "vectorize"];

fn sources(folder: &Path) -> Vec<PathBuf> {
    let entries = fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    let files = entries.flat_map(|path| if path.is_dir() { sources(&path) } else { vec![path] });
    files.filter(|path| !path.ends_with("tests.rs")).collect()
}

/// The word after each `prefix` in the code of a file. A brace gives an empty one.
fn names_after(prefix: &str, path: &Path) -> BTreeSet<String> {
    let text = fs::read_to_string(path).unwrap();
    let code = text.split("#[cfg(test)]\nmod tests {").next().unwrap();
    let lines = code.lines().filter(|line| !line.trim_start().starts_with("//"));
    let word = |rest: &str| rest.chars().take_while(|&c| c.is_alphanumeric() || c == '_').collect();
    lines.flat_map(|line| line.split(prefix).skip(1).map(word)).collect()
}

fn root(folder: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(folder)
}

#[test]
fn a_layer_imports_only_from_those_below_it() {
    for (root, layers) in [(root("src"), &LAYERS[..]), (root("core/src"), &CORE_LAYERS)] {
        for path in sources(&root) {
            let top =
                path.strip_prefix(&root).unwrap().iter().next().unwrap().to_str().unwrap().trim_end_matches(".rs");
            if ["bin", "command", "ffi", "lib"].contains(&top) {
                continue;
            }
            let height = layers.iter().position(|&layer| layer == top).unwrap_or_else(|| panic!("{top} is no layer"));
            for name in names_after("crate::", &path).iter().filter(|name| !MACROS.contains(&name.as_str())) {
                assert!(layers[..=height].contains(&name.as_str()), "{} imports crate::{name}", path.display());
            }
        }
    }
}

#[test]
fn the_files_of_a_folder_import_each_other_in_no_circle() {
    let files = ["src", "core/src"].map(|folder| sources(&root(folder))).concat();
    let siblings = |path: &PathBuf| -> Vec<PathBuf> {
        let named = names_after("super::", path).into_iter().map(|name| path.with_file_name(name + ".rs"));
        named.filter(|sibling| files.contains(sibling)).collect()
    };
    let mut left: BTreeMap<_, _> =
        files.iter().filter(|path| !path.ends_with("mod.rs")).map(|path| (path.clone(), siblings(path))).collect();
    while let Some(free) = left.iter().find(|(_, imports)| !imports.iter().any(|file| left.contains_key(file))) {
        left.remove(&free.0.clone());
    }
    assert!(left.is_empty(), "in or above a circle: {:#?}", left.keys());
}
