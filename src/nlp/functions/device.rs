//! What the functions need to be evaluated on a device.

use super::term::{Compiled, Kernels, Source};
use super::{Data, Functions, Values};
use crate::device::Device;
use crate::error::Result;
use crate::expr::{Frame, Table};
use crate::host::memory;
use crate::kernels::pairs::DevicePairs;

impl Kernels {
    fn new(device: &Device, term: &Compiled, tables: &[Table]) -> Result<Self> {
        let frame = Frame { first_of_next: term.widths[0], tables };
        let tapes = match &term.source {
            Source::Tapes { values, derivatives, .. } => {
                Some([values.kernel(device, frame, term.outputs)?, derivatives.kernel(device, frame, 0)?])
            }
            Source::External(_) => None,
        };
        Ok(Self {
            tapes,
            gauss_newton: DevicePairs::new(device, &term.gauss_newton, term.stages.len(), term.entries())?,
        })
    }
}

impl Functions {
    /// Declares the terms' kernels to the device, if there is one, and mirrors what they write.
    pub fn set_up_device(&mut self, tables: &[Table]) -> Result<()> {
        let Some(device) = self.on.device() else { return Ok(()) };
        let packed = Table::packed_start(tables, tables.len(), 0);
        memory::ensure((size_of::<f64>() * packed + size_of::<Kernels>() * self.terms.len()) as f64, "the functions")?;
        self.registers.tables = vec![0.0; packed];
        self.on.mirror([&self.registers.tables[..], &self.weights])?;
        self.on.mirror_places(&self.map.starts)?;
        for term in self.terms.iter_mut().filter(|term| !term.stages.is_empty()) {
            device.mirror(&term.derivatives)?;
            term.kernels = Some(Box::new(Kernels::new(device, term, tables)?));
        }
        Ok(())
    }

    pub fn upload(&mut self, data: &Data) {
        Table::pack(&data.tables, &mut self.registers.tables);
        self.on.upload(&self.registers.tables);
        self.on.upload(&data.parameters);
    }

    /// Gives callbacks the point that they are about to be evaluated at.
    pub fn download_for_callbacks(&self, x: &mut [f64]) {
        if self.on.device().is_some() && self.terms.iter().any(|term| matches!(term.source, Source::External(_))) {
            self.on.download(x);
        }
    }
}

impl Values {
    pub fn vectors(&self) -> [&[f64]; 2] {
        [&self.all, &self.kept]
    }
}
