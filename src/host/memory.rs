//! Refuses work that would exhaust memory, since a failed allocation would abort the host process.

use crate::error::{Result, refuse};
use std::path::{Path, PathBuf};

/// Smaller requests skip the look at the system's files.
const WORTH_ASKING: f64 = 64e6;

/// Checks that `bytes` more can be allocated and used.
pub fn ensure(bytes: f64, purpose: &str) -> Result<()> {
    // The allocator knows about address-space limits; only the system knows whether the pages exist.
    if bytes >= WORTH_ASKING && available().is_some_and(|available| bytes > available) {
        return refusal(bytes, purpose);
    }
    ensure_addresses(bytes, purpose)
}

/// Checks only that they can be allocated, where most will never be used.
pub fn ensure_addresses(bytes: f64, purpose: &str) -> Result<()> {
    let mut probe = Vec::<u8>::new();
    if std::hint::black_box(&mut probe).try_reserve_exact(bytes as usize).is_err() {
        return refusal(bytes, purpose);
    }
    std::hint::black_box(&probe);
    Ok(())
}

fn refusal(bytes: f64, purpose: &str) -> Result<()> {
    refuse!(OutOfMemory, "{purpose} needs about {:.0} MB, which is more memory than is available", bytes / 1e6)
}

/// Free memory by Linux's account, for the machine and for the process's control groups.
fn available() -> Option<f64> {
    available_by(|path| std::fs::read(path).ok().map(|bytes| String::from_utf8_lossy(&bytes).into_owned()))
}

fn available_by(read: impl Fn(&Path) -> Option<String>) -> Option<f64> {
    let field = |path: &Path, key: &str| -> Option<f64> {
        read(path)?.lines().find_map(|line| line.strip_prefix(key))?.split_whitespace().next()?.parse().ok()
    };
    let mut least = field(Path::new("/proc/meminfo"), "MemAvailable:").map(|kibibytes| 1024.0 * kibibytes);
    let [groups, mounts] = ["cgroup", "mountinfo"].map(|name| read(&Path::new("/proc/self").join(name)));
    for mount in mounts.iter().flat_map(|mounts| mounts.lines()).filter_map(Mount::parse) {
        // The file cache does not count as used, since the kernel drops it when memory is short.
        let (limit, used) = if mount.is_v2 { ("memory.max", "anon ") } else { ("memory.limit_in_bytes", "total_rss ") };
        let own = mount.folder_of(groups.as_deref().unwrap_or_default());
        for group in own.ancestors().take_while(|group| group.starts_with(&mount.folder)) {
            if let Some(limit) = field(&group.join(limit), "") {
                let free = limit - field(&group.join("memory.stat"), used).unwrap_or(0.0);
                least = Some(least.map_or(free, |least| least.min(free)));
            }
        }
    }
    least
}

/// A mounted hierarchy of control groups that can limit memory.
struct Mount {
    is_v2: bool,
    /// The group at the top of the mount, which in a container is not the hierarchy's root.
    top_group: PathBuf,
    folder: PathBuf,
}

impl Mount {
    /// Takes a line of `/proc/self/mountinfo`.
    fn parse(line: &str) -> Option<Self> {
        let (place, system) = line.split_once(" - ")?;
        let is_v2 = match system.split(' ').collect::<Vec<_>>()[..] {
            ["cgroup2", ..] => true,
            ["cgroup", _, options] if options.split(',').any(|option| option == "memory") => false,
            _ => return None,
        };
        let mut paths = place.split(' ').skip(3).map(|path| path.replace("\\040", " ").replace("\\134", "\\").into());
        Some(Self { is_v2, top_group: paths.next()?, folder: paths.next()? })
    }

    /// The folder of the process's own group, from the text of `/proc/self/cgroup`.
    fn folder_of(&self, groups: &str) -> PathBuf {
        let own = groups.lines().find_map(|line| {
            let (controllers, group) = line.split_once(':')?.1.split_once(':')?;
            let wanted = if self.is_v2 { "" } else { "memory" };
            controllers.split(',').any(|controller| controller == wanted).then_some(Path::new(group))
        });
        self.folder.join(own.and_then(|group| group.strip_prefix(&self.top_group).ok()).unwrap_or(Path::new("")))
    }
}

#[test]
fn the_tightest_group_above_the_process_counts() {
    let available = |files: &[(&str, &str)]| {
        let machine = [("/proc/meminfo", "MemTotal: 9000 kB\nMemAvailable: 8000 kB\n")];
        available_by(|path| {
            files.iter().chain(&machine).find(|file| path == Path::new(file.0)).map(|file| file.1.into())
        })
    };
    assert_eq!(available(&[]), Some(8192e3));
    let version_2 = [
        ("/proc/self/cgroup", "0::/robot.slice/mpc.service\n"),
        ("/proc/self/mountinfo", "30 23 0:26 / /sys/fs/cgroup rw shared:4 - cgroup2 cgroup2 rw\n"),
        ("/sys/fs/cgroup/robot.slice/mpc.service/memory.max", "max\n"),
        ("/sys/fs/cgroup/robot.slice/memory.max", "5000\n"),
        ("/sys/fs/cgroup/robot.slice/memory.stat", "anon 1000\nfile 3000\n"),
    ];
    assert_eq!(available(&version_2), Some(4000.0));
    let version_1_in_a_container = [
        ("/proc/self/cgroup", "5:cpu:/other\n4:blkio,memory:/docker/abc/task\n0::/\n"),
        ("/proc/self/mountinfo", "40 30 0:33 /docker/abc /sys/fs/cgroup/memory ro - cgroup cgroup rw,blkio,memory\n"),
        ("/sys/fs/cgroup/memory/memory.limit_in_bytes", "9223372036854771712\n"),
        ("/sys/fs/cgroup/memory/task/memory.limit_in_bytes", "3000\n"),
        ("/sys/fs/cgroup/memory/task/memory.stat", "rss 5\ntotal_rss 500\n"),
    ];
    assert_eq!(available(&version_1_in_a_container), Some(2500.0));
}
