//! Runs a tape with one stage in each SIMD lane.

use super::tape::{Instruction, Tape, UNUSED};
use super::{Binary, Input, Table, Unary};
use crate::kernels::stencil::GROUP;
use crate::kernels::{Isa, On, Vector, dispatch, elementary};
use std::ops::Range;

/// The most vectors in a register. More of them spread the cost of decoding an instruction, and need more cache.
const DEEPEST: usize = 5;

/// Where a tape reads. An array with a length beside it has one row of that length for each stage.
#[derive(Clone, Copy)]
pub struct Inputs<'a> {
    /// All variables, and where each stage begins among them.
    pub variables: &'a [f64],
    pub starts: &'a [u32],
    /// An `Input::Variable` from this index on is the next stage's.
    pub first_of_next: usize,
    pub globals: &'a [f64],
    pub inner: (&'a [f64], usize),
    pub parameters: (&'a [f64], usize),
    pub weights: (&'a [f64], usize),
    pub tables: &'a [Table],
    /// In groups, with this many entries for each stage.
    pub kept: (&'a [f64], usize),
}

/// Where a tape writes, each array with the number of entries that it has for a stage.
#[derive(Default)]
pub struct Outputs<'a> {
    /// The first outputs, one stage after the other.
    pub by_stage: (&'a mut [f64], usize),
    /// The others, in the groups of `kernels::stencil`. Lanes without a stage get zero.
    pub by_group: (&'a mut [f64], usize),
}

/// The vector that holds an entry from some stage on, in groups with so many entries.
#[inline(always)]
fn in_groups<V: Vector>(stage: usize, entry: usize, entries: usize) -> usize {
    (stage / GROUP * entries + entry) * (GROUP / V::W) + stage % GROUP / V::W
}

impl Tape {
    /// The doubles of scratch that `run` needs.
    pub fn scratch(&self, isa: Isa) -> usize {
        self.registers * DEEPEST * isa.width()
    }

    /// Evaluates these rows of the inputs. Row `rows.start` goes to the start of `out`.
    pub fn run(&self, isa: Isa, inputs: Inputs, rows: Range<usize>, scratch: &mut [f64], mut out: Outputs) {
        let (mut vectors, mut first) = (rows.len().div_ceil(isa.width()), rows.start);
        for passes in (1..=vectors.div_ceil(DEEPEST)).rev() {
            let depth = vectors.div_ceil(passes);
            let own = first..rows.end.min(first + depth * isa.width());
            let out = (&mut out, first - rows.start);
            (vectors, first) = (vectors - depth, own.end);
            match depth {
                ..=2 => dispatch!(isa, run::<2>(self, inputs, own, scratch, out)),
                3 | 4 => dispatch!(isa, run::<4>(self, inputs, own, scratch, out)),
                _ => dispatch!(isa, run::<DEEPEST>(self, inputs, own, scratch, out)),
            }
        }
    }
}

#[inline(always)]
fn load<V: Vector, const DEPTH: usize>(
    inputs: &Inputs,
    input: Input,
    first: usize,
    count: usize,
    register: &mut [V; DEPTH],
) {
    let ((values, stride), index) = match input {
        Input::Variable(index) => {
            let ahead = usize::from(index as usize >= inputs.first_of_next);
            let (values, starts) = (
                &inputs.variables[index as usize - ahead * inputs.first_of_next..],
                &inputs.starts[first + ahead..][..count],
            );
            *register = [V::splat(values[starts[0] as usize]); DEPTH];
            return starts.iter().enumerate().for_each(|(k, &start)| V::flat(register)[k] = values[start as usize]);
        }
        Input::Kept(index) => {
            let (kept, entries) = inputs.kept;
            for (k, value) in register.iter_mut().enumerate() {
                let stage = first + if k * V::W < count { k * V::W } else { 0 };
                *value = V::view(kept)[in_groups::<V>(stage, index as usize, entries)];
            }
            return;
        }
        Input::Global(index) => ((inputs.globals, 0), index),
        Input::Inner(index) => (inputs.inner, index),
        Input::Parameter(index) => (inputs.parameters, index),
        Input::Weight(index) => (inputs.weights, index),
        Input::Rate(_) => unreachable!("a term with a rate is refused"),
    };
    *register = [V::splat(values[first * stride + index as usize]); DEPTH];
    for k in 1..if stride > 0 { count } else { 0 } {
        V::flat(register)[k] = values[(first + k) * stride + index as usize];
    }
}

#[inline(always)]
fn store<V: Vector>(out: &mut Outputs, output: usize, stages: Range<usize>, register: &mut [V]) {
    let Outputs { by_stage: (by_stage, each), by_group: (by_group, entries) } = out;
    let Some(entry) = output.checked_sub(*each) else {
        let rows = by_stage[stages.start * *each..].chunks_exact_mut(*each);
        return rows.zip(&V::flat(register)[..stages.len()]).for_each(|(row, &value)| row[output] = value);
    };
    for (k, &value) in register.iter().enumerate() {
        let stage = stages.start + k * V::W;
        if stage < stages.end {
            V::view_mut(by_group)[in_groups::<V>(stage, entry, *entries)] =
                if stage + V::W <= stages.end { value } else { value.before(stages.end - stage) };
        }
    }
}

#[inline(always)]
fn run<V: Vector, const DEPTH: usize>(
    _: On<V>,
    tape: &Tape,
    inputs: Inputs,
    rows: Range<usize>,
    scratch: &mut [f64],
    (out, written): (&mut Outputs, usize),
) {
    let registers: &mut [[V; DEPTH]] = V::view_mut(scratch).as_chunks_mut().0;
    macro_rules! set {
        ($to:ident, $($from:ident),* => $value:expr) => {{
            let ($($from,)*) = ($(registers[$from as usize],)*);
            for d in 0..DEPTH {
                let ($($from,)*) = ($($from[d],)*);
                registers[$to as usize][d] = $value;
            }
        }};
    }
    macro_rules! set_each {
        ($to:ident, $($from:ident),* => $values:expr) => {
            for d in 0..DEPTH {
                let ($($from,)*) = ($(registers[$from as usize][d],)*);
                for (to, value) in $to.into_iter().zip($values) {
                    if to != UNUSED {
                        registers[to as usize][d] = value;
                    }
                }
            }
        };
    }
    // Lanes past the last row hold leftovers, and are never stored.
    let (first, count) = (rows.start, rows.len());
    macro_rules! by_lane {
            ($to:ident, $($from:ident),* => $value:expr) => {{
                let ($(mut $from,)*) = ($(registers[$from as usize],)*);
                let out = &mut registers[$to as usize];
                for k in 0..count {
                    let ($($from,)*) = ($(V::flat(&mut $from)[k],)*);
                    V::flat(out)[k] = $value;
                }
            }};
        }
    for &instruction in &tape.code {
        match instruction {
            Instruction::Sums(batch) => tape.sums.run(batch, registers),
            Instruction::Div(to, a, b) => set!(to, a, b => a / b),
            Instruction::Call(Unary::Exp, to, a) => set!(to, a => elementary::exp(a)),
            Instruction::Call(Unary::Log, to, a) => set!(to, a => elementary::ln(a)),
            Instruction::SinCos { to, from } => set_each!(to, from => elementary::sin_cos(from)),
            Instruction::Call(Unary::Tan, to, a) => set!(to, a => {
                let [sine, cosine] = elementary::sin_cos(a);
                sine / cosine
            }),
            Instruction::Sqrt(to, a) => set!(to, a => a.sqrt()),
            Instruction::Constant(to, value) => registers[to as usize] = [V::splat(value); DEPTH],
            Instruction::Load(to, input) => load(&inputs, input, first, count, &mut registers[to as usize]),
            Instruction::Call(Unary::Abs, to, a) => set!(to, a => a.abs()),
            Instruction::Call(Unary::Floor, to, a) => set!(to, a => elementary::floor(a)),
            Instruction::CallWithTwo(Binary::Hypot, to, a, b) => set!(to, a, b => elementary::hypot(a, b)),
            // The differences and `a` are zero, unless they are NaN.
            Instruction::CallWithTwo(Binary::Less, to, a, b) => {
                set!(to, a, b => a.if_less(b, V::splat(1.0), b.if_less(a, V::zero(), a - b)))
            }
            Instruction::CallWithTwo(Binary::Gate, to, a, b) => set!(to, a, b => V::zero().if_less(a.abs(), b, a)),
            Instruction::Locate { to, from, table, axis } => {
                let grid = &inputs.tables[table as usize].grids[axis as usize];
                set_each!(to, from => grid.locate(from));
            }
            Instruction::Piece { to, offset, cell, table, first } => {
                let table = &inputs.tables[table as usize];
                set_each!(to, offset, cell => table.piece(cell, first, offset));
            }
            Instruction::Call(operation, to, a) => by_lane!(to, a => operation.apply(a).unwrap_or(f64::NAN)),
            Instruction::CallWithTwo(operation, to, a, b) => {
                by_lane!(to, a, b => operation.apply(a, b).unwrap_or(f64::NAN))
            }
            Instruction::Store { output, from } => {
                store(out, output as usize, written..written + count, &mut registers[from as usize])
            }
        }
    }
}
