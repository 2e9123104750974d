//! A value that is set once.

use std::cell::UnsafeCell;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::{fmt, mem};

use crate::once::Once;

/// A value that one thread sets and all can then read, like [`std::sync::OnceLock`].
///
/// ```
/// static GREETING: gt::sync::OnceLock<String> = gt::sync::OnceLock::new();
///
/// gt::spawn(|| GREETING.set("hello".to_owned()));
/// assert_eq!(GREETING.wait(), "hello");
/// assert_eq!(GREETING.get_or_init(|| unreachable!()), "hello");
/// ```
pub struct OnceLock<T> {
    once: Once,
    /// Only the `Once`'s closure writes it, and others read it only when that has completed.
    value: UnsafeCell<Option<T>>,
}

// SAFETY: threads share the value, and one may set it for another to drop.
unsafe impl<T: Send + Sync> Sync for OnceLock<T> {}
impl<T: RefUnwindSafe + UnwindSafe> RefUnwindSafe for OnceLock<T> {}

impl<T> OnceLock<T> {
    /// An empty cell.
    #[must_use]
    pub const fn new() -> OnceLock<T> {
        OnceLock { once: Once::new(), value: UnsafeCell::new(None) }
    }

    /// The value, if it has been set. It never waits.
    #[inline]
    pub fn get(&self) -> Option<&T> {
        // SAFETY: nothing writes the value through a shared reference once it is complete.
        self.once.is_completed().then(|| unsafe { &*self.value.get() }.as_ref())?
    }

    /// The value, if it has been set.
    pub fn get_mut(&mut self) -> Option<&mut T> {
        self.value.get_mut().as_mut()
    }

    /// Waits until the value has been set.
    #[inline]
    #[track_caller]
    pub fn wait(&self) -> &T {
        self.once.wait_force();
        self.get().expect("a complete cell has a value")
    }

    /// Sets the value. It waits if another thread is initialising the cell.
    ///
    /// # Errors
    /// Gives `value` back if the cell has one.
    #[track_caller]
    pub fn set(&self, value: T) -> Result<(), T> {
        let mut value = Some(value);
        self.get_or_init(|| value.take().expect("it is called once"));
        value.map_or(Ok(()), Err)
    }

    /// The value, which `f` makes if there is none. One thread's `f` runs at a time. If it panics or
    /// is cancelled, the cell stays empty and the next thread tries.
    ///
    /// # Panics
    /// With the panic of `f`, or if `f` uses this cell in a way that would wait.
    #[inline]
    #[track_caller]
    pub fn get_or_init<F: FnOnce() -> T>(&self, f: F) -> &T {
        self.once.call_once_force(|_| {
            let value = f();
            // SAFETY: this is the `Once`'s closure.
            unsafe { *self.value.get() = Some(value) };
        });
        self.get().expect("a complete cell has a value")
    }

    /// The value, if it has been set.
    pub fn into_inner(self) -> Option<T> {
        self.value.into_inner()
    }

    /// Takes the value out, so that the cell can be set again.
    pub fn take(&mut self) -> Option<T> {
        mem::take(self).into_inner()
    }

    /// Writes `name(value)`.
    pub(crate) fn debug_as(&self, name: &str, f: &mut fmt::Formatter<'_>) -> fmt::Result
    where
        T: fmt::Debug,
    {
        match self.get() {
            Some(value) => f.debug_tuple(name).field(value).finish(),
            None => f.debug_tuple(name).field(&format_args!("<uninit>")).finish(),
        }
    }
}

impl<T> Default for OnceLock<T> {
    fn default() -> OnceLock<T> {
        OnceLock::new()
    }
}

impl<T> From<T> for OnceLock<T> {
    fn from(value: T) -> OnceLock<T> {
        OnceLock { once: Once::completed(), value: UnsafeCell::new(Some(value)) }
    }
}

impl<T: Clone> Clone for OnceLock<T> {
    fn clone(&self) -> OnceLock<T> {
        self.get().cloned().map_or_else(OnceLock::new, OnceLock::from)
    }
}

impl<T: PartialEq> PartialEq for OnceLock<T> {
    fn eq(&self, other: &OnceLock<T>) -> bool {
        self.get() == other.get()
    }
}

impl<T: Eq> Eq for OnceLock<T> {}

impl<T: fmt::Debug> fmt::Debug for OnceLock<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.debug_as("OnceLock", f)
    }
}
