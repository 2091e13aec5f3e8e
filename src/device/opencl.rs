//! The calls of OpenCL 1.2 that a device needs. The system's library is loaded by the first of them.
#![allow(unsafe_code)]

use cl3::types::{CL_TRUE, cl_command_queue, cl_context, cl_device_id, cl_event, cl_kernel, cl_mem, cl_program};
use cl3::{command_queue as queue, context, device, error_codes as codes, event, kernel, memory, platform, program};
use std::ffi::CString;
use std::ptr::{null, null_mut};

/// Only so many bytes are filled, and then copied over the rest. NVIDIA's drivers hang or fail on a fill that reaches
/// gigabytes into a buffer (github.com/inducer/pyopencl/issues/395).
const LONGEST_FILL: usize = 1 << 24;

/// A call that the driver has refused.
#[derive(Clone, Copy)]
pub struct Fault {
    call: &'static str,
    code: i32,
}

impl Fault {
    pub fn is_out_of_memory(self) -> bool {
        [codes::CL_MEM_OBJECT_ALLOCATION_FAILURE, codes::CL_OUT_OF_HOST_MEMORY].contains(&self.code)
    }
}

impl std::fmt::Display for Fault {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(out, "{} gave {} ({})", self.call, codes::error_text(self.code), self.code)
    }
}

pub type Call<T = ()> = Result<T, Fault>;

fn named<T>(call: &'static str, outcome: Result<T, i32>) -> Call<T> {
    outcome.map_err(|code| Fault { call, code })
}

/// A device, and what it says of itself.
pub struct Found {
    id: cl_device_id,
    pub name: String,
    pub platform: String,
    pub is_gpu: bool,
    pub has_double_precision: bool,
    /// In bytes: all of it, the most in one piece, and that of a work group.
    pub memory: u64,
    pub largest_allocation: u64,
    pub local_memory: u64,
    pub compute_units: usize,
}

// SAFETY: OpenCL's objects may be used from any thread, one call at a time.
unsafe impl Send for Found {}
// SAFETY: the identifier is only ever copied, and the rest is plain data.
unsafe impl Sync for Found {}

fn describe(id: cl_device_id, platform: String) -> Result<Found, i32> {
    let ask = |name| device::get_device_info(id, name);
    Ok(Found {
        id,
        platform,
        name: String::from(ask(device::CL_DEVICE_NAME)?).trim().to_owned(),
        is_gpu: ask(device::CL_DEVICE_TYPE)?.to_ulong() & device::CL_DEVICE_TYPE_GPU != 0,
        has_double_precision: ask(device::CL_DEVICE_DOUBLE_FP_CONFIG).is_ok_and(|config| config.to_ulong() != 0),
        memory: ask(device::CL_DEVICE_GLOBAL_MEM_SIZE)?.to_ulong(),
        largest_allocation: ask(device::CL_DEVICE_MAX_MEM_ALLOC_SIZE)?.to_ulong(),
        local_memory: ask(device::CL_DEVICE_LOCAL_MEM_SIZE)?.to_ulong(),
        compute_units: ask(device::CL_DEVICE_MAX_COMPUTE_UNITS)?.to_uint() as usize,
    })
}

/// `None` without the system's OpenCL library. A driver that does not answer has no devices.
pub fn find_devices() -> Option<Vec<Found>> {
    let platforms = match platform::get_platform_ids() {
        Err(codes::DLOPEN_RUNTIME_LOAD_FAILED) => return None,
        outcome => outcome.unwrap_or_default(),
    };
    let mut found = Vec::new();
    for own in platforms {
        let name = platform::get_platform_info(own, platform::CL_PLATFORM_NAME).map(String::from).unwrap_or_default();
        let ids = device::get_device_ids(own, device::CL_DEVICE_TYPE_ALL).unwrap_or_default();
        found.extend(ids.into_iter().filter_map(|id| describe(id, name.clone()).ok()));
    }
    Some(found)
}

/// A piece of the device's memory, which lasts as long as its queue.
#[derive(Clone, Copy)]
pub struct Memory(usize);

/// A compiled kernel, likewise.
#[derive(Clone, Copy)]
pub struct Function {
    index: usize,
    pub largest_group: usize,
    /// The work items that run in step, such as a warp.
    pub group_multiple: usize,
}

#[derive(Clone, Copy)]
pub enum Value {
    Memory(Memory),
    Index(u32),
    Number(f64),
    LocalBytes(usize),
}

/// Runs commands on one device in their order, and owns all that was made for it.
pub struct Queue {
    device: cl_device_id,
    context: cl_context,
    queue: cl_command_queue,
    memories: Vec<cl_mem>,
    programs: Vec<cl_program>,
    kernels: Vec<cl_kernel>,
}

// SAFETY: OpenCL's objects may be used from any thread, one call at a time.
unsafe impl Send for Queue {}

/// Nothing waits for a single command, so its event is not needed.
fn enqueued(call: &'static str, outcome: Result<cl_event, i32>) -> Call {
    // SAFETY: the event is new, and nothing else refers to it.
    named(call, outcome.and_then(|event| unsafe { event::release_event(event) }))
}

impl Queue {
    pub fn new(found: &Found) -> Call<Self> {
        let context = named("clCreateContext", context::create_context(&[found.id], null(), None, null_mut()))?;
        let (memories, programs, kernels) = Default::default();
        let mut own = Self { device: found.id, context, queue: null_mut(), memories, programs, kernels };
        // SAFETY: the device is the context's.
        own.queue = named("clCreateCommandQueue", unsafe { queue::create_command_queue(context, found.id, 0) })?;
        Ok(own)
    }

    /// Of zeros. Writing them makes a driver that allocates lazily do so now.
    pub fn allocate(&mut self, bytes: usize) -> Call<Memory> {
        // SAFETY: no host pointer is given.
        let made = unsafe { memory::create_buffer(self.context, memory::CL_MEM_READ_WRITE, bytes, null_mut()) };
        let made = named("clCreateBuffer", made)?;
        self.memories.push(made);
        let zero = std::ptr::from_ref(&0u32).cast();
        let piece = bytes.min(LONGEST_FILL);
        // SAFETY: the driver copies the pattern before it returns, and checks the range.
        let filled = unsafe { queue::enqueue_fill_buffer(self.queue, made, zero, 4, 0, piece, 0, null()) };
        enqueued("clEnqueueFillBuffer", filled)?;
        for first in (piece..bytes).step_by(LONGEST_FILL) {
            let len = piece.min(bytes - first);
            // SAFETY: the two ranges do not overlap, and the driver checks them.
            let copied = unsafe { queue::enqueue_copy_buffer(self.queue, made, made, 0, first, len, 0, null()) };
            enqueued("clEnqueueCopyBuffer", copied)?;
        }
        Ok(Memory(self.memories.len() - 1))
    }

    pub fn write<T: Copy>(&mut self, to: Memory, first: usize, values: &[T]) -> Call {
        let (to, offset, from) = (self.memories[to.0], first * size_of::<T>(), values.as_ptr().cast());
        // SAFETY: the call blocks until it has read the slice, and the driver checks the range on its side.
        enqueued("clEnqueueWriteBuffer", unsafe {
            queue::enqueue_write_buffer(self.queue, to, CL_TRUE, offset, size_of_val(values), from, 0, null())
        })
    }

    pub fn read(&mut self, from: Memory, first: usize, out: &mut [f64]) -> Call {
        let (from, offset, bytes) = (self.memories[from.0], first * size_of::<f64>(), size_of_val(out));
        // SAFETY: the call blocks until it has written the slice, and any bits are a valid double.
        enqueued("clEnqueueReadBuffer", unsafe {
            queue::enqueue_read_buffer(self.queue, from, CL_TRUE, offset, bytes, out.as_mut_ptr().cast(), 0, null())
        })
    }

    /// Returns the kernels of these names. The inner error is the compiler's log.
    pub fn compile(&mut self, source: &str, names: &[&str]) -> Call<Result<Vec<Function>, String>> {
        let made = named("clCreateProgramWithSource", program::create_program_with_source(self.context, &[source]))?;
        self.programs.push(made);
        // Some compilers print their warnings.
        match program::build_program(made, &[self.device], c"-w", None, null_mut()) {
            Err(codes::CL_BUILD_PROGRAM_FAILURE) => {
                let log = program::get_program_build_info(made, self.device, program::CL_PROGRAM_BUILD_LOG);
                return Ok(Err(log.map(String::from).unwrap_or_default()));
            }
            outcome => named("clBuildProgram", outcome)?,
        }
        names.iter().map(|name| self.function(made, name)).collect::<Call<_>>().map(Ok)
    }

    fn function(&mut self, program: cl_program, name: &str) -> Call<Function> {
        let made = named("clCreateKernel", kernel::create_kernel(program, &CString::new(name).unwrap_or_default()))?;
        self.kernels.push(made);
        let ask = |name| named("clGetKernelWorkGroupInfo", kernel::get_kernel_work_group_info(made, self.device, name));
        Ok(Function {
            index: self.kernels.len() - 1,
            largest_group: ask(kernel::CL_KERNEL_WORK_GROUP_SIZE)?.to_size(),
            group_multiple: ask(kernel::CL_KERNEL_PREFERRED_WORK_GROUP_SIZE_MULTIPLE)?.to_size(),
        })
    }

    pub fn launch(&mut self, function: Function, groups: usize, items: usize, arguments: &[Value]) -> Call {
        let own = self.kernels[function.index];
        for (index, argument) in (0..).zip(arguments) {
            let (bytes, value) = match argument {
                Value::Memory(memory) => (size_of::<cl_mem>(), (&raw const self.memories[memory.0]).cast()),
                Value::Index(value) => (size_of::<u32>(), std::ptr::from_ref(value).cast()),
                Value::Number(value) => (size_of::<f64>(), std::ptr::from_ref(value).cast()),
                Value::LocalBytes(bytes) => (*bytes, null()),
            };
            // SAFETY: the value has that many bytes, which the driver copies before it returns.
            named("clSetKernelArg", unsafe { kernel::set_kernel_arg(own, index, bytes, value) })?;
        }
        let all = groups * items;
        // SAFETY: both sizes have one dimension. A kernel gets no pointer to the host's memory, and stays within its own
        // arrays, as `.ci/oclgrind` checks.
        enqueued("clEnqueueNDRangeKernel", unsafe {
            queue::enqueue_nd_range_kernel(self.queue, own, 1, null(), &all, &items, 0, null())
        })
    }

    pub fn wait(&mut self) -> Call {
        named("clFinish", queue::finish(self.queue))
    }
}

impl Drop for Queue {
    fn drop(&mut self) {
        // SAFETY: each object was made by this queue, and is released once. Nothing can be done about a failure.
        crate::host::uncancellable(|| unsafe {
            if !self.queue.is_null() {
                _ = self.wait();
                _ = queue::release_command_queue(self.queue);
            }
            self.kernels.iter().for_each(|&own| _ = kernel::release_kernel(own));
            self.programs.iter().for_each(|&own| _ = program::release_program(own));
            self.memories.iter().for_each(|&own| _ = memory::release_mem_object(own));
            _ = context::release_context(self.context);
        })
    }
}
