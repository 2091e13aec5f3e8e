//! Forward and backward substitution through a run of factored fronts.

use super::MAX_LANES;
use super::front::Shape;
use super::{Isa, On, Vector, dispatch};
use stageqp_core::for_lane;
use stageqp_core::kernels::prefetch;

/// Doubles between the tile in use and the one being fetched.
const FETCH_AHEAD: usize = 512;

/// One tile column of a factor.
#[derive(Clone, Copy, Debug)]
struct Strip {
    /// The chunk of the vector that it solves for.
    chunk: u32,
    /// Tiles under the diagonal one.
    below: u32,
}

/// How far a forward substitution has come.
#[derive(Clone, Copy, Default)]
pub struct Cursor {
    strip: usize,
    row: usize,
}

/// Where the tiles of consecutive fronts' factors meet a vector.
#[derive(Default, Debug)]
pub struct Sweep {
    strips: Vec<Strip>,
    /// The chunk of each tile under a diagonal, in storage order.
    rows: Vec<u32>,
    chunks: usize,
}

impl Sweep {
    /// Appends a front whose panels lie at `chunks` of the vector.
    pub fn push(&mut self, shape: Shape, chunks: &[u32]) {
        assert_eq!(chunks.len(), shape.panels);
        for strip in 0..shape.strips {
            self.strips.push(Strip { chunk: chunks[strip], below: (shape.panels - strip - 1) as u32 });
            self.rows.extend_from_slice(&chunks[strip + 1..]);
        }
        self.chunks = chunks.iter().fold(self.chunks, |most, &chunk| most.max(chunk as usize + 1));
    }

    pub fn tiles(&self) -> usize {
        self.strips.len() + self.rows.len()
    }

    /// `x ← L⁻¹x`
    pub fn forward(&self, isa: Isa, factor: &[f64], reciprocals: &[f64], x: &mut [f64]) {
        self.forward_strips(isa, Cursor::default(), self.strips.len(), factor, reciprocals, x);
    }

    /// Goes on with the forward substitution for this many strips.
    pub fn forward_strips(
        &self,
        isa: Isa,
        from: Cursor,
        strips: usize,
        factor: &[f64],
        reciprocals: &[f64],
        x: &mut [f64],
    ) -> Cursor {
        dispatch!(isa, forward(self, from, strips, factor, reciprocals, x))
    }

    /// `x ← L⁻ᵀx`
    pub fn backward(&self, isa: Isa, factor: &[f64], reciprocals: &[f64], x: &mut [f64]) {
        dispatch!(isa, backward(self, factor, reciprocals, x))
    }
}

#[inline(always)]
fn forward<V: Vector>(
    _: On<V>,
    sweep: &Sweep,
    from: Cursor,
    strips: usize,
    factor: &[f64],
    reciprocals: &[f64],
    x: &mut [f64],
) -> Cursor {
    let (x, reciprocals) = (&mut V::view_mut(x)[..sweep.chunks], V::view(reciprocals));
    let strips = &sweep.strips[from.strip..][..strips];
    let end = Cursor {
        strip: from.strip + strips.len(),
        row: from.row + strips.iter().map(|strip| strip.below as usize).sum::<usize>(),
    };
    let mut tile = V::view(factor)[(from.strip + from.row) * V::W..(end.strip + end.row) * V::W].as_ptr();
    let mut rows = sweep.rows[from.row..end.row].as_ptr();
    // SAFETY: the slices above hold a tile for each strip and row, and `push` kept every chunk below `sweep.chunks`.
    unsafe {
        for strip in strips {
            let mut solved = *x.get_unchecked(strip.chunk as usize);
            for_lane!(c in V, {
                prefetch(tile.wrapping_add(FETCH_AHEAD / V::W + c));
                if c + 1 < V::W {
                    solved = (*tile.add(c)).after(c).neg_mul_add(solved.broadcast(c), solved);
                }
            });
            solved = solved * reciprocals[strip.chunk as usize];
            *x.get_unchecked_mut(strip.chunk as usize) = solved;
            tile = tile.add(V::W);
            let mut known = [V::zero(); MAX_LANES];
            for_lane!(c in V, { known[c] = solved.broadcast(c) });
            for _ in 0..strip.below {
                let target = x.get_unchecked_mut(*rows as usize);
                let mut sums = [*target, V::zero()];
                for_lane!(c in V, {
                    prefetch(tile.wrapping_add(FETCH_AHEAD / V::W + c));
                    sums[c % 2] = (*tile.add(c)).neg_mul_add(known[c], sums[c % 2]);
                });
                *target = sums[0] + sums[1];
                (tile, rows) = (tile.add(V::W), rows.add(1));
            }
        }
    }
    end
}

#[inline(always)]
fn backward<V: Vector>(_: On<V>, sweep: &Sweep, factor: &[f64], reciprocals: &[f64], x: &mut [f64]) {
    let (x, reciprocals) = (&mut V::view_mut(x)[..sweep.chunks], V::view(reciprocals));
    let mut tile = V::view(factor)[..sweep.tiles() * V::W].as_ptr_range().end;
    let mut rows = sweep.rows.as_ptr_range().end;
    // SAFETY: as in `forward`, walking from the end.
    unsafe {
        for strip in sweep.strips.iter().rev() {
            let mut sums = [V::zero(); MAX_LANES];
            for _ in 0..strip.below {
                (tile, rows) = (tile.sub(V::W), rows.sub(1));
                let known = *x.get_unchecked(*rows as usize);
                for_lane!(c in V, {
                    prefetch(tile.wrapping_sub(FETCH_AHEAD / V::W + c));
                    sums[c] = (*tile.add(c)).mul_add(known, sums[c]);
                });
            }
            tile = tile.sub(V::W);
            let target = x.get_unchecked_mut(strip.chunk as usize);
            let mut solved = (*target - V::fold_each::<false>(sums)) * reciprocals[strip.chunk as usize];
            for_lane!(step in V, {
                prefetch(tile.wrapping_sub(FETCH_AHEAD / V::W + step));
                let c = V::W - 1 - step;
                if c > 0 {
                    solved = (*tile.add(c)).before(c).neg_mul_add(solved.broadcast(c), solved);
                }
            });
            *target = solved;
        }
    }
}
