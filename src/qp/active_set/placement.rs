//! Copies between the user's order and the cells. Entries that are neighbours in both move together.

use crate::problem::{ExactSum, scatter_shifted};

pub struct Placement {
    /// The cell of each entry.
    pub cells: Vec<u32>,
    /// The first cell and the length of each run, in the user's order.
    runs: Vec<(u32, u32)>,
}

impl Placement {
    pub fn new(cells: Vec<u32>) -> Self {
        let runs = cells.chunk_by(|&one, &next| next == one + 1).map(|run| (run[0], run.len() as u32)).collect();
        Self { cells, runs }
    }

    pub fn gather<const NEGATES: bool>(&self, own: &[f64], mut user: &mut [f64]) {
        for &(cell, len) in &self.runs {
            let run;
            (run, user) = user.split_at_mut(len as usize);
            copy::<NEGATES>(run, &own[cell as usize..]);
        }
    }

    /// Takes `shifts` off the values, unless that is empty.
    pub fn scatter(&self, mut user: &[f64], shifts: &[ExactSum], own: &mut [f64]) {
        if !shifts.is_empty() {
            return scatter_shifted(&self.cells, user, shifts, own);
        }
        for &(cell, len) in &self.runs {
            copy::<false>(&mut own[cell as usize..][..len as usize], user);
            user = &user[len as usize..];
        }
    }
}

/// Fills `to` from the start of `from`. Two moves that overlap copy a short run quicker than a call does.
#[inline(always)]
fn copy<const NEGATES: bool>(to: &mut [f64], from: &[f64]) {
    #[inline(always)]
    fn all<const NEGATES: bool>(to: &mut [f64], from: &[f64]) {
        if NEGATES { to.iter_mut().zip(from).for_each(|(to, from)| *to = -from) } else { to.copy_from_slice(from) }
    }
    #[inline(always)]
    fn both_ends<const NEGATES: bool, const N: usize>(to: &mut [f64], from: &[f64]) {
        let last = to.len() - N;
        all::<NEGATES>(&mut to[..N], &from[..N]);
        all::<NEGATES>(&mut to[last..], &from[last..]);
    }
    let from = &from[..to.len()];
    match to.len() {
        1 => all::<NEGATES>(to, from),
        2..=4 => both_ends::<NEGATES, 2>(to, from),
        5..=8 => both_ends::<NEGATES, 4>(to, from),
        9..=16 => both_ends::<NEGATES, 8>(to, from),
        _ => all::<NEGATES>(to, from),
    }
}
