//! A tape as a device's kernel, with one stage for each work item.
//!
//! The text is made from the instructions alone, so it holds nothing that a user has written but numbers. Nor does it
//! depend on the horizon, which lets a driver's cache serve all lengths of one model.

use super::tape::{Instruction, Register, Tape, UNUSED};
use super::{Binary, Input, Inputs, Outputs, Table, Unary};
use crate::device::{Argument, Device, Grid, Kernel};
use crate::error::{Result, refuse};
use crate::host::memory;
use crate::kernels::sums::Form;
use std::fmt::Write;

/// A compiler takes minutes for this many.
const MOST_STATEMENTS: usize = 50_000;
/// Its time grows faster than the square of a function's length. So a tape past the first number, whose values would not
/// stay in a GPU's registers anyway, is cut into functions of the second.
const LONGEST_FUNCTION: usize = 2500;
const SHORT_FUNCTION: usize = 100;
/// The memory to check for.
const BYTES_PER_STATEMENT: f64 = 400.0;

/// The kernel's arguments, in the order of `TapeKernel::launch`. The last two are written.
const COUNTS: [&str; 7] =
    ["first_of_next", "inner_count", "parameter_count", "weight_count", "kept_count", "stage_count", "group_count"];
const VECTORS: [&str; 9] =
    ["variables", "globals", "inner", "parameters", "weights", "tables", "kept", "by_stage", "by_group"];

/// What a term's kernels have in common.
#[derive(Clone, Copy)]
pub struct Frame<'a> {
    /// As in `Inputs`.
    pub first_of_next: usize,
    pub tables: &'a [Table],
}

pub struct TapeKernel(Kernel);

fn literal(value: f64) -> String {
    match value {
        _ if value.is_nan() => "NAN".to_owned(),
        _ if value.is_infinite() => format!("{}INFINITY", if value < 0.0 { "-" } else { "" }),
        _ => format!("{value:e}"),
    }
}

fn load(input: Input, first_of_next: usize) -> String {
    match input {
        Input::Variable(k) => format!("variables[{} + {k}]", if (k as usize) < first_of_next { "own" } else { "next" }),
        Input::Global(k) => format!("globals[{k}]"),
        Input::Inner(k) => format!("inner[stage * inner_count + {k}]"),
        Input::Parameter(k) => format!("parameters[stage * parameter_count + {k}]"),
        Input::Weight(k) => format!("weights[stage * weight_count + {k}]"),
        Input::Kept(k) => format!("kept[in_groups(stage, {k}, kept_count)]"),
        Input::Rate(_) => unreachable!("a term with a rate is refused"),
    }
}

/// With its terms in the order that the CPU adds them in.
fn sum(form: Form, operands: &[Register]) -> String {
    let (mut operands, mut total) = (operands.iter(), "-0.0".to_owned());
    let mut next = || operands.next().expect("a sum has its form's operands");
    for (count, sign) in [(form.added, '+'), (form.subtracted, '-')] {
        (0..count).for_each(|_| total = format!("{total} {sign} r[{}]", next()));
    }
    for (count, sign) in [(form.added_products, ""), (form.subtracted_products, "-")] {
        (0..count).for_each(|_| total = format!("fma({sign}r[{}], r[{}], {total})", next(), next()));
    }
    total
}

fn call(operation: Unary, a: Register) -> String {
    let name = match operation {
        Unary::Neg => "-",
        Unary::Junction => "",
        Unary::Sqrt => "sqrt",
        Unary::Exp => "exp",
        Unary::Log => "log",
        Unary::Sin => "sin",
        Unary::Cos => "cos",
        Unary::Tan => "tan",
        Unary::Asin => "asin",
        Unary::Acos => "acos",
        Unary::Atan => "atan",
        Unary::Sinh => "sinh",
        Unary::Cosh => "cosh",
        Unary::Tanh => "tanh",
        Unary::Abs => "fabs",
        Unary::Floor => "floor",
        Unary::Cell { .. } | Unary::Offset { .. } => unreachable!("a look-up has an instruction of its own"),
    };
    format!("{name}(r[{a}])")
}

fn call_with_two(operation: Binary, a: Register, b: Register) -> String {
    match operation {
        Binary::Add => format!("r[{a}] + r[{b}]"),
        Binary::Sub => format!("r[{a}] - r[{b}]"),
        Binary::Mul => format!("r[{a}] * r[{b}]"),
        Binary::Div => format!("r[{a}] / r[{b}]"),
        Binary::Pow => format!("pow(r[{a}], r[{b}])"),
        Binary::Atan2 => format!("atan2(r[{a}], r[{b}])"),
        Binary::Hypot => format!("hypot(r[{a}], r[{b}])"),
        Binary::Less => format!("r[{a}] < r[{b}] ? 1.0 : r[{b}] < r[{a}] ? 0.0 : r[{a}] - r[{b}]"),
        Binary::Gate => format!("0.0 < fabs(r[{a}]) ? r[{b}] : r[{a}]"),
        Binary::Piece { .. } => unreachable!("a look-up has an instruction of its own"),
    }
}

/// Of an instruction with several results, one of which may take its operand's register.
fn several(out: &mut String, locals: &str, to: &[Register], value: impl Fn(usize) -> String) -> std::fmt::Result {
    write!(out, "{{ {locals}")?;
    let mut wanted = to.iter().enumerate().filter(|(_, to)| **to != UNUSED);
    wanted.try_for_each(|(k, to)| write!(out, " r[{to}] = {};", value(k)))?;
    writeln!(out, " }}")
}

impl Tape {
    fn statements(&self) -> usize {
        let count = |instruction: &Instruction| match instruction {
            Instruction::Sums(batch) => self.sums.each(*batch).count(),
            _ => 1,
        };
        self.code.iter().map(count).sum()
    }

    /// The first `by_stage` outputs are stored stage by stage.
    fn write(&self, out: &mut String, instruction: Instruction, frame: Frame, by_stage: usize) -> std::fmt::Result {
        let start = |table: u16, part: usize| Table::packed_start(frame.tables, table.into(), part);
        match instruction {
            Instruction::Constant(to, value) => writeln!(out, "r[{to}] = {};", literal(value)),
            Instruction::Load(to, input) => writeln!(out, "r[{to}] = {};", load(input, frame.first_of_next)),
            Instruction::Sums(batch) => self
                .sums
                .each(batch)
                .try_for_each(|own| writeln!(out, "r[{}] = {};", own[0], sum(batch.form, &own[1..]))),
            Instruction::Div(to, a, b) => writeln!(out, "r[{to}] = {};", call_with_two(Binary::Div, a, b)),
            Instruction::Sqrt(to, a) => writeln!(out, "r[{to}] = {};", call(Unary::Sqrt, a)),
            Instruction::Call(operation, to, a) => writeln!(out, "r[{to}] = {};", call(operation, a)),
            Instruction::CallWithTwo(operation, to, a, b) => {
                writeln!(out, "r[{to}] = {};", call_with_two(operation, a, b))
            }
            Instruction::SinCos { to, from } => {
                several(out, &format!("double x = r[{from}];"), &to, |k| ["sin(x)", "cos(x)"][k].to_owned())
            }
            Instruction::Locate { to, from, table, axis } => {
                let (first, count) = (start(table, axis.into()), frame.tables[usize::from(table)].knots(axis.into()));
                let locals = format!("double x = r[{from}]; Index cell = cell_of(tables + {first}, {count}, x);");
                let offset = format!("x - tables[{first} + (cell > 0 ? cell - 1 : 0)]");
                several(out, &locals, &to, |k| if k == 0 { "cell".to_owned() } else { offset.clone() })
            }
            Instruction::Piece { to, offset, cell, table, first } => {
                let own = &frame.tables[usize::from(table)];
                let (first, (terms, each)) = (start(table, own.grids.len()) + usize::from(first), own.cell_shape());
                let locals = format!("double x = r[{offset}]; Index at = {first} + (Index)r[{cell}] * {each};");
                several(out, &locals, &to, |derivative| format!("piece(tables + at, {terms}, {derivative}, x)"))
            }
            Instruction::Store { output, from } => match (output as usize).checked_sub(by_stage) {
                None => writeln!(out, "by_stage[stage * stage_count + {output}] = r[{from}];"),
                Some(entry) => writeln!(out, "by_group[in_groups(stage, {entry}, group_count)] = r[{from}];"),
            },
        }
    }

    /// Its first `by_stage` outputs are stored stage by stage, and the others in groups.
    pub fn kernel(&self, device: &Device, frame: Frame, by_stage: usize) -> Result<TapeKernel> {
        let statements = self.statements();
        if statements > MOST_STATEMENTS {
            refuse!(
                TooLarge,
                "a device takes at most {MOST_STATEMENTS} operations for a term's values or derivatives, not {statements}"
            );
        }
        memory::ensure(BYTES_PER_STATEMENT * statements as f64, "a kernel's text")?;
        let mut body = String::new();
        // Writing to a string cannot fail.
        self.code.iter().for_each(|&instruction| _ = self.write(&mut body, instruction, frame, by_stage));
        let text = enclose(&body.lines().collect::<Vec<_>>(), self.registers);
        Ok(TapeKernel(device.generated_kernel(include_str!("table.cl"), text)))
    }
}

/// The kernel that runs these statements on so many registers at each stage.
fn enclose(statements: &[&str], registers: usize) -> String {
    let list = |names: &[&str], form: &str| names.iter().map(|name| form.replace('#', name)).collect::<String>();
    let (counts, pointers) = (list(&COUNTS, ", Index #"), list(&VECTORS, ", GLOBAL double *#"));
    let names = list(&COUNTS, ", #") + &list(&VECTORS, ", #");
    let (kind, each) =
        if statements.len() > LONGEST_FUNCTION { ("OUTLINED", SHORT_FUNCTION) } else { ("FUNCTION", LONGEST_FUNCTION) };
    let (mut text, mut calls) = (String::new(), String::new());
    for (part, own) in statements.chunks(each).enumerate() {
        let head = format!("{kind} void @_{part}(double *r, Index stage, Index own, Index next{counts}{pointers})");
        text += &format!("{head} {{\n{}\n}}\n", own.join("\n"));
        calls += &format!("@_{part}(r, stage, starts[stage], starts[stage + 1] - first_of_next{names});\n");
    }
    let (slices, seeks) = (list(&VECTORS, ", SLICE(double, #)"), list(&VECTORS, ", SEEK(#)"));
    text += &format!("KERNEL @(Index stages{counts}, SLICE(const Index, starts){slices}) {{\nSEEK(starts){seeks};\n");
    text + &format!("FOR_EACH(stage, stages) {{\ndouble r[{}];\n{calls}}}\n}}\n", registers.max(1))
}

impl TapeKernel {
    /// As `Tape::run` for all stages, with the tables as `Table::pack` leaves them.
    pub fn launch(&self, device: &Device, inputs: Inputs, tables: &[f64], stages: usize, out: Outputs) {
        let Inputs { variables, starts, first_of_next, globals, inner, parameters, weights, kept, .. } = inputs;
        let counts = [stages, first_of_next, inner.1, parameters.1, weights.1, kept.1, out.by_stage.1, out.by_group.1];
        let mut arguments = counts.map(Argument::Index).to_vec();
        arguments.push(Argument::slice(starts));
        let vectors =
            [variables, globals, inner.0, parameters.0, weights.0, tables, kept.0, out.by_stage.0, out.by_group.0];
        arguments.extend(vectors.map(Argument::slice));
        device.launch(self.0, Grid::Items(stages), &arguments);
    }
}
