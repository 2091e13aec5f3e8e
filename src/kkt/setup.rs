//! Builds a problem's Newton system, with the threads that solve it.

use super::{Analysis, Backend, Client, Curvature, Model, Structure, System};
use crate::error::{Result, refuse};
use crate::kernels::Isa;
use crate::problem::Problem;
use crate::threads::Team;

pub struct Setup {
    pub team: Team,
    /// These two are boxed so that a solver is small, and its setup needs little stack.
    pub model: Box<Model>,
    pub system: Box<System>,
    pub structure: Structure,
}

impl Setup {
    /// The model has the problem's pattern, and is still to be loaded.
    pub fn new(
        problem: &Problem,
        (backend, threads, simd): (Option<Backend>, usize, Option<Isa>),
        curvature: Curvature,
        client: Client,
    ) -> Result<Self> {
        let Analysis { isa, structure, layout, pattern, cycles } =
            Analysis::new(problem, backend, threads, simd, client)?;
        let team = match Team::new(isa, structure.threads) {
            Ok(team) => team,
            Err(cause) => refuse!(OutOfMemory, "could not start {} threads: {cause}", structure.threads),
        };
        let model = Box::new(Model::new(problem, layout, client));
        let system =
            Box::new(System::new(&team, problem, &model, (structure.backend, pattern, cycles), curvature, client)?);
        Ok(Self { team, model, system, structure })
    }
}
