//! Finds a node among those of a graph, mostly without a cache miss.
//!
//! A new node mostly has an operand that is new too. So its slot lies a short, hashed way after that of its newest
//! operand, and the slots in use move along with the graph's end. A plain hash table of 20 million nodes takes ten times
//! as long. It remains for the leaves, and for the nodes whose slots are all taken.

use super::node::{Id, Node};
use rustc_hash::FxHashMap;

const SLOTS_PER_NODE: usize = 2;
/// How far a slot may lie after its operand's.
const WINDOW: usize = 1 << 13;
/// Slots are cleared for this many nodes at a time, so that they are still in the cache when they are used.
const BATCH: usize = 256;
/// The slots that a node may take.
const PROBES: usize = 8;
/// 2³² over the golden ratio, which spreads consecutive operands evenly (Knuth, multiplicative hashing).
const SPREAD: u32 = 0x9e37_79b9;
/// In a slot. The first node is a leaf, so it has none.
const FREE: Id = 0;

#[derive(Default)]
pub struct Index {
    slots: Vec<Id>,
    others: FxHashMap<Node, Id>,
}

/// Where a node that is not there belongs.
pub struct Vacancy(Option<usize>);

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
        // The table doubles, and is at most seven eighths full.
        let is_full = vacancy.0.is_none() && self.others.len() == self.others.capacity();
        is_full.then(|| 2 * self.others.len() * (size_of::<(Node, Id)>() + 1) * 8 / 7)
    }

    #[inline(always)]
    pub fn find(&self, nodes: &[Node], node: Node) -> Result<Id, Vacancy> {
        if let Some([older, newer]) = node.operands_by_age() {
            let way = older.wrapping_mul(SPREAD) >> (u32::BITS - WINDOW.ilog2());
            let first = SLOTS_PER_NODE * newer as usize + way as usize;
            for (slot, &id) in (first..).zip(&self.slots[first..][..PROBES]) {
                if id == FREE {
                    return Err(Vacancy(Some(slot)));
                } else if nodes[id as usize] == node {
                    return Ok(id);
                }
            }
        }
        self.find_among_others(nodes, node)
    }

    fn find_among_others(&self, nodes: &[Node], node: Node) -> Result<Id, Vacancy> {
        // An entry is stale if its node has been replaced.
        self.others.get(&node).copied().filter(|&id| nodes[id as usize] == node).ok_or(Vacancy(None))
    }

    /// Takes the graph's next node.
    #[inline]
    pub fn insert(&mut self, vacancy: Vacancy, node: Node, id: Id) {
        if (id as usize).is_multiple_of(BATCH) {
            self.slots.resize(Self::slots_for(id as usize + 1), FREE);
        }
        match vacancy.0 {
            Some(slot) => self.slots[slot] = id,
            None => _ = self.others.insert(node, id),
        }
    }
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
