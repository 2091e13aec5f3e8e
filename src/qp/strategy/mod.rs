//! Takes a solve through the `attempts`, and lets the next go on where a limit has cut it short.
//!
//! Every choice here rests on counted work, never on the clock. Work is in interior-point iterations.

mod run;

use super::active_set::{Alternative, FORCED_PATIENCE};
use super::alm::Alm;
use super::attempts::{Attempt, CHOSEN_ALM, COLD, Table, WARM, WARM_IPM, When};
use super::engine::{Engine, State};
use super::ipm::Ipm;
use super::outcome::Stall;
use super::recentre;
use super::referee::{Findings, Referee};
use super::rescale::Planner;
use super::search::Nested;
use crate::kkt::Model;
use crate::solve::{Algorithm, Guess, Measure, Status};
use run::Run;

/// A guess whose residuals are this many times the origin's is dropped.
const HOPELESS: f64 = 100.0;
/// The work of a cold solve until one has been counted, and of a warm one whose active set changes a little.
const USUAL_COLD_WORK: f64 = 8.0;
const USUAL_WARM_WORK: f64 = 3.0;
/// The work within which the active-set method has to expect a warm solve to end, and after which it hands over unless
/// it is nearly done. The engine's iterations take about twice as long for their counted cycles, so these are about the
/// times of its warm and cold solves. More lets a few more runs finish, and lengthens the slowest step of the others.
const ACTIVE_SET_START: f64 = 7.5;
const ACTIVE_SET_PATIENCE: f64 = 20.0;

/// What the engine starts from.
#[derive(Clone, Copy, PartialEq)]
pub enum Start {
    Cold,
    /// A guess that may well have the right active set.
    Guess,
    /// The point at which the active-set method gave up, with many limits still to change.
    Rough,
    /// Where a limit stopped it, with nothing changed since.
    Pause,
}

/// How far a solve has come through the tables.
#[derive(Clone, Copy)]
struct Course {
    /// The table before `COLD`, and the number of the present attempt in both.
    first: &'static Table,
    attempt: usize,
    /// The guess's measure and its scaled error.
    start: Option<(Measure, f64)>,
    last_stall: Option<Stall>,
    has_searched: bool,
    /// What solves that were cut short have spent on full steps already.
    earlier_work: f64,
    /// The `μ` at which the guess was left, if it is an iterate of the interior-point method.
    paused_mu: Option<f64>,
    /// The work when the cold attempts began.
    warm_work: f64,
}

/// Where a limit has stopped a solve.
#[derive(Clone, Copy)]
pub struct Pause {
    course: Course,
    findings: Findings,
    algorithm: Algorithm,
    work: f64,
}

pub struct Methods {
    pub ipm: Ipm,
    alm: Alm,
    /// The work of the last cold solve.
    cold_work: f64,
}

/// What a solve gives the attempts, beside the engine and the referee.
#[derive(Clone, Copy)]
pub struct Given<'a> {
    pub guess: &'a Guess,
    pub planner: Option<Planner<'a>>,
    pub nested: Nested,
    /// Of the last solve, if this one starts from what that left.
    pub pause: Option<Pause>,
}

/// The cycles that the active-set method gets, unless the user has asked for it.
pub fn usual_patience(engine: &Engine) -> f64 {
    ACTIVE_SET_PATIENCE * engine.system().iteration_cycles()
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

    /// What the engine would take. It is no alternative if `max_work` leaves it too little for a warm solve.
    pub fn alternative(&self, engine: &Engine, referee: &Referee) -> Alternative {
        let iteration = engine.system().iteration_cycles();
        let pending = engine.pending_cycles(referee.problem);
        let patience = match referee.monitor.settings.algorithm {
            _ if referee.monitor.budget.work_left() < pending + USUAL_WARM_WORK * iteration => f64::INFINITY,
            Some(Algorithm::ActiveSet) => FORCED_PATIENCE,
            _ => 1.0,
        };
        let from_guess = pending + ACTIVE_SET_START * iteration;
        Alternative { from_guess: patience * from_guess, cold: patience * usual_patience(engine) }
    }

    /// Returns where it has stopped too, if a limit has cut it short.
    pub fn solve(
        &mut self,
        engine: &mut Engine,
        referee: &mut Referee,
        given: Given,
        from: Start,
    ) -> (Status, Option<Pause>) {
        let mut run = match given.pause.filter(|_| from == Start::Pause) {
            Some(Pause { course, findings, algorithm, .. }) => {
                (referee.findings, referee.algorithm) = (findings, algorithm);
                Run { methods: self, engine, referee, given, course }
            }
            None => match self.set_course(engine, referee, given, from) {
                Ok(course) => Run { methods: self, engine, referee, given, course },
                Err(limit) => return (limit, None),
            },
        };
        let (status, course) = (run.go_on(), run.course);
        let work = engine.system().work();
        if status.is_limit() {
            return (status, Some(Pause { course, findings: referee.findings, algorithm: referee.algorithm, work }));
        }
        if course.attempt >= course.first.len() {
            self.cold_work = work - course.warm_work;
        }
        (status, None)
    }

    /// Moves the engine to its start, and chooses the first table.
    ///
    /// With new data a run that was cut short cannot simply go on, but neither may the attempts start anew: where full
    /// steps do not settle, as on an LP, they would use up every solve's budget. So their work adds up, and the
    /// interior-point method starts from the `μ` that it had reached.
    fn set_course(
        &mut self,
        engine: &mut Engine,
        referee: &mut Referee,
        given: Given,
        from: Start,
    ) -> Result<Course, Status> {
        let paused_mu = given.pause.and(self.ipm.paused_mu()).filter(|_| !given.guess.is_vertex);
        self.ipm.drop_paused_run();
        self.alm.drop_paused_run();
        let (mut earlier_work, mut is_past_full_steps) = (0.0, from == Start::Rough);
        if let Some(Pause { course, work, .. }) = given.pause {
            match course.present() {
                Some((_, Attempt::FullSteps(_))) => earlier_work = course.earlier_work + work,
                _ => is_past_full_steps = true,
            }
        }
        let chosen = referee.monitor.settings.algorithm.filter(|&algorithm| algorithm != Algorithm::ActiveSet);
        let algorithm = if is_past_full_steps { Some(Algorithm::Ipm) } else { chosen };
        referee.algorithm = algorithm.unwrap_or(Algorithm::Alm);
        let start =
            if from == Start::Cold { None } else { move_to_guess(given.guess, engine, referee, paused_mu.is_some())? };
        if start.is_none() {
            recentre::towards_data(engine, referee)?;
        }
        let first = match (algorithm, start) {
            (Some(Algorithm::Alm), _) => CHOSEN_ALM,
            (_, None) => &[],
            (Some(Algorithm::Ipm), _) => WARM_IPM,
            _ => WARM,
        };
        Ok(Course {
            first,
            attempt: 0,
            start,
            last_stall: None,
            has_searched: false,
            earlier_work,
            paused_mu,
            warm_work: 0.0,
        })
    }
}

impl Course {
    fn present(&self) -> Option<(When, Attempt)> {
        self.first.iter().chain(COLD).nth(self.attempt).copied()
    }
}

/// Returns the guess's measure and its scaled error, unless it is hopeless. An interior-point iterate may be as far off
/// as a cold start is.
fn move_to_guess(
    guess: &Guess,
    engine: &mut Engine,
    referee: &mut Referee,
    is_iterate: bool,
) -> Result<Option<(Measure, f64)>, Status> {
    let assess = |engine: &mut Engine, referee: &mut Referee| {
        referee.spend_on_passes(engine, 1.0)?;
        let (measure, State { team, model, rhs, .. }) = (engine.evaluate(), engine.state());
        Ok((measure, model.scaling.sizes(team, &rhs.x, &rhs.y)))
    };
    engine.move_to(guess.vectors());
    let (measure, error) = assess(engine, referee)?;
    let State { team, model, .. } = engine.state();
    if !error.is_finite() || (!is_iterate && error > HOPELESS * model.scaling.sizes(team, &model.c, &model.b).max(1.0))
    {
        return Ok(None);
    }
    if recentre::on_point(engine, referee)? { assess(engine, referee).map(Some) } else { Ok(Some((measure, error))) }
}
