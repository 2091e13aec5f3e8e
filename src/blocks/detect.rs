//! Finds the stages: tries a few orders, merges columns into blocks where that is cheaper, and keeps the best.

use super::NONE;
use super::cost::{cycles, least_cycles};
use super::etree::Etree;
use super::graph::Graph;
use super::order;

/// A later candidate must save this share of the cost, so that near ties go to the Riccati order.
const WORTH_SWITCHING: f64 = 0.03;
/// Rows shorter than a chunk fill about two lanes of a tile's vectors, and are read thrice as often as the factor.
const SHORT_ROW_TRAFFIC: f64 = 3.0 / 2.0;

/// Wider vectors are slower than narrower ones once they make the data this many times larger, unless the blocks are
/// so tiny that their number counts for more than their size.
const MOST_PADDING: f64 = 1.3;
const TINY_BLOCK: usize = 14;

pub struct Detected {
    pub width: usize,
    /// Blocks are numbered in postorder.
    pub block_of: Vec<u32>,
    pub blocks: usize,
    /// Estimated cost of an iteration.
    pub cycles: f64,
    /// Entries of the factor, and of its blocks' boundaries.
    pub factor_entries: f64,
    pub boundary_entries: f64,
    /// Entries of the tiles that hold the factor.
    padded_entries: f64,
}

/// The blocks are for `width` lanes, or for `narrower` if the wider chunks would be too much padding.
pub fn detect(graph: &Graph, width: usize, narrower: Option<usize>) -> Detected {
    let plain = best_order(graph, &vec![false; graph.variables()], width, f64::INFINITY);
    let with_hubs = order::hubs(graph).map(|hub| best_order(graph, &hub, width, plain.0.cycles));
    let (wide, etree) = better(with_hubs, plain);
    narrower.map(|width| merge_columns(&etree, width)).filter(|narrow| beats(graph, narrow, &wide)).unwrap_or(wide)
}

type Candidate = (Detected, Etree);

fn better(earlier: Option<Candidate>, later: Candidate) -> Candidate {
    earlier.filter(|earlier| later.0.cycles >= (1.0 - WORTH_SWITCHING) * earlier.0.cycles).unwrap_or(later)
}

/// The hubs' own columns are the same in every order, so the search ends if they alone take more than `to_beat` cycles.
fn best_order(graph: &Graph, hub: &[bool], width: usize, to_beat: f64) -> Candidate {
    let mut best = None;
    for candidate in [order::backwards, order::natural, order::by_distance] {
        let etree = Etree::new(graph, &candidate(graph, hub));
        let of_hubs = etree.variable.iter().zip(&etree.below).filter(|&(&variable, _)| hub[variable as usize]);
        let least: f64 = of_hubs.map(|(_, &below)| least_cycles(below as usize, width)).sum();
        best = Some(better(best, (merge_columns(&etree, width), etree)));
        if least > to_beat {
            break;
        }
    }
    best.expect("there is always a candidate")
}

/// Whether the narrow blocks spare enough padding to be faster than the wide ones.
fn beats(graph: &Graph, narrow: &Detected, wide: &Detected) -> bool {
    let entries = graph.rows.items.len();
    let per_lane = if entries < wide.width * graph.rows.len() { SHORT_ROW_TRAFFIC * entries as f64 } else { 0.0 };
    let traffic = |found: &Detected| found.padded_entries + per_lane * found.width as f64;
    traffic(wide) > MOST_PADDING * traffic(narrow) && graph.variables() >= TINY_BLOCK * narrow.blocks
}

fn merge_columns(etree: &Etree, width: usize) -> Detected {
    let Etree { variable, parent, below } = etree;
    let n = parent.len();
    // A block is known by its last column, which holds its size; the others have size zero.
    let mut size = vec![1usize; n];
    let mut joins = vec![NONE; n];
    // First the merges that add no fill, so that the cost model sees whole stages.
    for column in (0..n).filter(|&column| parent[column] != NONE) {
        let above = parent[column] as usize;
        if below[column] == below[above] + 1 && size[above] == 1 {
            size[above] += std::mem::take(&mut size[column]);
            joins[column] = above as u32;
        }
    }
    let mut last = vec![0; n];
    let resolve = |last: &mut [u32], joins: &[u32]| {
        for column in (0..n).rev() {
            last[column] = if joins[column] == NONE { column as u32 } else { last[joins[column] as usize] };
        }
    };
    resolve(&mut last, &joins);
    let mut previous_root = None;
    for column in 0..n {
        if size[column] == 0 {
            continue;
        }
        let cost = |size: usize, column: usize| cycles(size, below[column] as usize, width);
        // Unconnected blocks can share a front too, which spares lone variables a chunk each.
        let pair = match parent[column] {
            NONE => previous_root.replace(column).map(|root| (root, column)),
            above => Some((column, last[above as usize] as usize)),
        };
        let Some((from, into)) = pair else { continue };
        if cost(size[from] + size[into], into) <= cost(size[from], from) + cost(size[into], into) {
            size[into] += std::mem::take(&mut size[from]);
            joins[from] = into as u32;
        }
    }
    resolve(&mut last, &joins);

    let mut found = Detected {
        width,
        padded_entries: 0.0,
        block_of: vec![0; n],
        blocks: 0,
        cycles: 0.0,
        factor_entries: 0.0,
        boundary_entries: 0.0,
    };
    let mut number = joins;
    for column in (0..n).filter(|&column| size[column] > 0) {
        let (own, boundary) = (size[column] as f64, f64::from(below[column]));
        number[column] = found.blocks as u32;
        found.blocks += 1;
        found.cycles += cycles(size[column], below[column] as usize, width);
        found.factor_entries += own * (own / 2.0 + boundary);
        found.boundary_entries += boundary;
        let [own, boundary] = [size[column], below[column] as usize].map(|len| len.next_multiple_of(width) as f64);
        found.padded_entries += own * ((own + width as f64) / 2.0 + boundary);
    }
    for column in 0..n {
        found.block_of[variable[column] as usize] = number[last[column] as usize];
    }
    found
}
