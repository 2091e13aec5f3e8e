//! The test of the limits, by checked positions. Those that have no multiplier and are not passed leave nothing unmet,
//! and nothing to write out.

use super::evidence::Evidence;
use crate::kernels::{Buffer, On, Vector, empty_list};
use crate::problem::{Problem, Side};
use crate::qp::Solution;
use crate::qp::active_set::limits::StagedLimits;
use crate::qp::active_set::listing::{Listed, Listing, gather};
use crate::qp::active_set::owned::Owned;
use crate::solve::{Limited, Measure, Rows, Rule, Sums, rounding};
use stageqp_core::kernels::Bits;
use stageqp_core::limit::Limit;
use stageqp_core::riccati::Grid;

pub struct LimitCheck {
    values: Buffer,
    multipliers: Buffer,
    loaded: Vec<Loaded>,
}

/// A limit that has a multiplier or is passed, and holds no input.
#[derive(Clone, Copy)]
struct Loaded {
    owner: u32,
    multiplier: f64,
    /// How far it is passed, if it is soft.
    violation: f64,
}

impl LimitCheck {
    pub fn new(grid: &Grid) -> Self {
        let [values, multipliers] = [(); 2].map(|()| Buffer::zeros(Listing::most(grid)));
        Self { values, multipliers, loaded: empty_list(Listing::most(grid)) }
    }

    /// Tests and adds up the limits, at the method's `multipliers`, and at its `values` if those are the point's. `units` are those of a stage's cells.
    #[inline(always)]
    pub fn judge<V: Vector>(
        &mut self,
        _: On<V>,
        evidence: Evidence,
        (problem, values, multipliers): (&Problem, Option<&[f64]>, &[f64]),
        (rule, units): (Rule, &[f64]),
    ) -> Measure {
        let staged = evidence.staged;
        let Listed { cells, held, .. } = &staged.limits.list.listed;
        let own @ Owned { lower, upper, owners } = &staged.limits.by_positions;
        let of_point = || cells.iter().map(|&cell| evidence.point[cell as usize].to_bits());
        debug_assert!(
            values.is_none_or(|values| values.iter().map(|value| value.to_bits()).eq(of_point().take(held.start)))
        );
        let (values, multipliers) = match values.filter(|_| held.start == cells.len()) {
            Some(values) => (values, multipliers),
            None => {
                staged.limits.list.gather(staged.grid(), evidence.point, &mut self.values);
                self.multipliers[..held.start].copy_from_slice(multipliers);
                gather(&cells[held.start..], evidence.trajectory.forces, &mut self.multipliers[held.start..]);
                (&self.values[..], &self.multipliers[..])
            }
        };
        let [values, multipliers, lower, upper] = V::views([&values[..cells.len()], multipliers, lower, upper]);
        let stride = staged.grid().stride as u32;
        let mut rows = Rows::new(rule);
        let mut sums = Sums::new();
        self.loaded.clear();
        for (i, cells) in (0..values.len()).zip(cells.chunks_exact(V::W)) {
            let (value, multiplier) = (values[i], multipliers[i]);
            let mut limit = Limit::hard(lower[i], upper[i]);
            let outside = value - limit.clamp(value);
            let lanes = V::zero().less_bits(outside.abs() + multiplier.abs());
            if lanes == 0 {
                continue;
            }
            let holds = held.contains(&(i * V::W));
            let may_be_soft = staged.limits.has_penalties && !holds;
            let mut unit = V::splat(1.0);
            if holds {
                unit = V::gather(units, &staged.limits.list.held_channels[i * V::W - held.start..][..V::W]);
            }
            for lane in Bits(if holds { 0 } else { lanes }) {
                let at = i * V::W + lane;
                let mut violation = 0.0;
                if may_be_soft {
                    let penalties = own.penalties(problem, at);
                    for (of_lanes, penalty) in limit.penalties.iter_mut().zip(penalties) {
                        (of_lanes.l1.lanes_mut()[lane], of_lanes.l2.lanes_mut()[lane]) = (penalty.l1, penalty.l2);
                    }
                    let outside = outside.lanes()[lane];
                    violation = if penalties[Side::of(outside) as usize] == Default::default() { 0.0 } else { outside };
                }
                unit.lanes_mut()[lane] = units[(cells[lane] % stride) as usize];
                self.loaded.push(Loaded { owner: owners[at], multiplier: multiplier.lanes()[lane], violation });
            }
            let at_origin =
                if staged.origin.is_moved { V::gather(&staged.at_origin.in_values, cells) } else { V::zero() };
            let limited = Limited { limit, may_be_soft, value, multiplier };
            sums.limits(limited);
            rows.limits(&rule.allowance(unit), limited, rounding(value, V::zero(), at_origin), None);
        }
        Measure { rows: Some(rows.errors()), ..sums.measure() }
    }

    /// Writes the multipliers of the held inputs. Nearly all have one, so they are not listed.
    #[inline(always)]
    pub fn write_held(&self, limits: &StagedLimits, Solution { z, z_box, .. }: &mut Solution) {
        let held = limits.list.listed.held.clone();
        for (&owner, &multiplier) in limits.by_positions.owners[held.clone()].iter().zip(&self.multipliers[held]) {
            let variables = z_box.len();
            // The padding has no owner.
            if let Some(own) = z_box.get_mut(owner as usize).or_else(|| z.get_mut(owner as usize - variables)) {
                *own = multiplier;
            }
        }
    }

    /// Writes the other multipliers and violations that were last judged, or with `clears` zeros in their places.
    #[inline(always)]
    pub fn write(&self, solution: &mut Solution, clears: bool) {
        let Solution { z, z_box, x_violation, h_violation, .. } = solution;
        for &Loaded { owner, multiplier, violation } in &self.loaded {
            let (own, violations, index) = match (owner as usize).checked_sub(z_box.len()) {
                Some(row) => (&mut *z, &mut *h_violation, row),
                None => (&mut *z_box, &mut *x_violation, owner as usize),
            };
            own[index] = if clears { 0.0 } else { multiplier };
            if violation != 0.0 {
                violations[index] = if clears { 0.0 } else { violation };
            }
        }
    }
}
