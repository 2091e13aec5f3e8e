//! The stage kernel (potrf, trsm and syrk on n x n blocks) and the substitutions, in GFLOP/s.
//!
//! Criterion's throughput column counts floating-point operations, so Gelem/s is GFLOP/s. The table printed first
//! gives each size's share of the FMA peak, measured in turn with it.

#[path = "../src/device/mod.rs"]
#[allow(dead_code, unused_imports, reason = "the kernels are private, so the benchmark compiles its own copy")]
mod device;
#[path = "../src/error.rs"]
#[allow(dead_code, unused_imports, reason = "the kernels are private, so the benchmark compiles its own copy")]
mod error;
#[path = "../src/host/mod.rs"]
#[allow(dead_code, unused_imports, reason = "the kernels are private, so the benchmark compiles its own copy")]
mod host;
#[path = "../src/kernels/mod.rs"]
#[allow(
    dead_code,
    unused_imports,
    unused_macros,
    reason = "the kernels are private, so the benchmark compiles its own copy"
)]
mod kernels;

use criterion::{BenchmarkId, Criterion, Throughput};
use kernels::front::{self, Input, Output, Shape, triangle};
use kernels::substitute::Sweep;
use kernels::{Buffer, Isa, On, Vector, dispatch};
use std::hint::black_box;
use std::time::{Duration, Instant};

const SIZES: [usize; 7] = [4, 8, 16, 32, 60, 104, 200];

struct Stage {
    isa: Isa,
    shape: Shape,
    source: Buffer,
    carried: Buffer,
    diagonal: Buffer,
    factor: Buffer,
    reciprocals: Buffer,
    update: Buffer,
}

impl Stage {
    fn new(isa: Isa, n: usize) -> Self {
        let (width, strips) = (isa.width(), n.div_ceil(isa.width()));
        let shape = Shape { pivots: n, strips, panels: 2 * strips };
        let tiles = |count: usize, value: f64| Buffer::filled(count * width * width, value);
        Self {
            isa,
            shape,
            source: tiles(triangle(shape.panels), 0.5),
            carried: tiles(triangle(strips), 0.25),
            diagonal: Buffer::filled(strips * width, n as f64),
            factor: tiles(shape.factor_tiles(), 0.0),
            reciprocals: Buffer::zeros(strips * width),
            update: tiles(triangle(strips), 0.0),
        }
    }

    fn flops(&self) -> f64 {
        7.0 / 3.0 * (self.shape.pivots as f64).powi(3)
    }

    fn factor(&mut self) {
        let input = Input {
            source: &self.source,
            carried: &self.carried,
            carried_panels: self.shape.strips,
            diagonal: &self.diagonal,
        };
        let output = Output { factor: &mut self.factor, reciprocals: &mut self.reciprocals, update: &mut self.update };
        assert!(front::factor(self.isa, self.shape, black_box(input), output));
    }
}

/// Twelve independent chains of multiply-adds; returns the operations done.
#[inline(always)]
fn saturate<V: Vector>(_: On<V>) -> f64 {
    const ROUNDS: usize = 2000;
    let (mut sums, factor) = (black_box([V::splat(1.0); 12]), V::splat(black_box(1e-9)));
    for _ in 0..ROUNDS {
        for sum in &mut sums {
            *sum = factor.mul_add(factor, *sum);
        }
    }
    let mut total = V::zero();
    for sum in sums {
        total = total + sum;
    }
    black_box(total);
    (ROUNDS * 12 * 2 * V::W) as f64
}

/// The best of many short runs, in GFLOP/s.
fn best_rate(mut work: impl FnMut() -> f64) -> f64 {
    let run = |_| {
        let (started, mut flops) = (Instant::now(), 0.0);
        while started.elapsed() < Duration::from_micros(500) {
            flops += (0..16).map(|_| work()).sum::<f64>();
        }
        flops / started.elapsed().as_secs_f64() / 1e9
    };
    (0..40).map(run).fold(0.0, f64::max)
}

fn print_shares_of_peak() {
    for isa in Isa::available().skip(1) {
        for n in SIZES {
            let (mut stage, peak) = (Stage::new(isa, n), best_rate(|| dispatch!(isa, saturate())));
            let rate = best_rate(|| {
                stage.factor();
                stage.flops()
            });
            println!(
                "{:7} n = {n:3}: {rate:5.1} GFLOP/s, {:3.0}% of the FMA peak of {peak:.1}",
                isa.name(),
                100.0 * rate / peak
            );
        }
    }
}

fn main() {
    print_shares_of_peak();
    let quick =
        Criterion::default().warm_up_time(Duration::from_millis(200)).measurement_time(Duration::from_millis(600));
    let mut criterion = quick.configure_from_args();
    for isa in Isa::available() {
        let mut group = criterion.benchmark_group(isa.name());
        for n in SIZES {
            let mut stage = Stage::new(isa, n);
            group.throughput(Throughput::Elements(stage.flops() as u64));
            group.bench_function(BenchmarkId::new("stage", n), |bencher| bencher.iter(|| stage.factor()));

            stage.factor();
            let (mut sweep, mut x) = (Sweep::default(), Buffer::zeros(stage.shape.panels * isa.width()));
            sweep.push(stage.shape, &(0..stage.shape.panels as u32).collect::<Vec<_>>());
            group.throughput(Throughput::Elements(6 * (n * n) as u64));
            group.bench_function(BenchmarkId::new("substitutions", n), |bencher| {
                bencher.iter(|| {
                    x.fill(1.0);
                    sweep.forward(isa, &stage.factor, &stage.reciprocals, &mut x);
                    sweep.backward(isa, &stage.factor, &stage.reciprocals, &mut x);
                });
            });
        }
    }
    criterion.final_summary();
}
