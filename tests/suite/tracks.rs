//! The examples that read a track, and the files that people save.

use crate::c_programs::{SCRATCH, compile, figure, launch, succeed};
use std::path::Path;

/// A ring of radius 100 m, which is wider on the right. `row` gets x, y, right and left.
fn ring(row: impl Fn([String; 4]) -> String) -> String {
    let values = |angle: f64| [100.0 * angle.cos(), 100.0 * angle.sin(), 7.5, 4.25].map(|value| format!("{value:.4}"));
    (0..314).map(|i| row(values(f64::from(i) * 0.02)) + "\n").collect()
}

fn run_on(program: &Path, name: &str, bytes: &[u8]) -> (Option<i32>, String) {
    std::fs::write(format!("{SCRATCH}/{name}.csv"), bytes).unwrap();
    let output = launch(program).args([format!("{name}.csv"), format!("{name}.svg")]).output().unwrap();
    (
        output.status.code(),
        String::from_utf8_lossy(if output.status.success() { &output.stdout } else { &output.stderr }).into(),
    )
}

#[test]
fn the_race_line_on_a_ring_is_the_same_however_the_file_was_saved() {
    let (program, rows) = (compile("c_examples/race_line.c", &[]), ring(|row| row.join(",")));
    let plain = format!("# x_m,y_m,w_tr_right_m,w_tr_left_m\n{rows}");
    let (code, expected) = run_on(&program, "ring", plain.as_bytes());
    assert!(code == Some(0) && (0.0093..0.0106).contains(&figure(&expected, "curvature")), "{expected}");
    assert_eq!(std::fs::read_to_string(format!("{SCRATCH}/ring.svg")).unwrap().matches("<polygon").count(), 3);
    let german = plain[2..].replace(',', ";").replace('.', ",").replace('\n', "\r\n");
    let shuffled = ring(|[x, y, right, left]| format!("\"a, b\",{left},{y},n/a,{x},{right},"));
    for text in [
        rows.clone(),
        ring(|row| row.join("  ")),
        format!("x\ty\tright\tleft\n{}", ring(|row| row.join("\t"))),
        format!("\u{feff}{german}"),
        format!("sep=;\nRing, März 2024;;;\n;;;\n{german};;;\n\n"),
        format!("Test ring, 2024\n\nNote,WidthLeft,Y [m],vx,X [m],Right Width\n,m,m,m/s,m,m\n{shuffled}"),
        format!(
            "x,y,right,left\r{}",
            ring(|row| format!("\"{}\"", row.join("\",\"").replace('.', ","))).replace('\n', "\r")
        ),
        format!(
            "A ring in x and y\n# a comment\n{}{}",
            rows.replace('-', "\u{2212}").replace('\n', "\n\n"),
            rows.lines().next().unwrap()
        ),
    ] {
        assert_eq!(run_on(&program, "ring", text.as_bytes()), (Some(0), expected.clone()), "{text:.120}");
    }
    let wide: Vec<u8> = format!("\u{feff}{german}").encode_utf16().flat_map(u16::to_le_bytes).collect();
    assert_eq!(run_on(&program, "ring", &wide).1, expected);

    for (text, cause) in [
        (format!("n/a,0,7.5,4.25\n{rows}"), "line 1: this is not a finite number: n/a"),
        (format!("NaN,NaN,NaN,NaN\n{rows}"), "line 1: this is not a finite number: NaN"),
        (format!("x,y,right,left\n#N/A,0,7.5,4.25\n{rows}"), "line 2: this is not a finite number: #N/A"),
        (format!("x,y,right,left\nn/a,n/a,n/a,n/a\n{rows}"), "line 2: this is not a finite number"),
        (format!("x,y,right,left\n1,2,3\n{rows}"), "line 2: there is no value for left"),
        (format!("{rows}1,2,-3,4\n"), "line 315: a width is negative"),
        (format!("x,y,width\n{rows}"), "no column whose name holds the word right"),
        (format!("x_m,x_ft,y,right,left\n{rows}"), "ambiguous"),
        (ring(|row| format!("0,{}", row.join(","))), "no header"),
        (format!("x,y,right,left\n{}", rows.replace('.', ",")), "decimal commas"),
        (format!("x;y;right;left\n1.234,5;0;7;4\n{german}"), "1.234,5"),
        (String::new(), "at least four rows"),
    ] {
        let (code, message) = run_on(&program, "ring", text.as_bytes());
        assert!(code == Some(2) && message.contains(cause), "{cause}: {message}");
    }
    assert!(succeed(&mut launch(&program)).contains("segments"));
}

#[test]
fn the_racing_controller_drives_a_lap_or_says_why_not() {
    let program = compile("c_examples/racing.cpp", &[]);
    let (code, output) = run_on(&program, "lap", ring(|row| row.join(";")).as_bytes());
    // The friction limit allows 29 m/s on this ring.
    assert!(code == Some(0) && (20.0..24.0).contains(&figure(&output, "lap time of")), "{output}");
    assert_eq!(std::fs::read_to_string(format!("{SCRATCH}/lap.svg")).unwrap().matches("<polygon").count(), 3);
    let (code, output) = run_on(&program, "lap", ring(|[x, y, ..]| format!("{x},{y},0.5,0.5")).as_bytes());
    assert!(code == Some(1) && output.contains("after"), "{output}");
}
