//! The solver handle.

mod derivatives;
mod report;
mod run;
mod stages;
mod translation;

use super::Solution;
use super::active_set::ActiveSet;
use super::certificate::Certificate;
use super::engine::{Engine, Point};
use super::referee::Records;
use super::row_check::RowCheck;
use super::sensitivity::Sensitivity;
use super::strategy::{Methods, Pause};
use crate::error::{Result, refuse};
use crate::host::memory;
use crate::kkt::{Backend, Structure};
use crate::problem::stages::Staged;
use crate::problem::{Changes, Data, Dimensions, Penalties, Problem, Recognised, Side, StateSpace, qps, recognise};
use crate::solve::{CYCLES_PER_SECOND, Direct, Guess, Listener, LogCallback, Pace, PrimalDual, Settings, StopCallback};
use std::io::Write;
use std::time::Instant;
use translation::Translation;

/// The memory to check for: the methods' vectors over each space, and for each variable and row its role, and its
/// share of the result and the guess.
const METHODS_VECTORS: f64 = 72.0;
const BYTES_PER_ROLE: f64 = 48.0;
const BYTES_PER_RESULT: f64 = 40.0;

/// Everything that depends on the problem's pattern.
struct Workspace {
    engine: Engine,
    methods: Box<Methods>,
    /// Present for an optimal-control problem that is not too large for it.
    active_set: Option<Box<ActiveSet>>,
    /// Present for an optimal-control problem in the guise of a general one. The active-set method then sees this.
    translation: Option<Box<Translation>>,
    pace: Pace,
    records: Box<Records>,
    direct: Box<Direct>,
    /// Where a limit stopped the engine in the last solve of a controller.
    pause: Box<Option<Pause>>,
    sensitivity: Sensitivity,
}

/// The roles of the variables and rows in an optimal-control problem, or in its translation if it needs one.
fn find_control(
    problem: &Problem,
    staged: Option<&Staged>,
    settings: &Settings,
) -> Option<(Option<Box<Translation>>, StateSpace)> {
    if let Some((size, map)) = staged.and_then(|staged| Some((staged.map.ocp?, &staged.map))) {
        return Some((None, StateSpace::of_ocp(problem, size, map.has_changes_of_input)?));
    }
    let may_translate = staged.is_none() && matches!(settings.kkt, None | Some(Backend::Multistage));
    match recognise(problem, may_translate)? {
        Recognised::AsGiven(roles) => Some((None, roles)),
        Recognised::Translated(recast) => {
            Translation::new(recast, problem, settings).map(|(translation, roles)| (Some(translation), roles))
        }
    }
}

impl Workspace {
    fn new(problem: &Problem, staged: Option<&Staged>, settings: &Settings) -> Result<Self> {
        let engine = Engine::new(problem, settings)?;
        let layout = &engine.model().layout;
        memory::ensure(layout.vector_bytes(METHODS_VECTORS), "the solver")?;
        let records = Box::new(Records {
            best: Point::zeros(layout),
            trial: Point::zeros(layout),
            certificate: Certificate::new(problem.size),
            row_check: RowCheck::new(layout),
        });
        let (methods, sensitivity) = (Box::new(Methods::new(engine.model())), Sensitivity::new(layout));
        let direct = Box::new(Direct::new(problem.size, engine.team().isa));
        let pause = Box::new(None);
        let pace = Pace::new(engine.system().iteration_cycles() / CYCLES_PER_SECOND);
        memory::ensure(BYTES_PER_ROLE * problem.indices() as f64, "finding the states")?;
        let (translation, roles) = find_control(problem, staged, settings).unzip();
        let translation = translation.flatten();
        let seen = translation.as_ref().map_or(problem, |translation| translation.problem());
        let active_set = roles.and_then(|roles| ActiveSet::new(seen, roles, settings.simd));
        Ok(Self { methods, sensitivity, engine, active_set, translation, pace, records, direct, pause })
    }

    fn make_room_for_soft_limits(&mut self) -> Result<()> {
        if let bytes @ 1.. = self.methods.ipm.soft_bytes() {
            memory::ensure(bytes as f64, "making limits soft")?;
            self.methods.ipm.make_room_for_soft_limits();
        }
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
    /// Whether `solution` solves the problem as it stands, and whether the engine holds it too, as its best point.
    holds_solution: bool,
    engine_has_solution: bool,
    /// Whether the problem and the methods' options are those of the last solve.
    is_unchanged: bool,
    /// False only if no limit is soft, which a translation needs.
    has_soft_limits: bool,
    guess: Guess,
    listener: Listener,
    warnings: Vec<String>,
    solution: Solution,
}

impl Solver {
    /// Copies and checks the data, finds the stages and allocates all that a solve needs.
    pub fn new(size: Dimensions, data: &Data, settings: &Settings) -> Result<Self> {
        let started = Instant::now();
        Self::with_problem(Problem::new(size, data)?, None, settings, started)
    }

    /// Sets up the problem in the text of a QPS or MPS file.
    pub fn from_qps(text: &[u8], settings: &Settings) -> Result<Self> {
        let (problem, warnings) = qps::read(text)?;
        let mut solver = Self::with_problem(problem, None, settings, Instant::now())?;
        solver.warnings = warnings;
        Ok(solver)
    }

    /// The lines of the QPS file that other solvers may read differently, each with its number and how it was read.
    pub fn warnings(&self) -> &[String] {
        &self.warnings
    }

    fn with_problem(
        mut problem: Problem,
        staged: Option<Staged>,
        settings: &Settings,
        started: Instant,
    ) -> Result<Self> {
        let workspace = Workspace::new(&problem, staged.as_ref(), settings)?;
        problem.changes = Changes::default();
        let gains = staged.as_ref().and_then(|staged| staged.map.ocp).map_or(0, |size| size.inputs * size.states);
        memory::ensure(BYTES_PER_RESULT * problem.indices() as f64 + (size_of::<f64>() * gains) as f64, "the result")?;
        let mut solution = Solution::unsolved(problem.size, workspace.engine.structure().backend);
        solution.setup_time = started.elapsed().as_secs_f64();
        Ok(Self {
            guess: Guess::new(problem.size),
            staged,
            period: None,
            gain: vec![0.0; gains],
            holds_solution: false,
            engine_has_solution: false,
            is_unchanged: false,
            has_soft_limits: workspace.translation.is_none() || problem.has_soft_limits(),
            problem,
            settings: settings.clone(),
            workspace,
            listener: Listener::new(),
            warnings: Vec::new(),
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
        self.note_changes();
        // With the active-set method at hand, the engine may not be needed.
        if self.workspace.active_set.is_none() && self.workspace.translation.is_none() {
            self.workspace.engine.catch_up(&self.problem);
        }
        Ok(())
    }

    /// Makes limits soft, or hard again. The first call allocates.
    pub fn set_penalties(&mut self, penalties: &Penalties) -> Result<()> {
        Side::BOTH.into_iter().try_for_each(|side| self.set_side_penalties(side, penalties))
    }

    /// As `set_penalties`, for the lower or the upper limits alone.
    pub fn set_side_penalties(&mut self, side: Side, penalties: &Penalties) -> Result<()> {
        self.problem.check_penalties(penalties)?;
        self.workspace.make_room_for_soft_limits()?;
        self.problem.set_penalties(side, penalties);
        self.has_soft_limits = self.workspace.translation.is_none() || self.problem.has_soft_limits();
        Ok(())
    }

    fn note_changes(&mut self) {
        let changes = std::mem::take(&mut self.problem.changes);
        self.holds_solution &= changes == Changes::default();
        self.is_unchanged &= changes == Changes::default();
        self.workspace.engine.note_changes(changes);
        match &mut self.workspace {
            Workspace { translation: Some(translation), .. } => translation.note_changes(changes),
            Workspace { active_set: Some(active_set), .. } => active_set.note_changes(changes),
            _ => {}
        }
    }

    /// Whether `P` is convex by the test that a solve makes. The next solve does not repeat the test.
    pub fn is_convex(&mut self) -> bool {
        self.note_changes();
        let engine = &mut self.workspace.engine;
        if engine.is_convex(&self.problem).is_none() {
            engine.catch_up(&self.problem);
        }
        engine.is_convex(&self.problem) == Some(true)
    }

    /// Starts the next solve from a guess. Vectors that are not given come from the last solution if that would have
    /// been reused, and are zero otherwise.
    pub fn warm_start(&mut self, guess: PrimalDual<&[f64]>) -> Result<()> {
        let given = guess.checked(self.problem.size)?;
        if given.iter().any(Option::is_some) {
            self.guess.settle(self.settings.warm_start, |x| x.fill(0.0));
            self.guess.give(given);
        }
        Ok(())
    }

    /// Forgets the last solution and any guess, so that the next solve is a fresh solver's.
    pub fn reset(&mut self) {
        self.forget_guess();
        self.workspace.methods.forget(&mut self.workspace.engine);
    }

    fn forget_guess(&mut self) {
        self.guess.forget();
        self.workspace.active_set.iter_mut().for_each(|active_set| active_set.forget());
    }

    /// The options in force.
    pub fn settings(&self) -> &Settings {
        &self.settings
    }

    /// Replaces the options. A change of `threads`, `kkt` or `simd` repeats the setup.
    pub fn update_settings(&mut self, settings: &Settings) -> Result<()> {
        if !self.settings.same_setup(settings) {
            (self.workspace, self.holds_solution) =
                (Workspace::new(&self.problem, self.staged.as_ref(), settings)?, false);
            self.has_soft_limits = self.problem.has_soft_limits();
        }
        self.is_unchanged &= self.settings.same_course(settings);
        self.settings = settings.clone();
        Ok(())
    }

    /// Sends each line of the `verbose` log to `callback`, or with `None` to standard output.
    pub fn set_log_callback(&mut self, callback: Option<LogCallback>) {
        self.listener.log = callback;
    }

    /// Has a long solve ask `callback`, about every 10 ms, whether to end as `Status::Stopped`.
    pub fn set_stop_callback(&mut self, callback: Option<StopCallback>) {
        self.listener.stop = callback;
    }

    pub(crate) fn problem(&self) -> &Problem {
        &self.problem
    }

    pub(crate) fn may_call_back(&self) -> bool {
        self.settings.verbose || self.listener.stop.is_some()
    }

    /// The size of the problem.
    pub fn dimensions(&self) -> Dimensions {
        self.problem.size
    }

    /// The stages that setup found.
    pub fn structure(&self) -> &Structure {
        self.workspace.engine.structure()
    }

    /// The outcome of the last solve.
    pub fn solution(&self) -> &Solution {
        &self.solution
    }
}
