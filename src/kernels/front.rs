//! The fused partial Cholesky factorisation of one front: assembly, potrf, trsm and syrk in a single sweep, which
//! loads each tile once.
//!
//! A front is the lower triangle of a symmetric matrix, cut into tiles and stored strip (tile column) by strip.
//! Its first strips belong to the block's own variables and become the factor; the others become the update that
//! the parent block receives, which has the same layout.
//!
//! A diagonal tile of the factor is `M·diag(1/r)` with `M` unit lower triangular. It is stored as `M + M' - 2I`,
//! so that both substitutions read whole vectors, and `r` is stored apart. This keeps the square roots out of the
//! chain of dependent pivots.

use super::{Isa, On, Vector, dispatch};
use super::{MAX_LANES, Tile};
use stageqp_core::for_lane;
use stageqp_core::kernels::prefetch;
pub use stageqp_core::kernels::triangle;

/// The size of a front.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Shape {
    /// Variables eliminated here.
    pub pivots: usize,
    /// Chunks that hold them.
    pub strips: usize,
    /// Chunks of the whole front.
    pub panels: usize,
}

/// The place of tile `(row, column)` in a front of `panels` chunks.
#[inline(always)]
pub const fn tile_index(panels: usize, row: usize, column: usize) -> usize {
    column * panels - triangle(column) + row
}

impl Shape {
    pub const fn boundary(self) -> usize {
        self.panels - self.strips
    }

    pub const fn factor_tiles(self) -> usize {
        triangle(self.panels) - triangle(self.boundary())
    }
}

/// The matrix to factor: `source + carried + diag(diagonal)`.
#[derive(Clone, Copy)]
pub struct Input<'a> {
    pub source: &'a [f64],
    /// A child's update that covers the first `carried_panels` chunks.
    pub carried: &'a [f64],
    pub carried_panels: usize,
    /// One value for each own variable; those of the padding are ignored.
    pub diagonal: &'a [f64],
}

pub struct Output<'a> {
    pub factor: &'a mut [f64],
    /// The reciprocals of the factor's diagonal.
    pub reciprocals: &'a mut [f64],
    pub update: &'a mut [f64],
}

/// Factors a front. Returns false when a pivot is not positive.
pub fn factor(isa: Isa, shape: Shape, input: Input, output: Output) -> bool {
    dispatch!(isa, factor_on(shape, input, output))
}

#[inline(always)]
fn factor_on<V: Vector>(_: On<V>, shape: Shape, input: Input, output: Output) -> bool {
    let Shape { pivots, strips, panels } = shape;
    assert!(strips == pivots.div_ceil(V::W) && strips <= panels && input.carried_panels <= panels);
    let diagonal = &V::view(input.diagonal)[..strips];
    let reciprocals = &mut V::view_mut(output.reciprocals)[..strips];
    let factor = V::view_mut(output.factor)[..shape.factor_tiles() * V::W].as_mut_ptr();
    let update = V::view_mut(output.update)[..triangle(shape.boundary()) * V::W].as_mut_ptr();
    let source = V::view(input.source)[..triangle(panels) * V::W].as_ptr();
    let carried = V::view(input.carried)[..triangle(input.carried_panels) * V::W].as_ptr();
    let mut positive = true;
    for column in 0..panels {
        let own = column < strips;
        let first = tile_index(panels, column, column);
        let carried_tiles = input.carried_panels.saturating_sub(column);
        let carried_first = if carried_tiles > 0 { tile_index(input.carried_panels, column, column) } else { 0 };
        // SAFETY: the slices above hold every tile of their triangles. This strip has `panels - column` tiles in the
        // source and the target and `carried_tiles` in the carried update, and the finished strips have its rows.
        unsafe {
            let strip = Strip {
                source: source.add(first * V::W),
                carried: carried.add(carried_first * V::W),
                carried_tiles,
                finished: factor.add(column * V::W),
                depth: pivots.min(column * V::W),
                panels,
                target: if own { factor.add(first * V::W) } else { update.add((first - shape.factor_tiles()) * V::W) },
            };
            let (mut row, mut scale) = (0, None);
            if own {
                let [tile] = strip.reduced::<1>(0);
                let (tile, roots, all_positive) = factor_tile(tile, diagonal[column], pivots - column * V::W);
                for_lane!(c in V, { *strip.target.add(c) = tile[c] });
                reciprocals[column] = roots;
                positive &= all_positive;
                (row, scale) = (1, Some(&reciprocals[column]));
            }
            while row < panels - column {
                row += match panels - column - row {
                    1 => strip.finish::<1>(row, scale),
                    2 | 4 => strip.finish::<2>(row, scale),
                    _ => strip.finish::<3>(row, scale),
                };
            }
        }
    }
    positive
}

/// One tile column of a front, from its diagonal tile down.
struct Strip<V> {
    source: *const V,
    carried: *const V,
    carried_tiles: usize,
    /// The tile of the factor's first strip in this strip's diagonal row.
    finished: *const V,
    /// Finished columns of the factor.
    depth: usize,
    panels: usize,
    target: *mut V,
}

impl<V: Vector> Strip<V> {
    /// Tiles `row..row + R` of the input, less the product of the finished columns.
    ///
    /// # Safety
    /// The strip has those tiles.
    #[inline(always)]
    unsafe fn reduced<const R: usize>(&self, row: usize) -> [Tile<V>; R] {
        let mut tiles = [[V::zero(); MAX_LANES]; R];
        // SAFETY: the caller vouches for the rows; `across` steps through the finished strips, each of which is one
        // tile shorter than the one before.
        unsafe {
            for r in 0..R {
                for_lane!(c in V, { tiles[r][c] = *self.source.add((row + r) * V::W + c) });
                if row + r < self.carried_tiles {
                    for_lane!(c in V, { tiles[r][c] = tiles[r][c] + *self.carried.add((row + r) * V::W + c) });
                }
            }
            let (mut across, mut left, mut stride) = (self.finished, self.depth, self.panels);
            let mut ahead = (row + R) * V::W;
            while left > 0 {
                let columns = left.min(V::W);
                for k in 0..columns {
                    prefetch(self.source.wrapping_add(ahead + k));
                    prefetch(self.target.wrapping_add(ahead + k));
                    let mut down = [V::zero(); R];
                    for r in 0..R {
                        down[r] = *across.add((row + r) * V::W + k);
                    }
                    for_lane!(c in V, {
                        let factor = V::splat(*across.add(k).cast::<f64>().add(c));
                        for r in 0..R {
                            tiles[r][c] = down[r].neg_mul_add(factor, tiles[r][c]);
                        }
                    });
                }
                // Fetching further ahead would evict the columns in use.
                ahead = (ahead + V::W).min((row + 3 * R) * V::W);
                left -= columns;
                stride -= 1;
                across = across.wrapping_add(stride * V::W);
            }
        }
        tiles
    }

    /// Computes and stores tiles `row..row + R`; with `scale`, as part of the factor.
    ///
    /// # Safety
    /// The strip has those tiles, and with `scale` its diagonal tile is stored.
    #[inline(always)]
    unsafe fn finish<const R: usize>(&self, row: usize, scale: Option<&V>) -> usize {
        // SAFETY: the caller vouches for the rows and the diagonal tile.
        unsafe {
            let mut tiles = self.reduced::<R>(row);
            if let Some(scale) = scale {
                for_lane!(c in V, {
                    for_lane!(later in V, {
                        if later > c {
                            let factor = V::splat(*self.target.add(c).cast::<f64>().add(later));
                            for r in 0..R {
                                tiles[r][later] = tiles[r][c].neg_mul_add(factor, tiles[r][later]);
                            }
                        }
                    });
                    for r in 0..R {
                        tiles[r][c] = tiles[r][c] * V::splat(scale.lanes()[c]);
                    }
                });
            }
            for r in 0..R {
                for_lane!(c in V, { *self.target.add((row + r) * V::W + c) = tiles[r][c] });
            }
        }
        R
    }
}

/// Factors the first `pivots` columns of a diagonal tile; the rest is padding and becomes the identity.
#[inline(always)]
fn factor_tile<V: Vector>(mut tile: Tile<V>, diagonal: V, pivots: usize) -> (Tile<V>, V, bool) {
    let one = V::splat(1.0);
    // The diagonal is tracked as a vector of its own, so the next pivot waits for no shuffle of the tile.
    let mut remaining = V::zero();
    for_lane!(c in V, { remaining = remaining.with_lane(c, tile[c]) });
    remaining = V::lane_numbers().if_less(V::splat(pivots as f64), remaining + diagonal, one);
    for_lane!(c in V, {
        let column = tile[c].after(c);
        tile[c] = column;
        if c + 1 < pivots.min(V::W) {
            let inverse = V::splat(1.0 / remaining.lanes()[c]);
            tile[c] = column * inverse;
            remaining = column.neg_mul_add(tile[c], remaining);
            for_lane!(later in V, {
                if later > c && later + 1 < V::W {
                    tile[later] = tile[c].neg_mul_add(column.broadcast(later), tile[later]);
                }
            });
        }
    });
    let positive = V::zero().if_less(remaining, V::zero(), one).sum() == 0.0;
    (mirrored(tile), one / remaining.sqrt(), positive)
}

/// A strictly lower triangular tile plus its transpose.
#[inline(always)]
pub(super) fn mirrored<V: Vector>(mut tile: Tile<V>) -> Tile<V> {
    let transposed = V::transpose(tile);
    for_lane!(c in V, { tile[c] = tile[c] + transposed[c] });
    tile
}
