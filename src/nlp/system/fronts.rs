//! Assembles the fronts of `H + J'WJ` straight from the terms' derivatives, as they are factored.
//!
//! A term's entries are computed for a whole group of stages at once, and wait in a cache for the blocks of the group's
//! other stages. Nothing of the matrix is stored.

use super::placement::Placement;
use super::series::Order;
use crate::blocks::{Fronts, Layout, Site};
use crate::error::Result;
use crate::host::memory;
use crate::kernels::pairs::{Pairs, Roots};
use crate::kernels::stencil::GROUP;
use crate::kernels::{Buffer, Isa};
use crate::nlp::functions::{Compiled, Functions};

/// A cache grows until a factorisation computes each group at most this often on average.
const MOST_RECOMPUTATION: f64 = 1.2;
const NO_GROUP: u32 = u32::MAX;
/// The memory to check for.
const BYTES_PER_TERM: usize = 300;

/// What all threads share.
pub struct Recipe {
    /// Those of each term, and where its rows begin.
    pairs: Vec<(Pairs, usize)>,
    placement: Placement,
}

#[derive(Clone, Copy)]
pub struct Ingredients<'a> {
    pub recipe: &'a Recipe,
    pub terms: &'a [Compiled],
    /// Of the diagonal `W`, in series.
    pub roots: &'a [f64],
    /// Whether `H` counts as zero.
    pub is_flat: bool,
}

/// One term's entries. Each group has one slot that it may lie in; their number is a power of two.
struct Cache {
    groups: Vec<u32>,
    entries: Buffer,
}

/// One thread's scratch.
pub struct Assembler {
    isa: Isa,
    caches: Vec<Cache>,
    scaled: Buffer,
}

impl Recipe {
    pub fn new(functions: &Functions, order: &Order, layout: &Layout) -> Result<Self> {
        memory::ensure((BYTES_PER_TERM * functions.terms.len()) as f64, "the solver")?;
        let mut columns = Vec::with_capacity(functions.terms.len());
        let mut pairs = Vec::with_capacity(functions.terms.len());
        for term in &functions.terms {
            let first_row = if term.kind.is_constraint() { order.first_row(term) } else { 0 };
            let (own_columns, own_pairs) = term.condensed_pairs()?;
            columns.push(own_columns);
            pairs.push((own_pairs, first_row));
        }
        Ok(Self { placement: Placement::new(functions, &columns, layout)?, pairs })
    }
}

/// The slots that a cache needs to be asked for these groups in this order.
fn slots_for(groups: &[u32]) -> usize {
    let misses = |slots: usize| {
        let mut held = vec![NO_GROUP; slots];
        groups.iter().filter(|&&group| std::mem::replace(&mut held[group as usize % slots], group) != group).count()
    };
    let Some(&last) = groups.iter().max() else { return 0 };
    let (mut slots, allowed) = (1, MOST_RECOMPUTATION * misses(last as usize + 1) as f64);
    while misses(slots) as f64 > allowed {
        slots *= 2;
    }
    slots
}

impl Assembler {
    pub fn new(isa: Isa, recipe: &Recipe, layout: &Layout, part: usize) -> Result<Self> {
        let pieces = recipe.placement.pieces(layout.parts.range(part));
        let scratch = recipe.pairs.iter().map(|(pairs, _)| pairs.scratch()).max().unwrap_or(0);
        let bytes = BYTES_PER_TERM * recipe.pairs.len() + size_of_val(pieces) + size_of::<f64>() * scratch;
        memory::ensure(bytes as f64, "the solver")?;
        let mut caches = Vec::with_capacity(recipe.pairs.len());
        let mut groups = vec![Vec::new(); recipe.pairs.len()];
        for piece in pieces {
            groups[piece.term as usize].push(piece.stage / GROUP as u32);
        }
        let scaled = Buffer::zeros(scratch);
        for (groups, (pairs, _)) in groups.iter().zip(&recipe.pairs) {
            let slots = slots_for(groups);
            memory::ensure((8 * GROUP) as f64 * slots as f64 * pairs.len() as f64, "the solver")?;
            caches.push(Cache { groups: vec![NO_GROUP; slots], entries: Buffer::zeros(slots * GROUP * pairs.len()) });
        }
        Ok(Self { isa, caches, scaled })
    }
}

impl Fronts for Assembler {
    type Data<'a> = Ingredients<'a>;

    fn assemble(&mut self, Ingredients { recipe, terms, roots, is_flat }: Ingredients, site: Site, front: &mut [f64]) {
        if site.block == site.layout.parts.range(site.part).start {
            self.caches.iter_mut().for_each(|cache| cache.groups.fill(NO_GROUP));
        }
        front.fill(0.0);
        for &piece in recipe.placement.pieces(site.block..site.block + 1) {
            let (index, group) = (piece.term as usize, piece.stage as usize / GROUP);
            let ((pairs, first_row), cache) = (&recipe.pairs[index], &mut self.caches[index]);
            let slot = group & (cache.groups.len() - 1);
            let entries = &mut cache.entries[slot * GROUP * pairs.len()..];
            if std::mem::replace(&mut cache.groups[slot], group as u32) != group as u32 {
                let term = &terms[index];
                let roots = Roots { values: &roots[*first_row..], stages: term.stages.len(), first: group * GROUP };
                pairs.multiply(self.isa, term.group(group), Some(roots), &mut self.scaled, entries);
                if !is_flat && term.is_curved() {
                    pairs.add_curvature(self.isa, term.group(group), entries);
                }
            }
            recipe.placement.scatter(piece).add(&entries[piece.stage as usize % GROUP..], front);
        }
    }
}
