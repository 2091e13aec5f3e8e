//! One operation of an expression graph.

use super::{Binary, Unary};

pub type Id = u32;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Input {
    /// Of this stage and then of the next, counted together.
    Variable(u32),
    Global(u32),
    Parameter(u32),
    /// A variable that collocation adds to the stage.
    Inner(u32),
    /// A state's time derivative in a DAE, until an integrator replaces it.
    Rate(u32),
    /// The weight of an output in the Hessian.
    Weight(u32),
    /// A result that another tape has found at the same point.
    Kept(u32),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Node {
    /// The bits of the value.
    Constant(u64),
    Input(Input),
    Unary(Unary, Id),
    Binary(Binary, Id, Id),
}

impl Node {
    /// Whether it is constant between its jumps.
    pub fn is_flat(self) -> bool {
        matches!(self, Node::Unary(Unary::Floor | Unary::Cell { .. }, _) | Node::Binary(Binary::Less, ..))
    }

    pub fn input(self) -> Option<Input> {
        if let Node::Input(input) = self { Some(input) } else { None }
    }

    pub fn operands(self) -> impl Iterator<Item = Id> {
        match self {
            Node::Unary(_, a) => [Some(a), None],
            Node::Binary(_, a, b) => [Some(a), Some(b)],
            _ => [None, None],
        }
        .into_iter()
        .flatten()
    }

    /// The older and the newer, which may be the same. `None` for a leaf.
    pub fn operands_by_age(self) -> Option<[Id; 2]> {
        match self {
            Node::Unary(_, a) => Some([a, a]),
            Node::Binary(_, a, b) => Some([a.min(b), a.max(b)]),
            _ => None,
        }
    }
}
