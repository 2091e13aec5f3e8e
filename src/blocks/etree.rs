//! The elimination tree and column counts of an order, in time near-linear in the cliques' size however much the
//! factor fills (Gilbert, Ng and Peyton).

use super::NONE;
use super::graph::Graph;
use super::lists::{Lists, inverse, postorder};

/// Columns are numbered in postorder.
pub struct Etree {
    /// The variable of each column.
    pub variable: Vec<u32>,
    pub parent: Vec<u32>,
    /// Entries under the diagonal in each column of the factor.
    pub below: Vec<u32>,
}

impl Etree {
    pub fn new(graph: &Graph, order: &[u32]) -> Self {
        let parent = parents(graph, order);
        let post = postorder(&parent);
        let renumbered = inverse(&post);
        let variable: Vec<u32> = post.iter().map(|&column| order[column as usize]).collect();
        let new_parent = |&column: &u32| renumbered.get(parent[column as usize] as usize).copied().unwrap_or(NONE);
        let parent: Vec<u32> = post.iter().map(new_parent).collect();
        Self { below: counts(graph, &inverse(&variable), &parent), variable, parent }
    }
}

fn parents(graph: &Graph, order: &[u32]) -> Vec<u32> {
    let (mut parent, mut ancestor) = (vec![NONE; order.len()], vec![NONE; order.len()]);
    let mut latest = vec![NONE; graph.members.len()];
    for (column, &variable) in (0u32..).zip(order) {
        for &clique in &graph.cliques[variable as usize] {
            let mut node = std::mem::replace(&mut latest[clique as usize], column);
            while node < column {
                let next = std::mem::replace(&mut ancestor[node as usize], column);
                if next == NONE {
                    parent[node as usize] = column;
                }
                node = next;
            }
        }
    }
    parent
}

/// A row of the factor covers a subtree. Adding one at each of its leaves, and taking one off where their paths meet
/// and above its root, makes sums over descendants count the rows in each column.
fn counts(graph: &Graph, column_of: &[u32], parent: &[u32]) -> Vec<u32> {
    let n = parent.len();
    let first_column = |members: &[u32]| members.iter().map(|&v| column_of[v as usize]).min().unwrap_or(NONE);
    let starting = Lists::grouped(&graph.members.iter().map(first_column).collect::<Vec<_>>(), n);
    let (mut weight, mut previous) = (vec![0i32; n], vec![NONE; n]);
    let mut set: Vec<u32> = (0..n as u32).collect();
    for column in 0..n {
        let cliques = starting[column].iter().flat_map(|&clique| &graph.members[clique as usize]);
        for row in cliques.map(|&v| column_of[v as usize] as usize).chain([column]) {
            weight[column] += 1;
            let mut meeting = std::mem::replace(&mut previous[row], column as u32) as usize;
            if meeting != NONE as usize {
                while set[meeting] as usize != meeting {
                    set[meeting] = set[set[meeting] as usize];
                    meeting = set[meeting] as usize;
                }
                weight[meeting] -= 1;
            }
        }
        if parent[column] != NONE {
            weight[parent[column] as usize] -= 1;
            set[column] = parent[column];
        }
    }
    for column in 0..n {
        if parent[column] != NONE {
            weight[parent[column] as usize] += weight[column];
        }
    }
    weight.into_iter().map(|count| count as u32 - 1).collect()
}
