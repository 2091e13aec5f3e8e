//! Fills in the solution from the point that a method ended on.

use crate::kernels::vector::max_or_nan;
use crate::kkt::Statistics;
use crate::problem::stages::Staged;
use crate::problem::{Dimensions, Origin, Problem, Side};
use crate::qp::engine::Engine;
use crate::qp::measure::Measure;
use crate::qp::monitor::{Monitor, Records};
use crate::qp::{Solution, Status};
use crate::riccati::Riccati;

/// Sets the status and the figures, once the solution holds the point that `measure` describes about `origin`.
pub fn figures(
    status: Status,
    measure: &Measure,
    origin: &Origin,
    problem: &Problem,
    staged: Option<&Staged>,
    solution: &mut Solution,
) {
    // Multiplied out, the cost of tracking a far reference is lost in the rounding of its constant.
    let tracking = staged.filter(|_| origin.is_moved).and_then(|staged| staged.tracking_cost(problem, &solution.x));
    let objective = match (status, tracking) {
        (Status::PrimalInfeasible, _) => f64::INFINITY,
        (Status::DualInfeasible, _) => f64::NEG_INFINITY,
        (_, Some(cost)) => cost + measure.penalty,
        (_, None) => measure.objective() + (origin.cost(problem) + problem.constant()),
    };
    (solution.status, solution.objective) = (status, if problem.maximise { -objective } else { objective });
    (solution.primal_residual, solution.dual_residual, solution.duality_gap) =
        (measure.primal.0, measure.dual.0, measure.gap());
}

/// Reports the engine's best point or its certificate.
pub fn from_engine(
    status: Status,
    engine: &mut Engine,
    monitor: &mut Monitor,
    staged: Option<&Staged>,
    solution: &mut Solution,
) {
    let measure = monitor.best.unwrap_or_else(|| {
        engine.point_mut().clear();
        monitor.records.best.clear();
        engine.evaluate()
    });
    monitor.follow(engine.system());
    let (Records { best, certificate, .. }, model, problem) = (&*monitor.records, engine.model(), monitor.problem);
    solution.x_violation.fill(0.0);
    solution.h_violation.fill(0.0);
    if matches!(status, Status::PrimalInfeasible | Status::DualInfeasible) {
        solution.x.copy_from_slice(&certificate.x);
        solution.y.copy_from_slice(&certificate.y);
        solution.z.copy_from_slice(&certificate.z);
        solution.z_box.copy_from_slice(&certificate.z_box);
    } else {
        best.gather(&model.layout, [&mut solution.x, &mut solution.y, &mut solution.z, &mut solution.z_box]);
        if model.origin.is_moved {
            solution.x.iter_mut().zip(&model.origin.x).for_each(|(x, origin)| *x += origin);
        }
        if model.variables.any_soft {
            solution.x_violation.copy_from_slice(&solution.x);
            problem.variables.to_violations(&mut solution.x_violation);
        }
        if model.rows.any_soft {
            problem.g.add_product(&solution.x, &mut solution.h_violation);
            problem.rows.to_violations(&mut solution.h_violation);
        }
    }
    figures(status, &measure, &model.origin, problem, staged, solution);
    solution.backend = engine.system().backend();
    let Statistics { factorisations, factor_time, solve_time } = engine.system().statistics();
    solution.factorizations += factorisations;
    solution.factor_time += factor_time.as_secs_f64();
    solution.substitution_time += solve_time.as_secs_f64();
}

/// Finds the figures of a solve that a limit has cut short. It works on the problem as the user gave it, since the
/// engine may not have taken that over, and there is no time left for it to.
pub struct Remeasure {
    gradient: Vec<f64>,
    equalities: Vec<f64>,
}

impl Remeasure {
    pub fn new(size: Dimensions) -> Self {
        Self { gradient: vec![0.0; size.variables], equalities: vec![0.0; size.equalities] }
    }

    /// The point of a `controller` is first made a plan that can be applied.
    pub fn finish(
        &mut self,
        problem: &Problem,
        controller: Option<&Staged>,
        riccati: Option<&Riccati>,
        solution: &mut Solution,
    ) {
        if let Some(staged) = controller {
            let feedback = |stage, input| riccati.map_or(&[][..], |riccati| riccati.feedback(stage, input));
            staged.make_plan(problem, &mut solution.x, &mut self.equalities, feedback);
        }
        let (Self { gradient, equalities }, Solution { x, y, z, z_box, h_violation, x_violation, .. }) =
            (self, &mut *solution);
        let mut measure = Measure::default();
        [&mut *gradient, equalities, h_violation].into_iter().for_each(|sums| sums.fill(0.0));
        for (row, col, value) in problem.p.entries() {
            gradient[row] += value * x[col];
            gradient[col] += if row == col { 0.0 } else { value * x[row] };
        }
        for (j, &value) in x.iter().enumerate() {
            measure.quadratic += value * gradient[j];
            measure.linear += value * problem.c[j];
            let mut slope = gradient[j] + problem.c[j] + z_box[j];
            for (matrix, sums, multipliers) in
                [(&problem.a, &mut *equalities, &*y), (&problem.g, &mut *h_violation, &*z)]
            {
                for (row, entry) in matrix.column(j) {
                    sums[row] += entry * value;
                    slope += entry * multipliers[row];
                }
            }
            measure.dual.0 = max_or_nan(measure.dual.0, slope.abs());
        }
        for ((ax, b), y) in equalities.iter().zip(&problem.b).zip(&*y) {
            measure.primal.0 = max_or_nan(measure.primal.0, (ax - b).abs());
            measure.support += b * y;
        }
        x_violation.copy_from_slice(x);
        for (bounds, values, multipliers) in
            [(&problem.variables, x_violation, &*z_box), (&problem.rows, h_violation, &*z)]
        {
            for (i, (value, &multiplier)) in values.iter_mut().zip(multipliers).enumerate() {
                let violation = bounds.violation(i, *value);
                let is_soft = violation != 0.0 && bounds.is_soft_on(i, Side::of(violation));
                measure.penalty += if is_soft { bounds.penalty(i, *value) } else { 0.0 };
                measure.primal.0 = max_or_nan(measure.primal.0, if is_soft { 0.0 } else { violation.abs() });
                *value = if is_soft { violation } else { 0.0 };
                if multiplier != 0.0 {
                    let (side, size) = (Side::of(multiplier), multiplier.abs());
                    let (l1, l2) = bounds.penalties(i, side);
                    let of_l2 = if size > l1 && l2 > 0.0 { 0.5 * (size - l1).powi(2) / l2 } else { 0.0 };
                    measure.support += multiplier * bounds.limit(i, side) + of_l2;
                }
            }
        }
        let cost = controller.and_then(|staged| staged.tracking_cost(problem, x));
        let objective = cost.map_or(measure.objective() + problem.constant(), |cost| cost + measure.penalty);
        solution.objective = if problem.maximise { -objective } else { objective };
        (solution.primal_residual, solution.dual_residual, solution.duality_gap) =
            (measure.primal.0, measure.dual.0, measure.gap());
    }
}
