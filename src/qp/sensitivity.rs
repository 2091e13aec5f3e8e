//! Derivatives of the solution with respect to `c`, `b` and the bounds.
//!
//! With the active set fixed they solve one symmetric system, so forward and adjoint derivatives share the code. Its
//! matrix has the weights of a warm augmented Lagrangian step: after such a solve the final factor serves as it is,
//! and otherwise the factor made here serves the next warm solve.
//!
//! That factor holds each constraint by a finite weight. Refinement removes the error, but hardly gains where the
//! inputs move a constraint very little, as they do the last state of a plant that is sampled fast. Conjugate gradients
//! on the multipliers then take over, for there are few such constraints.

use super::alm::{DELTA, HIGH_PENALTY, RHO, equality_weight};
use super::engine::{Assembly, Engine, Point, State, Update};
use crate::blocks::{Layout, Space};
use crate::error::{Result, refuse};
use crate::kernels::vector;
use crate::kkt::{Limits, Model, Products};
use crate::solve::DerivativeError;

const MOST_ROUNDS: usize = 40;
/// Conjugate gradients follow a slow round: so many times, for so many steps, until the squared residual has fallen to
/// this share.
const MOST_CONJUGATE_RUNS: usize = 6;
const MOST_CONJUGATE_STEPS: usize = 50;
const CONJUGATE_GAIN: f64 = 1e-14;
/// A step longer than this says that the active constraints contradict each other.
const LONGEST_CONJUGATE_STEP: f64 = 1e17;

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
    /// Of the conjugate gradients.
    direction: Point,
}

/// The rows that a right-hand side holds.
#[derive(Clone, Copy, PartialEq)]
enum Residual {
    Whole,
    /// The same, from the products that are at hand.
    Known,
    OfConstraints,
}

/// The derivative so far, its rows' values, and the right-hand side that it is to meet.
#[derive(Clone, Copy)]
struct Linearised<'a> {
    point: &'a Point,
    gx: &'a [f64],
    target: &'a Point,
}

/// An active limit's equation.
#[derive(Clone, Copy)]
struct Held {
    position: usize,
    weight: f64,
    compliance: f64,
    /// The value that it should have, and how far it is off.
    wanted: f64,
    miss: f64,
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

/// The largest entry in the scaled problem.
fn scaled_size(engine: &Engine, point: &Point) -> f64 {
    let (isa, scaling) = (engine.team().isa, &engine.model().scaling);
    let multipliers = [(&point.y, &scaling.units.y), (&point.z, &scaling.units.z), (&point.z_box, &scaling.units.x)];
    let sizes = multipliers.map(|(values, units)| scaling.cost * vector::weighted_norm::<false>(isa, values, units).0);
    sizes.into_iter().fold(vector::weighted_norm::<true>(isa, &point.x, &scaling.units.x).0, f64::max)
}

impl Sensitivity {
    pub fn new(layout: &Layout) -> Self {
        Self {
            of_variables: vec![Role::default(); layout.variables.len()],
            of_rows: vec![Role::default(); layout.inequalities.len()],
            direction: Point::reserved(layout),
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
        engine.system_mut().allow_spare_cycles(f64::INFINITY);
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
    /// active limit moved by its entry of `target.z` or `target.z_box`. `terms` is scratch.
    pub fn solve(&mut self, engine: &mut Engine, target: &Point, terms: &mut Products, low_rank: bool) -> Result<()> {
        engine.point_mut().clear();
        let size = self.set_residual(engine, target, Residual::Whole);
        let mut error = DerivativeError::new(size);
        let (mut before, mut conjugate_runs) = (f64::INFINITY, 0);
        for _ in 0..MOST_ROUNDS {
            if !engine.update_and_solve(low_rank) {
                error.worst = f64::NAN;
                break;
            }
            engine.complete_step();
            self.turn_direction(engine, target, 0.0);
            self.advance(engine, 1.0);
            error = self.judge(engine, target, terms, size);
            error.see_correction(scaled_size(engine, &self.direction), scaled_size(engine, engine.point()));
            if error.is_final() {
                break;
            }
            let last = std::mem::replace(&mut before, error.worst);
            if error.is_slow(last) && conjugate_runs < MOST_CONJUGATE_RUNS {
                self.run_conjugate_gradients(engine, target, low_rank);
                (before, conjugate_runs) = (f64::INFINITY, conjugate_runs + 1);
                self.set_residual(engine, target, Residual::Whole);
            } else {
                self.set_residual(engine, target, Residual::Known);
            }
        }
        if error.is_acceptable() {
            return Ok(());
        }
        engine.system_mut().clear_vectors();
        self.direction.clear();
        refuse!(
            InvalidState,
            "the solution has no derivative that can be found: it is not unique, or its active constraints are dependent \
             or nearly so; a row of the derivative's equations is off by {:.1e} of its terms",
            error.worst
        )
    }

    /// The active limits of the variables, or of the rows, at a point whose rows have the values `gx`.
    fn held<'a>(&'a self, model: &'a Model, of_rows: bool, point: Linearised<'a>) -> impl Iterator<Item = Held> + 'a {
        let (Linearised { point, gx, target }, unit_weights) = (point, &model.scaling.unit_weights);
        let (roles, limits, unit_weights, [values, multipliers, moves]): (_, _, _, [&[f64]; 3]) = if of_rows {
            (&self.of_rows, &model.rows, &unit_weights.z, [gx, &point.z, &target.z])
        } else {
            (&self.of_variables, &model.variables, &unit_weights.x, [&point.x, &point.z_box, &target.z_box])
        };
        roles.iter().enumerate().filter(|(_, role)| role.side != 0).map(move |(position, &role)| {
            let (weight, compliance) = stiffness(limits, unit_weights, position, role);
            let wanted = moves[position] + compliance * multipliers[position];
            Held { position, weight, compliance, wanted, miss: values[position] - wanted }
        })
    }

    /// Sets the system's right-hand side, and returns the residual's size in the scaled problem.
    fn set_residual(&self, engine: &mut Engine, target: &Point, which: Residual) -> f64 {
        let Assembly { team, model, point, products, rhs, .. } = engine.assembly();
        let (isa, scaling) = (team.isa, &model.scaling);
        if which != Residual::Known {
            model.multiply(team, [&point.x, &point.y, &point.z], products);
        }
        rhs.x.fill(0.0);
        if which != Residual::OfConstraints {
            vector::combination(isa, &mut rhs.x, &products.px, &products.aty, 1.0);
            vector::add_scaled(isa, &mut rhs.x, &point.z_box, 1.0);
            vector::add_scaled(isa, &mut rhs.x, &target.x, -1.0);
        }
        vector::combination(isa, &mut rhs.y, &products.ax, &target.y, -1.0);
        rhs.z.fill(0.0);
        let mut size = scaling.sizes(team, &rhs.x, &rhs.y);
        for (of_rows, rhs, units) in [(false, &mut rhs.x, &scaling.units.x), (true, &mut rhs.z, &scaling.units.z)] {
            for Held { position, weight, miss, .. } in
                self.held(model, of_rows, Linearised { point, gx: &products.gx, target })
            {
                rhs[position] += weight * miss;
                size = vector::max_or_nan(size, miss.abs() / units[position]);
            }
        }
        size
    }

    /// Judges the engine's point, for a right-hand side of this size.
    fn judge(&self, engine: &mut Engine, target: &Point, terms: &mut Products, size: f64) -> DerivativeError {
        let Assembly { team, model, point, products, .. } = engine.assembly();
        model.multiply(team, [&point.x, &point.y, &point.z], products);
        model.matrices.largest_terms(team, &model.layout, [&point.x, &point.y, &point.z], terms.each_mut());
        let (units, mut error) = (&model.scaling.units, DerivativeError::new(size));
        for j in 0..point.x.len() {
            let residual = products.px[j] + products.aty[j] + point.z_box[j] - target.x[j];
            let largest = terms.px[j].max(terms.aty[j]).max(target.x[j].abs());
            error.see(residual, largest, 1.0 / (model.scaling.cost * units.x[j]));
        }
        error.allow_rounding_of(vector::weighted_norm::<true>(team.isa, &point.x, &units.x).0);
        (0..point.y.len()).for_each(|i| error.see(products.ax[i] - target.y[i], terms.ax[i], units.y[i]));
        for (of_rows, terms, units) in [(false, &point.x, &units.x), (true, &terms.gx, &units.z)] {
            for Held { position, wanted, miss, .. } in
                self.held(model, of_rows, Linearised { point, gx: &products.gx, target })
            {
                error.see(miss, terms[position].abs().max(wanted.abs()), units[position]);
            }
        }
        error
    }

    /// What the system's step changes an active limit's multiplier by, with that limit.
    fn multiplier_steps<'a>(
        &'a self,
        engine: &'a Engine,
        of_rows: bool,
        target: &'a Point,
    ) -> impl Iterator<Item = (Held, f64)> + 'a {
        let State { model, point, products, step, .. } = engine.state();
        let changes = if of_rows { &step.z } else { &step.x };
        let held = self.held(model, of_rows, Linearised { point, gx: &products.gx, target });
        held.map(move |held| (held, held.weight * (held.miss + changes[held.position])))
    }

    /// Makes the direction the system's step, plus the share `kept` of itself.
    fn turn_direction(&mut self, engine: &Engine, target: &Point, kept: f64) {
        let (State { team, step, .. }, mut direction) = (engine.state(), std::mem::take(&mut self.direction));
        vector::scale_then_add(team.isa, &mut direction.x, &step.x, kept);
        vector::scale_then_add(team.isa, &mut direction.y, &step.y, kept);
        for (of_rows, multipliers) in [(false, &mut direction.z_box), (true, &mut direction.z)] {
            multipliers.iter_mut().for_each(|multiplier| *multiplier *= kept);
            self.multiplier_steps(engine, of_rows, target).for_each(|(held, step)| multipliers[held.position] += step);
        }
        self.direction = direction;
    }

    fn advance(&self, engine: &mut Engine, length: f64) {
        let (Update { team, point, .. }, Point { x, y, z, z_box }) = (engine.update(), &self.direction);
        for (values, direction) in [(&mut point.x, x), (&mut point.y, y), (&mut point.z, z), (&mut point.z_box, z_box)]
        {
            vector::add_scaled(team.isa, values, direction, length);
        }
    }

    /// Maximises the dual function, with the system for a preconditioner. Its steps keep the gradient's rows as they are.
    fn run_conjugate_gradients(&mut self, engine: &mut Engine, target: &Point, low_rank: bool) {
        let (mut first, mut last) = (None, f64::INFINITY);
        for _ in 0..MOST_CONJUGATE_STEPS {
            self.set_residual(engine, target, Residual::OfConstraints);
            if !engine.update_and_solve(low_rank) {
                return;
            }
            engine.complete_step();
            let State { team, rhs, step, .. } = engine.state();
            let of_limits =
                [false, true].into_iter().flat_map(|of_rows| self.multiplier_steps(engine, of_rows, target));
            let squared =
                vector::dot(team.isa, &rhs.y, &step.y) + of_limits.map(|(held, step)| held.miss * step).sum::<f64>();
            if squared <= CONJUGATE_GAIN * *first.get_or_insert(squared) || squared.is_nan() {
                return;
            }
            self.turn_direction(engine, target, squared / std::mem::replace(&mut last, squared));
            let length = squared / self.curvature(engine, target);
            if !(0.0..LONGEST_CONJUGATE_STEP).contains(&length) {
                return;
            }
            self.advance(engine, length);
        }
    }

    /// Of the dual function along the direction.
    fn curvature(&self, engine: &mut Engine, target: &Point) -> f64 {
        let Update { team, model, point, products, .. } = engine.update();
        let mut curvature = model.curvature_along(team, &self.direction.x, RHO, products);
        for (of_rows, multipliers) in [(false, &self.direction.z_box), (true, &self.direction.z)] {
            let held = self.held(model, of_rows, Linearised { point, gx: &products.gx, target });
            curvature += held.map(|held| held.compliance * multipliers[held.position].powi(2)).sum::<f64>();
        }
        curvature
    }
}
