//! The limits of one variable or row.

use super::tuning::{HOLDING_SHARE, LEAST_ROW_WEIGHT};

/// A linear model of a multiplier: `force + stiffness·Δv`.
#[derive(Clone, Copy, Default)]
pub struct Response {
    pub force: f64,
    pub stiffness: f64,
}

/// Where a value is taken to end up. The number is 1 at the upper limit and −1 at the lower.
#[derive(Clone, Copy, Default, PartialEq)]
pub enum Piece {
    #[default]
    Inside,
    On(i8),
    /// Past a soft limit.
    Past(i8),
}

#[derive(Clone, Copy, Default)]
pub struct Limit {
    /// Among the user's variables or rows, and among the system's.
    index: u32,
    place: u32,
    is_row: bool,
    pub piece: Piece,
    /// On `d` or on `J·d`.
    pub lower: f64,
    pub upper: f64,
    /// A violation `v` costs `l1·v + ½·l2·v²`. Of a hard limit, `l1` is infinite.
    pub l1: f64,
    pub l2: f64,
    /// The weight that is one in the scaled problem.
    pub unit_weight: f64,
    /// At the present point.
    pub value: f64,
    pub multiplier: f64,
    /// What the force adds to: a variable's gradient, or the negative of the row's multiplier in the gradients.
    pub unbalanced: f64,
    pub response: Response,
    /// Of the value, over the Newton step.
    pub change: f64,
    pub saved_multiplier: f64,
}

impl Limit {
    pub fn of_variable(index: usize, place: u32, [lower, upper]: [f64; 2]) -> Self {
        Self { index: index as u32, place, lower, upper, l1: f64::INFINITY, ..Self::default() }
    }

    pub fn of_row(index: usize, place: u32, limits: [f64; 2], penalties: Option<(f64, f64)>) -> Self {
        let (l1, l2) = penalties.unwrap_or((f64::INFINITY, 0.0));
        Self { is_row: true, l1, l2, ..Self::of_variable(index, place, limits) }
    }

    pub fn index(&self) -> usize {
        self.index as usize
    }

    pub fn place(&self) -> usize {
        self.place as usize
    }

    pub fn is_row(&self) -> bool {
        self.is_row
    }

    /// The first of these for a variable, and the second for a row.
    pub fn of<'a>(&self, vectors: [&'a [f64]; 2]) -> &'a [f64] {
        vectors[usize::from(self.is_row)]
    }

    pub fn is_on_same_value_as(&self, other: &Self) -> bool {
        (self.index, self.is_row) == (other.index, other.is_row)
    }

    pub fn take_data_of(&mut self, other: &Self) {
        (self.lower, self.upper, self.l1, self.l2) = (other.lower, other.upper, other.l1, other.l2);
    }

    /// Moves to a value of zero, and takes a limit for active if the multiplier outweighs the room to it.
    pub fn start(&mut self, multiplier: f64, unit_weight: f64) {
        let side = if multiplier > 0.0 { 1 } else { -1 };
        let room = f64::from(side) * self.limit(side);
        (self.value, self.multiplier, self.unit_weight) =
            (0.0, if room.is_finite() { multiplier } else { 0.0 }, unit_weight);
        let (force, to_slope) = (multiplier.abs(), self.l1 - multiplier.abs());
        self.piece = match () {
            () if force == 0.0 || room * unit_weight > force => Piece::Inside,
            () if self.l1 == 0.0 => Piece::Past(side),
            () if force >= HOLDING_SHARE * self.l1 && -room * unit_weight > to_slope.max(0.0) => Piece::Past(side),
            () => Piece::On(side),
        };
    }

    pub fn limit(&self, side: i8) -> f64 {
        if side > 0 { self.upper } else { self.lower }
    }

    /// How far a value lies above the upper limit (positive) or below the lower (negative).
    pub fn violation(&self, value: f64) -> f64 {
        if value > self.upper {
            value - self.upper
        } else if value < self.lower {
            value - self.lower
        } else {
            0.0
        }
    }

    pub fn is_hard(&self) -> bool {
        self.l1 == f64::INFINITY
    }

    /// Whether the two limits are one, with no kink in between.
    pub fn is_fixed(&self) -> bool {
        self.lower == self.upper && (self.is_hard() || self.l1 == 0.0)
    }

    /// The response that holds the value at a limit, with this weight in the scaled problem.
    pub fn holding(&self, limit: f64, multiplier: f64, weight: f64) -> Response {
        let stiffness = weight * self.unit_weight;
        Response { force: multiplier + stiffness * (self.value - limit), stiffness }
    }

    /// The penalty's slope on this side of the limits.
    pub fn slope(&self, side: i8) -> f64 {
        f64::from(side) * self.l1 + self.l2 * (self.value - self.limit(side))
    }

    /// The response of the penalty, which is never stiffer than that weight.
    pub fn yielding(&self, side: i8, weight: f64) -> Response {
        let share = 1.0 / (1.0 + self.l2 / (weight * self.unit_weight));
        Response { force: self.multiplier + share * (self.slope(side) - self.multiplier), stiffness: share * self.l2 }
    }

    /// The response of a fixed value, which is an equality with the weight `gamma`.
    pub fn if_fixed(&self, gamma: f64) -> Option<Response> {
        self.is_fixed().then(|| {
            if self.is_hard() { self.holding(self.upper, self.multiplier, gamma) } else { self.yielding(1, gamma) }
        })
    }

    /// A row's weight in the system, which cannot be zero.
    pub fn weight(&self) -> f64 {
        self.response.stiffness + LEAST_ROW_WEIGHT * self.unit_weight
    }

    pub fn multiplier_after_step(&self) -> f64 {
        self.response.force + self.response.stiffness * self.change
    }
}
