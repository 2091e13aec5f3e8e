//! The sums of `Pairs` on a device, for all stages at once.

use super::Pairs;
use crate::device::{Argument, Array, Device, Grid, Kernel};
use crate::error::Result;
use crate::kernels::stencil::GROUP;

const PURPOSE: &str = "the products of the Jacobian's columns";

pub struct DevicePairs {
    kernel: Kernel,
    /// The starts, the runs, the Jacobian by columns, and the curvatures.
    tables: [Array; 4],
    /// The pairs, the stages, and the entries of the derivatives at each.
    sizes: [usize; 3],
}

impl DevicePairs {
    pub fn new(device: &Device, pairs: &Pairs, stages: usize, entries: usize) -> Result<Self> {
        let mut starts = vec![[0; 2]; pairs.len() + 1];
        pairs.curvatures.iter().for_each(|&(_, pair)| starts[pair as usize + 1][1] += 1);
        for (pair, &runs) in pairs.counts.iter().enumerate() {
            starts[pair + 1] = [starts[pair][0] + runs, starts[pair][1] + starts[pair + 1][1]];
        }
        let by_column: Vec<[u32; 2]> = pairs.by_column.iter().map(|&slope| slope.into()).collect();
        let curvatures: Vec<u32> = pairs.curvatures.iter().map(|curvature| curvature.0).collect();
        let tables = [
            device.table::<[u32; 2]>(&starts, PURPOSE)?,
            device.table(&pairs.runs, PURPOSE)?,
            device.table(&by_column, PURPOSE)?,
            device.table(&curvatures, PURPOSE)?,
        ];
        let kernel = device.kernel(include_str!("device.cl"), "multiply_pairs");
        Ok(Self { kernel, tables, sizes: [pairs.len(), stages, entries] })
    }

    /// `form` is whether there are weights and curvature, and the output's two strides.
    fn launch(&self, device: &Device, form: [usize; 4], scale: f64, vectors: [&[f64]; 3]) {
        let mut arguments = self.tables.map(Argument::Array).to_vec();
        arguments.extend(self.sizes.into_iter().chain(form).map(Argument::Index));
        arguments.push(Argument::Number(scale));
        arguments.extend(vectors.map(Argument::slice));
        device.launch(self.kernel, Grid::tiled(self.sizes[0], self.sizes[1]), &arguments);
    }

    /// Sets `out` to `H + J'WJ`, with a series for each pair. `weights` has one for each row.
    pub fn assemble(
        &self,
        device: &Device,
        derivatives: &[f64],
        weights: &[f64],
        has_curvature: bool,
        out: &mut [f64],
    ) {
        self.launch(device, [1, has_curvature.into(), GROUP, self.sizes[1]], 1.0, [derivatives, weights, out]);
    }

    /// Sets the last entries of the derivatives to `scale·J'J`.
    pub fn square(&self, device: &Device, derivatives: &mut [f64], scale: f64) {
        let [pairs, _, entries] = self.sizes;
        let out = &derivatives[GROUP * (entries - pairs)..];
        self.launch(device, [0, 0, GROUP * entries, GROUP], scale, [derivatives, &[], out]);
    }
}
