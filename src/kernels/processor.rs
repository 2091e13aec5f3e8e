//! Where vectors are worked on: in the CPU's SIMD lanes, or on a device that has mirrors of them.

use super::{Access, Isa, Vector, run_pass, vector};
use crate::device::Device;
use crate::error::Result;
use std::sync::Arc;

/// Without a device, all that concerns one does nothing.
#[derive(Clone)]
pub struct Processor {
    pub isa: Isa,
    device: Option<Arc<Device>>,
}

/// A pass takes a processor, or just an instruction set.
pub trait AsProcessor: Copy {
    fn isa(&self) -> Isa;
    fn device(&self) -> Option<&Device>;
}

impl AsProcessor for Isa {
    #[inline(always)]
    fn isa(&self) -> Isa {
        *self
    }

    #[inline(always)]
    fn device(&self) -> Option<&Device> {
        None
    }
}

impl AsProcessor for &Processor {
    #[inline(always)]
    fn isa(&self) -> Isa {
        self.isa
    }

    #[inline(always)]
    fn device(&self) -> Option<&Device> {
        Processor::device(self)
    }
}

#[inline(always)]
fn fill<V: Vector>(on: impl Access<V>, out: &mut [f64], value: f64) {
    on.steps(0..out.len()).for_each(|at| on.set(out, at, V::splat(value)));
}

/// `out[to[i]] = values[from[i]]`, where absent places are `i` itself.
#[inline(always)]
fn copy<V: Vector>(on: impl Access<V>, len: usize, to: (&mut [f64], Option<&[u32]>), from: (&[f64], Option<&[u32]>)) {
    for at in on.steps(0..len) {
        let value = from.1.map_or_else(|| on.load(from.0, at), |places| on.gather(from.0, &places[at..]));
        match to.1 {
            Some(places) => on.scatter(to.0, &places[at..], value),
            None => on.set(to.0, at, value),
        }
    }
}

impl Processor {
    pub fn cpu(isa: Isa) -> Self {
        Self { isa, device: None }
    }

    /// With the device of this place in `devices`, if one is given.
    pub fn new(isa: Isa, device: Option<usize>) -> Result<Self> {
        Ok(Self { isa, device: device.map(Device::open).transpose()?.map(Arc::new) })
    }

    pub fn with_isa(&self, isa: Isa) -> Self {
        Self { isa, ..self.clone() }
    }

    #[inline(always)]
    pub fn device(&self) -> Option<&Device> {
        self.device.as_deref().filter(|device| !device.is_suspended())
    }

    /// Runs `work` on the CPU and the host's copies. The mirrors stay as they are.
    pub fn on_host<R>(&self, work: impl FnOnce() -> R) -> R {
        self.device.iter().for_each(|device| device.set_suspended(true));
        let result = work();
        self.device.iter().for_each(|device| device.set_suspended(false));
        result
    }

    /// Gives each vector a mirror of zeros.
    pub fn mirror<'a>(&self, vectors: impl IntoIterator<Item = &'a [f64]>) -> Result<()> {
        self.device().map_or(Ok(()), |device| vectors.into_iter().try_for_each(|vector| device.mirror(vector)))
    }

    /// The same for places that never change, which are uploaded too.
    pub fn mirror_places(&self, places: &[u32]) -> Result<()> {
        self.device().map_or(Ok(()), |device| device.mirror(places).map(|()| device.upload(places)))
    }

    #[inline]
    pub fn upload(&self, values: &[f64]) {
        self.device().inspect(|device| device.upload(values));
    }

    #[inline]
    pub fn download(&self, values: &mut [f64]) {
        self.device().inspect(|device| device.download(values));
    }

    /// Until the device has done all that was launched. A failure is left for the end of the solve.
    #[inline]
    pub fn wait(&self) {
        if let Some(device) = self.device() {
            device.finish();
        }
    }

    #[inline]
    pub fn fill(&self, out: &mut [f64], value: f64) {
        match self.device() {
            Some(device) => run_pass!(@on device, fill(out, value)),
            None => out.fill(value),
        }
    }

    #[inline]
    pub fn copy(&self, out: &mut [f64], values: &[f64]) {
        match self.device() {
            Some(device) => run_pass!(@on device, copy(out.len(), (out, None), (values, None))),
            None => out.copy_from_slice(values),
        }
    }

    /// `out[places[i]] = values[i]`
    #[inline]
    pub fn scatter(&self, places: &[u32], values: &[f64], out: &mut [f64]) {
        match self.device() {
            Some(device) => run_pass!(@on device, copy(places.len(), (out, Some(places)), (values, None))),
            None => vector::scatter(places, values, out),
        }
    }

    /// `out[i] = values[places[i]]`
    #[inline]
    pub fn gather(&self, places: &[u32], values: &[f64], out: &mut [f64]) {
        match self.device() {
            Some(device) => run_pass!(@on device, copy(places.len(), (out, None), (values, Some(places)))),
            None => vector::gather(places, values, out),
        }
    }

    /// See `Device::run_trace`.
    pub fn rehearse(&self) {
        self.fill(&mut [], 0.0);
        self.copy(&mut [], &[]);
        self.scatter(&[], &[], &mut []);
        self.gather(&[], &[], &mut []);
    }
}
