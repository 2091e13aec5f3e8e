//! The public corpus, when `STAGEQP_CORPUS` names a folder with `expected.tsv` and `SET/NAME.qps.gz`.
//!
//! `STAGEQP_CORPUS_LARGEST` skips files of more bytes than it gives. Run with `--nocapture` for the scores.

use crate::qps::{parse_written, written};
use stageqp::{Settings, Solver, Status};
use std::collections::BTreeMap;
use std::io::Read;
use std::path::PathBuf;

#[derive(Default, Debug)]
struct Score {
    right: usize,
    seconds: f64,
    missed: Vec<String>,
}

#[test]
#[ignore = "needs STAGEQP_CORPUS"]
fn the_corpus_gets_no_false_verdict() {
    let folder = PathBuf::from(std::env::var_os("STAGEQP_CORPUS").expect("STAGEQP_CORPUS names the folder"));
    let largest = std::env::var("STAGEQP_CORPUS_LARGEST").map_or(usize::MAX, |bytes| bytes.parse().unwrap());
    let (table, mut scores) =
        (std::fs::read_to_string(folder.join("expected.tsv")).unwrap(), BTreeMap::<&str, Score>::new());
    for line in table.lines().skip(1) {
        let [set, name, _, _, status, objective, ..] = line.split('\t').collect::<Vec<_>>()[..] else {
            panic!("{line}")
        };
        let (packed, mut text) = (std::fs::read(folder.join(set).join(format!("{name}.qps.gz"))).unwrap(), Vec::new());
        if packed.len() > largest {
            continue;
        }
        flate2::read::GzDecoder::new(&packed[..]).read_to_end(&mut text).unwrap();
        let mut solver = Solver::from_qps(&text, &Settings::default()).unwrap();
        let qp = parse_written(&written(&solver));
        let (solution, score) = (solver.solve(), scores.entry(set).or_default());
        score.seconds += solution.setup_time + solution.solve_time;
        let checks = match solution.status {
            Status::Solved => objective.parse().is_ok_and(|wanted: f64| {
                qp.kkt_error(solution) <= 1e-6
                    && (qp.objective(&solution.x) - wanted).abs() <= 1e-4 * (1.0 + wanted.abs())
            }),
            Status::PrimalInfeasible => qp.proves_infeasible(solution),
            Status::DualInfeasible => qp.proves_unbounded(solution),
            Status::NonConvex => true,
            _ => {
                score.missed.push(name.into());
                continue;
            }
        };
        assert!(checks && solution.status.name() == status, "{name}: false verdict {:?}", solution.status);
        score.right += 1;
    }
    assert!(!scores.is_empty());
    for (set, score) in scores {
        println!("{set}: {score:.2?}");
        assert!(score.missed.is_empty(), "{set}: {score:?}");
    }
}
