//! What a block costs.

/// Cycles besides the arithmetic: for a block, and for each chunk of its factor and of its update.
const PER_BLOCK: f64 = 120.0;
const PER_FACTOR_CHUNK: f64 = 8.0;
const PER_UPDATE_CHUNK: f64 = 3.0;
/// The chain of dependent operations through one pivot, in the factorisation and four substitutions.
const PER_PIVOT: f64 = 50.0;

/// Floating-point operations to eliminate `own` variables that touch `boundary` later ones.
#[inline]
pub fn flops(own: usize, boundary: usize) -> f64 {
    let (n, r) = (own as f64, boundary as f64);
    n * n * n / 3.0 + n * n * r + n * r * r
}

/// Processor cycles that such a block takes in one iteration (a factorisation and two solves) with `width` lanes.
#[inline]
pub fn cycles(own: usize, boundary: usize, width: usize) -> f64 {
    let (strips, under) = (own.div_ceil(width) as f64, boundary.div_ceil(width) as f64);
    let (factor_tiles, update_tiles) = (strips * (strips + 1.0) / 2.0 + strips * under, under * (under + 1.0) / 2.0);
    let w = width as f64;
    let depth = w * (strips * strips * strips / 6.0 + strips * strips * under / 2.0) + update_tiles * own as f64;
    PER_BLOCK
        + w * (depth / 2.0 + PER_FACTOR_CHUNK * factor_tiles + PER_UPDATE_CHUNK * update_tiles + PER_PIVOT * strips)
}

/// A lower bound on what a column with this many entries under its diagonal adds to that, in whichever block.
pub fn least_cycles(below: usize, width: usize) -> f64 {
    (below as f64).powi(2) / (4 * width) as f64
}
