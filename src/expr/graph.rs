//! The graph: equal subexpressions are one node, and constants fold as it is built.

use super::{Binary, Unary};
use crate::error::{Error, ErrorKind, Result};
use crate::host::memory;
use std::collections::HashMap;
use std::collections::hash_map::Entry;

/// The most nodes in a model, and in one term together with its derivatives.
const MAX_NODES: usize = 20_000_000;
/// Whole powers up to this one become products.
const LARGEST_EXPANDED_POWER: f64 = 16.0;
/// The memory to check for.
const BYTES_PER_NODE: f64 = 256.0;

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

    pub fn operands(self) -> impl Iterator<Item = Id> {
        match self {
            Node::Unary(_, a) => [Some(a), None],
            Node::Binary(_, a, b) => [Some(a), Some(b)],
            _ => [None, None],
        }
        .into_iter()
        .flatten()
    }
}

#[derive(Clone, Default)]
pub struct Graph {
    nodes: Vec<Node>,
    known: HashMap<Node, Id>,
    /// Set once the graph has refused to grow; its expressions mean nothing from then on.
    overflow: Option<Error>,
}

impl Graph {
    pub fn len(&self) -> usize {
        self.nodes.len()
    }

    pub fn node(&self, id: Id) -> Node {
        self.nodes[id as usize]
    }

    pub fn check(&self) -> Result<()> {
        self.overflow.clone().map_or(Ok(()), Err)
    }

    fn intern(&mut self, node: Node) -> Id {
        let len = self.nodes.len();
        if len == MAX_NODES {
            self.overflow = Some(Error::new(
                ErrorKind::TooLarge,
                format!("the expressions have more than the limit of {MAX_NODES} nodes"),
            ));
        } else if len == self.known.capacity() && self.overflow.is_none() {
            self.overflow = memory::ensure(BYTES_PER_NODE * len as f64, "the expression graph").err();
        }
        if self.overflow.is_some() && len > 0 {
            return 0;
        }
        match self.known.entry(node) {
            Entry::Occupied(known) => *known.get(),
            Entry::Vacant(vacant) => {
                self.nodes.push(node);
                *vacant.insert(len as Id)
            }
        }
    }

    pub fn find(&self, node: Node) -> Option<Id> {
        self.known.get(&node).copied()
    }

    pub fn constant(&mut self, value: f64) -> Id {
        self.intern(Node::Constant(value.to_bits()))
    }

    pub fn input(&mut self, input: Input) -> Id {
        self.intern(Node::Input(input))
    }

    /// Makes an expression that input, in all that use it.
    pub fn replace(&mut self, id: Id, input: Input) {
        self.known.remove(&std::mem::replace(&mut self.nodes[id as usize], Node::Input(input)));
    }

    pub fn value(&self, id: Id) -> Option<f64> {
        if let Node::Constant(bits) = self.node(id) { Some(f64::from_bits(bits)) } else { None }
    }

    /// What a junction stands for, and any other expression as it is.
    pub fn beneath(&self, id: Id) -> Id {
        if let Node::Unary(Unary::Junction, inner) = self.node(id) { inner } else { id }
    }

    /// A node with what its operands stand for in their place.
    pub fn node_without_junctions(&self, id: Id) -> Node {
        match self.node(id) {
            Node::Unary(operation, a) => Node::Unary(operation, self.beneath(a)),
            Node::Binary(operation, a, b) => Node::Binary(operation, self.beneath(a), self.beneath(b)),
            leaf => leaf,
        }
    }

    fn negated(&self, id: Id) -> Option<Id> {
        if let Node::Unary(Unary::Neg, inner) = self.node(id) { Some(inner) } else { None }
    }

    pub fn unary(&mut self, operation: Unary, a: Id) -> Id {
        match (self.value(a).and_then(|value| operation.apply(value)), self.negated(a)) {
            (Some(value), _) => self.constant(value),
            (_, Some(inner)) if operation == Unary::Neg => inner,
            _ if operation == Unary::Junction && (self.beneath(a) != a || matches!(self.node(a), Node::Input(_))) => a,
            _ => self.intern(Node::Unary(operation, a)),
        }
    }

    pub fn binary(&mut self, operation: Binary, a: Id, b: Id) -> Id {
        use Binary::*;
        if let Some(value) = self.value(a).zip(self.value(b)).and_then(|(a, b)| operation.apply(a, b)) {
            return self.constant(value);
        }
        match (operation, self.value(a), self.value(b)) {
            (Gate, Some(open), _) => {
                if open.abs() > 0.0 {
                    b
                } else {
                    a
                }
            }
            (Gate, _, Some(0.0)) => b,
            (Add, Some(0.0), _) | (Mul, Some(1.0), _) | (Mul, _, Some(0.0)) => b,
            (Add | Sub, _, Some(0.0)) | (Mul | Div | Pow, _, Some(1.0)) | (Mul, Some(0.0), _) => a,
            (Sub, Some(0.0), _) | (Mul, Some(-1.0), _) => self.unary(Unary::Neg, b),
            (Mul, _, Some(-1.0)) => self.unary(Unary::Neg, a),
            (Pow, _, Some(0.5)) => self.unary(Unary::Sqrt, a),
            (Pow, _, Some(power)) if power.fract() == 0.0 && power.abs() <= LARGEST_EXPANDED_POWER => {
                self.whole_power(a, power as i32)
            }
            _ => self.with_signs_outside(operation, a, b),
        }
    }

    /// Signs move out of products and into sums, where they cost nothing.
    fn with_signs_outside(&mut self, operation: Binary, a: Id, b: Id) -> Id {
        use Binary::*;
        let ordered = |operation, a: Id, b: Id| match operation {
            Add | Mul => Node::Binary(operation, a.min(b), a.max(b)),
            _ => Node::Binary(operation, a, b),
        };
        match (operation, self.negated(a), self.negated(b)) {
            (Add, Some(a), Some(b)) => self.negated_sum(a, b),
            (Sub, Some(a), None) => self.negated_sum(a, b),
            (Sub, Some(a), Some(b)) => self.intern(ordered(Sub, b, a)),
            (Add, _, Some(b)) => self.intern(ordered(Sub, a, b)),
            (Add, Some(a), _) => self.intern(ordered(Sub, b, a)),
            (Sub, _, Some(b)) => self.intern(ordered(Add, a, b)),
            (Mul | Div, inner_a, inner_b) => {
                let product = self.intern(ordered(operation, inner_a.unwrap_or(a), inner_b.unwrap_or(b)));
                if inner_a.is_some() == inner_b.is_some() { product } else { self.unary(Unary::Neg, product) }
            }
            _ => self.intern(ordered(operation, a, b)),
        }
    }

    fn negated_sum(&mut self, a: Id, b: Id) -> Id {
        let sum = self.add(a, b);
        self.unary(Unary::Neg, sum)
    }

    fn whole_power(&mut self, base: Id, power: i32) -> Id {
        let one = self.constant(1.0);
        let (mut product, mut square) = (one, base);
        for bit in 0..u32::BITS - power.unsigned_abs().leading_zeros() {
            square = if bit > 0 { self.mul(square, square) } else { square };
            product = if power.unsigned_abs() >> bit & 1 == 1 { self.mul(product, square) } else { product };
        }
        if power < 0 { self.binary(Binary::Div, one, product) } else { product }
    }

    pub fn add(&mut self, a: Id, b: Id) -> Id {
        self.binary(Binary::Add, a, b)
    }

    pub fn mul(&mut self, a: Id, b: Id) -> Id {
        self.binary(Binary::Mul, a, b)
    }

    pub fn sign(&mut self, a: Id) -> Id {
        let zero = self.constant(0.0);
        let (above, below) = (self.binary(Binary::Less, zero, a), self.binary(Binary::Less, a, zero));
        self.binary(Binary::Sub, above, below)
    }

    /// The nodes that `roots` depend on, operands first.
    pub fn reachable(&self, roots: &[Id]) -> Vec<Id> {
        let mut needed = vec![false; roots.iter().max().map_or(0, |&last| last as usize + 1)];
        roots.iter().for_each(|&root| needed[root as usize] = true);
        for id in (0..needed.len()).rev() {
            if needed[id] {
                self.nodes[id].operands().for_each(|operand| needed[operand as usize] = true);
            }
        }
        (0..needed.len() as Id).filter(|&id| needed[id as usize]).collect()
    }

    /// The expressions `roots`, apart from this graph.
    pub fn excerpt(&self, roots: &[Id]) -> Excerpt {
        let ids = self.reachable(roots);
        let local = |id: Id| ids.partition_point(|&other| other < id) as Id;
        let moved = |&id: &Id| match self.node(id) {
            Node::Unary(operation, a) => Node::Unary(operation, local(a)),
            Node::Binary(operation, a, b) => Node::Binary(operation, local(a), local(b)),
            leaf => leaf,
        };
        Excerpt { nodes: ids.iter().map(moved).collect(), roots: roots.iter().map(|&root| local(root)).collect() }
    }

    /// Builds an excerpt here, with the inputs that `replace` knows replaced, and returns its roots.
    pub fn insert(&mut self, excerpt: &Excerpt, replace: impl Fn(Input) -> Option<Id>) -> Vec<Id> {
        let mut ids: Vec<Id> = Vec::with_capacity(excerpt.nodes.len());
        for &node in &excerpt.nodes {
            ids.push(match node {
                Node::Input(input) => replace(input).unwrap_or_else(|| self.intern(node)),
                Node::Unary(operation, a) => self.unary(operation, ids[a as usize]),
                Node::Binary(operation, a, b) => self.binary(operation, ids[a as usize], ids[b as usize]),
                Node::Constant(_) => self.intern(node),
            });
        }
        excerpt.roots.iter().map(|&root| ids[root as usize]).collect()
    }
}

/// Some expressions and nothing else.
#[derive(Clone)]
pub struct Excerpt {
    nodes: Vec<Node>,
    pub roots: Vec<Id>,
}

impl Excerpt {
    pub fn inputs(&self) -> impl Iterator<Item = Input> {
        self.nodes.iter().filter_map(|&node| if let Node::Input(input) = node { Some(input) } else { None })
    }
}
