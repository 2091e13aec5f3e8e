//! Reading and writing QPS files.

use crate::support::families::multistage;
use crate::support::{INF, Qp, Rng, assert_near, assert_same_bits, soften};
use stageqp::{ErrorKind, Settings, Solver};

pub const SAMPLE: &str = include_str!("../data/sample.qps");

pub fn written(solver: &Solver) -> String {
    let mut text = Vec::new();
    solver.write_qps(&mut text).unwrap();
    String::from_utf8(text).unwrap()
}

fn read(text: impl AsRef<[u8]>) -> Result<Solver, stageqp::Error> {
    Solver::from_qps(text.as_ref(), &Settings::default())
}

/// Reads the plain dialect that the library writes, with none of the library's code.
pub fn parse_written(text: &str) -> Qp {
    let (mut qp, mut section, mut kinds) = (Qp::default(), "", Vec::new());
    for line in text.lines().filter(|line| !line.starts_with('*')) {
        let fields: Vec<&str> = line.split_whitespace().collect();
        if !line.starts_with(' ') {
            section = fields[0];
            continue;
        }
        let (index, value) =
            (|k: usize| fields[k][1..].parse::<usize>().unwrap(), |k: usize| fields[k].parse::<f64>().unwrap());
        match (section, fields[0], fields.get(1).map_or('o', |name| name.chars().next().unwrap())) {
            ("ROWS", _, 'e') => qp.b.push(0.0),
            ("ROWS", kind, 'g') => {
                kinds.push(kind);
                qp.inequality([], -INF, INF);
            }
            ("COLUMNS", _, 'o') => {
                qp.c.push(value(2));
                qp.x_l.push(-INF);
                qp.x_u.push(INF);
            }
            ("COLUMNS", _, kind) => {
                if kind == 'e' { &mut qp.a } else { &mut qp.g }.push((index(1), index(0), value(2)))
            }
            ("RHS", _, 'e') => qp.b[index(1)] = value(2),
            ("RHS", _, 'g') => (if kinds[index(1)] == "G" { &mut qp.h_l } else { &mut qp.h_u })[index(1)] = value(2),
            ("RANGES", ..) if kinds[index(1)] == "G" => qp.h_u[index(1)] = qp.h_l[index(1)] + value(2),
            ("RANGES", ..) => qp.h_l[index(1)] = qp.h_u[index(1)] - value(2),
            ("BOUNDS", "LO", _) => qp.x_l[index(2)] = value(3),
            ("BOUNDS", "UP", _) => qp.x_u[index(2)] = value(3),
            ("BOUNDS", "FX", _) => (qp.x_l[index(2)], qp.x_u[index(2)]) = (value(3), value(3)),
            ("QUADOBJ", ..) => qp.p.push((index(0), index(1), value(2))),
            _ => {}
        }
    }
    qp
}

#[test]
fn the_sample_means_what_the_format_says() {
    let wanted = Qp {
        p: vec![(0, 0, 8.0), (0, 1, 2.0), (1, 1, 10.0), (2, 2, 1.0), (3, 3, 1.0), (4, 4, 1.0), (5, 5, 1.0)],
        c: vec![1.5, -2.0, 0.0, 1.0, 0.0, -1.0],
        a: vec![(0, 2, 1.0), (0, 3, 1.0)],
        b: vec![-2.0],
        g: vec![(0, 0, 2.0), (1, 0, -1.0), (0, 1, 1.0), (1, 1, 2.0), (2, 2, 1.0), (3, 4, 1.0), (4, 5, 1.0)],
        h_l: vec![2.0, 1.0, -1.0, 0.5, -INF],
        h_u: vec![INF, 6.0, 3.0, 1.0, INF],
        x_l: vec![0.0, -1.0, -INF, -INF, 0.75, -INF],
        x_u: vec![20.0, INF, INF, -1.5, 0.75, INF],
    };
    let mut solver = read(SAMPLE).unwrap();
    assert_eq!(parse_written(&written(&solver)), wanted);
    assert_near(&[solver.solve().objective], &[wanted.solved("").objective + 4.0], 1e-12);
}

#[test]
fn dialects_read_alike() {
    let wanted = written(&read(SAMPLE).unwrap());
    let free = |text: &str| {
        text.lines()
            .map(|line| {
                format!(
                    "{}{}\n",
                    if line.starts_with(' ') { "\t" } else { "" },
                    line.split_whitespace().collect::<Vec<_>>().join(" ")
                )
            })
            .collect::<String>()
    };
    let texts = [
        SAMPLE.replace('\n', "\r\n"),
        SAMPLE.replace('\n', "\r"),
        format!("\u{feff}{SAMPLE}"),
        SAMPLE.to_lowercase(),
        free(SAMPLE),
        SAMPLE.replace("X1 ", "X 1"),
        SAMPLE.replace("    RHS1", "        ").replace("BND1", "    "),
        SAMPLE.replace("QUADOBJ", "QMATRIX\n    X2        X1                 2.0"),
        SAMPLE.replace("1.5 ", "15D-1 ").replace("ROWS", "OBJSENSE\n    MIN\nROWS"),
    ];
    for text in texts {
        assert_eq!(written(&read(&text).unwrap_or_else(|error| panic!("{error}\n{text}"))), wanted);
    }
    let utf16: Vec<u8> = format!("\u{feff}{SAMPLE}").encode_utf16().flat_map(u16::to_le_bytes).collect();
    assert_eq!(written(&read(utf16).unwrap()), wanted);
}

#[test]
fn a_maximum_keeps_its_sign_through_a_round_trip() {
    let text = "NAME\nOBJSENSE MAX\nROWS\n N gain\nCOLUMNS\n x gain 4\nRHS\n r gain -1\nQUADOBJ\n x x -2\nENDATA\n";
    let mut again = read(written(&read(text).unwrap())).unwrap();
    assert_near(&[again.solve().objective, again.solution().x[0]], &[5.0, 2.0], 1e-7);
}

#[test]
fn a_round_trip_gives_the_same_bits() {
    for seed in 0..60 {
        let (mut qp, _) = multistage(&mut Rng(seed), 5, 6, 0.1);
        qp.inequality([(0, 1.0)], -9e19, 9e19);
        qp.inequality([(0, 1.0)], -1e17 / 3.0, 1e3 / 7.0);
        let mut solver = qp.solver("");
        if seed % 2 == 0 {
            soften(&mut solver, 0.1, 1.0 / 3.0);
        }
        let mut again = read(written(&solver)).unwrap();
        assert_eq!(written(&again), written(&solver));
        assert_same_bits(again.solve(), solver.solve());
    }
}

#[test]
fn bad_lines_are_refused_with_their_number() {
    let faults = [
        ("    X3        BAL ", "    MARKER    'MARKER'  'INTORG'\n    X3        BAL ", "integer"),
        (" FR BND1", " BV BND1", "continuous"),
        (" FR BND1", " XX BND1", "not a bound type"),
        (" G  LIM1", " Q  LIM1", "not a row type"),
        (" L  LIM2", " L  LIM1", "declared twice"),
        ("X4        BAL ", "X4        NONE", "no row \"NONE\""),
        ("20.0", "2,00", "not a number"),
        ("10.0", " NaN", "not a finite number"),
        ("RANGES", "RANGE", "not a section"),
        ("RANGES", "QCMATRIX  LIM1", "not supported"),
        ("    X2        X2", "    X2        X1                 3.0\n    X2        X2", "mirror"),
    ];
    for (from, to, cause) in faults {
        let line = SAMPLE[..SAMPLE.find(from).unwrap()].matches('\n').count() + 1;
        let error = read(SAMPLE.replacen(from, to, 1)).err().unwrap();
        assert_eq!(error.kind(), ErrorKind::Parse);
        assert!(
            error.to_string().starts_with(&format!("line {line}: ")) && error.to_string().contains(cause),
            "{error}"
        );
    }
    assert!(read(SAMPLE.replace("ENDATA", "")).err().unwrap().to_string().contains("without ENDATA"));
    assert!(read("").is_err());
}

/// A seeded mutation fuzzer; `STAGEQP_FUZZ_ROUNDS` makes it run longer.
#[test]
fn mutated_files_never_panic_and_what_is_read_round_trips() {
    let rounds = std::env::var("STAGEQP_FUZZ_ROUNDS").map_or(5000, |rounds| rounds.parse().unwrap());
    let words: Vec<&str> = SAMPLE.split_inclusive([' ', '\n']).collect();
    let odd = [
        "1e308",
        "-1e308",
        "inf",
        "-inf",
        "1e20",
        "1e-320",
        "é",
        "\0",
        "\n",
        "$",
        "\u{a0}",
        "\nOBJSENSE MAX\n",
        "\nOBJNAME LIM1\n",
        "\nQMATRIX\n",
        "\n* STAGEQP SOFT ROW LIM1 1 0\n",
        "\n* STAGEQP LOWER LIM2 7\n",
    ];
    let (mut rng, mut accepted) = (Rng(9), 0);
    for _ in 0..rounds {
        let mut mutated = words.clone();
        for _ in 0..1 + rng.below(3) {
            let place = rng.below(mutated.len());
            mutated[place] = [words[rng.below(words.len())], odd[rng.below(odd.len())], ""][rng.below(3)];
        }
        let mut bytes = mutated.concat().into_bytes();
        if rng.chance(0.1) {
            let place = rng.below(bytes.len());
            bytes[place] = rng.below(256) as u8;
        }
        let Ok(mut solver) = read(&bytes) else { continue };
        accepted += 1;
        let text = written(&solver);
        let again = read(&text).unwrap_or_else(|error| panic!("{error}\n{}", String::from_utf8_lossy(&bytes)));
        assert_eq!(written(&again), text);
        assert!(solver.solve().x.iter().all(|x| x.is_finite()));
    }
    assert!(accepted > rounds / 10);
}
