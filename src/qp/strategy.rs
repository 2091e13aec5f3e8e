//! Which of the engine's methods runs, and what follows when it stalls. The tables below are the whole order, and the
//! diagram in `docs/methods.md` mirrors them.
//!
//! Every choice here rests on counted work, never on the clock. Work is in interior-point iterations.

use super::active_set::Alternative;
use super::alm::{Alm, Stepping};
use super::engine::{Engine, Point, State, Update};
use super::guess::Guess;
use super::ipm::{Ipm, StartingPoint};
use super::measure::Measure;
use super::monitor::Monitor;
use super::outcome::{Outcome, Stall};
use super::recentre;
use super::search::{self, Nested};
use super::{Algorithm, Settings, Status};
use crate::kernels::vector;
use crate::kkt::{Backend, Model};
use crate::problem::Problem;

/// A guess whose residuals are this many times the origin's is dropped.
const HOPELESS: f64 = 100.0;
/// What full steps may spend, as shares of a cold solve's work: from a guess, and where the user has asked for the
/// method. More finishes more warm solves, and lengthens the slowest step.
const WARM_SHARE: f64 = 0.75;
const CHOSEN_SHARE: f64 = 4.0;
/// The work that an active-set finish may spend.
const FINISH_WORK: f64 = 4.0;
/// The work of a cold solve until one has been counted, and of a warm one whose active set changes a little.
const USUAL_COLD_WORK: f64 = 8.0;
const USUAL_WARM_WORK: f64 = 3.0;
/// The work after which the active-set method hands over, unless it is nearly done: about that of a cold solve. More
/// lets a few more runs finish, and lengthens the slowest step of those that do not.
const ACTIVE_SET_PATIENCE: f64 = 10.0;
/// Where the user has asked for the active-set method, it may cost this many times what the engine would.
const FORCED_PATIENCE: f64 = 100.0;

/// One thing to try. Each either ends the solve or passes it on to the next.
#[derive(Clone, Copy)]
enum Attempt {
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
    /// Solves the linear programs whose solutions prove infeasibility or unboundedness.
    CertificateSearch,
    /// The interior-point method with a factor of twice the digits.
    DoubleDouble,
    /// The interior-point method about the best point so far, if that is far from the origin.
    Recentre,
    SmallMultipliers,
}

/// When an attempt is made.
#[derive(Clone, Copy)]
enum When {
    Always,
    OnBlockEngine,
    /// On the block engine, after short steps or where the option `fallback` allows nothing else.
    WorthAnotherStart,
    MayAllocate,
    SuspectedInfeasible,
    NotYetSearched,
    HasBestPoint,
    SeemsFeasible,
}

type Table = [(When, Attempt)];

const WARM: &Table = &[
    (When::Always, Attempt::FullSteps(WARM_SHARE)),
    (When::Always, Attempt::IpmBackAtGuess),
    (When::Always, Attempt::Restart),
];
/// With `algorithm = alm`.
const CHOSEN_ALM: &Table = &[
    (When::Always, Attempt::FullSteps(CHOSEN_SHARE)),
    (When::Always, Attempt::LineSearch),
    (When::Always, Attempt::Restart),
];
/// With `algorithm = ipm`, and after the active-set method has given up.
const WARM_IPM: &Table = &[(When::Always, Attempt::IpmFromGuess), (When::Always, Attempt::Restart)];
/// Without a guess, and after any of the above.
const COLD: &Table = &[
    (When::OnBlockEngine, Attempt::Ipm(StartingPoint::NearConstraints)),
    (When::WorthAnotherStart, Attempt::Ipm(StartingPoint::WellInside)),
    (When::OnBlockEngine, Attempt::SparseBackEnd),
    (When::Always, Attempt::Ipm(StartingPoint::WellInside)),
    (When::SuspectedInfeasible, Attempt::CertificateSearch),
    (When::MayAllocate, Attempt::DoubleDouble),
    (When::Always, Attempt::Ipm(StartingPoint::Conservative)),
    (When::HasBestPoint, Attempt::Recentre),
    (When::SeemsFeasible, Attempt::SmallMultipliers),
    (When::NotYetSearched, Attempt::CertificateSearch),
];

/// What the engine starts from.
#[derive(Clone, Copy, PartialEq)]
pub enum Start {
    Cold,
    /// A guess that may well have the right active set.
    Guess,
    /// The point at which the active-set method gave up, with many limits still to change.
    Rough,
}

pub struct Methods {
    pub ipm: Ipm,
    alm: Alm,
    /// The work of the last cold solve.
    cold_work: f64,
}

impl Methods {
    pub fn new(model: &Model) -> Self {
        let mut ipm = Ipm::new(&model.layout);
        if model.variables.any_soft || model.rows.any_soft {
            ipm.make_room_for_soft_limits();
        }
        Self { ipm, alm: Alm::new(&model.layout), cold_work: USUAL_COLD_WORK }
    }

    /// Drops what earlier solves have left behind.
    pub fn forget(&mut self, engine: &mut Engine) {
        self.cold_work = USUAL_COLD_WORK;
        engine.system_mut().forget();
    }

    /// What the engine would take.
    pub fn alternative(&self, engine: &Engine, problem: &Problem, settings: &Settings) -> Alternative {
        let forced = if settings.algorithm == Some(Algorithm::ActiveSet) { FORCED_PATIENCE } else { 1.0 };
        let cycles = |work: f64| forced * work * engine.system().iteration_cycles();
        Alternative {
            from_guess: forced * engine.pending_cycles(problem) + cycles(USUAL_WARM_WORK),
            cold: cycles(ACTIVE_SET_PATIENCE),
        }
    }

    pub fn solve(
        &mut self,
        engine: &mut Engine,
        monitor: &mut Monitor,
        guess: &Guess,
        from: Start,
        nested: Nested,
    ) -> Status {
        let chosen = monitor.settings.algorithm.filter(|&algorithm| algorithm != Algorithm::ActiveSet);
        let algorithm = if from == Start::Rough { Some(Algorithm::Ipm) } else { chosen };
        monitor.algorithm = algorithm.unwrap_or(Algorithm::Alm);
        let start = if from == Start::Cold { None } else { move_to_guess(guess, engine, monitor) };
        if start.is_none()
            && let Err(limit) = recentre::towards_data(engine, monitor)
        {
            return limit;
        }
        let first = match (algorithm, start) {
            (Some(Algorithm::Alm), _) => CHOSEN_ALM,
            (_, None) => &[],
            (Some(Algorithm::Ipm), _) => WARM_IPM,
            _ => WARM,
        };
        let mut run =
            Run { methods: self, engine, monitor, guess, nested, start, last_stall: None, has_searched: false };
        if let Some(status) = run.go_through(first) {
            return status;
        }
        let before = run.engine.system().work();
        let status = run.go_through(COLD).unwrap_or(Status::NumericalFailure);
        self.cold_work = engine.system().work() - before;
        status
    }
}

/// One solve on its way through the tables.
struct Run<'a, 'm> {
    methods: &'a mut Methods,
    engine: &'a mut Engine,
    monitor: &'a mut Monitor<'m>,
    guess: &'a Guess,
    nested: Nested,
    /// The guess's measure and its scaled error.
    start: Option<(Measure, f64)>,
    last_stall: Option<Stall>,
    has_searched: bool,
}

impl Run<'_, '_> {
    /// Returns the status of the first attempt that ends the solve.
    fn go_through(&mut self, table: &Table) -> Option<Status> {
        table.iter().find_map(|&(when, attempt)| if self.holds(when) { self.attempt(attempt) } else { None })
    }

    fn holds(&self, when: When) -> bool {
        let (system, Monitor { settings, suspects_infeasibility, best, .. }) = (self.engine.system(), &*self.monitor);
        let on_block_engine = system.backend() != Backend::Sparse;
        match when {
            When::Always => true,
            When::OnBlockEngine => on_block_engine,
            When::WorthAnotherStart => {
                on_block_engine && (self.last_stall == Some(Stall::ShortSteps) || !settings.fallback)
            }
            When::MayAllocate => settings.fallback,
            When::SuspectedInfeasible => settings.fallback && *suspects_infeasibility,
            When::NotYetSearched => settings.fallback && !self.has_searched,
            When::HasBestPoint => best.is_some(),
            When::SeemsFeasible => best.is_some() && !suspects_infeasibility,
        }
    }

    fn attempt(&mut self, attempt: Attempt) -> Option<Status> {
        let Self { methods: Methods { alm, cold_work, .. }, engine, monitor, .. } = self;
        match attempt {
            Attempt::FullSteps(share) => {
                let (start, budget) = (self.start.map(|(measure, _)| measure), share * *cold_work);
                let status = alm.solve(engine, monitor, start, Stepping::FullSteps { budget }).status();
                if status.is_none() {
                    engine.system_mut().clear_vectors();
                }
                status
            }
            Attempt::LineSearch => alm.solve(engine, monitor, None, Stepping::LineSearch).status(),
            Attempt::IpmFromGuess => {
                let (mut measure, error) = self.start?;
                if monitor.is_solution(engine, &mut measure) {
                    return Some(Status::Solved);
                }
                self.run_ipm(StartingPoint::Guess(error))
            }
            Attempt::IpmBackAtGuess => {
                let (_, error) = move_to_guess(self.guess, engine, monitor)?;
                monitor.note(format_args!("starting the interior-point method from the guess"));
                self.run_ipm(StartingPoint::Guess(error))
            }
            Attempt::Restart => {
                monitor.note(format_args!("starting the interior-point method cold"));
                engine.system_mut().clear_vectors();
                recentre::towards_data(engine, monitor).err()
            }
            Attempt::Ipm(start) => self.run_ipm(start),
            Attempt::SparseBackEnd => self.go_over_to_sparse_back_end(),
            Attempt::CertificateSearch => {
                self.has_searched = true;
                let limit = monitor.afford_setup().err();
                limit
                    .or_else(|| search::certificate(engine, monitor, self.nested))
                    .or_else(|| monitor.begin_step(engine.system()).err())
            }
            Attempt::DoubleDouble => monitor.afford_setup().err().or_else(|| self.run_in_double_double()),
            Attempt::Recentre => {
                let Update { team, model, point, .. } = engine.update();
                point.copy_from(team, &model.layout, &monitor.records.best);
                if !recentre::on_point(engine, monitor) {
                    return None;
                }
                monitor.note(format_args!("moving the origin to the best point"));
                self.run_ipm(StartingPoint::WellInside)
            }
            Attempt::SmallMultipliers => self.find_small_multipliers(),
        }
    }

    fn run_ipm(&mut self, start: StartingPoint) -> Option<Status> {
        let Self { methods: Methods { ipm, alm, .. }, engine, monitor, .. } = self;
        monitor.algorithm = Algorithm::Ipm;
        // An LP has nothing to hold the variables that a wrong active set leaves free.
        let may_finish = start == StartingPoint::NearConstraints
            && matches!(monitor.settings.algorithm, None | Some(Algorithm::ActiveSet))
            && monitor.settings.low_rank
            && engine.model().scaling.curvature > 0.0;
        let mut finish = |engine: &mut Engine, monitor: &mut Monitor| {
            monitor.note(format_args!("trying to finish on the active set"));
            let (measure, budget) = (engine.evaluate(), engine.system().work() + FINISH_WORK);
            alm.solve(engine, monitor, Some(measure), Stepping::Finish { budget })
        };
        let outcome = ipm.solve(engine, monitor, start, if may_finish { Some(&mut finish) } else { None });
        if let Outcome::Stalled(stall) = outcome {
            monitor.note(format_args!("stalled: {}", stall.describe()));
            engine.system_mut().clear_vectors();
            self.last_stall = Some(stall);
        }
        outcome.status()
    }

    fn go_over_to_sparse_back_end(&mut self) -> Option<Status> {
        let (Self { engine, monitor, .. }, failure) = (self, Some(Status::NumericalFailure));
        if !monitor.settings.fallback {
            return failure;
        }
        if !engine.system().has_general()
            && let Err(limit) = monitor.afford_setup()
        {
            return Some(limit);
        }
        if !engine.fall_back(monitor.problem) {
            return failure;
        }
        monitor.note(format_args!("going over to the sparse back end"));
        None
    }

    fn run_in_double_double(&mut self) -> Option<Status> {
        if !self.engine.system_mut().become_precise() {
            return None;
        }
        self.monitor.note(format_args!("going over to double-double arithmetic"));
        self.run_ipm(StartingPoint::DoubleDouble)
    }

    /// Where the constraints leave no interior, the barrier drives the multipliers so high that their rounding fails
    /// the check. The augmented Lagrangian method, started from capped ones, stays near the smallest that serve.
    fn find_small_multipliers(&mut self) -> Option<Status> {
        let Self { methods, engine, monitor, .. } = self;
        monitor.note(format_args!("looking for smaller multipliers"));
        monitor.algorithm = Algorithm::Alm;
        let most = vector::norm(engine.team().isa, &engine.model().c).0;
        let Point { y, z, z_box, .. } = engine.point_mut();
        y.fill(0.0);
        z.iter_mut().chain(&mut **z_box).for_each(|multiplier| *multiplier = multiplier.max(-most).min(most));
        let start = engine.evaluate();
        methods.alm.solve(engine, monitor, Some(start), Stepping::FullSteps { budget: f64::INFINITY }).status()
    }
}

/// Returns the guess's measure and its scaled error, unless it is hopeless.
fn move_to_guess(guess: &Guess, engine: &mut Engine, monitor: &mut Monitor) -> Option<(Measure, f64)> {
    guess.place(engine);
    let assess = |engine: &mut Engine| {
        let (measure, State { team, model, rhs, .. }) = (engine.evaluate(), engine.state());
        (measure, model.scaling.sizes(team, &rhs.x, &rhs.y))
    };
    let (measure, error) = assess(engine);
    let State { team, model, .. } = engine.state();
    let is_usable = error <= HOPELESS * model.scaling.sizes(team, &model.c, &model.b).max(1.0);
    is_usable.then(|| if recentre::on_point(engine, monitor) { assess(engine) } else { (measure, error) })
}
