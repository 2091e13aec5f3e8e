//! Refuses work that would exhaust memory, since a failed allocation would abort the host process.
//!
//! Every allocation has to lie within what a check before it has asked for. `tests/suite/memory.rs` holds that.

use crate::error::{Result, refuse};
use std::path::{Path, PathBuf};

/// Smaller requests skip the look at the system's files.
const WORTH_ASKING: f64 = 8e6;
/// Each check asks for this much besides: for what does not grow with the problem, such as a handle or a message,
const FIXED_BYTES: f64 = 32e3;
/// and for as much again as the request, up to what an allocator takes from the system in one step.
const ALLOCATOR_STEP: f64 = 1.2e6;
/// What an allocator keeps with each block.
const BLOCK_HEADER: f64 = 16.0;

/// Checks that `bytes` more can be allocated and used.
#[inline]
pub fn ensure(bytes: f64, purpose: &str) -> Result<()> {
    ensure_with_reserve(bytes, 0.0, purpose)
}

/// The same with a `reserve` on top, of which a small problem uses little.
#[inline(always)]
pub fn ensure_with_reserve(bytes: f64, reserve: f64, purpose: &str) -> Result<()> {
    // The allocator knows about address-space limits; only the system knows whether the pages exist.
    ensure_addresses(bytes + reserve, purpose)?;
    if bytes >= WORTH_ASKING && available().is_some_and(|available| bytes + reserve > available) {
        return refusal(bytes + reserve, purpose);
    }
    Ok(())
}

/// Checks only that they can be allocated, where most will never be used.
#[inline]
pub fn ensure_addresses(bytes: f64, purpose: &str) -> Result<()> {
    let (mut probe, wanted) = (Vec::<u8>::new(), bytes + bytes.min(ALLOCATOR_STEP) + FIXED_BYTES);
    if std::hint::black_box(&mut probe).try_reserve_exact(wanted as usize).is_err() {
        return refusal(wanted, purpose);
    }
    std::hint::black_box(&probe);
    Ok(())
}

/// The third-level caches of all processors together, or a common size where the system does not tell.
pub fn last_cache_bytes() -> f64 {
    const COMMON: f64 = (32 << 20) as f64;
    let read = |cpu: usize, name: &str| {
        std::fs::read_to_string(format!("/sys/devices/system/cpu/cpu{cpu}/cache/index3/{name}")).ok()
    };
    let own_bytes = |cpu: usize| {
        let kibibytes: f64 = read(cpu, "size")?.trim().strip_suffix('K')?.parse().ok()?;
        let is_first_to_share = read(cpu, "shared_cpu_list")?.trim().split(['-', ',']).next()?.parse() == Ok(cpu);
        Some(if is_first_to_share { 1024.0 * kibibytes } else { 0.0 })
    };
    super::uncancellable(|| (0..).map_while(own_bytes).reduce(|sum, bytes| sum + bytes)).unwrap_or(COMMON)
}

/// Makes room for one more item, as `push` would.
pub fn reserve_one<T>(list: &mut Vec<T>, purpose: &str) -> Result<()> {
    Allowance::default().reserve_one(list, purpose)
}

/// Checks for many small allocations with few looks. What it has been granted holds only while nothing else allocates.
#[derive(Default)]
pub struct Allowance {
    left: f64,
    taken: f64,
}

impl Allowance {
    #[inline]
    pub fn take(&mut self, bytes: usize, purpose: &str) -> Result<()> {
        let bytes = bytes as f64 + BLOCK_HEADER;
        if bytes > self.left {
            let step = bytes + self.taken.min(WORTH_ASKING);
            ensure(step, purpose)?;
            self.left = step;
        }
        self.left -= bytes;
        self.taken += bytes;
        Ok(())
    }

    /// Makes room for one more item, as `push` would.
    #[inline]
    pub fn reserve_one<T>(&mut self, list: &mut Vec<T>, purpose: &str) -> Result<()> {
        const LEAST_CAPACITY: usize = 4;
        if list.len() == list.capacity() {
            self.take(size_of::<T>() * (2 * list.len()).max(LEAST_CAPACITY), purpose)?;
            list.reserve(1);
        }
        Ok(())
    }

    pub fn push<T>(&mut self, list: &mut Vec<T>, item: T, purpose: &str) -> Result<()> {
        self.reserve_one(list, purpose).map(|()| list.push(item))
    }

    /// After others may have allocated.
    pub fn lapse(&mut self) {
        self.left = 0.0;
    }
}

#[cold]
fn refusal(bytes: f64, purpose: &str) -> Result<()> {
    refuse!(OutOfMemory, "{purpose} needs about {} MB, which is more memory than is available", (bytes / 1e6).ceil())
}

/// Free memory by Linux's account, for the machine and for the process's control groups.
#[cold]
fn available() -> Option<f64> {
    let read = |path: &Path| std::fs::read(path).ok().map(|bytes| String::from_utf8_lossy(&bytes).into_owned());
    super::uncancellable(|| available_by(read))
}

fn available_by(read: impl Fn(&Path) -> Option<String>) -> Option<f64> {
    let field = |text: &Option<String>, key: &str| -> Option<f64> {
        text.as_ref()?.lines().find_map(|line| line.strip_prefix(key))?.split_whitespace().next()?.parse().ok()
    };
    let machine = read(Path::new("/proc/meminfo"));
    let [total, mut least] = ["MemTotal:", "MemAvailable:"].map(|key| Some(1024.0 * field(&machine, key)?));
    let [groups, mounts] = ["cgroup", "mountinfo"].map(|name| read(&Path::new("/proc/self").join(name)));
    for mount in mounts.iter().flat_map(|mounts| mounts.lines()).filter_map(Mount::parse) {
        let limit = if mount.is_v2 { "memory.max" } else { "memory.limit_in_bytes" };
        // The kernel drops the file cache when memory is short, but not its shared memory, such as files in a tmpfs.
        let held = if mount.is_v2 { ["anon ", "shmem "] } else { ["total_rss ", "total_shmem "] };
        let own = mount.folder_of(groups.as_deref().unwrap_or_default());
        for group in own.ancestors().take_while(|group| group.starts_with(&mount.folder)) {
            let limit = field(&read(&group.join(limit)), "");
            if let Some(limit) = limit.filter(|&limit| total.is_none_or(|total| limit < total)) {
                let usage = read(&group.join("memory.stat"));
                let free = limit - held.iter().filter_map(|key| field(&usage, key)).sum::<f64>();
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
        ("/sys/fs/cgroup/robot.slice/memory.stat", "anon 1000\nfile 3000\nshmem 700\nshmem_thp 0\n"),
    ];
    assert_eq!(available(&version_2), Some(3300.0));
    let version_1_in_a_container = [
        ("/proc/self/cgroup", "5:cpu:/other\n4:blkio,memory:/docker/abc/task\n0::/\n"),
        ("/proc/self/mountinfo", "40 30 0:33 /docker/abc /sys/fs/cgroup/memory ro - cgroup cgroup rw,blkio,memory\n"),
        ("/sys/fs/cgroup/memory/memory.limit_in_bytes", "9223372036854771712\n"),
        ("/sys/fs/cgroup/memory/task/memory.limit_in_bytes", "3000\n"),
        ("/sys/fs/cgroup/memory/task/memory.stat", "rss 5\nshmem 9\ntotal_rss 500\ntotal_shmem 300\n"),
    ];
    assert_eq!(available(&version_1_in_a_container), Some(2200.0));
}
