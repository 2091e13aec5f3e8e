//! Finds a node among those of a graph, mostly without a cache miss.
//!
//! A new node mostly has an operand that is new too. So its slot lies a short, hashed way after that of its newer
//! operand, and the slots in use move along with the graph's end. Where those are taken, as when a dense matrix
//! multiplies a vector, it lies after the older one's. A plain hash table of 20 million nodes takes ten times as long.
//! It remains for the leaves, and for the nodes whose slots are all taken.

use super::node::{Id, Node};
use rustc_hash::FxHashMap;

const SLOTS_PER_NODE: usize = 2;
/// How far a slot may lie after its operand's.
const WINDOW: usize = 1 << 13;
/// Slots are cleared for this many nodes at a time, so that they are still in the cache when they are used.
const BATCH: usize = 256;
/// The slots that a node may take after each operand.
const PROBES: usize = 8;
/// 2³² over the golden ratio, which spreads consecutive operands evenly (Knuth, multiplicative hashing).
const SPREAD: u32 = 0x9e37_79b9;
/// In a slot. The first node is a leaf, so it has none.
const FREE: Id = 0;
/// A slot's low bits are the node's number. The rest is a tag of its operands, which spares reading most other nodes.
pub const ID_BITS: u32 = 25;
const ID_MASK: Id = (1 << ID_BITS) - 1;

#[derive(Default)]
pub struct Index {
    slots: Vec<Id>,
    /// By their bits. They are apart, as a linear model's derivatives look up little else.
    constants: FxHashMap<u64, Id>,
    others: FxHashMap<Node, Id>,
}

/// Where a node that is not there belongs.
pub enum Vacancy {
    Slot { slot: usize, tag: Id },
    Constant(u64),
    Other,
}

impl Index {
    /// The memory of the slots for this many nodes.
    pub fn bytes_of_slots(nodes: usize) -> usize {
        size_of::<Id>() * Self::slots_for(nodes)
    }

    fn slots_for(nodes: usize) -> usize {
        SLOTS_PER_NODE * nodes.next_multiple_of(BATCH) + WINDOW + PROBES
    }

    pub fn reserve_slots(&mut self, nodes: usize) {
        self.slots.reserve_exact(Self::slots_for(nodes) - self.slots.len());
    }

    /// What `insert` will allocate besides.
    pub fn growth(&self, vacancy: &Vacancy) -> Option<usize> {
        match vacancy {
            Vacancy::Slot { .. } => None,
            Vacancy::Constant(_) => growth_of(&self.constants),
            Vacancy::Other => growth_of(&self.others),
        }
    }

    #[inline(always)]
    pub fn find(&self, nodes: &[Node], node: Node) -> Result<Id, Vacancy> {
        if let Node::Constant(bits) = node {
            return self.constants.get(&bits).copied().ok_or(Vacancy::Constant(bits));
        }
        let Some([older, newer]) = node.operands_by_age() else { return self.find_among_others(nodes, node) };
        self.find_after(nodes, node, [newer, older]).unwrap_or_else(|| self.find_displaced(nodes, node, [older, newer]))
    }

    /// `None` if other nodes have all its slots after this operand.
    #[inline(always)]
    fn find_after(&self, nodes: &[Node], node: Node, [operand, other]: [Id; 2]) -> Option<Result<Id, Vacancy>> {
        let way = other.wrapping_mul(SPREAD) >> (u32::BITS - WINDOW.ilog2());
        let first = SLOTS_PER_NODE * operand as usize + way as usize;
        let tag = (operand ^ other << u8::BITS).wrapping_mul(SPREAD) & !ID_MASK;
        for (slot, &held) in (first..).zip(&self.slots[first..][..PROBES]) {
            if held == FREE {
                return Some(Err(Vacancy::Slot { slot, tag }));
            } else if held & !ID_MASK == tag && nodes[(held & ID_MASK) as usize] == node {
                return Some(Ok(held & ID_MASK));
            }
        }
        None
    }

    #[inline(never)]
    fn find_displaced(&self, nodes: &[Node], node: Node, operands: [Id; 2]) -> Result<Id, Vacancy> {
        self.find_after(nodes, node, operands).unwrap_or_else(|| self.find_among_others(nodes, node))
    }

    fn find_among_others(&self, nodes: &[Node], node: Node) -> Result<Id, Vacancy> {
        // An entry is stale if its node has been replaced.
        self.others.get(&node).copied().filter(|&id| nodes[id as usize] == node).ok_or(Vacancy::Other)
    }

    /// Takes the graph's next node.
    #[inline]
    pub fn insert(&mut self, vacancy: Vacancy, node: Node, id: Id) {
        if (id as usize).is_multiple_of(BATCH) {
            self.slots.resize(Self::slots_for(id as usize + 1), FREE);
        }
        match vacancy {
            Vacancy::Slot { slot, tag } => self.slots[slot] = tag | id,
            Vacancy::Constant(bits) => _ = self.constants.insert(bits, id),
            Vacancy::Other => _ = self.others.insert(node, id),
        }
    }
}

/// A full table doubles, and is at most seven eighths full.
fn growth_of<Key>(table: &FxHashMap<Key, Id>) -> Option<usize> {
    (table.len() == table.capacity()).then(|| 2 * table.len() * (size_of::<(Key, Id)>() + 1) * 8 / 7)
}

#[cfg(test)]
mod tests {
    use crate::expr::{Binary, Graph, Input, Node};

    #[test]
    fn each_node_is_found_again_when_the_slots_overflow() {
        let mut graph = Graph::default();
        let leaves: Vec<_> = (0..300).map(|index| graph.input(Input::Variable(index))).collect();
        let pairs = || leaves.iter().flat_map(|&a| leaves.iter().map(move |&b| (a, b)));
        let quotients: Vec<_> = pairs().map(|(a, b)| graph.binary(Binary::Div, a, b)).collect();
        assert_eq!(graph.len(), leaves.len() + quotients.len());
        assert!(pairs().zip(&quotients).all(|((a, b), &id)| graph.binary(Binary::Div, a, b) == id));
        quotients.iter().for_each(|&id| graph.replace(id, Input::Kept(id)));
        assert!(pairs().all(|(a, b)| graph.find(Node::Binary(Binary::Div, a, b)).is_none()));
    }
}
