//! The Newton system's vectors.

use super::series::Order;
use crate::kernels::Buffer;

/// One vector over the variables and one over the rows, in series.
#[derive(Clone)]
pub struct Sides {
    pub variables: Buffer,
    pub rows: Buffer,
}

impl Sides {
    /// With room for this many auxiliary variables after the others.
    pub fn zeros(order: &Order, auxiliary: usize) -> Self {
        Self { variables: Buffer::zeros(order.variables.len() + auxiliary), rows: order.rows.zeros() }
    }

    pub fn each(&self) -> [&[f64]; 2] {
        [&self.variables, &self.rows]
    }

    pub fn each_mut(&mut self) -> [&mut Buffer; 2] {
        [&mut self.variables, &mut self.rows]
    }
}
