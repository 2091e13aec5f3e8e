//! The factor of a dense problem `min ½x'Px + c'x`, with limits on `x` and on `Cx`.
//!
//! The positions are the variables and then the rows, each padded to whole chunks. An equality is a row whose hard
//! limits are equal. The equalities are eliminated once, which leaves `x = x_particular + Z·x_free`, and then
//!
//! ```text
//! Z'PZ + diag(weights) = L·D·L',        x(λ) = x_particular − Z·(LDL')⁻¹·Z'·(P·x_particular + c + λ_x + C'λ_rows)
//! ```
//!
//! This is the null-space method (Nocedal and Wright 2006, section 16.2). So `P` need only be definite where the
//! equalities leave room, as that of whole-body control mostly is. Where it is not, the *weights* are those of the
//! method's proximal term; otherwise they are zero.

mod bands;
mod cholesky;
mod elimination;
mod ldl;
mod ray;
mod touched;
mod vectors;
mod width;

use crate::by_width;
use crate::factor::{Balance, Factor, Wanted};
use crate::kernels::{Lanes, On};
use crate::vectorize;
pub use bands::{Bands, set_tile};
pub use cholesky::{Cholesky, Size};
use ray::balance;
pub use vectors::{Products, Vectors};
pub use width::Width;

/// The factor with one problem's vectors.
pub struct Substitutions<'a, 'm, V: Lanes> {
    pub on: On<V>,
    pub cholesky: &'a Cholesky<'a, V::Real>,
    pub vectors: &'a mut Vectors<'m, V::Real>,
}

impl<V: Lanes> Factor<V::Real> for Substitutions<'_, '_, V> {
    fn minimise(&mut self, multipliers: &[V::Real], values: &mut [V::Real]) {
        by_width!(V, self.cholesky.size, self.vectors.minimise(self.cholesky, multipliers, values));
    }

    fn respond(&mut self, batch: &[Wanted], columns: &mut [V::Real]) {
        by_width!(V, self.cholesky.size, self.vectors.respond(self.cholesky, batch, columns));
    }

    fn balance(&mut self, ray: &mut [V::Real]) -> Balance<V::Real> {
        vectorize!(self.on, balance(self.cholesky, self.vectors, ray));
        Balance::default()
    }
}
