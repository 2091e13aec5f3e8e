//! The memory that the barrier method and SQP share, since only one of them runs at a time, and the verdict on
//! their points.

use super::NlpSolution;
use super::functions::{Failure, Functions, Values};
use super::program::Program;
use super::progress::{History, Progress};
use super::run_off::Lookout;
use super::system::{Features, Order, Product, System};
use crate::error::Result;
use crate::host::memory;
use crate::kernels::vector::{self, elementwise};
use crate::kernels::{Buffer, Processor};
use crate::solve::Iterate;
use crate::solve::{Linearised, NlpMethod, Optimality, Settings};

/// The memory to check for: the vectors over the variables and the rows.
const VECTORS: usize = 5;

/// A method may assume nothing about what another has left here.
pub struct Workspace {
    pub system: System,
    /// At the present point and at a trial point.
    pub values: [Values; 2],
    /// Vectors as long as the system's, auxiliary variables included.
    pub of_variables: [Buffer; 3],
    pub of_rows: [Buffer; 3],
    pub lookout: Lookout,
}

impl Workspace {
    /// With room for this many auxiliary variables.
    pub fn new(functions: &Functions, order: Order, auxiliary: usize, settings: &Settings) -> Result<Self> {
        let features =
            Features { is_conjugate: settings.may_run(NlpMethod::Hykkt), may_update: settings.may_run(NlpMethod::Sqp) };
        let system = System::new(functions, order, auxiliary, settings, features)?;
        let vectors = size_of::<f64>() * VECTORS * (system.step.variables.len() + system.step.rows.len());
        memory::ensure(2.0 * functions.values_bytes() + vectors as f64, "the nonlinear solver")?;
        let own = Self {
            values: [(); 2].map(|()| functions.blank_values()),
            of_variables: [(); 3].map(|()| Buffer::zeros(system.step.variables.len())),
            of_rows: [(); 3].map(|()| system.order.rows.zeros()),
            lookout: Lookout::new(&system.on, functions.map.len())?,
            system,
        };
        let vectors = own.of_variables.iter().chain(&own.of_rows).map(|vector| &**vector);
        own.system.on.mirror(vectors.chain(own.values.iter().flat_map(Values::vectors))).map(|()| own)
    }

    /// Judges the point that the solution holds, which a method knew only by its norms. A method that goes on
    /// afterwards has to evaluate its own point anew.
    pub fn judge_solution(&mut self, program: &mut Program, progress: &mut Progress) -> Option<Optimality> {
        let Self {
            system, values: [values, _], of_variables: [x, gradient, _], of_rows: [_, joined, in_order], ..
        } = self;
        let NlpSolution { x: own, y, z, z_box, .. } = &*progress.solution;
        let multipliers = &mut joined[..y.len() + z.len()];
        multipliers[..y.len()].copy_from_slice(y);
        multipliers[y.len()..].copy_from_slice(z);
        let (settings, history) = (progress.monitor.settings, &mut progress.history);
        judge_on_host(system, program, [own, multipliers, z_box], (values, [x, in_order, gradient]), settings, history)
            .ok()
    }
}

/// Evaluates the functions at a point and judges it, all on the CPU. So a kernel that is wrong cannot make a false
/// answer. The point is its `x`, its rows' multipliers and its bounds', and the rest is scratch.
pub fn judge_on_host(
    system: &mut System,
    program: &mut Program,
    [x, multipliers, z_box]: [&[f64]; 3],
    (values, vectors): (&mut Values, [&mut [f64]; 3]),
    settings: &Settings,
    history: &mut History,
) -> std::result::Result<Optimality, Failure> {
    system.on.clone().on_host(|| {
        program.values(&system.team, x, values)?;
        program.differentiate(&system.team, x, values, 1.0, multipliers)?;
        system.products.is_flat = false;
        system.products.cost_gradient(&program.functions, &mut system.cost_gradient);
        Ok(linearise_and_judge(system, program, Point { x, multipliers, z_box, values }, vectors, settings, history))
    })
}

elementwise!(at_least_one(out, unit;) = unit.max(V::splat(1.0)));

/// See `Device::run_trace`.
pub fn rehearse(on: &Processor) {
    on.rehearse();
    vector::rehearse(on);
    at_least_one(on, &mut [], &[]);
    Optimality::rehearse(on);
}

/// A point in the user's order, with the functions' values there.
#[derive(Clone, Copy)]
pub struct Point<'a> {
    pub x: &'a [f64],
    pub multipliers: &'a [f64],
    pub z_box: &'a [f64],
    pub values: &'a Values,
}

impl<'a> Point<'a> {
    pub fn new(Iterate { x, multipliers, z_box }: &'a Iterate, values: &'a Values) -> Self {
        Self { x, multipliers, z_box, values }
    }
}

/// How large the cost is, by the derivatives that the system has loaded: its steepest slope, and at the start of a
/// solve its curvature too. Later on both may vanish, as those of `x⁴` do.
pub fn size_cost(system: &mut System, functions: &Functions, history: &mut History) -> f64 {
    let System { on, units, products, cost_gradient, scratch: [sizes, curved], .. } = system;
    let mut size = history.cost_size.unwrap_or(0.0);
    if size < 1.0 {
        at_least_one(&*on, &mut sizes.variables, units);
        size = size.max(vector::weighted_norm::<false>(&*on, cost_gradient, &sizes.variables).0);
    }
    if size < 1.0 && history.cost_size.is_none() {
        products.largest_terms(functions, Product::Hessian, &sizes.variables, &mut curved.variables);
        size = size.max(vector::weighted_norm::<false>(&*on, &curved.variables, &sizes.variables).0);
    }
    *history.cost_size.insert(size)
}

/// As `judge`, which it first finds the vectors for, on the host.
pub fn linearise_and_judge(
    system: &mut System,
    program: &Program,
    point: Point,
    [x, multipliers, gradient]: [&mut [f64]; 3],
    settings: &Settings,
    history: &mut History,
) -> Optimality {
    [&mut *x, multipliers].into_iter().for_each(|vector| vector.fill(0.0));
    system.order.variables.scatter(point.x, x);
    system.order.rows.scatter(point.multipliers, multipliers);
    gradient[..system.cost_gradient.len()].copy_from_slice(&system.cost_gradient);
    system.products.add(&program.functions, Product::Transposed, multipliers, gradient);
    judge(system, program, point, [x, multipliers, gradient], settings, history)
}

/// Puts a point to the rule for "solved", with the derivatives that the system has loaded. The vectors are the point's
/// variables, its rows' multipliers and the Lagrangian's gradient without the bounds, in the system's order.
pub fn judge(
    system: &mut System,
    program: &Program,
    point: Point,
    [x, multipliers, gradient]: [&[f64]; 3],
    settings: &Settings,
    history: &mut History,
) -> Optimality {
    let cost_size = size_cost(system, &program.functions, history);
    let System { on, order, units, products, cost_gradient, scratch: [linear, curved], .. } = system;
    products.largest_terms(&program.functions, Product::Transposed, multipliers, &mut linear.variables);
    products.largest_terms(&program.functions, Product::Jacobian, x, &mut linear.rows);
    products.largest_terms(&program.functions, Product::Hessian, x, &mut curved.variables);
    let linearised = Linearised {
        bounds: &program.variables,
        limits: &program.rows,
        equalities: program.functions.equalities,
        has_soft_rows: program.has_soft_rows,
        relaxation: history.relaxation,
        objective: program.objective(point.values),
        cost_size,
        x: point.x,
        z_box: point.z_box,
        rows: &point.values.all,
        multipliers: point.multipliers,
        places: [&order.variables.position, &order.rows.position],
        units,
        cost_gradient,
        lagrangian_gradient: gradient,
        largest_terms: [&linear.variables, &curved.variables, &linear.rows],
    };
    Optimality::judge(&*on, &linearised, settings)
}
