//! The nodes that some expressions depend on.
//!
//! They are bits in pages that exist only where a node is selected. So a small term of a large graph costs little, as a
//! model may have one for each stage, and a large term is found in one sweep.

use super::{Graph, Id};
use crate::error::Result;
use crate::host::memory;

const WORD: usize = u64::BITS as usize;
const WORDS_PER_PAGE: usize = 64;
const PAGE: usize = WORD * WORDS_PER_PAGE;
/// In the directory, for a page with no selected node.
const ABSENT: u32 = u32::MAX;
const PURPOSE: &str = "a term";

struct Page {
    words: [u64; WORDS_PER_PAGE],
    /// The selected nodes before each word.
    before: [Id; WORDS_PER_PAGE],
}

pub struct Selection {
    /// Where each page of the graph lies in `pages`.
    directory: Vec<u32>,
    pages: Vec<Page>,
    len: usize,
}

impl Selection {
    /// The nodes that `roots` depend on.
    pub fn reachable(graph: &Graph, roots: &[Id]) -> Result<Self> {
        let pages = roots.iter().max().map_or(0, |&last| last as usize / PAGE + 1);
        let mut selection = Self { directory: vec![ABSENT; pages], pages: Vec::new(), len: 0 };
        roots.iter().try_for_each(|&root| selection.insert(root))?;
        for page in (0..pages).rev() {
            if selection.directory[page] != ABSENT {
                selection.insert_operands_of_page(graph, page)?;
            }
        }
        for &place in selection.directory.iter().filter(|&&place| place != ABSENT) {
            let Page { words, before } = &mut selection.pages[place as usize];
            for (word, before) in words.iter().zip(before) {
                *before = selection.len as Id;
                selection.len += word.count_ones() as usize;
            }
        }
        Ok(selection)
    }

    /// Goes backwards, as operands may lie in the same page.
    fn insert_operands_of_page(&mut self, graph: &Graph, page: usize) -> Result<()> {
        let place = self.directory[page] as usize;
        for word in (0..WORDS_PER_PAGE).rev() {
            let mut unvisited = u64::MAX;
            while let Some(bit) = (self.pages[place].words[word] & unvisited).checked_ilog2() {
                unvisited = (1 << bit) - 1;
                for operand in graph.node((page * PAGE + word * WORD) as Id + bit).operands() {
                    self.insert(operand)?;
                }
            }
        }
        Ok(())
    }

    #[inline]
    fn insert(&mut self, id: Id) -> Result<()> {
        let (page, word, bit) = address(id);
        if self.directory[page] == ABSENT {
            self.add_page(page)?;
        }
        self.pages[self.directory[page] as usize].words[word] |= bit;
        Ok(())
    }

    #[cold]
    fn add_page(&mut self, page: usize) -> Result<()> {
        memory::reserve_one(&mut self.pages, PURPOSE)?;
        self.directory[page] = self.pages.len() as u32;
        self.pages.push(Page { words: [0; WORDS_PER_PAGE], before: [0; WORDS_PER_PAGE] });
        Ok(())
    }

    /// How many selected nodes come before this one, which is selected too.
    #[inline]
    pub fn rank(&self, id: Id) -> Id {
        let (page, word, bit) = address(id);
        let page = &self.pages[self.directory[page] as usize];
        page.before[word] + (page.words[word] & (bit - 1)).count_ones()
    }

    /// One item for each node, operands first.
    pub fn list<T>(&self, item_of: impl Fn(Id) -> T) -> Result<Vec<T>> {
        memory::ensure((size_of::<T>() * self.len) as f64, PURPOSE)?;
        let mut items = Vec::with_capacity(self.len);
        for (first, &place) in (0..).step_by(PAGE).zip(&self.directory).filter(|page| *page.1 != ABSENT) {
            for (first, mut word) in (first..).step_by(WORD).zip(self.pages[place as usize].words) {
                while word != 0 {
                    items.push(item_of(first + word.trailing_zeros()));
                    word &= word - 1;
                }
            }
        }
        Ok(items)
    }
}

/// A node's page, its word there, and the mask of its bit.
fn address(id: Id) -> (usize, usize, u64) {
    let id = id as usize;
    (id / PAGE, id % PAGE / WORD, 1 << (id % WORD))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::expr::{Binary, Input};
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;
    use std::collections::BTreeSet;

    proptest! {
        #![proptest_config(ProptestConfig { cases: 32, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

        #[test]
        fn it_holds_what_a_search_finds_and_ranks_it_in_order(
            reach in 1..3 * PAGE,
            picks in prop::collection::vec(any::<[prop::sample::Index; 2]>(), 0..4 * PAGE),
            roots in prop::collection::vec(any::<prop::sample::Index>(), 0..4),
        ) {
            let mut graph = Graph::default();
            graph.input(Input::Variable(0));
            for pick in picks {
                let [a, b] = pick.map(|back| (graph.len() - 1 - back.index(reach.min(graph.len()))) as Id);
                if (a + b) % 2 == 0 { graph.binary(Binary::Div, a, b) } else { graph.constant(graph.len() as f64) };
            }
            let roots: Vec<Id> = roots.iter().map(|root| root.index(graph.len()) as Id).collect();
            let (mut expected, mut waiting) = (BTreeSet::new(), roots.clone());
            while let Some(id) = waiting.pop() {
                if expected.insert(id) {
                    waiting.extend(graph.node(id).operands());
                }
            }
            let selection = Selection::reachable(&graph, &roots).unwrap();
            prop_assert_eq!(selection.list(|id| id).unwrap(), Vec::from_iter(expected.iter().copied()));
            prop_assert!((0..).zip(expected).all(|(rank, id)| selection.rank(id) == rank));
        }
    }
}
