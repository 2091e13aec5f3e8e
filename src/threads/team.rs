//! Runs the parts of a pass on the solver's own threads.

use super::helpers::{Awake, Helpers};
use crate::kernels::Isa;
use crate::kernels::vector::{Norm, max_or_nan};
use stageqp_core::rule::RowErrors;
use std::cell::{Cell, UnsafeCell};
use std::marker::PhantomData;
use std::mem::MaybeUninit;
use std::ops::Range;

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

impl Merge for Norm {
    fn merge(self, other: Self) -> Self {
        Norm(max_or_nan(self.0, other.0))
    }
}

impl Merge for RowErrors {
    fn merge(self, other: Self) -> Self {
        Self {
            primal: self.primal.merge(other.primal),
            dual: self.dual.merge(other.dual),
            complementarity: self.complementarity.merge(other.complementarity),
        }
    }
}

impl<A: Merge, B: Merge> Merge for (A, B) {
    fn merge(self, other: Self) -> Self {
        (self.0.merge(other.0), self.1.merge(other.1))
    }
}

/// Where a part leaves its result: on cache lines of its own, and not on the caller's stack, which may be small.
#[repr(align(128))]
struct Outbox(UnsafeCell<MaybeUninit<[u8; 512]>>);

// SAFETY: during a pass each outbox is written by one thread, and it is read only afterwards.
unsafe impl Sync for Outbox {}

/// The instruction set and threads of one solver.
pub struct Team {
    pub isa: Isa,
    helpers: Option<Helpers>,
    outboxes: Vec<Outbox>,
    /// The slots serve one pass at a time, so the team is not `Sync`.
    one_caller: PhantomData<Cell<()>>,
}

impl Team {
    pub fn new(isa: Isa, threads: usize) -> std::io::Result<Self> {
        let helpers = (threads > 1).then(|| Helpers::new(threads - 1)).transpose()?;
        let outboxes = (0..helpers.as_ref().map_or(0, |_| MAX_THREADS + 1))
            .map(|_| Outbox(MaybeUninit::uninit().into()))
            .collect();
        Ok(Self { isa, helpers, outboxes, one_caller: PhantomData })
    }

    /// With no thread but the caller's.
    pub fn alone(isa: Isa) -> Self {
        Self { isa, helpers: None, outboxes: Vec::new(), one_caller: PhantomData }
    }

    pub fn threads(&self) -> usize {
        self.helpers.as_ref().map_or(1, |helpers| helpers.count() + 1)
    }

    /// Keeps the helpers at work until the result is dropped.
    pub fn wake(&self) -> Option<Awake> {
        self.helpers.as_ref()?.wake()
    }

    /// Runs `work` on each of the first `parts` shares, and merges the results.
    #[inline(always)]
    pub fn run<S: Shares, R: Merge>(&self, parts: usize, shares: S, work: impl Fn(usize, S::Share) -> R + Sync) -> R {
        // SAFETY: `shares` is consumed here, and both paths below ask for each part once.
        let job = |part: usize| work(part, unsafe { shares.share(part) });
        match &self.helpers {
            Some(helpers) if parts > 1 => gather(helpers, &self.outboxes[..parts], &job),
            _ => (0..parts).map(job).reduce(R::merge).expect("a pass has at least one part"),
        }
    }
}

#[inline(never)]
fn gather<R: Merge>(helpers: &Helpers, outboxes: &[Outbox], job: &(dyn Fn(usize) -> R + Sync)) -> R {
    const { assert!(size_of::<R>() <= size_of::<Outbox>() && align_of::<R>() <= align_of::<Outbox>()) };
    // SAFETY: the outbox has room for an `R`, which is `Send`, and no other thread touches it during the pass.
    helpers.run(outboxes.len(), &|part| unsafe { outboxes[part].0.get().cast::<R>().write(job(part)) });
    // SAFETY: `run` returns only after every part has written its result.
    outboxes
        .iter()
        .map(|outbox| unsafe { outbox.0.get().cast::<R>().read() })
        .reduce(R::merge)
        .expect("there are parts")
}

#[test]
fn a_team_runs_each_part_once_and_survives_a_panic() {
    let (team, parts) = (Team::new(Isa::best(), 4).unwrap(), Partition::from_ends([3, 3, 10, 11, 20]));
    let mut counts = [0; 20];
    for round in 0..200 {
        let _awake = (round % 2 == 0).then(|| team.wake());
        let total = team.run(5, parts.cut(&mut counts), |part, own| {
            own.iter_mut().for_each(|count| *count += 1);
            part as f64
        });
        assert_eq!(total, 10.0);
    }
    assert_eq!(counts, [200; 20]);
    let _awake = team.wake();
    let panicking = std::panic::AssertUnwindSafe(|| team.run(5, (), |part, ()| assert_ne!(part, 2)));
    assert!(std::panic::catch_unwind(panicking).is_err());
    assert!(team.run(5, (), |_, ()| true));
}
