//! Arranges a tree of blocks for some number of threads.
//!
//! A plan is a tree whose blocks fall into consecutive parts. The last part, the *top*, runs after the others,
//! which are independent of each other. A serial plan is all top.

use super::cost::{cycles, flops};
use super::graph::Graph;
use super::tree::Tree;
use crate::threads::Partition;

/// What handing out all the passes of one iteration costs, in cycles.
const HANDOVER: f64 = 50_000.0;
/// The vector passes' cost for each variable; they divide among threads too.
const PER_VARIABLE: f64 = 40.0;

pub struct Plan {
    pub tree: Tree,
    pub parts: Partition,
}

impl Plan {
    pub fn serial(tree: Tree) -> Self {
        Self { parts: Partition::from_ends([tree.blocks()]), tree }
    }

    /// The fastest plan for up to `threads` threads.
    pub fn new(graph: &Graph, tree: Tree, threads: usize, width: usize) -> Self {
        let serial = Self::serial(tree);
        let serial_time = serial.cycles(width);
        // Each thread has to be worth its handover.
        let threads = threads.min((serial_time / HANDOVER) as usize);
        if threads < 2 {
            return serial;
        }
        let parallel = Self::parallel(graph, &serial.tree, threads);
        if parallel.cycles(width) + HANDOVER < serial_time { parallel } else { serial }
    }

    /// Two-ended elimination, with the separators of further cuts moved to the top.
    pub fn parallel(graph: &Graph, tree: &Tree, threads: usize) -> Self {
        let tree = tree.rooted_above(graph, meeting_point(tree, threads));
        let segment = Cutter::new(&tree).segments(threads);
        let blocks = tree.blocks();
        let mut keys = tree.block_of.clone();
        let mut lift = |variables: &[u32]| {
            variables.iter().for_each(|&v| keys[v as usize] = tree.block_of[v as usize] + blocks as u32);
        };
        for block in 0..blocks {
            if tree.parent_of(block).is_some_and(|above| segment[above] != segment[block]) {
                lift(&tree.boundary[block]);
            }
        }
        let part_of = |key: u32| segment.get(key as usize).map_or(threads, |&segment| segment);
        let planned = Tree::from_keys(graph, keys.clone(), 2 * blocks);
        let parts: Vec<usize> = planned.members.iter().map(|members| part_of(keys[members[0] as usize])).collect();
        let mut ends: Vec<usize> = (0..threads).map(|part| parts.partition_point(|&other| other <= part)).collect();
        ends.dedup();
        ends.retain(|&end| end > 0);
        ends.push(planned.blocks());
        Self { tree: planned, parts: Partition::from_ends(ends) }
    }

    /// Threads that the plan keeps busy.
    pub fn threads(&self) -> usize {
        (self.parts.parts() - 1).max(1)
    }

    /// Estimated processor cycles of an iteration.
    pub fn cycles(&self, width: usize) -> f64 {
        self.critical_path(|block| {
            let own = self.tree.members[block].len();
            cycles(own, self.tree.boundary[block].len(), width) + PER_VARIABLE * own as f64
        })
    }

    /// The heaviest part and then the top.
    pub fn critical_path(&self, weight: impl Fn(usize) -> f64) -> f64 {
        let total = |part| self.parts.range(part).map(&weight).sum::<f64>();
        let top = self.parts.parts() - 1;
        (0..top).map(total).fold(0.0, f64::max) + total(top)
    }
}

/// The flops of a block whose boundary is `boundaries` times its own.
fn weight(tree: &Tree, block: usize, boundaries: usize) -> f64 {
    let own = tree.members[block].len();
    flops(own, boundaries * tree.boundary[block].len()) + PER_VARIABLE * own as f64
}

/// The block above which the two directions of elimination meet: all but the last thread work under it.
fn meeting_point(tree: &Tree, threads: usize) -> usize {
    let mut under: Vec<f64> = (0..tree.blocks()).map(|block| weight(tree, block, 1)).collect();
    let total: f64 = under.iter().sum();
    // A segment between two cuts carries a second boundary, so it is shorter than the two at the ends.
    let inner_share = total / (0..tree.blocks()).map(|block| weight(tree, block, 2)).sum::<f64>();
    let target = total - total / (2.0 + (threads - 2) as f64 * inner_share);
    for block in 0..tree.blocks() {
        if let Some(above) = tree.parent_of(block) {
            under[above] += under[block];
        }
    }
    let miss = |&block: &usize| (under[block] - target).abs();
    (0..tree.blocks()).min_by(|a, b| miss(a).total_cmp(&miss(b))).unwrap_or(0)
}

/// Cuts a postorder into segments of equal weight. The ancestors of a cut pay for carrying its separator.
struct Cutter<'a> {
    tree: &'a Tree,
    weight: Vec<f64>,
    /// What each block costs more with a separator to carry.
    surcharge: Vec<f64>,
    /// The surcharges of each block's ancestors.
    penalty: Vec<f64>,
}

impl<'a> Cutter<'a> {
    fn new(tree: &'a Tree) -> Self {
        let blocks = 0..tree.blocks();
        let weights: Vec<f64> = blocks.clone().map(|block| weight(tree, block, 1)).collect();
        let surcharge: Vec<f64> = blocks.clone().map(|block| weight(tree, block, 2) - weights[block]).collect();
        let mut penalty = vec![0.0; tree.blocks()];
        for block in blocks.rev() {
            penalty[block] = tree.parent_of(block).map_or(0.0, |above| penalty[above] + surcharge[above]);
        }
        Self { tree, weight: weights, surcharge, penalty }
    }

    /// Where the segment from `start` ends if it may weigh `limit`: the cut that leaves the least work.
    fn end(&self, start: usize, limit: f64) -> usize {
        let mut burdened = start.checked_sub(1).and_then(|block| self.tree.parent_of(block));
        let (mut spent, mut left, mut best) = (0.0, 0.0, (start, f64::INFINITY));
        for block in start..self.weight.len() {
            spent += self.weight[block];
            if burdened == Some(block) {
                spent += self.surcharge[block];
                burdened = self.tree.parent_of(block);
            }
            if spent > limit {
                break;
            }
            left -= self.weight[block];
            if left + self.penalty[block] < best.1 {
                best = (block + 1, left + self.penalty[block]);
            }
        }
        best.0
    }

    /// The segment of each block.
    fn segments(&self, threads: usize) -> Vec<usize> {
        let blocks = self.weight.len();
        let ends = |limit: f64| {
            (0..threads).scan(0, move |start, _| {
                *start = self.end(*start, limit);
                Some(*start)
            })
        };
        let (mut short, mut enough) = (0.0, 2.0 * self.weight.iter().sum::<f64>());
        for _ in 0..24 {
            let limit = (short + enough) / 2.0;
            *if ends(limit).last() == Some(blocks) { &mut enough } else { &mut short } = limit;
        }
        let ends: Vec<usize> = ends(enough).collect();
        (0..blocks).map(|block| ends.partition_point(|&end| end <= block)).collect()
    }
}
