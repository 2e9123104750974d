//! Waiting for a scoped thread to finish.

use std::any::Any;
use std::panic;
use std::sync::{PoisonError, TryLockError};
use std::time::Duration;

use gt_rt::{JoinInterrupt, Joinable, shielded};
use gt_sync::{Mutex, MutexGuard};

/// The right to wait for a thread, which is gone once somebody has seen it finish.
///
/// A thread can have only one joiner, but its scope and the holder of its handle may both wait.
/// Whoever joins holds the mutex, so the other still donates its priority and finds deadlocks.
#[derive(Default)]
pub(super) struct End(Mutex<Option<Joinable<()>>>);

/// Why a wait for an [`End`] stopped early.
pub(super) enum Interruption {
    Join(JoinInterrupt),
    Lock(Box<dyn Any + Send>),
}

impl Interruption {
    #[track_caller]
    pub(super) fn raise(self) -> ! {
        match self {
            Interruption::Join(interrupt) => interrupt.raise(),
            Interruption::Lock(payload) => panic::resume_unwind(payload),
        }
    }
}

impl End {
    /// Call it before anybody else can use the end.
    pub(super) fn set(&self, thread: Joinable<()>) {
        *self.lock_regardless() = Some(thread);
    }

    /// It unwinds if the caller is cancelled, and panics if waiting would close a cycle.
    #[track_caller]
    pub(super) fn wait(&self) {
        let mut thread = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(running) = &mut *thread
            && let Err(interrupt) = running.wait()
        {
            interrupt.raise();
        }
        *thread = None;
    }

    /// [`wait`](End::wait), which returns what would have made it unwind.
    #[track_caller]
    pub(super) fn wait_or_catch(&self) -> Result<(), Interruption> {
        // A closure hides the caller's location, so only the rare wait for a sibling is in one.
        let mut thread = match held(self.0.try_lock()) {
            Some(thread) => thread,
            None => panic::catch_unwind(|| self.0.lock().unwrap_or_else(PoisonError::into_inner))
                .map_err(Interruption::Lock)?,
        };
        let Some(running) = &mut *thread else { return Ok(()) };
        running.wait().map_err(Interruption::Join)
    }

    /// It never unwinds.
    #[track_caller]
    pub(super) fn wait_regardless(&self) {
        let mut thread = self.lock_regardless();
        if let Some(mut running) = thread.take() {
            running.wait_regardless();
        }
    }

    /// It may say `false` while somebody is joining.
    pub(super) fn is_reached(&self) -> bool {
        held(self.0.try_lock()).is_some_and(|end| end.as_ref().is_none_or(Joinable::is_finished))
    }

    fn lock_regardless(&self) -> MutexGuard<'_, Option<Joinable<()>>> {
        // Only a wait without a deadline panics at a cycle.
        const LONG: Duration = Duration::from_secs(24 * 60 * 60);
        let mut attempt = self.0.try_lock();
        loop {
            match held(attempt) {
                Some(guard) => return guard,
                None => attempt = shielded(|| self.0.lock_timeout(LONG)),
            }
        }
    }
}

fn held<G>(attempt: Result<G, TryLockError<G>>) -> Option<G> {
    match attempt {
        Ok(guard) => Some(guard),
        Err(TryLockError::Poisoned(error)) => Some(error.into_inner()),
        Err(TryLockError::WouldBlock) => None,
    }
}
