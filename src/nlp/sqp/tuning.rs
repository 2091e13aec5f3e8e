//! SQP's tuning numbers.

// Subproblems. Loose tolerances save their iterations, and cost SQP's.

/// The share of its first error that a subproblem may leave is this times the present error, which keeps the convergence
/// quadratic. It has a least and a most.
pub const FORCING: f64 = 1e-2;
pub const LEAST_FORCING: f64 = 1e-8;
pub const MOST_FORCING: f64 = 1e-4;
/// It may always leave the first share of the user's tolerances, unless that is more than the second of the error.
pub const TOLERANCE_SHARE: f64 = 0.1;
pub const ERROR_SHARE: f64 = 1e-3;

// The Hessian's shift. A large one gives safe steps, and slow convergence.

/// The shifts that are tried for convexity: a first one, a factor between two, and a last one.
pub const FIRST_SHIFT: f64 = 1e-3;
pub const SHIFT_GROWTH: f64 = 4.0;
pub const MOST_SHIFT: f64 = 1e20;
/// The factor after an unbounded subproblem.
pub const UNBOUNDED_SHIFT_GROWTH: f64 = 100.0;
/// A Hessian that is barely convex would give a huge step, so it gets this times the shift that it needs.
pub const SHIFT_MARGIN: f64 = 1.25;
/// The share of the metric's mean that each variable gets, curved or not.
pub const METRIC_FLOOR: f64 = 0.01;
/// A variable's entry is this many times larger if its bound has the second multiplier in the scaled problem. More
/// delays the step that leaves the bound.
pub const ACTIVE_BOUND_FACTOR: f64 = 1e3;
pub const LEAST_ACTIVE_MULTIPLIER: f64 = 1e-5;
/// *Damping* is the shift that follows a shortened step: its range, and its factors after such a step and a full one.
/// The second gains a power with each full step in a row: one large cut would make short and full steps alternate.
pub const FIRST_DAMPING: f64 = 1e-2;
pub const NEGLIGIBLE_DAMPING: f64 = 1e-5;
pub const MOST_DAMPING: f64 = 1e12;
pub const DAMPING_INCREASE: f64 = 5.0;
pub const DAMPING_DECREASE: f64 = 0.4;

// The line search. Trials are cheaper than subproblems, but a very short step is worth less than a damped one.

pub const BACKTRACKING: f64 = 0.5;
pub const SHORTEST_STEP: f64 = 1e-3;
/// A step under this share of the variables changes the merit only by rounding.
pub const TINY_STEP: f64 = 1e-7;
/// No iterate's violation may pass this times the first one's.
pub const MOST_VIOLATION: f64 = 10.0;
/// The halvings of a step that ended where there are no derivatives.
pub const MOST_RETREATS: usize = 10;

// Elastic steps. A low weight on the violation keeps the objective in view; a high one restores sooner.

/// The first weight, and its factor when a step gains less than this share of the squared violation.
pub const FIRST_ELASTIC: f64 = 1e2;
pub const ELASTIC_GROWTH: f64 = 10.0;
pub const GOOD_GAIN: f64 = 0.1;
/// The weight stops rising once the violation's gradient is this many times the objective's.
pub const OVERWHELMING: f64 = 1e7;
/// A real-time iteration has one try, with this weight.
pub const FEEDBACK_ELASTIC: f64 = 1e6;
/// They end when the violation has fallen to this share, and the filter admits the point.
pub const RESTORED: f64 = 0.9;
/// Their line search: its trials, the share of its promise that a step has to deliver, and the merit's rounding.
pub const ELASTIC_TRIALS: i32 = 12;
pub const ELASTIC_ARMIJO: f64 = 1e-4;
pub const MERIT_ROUNDING: f64 = 1e-14;

// Local infeasibility. A late verdict costs iterations; an early one is false.

/// It needs this share of the highest weight, and a stationary violation:
pub const NEAR_MOST_ELASTIC: f64 = 0.5;
/// either a step with at most this damping gains less than this share of the squares,
pub const MOST_DAMPING_AT_VERDICT: f64 = 1e3;
pub const NO_GAIN: f64 = 1e-8;
/// or so many steps have not, and the violation's slope has fallen to this share of the steepest.
pub const IDLE_STEPS: usize = 5;
pub const FLAT: f64 = 1e-6;
