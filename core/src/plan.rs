//! The plan after a deadline: any iterate of an optimal-control problem, turned into one that can be applied.

use crate::real::Real;
use core::ops::Range;

/// A plant that is simulated stage by stage, from its initial state. Indices are those of the iterate.
pub trait Plant<R> {
    fn stages(&self) -> usize;
    fn states(&self, stage: usize) -> Range<usize>;
    fn inputs(&self, stage: usize) -> Range<usize>;
    /// The state that the simulation has reached at this stage.
    fn reached(&self, stage: usize) -> &[R];
    /// An input's gain on each state, or nothing.
    fn feedback(&self, stage: usize, input: usize) -> &[R];
    fn hard_limits(&self, index: usize) -> (R, R);
    /// The index of an input's change, if that is limited, and the previous input.
    fn change_of_input(&self, stage: usize, input: usize) -> Option<(usize, R)>;
    /// Goes on to the next stage, from this one's states and inputs in `plan`.
    fn advance(&mut self, stage: usize, plan: &[R]);
}

/// Puts the inputs within their hard bounds, and lets the states follow the dynamics.
///
/// By the feedback an input makes up for what earlier ones lost to their bounds, which keeps the plan of an unstable
/// plant near the iterate.
pub fn make_plan<R: Real>(plant: &mut impl Plant<R>, iterate: &mut [R]) {
    for stage in 0..plant.stages() {
        let states = plant.states(stage);
        for (input, index) in plant.inputs(stage).enumerate() {
            let departures = plant.reached(stage).iter().zip(&iterate[states.clone()]).map(|(&new, &old)| new - old);
            let correction = departures.zip(plant.feedback(stage, input)).map(|(departure, &gain)| departure * gain);
            let corrected = iterate[index] + correction.sum::<R>();
            let mut wanted = if corrected.is_finite() { corrected } else { iterate[index] };
            let change = plant.change_of_input(stage, input);
            if let Some((change, previous)) = change {
                let (least, most) = plant.hard_limits(change);
                wanted = wanted.max(previous + least).min(previous + most);
            }
            let (least, most) = plant.hard_limits(index);
            iterate[index] = wanted.max(least).min(most);
            if let Some((change, previous)) = change {
                iterate[change] = iterate[index] - previous;
            }
        }
        iterate[states].copy_from_slice(plant.reached(stage));
        plant.advance(stage, iterate);
    }
}
