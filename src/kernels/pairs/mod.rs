//! The entries of `H + J'WJ` for one group of stages (see `stencil`), and their way into a front.

mod device;

use super::gram::NEGLIGIBLE;
use super::stencil::{GROUP, MOST_VECTORS};
use super::{Isa, On, Vector, dispatch};
pub use device::DevicePairs;

/// Consecutive entries of two columns of `J` that lie in the same rows.
#[derive(Clone, Copy)]
#[repr(C)]
pub struct Run {
    pub starts: [u32; 2],
    pub len: u32,
}

/// The sums that make up the entries, one for each *pair* of columns.
#[derive(Default)]
pub struct Pairs {
    /// The entries of `J` column by column, each with its row.
    by_column: Vec<(u32, u32)>,
    /// Those of all pairs, and how many each has.
    runs: Vec<Run>,
    counts: Vec<u32>,
    /// Each entry of `H`, with its pair.
    curvatures: Vec<(u32, u32)>,
}

/// The roots of the weights: each row has a series of `stages`, and the group begins at `first`.
#[derive(Clone, Copy)]
pub struct Roots<'a> {
    pub values: &'a [f64],
    pub stages: usize,
    pub first: usize,
}

impl Pairs {
    pub fn new(by_column: Vec<(u32, u32)>) -> Self {
        Self { by_column, ..Self::default() }
    }

    /// Adds a pair, whose runs count in `by_column`, with its entries of `H`.
    pub fn push(&mut self, runs: &[Run], curvatures: &[u32]) {
        assert!(
            runs.iter()
                .all(|run| run.starts.iter().all(|&start| start as usize + run.len as usize <= self.scratch() / GROUP))
        );
        self.curvatures.extend(curvatures.iter().map(|&entry| (entry, self.counts.len() as u32)));
        self.runs.extend_from_slice(runs);
        self.counts.push(runs.len() as u32);
    }

    pub fn len(&self) -> usize {
        self.counts.len()
    }

    /// The doubles that `multiply` needs.
    pub fn scratch(&self) -> usize {
        GROUP * self.by_column.len()
    }

    /// Sets `out` to `J'WJ`; without roots, `W` is the identity.
    pub fn multiply(&self, isa: Isa, group: &[f64], roots: Option<Roots>, scratch: &mut [f64], out: &mut [f64]) {
        dispatch!(isa, multiply(self, group, roots, scratch, out))
    }

    /// Adds `H` to `out`.
    pub fn add_curvature(&self, isa: Isa, group: &[f64], out: &mut [f64]) {
        dispatch!(isa, add_curvature(self, group, out))
    }
}

#[inline(always)]
fn multiply<V: Vector>(
    _: On<V>,
    pairs: &Pairs,
    group: &[f64],
    roots: Option<Roots>,
    scratch: &mut [f64],
    out: &mut [f64],
) {
    let (vectors, group, scaled) = (GROUP / V::W, V::view(group), V::view_mut(&mut scratch[..pairs.scratch()]));
    for (&(entry, row), scaled) in pairs.by_column.iter().zip(scaled.chunks_exact_mut(vectors)) {
        let (entry, mut factors) = (&group[entry as usize * vectors..][..vectors], [V::splat(1.0); MOST_VECTORS]);
        if let Some(Roots { values, stages, first }) = roots {
            V::flat(&mut factors)[..GROUP].copy_from_slice(&values[row as usize * stages + first..][..GROUP]);
        }
        for k in 0..vectors {
            let product = entry[k] * factors[k];
            scaled[k] = product.abs().if_less(V::splat(NEGLIGIBLE), V::zero(), product);
        }
    }
    let mut run = pairs.runs.as_ptr();
    for (&count, out) in pairs.counts.iter().zip(V::view_mut(out)[..pairs.len() * vectors].chunks_exact_mut(vectors)) {
        let mut sums = [V::zero(); MOST_VECTORS];
        // SAFETY: the counts add up to the runs, which `push` has kept within `by_column`.
        unsafe {
            for _ in 0..count {
                let [left, right] = (*run).starts.map(|start| scaled.as_ptr().add(start as usize * vectors));
                for step in 0..(*run).len as usize {
                    for k in 0..vectors {
                        sums[k] = (*left.add(step * vectors + k)).mul_add(*right.add(step * vectors + k), sums[k]);
                    }
                }
                run = run.add(1);
            }
        }
        out.copy_from_slice(&sums[..vectors]);
    }
}

#[inline(always)]
fn add_curvature<V: Vector>(_: On<V>, pairs: &Pairs, group: &[f64], out: &mut [f64]) {
    let (vectors, group, out) = (GROUP / V::W, V::view(group), V::view_mut(out));
    for &(entry, pair) in &pairs.curvatures {
        let (from, to) =
            (&group[entry as usize * vectors..][..vectors], &mut out[pair as usize * vectors..][..vectors]);
        for k in 0..vectors {
            to[k] = to[k] + from[k];
        }
    }
}

/// Where some pairs of one stage lie in a front.
#[derive(Default)]
pub struct Scatter {
    /// From and to, in doubles.
    moves: Vec<[u32; 2]>,
    /// One more than the highest of each.
    reach: [usize; 2],
}

impl Scatter {
    pub fn push(&mut self, pair: usize, place: usize) {
        let step = [pair * GROUP, place];
        self.moves.push(step.map(|index| u32::try_from(index).expect("the size limits keep a front smaller")));
        self.reach = std::array::from_fn(|k| self.reach[k].max(step[k] + 1));
    }

    pub fn is_empty(&self) -> bool {
        self.moves.is_empty()
    }

    /// `pairs` begins at the stage's lane.
    #[inline]
    pub fn add(&self, pairs: &[f64], front: &mut [f64]) {
        assert!(pairs.len() >= self.reach[0] && front.len() >= self.reach[1]);
        for &[from, to] in &self.moves {
            // SAFETY: `push` has kept both under `reach`.
            unsafe { *front.get_unchecked_mut(to as usize) += pairs.get_unchecked(from as usize) };
        }
    }
}
