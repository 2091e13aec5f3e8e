//! Sparse gradients and Hessians whose entries are expressions.

use super::{Graph, Id};
use std::collections::BTreeMap;

/// By column, ascending.
pub type Gradient = Vec<(u32, Id)>;

/// `sum + factor·other`
pub fn add_scaled(graph: &mut Graph, sum: &mut Gradient, factor: Id, other: &Gradient) {
    let is_zero = graph.value(factor) == Some(0.0);
    for &(column, derivative) in other.iter().filter(|_| !is_zero) {
        let term = graph.mul(factor, derivative);
        match sum.binary_search_by_key(&column, |entry| entry.0) {
            Ok(k) => sum[k].1 = graph.add(sum[k].1, term),
            Err(k) => sum.insert(k, (column, term)),
        }
    }
}

/// The upper triangle.
#[derive(Default)]
pub struct Hessian(BTreeMap<(u32, u32), Id>);

impl Hessian {
    pub fn add(&mut self, graph: &mut Graph, i: u32, j: u32, term: Id) {
        self.0.entry((i.min(j), i.max(j))).and_modify(|sum| *sum = graph.add(*sum, term)).or_insert(term);
    }

    /// Sorted by row, and then by column.
    pub fn into_entries(self) -> impl Iterator<Item = (u32, u32, Id)> {
        self.0.into_iter().map(|((i, j), id)| (i, j, id))
    }
}
