//! Predicts how long the next step takes, so that none is begun that would overrun `time_limit`.

/// The share of a slow step's time that is still expected one step later.
const MEMORY: f64 = 0.75;
/// The margin covers a step with more refinement than the last, and handing back the result.
const MARGIN: f64 = 1.25;
/// What an estimate keeps of itself after a solve in which it allowed no step.
const DISCOUNT: f64 = 0.5;

/// Within a solve, a slow step counts at once. It counts for later solves only if two in a row have seen such steps:
/// a single one means that the thread lost its core, which says nothing about the next solve.
pub struct Pace {
    /// Seconds that the next step is expected to take.
    expected: f64,
    /// When the last step began, in seconds from the start of the solve.
    lap: Option<f64>,
    /// The longest step of this solve, if it has timed one, and those of the last two solves that did.
    longest: Option<f64>,
    earlier: [f64; 2],
}

impl Pace {
    pub fn new(estimate: f64) -> Self {
        Self { expected: estimate, lap: None, longest: None, earlier: [estimate; 2] }
    }

    pub fn begin_solve(&mut self) {
        if let Some(longest) = self.longest.take() {
            self.earlier = [self.earlier[1], longest];
        }
        (self.expected, self.lap) = (self.earlier[0].min(self.earlier[1]), None);
    }

    /// Times the step that has just ended, and says whether another fits before `limit`.
    pub fn allows_step(&mut self, now: f64, limit: f64) -> bool {
        if let Some(before) = self.lap.replace(now) {
            self.expected = (now - before).max(MEMORY * self.expected);
            self.longest = Some(self.longest.unwrap_or(0.0).max(now - before));
        }
        let fits = now + MARGIN * self.expected < limit;
        if !fits && self.longest.is_none() {
            // Otherwise an estimate that is too high would never be put to the test.
            self.earlier = self.earlier.map(|seconds| DISCOUNT * seconds.min(limit.max(DISCOUNT * seconds)));
        }
        fits
    }
}

#[test]
fn one_stall_is_forgotten_and_steadily_slow_steps_are_not() {
    let solve = |pace: &mut Pace, step: f64| {
        pace.begin_solve();
        (0..10).take_while(|&k| pace.allows_step(f64::from(k) * step, 0.02)).count()
    };
    let mut pace = Pace::new(1e-5);
    assert_eq!([0.3, 1e-5, 1e-5].map(|step| solve(&mut pace, step)), [1, 10, 10]);
    assert_eq!([0.03, 0.03, 0.03].map(|step| solve(&mut pace, step)), [1, 1, 0]);
    assert_eq!(solve(&mut pace, 1e-5), 10);
}
