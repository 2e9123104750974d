//! A thread's closure and result, which live in its record if they are small.

use std::cell::UnsafeCell;
use std::marker::PhantomData;
use std::mem::{self, ManuallyDrop};
use std::panic::{self, AssertUnwindSafe, Location};
use std::task::Waker;
use std::{ptr, thread};

use super::handle::Thread;
use crate::base::report;
use crate::thread::life::Outcome;
use crate::thread::record::{Payload, Record};
use crate::wait::block::{checkpoint, shielded};
use crate::wait::join::{Cycles, JoinInterrupt, join};

const fn fits<V>() -> bool {
    size_of::<V>() <= size_of::<Payload>() && align_of::<V>() <= align_of::<Payload>()
}

/// # Safety
/// The caller owns the payload, which is empty.
#[inline(always)]
unsafe fn put<V>(record: &Record, value: V) {
    let place = record.payload.0.get();
    // SAFETY: the caller's promise, and what is written fits.
    unsafe {
        if const { fits::<V>() } {
            place.cast::<V>().write(value);
        } else {
            place.cast::<Box<V>>().write(Box::new(value));
        }
    }
}

/// # Safety
/// The caller owns the payload, into which a `V` was put.
#[inline(always)]
unsafe fn take<V>(record: &Record) -> V {
    let place = record.payload.0.get();
    // SAFETY: the caller's promise.
    unsafe {
        if const { fits::<V>() } {
            place.cast::<V>().read()
        } else {
            *place.cast::<Box<V>>().read()
        }
    }
}

/// Gives a thread its closure.
///
/// # Safety
/// The caller owns the record, which is not published yet.
#[inline(always)]
pub(crate) unsafe fn load<F: FnOnce() -> T, T>(record: &Record, closure: F) {
    // SAFETY: the caller's promise.
    unsafe { put(record, closure) };
    record.body.set(Some(run::<F, T>));
}

/// # Safety
/// `me` is the caller's own record, loaded with an `F`.
unsafe fn run<F: FnOnce() -> T, T>(me: &'static Record) {
    // SAFETY: the caller's promise.
    let result = panic::catch_unwind(AssertUnwindSafe(|| unsafe { take::<F>(me) }()));
    // What follows, destructors included, must not unwind.
    me.shielded.set(true);
    let is_plain =
        const { !mem::needs_drop::<T>() && fits::<thread::Result<T>>() } && result.is_ok();
    // SAFETY: the payload is the thread's until it leaves the result or finishes.
    unsafe { put(me, result) };
    if !is_plain && me.life.leave_result() == Outcome::Orphaned {
        // SAFETY: the handle is gone, and left the result to the thread.
        let result = unsafe { take::<thread::Result<T>>(me) };
        if let Err(payload) = panic::catch_unwind(AssertUnwindSafe(|| drop(result))) {
            mem::forget(payload);
            report::abort(format_args!("a thread's result panicked when it was dropped"));
        }
    }
}

/// The one right to a thread's result. Dropping it detaches the thread.
pub struct Joinable<T> {
    thread: Thread,
    result: PhantomData<UnsafeCell<T>>,
}

// SAFETY: a thread can be spawned only with a `T` that is `Send`.
unsafe impl<T> Send for Joinable<T> {}
// SAFETY: a shared reference gives no access to the result.
unsafe impl<T> Sync for Joinable<T> {}
impl<T> Unpin for Joinable<T> {}

impl<T> Joinable<T> {
    /// # Safety
    /// The thread was loaded with a closure that returns a `T`, which is `Send`, and it has no
    /// other `Joinable`.
    #[inline(always)]
    pub(crate) unsafe fn new(thread: Thread) -> Joinable<T> {
        Joinable { thread, result: PhantomData }
    }

    /// The thread.
    #[inline]
    pub fn thread(&self) -> &Thread {
        &self.thread
    }

    /// Whether the thread has exited, its thread-local destructors included.
    #[inline]
    pub fn is_finished(&self) -> bool {
        self.thread.0.life.is_finished()
    }

    /// Waits for the thread to finish, and donates the caller's priority to it meanwhile.
    #[inline(always)]
    #[track_caller]
    pub fn wait(&mut self) -> Result<(), JoinInterrupt> {
        join(self.thread.0, Location::caller(), Cycles::Report)
    }

    /// [`wait`](Joinable::wait), which neither cancellation nor a deadlock can end.
    #[track_caller]
    pub fn wait_regardless(&mut self) {
        let site = Location::caller();
        let waited = shielded(|| join(self.thread.0, site, Cycles::Ignore));
        waited.expect("nothing interrupts this wait");
    }

    /// Waits for the thread, and returns its value or its panic. It unwinds if the caller is
    /// cancelled, and panics if waiting would close a cycle; the thread is then detached.
    #[inline(always)]
    #[track_caller]
    pub fn join(mut self) -> thread::Result<T> {
        checkpoint();
        match self.wait() {
            Ok(()) => self.into_result(),
            Err(interrupt) => interrupt.raise(),
        }
    }

    /// The value or the panic of a thread that has finished.
    ///
    /// # Panics
    /// If it has not.
    #[inline(always)]
    pub fn into_result(self) -> thread::Result<T> {
        assert!(self.is_finished(), "a thread has no result until it has finished");
        // SAFETY: just checked.
        unsafe { self.take_result() }
    }

    /// The result, once the thread's thread-locals are destroyed. Until then it gives the handle
    /// back, and `waker` takes the place of any earlier one.
    pub fn poll(self, waker: &Waker) -> Result<thread::Result<T>, Joinable<T>> {
        if !self.is_finished() && self.thread.0.awaiter.set(Some(waker)) {
            return Err(self);
        }
        // SAFETY: the thread has announced its end, or finished.
        Ok(unsafe { self.take_result() })
    }

    /// Drops the waker that [`poll`](Joinable::poll) left.
    pub fn forget_waker(&self) {
        self.thread.0.awaiter.set(None);
    }

    /// # Safety
    /// The thread's body has returned.
    #[inline(always)]
    unsafe fn take_result(self) -> thread::Result<T> {
        // SAFETY: `self` is not dropped, so the handle has one owner. The thread has put its
        // result, and did not drop it, since it was not detached.
        unsafe {
            let thread = ptr::read(&ManuallyDrop::new(self).thread);
            let result = take(thread.0);
            thread.drop_joined();
            result
        }
    }
}

impl<T> Drop for Joinable<T> {
    fn drop(&mut self) {
        if self.thread.0.life.detach() == Outcome::Orphaned {
            // SAFETY: the thread has left its result to the handle.
            drop(unsafe { take::<thread::Result<T>>(self.thread.0) });
        }
    }
}
