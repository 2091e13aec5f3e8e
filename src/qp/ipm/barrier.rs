//! The slacks and multipliers of one set of two-sided limits, divided among the threads.

use super::passes::{
    Centre, Context, Share, VECTORS_PER_CHUNK, advance, keep_active, linearise, ratio_test, retarget, start,
    targets_per_chunk,
};
use super::ratio_test::{Corrector, RatioTest};
use super::revival::revive;
use crate::blocks::Space;
use crate::kernels::vector::{self, Norm};
use crate::kernels::{Buffer, dispatch};
use crate::kkt::Limits;
use crate::qp::complementarity::StepLengths;
use crate::threads::{Merge, Partition, Shares, Team};

/// Some vectors for each chunk of a space.
struct Store {
    values: Buffer,
    parts: Partition,
}

impl Store {
    fn new(space: &Partition, vectors: usize) -> Self {
        Self { values: Buffer::zeros(vectors * space.total()), parts: space.scaled(vectors) }
    }
}

pub struct Barrier {
    parts: Partition,
    sides: Store,
    /// Empty until a limit is made soft.
    slacks: Store,
    targets: Store,
    /// The targets before the latest centrality corrector.
    earlier_targets: Buffer,
}

/// Runs a pass compiled for hard limits alone, or for soft ones too.
macro_rules! by_softness {
    ($isa:expr, $limits:expr, $pass:ident($($argument:expr),*)) => {
        if $limits.any_soft { dispatch!($isa, $pass::<true>($($argument),*)) } else { dispatch!($isa, $pass::<false>($($argument),*)) }
    };
}

impl Barrier {
    pub fn new(space: &Space) -> Self {
        let (parts, targets) = (space.parts.clone(), Store::new(&space.parts, targets_per_chunk(false)));
        Self {
            sides: Store::new(&parts, VECTORS_PER_CHUNK),
            slacks: Store::new(&parts, 0),
            earlier_targets: targets.values.clone(),
            targets,
            parts,
        }
    }

    /// The memory that soft limits would still need.
    pub fn soft_bytes(&self) -> usize {
        let vectors = if self.slacks.values.is_empty() { VECTORS_PER_CHUNK + 2 * targets_per_chunk(true) } else { 0 };
        vectors * self.parts.total() * size_of::<f64>()
    }

    pub fn make_room_for_soft_limits(&mut self) {
        if self.soft_bytes() > 0 {
            self.slacks = Store::new(&self.parts, VECTORS_PER_CHUNK);
            self.targets = Store::new(&self.parts, targets_per_chunk(true));
            self.earlier_targets = Buffer::zeros(self.targets.values.len());
        }
    }

    /// Runs a pass on each part, with its share of the `outputs`, which it cuts as the space is.
    fn run<'a, S: Shares, R: Merge>(
        &'a mut self,
        team: &Team,
        outputs: impl FnOnce(&'a Partition) -> S,
        pass: impl Fn(Share, S::Share) -> R + Sync,
    ) -> R {
        let Self { parts, sides, slacks, targets, .. } = self;
        let [sides, slacks, targets] = [sides, slacks, targets].map(|Store { values, parts }| parts.cut(values));
        let parts = &*parts;
        team.run(parts.parts(), (sides, slacks, targets, outputs(parts)), |part, (sides, slacks, targets, out)| {
            pass(Share { range: parts.range(part), sides, slacks, targets }, out)
        })
    }

    pub fn start(&mut self, team: &Team, context: Context, centre: Centre, multipliers: &mut [f64]) {
        let isa = team.isa;
        if !context.limits.is_free() {
            self.run(
                team,
                |parts| parts.cut(multipliers),
                |share, out| {
                    if centre.is_iterate {
                        by_softness!(isa, context.limits, revive(share, context, centre, out))
                    } else {
                        by_softness!(isa, context.limits, start(share, context, centre, out))
                    }
                },
            );
        }
    }

    /// Sets the weights, to which `floor` adds, and adds the predictor's offsets to `rhs`.
    pub fn linearise(
        &mut self,
        team: &Team,
        context: Context,
        floor: (f64, &[f64]),
        weights: &mut [f64],
        rhs: &mut [f64],
    ) {
        let isa = team.isa;
        self.run(
            team,
            |parts| (parts.cut(weights), parts.cut(rhs)),
            |share, (weights, rhs)| {
                vector::scaled(isa, weights, &floor.1[share.range.clone()], floor.0);
                if !context.limits.is_free() {
                    by_softness!(isa, context.limits, linearise(share, context, weights, rhs));
                }
            },
        );
    }

    /// How far the slacks and multipliers can follow the step `change` of the values.
    pub fn ratio_test(&mut self, team: &Team, context: Context, change: &[f64]) -> RatioTest {
        if context.limits.sides == 0 {
            return RatioTest::default();
        }
        let isa = team.isa;
        self.run(team, |_| (), |share, ()| by_softness!(isa, context.limits, ratio_test(share, context, change)))
    }

    /// Moves the targets, judging by the step `change`, and `rhs` with them.
    pub fn add_corrector(
        &mut self,
        team: &Team,
        context: Context,
        change: &[f64],
        corrector: Corrector,
        rhs: &mut [f64],
    ) {
        if context.limits.sides == 0 {
            return;
        }
        let (isa, Store { values, parts }) = (team.isa, &self.targets);
        if matches!(corrector, Corrector::Gondzio { .. }) {
            team.run(parts.parts(), parts.cut(&mut self.earlier_targets), |part, earlier| {
                earlier.copy_from_slice(&values[parts.range(part)])
            });
        }
        self.run(
            team,
            |parts| parts.cut(rhs),
            |share, rhs| by_softness!(isa, context.limits, retarget(share, context, change, corrector, rhs)),
        );
    }

    /// Goes back to the targets from before the latest of Gondzio's correctors.
    pub fn undo_corrector(&mut self, limits: &Limits) {
        if limits.sides > 0 {
            std::mem::swap(&mut self.targets.values, &mut self.earlier_targets);
        }
    }

    /// Zeroes the multipliers of the sides whose slack kept more than `share` of itself in the last step.
    pub fn keep_active(&mut self, team: &Team, limits: &Limits, share: f64, multipliers: &mut [f64]) {
        let isa = team.isa;
        if limits.sides > 0 {
            self.run(
                team,
                |parts| parts.cut(multipliers),
                |own, out| dispatch!(isa, keep_active(own, limits, share, out)),
            );
        }
    }

    /// Takes the step and updates the net multipliers; `context.values` are still the old ones. Returns the largest
    /// violation that the regularisation leaves.
    pub fn advance(
        &mut self,
        team: &Team,
        context: Context,
        change: &[f64],
        step: StepLengths,
        multipliers: &mut [f64],
    ) -> Norm {
        if context.limits.is_free() {
            return Norm::default();
        }
        let isa = team.isa;
        self.run(
            team,
            |parts| parts.cut(multipliers),
            |share, out| by_softness!(isa, context.limits, advance(share, context, change, step, out)),
        )
    }
}
