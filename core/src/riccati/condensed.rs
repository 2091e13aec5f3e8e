//! The dense factor over a few free moves.
//!
//! In the feedforward terms `w` of the free inputs the cost is `½w'w` and a constant. With `Γ` the positions' response
//! to those terms,
//!
//! ```text
//! w = −Γ'λ,        v(λ) = v(0) + Γw,        M = ΓΓ'
//! ```
//!
//! so `Γ` is the inverse Cholesky factor of the condensed problem, times its constraints. The Riccati recursion gives it
//! without forming that problem, and keeps its feedback. A solve then sweeps only forward: for `v(0)`, and to write the
//! states.

use super::stage::nothing;
use super::{Places, Positions, Sweeps};
use crate::factor::{Balance, Factor, Outline, Wanted};
use crate::kernels::panel::{Panel, add_product};
use crate::kernels::{Lanes, On, fill, stay_rolled};
use crate::real::Real;
use crate::vectorize;

/// Cycles of a product with `Γ`, for each of its entries and for each of its columns.
const PRODUCT_CYCLES: [f64; 2] = [0.25, 12.0];
/// Finding `Γ` may take this many times the factorisation, which it has to follow.
const MOST_FACTORISATIONS: f64 = 4.0;
/// `Γ` may take as much room as so many vectors by cells.
const MOST_VECTORS: usize = 8;

fn product_cycles(positions: Positions) -> f64 {
    (PRODUCT_CYCLES[0] * positions.cells.len() as f64 + PRODUCT_CYCLES[1]) * positions.free as f64
}

impl Places {
    /// The room for `Γ`.
    pub fn most_condensed(&self) -> usize {
        MOST_VECTORS * self.grid.cells()
    }

    /// The cycles of `Sweeps::condense`, if a solve is quicker for it.
    pub fn condensing_cycles(&self, positions: Positions) -> Option<f64> {
        let cycles = 0.5 * self.sweep_cycles() * positions.free as f64;
        let pays = self.has_holds
            && 4.0 * product_cycles(positions) < self.sweep_cycles()
            && cycles < MOST_FACTORISATIONS * self.factor_cycles();
        (pays && positions.free * positions.cells.len() <= self.most_condensed()).then_some(cycles)
    }
}

impl<V: Lanes> Sweeps<'_, '_, V> {
    /// Writes `Γ`, by columns. It follows the factor and the positions.
    pub fn condense(&mut self, responses: &mut [V::Real]) {
        let Positions { cells, free, .. } = self.positions;
        for (&cell, column) in cells[..free].iter().zip(responses.chunks_exact_mut(cells.len())) {
            self.trajectory.respond_to_move(self.on, self.riccati, self.positions, cell as usize, column);
        }
    }
}

/// That factor with one problem's vectors, from `begin` to `finish`. Those two take the cycles of a pair of sweeps.
pub struct Condensed<'a, 'm, V: Lanes> {
    sweeps: Sweeps<'a, 'm, V>,
    responses: &'a [V::Real],
}

impl<'a, 'm, R: Real, V: Lanes<Real = R>> Condensed<'a, 'm, V> {
    /// `responses` are as `condense` has written them.
    pub fn begin(sweeps: Sweeps<'a, 'm, V>, responses: &'a [R]) -> Self {
        let Sweeps { on, riccati, positions, trajectory } = sweeps;
        trajectory.sweep_with_moves(on, riccati, positions, 0);
        positions.gather(riccati.grid(), trajectory.point, trajectory.unloaded_values);
        trajectory.moves[..positions.free].fill(R::ZERO);
        Self { sweeps: Sweeps { on, riccati, positions, trajectory }, responses }
    }

    /// Writes the trajectory of the last `minimise`.
    pub fn finish(self) {
        let Sweeps { on, riccati, positions, trajectory } = self.sweeps;
        if trajectory.moves[..positions.free].iter().any(|&own| own != R::ZERO) {
            trajectory.sweep_with_moves(on, riccati, positions, positions.free);
        }
    }

    #[inline(always)]
    fn panel(&self) -> Panel<'a, V> {
        Panel { chunks: V::view(self.responses), stride: self.sweeps.positions.cells.len() / V::W }
    }

    #[inline(always)]
    fn minimise_on(&mut self, _: On<V>, multipliers: &[R], values: &mut [R]) {
        let panel = self.panel();
        let trajectory = &mut *self.sweeps.trajectory;
        let moves = &mut trajectory.moves[..self.sweeps.positions.free];
        let sums = &mut V::view_mut(trajectory.batch_scratch)[..moves.len()];
        let mut is_loaded = false;
        fill(sums, V::zero());
        // Most chunks have no multiplier.
        for (c, &own) in V::view(multipliers)[..panel.stride].iter().enumerate() {
            if own.any() {
                is_loaded = true;
                for (sum, column) in sums.iter_mut().zip(panel.chunks.chunks_exact(panel.stride)) {
                    stay_rolled();
                    *sum = column[c].neg_mul_add(own, *sum);
                }
            }
        }
        for (own, sum) in moves.iter_mut().zip(sums) {
            *own = sum.sum();
        }
        let unloaded = V::view(trajectory.unloaded_values);
        add_product(
            V::view_mut(values),
            panel,
            if is_loaded { moves } else { &[] },
            #[inline(always)]
            |c, _| unloaded[c],
        );
    }

    #[inline(always)]
    fn respond_on(&mut self, _: On<V>, Wanted { position, start }: Wanted, columns: &mut [R]) {
        let panel = self.panel();
        let Positions { cells, free, .. } = self.sweeps.positions;
        let row = &mut self.sweeps.trajectory.ray[..free];
        row.iter_mut().zip(self.responses.chunks_exact(cells.len())).for_each(|(own, column)| *own = column[position]);
        add_product(V::view_mut(&mut columns[start..][..cells.len()]), panel, row, nothing);
    }
}

impl<R: Real, V: Lanes<Real = R>> Factor<R> for Condensed<'_, '_, V> {
    fn minimise(&mut self, multipliers: &[R], values: &mut [R]) {
        vectorize!(self.sweeps.on, self.minimise_on(multipliers, values));
    }

    fn respond(&mut self, batch: &[Wanted], columns: &mut [R]) {
        batch.iter().for_each(|&wanted| vectorize!(self.sweeps.on, self.respond_on(wanted, columns)));
    }

    fn balance(&mut self, ray: &mut [R]) -> Balance<R> {
        self.sweeps.balance(ray)
    }
}

impl<R: Real> Outline<R> {
    /// That of the sweeps, for `Condensed` instead.
    pub fn condensed(self, positions: Positions) -> Self {
        let product = R::of(product_cycles(positions));
        Self { has_few_moves: true, batch: 1, sweep_cycles: product + product, batch_cycles: product, ..self }
    }
}
