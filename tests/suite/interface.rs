//! What programs have been promised. `tests/c/baseline.c` only ever gains lines.

use crate::c_programs::run;
use stageqp::Settings;

const BASELINE: &str = include_str!("../c/baseline.c");

fn words(text: &str) -> impl Iterator<Item = &str> {
    text.split(|c: char| !c.is_alphanumeric() && c != '_').filter(|word| !word.is_empty())
}

#[test]
fn nothing_in_the_baseline_has_changed() {
    assert_eq!(run("tests/c/baseline.c", &[]), "");
}

#[test]
fn the_baseline_covers_the_header_and_the_options() {
    let code =
        include_str!("../../include/stageqp.h").lines().filter(|line| !line.trim_start().starts_with(['/', '*']));
    let names = code.flat_map(words).filter(|word| word.to_lowercase().starts_with("stageqp_") && *word != "STAGEQP_H");
    let missing: Vec<_> = names
        .chain(Settings::NAMES.iter().copied())
        .filter(|name| !words(BASELINE).any(|word| word == *name))
        .collect();
    assert!(missing.is_empty(), "add to tests/c/baseline.c: {missing:?}");
}
