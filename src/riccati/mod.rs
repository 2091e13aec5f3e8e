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
mod matrices;
mod responses;
mod shape;
mod sweep;

pub use factor::Riccati;
pub use grid::Grid;
pub use responses::Responses;
pub use shape::Shape;
pub(crate) use shape::dispatch_shaped;
pub use sweep::{Trajectory, states_of};
