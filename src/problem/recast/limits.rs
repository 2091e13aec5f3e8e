//! The limits and penalties of each slot. Where several sources bear on one, the tightest *owns* each side, and gets its
//! multiplier.
//!
//! A slack `s` with the cost `c·s + ½·p·s²` in the row `v + τ·s` makes a side of `v` soft, with `l1 = c/|τ|` and
//! `l2 = p/τ²`:
//!
//! | slack               | rows                          | soft                               |
//! |---------------------|-------------------------------|------------------------------------|
//! | `s ≥ 0`             | one                           | the side that a positive `s` helps |
//! | `s ≥ 0`, or `c = 0` | two, one for each side of `v` | both                               |
//! | free, with `c = 0`  | one                           | both                               |

use super::sources::{Source, Sources};
use crate::kernels::vector;
use crate::problem::rows::{self, NO_ENTRY, Point, PointMut, limits_of, value_of};
use crate::problem::{Bounds, Problem, Side};

/// What a point stands for, which decides its slacks and their multipliers.
#[derive(Clone, Copy, PartialEq)]
pub enum Meaning {
    Optimum,
    Iterate,
    /// A proof of infeasibility, to which the cost does not matter.
    Ray,
}

#[derive(Clone, Copy, Default)]
struct Slack {
    c: f64,
    p: f64,
    /// The slot that it softens, if any does.
    slot: u32,
    /// The limit that holds it at zero or above, and that limit's scale.
    bound: Option<(u32, f64)>,
}

pub struct Limits {
    pub sources: Sources,
    slacks: Vec<Slack>,
    /// For each slot.
    bounds: Bounds,
    owners: Vec<[u32; 2]>,
    /// For each source, whether it alone gives its slot a lower and an upper limit. `None` if it has a rival.
    sole_sides: Vec<Option<[bool; 2]>>,
    rivals: Vec<[u8; 2]>,
    /// The source that fixes each initial state.
    fixers: Vec<u32>,
}

impl Limits {
    pub fn new(sources: Sources, states: usize) -> Self {
        let slots = sources.slots();
        Self {
            slacks: vec![Slack::default(); sources.slacks.len()],
            bounds: Bounds::free(slots),
            owners: vec![[0; 2]; slots],
            sole_sides: vec![None; sources.all.len()],
            rivals: vec![[0; 2]; slots],
            fixers: vec![0; states],
            sources,
        }
    }

    /// Returns whether any is new.
    pub fn load_costs_of_slacks(&mut self, user: &Problem, has_new_p: bool) -> bool {
        let mut is_new = false;
        for (col, slack) in (self.sources.first_row_slot..).zip(&mut self.slacks) {
            let p = if has_new_p { user.p.column(col).next().map_or(0.0, |entry| entry.1) } else { slack.p };
            is_new |= (slack.c, slack.p) != (user.c[col], p);
            (slack.c, slack.p) = (user.c[col], p);
        }
        is_new
    }

    /// Finds every slot's limits anew.
    pub fn load(&mut self, user: &Problem, own: &mut Problem) -> bool {
        let (Bounds { lower, upper, .. }, sources) = (&mut self.bounds, &self.sources);
        lower.fill(f64::NEG_INFINITY);
        upper.fill(f64::INFINITY);
        for (number, source) in (0..).zip(&sources.all[..sources.initial.start]) {
            let ([least, most], slot) = (source.limits(user), source.slot as usize);
            if least > lower[slot] {
                (lower[slot], self.owners[slot][0]) = (least, number);
            }
            if most < upper[slot] {
                (upper[slot], self.owners[slot][1]) = (most, number);
            }
        }
        let holds_zero = |&row: &u32| matches!(limits_of(user, row), (..=0.0, 0.0..));
        if !(sources.empty_rows.iter().all(holds_zero) && self.soften(user)) {
            return false;
        }
        self.find_sole_sides(user);
        let new = &self.bounds;
        for (kept, first) in [(&mut own.variables, 0), (&mut own.rows, self.sources.first_row_slot)] {
            let kept = [&mut kept.lower, &mut kept.upper].into_iter().chain(&mut kept.l1).chain(&mut kept.l2);
            for (kept, new) in kept.zip([&new.lower, &new.upper].into_iter().chain(&new.l1).chain(&new.l2)) {
                let len = kept.len();
                kept.copy_from_slice(&new[first..][..len]);
            }
        }
        own.changes.bounds = true;
        new.lower.iter().zip(&new.upper).all(|(lower, upper)| lower <= upper)
    }

    fn soften(&mut self, user: &Problem) -> bool {
        let (bounds, sources) = (&mut self.bounds, &self.sources);
        bounds.l1.iter_mut().chain(&mut bounds.l2).for_each(|penalties| penalties.fill(0.0));
        for ((own_slot, slack), rows) in (sources.first_slack_slot..).zip(&mut self.slacks).zip(&sources.slacks) {
            let (Slack { c, p, .. }, least, most) = (*slack, bounds.lower[own_slot], bounds.upper[own_slot]);
            let (is_free, is_shared) = (least == f64::NEG_INFINITY && c == 0.0, rows.links.len() > 1);
            if !((is_free || least == 0.0) && most == f64::INFINITY && c >= 0.0 && p >= 0.0 && c + p > 0.0) {
                return false;
            }
            let holder = &sources.all[self.owners[own_slot][0] as usize];
            slack.bound = (!is_free).then_some((holder.limit, holder.scale));
            for link in &rows.links {
                let source = &sources.all[link.source as usize];
                let (slot, slack_per_violation) = (source.slot as usize, link.slack_per_violation.abs());
                slack.slot = source.slot;
                for (side, limit) in Side::BOTH.into_iter().zip(source.limits(user)).filter(|side| side.1.is_finite()) {
                    let is_soft = side == Side::of(-link.slack_per_violation) || (is_free && !is_shared);
                    if bounds.limit(slot, side).is_finite() || (is_shared && !is_soft) {
                        return false;
                    }
                    *if side == Side::Lower { &mut bounds.lower[slot] } else { &mut bounds.upper[slot] } = limit;
                    self.owners[slot][side as usize] = link.source;
                    if is_soft {
                        bounds.set_penalties(
                            slot,
                            side,
                            (c * slack_per_violation, p * slack_per_violation * slack_per_violation),
                        );
                    }
                }
            }
        }
        true
    }

    fn find_sole_sides(&mut self, user: &Problem) {
        let sources = &self.sources;
        self.rivals.fill([0; 2]);
        for (number, (source, sides)) in sources.all.iter().zip(&mut self.sole_sides).enumerate() {
            let is_ordinary = (source.slot as usize) < sources.first_slack_slot && !sources.initial.contains(&number);
            *sides = is_ordinary.then(|| source.limits(user).map(f64::is_finite));
            for (count, is_finite) in self.rivals[source.slot as usize].iter_mut().zip(sides.unwrap_or_default()) {
                *count = count.saturating_add(is_finite.into());
            }
        }
        for (source, sides) in sources.all.iter().zip(&mut self.sole_sides) {
            *sides = sides.filter(|sides| (0..2).all(|k| !sides[k] || self.rivals[source.slot as usize][k] == 1));
        }
    }

    /// Passes on a source's new limits, if that changes nothing else. Returns false if `load` is needed.
    pub fn follow(&self, user: &Problem, number: usize, own: &mut Problem) -> bool {
        let source = &self.sources.all[number];
        let ([least, most], (bounds, index)) = (source.limits(user), self.locate(source, own));
        if self.sole_sides[number] != Some([least.is_finite(), most.is_finite()]) {
            return false;
        }
        bounds.lower[index] = if least.is_finite() { least } else { bounds.lower[index] };
        bounds.upper[index] = if most.is_finite() { most } else { bounds.upper[index] };
        let has_room = bounds.lower[index] <= bounds.upper[index];
        own.changes.bounds = true;
        has_room
    }

    fn locate<'a>(&self, source: &Source, own: &'a mut Problem) -> (&'a mut Bounds, usize) {
        match (source.slot as usize).checked_sub(self.sources.first_row_slot) {
            Some(row) => (&mut own.rows, row),
            None => (&mut own.variables, source.slot as usize),
        }
    }

    pub fn load_initial_state(&mut self, user: &Problem, state: &mut [f64], allowance: f64) -> bool {
        let (state, sources) = (&mut state[..self.fixers.len()], &self.sources.all[self.sources.initial.clone()]);
        self.fixers.fill(NO_ENTRY);
        for (number, source) in (self.sources.initial.start as u32..).zip(sources) {
            let [least, most] = source.limits(user);
            if least == most {
                (state[source.slot as usize], self.fixers[source.slot as usize]) = (least, number);
            }
        }
        let is_met = |source: &Source| {
            let ([least, most], value) = (source.limits(user), state[source.slot as usize]);
            (least - value).max(value - most) <= allowance * value.abs().min(source.scale.abs().min(1.0))
        };
        !self.fixers.contains(&NO_ENTRY) && sources.iter().all(is_met)
    }

    /// Adds one of the user's multipliers to that of its source's slot. An empty vector takes none.
    #[inline(always)]
    pub fn import(&self, number: usize, multiplier: f64, [of_initial_state, z, z_box]: &mut [&mut [f64]; 3]) {
        let source = &self.sources.all[number];
        let slot = source.slot as usize;
        let own = match slot.checked_sub(self.sources.first_row_slot) {
            None if self.sources.initial.contains(&number) => of_initial_state.get_mut(slot),
            None => z_box.get_mut(slot),
            Some(row) => z.get_mut(row),
        };
        own.into_iter().for_each(|own| *own += multiplier / source.scale);
    }

    pub fn export(&self, user: &Problem, own: Point, violations: [&[f64]; 2], meaning: Meaning, out: &mut PointMut) {
        let is_optimal = meaning == Meaning::Optimum;
        let ([_, y, z, z_box], variables) = (own, self.sources.first_row_slot);
        let mut credit = |source: u32, multiplier: f64| {
            let source = &self.sources.all[source as usize];
            *rows::multiplier_mut(out, source.limit) += source.scale * multiplier;
        };
        self.fixers.iter().zip(y).for_each(|(&source, &y)| credit(source, y));
        for (multipliers, first) in [(z_box, 0), (z, variables)] {
            vector::each_nonzero(multipliers, |index, multiplier| {
                credit(self.owners[first + index][Side::of(multiplier) as usize], multiplier);
            });
        }
        let at = |[of_variables, of_rows]: [&[f64]; 2], slot: u32| {
            of_variables.get(slot as usize).copied().unwrap_or_else(|| of_rows[slot as usize - variables])
        };
        for (k, &Slack { c, p, slot, bound }) in self.slacks.iter().enumerate() {
            let (c, p, violation) =
                if meaning == Meaning::Ray { (0.0, 0.0, 0.0) } else { (c, p, at(violations, slot)) };
            let mut value = 0.0;
            let mut of_bound = -c;
            if violation != 0.0 || at([z_box, z], slot) != 0.0 {
                let (force, needed) = self.demand_on_slack(user, k, violation, out);
                // The slack that the multipliers ask for makes its own gradient vanish.
                let wanted = if is_optimal && p > 0.0 && force.abs() > c { (force - c) / p } else { 0.0 };
                value = if bound.is_some() {
                    needed.max(wanted)
                } else if is_optimal {
                    wanted
                } else {
                    needed
                };
                of_bound = if bound.is_some() { (force - c - p * value).min(0.0) } else { 0.0 };
            }
            out[0][variables + k] = value;
            bound.into_iter().for_each(|(limit, scale)| *rows::multiplier_mut(out, limit) = scale * of_bound);
        }
    }

    /// The force with which its rows' multipliers push a slack up, and the value that meets those rows.
    fn demand_on_slack(&self, user: &Problem, slack: usize, violation: f64, out: &mut PointMut) -> (f64, f64) {
        let (mut force, mut needed) = (0.0, 0.0);
        for link in &self.sources.slacks[slack].links {
            let source = &self.sources.all[link.source as usize];
            force -= value_of(user, link.entry) * *rows::multiplier_mut(out, source.limit);
            if violation != 0.0 && self.owners[source.slot as usize][Side::of(violation) as usize] == link.source {
                needed = -violation * link.slack_per_violation;
            }
        }
        (force, needed)
    }
}
