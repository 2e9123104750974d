//! The OS threads that execute contexts, by the address of their carrier's state or, on the OS
//! backend, of their context. A reader may hold a stale address, which it can only look up here.

use std::collections::BTreeMap;
use std::mem::MaybeUninit;
use std::ops::Range;
use std::ptr;
use std::sync::{Mutex, MutexGuard, PoisonError};

use crate::fork::PerProcess;
use crate::kernel;

static LISTED: PerProcess<Mutex<BTreeMap<usize, OsThread>>> = PerProcess::new();

pub(super) struct OsThread {
    pub(super) tid: i32,
    pthread: libc::pthread_t,
}

fn listed() -> MutexGuard<'static, BTreeMap<usize, OsThread>> {
    LISTED.get().lock().unwrap_or_else(PoisonError::into_inner)
}

/// Lists the calling OS thread.
///
/// # Safety
/// It calls [`remove`] before it exits.
pub(crate) unsafe fn add(address: usize) {
    // SAFETY: `pthread_self` takes nothing.
    let thread = OsThread { tid: kernel::own_tid(), pthread: unsafe { libc::pthread_self() } };
    listed().insert(address, thread);
}

pub(crate) fn remove(address: usize) {
    listed().remove(&address);
}

/// The thread cannot exit during `visit`.
pub(super) fn with<R>(address: usize, visit: impl FnOnce(&OsThread) -> Option<R>) -> Option<R> {
    visit(listed().get(&address)?)
}

impl OsThread {
    /// Its own stack, without the guard.
    pub(super) fn stack(&self) -> Option<Range<usize>> {
        let (mut attributes, mut bottom, mut size) = (MaybeUninit::uninit(), ptr::null_mut(), 0);
        // SAFETY: a listed thread is alive, and the attributes are used only once they are filled in.
        unsafe {
            if libc::pthread_getattr_np(self.pthread, attributes.as_mut_ptr()) != 0 {
                return None;
            }
            libc::pthread_attr_getstack(attributes.as_ptr(), &raw mut bottom, &raw mut size);
            libc::pthread_attr_destroy(attributes.as_mut_ptr());
        }
        Some(bottom.addr()..bottom.addr() + size)
    }
}
