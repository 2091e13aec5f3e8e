//! The engine and all else that depends on the problem's pattern, and the choice of what a setup lays out.

use super::translation::Translation;
use crate::error::{Result, refuse};
use crate::host::memory;
use crate::kkt::{Backend, Structure};
use crate::problem::stages::Staged;
use crate::problem::{Problem, Recognised, StateSpace, recognise};
use crate::qp::Obstacle;
use crate::qp::active_set::ActiveSet;
use crate::qp::certificate::Certificate;
use crate::qp::dense::{self, DenseSet, Footprint};
use crate::qp::engine::{Engine, Point};
use crate::qp::referee::Records;
use crate::qp::row_check::RowCheck;
use crate::qp::sensitivity::Sensitivity;
use crate::qp::strategy::{Methods, Pause, usual_patience};
use crate::solve::{CYCLES_PER_SECOND, Direct, Pace, Settings};

/// The memory to check for: the methods' vectors over each space, and each variable's and row's role.
const METHODS_VECTORS: f64 = 72.0;
const BYTES_PER_ROLE: f64 = 48.0;

pub struct Workspace {
    pub engine: Engine,
    pub methods: Box<Methods>,
    /// Present for an optimal-control problem, unless there is no memory for it.
    pub active_set: Option<Box<ActiveSet>>,
    pub why_no_active_set: Obstacle,
    /// Present for an optimal-control problem in the guise of a general one. The active-set method then sees this.
    pub translation: Option<Box<Translation>>,
    pub records: Box<Records>,
    pub direct: Box<Direct>,
    /// Where a limit stopped the engine in the last solve of a controller.
    pub pause: Box<Option<Pause>>,
    pub sensitivity: Sensitivity,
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
    #[inline(never)]
    fn new(problem: &Problem, staged: Option<&Staged>, settings: &Settings) -> Result<Box<Self>> {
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
        memory::ensure(BYTES_PER_ROLE * problem.indices() as f64, "finding the states")?;
        let (translation, roles) =
            (!problem.is_one_block()).then(|| find_control(problem, staged, settings)).flatten().unzip();
        let translation = translation.flatten();
        let seen = translation.as_ref().map_or(problem, |translation| translation.problem());
        let why_no_active_set = if roles.is_some() { Obstacle::NoMemory } else { Obstacle::NoForm };
        let active_set = roles.and_then(|roles| ActiveSet::new(seen, roles, settings, usual_patience(&engine)));
        Ok(Box::new(Self {
            methods,
            sensitivity,
            engine,
            active_set,
            why_no_active_set,
            translation,
            records,
            direct,
            pause,
        }))
    }

    /// The one in `slot`, which is laid out now if the setup has left that for later.
    pub fn within<'a>(slot: &'a mut Option<Box<Self>>, problem: &Problem, settings: &Settings) -> Result<&'a mut Self> {
        Ok(match slot {
            Some(workspace) => workspace,
            None => {
                let mut workspace = Self::new(problem, None, settings)?;
                if problem.may_have_penalties() {
                    workspace.make_room_for_soft_limits()?;
                }
                slot.insert(workspace)
            }
        })
    }

    pub fn make_room_for_soft_limits(&mut self) -> Result<()> {
        if let bytes @ 1.. = self.methods.ipm.soft_bytes() {
            memory::ensure(bytes as f64, "making limits soft")?;
            self.methods.ipm.make_room_for_soft_limits();
        }
        Ok(())
    }
}

/// What a setup lays out. There is at least one of the first two.
pub struct Setup {
    /// Present for a problem that is no optimal control, where a dense factor is cheap enough.
    pub dense: Option<DenseSet>,
    /// Absent for one dense block until it is needed, unless the options forbid allocating then.
    pub workspace: Option<Box<Workspace>>,
    /// Present if the workspace was absent at first.
    pub one_block: Option<Structure>,
    pub pace: Pace,
}

/// Whether the options let the engine wait until it is needed.
pub fn may_wait(settings: &Settings) -> bool {
    settings.fallback && settings.kkt.is_none() && dense::is_allowed(settings)
}

impl Setup {
    /// `checked` is the footprint of one dense block, if its memory has just been checked for.
    #[inline(always)]
    pub fn new(
        problem: &Problem,
        staged: Option<&Staged>,
        settings: &Settings,
        checked: Option<Footprint>,
    ) -> Result<Self> {
        if settings.device.is_some() {
            refuse!(
                InvalidOption,
                "a device solves no quadratic program, only nonlinear ones: set device to auto or cpu"
            );
        }
        let of_one_block = || problem.is_one_block().then(|| Footprint::new(problem.size, settings.simd)?.checked())?;
        let dense = checked.or_else(of_one_block).map(|footprint| DenseSet::new(problem, settings, footprint));
        if let Some(own) = dense.as_ref().filter(|_| may_wait(settings)) {
            let pace = Pace::new(own.footprint.iteration_cycles / CYCLES_PER_SECOND);
            let one_block = Some(Structure::of_one_block(problem.size.variables));
            return Ok(Self { dense, workspace: None, one_block, pace });
        }
        Self::with_engine(problem, staged, settings, dense)
    }

    #[inline(never)]
    fn with_engine(
        problem: &Problem,
        staged: Option<&Staged>,
        settings: &Settings,
        mut dense: Option<DenseSet>,
    ) -> Result<Self> {
        let workspace = Workspace::new(problem, staged, settings)?;
        let cycles = workspace.engine.system().iteration_cycles();
        let is_control = workspace.active_set.is_some()
            || workspace.translation.is_some()
            || staged.is_some_and(|staged| staged.map.ocp.is_some());
        if !problem.is_one_block() && !is_control {
            let footprint = Footprint::beside_engine(problem.size, settings.simd, cycles).and_then(Footprint::checked);
            dense = footprint.map(|footprint| DenseSet::new(problem, settings, footprint));
        }
        Ok(Self { dense, workspace: Some(workspace), one_block: None, pace: Pace::new(cycles / CYCLES_PER_SECOND) })
    }
}
