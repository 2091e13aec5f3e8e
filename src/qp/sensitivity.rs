//! Derivatives of the solution with respect to `c`, `b` and the bounds.
//!
//! With the active set fixed they solve one symmetric system, so forward and adjoint derivatives share the code. Its
//! matrix has the weights of a warm augmented Lagrangian step: after such a solve the final factor serves as it is,
//! and otherwise the factor made here serves the next warm solve.

use super::alm::{DELTA, HIGH_PENALTY, RHO, equality_weight};
use super::engine::{Assembly, Engine, Point, Update};
use crate::blocks::{Layout, Space};
use crate::error::{Result, refuse};
use crate::kernels::vector;
use crate::kkt::Limits;

const MOST_STEPS: usize = 40;
/// The residual, against the right-hand side, at which to stop, and the one past which there is no derivative.
const WANTED: f64 = 1e-11;
const ACCEPTED: f64 = 1e-6;
/// An acceptable residual is left as it is once a step keeps this share of it.
const STAGNATION: f64 = 0.9;

/// Changes of the data, or gradients with respect to it. `None` means zero, or not wanted.
#[derive(Clone, Copy, Debug, Default)]
pub struct Parameters<T> {
    /// For the linear cost.
    pub c: Option<T>,
    /// For the equalities' right-hand side.
    pub b: Option<T>,
    /// For the rows' lower bounds.
    pub h_l: Option<T>,
    /// For the rows' upper bounds.
    pub h_u: Option<T>,
    /// For the variables' lower bounds.
    pub x_l: Option<T>,
    /// For the variables' upper bounds.
    pub x_u: Option<T>,
}

/// What a limit does at the solution.
#[derive(Clone, Copy, Default)]
struct Role {
    /// -1 at the lower limit, 1 at the upper one, 0 at neither.
    side: i8,
    /// A violated soft limit gives way as its L2 penalty lets it.
    is_violated: bool,
}

pub struct Sensitivity {
    of_variables: Vec<Role>,
    of_rows: Vec<Role>,
}

/// The weight of an active limit, and how far it gives for a unit of multiplier.
fn stiffness(limits: &Limits, unit_weights: &[f64], i: usize, role: Role) -> (f64, f64) {
    let (fixed, (_, l2)) = (limits.is_fixed(i), limits.penalties(i, role.side.into()));
    let penalty = unit_weights[i] * if fixed { 1.0 / DELTA } else { HIGH_PENALTY };
    match role {
        Role { side: 0, .. } => (0.0, 0.0),
        Role { is_violated: true, .. } => (penalty / (penalty + l2) * l2, 1.0 / l2),
        _ => (penalty, 0.0),
    }
}

/// Of a distance and a multiplier that are complementary, the larger in the scaled problem is taken as non-zero.
fn role(limits: &Limits, unit_weight: f64, i: usize, value: f64, multiplier: f64) -> Role {
    let (lower, upper, (l1, l2)) = (limits.lower[i], limits.upper[i], limits.penalties(i, multiplier));
    let (side, outside) = if multiplier > 0.0 { (1, value - upper) } else { (-1, lower - value) };
    let soft = l1 + l2 > 0.0;
    let active = limits.is_fixed(i) || multiplier.abs() > -outside * unit_weight;
    let violated = soft && (l1 == 0.0 || outside * unit_weight > (l1 - multiplier.abs()).max(0.0));
    Role { side: if active && !(violated && l2 == 0.0) { side } else { 0 }, is_violated: violated }
}

impl Sensitivity {
    pub fn new(layout: &Layout) -> Self {
        Self {
            of_variables: vec![Role::default(); layout.variables.len()],
            of_rows: vec![Role::default(); layout.inequalities.len()],
        }
    }

    /// Finds the active set of a solution, and gives the system its weights.
    pub fn prepare(&mut self, engine: &mut Engine, solution: &Point) {
        let Assembly { team, model, products, weights, .. } = engine.assembly();
        model.multiply(team, [&solution.x, &solution.y, &solution.z], products);
        let unit_weights = &model.scaling.unit_weights;
        for (roles, limits, unit_weights, values, multipliers, weights, floor) in [
            (
                &mut self.of_variables,
                &model.variables,
                &unit_weights.x,
                &solution.x,
                &solution.z_box,
                &mut weights.x,
                RHO,
            ),
            (&mut self.of_rows, &model.rows, &unit_weights.z, &products.gx, &solution.z, &mut weights.z, 0.0),
        ] {
            for i in 0..roles.len() {
                roles[i] = role(limits, unit_weights[i], i, values[i], multipliers[i]);
                weights[i] = unit_weights[i] * floor + stiffness(limits, unit_weights, i, roles[i]).0;
            }
        }
        engine.set_equality_weights(equality_weight(engine));
        engine.system_mut().refine_to(None);
    }

    /// The user's index, the position, and whether it is the upper side, of each active limit.
    pub fn active<'a>(&'a self, space: &'a Space, of_rows: bool) -> impl Iterator<Item = (usize, usize, bool)> + 'a {
        let roles = if of_rows { &self.of_rows } else { &self.of_variables };
        let with_sides = space
            .position
            .iter()
            .enumerate()
            .map(|(index, &position)| (index, position as usize, roles[position as usize].side));
        with_sides.filter(|&(.., side)| side != 0).map(|(index, position, side)| (index, position, side > 0))
    }

    /// Leaves in `engine.point()` the solution of `P·x + A'y + G'z + z_box = target.x` and `A·x = target.y`, with each
    /// active limit moved by its entry of `target.z` or `target.z_box`.
    pub fn solve(&self, engine: &mut Engine, target: &Point, low_rank: bool) -> Result<()> {
        engine.point_mut().clear();
        let first = self.residual(engine, target);
        let mut error = first;
        for _ in 0..MOST_STEPS {
            if error <= WANTED * first || !engine.update_and_solve(low_rank) {
                break;
            }
            engine.complete_step();
            self.advance(engine, target);
            let before = std::mem::replace(&mut error, self.residual(engine, target));
            if error > STAGNATION * before && error <= ACCEPTED * first {
                break;
            }
        }
        if error <= ACCEPTED * first {
            return Ok(());
        }
        engine.system_mut().clear_vectors();
        refuse!(
            InvalidState,
            "the solution has no derivative here: it is not unique, or its active constraints are dependent"
        )
    }

    /// Sets the system's right-hand side, and returns the residual's size in the scaled problem.
    fn residual(&self, engine: &mut Engine, target: &Point) -> f64 {
        let Assembly { team, model, point, products, rhs, .. } = engine.assembly();
        model.multiply(team, [&point.x, &point.y, &point.z], products);
        let (isa, scaling) = (team.isa, &model.scaling);
        vector::combination(isa, &mut rhs.x, &products.px, &products.aty, 1.0);
        vector::add_scaled(isa, &mut rhs.x, &point.z_box, 1.0);
        vector::add_scaled(isa, &mut rhs.x, &target.x, -1.0);
        vector::combination(isa, &mut rhs.y, &products.ax, &target.y, -1.0);
        rhs.z.fill(0.0);
        let mut size = scaling.sizes(team, &rhs.x, &rhs.y);
        for (roles, limits, unit_weights, units, [values, multipliers, moves], rhs) in [
            (
                &self.of_variables,
                &model.variables,
                &scaling.unit_weights.x,
                &scaling.units.x,
                [&point.x, &point.z_box, &target.z_box],
                &mut rhs.x,
            ),
            (
                &self.of_rows,
                &model.rows,
                &scaling.unit_weights.z,
                &scaling.units.z,
                [&products.gx, &point.z, &target.z],
                &mut rhs.z,
            ),
        ] {
            for (i, &role) in roles.iter().enumerate().filter(|(_, role)| role.side != 0) {
                let (weight, compliance) = stiffness(limits, unit_weights, i, role);
                let miss = values[i] - moves[i] - compliance * multipliers[i];
                rhs[i] += weight * miss;
                size = vector::max_or_nan(size, miss.abs() / units[i]);
            }
        }
        size
    }

    fn advance(&self, engine: &mut Engine, target: &Point) {
        let Update { team, model, point, products, step, .. } = engine.update();
        let unit_weights = &model.scaling.unit_weights;
        for (roles, limits, unit_weights, [values, changes, moves], multipliers) in [
            (
                &self.of_variables,
                &model.variables,
                &unit_weights.x,
                [&point.x, &step.x, &target.z_box],
                &mut point.z_box,
            ),
            (&self.of_rows, &model.rows, &unit_weights.z, [&products.gx, &step.z, &target.z], &mut point.z),
        ] {
            for (i, &role) in roles.iter().enumerate().filter(|(_, role)| role.side != 0) {
                let (weight, compliance) = stiffness(limits, unit_weights, i, role);
                multipliers[i] += weight * (values[i] - moves[i] - compliance * multipliers[i] + changes[i]);
            }
        }
        vector::add_scaled(team.isa, &mut point.x, &step.x, 1.0);
        vector::add_scaled(team.isa, &mut point.y, &step.y, 1.0);
    }
}
