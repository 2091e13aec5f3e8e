//! Moves the origin close to the solution, where the user's own lies far from it: map coordinates, time stamps.
//!
//! Starting points, the scale of the cost and the signs of infeasibility all take zero for an ordinary point, and
//! rounding grows with the distance from it. The verdict does not depend on where the origin is put.

use super::engine::Engine;
use super::ipm;
use super::referee::Referee;
use crate::kernels::vector::{Norm, Peak};
use crate::kernels::{On, Vector, dispatch};
use crate::kkt::Limits;
use crate::solve::Status;
use crate::threads::Merge;
use std::ops::Range;

/// A point is far from the origin at this many scaled units. Nearer than that, a move gains less than it costs.
const FAR: f64 = 1e5;
/// A heavy weight makes a unit tiny without making anything far, so units count as at least this long.
const SHORTEST_UNIT: f64 = 1e-3;
/// An estimate becomes the origin if it brings the data this many times closer.
const LEAST_GAIN: f64 = 100.0;
/// Each estimate costs a factorisation, and is only as good as the origin that it was made about.
const MOST_ESTIMATES: usize = 4;

/// Before a cold start: moves the origin to where the data say that the solution lies.
pub fn towards_data(engine: &mut Engine, referee: &mut Referee) -> Result<(), Status> {
    let mut distance = distance_of_data(engine);
    if !(FAR..f64::INFINITY).contains(&distance) {
        return Ok(());
    }
    for _ in 0..MOST_ESTIMATES {
        if distance < FAR || !ipm::estimate_solution(engine, referee)? {
            break;
        }
        let before = distance;
        referee.move_origin(engine, 2.0, |engine, referee| {
            let origin = &engine.model().origin.x;
            let former = &mut referee.records.trial.x[..origin.len()];
            former.copy_from_slice(origin);
            engine.move_origin_to_point(referee.problem);
            let remaining = distance_of_data(engine);
            if LEAST_GAIN * remaining < distance {
                distance = remaining;
            } else {
                engine.move_origin(referee.problem, |origin| origin.copy_from_slice(former));
            }
        })?;
        if distance == before {
            break;
        }
    }
    Ok(())
}

pub fn is_point_far(engine: &Engine) -> bool {
    let (x, units) = (&engine.point().x, &engine.model().scaling.units.x);
    (FAR..f64::INFINITY).contains(&dispatch!(engine.team().isa, length(x, units)).0)
}

/// Moves the origin to the engine's point if that is far away, and says whether it did. The point stays where it is.
pub fn on_point(engine: &mut Engine, referee: &mut Referee) -> Result<bool, Status> {
    let is_far = is_point_far(engine);
    if is_far {
        referee.move_origin(engine, 1.0, |engine, referee| engine.move_origin_to_point(referee.problem))?;
    }
    Ok(is_far)
}

/// How many units from the origin the farthest constraint lies, or a variable's own best value.
fn distance_of_data(engine: &Engine) -> f64 {
    let (team, model) = (engine.team(), engine.model());
    let (isa, units, [variables, equalities, rows]) = (team.isa, &model.scaling.units, model.layout.spaces());
    let distance = team.run(model.parts(), (), |part, ()| {
        let (own, a_rows) = (variables.parts.range(part), equalities.parts.range(part));
        let cost = Some([&model.c[own.clone()], &model.matrices.p.diagonal()[own.clone()]]);
        dispatch!(isa, length(&model.b[a_rows.clone()], &units.y[a_rows]))
            .merge(dispatch!(isa, distance_of_limits(&model.variables, own, &units.x, cost)))
            .merge(dispatch!(isa, distance_of_limits(&model.rows, rows.parts.range(part), &units.z, None)))
    });
    distance.0
}

#[inline(always)]
fn length<V: Vector>(_: On<V>, values: &[f64], units: &[f64]) -> Norm {
    let mut longest = Peak::new();
    for (&value, &unit) in V::view(values).iter().zip(V::view(units)) {
        longest.see(value / unit.max(V::splat(SHORTEST_UNIT)));
    }
    longest.norm()
}

/// `cost` holds each entry's slope and curvature.
#[inline(always)]
fn distance_of_limits<V: Vector>(
    _: On<V>,
    limits: &Limits,
    range: Range<usize>,
    units: &[f64],
    cost: Option<[&[f64]; 2]>,
) -> Norm {
    let (zero, mut longest, chunks) = (V::zero(), Peak::new(), limits.chunks::<V>(range.clone()));
    for (i, &unit) in V::view(&units[range]).iter().enumerate() {
        let mut wanted = zero;
        if let Some([slopes, curvatures]) = cost {
            let curvature = V::view(curvatures)[i];
            wanted = zero.if_less(curvature, -V::view(slopes)[i] / curvature, zero);
        }
        longest.see(chunks.at(i).clamp(wanted) / unit.max(V::splat(SHORTEST_UNIT)));
    }
    longest.norm()
}
