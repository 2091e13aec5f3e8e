//! The augmented Lagrangian terms of one set of two-sided limits, and the vector passes over them.
//!
//! An entry with value `v`, multiplier estimate `λ` and penalty `σ` has the multiplier `σ·e`, where `e` is how far
//! `v + λ/σ` lies outside its limits; a soft limit caps it. The distances to the two limits are carried along with
//! the steps rather than recomputed, so the rounding of `v` is not multiplied by `σ`. Fixed entries are treated as
//! equalities: their estimate is renewed before every step, and the line search leaves them out.

use super::tuning::{HOLDING_SHARE, SLOW_VIOLATION};
use crate::blocks::Space;
use crate::kernels::vector;
use crate::kernels::{Buffer, On, Vector, dispatch};
use crate::kkt::Limits;
use crate::threads::{Merge, Partition, Team};
use stageqp_core::limit::Limit;
use std::ops::Range;

/// `[v + λ/σ − upper, v + λ/σ − lower, σ, violation, multiplier, slope]`: the violation is from when `λ` was last
/// renewed, and the last two are the linear model of the multiplier that the Newton step uses.
type Entry<V> = [V; VECTORS_PER_CHUNK];
const VECTORS_PER_CHUNK: usize = 6;

#[inline(always)]
fn entries<V: Vector>(state: &mut [f64]) -> &mut [Entry<V>] {
    V::view_mut(state).as_chunks_mut().0
}

/// The multiplier after the value has moved by `shift`, and its derivative.
#[inline(always)]
fn respond<V: Vector>(limit: Limit<V>, any_soft: bool, &[above, below, sigma, ..]: &Entry<V>, shift: V) -> (V, V) {
    let zero = V::zero();
    let outside = (above + shift).max(zero) + (below + shift).min(zero);
    let (multiplier, slope) = (sigma * outside, limit.if_fixed(sigma, zero.if_less(outside.abs(), sigma, zero)));
    if !any_soft {
        return (multiplier, slope);
    }
    let penalty = limit.towards(outside);
    let share = sigma / (sigma + penalty.l2);
    let cap = penalty.if_soft(share * penalty.l2.mul_add(outside.abs(), penalty.l1), V::splat(f64::INFINITY));
    (multiplier.min(cap).max(-cap), cap.if_less(multiplier.abs(), share * penalty.l2, slope))
}

/// What the passes read about the limits.
#[derive(Clone, Copy)]
pub struct Context<'a> {
    pub limits: &'a Limits,
    /// `x` or `Gx`, and their multipliers.
    pub values: &'a [f64],
    pub multipliers: &'a [f64],
    pub unit_weights: &'a [f64],
}

/// What happens to the estimates and penalties before a step. Penalties are in the scaled problem.
#[derive(Clone, Copy)]
pub enum Renewal {
    Start {
        penalty: f64,
        of_fixed: f64,
    },
    /// New estimates; a row whose violation fell too slowly gets `growth` times its penalty, up to `most`.
    Outer {
        growth: f64,
        most: f64,
    },
    Inner,
    /// As `Inner`, for a full step. An L1 penalty's whole force would fling its entry far to the other side, so an
    /// entry that has crossed such a limit, either way, is first held on it.
    Crossing,
}

/// The limits' part of the line search's slope and curvature at a step length.
#[derive(Clone, Copy, Default)]
pub struct Probe {
    /// Less the slope that the Newton model expects at a full step.
    pub slope: f64,
    pub curvature: f64,
    /// Entries that are on another piece than at the start.
    pub switches: f64,
}

impl Merge for Probe {
    fn merge(self, other: Self) -> Self {
        Self {
            slope: self.slope + other.slope,
            curvature: self.curvature + other.curvature,
            switches: self.switches + other.switches,
        }
    }
}

pub struct Penalties {
    parts: Partition,
    state_parts: Partition,
    state: Buffer,
}

impl Penalties {
    pub fn new(space: &Space) -> Self {
        Self {
            parts: space.parts.clone(),
            state_parts: space.parts.scaled(VECTORS_PER_CHUNK),
            state: Buffer::zeros(VECTORS_PER_CHUNK * space.len()),
        }
    }

    /// Sets the weights, to which `floor` unit weights add, and adds the change of the multipliers to `rhs`.
    pub fn linearise(
        &mut self,
        team: &Team,
        context: Context,
        renewal: Renewal,
        floor: f64,
        weights: &mut [f64],
        rhs: &mut [f64],
    ) {
        let (isa, parts) = (team.isa, &self.parts);
        let shares = (self.state_parts.cut(&mut self.state), parts.cut(weights), parts.cut(rhs));
        team.run(parts.parts(), shares, |part, (state, weights, rhs)| {
            vector::scaled(isa, weights, &context.unit_weights[parts.range(part)], floor);
            if !context.limits.is_free() {
                dispatch!(isa, linearise(state, parts.range(part), context, renewal, weights, rhs));
            }
        });
    }

    pub fn probe(&mut self, team: &Team, limits: &Limits, change: &[f64], length: f64) -> Probe {
        let (isa, parts) = (team.isa, &self.parts);
        if limits.sides == 0 {
            return Probe::default();
        }
        team.run(parts.parts(), self.state_parts.cut(&mut self.state), |part, state| {
            dispatch!(isa, probe(state, parts.range(part), limits, change, length))
        })
    }

    /// Takes a step and sets the multipliers.
    pub fn advance(&mut self, team: &Team, limits: &Limits, change: &[f64], length: f64, multipliers: &mut [f64]) {
        let (isa, parts) = (team.isa, &self.parts);
        if !limits.is_free() {
            team.run(
                parts.parts(),
                (self.state_parts.cut(&mut self.state), parts.cut(multipliers)),
                |part, (state, out)| {
                    dispatch!(isa, advance(state, parts.range(part), limits, change, length, out));
                },
            );
        }
    }
}

#[inline(always)]
fn linearise<V: Vector>(
    _: On<V>,
    state: &mut [f64],
    range: Range<usize>,
    context: Context,
    renewal: Renewal,
    weights: &mut [f64],
    rhs: &mut [f64],
) {
    let (values, multipliers) = (V::view(&context.values[range.clone()]), V::view(&context.multipliers[range.clone()]));
    let (unit_weights, chunks) = (V::view(&context.unit_weights[range.clone()]), context.limits.chunks::<V>(range));
    let (weights, rhs, any_soft) = (V::view_mut(weights), V::view_mut(rhs), context.limits.any_soft);
    let inner = matches!(renewal, Renewal::Inner | Renewal::Crossing);
    for (i, entry) in entries::<V>(state).iter_mut().enumerate() {
        let (limit, value, multiplier) = (chunks.at(i), values[i], multipliers[i]);
        let [above, below, sigma, violation, pressed, slope] = entry;
        let (pressed, old_slope) = (*pressed, *slope);
        let mut pinned = slope.if_less(*sigma, V::zero(), multiplier);
        match renewal {
            Renewal::Start { penalty, of_fixed } => {
                *sigma = unit_weights[i] * limit.if_fixed(V::splat(of_fixed), V::splat(penalty));
                *violation = V::splat(f64::INFINITY);
                // A guess takes a limit for active if its multiplier outweighs the room to it.
                let room = V::zero().if_less(multiplier, limit.upper - value, value - limit.lower);
                let inside = (room * unit_weights[i]).if_less(multiplier.abs(), multiplier, V::zero());
                // Outside a soft limit, a multiplier well short of the L1 penalty says that the limit will hold.
                let outside = multiplier.abs().if_less(
                    V::splat(HOLDING_SHARE) * limit.towards(multiplier).l1,
                    multiplier,
                    V::zero(),
                );
                pinned = V::zero().if_less(room, inside, outside);
            }
            Renewal::Outer { growth, most } => {
                // The multiplier has moved from its estimate by this times the penalty.
                let estimate =
                    limit.upper.if_less(V::splat(f64::INFINITY), *above + limit.upper, *below + limit.lower) - value;
                let now = V::zero().if_less(multiplier.abs(), (multiplier / *sigma - estimate).abs(), V::zero());
                let raised = (*sigma * V::splat(growth)).min(unit_weights[i] * V::splat(most)).max(*sigma);
                *sigma = (V::splat(SLOW_VIOLATION) * *violation).if_less(now, raised, *sigma);
                *violation = now;
            }
            Renewal::Inner | Renewal::Crossing => {}
        }
        if context.limits.fixed > 0 || !inner {
            let shift = multiplier / *sigma;
            let renewed = (value - limit.upper + shift, value - limit.lower + shift);
            (*above, *below) =
                if inner { (limit.if_fixed(renewed.0, *above), limit.if_fixed(renewed.1, *below)) } else { renewed };
        }
        let (mut response, mut slope) = respond(limit, any_soft, entry, V::zero());
        if any_soft && matches!(renewal, Renewal::Crossing) {
            let (zero, sigma) = (V::zero(), entry[2]);
            // The limit that was crossed is the one that pressed, or else the one that presses now.
            let side = zero.if_less(pressed.abs(), pressed, response);
            let crossed = zero.if_less(pressed * response, zero, side);
            pinned = zero.if_less(limit.towards(side).l1, old_slope.if_less(sigma, crossed, zero), zero);
        }
        if !inner || (any_soft && matches!(renewal, Renewal::Crossing)) {
            // Until the value follows it, a new estimate can make an active limit look inactive. It stays active.
            let (zero, [above, below, sigma, ..]) = (V::zero(), *entry);
            response = zero.if_less(pinned, sigma * above, pinned.if_less(zero, sigma * below, response));
            slope = zero.if_less(pinned.abs(), sigma, slope);
        }
        let [.., entry_multiplier, entry_slope] = entry;
        (*entry_multiplier, *entry_slope) = (response, slope);
        weights[i] = weights[i] + slope;
        rhs[i] = rhs[i] + (response - multiplier);
    }
}

#[inline(always)]
fn probe<V: Vector>(
    _: On<V>,
    state: &mut [f64],
    range: Range<usize>,
    limits: &Limits,
    change: &[f64],
    length: f64,
) -> Probe {
    let (change, chunks, zero) = (V::view(&change[range.clone()]), limits.chunks::<V>(range), V::zero());
    let (mut slope, mut curvature, mut switches) = (zero, zero, zero);
    for (i, entry) in entries::<V>(state).iter().enumerate() {
        let limit = chunks.at(i);
        let change = limit.if_fixed(zero, change[i]);
        let &[.., multiplier, derivative] = entry;
        let start = (multiplier, derivative);
        let there = respond(limit, limits.any_soft, entry, change * V::splat(length));
        slope = change.mul_add(start.1.neg_mul_add(change, there.0 - start.0), slope);
        curvature = (change * change).mul_add(there.1, curvature);
        // Crossing from one limit to the other keeps the derivative, but leaves the linear model.
        let modelled = (start.1 * change).mul_add(V::splat(length), start.0);

        let crossed = limit
            .if_fixed(zero, (V::splat(0.5) * there.0.abs()).if_less((modelled - there.0).abs(), V::splat(1.0), zero));
        switches = switches + zero.if_less((there.1 - start.1).abs(), V::splat(1.0), crossed);
    }
    Probe { slope: slope.sum(), curvature: curvature.sum(), switches: switches.sum() }
}

#[inline(always)]
fn advance<V: Vector>(
    _: On<V>,
    state: &mut [f64],
    range: Range<usize>,
    limits: &Limits,
    change: &[f64],
    length: f64,
    out: &mut [f64],
) {
    let (change, chunks) = (V::view(&change[range.clone()]), limits.chunks::<V>(range));
    for (i, (entry, out)) in entries::<V>(state).iter_mut().zip(V::view_mut(out)).enumerate() {
        let (limit, shift) = (chunks.at(i), change[i] * V::splat(length));
        let full = respond(limit, false, entry, change[i]).0;
        (entry[0], entry[1]) = (entry[0] + shift, entry[1] + shift);
        *out = limit.if_fixed(
            (full - *out).mul_add(V::splat(length), *out),
            respond(limit, limits.any_soft, entry, V::zero()).0,
        );
    }
}
