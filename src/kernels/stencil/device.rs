//! A stencil on a device.
//!
//! The lines of one variable at a stage and at the next write to the same series. They form a *cluster*, so that each
//! entry of the output belongs to one work item, and the sums have a fixed order.

use super::{Place, Stencil};
use crate::device::{Argument, Array, Device, Grid, Kernel};
use crate::error::Result;

const PURPOSE: &str = "a product with the derivatives";

#[derive(Clone, Copy)]
#[repr(C)]
struct Cluster {
    to: u32,
    len: u32,
    lines: [u32; 2],
    is_shared: u32,
}

#[derive(Clone, Copy)]
#[repr(C)]
struct Line {
    /// Where its first stage lies in its cluster.
    shift: u32,
    /// The first, the first that reads a shared value, and the end.
    taps: [u32; 3],
}

pub struct DeviceStencil {
    kernels: [Kernel; 2],
    /// The clusters, the lines and the taps.
    tables: [Array; 3],
    clusters: usize,
    shared: usize,
    longest: usize,
    spread: Array,
}

impl DeviceStencil {
    pub fn new(device: &Device, stencil: &Stencil) -> Result<Self> {
        let (mut clusters, mut lines) = (Vec::<Cluster>::new(), Vec::new());
        let (stages, mut tap) = (stencil.stages as u32, 0);
        for (index, line) in (0..).zip(&stencil.lines) {
            let (to, is_shared) = (line.to.at(0) as u32, matches!(line.to, Place::Shared(_)));
            if is_shared || clusters.last().is_none_or(|last| last.to + last.len <= to) {
                clusters.push(Cluster { to, len: 0, lines: [index; 2], is_shared: is_shared.into() });
            }
            let cluster = clusters.last_mut().expect("there is one now");
            cluster.len = to - cluster.to + stages;
            cluster.lines[1] += 1;
            let end = tap + line.series + line.shared;
            lines.push(Line { shift: to - cluster.to, taps: [tap, tap + line.series, end] });
            tap = end;
        }
        let shared = clusters.iter().filter(|cluster| cluster.is_shared != 0).count();
        clusters.rotate_right(shared);
        Ok(Self {
            kernels: ["apply_stencil", "join_stages"].map(|name| device.kernel(include_str!("device.cl"), name)),
            tables: [
                device.table(&clusters, PURPOSE)?,
                device.table(&lines, PURPOSE)?,
                device.table(&stencil.taps, PURPOSE)?,
            ],
            clusters: clusters.len(),
            shared,
            longest: clusters.iter().map(|cluster| cluster.len as usize).max().unwrap_or(0),
            spread: device.array((shared * stencil.stages) as u64, PURPOSE)?,
        })
    }

    pub fn apply(&self, device: &Device, stencil: &Stencil, is_largest: bool, [matrix, x, out]: [&[f64]; 3]) {
        use Argument::{Array, Index, Shared};
        let [clusters, lines, taps] = self.tables.map(Array);
        let [matrix, x, out] = [matrix, x, out].map(Argument::slice);
        let [count, longest, stages, entries, is_largest] =
            [self.clusters, self.longest, stencil.stages, stencil.entries, is_largest.into()].map(Index);
        let spread = Array(self.spread);
        let arguments = [clusters, lines, taps, count, longest, stages, entries, is_largest, matrix, x, out, spread];
        device.launch(self.kernels[0], Grid::tiled(self.clusters, self.longest), &arguments);
        let arguments = [clusters, spread, stages, is_largest, out, Shared(0)];
        device.launch(self.kernels[1], Grid::Groups(self.shared), &arguments);
    }
}
