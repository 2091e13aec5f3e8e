//! The graph: equal subexpressions are one node, up to a limit on their number.

use super::Unary;
use super::census::Census;
use super::index::{ID_BITS, Index, Vacancy};
use super::node::{Id, Input, Node};
use crate::error::{Error, Result, refuse};
use crate::host::memory::{self, Allowance};

/// The most nodes in a model, and in one term together with its derivatives.
const MAX_NODES: usize = 20_000_000;
const _: () = assert!(MAX_NODES <= 1 << ID_BITS);
/// The nodes that a new graph has room for.
const FIRST_CAPACITY: usize = 256;
/// The steps of work that a census earns for each new node that it finds.
const STEPS_PER_COUNTED_NODE: usize = 2;

#[derive(Default)]
pub struct Graph {
    nodes: Vec<Node>,
    index: Index,
    /// For what is computed on the graph, and grows in turn with it.
    allowance: Allowance,
    /// Set once the graph has refused to grow; its expressions mean nothing from then on.
    overflow: Option<Error>,
    /// While it is there, new nodes are only counted, but for inputs and the constants that may be folded.
    census: Option<Census>,
    /// One constant mostly multiplies a whole gradient.
    last_constant: Option<(u64, Id)>,
    /// The steps of work until `check` fails, if they are limited.
    steps_left: Option<usize>,
    /// A census earns steps by finding nodes, but saves up no more than this.
    most_steps: usize,
}

impl Graph {
    pub fn len(&self) -> usize {
        self.nodes.len()
    }

    /// A graph that has refused its first node gives this one for all.
    pub fn node(&self, id: Id) -> Node {
        self.nodes.get(id as usize).copied().or_else(|| Census::node(id)).unwrap_or(Node::Constant(0))
    }

    pub fn check(&self) -> Result<()> {
        if self.steps_left == Some(0) {
            refuse!(TooLarge, "the work on the expressions was broken off");
        }
        self.overflow.as_ref().map_or(Ok(()), |overflow| Err(overflow.repeated()))
    }

    pub fn check_room_for(&self, more: usize) -> Result<()> {
        if self.nodes.len().saturating_add(more) > MAX_NODES {
            refuse!(TooLarge, "the expressions have more than the limit of {MAX_NODES} nodes");
        }
        self.check()
    }

    #[inline]
    pub fn count_steps(&mut self, steps: usize) {
        self.steps_left = self.steps_left.map(|left| left.saturating_sub(steps));
    }

    /// What `work` gives, unless in some stretch it counts this many steps more than a census earns. The nodes that it
    /// has built stay.
    pub fn within<T>(&mut self, steps: usize, work: impl FnOnce(&mut Self) -> T) -> Option<T> {
        (self.steps_left, self.most_steps) = (Some(steps), steps);
        let result = work(self);
        (self.steps_left.take() != Some(0)).then_some(result)
    }

    /// Runs `work`, and keeps only some leaves of what it builds, so the expressions that it gives mean nothing. Returns
    /// also a bound from below on the other nodes that it would have built.
    pub fn counting<T>(&mut self, work: impl FnOnce(&mut Self) -> Result<T>) -> Result<(T, usize)> {
        self.claim(Census::BYTES)?;
        self.census = Some(Census::new());
        let result = work(self);
        self.last_constant = None;
        let counted = self.census.take().map_or(0, |census| census.least_nodes());
        Ok((result?, counted))
    }

    pub fn is_counting(&self) -> bool {
        self.census.is_some()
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

    #[inline(always)]
    pub(super) fn intern(&mut self, node: Node) -> Id {
        let Some(census) = &mut self.census else { return self.store(node) };
        if node.operands_by_age().is_none_or(|[_, newer]| (newer as usize) < self.nodes.len())
            && let Ok(id) = self.index.find(&self.nodes, node)
        {
            return id;
        }
        let (id, has_grown) = census.count(node);
        if has_grown {
            let counted = census.least_nodes();
            self.take_count(counted);
        }
        id
    }

    #[cold]
    fn take_count(&mut self, counted: usize) {
        if self.overflow.is_none() && self.steps_left != Some(0) {
            self.overflow = self.check_room_for(counted).err();
            let earned = STEPS_PER_COUNTED_NODE * Census::STRIDE;
            self.steps_left = self.steps_left.map(|left| (left + earned).min(self.most_steps));
        }
    }

    #[inline(always)]
    fn store(&mut self, node: Node) -> Id {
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
        self.store(Node::Constant(value.to_bits()))
    }

    /// A constant that will not be folded with another, so that a census need keep its value only if it is an identity's.
    pub fn unfolded_constant(&mut self, value: f64) -> Id {
        let node = Node::Constant(value.to_bits());
        let id = match self.last_constant {
            Some((bits, id)) if bits == value.to_bits() => return id,
            _ if matches!(value, 0.0 | 1.0 | -1.0) => self.store(node),
            _ => self.intern(node),
        };
        self.last_constant = Some((value.to_bits(), id));
        id
    }

    pub fn input(&mut self, input: Input) -> Id {
        self.store(Node::Input(input))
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
}
