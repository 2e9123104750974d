//! Waiting for a condition under a mutex.

use std::pin::pin;
use std::sync::{LockResult, PoisonError};
use std::time::{Duration, Instant};
use std::{fmt, mem};

use gt_rt::{Interrupt, Line, Ticket, WaitKind, Waitable};

use crate::mutex::MutexGuard;

const WAITERS: Line = Line(0);

/// Lets threads wait until a [`Mutex`](crate::Mutex)'s value changes, like [`std::sync::Condvar`].
///
/// ```
/// use gt::sync::{Condvar, Mutex};
///
/// static IS_READY: Mutex<bool> = Mutex::new(false);
/// static CHANGED: Condvar = Condvar::new();
///
/// gt::spawn(|| {
///     *IS_READY.lock().unwrap() = true;
///     CHANGED.notify_one();
/// });
/// let is_ready = CHANGED.wait_while(IS_READY.lock().unwrap(), |is_ready| !*is_ready).unwrap();
/// assert!(*is_ready);
/// ```
///
/// A cancelled thread unwinds from a wait with the mutex unlocked, so it does not poison it. If it
/// had been notified, the next waiter is notified in its place.
pub struct Condvar(Waitable<()>);

/// Whether a wait on a [`Condvar`] ran out of time.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct WaitTimeoutResult(bool);

impl WaitTimeoutResult {
    /// Whether it did. Such a wait has used up no notification.
    #[must_use]
    pub fn timed_out(&self) -> bool {
        self.0
    }
}

type Timed<'a, T> = LockResult<(MutexGuard<'a, T>, WaitTimeoutResult)>;

/// A notification that goes to another waiter if this one unwinds.
struct Notification<'a>(&'a Condvar);

impl Drop for Notification<'_> {
    fn drop(&mut self) {
        self.0.notify_one();
    }
}

fn map<A, B>(result: LockResult<A>, change: impl FnOnce(A) -> B) -> LockResult<B> {
    match result {
        Ok(value) => Ok(change(value)),
        Err(error) => Err(PoisonError::new(change(error.into_inner()))),
    }
}

impl Condvar {
    /// A condition variable with no waiters.
    #[must_use]
    pub const fn new() -> Condvar {
        Condvar(Waitable::new(()))
    }

    /// Unlocks the mutex, waits for a notification, and locks it again. No notification is missed
    /// between the first two steps. The condition may be false afterwards, so check it in a loop.
    ///
    /// # Errors
    /// If the mutex is poisoned when it is locked again. The error holds the guard.
    #[track_caller]
    pub fn wait<'a, T>(&self, guard: MutexGuard<'a, T>) -> LockResult<MutexGuard<'a, T>> {
        map(self.wait_until(guard, None), |(guard, _)| guard)
    }

    /// Waits for as long as `condition` holds.
    ///
    /// # Errors
    /// As for [`wait`](Condvar::wait).
    #[track_caller]
    pub fn wait_while<'a, T, F>(
        &self,
        guard: MutexGuard<'a, T>,
        condition: F,
    ) -> LockResult<MutexGuard<'a, T>>
    where
        F: FnMut(&mut T) -> bool,
    {
        map(self.wait_until_while(guard, None, condition), |(guard, _)| guard)
    }

    /// [`wait`](Condvar::wait), which waits at most `timeout` for the notification. Locking the
    /// mutex again may take longer.
    ///
    /// # Errors
    /// As for `wait`.
    #[track_caller]
    pub fn wait_timeout<'a, T>(
        &self,
        guard: MutexGuard<'a, T>,
        timeout: Duration,
    ) -> LockResult<(MutexGuard<'a, T>, WaitTimeoutResult)> {
        self.wait_until(guard, gt_rt::deadline_after(timeout))
    }

    /// [`wait_timeout`](Condvar::wait_timeout) in milliseconds. The flag is `false` if the time
    /// passed.
    ///
    /// # Errors
    /// As for `wait`.
    #[deprecated = "use `wait_timeout`, as in std"]
    #[track_caller]
    pub fn wait_timeout_ms<'a, T>(
        &self,
        guard: MutexGuard<'a, T>,
        ms: u32,
    ) -> LockResult<(MutexGuard<'a, T>, bool)> {
        let waited = self.wait_timeout(guard, Duration::from_millis(ms.into()));
        map(waited, |(guard, result)| (guard, !result.timed_out()))
    }

    /// Waits for as long as `condition` holds, and at most `timeout` in all. It has timed out only
    /// if the condition still holds.
    ///
    /// # Errors
    /// As for [`wait`](Condvar::wait).
    #[track_caller]
    pub fn wait_timeout_while<'a, T, F>(
        &self,
        guard: MutexGuard<'a, T>,
        timeout: Duration,
        condition: F,
    ) -> LockResult<(MutexGuard<'a, T>, WaitTimeoutResult)>
    where
        F: FnMut(&mut T) -> bool,
    {
        self.wait_until_while(guard, gt_rt::deadline_after(timeout), condition)
    }

    /// Wakes the waiter with the highest effective priority, the earliest among equals.
    pub fn notify_one(&self) {
        self.0.lock().wake_one(WAITERS);
    }

    /// Wakes every waiter.
    pub fn notify_all(&self) {
        self.0.lock().wake_all(WAITERS);
    }

    #[track_caller]
    fn wait_until_while<'a, T>(
        &self,
        mut guard: MutexGuard<'a, T>,
        deadline: Option<Instant>,
        mut condition: impl FnMut(&mut T) -> bool,
    ) -> Timed<'a, T> {
        while condition(&mut guard) {
            if deadline.is_some_and(|deadline| Instant::now() >= deadline) {
                return Ok((guard, WaitTimeoutResult(true)));
            }
            (guard, _) = self.wait_until(guard, deadline)?;
        }
        Ok((guard, WaitTimeoutResult(false)))
    }

    /// There is no checkpoint before the unlock: it would poison the mutex or not, depending on
    /// when the cancellation came. The wait and the lock after it both notice one.
    #[track_caller]
    fn wait_until<'a, T>(
        &self,
        guard: MutexGuard<'a, T>,
        deadline: Option<Instant>,
    ) -> Timed<'a, T> {
        let mutex = guard.mutex;
        let ticket = pin!(Ticket::default());
        // SAFETY: the ticket is a local.
        unsafe { self.0.lock().enlist(WAITERS, ticket.as_ref()) };
        drop(guard);
        let waited = gt_rt::block_until(WaitKind::Condvar, deadline, || ticket.is_woken());
        let notification = ticket.withdraw().then(|| Notification(self));
        if waited == Err(Interrupt::Cancelled) {
            gt_rt::unwind_cancelled();
        }
        let locked = mutex.lock();
        let result = WaitTimeoutResult(notification.is_none());
        mem::forget(notification);
        map(locked, |guard| (guard, result))
    }
}

impl Default for Condvar {
    fn default() -> Condvar {
        Condvar::new()
    }
}

impl fmt::Debug for Condvar {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Condvar").finish_non_exhaustive()
    }
}
