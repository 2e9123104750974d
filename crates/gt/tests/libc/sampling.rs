//! A profiler's signal handler can unwind wherever it finds a thread that keeps switching.

use std::ffi::{c_int, c_void};
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::SeqCst;

use crate::support::{exact, green_test, in_child};

const SAMPLES: usize = 1000;

static TAKEN: AtomicUsize = AtomicUsize::new(0);
/// The walks that reached an outermost frame.
static WHOLE: AtomicUsize = AtomicUsize::new(0);

type Visit = extern "C" fn(*mut c_void, &mut Walk) -> c_int;

unsafe extern "C" {
    fn _Unwind_Backtrace(visit: Visit, walk: &mut Walk) -> c_int;
    fn _Unwind_GetIP(frame: *mut c_void) -> usize;
}

#[derive(Default)]
#[repr(C)]
struct Walk {
    frames: usize,
    last: usize,
}

/// Unwinds the caller, and returns the last address found. It is zero after an outermost frame.
pub fn unwind() -> usize {
    extern "C" fn visit(frame: *mut c_void, walk: &mut Walk) -> c_int {
        // SAFETY: the unwinder passes a valid frame.
        *walk = Walk { frames: walk.frames + 1, last: unsafe { _Unwind_GetIP(frame) } };
        (walk.frames > 1000).into()
    }
    let mut walk = Walk::default();
    // SAFETY: `visit` gets what it expects.
    unsafe { _Unwind_Backtrace(visit, &mut walk) };
    walk.last
}

extern "C" fn sample(_: c_int) {
    WHOLE.fetch_add((unwind() == 0).into(), SeqCst);
    TAKEN.fetch_add(1, SeqCst);
}

#[green_test]
fn samples_of_threads_that_yield_unwind_to_the_end() {
    in_child(&[], || {
        // The unwinder sets itself up outside the handler.
        sample(0);
        let runtime = exact();
        // SAFETY: the handler takes no lock, and `gettid` takes nothing.
        let carrier = unsafe {
            libc::signal(libc::SIGPROF, sample as *const () as _);
            runtime.run(|| libc::gettid())
        };
        let threads = [(); 2].map(|()| {
            runtime.spawn(|| {
                while TAKEN.load(SeqCst) < SAMPLES {
                    gt::yield_now();
                }
            })
        });
        while TAKEN.load(SeqCst) < SAMPLES {
            // SAFETY: the signal has a handler.
            unsafe { libc::tgkill(libc::getpid(), carrier, libc::SIGPROF) };
            std::thread::sleep(std::time::Duration::from_micros(200));
        }
        threads.into_iter().for_each(|thread| thread.join().unwrap());
        // The linker's stubs have no unwind information.
        assert!(WHOLE.load(SeqCst) > SAMPLES * 3 / 4, "{WHOLE:?}");
    })
    .assert_success();
}
