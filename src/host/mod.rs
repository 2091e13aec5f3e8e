//! What the library asks of the process that it is a guest in: memory, threads, cores, files and standard output.
#![allow(unsafe_code)]

pub mod file;
pub mod memory;
mod placement;

pub use placement::{Placement, ThreadId};

/// Writes to standard output without a buffer, which would have to be allocated. A failure is ignored.
pub fn print(text: &str) {
    #[cfg(unix)]
    // SAFETY: the descriptor is only borrowed, and never closed here.
    let mut out = &*std::mem::ManuallyDrop::new(unsafe { <std::fs::File as std::os::fd::FromRawFd>::from_raw_fd(1) });
    #[cfg(not(unix))]
    let mut out = std::io::stdout();
    let _ = uncancellable(|| std::io::Write::write_all(&mut out, text.as_bytes()));
}

/// Runs `start` with every signal blocked. The threads that it starts inherit that, and so never take a signal that
/// the host has meant for one of its own.
pub fn with_signals_blocked<R>(start: impl FnOnce() -> R) -> R {
    #[cfg(unix)]
    // SAFETY: both sets are plain data that these calls fill in, and only this thread's mask changes.
    unsafe {
        let (mut all, mut before) = (std::mem::zeroed(), std::mem::zeroed());
        libc::sigfillset(&mut all);
        libc::pthread_sigmask(libc::SIG_SETMASK, &all, &mut before);
        let started = start();
        libc::pthread_sigmask(libc::SIG_SETMASK, &before, std::ptr::null_mut());
        started
    }
    #[cfg(not(unix))]
    start()
}

/// Runs work that may reach one of the C library's cancellation points, such as `write`. A cancellation would unwind
/// through the frames that catch panics, which aborts. So it waits for the host's next such point.
pub fn uncancellable<R>(work: impl FnOnce() -> R) -> R {
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    let _deferred = cancellation::Deferred::new();
    work()
}

/// Only glibc cancels by unwinding.
#[cfg(all(target_os = "linux", target_env = "gnu"))]
mod cancellation {
    use std::ffi::c_int;

    /// cbindgen:ignore
    const PTHREAD_CANCEL_DISABLE: c_int = 1;

    unsafe extern "C" {
        /// cbindgen:ignore
        fn pthread_setcancelstate(state: c_int, before: *mut c_int) -> c_int;
    }

    /// Holds the state to go back to.
    pub struct Deferred(c_int);

    impl Deferred {
        pub fn new() -> Self {
            let mut before = 0;
            // SAFETY: only this thread's state changes, and `before` may be written.
            unsafe { pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &mut before) };
            Self(before)
        }
    }

    impl Drop for Deferred {
        fn drop(&mut self) {
            // SAFETY: as in `new`.
            unsafe { pthread_setcancelstate(self.0, &mut 0) };
        }
    }
}
