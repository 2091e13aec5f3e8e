//! The `stageqp` command, which solves a QPS or MPS file.
//!
//! It lies in the library so that Cargo's program, CMake's and the wheel's script need one compilation between them.

use crate::{Settings, Solver, Status};
use std::error::Error;
use std::ffi::OsString;
use std::io::{Read, Write};

const USAGE: &str = "\
usage: stageqp [--json] [--solution] [--structure] [--OPTION=VALUE]... FILE

Solves a .qps or .mps file, gzipped or not; - is standard input.

  --json          print one JSON object
  --solution      print x, y, z and z_box too
  --structure     print the detected stages and do not solve
  --OPTION=VALUE  set a solver option; --verbose alone means --verbose=1
  --version, --help

Exit code: 0 solved, 1 any other status, 2 bad input.
Options:";

/// The most text that a file may unpack to.
const LARGEST_FILE: u64 = 1 << 31;

type Outcome<T> = Result<T, Box<dyn Error>>;

#[derive(Default)]
struct Request {
    file: Option<OsString>,
    json: bool,
    solution: bool,
    structure_only: bool,
    settings: Settings,
}

fn set_option(settings: &mut Settings, name: &str, value: &str) -> Result<(), crate::Error> {
    let name = &name.replace('-', "_");
    match (value.parse(), value.parse()) {
        (Ok(int), _) => settings.set_int(name, int),
        (_, Ok(double)) => settings.set_double(name, double),
        _ => settings.set_string(name, value),
    }
    .map(drop)
}

/// `None` when the arguments asked only for text, which has been printed.
fn parse_arguments(mut arguments: impl Iterator<Item = OsString>) -> Outcome<Option<Request>> {
    let mut request = Request::default();
    while let Some(argument) = arguments.next() {
        match argument
            .to_str()
            .and_then(|argument| argument.strip_prefix("--").or((argument == "-h").then_some("help")))
        {
            Some("help") => {
                return Ok(writeln!(std::io::stdout(), "{USAGE} {}", Settings::NAMES.join(", ")).map(|()| None)?);
            }
            Some("version") => {
                return Ok(writeln!(std::io::stdout(), "stageqp {}", env!("CARGO_PKG_VERSION")).map(|()| None)?);
            }
            Some("json") => request.json = true,
            Some("solution") => request.solution = true,
            Some("structure") => request.structure_only = true,
            Some("verbose") => set_option(&mut request.settings, "verbose", "1")?,
            Some(option) => match option.split_once('=') {
                Some((name, value)) => set_option(&mut request.settings, name, value)?,
                None => {
                    let value = arguments.next().unwrap_or_default();
                    set_option(&mut request.settings, option, &value.to_string_lossy())?;
                }
            },
            None if request.file.is_none() => request.file = Some(argument),
            None => return Err("give one file".into()),
        }
    }
    Ok(Some(request))
}

fn read_all(source: impl Read) -> Outcome<Vec<u8>> {
    let mut bytes = Vec::new();
    if source.take(LARGEST_FILE + 1).read_to_end(&mut bytes)? as u64 > LARGEST_FILE {
        return Err(format!("the text is longer than the limit of {LARGEST_FILE} bytes").into());
    }
    Ok(bytes)
}

fn load(file: &std::ffi::OsStr, settings: &Settings) -> Outcome<Solver> {
    let mut bytes = if file == "-" { read_all(std::io::stdin())? } else { read_all(std::fs::File::open(file)?)? };
    if bytes.starts_with(&[0x1f, 0x8b]) {
        bytes = read_all(flate2::read::MultiGzDecoder::new(&bytes[..]))?;
    }
    let solver = Solver::from_qps(&bytes, settings)?;
    solver.warnings().iter().for_each(|warning| eprintln!("stageqp: warning: {warning}"));
    Ok(solver)
}

/// Named values, each already in its printed form.
struct Report {
    json: bool,
    fields: Vec<(&'static str, String)>,
}

impl Report {
    fn count(&mut self, name: &'static str, value: usize) {
        self.fields.push((name, value.to_string()));
    }

    fn word(&mut self, name: &'static str, word: &str) {
        self.fields.push((name, if self.json { format!("\"{word}\"") } else { word.into() }));
    }

    fn spell(&self, value: f64) -> String {
        if self.json && !value.is_finite() { "null".into() } else { format!("{value:?}") }
    }

    fn number(&mut self, name: &'static str, value: f64) {
        self.fields.push((name, self.spell(value)));
    }

    fn list(&mut self, name: &'static str, items: Vec<String>) {
        self.fields.push((name, if self.json { format!("[{}]", items.join(", ")) } else { items.join(" ") }));
    }

    fn describe(&mut self, solver: &Solver) {
        let (size, structure) = (solver.dimensions(), solver.structure());
        self.count("n", size.variables);
        self.count("p", size.equalities);
        self.count("m", size.inequalities);
        self.count("stages", structure.stage_sizes.len());
        let sizes = if self.json {
            structure.stage_sizes.iter().map(i32::to_string).collect()
        } else {
            let runs = structure.stage_sizes.chunk_by(|a, b| a == b);
            runs.map(|run| if run.len() > 1 { format!("{}(x{})", run[0], run.len()) } else { run[0].to_string() })
                .collect()
        };
        self.list("stage_sizes", sizes);
        self.count("globals", structure.globals);
        self.count("chains", structure.chains);
    }

    fn print(&self) -> std::io::Result<()> {
        let mut out = std::io::stdout().lock();
        if self.json {
            let fields: Vec<String> = self.fields.iter().map(|(name, value)| format!("\"{name}\": {value}")).collect();
            return writeln!(out, "{{{}}}", fields.join(", "));
        }
        self.fields.iter().try_for_each(|(name, value)| writeln!(out, "{name:18}{value}"))
    }
}

fn try_run(arguments: impl Iterator<Item = OsString>) -> Outcome<u8> {
    let Some(request) = parse_arguments(arguments)? else { return Ok(0) };
    let file = request.file.ok_or("give a file; --help shows the usage")?;
    let mut solver = load(&file, &request.settings).map_err(|cause| format!("{file:?}: {cause}"))?;
    let mut report = Report { json: request.json, fields: Vec::new() };
    report.describe(&solver);
    if request.structure_only {
        report.word("backend", solver.structure().backend.name());
        return Ok(report.print().map(|()| 0)?);
    }
    if request.json {
        solver.set_log_callback(Some(Box::new(|line| eprintln!("{line}"))));
    }
    let solution = solver.solve();
    report.word("backend", solution.backend.name());
    report.word("algorithm", solution.algorithm.name());
    if !solution.algorithm_note().is_empty() {
        report.word("algorithm_note", solution.algorithm_note());
    }
    report.word("status", solution.status.name());
    report.count("iterations", solution.iterations);
    report.number("work", solution.work);
    report.number("objective", solution.objective);
    report.number("primal_residual", solution.primal_residual);
    report.number("dual_residual", solution.dual_residual);
    report.number("duality_gap", solution.duality_gap);
    report.number("setup_time", solution.setup_time);
    report.number("solve_time", solution.solve_time);
    if request.solution {
        for (name, values) in [("x", &solution.x), ("y", &solution.y), ("z", &solution.z), ("z_box", &solution.z_box)] {
            report.list(name, values.iter().map(|&value| report.spell(value)).collect());
        }
    }
    report.print()?;
    Ok(u8::from(solution.status != Status::Solved))
}

/// Takes the arguments after the program's name, and returns the exit code.
pub fn run(arguments: impl Iterator<Item = OsString>) -> u8 {
    try_run(arguments).unwrap_or_else(|cause| {
        eprintln!("stageqp: {cause}");
        2
    })
}
