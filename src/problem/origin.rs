//! The point `x̄` about which the problem is solved. The methods see the problem in `d = x − x̄`:
//!
//! ```text
//! c ← c + Px̄,    b ← b − Ax̄,    limits on Gx ← limits − Gx̄,    limits on x ← limits − x̄
//! ```
//!
//! The products are summed in twice the working precision (Ogita, Rump and Oishi 2005, algorithm Dot2), so the shifted
//! problem is the user's own to the last bits of its *small* numbers, however far away `x̄` lies.

use super::{Dimensions, Problem};

/// A sum of products as `high + low`, and the sum of their magnitudes.
#[derive(Clone, Copy, Default)]
pub struct ExactSum {
    high: f64,
    low: f64,
    magnitude: f64,
}

impl ExactSum {
    fn add_product(&mut self, a: f64, b: f64) {
        let product = a * b;
        let sum = self.high + product;
        let absorbed = sum - self.high;
        self.low += (self.high - (sum - absorbed)) + (product - absorbed) + a.mul_add(b, -product);
        self.high = sum;
        self.magnitude += product.abs();
    }

    /// How far one rounding of each term can move the sum.
    pub fn rounding(self) -> f64 {
        f64::EPSILON * self.magnitude
    }

    /// `value` less the sum.
    pub fn taken_from(self, value: f64) -> f64 {
        (value - self.high) - self.low
    }
}

pub struct Origin {
    /// `x̄` in the user's order.
    pub x: Vec<f64>,
    /// Whether any entry of `x̄` is not zero.
    pub is_moved: bool,
    /// `−Px̄`, `Ax̄`, `Gx̄` and `x̄`, in the user's order. They are empty while `x̄` is zero, and their room is untouched.
    sums: [Vec<ExactSum>; 4],
    /// The largest `rounding` of each.
    pub largest_rounding: [f64; 4],
    /// The largest term that each entry of `x̄` gives to any of them.
    largest_terms: Vec<f64>,
}

impl Origin {
    pub fn new(Dimensions { variables, equalities, inequalities }: Dimensions) -> Self {
        let sums = [variables, equalities, inequalities, variables].map(Vec::with_capacity);
        let largest_terms = Vec::with_capacity(variables);
        Self { x: vec![0.0; variables], is_moved: false, sums, largest_rounding: [0.0; 4], largest_terms }
    }

    /// What is taken from `c`, `b`, the rows' limits and the variables' limits; nothing while `x̄` is zero.
    pub fn shifts(&self) -> [&[ExactSum]; 4] {
        self.sums.each_ref().map(Vec::as_slice)
    }

    /// Follows a change of `x̄` or of the matrices.
    pub fn multiply(&mut self, problem: &Problem) {
        self.is_moved = self.x.iter().any(|&x| x != 0.0);
        let Dimensions { variables, equalities, inequalities } = problem.size;
        for (sums, len) in self.sums.iter_mut().zip([variables, equalities, inequalities, variables]) {
            sums.clear();
            sums.resize(if self.is_moved { len } else { 0 }, ExactSum::default());
        }
        self.largest_terms.clear();
        let ([px, ax, gx, own], x) = (&mut self.sums, &self.x);
        for col in (0..x.len()).filter(|_| self.is_moved) {
            for (row, value) in problem.p.column(col) {
                px[row].add_product(-value, x[col]);
                if row != col {
                    px[col].add_product(-value, x[row]);
                }
            }
            let entries = [&problem.p, &problem.a, &problem.g].into_iter().flat_map(|matrix| matrix.column(col));
            self.largest_terms.push(x[col].abs() * entries.fold(1.0, |most, (_, value)| value.abs().max(most)));
            if x[col] == 0.0 {
                continue;
            }
            problem.a.column(col).for_each(|(row, value)| ax[row].add_product(value, x[col]));
            problem.g.column(col).for_each(|(row, value)| gx[row].add_product(value, x[col]));
            own[col].add_product(1.0, x[col]);
        }
        self.largest_rounding = self.shifts().map(|sums| sums.iter().fold(0.0, |most, sum| sum.rounding().max(most)));
    }

    /// Whether a variable with a term past `harmless` is nearer to zero than to `x̄`, when it lies `steps` from there.
    /// Its rows are then rounded more coarsely about `x̄` than the user's are.
    pub fn is_astray(&self, steps: impl Iterator<Item = f64>, harmless: f64) -> bool {
        let mut variables = self.largest_terms.iter().zip(&self.x).zip(steps);
        variables.any(|((&term, origin), step)| term > harmless && step.abs() > (origin + step).abs())
    }
}

impl Problem {
    /// `½x'Px + c'x`, summed in twice the working precision.
    pub fn exact_cost(&self, x: &[f64]) -> f64 {
        let mut cost = ExactSum::default();
        for (col, &c) in self.c.iter().enumerate() {
            let mut slope = ExactSum { high: c, ..ExactSum::default() };
            self.p
                .column(col)
                .for_each(|(row, value)| slope.add_product(if row == col { 0.5 * value } else { value }, x[row]));
            [slope.high, slope.low].into_iter().for_each(|part| cost.add_product(part, x[col]));
        }
        cost.high + cost.low
    }
}

/// Copies from the user's order to `positions`, less `shifts` unless that is empty.
pub fn scatter_shifted(positions: &[u32], user: &[f64], shifts: &[ExactSum], own: &mut [f64]) {
    if shifts.is_empty() {
        return positions.iter().zip(user).for_each(|(&position, &value)| own[position as usize] = value);
    }
    for ((&position, &value), shift) in positions.iter().zip(user).zip(shifts) {
        own[position as usize] = shift.taken_from(value);
    }
}
