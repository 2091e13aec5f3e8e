//! The Riccati recursion: the best trajectory of an optimal-control problem for given multipliers of its limits.
//!
//! With `v = (x, u)`, stage cost `½v'Hv + g'v`, dynamics `x⁺ = Fv + b` and cost-to-go `½x'Px + p'x`:
//!
//! ```text
//! factor, from the last stage:   H + F'P⁺F = [Q  Y'L'; LY  LL'],    K = −L⁻ᵀY,    P = Q − Y'Y
//! backward sweep:                h = g + F'p⁺,    w = L⁻¹h_u,    p = h_x + K'h_u
//! forward sweep:                 u = Kx − L⁻ᵀw,    x⁺ = Fv + b
//! ```
//!
//! (Rao, Wright and Rawlings 1998, section 3.3.) The states are eliminated exactly, so nothing is regularised, and the
//! feedback `K` keeps every sweep stable however unstable the plant is. The backward sweep is linear in `g`, so the cost's
//! share of `w` is found once, and a solve adds that of its multipliers.

mod ahead;
mod condensed;
mod factor;
mod grid;
mod hold;
mod places;
mod positions;
mod products;
mod ray;
mod responses;
mod rollout;
mod shape;
mod sparse;
mod stage;
mod support;
mod sweep;
mod trajectory;
mod view;

use crate::factor::{Balance, Factor, Outline, Wanted};
use crate::kernels::{Lanes, On};
use crate::real::Real;
use crate::vectorize;
pub use condensed::Condensed;
pub use grid::Grid;
pub use hold::Hold;
pub use places::{Matrix, Operator, Places};
pub use positions::{Positions, runs};
pub use products::Products;
use ray::balance;
use responses::sweep_batch;
pub use rollout::Rollout;
pub use shape::Shape;
use shape::vectorize_shaped;
pub use stage::Stages;
pub use support::Support;
pub use trajectory::Trajectory;
pub use view::Riccati;

/// The factor with one problem's vectors.
pub struct Sweeps<'a, 'm, V: Lanes> {
    pub on: On<V>,
    pub riccati: Riccati<'a, V::Real>,
    pub positions: Positions<'a>,
    pub trajectory: &'a mut Trajectory<'m, V::Real>,
}

impl<V: Lanes> Factor<V::Real> for Sweeps<'_, '_, V> {
    fn minimise(&mut self, multipliers: &[V::Real], values: &mut [V::Real]) {
        self.trajectory.sweep(self.on, self.riccati, self.positions, multipliers);
        self.positions.gather(self.riccati.grid(), self.trajectory.point, values);
    }

    fn respond(&mut self, batch: &[Wanted], columns: &mut [V::Real]) {
        let Self { on, riccati, positions, ref mut trajectory } = *self;
        let shape = riccati.grid().shape;
        if !shape.is_sparse {
            let shape = Shape { is_sparse: false, ..shape };
            return vectorize_shaped!(
                on,
                shape,
                sweep_batch((riccati, positions), batch, trajectory.batch_scratch, columns)
            );
        }
        for &Wanted { position, start } in batch {
            trajectory.respond(on, riccati, positions, positions.cells[position] as usize, &mut columns[start..]);
        }
    }

    fn balance(&mut self, ray: &mut [V::Real]) -> Balance<V::Real> {
        vectorize!(self.on, balance(self.riccati, self.positions, self.trajectory, ray))
    }
}

impl Places {
    /// That of the sweeps as the factor stands, for so many `positions`, of which so many are `free`.
    pub fn outline<R: Real>(&self, [positions, free]: [usize; 2], most_members: usize) -> Outline<R> {
        let shape = self.grid.shape;
        Outline {
            lanes: self.grid.lanes,
            positions,
            free,
            are_in_runs: true,
            has_few_moves: false,
            batch: if shape.is_sparse { 1 } else { self.grid.lanes },
            sweep_cycles: R::of(self.sweep_cycles()),
            batch_cycles: R::of(if shape.is_sparse { self.sweep_cycles() } else { self.grid.batch_cycles(positions) }),
            is_stateless: false,
            most_entering: usize::MAX,
            most_members,
        }
    }
}
