//! The Riccati recursion: the best trajectory of an optimal-control problem for given multipliers of its limits.
//!
//! With `v = (x, u)`, stage cost `½v'Hv + g'v`, dynamics `x⁺ = Fv + b` and cost-to-go `½x'Px + p'x`:
//!
//! ```text
//! factor, from the last stage:   H + F'P⁺F = [Q  Y'L'; LY  LL'],    K = −L⁻ᵀY,    P = Q − Y'Y
//! backward sweep:                h = g + F'(P⁺b + p⁺),    w = L⁻¹h_u,    p = h_x + K'h_u
//! forward sweep:                 u = Kx − L⁻ᵀw,    x⁺ = Fv + b
//! ```
//!
//! (Rao, Wright and Rawlings 1998, section 3.3.) The states are eliminated exactly, so nothing is regularised, and the
//! feedback `K` keeps every sweep stable however unstable the plant is.

mod factor;
mod grid;
mod places;
mod products;
mod ray;
mod responses;
mod rollout;
mod shape;
mod sweep;

use crate::factor::{Balance, Factor, Wanted};
use crate::kernels::{Lanes, On};
use crate::vectorize;
pub use grid::Grid;
pub use places::{Matrix, Places, Riccati};
pub use products::Products;
use ray::balance;
use responses::sweep_batch;
pub use rollout::Rollout;
pub use shape::Shape;
use shape::vectorize_shaped;
pub use sweep::Trajectory;

/// The factor with one problem's vectors.
pub struct Sweeps<'a, 'm, V: Lanes> {
    pub on: On<V>,
    pub riccati: Riccati<'a, V::Real>,
    pub trajectory: &'a mut Trajectory<'m, V::Real>,
}

impl<V: Lanes> Factor<V::Real> for Sweeps<'_, '_, V> {
    fn minimise(&mut self, multipliers: &[V::Real], loaded_end: usize, values: &mut [V::Real]) {
        let unloaded_from = loaded_end.div_ceil(self.riccati.grid().stride);
        self.trajectory.sweep(self.on, self.riccati, multipliers, unloaded_from, values);
    }

    fn respond(&mut self, batch: &[Wanted], columns: &mut [V::Real]) {
        let Self { on, riccati, trajectory } = self;
        vectorize_shaped!(*on, riccati.grid().shape, sweep_batch(*riccati, batch, trajectory.batch_scratch, columns));
    }

    fn balance(&mut self, ray: &mut [V::Real]) -> Balance<V::Real> {
        vectorize!(self.on, balance(self.riccati, self.trajectory, ray))
    }
}
