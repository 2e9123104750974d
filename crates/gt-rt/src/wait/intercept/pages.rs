//! Memory that comes straight from the kernel, since the allocator may be the one that waits.

use std::ptr::{self, NonNull};
use std::sync::atomic::AtomicPtr;
use std::sync::atomic::Ordering::{Acquire, SeqCst};

/// Zeroed room for some values. Dropping it drops none of them.
pub(super) struct Pages<T>(NonNull<T>, usize);

impl<T> Pages<T> {
    pub(super) fn new(count: usize) -> Option<Pages<T>> {
        let len = size_of::<T>().checked_mul(count)?;
        let (access, flags) =
            (libc::PROT_READ | libc::PROT_WRITE, libc::MAP_PRIVATE | libc::MAP_ANON);
        // SAFETY: the mapping is new.
        let start = unsafe { libc::mmap(ptr::null_mut(), len, access, flags, -1, 0) };
        NonNull::new(start.cast()).filter(|_| start != libc::MAP_FAILED).map(|at| Pages(at, len))
    }

    pub(super) fn start(&self) -> *mut T {
        self.0.as_ptr()
    }

    pub(super) fn leak(self) -> *mut T {
        std::mem::ManuallyDrop::new(self).start()
    }
}

impl<T> Drop for Pages<T> {
    fn drop(&mut self) {
        // SAFETY: the mapping is this one's own.
        unsafe { libc::munmap(self.start().cast(), self.1) };
    }
}

/// A value that is mapped when it is first needed, and never unmapped.
pub(super) struct Lazy<T>(AtomicPtr<T>);

impl<T: Sync> Lazy<T> {
    pub(super) const fn new() -> Lazy<T> {
        Lazy(AtomicPtr::new(ptr::null_mut()))
    }

    #[inline]
    pub(super) fn get(&self) -> Option<&'static T> {
        // SAFETY: a published value is complete, and stays.
        unsafe { self.0.load(Acquire).as_ref() }
    }

    /// # Safety
    /// `complete` turns zeroed memory into a `T` that needs no drop.
    #[cold]
    pub(super) unsafe fn make(&self, complete: impl FnOnce(*mut T)) -> Option<&'static T> {
        let pages = Pages::new(1)?;
        complete(pages.start());
        if self.0.compare_exchange(ptr::null_mut(), pages.start(), SeqCst, Acquire).is_ok() {
            pages.leak();
        }
        self.get()
    }

    /// The next user makes another.
    pub(super) fn abandon(&self) {
        self.0.store(ptr::null_mut(), SeqCst);
    }
}
