//! Takes a solve through the `attempts`, and lets the next go on where a limit has cut it short.
//!
//! Every choice here rests on counted work, never on the clock. Work is in interior-point iterations.

use super::active_set::Alternative;
use super::alm::{Alm, Stepping};
use super::attempts::{Attempt, CHOSEN_ALM, COLD, Table, WARM, WARM_IPM, When};
use super::engine::{Engine, Point, State, Update, load_cycles};
use super::guess::Guess;
use super::ipm::{Finish, Ipm, StartingPoint};
use super::monitor::{Findings, Monitor};
use super::outcome::{Outcome, Stall};
use super::search::{self, Nested};
use super::{recentre, rescale};
use crate::kernels::vector;
use crate::kkt::{Backend, Model};
use crate::problem::stages::Staged;
use crate::solve::{Algorithm, Measure, Status};

/// A guess whose residuals are this many times the origin's is dropped.
const HOPELESS: f64 = 100.0;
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

/// What a solve gives the attempts, beside the engine and the monitor.
#[derive(Clone, Copy)]
pub struct Given<'a> {
    pub guess: &'a Guess,
    pub staged: Option<&'a Staged>,
    pub nested: Nested,
    /// Of the last solve, if this one starts from what that left.
    pub pause: Option<Pause>,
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
    pub fn alternative(&self, engine: &Engine, monitor: &Monitor) -> Alternative {
        let iteration = engine.system().iteration_cycles();
        let from_guess = engine.pending_cycles(monitor.problem) + USUAL_WARM_WORK * iteration;
        let patience = match monitor.settings.algorithm {
            _ if monitor.budget.work_left() < from_guess => f64::INFINITY,
            Some(Algorithm::ActiveSet) => FORCED_PATIENCE,
            _ => 1.0,
        };
        Alternative { from_guess: patience * from_guess, cold: patience * ACTIVE_SET_PATIENCE * iteration }
    }

    /// Returns where it has stopped too, if a limit has cut it short.
    pub fn solve(
        &mut self,
        engine: &mut Engine,
        monitor: &mut Monitor,
        given: Given,
        from: Start,
    ) -> (Status, Option<Pause>) {
        let mut run = match given.pause.filter(|_| from == Start::Pause) {
            Some(Pause { course, findings, algorithm, .. }) => {
                (monitor.findings, monitor.algorithm) = (findings, algorithm);
                Run { methods: self, engine, monitor, given, course }
            }
            None => match self.set_course(engine, monitor, given, from) {
                Ok(course) => Run { methods: self, engine, monitor, given, course },
                Err(limit) => return (limit, None),
            },
        };
        let (status, course) = (run.go_on(), run.course);
        let work = engine.system().work();
        if status.is_limit() {
            return (status, Some(Pause { course, findings: monitor.findings, algorithm: monitor.algorithm, work }));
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
        monitor: &mut Monitor,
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
        let chosen = monitor.settings.algorithm.filter(|&algorithm| algorithm != Algorithm::ActiveSet);
        let algorithm = if is_past_full_steps { Some(Algorithm::Ipm) } else { chosen };
        monitor.algorithm = algorithm.unwrap_or(Algorithm::Alm);
        let start =
            if from == Start::Cold { None } else { move_to_guess(given.guess, engine, monitor, paused_mu.is_some())? };
        if start.is_none() {
            recentre::towards_data(engine, monitor)?;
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

/// One solve on its way through the tables.
struct Run<'a, 'm> {
    methods: &'a mut Methods,
    engine: &'a mut Engine,
    monitor: &'a mut Monitor<'m>,
    given: Given<'a>,
    course: Course,
}

/// A verdict, or `None` if the next attempt is due. An error is a limit.
type Attempted = Result<Option<Status>, Status>;

impl Run<'_, '_> {
    /// Returns the status of the first attempt that ends the solve.
    fn go_on(&mut self) -> Status {
        while let Some((when, attempt)) = self.course.present() {
            let attempted = if self.methods.ipm.paused_mu().is_some() || self.methods.alm.is_paused() {
                self.resume()
            } else if self.holds(when) {
                self.attempt(attempt)
            } else {
                Ok(None)
            };
            if let Ok(Some(status)) | Err(status) = attempted {
                return status;
            }
            self.course.attempt += 1;
            if self.course.attempt == self.course.first.len() {
                self.course.warm_work = self.engine.system().work();
            }
        }
        Status::NumericalFailure
    }

    fn holds(&self, when: When) -> bool {
        let (settings, Findings { suspects_infeasibility, best, .. }) = (self.monitor.settings, &self.monitor.findings);
        let on_block_engine = self.engine.system().backend() != Backend::Sparse;
        match when {
            When::Always => true,
            When::OnBlockEngine => on_block_engine,
            When::WorthAnotherStart => {
                on_block_engine && (self.course.last_stall == Some(Stall::ShortSteps) || !settings.fallback)
            }
            When::MayAllocate => settings.fallback,
            When::MayAllocateOnBlockEngine => settings.fallback && on_block_engine,
            When::ConstraintsUnmet => {
                let is_feasible = best.is_some_and(|best| best.primal.0 <= best.tolerances(settings).primal);
                settings.fallback && self.engine.model().scaling.curvature > 0.0 && !is_feasible
            }
            When::SuspectedInfeasible => settings.fallback && *suspects_infeasibility,
            When::NotYetSearched => settings.fallback && !self.course.has_searched,
            When::Rescaled => self.engine.model().scaling.is_adopted,
            When::HasBestPoint => best.is_some(),
            When::SeemsFeasible => best.is_some() && !suspects_infeasibility,
        }
    }

    fn attempt(&mut self, attempt: Attempt) -> Attempted {
        let Self { methods, engine, monitor, given, course } = self;
        match attempt {
            Attempt::FullSteps(share) => {
                let budget = share * methods.cold_work - course.earlier_work;
                let start = course.start.map(|(measure, _)| measure);
                self.run_alm(start, Stepping::FullSteps { budget })
            }
            Attempt::LineSearch => self.run_alm(None, Stepping::LineSearch),
            Attempt::IpmFromGuess => {
                let Some((mut measure, error)) = course.start else { return Ok(None) };
                if monitor.is_solution(engine, &mut measure)? {
                    return Ok(Some(Status::Solved));
                }
                let start = match course.paused_mu {
                    Some(mu) => StartingPoint::Iterate { error, mu },
                    None => StartingPoint::Guess(error),
                };
                self.run_ipm(start)
            }
            Attempt::IpmBackAtGuess => {
                let Some((_, error)) = move_to_guess(given.guess, engine, monitor, false)? else { return Ok(None) };
                monitor.note(format_args!("starting the interior-point method from the guess"));
                self.run_ipm(StartingPoint::Guess(error))
            }
            Attempt::Restart => {
                monitor.note(format_args!("starting the interior-point method cold"));
                recentre::towards_data(engine, monitor).map(|()| None)
            }
            Attempt::Ipm(start) => self.run_ipm(start),
            Attempt::SparseBackEnd => self.go_over_to_sparse_back_end(),
            Attempt::WithoutCost => self.search(search::without_cost),
            Attempt::CertificateSearch => {
                let verdict = self.search(search::certificate)?;
                self.course.has_searched = true;
                Ok(verdict)
            }
            Attempt::Rescale(which, start) => {
                monitor.spend_on_setup(engine)?;
                let Some(units) = rescale::choose(which, engine, monitor, given.staged) else { return Ok(None) };
                monitor.note(format_args!("going over to other units"));
                engine.rescale(monitor.problem, Some(&units));
                self.run_ipm(start)
            }
            Attempt::RestoreUnits => {
                monitor.spend_beside(engine, load_cycles(monitor.problem))?;
                engine.rescale(monitor.problem, None);
                Ok(None)
            }
            Attempt::DoubleDouble => self.run_in_double_double(),
            Attempt::Recentre => {
                let Update { team, model, point, .. } = engine.update();
                point.copy_from(team, &model.layout, &monitor.records.best);
                if !recentre::on_point(engine, monitor)? {
                    return Ok(None);
                }
                monitor.note(format_args!("moving the origin to the best point"));
                self.run_ipm(StartingPoint::WellInside)
            }
            Attempt::SmallMultipliers => self.find_small_multipliers(),
        }
    }

    fn search(&mut self, search: fn(&mut Engine, &mut Monitor, Nested) -> Option<Status>) -> Attempted {
        self.monitor.spend_on_setup(self.engine)?;
        let verdict = search(self.engine, self.monitor, self.given.nested);
        if verdict.is_none() {
            // A limit may be why it has found nothing.
            self.monitor.begin_step(self.engine.system_mut())?;
        }
        Ok(verdict)
    }

    fn resume(&mut self) -> Attempted {
        self.monitor.spend_on_passes(self.engine, 1.0)?;
        let outcome = self.methods.alm.resume(self.engine, self.monitor);
        let outcome =
            outcome.or_else(|| self.with_finish(|ipm, engine, monitor, finish| ipm.resume(engine, monitor, finish)));
        outcome.map_or(Ok(None), |outcome| self.conclude(outcome))
    }

    fn conclude(&mut self, outcome: Outcome) -> Attempted {
        if let Outcome::Stalled(stall) = outcome {
            self.engine.system_mut().clear_vectors();
            if self.monitor.algorithm == Algorithm::Ipm {
                self.monitor.note(format_args!("stalled: {}", stall.describe()));
                self.course.last_stall = Some(stall);
            }
        }
        Ok(outcome.status())
    }

    fn run_alm(&mut self, start: Option<Measure>, stepping: Stepping) -> Attempted {
        self.monitor.algorithm = Algorithm::Alm;
        let outcome = self.methods.alm.solve(self.engine, self.monitor, start, stepping);
        self.conclude(outcome)
    }

    fn run_ipm(&mut self, start: StartingPoint) -> Attempted {
        self.monitor.algorithm = Algorithm::Ipm;
        // An LP has nothing to hold the variables that a wrong active set leaves free.
        let may_finish = start == StartingPoint::NearConstraints
            && matches!(self.monitor.settings.algorithm, None | Some(Algorithm::ActiveSet))
            && self.monitor.settings.low_rank
            && self.engine.model().scaling.curvature > 0.0;
        let outcome =
            self.with_finish(|ipm, engine, monitor, finish| ipm.solve(engine, monitor, start, may_finish, finish));
        self.conclude(outcome)
    }

    fn with_finish<R>(&mut self, run: impl FnOnce(&mut Ipm, &mut Engine, &mut Monitor, Finish) -> R) -> R {
        let Methods { ipm, alm, .. } = self.methods;
        run(ipm, self.engine, self.monitor, &mut |engine, monitor| {
            monitor.note(format_args!("trying to finish on the active set"));
            let (measure, budget) = (engine.evaluate(), engine.system().work() + FINISH_WORK);
            let outcome = alm.solve(engine, monitor, Some(measure), Stepping::Finish { budget });
            // After a limit the interior-point method goes on.
            alm.drop_paused_run();
            outcome
        })
    }

    fn go_over_to_sparse_back_end(&mut self) -> Attempted {
        let Self { engine, monitor, .. } = self;
        if monitor.settings.fallback && !engine.system().has_general() {
            monitor.spend_on_setup(engine)?;
        }
        if !(monitor.settings.fallback && engine.fall_back(monitor.problem)) {
            return Ok(Some(Status::NumericalFailure));
        }
        monitor.note(format_args!("going over to the sparse back end"));
        Ok(None)
    }

    fn run_in_double_double(&mut self) -> Attempted {
        self.monitor.spend_on_setup(self.engine)?;
        if !self.engine.system_mut().become_precise() {
            return Ok(None);
        }
        self.monitor.note(format_args!("going over to double-double arithmetic"));
        self.run_ipm(StartingPoint::DoubleDouble)
    }

    /// Where the constraints leave no interior, the barrier drives the multipliers so high that their rounding fails
    /// the check. The augmented Lagrangian method, started from capped ones, stays near the smallest that serve.
    fn find_small_multipliers(&mut self) -> Attempted {
        let Self { engine, monitor, .. } = self;
        monitor.spend_on_passes(engine, 1.0)?;
        monitor.note(format_args!("looking for smaller multipliers"));
        let most = vector::norm(engine.team().isa, &engine.model().c).0;
        let Point { y, z, z_box, .. } = engine.point_mut();
        y.fill(0.0);
        z.iter_mut().chain(&mut **z_box).for_each(|multiplier| *multiplier = multiplier.max(-most).min(most));
        let start = engine.evaluate();
        self.run_alm(Some(start), Stepping::FullSteps { budget: f64::INFINITY })
    }
}

/// Returns the guess's measure and its scaled error, unless it is hopeless. An interior-point iterate may be as far off
/// as a cold start is.
fn move_to_guess(
    guess: &Guess,
    engine: &mut Engine,
    monitor: &mut Monitor,
    is_iterate: bool,
) -> Result<Option<(Measure, f64)>, Status> {
    let assess = |engine: &mut Engine, monitor: &mut Monitor| {
        monitor.spend_on_passes(engine, 1.0)?;
        let (measure, State { team, model, rhs, .. }) = (engine.evaluate(), engine.state());
        Ok((measure, model.scaling.sizes(team, &rhs.x, &rhs.y)))
    };
    guess.place(engine);
    let (measure, error) = assess(engine, monitor)?;
    let State { team, model, .. } = engine.state();
    if !error.is_finite() || (!is_iterate && error > HOPELESS * model.scaling.sizes(team, &model.c, &model.b).max(1.0))
    {
        return Ok(None);
    }
    if recentre::on_point(engine, monitor)? { assess(engine, monitor).map(Some) } else { Ok(Some((measure, error))) }
}
