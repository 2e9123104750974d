//! A preempted thread keeps its vector registers, whatever the size of its signal frame.

use std::arch::asm;
use std::ffi::{c_int, c_void};
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use crate::fixtures::{displaced_handler, preempt_through};
use crate::support::{green_test, in_child};

const TILES: u32 = 8192;

static GTS: AtomicUsize = AtomicUsize::new(0);
/// The thread that ran last.
static TURN: AtomicUsize = AtomicUsize::new(0);
static PREEMPTIONS_LEFT: AtomicUsize = AtomicUsize::new(20);

/// Makes it look as if each preemption began on an OS thread that has used AMX, and ended on this.
extern "C" fn enlarge(signal: c_int, info: *mut libc::siginfo_t, frame: *mut c_void) {
    // SAFETY: the kernel passes a valid frame, whose `_fpx_sw_bytes` gives the end of its state.
    unsafe {
        let state = (*frame.cast::<libc::ucontext_t>()).uc_mcontext.fpregs.cast::<u8>();
        let notes = state.add(464).cast::<[u32; 5]>();
        let (true_notes, turn) = (*notes, TURN.load(Relaxed));
        let end = state.add(true_notes[4] as usize).cast::<u32>();
        let magic = end.replace(0);
        (*notes)[1] += TILES;
        (*notes)[4] += TILES;
        displaced_handler(&GTS).unwrap()(signal, info, frame);
        if TURN.load(Relaxed) == turn {
            (*notes, *end) = (true_notes, magic);
        } else {
            PREEMPTIONS_LEFT.update(Relaxed, Relaxed, |left| left.saturating_sub(1));
        }
    }
}

fn hold_in_a_register(mut lanes: [usize; 4]) -> [usize; 4] {
    // SAFETY: the processor has AVX, and the pointers are valid.
    unsafe {
        asm!(
            "vmovdqu ymm0, [{lanes}]",
            "2:",
            "mov [{turn}], {lanes}",
            "cmp qword ptr [{left}], 0",
            "jne 2b",
            "vmovdqu [{lanes}], ymm0",
            lanes = in(reg) &raw mut lanes,
            turn = in(reg) TURN.as_ptr(),
            left = in(reg) PREEMPTIONS_LEFT.as_ptr(),
            out("xmm0") _,
        );
    }
    lanes
}

#[green_test]
fn a_frame_larger_than_the_os_threads_own_loses_no_register() {
    in_child(&[], || {
        if !is_x86_feature_detected!("avx") {
            return;
        }
        let values = [[1, 2, 3, 4], [5, 6, 7, 8]];
        let bodies = values.map(|lanes| move || hold_in_a_register(lanes));
        assert_eq!(preempt_through(enlarge, &GTS, bodies), values);
    })
    .assert_success();
}
