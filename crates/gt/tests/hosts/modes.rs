//! Floating-point modes that C code has set, and exceptions that it asks about.

use std::ffi::{c_int, c_long};
use std::fs::File;
use std::hint::black_box;
use std::io::Write;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;
use std::thread;

use crate::support::{ms, restless, runtime, time_limit, wait_until};

const TO_NEAREST: c_int = 0;
const UPWARD: c_int = if cfg!(target_arch = "x86_64") { 0x800 } else { 0x40_0000 };
const INVALID: c_int = 1;
/// On x86-64 glibc raises this one in the x87, and the other in MXCSR.
const OVERFLOW: c_int = if cfg!(target_arch = "x86_64") { 8 } else { 4 };
const BOTH: c_int = INVALID | OVERFLOW;

unsafe extern "C" {
    safe fn feraiseexcept(exceptions: c_int) -> c_int;
    safe fn feclearexcept(exceptions: c_int) -> c_int;
    safe fn fetestexcept(exceptions: c_int) -> c_int;
    safe fn fesetround(mode: c_int) -> c_int;
    safe fn fegetround() -> c_int;
    safe fn lrint(number: f64) -> c_long;
}

/// On x86-64 the two calls consult different registers.
fn rounding() -> (c_int, bool) {
    (fegetround(), black_box(lrint as extern "C" fn(f64) -> c_long)(0.25) == 1)
}

fn change() {
    fesetround(UPWARD);
    feraiseexcept(BOTH);
}

fn is_changed() -> bool {
    rounding() == (UPWARD, true) && fetestexcept(BOTH) == BOTH
}

fn is_default() -> bool {
    rounding() == (TO_NEAREST, false) && fetestexcept(BOTH) == 0
}

#[test]
fn modes_and_exceptions_outlast_every_kind_of_switch_and_reach_no_other_thread() {
    let (_limit, runtime) = (time_limit(), restless(1));
    let mut sink = File::create("/dev/null").unwrap();
    let steps: [&mut (dyn FnMut() + Send); 6] = [
        &mut gt::yield_now,
        &mut || gt::sleep(ms(1)),
        &mut || thread::sleep(ms(1)),
        &mut thread::yield_now,
        &mut || (0..2_000).for_each(|_| sink.write_all(&[0]).unwrap()),
        &mut || (0..200_000).for_each(|step| _ = black_box(step)),
    ];
    for (index, step) in steps.into_iter().enumerate() {
        let [has_begun, is_over] = [const { AtomicBool::new(false) }; 2];
        let (kept, leaked) = runtime.run(|| {
            gt::scope(|scope| {
                let other = scope.spawn(|| {
                    let mut leaked = false;
                    has_begun.store(true, SeqCst);
                    while !is_over.load(SeqCst) {
                        leaked |= !is_default();
                        gt::yield_now();
                    }
                    leaked
                });
                wait_until(|| has_begun.load(SeqCst));
                change();
                let kept = (0..30).all(|_| (step(), is_changed()).1);
                fesetround(TO_NEAREST);
                feclearexcept(BOTH);
                is_over.store(true, SeqCst);
                (kept, other.join().unwrap())
            })
        });
        assert_eq!((kept, leaked), (true, false), "step {index}");
    }
}

#[test]
fn a_thread_leaves_its_modes_neither_to_its_joiner_nor_to_the_next_on_its_stack() {
    let _limit = time_limit();
    runtime(1).run(|| {
        let spawn = || gt::spawn(|| (is_default(), change()).0);
        // A thread that ends is followed by one that was suspended, and then by new ones.
        for count in [1, 1, 10] {
            let threads = Vec::from_iter((0..count).map(|_| spawn()));
            assert!(threads.into_iter().all(|thread| thread.join().unwrap()));
            assert!(is_default());
        }
    });
}

#[test]
#[cfg(target_arch = "x86_64")]
fn an_exception_stays_in_the_unit_that_raised_it() {
    /// The x87's flags can trap later, and MXCSR's cannot.
    fn in_x87() -> c_int {
        let status: u16;
        // SAFETY: it only reads a register.
        unsafe { std::arch::asm!("fnstsw ax", out("ax") status) };
        c_int::from(status) & OVERFLOW
    }
    let _limit = time_limit();
    runtime(1).run(|| {
        for (factor, own) in [(1.0, 0), (2.0, OVERFLOW)] {
            black_box(black_box(f64::MAX) * factor);
            let other = gt::spawn(|| (feraiseexcept(OVERFLOW), gt::sleep(ms(1)), in_x87()).2);
            assert_eq!(other.join().unwrap(), OVERFLOW);
            assert_eq!((in_x87(), fetestexcept(OVERFLOW)), (0, own));
        }
    });
}
