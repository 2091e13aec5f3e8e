//! Compiles expressions to straight-line code on registers.

use super::fusion::{SumOfProducts, sum_of_products};
use super::{Binary, Graph, Id, Input, Node, Unary};

pub type Register = u32;

/// In place of the register for a result that nothing reads.
pub const UNUSED: Register = Register::MAX;

/// The first register of each is the one it writes.
#[derive(Clone, Copy)]
pub enum Instruction {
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
    /// `a·b − c`
    MulSub(Register, Register, Register, Register),
    /// `sign·rest`, plus and then minus products, whose factors are listed from `first` on.
    Sum {
        to: Register,
        rest: Register,
        sign: i8,
        first: u32,
        added: u8,
        subtracted: u8,
    },
    Neg(Register, Register),
    Sqrt(Register, Register),
    /// The commonest functions have kernels; the others go to the mathematical library, lane by lane.
    Call(Unary, Register, Register),
    CallWithTwo(Binary, Register, Register, Register),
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
            Node::Unary(Unary::Neg, _) => Self::Neg(to[0], from[0]),
            Node::Unary(Unary::Sqrt, _) => Self::Sqrt(to[0], from[0]),
            Node::Unary(Unary::Cell { table, axis } | Unary::Offset { table, axis }, _) => {
                Self::Locate { to: [to[0], to[1]], from: from[0], table, axis }
            }
            Node::Unary(operation, _) => Self::Call(operation, to[0], from[0]),
            Node::Binary(Binary::Add, ..) => Self::Add(to[0], from[0], from[1]),
            Node::Binary(Binary::Sub, ..) => Self::Sub(to[0], from[0], from[1]),
            Node::Binary(Binary::Mul, ..) => Self::Mul(to[0], from[0], from[1]),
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
    pub(super) factors: Vec<[Register; 2]>,
    pub(super) registers: usize,
    pub(super) outputs: usize,
}

/// The nodes that one instruction gives together with `id`, in the order of its results.
fn results(graph: &Graph, id: Id) -> Vec<Option<Id>> {
    match graph.node(id) {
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
    pub fn new(graph: &Graph, outputs: &[Id]) -> Self {
        let outputs: &[Id] = &outputs.iter().map(|&id| graph.beneath(id)).collect::<Vec<_>>();
        let (mut order, mut uses) = (graph.reachable(outputs), vec![0u32; graph.len()]);
        order.retain(|&id| graph.beneath(id) == id);
        order
            .iter()
            .flat_map(|&id| graph.node_without_junctions(id).operands())
            .chain(outputs.iter().copied())
            .for_each(|id| uses[id as usize] += 1);
        let operands = |id: Id| match sum_of_products(graph, &uses, id) {
            Some(sum) => sum.operands(),
            None => graph.node_without_junctions(id).operands().collect(),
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

        let mut tape = Self { code: Vec::new(), factors: Vec::new(), registers: 0, outputs: outputs.len() };
        let mut registers = Allocator { readers, homes: vec![UNUSED; graph.len()], free: Vec::new(), count: 0 };
        for id in order {
            if registers.is_awaited(id) {
                let (mut results, mut from) = (results(graph, id), Vec::new());
                results.iter_mut().for_each(|result| *result = result.filter(|&id| registers.is_awaited(id)));
                for &result in results.iter().flatten() {
                    from = operands(result).into_iter().map(|operand| registers.read(operand)).collect();
                }
                let to: Vec<_> = results.iter().map(|result| result.map_or(UNUSED, |id| registers.write(id))).collect();
                let instruction = match sum_of_products(graph, &uses, id) {
                    Some(sum) => tape.fuse(&sum, to[0], &from),
                    None => Instruction::of(graph.node(id), &to, &from),
                };
                tape.code.push(instruction);
            }
            while let Some((_, output)) = stores.pop_if(|store| store.0 == id) {
                tape.code.push(Instruction::Store { output, from: registers.read(id) });
            }
        }
        Self { registers: registers.count as usize, ..tape }
    }

    fn fuse(&mut self, sum: &SumOfProducts, to: Register, from: &[Register]) -> Instruction {
        let sign = sum.rest.map_or(0, |(_, is_negated)| if is_negated { -1 } else { 1 });
        match (sum.added.len() as u8, sum.subtracted.len() as u8, sign) {
            (1, 0, 1) => Instruction::MulAdd(to, from[0], from[1], from[2]),
            (0, 1, 1) => Instruction::NegMulAdd(to, from[0], from[1], from[2]),
            (1, 0, -1) => Instruction::MulSub(to, from[0], from[1], from[2]),
            (added, subtracted, _) => {
                let first = self.factors.len() as u32;
                self.factors.extend(from.as_chunks().0);
                Instruction::Sum { to, rest: from[from.len() - 1], sign, first, added, subtracted }
            }
        }
    }
}
