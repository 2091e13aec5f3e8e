//! Products with a sparse matrix whose pattern repeats from stage to stage, with one stage in each lane.
//!
//! The matrix is stored in *groups* of stages: the first entry of each of the group's stages, then the second, and so
//! on. The vectors hold *series*: one variable or row at consecutive stages. So no lane is ever shuffled, no zero is
//! stored, and the pattern is kept once.

mod device;

use super::product::accumulate;
use super::{MAX_LANES, On, Processor, Vector, dispatch};
use crate::error::Result;
use device::DeviceStencil;
use stageqp_core::kernels::prefetch;

/// The stages in a group. Each entry then fills a cache line, whatever the instruction set.
pub const GROUP: usize = MAX_LANES;

/// The most vectors that hold one entry of a group.
pub(super) const MOST_VECTORS: usize = 2;

/// The processor cannot follow hundreds of series at once. Those of more than this many stages leave its cache, and are
/// fetched the second number of stages ahead.
const CACHED_STAGES: usize = 500;
const FETCH_AHEAD: usize = 2 * GROUP;

/// Where a row or a column of the pattern lies in a vector.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Place {
    /// Here at the first stage, and one further at each of the next.
    Series(u32),
    /// Here at every stage, as a global variable is.
    Shared(u32),
}

impl Place {
    fn at(self, stage: usize) -> usize {
        match self {
            Place::Series(start) => start as usize + stage,
            Place::Shared(index) => index as usize,
        }
    }

    /// The length of a vector in which whole groups can be read or written here.
    fn reach(self, stages: usize) -> usize {
        self.at(stages.next_multiple_of(GROUP).max(1) - 1) + 1
    }
}

/// One product of a sum.
#[derive(Clone, Copy)]
#[repr(C)]
struct Tap {
    entry: u32,
    from: u32,
}

/// One sum, with how many of its taps read a series, and how many after them a shared value.
struct Line {
    to: Place,
    series: u32,
    shared: u32,
}

pub struct Stencil {
    lines: Vec<Line>,
    taps: Vec<Tap>,
    stages: usize,
    entries: usize,
    /// The lengths that the input and the output need.
    reach: [usize; 2],
    on_device: Option<Box<DeviceStencil>>,
}

impl Stencil {
    /// Each product is where it is added, where its factor is read, and one of the `entries` of a stage.
    pub fn new(on: &Processor, mut products: Vec<(Place, Place, u32)>, stages: usize, entries: usize) -> Result<Self> {
        products.sort_unstable();
        let mut stencil = Self { lines: Vec::new(), taps: Vec::new(), stages, entries, reach: [0; 2], on_device: None };
        for line in products.chunk_by(|a, b| a.0 == b.0) {
            let series = line.partition_point(|product| matches!(product.1, Place::Series(_)));
            stencil.lines.push(Line { to: line[0].0, series: series as u32, shared: (line.len() - series) as u32 });
            for &(to, from, entry) in line {
                assert!((entry as usize) < entries);
                stencil.taps.push(Tap { entry, from: from.at(0) as u32 });
                stencil.reach = [stencil.reach[0].max(from.reach(stages)), stencil.reach[1].max(to.reach(stages))];
            }
        }
        stencil.on_device = on.device().map(|device| DeviceStencil::new(device, &stencil).map(Box::new)).transpose()?;
        Ok(stencil)
    }

    /// `out += M·x`, or with `LARGEST` the largest of `out` and the magnitudes of those terms.
    #[inline(always)]
    pub fn apply<const LARGEST: bool>(&self, on: &Processor, matrix: &[f64], x: &[f64], out: &mut [f64]) {
        if !self.lines.is_empty() {
            self.apply_lines::<LARGEST>(on, matrix, x, out);
        }
    }

    fn apply_lines<const LARGEST: bool>(&self, on: &Processor, matrix: &[f64], x: &[f64], out: &mut [f64]) {
        match (on.device().zip(self.on_device.as_ref()), self.stages) {
            (Some((device, own)), _) => own.apply(device, self, LARGEST, [matrix, x, out]),
            (None, ..=CACHED_STAGES) => dispatch!(on.isa, apply::<LARGEST, false>(self, matrix, x, out)),
            (None, _) => dispatch!(on.isa, apply::<LARGEST, true>(self, matrix, x, out)),
        }
    }
}

#[inline(always)]
fn apply<V: Vector, const LARGEST: bool, const FETCH: bool>(
    _: On<V>,
    stencil: &Stencil,
    matrix: &[f64],
    x: &[f64],
    out: &mut [f64],
) {
    assert!(x.len() >= stencil.reach[0] && out.len() >= stencil.reach[1]);
    let (vectors, matrix) = (GROUP / V::W, V::view(matrix));
    for first in (0..stencil.stages).step_by(GROUP) {
        let (group, left) =
            (&matrix[first / V::W * stencil.entries..][..vectors * stencil.entries], stencil.stages - first);
        let mut tap = stencil.taps.as_ptr();
        // SAFETY: the lines count the taps, `new` has kept their entries within a group, and `reach` covers all that is
        // read and written of the vectors. Any doubles are a valid `V`.
        unsafe {
            for line in &stencil.lines {
                let mut sums = [V::zero(); MOST_VECTORS];
                for _ in 0..line.series {
                    let (entry, from) = ((*tap).entry as usize * vectors, x.as_ptr().add((*tap).from as usize + first));
                    if FETCH {
                        prefetch(from.wrapping_add(FETCH_AHEAD));
                        prefetch(group.as_ptr().wrapping_add(group.len() + entry));
                    }
                    for k in 0..vectors {
                        let factor = from.cast::<V>().add(k).read_unaligned();
                        sums[k] = accumulate::<V, LARGEST>(*group.get_unchecked(entry + k), factor, sums[k]);
                    }
                    tap = tap.add(1);
                }
                for _ in 0..line.shared {
                    let (entry, factor) = ((*tap).entry as usize * vectors, *x.get_unchecked((*tap).from as usize));
                    for k in 0..vectors {
                        sums[k] = accumulate::<V, LARGEST>(*group.get_unchecked(entry + k), V::splat(factor), sums[k]);
                    }
                    tap = tap.add(1);
                }
                // The lanes past the last stage have read another series, which need not be finite.
                if left < GROUP {
                    for k in 0..vectors {
                        sums[k] = sums[k].before(left.saturating_sub(k * V::W));
                    }
                }
                let to = out.as_mut_ptr().add(line.to.at(first));
                if FETCH {
                    prefetch(to.wrapping_add(FETCH_AHEAD));
                }
                for k in 0..vectors {
                    if let Place::Series(_) = line.to {
                        let to = to.cast::<V>().add(k);
                        let before = to.read_unaligned();
                        to.write_unaligned(if LARGEST { before.max(sums[k]) } else { before + sums[k] });
                    } else {
                        *to = if LARGEST { sums[k].largest().max(*to) } else { sums[k].sum() + *to };
                    }
                }
            }
        }
    }
}
