//! Floating-point modes that C code has set.

use std::ffi::{c_int, c_long};
use std::fs::File;
use std::hint::black_box;
use std::io::Write;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;
use std::thread;

use crate::support::{ms, restless, time_limit, wait_until};

const TO_NEAREST: c_int = 0;
const UPWARD: c_int = if cfg!(target_arch = "x86_64") { 0x800 } else { 0x40_0000 };

unsafe extern "C" {
    safe fn fesetround(mode: c_int) -> c_int;
    safe fn fegetround() -> c_int;
    safe fn lrint(number: f64) -> c_long;
}

/// On x86-64 the two calls consult different registers.
fn mode() -> (c_int, bool) {
    (fegetround(), black_box(lrint as extern "C" fn(f64) -> c_long)(0.25) == 1)
}

#[test]
fn a_rounding_mode_outlasts_libcs_calls_and_preemption_and_reaches_no_other_thread() {
    let (_limit, runtime) = (time_limit(), restless(1));
    let mut sink = File::create("/dev/null").unwrap();
    let steps: [&mut (dyn FnMut() + Send); 4] = [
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
                        leaked |= mode() != (TO_NEAREST, false);
                        gt::yield_now();
                    }
                    leaked
                });
                wait_until(|| has_begun.load(SeqCst));
                fesetround(UPWARD);
                let kept = (0..30).all(|_| (step(), mode()).1 == (UPWARD, true));
                fesetround(TO_NEAREST);
                is_over.store(true, SeqCst);
                (kept, other.join().unwrap())
            })
        });
        assert_eq!((kept, leaked), (true, false), "step {index}");
    }
}
