//! What all methods share: the settings, the status, the guess, the budget, the log, and the rule for "solved".
//!
//! A method proposes a point, and never judges it. The core's `rule` has the test of each kind of row. `measure` adds a QP's
//! norms and objective to that, and `optimality` a nonlinear problem's; only these two say "solved". Whoever holds the
//! user's matrices in the quickest form supplies the products, and `direct` finds them from the user's own copy.

mod budget;
mod direct;
mod guess;
mod iterate;
mod linear;
mod listener;
mod measure;
mod monitor;
mod optimality;
mod pace;
mod settings;
mod status;

pub use budget::{Budget, CYCLES_BETWEEN_CLOCKS, CYCLES_PER_SECOND};
pub use direct::{Direct, Units};
pub use guess::{Guess, PrimalDual, Source};
pub use iterate::{Iterate, OwnedIterate};
pub use linear::DerivativeError;
pub use listener::{LONGEST_LINE, Listener, LogCallback, StopCallback};
pub use measure::{Measure, Sums, Tolerances};
pub use monitor::Monitor;
pub use optimality::{Linearised, Optimality};
pub use pace::Pace;
pub use settings::{Algorithm, Hessian, NlpMethod, Settings};
pub use stageqp_core::rule::{Gradient, Limited, RowErrors, Rows, Rule, Scale, rounding};
pub use status::Status;
