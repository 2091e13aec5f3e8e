//! Copies expressions out of one graph and into another.

use super::selection::Selection;
use super::{Graph, Id, Input, Node};
use crate::error::Result;
use crate::host::memory;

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
    /// The nodes that `roots` depend on, operands first.
    pub fn reachable(&self, roots: &[Id]) -> Result<Vec<Id>> {
        Selection::reachable(self, roots)?.list(|id| id)
    }

    /// The expressions `roots`, apart from this graph.
    pub fn excerpt(&self, roots: &[Id]) -> Result<Excerpt> {
        self.check()?;
        let selection = Selection::reachable(self, roots)?;
        let nodes = selection.list(|id| match self.node(id) {
            Node::Unary(operation, a) => Node::Unary(operation, selection.rank(a)),
            Node::Binary(operation, a, b) => Node::Binary(operation, selection.rank(a), selection.rank(b)),
            leaf => leaf,
        })?;
        memory::ensure(size_of_val(roots) as f64, "a term")?;
        Ok(Excerpt { nodes, roots: roots.iter().map(|&root| selection.rank(root)).collect() })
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
