//! The slacks and multipliers of one set of two-sided limits, and the vector passes over them.
//!
//! Each finite side reads `sign·(v − limit) − ξ + s = 0` with slack `s ≥ 0` and multiplier `z ≥ 0`. On a soft side
//! the violation `ξ ≥ 0` has the multiplier `ν`, and `l1 + l2·ξ = z + ν`. All of them are eliminated, which leaves
//! a weight and an offset for the Newton system. An absent side has `z = 0`; so has a fixed entry, which is
//! weighted as an equality instead.

use crate::blocks::Space;
use crate::kernels::vector::{self, Norm};
use crate::kernels::{Buffer, Merge, On, Partition, Team, Vector, dispatch};
use crate::kkt::{Limit, Limits};
use std::ops::Range;

/// A side's `[s, z, gap, give, q, target, ds, dz]`: `gap` is `sign·(v − limit) − ξ`, `give` the regularisation of
/// `z`, `q = 1/(s + give·z)`, and `target` what `s·z` is aimed at.
type Side<V> = [V; 8];
/// A soft side's `[ξ, ν, imbalance, l2, p, target, dξ, dν]`, with `p = 1/(ν + l2·ξ)`.
type Slack<V> = [V; 8];
const VECTORS_PER_CHUNK: usize = 16;

#[inline(always)]
fn records<V: Vector>(state: &mut [f64]) -> &mut [[[V; 8]; 2]] {
    V::view_mut(state).as_chunks_mut().0.as_chunks_mut().0
}

/// `value` for the upper side, its negative for the lower.
#[inline(always)]
fn signed<V: Vector>(side: usize, value: V) -> V {
    if side == 0 { -value } else { value }
}

/// How far a step may go, and what it does to the products of slacks and multipliers.
#[derive(Clone, Copy, Default)]
pub struct Reach {
    /// The reciprocals of the longest primal and dual step.
    pub primal_blocking: f64,
    pub dual_blocking: f64,
    /// The sums of `s·z`, `ds·z`, `s·dz` and `ds·dz`.
    sums: [f64; 4],
}

impl Merge for Reach {
    fn merge(self, other: Self) -> Self {
        Self {
            primal_blocking: self.primal_blocking.max(other.primal_blocking),
            dual_blocking: self.dual_blocking.max(other.dual_blocking),
            sums: std::array::from_fn(|k| self.sums[k] + other.sums[k]),
        }
    }
}

impl Reach {
    /// The sum of the products after a step.
    pub fn complementarity(&self, step: Lengths) -> f64 {
        let [now, by_primal, by_dual, by_both] = self.sums;
        (now + step.primal * by_primal + step.dual * by_dual + step.primal * step.dual * by_both).max(0.0)
    }
}

#[derive(Clone, Copy, Default)]
pub struct Lengths {
    pub primal: f64,
    pub dual: f64,
}

impl Lengths {
    pub fn shorter(self) -> f64 {
        self.primal.min(self.dual)
    }
}

/// The largest `-change / value`, kept as a fraction so that the pass has no division.
#[derive(Clone, Copy)]
struct Blocking<V>(V, V);

impl<V: Vector> Blocking<V> {
    #[inline(always)]
    fn see(&mut self, value: V, change: V) {
        let (held, new) = (change * self.1, self.0 * value);
        *self = Self(held.if_less(new, change, self.0), held.if_less(new, value, self.1));
    }

    #[inline(always)]
    fn largest(self) -> f64 {
        (-self.0 / self.1).largest()
    }
}

#[derive(Clone, Copy)]
struct ReachLanes<V> {
    primal: Blocking<V>,
    dual: Blocking<V>,
    sums: [V; 4],
}

impl<V: Vector> ReachLanes<V> {
    #[inline(always)]
    fn new() -> Self {
        let open = Blocking(V::zero(), V::splat(1.0));
        Self { primal: open, dual: open, sums: [V::zero(); 4] }
    }

    #[inline(always)]
    fn see(&mut self, s: V, z: V, ds: V, dz: V) {
        self.primal.see(s, ds);
        self.dual.see(z, dz);
        let [a, b, c, d] = self.sums;
        self.sums = [s.mul_add(z, a), ds.mul_add(z, b), s.mul_add(dz, c), ds.mul_add(dz, d)];
    }

    #[inline(always)]
    fn total(self) -> Reach {
        let [a, b, c, d] = self.sums;
        Reach {
            primal_blocking: self.primal.largest(),
            dual_blocking: self.dual.largest(),
            sums: [a.sum(), b.sum(), c.sum(), d.sum()],
        }
    }
}

/// What the passes read about the limits.
#[derive(Clone, Copy)]
pub struct Context<'a> {
    pub limits: &'a Limits,
    /// `x` or `Gx`.
    pub values: &'a [f64],
    pub units: &'a [f64],
    /// The regularisation of a multiplier, for a unit of one.
    pub give: f64,
}

/// How the slacks and multipliers start.
#[derive(Clone, Copy)]
pub struct Centre {
    /// The least slack, in units.
    pub distance: f64,
    /// The product of each pair.
    pub mu: f64,
    /// A multiplier that is larger already stays, and its slack gives way.
    pub keep: bool,
}

/// Where the products of slacks and multipliers should go next.
#[derive(Clone, Copy)]
pub enum Aim {
    /// Mehrotra's corrector: to `target`, less this share of the predictor's second-order term.
    Centre { target: f64, second_order: f64 },
    /// Gondzio's corrector: products that a step of these lengths would leave far from `target` are pulled in.
    Outliers { target: f64, step: Lengths },
}

impl Aim {
    /// The change to the target of a pair, which is zero before the first corrector.
    #[inline(always)]
    fn change<V: Vector>(self, s: V, z: V, ds: V, dz: V) -> V {
        let change = match self {
            Aim::Centre { target, second_order } => (ds * dz).neg_mul_add(V::splat(second_order), V::splat(target)),
            Aim::Outliers { target, step } => {
                let product = ds.mul_add(V::splat(step.primal), s) * dz.mul_add(V::splat(step.dual), z);
                let (low, high) = (V::splat(0.1 * target), V::splat(10.0 * target));
                (product.max(low).min(high) - product).max(-high)
            }
        };
        V::zero().if_less(z, change, V::zero())
    }
}

pub struct Barrier {
    parts: Partition,
    state_parts: Partition,
    sides: Buffer,
    /// Empty until a limit is made soft.
    slacks: Buffer,
    slack_parts: Partition,
}

/// One part's share of a barrier.
struct Share<'a> {
    range: Range<usize>,
    sides: &'a mut [f64],
    slacks: &'a mut [f64],
}

/// Runs a pass compiled for hard limits alone, or for soft ones too.
macro_rules! by_softness {
    ($isa:expr, $limits:expr, $pass:ident($($argument:expr),*)) => {
        if $limits.any_soft { dispatch!($isa, $pass::<true>($($argument),*)) } else { dispatch!($isa, $pass::<false>($($argument),*)) }
    };
}

impl Barrier {
    pub fn new(space: &Space) -> Self {
        let (parts, state_parts) = (space.parts.clone(), space.parts.scaled(VECTORS_PER_CHUNK));
        Self {
            sides: Buffer::zeros(state_parts.total()),
            slacks: Buffer::default(),
            slack_parts: parts.scaled(0),
            parts,
            state_parts,
        }
    }

    /// The memory that soft limits would still need.
    pub fn soft_bytes(&self) -> usize {
        size_of_val(&*self.sides) - size_of_val(&*self.slacks)
    }

    pub fn make_room_for_soft_limits(&mut self) {
        if self.slacks.len() < self.sides.len() {
            (self.slacks, self.slack_parts) = (Buffer::zeros(self.sides.len()), self.state_parts.clone());
        }
    }

    fn run<R: Merge>(&mut self, team: &Team, out: &mut [f64], pass: impl Fn(Share, &mut [f64]) -> R + Sync) -> R {
        let shares =
            (self.state_parts.cut(&mut self.sides), self.slack_parts.cut(&mut self.slacks), self.parts.cut(out));
        let parts = &self.parts;
        team.run(parts.parts(), shares, |part, (sides, slacks, out)| {
            pass(Share { range: parts.range(part), sides, slacks }, out)
        })
    }

    pub fn start(&mut self, team: &Team, context: Context, centre: Centre, multipliers: &mut [f64]) {
        let isa = team.isa;
        if !context.limits.is_free() {
            self.run(team, multipliers, |share, out| {
                by_softness!(isa, context.limits, start(share, context, centre, out))
            });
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
        let (isa, parts) = (team.isa, &self.parts);
        let shares = (
            self.state_parts.cut(&mut self.sides),
            self.slack_parts.cut(&mut self.slacks),
            parts.cut(weights),
            parts.cut(rhs),
        );
        team.run(parts.parts(), shares, |part, (sides, slacks, weights, rhs)| {
            let range = parts.range(part);
            vector::scaled(isa, weights, &floor.1[range.clone()], floor.0);
            if !context.limits.is_free() {
                by_softness!(isa, context.limits, linearise(Share { range, sides, slacks }, context, weights, rhs));
            }
        });
    }

    /// Finds the slacks' and multipliers' steps for the step `change` of the values; `KEEP` stores them.
    pub fn follow<const KEEP: bool>(&mut self, team: &Team, limits: &Limits, change: &[f64]) -> Reach {
        if limits.sides == 0 {
            return Reach::default();
        }
        let (isa, parts) = (team.isa, &self.parts);
        let shares = (self.state_parts.cut(&mut self.sides), self.slack_parts.cut(&mut self.slacks));
        team.run(parts.parts(), shares, |part, (sides, slacks)| {
            let share = Share { range: parts.range(part), sides, slacks };
            by_softness!(isa, limits, follow(share, change, KEEP))
        })
    }

    /// Moves the targets, and `rhs` with them.
    pub fn aim(&mut self, team: &Team, limits: &Limits, aim: Aim, rhs: &mut [f64]) {
        let isa = team.isa;
        if limits.sides > 0 {
            self.run(team, rhs, |share, rhs| by_softness!(isa, limits, retarget(share, aim, rhs)));
        }
    }

    /// Takes the stored step and updates the net multipliers; `context.values` are still the old ones. Returns the
    /// largest violation that the regularisation leaves.
    pub fn advance(
        &mut self,
        team: &Team,
        context: Context,
        change: &[f64],
        step: Lengths,
        multipliers: &mut [f64],
    ) -> Norm {
        if context.limits.is_free() {
            return Norm::default();
        }
        let isa = team.isa;
        self.run(team, multipliers, |share, out| {
            by_softness!(isa, context.limits, advance(share, context, change, step, out))
        })
    }
}

#[inline(always)]
fn gaps<V: Vector>(limit: Limit<V>, value: V) -> [V; 2] {
    [limit.lower - value, value - limit.upper]
}

#[inline(always)]
fn start<V: Vector, const SOFT: bool>(_: On<V>, share: Share, context: Context, centre: Centre, out: &mut [f64]) {
    let (zero, one, mu) = (V::zero(), V::splat(1.0), V::splat(centre.mu));
    let (values, units) = (V::view(&context.values[share.range.clone()]), V::view(&context.units[share.range.clone()]));
    let (chunks, slacks, out) = (context.limits.chunks(share.range), records::<V>(share.slacks), V::view_mut(out));
    for (i, sides) in records::<V>(share.sides).iter_mut().enumerate() {
        let (limit, mut net) = (chunks.at(i), zero);
        let least = units[i] * V::splat(centre.distance);
        for (side, gap) in gaps(limit, values[i]).into_iter().enumerate() {
            let present = limit.if_fixed(zero, gap.abs().if_less(V::splat(f64::INFINITY), one, zero));
            let kept = if centre.keep {
                {
                    let pressing = signed(side, out[i]);
                    zero.if_less(pressing, pressing, zero)
                }
            } else {
                zero
            };
            let s = zero.if_less(present, (-gap).max(least.min(mu / kept)), one);
            let z = present * (mu / s).max(kept);
            if SOFT {
                let soft = limit.if_soft(present, zero);
                // Without an L1 term the violation needs no sign constraint, and follows its multiplier.
                let violation = zero.if_less(limit.l1, (mu / limit.l1).min(least).max(gap), z / limit.l2);
                let violation = zero.if_less(soft, violation, zero);
                let price = zero.if_less(soft * limit.l1, mu / violation, zero);
                slacks[i][side] = [violation, price, zero, zero, zero, zero, zero, zero];
            }
            sides[side] = [s, z, zero, zero, zero, zero, zero, zero];
            net = net + signed(side, z);
        }
        out[i] = limit.if_fixed(out[i], net);
    }
}

/// One division serves both sides.
#[inline(always)]
fn reciprocals<V: Vector>([first, second]: [V; 2]) -> [V; 2] {
    let both = V::splat(1.0) / (first * second);
    [both * second, both * first]
}

/// What the violation's step is when its side's multiplier stays put.
#[inline(always)]
fn drift<V: Vector>(&[violation, price, imbalance, _, p, target, ..]: &Slack<V>) -> V {
    p * violation.neg_mul_add(price + imbalance, target)
}

#[inline(always)]
fn linearise<V: Vector, const SOFT: bool>(
    _: On<V>,
    share: Share,
    context: Context,
    weights: &mut [f64],
    rhs: &mut [f64],
) {
    let (zero, one) = (V::zero(), V::splat(1.0));
    let (values, units) = (V::view(&context.values[share.range.clone()]), V::view(&context.units[share.range.clone()]));
    let (chunks, slacks) = (context.limits.chunks::<V>(share.range), records::<V>(share.slacks));
    let (weights, rhs) = (V::view_mut(weights), V::view_mut(rhs));
    for (i, sides) in records::<V>(share.sides).iter_mut().enumerate() {
        let (limit, regularisation) = (chunks.at(i), units[i] * units[i] * V::splat(context.give));
        let (mut weight, mut offset) = (weights[i], rhs[i]);
        let (mut denominators, mut pulls) = ([one; 2], [zero; 2]);
        let mut yields = [zero; 2];
        if SOFT {
            let [lower, upper] = &slacks[i];
            yields = reciprocals([
                zero.if_less(lower[0], limit.l2.mul_add(lower[0], lower[1]), one),
                zero.if_less(upper[0], limit.l2.mul_add(upper[0], upper[1]), one),
            ]);
        }
        for (side, distance) in gaps(limit, values[i]).into_iter().enumerate() {
            let [s, z, gap, give, _, target, ..]: &mut Side<V> = &mut sides[side];
            (*gap, *give, *target) = (zero.if_less(*z, distance, zero), regularisation, zero);
            pulls[side] = *gap;
            if SOFT {
                let [violation, price, imbalance, l2, p, target, ..]: &mut Slack<V> = &mut slacks[i][side];
                *imbalance = limit.l2.mul_add(*violation, limit.l1) - *z - *price;
                *p = zero.if_less(*violation, yields[side], zero);
                (*l2, *target) = (limit.l2, zero);
                *gap = *gap - *violation;
                *give = violation.mul_add(*p, *give);
                pulls[side] = *gap - drift(&slacks[i][side]);
            }
            denominators[side] = give.mul_add(*z, *s);
        }
        let inverses = reciprocals(denominators);
        for side in 0..2 {
            let [_, z, _, _, q, ..] = &mut sides[side];
            *q = zero.if_less(*z, inverses[side], zero);
            weight = q.mul_add(*z, weight);
            offset = signed(side, *q * *z).mul_add(pulls[side], offset);
        }
        if context.limits.fixed > 0 {
            let stiffness = limit.if_fixed(one / regularisation, zero);
            weight = weight + stiffness;
            offset = stiffness.mul_add(limit.if_fixed(values[i] - limit.lower, zero), offset);
        }
        (weights[i], rhs[i]) = (weight, offset);
    }
}

#[inline(always)]
fn follow<V: Vector, const SOFT: bool>(_: On<V>, share: Share, change: &[f64], keep: bool) -> Reach {
    let (change, slacks) = (V::view(&change[share.range]), records::<V>(share.slacks));
    let mut reach = [ReachLanes::new(); 2];
    for (i, (sides, &change)) in records::<V>(share.sides).iter_mut().zip(change).enumerate() {
        for side in 0..2 {
            let [s, z, gap, give, q, target, ..] = sides[side];
            let mut moved = signed(side, change) + gap;
            if SOFT {
                moved = moved - drift(&slacks[i][side]);
            }
            let dz = q * z.mul_add(moved, target);
            let ds = q * s.neg_mul_add(moved + s, give * s.neg_mul_add(z, target));
            reach[side].see(s, z, ds, dz);
            if keep {
                (sides[side][6], sides[side][7]) = (ds, dz);
            }
            if SOFT {
                let slack = &mut slacks[i][side];
                let [violation, price, imbalance, l2, p, ..] = *slack;
                let d_violation = (violation * p).mul_add(dz, drift(slack));
                let d_price = V::zero().if_less(price, l2.mul_add(d_violation, imbalance - dz), V::zero());
                reach[side].see(violation, price, d_violation, d_price);
                if keep {
                    (slack[6], slack[7]) = (d_violation, d_price);
                }
            }
        }
    }
    reach[0].total().merge(reach[1].total())
}

#[inline(always)]
fn retarget<V: Vector, const SOFT: bool>(_: On<V>, share: Share, aim: Aim, rhs: &mut [f64]) {
    let slacks = records::<V>(share.slacks);
    for (i, (sides, rhs)) in records::<V>(share.sides).iter_mut().zip(V::view_mut(rhs)).enumerate() {
        for side in 0..2 {
            let [s, z, _, _, q, target, ds, dz] = &mut sides[side];
            let mut change = aim.change(*s, *z, *ds, *dz);
            *target = *target + change;
            if SOFT {
                let [violation, price, _, _, p, target, d_violation, d_price] = &mut slacks[i][side];
                let own_change = aim.change(*violation, *price, *d_violation, *d_price);
                *target = *target + own_change;
                change = (*z * *p).neg_mul_add(own_change, change);
            }
            *rhs = signed(side, *q).mul_add(change, *rhs);
        }
    }
}

#[inline(always)]
fn advance<V: Vector, const SOFT: bool>(
    _: On<V>,
    share: Share,
    context: Context,
    change: &[f64],
    step: Lengths,
    out: &mut [f64],
) -> Norm {
    let mut drag = V::zero();
    let (primal, dual) = (V::splat(step.primal), V::splat(step.dual));
    let (values, units) = (V::view(&context.values[share.range.clone()]), V::view(&context.units[share.range.clone()]));
    let change = V::view(&change[share.range.clone()]);
    let (chunks, slacks) = (context.limits.chunks(share.range), records::<V>(share.slacks));
    for (i, (sides, out)) in records::<V>(share.sides).iter_mut().zip(V::view_mut(out)).enumerate() {
        for side in 0..2 {
            let [s, z, .., ds, dz] = &mut sides[side];
            (*s, *z) = (ds.mul_add(primal, *s), dz.mul_add(dual, *z));
            if SOFT {
                let [violation, price, .., d_violation, d_price] = &mut slacks[i][side];
                (*violation, *price) = (d_violation.mul_add(primal, *violation), d_price.mul_add(dual, *price));
            }
        }
        let regularisation = units[i] * units[i] * V::splat(context.give);
        let mut net = sides[1][1] - sides[0][1];
        if context.limits.fixed > 0 {
            let limit = chunks.at(i);
            let d_multiplier = (values[i] - limit.lower + change[i]) / regularisation;
            net = limit.if_fixed(d_multiplier.mul_add(dual, *out), net);
        }
        drag = drag.max(((net - *out) * regularisation).abs());
        *out = net;
    }
    Norm(drag.largest())
}
