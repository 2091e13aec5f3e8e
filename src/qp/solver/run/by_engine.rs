//! The engine's turn.

use super::{Ending, Run};
use crate::problem::Problem;
use crate::qp::solver::report;
use crate::qp::strategy::{Given, Pause, Start};
use crate::qp::{Solution, Solver};
use crate::solve::{Monitor, Settings, Source, Status};
use std::time::Instant;

impl Run<'_> {
    /// Whether the engine goes on where a limit has stopped it. If not, this clears what must not carry over.
    pub(super) fn resumes(&mut self, is_unchanged: bool) -> bool {
        let is_paused = self.pause.is_some();
        if is_paused && self.is_warm && is_unchanged && self.guess.source == Source::LastSolution {
            return true;
        }
        if is_paused || !self.is_warm {
            self.methods.forget(self.engine);
        }
        if is_paused {
            self.engine.system_mut().clear_vectors();
        }
        false
    }

    pub(super) fn ready_engine(&mut self) -> Result<(), Status> {
        let problem = self.referee.problem;
        self.referee.monitor.budget.spend(self.engine.begin_cycles(problem, self.is_warm))?;
        self.engine.begin(problem, self.is_warm);
        Ok(())
    }

    pub(super) fn with_engine(&mut self, start: Start) -> Ending {
        self.catch_up_guess();
        let iterations_before = self.referee.monitor.budget.iterations();
        let _awake = self.engine.team().wake();
        let (status, pause) = self.run_attempts(start);
        let is_controller = self.is_controller();
        let Self { referee, engine, solution, .. } = self;
        referee.follow(engine.system_mut());
        if referee.findings.best.is_none() {
            self.guess.write_to(start != Start::Cold && status.is_limit(), solution.point_mut());
        }
        report::from_engine(status, engine, referee, self.staged, solution);
        *self.pause = pause.filter(|_| is_controller);
        if status != Status::Solved && self.pause.is_none() {
            self.methods.forget(engine);
            engine.system_mut().clear_vectors();
        }
        if status == Status::Solved || status.has_certificate() {
            Ending::Reported
        } else if start != Start::Cold && referee.monitor.budget.iterations() == iterations_before {
            Ending::AtGuess(status)
        } else {
            Ending::Unfinished(status)
        }
    }

    fn run_attempts(&mut self, start: Start) -> (Status, Option<Pause>) {
        let problem = self.referee.problem;
        let pause = self.pause.take().filter(|_| self.is_warm);
        // The diagonal may tell, which spares the engine its own test.
        self.engine.is_convex(problem);
        let readied = if start == Start::Pause { Ok(()) } else { self.ready_engine() };
        let plan = |x: &mut [f64]| match (&self.translation, self.staged) {
            (Some(translation), _) => translation.plan_states_and_inputs(x),
            (_, Some(staged)) => staged.make_plan(problem, x, &mut vec![0.0; problem.size.equalities], None),
            _ => {}
        };
        let given =
            Given { guess: self.guess, planner: self.is_controller().then_some(&plan), nested: solve_nested, pause };
        match readied.map(|()| self.engine.is_convex(problem)) {
            Ok(Some(true)) => self.methods.solve(self.engine, &mut self.referee, given, start),
            Ok(_) => (Status::NonConvex, None),
            Err(limit) => (limit, None),
        }
    }
}

fn solve_nested(problem: Problem, settings: &Settings, monitor: &mut Monitor) -> crate::error::Result<Solution> {
    let mut solver = Solver::with_problem(problem, None, settings, Instant::now())?;
    std::mem::swap(&mut solver.listener.stop, &mut monitor.listener.stop);
    solver.solve_within(monitor.budget);
    std::mem::swap(&mut solver.listener.stop, &mut monitor.listener.stop);
    Ok(solver.solution)
}
