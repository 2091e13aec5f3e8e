//! When each attempt is due, and what it does.

use super::{Course, Given, Methods, move_to_guess};
use crate::kernels::vector;
use crate::kkt::Backend;
use crate::qp::alm::Stepping;
use crate::qp::attempts::{Attempt, When};
use crate::qp::engine::{Engine, Point, Update, load_cycles};
use crate::qp::ipm::{Finish, Ipm, StartingPoint};
use crate::qp::outcome::{Outcome, Stall};
use crate::qp::referee::{Findings, Referee};
use crate::qp::search::{self, Nested};
use crate::qp::{recentre, rescale};
use crate::solve::{Algorithm, Measure, Status};

/// The work that an active-set finish may spend.
const FINISH_WORK: f64 = 4.0;

/// One solve on its way through the tables.
pub(super) struct Run<'a, 'm> {
    pub(super) methods: &'a mut Methods,
    pub(super) engine: &'a mut Engine,
    pub(super) referee: &'a mut Referee<'m>,
    pub(super) given: Given<'a>,
    pub(super) course: Course,
}

/// A verdict, or `None` if the next attempt is due. An error is a limit.
type Attempted = Result<Option<Status>, Status>;

impl Run<'_, '_> {
    /// Returns the status of the first attempt that ends the solve.
    pub fn go_on(&mut self) -> Status {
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
        let (settings, Findings { suspects_infeasibility, best, .. }) =
            (self.referee.monitor.settings, &self.referee.findings);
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
        let Self { methods, engine, referee, given, course } = self;
        match attempt {
            Attempt::FullSteps(share) => {
                let budget = share * methods.cold_work - course.earlier_work;
                let start = course.start.map(|(measure, _)| measure);
                self.run_alm(start, Stepping::FullSteps { budget })
            }
            Attempt::LineSearch => self.run_alm(None, Stepping::LineSearch),
            Attempt::IpmFromGuess => {
                let Some((mut measure, error)) = course.start else { return Ok(None) };
                if referee.is_solution(engine, &mut measure)? {
                    return Ok(Some(Status::Solved));
                }
                let start = match course.paused_mu {
                    Some(mu) => StartingPoint::Iterate { error, mu },
                    None => StartingPoint::Guess(error),
                };
                self.run_ipm(start)
            }
            Attempt::IpmBackAtGuess => {
                let Some((_, error)) = move_to_guess(given.guess, engine, referee, false)? else { return Ok(None) };
                referee.monitor.note(format_args!("starting the interior-point method from the guess"));
                self.run_ipm(StartingPoint::Guess(error))
            }
            Attempt::Restart => {
                referee.monitor.note(format_args!("starting the interior-point method cold"));
                recentre::towards_data(engine, referee).map(|()| None)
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
                referee.spend_on_setup(engine)?;
                let Some(units) = rescale::choose(which, engine, referee, given.planner) else { return Ok(None) };
                referee.monitor.note(format_args!("going over to other units"));
                engine.rescale(referee.problem, Some(&units));
                self.run_ipm(start)
            }
            Attempt::RestoreUnits => {
                referee.spend_beside(engine, load_cycles(referee.problem))?;
                engine.rescale(referee.problem, None);
                Ok(None)
            }
            Attempt::DoubleDouble => self.run_in_double_double(),
            Attempt::Recentre => {
                let Update { team, model, point, .. } = engine.update();
                point.copy_from(team, &model.layout, &referee.records.best);
                if !recentre::on_point(engine, referee)? {
                    return Ok(None);
                }
                referee.monitor.note(format_args!("moving the origin to the best point"));
                self.run_ipm(StartingPoint::WellInside)
            }
            Attempt::SmallMultipliers => self.find_small_multipliers(),
        }
    }

    fn search(&mut self, search: fn(&mut Engine, &mut Referee, Nested) -> Option<Status>) -> Attempted {
        self.referee.spend_on_setup(self.engine)?;
        let verdict = search(self.engine, self.referee, self.given.nested);
        if verdict.is_none() {
            // A limit may be why it has found nothing.
            self.referee.begin_step(self.engine.system_mut())?;
        }
        Ok(verdict)
    }

    fn resume(&mut self) -> Attempted {
        self.referee.spend_on_passes(self.engine, 1.0)?;
        let outcome = self.methods.alm.resume(self.engine, self.referee);
        let outcome =
            outcome.or_else(|| self.with_finish(|ipm, engine, referee, finish| ipm.resume(engine, referee, finish)));
        outcome.map_or(Ok(None), |outcome| self.conclude(outcome))
    }

    fn conclude(&mut self, outcome: Outcome) -> Attempted {
        if let Outcome::Stalled(stall) = outcome {
            self.engine.system_mut().clear_vectors();
            if self.referee.algorithm == Algorithm::Ipm {
                self.referee.monitor.note(format_args!("stalled: {}", stall.describe()));
                self.course.last_stall = Some(stall);
            }
        }
        Ok(outcome.status())
    }

    fn run_alm(&mut self, start: Option<Measure>, stepping: Stepping) -> Attempted {
        self.referee.algorithm = Algorithm::Alm;
        let outcome = self.methods.alm.solve(self.engine, self.referee, start, stepping);
        self.conclude(outcome)
    }

    fn run_ipm(&mut self, start: StartingPoint) -> Attempted {
        self.referee.algorithm = Algorithm::Ipm;
        // An LP has nothing to hold the variables that a wrong active set leaves free.
        let may_finish = start == StartingPoint::NearConstraints
            && matches!(self.referee.monitor.settings.algorithm, None | Some(Algorithm::ActiveSet))
            && self.referee.monitor.settings.low_rank
            && self.engine.model().scaling.curvature > 0.0;
        let outcome =
            self.with_finish(|ipm, engine, referee, finish| ipm.solve(engine, referee, start, may_finish, finish));
        self.conclude(outcome)
    }

    fn with_finish<R>(&mut self, run: impl FnOnce(&mut Ipm, &mut Engine, &mut Referee, Finish) -> R) -> R {
        let Methods { ipm, alm, .. } = self.methods;
        run(ipm, self.engine, self.referee, &mut |engine, referee| {
            referee.monitor.note(format_args!("trying to finish on the active set"));
            let (measure, budget) = (engine.evaluate(), engine.system().work() + FINISH_WORK);
            let outcome = alm.solve(engine, referee, Some(measure), Stepping::Finish { budget });
            // After a limit the interior-point method goes on.
            alm.drop_paused_run();
            outcome
        })
    }

    fn go_over_to_sparse_back_end(&mut self) -> Attempted {
        let Self { engine, referee, .. } = self;
        if referee.monitor.settings.fallback && !engine.system().has_general() {
            referee.spend_on_setup(engine)?;
        }
        if !(referee.monitor.settings.fallback && engine.fall_back(referee.problem)) {
            return Ok(Some(Status::NumericalFailure));
        }
        referee.monitor.note(format_args!("going over to the sparse back end"));
        Ok(None)
    }

    fn run_in_double_double(&mut self) -> Attempted {
        self.referee.spend_on_setup(self.engine)?;
        if !self.engine.system_mut().become_precise() {
            return Ok(None);
        }
        self.referee.monitor.note(format_args!("going over to double-double arithmetic"));
        self.run_ipm(StartingPoint::DoubleDouble)
    }

    /// Where the constraints leave no interior, the barrier drives the multipliers so high that their rounding fails
    /// the check. The augmented Lagrangian method, started from capped ones, stays near the smallest that serve.
    fn find_small_multipliers(&mut self) -> Attempted {
        let Self { engine, referee, .. } = self;
        referee.spend_on_passes(engine, 1.0)?;
        referee.monitor.note(format_args!("looking for smaller multipliers"));
        let most = vector::norm(engine.team().isa, &engine.model().c).0;
        let Point { y, z, z_box, .. } = engine.point_mut();
        y.fill(0.0);
        z.iter_mut().chain(&mut **z_box).for_each(|multiplier| *multiplier = multiplier.max(-most).min(most));
        let start = engine.evaluate();
        self.run_alm(Some(start), Stepping::FullSteps { budget: f64::INFINITY })
    }
}
