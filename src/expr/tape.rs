//! Straight-line code for some expressions, run with one stage in each SIMD lane.

use super::{Binary, Graph, Id, Input, Node, Unary};
use crate::kernels::{Isa, On, Vector, dispatch};
use std::ops::Range;

/// Vectors in a register. More of them spread the cost of decoding an instruction, and need more cache.
const DEPTH: usize = 2;

type Register = u32;

/// The first register of each is the one it writes.
#[derive(Clone, Copy)]
enum Instruction {
    Constant(Register, f64),
    Load(Register, Input),
    Add(Register, Register, Register),
    Sub(Register, Register, Register),
    Mul(Register, Register, Register),
    Div(Register, Register, Register),
    /// `a·b + c`
    MulAdd(Register, Register, Register, Register),
    /// `c − a·b`
    NegMulAdd(Register, Register, Register, Register),
    Neg(Register, Register),
    Sqrt(Register, Register),
    /// The mathematical library's functions, lane by lane.
    Call(Unary, Register, Register),
    CallWithTwo(Binary, Register, Register, Register),
    Store {
        output: u32,
        from: Register,
    },
}

/// Where a tape reads. Each array has one row for each stage, of the length beside it.
#[derive(Clone, Copy)]
pub struct Inputs<'a> {
    pub variables: (&'a [f64], usize),
    pub globals: &'a [f64],
    pub parameters: (&'a [f64], usize),
    pub weights: (&'a [f64], usize),
}

pub struct Tape {
    code: Vec<Instruction>,
    registers: usize,
    outputs: usize,
}

/// A sum that takes in a product which nothing else uses: its factors, the other operand, and whether it subtracts.
fn fused(graph: &Graph, uses: &[u32], id: Id) -> Option<([Id; 3], bool)> {
    let factors = |id: Id| match graph.node(id) {
        Node::Binary(Binary::Mul, a, b) if uses[id as usize] == 1 => Some((a, b)),
        _ => None,
    };
    match graph.node(id) {
        Node::Binary(Binary::Add, a, b) => {
            factors(b).map(|(f, g)| ([f, g, a], false)).or(factors(a).map(|(f, g)| ([f, g, b], false)))
        }
        Node::Binary(Binary::Sub, a, b) => factors(b).map(|(f, g)| ([f, g, a], true)),
        _ => None,
    }
}

impl Tape {
    pub fn new(graph: &Graph, outputs: &[Id]) -> Self {
        let (order, mut uses) = (graph.reachable(outputs), vec![0u32; graph.len()]);
        order
            .iter()
            .flat_map(|&id| graph.node(id).operands())
            .chain(outputs.iter().copied())
            .for_each(|id| uses[id as usize] += 1);
        let operands = |id: Id| match fused(graph, &uses, id) {
            Some((operands, _)) => operands.to_vec(),
            None => graph.node(id).operands().collect(),
        };
        // Counted again after fusion, from the outputs back; a product that was taken in is left with no reader.
        let mut readers = vec![0u32; graph.len()];
        outputs.iter().for_each(|&id| readers[id as usize] += 1);
        for &id in order.iter().rev() {
            if readers[id as usize] > 0 {
                operands(id).into_iter().for_each(|operand| readers[operand as usize] += 1);
            }
        }
        let mut stores: Vec<(Id, u32)> = outputs.iter().copied().zip(0..).collect();
        stores.sort_unstable_by(|a, b| b.cmp(a));

        let (mut tape, mut free) = (Self { code: Vec::new(), registers: 0, outputs: outputs.len() }, Vec::new());
        let mut home: Vec<Register> = vec![0; graph.len()];
        for id in order {
            if readers[id as usize] == 0 {
                continue;
            }
            let mut release = |id: Id, free: &mut Vec<Register>, home: &[Register]| {
                readers[id as usize] -= 1;
                free.extend((readers[id as usize] == 0).then_some(home[id as usize]));
                home[id as usize]
            };
            let from: Vec<Register> =
                operands(id).into_iter().map(|operand| release(operand, &mut free, &home)).collect();
            let to = free.pop().unwrap_or(tape.registers as Register);
            tape.registers = tape.registers.max(to as usize + 1);
            home[id as usize] = to;
            tape.code.push(match (graph.node(id), fused(graph, &uses, id)) {
                (_, Some((_, false))) => Instruction::MulAdd(to, from[0], from[1], from[2]),
                (_, Some((_, true))) => Instruction::NegMulAdd(to, from[0], from[1], from[2]),
                (Node::Constant(bits), _) => Instruction::Constant(to, f64::from_bits(bits)),
                (Node::Input(input), _) => Instruction::Load(to, input),
                (Node::Unary(Unary::Neg, _), _) => Instruction::Neg(to, from[0]),
                (Node::Unary(Unary::Sqrt, _), _) => Instruction::Sqrt(to, from[0]),
                (Node::Unary(operation, _), _) => Instruction::Call(operation, to, from[0]),
                (Node::Binary(Binary::Add, ..), _) => Instruction::Add(to, from[0], from[1]),
                (Node::Binary(Binary::Sub, ..), _) => Instruction::Sub(to, from[0], from[1]),
                (Node::Binary(Binary::Mul, ..), _) => Instruction::Mul(to, from[0], from[1]),
                (Node::Binary(Binary::Div, ..), _) => Instruction::Div(to, from[0], from[1]),
                (Node::Binary(operation, ..), _) => Instruction::CallWithTwo(operation, to, from[0], from[1]),
            });
            while let Some((_, output)) = stores.pop_if(|store| store.0 == id) {
                tape.code.push(Instruction::Store { output, from: release(id, &mut free, &home) });
            }
        }
        tape
    }

    /// The doubles of scratch that `run` needs.
    pub fn scratch(&self, isa: Isa) -> usize {
        self.registers * DEPTH * isa.width()
    }

    /// Evaluates these rows of the inputs. Row `rows.start` goes to the start of `out`.
    pub fn run(&self, isa: Isa, inputs: Inputs, rows: Range<usize>, scratch: &mut [f64], out: &mut [f64]) {
        dispatch!(isa, run(self, inputs, rows, scratch, out))
    }
}

#[inline(always)]
fn lane<V: Vector>(register: &mut [V; DEPTH], k: usize) -> &mut f64 {
    &mut register[k / V::W % DEPTH].lanes_mut()[k % V::W]
}

#[inline(always)]
fn run<V: Vector>(_: On<V>, tape: &Tape, inputs: Inputs, rows: Range<usize>, scratch: &mut [f64], out: &mut [f64]) {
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
    for first in rows.clone().step_by(DEPTH * V::W) {
        // Lanes past the last row compute with a harmless value, and are never stored.
        let count = (rows.end - first).min(DEPTH * V::W);
        for &instruction in &tape.code {
            match instruction {
                Instruction::Add(to, a, b) => set!(to, a, b => a + b),
                Instruction::Sub(to, a, b) => set!(to, a, b => a - b),
                Instruction::Mul(to, a, b) => set!(to, a, b => a * b),
                Instruction::Div(to, a, b) => set!(to, a, b => a / b),
                Instruction::MulAdd(to, a, b, c) => set!(to, a, b, c => a.mul_add(b, c)),
                Instruction::NegMulAdd(to, a, b, c) => set!(to, a, b, c => a.neg_mul_add(b, c)),
                Instruction::Neg(to, a) => set!(to, a => -a),
                Instruction::Sqrt(to, a) => set!(to, a => a.sqrt()),
                Instruction::Constant(to, value) => registers[to as usize] = [V::splat(value); DEPTH],
                Instruction::Load(to, input) => {
                    let ((values, stride), index) = match input {
                        Input::Variable(index) => (inputs.variables, index),
                        Input::Global(index) => ((inputs.globals, 0), index),
                        Input::Parameter(index) => (inputs.parameters, index),
                        Input::Weight(index) => (inputs.weights, index),
                    };
                    let register = &mut registers[to as usize];
                    *register = [V::splat(1.0); DEPTH];
                    for k in 0..count {
                        *lane(register, k) = values[(first + k) * stride + index as usize];
                    }
                }
                Instruction::Call(operation, to, a) => {
                    let mut values = registers[a as usize];
                    for k in 0..count {
                        *lane(&mut values, k) = operation.apply(*lane(&mut values, k));
                    }
                    registers[to as usize] = values;
                }
                Instruction::CallWithTwo(operation, to, a, b) => {
                    let (mut values, mut others) = (registers[a as usize], registers[b as usize]);
                    for k in 0..count {
                        *lane(&mut values, k) = operation.apply(*lane(&mut values, k), *lane(&mut others, k));
                    }
                    registers[to as usize] = values;
                }
                Instruction::Store { output, from } => {
                    for k in 0..count {
                        out[(first - rows.start + k) * tape.outputs + output as usize] =
                            *lane(&mut registers[from as usize], k);
                    }
                }
            }
        }
    }
}
