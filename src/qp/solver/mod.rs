//! The solver handle.

mod derivatives;
mod stages;
mod subproblem;

pub use subproblem::Subproblem;

use super::certificate::Certificate;
use super::engine::{Engine, Point};
use super::guess::{Guess, PrimalDual, Source};
use super::monitor::{CYCLES_PER_SECOND, Log, LogCallback, Monitor, Records};
use super::sensitivity::Sensitivity;
use super::strategy::Methods;
use crate::problem::stages::Staged;

use super::{Settings, Solution, Status};
use crate::blocks::Base;
use crate::error::{Result, refuse};
use crate::kkt::{Backend, Curvature, Structure};

use crate::problem::{Changes, Data, Dimensions, Penalties, Problem, qps};
use std::io::Write;
use std::time::Instant;

/// Everything that depends on the layout.
struct Workspace {
    engine: Engine,
    methods: Methods,
    records: Records,
    sensitivity: Sensitivity,
}

impl Workspace {
    fn new(problem: &Problem, settings: &Settings, curvature: Curvature) -> Result<Self> {
        let engine = Engine::new(problem, settings, curvature, Base::Kept)?;
        let layout = &engine.model.layout;
        let pace = engine.system.iteration_cycles / CYCLES_PER_SECOND;
        let records = Records {
            best: Point::zeros(layout),
            trial: Point::zeros(layout),
            certificate: Certificate::new(problem.size),
            pace,
        };
        Ok(Self { methods: Methods::new(&engine.model), sensitivity: Sensitivity::new(layout), engine, records })
    }

    fn make_room_for_soft_limits(&mut self) -> Result<()> {
        crate::memory::ensure(self.methods.ipm.soft_bytes() as f64, "making limits soft")?;
        self.methods.ipm.make_room_for_soft_limits();
        Ok(())
    }
}

/// A quadratic program, set up once and then updated and solved any number of times.
pub struct Solver {
    problem: Problem,
    settings: Settings,
    workspace: Workspace,
    staged: Option<Staged>,
    /// The length of a stage by the pattern, once it has been looked for.
    period: Option<Option<Dimensions>>,
    /// The feedback gain while it is being computed.
    gain: Vec<f64>,
    /// Whether `workspace.records.best` solves the problem that the workspace holds.
    holds_solution: bool,
    guess: Guess,
    log: Log,
    solution: Solution,
}

impl Solver {
    /// Copies and checks the data, finds the stages and allocates all that a solve needs.
    pub fn new(size: Dimensions, data: &Data, settings: &Settings) -> Result<Self> {
        let started = Instant::now();
        Self::with_problem(Problem::new(size, data)?, settings, started)
    }

    /// Sets up the problem in the text of a QPS or MPS file.
    pub fn from_qps(text: &[u8], settings: &Settings) -> Result<Self> {
        Self::with_problem(qps::read(text)?, settings, Instant::now())
    }

    fn with_problem(problem: Problem, settings: &Settings, started: Instant) -> Result<Self> {
        Self::with_curvature(problem, settings, Curvature::Convex, started)
    }

    fn with_curvature(
        mut problem: Problem,
        settings: &Settings,
        curvature: Curvature,
        started: Instant,
    ) -> Result<Self> {
        let workspace = Workspace::new(&problem, settings, curvature)?;
        problem.changes = Changes::default();
        let mut solution = Solution::unsolved(problem.size, workspace.engine.structure.backend);
        solution.setup_time = started.elapsed().as_secs_f64();
        Ok(Self {
            guess: Guess::new(problem.size),
            staged: None,
            period: None,
            gain: Vec::new(),
            holds_solution: false,
            problem,
            settings: settings.clone(),
            workspace,
            log: Log::new(),
            solution,
        })
    }

    /// Writes the problem as it now stands, in free-format QPS.
    pub fn write_qps(&self, out: &mut dyn Write) -> Result<()> {
        if let Err(cause) = qps::write(&self.problem, out).and_then(|()| out.flush()) {
            refuse!(Io, "could not write the problem: {cause}");
        }
        Ok(())
    }

    /// Replaces any of the data. Sparse matrices keep their pattern.
    pub fn update(&mut self, data: &Data) -> Result<()> {
        self.problem.update(data)?;
        if let Some(staged) = &mut self.staged {
            staged.follow_update(&mut self.problem, data.c.is_some(), data.p.is_some());
        }
        let _shift = self.problem.changes.matrices().then(|| self.workspace.engine.team.wake());
        self.load_changes();
        Ok(())
    }

    /// Makes limits soft, or hard again. The first call allocates.
    pub fn set_penalties(&mut self, penalties: &Penalties) -> Result<()> {
        self.problem.check_penalties(penalties)?;
        self.workspace.make_room_for_soft_limits()?;
        self.problem.set_penalties(penalties);
        Ok(())
    }

    fn load_changes(&mut self) {
        let changes = std::mem::take(&mut self.problem.changes);
        self.holds_solution &= changes == Changes::default();
        self.workspace.engine.load(&self.problem, changes);
    }

    /// Starts the next solve from a guess. Vectors that are not given come from the last solution if that would have
    /// been reused, and are zero otherwise.
    pub fn warm_start(&mut self, guess: PrimalDual<&[f64]>) -> Result<()> {
        self.guess.set(guess.checked(self.problem.size)?, self.settings.warm_start);
        Ok(())
    }

    /// Forgets the last solution and any guess, so that the next solve is a fresh solver's.
    pub fn reset(&mut self) {
        self.guess.source = Source::Nothing;
        self.workspace.methods.forget(&mut self.workspace.engine);
    }

    /// The options in force.
    pub fn settings(&self) -> &Settings {
        &self.settings
    }

    /// Replaces the options. A change of `threads`, `kkt` or `simd` repeats the setup.
    pub fn update_settings(&mut self, settings: &Settings) -> Result<()> {
        if !self.settings.same_setup(settings) {
            (self.workspace, self.holds_solution) =
                (Workspace::new(&self.problem, settings, Curvature::Convex)?, false);
        }
        self.settings = settings.clone();
        Ok(())
    }

    /// Sends each line of the `verbose` log to `callback`, or with `None` to standard output.
    pub fn set_log_callback(&mut self, callback: Option<LogCallback>) {
        self.log.callback = callback;
    }

    /// The size of the problem.
    pub fn dimensions(&self) -> Dimensions {
        self.problem.size
    }

    /// The stages that setup found.
    pub fn structure(&self) -> &Structure {
        &self.workspace.engine.structure
    }

    /// The outcome of the last solve.
    pub fn solution(&self) -> &Solution {
        &self.solution
    }

    /// Solves the problem.
    pub fn solve(&mut self) -> &Solution {
        self.run(false)
    }

    fn run(&mut self, nearby: bool) -> &Solution {
        let started = Instant::now();
        let _shift = self.workspace.engine.team.wake();
        self.load_changes();
        let Self {
            problem, settings, workspace: Workspace { engine, methods, records, .. }, guess, log, solution, ..
        } = self;
        engine.system.begin(problem, &engine.model);
        let mut monitor = Monitor::new(problem, settings, records, log, started);
        let Dimensions { variables, equalities, inequalities } = problem.size;
        monitor.note(format_args!(
            "StageQP {}: n = {variables}, p = {equalities}, m = {inequalities}; {} back end, {}, {} thread(s)",
            env!("CARGO_PKG_VERSION"),
            engine.structure.backend.name(),
            engine.team.isa.name(),
            engine.team.threads()
        ));
        let start = guess.is_used(settings.warm_start).then_some(&*guess);
        let status = match start {
            _ if !engine.convex => Status::NonConvex,
            Some(guess) if nearby => methods.solve_nearby(engine, &mut monitor, guess),
            _ => methods.solve(engine, &mut monitor, start, solve_nested),
        };
        if monitor.best.is_none() {
            engine.point.clear();
            monitor.best = Some((engine.evaluate(), f64::INFINITY));
            monitor.records.best.clear();
        }
        report(status, engine, &monitor, solution);
        self.holds_solution = status == Status::Solved;
        if self.holds_solution {
            guess.remember(solution);
        } else {
            guess.source = Source::Nothing;
            methods.forget(engine);
            engine.system.scrub();
        }
        solution.solve_time = started.elapsed().as_secs_f64();
        solution.other_time = solution.solve_time - solution.factor_time - solution.substitution_time;
        monitor.note(format_args!(
            "{} after {} iterations, {:.3} ms",
            status.name(),
            solution.iterations,
            1e3 * solution.solve_time
        ));
        solution
    }
}

fn solve_nested(problem: Problem, monitor: &mut Monitor) -> Result<Solution> {
    let mut settings = monitor.nested_settings();
    (settings.eps_abs, settings.eps_rel) = (1e-11, 1e-12);

    (settings.kkt, settings.fallback) = (Some(Backend::Sparse), false);
    let mut solver = Solver::with_problem(problem, &settings, Instant::now())?;
    monitor.iterations += solver.solve().iterations;
    Ok(solver.solution)
}

fn report(status: Status, engine: &Engine, monitor: &Monitor, solution: &mut Solution) {
    let (Records { best, certificate, .. }, layout, problem) =
        (&*monitor.records, &engine.model.layout, monitor.problem);
    let measure = monitor.best.map(|(measure, _)| measure).unwrap_or_default();
    let mut objective = measure.objective() + problem.constant();
    if matches!(status, Status::PrimalInfeasible | Status::DualInfeasible) {
        solution.x.copy_from_slice(&certificate.x);
        solution.y.copy_from_slice(&certificate.y);
        solution.z.copy_from_slice(&certificate.z);
        solution.z_box.copy_from_slice(&certificate.z_box);
        objective = if status == Status::PrimalInfeasible { f64::INFINITY } else { f64::NEG_INFINITY };
    } else {
        best.gather(layout, [&mut solution.x, &mut solution.y, &mut solution.z, &mut solution.z_box]);
    }
    solution.x_violation.fill(0.0);
    solution.h_violation.fill(0.0);
    if objective.is_finite() && engine.model.variables.any_soft {
        solution.x_violation.copy_from_slice(&solution.x);
        problem.variables.to_violations(&mut solution.x_violation);
    }
    if objective.is_finite() && engine.model.rows.any_soft {
        problem.g.add_product(&solution.x, &mut solution.h_violation);
        problem.rows.to_violations(&mut solution.h_violation);
    }
    solution.status = status;
    solution.iterations = monitor.iterations;
    solution.objective = if problem.maximise { -objective } else { objective };
    (solution.primal_residual, solution.dual_residual, solution.duality_gap) =
        (measure.primal.0, measure.dual.0, measure.gap());
    solution.algorithm = monitor.algorithm;
    solution.backend = engine.system.backend();
    solution.factorizations = engine.system.factorisations;
    solution.factor_time = engine.system.factor_time.as_secs_f64();
    solution.substitution_time = engine.system.solve_time.as_secs_f64();
}
