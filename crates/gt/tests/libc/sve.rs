//! A preempted thread keeps its SVE registers, and their length, which belongs to an OS thread.

use std::arch::{asm, is_aarch64_feature_detected};
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use crate::support::{builder, green_test, in_child, ms, wait_until};

const PR_SVE_SET_VL: libc::c_int = 50;
/// The shortest and the longest vector that the architecture allows, in bytes.
const LENGTHS: [usize; 2] = [16, 256];

static IS_OVER: AtomicBool = AtomicBool::new(false);

/// Fills a register of about `length` bytes, and finds it the same when the test is over.
fn hold_in_a_register(length: usize) {
    let (before, mut after) =
        (std::array::from_fn::<u8, 256, _>(|at| (at + length + 1) as u8), [0; 256]);
    // SAFETY: the processor has SVE, and each array has room for any vector.
    let length = unsafe {
        let set = libc::prctl(PR_SVE_SET_VL, length);
        asm!(
            ".arch_extension sve",
            "ldr z0, [{before}]",
            "2:",
            "ldrb {is_over:w}, [{flag}]",
            "cbz {is_over:w}, 2b",
            "str z0, [{after}]",
            before = in(reg) &raw const before,
            after = in(reg) &raw mut after,
            flag = in(reg) IS_OVER.as_ptr(),
            is_over = out(reg) _,
            out("v0") _,
        );
        usize::try_from(set).unwrap() & 0xffff
    };
    assert_eq!(before[..length], after[..length]);
}

#[green_test]
fn threads_with_vectors_of_different_lengths_can_share_an_os_thread() {
    if !is_aarch64_feature_detected!("sve") {
        return;
    }
    in_child(&[], || {
        let runtime = builder(1).max_os_threads(1).quantum(ms(1)).build().unwrap();
        let threads = LENGTHS.map(|length| runtime.spawn(move || hold_in_a_register(length)));
        wait_until(|| runtime.stats().preemptions >= 20);
        IS_OVER.store(true, Relaxed);
        threads.into_iter().for_each(|thread| thread.join().unwrap());
    })
    .assert_success();
}
