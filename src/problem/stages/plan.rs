//! Turns any iterate of an optimal-control problem into a plan that can be applied.

use super::Staged;
use super::names::Part;
use crate::problem::Problem;

impl Staged {
    /// Puts the inputs within their hard bounds, and lets the states follow the dynamics from `x0`.
    ///
    /// `feedback(stage, input)` gives that input's gain on each state, or nothing. With it an input makes up for what
    /// earlier ones lost to their bounds, which keeps the plan of an unstable plant near the iterate. `sums` is scratch
    /// with an entry for each equality.
    pub fn make_plan<'a>(
        &self,
        problem: &Problem,
        x: &mut [f64],
        sums: &mut [f64],
        feedback: impl Fn(usize, usize) -> &'a [f64],
    ) {
        let Some(size) = self.map.ocp else { return };
        let (map, bounds) = (&self.map, &problem.variables);
        sums.copy_from_slice(&problem.b);
        for stage in 0..=size.horizon {
            let (states, equalities) = (map.range(Part::State, stage), map.range(Part::Equalities, stage));
            for (input, j) in map.range(Part::Input, stage).enumerate() {
                let departures = sums[equalities.clone()].iter().zip(&x[states.clone()]).map(|(new, old)| new - old);
                let corrected = x[j]
                    + departures.zip(feedback(stage, input)).map(|(departure, gain)| departure * gain).sum::<f64>();
                let mut wanted = if corrected.is_finite() { corrected } else { x[j] };
                let change = map.has_changes_of_input.then(|| {
                    let row = map.range(Part::PreviousInput, 0).start + stage * size.inputs + input;
                    (map.range(Part::ChangeOfInput, stage).start + input, sums[row])
                });
                if let Some((change, previous)) = change {
                    let (least, most) = bounds.hard_limits(change);
                    wanted = wanted.max(previous + least).min(previous + most);
                }
                let (least, most) = bounds.hard_limits(j);
                x[j] = wanted.max(least).min(most);
                change.into_iter().for_each(|(change, previous)| x[change] = x[j] - previous);
            }
            x[states].copy_from_slice(&sums[equalities]);
            for j in map.range(Part::Variables, stage) {
                problem.a.column(j).for_each(|(row, value)| sums[row] -= value * x[j]);
            }
        }
    }
}
