//! Compiles expressions to straight-line code on registers.

use super::schedule::{Kind, Operation, schedule};
use super::{Binary, Graph, Id, Input, Node, Unary};
use crate::error::Result;
use crate::host::memory;
use crate::kernels::sums::{Batch, Form, Sums};

/// The memory to check for: for each node of the graph, and for each that the outputs need.
const BYTES_PER_NODE: f64 = 16.0;
const BYTES_PER_OPERATION: f64 = 200.0;
const BYTES_PER_OUTPUT: f64 = 100.0;

pub type Register = u32;

/// In place of the register for a result that nothing reads.
pub const UNUSED: Register = Register::MAX;

/// The first register of each is the one it writes.
#[derive(Clone, Copy)]
pub enum Instruction {
    Constant(Register, f64),
    Load(Register, Input),
    Sums(Batch),
    Div(Register, Register, Register),
    Sqrt(Register, Register),
    /// The commonest functions have kernels; the others go to the mathematical library, lane by lane.
    Call(Unary, Register, Register),
    CallWithTwo(Binary, Register, Register, Register),
    SinCos {
        to: [Register; 2],
        from: Register,
    },
    /// The cell and the offset on a table's axis.
    Locate {
        to: [Register; 2],
        from: Register,
        table: u16,
        axis: u8,
    },
    /// The value and two derivatives of one of a table's polynomials.
    Piece {
        to: [Register; 3],
        offset: Register,
        cell: Register,
        table: u16,
        first: u8,
    },
    Store {
        output: u32,
        from: Register,
    },
}

impl Instruction {
    fn of(node: Node, to: &[Register], from: &[Register]) -> Self {
        match node {
            Node::Constant(bits) => Self::Constant(to[0], f64::from_bits(bits)),
            Node::Input(input) => Self::Load(to[0], input),
            Node::Unary(Unary::Sin | Unary::Cos, _) => Self::SinCos { to: [to[0], to[1]], from: from[0] },
            Node::Unary(Unary::Sqrt, _) => Self::Sqrt(to[0], from[0]),
            Node::Unary(Unary::Cell { table, axis } | Unary::Offset { table, axis }, _) => {
                Self::Locate { to: [to[0], to[1]], from: from[0], table, axis }
            }
            Node::Unary(operation, _) => Self::Call(operation, to[0], from[0]),
            Node::Binary(Binary::Div, ..) => Self::Div(to[0], from[0], from[1]),
            Node::Binary(Binary::Piece { table, first, .. }, ..) => {
                Self::Piece { to: [to[0], to[1], to[2]], offset: from[0], cell: from[1], table, first }
            }
            Node::Binary(operation, ..) => Self::CallWithTwo(operation, to[0], from[0], from[1]),
        }
    }
}

pub struct Tape {
    pub(super) code: Vec<Instruction>,
    pub(super) sums: Sums,
    pub(super) registers: usize,
    pub outputs: usize,
}

/// The nodes that one instruction gives together with `id`, in the order of its results.
pub fn results(graph: &Graph, id: Id) -> Vec<Option<Id>> {
    match graph.node(id) {
        Node::Unary(Unary::Sin | Unary::Cos, a) => {
            [Unary::Sin, Unary::Cos].map(|operation| graph.find(Node::Unary(operation, a))).to_vec()
        }
        Node::Unary(Unary::Cell { table, axis } | Unary::Offset { table, axis }, a) => {
            let operations = [Unary::Cell { table, axis }, Unary::Offset { table, axis }];
            operations.map(|operation| graph.find(Node::Unary(operation, a))).to_vec()
        }
        Node::Binary(Binary::Piece { table, first, terms, .. }, a, b) => (0..3)
            .map(|derivative| graph.find(Node::Binary(Binary::Piece { table, first, terms, derivative }, a, b)))
            .collect(),
        _ => vec![Some(id)],
    }
}

/// Hands out the registers, and takes each back after its last reader.
struct Allocator {
    readers: Vec<u32>,
    homes: Vec<Register>,
    free: Vec<Register>,
    count: Register,
}

impl Allocator {
    fn write(&mut self, id: Id) -> Register {
        let home = self.free.pop().unwrap_or(self.count);
        (self.homes[id as usize], self.count) = (home, self.count.max(home + 1));
        home
    }

    fn read(&mut self, id: Id) -> Register {
        let (readers, home) = (&mut self.readers[id as usize], self.homes[id as usize]);
        *readers -= 1;
        self.free.extend((*readers == 0).then_some(home));
        home
    }

    fn is_awaited(&self, id: Id) -> bool {
        self.readers[id as usize] > 0 && self.homes[id as usize] == UNUSED
    }
}

impl Tape {
    pub fn new(graph: &Graph, outputs: &[Id]) -> Result<Self> {
        let of_lists = BYTES_PER_NODE * graph.len() as f64 + BYTES_PER_OUTPUT * outputs.len() as f64;
        memory::ensure(of_lists, "compiling a term")?;
        let outputs: &[Id] = &outputs.iter().map(|&id| graph.beneath(id)).collect::<Vec<_>>();
        let needed = graph.reachable(outputs)?;
        memory::ensure(of_lists + BYTES_PER_OPERATION * needed.len() as f64, "compiling a term")?;
        let (operations, mut readers) = (schedule(graph, outputs, needed), vec![0u32; graph.len()]);
        let operands = operations.iter().flat_map(|operation| &operation.operands);
        operands.chain(outputs).for_each(|&id| readers[id as usize] += 1);
        let mut stores: Vec<(Id, u32)> = outputs.iter().copied().zip(0..).collect();
        stores.sort_unstable();

        let mut tape = Self { code: Vec::new(), sums: Sums::default(), registers: 0, outputs: outputs.len() };
        let mut registers = Allocator { readers, homes: vec![UNUSED; graph.len()], free: Vec::new(), count: 0 };
        for batch in operations.chunk_by(|a, b| a.kind == b.kind) {
            for Operation { id, kind, operands } in batch {
                let from: Vec<_> = operands.iter().map(|&operand| registers.read(operand)).collect();
                match *kind {
                    Kind::Sum(form) => tape.push_sum(form, registers.write(*id), &from),
                    Kind::Other(_) if registers.is_awaited(*id) => {
                        let home = |result: Option<Id>| match result {
                            Some(result) if registers.is_awaited(result) => registers.write(result),
                            _ => UNUSED,
                        };
                        let to: Vec<_> = results(graph, *id).into_iter().map(home).collect();
                        tape.code.push(Instruction::of(graph.node(*id), &to, &from));
                    }
                    // An earlier instruction has given it among its results.
                    Kind::Other(_) => {}
                }
            }
            for &Operation { id, .. } in batch {
                let later = &stores[stores.partition_point(|store| store.0 < id)..];
                for &(_, output) in later.iter().take_while(|store| store.0 == id) {
                    tape.code.push(Instruction::Store { output, from: registers.read(id) });
                }
            }
        }
        Ok(Self { registers: registers.count as usize, ..tape })
    }

    fn push_sum(&mut self, form: Form, to: Register, from: &[Register]) {
        if !matches!(self.code.last(), Some(Instruction::Sums(batch)) if batch.form == form) {
            self.code.push(Instruction::Sums(self.sums.begin(form)));
        }
        if let Some(Instruction::Sums(batch)) = self.code.last_mut() {
            self.sums.push(batch, to, from);
        }
    }
}
