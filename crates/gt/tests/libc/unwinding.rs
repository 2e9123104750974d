//! A profiler's signal handler can unwind from any instruction. The trap flag tries each in turn.

use std::arch::naked_asm;
use std::cell::Cell;
use std::ffi::{c_int, c_void};
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicUsize};

use crate::fixtures::{displaced_handler, preempt_through};
use crate::sampling::unwind;
use crate::support::library::{Library, build};
use crate::support::{exact, green_test, in_child, strict};

/// How often the thread pointer was another than at the instruction before.
static CHANGES: AtomicUsize = AtomicUsize::new(0);
/// An instruction from which the unwinder did not reach an outermost frame.
static LOST_AT: AtomicUsize = AtomicUsize::new(0);
static STEPPING: AtomicBool = AtomicBool::new(true);

const TRAP_FLAG: i64 = 1 << 8;
/// A jump to another library. LLD gives those no unwind information, so a walk stops at once.
const LINKER_STUB: [u8; 2] = [0xff, 0x25];

unsafe extern "C" {
    /// The five instructions with which a stack of `generator`'s starts. They have none either.
    fn bootstrap_green_task();
}

/// # Safety
/// `pc` is in mapped code.
unsafe fn lacks_unwind_information(pc: usize) -> bool {
    // SAFETY: the caller's promise.
    let instruction = unsafe { *(pc as *const [u8; 2]) };
    instruction == LINKER_STUB || pc.wrapping_sub(bootstrap_green_task as *const () as usize) < 16
}

extern "C" fn on_step(_: c_int, _: *mut libc::siginfo_t, frame: *mut c_void) {
    static LAST: AtomicUsize = AtomicUsize::new(0);
    let last = unwind();
    // SAFETY: the kernel passes a valid frame.
    let (registers, thread) = unsafe {
        (&mut (*frame.cast::<libc::ucontext_t>()).uc_mcontext.gregs, libc::pthread_self() as usize)
    };
    let pc = registers[libc::REG_RIP as usize] as usize;
    // Only a frame that says that it is the outermost has a caller at zero.
    // SAFETY: `pc` is in mapped code.
    if last != 0 && !(last == pc && unsafe { lacks_unwind_information(pc) }) {
        LOST_AT.store(pc, Relaxed);
    }
    CHANGES.fetch_add((LAST.swap(thread, Relaxed) != thread).into(), Relaxed);
    if !STEPPING.load(Relaxed) {
        registers[libc::REG_EFL as usize] &= !TRAP_FLAG;
    }
}

/// The flag stays with the OS thread, whatever that goes on to run.
#[unsafe(naked)]
extern "C" fn start_stepping() {
    naked_asm!(
        ".cfi_startproc",
        "pushfq",
        ".cfi_adjust_cfa_offset 8",
        "or qword ptr [rsp], {}",
        "popfq",
        ".cfi_adjust_cfa_offset -8",
        "ret",
        ".cfi_endproc",
        const TRAP_FLAG,
    )
}

/// `body` must take the stepping OS thread through `changes` changes of thread pointer.
fn check(changes: usize, body: impl FnOnce()) {
    in_child(&[], || {
        // The unwinder sets itself up outside the handler.
        unwind();
        // SAFETY: zero is a valid `sigaction`.
        unsafe {
            let mut action: libc::sigaction = std::mem::zeroed();
            (action.sa_sigaction, action.sa_flags) = (on_step as *const () as _, libc::SA_SIGINFO);
            libc::sigfillset(&raw mut action.sa_mask);
            libc::sigaction(libc::SIGTRAP, &raw const action, std::ptr::null_mut());
        }
        body();
        assert_eq!(LOST_AT.load(Relaxed), 0, "`on_step` is at {:p}", on_step as *const ());
        assert!(CHANGES.load(Relaxed) > changes, "{CHANGES:?}");
    })
    .assert_success();
}

#[green_test]
fn every_instruction_of_a_start_a_yield_a_join_and_an_exit_unwinds() {
    check(8, || {
        exact().run(|| {
            start_stepping();
            // The first has a new stack, and the second a used one.
            for _ in 0..2 {
                let other = gt::spawn(gt::yield_now);
                gt::yield_now();
                other.join().unwrap();
            }
            STEPPING.store(false, Relaxed);
        });
    });
}

#[green_test]
fn every_instruction_on_a_borrowed_thread_pointer_unwinds() {
    check(5, || {
        // Once a thread has parked in libc, a worker without a spare leaves that to the keeper.
        strict().max_os_threads(1).intercept(false).build().unwrap().run(|| {
            gt::spawn(|| ()).join().unwrap();
            // The pooled context lacks its thread-locals, so the worker retires that one.
            let _library = Library::load(&build("__thread int unused;", &[]));
            start_stepping();
            gt::spawn(|| ()).join().unwrap();
            STEPPING.store(false, Relaxed);
        });
    });
}

#[green_test]
fn every_instruction_of_a_preemption_unwinds() {
    const ENOUGH: usize = 8;
    static GTS: AtomicUsize = AtomicUsize::new(0);
    thread_local!(static IS_SPINNING: Cell<bool> = const { Cell::new(false) });
    extern "C" fn step_through(signal: c_int, info: *mut libc::siginfo_t, frame: *mut c_void) {
        // Stepping is so slow that signals which cannot preempt would leave no time for the rest.
        let was_spinning = IS_SPINNING.replace(false);
        if was_spinning && CHANGES.load(Relaxed) <= ENOUGH {
            start_stepping();
        }
        displaced_handler(&GTS).unwrap()(signal, info, frame);
        IS_SPINNING.set(was_spinning);
    }
    fn spin() {
        IS_SPINNING.set(true);
        while CHANGES.load(Relaxed) <= ENOUGH {
            std::hint::spin_loop();
        }
        STEPPING.store(false, Relaxed);
    }
    check(ENOUGH, || _ = preempt_through(step_through, &GTS, [spin; 2]));
}
