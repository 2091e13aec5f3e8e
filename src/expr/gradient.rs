//! Sparse gradients and Hessians.

use super::Graph;
use super::slope::Slope;
use crate::error::Result;
use std::collections::btree_map::{BTreeMap, Entry};

/// By column, ascending.
pub type Gradient = Vec<(u32, Slope)>;

/// The memory to check for: a row in the tree of a Hessian.
const BYTES_PER_ROW: usize = 400;
/// Up to this many entries are passed one by one, rather than by a search.
const NEAR: usize = 8;

/// Adds `term` to one entry.
pub fn add_entry(graph: &mut Graph, sum: &mut Gradient, column: u32, term: Slope) -> Result<()> {
    add_terms(graph, sum, &[(column, term)], |_, term| term)
}

/// `sum + factor·other`
pub fn add_scaled(graph: &mut Graph, sum: &mut Gradient, factor: Slope, mut other: &[(u32, Slope)]) -> Result<()> {
    if factor.is_zero() {
        return Ok(());
    }
    if let Some(factor) = factor.number() {
        let added = add_leading_numbers(sum, factor, other);
        graph.count_steps(added);
        other = &other[added..];
    }
    add_terms(
        graph,
        sum,
        other,
        #[inline(always)]
        |graph, slope| factor.times(graph, slope),
    )?;
    graph.check()
}

/// Adds `term_of` each slope of `other` in its column. Neighbours with one slope share their term and their sum: behind a
/// sum of many variables, most entries are such.
#[inline(always)]
pub fn add_terms(
    graph: &mut Graph,
    sum: &mut Gradient,
    other: &[(u32, Slope)],
    term_of: impl Fn(&mut Graph, Slope) -> Slope,
) -> Result<()> {
    let Some(&(_, first)) = other.first() else { return Ok(()) };
    graph.count_steps(other.len());
    let (old, mut place) = (sum.len(), 0);
    let (mut slope, mut term, mut last_sum) = (first, term_of(graph, first), None::<[Slope; 2]>);
    for (k, &(column, next)) in other.iter().enumerate() {
        if next != slope {
            (slope, term, last_sum) = (next, term_of(graph, next), None);
        }
        place += count_before(&sum[place..old], column);
        if place < old && sum[place].0 == column {
            let before = sum[place].1;
            sum[place].1 = match last_sum {
                Some([of, after]) if of == before => after,
                _ => last_sum.insert([before, before.plus(graph, term)])[1],
            };
            place += 1;
        } else {
            if sum.len() == sum.capacity() {
                make_room(graph, sum, other.len() - k)?;
            }
            sum.push((column, term));
        }
    }
    if old > 0 && sum.len() > old && sum[old].0 < sum[old - 1].0 { merge(graph, sum, old) } else { Ok(()) }
}

/// The entries before this column.
#[inline(always)]
fn count_before(gradient: &[(u32, Slope)], column: u32) -> usize {
    let is_before = |entry: &(u32, Slope)| entry.0 < column;
    let Some(first) = gradient.first().filter(|first| is_before(first)) else { return 0 };
    if !gradient.get(NEAR).is_some_and(is_before) {
        return gradient.iter().take_while(|entry| is_before(entry)).count();
    }
    // Long gradients are mostly dense, or are being built in order.
    let if_dense = ((column - first.0) as usize).min(gradient.len());
    if is_before(&gradient[if_dense - 1]) { if_dense } else { gradient.partition_point(is_before) }
}

/// A new gradient takes all the entries that are to come, and any other doubles.
#[cold]
fn make_room(graph: &mut Graph, sum: &mut Gradient, to_come: usize) -> Result<()> {
    let more = if sum.is_empty() { to_come } else { sum.len() };
    graph.claim(size_of::<(u32, Slope)>() * (sum.len() + more))?;
    sum.reserve_exact(more);
    Ok(())
}

/// Puts the entries from `old` on in their places, all at once: making room for each in turn is quadratic.
fn merge(graph: &mut Graph, sum: &mut Gradient, mut old: usize) -> Result<()> {
    graph.claim(size_of_val(&sum[old..]))?;
    let new = sum[old..].to_vec();
    for (new_before, entry) in new.into_iter().enumerate().rev() {
        while old > 0 && sum[old - 1].0 > entry.0 {
            sum[old + new_before] = sum[old - 1];
            old -= 1;
        }
        sum[old + new_before] = entry;
    }
    Ok(())
}

/// Adds `factor·other` for as long as both have numbers in the same columns, as in a dense linear model. Returns how many.
fn add_leading_numbers(sum: &mut Gradient, factor: f64, other: &[(u32, Slope)]) -> usize {
    let pairs = sum.iter_mut().zip(other).take_while(|(entry, other)| entry.0 == other.0);
    pairs.map_while(|(entry, other)| entry.1.plus_product(factor, other.1).map(|sum| entry.1 = sum)).count()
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

#[cfg(test)]
mod tests {
    use super::*;
    use crate::expr::Input;
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    /// Few slopes, so that neighbours are often alike.
    fn slopes(graph: &mut Graph) -> [Slope; 4] {
        let [a, b] = [0, 1].map(|index| graph.input(Input::Variable(index)));
        [Slope::ONE, Slope::TWO, Slope::of(graph, a), Slope::of(graph, b)]
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

        #[test]
        fn sums_are_those_of_one_entry_at_a_time(
            terms in prop::collection::vec((0..4usize, prop::collection::btree_map(0..60u32, 0..4usize, 0..60)), 1..8),
            kinds in 1..=4usize,
        ) {
            let mut graph = Graph::default();
            let (slopes, mut sum, mut expected) = (slopes(&mut graph), Gradient::new(), BTreeMap::new());
            for (factor, entries) in terms {
                let other: Gradient = entries.into_iter().map(|(column, kind)| (column, slopes[kind % kinds])).collect();
                add_scaled(&mut graph, &mut sum, slopes[factor], &other).unwrap();
                for (column, slope) in other {
                    let term = slopes[factor].times(&mut graph, slope);
                    expected.entry(column).and_modify(|sum: &mut Slope| *sum = sum.plus(&mut graph, term)).or_insert(term);
                }
                prop_assert!(sum.iter().copied().eq(expected.clone()));
            }
        }
    }
}
