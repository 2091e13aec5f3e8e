//! The helper threads of one solver.
//!
//! They are woken once a solve. From then on each polls its own slot, which costs a cache-line transfer per pass where
//! a thread pool's `join` costs microseconds, and entering rayon's pool allocates. The calling thread takes any part that
//! no helper has started, so a helper that sleeps, or that a `fork` has left behind, only slows the solve. Nothing here
//! allocates after the start.

use crate::host::{self, Placement, ThreadId};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::{AtomicBool, AtomicPtr, AtomicU8, Ordering::*};
use std::sync::{Arc, mpsc};
use std::thread::JoinHandle;

pub type Job<'a> = &'a (dyn Fn(usize) + Sync);

const IDLE: u8 = 0;
const POSTED: u8 = 1;
const TAKEN: u8 = 2;
const PANICKED: u8 = 3;

/// A wait spins this often before it lets other threads have the core.
const SPINS: u32 = 400;

#[derive(Default)]
#[repr(align(128))]
struct Slot {
    state: AtomicU8,
    job: AtomicPtr<()>,
    on_duty: AtomicBool,
    dismissed: AtomicBool,
}

impl Slot {
    /// Runs the posted job, unless another thread has taken it.
    fn try_work(&self, part: usize) -> bool {
        let won =
            self.state.load(Relaxed) == POSTED && self.state.compare_exchange(POSTED, TAKEN, Acquire, Relaxed).is_ok();
        if won {
            // SAFETY: `Helpers::run` stored a live job before posting, and does not return while this slot is taken.
            let job = unsafe { *self.job.load(Relaxed).cast::<Job>() };
            let finished = catch_unwind(AssertUnwindSafe(|| job(part))).is_ok();
            self.state.store(if finished { IDLE } else { PANICKED }, Release);
        }
        won
    }

    /// A helper's whole life.
    fn serve(&self, part: usize) {
        while !self.dismissed.load(Relaxed) {
            let mut waits = 0;
            while self.on_duty.load(Relaxed) {
                if self.try_work(part) { waits = 0 } else { pause(&mut waits) }
            }
            std::thread::park();
        }
    }
}

fn pause(waits: &mut u32) {
    *waits = waits.saturating_add(1);
    if *waits < SPINS { std::hint::spin_loop() } else { std::thread::yield_now() }
}

/// Keeps the helpers polling until it is dropped; then they go back to sleep.
pub struct Awake(Arc<[Slot]>);

impl Drop for Awake {
    fn drop(&mut self) {
        self.0.iter().for_each(|slot| slot.on_duty.store(false, Relaxed));
    }
}

pub struct Helpers {
    /// Slot `i` and helper `i` serve part `i + 1`.
    slots: Arc<[Slot]>,
    threads: Vec<JoinHandle<()>>,
    placement: Placement,
    /// The process that the helpers run in.
    process: u32,
}

impl Helpers {
    pub fn new(count: usize) -> std::io::Result<Self> {
        let slots = (0..count).map(|_| Slot::default()).collect();
        let mut helpers = Self { slots, threads: Vec::new(), placement: Placement::new(), process: std::process::id() };
        for index in 0..count {
            let (slots, (report, reported)) = (helpers.slots.clone(), mpsc::sync_channel(1));
            let builder = std::thread::Builder::new().name(format!("stageqp-{index}"));
            helpers.threads.push(host::with_signals_blocked(|| {
                builder.spawn(move || {
                    // The sender outlives the work, so that the thread frees nothing during a solve.
                    let _ = report.send(ThreadId::current());
                    slots[index].serve(index + 1);
                })
            })?);
            helpers.placement.add(reported.recv().map_err(std::io::Error::other)?);
        }
        Ok(helpers)
    }

    pub fn count(&self) -> usize {
        self.slots.len()
    }

    /// Returns `None` if they are awake already.
    pub fn wake(&self) -> Option<Awake> {
        if self.slots[0].on_duty.load(Relaxed) {
            return None;
        }
        self.slots.iter().for_each(|slot| slot.on_duty.store(true, Relaxed));
        self.placement.avoid_this_core();
        self.threads.iter().for_each(|helper| helper.thread().unpark());
        Some(Awake(self.slots.clone()))
    }

    pub fn run(&self, parts: usize, job: Job) {
        let slots = &self.slots[..self.slots.len().min(parts - 1)];
        for slot in slots {
            slot.job.store((&raw const job).cast_mut().cast(), Relaxed);
            slot.state.store(POSTED, Release);
        }
        let own = std::iter::once(0).chain(slots.len() + 1..parts);
        let mut finished = catch_unwind(AssertUnwindSafe(|| own.for_each(job))).is_ok();
        for (index, slot) in slots.iter().enumerate() {
            slot.try_work(index + 1);
        }
        for slot in slots {
            let mut waits = 0;
            while slot.state.load(Acquire) == TAKEN {
                pause(&mut waits);
            }
            finished &= slot.state.load(Relaxed) == IDLE;
        }
        assert!(finished, "a parallel pass panicked");
    }
}

impl Drop for Helpers {
    /// Waits for the helpers, so that the library may be unloaded afterwards.
    fn drop(&mut self) {
        for (slot, helper) in self.slots.iter().zip(self.threads.drain(..)) {
            if std::process::id() != self.process {
                // In a forked child the handle names a thread that does not exist, or by now another one.
                std::mem::forget(helper);
                continue;
            }
            slot.on_duty.store(false, Relaxed);
            slot.dismissed.store(true, Relaxed);
            helper.thread().unpark();
            let _ = host::uncancellable(|| helper.join());
        }
    }
}
