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

fn ambiguous_file(columns: &str, rest: &str) -> Result<Solver, stageqp::Error> {
    let text = format!(
        "NAME\nROWS\n N cost\n L cap\nCOLUMNS\n x cost -1 cap 1\n y cost -1\n{columns}RHS\n r cap 2\n{rest}ENDATA\n"
    );
    Solver::from_qps(text.as_bytes(), &Settings::default())
}

#[test]
fn repeated_entries_are_read_by_one_rule_and_reported_with_their_line() {
    let box_y = "BOUNDS\n UP b y 1\n";
    let cases = [
        (" x cap 3\n", box_y.to_owned(), "line 8: this entry was given in line 6", [0.5, 1.0]),
        ("", format!(" r cap 4\n{box_y}"), "line 10: row \"cap\" has a right-hand side already", [4.0, 1.0]),
        ("", format!("{box_y} UP b y 3\n"), "line 12: column \"y\" has this bound already", [2.0, 3.0]),
        (
            "",
            "QUADOBJ\n x x 3\n y y 3\n x y 1\n y x 1\n".into(),
            "line 14: this quadratic entry stands in both",
            [0.25; 2],
        ),
        ("", "QUADOBJ\n y y 3\n y y 1\n".into(), "line 12: this quadratic entry is given again", [2.0, 0.25]),
    ];
    for (columns, rest, warning, x) in cases {
        let mut solver = ambiguous_file(columns, &rest).unwrap();
        assert!(matches!(solver.warnings(), [only] if only.starts_with(warning)), "{:?}", solver.warnings());
        assert_near(&solver.solve().x, &x, 1e-7);
    }
    assert!(ambiguous_file("", "BOUNDS\n MI b y\n UP b y 1\n").unwrap().warnings().is_empty());
    assert_eq!(ambiguous_file(&" x cap 3\n".repeat(150), "").unwrap().warnings()[100], "and 50 more warnings");
}

#[test]
fn a_dollar_begins_a_comment_unless_it_begins_a_name() {
    let rest = "$whole line\nBOUNDS $of y\n UP b y 1 $at most one\n UP b $z 5\n";
    let mut solver = ambiguous_file(" $z cost -1 $free of the cap\n", rest).unwrap();
    assert_near(&solver.solve().x, &[2.0, 1.0, 5.0], 1e-7);
}

#[test]
fn a_line_that_looks_like_ours_is_read_or_refused() {
    let solved = |line: &str| {
        ambiguous_file("", &format!("BOUNDS\n UP b y 1\n{line}\n")).map(|mut solver| solver.solve().x[0].round())
    };
    for marker in ["* STAGEQP SOFT", "*\u{a0}STAGEQP\u{a0}SOFT", "*stageqp\t soft", " * StageQP\u{200b} Soft"] {
        assert_eq!(solved(&format!("{marker}\u{a0}ROW cap 0 0.5")), Ok(4.0), "{marker}");
    }
    for line in ["* STAGEQP SOFT cap", "* STAGEQP SFOT ROW cap 0 0.5", "* STAGEQP_SOFT ROW cap 0 0.5"] {
        assert!(solved(line).unwrap_err().to_string().starts_with("line 12"), "{line}");
    }
    assert_eq!(solved("* StageQP wrote this file"), Ok(2.0));
}

#[test]
fn a_column_may_first_appear_in_a_later_section() {
    let head = "NAME\nROWS\n N cost\n E one\nCOLUMNS\n b one 1\nRHS\n rhs one 1\n";
    for (tail, line, expected) in [
        ("QUADOBJ\n a a 1\n b b 1\n", 10, [1.0, 0.0]),
        ("QUADOBJ\n b b 2 a -1\n a a 2\n", 10, [1.0, 0.5]),
        ("BOUNDS\n LO set a 3\nQUADOBJ\n a a 1\n", 10, [1.0, 3.0]),
    ] {
        let mut solver = read(format!("{head}{tail}ENDATA\n")).unwrap();
        let warning = format!("line {line}: column \"a\" is not under COLUMNS; it counts as a new variable");
        assert_eq!(solver.warnings(), [warning]);
        assert_near(&solver.solve().x, &expected, 1e-4);
    }
}

#[test]
fn a_negative_upper_bound_alone_gets_a_warning() {
    let with = |bounds: &str| read(format!("NAME\nROWS\n N c\nCOLUMNS\n x c -1\nBOUNDS\n{bounds}ENDATA\n")).unwrap();
    let mut solver = with(" UP b x -1\n");
    assert!(matches!(solver.warnings(), [only] if only.starts_with("line 7: a negative upper bound")));
    assert_near(&solver.solve().x, &[-1.0], 1e-7);
    assert!(read(written(&solver)).unwrap().warnings().is_empty());
    for clear in [" UP b x -1\n MI b x\n", " LO b x -5\n UP b x -1\n", " UP b x 0\n"] {
        assert!(with(clear).warnings().is_empty(), "{clear}");
    }
}
