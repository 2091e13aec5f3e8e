//! Runs a tape with one stage in each SIMD lane.

use super::tape::{Instruction, Tape, UNUSED};
use super::{Binary, Input, Table, Unary};
use crate::kernels::{Isa, On, Vector, dispatch, elementary};
use std::ops::Range;

/// Vectors in a register. More of them spread the cost of decoding an instruction, and need more cache.
const DEEP: usize = 4;
const SHALLOW: usize = 2;
/// The last pass may be this deep, to spare a further one.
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
}

impl Tape {
    /// The doubles of scratch that `run` needs.
    pub fn scratch(&self, isa: Isa) -> usize {
        self.registers * DEEPEST * isa.width()
    }

    /// Evaluates these rows of the inputs. Row `rows.start` goes to the start of `out`.
    pub fn run(&self, isa: Isa, inputs: Inputs, rows: Range<usize>, scratch: &mut [f64], out: &mut [f64]) {
        let vectors = rows.len().div_ceil(isa.width());
        let last_pass = match vectors % DEEP {
            1 if vectors > DEEP => DEEPEST,
            few @ 1..=SHALLOW => few,
            _ => 0,
        };
        let deep_rows = ((vectors - last_pass) * isa.width()).min(rows.len());
        let (middle, (first, rest)) = (rows.start + deep_rows, out.split_at_mut(deep_rows * self.outputs));
        dispatch!(isa, run::<DEEP>(self, inputs, rows.start..middle, scratch, first));
        if last_pass == DEEPEST {
            dispatch!(isa, run::<DEEPEST>(self, inputs, middle..rows.end, scratch, rest))
        } else {
            dispatch!(isa, run::<SHALLOW>(self, inputs, middle..rows.end, scratch, rest))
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
fn run<V: Vector, const DEPTH: usize>(
    _: On<V>,
    tape: &Tape,
    inputs: Inputs,
    rows: Range<usize>,
    scratch: &mut [f64],
    out: &mut [f64],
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
    for first in rows.clone().step_by(DEPTH * V::W) {
        // Lanes past the last row hold leftovers, and are never stored.
        let count = (rows.end - first).min(DEPTH * V::W);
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
                Instruction::Add(to, a, b) => set!(to, a, b => a + b),
                Instruction::Sub(to, a, b) => set!(to, a, b => a - b),
                Instruction::Mul(to, a, b) => set!(to, a, b => a * b),
                Instruction::Div(to, a, b) => set!(to, a, b => a / b),
                Instruction::MulAdd(to, a, b, c) => set!(to, a, b, c => a.mul_add(b, c)),
                Instruction::NegMulAdd(to, a, b, c) => set!(to, a, b, c => a.neg_mul_add(b, c)),
                Instruction::MulSub(to, a, b, c) => set!(to, a, b, c => a.mul_add(b, -c)),
                Instruction::Sum { to, rest, sign, first, added, subtracted } => {
                    let factors = &tape.factors[first as usize..][..usize::from(added + subtracted)];
                    let (added, subtracted) = factors.split_at(added.into());
                    let mut sum = [V::zero(); DEPTH];
                    if sign != 0 {
                        let (rest, sign) = (&registers[rest as usize], V::splat(sign.into()));
                        for d in 0..DEPTH {
                            sum[d] = sign * rest[d];
                        }
                    }
                    for &[a, b] in added {
                        let (a, b) = (&registers[a as usize], &registers[b as usize]);
                        for d in 0..DEPTH {
                            sum[d] = a[d].mul_add(b[d], sum[d]);
                        }
                    }
                    for &[a, b] in subtracted {
                        let (a, b) = (&registers[a as usize], &registers[b as usize]);
                        for d in 0..DEPTH {
                            sum[d] = a[d].neg_mul_add(b[d], sum[d]);
                        }
                    }
                    registers[to as usize] = sum;
                }
                Instruction::Call(Unary::Exp, to, a) => set!(to, a => elementary::exp(a)),
                Instruction::Call(Unary::Log, to, a) => set!(to, a => elementary::ln(a)),
                Instruction::Call(Unary::Sin, to, a) => set!(to, a => elementary::sin(a)),
                Instruction::Call(Unary::Cos, to, a) => set!(to, a => elementary::cos(a)),
                Instruction::Call(Unary::Tan, to, a) => set!(to, a => elementary::sin(a) / elementary::cos(a)),
                Instruction::Neg(to, a) => set!(to, a => -a),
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
                    let stages = out[(first - rows.start) * tape.outputs..].chunks_exact_mut(tape.outputs);
                    for (stage, value) in stages.zip(&V::flat(&mut registers[from as usize])[..count]) {
                        stage[output as usize] = *value;
                    }
                }
            }
        }
    }
}
