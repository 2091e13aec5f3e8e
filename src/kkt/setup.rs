//! Builds a problem's Newton system, with the threads that solve it.

use super::{Analysis, Backend, Model, Structure, System};
use crate::blocks::Base;
use crate::error::Result;
use crate::host::memory;
use crate::kernels::Isa;
use crate::problem::Problem;
use crate::threads::Team;

/// The memory to check for: the vectors over each space that the model, the system and the engine keep, and the matrices' tiles.
const VECTORS: f64 = 40.0;
const BYTES_PER_ENTRY: f64 = 40.0;

pub struct Setup {
    pub team: Team,
    /// These two are boxed so that a solver is small, and its setup needs little stack.
    pub model: Box<Model>,
    pub system: Box<System>,
    pub structure: Structure,
}

impl Setup {
    /// The model has the problem's pattern, and is still to be loaded.
    pub fn new(problem: &Problem, (backend, threads, simd): (Option<Backend>, usize, Option<Isa>)) -> Result<Self> {
        let analysis = Analysis::new(problem, backend, threads, simd)?;
        let (layout, entries) = (&analysis.layout, problem.entries() as f64);
        let bytes =
            layout.factor_bytes() + Base::bytes(layout) + layout.vector_bytes(VECTORS) + BYTES_PER_ENTRY * entries;
        let team = analysis.team()?;
        memory::ensure(bytes, "the solver")?;
        let Analysis { structure, layout, pattern, cycles, .. } = analysis;
        let model = Box::new(Model::new(problem, layout));
        let system = Box::new(System::new(&team, problem, &model, (structure.backend, pattern, cycles))?);
        Ok(Self { team, model, system, structure })
    }
}
