//! The vectors of the Newton system, in the layout's order.

use crate::blocks::Layout;
use crate::kernels::Buffer;

/// One vector each over the variables, the equalities and the inequalities.
#[derive(Clone, Default)]
pub struct KktVector {
    pub x: Buffer,
    pub y: Buffer,
    pub z: Buffer,
}

impl KktVector {
    pub fn filled(layout: &Layout, value: f64) -> Self {
        let [x, y, z] = layout.spaces().map(|space| Buffer::filled(space.len(), value));
        Self { x, y, z }
    }

    pub fn zeros(layout: &Layout) -> Self {
        Self::filled(layout, 0.0)
    }

    pub fn each(&self) -> [&Buffer; 3] {
        [&self.x, &self.y, &self.z]
    }

    pub fn each_mut(&mut self) -> [&mut Buffer; 3] {
        [&mut self.x, &mut self.y, &mut self.z]
    }
}

/// `Px`, `A'y + G'z`, `Ax` and `Gx`.
pub struct Products {
    pub px: Buffer,
    pub aty: Buffer,
    pub ax: Buffer,
    pub gx: Buffer,
}

impl Products {
    pub fn zeros(layout: &Layout) -> Self {
        let KktVector { x, y, z } = KktVector::zeros(layout);
        Self { px: x.clone(), aty: x, ax: y, gx: z }
    }

    pub fn each_mut(&mut self) -> [&mut Buffer; 4] {
        [&mut self.px, &mut self.aty, &mut self.ax, &mut self.gx]
    }
}
