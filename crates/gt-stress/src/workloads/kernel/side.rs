//! The two kinds of thread, and how a call is observed on either.

use std::arch::asm;
use std::ffi::{c_int, c_long, c_void};
use std::fmt::Debug;
use std::sync::Arc;
use std::time::Duration;
use std::{env, mem, ptr};

use fastrand::Rng;
use gt::sync::{Condvar, Mutex};

use crate::tools::micros;

/// No call here fails with it, so it shows whether `errno` was left alone.
const UNTOUCHED: c_int = libc::EDOM;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Outcome {
    pub(super) value: isize,
    pub(super) errno: c_int,
}

impl Outcome {
    /// For a call that sets a scene up.
    #[track_caller]
    pub(super) fn ok(self) -> c_int {
        assert!(self.value >= 0, "{self:?}");
        self.value as c_int
    }

    /// Keeps only whether it succeeded, for a value that differs from run to run.
    pub(super) fn vaguely(self) -> Outcome {
        Outcome { value: self.value.min(0), ..self }
    }
}

/// A call that reaches the kernel may meet the preemption signal. It is repeated after `EINTR`, and
/// where none parks the signal is blocked, since it would also cut a long write short.
pub(super) fn observe(mut call: impl FnMut() -> isize) -> Outcome {
    let is_set = |name, value| env::var_os(name).is_some_and(|found| found == value);
    let blocks_signal = is_set("GT_INTERCEPT", "off") || is_set("GT_BACKEND", "os");
    // SAFETY: zero is an empty set, and every thread has an `errno`.
    unsafe {
        let [mut signal, mut mask]: [libc::sigset_t; 2] = mem::zeroed();
        libc::sigaddset(&raw mut signal, libc::SIGURG);
        loop {
            if blocks_signal {
                libc::pthread_sigmask(libc::SIG_BLOCK, &raw const signal, &raw mut mask);
            }
            *libc::__errno_location() = UNTOUCHED;
            let outcome = Outcome { value: call(), errno: *libc::__errno_location() };
            if blocks_signal {
                libc::pthread_sigmask(libc::SIG_SETMASK, &raw const mask, ptr::null_mut());
            }
            if outcome.errno != libc::EINTR {
                return outcome;
            }
        }
    }
}

/// A system call that gt cannot see.
///
/// # Safety
/// The arguments suit it.
pub(super) unsafe fn unseen(number: c_long, [a, b, c, d, e]: [usize; 5]) -> c_long {
    let result;
    // SAFETY: the caller's promise.
    unsafe {
        #[cfg(target_arch = "x86_64")]
        asm!("syscall", inlateout("rax") number => result, in("rdi") a, in("rsi") b, in("rdx") c,
            in("r10") d, in("r8") e, out("rcx") _, out("r11") _, options(nostack));
        #[cfg(target_arch = "aarch64")]
        asm!("svc #0", in("x8") number, inlateout("x0") a => result, in("x1") b, in("x2") c,
            in("x3") d, in("x4") e, options(nostack));
    }
    result
}

#[derive(Clone, Copy)]
pub(super) enum Side {
    Gt,
    Os,
}

type Body = Box<dyn FnOnce() + Send>;

/// A thread's result.
pub(super) struct Pending<T>(Arc<(Mutex<Option<T>>, Condvar)>);

impl<T> Pending<T> {
    pub(super) fn finish(self) -> T {
        let (result, is_there) = &*self.0;
        let result = is_there.wait_while(result.lock().unwrap(), |result| result.is_none());
        result.unwrap().take().unwrap()
    }
}

impl Side {
    pub(super) fn start<T: Send + 'static>(
        self,
        work: impl FnOnce() -> T + Send + 'static,
    ) -> Pending<T> {
        let shared = Arc::new((Mutex::new(None), Condvar::new()));
        let pending = Pending(shared.clone());
        let body = move || {
            let result = work();
            *shared.0.lock().unwrap() = Some(result);
            shared.1.notify_one();
        };
        match self {
            Side::Gt => drop(gt::spawn(body)),
            Side::Os => start_pthread(Box::new(body)),
        }
        pending
    }
}

/// A thread from std might be adopted.
fn start_pthread(body: Body) {
    extern "C" fn start(body: *mut c_void) -> *mut c_void {
        // SAFETY: it is the box from below.
        unsafe { Box::from_raw(body.cast::<Body>())() };
        ptr::null_mut()
    }
    let (mut thread, body) = (0, Box::into_raw(Box::new(body)));
    assert_eq!(
        call!(libc::pthread_create(&raw mut thread, ptr::null(), start, body.cast())).ok(),
        0
    );
    call!(libc::pthread_detach(thread));
}

/// One side's run of a script.
pub(super) struct Scene {
    pub(super) side: Side,
    pub(super) rng: Rng,
    pub(super) notes: Vec<String>,
}

impl Scene {
    pub(super) fn note(&mut self, fact: impl Debug) {
        self.notes.push(format!("{fact:?}"));
    }

    pub(super) fn pick<T: Copy>(&mut self, choices: &[T]) -> T {
        choices[self.rng.usize(..choices.len())]
    }

    pub(super) fn bytes(&mut self, len: usize) -> Vec<u8> {
        let mut pattern = [0; 251];
        self.rng.fill(&mut pattern);
        let mut bytes = pattern.repeat(len.div_ceil(pattern.len()));
        bytes.truncate(len);
        bytes
    }

    /// Has a helper do `work` soon: as the next call begins, while it waits, or once gt has come to
    /// doubt what it remembers.
    pub(super) fn later<T: Send + 'static>(
        &mut self,
        work: impl FnOnce() -> T + Send + 'static,
    ) -> Pending<T> {
        let most = self.pick(&[0, 100, 100, 1_000, 1_000, 1_000, 2_000, 30_000]);
        let delay: Duration = micros(&mut self.rng, ..=most);
        self.side.start(move || {
            gt::sleep(delay);
            work()
        })
    }
}
