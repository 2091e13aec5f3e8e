//! Which method runs, and what follows when it stalls: other starts, the general back end, a certificate search.
//!
//! Every choice here rests on counted work, never on the clock.

use super::alm::{Alm, Manner};
use super::engine::Engine;
use super::guess::Guess;
use super::ipm::{Ipm, Stalled, Stop, Style};
use super::monitor::Monitor;
use super::search::{self, Nested};
use super::{Algorithm, Status};
use crate::kkt::{Backend, Curvature, Model};
use std::convert::Infallible;

/// A guess whose residuals are this many times the origin's is dropped.
const HOPELESS: f64 = 100.0;
/// The share of a cold solve's work that a warm attempt may spend.
const WARM_SHARE: f64 = 0.75;
const NEARBY_SHARE: f64 = 0.5;
/// The work, in iterations, that an active-set finish may spend.
const FINISH_WORK: f64 = 4.0;
/// The work of a cold solve, in iterations, until one has been counted.
const USUAL_COLD_WORK: f64 = 8.0;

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
        engine.system.forget();
    }

    pub fn solve(
        &mut self,
        engine: &mut Engine,
        monitor: &mut Monitor,
        guess: Option<&Guess>,
        nested: Nested,
    ) -> Status {
        if guess.is_none() {
            self.forget(engine);
        }
        if let Err(status) = self.first_choice(engine, monitor, guess) {
            return status;
        }
        let before = engine.system.work;
        let Err(status) = self.cold(engine, monitor, nested);
        self.cold_work = engine.system.work - before;
        status
    }

    /// Follows the active set of the guess for a few steps, and gives up as `Unsolved`.
    pub fn solve_nearby(&mut self, engine: &mut Engine, monitor: &mut Monitor, guess: &Guess) -> Status {
        guess.place(engine);
        monitor.algorithm = Algorithm::Alm;
        let start = Some(engine.evaluate());
        self.alm
            .solve(engine, monitor, start, Manner::Bold { budget: NEARBY_SHARE * self.cold_work })
            .err()
            .unwrap_or(Status::Unsolved)
    }

    /// Runs what goes before the cold interior-point method, if anything does.
    fn first_choice(
        &mut self,
        engine: &mut Engine,
        monitor: &mut Monitor,
        guess: Option<&Guess>,
    ) -> Result<(), Status> {
        let algorithm = monitor.settings.algorithm;
        monitor.algorithm = algorithm.unwrap_or(Algorithm::Alm);
        let mut start = None;
        if let Some(guess) = guess {
            guess.place(engine);
            let measure = engine.evaluate();
            let Engine { team, model, system, .. } = engine;
            let error = model.scaling.sizes(team, &system.rhs.x, &system.rhs.y);
            if error <= HOPELESS * model.scaling.sizes(team, &model.c, &model.b).max(1.0) {
                start = Some((measure, error));
            }
        }
        match (algorithm, start) {
            (None, Some((measure, _))) => {
                self.alm.solve(engine, monitor, Some(measure), Manner::Bold { budget: WARM_SHARE * self.cold_work })?
            }
            (Some(Algorithm::Alm), _) => {
                let budget = 4.0 * self.cold_work;
                self.alm.solve(engine, monitor, start.map(|(measure, _)| measure), Manner::Bold { budget })?;
                engine.system.scrub();
                self.alm.solve(engine, monitor, None, Manner::Gentle)?;
            }
            (Some(Algorithm::Ipm), Some((measure, error))) => {
                monitor.accept(engine, &measure)?;
                self.run_ipm(engine, monitor, Style::Warm(error))?;
            }
            (_, None) => return Ok(()),
        }
        monitor.note(format_args!("starting the interior-point method cold"));
        engine.system.scrub();
        Ok(())
    }

    fn run_ipm(&mut self, engine: &mut Engine, monitor: &mut Monitor, style: Style) -> Result<Stalled, Status> {
        monitor.algorithm = Algorithm::Ipm;
        let Self { ipm, alm, .. } = self;
        // An LP has nothing to hold the variables that a wrong active set leaves free.
        let worthwhile = style == Style::Quick
            && monitor.settings.algorithm.is_none()
            && monitor.settings.low_rank
            && engine.system.curvature == Curvature::Convex
            && engine.model.scaling.curvature > 0.0;
        let mut finish = |engine: &mut Engine, monitor: &mut Monitor| {
            monitor.note(format_args!("trying to finish on the active set"));

            let measure = engine.evaluate();
            let budget = engine.system.work + FINISH_WORK;
            alm.solve(engine, monitor, Some(measure), Manner::Brief { budget })
        };
        match ipm.solve(engine, monitor, style, if worthwhile { Some(&mut finish) } else { None }) {
            Stop::Verdict(status) => Err(status),
            Stop::Stalled(why) => {
                monitor.note(format_args!("stalled: {}", why.describe()));
                engine.system.scrub();
                Ok(why)
            }
        }
    }

    fn cold(&mut self, engine: &mut Engine, monitor: &mut Monitor, nested: Nested) -> Result<Infallible, Status> {
        let may_allocate = monitor.settings.fallback;
        if engine.system.backend() != Backend::Sparse {
            if self.run_ipm(engine, monitor, Style::Quick)? == Stalled::ShortSteps || !may_allocate {
                self.run_ipm(engine, monitor, Style::Wide)?;
            }
            if may_allocate && !engine.system.has_general() {
                monitor.afford_setup()?;
            }
            if !may_allocate || !engine.system.fall_back(monitor.problem, &engine.model) {
                return Err(Status::NumericalFailure);
            }
            monitor.note(format_args!("going over to the sparse back end"));
        }
        self.run_ipm(engine, monitor, Style::Wide)?;
        let search = |engine: &mut Engine, monitor: &mut Monitor| {
            monitor.afford_setup()?;
            search::certificate(engine, monitor, nested).map_or(Ok(()), Err)?;
            monitor.begin_step()
        };
        let search_first = monitor.suspects_infeasibility;
        // A subproblem of SQP needs no certificate.
        let may_search = may_allocate && engine.system.curvature == Curvature::Convex;
        if may_search && search_first {
            search(engine, monitor)?;
        }
        if may_allocate {
            monitor.afford_setup()?;
            if engine.system.become_precise() {
                monitor.note(format_args!("going over to double-double arithmetic"));
                self.run_ipm(engine, monitor, Style::Precise)?;
            }
        }
        self.run_ipm(engine, monitor, Style::Cautious)?;
        if may_search && !search_first {
            search(engine, monitor)?;
        }
        Err(Status::NumericalFailure)
    }
}
