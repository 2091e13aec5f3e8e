//! The solver handle.

mod derivatives;
mod lag;
mod report;
mod run;
mod stages;
mod translation;
mod workspace;

use super::Solution;
use super::dense::{DenseSet, Footprint};
use crate::error::{Result, refuse};
use crate::host::memory;
use crate::kkt::{Backend, Structure};
use crate::problem::stages::Staged;
use crate::problem::{Changes, Data, Dimensions, Penalties, Problem, Side, qps};
use crate::solve::{Guess, Listener, LogCallback, Pace, PrimalDual, Settings, StopCallback};
use lag::Lag;
use std::io::Write;
use std::time::Instant;
use workspace::{Setup, Workspace};

/// The memory to check for, for each variable's and row's share of the result and the guess.
const BYTES_PER_RESULT: f64 = 40.0;

/// A quadratic program, set up once and then updated and solved any number of times.
pub struct Solver {
    problem: Problem,
    settings: Settings,
    /// These four are those of a `Setup`.
    dense: Option<DenseSet>,
    workspace: Option<Box<Workspace>>,
    one_block: Option<Structure>,
    pace: Pace,
    staged: Option<Box<Staged>>,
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
    lag: Lag,
    listener: Listener,
    warnings: Vec<String>,
    solution: Solution,
}

/// Only a translation asks, so without one the limits are not searched.
#[inline]
fn may_have_soft_limits(problem: &Problem, workspace: Option<&Workspace>) -> bool {
    workspace.is_none_or(|workspace| workspace.translation.is_none()) || problem.has_soft_limits()
}

impl Solver {
    /// Copies and checks the data, finds the stages and allocates all that a solve needs. For dense matrices, what only
    /// a recovery or a derivative needs waits until then, unless the option `fallback` is 0.
    #[inline]
    pub fn new(size: Dimensions, data: &Data, settings: &Settings) -> Result<Self> {
        let started = Instant::now();
        let mut checked = None;
        let problem = Problem::with_reserve(size, data, || {
            checked = Footprint::new(size, settings.simd);
            checked.map_or(0, |footprint| footprint.bytes)
        })?;
        Self::assemble(problem, None, checked, settings, started)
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

    fn with_problem(problem: Problem, staged: Option<Staged>, settings: &Settings, started: Instant) -> Result<Self> {
        Self::assemble(problem, staged, None, settings, started)
    }

    /// `checked` is as for `Setup::new`. That check has covered the result too.
    #[inline(always)]
    fn assemble(
        mut problem: Problem,
        staged: Option<Staged>,
        checked: Option<Footprint>,
        settings: &Settings,
        started: Instant,
    ) -> Result<Self> {
        let Setup { dense, workspace, one_block, pace } = Setup::new(&problem, staged.as_ref(), settings, checked)?;
        problem.changes = Changes::default();
        let gains = staged.as_ref().and_then(|staged| staged.map.ocp).map_or(0, |size| size.inputs * size.states);
        if checked.is_none() || workspace.is_some() {
            memory::ensure(
                BYTES_PER_RESULT * problem.indices() as f64 + (size_of::<f64>() * gains) as f64,
                "the result",
            )?;
        }
        let backend = workspace.as_ref().map_or(Backend::Dense, |workspace| workspace.engine.structure().backend);
        let mut solution = Solution::unsolved(problem.size, backend);
        solution.setup_time = started.elapsed().as_secs_f64();
        Ok(Self {
            guess: Guess::new(problem.size),
            lag: Lag::default(),
            staged: staged.map(Box::new),
            period: None,
            gain: vec![0.0; gains],
            holds_solution: false,
            engine_has_solution: false,
            is_unchanged: false,
            has_soft_limits: may_have_soft_limits(&problem, workspace.as_deref()),
            problem,
            settings: settings.clone(),
            dense,
            workspace,
            one_block,
            pace,
            listener: Listener::new(),
            warnings: Vec::new(),
            solution,
        })
    }

    /// If it is refused, the solver stays as it was.
    fn repeat_setup(&mut self, settings: &Settings) -> Result<()> {
        Setup { dense: self.dense, workspace: self.workspace, one_block: self.one_block, pace: self.pace } =
            Setup::new(&self.problem, self.staged.as_deref(), settings, None)?;
        self.holds_solution = false;
        Ok(())
    }

    fn make_room_for_soft_limits(&mut self) -> Result<()> {
        self.problem.make_room_for_penalties()?;
        self.workspace.as_mut().map_or(Ok(()), |workspace| workspace.make_room_for_soft_limits())
    }

    /// Writes the problem as it now stands, in free-format QPS.
    pub fn write_qps(&self, out: &mut dyn Write) -> Result<()> {
        if let Err(cause) = qps::write(&self.problem, out).and_then(|()| out.flush()) {
            refuse!(Io, "could not write the problem: {cause}");
        }
        Ok(())
    }

    /// Replaces any of the data. Sparse matrices keep their pattern.
    #[inline]
    pub fn update(&mut self, data: &Data) -> Result<()> {
        self.problem.update(data)?;
        if let Some(staged) = &mut self.staged {
            staged.follow_update(&mut self.problem, data.c.is_some(), data.p.is_some());
        }
        self.note_changes();
        // With the active-set method at hand, the engine may not be needed.
        if let Some(Workspace { engine, active_set: None, translation: None, .. }) = self.workspace.as_deref_mut()
            && !(self.dense.is_some() && super::dense::is_allowed(&self.settings))
        {
            engine.catch_up(&self.problem);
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
        self.make_room_for_soft_limits()?;
        self.problem.set_penalties(side, penalties);
        self.has_soft_limits = may_have_soft_limits(&self.problem, self.workspace.as_deref());
        Ok(())
    }

    #[inline(always)]
    fn note_changes(&mut self) {
        let changes = std::mem::take(&mut self.problem.changes);
        if changes == Changes::default() {
            return;
        }
        self.holds_solution = false;
        self.is_unchanged = false;
        self.dense.iter_mut().for_each(|dense| dense.note_changes(changes));
        let Some(workspace) = self.workspace.as_deref_mut() else { return };
        workspace.engine.note_changes(changes);
        match workspace {
            Workspace { translation: Some(translation), .. } => translation.note_changes(changes),
            Workspace { active_set: Some(active_set), .. } => active_set.note_changes(changes),
            _ => {}
        }
    }

    /// Whether `P` is convex by the test that a solve makes. The next solve does not repeat the test.
    pub fn is_convex(&mut self) -> bool {
        self.note_changes();
        if self.dense.as_mut().is_some_and(|dense| dense.is_convex(&self.problem)) {
            return true;
        }
        let Ok(Workspace { engine, .. }) = Workspace::within(&mut self.workspace, &self.problem, &self.settings) else {
            return false;
        };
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
            self.catch_up_guess();
            self.guess.settle(self.settings.warm_start, |x| x.fill(0.0));
            self.guess.give(given);
        }
        Ok(())
    }

    /// Forgets the last solution and any guess, so that the next solve is a fresh solver's.
    pub fn reset(&mut self) {
        self.forget_guess();
        self.workspace.iter_mut().for_each(|workspace| workspace.methods.forget(&mut workspace.engine));
    }

    fn catch_up_guess(&mut self) {
        self.lag.catch_up(&mut self.guess, &self.solution, self.staged.as_deref());
    }

    fn forget_guess(&mut self) {
        self.lag = Lag::default();
        self.guess.forget();
        self.workspace
            .iter_mut()
            .flat_map(|workspace| &mut workspace.active_set)
            .for_each(|active_set| active_set.forget());
    }

    /// The options in force.
    pub fn settings(&self) -> &Settings {
        &self.settings
    }

    /// Replaces the options. A change of `threads`, `kkt`, `simd` or `column_memory` repeats the setup.
    pub fn update_settings(&mut self, settings: &Settings) -> Result<()> {
        if !self.settings.same_setup(settings) {
            self.repeat_setup(settings)?;
            self.has_soft_limits = may_have_soft_limits(&self.problem, self.workspace.as_deref());
        } else if !workspace::may_wait(settings) {
            self.note_changes();
            Workspace::within(&mut self.workspace, &self.problem, settings)?;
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
        let of_engine = || self.workspace.as_ref().map(|workspace| workspace.engine.structure());
        self.one_block.as_ref().or_else(of_engine).expect("a setup has one or the other")
    }

    /// The outcome of the last solve.
    pub fn solution(&self) -> &Solution {
        &self.solution
    }
}
