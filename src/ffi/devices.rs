//! The list of devices.

use super::boundary::{attempt, borrow, create, destroy_silently};
use super::codes::stageqp_error;
use crate::error::refuse;
use crate::{DeviceInfo, devices};
use std::ffi::{CString, c_char};

/// An OpenCL device, owned by its list. Later releases only append fields.
#[repr(C)]
pub struct stageqp_device {
    /// The value of the option "device" that selects it, such as "opencl:0".
    pub option: *const c_char,
    /// As its driver gives it.
    pub name: *const c_char,
    /// The name of its driver's platform.
    pub platform: *const c_char,
    /// 1 for a GPU, and 0 for the CPU or another kind of accelerator.
    pub is_gpu: i32,
    /// 1 or 0. Without double precision it is refused.
    pub has_double_precision: i32,
    /// Its memory in bytes.
    pub memory: i64,
}

/// The OpenCL devices of this machine.
pub struct stageqp_devices(Vec<(stageqp_device, [CString; 3])>);

fn describe(device: DeviceInfo) -> (stageqp_device, [CString; 3]) {
    let texts = [device.option, device.name, device.platform].map(|text| CString::new(text).unwrap_or_default());
    let [option, name, platform] = texts.each_ref().map(|text| text.as_ptr());
    let (is_gpu, has_double_precision) = (device.is_gpu.into(), device.has_double_precision.into());
    (stageqp_device { option, name, platform, is_gpu, has_double_precision, memory: device.memory as i64 }, texts)
}

/// Lists the devices: first those with double precision, and among them first the GPUs. It loads the system's OpenCL
/// library, and the list is empty if there is none.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn stageqp_devices_new(out: *mut *mut stageqp_devices) -> stageqp_error {
    // SAFETY: the interface's contract.
    unsafe { create(out, || Ok(stageqp_devices(devices().into_iter().map(describe).collect()))) }
}

/// The number of devices; 0 for NULL.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn stageqp_devices_count(devices: *const stageqp_devices) -> i32 {
    // SAFETY: the interface's contract.
    unsafe { devices.as_ref() }.map_or(0, |devices| devices.0.len() as i32)
}

/// One of the devices, or NULL if the index is refused.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn stageqp_devices_get(devices: *const stageqp_devices, index: i32) -> *const stageqp_device {
    let find = || {
        // SAFETY: the interface's contract.
        let list = &unsafe { borrow("devices", devices) }?.0;
        match usize::try_from(index).ok().and_then(|index| list.get(index)) {
            Some((device, _)) => Ok(std::ptr::from_ref(device)),
            None => refuse!(InvalidIndex, "there is no device {index}; the list has {}", list.len()),
        }
    };
    attempt(find).unwrap_or(std::ptr::null())
}

/// Frees the list. NULL is allowed.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn stageqp_devices_free(devices: *mut stageqp_devices) {
    // SAFETY: the interface's contract.
    unsafe { destroy_silently(devices) }
}
