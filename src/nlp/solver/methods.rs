//! The methods that a solver has planned for, and which runs when.
//!
//! | `nlp_method` | start | first   | if that fails or stalls             |
//! |--------------|-------|---------|-------------------------------------|
//! | `auto`       | cold  | barrier | SQP, from the same start            |
//! | `auto`       | warm  | SQP     | barrier, cold from SQP's best point |
//! | any other    | any   | that    | nothing                             |
//!
//! A large problem has no plan for SQP until it needs one. Until then a warm start goes the way of a cold one.

use crate::error::Result;
use crate::kernels::Isa;
use crate::kkt::Backend;
use crate::nlp::Kind;
use crate::nlp::barrier::Barrier;
use crate::nlp::functions::Functions;
use crate::nlp::model::Description;
use crate::nlp::program::{Iterate, Optimality, Program};
use crate::nlp::progress::{End, Patience, Progress};
use crate::nlp::sqp::Sqp;
use crate::qp::{Hessian, NlpMethod, Settings, Status};

/// Past this many variables `auto` plans for SQP only when it is needed, as it would more than double the memory.
const MOST_VARIABLES_FOR_BOTH: usize = 100_000;
/// Warm SQP halves its error every step or two. The barrier method may wander for long, and only a standstill counts.
const SQP_PATIENCE: Patience = Patience::ToHalveTheError(12);
const BARRIER_PATIENCE: Patience = Patience::ToMove(40);

#[derive(Clone, Copy, PartialEq)]
enum Method {
    Sqp,
    Barrier,
}

pub struct Methods {
    sqp: Option<Box<Sqp>>,
    barrier: Option<Box<Barrier>>,
    /// The method whose functions the program holds, and the other's if its Hessian is another.
    current: Method,
    other_functions: Option<Box<Functions>>,
    /// With `auto`: the start, and then the first method's result.
    aside: Option<Iterate>,
}

fn is_exact(method: Method, model: &Description, settings: &Settings) -> bool {
    let has = |kind: Kind| model.terms.iter().any(|term| term.kind == kind);
    let by_default = method == Method::Barrier || !has(Kind::Residual) || has(Kind::Cost);
    settings.hessian.map_or(by_default, |hessian| hessian == Hessian::Exact)
}

fn first_method(settings: &Settings) -> Method {
    if settings.nlp_method == Some(NlpMethod::Sqp) { Method::Sqp } else { Method::Barrier }
}

fn compile_for(method: Method, model: &Description, settings: &Settings) -> Result<Functions> {
    Functions::new(model, is_exact(method, model, settings), settings.simd.unwrap_or_else(Isa::best), settings.threads)
}

impl Methods {
    /// Compiles the terms into a program, and plans for the methods that the settings allow.
    pub fn new(model: &Description, settings: &Settings) -> Result<(Self, Program)> {
        let current = first_method(settings);
        let functions = compile_for(current, model, settings)?;
        let (program, mut methods) =
            (Program::new(functions)?, Self { sqp: None, barrier: None, current, other_functions: None, aside: None });
        match current {
            Method::Sqp => methods.sqp = Some(Box::new(Sqp::new(&program, &program.functions, settings)?)),
            Method::Barrier => methods.barrier = Some(Box::new(Barrier::new(&program, settings)?)),
        }
        methods.aside = settings.nlp_method.is_none().then(|| program.blank_iterate());
        if settings.nlp_method.is_none() && model.variables.len() <= MOST_VARIABLES_FOR_BOTH {
            methods.plan_for_sqp(&program, model, settings)?;
        }
        Ok((methods, program))
    }

    /// Does nothing if there is a plan.
    pub fn plan_for_sqp(&mut self, program: &Program, model: &Description, settings: &Settings) -> Result<()> {
        if self.sqp.is_some() {
            return Ok(());
        }
        let differs = is_exact(Method::Sqp, model, settings) != is_exact(Method::Barrier, model, settings);
        let functions = differs.then(|| compile_for(Method::Sqp, model, settings).map(Box::new)).transpose()?;
        self.sqp = Some(Box::new(Sqp::new(program, functions.as_deref().unwrap_or(&program.functions), settings)?));
        self.other_functions = functions;
        Ok(())
    }

    /// Whether there is room for the slacks of relaxed equalities.
    pub fn may_relax(&self) -> bool {
        self.barrier.as_ref().is_some_and(|barrier| barrier.may_relax)
    }

    pub fn backend(&self) -> Backend {
        match (&self.sqp, &self.barrier) {
            (_, Some(barrier)) if self.current == Method::Barrier => barrier.backend(),
            (sqp, _) => sqp.as_ref().map_or(Backend::Multistage, |sqp| sqp.backend()),
        }
    }

    fn turn_to(&mut self, method: Method, program: &mut Program) {
        if std::mem::replace(&mut self.current, method) != method
            && let Some(other) = &mut self.other_functions
        {
            other.time = program.functions.time;
            std::mem::swap(&mut **other, &mut program.functions);
        }
    }

    /// SQP must have been planned for.
    pub fn with_sqp<R>(&mut self, program: &mut Program, work: impl FnOnce(&mut Sqp, &mut Program) -> R) -> R {
        self.turn_to(Method::Sqp, program);
        let sqp = self.sqp.as_mut().expect("SQP is planned for");
        let _awake = sqp.team().wake();
        work(sqp, program)
    }

    fn run(
        &mut self,
        method: Method,
        program: &mut Program,
        point: &mut Iterate,
        is_warm: bool,
        progress: &mut Progress,
    ) -> End {
        self.turn_to(method, program);
        let outcome = match self.barrier.as_mut().filter(|_| method == Method::Barrier) {
            Some(barrier) => {
                let _awake = barrier.team().wake();
                barrier.solve(program, point, is_warm, progress)
            }
            None => self.with_sqp(program, |sqp, program| sqp.solve(program, point, is_warm, progress)),
        };
        outcome.err().unwrap_or(End::Status(Status::Solved))
    }

    pub fn solve(
        &mut self,
        (model, program): (&Description, &mut Program),
        point: &mut Iterate,
        is_warm: bool,
        progress: &mut Progress,
    ) -> End {
        let Some(mut aside) = self.aside.take() else {
            return self.run(self.current, program, point, is_warm, progress);
        };
        aside.x.copy_from_slice(&point.x);
        let end = self.run_in_turn((model, program), point, &mut aside, is_warm, progress);
        self.aside = Some(aside);
        end
    }

    fn run_in_turn(
        &mut self,
        (model, program): (&Description, &mut Program),
        point: &mut Iterate,
        aside: &mut Iterate,
        is_warm: bool,
        progress: &mut Progress,
    ) -> End {
        let is_sqp_first = is_warm && self.sqp.is_some();
        let (first, second, patience) = if is_sqp_first {
            (Method::Sqp, Method::Barrier, SQP_PATIENCE)
        } else {
            (Method::Barrier, Method::Sqp, BARRIER_PATIENCE)
        };
        if !is_warm {
            self.sqp.iter_mut().for_each(|sqp| sqp.forget());
        }
        progress.set_patience(patience);
        let first_end = self.run(first, program, point, is_warm, progress);
        // Without a best point, the functions have failed at the start itself.
        let Some(first_best) = progress.best.filter(|_| first_end.is_failure()) else { return first_end };
        if self.plan_for_sqp(program, model, progress.settings).is_err() {
            return first_end;
        }
        progress.note(format_args!("going over to {}", if is_sqp_first { "the barrier method" } else { "SQP" }));
        point.x.copy_from_slice(if is_sqp_first { &progress.solution.x } else { &aside.x });
        point.multipliers.fill(0.0);
        point.z_box.fill(0.0);
        aside.read_from(progress.solution);
        progress.set_patience(if is_sqp_first { Patience::Endless } else { BARRIER_PATIENCE });
        let second_end = self.run(second, program, point, false, progress);
        let is_worse = matches!(second_end, End::Stuck(_) | End::Evaluation(_) | End::Status(Status::IterationLimit));
        if !is_sqp_first
            && is_worse
            && (second_end.is_failure() || matches!(first_end, End::Status(Status::LocallyInfeasible)))
        {
            let (found, excess): (Optimality, f64) = first_best;
            progress.keep(aside, &found, excess);
            return first_end;
        }
        second_end
    }
}
