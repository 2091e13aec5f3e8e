//! Keeps the helpers off the caller's core.
//!
//! When a thread that has just slept wakes another, as a controller does in each period, Linux tends to queue both on
//! one core and takes milliseconds to part them. So the caller's core is taken out of the helpers' affinity.

#[cfg(target_os = "linux")]
pub use linux::{Placement, ThreadId};

#[cfg(target_os = "linux")]
mod linux {
    use std::cell::Cell;

    /// A bit for each core, with the size of `cpu_set_t`.
    type Cores = [libc::c_ulong; 1024 / BITS];
    const BITS: usize = libc::c_ulong::BITS as usize;

    fn affinity(thread: libc::pid_t) -> Option<Cores> {
        let mut cores: Cores = [0; _];
        // SAFETY: the kernel writes at most the given size.
        (unsafe { libc::sched_getaffinity(thread, size_of::<Cores>(), cores.as_mut_ptr().cast()) } == 0)
            .then_some(cores)
    }

    fn set_affinity(thread: libc::pid_t, cores: &Cores) -> bool {
        // SAFETY: the kernel reads at most the given size.
        unsafe { libc::sched_setaffinity(thread, size_of::<Cores>(), cores.as_ptr().cast()) == 0 }
    }

    pub struct ThreadId(libc::pid_t);

    impl ThreadId {
        pub fn current() -> Self {
            // SAFETY: this call takes no argument and cannot fail.
            Self(unsafe { libc::syscall(libc::SYS_gettid) } as libc::pid_t)
        }
    }

    struct Helper {
        thread: libc::pid_t,
        /// The affinity before it was last narrowed, and after.
        narrowed: Cell<Option<(Cores, Cores)>>,
    }

    impl Helper {
        fn avoid(&self, core: usize, helpers: usize) {
            let Some(now) = affinity(self.thread) else { return };
            // An affinity that the user has set since then is the new limit.
            let allowed = self.narrowed.get().filter(|(_, after)| *after == now).map_or(now, |(before, _)| before);
            let mut wanted = allowed;
            if allowed.iter().map(|word| word.count_ones() as usize).sum::<usize>() > helpers {
                wanted.get_mut(core / BITS).into_iter().for_each(|word| *word &= !(1 << (core % BITS)));
            }
            if wanted != now && set_affinity(self.thread, &wanted) {
                self.narrowed.set(Some((allowed, wanted)));
            }
        }
    }

    pub struct Placement {
        helpers: Vec<Helper>,
        avoided: Cell<Option<usize>>,
        /// In a forked child the helpers' ids still name the parent's threads.
        process: u32,
    }

    impl Placement {
        pub fn new() -> Self {
            Self { helpers: Vec::new(), avoided: Cell::new(None), process: std::process::id() }
        }

        pub fn add(&mut self, ThreadId(thread): ThreadId) {
            self.helpers.push(Helper { thread, narrowed: Cell::new(None) });
        }

        /// Makes system calls only when the caller has changed cores.
        pub fn avoid_this_core(&self) {
            // SAFETY: this call takes no argument.
            if let Ok(core) = usize::try_from(unsafe { libc::sched_getcpu() }) {
                self.avoid(core);
            }
        }

        fn avoid(&self, core: usize) {
            if self.avoided.replace(Some(core)) != Some(core) && std::process::id() == self.process {
                self.helpers.iter().for_each(|helper| helper.avoid(core, self.helpers.len()));
            }
        }
    }

    #[test]
    fn helpers_stay_within_what_the_user_allows() {
        let members = |cores: Cores| (0..1024).filter(|k| cores[k / BITS] >> (k % BITS) & 1 == 1).collect::<Vec<_>>();
        let (mut placement, inherited) = (Placement::new(), members(affinity(0).unwrap()));
        placement.add(ThreadId::current());
        let helper = placement.helpers[0].thread;
        for &core in &inherited {
            placement.avoid(core);
            let others = inherited.iter().copied().filter(|&other| other != core || inherited.len() == 1);
            assert_eq!(members(affinity(helper).unwrap()), others.collect::<Vec<_>>());
        }
        let (mut pinned, last): (Cores, _) = ([0; _], inherited[inherited.len() - 1]);
        pinned[last / BITS] = 1 << (last % BITS);
        assert!(set_affinity(helper, &pinned));
        for &core in &inherited {
            placement.avoid(core);
            assert_eq!(members(affinity(helper).unwrap()), [last]);
        }
    }
}

#[cfg(not(target_os = "linux"))]
pub use elsewhere::{Placement, ThreadId};

#[cfg(not(target_os = "linux"))]
mod elsewhere {
    pub struct ThreadId;

    impl ThreadId {
        pub fn current() -> Self {
            Self
        }
    }

    pub struct Placement;

    impl Placement {
        pub fn new() -> Self {
            Self
        }

        pub fn add(&mut self, _: ThreadId) {}

        pub fn avoid_this_core(&self) {}
    }
}
