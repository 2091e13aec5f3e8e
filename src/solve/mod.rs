//! What all methods share: the settings, the status, the log, the budget, and the rule for "solved".
//!
//! A method proposes a point, and never judges it. `rule` has the test of each kind of row. `measure` adds a QP's
//! norms and objective to that, and `optimality` a nonlinear problem's; only these two say "solved". Whoever holds the
//! user's matrices in the quickest form supplies the products, and `direct` finds them from the user's own copy.

mod budget;
mod direct;
mod linear;
mod listener;
mod measure;
mod optimality;
mod pace;
mod rule;
mod settings;
mod status;

pub use budget::{Budget, CYCLES_PER_SECOND};
pub use direct::{Direct, Units};
pub use linear::DerivativeError;
pub use listener::{LONGEST_LINE, Listener, LogCallback, StopCallback};
pub use measure::{Measure, Sums, Tolerances};
pub use optimality::{Linearised, Optimality};
pub use pace::Pace;
pub use rule::{Gradient, Limited, ROUNDING, RowErrors, Rows, Rule, Scale, harmless_term, rounding};
pub use settings::{Algorithm, Hessian, NlpMethod, Settings};
pub use status::Status;
