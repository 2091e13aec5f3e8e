//! The active-set method's turn, and the verdict on its answer.

use super::{Ending, Progress, Run};
use crate::kkt::Backend;
use crate::qp::Obstacle;
use crate::qp::active_set::{Answer, Halt, Multipliers, Request};
use crate::qp::certificate::{Certificate, confirm_ray};
use crate::qp::referee::Referee;
use crate::qp::solver::lag::Lag;
use crate::qp::solver::report;
use crate::qp::strategy::Start;
use crate::solve::{Algorithm, Direct, Measure, Monitor, Settings, Status, Units};

fn allows_active_set(settings: &Settings) -> bool {
    let by_default = settings.low_rank && matches!(settings.kkt, None | Some(Backend::Multistage));
    settings.algorithm.map_or(by_default, |algorithm| algorithm == Algorithm::ActiveSet)
}

fn stopped_by(limit: Status) -> Progress {
    Progress::Ended(Ending::Unfinished(limit))
}

impl Run<'_> {
    pub(super) fn with_active_set(&mut self) -> Progress {
        let progress = self.try_active_set().unwrap_or_else(|limit| self.end_at_guess(limit));
        if let Progress::Ended(_) = progress {
            *self.pause = None;
        }
        progress
    }

    /// An error is a limit that comes before the method has a point.
    fn try_active_set(&mut self) -> Result<Progress, Status> {
        let problem = self.referee.problem;
        if !allows_active_set(self.referee.monitor.settings) {
            return Ok(self.begin_with_engine());
        }
        if self.active_set.is_some() && self.engine.is_convex(problem).is_none() {
            self.ready_engine()?;
        }
        Ok(match self.ask_active_set() {
            Answer::Solved(measure) => self.conclude(Status::Solved, &measure),
            Answer::Unproved(units) => self.take_second_look(units).unwrap_or_else(stopped_by),
            Answer::Infeasible(measure) => self.check_ray(&measure).unwrap_or_else(stopped_by),
            Answer::Interrupted(Halt::Limit(limit)) => stopped_by(limit),
            Answer::Interrupted(Halt::Obstacle(obstacle)) => self.hand_over(Start::Rough, obstacle),
            Answer::NotStarted(Halt::Limit(limit)) => return Err(limit),
            Answer::NotStarted(Halt::Obstacle(obstacle)) => {
                // A dense factor may have had its turn before.
                self.solution.obstacle.get_or_insert(obstacle);
                self.begin_with_engine()
            }
        })
    }

    fn begin_with_engine(&self) -> Progress {
        Progress::Open(if self.is_warm { Start::Guess } else { Start::Cold })
    }

    fn ask_active_set(&mut self) -> Answer {
        let Self { referee, active_set: Some(active_set), guess, solution, .. } = self else {
            return Answer::NotStarted(Halt::Obstacle(self.why_no_active_set));
        };
        if self.engine.is_convex(referee.problem) != Some(true) {
            return Answer::NotStarted(Halt::Obstacle(Obstacle::NotConvex));
        }
        referee.algorithm = Algorithm::ActiveSet;
        let engine = self.methods.alternative(self.engine, referee);
        let settings = referee.monitor.settings;
        // Far from its vertex, a linear program takes the interior-point method fewer steps.
        let may_weigh = settings.algorithm.is_some() || (self.is_warm && self.pause.is_none());
        let request = Request { problem: referee.problem, settings, guess: None, engine, may_weigh };
        let guess = self.is_warm.then_some(&**guess);
        let answer = match &mut self.translation {
            Some(translation) => {
                let guess = guess.map(|guess| (guess, self.lag.is_behind));
                translation.solve(active_set, request, guess, &mut referee.monitor, solution)
            }
            None => {
                let guess = guess.map(|guess| Multipliers::of(guess, self.lag.is_behind));
                let guess =
                    guess.map(|own| Multipliers { vectors: own.vectors.filter(|_| !self.lag.is_in_solution), ..own });
                active_set.solve(Request { guess, ..request }, &mut referee.monitor, solution)
            }
        };
        solution.factorizations = usize::from(active_set.factor_time.is_some());
        solution.factor_time = active_set.factor_time.unwrap_or_default().as_secs_f64();
        solution.backend = Backend::Multistage;
        answer
    }

    fn conclude(&mut self, verdict: Status, measure: &Measure) -> Progress {
        report::figures(verdict, measure, self.referee.problem, self.staged, self.solution);
        Progress::Ended(Ending::Reported)
    }

    /// Judges the solution's point on the user's own copy of the problem.
    fn take_second_look(&mut self, units: Units) -> Result<Progress, Status> {
        let is_soft = self.has_soft_limits();
        let Referee { problem, monitor: Monitor { settings, budget, .. }, .. } = &mut self.referee;
        let cycles = Direct::cycles(problem);
        budget.afford_work(cycles[0])?;
        let measure = self.direct.judge(problem, is_soft, self.solution.point(), settings, units);
        // Past the budget, exact sums are those of the figures after a limit, which are not counted.
        let cycles = cycles[usize::from(self.direct.is_exact())];
        budget.afford_work(cycles)?;
        budget.count_work(cycles);
        if !measure.is_solved(settings) {
            return Ok(self.hand_over(Start::Guess, Obstacle::Inaccurate));
        }
        report::violations(self.direct, is_soft, problem, self.solution);
        Ok(self.conclude(Status::Solved, &measure))
    }

    /// The core's ray counts only once it has passed the check of every certificate, on the user's own matrices.
    fn check_ray(&mut self, measure: &Measure) -> Result<Progress, Status> {
        let Referee { problem, monitor, records, .. } = &mut self.referee;
        monitor.budget.spend(Certificate::cycles(problem))?;
        let ray = records.certificate.vectors_mut();
        if let Some(active_set) = &self.active_set {
            match &mut self.translation {
                Some(translation) => translation.write_ray(active_set, problem, ray),
                None => active_set.write_ray(ray),
            }
        }
        if !confirm_ray(problem, records.certificate.vectors_mut()) {
            return Ok(self.hand_over(Start::Rough, Obstacle::Inaccurate));
        }
        report::certificate(&records.certificate, self.solution);
        Ok(self.conclude(Status::PrimalInfeasible, measure))
    }

    /// Makes the active-set method's point the engine's guess.
    fn hand_over(&mut self, start: Start, obstacle: Obstacle) -> Progress {
        self.solution.obstacle = Some(obstacle);
        self.referee.monitor.note(format_args!("going over to the engine"));
        self.guess.remember(self.solution.point(), true);
        *self.lag = Lag::default();
        Progress::Open(start)
    }

    fn end_at_guess(&mut self, limit: Status) -> Progress {
        self.catch_up_guess();
        self.guess.write_to(self.is_warm, self.solution.point_mut());
        stopped_by(limit)
    }
}
