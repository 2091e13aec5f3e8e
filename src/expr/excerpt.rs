//! Copies expressions out of one graph and into another.

use super::{Graph, Id, Input, Node};
use crate::error::Result;
use crate::host::memory;
use std::collections::BinaryHeap;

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
        self.nodes.iter().filter_map(|node| node.input())
    }
}

impl Graph {
    /// As `reachable`, in a time that depends on the nodes found alone, as a model may have a term for each stage.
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
            for operand in self.node(id).operands() {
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
