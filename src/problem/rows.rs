//! The user's limits under one numbering: the rows of `A`, those of `G`, and then the variables' bounds. The entries of
//! `A` and `G` are numbered together too.

use crate::kernels::empty_list;
use crate::problem::Problem;

pub const NO_ENTRY: u32 = u32::MAX;

/// The vectors `x`, `y`, `z` and `z_box`.
pub type Point<'a> = [&'a [f64]; 4];
pub type PointMut<'a> = [&'a mut [f64]; 4];

pub struct Rows {
    starts: Vec<u32>,
    /// The column and the number of each entry, row by row.
    entries: Vec<(u32, u32)>,
}

impl Rows {
    pub fn new(user: &Problem) -> Self {
        let columns = || (0..user.size.variables).flat_map(|col| column(user, col).map(move |entry| (col, entry)));
        let mut starts = vec![0; user.size.equalities + user.size.inequalities + 2];
        columns().for_each(|(_, (row, _))| starts[row as usize + 2] += 1);
        (1..starts.len()).for_each(|row| starts[row] += starts[row - 1]);
        let mut entries = vec![(0, 0); user.a.values.len() + user.g.values.len()];
        for (col, (row, entry)) in columns() {
            let next = &mut starts[row as usize + 1];
            entries[*next as usize] = (col as u32, entry);
            *next += 1;
        }
        starts.pop();
        Self { starts, entries }
    }

    pub fn len(&self) -> usize {
        self.starts.len() - 1
    }

    /// By ascending column.
    pub fn entries(&self, row: usize) -> &[(u32, u32)] {
        &self.entries[self.starts[row] as usize..self.starts[row + 1] as usize]
    }
}

/// The row and the number of each entry.
pub fn column(user: &Problem, col: usize) -> impl Iterator<Item = (u32, u32)> {
    let (first_row, first_entry) = (user.size.equalities as u32, user.a.values.len());
    let of_g = user.g.span(col).map(move |k| (first_row + user.g.row_idx[k], (first_entry + k) as u32));
    user.a.span(col).map(|k| (user.a.row_idx[k], k as u32)).chain(of_g)
}

#[inline(always)]
pub fn value_of(user: &Problem, entry: u32) -> f64 {
    let (entry, of_a) = (entry as usize, &user.a.values);
    of_a.get(entry).copied().unwrap_or_else(|| user.g.values[entry - of_a.len()])
}

#[inline(always)]
pub fn limits_of(user: &Problem, limit: u32) -> (f64, f64) {
    let Some(row) = (limit as usize).checked_sub(user.b.len()) else {
        return (user.b[limit as usize], user.b[limit as usize]);
    };
    match row.checked_sub(user.rows.lower.len()) {
        None => (user.rows.lower[row], user.rows.upper[row]),
        Some(col) => (user.variables.lower[col], user.variables.upper[col]),
    }
}

/// Which of `y`, `z` and `z_box` holds a limit's multiplier, as a place after `x`, and where.
#[inline(always)]
fn locate(equalities: usize, inequalities: usize, limit: u32) -> (usize, usize) {
    let Some(row) = (limit as usize).checked_sub(equalities) else { return (1, limit as usize) };
    row.checked_sub(inequalities).map_or((2, row), |col| (3, col))
}

#[inline(always)]
pub fn multiplier(point: [&[f64]; 4], limit: u32) -> f64 {
    let (vector, index) = locate(point[1].len(), point[2].len(), limit);
    point[vector][index]
}

#[inline(always)]
pub fn multiplier_mut<'a>(point: &'a mut [&mut [f64]; 4], limit: u32) -> &'a mut f64 {
    let (vector, index) = locate(point[1].len(), point[2].len(), limit);
    &mut point[vector][index]
}

/// Remembers the user's limits, to tell which have moved. Most steps of a controller move only a few.
pub struct Watch {
    seen: [Vec<f64>; 2],
    pub moved: Vec<u32>,
}

impl Watch {
    pub fn new(limits: usize) -> Self {
        Self { seen: [(); 2].map(|()| vec![f64::NAN; limits]), moved: empty_list(limits) }
    }

    pub fn look(&mut self, user: &Problem) {
        let (mut first, Problem { b, rows, variables, .. }) = (0, user);
        self.moved.clear();
        for (lower, upper) in [(b, b), (&rows.lower, &rows.upper), (&variables.lower, &variables.upper)] {
            let [seen_lower, seen_upper] = self.seen.each_mut().map(|seen| &mut seen[first..][..lower.len()]);
            let mut start = 0;
            while let Some(k) = first_difference([lower, upper], [seen_lower, seen_upper], start) {
                (seen_lower[k], seen_upper[k], start) = (lower[k], upper[k], k + 1);
                self.moved.push((first + k) as u32);
            }
            first += lower.len();
        }
    }
}

/// The first index from `start` on at which either pair of vectors differs in a bit.
#[inline(always)]
fn first_difference([lower, upper]: [&[f64]; 2], [seen_lower, seen_upper]: [&[f64]; 2], start: usize) -> Option<usize> {
    /// Limits that are compared at once, in SIMD lanes.
    const RUN: usize = 16;
    let (len, bits) = (lower.len(), |a: f64, b: f64| a.to_bits() ^ b.to_bits());
    let (upper, seen_lower, seen_upper) = (&upper[..len], &seen_lower[..len], &seen_upper[..len]);
    let differs = |&k: &usize| bits(lower[k], seen_lower[k]) | bits(upper[k], seen_upper[k]) != 0;
    let mut top = start.next_multiple_of(RUN).min(len);
    if let Some(k) = (start..top).find(differs) {
        return Some(k);
    }
    while let [Some(a), Some(b), Some(c), Some(d)] =
        [lower, seen_lower, upper, seen_upper].map(|limits| limits[top..].first_chunk::<RUN>())
        && (0..RUN).fold(0, |any, k| any | bits(a[k], b[k]) | bits(c[k], d[k])) == 0
    {
        top += RUN;
    }
    (top..len).find(differs)
}
