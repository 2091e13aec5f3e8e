//! The methods that a solver has planned for, and which runs when.
//!
//! | `nlp_method` | start | first   | if that fails or stalls             |
//! |--------------|-------|---------|-------------------------------------|
//! | `auto`       | cold  | barrier | SQP, from the same start            |
//! | `auto`       | warm  | SQP     | barrier, cold from SQP's best point |
//! | any other    | any   | that    | nothing                             |

use crate::error::Result;
use crate::kernels::Isa;
use crate::kkt::Backend;
use crate::nlp::Kind;
use crate::nlp::barrier::{self, Barrier};
use crate::nlp::functions::{Functions, Hessians};
use crate::nlp::model::Description;
use crate::nlp::program::{Iterate, Optimality, Program};
use crate::nlp::progress::{End, Patience, Progress};
use crate::nlp::sqp::{self, Sqp};
use crate::nlp::system::Order;
use crate::nlp::workspace::Workspace;
use crate::qp::{Hessian, NlpMethod, Settings, Status};

/// Warm SQP halves its error every step or two. The barrier method may wander for long, and only a standstill counts.
const SQP_PATIENCE: Patience = Patience::ToHalveTheError(12);
const BARRIER_PATIENCE: Patience = Patience::ToMove(40);

#[derive(Clone, Copy, PartialEq)]
enum Method {
    Sqp,
    Barrier,
}

pub struct Methods {
    workspace: Box<Workspace>,
    sqp: Option<Box<sqp::Memory>>,
    barrier: Option<Box<barrier::Memory>>,
    hessians: Hessians,
    /// With `auto`: the start, and then the first method's result.
    aside: Option<Iterate>,
}

/// Unless the user chooses, SQP takes Gauss and Newton's Hessian for least squares, and the barrier method never does.
fn hessians(model: &Description, settings: &Settings) -> Hessians {
    let has = |kind: Kind| model.terms.iter().any(|term| term.kind == kind);
    let is_least_squares = has(Kind::Residual) && !has(Kind::Cost);
    match (settings.hessian, settings.nlp_method) {
        (Some(Hessian::GaussNewton), _) => Hessians::GaussNewton,
        (None, Some(NlpMethod::Sqp)) if is_least_squares => Hessians::GaussNewton,
        (None, None) if is_least_squares => Hessians::Both,
        _ => Hessians::Exact,
    }
}

impl Methods {
    /// Compiles the terms into a program, and plans for the methods that the settings allow.
    pub fn new(model: &Description, settings: &Settings) -> Result<(Self, Program)> {
        let (hessians, isa) = (hessians(model, settings), settings.simd.unwrap_or_else(Isa::best));
        let program = Program::new(Functions::new(model, hessians, isa, settings.threads)?)?;
        let (has_sqp, has_barrier) =
            (matches!(settings.nlp_method, None | Some(NlpMethod::Sqp)), settings.nlp_method != Some(NlpMethod::Sqp));
        let order = Order::new(&program.functions);
        let auxiliary = if has_barrier { barrier::Memory::auxiliary(&order, settings)? } else { 0 };
        let workspace = Box::new(Workspace::new(&program.functions, order, auxiliary, settings)?);
        let methods = Self {
            sqp: has_sqp.then(|| sqp::Memory::new(&program.functions, &workspace.system).map(Box::new)).transpose()?,
            barrier: has_barrier.then(|| Box::new(barrier::Memory::new(&workspace.system, settings))),
            aside: (has_sqp && has_barrier).then(|| program.blank_iterate()),
            workspace,
            hessians,
        };
        Ok((methods, program))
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

    fn run(
        &mut self,
        method: Method,
        program: &mut Program,
        point: &mut Iterate,
        is_warm: bool,
        progress: &mut Progress,
    ) -> End {
        let outcome = match method {
            Method::Barrier => {
                self.turn_to(method, program);
                let _awake = self.workspace.system.team.wake();
                let memory = self.barrier.as_mut().expect("the barrier method is planned for");
                Barrier::new(memory, &mut self.workspace).solve(program, point, is_warm, progress)
            }
            Method::Sqp => {
                self.with_sqp(program, progress, |sqp, program, progress| sqp.solve(program, point, is_warm, progress))
            }
        };
        outcome.err().unwrap_or(End::Status(Status::Solved))
    }

    pub fn solve(&mut self, program: &mut Program, point: &mut Iterate, is_warm: bool, progress: &mut Progress) -> End {
        let Some(mut aside) = self.aside.take() else {
            let only = if self.barrier.is_some() { Method::Barrier } else { Method::Sqp };
            return self.run(only, program, point, is_warm, progress);
        };
        let end = self.run_in_turn(program, point, &mut aside, is_warm, progress);
        self.aside = Some(aside);
        end
    }

    fn run_in_turn(
        &mut self,
        program: &mut Program,
        point: &mut Iterate,
        aside: &mut Iterate,
        is_warm: bool,
        progress: &mut Progress,
    ) -> End {
        let (first, second, patience) = if is_warm {
            (Method::Sqp, Method::Barrier, SQP_PATIENCE)
        } else {
            (Method::Barrier, Method::Sqp, BARRIER_PATIENCE)
        };
        if !is_warm {
            aside.x.copy_from_slice(&point.x);
            self.sqp.iter_mut().for_each(|sqp| sqp.forget());
        }
        progress.set_patience(patience);
        let first_end = self.run(first, program, point, is_warm, progress);
        // Without a best point, the functions have failed at the start itself.
        let Some(first_best) = progress.best.filter(|_| first_end.is_failure()) else { return first_end };
        progress.note(format_args!("going over to {}", if is_warm { "the barrier method" } else { "SQP" }));
        point.x.copy_from_slice(if is_warm { &progress.solution.x } else { &aside.x });
        point.multipliers.fill(0.0);
        point.z_box.fill(0.0);
        aside.read_from(progress.solution);
        progress.set_patience(if is_warm { Patience::Endless } else { BARRIER_PATIENCE });
        let second_end = self.run(second, program, point, false, progress);
        let is_worse = matches!(second_end, End::Stuck(_) | End::Evaluation(_) | End::Status(Status::IterationLimit));
        if !is_warm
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
