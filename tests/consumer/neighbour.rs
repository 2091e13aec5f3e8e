//! A second Rust static library, with a runtime of its own, that the host links beside StageQP.

/// Returns 1 after a panic has been caught.
#[unsafe(no_mangle)]
pub extern "C" fn neighbour_survives_a_panic() -> i32 {
    std::panic::catch_unwind(|| std::panic::resume_unwind(Box::new(()))).is_err().into()
}
