//! Inputs that are no unknowns.
//!
//! A *held* input is `u_j = κ'x + d`, with `κ` zero or the state that is the previous input. The factorisation
//! substitutes it, and takes `κ` as its gain. To the method it is then one of the problem's own equalities, and no limit.

use super::Shape;

/// A number rather than an enum, so that it can lie among the factor's indices.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub struct Hold(pub u32);

impl Hold {
    pub const FREE: Self = Self(0);
    /// By its bounds, at `d`.
    pub const FIXED: Self = Self(1);
    /// At the previous input plus `d`. The stage's last states are then the previous inputs, and its first rows the
    /// changes since.
    pub const TIED: Self = Self(2);

    /// The cell within a stage whose limits hold the input, and which has the multiplier of that.
    #[inline(always)]
    pub fn cell(self, shape: Shape, input: usize) -> usize {
        input + if self == Self::TIED { shape.first_row } else { shape.states }
    }
}

/// The state that is the previous value of an input.
#[inline(always)]
pub fn previous(shape: Shape, input: usize) -> usize {
    shape.states - shape.inputs + input
}

/// Each input that is held, from a stage's codes.
#[inline(always)]
pub fn each_held(holds: &[u32]) -> impl Iterator<Item = (usize, Hold)> {
    holds.iter().map(|&code| Hold(code)).enumerate().filter(|&(_, hold)| hold != Hold::FREE)
}
