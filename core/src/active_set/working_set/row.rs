//! A row of the working set's factor, as plain bytes that an arena can hold.
#![allow(unsafe_code)]

use crate::active_set::piece::Piece;
use crate::real::Real;
use bytemuck::{Pod, Zeroable};

/// A number rather than an enum, for any bits have to be a valid one.
#[derive(Clone, Copy, Default, PartialEq)]
#[repr(transparent)]
pub struct Standing(u32);

impl Standing {
    pub const HOLE: Self = Self(0);
    pub const MEMBER: Self = Self(1);
    /// Its multiplier has come to rest, but it is still in the factor.
    pub const LEAVING: Self = Self(2);
}

/// The default is a hole.
#[derive(Clone, Copy, Default)]
#[repr(C)]
pub struct Row<R> {
    pub standing: Standing,
    pub position: u32,
    pub piece: Piece<R>,
}

// SAFETY: all fields are numbers, for which zero is valid.
unsafe impl<R: Real> Zeroable for Row<R> {}
// SAFETY: any bits are valid numbers, and eight bytes followed by four equal reals of at most eight need no padding.
unsafe impl<R: Real> Pod for Row<R> {}
