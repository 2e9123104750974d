//! A global allocator with one lock. gt-stress has a build with it too.

use std::alloc::{GlobalAlloc, Layout, System};
use std::hint::black_box;
use std::sync::Mutex;

pub struct OneLock(Mutex<()>);

#[global_allocator]
pub static ALLOCATOR: OneLock = OneLock(Mutex::new(()));

impl OneLock {
    /// Lingers outside libc, where the thread can be preempted.
    pub fn hold(&self) -> impl Sized {
        let guard = self.0.lock();
        (0..if cfg!(debug_assertions) { 30 } else { 500 }).for_each(|n| _ = black_box(n));
        guard
    }
}

// SAFETY: the system's allocator does the work.
unsafe impl GlobalAlloc for OneLock {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        let _lock = self.hold();
        // SAFETY: the caller's promise.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        let _lock = self.hold();
        // SAFETY: the caller's promise.
        unsafe { System.dealloc(pointer, layout) }
    }
}
