//! Raises the barrier parameter when the bounds cut one step after another short.
//!
//! It is then far too small for the multipliers, as when inputs saturate over much of the horizon, and each iteration
//! would find just a few active bounds. Steps are also short where the linearised constraints cannot be met, and there
//! an ever larger parameter would make the multipliers diverge. So the duality gap that it stands for stays under the
//! objective.

const SHORT_STEP: f64 = 0.05;
const LONG_STEP: f64 = 0.5;
const PATIENCE: usize = 3;
const LEAST_GROWTH: f64 = 4.0;
const MOST_GROWTH: f64 = 100.0;
/// The parameter rises only so often, which keeps the method's convergence.
const MOST_RELIEFS: usize = 8;

pub struct Jam {
    bounds: f64,
    short_steps: usize,
    reliefs: usize,
    recentring: bool,
}

impl Jam {
    pub fn new(bounds: f64) -> Self {
        Self { bounds, short_steps: 0, reliefs: 0, recentring: false }
    }

    /// Takes the last step's length if a bound set it. Returns what `mu` should rise to, if it should.
    pub fn relief(&mut self, blocked: Option<f64>, mu: f64, objective: f64) -> Option<f64> {
        let (length, raised) = (blocked.unwrap_or(1.0), (MOST_GROWTH * mu).min(objective.abs() / self.bounds));
        self.short_steps = if length < SHORT_STEP { self.short_steps + 1 } else { 0 };
        self.recentring &= length < LONG_STEP;
        (self.short_steps >= PATIENCE && self.reliefs < MOST_RELIEFS && raised >= LEAST_GROWTH * mu).then(|| {
            (self.short_steps, self.reliefs, self.recentring) = (0, self.reliefs + 1, true);
            raised
        })
    }

    /// Whether a raised parameter has yet to give a long step; it must not fall before.
    pub fn is_recentring(&self) -> bool {
        self.recentring
    }
}
