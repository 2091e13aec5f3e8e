//! The factor on a device: cuts the horizon into the leaves of `blocks::Reduction`, and assembles their entries.
//!
//! The stages are the model's own, each with its collocation variables. Where a term couples two of them, the separator
//! can be the earlier stage's variables that meet one of the later, as with implicit Euler steps, or the reverse, as
//! with explicit ones. The whole horizon takes the side with the fewer.

use super::series::{Matrix, Order};
use crate::blocks::{Leaves, Reduction};
use crate::device::Device;
use crate::error::{Result, refuse};
use crate::host::memory;
use crate::kernels::pairs::DevicePairs;
use crate::nlp::functions::{Compiled, Functions};
use rustc_hash::FxHashMap;
use std::ops::Range;

/// Kernels count the entries in 32 bits, with room to step past the last.
const MOST_ENTRIES: usize = i32::MAX as usize;
/// The memory to check for.
const BYTES_PER_PAIR: usize = 120;
const BYTES_PER_VARIABLE: usize = 64;
const PURPOSE: &str = "planning the assembly";

/// The entries of `H + J'WJ` that one term gives at each of its stages.
struct Share<'a> {
    term: &'a Compiled,
    pairs: Vec<(u32, u32)>,
    /// Where the first pair's series begins among all entries.
    first: usize,
    globals: usize,
}

impl Share<'_> {
    /// Its columns in this stage, or with `is_next` in the next, that meet one of the other stage.
    fn coupled(&self, is_next: bool) -> Vec<u32> {
        let crossing = self.pairs.iter().filter_map(|&(a, b)| {
            match [a, b].map(|column| self.term.stages_ahead(column, self.globals)) {
                [Some(0), Some(1)] => Some(if is_next { b } else { a }),
                [Some(1), Some(0)] => Some(if is_next { a } else { b }),
                _ => None,
            }
        });
        let mut columns: Vec<u32> = crossing.collect();
        columns.sort_unstable();
        columns.dedup();
        columns
    }
}

struct Cuts<'a> {
    functions: &'a Functions,
    order: &'a Order,
    shares: Vec<Share<'a>>,
    /// Whether a separator lies in the stage after its cut.
    is_later: bool,
}

impl Cuts<'_> {
    fn shares_at(&self, stage: usize) -> impl Iterator<Item = &Share<'_>> {
        self.shares.iter().filter(move |share| share.term.stages.contains(&stage))
    }

    /// The variables of the cut after a stage, ascending.
    fn separator(&self, stage: usize) -> Vec<usize> {
        let mut variables = Vec::new();
        for share in self.shares_at(stage) {
            let variable = |column: u32| share.term.variable(&self.functions.map, stage, column);
            variables.extend(share.coupled(self.is_later).into_iter().map(variable));
        }
        variables.sort_unstable();
        variables.dedup();
        variables
    }

    /// How many stages after its term's the leaf lies that has both variables of a pair.
    fn leaf_of(&self, term: &Compiled, (a, b): (u32, u32)) -> usize {
        let ahead = [a, b].into_iter().filter_map(|column| term.stages_ahead(column, self.functions.map.size.globals));
        if self.is_later { ahead.min() } else { ahead.max() }.unwrap_or(0)
    }

    fn leaves(&self, stages: Range<usize>) -> Result<Leaves> {
        let (map, stage) = (&self.functions.map, stages.start);
        let neighbours = stage.saturating_sub(1)..=stage;
        let pairs: usize = neighbours.clone().flat_map(|at| self.shares_at(at)).map(|share| share.pairs.len()).sum();
        let variables = map.with_inner(stage).count() + map.size.variables + map.size.globals;
        memory::ensure((BYTES_PER_PAIR * pairs + BYTES_PER_VARIABLE * variables) as f64, PURPOSE)?;
        let left = stage.checked_sub(1).map(|before| self.separator(before)).unwrap_or_default();
        let right = self.separator(stage);
        let is_own = |j: &usize| left.binary_search(j).is_err() && right.binary_search(j).is_err();
        let pivots: Vec<usize> = map.with_inner(stage).filter(is_own).collect();
        let rows: FxHashMap<usize, usize> =
            pivots.iter().chain(&left).chain(&right).copied().chain(map.globals()).zip(0..).collect();
        let mut entries = Vec::new();
        for at in neighbours {
            for &Share { term, ref pairs, first, .. } in self.shares_at(at) {
                let row = |column: u32| rows[&term.variable(map, at, column)];
                let source = |pair: usize| first + pair * term.stages.len() + at - term.stages.start;
                let own = pairs.iter().enumerate().filter(|&(_, &pair)| at + self.leaf_of(term, pair) == stage);
                entries.extend(own.map(|(pair, &(a, b))| ([row(a), row(b)], source(pair))));
            }
        }
        let places = |variables: &[usize]| variables.iter().map(|&j| self.order.variables.position[j]).collect();
        Ok(Leaves { stages, pivots: places(&pivots), right: places(&right), left: left.len(), entries })
    }

    /// A leaf is like the one before, unless a term or a stage's size changes at it or just before.
    fn horizon(&self) -> Result<Vec<Leaves>> {
        let (map, stages) = (&self.functions.map, self.functions.map.size.horizon + 1);
        memory::ensure((BYTES_PER_VARIABLE * (stages + self.functions.terms.len())) as f64, PURPOSE)?;
        let resized = (1..stages).filter(|&stage| map.stage(stage).len() != map.stage(stage - 1).len());
        let changes = self.functions.terms.iter().flat_map(|term| [term.stages.start, term.stages.end]).chain(resized);
        let mut starts: Vec<usize> = changes.flat_map(|stage| [stage, stage + 1]).chain([0, stages]).collect();
        starts.retain(|&stage| stage <= stages);
        starts.sort_unstable();
        starts.dedup();
        starts.windows(2).map(|ends| self.leaves(ends[0]..ends[1])).collect()
    }
}

pub struct Dissection {
    /// Those of each term, with where they lie among the entries.
    pairs: Vec<(DevicePairs, Range<usize>)>,
    /// Only its mirror is ever used, so it takes addresses and no memory.
    entries: Vec<f64>,
    pub reduction: Reduction,
}

impl Dissection {
    pub fn new(device: &Device, functions: &Functions, order: &Order) -> Result<Self> {
        let (mut shares, mut pairs, mut len) = (Vec::new(), Vec::new(), 0);
        for term in &functions.terms {
            let (columns, sums) = term.condensed_pairs()?;
            let first = len;
            len = columns.len().saturating_mul(term.stages.len()).saturating_add(len);
            if len > MOST_ENTRIES {
                refuse!(TooLarge, "the device takes at most {MOST_ENTRIES} entries of the condensed matrix");
            }
            pairs.push((DevicePairs::new(device, &sums, term.stages.len(), term.entries())?, first..len));
            shares.push(Share { term, pairs: columns, first, globals: functions.map.size.globals });
        }
        let size = |is_next| shares.iter().map(|own| own.coupled(is_next).len() * own.term.stages.len()).sum::<usize>();
        let is_later = size(true) <= size(false);
        let horizon = Cuts { functions, order, shares, is_later }.horizon()?;
        let reduction = Reduction::new(device, &horizon, &order.variables.position[functions.map.globals()])?;
        memory::ensure_addresses((size_of::<f64>() * len) as f64, PURPOSE)?;
        let entries = vec![0.0; len];
        device.mirror(&entries).map(|()| Self { pairs, entries, reduction })
    }

    /// With this `D`. Returns false unless the condensed matrix is positive definite.
    pub fn factor(&mut self, matrix: Matrix, diagonal: &[f64]) -> bool {
        let device = matrix.on.device().expect("the factor is a device's");
        let terms = matrix.functions.terms.iter().zip(&self.pairs).filter(|(_, own)| !own.1.is_empty());
        for (term, (pairs, entries)) in terms {
            let weights = if term.kind.is_constraint() { &matrix.weights[matrix.order.first_row(term)..] } else { &[] };
            let has_curvature = term.is_curved() && !matrix.products.is_flat;
            pairs.assemble(device, &term.derivatives, weights, has_curvature, &mut self.entries[entries.clone()]);
        }
        self.reduction.factor(matrix.on, &self.entries, diagonal)
    }
}
