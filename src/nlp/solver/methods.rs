//! The methods that a solver has planned for, and which runs when.
//!
//! | `nlp_method` | start | first   | if that fails or stalls             |
//! |--------------|-------|---------|-------------------------------------|
//! | `auto`       | cold  | barrier | SQP, from the same start            |
//! | `auto`       | warm  | SQP     | barrier, cold from SQP's best point |
//! | any other    | any   | that    | nothing                             |
//!
//! With a device, `auto` is the barrier method alone.

use crate::error::{Result, refuse};
use crate::expr::Table;
use crate::host::memory;
use crate::kernels::{Isa, Processor};
use crate::kkt::Backend;
use crate::nlp::Kind;
use crate::nlp::NlpSolution;
use crate::nlp::barrier::{self, Barrier};
use crate::nlp::functions::{Functions, Hessians};
use crate::nlp::model::Description;
use crate::nlp::program::Program;
use crate::nlp::progress::{End, Patience, Progress};
use crate::nlp::saddle;
use crate::nlp::sqp::{self, Sqp};
use crate::nlp::system::Order;
use crate::nlp::workspace::{self, Workspace};
use crate::solve::{Hessian, NlpMethod, Optimality, Settings, Status};
use crate::solve::{Iterate, OwnedIterate};

/// Warm SQP halves its error every step or two. The barrier method may wander for long, and only a standstill counts.
const SQP_PATIENCE: Patience = Patience::ToHalveTheError(12);
const BARRIER_PATIENCE: Patience = Patience::ToMove(40);

#[derive(Clone, Copy, PartialEq)]
enum Method {
    Sqp,
    Barrier,
}

/// How a solve begins.
#[derive(Clone, Copy, PartialEq)]
pub enum Outset {
    Cold,
    /// With multipliers.
    Warm,
    /// Where a limit has stopped the last one, with nothing changed since.
    Pause,
}

/// Which method of a solve is at work.
#[derive(Clone, Copy)]
struct Turn {
    method: Method,
    is_warm: bool,
    /// How the first ended, and its best point, once the second is.
    first: Option<(End, Optimality)>,
    /// The squared violation at the last saddle that it has left.
    saddle: f64,
}

impl Turn {
    fn new(method: Method, is_warm: bool, first: Option<(End, Optimality)>) -> Self {
        Self { method, is_warm, first, saddle: f64::INFINITY }
    }
}

pub struct Methods {
    workspace: Box<Workspace>,
    sqp: Option<Box<sqp::Memory>>,
    barrier: Option<Box<barrier::Memory>>,
    hessians: Hessians,
    /// With `auto`: the start, and then the first method's result.
    aside: Option<OwnedIterate>,
    turn: Turn,
}

/// Unless the user chooses, SQP takes Gauss and Newton's Hessian for least squares, and the barrier method never does.
fn hessians(model: &Description, settings: &Settings) -> Hessians {
    let has = |kind: Kind| model.terms.iter().any(|term| term.kind == kind);
    let is_least_squares = has(Kind::Residual) && !has(Kind::Cost);
    match (settings.hessian, settings.nlp_method) {
        (Some(Hessian::GaussNewton), _) => Hessians::GaussNewton,
        (None, Some(NlpMethod::Sqp)) if is_least_squares => Hessians::GaussNewton,
        (None, None) if is_least_squares && settings.may_run(NlpMethod::Sqp) => Hessians::Both,
        _ => Hessians::Exact,
    }
}

fn open_processor(settings: &Settings) -> Result<Processor> {
    match (settings.device, settings.nlp_method, settings.kkt) {
        (Some(_), Some(NlpMethod::Sqp), _) => {
            refuse!(InvalidOption, "a device runs only the barrier method: set nlp_method to auto, lifted or hykkt")
        }
        (Some(_), _, Some(kkt @ (Backend::Sparse | Backend::Dense))) => {
            refuse!(InvalidOption, "a device has no {} back end: set kkt to auto or multistage", kkt.name())
        }
        (device, ..) => Processor::new(settings.simd.unwrap_or_else(Isa::best), device),
    }
}

impl Methods {
    /// Compiles the terms into a program, and plans for the methods that the settings allow.
    pub fn new(model: &Description, tables: &[Table], settings: &Settings) -> Result<(Self, Program)> {
        let hessians = hessians(model, settings);
        let mut program = Program::new(Functions::new(model, hessians, open_processor(settings)?, settings.threads)?)?;
        program.functions.set_up_device(tables)?;
        let (has_sqp, has_barrier) = (settings.may_run(NlpMethod::Sqp), settings.nlp_method != Some(NlpMethod::Sqp));
        let order = Order::new(&program.functions)?;
        let auxiliary = if has_barrier { barrier::Memory::auxiliary(&order, settings) } else { 0 };
        let workspace = Box::new(Workspace::new(&program.functions, order, auxiliary, settings)?);
        program.functions.on = workspace.system.on.clone();
        let has_both = has_sqp && has_barrier;
        memory::ensure(if has_both { program.iterate_bytes() } else { 0.0 }, "the nonlinear solver")?;
        let methods = Self {
            aside: has_both.then(|| program.blank_iterate()),
            barrier: has_barrier
                .then(|| barrier::Memory::new(&workspace.system, settings).map(Box::new))
                .transpose()?,
            sqp: has_sqp.then(|| sqp::Memory::new(&program.functions, &workspace.system).map(Box::new)).transpose()?,
            workspace,
            hessians,
            turn: Turn::new(Method::Barrier, false, None),
        };
        Ok((methods, program))
    }

    pub fn processor(&self) -> &Processor {
        &self.workspace.system.on
    }

    /// Ends the setup of a device, if there is one: mirrors what the solver holds, and compiles all kernels.
    pub fn set_up_device(&self, program: &Program, point: &Iterate, solution: &NlpSolution) -> Result<()> {
        let on = self.processor();
        let Some(device) = on.device() else { return Ok(()) };
        program.mirror(on)?;
        on.mirror([&point.x[..], point.multipliers, point.z_box].into_iter().chain(solution.point()))?;
        workspace::rehearse(on);
        device.compile()
    }

    /// Whether there is room for the slacks of relaxed equalities.
    pub fn may_relax(&self) -> bool {
        self.barrier.as_ref().is_some_and(|barrier| barrier.may_relax)
    }

    pub fn backend(&self) -> Backend {
        self.workspace.system.backend
    }

    fn turn_to(&self, method: Method, program: &mut Program) {
        if self.hessians == Hessians::Both {
            program.functions.choose_hessian(method == Method::Barrier);
        }
    }

    /// The settings must allow SQP.
    pub fn with_sqp<R>(
        &mut self,
        program: &mut Program,
        progress: &mut Progress,
        work: impl FnOnce(&mut Sqp, &mut Program, &mut Progress) -> R,
    ) -> R {
        self.turn_to(Method::Sqp, program);
        let _awake = self.workspace.system.team.wake();
        let memory = self.sqp.as_mut().expect("SQP is planned for");
        work(&mut Sqp::new(memory, &mut self.workspace, progress), program, progress)
    }

    fn run_once(&mut self, program: &mut Program, point: &mut Iterate, outset: Outset, progress: &mut Progress) -> End {
        let is_warm = outset == Outset::Warm;
        let outcome = match self.turn.method {
            Method::Barrier => {
                self.turn_to(Method::Barrier, program);
                let _awake = self.workspace.system.team.wake();
                let memory = self.barrier.as_mut().expect("the barrier method is planned for");
                let mut barrier = Barrier::new(memory, &mut self.workspace);
                point.each_mut().into_iter().for_each(|vector| progress.on.upload(vector));
                let outcome = match outset {
                    Outset::Pause => barrier.resume(program, point, progress),
                    _ => barrier.solve(program, point, is_warm, progress),
                };
                point.each_mut().into_iter().for_each(|vector| progress.on.download(vector));
                outcome
            }
            Method::Sqp => self.with_sqp(program, progress, |sqp, program, progress| match outset {
                Outset::Pause => sqp.resume(program, point, progress),
                _ => sqp.solve(program, point, is_warm, progress),
            }),
        };
        outcome.err().unwrap_or(End::Status(Status::Solved))
    }

    /// Runs the method whose turn it is, and again from each saddle of the violation that it stops at.
    fn run(&mut self, program: &mut Program, point: &mut Iterate, outset: Outset, progress: &mut Progress) -> End {
        let mut end = self.run_once(program, point, outset, progress);
        while matches!(end, End::Status(Status::LocallyInfeasible)) && self.leave_saddle(program, point) {
            progress.monitor.note(format_args!("leaving a saddle of the violation"));
            progress.renew_patience();
            point.forget_multipliers();
            end = self.run_once(program, point, Outset::Cold, progress);
        }
        match (end, progress.history.trend.suspect(program, progress.guess, point.x)) {
            (End::Stuck(_) | End::Evaluation(_), Some(runner)) => End::RunOff(runner),
            _ => end,
        }
    }

    fn leave_saddle(&mut self, program: &mut Program, point: &mut Iterate) -> bool {
        self.turn_to(Method::Barrier, program);
        let scales = self.barrier.as_ref().filter(|_| self.turn.method == Method::Barrier).map(|own| own.row_scales());
        saddle::leave(&mut self.workspace, program, point, scales, &mut self.turn.saddle)
    }

    pub fn solve(
        &mut self,
        program: &mut Program,
        point: &mut Iterate,
        outset: Outset,
        progress: &mut Progress,
    ) -> End {
        if outset != Outset::Pause {
            self.begin(point, outset == Outset::Warm, progress);
        }
        program.upload();
        let mut end = self.run(program, point, outset, progress);
        if self.hand_over(point, end, progress) {
            end = self.run(program, point, Outset::Cold, progress);
        }
        let end = self.choose_ending(end, progress);
        progress.download_solution();
        if progress.history.best.is_some_and(|best| !best.is_checked) {
            let judged = self.workspace.judge_solution(program, progress);
            progress.history.best = judged.or(progress.history.best);
        }
        end
    }

    fn begin(&mut self, point: &Iterate, is_warm: bool, progress: &mut Progress) {
        let is_sqp_first = self.sqp.is_some() && (is_warm || self.barrier.is_none());
        self.turn = Turn::new(if is_sqp_first { Method::Sqp } else { Method::Barrier }, is_warm, None);
        let Some(aside) = &mut self.aside else { return };
        if !is_warm {
            aside.view().x.copy_from_slice(point.x);
            self.sqp.iter_mut().for_each(|sqp| sqp.forget());
        }
        progress.set_patience(if is_warm { SQP_PATIENCE } else { BARRIER_PATIENCE });
    }

    /// Readies the second method, if the first has failed and there is one.
    fn hand_over(&mut self, point: &mut Iterate, end: End, progress: &mut Progress) -> bool {
        // Without a best point, the functions have failed at the start itself.
        let (Some(aside), Some(best), None, true) =
            (&mut self.aside, progress.history.best, self.turn.first, end.is_failure())
        else {
            return false;
        };
        let is_warm = self.turn.is_warm;
        self.turn = Turn::new(if is_warm { Method::Barrier } else { Method::Sqp }, is_warm, Some((end, best)));
        progress.monitor.note(format_args!("going over to {}", if is_warm { "the barrier method" } else { "SQP" }));
        point.x.copy_from_slice(if is_warm { &progress.solution.x } else { aside.x() });
        point.forget_multipliers();
        aside.read_from(progress.solution.point());
        progress.set_patience(if is_warm { Patience::Endless } else { BARRIER_PATIENCE });
        true
    }

    /// From a cold start, what the barrier method has found stands unless SQP does better.
    fn choose_ending(&mut self, end: End, progress: &mut Progress) -> End {
        let (Some(aside), Some((first_end, first_best)), false) = (&mut self.aside, self.turn.first, self.turn.is_warm)
        else {
            return end;
        };
        let is_finding = |end: End| matches!(end, End::Status(Status::LocallyInfeasible) | End::RunOff(_));
        let first_stands = match end {
            End::Stuck(_) | End::Evaluation(_) => true,
            End::Status(Status::IterationLimit) => is_finding(first_end),
            _ => is_finding(first_end) && matches!(end, End::RunOff(_)),
        };
        if first_stands {
            progress.keep(&aside.view(), &first_best);
            return first_end;
        }
        end
    }
}
