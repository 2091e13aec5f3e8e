//! Other units for a problem on which the methods have stalled.
//!
//! Equilibration sees the matrices alone, and ends at the balanced scaling that is nearest to the user's units. That
//! says nothing of how large the solution is where those units are far off, as for the coefficients of a polynomial in
//! a long time, or where the solution grows along the horizon. The regularisation then swamps the problem.

use super::engine::Engine;
use super::referee::Referee;
use crate::host::memory;
use crate::problem::{Bounds, Problem, Sparse};

/// New units are worth a try if one differs from the present by this factor.
const LEAST_CHANGE: f64 = 1e4;
/// Units past this, or under its reciprocal, would overflow the weights.
const LARGEST_UNIT: f64 = 1e50;
/// Conjugate gradients balance a neighbourhood in this many steps, which is all that units need.
const CONJUGATE_STEPS: usize = 60;
/// The memory to check for.
const BYTES_PER_ENTRY: f64 = size_of::<Equation>() as f64;
const BYTES_PER_INDEX: f64 = 2.0 * BYTES_PER_ENTRY + 80.0;

/// Turns a controller's variables into a plan.
pub type Planner<'a> = &'a dyn Fn(&mut [f64]);

#[derive(Clone, Copy)]
pub enum Units {
    /// Those in which all numbers of the problem are nearest to one.
    OfData,
    /// The sizes of the states and inputs in the plan that the best point gives.
    OfPlan,
}

/// The variables' units in the user's order, unless they are much like the present ones.
pub fn choose(which: Units, engine: &Engine, referee: &Referee, planner: Option<Planner>) -> Option<Vec<f64>> {
    let (problem, model) = (referee.problem, engine.model());
    let bytes = BYTES_PER_ENTRY * problem.entries() as f64 + BYTES_PER_INDEX * problem.indices() as f64;
    memory::ensure(bytes, "choosing other units").ok()?;
    let mut present = vec![0.0; problem.size.variables];
    model.layout.variables.gather(&model.scaling.units.x, &mut present);
    let mut units = match which {
        Units::OfData => balanced_units(problem),
        Units::OfPlan => {
            let make_plan = planner.filter(|_| referee.findings.best.is_some())?;
            let mut plan = vec![0.0; present.len()];
            referee.records.best.gather_as_returned(model, [&mut plan, &mut [], &mut [], &mut []]);
            make_plan(&mut plan);
            let steps = plan.iter().zip(&model.origin.x).map(|(x, origin)| (x - origin).abs());
            steps.zip(&present).map(|(step, &unit)| step.max(unit)).collect()
        }
    };
    units.iter_mut().for_each(|unit| *unit = unit.clamp(1.0 / LARGEST_UNIT, LARGEST_UNIT));
    let differs = |(new, old): (&f64, &f64)| (new / old).max(old / new) > LEAST_CHANGE;
    (units.iter().all(|unit| unit.is_finite()) && units.iter().zip(&present).any(differs)).then_some(units)
}

/// One number of the problem: its logarithm, plus those of the units that multiply it, less that of the unit that
/// divides it, should be zero.
struct Equation {
    logarithm: f64,
    times: [Option<usize>; 2],
    over: usize,
}

/// The unknowns are the units of the variables, of the equalities, of the inequalities, and last of the cost.
fn equations<'a>(problem: &'a Problem) -> impl Iterator<Item = Equation> {
    let (first_equality, cost) = (problem.size.variables, problem.indices());
    let first_row = first_equality + problem.size.equalities;
    let entries = |matrix: &'a Sparse, first: usize| {
        matrix.entries().map(move |(row, col, value)| (value, [Some(col), None], first + row))
    };
    let widths = |Bounds { lower, upper, .. }: &'a Bounds, first: usize| {
        (first..).zip(lower.iter().zip(upper)).map(|(unit, (lower, upper))| (upper - lower, [None; 2], unit))
    };
    let of_cost = (problem.p.entries().map(move |(row, col, value)| (value, [Some(row), Some(col)], cost)))
        .chain(problem.c.iter().enumerate().map(move |(col, &value)| (value, [Some(col), None], cost)));
    (of_cost.chain(entries(&problem.a, first_equality)).chain(entries(&problem.g, first_row)))
        .chain((first_equality..).zip(&problem.b).map(|(unit, &value)| (value, [None; 2], unit)))
        .chain(widths(&problem.variables, 0).chain(widths(&problem.rows, first_row)))
        .filter(|(value, ..)| value.is_normal())
        .map(|(value, times, over)| Equation { logarithm: value.abs().ln(), times, over })
}

/// Least squares on the logarithms (Curtis and Reid 1972), with the cost and the vectors among the data. The scaled
/// problem is then the same whatever units the user chose.
fn balanced_units(problem: &Problem) -> Vec<f64> {
    let mut equations = Vec::with_capacity(problem.entries() + problem.size.variables + problem.indices());
    equations.extend(self::equations(problem));
    let unknowns = problem.indices() + 1;
    // `E'·f(E·v)` for the equations' matrix `E`.
    let gather_back = |v: &[f64], f: &dyn Fn(f64, &Equation) -> f64| {
        let mut sums = vec![0.0; unknowns];
        for equation @ Equation { times, over, .. } in &equations {
            let miss = f(times.iter().flatten().map(|&unit| v[unit]).sum::<f64>() - v[*over], equation);
            times.iter().flatten().for_each(|&unit| sums[unit] += miss);
            sums[*over] -= miss;
        }
        sums
    };
    let counts: Vec<f64> =
        gather_back(&vec![0.0; unknowns], &|_, _| 1.0).iter().map(|count| count.abs().max(1.0)).collect();
    let dot = |a: &[f64], b: &[f64]| a.iter().zip(b).map(|(a, b)| a * b).sum::<f64>();
    let (mut logarithms, mut direction) = (vec![0.0; unknowns], vec![0.0; unknowns]);
    let mut size = f64::INFINITY;
    for _ in 0..CONJUGATE_STEPS {
        let descent = gather_back(&logarithms, &|sum, equation| -(sum + equation.logarithm));
        let scaled: Vec<f64> = descent.iter().zip(&counts).map(|(descent, count)| descent / count).collect();
        let before = std::mem::replace(&mut size, dot(&descent, &scaled));
        if size < f64::EPSILON {
            break;
        }
        direction
            .iter_mut()
            .zip(&scaled)
            .for_each(|(direction, scaled)| *direction = scaled + size / before * *direction);
        let length = size / dot(&direction, &gather_back(&direction, &|sum, _| sum));
        logarithms.iter_mut().zip(&direction).for_each(|(logarithm, direction)| *logarithm += length * direction);
    }
    logarithms[..problem.size.variables].iter().map(|logarithm| logarithm.exp()).collect()
}
