//! Variables and multipliers in the user's order.

use crate::kernels::zeros;

pub struct Iterate<'a> {
    pub x: &'a mut [f64],
    /// Of the equalities and then the inequalities.
    pub multipliers: &'a mut [f64],
    pub z_box: &'a mut [f64],
}

impl Iterate<'_> {
    /// `x`, `y`, `z` and `z_box`.
    pub fn vectors(&self, equalities: usize) -> [&[f64]; 4] {
        let (y, z) = self.multipliers.split_at(equalities);
        [self.x, y, z, self.z_box]
    }

    pub fn each_mut(&mut self) -> [&mut [f64]; 3] {
        [self.x, self.multipliers, self.z_box]
    }

    pub fn forget_multipliers(&mut self) {
        self.multipliers.fill(0.0);
        self.z_box.fill(0.0);
    }
}

/// The same in one allocation, as each is a hundredth of a small solver's life.
pub struct OwnedIterate {
    /// `x`, `z_box` and the multipliers.
    values: Vec<f64>,
    variables: usize,
}

impl OwnedIterate {
    #[inline]
    pub fn zeros(variables: usize, constraints: usize) -> Self {
        Self { values: zeros(2 * variables + constraints), variables }
    }

    #[inline]
    pub fn view(&mut self) -> Iterate<'_> {
        let (x, rest) = self.values.split_at_mut(self.variables);
        let (z_box, multipliers) = rest.split_at_mut(self.variables);
        Iterate { x, multipliers, z_box }
    }

    #[inline]
    pub fn x(&self) -> &[f64] {
        &self.values[..self.variables]
    }

    #[inline]
    pub fn vectors(&self, equalities: usize) -> [&[f64]; 4] {
        let (z_box, multipliers) = self.values[self.variables..].split_at(self.variables);
        let (y, z) = multipliers.split_at(equalities);
        [self.x(), y, z, z_box]
    }

    #[inline]
    pub fn vectors_mut(&mut self, equalities: usize) -> [&mut [f64]; 4] {
        let Iterate { x, multipliers, z_box } = self.view();
        let (y, z) = multipliers.split_at_mut(equalities);
        [x, y, z, z_box]
    }

    pub fn write_to(&self, out: [&mut [f64]; 4]) {
        self.vectors(out[1].len()).into_iter().zip(out).for_each(|(from, to)| to.copy_from_slice(from));
    }

    #[inline]
    pub fn read_from(&mut self, point: [&[f64]; 4]) {
        self.vectors_mut(point[1].len()).into_iter().zip(point).for_each(|(to, from)| to.copy_from_slice(from));
    }
}
