//! The pattern of Ψ as cliques, which never forms `A'A`.

use super::NONE;
use super::lists::Lists;
use crate::problem::Problem;

/// Each row of `A` or `G`, and each off-diagonal entry of `P`, couples a clique of variables.
///
/// The rows of dense dynamics differ in one variable each, and those variables are consecutive. Such rows are
/// replaced by their union, which is what their front holds anyway, so the analysis costs as much as the blocks'
/// sides rather than their areas.
pub struct Graph {
    /// The variables of each clique.
    pub members: Lists,
    /// The cliques of each variable.
    pub cliques: Lists,
    /// The variables of each row of `A`, then of `G`.
    pub rows: Lists,
}

/// Shorter rows are cheap to keep apart.
const SHORTEST_MERGED: usize = 5;

impl Graph {
    pub fn new(problem: &Problem) -> Self {
        let (n, p, m) = (problem.size.variables, problem.size.equalities, problem.size.inequalities);
        let mut columns = Lists::with_capacity(n, problem.a.values.len() + problem.g.values.len());
        for col in 0..n {
            columns.items.extend_from_slice(problem.a.rows_of(col));
            columns.items.extend(problem.g.rows_of(col).iter().map(|row| row + p as u32));
            columns.close();
        }
        let rows = columns.transposed(p + m);
        drop(columns);

        let mut members = Lists::with_capacity(p + m, n);
        merge_similar(&rows, n, &mut members);
        let mut dense_from = NONE;
        for col in 0..n {
            let column = problem.p.rows_of(col);
            let above = &column[..column.partition_point(|&row| (row as usize) < col)];
            // A full diagonal block of P grows one clique, column by column.
            let run = above.iter().rev().zip((0..col as u32).rev()).take_while(|(row, next)| **row == *next).count();
            let from = (col - run) as u32;
            let extends = run > 0 && from == dense_from;
            if extends {
                members.starts.pop();
                members.items.push(col as u32);
                members.close();
            }
            let single = &above[..above.len() - if extends { run } else { run.min(1) }];
            dense_from = if single.is_empty() && extends { from } else { NONE };
            for &row in single {
                members.items.extend([row, col as u32]);
                members.close();
            }
            if !extends && run > 0 {
                members.items.extend([col as u32 - 1, col as u32]);
                members.close();
                dense_from = col as u32 - 1;
            }
        }
        Self { cliques: members.transposed(n), members, rows }
    }

    pub fn variables(&self) -> usize {
        self.cliques.len()
    }
}

/// Appends the cliques of `rows`, whatever their order.
fn merge_similar(rows: &Lists, variables: usize, members: &mut Lists) {
    // Rows of one block share their middle variable, and the sum of their indices grows with their private one.
    let middles: Vec<u32> = rows.iter().map(|row| if row.len() > 1 { row[row.len() / 2] } else { NONE }).collect();
    let sums: Vec<u32> = rows.iter().map(|row| row.iter().fold(0, |sum: u32, &v| sum.wrapping_add(v))).collect();
    let mut groups = Lists::grouped(&middles, variables);
    let mut seen_in = vec![NONE; variables];
    for middle in 0..variables {
        let mut group = &mut groups.items[groups.starts[middle] as usize..groups.starts[middle + 1] as usize];
        group.sort_by_key(|&row| sums[row as usize]);
        while let Some(&mut first) = group.split_off_first_mut() {
            let (first, clique) = (&rows[first as usize], members.len() as u32);
            first.iter().for_each(|&v| seen_in[v as usize] = clique);
            members.items.extend_from_slice(first);
            for _ in 0..if first.len() >= SHORTEST_MERGED { first.len() } else { 0 } {
                let Some(row) = group.first().map(|&row| &rows[row as usize]) else { break };
                let mut new = row.iter().filter(|&&v| seen_in[v as usize] != clique);
                let (private, more) = (new.next(), new.next());
                let follows = |&v: &u32| v > 0 && seen_in[v as usize - 1] == clique;
                if more.is_some() || row.len() != first.len() || !private.is_none_or(follows) {
                    break;
                }
                if let Some(&v) = private {
                    seen_in[v as usize] = clique;
                    members.items.push(v);
                }
                group.split_off_first_mut();
            }
            members.close();
        }
    }
}
