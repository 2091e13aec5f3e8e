//! The graph: equal subexpressions are one node, and constants fold as it is built.

use super::index::{Index, Vacancy};
use super::node::{Id, Input, Node};
use super::{Binary, Unary};
use crate::error::{Error, Result, refuse};
use crate::host::memory::{self, Allowance};
use std::collections::BinaryHeap;

/// The most nodes in a model, and in one term together with its derivatives.
const MAX_NODES: usize = 20_000_000;
/// Whole powers up to this one become products.
const LARGEST_EXPANDED_POWER: f64 = 16.0;
/// The nodes that a new graph has room for.
const FIRST_CAPACITY: usize = 256;

#[derive(Default)]
pub struct Graph {
    nodes: Vec<Node>,
    index: Index,
    /// For what is computed on the graph, and grows in turn with it.
    allowance: Allowance,
    /// Set once the graph has refused to grow; its expressions mean nothing from then on.
    overflow: Option<Error>,
}

impl Graph {
    pub fn len(&self) -> usize {
        self.nodes.len()
    }

    /// A graph that has refused its first node gives this one for all.
    pub fn node(&self, id: Id) -> Node {
        self.nodes.get(id as usize).copied().unwrap_or(Node::Constant(0))
    }

    pub fn check(&self) -> Result<()> {
        self.overflow.as_ref().map_or(Ok(()), |overflow| Err(overflow.repeated()))
    }

    pub fn check_room_for(&self, more: usize) -> Result<()> {
        if self.nodes.len().saturating_add(more) > MAX_NODES {
            refuse!(TooLarge, "the expressions have more than the limit of {MAX_NODES} nodes");
        }
        self.check()
    }

    /// Checks for memory that work on the graph is about to allocate.
    pub fn claim(&mut self, bytes: usize) -> Result<()> {
        self.allowance.take(bytes, "differentiating the model")
    }

    /// The same for one more item of a list.
    #[inline]
    pub fn reserve_one<T>(&mut self, list: &mut Vec<T>) -> Result<()> {
        self.allowance.reserve_one(list, "differentiating the model")
    }

    #[inline]
    fn intern(&mut self, node: Node) -> Id {
        if self.overflow.is_some() {
            return 0;
        }
        let found = self.index.find(&self.nodes, node).or_else(|vacancy| self.push(node, vacancy));
        found.unwrap_or_else(|refusal| {
            self.overflow = Some(refusal);
            0
        })
    }

    #[inline(always)]
    fn push(&mut self, node: Node, vacancy: Vacancy) -> Result<Id> {
        if self.nodes.len() == self.nodes.capacity() {
            self.grow()?;
        }
        if let Some(bytes) = self.index.growth(&vacancy) {
            self.allowance.lapse();
            memory::ensure(bytes as f64, "the expression graph")?;
        }
        let id = self.nodes.len() as Id;
        self.index.insert(vacancy, node, id);
        self.nodes.push(node);
        Ok(id)
    }

    #[cold]
    fn grow(&mut self) -> Result<()> {
        self.check_room_for(1)?;
        let capacity = (2 * self.nodes.len()).clamp(FIRST_CAPACITY, MAX_NODES);
        memory::ensure(
            (capacity * size_of::<Node>() + Index::bytes_of_slots(capacity)) as f64,
            "the expression graph",
        )?;
        self.allowance.lapse();
        self.nodes.reserve_exact(capacity - self.nodes.len());
        self.index.reserve_slots(capacity);
        Ok(())
    }

    pub fn find(&self, node: Node) -> Option<Id> {
        self.index.find(&self.nodes, node).ok()
    }

    pub fn constant(&mut self, value: f64) -> Id {
        self.intern(Node::Constant(value.to_bits()))
    }

    pub fn input(&mut self, input: Input) -> Id {
        self.intern(Node::Input(input))
    }

    /// Makes an expression that input, in all that use it.
    pub fn replace(&mut self, id: Id, input: Input) {
        self.nodes[id as usize] = Node::Input(input);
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

    /// The same in a time that depends on the nodes found alone, as a model may have a term for each stage.
    fn reachable_among_many(&self, roots: &[Id]) -> Result<Vec<Id>> {
        memory::ensure(size_of_val(roots) as f64, "a term")?;
        let mut waiting = BinaryHeap::from(roots.to_vec());
        let mut found = Vec::new();
        while let Some(id) = waiting.pop() {
            if found.last() == Some(&id) {
                continue;
            }
            memory::reserve_one(&mut found, "a term")?;
            found.push(id);
            for operand in self.nodes[id as usize].operands() {
                if waiting.len() == waiting.capacity() {
                    memory::ensure((2 * size_of_val(waiting.as_slice())) as f64, "a term")?;
                }
                waiting.push(operand);
            }
        }
        found.reverse();
        Ok(found)
    }

    /// The expressions `roots`, apart from this graph.
    pub fn excerpt(&self, roots: &[Id]) -> Result<Excerpt> {
        self.check()?;
        let ids = self.reachable_among_many(roots)?;
        memory::ensure((size_of::<Node>() * ids.len() + size_of_val(roots)) as f64, "a term")?;
        // An operand mostly lies a few places back, and never more than its number is less.
        let local = |id: Id, user: usize| {
            let first = user.saturating_sub((ids[user] - id) as usize);
            (if ids[first] == id { first } else { first + ids[first..user].partition_point(|&other| other < id) }) as Id
        };
        let moved = |place: usize| match self.node(ids[place]) {
            Node::Unary(operation, a) => Node::Unary(operation, local(a, place)),
            Node::Binary(operation, a, b) => Node::Binary(operation, local(a, place), local(b, place)),
            leaf => leaf,
        };
        let roots = roots.iter().map(|&root| ids.partition_point(|&id| id < root) as Id).collect();
        Ok(Excerpt { nodes: (0..ids.len()).map(moved).collect(), roots })
    }

    /// Builds an excerpt here, with the inputs that `replace` knows replaced, and returns its roots.
    pub fn insert(&mut self, excerpt: &Excerpt, replace: impl Fn(Input) -> Option<Id>) -> Result<Vec<Id>> {
        memory::ensure((size_of::<Id>() * excerpt.nodes.len()) as f64, "a term")?;
        let mut ids: Vec<Id> = Vec::with_capacity(excerpt.nodes.len());
        for &node in &excerpt.nodes {
            ids.push(match node {
                Node::Input(input) => replace(input).unwrap_or_else(|| self.intern(node)),
                Node::Unary(operation, a) => self.unary(operation, ids[a as usize]),
                Node::Binary(operation, a, b) => self.binary(operation, ids[a as usize], ids[b as usize]),
                Node::Constant(_) => self.intern(node),
            });
        }
        self.check()?;
        memory::ensure(size_of_val(&excerpt.roots[..]) as f64, "a term")?;
        Ok(excerpt.roots.iter().map(|&root| ids[root as usize]).collect())
    }
}

/// Some expressions and nothing else.
#[derive(Clone)]
pub struct Excerpt {
    nodes: Vec<Node>,
    pub roots: Vec<Id>,
}

impl Excerpt {
    pub fn bytes(&self) -> usize {
        size_of_val(&self.nodes[..]) + size_of_val(&self.roots[..])
    }

    pub fn inputs(&self) -> impl Iterator<Item = Input> {
        self.nodes.iter().filter_map(|&node| if let Node::Input(input) = node { Some(input) } else { None })
    }
}
