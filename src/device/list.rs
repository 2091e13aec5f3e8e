//! The devices of this machine, in the order that the option `device` counts them.

use super::opencl::{self, Found};
use crate::error::{Result, refuse};
use crate::host;
use std::sync::{Mutex, PoisonError};

/// An OpenCL device.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct DeviceInfo {
    /// The value of the option `device` that selects it, such as `opencl:0`.
    pub option: String,
    /// As its driver gives it.
    pub name: String,
    /// The name of its driver's platform.
    pub platform: String,
    /// Whether it is a GPU, and not the CPU or another kind of accelerator.
    pub is_gpu: bool,
    /// Without double precision it is refused.
    pub has_double_precision: bool,
    /// Its memory in bytes.
    pub memory: u64,
}

fn find() -> Option<Vec<Found>> {
    // PoCL shows no device to a thread that asks while another starts it.
    static ONE_AT_A_TIME: Mutex<()> = Mutex::new(());
    let _turn = ONE_AT_A_TIME.lock().unwrap_or_else(PoisonError::into_inner);
    let mut found = host::uncancellable(|| host::with_signals_blocked(opencl::find_devices))?;
    found.sort_by_key(|device| (!device.has_double_precision, !device.is_gpu));
    Some(found)
}

/// The OpenCL devices of this machine: first those with double precision, and among them first the GPUs. It loads the
/// system's OpenCL library, and is empty if there is none.
pub fn devices() -> Vec<DeviceInfo> {
    let describe = |(index, found): (usize, Found)| {
        let Found { name, platform, is_gpu, has_double_precision, memory, .. } = found;
        DeviceInfo { option: format!("opencl:{index}"), name, platform, is_gpu, has_double_precision, memory }
    };
    find().unwrap_or_default().into_iter().enumerate().map(describe).collect()
}

pub(super) fn choose(index: usize) -> Result<Found> {
    let Some(mut found) = find() else {
        refuse!(Device, "there is no OpenCL driver: the system's OpenCL library could not be loaded")
    };
    match found.get(index) {
        None if found.is_empty() => refuse!(Device, "there is no OpenCL driver that offers a device"),
        None => refuse!(Device, "there is no device opencl:{index}; the last is opencl:{}", found.len() - 1),
        Some(Found { has_double_precision: false, name, .. }) => {
            refuse!(Device, "the device opencl:{index} ({name}) has no double precision")
        }
        Some(_) => Ok(found.swap_remove(index)),
    }
}
