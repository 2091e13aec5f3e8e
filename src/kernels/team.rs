//! Runs the parts of a pass on the solver's own threads.
//!
//! The pool is entered once per solve. From then on each helper polls its own slot, which costs a cache-line
//! transfer per pass where a `join` costs microseconds. The calling thread takes any part that no helper has
//! started, so a sleeping or descheduled helper slows a solve but cannot block it.

use super::Isa;
use super::placement::Placement;
use std::cell::Cell;
use std::marker::PhantomData;
use std::mem::MaybeUninit;
use std::ops::Range;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicPtr, AtomicU8, Ordering::*};

pub const MAX_THREADS: usize = 64;

/// Consecutive ranges that start at zero, one for each part.
#[derive(Clone, Debug)]
pub struct Partition(Vec<usize>);

impl Partition {
    pub fn from_ends(ends: impl IntoIterator<Item = usize>) -> Self {
        let bounds: Vec<usize> = std::iter::once(0).chain(ends).collect();
        assert!(bounds.len() > 1 && bounds.is_sorted());
        Self(bounds)
    }

    pub fn parts(&self) -> usize {
        self.0.len() - 1
    }

    pub fn total(&self) -> usize {
        self.0[self.parts()]
    }

    #[inline(always)]
    pub fn range(&self, part: usize) -> Range<usize> {
        self.0[part]..self.0[part + 1]
    }

    pub fn scaled(&self, factor: usize) -> Self {
        Self::from_ends(self.0[1..].iter().map(|end| end * factor))
    }

    /// Lends each part its range of `items`.
    #[inline(always)]
    pub fn cut<'a, T>(&'a self, items: &'a mut [T]) -> Cut<'a, T> {
        assert!(self.total() <= items.len());
        Cut { items: items.as_mut_ptr(), partition: self, borrow: PhantomData }
    }
}

pub struct Cut<'a, T> {
    items: *mut T,
    partition: &'a Partition,
    borrow: PhantomData<&'a mut [T]>,
}

// SAFETY: a `Cut` only hands out disjoint slices, each to one thread.
unsafe impl<T: Send> Sync for Cut<'_, T> {}

/// Mutable data that divides among parts.
pub trait Shares: Sync {
    type Share;

    /// # Safety
    /// Each part is asked for at most once.
    unsafe fn share(&self, part: usize) -> Self::Share;
}

impl<'a, T: Send> Shares for Cut<'a, T> {
    type Share = &'a mut [T];

    #[inline(always)]
    unsafe fn share(&self, part: usize) -> &'a mut [T] {
        let range = self.partition.range(part);
        // SAFETY: the ranges are disjoint and inside the borrowed slice, and the caller asks for each once.
        unsafe { std::slice::from_raw_parts_mut(self.items.add(range.start), range.len()) }
    }
}

impl Shares for () {
    type Share = ();

    unsafe fn share(&self, _: usize) {}
}

impl<S: Shares, const N: usize> Shares for [S; N] {
    type Share = [S::Share; N];

    #[inline(always)]
    unsafe fn share(&self, part: usize) -> Self::Share {
        // SAFETY: the caller's promise covers every member.
        self.each_ref().map(|member| unsafe { member.share(part) })
    }
}

macro_rules! tuple_shares {
    ($($name:ident $index:tt),*) => {
        impl<$($name: Shares),*> Shares for ($($name,)*) {
            type Share = ($($name::Share,)*);

            #[inline(always)]
            unsafe fn share(&self, part: usize) -> Self::Share {
                // SAFETY: the caller's promise covers every member.
                unsafe { ($(self.$index.share(part),)*) }
            }
        }
    };
}
tuple_shares!(A 0, B 1);
tuple_shares!(A 0, B 1, C 2);
tuple_shares!(A 0, B 1, C 2, D 3);

/// A result that parts combine. They do so in their order, so the bits never depend on timing.
pub trait Merge: Copy + Send {
    fn merge(self, other: Self) -> Self;
}

impl Merge for () {
    fn merge(self, (): ()) {}
}

/// Whether every part succeeded.
impl Merge for bool {
    fn merge(self, other: bool) -> bool {
        self && other
    }
}

/// A sum.
impl Merge for f64 {
    fn merge(self, other: f64) -> f64 {
        self + other
    }
}

impl<A: Merge, B: Merge> Merge for (A, B) {
    fn merge(self, other: Self) -> Self {
        (self.0.merge(other.0), self.1.merge(other.1))
    }
}

type Job<'a> = &'a (dyn Fn(usize) + Sync);

const IDLE: u8 = 0;
const POSTED: u8 = 1;
const TAKEN: u8 = 2;
const PANICKED: u8 = 3;

#[derive(Default)]
#[repr(align(128))]
struct Slot {
    state: AtomicU8,
    job: AtomicPtr<()>,
    on_duty: AtomicBool,
}

impl Slot {
    /// Runs the posted job, unless another thread has taken it.
    fn try_work(&self, part: usize) -> bool {
        let won =
            self.state.load(Relaxed) == POSTED && self.state.compare_exchange(POSTED, TAKEN, Acquire, Relaxed).is_ok();
        if won {
            // SAFETY: `Crew::run` stored a live job before posting, and does not return while this slot is taken.
            let job = unsafe { *self.job.load(Relaxed).cast::<Job>() };
            let finished = catch_unwind(AssertUnwindSafe(|| job(part))).is_ok();
            self.state.store(if finished { IDLE } else { PANICKED }, Release);
        }
        won
    }
}

/// Spins at first, then lets other threads have the core.
fn pause(waits: &mut u32) {
    *waits = waits.saturating_add(1);
    if *waits < 400 { std::hint::spin_loop() } else { std::thread::yield_now() }
}

struct Crew {
    pool: rayon_core::ThreadPool,
    /// Slot `i` serves part `i + 1`.
    slots: Arc<[Slot]>,
    placement: Placement,
}

impl Crew {
    fn run(&self, parts: usize, job: Job) {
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

/// The instruction set and threads of one solver.
pub struct Team {
    pub isa: Isa,
    crew: Option<Crew>,
    /// The slots serve one pass at a time, so the team is not `Sync`.
    one_caller: PhantomData<Cell<()>>,
}

/// Keeps the helpers polling until it is dropped; then they go back to sleep in the pool.
pub struct Shift(Option<Arc<[Slot]>>);

impl Drop for Shift {
    fn drop(&mut self) {
        self.0.iter().flat_map(|slots| slots.iter()).for_each(|slot| slot.on_duty.store(false, Relaxed));
    }
}

impl Team {
    pub fn new(isa: Isa, threads: usize) -> Result<Self, rayon_core::ThreadPoolBuildError> {
        let mut crew = None;
        if threads > 1 {
            let builder = rayon_core::ThreadPoolBuilder::new().num_threads(threads - 1);
            let pool = builder.thread_name(|index| format!("stageqp-{index}")).build()?;
            crew = Some(Crew {
                placement: Placement::new(&pool),
                pool,
                slots: (1..threads).map(|_| Slot::default()).collect(),
            });
        }
        Ok(Self { isa, crew, one_caller: PhantomData })
    }

    pub fn threads(&self) -> usize {
        self.crew.as_ref().map_or(1, |crew| crew.slots.len() + 1)
    }

    /// Inside another shift, this one does nothing.
    pub fn wake(&self) -> Shift {
        Shift(self.crew.as_ref().filter(|crew| !crew.slots[0].on_duty.load(Relaxed)).map(|crew| {
            crew.slots.iter().for_each(|slot| slot.on_duty.store(true, Relaxed));
            crew.placement.avoid_this_core();
            let slots = crew.slots.clone();
            crew.pool.spawn_broadcast(move |helper| {
                let (slot, mut waits) = (&slots[helper.index()], 0);
                while slot.on_duty.load(Relaxed) {
                    if slot.try_work(helper.index() + 1) { waits = 0 } else { pause(&mut waits) }
                }
            });
            crew.slots.clone()
        }))
    }

    /// Runs `work` on each of the first `parts` shares, and merges the results.
    #[inline(always)]
    pub fn run<S: Shares, R: Merge>(&self, parts: usize, shares: S, work: impl Fn(usize, S::Share) -> R + Sync) -> R {
        // SAFETY: `shares` is consumed here, and both paths below ask for each part once.
        let job = |part: usize| work(part, unsafe { shares.share(part) });
        match &self.crew {
            Some(crew) if parts > 1 => gather(crew, parts, &job),
            _ => (0..parts).map(job).reduce(R::merge).expect("a pass has at least one part"),
        }
    }
}

#[inline(never)]
fn gather<R: Merge>(crew: &Crew, parts: usize, job: &(dyn Fn(usize) -> R + Sync)) -> R {
    struct Results<R>(*mut MaybeUninit<R>);
    // SAFETY: each part writes its own element, and `R` is `Send`.
    unsafe impl<R: Send> Sync for Results<R> {}

    let mut storage = [const { MaybeUninit::<R>::uninit() }; MAX_THREADS + 1];
    let storage = &mut storage[..parts];
    let results = &Results(storage.as_mut_ptr());
    // SAFETY: `part` is below `parts`, and no other thread touches that element.
    crew.run(parts, &|part| unsafe { results.0.add(part).write(MaybeUninit::new(job(part))) });
    // SAFETY: `run` returns only after every part has written its result.
    storage.iter().map(|result| unsafe { result.assume_init() }).reduce(R::merge).expect("there are parts")
}
