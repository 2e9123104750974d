//! An OS thread that std does not know of, on a stack that glibc does not own.
//!
//! ```text
//! | guard | stack, with glibc's TCB | guard | alternate stack |
//! ```
//!
//! Before Linux 6.13 the second guard is only a gap. It would cost two more mappings, and there
//! those are scarce.

use std::ffi::{CString, c_void};
use std::mem::MaybeUninit;
use std::ops::Range;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::{io, ptr};

use super::glibc::{self, peek};
use super::guards::MADV_GUARD_INSTALL;
use super::memory::{map, page};
use super::place::guard_size;
use super::signals;

type Body = Box<dyn FnOnce() + Send>;

/// Unless it is joined, it runs on and its stack is never freed.
pub(crate) struct BareThread {
    thread: libc::pthread_t,
    mapping: Range<usize>,
    is_finished: Arc<AtomicBool>,
}

extern "C" fn start(body: *mut c_void) -> *mut c_void {
    // SAFETY: `create` has given the box up.
    unsafe { Box::from_raw(body.cast::<Body>())() };
    ptr::null_mut()
}

/// The lowest address of the stack of the thread with that thread pointer, if it is a bare one. Safe
/// in a signal handler.
///
/// # Safety
/// `tp` is the thread pointer of a live thread.
pub(super) unsafe fn stack_bottom(tp: usize) -> Option<usize> {
    let glibc = glibc::found()?;
    // SAFETY: every TCB has both fields.
    let field = |at| unsafe { peek::<usize>(glibc.pthread(tp) + at) };
    (field(glibc.start_routine) == start as *const () as usize).then(|| field(glibc.stack_block))
}

/// Makes a guard below either stack, and starts a thread on the first.
///
/// # Safety
/// The caller owns all four, and keeps them until that thread has been joined.
unsafe fn create([stack, alternate]: [Range<usize>; 2], body: Body) -> io::Result<libc::pthread_t> {
    let (mut settings, mut thread) = (MaybeUninit::uninit(), 0);
    let settings = settings.as_mut_ptr();
    // SAFETY: the caller's promise. Either the thread takes the box, or it is taken back here.
    unsafe {
        let guard = |stack: &Range<usize>| (stack.start - guard_size()) as *mut c_void;
        if libc::mprotect(guard(&stack), guard_size(), libc::PROT_NONE) != 0 {
            return Err(io::Error::last_os_error());
        }
        libc::madvise(guard(&alternate), guard_size(), MADV_GUARD_INSTALL);
        let body = Box::into_raw(Box::<Body>::new(Box::new(move || {
            signals::set_alternate_stack(alternate.start as *mut _, alternate.len());
            body();
        })));
        libc::pthread_attr_init(settings);
        libc::pthread_attr_setstack(settings, stack.start as *mut _, stack.len());
        let status = libc::pthread_create(&raw mut thread, settings, start, body.cast());
        libc::pthread_attr_destroy(settings);
        if status != 0 {
            drop(Box::from_raw(body));
            return Err(io::Error::from_raw_os_error(status));
        }
    }
    Ok(thread)
}

/// # Safety
/// The caller owns the mapping, and no thread is on it.
unsafe fn unmap(mapping: &Range<usize>) {
    // SAFETY: the caller's promise.
    unsafe { libc::munmap(mapping.start as *mut _, mapping.len()) };
}

impl BareThread {
    /// The self-check must have passed.
    pub(crate) fn spawn(name: &str, stack_size: usize, body: Body) -> io::Result<BareThread> {
        let (name, is_finished) = (CString::new(name)?, Arc::new(AtomicBool::new(false)));
        let finishes = is_finished.clone();
        let body = Box::new(move || {
            // SAFETY: the name ends with a zero.
            unsafe { libc::prctl(libc::PR_SET_NAME, name.as_ptr()) };
            // The hook has reported it.
            let _ = catch_unwind(AssertUnwindSafe(body));
            finishes.store(true, Relaxed);
        });
        // glibc takes the thread's control block and thread-locals out of its stack.
        let glibc = glibc::get();
        let taken = glibc.tcb_size + glibc.tls.len() + glibc.align;
        let [lower, upper] = [stack_size + taken, signals::alternate_stack_size()]
            .map(|size| guard_size() + size.next_multiple_of(page()));
        // SAFETY: the mapping is new, and only `join` frees it once there is a thread.
        unsafe {
            let start = map(None, lower + upper)?;
            let (middle, mapping) = (start + lower, start..start + lower + upper);
            let stacks = [start + guard_size()..middle, middle + guard_size()..mapping.end];
            let thread = create(stacks, body).inspect_err(|_| unmap(&mapping))?;
            Ok(BareThread { thread, mapping, is_finished })
        }
    }

    pub(crate) fn is_finished(&self) -> bool {
        self.is_finished.load(Relaxed)
    }

    pub(crate) fn join(self) {
        // SAFETY: nobody else joins it, and after a join it has left its stack.
        unsafe {
            if libc::pthread_join(self.thread, ptr::null_mut()) == 0 {
                unmap(&self.mapping);
            }
        }
    }
}
