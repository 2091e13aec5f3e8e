//! Sparse gradients and Hessians.

use super::Graph;
use super::slope::Slope;
use crate::error::Result;
use std::collections::btree_map::{BTreeMap, Entry};

/// By column, ascending.
pub type Gradient = Vec<(u32, Slope)>;

/// The memory to check for: a row in the tree of a Hessian.
const BYTES_PER_ROW: usize = 400;

/// Adds `term` to one entry.
#[inline(always)]
pub fn add_entry(graph: &mut Graph, sum: &mut Gradient, column: u32, term: Slope) -> Result<()> {
    graph.count_steps(1);
    // Long gradients are mostly dense, or are being built in order.
    let if_dense = sum.first().map_or(0, |first| column.wrapping_sub(first.0) as usize);
    let place = match (sum.get(if_dense), sum.last()) {
        (Some(entry), _) if entry.0 == column => Ok(if_dense),
        (_, Some(last)) if last.0 < column => Err(sum.len()),
        _ => sum.binary_search_by_key(&column, |entry| entry.0),
    };
    match place {
        Ok(k) => sum[k].1 = sum[k].1.plus(graph, term),
        Err(k) => {
            graph.reserve_one(sum)?;
            sum.insert(k, (column, term));
        }
    }
    Ok(())
}

/// `sum + factor·other`
pub fn add_scaled(graph: &mut Graph, sum: &mut Gradient, factor: Slope, other: &[(u32, Slope)]) -> Result<()> {
    if factor.is_zero() {
        return Ok(());
    }
    let is_first = sum.is_empty();
    if is_first {
        graph.count_steps(other.len());
        graph.claim(size_of_val(other))?;
        sum.reserve_exact(other.len());
    }
    for run in runs(other) {
        let term = factor.times(graph, run[0].1);
        if is_first {
            sum.extend(run.iter().map(|&(column, _)| (column, term)));
        } else {
            run.iter().try_for_each(|&(column, _)| add_entry(graph, sum, column, term))?;
        }
    }
    graph.check()
}

/// Neighbours with one slope, which share their products. Behind a sum of many variables, most entries are such.
pub fn runs(gradient: &[(u32, Slope)]) -> impl Iterator<Item = &[(u32, Slope)]> {
    gradient.chunk_by(|a, b| a.1 == b.1)
}

/// The entries before this column, and the rest.
pub fn split_at_column(gradient: &[(u32, Slope)], column: u32) -> [&[(u32, Slope)]; 2] {
    gradient.split_at(gradient.partition_point(|entry| entry.0 < column)).into()
}

/// A matrix by its rows. Of a Hessian, only the upper triangle is there.
#[derive(Default)]
pub struct Rows(pub BTreeMap<u32, Gradient>);

impl Rows {
    pub fn row(&mut self, graph: &mut Graph, row: u32) -> Result<&mut Gradient> {
        match self.0.entry(row) {
            Entry::Occupied(entries) => Ok(entries.into_mut()),
            Entry::Vacant(place) => graph.claim(BYTES_PER_ROW).map(|()| place.insert(Gradient::new())),
        }
    }

    pub fn add(&mut self, graph: &mut Graph, row: u32, column: u32, term: Slope) -> Result<()> {
        self.row(graph, row).and_then(|entries| add_entry(graph, entries, column, term))
    }

    /// Sorted by row, and then by column.
    pub fn into_entries(self) -> impl Iterator<Item = (u32, u32, Slope)> {
        self.0.into_iter().flat_map(|(i, row)| row.into_iter().map(move |(j, slope)| (i, j, slope)))
    }
}
