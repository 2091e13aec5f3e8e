//! The Cholesky factor of a horizon on a device, by cyclic reduction (Heller 1976), as a tree of dense fronts.
//!
//! A *separator* lies between each two stages, and holds the variables through which they are coupled. A *leaf*
//! eliminates the other variables of one stage. Each level above joins neighbours in pairs, by eliminating the separator
//! between them, and the top eliminates the globals. So `N` stages take `log₂N + 2` launches, with a work group for each
//! front. A front's rows are
//!
//! ```text
//! [ its pivots | the separator on its left | that on its right | the globals ]
//! ```
//!
//! It is stored as a packed lower triangle, column by column. Its pivots' columns become those of `L·D`, with `1/D` on
//! the diagonal, and the rest becomes the update for its parent. They pass through local memory in *strips*, as many
//! columns at a time as it has room for.

use crate::device::{Argument, Array, Device, Grid, Kernel};
use crate::error::{Result, refuse};
use crate::host::memory;
use crate::kernels::{Buffer, Processor, vector};
use std::ops::Range;

/// The doubles of local memory that a group takes at most. With more, too few groups share a compute unit.
const MOST_LOCAL: usize = 4096;
const NONE: u32 = u32::MAX;
const PURPOSE: &str = "the factor";

/// Consecutive stages that are alike. Each variable's place is one further at each next stage.
pub struct Leaves {
    pub stages: Range<usize>,
    /// The places, at the first stage, of its own variables and of the separator on its right.
    pub pivots: Vec<u32>,
    pub right: Vec<u32>,
    /// The size of the separator on its left.
    pub left: usize,
    /// Each entry's two rows in the front, and where its value lies at the first stage. Entries may repeat.
    pub entries: Vec<([usize; 2], usize)>,
}

#[derive(Clone, Copy, Default)]
#[repr(C)]
struct Front {
    /// Where its triangle, its vector and its pivots' places begin.
    matrix: u64,
    vector: u32,
    first_pivot: u32,
    size: u32,
    pivots: u32,
    left: u32,
    right: u32,
    /// The columns of a strip.
    strip: u32,
    stage: u32,
    children: [u32; 2],
    /// The range of a leaf's.
    targets: [u32; 2],
}

fn packed(size: usize, row: usize, column: usize) -> usize {
    column * size - column * (column + 1) / 2 + row
}

/// Fronts that do not depend on each other.
#[derive(Default)]
struct Level {
    fronts: Range<usize>,
    largest: usize,
    local: usize,
}

/// The tables, while they are made.
#[derive(Default)]
struct Tree {
    fronts: Vec<Front>,
    levels: Vec<Level>,
    places: Vec<u32>,
    /// An entry of a leaf, and the first of the sources that add up to it.
    targets: Vec<[u32; 2]>,
    /// Less the stage, modulo 2³².
    sources: Vec<u32>,
    matrices: u64,
    vectors: u64,
    local: usize,
}

impl Tree {
    fn begin_level(&mut self) {
        self.levels.push(Level { fronts: self.fronts.len()..self.fronts.len(), ..Level::default() });
    }

    /// Completes a front that has its separators, children and targets, and returns its number.
    fn push(&mut self, front: Front, pivots: impl ExactSizeIterator<Item = u32>, globals: usize) -> Result<u32> {
        let (count, size) = (pivots.len(), pivots.len() + (front.left + front.right) as usize + globals);
        if 2 * size > self.local {
            refuse!(
                TooLarge,
                "the device takes blocks of at most {} variables, but a stage with its couplings and the globals has {size}",
                self.local / 2
            );
        }
        let room = self.local - size;
        let strip = if packed(size, count, count) <= room { count.max(1) } else { room / size };
        let Ok(vector) = u32::try_from(self.vectors + size as u64).map(|end| end - size as u32) else {
            refuse!(TooLarge, "the device's blocks have more than the limit of {} rows in all", u32::MAX)
        };
        let [first_pivot, rows, columns, width] = [self.places.len(), size, count, strip].map(|index| index as u32);
        self.fronts.push(Front {
            matrix: self.matrices,
            vector,
            first_pivot,
            size: rows,
            pivots: columns,
            strip: width,
            ..front
        });
        self.places.extend(pivots);
        self.matrices += packed(size, size, size) as u64;
        self.vectors += size as u64;
        let level = self.levels.last_mut().expect("a level has begun");
        level.fronts.end += 1;
        level.largest = level.largest.max(size);
        level.local = level.local.max(size + packed(size, strip.min(count), strip.min(count)));
        Ok(self.fronts.len() as u32 - 1)
    }

    fn add_leaves(&mut self, leaves: &Leaves, globals: usize) -> Result<()> {
        let size = leaves.pivots.len() + leaves.left + leaves.right.len() + globals;
        let place = |&([a, b], source): &([usize; 2], usize)| (packed(size, a.max(b), a.min(b)), source);
        let mut entries: Vec<_> = leaves.entries.iter().map(place).collect();
        entries.sort_unstable();
        let first = self.targets.len() as u32;
        for same in entries.chunk_by(|a, b| a.0 == b.0) {
            self.targets.push([same[0].0 as u32, self.sources.len() as u32]);
            self.sources.extend(same.iter().map(|entry| entry.1.wrapping_sub(leaves.stages.start) as u32));
        }
        let front = Front {
            left: leaves.left as u32,
            right: leaves.right.len() as u32,
            children: [NONE; 2],
            targets: [first, self.targets.len() as u32],
            ..Front::default()
        };
        for (step, stage) in (0..).zip(leaves.stages.clone()) {
            self.push(Front { stage: stage as u32, ..front }, leaves.pivots.iter().map(|place| place + step), globals)?;
        }
        Ok(())
    }

    fn new(horizon: &[Leaves], globals: &[u32], local: usize) -> Result<Self> {
        let mut tree = Self { local, ..Self::default() };
        tree.begin_level();
        horizon.iter().try_for_each(|leaves| tree.add_leaves(leaves, globals.len()))?;
        tree.targets.push([0, tree.sources.len() as u32]);
        // The root of each piece of the horizon, with its last stage.
        let mut pieces: Vec<(u32, usize)> = (0..).zip(0..tree.fronts.len()).collect();
        while pieces.len() > 1 {
            tree.begin_level();
            let join = |pair: &[(u32, usize)]| {
                let &[(left, between), (right, last)] = pair else { return Ok(pair[0]) };
                let own = &horizon[horizon.partition_point(|leaves| leaves.stages.end <= between)];
                let separator = own.right.iter().map(|place| place + (between - own.stages.start) as u32);
                let (outer_left, outer_right) = (tree.fronts[left as usize].left, tree.fronts[right as usize].right);
                let front = Front { left: outer_left, right: outer_right, children: [left, right], ..Front::default() };
                Ok((tree.push(front, separator, globals.len())?, last))
            };
            pieces = pieces.chunks(2).map(join).collect::<Result<_>>()?;
        }
        if !globals.is_empty() {
            tree.begin_level();
            tree.push(Front { children: [NONE, pieces[0].0], ..Front::default() }, globals.iter().copied(), 0)?;
        }
        Ok(tree)
    }
}

pub struct Reduction {
    /// To factor, and to substitute forward and backward.
    kernels: [Kernel; 3],
    levels: Vec<Level>,
    fronts: Array,
    places: Array,
    targets: Array,
    sources: Array,
    matrices: Array,
    vectors: Array,
    /// One for each front with a pivot that is not positive.
    failures: Buffer,
}

impl Reduction {
    /// `horizon` has all stages in order, and `globals` their places.
    pub fn new(device: &Device, horizon: &[Leaves], globals: &[u32]) -> Result<Self> {
        let of_stage = |own: &Leaves| 2 * size_of::<Front>() + size_of::<u32>() * (own.pivots.len() + own.right.len());
        let bytes = horizon.iter().map(|own| own.stages.len() * of_stage(own) + size_of_val(&own.entries[..]));
        // The lists grow by doubling.
        memory::ensure(3.0 * bytes.sum::<usize>() as f64, PURPOSE)?;
        // A driver may keep a little local memory for itself.
        let tree = Tree::new(horizon, globals, MOST_LOCAL.min(device.local_doubles() / 8 * 7))?;
        let failures = Buffer::zeros(tree.fronts.len());
        device.mirror(&failures)?;
        let names = ["factor_fronts", "substitute_forward", "substitute_backward"];
        Ok(Self {
            kernels: names.map(|name| device.kernel(include_str!("fronts.cl"), name)),
            matrices: device.array(tree.matrices, PURPOSE)?,
            vectors: device.array(tree.vectors, PURPOSE)?,
            fronts: device.table(&tree.fronts, PURPOSE)?,
            places: device.table(&tree.places, PURPOSE)?,
            targets: device.table(&tree.targets, PURPOSE)?,
            sources: device.table(&tree.sources, PURPOSE)?,
            levels: tree.levels,
            failures,
        })
    }

    fn launch(&self, device: &Device, kernel: Kernel, level: &Level, own: &[Argument]) {
        use Argument::{Array, Index, Shared};
        let common = [Array(self.fronts), Index(level.fronts.start), Array(self.places), Array(self.matrices)];
        let grid = Grid::SmallGroups { count: level.fronts.len(), items: level.largest };
        device.launch(kernel, grid, &[&common, own, &[Shared(level.local)]].concat());
    }

    /// Returns false if a pivot is not positive.
    pub fn factor(&mut self, on: &Processor, entries: &[f64], diagonal: &[f64]) -> bool {
        let device = on.device().expect("the factor is a device's");
        let [entries, diagonal, failures] = [entries, diagonal, &self.failures].map(Argument::slice);
        let own = [Argument::Array(self.targets), Argument::Array(self.sources), entries, diagonal, failures];
        self.levels.iter().for_each(|level| self.launch(device, self.kernels[0], level, &own));
        vector::norm(on, &self.failures).0 == 0.0
    }

    /// Replaces a right-hand side by the negated solution.
    pub fn solve_negated(&mut self, on: &Processor, x: &mut [f64]) {
        let device = on.device().expect("the factor is a device's");
        let own = [Argument::Array(self.vectors), Argument::slice(x)];
        self.levels.iter().for_each(|level| self.launch(device, self.kernels[1], level, &own));
        self.levels.iter().rev().for_each(|level| self.launch(device, self.kernels[2], level, &own));
    }
}
