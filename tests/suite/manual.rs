//! The manual against the code. Its Rust samples run as doc tests, and `.ci/packaging` builds its CMake sample.

use crate::c_programs::{SCRATCH, compile, launch, succeed};
use crate::support::settings;
use stageqp::Settings;
use std::fs::{read_dir, read_to_string};
use std::path::{Path, PathBuf};

fn pages() -> Vec<(PathBuf, String)> {
    let docs = read_dir("docs").unwrap().map(|entry| entry.unwrap().path()).filter(|path| path.is_file());
    docs.chain(["README.md", "CONTRIBUTING.md", "CITATION.md"].map(PathBuf::from))
        .map(|path| (path.clone(), read_to_string(path).unwrap()))
        .collect()
}

#[test]
fn every_c_and_cpp_sample_runs() {
    let mut samples = 0;
    for (page, text) in pages() {
        for (language, code) in text.split("```").skip(1).step_by(2).map(|block| block.split_once('\n').unwrap()) {
            assert!(
                ["c", "cpp", "rust", "cmake", "sh", "text", "mermaid", "python"].contains(&language),
                "{page:?}: {language}"
            );
            assert!(
                language != "rust" || include_str!("../../src/lib.rs").contains(page.to_str().unwrap()),
                "{page:?}"
            );
            if matches!(language, "c" | "cpp") {
                samples += 1;
                let source = Path::new(SCRATCH).join(format!("sample{samples}.{language}"));
                std::fs::write(&source, code).unwrap();
                succeed(&mut launch(&compile(source, &[])));
            }
        }
    }
    assert!(samples > 0);
}

#[test]
fn the_options_are_listed_with_their_defaults() {
    let rows = include_str!("../../docs/options.md").lines().filter(|line| line.starts_with("| `"));
    let listed: Vec<Vec<&str>> =
        rows.map(|row| row.split('|').skip(1).map(|cell| cell.trim_matches([' ', '`'])).collect()).collect();
    assert_eq!(listed.iter().map(|cells| cells[0]).collect::<Vec<_>>(), Settings::NAMES);
    let defaults: String = listed.iter().map(|cells| format!("{}={} ", cells[0], cells[2])).collect();
    assert_eq!(format!("{:?}", settings(&defaults)), format!("{:?}", Settings::default()));
}

#[test]
fn every_status_and_error_is_explained() {
    let constants = include_str!("../../src/ffi/codes.rs")
        .lines()
        .filter_map(|line| line.strip_prefix("pub const ")?.split_once(": "));
    let codes: Vec<_> =
        constants.filter(|(_, rest)| rest.starts_with("stageqp_status") || rest.starts_with("stageqp_error")).collect();
    assert!(codes.len() > 20);
    for (name, _) in codes {
        assert!(include_str!("../../docs/statuses.md").contains(&format!("`{name}`")), "{name}");
    }
}

fn anchors(page: &Path) -> Vec<String> {
    let anchor = |title: &str| title.trim_start_matches(['#', ' ']).to_lowercase().replace(',', "").replace(' ', "-");
    read_to_string(page).unwrap().lines().filter(|line| line.starts_with('#')).map(anchor).collect()
}

#[test]
fn links_and_named_functions_exist() {
    let header = include_str!("../../include/stageqp.h");
    for (page, text) in pages() {
        let links = text.split("](").skip(1).map(|rest| rest.split(')').next().unwrap());
        for link in links.filter(|link| !link.contains("://")) {
            let (file, heading) = link.split_once('#').unwrap_or((link, ""));
            let target = if file.is_empty() { page.clone() } else { page.parent().unwrap().join(file) };
            assert!(target.exists(), "{page:?}: {link}");
            assert!(heading.is_empty() || anchors(&target).contains(&heading.into()), "{page:?}: {link}");
        }
        for word in text.split(|c: char| !c.is_alphanumeric() && c != '_').filter(|word| word.starts_with("stageqp_")) {
            assert!(header.contains(word), "{page:?}: {word}");
        }
    }
}
