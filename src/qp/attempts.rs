//! The order in which the engine's methods and recoveries are tried. The diagram in `docs/methods.md` mirrors it.

use super::ipm::StartingPoint;
use super::rescale::Units;

/// What full steps may spend, as shares of a cold solve's work: from a guess, and where the user has asked for the
/// method. More finishes more warm solves, and lengthens the slowest step.
const WARM_SHARE: f64 = 0.75;
const CHOSEN_SHARE: f64 = 4.0;

/// One thing to try. Each either ends the solve or passes it on to the next.
#[derive(Clone, Copy)]
pub enum Attempt {
    /// The augmented Lagrangian method with full steps, for this share of a cold solve's work.
    FullSteps(f64),
    /// The same from the origin, with low penalties and a line search.
    LineSearch,
    /// The interior-point method from the guess, at which the engine stands.
    IpmFromGuess,
    /// The same after full steps, which may have led far away from it.
    IpmBackAtGuess,
    /// Clears up for a cold start.
    Restart,
    Ipm(StartingPoint),
    /// Goes over from the block engine to the sparse factorisation, which pivots better.
    SparseBackEnd,
    /// Solves the constraints alone, which proves them infeasible more easily.
    WithoutCost,
    /// Solves the linear programs whose solutions prove infeasibility or unboundedness.
    CertificateSearch,
    /// The interior-point method in other units.
    Rescale(Units, StartingPoint),
    RestoreUnits,
    /// The interior-point method with a factor of twice the digits.
    DoubleDouble,
    /// The interior-point method about the best point so far, if that is far from the origin.
    Recentre,
    SmallMultipliers,
}

/// When an attempt is made.
#[derive(Clone, Copy)]
pub enum When {
    Always,
    OnBlockEngine,
    /// On the block engine, after short steps or where the option `fallback` allows nothing else.
    WorthAnotherStart,
    MayAllocate,
    MayAllocateOnBlockEngine,
    /// It may allocate, the cost has curvature, and the best point is not feasible.
    ConstraintsUnmet,
    SuspectedInfeasible,
    NotYetSearched,
    Rescaled,
    HasBestPoint,
    SeemsFeasible,
}

pub type Table = [(When, Attempt)];

pub const WARM: &Table = &[
    (When::Always, Attempt::FullSteps(WARM_SHARE)),
    (When::Always, Attempt::IpmBackAtGuess),
    (When::Rescaled, Attempt::RestoreUnits),
    (When::Always, Attempt::Restart),
];
/// With `algorithm = alm`.
pub const CHOSEN_ALM: &Table = &[
    (When::Always, Attempt::FullSteps(CHOSEN_SHARE)),
    (When::Always, Attempt::LineSearch),
    (When::Rescaled, Attempt::RestoreUnits),
    (When::Always, Attempt::Restart),
];
/// With `algorithm = ipm`, after the active-set method has given up, and after a limit has cut a later attempt short.
pub const WARM_IPM: &Table =
    &[(When::Always, Attempt::IpmFromGuess), (When::Rescaled, Attempt::RestoreUnits), (When::Always, Attempt::Restart)];
/// Without a guess, and after any of the above.
pub const COLD: &Table = &[
    (When::OnBlockEngine, Attempt::Ipm(StartingPoint::NearConstraints)),
    (When::WorthAnotherStart, Attempt::Ipm(StartingPoint::WellInside)),
    (When::MayAllocateOnBlockEngine, Attempt::Rescale(Units::OfPlan, StartingPoint::WellInside)),
    (When::Rescaled, Attempt::RestoreUnits),
    (When::MayAllocateOnBlockEngine, Attempt::Rescale(Units::OfData, StartingPoint::WellInside)),
    (When::Rescaled, Attempt::RestoreUnits),
    (When::OnBlockEngine, Attempt::SparseBackEnd),
    (When::Always, Attempt::Ipm(StartingPoint::WellInside)),
    (When::ConstraintsUnmet, Attempt::WithoutCost),
    (When::SuspectedInfeasible, Attempt::CertificateSearch),
    (When::MayAllocate, Attempt::DoubleDouble),
    (When::MayAllocate, Attempt::Rescale(Units::OfPlan, StartingPoint::DoubleDouble)),
    (When::Rescaled, Attempt::RestoreUnits),
    (When::MayAllocate, Attempt::Rescale(Units::OfData, StartingPoint::DoubleDouble)),
    (When::Rescaled, Attempt::RestoreUnits),
    (When::Always, Attempt::Ipm(StartingPoint::Conservative)),
    (When::HasBestPoint, Attempt::Recentre),
    (When::SeemsFeasible, Attempt::SmallMultipliers),
    (When::NotYetSearched, Attempt::CertificateSearch),
];
