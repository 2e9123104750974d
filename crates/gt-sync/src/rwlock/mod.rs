//! A value that many threads can read, or one can write.

mod raw;

use std::cell::UnsafeCell;
use std::marker::PhantomData;
use std::ops::{Deref, DerefMut};
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::ptr::NonNull;
use std::sync::{LockResult, TryLockError, TryLockResult};
use std::time::Duration;
use std::{fmt, mem};

use raw::{Access, RawRwLock};

use crate::poison::{Entered, Poison};

/// A lock for many readers or one writer, like [`std::sync::RwLock`].
///
/// Readers and writers take turns, so neither starve. Since a waiting writer holds new readers back,
/// a thread that locks it twice, even to read, can wait for ever, as with std's. Among waiting writers the
/// highest effective priority goes first, however long others have waited. Unlike a [`Mutex`](crate::Mutex), it donates no priority
/// and reports no deadlock.
///
/// ```
/// let lock = gt::sync::RwLock::new(5);
/// {
///     let (first, second) = (lock.read().unwrap(), lock.read().unwrap());
///     assert_eq!(*first + *second, 10);
///     assert!(lock.try_write().is_err());
/// }
/// *lock.write().unwrap() += 1;
/// assert_eq!(lock.into_inner().unwrap(), 6);
/// ```
pub struct RwLock<T: ?Sized> {
    raw: RawRwLock,
    poison: Poison,
    value: UnsafeCell<T>,
}

// SAFETY: the lock gives shared access to many threads, or exclusive access to one.
unsafe impl<T: ?Sized + Send + Sync> Sync for RwLock<T> {}
impl<T: ?Sized> UnwindSafe for RwLock<T> {}
impl<T: ?Sized> RefUnwindSafe for RwLock<T> {}

/// Shared access to an [`RwLock`]'s value, until it is dropped.
#[must_use = "the lock is released at once if the guard is not kept"]
#[clippy::has_significant_drop]
pub struct RwLockReadGuard<'a, T: ?Sized + 'a> {
    raw: &'a RawRwLock,
    /// Not a reference, which would have to stay valid until the guard's drop has returned.
    value: NonNull<T>,
}

/// Exclusive access to an [`RwLock`]'s value, until it is dropped.
#[must_use = "the lock is released at once if the guard is not kept"]
#[clippy::has_significant_drop]
pub struct RwLockWriteGuard<'a, T: ?Sized> {
    lock: &'a RwLock<T>,
    entered: Entered,
    not_send: PhantomData<*const ()>,
}

// SAFETY: a shared guard gives only a shared reference to the value.
unsafe impl<T: ?Sized + Sync> Sync for RwLockReadGuard<'_, T> {}
// SAFETY: likewise.
unsafe impl<T: ?Sized + Sync> Sync for RwLockWriteGuard<'_, T> {}

fn guard_if<G>(is_locked: bool, guard: impl FnOnce() -> LockResult<G>) -> TryLockResult<G> {
    if is_locked { Ok(guard()?) } else { Err(TryLockError::WouldBlock) }
}

impl<T> RwLock<T> {
    /// A lock that nobody holds.
    pub const fn new(value: T) -> RwLock<T> {
        RwLock { raw: RawRwLock::new(), poison: Poison::new(), value: UnsafeCell::new(value) }
    }

    /// The value.
    ///
    /// # Errors
    /// If a writer has panicked. The error holds the value.
    pub fn into_inner(self) -> LockResult<T> {
        self.poison.wrap(self.value.into_inner())
    }
}

impl<T: ?Sized> RwLock<T> {
    /// Waits for shared access.
    ///
    /// # Errors
    /// If a writer has panicked. The error holds the guard.
    #[track_caller]
    pub fn read(&self) -> LockResult<RwLockReadGuard<'_, T>> {
        self.raw.take(Access::Read, None);
        self.poison.wrap(self.read_guard())
    }

    /// Takes shared access unless a writer holds the lock or waits for it.
    ///
    /// # Errors
    /// [`TryLockError::WouldBlock`] if one does, and [`TryLockError::Poisoned`] as for `read`.
    pub fn try_read(&self) -> TryLockResult<RwLockReadGuard<'_, T>> {
        guard_if(self.raw.try_take(Access::Read), || self.poison.wrap(self.read_guard()))
    }

    /// Waits at most `timeout` for shared access.
    ///
    /// # Errors
    /// [`TryLockError::WouldBlock`] if the time passed, and [`TryLockError::Poisoned`] as for `read`.
    #[track_caller]
    pub fn read_timeout(&self, timeout: Duration) -> TryLockResult<RwLockReadGuard<'_, T>> {
        let is_locked = self.raw.take(Access::Read, gt_rt::deadline_after(timeout));
        guard_if(is_locked, || self.poison.wrap(self.read_guard()))
    }

    /// Waits for exclusive access.
    ///
    /// # Errors
    /// If a writer has panicked. The error holds the guard.
    #[track_caller]
    pub fn write(&self) -> LockResult<RwLockWriteGuard<'_, T>> {
        self.raw.take(Access::Write, None);
        self.write_guard()
    }

    /// Takes exclusive access if nobody holds the lock.
    ///
    /// # Errors
    /// [`TryLockError::WouldBlock`] if somebody does, and [`TryLockError::Poisoned`] as for `write`.
    pub fn try_write(&self) -> TryLockResult<RwLockWriteGuard<'_, T>> {
        guard_if(self.raw.try_take(Access::Write), || self.write_guard())
    }

    /// Waits at most `timeout` for exclusive access.
    ///
    /// # Errors
    /// [`TryLockError::WouldBlock`] if the time passed, and [`TryLockError::Poisoned`] as for `write`.
    #[track_caller]
    pub fn write_timeout(&self, timeout: Duration) -> TryLockResult<RwLockWriteGuard<'_, T>> {
        guard_if(self.raw.take(Access::Write, gt_rt::deadline_after(timeout)), || {
            self.write_guard()
        })
    }

    /// Whether a writer has panicked.
    pub fn is_poisoned(&self) -> bool {
        self.poison.is_set()
    }

    /// Forgets that a writer has panicked.
    pub fn clear_poison(&self) {
        self.poison.clear();
    }

    /// The value, which nobody else can reach.
    ///
    /// # Errors
    /// If a writer has panicked. The error holds the reference.
    pub fn get_mut(&mut self) -> LockResult<&mut T> {
        self.poison.wrap(self.value.get_mut())
    }

    /// The caller has just taken shared access.
    fn read_guard(&self) -> RwLockReadGuard<'_, T> {
        let value = NonNull::new(self.value.get()).expect("a field's address is not null");
        RwLockReadGuard { raw: &self.raw, value }
    }

    /// The caller has just taken exclusive access.
    fn write_guard(&self) -> LockResult<RwLockWriteGuard<'_, T>> {
        let guard = RwLockWriteGuard { lock: self, entered: Entered::now(), not_send: PhantomData };
        self.poison.wrap(guard)
    }
}

impl<'a, T: ?Sized> RwLockWriteGuard<'a, T> {
    /// Turns exclusive access into shared access, with no writer in between. Waiting readers join.
    pub fn downgrade(guard: Self) -> RwLockReadGuard<'a, T> {
        let lock = guard.lock;
        mem::forget(guard);
        lock.raw.downgrade();
        lock.read_guard()
    }
}

impl<T: Default> Default for RwLock<T> {
    fn default() -> RwLock<T> {
        RwLock::new(T::default())
    }
}

impl<T> From<T> for RwLock<T> {
    fn from(value: T) -> RwLock<T> {
        RwLock::new(value)
    }
}

impl<T: ?Sized + fmt::Debug> fmt::Debug for RwLock<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut out = f.debug_struct("RwLock");
        match self.raw.try_take(Access::Read).then(|| self.read_guard()) {
            Some(guard) => out.field("data", &guard),
            None => out.field("data", &format_args!("<locked>")),
        };
        out.field("poisoned", &self.is_poisoned()).finish_non_exhaustive()
    }
}

impl<T: ?Sized> Deref for RwLockReadGuard<'_, T> {
    type Target = T;
    fn deref(&self) -> &T {
        // SAFETY: the guard has shared access.
        unsafe { self.value.as_ref() }
    }
}

impl<T: ?Sized> Deref for RwLockWriteGuard<'_, T> {
    type Target = T;
    fn deref(&self) -> &T {
        // SAFETY: the guard has exclusive access.
        unsafe { &*self.lock.value.get() }
    }
}

impl<T: ?Sized> DerefMut for RwLockWriteGuard<'_, T> {
    fn deref_mut(&mut self) -> &mut T {
        // SAFETY: the guard has exclusive access.
        unsafe { &mut *self.lock.value.get() }
    }
}

impl<T: ?Sized> Drop for RwLockReadGuard<'_, T> {
    fn drop(&mut self) {
        self.raw.end_read();
    }
}

impl<T: ?Sized> Drop for RwLockWriteGuard<'_, T> {
    fn drop(&mut self) {
        self.lock.poison.leave(self.entered);
        self.lock.raw.end_write();
    }
}

macro_rules! format_as_the_value {
    ($($guard:ident: $format:ident),*) => {$(
        impl<T: ?Sized + fmt::$format> fmt::$format for $guard<'_, T> {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                (**self).fmt(f)
            }
        }
    )*};
}

format_as_the_value!(RwLockReadGuard: Debug, RwLockReadGuard: Display);
format_as_the_value!(RwLockWriteGuard: Debug, RwLockWriteGuard: Display);
