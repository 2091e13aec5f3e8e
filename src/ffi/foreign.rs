//! Calls into the host's code. An exception that a C++ callback throws ends here, as it would in `catch (...)`.
//!
//! Rust cannot catch a foreign exception, and a shim in C++ would tie every C program to a C++ runtime. So the catching
//! frame is a few instructions with a personality routine of its own (Itanium C++ ABI, exception handling, level I).
//!
//! glibc ends a thread that is cancelled, or that calls `pthread_exit`, by unwinding too. That may not pass a frame that
//! catches panics, so it is held here until the library's call has returned from all of those, and then goes on.

use super::environment;

/// Runs a C call that may call back. The frames between this one and the host's must own nothing.
pub fn calling_back<R: Copy>(call: impl FnOnce() -> R) -> R {
    let result = environment::noting_host(call);
    unwinding::resume_ending();
    result
}

/// Runs a call into the host, in the host's floating-point environment. `None` means that it threw, or that the thread
/// is ending.
pub fn call<R>(callback: impl FnMut() -> R) -> Option<R> {
    if unwinding::is_ending() { None } else { clean_up(callback) }
}

/// As `call`, for one that gives something back to the host, and so is due even when the thread is ending.
pub fn clean_up<R>(mut callback: impl FnMut() -> R) -> Option<R> {
    let mut result = None;
    environment::in_host(|| unwinding::catching(&mut || result = Some(callback())));
    result
}

#[cfg(not(all(target_os = "linux", any(target_arch = "x86_64", target_arch = "aarch64"))))]
mod unwinding {
    pub fn catching(body: &mut dyn FnMut()) {
        crate::host::uncancellable(body)
    }

    pub fn is_ending() -> bool {
        false
    }

    pub fn resume_ending() {}
}

/// cbindgen:ignore
#[cfg(all(target_os = "linux", any(target_arch = "x86_64", target_arch = "aarch64")))]
mod unwinding {
    use std::arch::naked_asm;
    use std::cell::Cell;
    use std::ffi::{c_int, c_void};

    type Exception = *mut c_void;
    type Body<'a> = &'a mut dyn FnMut();

    const SEARCH_PHASE: c_int = 1;
    const FORCE_UNWIND: c_int = 8;
    const HANDLER_FOUND: c_int = 6;
    const INSTALL_CONTEXT: c_int = 7;
    /// Set in the address of an exception that ends the thread.
    const ENDS_THREAD: usize = 1;
    /// The unwinder's number for the register that holds a function's result.
    const RESULT_REGISTER: c_int = 0;

    unsafe extern "C" {
        fn _Unwind_SetGR(context: *mut c_void, register: c_int, value: usize);
        fn _Unwind_DeleteException(exception: Exception);
    }

    unsafe extern "C-unwind" {
        fn _Unwind_Resume(exception: Exception) -> !;
    }

    thread_local! {
        /// The exception that is to end this thread, while it is held.
        static ENDING: Cell<Exception> = const { Cell::new(std::ptr::null_mut()) };
    }

    pub fn is_ending() -> bool {
        !ENDING.get().is_null()
    }

    pub fn resume_ending() {
        if is_ending() {
            // SAFETY: the exception lives as long as its thread, and the frames above own nothing.
            unsafe { _Unwind_Resume(ENDING.replace(std::ptr::null_mut())) }
        }
    }

    /// Claims every exception, and resumes as if `run` had returned it.
    unsafe extern "C" fn personality(_: c_int, actions: c_int, _: u64, thrown: Exception, frame: *mut c_void) -> c_int {
        if actions & SEARCH_PHASE != 0 {
            return HANDLER_FOUND;
        }
        let mark = if actions & FORCE_UNWIND != 0 { ENDS_THREAD } else { 0 };
        // SAFETY: the unwinder passed this frame, and sets the register aside for a handler's use.
        unsafe { _Unwind_SetGR(frame, RESULT_REGISTER, thrown.expose_provenance() | mark) };
        INSTALL_CONTEXT
    }

    extern "C-unwind" fn run(body: &mut Body) -> Exception {
        body();
        std::ptr::null_mut()
    }

    /// Calls `run(body)`, and returns what it threw or null.
    #[unsafe(naked)]
    unsafe extern "C" fn catching_frame(body: &mut Body) -> Exception {
        // The table names a local label, since it cannot refer to a symbol that a shared library might export.
        #[cfg(target_arch = "x86_64")]
        naked_asm!(
            ".cfi_startproc",
            ".cfi_personality 0x1b, .Lstageqp_personality",
            "push rax",
            ".cfi_def_cfa_offset 16",
            "call {run}",
            "pop rcx",
            ".cfi_def_cfa_offset 8",
            "ret",
            ".Lstageqp_personality:",
            "endbr64",
            "jmp {personality}",
            ".cfi_endproc",
            run = sym run,
            personality = sym personality,
        );
        #[cfg(target_arch = "aarch64")]
        naked_asm!(
            ".cfi_startproc",
            ".cfi_personality 0x1b, .Lstageqp_personality",
            "stp x29, x30, [sp, #-16]!",
            ".cfi_def_cfa_offset 16",
            ".cfi_offset x29, -16",
            ".cfi_offset x30, -8",
            "bl {run}",
            "ldp x29, x30, [sp], #16",
            ".cfi_def_cfa_offset 0",
            ".cfi_restore x29",
            ".cfi_restore x30",
            "ret",
            ".Lstageqp_personality:",
            "bti c",
            "b {personality}",
            ".cfi_endproc",
            run = sym run,
            personality = sym personality,
        );
    }

    /// What a C++ runtime calls around a handler; absent in a process that has none.
    #[repr(C)]
    struct Runtime {
        begin_catch: Option<unsafe extern "C" fn(Exception) -> *mut c_void>,
        end_catch: Option<unsafe extern "C" fn()>,
    }

    /// Stable Rust has no weak references.
    #[unsafe(naked)]
    unsafe extern "C" fn runtime() -> Runtime {
        #[cfg(target_arch = "x86_64")]
        naked_asm!(
            ".weak __cxa_begin_catch, __cxa_end_catch",
            "mov rax, [rip + __cxa_begin_catch@GOTPCREL]",
            "mov rdx, [rip + __cxa_end_catch@GOTPCREL]",
            "ret",
        );
        #[cfg(target_arch = "aarch64")]
        naked_asm!(
            ".weak __cxa_begin_catch, __cxa_end_catch",
            "adrp x0, :got:__cxa_begin_catch",
            "ldr x0, [x0, :got_lo12:__cxa_begin_catch]",
            "adrp x1, :got:__cxa_end_catch",
            "ldr x1, [x1, :got_lo12:__cxa_end_catch]",
            "ret",
        );
    }

    pub fn catching(mut body: Body) {
        // SAFETY: both routines follow the C calling convention, and a caught exception is ours to dispose of.
        unsafe {
            let thrown = catching_frame(&mut body);
            if thrown.is_null() {
                return;
            }
            if thrown.addr() & ENDS_THREAD != 0 {
                return ENDING.set(thrown.map_addr(|address| address & !ENDS_THREAD));
            }
            // Only the runtime's own calls put `std::uncaught_exceptions` right.
            if let Runtime { begin_catch: Some(begin_catch), end_catch: Some(end_catch) } = runtime() {
                begin_catch(thrown);
                end_catch();
            } else {
                _Unwind_DeleteException(thrown);
            }
        }
    }
}
