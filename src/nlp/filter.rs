//! The filter of Wächter and Biegler's line search, with their constants.

use crate::kernels::empty_list;

/// A trial point has to gain these shares of the violation, in violation or in objective (γ_θ and γ_φ).
const VIOLATION_MARGIN: f64 = 1e-5;
const OBJECTIVE_MARGIN: f64 = 1e-8;
/// The share of its promised descent that a step has to deliver (η_φ).
const ARMIJO: f64 = 1e-8;
/// The powers in the switching condition (s_θ and s_φ).
const VIOLATION_POWER: f64 = 1.1;
const SLOPE_POWER: f64 = 2.3;
/// A violation is little under this share of the first (θ_min).
const LITTLE_VIOLATION: f64 = 1e-4;
/// The line search goes on to this share of the shortest step that its linear model accepts (γ_α), but not under this.
const LENGTH_MARGIN: f64 = 0.05;
const SHORTEST_STEP: f64 = 1e-12;
/// Objectives that differ by this share count as equal.
const OBJECTIVE_ROUNDING: f64 = 50.0 * f64::EPSILON;
/// A full filter drops its oldest entry, so that it never allocates.
const ENTRIES: usize = 64;

/// What a point is judged by.
#[derive(Clone, Copy)]
pub struct Merit {
    pub violation: f64,
    pub objective: f64,
}

pub struct Filter {
    entries: Vec<Merit>,
    most_violation: f64,
    /// Under this violation a step that promises enough descent has to deliver it.
    little_violation: f64,
}

impl Filter {
    pub fn new() -> Self {
        Self { entries: empty_list(ENTRIES), most_violation: f64::INFINITY, little_violation: 0.0 }
    }

    pub fn start(&mut self, violation: f64, most: f64) {
        (self.most_violation, self.little_violation) =
            (most * violation.max(1.0), LITTLE_VIOLATION * violation.max(1.0));
        self.clear();
    }

    pub fn clear(&mut self) {
        self.entries.clear();
    }

    pub fn improves(trial: Merit, on: Merit) -> bool {
        trial.violation <= (1.0 - VIOLATION_MARGIN) * on.violation && on.violation > 0.0
            || trial.objective - Self::rounding(on) <= on.objective - OBJECTIVE_MARGIN * on.violation
    }

    fn rounding(merit: Merit) -> f64 {
        OBJECTIVE_ROUNDING * merit.objective.abs()
    }

    /// Whether the point is within the limits that hold for all, whatever the entries.
    pub fn bounds(&self, trial: Merit) -> bool {
        trial.violation <= self.most_violation && trial.objective.is_finite()
    }

    pub fn admits(&self, trial: Merit) -> bool {
        self.bounds(trial) && self.entries.iter().all(|&entry| Self::improves(trial, entry))
    }

    pub fn add(&mut self, merit: Merit) {
        self.entries.retain(|entry| entry.violation < merit.violation || entry.objective < merit.objective);
        if self.entries.len() == ENTRIES {
            self.entries.remove(0);
        }
        self.entries.push(merit);
    }

    /// Judges a step of this length from `now`, along which the objective has this slope, and notes it if it passes.
    pub fn accepts(&mut self, now: Merit, slope: f64, length: f64, trial: Merit) -> bool {
        if !self.admits(trial) {
            return false;
        }
        let promises_descent = slope < 0.0 && length * (-slope).powf(SLOPE_POWER) > now.violation.powf(VIOLATION_POWER);
        let descends = trial.objective - Self::rounding(now) <= now.objective + ARMIJO * length * slope;
        let accepted = if promises_descent && now.violation <= self.little_violation {
            descends
        } else {
            Self::improves(trial, now)
        };
        if accepted && !(promises_descent && descends) {
            self.add(now);
        }
        accepted
    }

    /// The length under which no step can be accepted by its linear model.
    pub fn shortest(&self, now: Merit, slope: f64) -> f64 {
        let mut length = VIOLATION_MARGIN;
        if slope < 0.0 {
            length = length.min(OBJECTIVE_MARGIN * now.violation / -slope);
            if now.violation <= self.little_violation {
                length = length.min(now.violation.powf(VIOLATION_POWER) / (-slope).powf(SLOPE_POWER));
            }
        }
        (LENGTH_MARGIN * length).max(SHORTEST_STEP)
    }
}
