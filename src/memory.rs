//! Refuses work that would exhaust memory, since a failed allocation would abort the host process.

use crate::error::{Result, refuse};

/// Smaller requests skip the look at the system's files.
const WORTH_ASKING: f64 = 64e6;

/// Checks that `bytes` more can be allocated and used.
pub fn ensure(bytes: f64, purpose: &str) -> Result<()> {
    // The allocator knows about address-space limits; only the system knows whether the pages exist.
    let exists = bytes < WORTH_ASKING || available().is_none_or(|available| bytes <= available);
    let mut probe = Vec::<u8>::new();
    if !exists || std::hint::black_box(&mut probe).try_reserve_exact(bytes as usize).is_err() {
        refuse!(OutOfMemory, "{purpose} needs about {:.0} MB, which is more memory than is available", bytes / 1e6);
    }
    std::hint::black_box(&probe);
    Ok(())
}

/// Free memory by Linux's account, for the machine and for the container.
fn available() -> Option<f64> {
    let field = |path: &str, key: &str| -> Option<f64> {
        let text = std::fs::read_to_string(path).ok()?;
        text.lines().find_map(|line| line.strip_prefix(key))?.split_whitespace().next()?.parse().ok()
    };
    let machine = field("/proc/meminfo", "MemAvailable:")? * 1024.0;
    let container = field("/sys/fs/cgroup/memory.max", "")
        .map(|limit| limit - field("/sys/fs/cgroup/memory.stat", "anon ").unwrap_or(0.0));
    Some(machine.min(container.unwrap_or(machine)))
}
