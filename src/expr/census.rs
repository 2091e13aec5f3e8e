//! Counts the nodes that a graph would gain, and stores none of them.
//!
//! Such a node is known by a fingerprint of its operation and operands, so equal nodes are still one. The distinct
//! fingerprints in a fixed share of their range are counted, and stand for all (Flajolet 1990, "On adaptive sampling").
//! Two nodes that share a fingerprint can only lower the count.

use super::Unary;
use super::node::{Id, Input, Node};
use rustc_hash::FxBuildHasher;
use std::hash::BuildHasher;

const FINGERPRINT_BITS: u32 = 30;
/// Marks a fingerprint among the numbers of stored nodes.
const UNSTORED: Id = 1 << FINGERPRINT_BITS;
/// Marks the negative of the node that the other bits give, as the graph's rules for signs must see through it.
const NEGATED: Id = UNSTORED << 1;
/// The fingerprints below this are counted: one in 64.
const SAMPLED: usize = 1 << 24;
const NODES_PER_SAMPLE: usize = UNSTORED as usize / SAMPLED;
const WORD: usize = u64::BITS as usize;
/// The count is lowered by this many standard deviations, so that it exceeds the true one in under one model of 10¹².
const DEVIATIONS: f64 = 8.0;

pub struct Census {
    /// A bit for each fingerprint that is counted.
    is_seen: Vec<u64>,
    seen: usize,
}

impl Census {
    pub const BYTES: usize = SAMPLED / 8;
    /// The count is worth a look whenever it has grown by this.
    pub const STRIDE: usize = 1024;

    pub fn new() -> Self {
        Self { is_seen: vec![0; SAMPLED / WORD], seen: 0 }
    }

    /// Returns what stands for the node, and whether the count has grown by another stride.
    #[inline(always)]
    pub fn count(&mut self, node: Node) -> (Id, bool) {
        let fingerprint = fingerprint(node);
        let has_grown = (fingerprint as usize) < SAMPLED && self.sample(fingerprint as usize);
        (if let Node::Unary(Unary::Neg, inner) = node { NEGATED | inner } else { UNSTORED | fingerprint }, has_grown)
    }

    #[cold]
    fn sample(&mut self, fingerprint: usize) -> bool {
        let (word, bit) = (&mut self.is_seen[fingerprint / WORD], 1 << (fingerprint % WORD));
        let is_new = *word & bit == 0;
        *word |= bit;
        self.seen += usize::from(is_new);
        is_new && (self.seen * NODES_PER_SAMPLE).is_multiple_of(Self::STRIDE)
    }

    /// The nodes counted are no fewer than this.
    pub fn least_nodes(&self) -> usize {
        let seen = self.seen as f64;
        (seen - DEVIATIONS * seen.sqrt()) as usize * NODES_PER_SAMPLE
    }

    /// All that is known of a node that was only counted. `None` if the number is a stored node's.
    #[inline]
    pub fn node(id: Id) -> Option<Node> {
        match id {
            ..UNSTORED => None,
            UNSTORED..NEGATED => Some(Node::Input(Input::Kept(id))),
            NEGATED.. => Some(Node::Unary(Unary::Neg, id - NEGATED)),
        }
    }
}

#[inline(always)]
fn fingerprint(node: Node) -> Id {
    /// 2⁶⁴ over the golden ratio. The table's hash is linear in the operands, and alone would sample them in a pattern.
    const STIR: u64 = 0x9e37_79b9_7f4a_7c15;
    let hash = FxBuildHasher.hash_one(node);
    ((hash ^ hash >> 32).wrapping_mul(STIR) >> (u64::BITS - FINGERPRINT_BITS)) as Id
}
