//! Sparse gradients and Hessians whose entries are expressions.

use super::{Graph, Id};
use crate::error::Result;
use std::collections::btree_map::{BTreeMap, Entry};

/// By column, ascending.
pub type Gradient = Vec<(u32, Id)>;

/// The memory to check for: a row in the tree of a Hessian.
const BYTES_PER_ROW: usize = 400;

/// Adds `term` to one entry.
#[inline]
pub fn add_entry(graph: &mut Graph, sum: &mut Gradient, column: u32, term: Id) -> Result<()> {
    // Long gradients are mostly dense, or are being built in order.
    let if_dense = sum.first().map_or(0, |first| column.wrapping_sub(first.0) as usize);
    let place = match (sum.get(if_dense), sum.last()) {
        (Some(entry), _) if entry.0 == column => Ok(if_dense),
        (_, Some(last)) if last.0 < column => Err(sum.len()),
        _ => sum.binary_search_by_key(&column, |entry| entry.0),
    };
    match place {
        Ok(k) => sum[k].1 = graph.add(sum[k].1, term),
        Err(k) => {
            graph.reserve_one(sum)?;
            sum.insert(k, (column, term));
        }
    }
    Ok(())
}

/// `sum + factor·other`
pub fn add_scaled(graph: &mut Graph, sum: &mut Gradient, factor: Id, other: &[(u32, Id)]) -> Result<()> {
    if graph.value(factor) == Some(0.0) {
        return Ok(());
    }
    for &(column, derivative) in other {
        let term = graph.mul(factor, derivative);
        add_entry(graph, sum, column, term)?;
    }
    graph.check()
}

/// A matrix by its rows.
#[derive(Default)]
pub struct Rows(pub BTreeMap<u32, Gradient>);

impl Rows {
    #[inline]
    pub fn add(&mut self, graph: &mut Graph, row: u32, column: u32, term: Id) -> Result<()> {
        match self.0.entry(row) {
            Entry::Occupied(entries) => add_entry(graph, entries.into_mut(), column, term),
            Entry::Vacant(place) => {
                graph.claim(BYTES_PER_ROW)?;
                add_entry(graph, place.insert(Gradient::new()), column, term)
            }
        }
    }
}

/// The upper triangle.
#[derive(Default)]
pub struct Hessian(Rows);

impl Hessian {
    #[inline]
    pub fn add(&mut self, graph: &mut Graph, i: u32, j: u32, term: Id) -> Result<()> {
        self.0.add(graph, i.min(j), i.max(j), term)
    }

    pub fn len(&self) -> usize {
        self.0.0.values().map(Vec::len).sum()
    }

    /// Sorted by row, and then by column.
    pub fn into_entries(self) -> impl Iterator<Item = (u32, u32, Id)> {
        self.0.0.into_iter().flat_map(|(i, row)| row.into_iter().map(move |(j, id)| (i, j, id)))
    }
}
