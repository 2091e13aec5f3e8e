//! Rank-one update and downdate of one front's factor.
//!
//! For `Ψ + α·w·w'` let `p = L⁻¹w` and `t_j = 1 + α·(p_1² + .. + p_j²)`. With `γ_j = √(t_j / t_{j-1})`, column `j`
//! becomes `L_j/γ_j + (α·p_j·γ_j/t_j)·w`, where `w` is what the forward substitution has left of it by then. So a
//! strip needs one vector division and root, not one of each for every column.

use super::MAX_LANES;
use super::front::{Shape, mirrored};
use super::{Isa, On, Vector, dispatch};
use stageqp_core::for_lane;

/// A rank-one term on its way through the fronts.
#[derive(Clone, Copy, Debug)]
pub struct Term {
    /// `α`; negative for a downdate.
    pub weight: f64,
    /// `t` so far, from one. The modified matrix is positive definite while this is positive.
    pub growth: f64,
}

pub struct Front<'a> {
    pub shape: Shape,
    /// The chunks of `w`, and of the reciprocal pivots, that the front's panels stand for.
    pub chunks: &'a [u32],
    pub factor: &'a mut [f64],
    pub reciprocals: &'a mut [f64],
}

/// Applies the term to the front. It zeroes the front's own chunks of `w`, and leaves the rest for the parent.
///
/// Returns the size of the term that is left: its largest diagonal entry, relative to the squared pivot there.
pub fn rank_one(isa: Isa, front: Front, term: &mut Term, w: &mut [f64]) -> f64 {
    dispatch!(isa, rank_one_on(front, term, w))
}

#[inline(always)]
fn rank_one_on<V: Vector>(_: On<V>, front: Front, term: &mut Term, w: &mut [f64]) -> f64 {
    let (w, reciprocals, one) = (V::view_mut(w), V::view_mut(front.reciprocals), V::splat(1.0));
    let mut factor = V::view_mut(front.factor);
    for strip in 0..front.shape.strips {
        let tiles = factor.split_off_mut(..(front.shape.panels - strip) * V::W).expect("the factor has every strip");
        let own = front.chunks[strip] as usize;
        let mut rest = std::mem::replace(&mut w[own], V::zero());
        if rest.abs().largest() == 0.0 {
            continue;
        }
        let (diagonal, below) = tiles.split_at_mut(V::W);
        let mut seen = [V::zero(); MAX_LANES];
        for_lane!(c in V, {
            seen[c] = rest;
            rest = diagonal[c].after(c).neg_mul_add(rest.broadcast(c), rest);
        });
        let (scale, weight) = (reciprocals[own], V::splat(term.weight));
        let p = rest * scale;
        let gains = weight * p * p;
        let mut sums = [V::splat(term.growth), V::zero()];
        for_lane!(c in V, { sums[c % 2] = sums[c % 2] + gains.broadcast(c).after(c) });
        let before = sums[0] + sums[1];
        let after = before + gains;
        term.growth = after.lanes()[V::W - 1];
        let inverse = one / after;
        let (shrink, beta) = (before * inverse, weight * p * inverse);
        let keep = shrink.sqrt();
        let (take, take_unit) = (beta / keep, beta * scale);
        reciprocals[own] = scale * keep;

        let mut unit = [V::zero(); MAX_LANES];
        for_lane!(c in V, { unit[c] = diagonal[c].mul_add(shrink.broadcast(c), seen[c] * take_unit.broadcast(c)).after(c) });
        let unit = mirrored(unit);
        for_lane!(c in V, { diagonal[c] = unit[c] });
        for (tile, &chunk) in below.chunks_exact_mut(V::W).zip(&front.chunks[strip + 1..]) {
            let mut rest = w[chunk as usize];
            for_lane!(c in V, {
                let column = tile[c];
                tile[c] = column.mul_add(keep.broadcast(c), rest * take.broadcast(c));
                rest = column.neg_mul_add(p.broadcast(c), rest);
            });
            w[chunk as usize] = rest;
        }
    }
    let mut left = V::zero();
    for &chunk in &front.chunks[front.shape.strips..] {
        left = left.max((w[chunk as usize] * reciprocals[chunk as usize]).abs());
    }
    left.largest().powi(2) * (term.weight / term.growth).abs()
}
