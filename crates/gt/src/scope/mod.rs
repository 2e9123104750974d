//! Threads that borrow from their spawner.

mod child;
mod end;
mod family;
mod fuse;

use std::marker::PhantomData;
use std::panic::{self, AssertUnwindSafe};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::{fmt, io, mem, thread};

use child::{AnyChild, Child, Unreported};
use family::Family;
use fuse::Fuse;
use gt_rt::{Options, Thread};

use crate::builder::Builder;
use crate::runtime::spawned;

const STILL_BORROWED: &str = "a scope began to unwind while its threads were still borrowing";

/// Runs `f` with a [`Scope`], whose threads may borrow what outlives the call, like
/// [`std::thread::scope`]. When it returns, they have all finished, their thread-local destructors
/// have run, and the results that nobody took have been dropped.
///
/// ```
/// let mut numbers = [1, 2, 3, 4, 5, 6];
/// gt::scope(|scope| {
///     for part in numbers.chunks_mut(2) {
///         scope.spawn(|| part.reverse());
///     }
/// });
/// assert_eq!(numbers, [2, 1, 4, 3, 6, 5]);
/// ```
///
/// A thread cannot borrow what ends before the scope does:
///
/// ```compile_fail,E0373
/// gt::scope(|scope| {
///     let local = 1;
///     scope.spawn(|| local + 1);
/// });
/// ```
///
/// The wait at the end is a join of each thread in turn, so it donates the caller's priority. Unlike
/// std's, it includes the threads' thread-local destructors, so these must not wait for anything
/// that the caller does only after the scope, such as unlocking a mutex.
///
/// If the caller is [cancelled](crate::JoinHandle::cancel), it cancels the scope's threads, waits
/// for them all the same, and then unwinds. It also unwinds with [`Cancelled`](crate::Cancelled) if
/// a thread did, as when its runtime shuts down, unless that thread was joined or was cancelled
/// through its [own handle](ScopedJoinHandle::cancel). In a destructor that a cancellation would
/// not interrupt, a shutdown lets the scope's threads finish too.
///
/// # Panics
/// After all the threads have finished: with the panic of `f`, or if a thread panicked and was not
/// joined. A thread that was cancelled has not panicked. If the wait would close a cycle of joins
/// and mutexes, the threads are cancelled, and the message names each thread in the cycle.
#[track_caller]
pub fn scope<'env, F, T>(f: F) -> T
where
    F: for<'scope> FnOnce(&'scope Scope<'scope, 'env>) -> T,
{
    gt_rt::checkpoint();
    let scope = Scope {
        family: Family::default(),
        unreported: Unreported::default(),
        outlasts_shutdown: gt_rt::outlasts_shutdown(),
        lifetimes: PhantomData,
    };
    let result = panic::catch_unwind(AssertUnwindSafe(|| f(&scope)));
    let fuse = Fuse(STILL_BORROWED);
    let waited = scope.family.outlast();
    fuse.disarm();
    let value = result.unwrap_or_else(|payload| panic::resume_unwind(payload));
    // A join of a thread that has finished notices no cancellation.
    let is_cancelled = scope.unreported.cancellation.load(Relaxed) || gt_rt::must_unwind();
    let has_panicked = scope.unreported.panic.load(Relaxed);
    if waited.is_ok() && !has_panicked && !is_cancelled {
        return value;
    }
    gt_sync::drop_quietly(value);
    match waited {
        Err(interrupt) => interrupt.raise(),
        Ok(()) if has_panicked => panic!("a scoped thread panicked"),
        Ok(()) => gt_rt::unwind_cancelled(),
    }
}

/// Spawns threads that may borrow. [`scope`] makes it.
///
/// `'scope` is how long its threads may run, and `'env` how long what they borrow lives.
pub struct Scope<'scope, 'env: 'scope> {
    family: Family,
    unreported: Unreported,
    /// Its caller could neither unwind nor return if a shutdown cancelled its threads.
    outlasts_shutdown: bool,
    /// Both are invariant, so that neither can be shortened to admit a shorter borrow.
    lifetimes: PhantomData<(&'scope mut &'scope (), &'env mut &'env ())>,
}

/// The right to wait for a scoped thread and take its result, like
/// [`std::thread::ScopedJoinHandle`]. Without it the scope waits for the thread.
pub struct ScopedJoinHandle<'scope, T> {
    thread: Thread,
    child: Arc<Child<'scope, T>>,
}

impl<'scope> Scope<'scope, '_> {
    /// Starts a thread, on the same runtime as [`spawn`](crate::spawn) would.
    ///
    /// # Panics
    /// If [`Builder::spawn_scoped`] would return an error.
    #[track_caller]
    pub fn spawn<F, T>(&'scope self, f: F) -> ScopedJoinHandle<'scope, T>
    where
        F: FnOnce() -> T + Send + 'scope,
        T: Send + 'scope,
    {
        spawned(self.start(None, f))
    }

    #[track_caller]
    fn start<T: Send + 'scope>(
        &'scope self,
        mut options: Option<Options>,
        f: impl FnOnce() -> T + Send + 'scope,
    ) -> io::Result<ScopedJoinHandle<'scope, T>> {
        if self.outlasts_shutdown {
            options.get_or_insert_default().at_shutdown = gt_rt::AtShutdown::Wait;
        }
        let child = Arc::new(Child::new(&self.unreported));
        let own = Arc::clone(&child);
        // SAFETY: nothing below unwinds, so the thread joins the family. The caller is the scope's
        // closure, a member or a result's destructor, or ends before one of these does; so
        // `outlast` has yet to look at the family for the last time, and will wait for the thread.
        let joinable = unsafe { gt_rt::spawn_unchecked(None, options, move || own.run(f)) }?;
        let fuse = Fuse(STILL_BORROWED);
        let thread = joinable.thread().clone();
        child.end().set(joinable);
        let member: Arc<dyn AnyChild + 'scope> = child.clone();
        // SAFETY: only the lifetime changes, and `outlast` empties the family within it.
        let member =
            unsafe { mem::transmute::<Arc<dyn AnyChild + 'scope>, Arc<dyn AnyChild>>(member) };
        self.family.add(thread.clone(), member);
        fuse.disarm();
        Ok(ScopedJoinHandle { thread, child })
    }
}

impl Builder {
    /// Starts the thread in `scope`, so that it may borrow.
    ///
    /// ```
    /// let words = ["green", "threads"];
    /// let count = gt::scope(|scope| {
    ///     let counter = gt::Builder::new().priority(40).spawn_scoped(scope, || words.len())?;
    ///     std::io::Result::Ok(counter.join().unwrap())
    /// })?;
    /// assert_eq!(count, 2);
    /// # std::io::Result::Ok(())
    /// ```
    ///
    /// # Errors
    /// As for [`Builder::spawn`].
    #[track_caller]
    pub fn spawn_scoped<'scope, 'env, F, T>(
        self,
        scope: &'scope Scope<'scope, 'env>,
        f: F,
    ) -> io::Result<ScopedJoinHandle<'scope, T>>
    where
        F: FnOnce() -> T + Send + 'scope,
        T: Send + 'scope,
    {
        scope.start(Some(self.options), f)
    }
}

impl<T> ScopedJoinHandle<'_, T> {
    /// Waits for the thread, as [`JoinHandle::join`](crate::JoinHandle::join) does. A panic that it
    /// returns does not make the scope panic.
    ///
    /// # Errors
    /// The thread's panic payload, or [`Cancelled`](crate::Cancelled).
    ///
    /// # Panics
    /// If the thread is itself waiting for the caller, through any chain of joins and mutexes.
    #[track_caller]
    pub fn join(self) -> thread::Result<T> {
        self.child.join()
    }

    /// A handle to the thread.
    pub fn thread(&self) -> &Thread {
        &self.thread
    }

    /// Whether the thread's closure has ended. Its thread-local destructors may still be running.
    pub fn is_finished(&self) -> bool {
        self.child.has_returned()
    }

    /// Makes the thread unwind, as [`JoinHandle::cancel`](crate::JoinHandle::cancel) does. That
    /// does not make the scope unwind.
    ///
    /// # Panics
    /// In a program built with `panic = "abort"`.
    pub fn cancel(&self) {
        self.child.give_up();
        gt_rt::cancel(&self.thread);
    }
}

impl<T> Drop for ScopedJoinHandle<'_, T> {
    fn drop(&mut self) {
        self.child.drop_result();
    }
}

impl fmt::Debug for Scope<'_, '_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Scope")
            .field("a_thread_panicked", &self.unreported.panic.load(Relaxed))
            .finish_non_exhaustive()
    }
}

impl<T> fmt::Debug for ScopedJoinHandle<'_, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ScopedJoinHandle").field("thread", &self.thread).finish_non_exhaustive()
    }
}
