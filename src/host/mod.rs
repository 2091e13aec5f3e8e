//! What the library asks of the process that it is a guest in: memory, threads, cores and standard output.
#![allow(unsafe_code)]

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
    let _ = std::io::Write::write_all(&mut out, text.as_bytes());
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
