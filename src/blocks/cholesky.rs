//! The multifrontal Cholesky factorisation of `Ψ = P + D + A'VA + G'WG`, for any plan.
//!
//! The *base* `P + A'VA` mostly changes rarely, and is then kept per front. Each factorisation adds `D`, `G'WG` and
//! the children's updates.

use super::assembly::Assembler;
use super::layout::Layout;
use super::lists::Lists;
use super::tiled::Matrices;
use crate::kernels::front::{self, Input, Output, triangle};
use crate::kernels::gram::extend_add;
use crate::kernels::modify::Front;
use crate::kernels::substitute::{Cursor, Sweep};
use crate::kernels::{Buffer, Isa, vector};
use crate::threads::{Merge, Partition, Shares, Team};

/// What becomes of the base.
#[derive(Clone, Copy, PartialEq)]
pub enum Base {
    /// `set_base` stores it for many factorisations.
    Kept,
    /// Each front gets its share as it is factored. With matrices that are new each time, this halves the memory and
    /// its traffic.
    Fleeting,
}

/// The diagonals `D`, `V` and `W`. `V` is read only for a fleeting base.
#[derive(Clone, Copy)]
pub struct Weights<'a> {
    pub diagonal: &'a [f64],
    pub equalities: Option<&'a [f64]>,
    pub rows: Option<&'a [f64]>,
}

/// Where a block keeps its numbers within its part.
#[derive(Clone, Copy, Default)]
struct Home {
    part: usize,
    factor: usize,
    /// The buffer that holds its update until the parent has taken it.
    slot: usize,
}

/// What no factorisation changes.
struct Schedule {
    base: Base,
    homes: Vec<Home>,
    children: Lists,
    /// Each front's chunks within its part's range.
    local: Lists,
    /// The parent's panel for each chunk of a block's boundary.
    in_parent: Lists,
}

/// The numbers that one thread works on.
struct Part {
    base: Buffer,
    /// Where each block's base starts. A block whose base equals its predecessor's shares it.
    base_starts: Vec<usize>,
    factor: Buffer,
    reciprocals: Buffer,
    updates: Vec<Buffer>,
    /// For fronts that need more than their base and one leading child.
    front: Buffer,
    assembler: Assembler,
    sweep: Sweep,
}

pub struct Cholesky {
    schedule: Schedule,
    parts: Vec<Part>,
    one_each: Partition,
}

/// One part's share of the factor, to be modified. Its vectors start at the part's range.
pub(super) struct PartFactor<'a> {
    pub part: usize,
    schedule: &'a Schedule,
    numbers: &'a mut Part,
}

impl PartFactor<'_> {
    pub fn front(&mut self, layout: &Layout, block: usize) -> Front<'_> {
        Front {
            shape: layout.blocks[block].shape,
            chunks: &self.schedule.local[block],
            factor: &mut self.numbers.factor[self.schedule.homes[block].factor..],
            reciprocals: &mut self.numbers.reciprocals,
        }
    }

    pub fn clear_boundary(&self, layout: &Layout, block: usize, vector: &mut [f64]) {
        for &chunk in &self.schedule.local[block][layout.blocks[block].shape.strips..] {
            vector[chunk as usize * layout.width..][..layout.width].fill(0.0);
        }
    }
}

impl Schedule {
    fn new(layout: &Layout, base: Base) -> Self {
        let blocks = &layout.blocks;
        let parents: Vec<u32> = blocks.iter().map(|block| block.parent.unwrap_or(blocks.len()) as u32).collect();
        let mut local = Lists::with_capacity(blocks.len(), layout.fronts.items.len());
        let mut in_parent = local.clone();
        for part in 0..=layout.top() {
            for index in layout.parts.range(part) {
                let chunks = &layout.fronts[index];
                local.items.extend(chunks.iter().map(|&chunk| layout.local_chunk(part, chunk)));
                local.close();
                if let Some(parent) = blocks[index].parent {
                    let panel = |chunk| layout.fronts[parent].binary_search(chunk).expect("fronts nest") as u32;
                    in_parent.items.extend(chunks[blocks[index].shape.strips..].iter().map(panel));
                }
                in_parent.close();
            }
        }
        let homes = vec![Home::default(); blocks.len()];
        Self { base, homes, children: Lists::grouped(&parents, blocks.len()), local, in_parent }
    }

    /// Whether the kernel can add this block's update as it loads the parent's tiles.
    fn leads_parent(&self, block: usize) -> bool {
        self.in_parent[block].last().is_some_and(|&last| last as usize + 1 == self.in_parent[block].len())
    }
}

impl Part {
    fn new(isa: Isa, layout: &Layout, part: usize, schedule: &mut Schedule) -> Self {
        let area = layout.width * layout.width;
        let (mut base, mut factor, mut most_panels, mut assembled_panels) = (0, 0, 0, 0);
        let (mut sweep, mut slot_sizes, mut free) = (Sweep::default(), Vec::new(), Vec::new());
        for index in layout.parts.range(part) {
            let block = &layout.blocks[index];
            let slot = free.pop().unwrap_or_else(|| {
                slot_sizes.push(0);
                slot_sizes.len() - 1
            });
            slot_sizes[slot] = slot_sizes[slot].max(triangle(block.shape.boundary()) * area);
            schedule.homes[index] = Home { part, factor, slot };
            let children = &schedule.children[index];
            let homes = children.iter().map(|&child| schedule.homes[child as usize]);
            free.extend(
                homes
                    .filter(|home| home.part == part)
                    .map(|home| home.slot)
                    .chain(block.parent.is_none().then_some(slot)),
            );
            base += if schedule.base == Base::Kept { triangle(block.shape.panels) * area } else { 0 };
            factor += block.shape.factor_tiles() * area;
            most_panels = most_panels.max(block.shape.panels);
            let fused = children.len() <= 1 && children.iter().all(|&child| schedule.leads_parent(child as usize));
            if !fused || !block.inequalities.is_empty() || schedule.base == Base::Fleeting {
                assembled_panels = assembled_panels.max(block.shape.panels);
            }
            sweep.push(block.shape, &schedule.local[index]);
        }
        let len = layout.variables.parts.range(part).len();
        Self {
            base: Buffer::zeros(base),
            base_starts: vec![0; layout.parts.range(part).len()],
            factor: Buffer::zeros(factor),
            reciprocals: Buffer::zeros(len),
            updates: slot_sizes.into_iter().map(Buffer::zeros).collect(),
            front: Buffer::zeros(triangle(assembled_panels) * area),
            assembler: Assembler::new(isa, len / layout.width, most_panels),
            sweep,
        }
    }
}

/// What a factorisation reads.
#[derive(Clone, Copy)]
struct Sources<'a> {
    isa: Isa,
    schedule: &'a Schedule,
    layout: &'a Layout,
    matrices: &'a Matrices,
    weights: Weights<'a>,
}

impl Part {
    /// `others` are the finished parts, whose updates the top takes. The forward substitution of `x` goes along,
    /// while each front is still in the cache.
    fn factor(&mut self, part: usize, sources: Sources, others: &[Part], x: &mut [f64]) -> bool {
        let Sources { isa, schedule, layout, matrices, weights } = sources;
        let (area, part_start) = (layout.width * layout.width, layout.variables.parts.range(part).start);
        let (first_block, mut swept) = (layout.parts.range(part).start, Cursor::default());
        layout.parts.range(part).all(|index| {
            let (block, home) = (&layout.blocks[index], schedule.homes[index]);
            let (shape, first) = (block.shape, block.variables.start);
            let mut update = std::mem::take(&mut self.updates[home.slot]);
            let update_of = |child: usize| {
                let home = schedule.homes[child];
                if home.part == part { &self.updates[home.slot] } else { &others[home.part].updates[home.slot] }
            };
            let children = || schedule.children[index].iter().map(|&child| child as usize);
            let carried = children().find(|&child| schedule.leads_parent(child));
            let row_weights = weights.rows.filter(|_| !block.inequalities.is_empty());
            let len = triangle(shape.panels) * area;
            let base =
                (schedule.base == Base::Kept).then(|| &self.base[self.base_starts[index - first_block]..][..len]);
            let complete = row_weights.is_none() && children().len() == usize::from(carried.is_some());
            let source = base.filter(|_| complete).unwrap_or_else(|| {
                let front = &mut self.front[..len];
                self.assembler.begin(&schedule.local[index]);
                match base {
                    Some(base) => front.copy_from_slice(base),
                    None => self.assembler.set_base(layout, matrices, (part, block), weights.equalities, front),
                }
                if let Some(weights) = row_weights {
                    let start = layout.inequalities.parts.range(part).start;
                    self.assembler.add_rows(&matrices.g, block.inequalities.clone(), start, weights, front);
                }
                for child in children().filter(|&child| Some(child) != carried) {
                    extend_add(isa, update_of(child), &schedule.in_parent[child], shape.panels, front);
                }
                front
            });
            let input = Input {
                source,
                carried: carried.map_or(&source[..0], |child| update_of(child)),
                carried_panels: carried.map_or(0, |child| schedule.in_parent[child].len()),
                diagonal: &weights.diagonal[first..],
            };
            let reciprocals = &mut self.reciprocals[first - part_start..];
            let output = Output { factor: &mut self.factor[home.factor..], reciprocals, update: &mut update };
            let positive = front::factor(isa, shape, input, output);
            self.updates[home.slot] = update;
            swept = self.sweep.forward_strips(isa, swept, shape.strips, &self.factor, &self.reciprocals, x);
            positive
        })
    }
}

impl Cholesky {
    /// An upper bound on the memory that `new` takes.
    pub fn bytes(layout: &Layout, base: Base) -> f64 {
        let (mut tiles, mut largest, mut waiting, mut most_waiting) = (0.0, 0.0f64, 0.0, 0.0f64);
        let mut of_children = vec![0.0; layout.blocks.len()];
        for (index, block) in layout.blocks.iter().enumerate() {
            let (front, update) = (triangle(block.shape.panels) as f64, triangle(block.shape.boundary()) as f64);
            tiles += front - update + if base == Base::Kept { front } else { 0.0 };
            largest = largest.max(front);
            most_waiting = most_waiting.max(waiting + update);
            waiting += update - of_children[index];
            block.parent.into_iter().for_each(|parent| of_children[parent] += update);
        }
        let scratch = (largest + 2.0 * most_waiting) * layout.parts.parts() as f64;
        (tiles + scratch) * (8 * layout.width * layout.width + 4) as f64
    }

    pub fn new(isa: Isa, layout: &Layout, base: Base) -> Self {
        let mut schedule = Schedule::new(layout, base);
        let parts: Vec<Part> = (0..=layout.top()).map(|part| Part::new(isa, layout, part, &mut schedule)).collect();
        Self { schedule, one_each: Partition::from_ends(1..=parts.len()), parts }
    }

    pub(super) fn part_of(&self, block: usize) -> usize {
        self.schedule.homes[block].part
    }

    /// Lends the factor of each part below the top to that part's thread.
    pub(super) fn modify_below_top<S: Shares, R: Merge>(
        &mut self,
        team: &Team,
        shares: S,
        work: impl Fn(PartFactor, S::Share) -> R + Sync,
    ) -> R {
        let schedule = &self.schedule;
        team.run(self.parts.len() - 1, (self.one_each.cut(&mut self.parts), shares), |part, (own, share)| {
            work(PartFactor { part, schedule, numbers: &mut own[0] }, share)
        })
    }

    pub(super) fn top_factor(&mut self) -> PartFactor<'_> {
        let part = self.parts.len() - 1;
        PartFactor { part, schedule: &self.schedule, numbers: &mut self.parts[part] }
    }

    /// Stores `P + A'VA`, or `P` alone without weights.
    pub fn set_base(&mut self, team: &Team, layout: &Layout, matrices: &Matrices, weights: Option<&[f64]>) {
        let (schedule, area) = (&self.schedule, layout.width * layout.width);
        if schedule.base == Base::Fleeting {
            return;
        }
        team.run(self.parts.len(), self.one_each.cut(&mut self.parts), |part, own| {
            let Part { base, base_starts, assembler, .. } = &mut own[0];
            let mut previous = 0..0;
            for (index, start) in layout.parts.range(part).zip(base_starts) {
                let block = &layout.blocks[index];
                let (done, rest) = base.split_at_mut(previous.end);
                let front = &mut rest[..triangle(block.shape.panels) * area];
                assembler.begin(&schedule.local[index]);
                assembler.set_base(layout, matrices, (part, block), weights, front);
                if !vector::identical(front, &done[previous.start..]) {
                    previous = previous.end..previous.end + front.len();
                }
                *start = previous.start;
            }
        });
    }

    /// Factors Ψ, and solves `x ← Ψ⁻¹x`. Returns false if Ψ is not positive definite.
    pub fn factor_and_solve(
        &mut self,
        team: &Team,
        layout: &Layout,
        matrices: &Matrices,
        weights: Weights,
        x: &mut [f64],
    ) -> bool {
        let sources = Sources { isa: team.isa, schedule: &self.schedule, layout, matrices, weights };
        let (top, ranges) = (layout.top(), &layout.variables.parts);
        if top > 0 {
            let shares = (self.one_each.cut(&mut self.parts), ranges.cut(x));
            if !team.run(top, shares, |part, (own, x)| own[0].factor(part, sources, &[], x)) {
                return false;
            }
            layout.collect_ghosts(x);
        }
        let (others, last) = self.parts.split_at_mut(top);
        let positive = last[0].factor(top, sources, others, &mut x[ranges.range(top)]);
        if positive {
            self.backward(team, layout, x);
        }
        positive
    }

    /// `x ← Ψ⁻¹x`
    pub fn solve(&self, team: &Team, layout: &Layout, x: &mut [f64]) {
        let (isa, top, ranges) = (team.isa, layout.top(), &layout.variables.parts);
        let forward = |index: usize, x: &mut [f64]| {
            let part = &self.parts[index];
            part.sweep.forward(isa, &part.factor, &part.reciprocals, x);
        };
        if top > 0 {
            team.run(top, ranges.cut(x), forward);
            layout.collect_ghosts(x);
        }
        forward(top, &mut x[ranges.range(top)]);
        self.backward(team, layout, x);
    }

    fn backward(&self, team: &Team, layout: &Layout, x: &mut [f64]) {
        let (isa, top, ranges) = (team.isa, layout.top(), &layout.variables.parts);
        let backward = |index: usize, x: &mut [f64]| {
            let part = &self.parts[index];
            part.sweep.backward(isa, &part.factor, &part.reciprocals, x);
        };
        backward(top, &mut x[ranges.range(top)]);
        if top > 0 {
            layout.with_ghosts(x, |real, ghost| *ghost = *real);
            team.run(top, ranges.cut(x), backward);
            layout.with_ghosts(x, |_, ghost| *ghost = 0.0);
        }
    }
}
