//! Whether the tests of a device can run.

use std::io::Write;

/// `devices` says of each whether it has double precision. Without one it says so, past the harness's capture.
/// `.ci/run` sets `STAGEQP_NEEDS_DEVICE`, which makes that a failure.
pub fn is_present(devices: impl IntoIterator<Item = bool>) -> bool {
    if devices.into_iter().next() == Some(true) {
        return true;
    }
    assert!(std::env::var_os("STAGEQP_NEEDS_DEVICE").is_none(), "there is no OpenCL device with double precision");
    let test = std::thread::current().name().unwrap_or("a test").to_owned();
    let line = format!("skipped {test}: there is no OpenCL device with double precision\n");
    std::io::stderr().write_all(line.as_bytes()).unwrap();
    false
}
