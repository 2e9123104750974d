//! A thread-local that outlasts the others.

use std::ptr;
use std::sync::OnceLock;

use windows_sys::Win32::System::Threading::{
    TLS_OUT_OF_INDEXES, TlsAlloc, TlsGetValue, TlsSetValue,
};

/// A pointer for each thread, at first null, that the destructors of its thread-locals still see.
/// With the GNU toolchain, std clears even a `thread_local!` that has nothing to drop.
pub struct ThreadWord(OnceLock<u32>);

impl ThreadWord {
    /// One that no thread has set.
    #[expect(clippy::new_without_default, reason = "it serves only as a static")]
    pub const fn new() -> ThreadWord {
        ThreadWord(OnceLock::new())
    }

    /// The calling thread's.
    #[inline]
    pub fn get(&self) -> *const () {
        // SAFETY: the index is allocated, and never freed.
        self.0.get().map_or(ptr::null(), |&index| unsafe { TlsGetValue(index) }.cast())
    }

    /// Sets the calling thread's.
    pub fn set(&self, value: *const ()) {
        // SAFETY: it takes nothing.
        let index = *self.0.get_or_init(|| unsafe { TlsAlloc() });
        assert_ne!(index, TLS_OUT_OF_INDEXES, "gt cannot allocate a thread-local index");
        // SAFETY: the index is allocated.
        assert_ne!(unsafe { TlsSetValue(index, value.cast()) }, 0, "gt cannot set a thread-local");
    }
}
