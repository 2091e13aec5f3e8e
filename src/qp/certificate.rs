//! Builds and checks proofs of infeasibility, on the user's matrices and apart from the SIMD path.
//!
//! A sum that a proof needs to be zero has to cancel to `CANCELLATION` of its own terms. The proof is then exact for
//! matrices whose entries each differ by no more than that share, however the problem is scaled. Iterates carry
//! noise in entries that the proof does not need, so small entries are cut off first.
//!
//! The multipliers of a proof may also die away along a horizon without end. Their tail need not cancel once no
//! variable of a finite size could make use of it.

use crate::kkt::Model;
use crate::problem::{Bounds, Dimensions, INFINITE_BOUND, Problem, Side, Sparse};

const CANCELLATION: f64 = 1e-9;
/// The sum that a proof needs to be negative must be so by this share of its terms.
const MARGIN: f64 = 1e-13;
/// The share of its terms by which a computed sum may be off.
const SUM_ROUNDING: f64 = 1e-15;
/// What is left of the cancelling sums, against the negative one.
const LEFTOVER: f64 = 1e-7;
/// The sums that do not cancel may undo this share of it, with all their variables at what counts as infinite.
const TAIL_SHARE: f64 = 0.1;
/// A bound within this distance of the origin takes up even such a leftover, at less harm to the proof.
const NEAR_BOUND: f64 = 1e4;
/// Entries below these shares of the largest, in scaled units, are tried as noise.
const NOISE: [f64; 5] = [0.0, 1e-14, 1e-11, 1e-8, 1e-5];
/// Up to this share, a larger leftover may be noise that cleaning removes.
const NOISY_LEFTOVER: f64 = 1e-3;
const CYCLES_PER_ENTRY: f64 = 6.0;

/// A proof in the user's order, scaled so that its largest entry is one.
pub struct Certificate {
    pub x: Vec<f64>,
    pub y: Vec<f64>,
    pub z: Vec<f64>,
    pub z_box: Vec<f64>,
    /// A sum and the sum of its terms' magnitudes, for each row of a product.
    sums: Vec<(f64, f64)>,
}

/// The bound that a multiplier of this sign presses on; infinite where there is none to press on.
fn pressed(bounds: &Bounds, index: usize, multiplier: f64) -> f64 {
    match multiplier {
        0.0 => 0.0,
        _ if bounds.is_soft_on(index, Side::of(multiplier)) => f64::INFINITY,
        _ => bounds.limit(index, Side::of(multiplier)),
    }
}

/// Whether a ray may move an entry this way for ever. A quadratic penalty stops it; a linear one has a price.
fn is_open(bounds: &Bounds, index: usize, change: f64) -> bool {
    let (l1, l2) = bounds.penalties(index, Side::of(change));
    change == 0.0 || leaves_free(bounds, index, change) || (l1 > 0.0 && l2 == 0.0)
}

fn leaves_free(bounds: &Bounds, index: usize, change: f64) -> bool {
    bounds.limit(index, Side::of(change)).is_infinite()
}

fn price(bounds: &Bounds, index: usize, change: f64) -> f64 {
    if leaves_free(bounds, index, change) { 0.0 } else { bounds.penalties(index, Side::of(change)).0 * change.abs() }
}

fn add(sum: &mut (f64, f64), term: f64) {
    *sum = (sum.0 + term, sum.1 + term.abs());
}

fn cancels((sum, terms): (f64, f64)) -> bool {
    sum.abs() <= CANCELLATION * terms
}

fn normalise(vectors: &mut [&mut [f64]]) {
    let largest = vectors.iter().flat_map(|vector| vector.iter()).fold(0.0, |most: f64, value| most.max(value.abs()));
    vectors.iter_mut().flat_map(|vector| vector.iter_mut()).for_each(|value| *value /= largest);
}

/// The variables whose bounds may take part in a proof.
#[derive(Clone, Copy, PartialEq)]
enum Bounded {
    /// Those with a multiplier already, so that rounding marks no others.
    Marked,
    Any,
}

/// How near a candidate came.
#[derive(PartialEq)]
enum Check {
    Proof,
    Noisy,
    Far,
}

impl Check {
    fn new(negative: (f64, f64), leftover: f64) -> Self {
        if !(negative.0 < -MARGIN * negative.1 && leftover <= -NOISY_LEFTOVER * negative.0) {
            return Check::Far;
        }
        if leftover <= -LEFTOVER * negative.0 { Check::Proof } else { Check::Noisy }
    }
}

/// Whether a method's ray is a proof of infeasibility, which it then becomes. `x` holds the origin about which it was found.
pub fn confirm_ray(problem: &Problem, [x, y, z, z_box]: [&mut [f64]; 4]) -> bool {
    let mut ways = [Bounded::Marked, Bounded::Any].into_iter();
    ways.any(|bounded| check_multipliers(problem, [x, y, z], z_box, bounded) == Check::Proof)
        && accept_multipliers([x, y, z, z_box])
}

fn accept_multipliers([x, y, z, z_box]: [&mut [f64]; 4]) -> bool {
    x.fill(0.0);
    normalise(&mut [y, z, z_box]);
    true
}

/// What is left of `A'y + G'z` must not be able to undo the support, not even at the point `origin`.
fn check_multipliers(problem: &Problem, [origin, y, z]: [&[f64]; 3], z_box: &mut [f64], bounded: Bounded) -> Check {
    let mut support = (0.0, 0.0);
    let mut leftover = 0.0f64;
    let mut uncancelled = 0.0;
    // A conflict often ends early in the horizon, and the rows past it need no look.
    let [y, z] = [y, z].map(|all| &all[..all.iter().rposition(|&one| one != 0.0).map_or(0, |k| k + 1)]);
    problem.b.iter().zip(y).for_each(|(b, y)| add(&mut support, b * y));
    z.iter().enumerate().for_each(|(row, &z)| add(&mut support, z * pressed(&problem.rows, row, z)));
    for (col, z_box) in z_box.iter_mut().enumerate() {
        let mut aty = (0.0, 0.0);
        for (matrix, multipliers) in [(&problem.a, y), (&problem.g, z)] {
            let terms = matrix.column(col).map_while(|(row, value)| Some(value * multipliers.get(row)?));
            terms.for_each(|term| add(&mut aty, term));
        }
        if aty.1 == 0.0 {
            *z_box = -0.0;
            continue;
        }
        let bound = pressed(&problem.variables, col, -aty.0);
        // A bound takes up the sum exactly, unless the sum is rounding that a far bound would blow up.
        let taken = bound.is_finite()
            && (bounded == Bounded::Any || *z_box != 0.0)
            && (!cancels(aty) || (bound - origin[col]).abs() < NEAR_BOUND);
        *z_box = if taken { -aty.0 } else { 0.0 };
        if taken {
            add(&mut support, *z_box * bound);
            support.1 += SUM_ROUNDING / MARGIN * aty.1 * bound.abs();
        } else {
            uncancelled += if cancels(aty) { 0.0 } else { aty.0.abs() };
            support.0 += (aty.0.abs() + SUM_ROUNDING * aty.1) * origin[col].abs();
            leftover = leftover.max(aty.0.abs());
        }
    }
    match Check::new(support, leftover) {
        Check::Proof if uncancelled * INFINITE_BOUND > -TAIL_SHARE * support.0 => Check::Noisy,
        check => check,
    }
}

impl Certificate {
    pub fn new(size: Dimensions) -> Self {
        let Dimensions { variables: n, equalities: p, inequalities: m } = size;
        let sums = vec![(0.0, 0.0); n.max(p).max(m)];
        Self { x: vec![0.0; n], y: vec![0.0; p], z: vec![0.0; m], z_box: vec![0.0; n], sums }
    }

    /// Estimated cycles of a try.
    pub fn cycles(problem: &Problem) -> f64 {
        CYCLES_PER_ENTRY * (problem.entries() + problem.indices()) as f64
    }

    /// Whether multipliers in the layout's order yield `A'y + G'z + z_box = 0` with a negative support.
    pub fn prove_infeasible(&mut self, problem: &Problem, model: &Model, y: &[f64], z: &[f64]) -> bool {
        let (layout, units) = (&model.layout, &model.scaling.units);
        layout.equalities.gather(y, &mut self.y);
        layout.inequalities.gather(z, &mut self.z);
        for (index, multiplier) in self.z.iter_mut().enumerate() {
            if pressed(&problem.rows, index, *multiplier).is_infinite() {
                *multiplier = 0.0;
            }
        }
        let scaled = y.iter().zip(&*units.y).chain(z.iter().zip(&*units.z));
        let largest = scaled.fold(0.0, |most: f64, (multiplier, unit)| most.max((multiplier * unit).abs()));
        for noise in NOISE {
            for (multipliers, space, units) in
                [(&mut self.y, &layout.equalities, &units.y), (&mut self.z, &layout.inequalities, &units.z)]
            {
                for (multiplier, &position) in multipliers.iter_mut().zip(&space.position) {
                    if (*multiplier * units[position as usize]).abs() < noise * largest {
                        *multiplier = 0.0;
                    }
                }
            }
            match check_multipliers(problem, [&model.origin.x, &self.y, &self.z], &mut self.z_box, Bounded::Any) {
                Check::Proof => return accept_multipliers(self.vectors_mut()),
                Check::Noisy => {}
                Check::Far => break,
            }
        }
        false
    }

    pub fn vectors_mut(&mut self) -> [&mut [f64]; 4] {
        [&mut self.x, &mut self.y, &mut self.z, &mut self.z_box]
    }

    /// Whether a direction in the layout's order keeps every constraint, has `Px = 0`, and lowers the objective.
    pub fn prove_unbounded(&mut self, problem: &Problem, model: &Model, x: &[f64]) -> bool {
        let (space, units) = (&model.layout.variables, &model.scaling.units.x);
        space.gather(x, &mut self.x);
        let largest = x.iter().zip(&**units).fold(0.0, |most: f64, (x, unit)| most.max((x / unit).abs()));
        for noise in NOISE {
            for (index, (x, &position)) in self.x.iter_mut().zip(&space.position).enumerate() {
                if (*x / units[position as usize]).abs() < noise * largest || !is_open(&problem.variables, index, *x) {
                    *x = 0.0;
                }
            }
            match self.check_direction(problem) {
                Check::Proof => {
                    [&mut self.y, &mut self.z, &mut self.z_box]
                        .into_iter()
                        .for_each(|multipliers| multipliers.fill(0.0));
                    normalise(&mut [&mut self.x]);
                    return true;
                }
                Check::Noisy => {}
                Check::Far => break,
            }
        }
        false
    }

    fn multiply(&mut self, matrix: &Sparse, symmetric: bool) -> &[(f64, f64)] {
        let sums = &mut self.sums[..matrix.rows];
        sums.fill((0.0, 0.0));
        matrix.entries().for_each(|(row, col, value)| {
            add(&mut sums[row], value * self.x[col]);
            if symmetric && row != col {
                add(&mut sums[col], value * self.x[row]);
            }
        });
        sums
    }

    fn check_direction(&mut self, problem: &Problem) -> Check {
        let (mut slope, mut leftover, mut exact) = ((0.0, 0.0), 0.0f64, true);
        for (index, (&x, c)) in self.x.iter().zip(&problem.c).enumerate() {
            add(&mut slope, c * x + price(&problem.variables, index, x));
        }
        let mut must_cancel = |sum: (f64, f64)| {
            exact &= cancels(sum);
            leftover = leftover.max(sum.0.abs());
        };
        self.multiply(&problem.p, true).iter().copied().for_each(&mut must_cancel);
        self.multiply(&problem.a, false).iter().copied().for_each(&mut must_cancel);
        for (row, &sum) in self.multiply(&problem.g, false).iter().enumerate() {
            if is_open(&problem.rows, row, sum.0) {
                add(&mut slope, price(&problem.rows, row, sum.0))
            } else {
                must_cancel(sum)
            }
        }
        match Check::new(slope, leftover) {
            Check::Proof if !exact => Check::Noisy,
            check => check,
        }
    }
}
