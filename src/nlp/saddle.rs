//! Leaves a point at which the violation is stationary, but no minimum.
//!
//! Both methods lower `θ = ½Σ(scale·violation)²` by steps that follow its slope, so they also stop where that vanishes
//! at a maximum or a saddle, as it does for `|q|² = 1` at `q = 0`. Its Hessian is
//!
//! ```text
//! ∇²θ = J'·scale²·J + Σ scale²·violation·∇²g        (over the rows that are violated, or are equalities)
//! ```
//!
//! which is a Newton system's matrix. Shifted until it just factors, inverse iteration on it finds a direction of least
//! curvature (Nocedal and Wright, section 3.4). `θ` itself is then probed along that, so a maximum that is flat to the
//! second order, as that of `x·y·z = 1` at zero, is left too.
//!
//! This is rare, so it works on the host's vectors, and a device only evaluates and solves for it.

use super::functions::Values;
use super::program::Program;
use super::system::{FREE_ROW, Product, System};
use super::workspace::Workspace;
use crate::kernels::vector;
use crate::solve::Iterate;

/// The first shift as a share of the violation, in scaled units, and its factor. The slower it grows, the more the
/// least curvature stands out.
const FIRST_SHIFT: f64 = 1e-8;
const SHIFT_GROWTH: f64 = 3.0;
const MOST_SHIFTS: usize = 60;
const INVERSE_ITERATIONS: usize = 8;
/// The first direction starts with positive entries, and the others with mixed signs.
const DIRECTIONS: u32 = 3;
/// A variable within this share of its unit from a bound, which the slope presses it on, stays there.
const AT_BOUND: f64 = 1e-6;
/// Probes start one unit long, and grow or shrink by this factor so many times.
const PROBE_FACTOR: f64 = 4.0;
const PROBES: usize = 10;
/// A probe counts if `θ` falls by the first share, and by as much for each unit of a long one, which is well past the
/// accuracy of the methods' minima; or else by the second.
const LEAST_GAIN: f64 = 1e-6;
const AMPLE_GAIN: f64 = 0.5;
/// A method that comes back to within this share of the last saddle's `θ` has found the minimum, as well as it can.
const LEAST_PROGRESS: f64 = 1e-4;

/// Moves `point.x` to where the violation is less, if it finds such a place. `scales` are those of the rows, in the
/// system's order. The point's multipliers are used up. `last` is `θ` at the saddle before this one.
pub fn leave(
    workspace: &mut Workspace,
    program: &mut Program,
    point: &mut Iterate,
    scales: Option<&[f64]>,
    last: &mut f64,
) -> bool {
    let Workspace { system, values: [values, _], of_variables: [direction, trial, _], .. } = workspace;
    let trial = &mut trial[..point.x.len()];
    let mut search = Search { system, program, values, scales, trial };
    let Some(squares) = search.squares_along(point.x, direction, 0.0) else { return false };
    if squares > (1.0 - LEAST_PROGRESS) * std::mem::replace(last, squares) || !search.factor(point, squares) {
        return false;
    }
    let found = (0..DIRECTIONS).find_map(|seed| {
        search.find_direction(seed, direction);
        [1.0, -1.0].into_iter().find_map(|sign| search.probe(point.x, direction, sign, squares))
    });
    if let Some(length) = found {
        search.move_trial(point.x, direction, length);
        point.x.copy_from_slice(search.trial);
    }
    found.is_some()
}

struct Search<'a> {
    system: &'a mut System,
    program: &'a mut Program,
    values: &'a mut Values,
    scales: Option<&'a [f64]>,
    trial: &'a mut [f64],
}

impl Search<'_> {
    /// A row's `scale²`, and its violation at the point that was last evaluated.
    fn row(&self, i: usize) -> (f64, f64) {
        let scale = self.scales.map_or(1.0, |scales| scales[self.system.order.rows.position[i] as usize]);
        let violation = if self.program.is_hard(i) { self.program.rows.violation(i, self.values.all[i]) } else { 0.0 };
        (scale * scale, violation)
    }

    fn move_trial(&mut self, x: &[f64], direction: &[f64], length: f64) {
        self.trial.copy_from_slice(x);
        if length != 0.0 {
            let places = &self.system.order.variables.position;
            self.trial.iter_mut().zip(places).for_each(|(x, &place)| *x += length * direction[place as usize]);
        }
        self.program.variables.clamp(self.trial);
    }

    /// `θ`, unless a function fails there.
    fn squares_along(&mut self, x: &[f64], direction: &[f64], length: f64) -> Option<f64> {
        self.move_trial(x, direction, length);
        self.system.on.upload(self.trial);
        self.program.values(&self.system.team, self.trial, self.values).ok()?;
        self.system.on.download(&mut self.values.all);
        let rows = (0..self.program.functions.constraints).map(|i| self.row(i));
        Some(rows.map(|(weight, violation)| 0.5 * weight * violation * violation).sum())
    }

    /// Factors `∇²θ` with the least shift that serves.
    fn factor(&mut self, point: &mut Iterate, squares: f64) -> bool {
        self.system.diagonal.rows.fill(FREE_ROW);
        for i in 0..point.multipliers.len() {
            let ((weight, violation), place) = (self.row(i), self.system.order.rows.position[i] as usize);
            point.multipliers[i] = weight * violation;
            if violation != 0.0 || (self.program.rows.lower[i] == self.program.rows.upper[i] && self.program.is_hard(i))
            {
                self.system.diagonal.rows[place] = weight.recip();
            }
        }
        let Self { system, program, values, .. } = self;
        [&point.multipliers[..], &system.diagonal.rows].into_iter().for_each(|vector| system.on.upload(vector));
        if program.differentiate(&system.team, point.x, values, 0.0, point.multipliers).is_err() {
            return false;
        }
        system.load(&program.functions, false);
        let System { on, order, products, rhs, .. } = &mut **system;
        rhs.each_mut().into_iter().for_each(|vector| on.fill(vector, 0.0));
        on.scatter(&order.rows.position, point.multipliers, &mut rhs.rows);
        products.add(&program.functions, Product::Transposed, &rhs.rows, &mut rhs.variables);
        on.download(&mut rhs.variables);
        let mut shift = FIRST_SHIFT * squares.sqrt();
        for _ in 0..MOST_SHIFTS {
            let System { order, units, diagonal, rhs, .. } = &mut **system;
            diagonal.variables.fill(1.0);
            for (j, &place) in order.variables.position.iter().enumerate() {
                let (k, bounds) = (place as usize, [program.variables.lower[j], program.variables.upper[j]]);
                let (slope, room) = (rhs.variables[k], bounds.map(|bound| (point.x[j] - bound).abs() / units[k]));
                let is_pressed =
                    slope.abs() * units[k] > AT_BOUND * squares && room[usize::from(slope < 0.0)] < AT_BOUND;
                let stays = is_pressed || bounds[0] == bounds[1];
                diagonal.variables[k] = if stays { f64::INFINITY } else { shift / (units[k] * units[k]) };
            }
            program
                .functions
                .unused_variables()
                .for_each(|j| diagonal.variables[order.variables.position[j] as usize] = f64::INFINITY);
            system.on.upload(&system.diagonal.variables);
            if system.factor_and_solve(&program.functions) {
                return true;
            }
            shift *= SHIFT_GROWTH;
        }
        false
    }

    /// Its longest entry is one unit.
    fn find_direction(&mut self, seed: u32, direction: &mut [f64]) {
        let (system, functions) = (&mut *self.system, &self.program.functions);
        let (isa, direction) = (system.team.isa, &mut direction[..system.units.len()]);
        direction.fill(0.0);
        for (j, &place) in system.order.variables.position.iter().enumerate() {
            // Multiples of an irrational number are spread evenly, and follow no symmetry of the problem.
            let spread = ((j + 1) as f64 * f64::from(seed + 1) * std::f64::consts::SQRT_2).fract();
            let sign = if seed > 0 && spread < 0.5 { -1.0 } else { 1.0 };
            direction[place as usize] = sign * (0.5 + spread) * system.units[place as usize];
        }
        system.on.fill(&mut system.rhs.rows, 0.0);
        for _ in 0..INVERSE_ITERATIONS {
            let scaled = direction.iter().zip(&*system.units).map(|(entry, unit)| -entry / (unit * unit));
            system.rhs.variables.iter_mut().zip(scaled).for_each(|(rhs, scaled)| *rhs = scaled);
            system.on.upload(&system.rhs.variables);
            system.solve(functions);
            system.on.download(&mut system.step.variables);
            let step = &system.step.variables[..direction.len()];
            vector::scaled(isa, direction, step, vector::weighted_norm::<true>(isa, step, &system.units).0.recip());
        }
    }

    /// The length at which `θ` is least among those tried, if it has fallen enough there.
    fn probe(&mut self, x: &[f64], direction: &[f64], sign: f64, squares: f64) -> Option<f64> {
        let mut best = (0f64, squares);
        for factor in [PROBE_FACTOR, PROBE_FACTOR.recip()] {
            let mut length = if factor > 1.0 { sign } else { sign * factor };
            for _ in 0..PROBES {
                match self.squares_along(x, direction, length).filter(|&found| found < best.1) {
                    Some(found) => best = (length, found),
                    None if factor > 1.0 || best.1 < (1.0 - LEAST_GAIN) * squares => break,
                    None => {}
                }
                length *= factor;
            }
        }
        let least_gain = (LEAST_GAIN * best.0.abs()).clamp(LEAST_GAIN, AMPLE_GAIN);
        (best.1 < (1.0 - least_gain) * squares).then_some(best.0)
    }
}
