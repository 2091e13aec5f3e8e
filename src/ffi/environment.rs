//! The floating-point environment. The solver computes with infinities on purpose and its answers assume rounding to
//! nearest, so a call runs in the default environment, and gives the host's back with the flags that it had.

use std::cell::Cell;

/// The control bits and the exception flags.
#[derive(Clone, Copy, PartialEq)]
struct Environment {
    control: u64,
    flags: u64,
}

#[cfg(target_arch = "x86_64")]
impl Environment {
    /// In MXCSR: every trap masked, rounding to nearest, and subnormals kept. Rust does not use the x87 unit.
    /// cbindgen:ignore
    const DEFAULT_CONTROL: u64 = 0x1f80;
    /// cbindgen:ignore
    const FLAG_BITS: u64 = 0x3f;

    fn current() -> Self {
        let mut register = 0u32;
        // SAFETY: the instruction writes the four bytes of `register`.
        unsafe { std::arch::asm!("stmxcsr [{}]", in(reg) &raw mut register, options(nostack, preserves_flags)) };
        Self { control: u64::from(register) & !Self::FLAG_BITS, flags: u64::from(register) & Self::FLAG_BITS }
    }

    fn load(self) {
        let register = (self.control | self.flags) as u32;
        // SAFETY: the bits came from this register or are its default, and no Rust arithmetic runs under the host's.
        unsafe { std::arch::asm!("ldmxcsr [{}]", in(reg) &raw const register, options(nostack)) };
    }
}

#[cfg(target_arch = "aarch64")]
impl Environment {
    /// cbindgen:ignore
    const DEFAULT_CONTROL: u64 = 0;

    fn current() -> Self {
        let (control, flags);
        // SAFETY: both registers may be read from user code.
        unsafe { std::arch::asm!("mrs {}, fpcr", "mrs {}, fpsr", out(reg) control, out(reg) flags, options(nostack)) };
        Self { control, flags }
    }

    fn load(self) {
        // SAFETY: the bits came from these registers or are their default, and no Rust arithmetic runs under the host's.
        unsafe {
            std::arch::asm!("msr fpcr, {}", "msr fpsr, {}", in(reg) self.control, in(reg) self.flags, options(nostack))
        };
    }
}

/// Elsewhere the host's environment stays in force.
#[cfg(not(any(target_arch = "x86_64", target_arch = "aarch64")))]
impl Environment {
    /// cbindgen:ignore
    const DEFAULT_CONTROL: u64 = 0;

    fn current() -> Self {
        Self { control: 0, flags: 0 }
    }

    fn load(self) {}
}

impl Environment {
    /// Runs `body` in this environment, and then returns to the present one. Loading is slow, so it is done only on
    /// a difference.
    #[inline(always)]
    fn run<R>(self, present: Self, body: impl FnOnce() -> R) -> R {
        /// The compiler takes arithmetic to have no side effects, and could otherwise move it across the loads.
        #[inline(never)]
        fn apart<R>(body: impl FnOnce() -> R) -> R {
            body()
        }
        if self != present {
            self.load();
        }
        let result = apart(body);
        if Self::current() != present {
            present.load();
        }
        result
    }
}

thread_local! {
    /// The host's environment during a call that may call back.
    static HOST: Cell<Option<Environment>> = const { Cell::new(None) };
}

/// Runs the library's own code, which must not unwind.
#[inline]
pub fn in_default<R>(body: impl FnOnce() -> R) -> R {
    let host = Environment::current();
    Environment { control: Environment::DEFAULT_CONTROL, ..host }.run(host, body)
}

/// Notes the host's environment for the callbacks that `call` may make. Only such calls do, because in a library
/// that was loaded late a thread's first use of thread-local data allocates.
#[inline]
pub fn noting_host<R>(call: impl FnOnce() -> R) -> R {
    let outer = HOST.replace(Some(Environment::current()));
    let result = call();
    HOST.set(outer);
    result
}

/// Runs the host's code, which must not unwind.
pub fn in_host<R>(body: impl FnOnce() -> R) -> R {
    let own = Environment::current();
    HOST.get().unwrap_or(own).run(own, body)
}
