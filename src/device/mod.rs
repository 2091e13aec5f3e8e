//! An OpenCL device, as one solver sees it.
//!
//! A vector that kernels work on has a *mirror* in the device's memory, which is found by the vector's address. So the
//! methods name their vectors by the same slices on either side. In a solve the mirror holds the values, and the host's
//! copy is stale until it is downloaded.
//!
//! Launches are not waited for. The first that fails is remembered, all later calls do nothing, and totals are NaN,
//! which ends a solve at once.

mod formula;
mod list;
mod mirrors;
mod opencl;
mod programs;

use crate::error::{Error, ErrorKind, Result, refuse};
use crate::host::{self, memory};
pub use formula::{Formula, Trace};
pub use list::{DeviceInfo, devices};
use mirrors::Mirrors;
pub use mirrors::Span;
use opencl::{Call, Fault, Found, Function, Memory, Queue, Value};
pub use programs::Kernel;
use programs::{Origin, Programs};
use rustc_hash::FxHashMap;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Mutex, MutexGuard, PoisonError};

/// A work group has at most this many times the items that run in step.
const MULTIPLES_PER_GROUP: usize = 8;
/// A kernel that loops over its work gets at most this many groups for each compute unit.
const GROUPS_PER_UNIT: usize = 16;
const MOST_TOTALS: usize = 8;
/// As in common.cl.
const TILE: usize = 32;
/// The characters of a compiler's log that a message quotes.
const QUOTED_LOG: usize = 600;

/// Memory that only the device has.
pub type Array = Memory;

#[derive(Clone, Copy)]
pub enum Argument {
    /// Of a mirrored array; `SLICE` in a kernel.
    Slice(Span),
    Array(Array),
    Index(usize),
    Number(f64),
    /// So many doubles of local memory; `WITH_SHARED` in a kernel. It has at least one for each work item.
    Shared(usize),
}

impl Argument {
    pub fn slice<T>(slice: &[T]) -> Self {
        Self::Slice(Span::of(slice))
    }
}

#[derive(Clone, Copy)]
pub enum Grid {
    /// For a kernel that shares this much work out by `FOR_EACH`.
    Items(usize),
    /// So many work groups of the full size.
    Groups(usize),
    /// The same, where each has use for only about so many items.
    SmallGroups { count: usize, items: usize },
}

/// What has been asked of a device.
#[derive(Clone, Copy, Default)]
pub struct Traffic {
    pub launches: u64,
    /// Uploaded and downloaded.
    pub bytes: u64,
}

struct State {
    queue: Queue,
    mirrors: Mirrors,
    programs: Programs,
    passes: FxHashMap<Vec<formula::Step>, Kernel>,
    allocated: u64,
    traffic: Traffic,
    failure: Option<Error>,
}

pub struct Device {
    found: Found,
    state: Mutex<State>,
    /// The groups' shares of a pass's totals, and the totals.
    shares: Array,
    totals: Array,
    join_totals: Kernel,
    is_suspended: AtomicBool,
}

fn refusal(device: &str, fault: Fault) -> Error {
    if fault.is_out_of_memory() {
        return Error::formatted(ErrorKind::OutOfMemory, format_args!("too little device memory on {device}: {fault}"));
    }
    Error::formatted(ErrorKind::Device, format_args!("the device {device} has failed: {fault}"))
}

impl Grid {
    /// For a kernel that goes over `tiled_count` of these.
    pub fn tiled(lines: usize, stages: usize) -> Self {
        Self::Items(lines * stages.next_multiple_of(TILE))
    }

    /// The items of a group, and the groups.
    fn shape(self, function: Function, most_groups: usize) -> (usize, usize) {
        let full = 1 << (MULTIPLES_PER_GROUP * function.group_multiple).clamp(1, function.largest_group).ilog2();
        match self {
            Grid::Items(count) => (full, count.div_ceil(full).min(most_groups)),
            Grid::Groups(count) => (full, count),
            Grid::SmallGroups { count, items } => {
                (items.max(function.group_multiple).next_power_of_two().min(full), count)
            }
        }
    }
}

impl Device {
    /// That of this place in `devices`.
    pub fn open(index: usize) -> Result<Self> {
        let found = list::choose(index)?;
        let start = || {
            let mut queue = Queue::new(&found)?;
            let shares = queue.allocate(size_of::<f64>() * MOST_TOTALS * GROUPS_PER_UNIT * found.compute_units)?;
            Ok((queue.allocate(size_of::<f64>() * MOST_TOTALS)?, shares, queue))
        };
        let started = host::uncancellable(|| host::with_signals_blocked(start));
        let (totals, shares, queue) = started.map_err(|fault| refusal(&found.name, fault))?;
        let mut programs = Programs::default();
        let join_totals = programs.written(include_str!("totals.cl"), "join_totals");
        let (mirrors, passes, traffic) = Default::default();
        let state = Mutex::new(State { queue, mirrors, programs, passes, allocated: 0, traffic, failure: None });
        Ok(Self { found, state, shares, totals, join_totals, is_suspended: AtomicBool::new(false) })
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// `None` if this call or an earlier one has failed.
    fn call<T>(&self, work: impl FnOnce(&mut State) -> Call<T>) -> Option<T> {
        let state = &mut *self.state();
        if state.failure.is_some() {
            return None;
        }
        host::uncancellable(|| work(state)).map_err(|fault| state.failure = Some(refusal(&self.found.name, fault))).ok()
    }

    /// Waits for all that was launched.
    pub fn finish(&self) {
        self.call(|state| state.queue.wait());
    }

    /// Waits, and gives the first failure.
    pub fn check(&self) -> Result<()> {
        self.finish();
        self.state().failure.clone().map_or(Ok(()), Err)
    }

    pub fn take_traffic(&self) -> Traffic {
        std::mem::take(&mut self.state().traffic)
    }

    /// While it is suspended, a `Processor` works on the host's copies.
    pub fn is_suspended(&self) -> bool {
        self.is_suspended.load(Ordering::Relaxed)
    }

    pub fn set_suspended(&self, is_suspended: bool) {
        self.is_suspended.store(is_suspended, Ordering::Relaxed);
    }

    /// The doubles of a work group's local memory.
    pub fn local_doubles(&self) -> usize {
        self.found.local_memory as usize / size_of::<f64>()
    }

    fn allocate(&self, bytes: u64, purpose: &str) -> Result<Array> {
        let Found { name, memory: all, largest_allocation, is_gpu, .. } = &self.found;
        let left = all.saturating_sub(self.state().allocated).min(*largest_allocation).min(usize::MAX as u64);
        if bytes > left {
            let [needed, left] = [bytes, left].map(|bytes| bytes as f64 / 1e6);
            refuse!(
                OutOfMemory,
                "too little device memory on {name}: {purpose} needs {needed:.0} MB in one piece, and it has {left:.0} MB"
            );
        }
        // Such a device takes the host's memory.
        memory::ensure(if *is_gpu { 0.0 } else { bytes as f64 }, purpose)?;
        self.state().allocated += bytes;
        let made = self.call(|state| state.queue.allocate((bytes as usize).max(size_of::<f64>())));
        made.ok_or_else(|| self.check().expect_err("the failure is remembered"))
    }

    /// So many zeros.
    pub fn array(&self, len: u64, purpose: &str) -> Result<Array> {
        self.allocate(len * size_of::<f64>() as u64, purpose)
    }

    /// A copy that is only read. `T` has no padding, and its size is a multiple of four.
    pub fn table<T: Copy>(&self, values: &[T], purpose: &str) -> Result<Array> {
        let copy = self.allocate(size_of_val(values) as u64, purpose)?;
        if !values.is_empty() {
            self.call(|state| state.queue.write(copy, 0, values));
        }
        Ok(copy)
    }

    /// Gives an array a mirror of zeros. The array must not be freed while the device is in use.
    pub fn mirror<T>(&self, array: &[T]) -> Result<()> {
        if !array.is_empty() {
            let copy = self.allocate(size_of_val(array) as u64, "a vector")?;
            self.state().mirrors.insert(Span::of(array), copy);
        }
        Ok(())
    }

    fn transfer(&self, span: Span, copy: impl FnOnce(&mut Queue, Memory, usize) -> Call) {
        self.call(|state| {
            state.traffic.bytes += span.bytes() as u64;
            state.mirrors.find(span).map_or(Ok(()), |(mirror, first)| copy(&mut state.queue, mirror, first))
        });
    }

    pub fn upload<T: Copy>(&self, values: &[T]) {
        self.transfer(Span::of(values), |queue, mirror, first| queue.write(mirror, first, values));
    }

    pub fn download(&self, values: &mut [f64]) {
        self.transfer(Span::of(values), |queue, mirror, first| queue.read(mirror, first, values));
    }

    /// Declares one of the kernels in a file's text.
    pub fn kernel(&self, file: &'static str, name: &str) -> Kernel {
        self.state().programs.written(file, name)
    }

    /// Declares a kernel of the user's model, whose text has `@` for its name, and may call the functions of a file.
    pub fn generated_kernel(&self, file: &'static str, text: String) -> Kernel {
        self.state().programs.generated(Origin::Model, file, text)
    }

    /// Compiles the kernels that have been declared.
    pub fn compile(&self) -> Result<()> {
        let compile = |state: &mut State| host::with_signals_blocked(|| state.programs.compile(&mut state.queue));
        if let Some(Err(log)) = self.call(compile) {
            let log: String = log.trim().chars().filter(|&c| c != '\0').take(QUOTED_LOG).collect();
            let cause = format_args!("a kernel does not compile on {}: {log}", self.found.name);
            self.state().failure = Some(Error::formatted(ErrorKind::Device, cause));
        }
        self.check()
    }

    /// Returns the number of work groups.
    pub fn launch(&self, kernel: Kernel, grid: Grid, arguments: &[Argument]) -> usize {
        if self.state().programs.function(kernel).is_none() {
            debug_assert!(false, "setup compiles every kernel");
            _ = self.compile();
        }
        let launched = self.call(|state| {
            let function = state.programs.function(kernel).expect("without a failure it is compiled");
            let (items, groups) = grid.shape(function, GROUPS_PER_UNIT * self.found.compute_units);
            if groups == 0 {
                return Ok(0);
            }
            let index = |index: usize| Value::Index(index.try_into().expect("the size limits keep an index smaller"));
            let mut values = Vec::with_capacity(2 * arguments.len());
            for &argument in arguments {
                match argument {
                    Argument::Slice(span) => {
                        let (mirror, first) = state.mirrors.find(span).unwrap_or((self.totals, 0));
                        values.extend([Value::Memory(mirror), index(first)]);
                    }
                    Argument::Array(array) => values.push(Value::Memory(array)),
                    Argument::Index(value) => values.push(index(value)),
                    Argument::Number(value) => values.push(Value::Number(value)),
                    Argument::Shared(len) => values.push(Value::LocalBytes(size_of::<f64>() * len.max(items))),
                }
            }
            state.traffic.launches += 1;
            state.queue.launch(function, groups, items, &values).map(|()| groups)
        });
        launched.unwrap_or(0)
    }

    /// Launches the pass that this thread has traced, if any, and sets its totals. Over no entries it only declares the
    /// kernel: so setup *rehearses* each pass, and no solve waits for the compiler.
    pub fn run_trace(&self, totals: &mut [f64]) {
        let trace = Trace::take();
        if trace.steps.is_empty() {
            return;
        }
        let kernel = {
            let State { passes, programs, .. } = &mut *self.state();
            let known = passes.get(&trace.steps).copied();
            known.unwrap_or_else(|| {
                *passes.entry(trace.steps.clone()).or_insert(programs.generated(Origin::Library, "", trace.text()))
            })
        };
        if trace.len == 0 {
            return totals.fill(0.0);
        }
        let mut arguments = vec![Argument::Index(trace.len), Argument::Array(self.shares)];
        arguments.extend(trace.arrays.iter().copied().map(Argument::Slice));
        arguments.extend(trace.numbers.iter().copied().map(Argument::Number));
        arguments.push(Argument::Shared(0));
        let groups = self.launch(kernel, Grid::Items(trace.len), &arguments);
        if totals.is_empty() {
            return;
        }
        assert!(totals.len() <= MOST_TOTALS);
        if groups > 1 {
            use Argument::{Array, Index, Shared};
            let largest = trace.totals().enumerate().map(|(k, is_largest)| usize::from(is_largest) << k).sum();
            let arguments = [Array(self.shares), Index(groups), Index(largest), Array(self.totals), Shared(0)];
            self.launch(self.join_totals, Grid::Groups(totals.len()), &arguments);
        }
        let read = self.call(|state| {
            state.traffic.bytes += size_of_val(totals) as u64;
            state.queue.read(if groups > 1 { self.totals } else { self.shares }, 0, totals)
        });
        read.unwrap_or_else(|| totals.fill(f64::NAN));
    }
}
