//! Finds which of a term's columns meet in `H + J'WJ`, and in which rows.

use crate::error::Result;
use crate::host::memory;
use crate::kernels::pairs::{Pairs, Run};
use crate::problem::check_entries;

/// The memory to check for.
const BYTES_PER_ENTRY: usize = 48;
const BYTES_PER_COLUMN: usize = 160;
const BYTES_PER_RUN: f64 = 96.0;
const PURPOSE: &str = "the products of the Jacobian's columns";

/// The two columns of each pair, the lower first, and its sums. `hessian` begins at the entry `first_curvature`.
pub fn find_pairs(
    jacobian: &[(u32, u32)],
    hessian: &[(u32, u32)],
    first_curvature: usize,
) -> Result<(Vec<(u32, u32)>, Pairs)> {
    let columns = jacobian.iter().chain(hessian).map(|entry| entry.1 + 1).max().unwrap_or(0);
    let of_entries = BYTES_PER_ENTRY * (jacobian.len() + 2 * hessian.len());
    memory::ensure((of_entries + BYTES_PER_COLUMN * columns as usize) as f64, PURPOSE)?;
    let mut by_column: Vec<u32> = (0..jacobian.len() as u32).collect();
    by_column.sort_by_key(|&entry| (jacobian[entry as usize].1, jacobian[entry as usize].0));
    let at = |place: u32| jacobian[by_column[place as usize] as usize];
    let mut by_row: Vec<u32> = (0..jacobian.len() as u32).collect();
    by_row.sort_by_key(|&place| at(place).0);
    let mut rank = vec![0; jacobian.len()];
    by_row.iter().enumerate().for_each(|(k, &place)| rank[place as usize] = k);
    let mut curvatures: Vec<_> = hessian.iter().copied().zip(first_curvature as u32..).collect();
    curvatures.sort_unstable();

    let mut pairs = Pairs::new(by_column.iter().map(|&entry| (entry, jacobian[entry as usize].0)).collect());
    let (mut pattern, mut partners, mut total) = (Vec::new(), Vec::new(), 0usize);
    // The runs and the entries of `H` that the column at hand shares with each later one.
    let mut shared = vec![(Vec::<Run>::new(), Vec::new()); columns as usize];
    let (mut places, mut curvatures) = ((0..jacobian.len() as u32).peekable(), curvatures.into_iter().peekable());
    for column in 0..columns {
        while let Some(own) = places.next_if(|&place| at(place).1 == column) {
            for &other in by_row[rank[own as usize]..].iter().take_while(|&&other| at(other).0 == at(own).0) {
                let runs = &mut shared[at(other).1 as usize].0;
                partners.extend(runs.is_empty().then_some(at(other).1));
                match runs.last_mut() {
                    Some(run) if run.starts.map(|start| start + run.len) == [own, other] => run.len += 1,
                    _ => runs.push(Run { starts: [own, other], len: 1 }),
                }
            }
        }
        while let Some(((_, other), entry)) = curvatures.next_if(|&((own, _), _)| own == column) {
            shared[other as usize].1.push(entry);
            partners.push(other);
        }
        partners.sort_unstable();
        partners.dedup();
        let before = total;
        for other in partners.drain(..) {
            let (runs, curvatures) = &mut shared[other as usize];
            pattern.push((column, other));
            pairs.push(runs, curvatures);
            total += runs.len();
            runs.clear();
            curvatures.clear();
        }
        if total.leading_zeros() < before.leading_zeros() {
            check_entries(PURPOSE, total)?;
            memory::ensure(BYTES_PER_RUN * total as f64, PURPOSE)?;
        }
    }
    Ok((pattern, pairs))
}
