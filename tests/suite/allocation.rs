//! The control loop does not touch the heap.
#![allow(unsafe_code)]

use crate::support::families::{Chain, multistage};
use crate::support::{Rng, settings, soften};
use stageqp::{At, Parameters, PrimalDual, Solver, Status};
use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;

thread_local!(static CALLS: Cell<usize> = const { Cell::new(0) });

struct Counting;

// SAFETY: all calls go on to the system's allocator unchanged.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        CALLS.set(CALLS.get() + 1);
        crate::memory::note_allocation(layout, false);
        // SAFETY: the caller's promises are passed on.
        unsafe { System.alloc(layout) }
    }

    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        CALLS.set(CALLS.get() + 1);
        crate::memory::note_allocation(layout, true);
        // SAFETY: the caller's promises are passed on.
        unsafe { System.alloc_zeroed(layout) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        CALLS.set(CALLS.get() + 1);
        crate::memory::note_release(layout);
        // SAFETY: the caller's promises are passed on.
        unsafe { System.dealloc(pointer, layout) }
    }
}

#[global_allocator]
static ALLOCATOR: Counting = Counting;

pub fn heap_calls(body: impl FnOnce()) -> usize {
    let before = CALLS.get();
    body();
    CALLS.get() - before
}

#[test]
fn the_counter_counts() {
    assert_eq!(heap_calls(|| drop(std::hint::black_box(vec![1]))), 2);
}

#[test]
fn update_and_solve_do_not_allocate_from_the_first_call_on() {
    for seed in 0..20 {
        let (qp, x) = multistage(&mut Rng(seed), 8, 10, 0.1);
        let mut doubled = qp.clone();
        doubled.p.iter_mut().chain(&mut doubled.a).for_each(|entry| entry.2 *= 2.0);
        doubled.c.iter_mut().chain(&mut doubled.b).for_each(|value| *value *= 2.0);
        // The sparse back end qualifies while its factor is too small to be supernodal, as here.
        for options in [
            "",
            "kkt=multistage",
            "kkt=multistage algorithm=alm",
            "kkt=multistage algorithm=ipm",
            "kkt=dense",
            "kkt=sparse",
        ] {
            let mut solver = qp.solver(&format!("{options} verbose=1"));
            solver.set_log_callback(Some(Box::new(|_| {})));
            for problem in [&doubled, &qp] {
                let calls = problem.with_data(|data| {
                    heap_calls(|| {
                        solver.update(data).unwrap();
                        assert_eq!(solver.solve().status, Status::Solved);
                        solver.warm_start(PrimalDual { x: Some(&x), ..PrimalDual::default() }).unwrap();
                    })
                });
                assert_eq!(calls, 0, "{options}, seed {seed}");
            }
        }
    }
}

#[test]
fn a_stage_wise_loop_does_not_allocate_even_when_infeasible() {
    let (chain, mut rng) = (Chain::new(5, 1.0), Rng(1));
    let (stiffer, states) = (Chain::new(5, 1.1), [rng.vector(10), rng.vector(10), vec![50.0; 10], rng.vector(10)]);
    let (mut gain, mut change) = (vec![0.0; 40], vec![0.0; 20 * 14 + 10]);
    for soft in [false, true] {
        let mut solver = Solver::from_stages(&chain.ocp(20, &states[0]), &settings("")).unwrap();
        if soft {
            soften(&mut solver, 1e4, 1e3);
        }
        let calls = heap_calls(|| {
            for x0 in &states {
                solver.set_block("x0", At::All, x0).unwrap();
                solver.set_block("x_ref", At::Stage(3), &states[1]).unwrap();
                solver.set_block("A", At::All, if x0[0] > 0.0 { &stiffer.a } else { &chain.a }).unwrap();
                let status = solver.solve().status;
                assert_eq!(status, if x0[0] == 50.0 && !soft { Status::PrimalInfeasible } else { Status::Solved });
                if status == Status::Solved {
                    solver.feedback_gain(&mut gain).unwrap();
                    solver
                        .forward_derivative(
                            Parameters::default(),
                            PrimalDual { x: Some(&mut change), ..PrimalDual::default() },
                        )
                        .unwrap();
                    assert_eq!(solver.block("u", 0).unwrap().len(), 4);
                }
                solver.shift().unwrap();
            }
        });
        assert_eq!(calls, 0);
    }
}
