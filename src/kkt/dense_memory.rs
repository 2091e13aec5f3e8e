//! The memory that faer's dense kernels take for themselves. They abort without it, so setup checks for it.

use crate::error::Result;
use crate::host::{self, memory};
use faer::linalg::matmul::matmul;
use faer::{Accum, Mat, Par};
use std::cell::Cell;

const PURPOSE: &str = "the sparse factorisation";

/// Address space that is kept for the kernels' packed operands, and given up while they run.
#[derive(Default)]
pub struct PackingRoom {
    doubles: usize,
    held: Vec<f64>,
}

impl PackingRoom {
    /// Takes each supernode's own columns and the rows under them.
    pub fn new(shapes: impl Iterator<Item = [usize; 2]>) -> Result<Self> {
        start_kernels()?;
        if !products_allocate() {
            return Ok(Self::default());
        }
        let doubles = packed_doubles(shapes);
        memory::ensure_addresses(8.0 * doubles as f64, PURPOSE)?;
        Ok(Self { doubles, held: Vec::with_capacity(doubles) })
    }

    pub fn lend<R>(&mut self, kernels: impl FnOnce() -> R) -> R {
        self.held = Vec::new();
        let result = kernels();
        // Only another thread can have taken it meanwhile, and the next call tries again.
        let _ = self.held.try_reserve_exact(self.doubles);
        result
    }
}

/// The kernels take up to twice the processor's last cache at their first use on a thread, so that use is made here.
/// The first of all also reads the system's files.
fn start_kernels() -> Result<()> {
    /// Smaller products have kernels of their own.
    const SIDE: usize = 24;
    const LEAST_BYTES: f64 = 8e6;
    thread_local!(static HAS_STARTED: Cell<bool> = const { Cell::new(false) });
    if !HAS_STARTED.get() {
        memory::ensure_addresses((2.0 * memory::last_cache_bytes()).max(LEAST_BYTES), PURPOSE)?;
        let (mut product, factor) = (Mat::<f64>::zeros(SIDE, SIDE), Mat::<f64>::zeros(SIDE, SIDE));
        host::uncancellable(|| matmul(&mut product, Accum::Replace, &factor, &factor, 1.0, Par::Seq));
        HAS_STARTED.set(true);
    }
    Ok(())
}

/// faer's kernels for AVX2 and later keep their buffer. Its others allocate one in every product.
fn products_allocate() -> bool {
    #[cfg(target_arch = "x86_64")]
    if is_x86_feature_detected!("avx2") && is_x86_feature_detected!("fma") {
        return false;
    }
    true
}

/// A bound on that buffer: a panel of each operand, for products no larger than the supernodes.
fn packed_doubles(shapes: impl Iterator<Item = [usize; 2]>) -> usize {
    /// The kernels cut a deeper product, to fit the first cache.
    const DEEPEST_PANEL: usize = 2048;
    /// The left panel's rows, and the least columns of the right one.
    const FIXED_WIDTH: usize = 1024;
    /// The kernels' flags, and the allocator's padding.
    const SPARE: usize = 32 << 10;
    let (widest, tallest) =
        shapes.fold((0, 0), |(widest, tallest), [own, under]| (own.max(widest), (own + under).max(tallest)));
    widest.min(DEEPEST_PANEL) * (tallest + FIXED_WIDTH) + SPARE
}
