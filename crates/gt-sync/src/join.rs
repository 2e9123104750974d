//! The right to a thread's result.

use std::any::Any;
use std::{fmt, io, thread};

use gt_rt::{Joinable, Options, RawRuntime, Thread};

use crate::exit;

/// The right to wait for a thread and take its result, like [`std::thread::JoinHandle`].
///
/// Dropping it detaches the thread, which runs on. Async code can `.await` it.
pub struct JoinHandle<T> {
    pub(crate) thread: Joinable<T>,
    /// It was chosen where it was known whether `T` is `'static`.
    pub(crate) outcome: fn(Box<dyn Any + Send>) -> thread::Result<T>,
}

/// Starts a thread on `runtime`, or else on the caller's, or else on the default one.
#[inline(always)]
#[track_caller]
pub fn spawn<F, T>(
    runtime: Option<&RawRuntime>,
    options: Option<Options>,
    closure: F,
) -> io::Result<JoinHandle<T>>
where
    F: FnOnce() -> T + Send + 'static,
    T: Send + 'static,
{
    // SAFETY: neither the closure nor its result borrows anything.
    let thread = unsafe { gt_rt::spawn_unchecked(runtime, options, closure) }?;
    Ok(JoinHandle { thread, outcome: exit::outcome })
}

/// [`spawn`] on the caller's runtime, for a thread that may borrow.
///
/// # Safety
/// As for [`gt_rt::spawn_unchecked`].
#[track_caller]
pub unsafe fn spawn_unchecked<T: Send>(
    options: Options,
    closure: impl FnOnce() -> T + Send,
) -> io::Result<JoinHandle<T>> {
    // SAFETY: the caller's promise.
    let thread = unsafe { gt_rt::spawn_unchecked(None, Some(options), closure) }?;
    Ok(JoinHandle { thread, outcome: exit::outcome_of_borrowing })
}

impl<T> JoinHandle<T> {
    /// Waits for the thread, whose thread-local destructors have run when this returns, and donates
    /// the caller's priority to it meanwhile. A plain OS thread donates only a priority above 31.
    ///
    /// # Errors
    /// The thread's panic payload, or `Cancelled` if it was cancelled.
    ///
    /// # Panics
    /// If the thread is itself waiting for the caller, through any chain of joins and mutexes. The
    /// message names each thread in the cycle.
    #[inline]
    #[track_caller]
    pub fn join(self) -> thread::Result<T> {
        self.thread.join().or_else(self.outcome)
    }

    /// A handle to the thread.
    pub fn thread(&self) -> &Thread {
        self.thread.thread()
    }

    /// Whether the thread has ended, so that [`join`](JoinHandle::join) would not wait.
    pub fn is_finished(&self) -> bool {
        self.thread.is_finished()
    }

    /// Makes the thread unwind at its current or next gt call that can block or yield. It does not
    /// wait for that.
    ///
    /// Destructors run, and may block. As in a panic, a mutex that the thread holds is poisoned, and
    /// a destructor that panics aborts the process. If the thread catches the unwind, its next such
    /// call unwinds again. A thread that makes none runs to its end.
    ///
    /// # Panics
    /// In a program built with `panic = "abort"`.
    pub fn cancel(&self) {
        gt_rt::cancel(self.thread());
    }
}

impl<T> fmt::Debug for JoinHandle<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("JoinHandle").field("thread", self.thread()).finish_non_exhaustive()
    }
}
