//! Candidate elimination orders. None is right for every problem; `detect` keeps the cheapest.

use super::NONE;
use super::graph::Graph;
use super::lists::Lists;

/// A global variable has at least this many times the neighbours of the busiest stage variable.
const HUB_GAP: f64 = 1.5;

/// Marks the variables that stand out by how many others they touch, if any do.
pub fn hubs(graph: &Graph) -> Option<Vec<bool>> {
    let degree =
        |cliques: &[u32]| cliques.iter().map(|&clique| graph.members[clique as usize].len()).sum::<usize>() + 1;
    let degrees: Vec<usize> = graph.cliques.iter().map(degree).collect();
    let mut sorted = degrees.clone();
    sorted.sort_unstable_by(|a, b| b.cmp(a));
    let gap = |k: usize| sorted[k] as f64 / sorted[k + 1] as f64;
    let last = (0..sorted.len() / 4).max_by(|&a, &b| gap(a).total_cmp(&gap(b))).filter(|&k| gap(k) >= HUB_GAP)?;
    Some(degrees.iter().map(|&degree| degree >= sorted[last]).collect())
}

fn with_hubs_last(order: impl Iterator<Item = u32>, hub: &[bool]) -> Vec<u32> {
    order.filter(|&v| !hub[v as usize]).chain((0..hub.len() as u32).filter(|&v| hub[v as usize])).collect()
}

/// The user's order.
pub fn natural(graph: &Graph, hub: &[bool]) -> Vec<u32> {
    with_hubs_last(0..graph.variables() as u32, hub)
}

/// Backwards by each variable's earliest neighbour. For dynamics this is the Riccati recursion, whether the
/// variables come stage by stage or as all states and then all inputs.
pub fn backwards(graph: &Graph, hub: &[bool]) -> Vec<u32> {
    let lowest = |members: &[u32]| members.iter().copied().filter(|&v| !hub[v as usize]).min().unwrap_or(NONE);
    let earliest: Vec<u32> = graph.members.iter().map(lowest).collect();
    let key = |(v, cliques): (usize, &[u32])| cliques.iter().fold(v as u32, |key, &c| key.min(earliest[c as usize]));
    let keys: Vec<u32> = graph.cliques.iter().enumerate().map(key).collect();
    with_hubs_last(Lists::grouped(&keys, keys.len()).items.into_iter().rev(), hub)
}

/// Breadth-first from one end of each component, reversed. It does not depend on the user's order, and takes the
/// branches of a scenario tree from leaf to root.
pub fn by_distance(graph: &Graph, hub: &[bool]) -> Vec<u32> {
    let (mut variable_round, mut clique_round) = (vec![0u8; hub.len()], vec![0u8; graph.members.len()]);
    let mut queue: Vec<u32> = Vec::with_capacity(hub.len());
    for seed in 0..hub.len() {
        if hub[seed] || variable_round[seed] > 0 {
            continue;
        }
        let (begin, mut start) = (queue.len(), seed as u32);
        // The first round finds a far end to start the second from.
        for round in 1..=2 {
            queue.truncate(begin);
            queue.push(start);
            variable_round[start as usize] = round;
            let mut next = begin;
            while let Some(&variable) = queue.get(next) {
                (next, start) = (next + 1, variable);
                for &clique in &graph.cliques[variable as usize] {
                    if std::mem::replace(&mut clique_round[clique as usize], round) == round {
                        continue;
                    }
                    for &other in &graph.members[clique as usize] {
                        if !hub[other as usize]
                            && std::mem::replace(&mut variable_round[other as usize], round) != round
                        {
                            queue.push(other);
                        }
                    }
                }
            }
        }
    }
    with_hubs_last(queue.into_iter().rev(), hub)
}
