//! Chooses the back end and its layout by estimated cost, and describes the structure that was found.

use super::ldlt::Pattern;
use crate::blocks::{Graph, Layout, Plan, Tree, detect, flops};
use crate::error::{Result, refuse};
use crate::host::memory;
use crate::kernels::{Isa, zeros};
use crate::problem::Problem;
use crate::threads::Team;

/// With no more fill than this, the stages win and the sparse ordering, which is slow, is not computed.
const LITTLE_FILL: f64 = 4.0;
/// Nor is it for an iteration this cheap, in cycles.
const CHEAP: f64 = 30_000.0;
/// Nor when the stages cost at most this many times what the sparse back end would without any fill.
const NEAR: f64 = 2.0;
/// The memory to check for, for each entry and each variable or row: to find the stages, and to plan.
const DETECTION_BYTES_PER_ENTRY: f64 = 32.0;
const DETECTION_BYTES_PER_INDEX: f64 = 160.0;
const PLAN_BYTES_PER_ENTRY: f64 = 32.0;
const PLAN_BYTES_PER_INDEX: f64 = 96.0;
/// And for a helper's stack.
const BYTES_PER_HELPER: f64 = 2.2e6;

/// A way to solve the Newton systems.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Backend {
    /// Block Cholesky along the detected stages.
    Multistage = 1,
    /// General sparse LDLᵀ of the quasi-definite system.
    Sparse = 2,
    /// Cholesky of one dense block.
    Dense = 3,
}

impl Backend {
    /// The value of the `kkt` option that selects it.
    pub fn name(self) -> &'static str {
        match self {
            Backend::Multistage => "multistage",
            Backend::Sparse => "sparse",
            Backend::Dense => "dense",
        }
    }
}

/// The stages that setup found. They are the solver's blocks: small stages may be merged, and a stage may pair an
/// input with the state that follows it.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Structure {
    /// The back end that setup chose.
    pub backend: Backend,
    /// The size of each stage, in the order of their first variables.
    pub stage_sizes: Vec<i32>,
    /// The stage of each variable, or -1 for a global one.
    pub stage_of: Vec<i32>,
    /// Variables that more than one chain touches, or that stay coupled along a chain.
    pub globals: usize,
    /// Independent chains of stages, such as scenarios.
    pub chains: usize,
    /// Threads that the elimination plan keeps busy.
    pub threads: usize,
    /// Floating-point operations of one block factorisation.
    pub flops: f64,
    /// Those on the plan's critical path: its heaviest thread, then the serial top.
    pub critical_flops: f64,
}

impl Structure {
    /// That of a problem in which each variable is coupled to all others.
    #[inline]
    pub(crate) fn of_one_block(variables: usize) -> Self {
        let flops = flops(variables, 0);
        Self {
            backend: Backend::Dense,
            stage_sizes: vec![variables as i32],
            stage_of: zeros(variables),
            globals: 0,
            chains: 1,
            threads: 1,
            flops,
            critical_flops: flops,
        }
    }

    fn new(tree: &Tree) -> Self {
        let mut children = vec![0; tree.blocks()];
        (0..tree.blocks()).filter_map(|block| tree.parent_of(block)).for_each(|parent| children[parent] += 1);
        let mut touches = vec![0u32; tree.block_of.len()];
        tree.boundary.iter().flatten().for_each(|&v| touches[v as usize] += 1);
        let mut stage_of_block = vec![-1; tree.blocks()];
        let mut stage_sizes = Vec::new();
        let stage = |(&block, &touches): (&u32, &u32)| {
            if touches > 2 || (touches == 2 && children[block as usize] > 1) {
                return -1;
            }
            let stage = &mut stage_of_block[block as usize];
            if *stage < 0 {
                *stage = stage_sizes.len() as i32;
                stage_sizes.push(0);
            }
            stage_sizes[*stage as usize] += 1;
            *stage
        };
        let stage_of: Vec<i32> = tree.block_of.iter().zip(&touches).map(stage).collect();
        let flops = (0..tree.blocks()).map(|block| tree.flops(block)).sum();
        Self {
            backend: Backend::Multistage,
            globals: stage_of.iter().filter(|&&stage| stage < 0).count(),
            chains: children.iter().filter(|&&children| children == 0).count(),
            threads: 1,
            flops,
            critical_flops: flops,
            stage_sizes,
            stage_of,
        }
    }
}

pub struct Analysis {
    pub isa: Isa,
    pub structure: Structure,
    pub layout: Layout,
    /// Present when the general back end was chosen.
    pub pattern: Option<Pattern>,
    /// Estimated processor cycles of an iteration.
    pub cycles: f64,
}

impl Analysis {
    pub fn new(problem: &Problem, wanted: Option<Backend>, threads: usize, simd: Option<Isa>) -> Result<Self> {
        let size = problem.size;
        let (entries, indices) =
            (problem.entries() as f64, (size.variables + size.equalities + size.inequalities) as f64);
        memory::ensure(
            DETECTION_BYTES_PER_ENTRY * entries + DETECTION_BYTES_PER_INDEX * indices,
            "finding the stages",
        )?;
        let graph = Graph::new(problem);
        let widest = simd.unwrap_or_else(Isa::best);
        let narrower = widest.narrower().filter(|_| simd.is_none());
        let found = detect(&graph, widest.width(), narrower.map(Isa::width));
        let (isa, width) = (narrower.filter(|isa| isa.width() == found.width).unwrap_or(widest), found.width);
        let obvious = found.factor_entries <= LITTLE_FILL * (entries + indices)
            || found.cycles <= CHEAP.max(NEAR * Pattern::least_cycles(entries, indices));
        let mut pattern = None;
        if wanted == Some(Backend::Sparse) || (wanted.is_none() && !obvious) {
            let sparse = Pattern::new(&problem.p, &[&problem.a, &problem.g])?;
            pattern = (wanted.is_some() || sparse.cycles() < found.cycles).then_some(sparse);
        }

        memory::ensure(
            PLAN_BYTES_PER_ENTRY * (found.boundary_entries + size.variables as f64) + PLAN_BYTES_PER_INDEX * indices,
            "planning the elimination",
        )?;
        let tree = if wanted == Some(Backend::Dense) {
            Tree::dense(&graph)
        } else {
            Tree::new(&graph, found.block_of, found.blocks)
        };
        let mut structure = Structure::new(&tree);
        let (layout, cycles) = if let Some(pattern) = &pattern {
            structure.backend = Backend::Sparse;
            (Layout::unstructured(size, width), pattern.cycles())
        } else {
            structure.backend = wanted.unwrap_or(if tree.blocks() == 1 { Backend::Dense } else { Backend::Multistage });
            let plan = Plan::new(&graph, tree, threads, width);
            structure.threads = plan.threads();
            structure.flops = (0..plan.tree.blocks()).map(|block| plan.tree.flops(block)).sum();
            structure.critical_flops = plan.critical_path(|block| plan.tree.flops(block));
            (Layout::new(&graph, &plan, size, width), plan.cycles(width))
        };
        Ok(Self { isa, structure, layout, pattern, cycles })
    }

    /// Starts the threads that the plan keeps busy.
    pub fn team(&self) -> Result<Team> {
        memory::ensure_addresses(BYTES_PER_HELPER * (self.structure.threads - 1) as f64, "starting the threads")?;
        match Team::new(self.isa, self.structure.threads) {
            Ok(team) => Ok(team),
            Err(cause) => refuse!(OutOfMemory, "could not start {} threads: {cause}", self.structure.threads),
        }
    }
}
