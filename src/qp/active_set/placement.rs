//! Copies between the user's order and the positions. Entries that are neighbours in both move together.

use crate::problem::{ExactSum, scatter_shifted};

pub struct Placement {
    /// The position of each entry.
    pub positions: Vec<u32>,
    /// The first position and the length of each run, in the user's order.
    runs: Vec<(u32, u32)>,
}

impl Placement {
    pub fn new(positions: Vec<u32>) -> Self {
        let runs = positions.chunk_by(|&one, &next| next == one + 1).map(|run| (run[0], run.len() as u32)).collect();
        Self { positions, runs }
    }

    pub fn gather(&self, own: &[f64], mut user: &mut [f64]) {
        for &(position, len) in &self.runs {
            let run;
            (run, user) = user.split_at_mut(len as usize);
            copy(run, &own[position as usize..]);
        }
    }

    /// Takes `shifts` off the values, unless that is empty.
    pub fn scatter(&self, mut user: &[f64], shifts: &[ExactSum], own: &mut [f64]) {
        if !shifts.is_empty() {
            return scatter_shifted(&self.positions, user, shifts, own);
        }
        for &(position, len) in &self.runs {
            copy(&mut own[position as usize..][..len as usize], user);
            user = &user[len as usize..];
        }
    }
}

/// Fills `to` from the start of `from`. Two moves that overlap copy a short run quicker than a call does.
#[inline(always)]
fn copy(to: &mut [f64], from: &[f64]) {
    #[inline(always)]
    fn both_ends<const N: usize>(to: &mut [f64], from: &[f64]) {
        let last = to.len() - N;
        to[..N].copy_from_slice(&from[..N]);
        to[last..].copy_from_slice(&from[last..]);
    }
    let from = &from[..to.len()];
    match to.len() {
        1 => to[0] = from[0],
        2..=4 => both_ends::<2>(to, from),
        5..=8 => both_ends::<4>(to, from),
        9..=16 => both_ends::<8>(to, from),
        _ => to.copy_from_slice(from),
    }
}
