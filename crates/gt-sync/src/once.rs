//! Running something exactly once.

use std::cell::Cell;
use std::fmt;
use std::marker::PhantomData;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::{Acquire, Release};

use gt_rt::{Line, ThreadId, WaitKind, Waitable};

const WAITERS: Line = Line(0);

/// Runs one initialisation, however many threads ask for it, like [`std::sync::Once`].
///
/// ```
/// static SET_UP: gt::sync::Once = gt::sync::Once::new();
///
/// let mut runs = 0;
/// for _ in 0..3 {
///     SET_UP.call_once(|| runs += 1);
/// }
/// assert_eq!(runs, 1);
/// ```
///
/// A thread that is cancelled inside the closure poisons it, as by a panic. One that is cancelled
/// while it waits changes nothing. Once it is complete, a call is one load, and never unwinds.
pub struct Once {
    /// It is set under the lock.
    is_complete: AtomicBool,
    progress: Waitable<Progress>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Progress {
    Idle,
    Running(ThreadId),
    Poisoned,
}

/// What the closure of [`Once::call_once_force`] is told.
pub struct OnceState {
    is_poisoned: bool,
    not_sync: PhantomData<Cell<()>>,
}

impl OnceState {
    /// Whether an earlier closure has panicked.
    pub fn is_poisoned(&self) -> bool {
        self.is_poisoned
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum OnPoison {
    Panic,
    Ignore,
}

/// Ends a closure's run, whether it returned or unwound.
struct Run<'a> {
    once: &'a Once,
    has_returned: bool,
}

impl Drop for Run<'_> {
    fn drop(&mut self) {
        let mut progress = self.once.progress.lock();
        *progress = if self.has_returned { Progress::Idle } else { Progress::Poisoned };
        self.once.is_complete.store(self.has_returned, Release);
        progress.wake_all(WAITERS);
    }
}

impl Once {
    /// A `Once` that has not run.
    #[must_use]
    #[allow(clippy::new_without_default, reason = "std's has no `Default`")]
    pub const fn new() -> Once {
        Once { is_complete: AtomicBool::new(false), progress: Waitable::new(Progress::Idle) }
    }

    pub(crate) fn completed() -> Once {
        Once { is_complete: AtomicBool::new(true), ..Once::new() }
    }

    /// Runs `f` if no closure has run, and otherwise waits until that one has returned.
    ///
    /// # Panics
    /// If a closure has panicked, which poisons the `Once`, or if it is called from its own closure.
    #[inline]
    #[track_caller]
    pub fn call_once<F: FnOnce()>(&self, f: F) {
        self.call(OnPoison::Panic, |_| f());
    }

    /// [`call_once`](Once::call_once), which also runs `f` if the `Once` is poisoned. If `f` returns,
    /// the poison is gone.
    ///
    /// # Panics
    /// If it is called from its own closure.
    #[inline]
    #[track_caller]
    pub fn call_once_force<F: FnOnce(&OnceState)>(&self, f: F) {
        self.call(OnPoison::Ignore, f);
    }

    /// Whether a closure has returned. If so, all that it did is visible to the caller.
    #[inline]
    pub fn is_completed(&self) -> bool {
        self.is_complete.load(Acquire)
    }

    /// Waits until a closure has returned.
    ///
    /// # Panics
    /// As for [`call_once`](Once::call_once).
    #[inline]
    #[track_caller]
    pub fn wait(&self) {
        if !self.is_completed() {
            self.complete(OnPoison::Panic, None);
        }
    }

    /// [`wait`](Once::wait), which goes on waiting if the `Once` is poisoned.
    ///
    /// # Panics
    /// If it is called from the `Once`'s own closure.
    #[inline]
    #[track_caller]
    pub fn wait_force(&self) {
        if !self.is_completed() {
            self.complete(OnPoison::Ignore, None);
        }
    }

    #[inline]
    #[track_caller]
    fn call(&self, on_poison: OnPoison, f: impl FnOnce(&OnceState)) {
        if !self.is_completed() {
            let mut f = Some(f);
            self.complete(
                on_poison,
                Some(&mut |state| f.take().expect("it is called once")(state)),
            );
        }
    }

    #[cold]
    #[track_caller]
    fn complete(&self, on_poison: OnPoison, closure: Option<&mut dyn FnMut(&OnceState)>) {
        gt_rt::checkpoint();
        let running_here = Progress::Running(gt_rt::current().id());
        loop {
            let mut progress = self.progress.lock();
            if self.is_completed() {
                return;
            }
            let is_poisoned = *progress == Progress::Poisoned;
            if is_poisoned && on_poison == OnPoison::Panic {
                drop(progress);
                panic!("Once instance has previously been poisoned");
            }
            if *progress == running_here {
                drop(progress);
                panic!("deadlock: a one-time initialisation is waiting for itself");
            }
            if !matches!(*progress, Progress::Running(_))
                && let Some(closure) = closure
            {
                *progress = running_here;
                drop(progress);
                let mut run = Run { once: self, has_returned: false };
                closure(&OnceState { is_poisoned, not_sync: PhantomData });
                run.has_returned = true;
                return;
            }
            if progress.wait(WAITERS, WaitKind::Once, None).is_err() {
                gt_rt::unwind_cancelled();
            }
        }
    }
}

impl fmt::Debug for Once {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Once").finish_non_exhaustive()
    }
}

impl fmt::Debug for OnceState {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("OnceState").field("poisoned", &self.is_poisoned).finish()
    }
}
