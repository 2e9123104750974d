//! Bare context switches other than gt's: to a second stack and back, with no scheduler.

use std::hint::black_box;
use std::time::Instant;

use corosensei::Coroutine;
use generator::Gn;
use gt_bench::{Workload, paced};

// The C code is linked through the library of this package. It keeps its state in statics, and
// this program has one thread.
unsafe extern "C" {
    safe fn swapcontext_round_trips(count: u64) -> u64;
    safe fn setjmp_round_trips(count: u64) -> u64;
}

fn main() {
    gt_bench::run(|args| {
        if args.workload != Workload::Switch {
            args.unsupported();
        }
        let round_trips: fn(u64) -> u64 = match args.variant.as_str() {
            "generator" => |count| generator(count, || ()),
            "generator-tls" => generator_with_thread_pointer,
            "corosensei" => corosensei,
            "swapcontext" => |count| swapcontext_round_trips(count),
            "setjmp" => |count| setjmp_round_trips(count),
            _ => panic!(
                "--variant takes generator, generator-tls, corosensei, swapcontext or setjmp"
            ),
        };
        paced(args.pace(), 1, |count| {
            let start = Instant::now();
            assert_eq!(round_trips(count), count);
            start.elapsed()
        })
    });
}

/// Calls `on_arrival` on each side of each round trip.
fn generator(count: u64, on_arrival: impl Fn() + Copy + Send) -> u64 {
    let mut callee = Gn::<()>::new_scoped(move |mut scope| {
        for visits in 1..=count {
            on_arrival();
            scope.yield_with(visits);
        }
        0
    });
    let visits = (0..count).fold(0, |_, _| {
        let visits = callee.resume();
        on_arrival();
        visits.unwrap_or(0)
    });
    // Let it return: dropping it suspended would unwind it.
    callee.resume();
    visits
}

/// What a thread with its own thread-local storage would cost on `generator`.
#[cfg(target_arch = "x86_64")]
fn generator_with_thread_pointer(count: u64) -> u64 {
    use std::arch::asm;
    const HWCAP2_FSGSBASE: u64 = 2;

    // SAFETY: `getauxval` only reads the auxiliary vector.
    let capabilities = unsafe { libc::getauxval(libc::AT_HWCAP2) };
    assert!(capabilities & HWCAP2_FSGSBASE != 0, "the kernel does not allow wrfsbase");
    let base: usize;
    // SAFETY: the kernel allows the instruction, which only reads a register.
    unsafe { asm!("rdfsbase {}", out(reg) base, options(nomem, nostack, preserves_flags)) };
    // SAFETY: the thread pointer is given the value that it already has.
    generator(count, move || unsafe { asm!("wrfsbase {}", in(reg) base, options(nostack)) })
}

#[cfg(not(target_arch = "x86_64"))]
fn generator_with_thread_pointer(_: u64) -> u64 {
    panic!("wrfsbase is an x86-64 instruction")
}

fn corosensei(count: u64) -> u64 {
    let mut callee = Coroutine::<(), u64, ()>::new(move |yielder, ()| {
        (1..=count).for_each(|visits| yielder.suspend(visits));
    });
    let visits =
        (0..count).fold(0, |_, _| black_box(&mut callee).resume(()).as_yield().unwrap_or(0));
    callee.resume(());
    visits
}
