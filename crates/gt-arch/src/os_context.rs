//! The OS backend: a context is an OS thread that runs only from a switch to it until a switch away.

use std::ptr::NonNull;
use std::sync::atomic::Ordering::Relaxed;
use std::{io, thread};

use crossbeam_utils::sync::Parker;

use crate::green::os_threads;
use crate::header::{Header, OsContext, RawContext};
use crate::kernel;
use crate::system::{start_thread, thread_exit};

pub(crate) fn new_parker() -> Box<OsContext> {
    let parker = Parker::new();
    Box::new(OsContext { unparker: parker.unparker().clone(), parker, tid: 0.into() })
}

/// Starts an OS thread that waits to be switched to, and has one life.
pub(crate) fn create(stack_size: usize, name: Option<&str>) -> io::Result<RawContext> {
    let context = NonNull::from(Box::leak(Box::new(Header::new(0, Some(new_parker())))));
    let address = context.as_ptr().expose_provenance();
    let mut builder = thread::Builder::new().stack_size(stack_size);
    if let Some(name) = name.filter(|name| !name.contains('\0')) {
        builder = builder.name(name.to_owned());
    }
    let started = start_thread(builder, move || {
        // SAFETY: the header is freed only after `end` has switched away.
        let header = unsafe { &*std::ptr::with_exposed_provenance::<Header>(address) };
        // SAFETY: `end` removes it, and no hook unwinds.
        unsafe { os_threads::add(address) };
        wait(header);
        // SAFETY: the context was assigned before it was switched to.
        unsafe {
            (header.hooks().begin)(header.data.get());
            (header.hooks().run)(header.data.get());
        }
        // SAFETY: this is the last thing that the thread does.
        unsafe { thread_exit::end_thread_with(end, std::ptr::from_ref(header).cast()) };
    });
    // SAFETY: on an error no thread has the header.
    started.map(|_| context).inspect_err(|_| unsafe { destroy(context) })
}

/// Runs after the thread-local destructors, which may still call the scheduler.
fn end(header: *const ()) {
    // SAFETY: `create` passed the header of this thread, which is running and assigned.
    unsafe {
        let header = &*header.cast::<Header>();
        os_threads::remove(std::ptr::from_ref(header).addr());
        (header.hooks().end)(header.data.get());
        let to = (header.hooks().finish)(header.data.get());
        pass(NonNull::from(header), to);
    }
}

/// # Safety
/// The caller holds the context, which has finished.
pub(crate) unsafe fn destroy(context: RawContext) {
    // SAFETY: `create` leaked the box, and its thread no longer uses it.
    drop(unsafe { Box::from_raw(context.as_ptr()) });
}

/// # Safety
/// As for `Context::switch`.
#[cold]
pub(crate) unsafe fn switch(from: RawContext, to: RawContext) {
    // SAFETY: the caller holds both; `from` has not finished, so it stays allocated.
    unsafe {
        pass(from, to);
        wait(from.as_ref());
    }
}

/// # Safety
/// `from` is running and the caller holds `to`.
unsafe fn pass(from: RawContext, to: RawContext) {
    // SAFETY: both are alive until the unpark. It goes through a clone, because either may be
    // freed as soon as `to` runs.
    let unparker = unsafe {
        to.as_ref().carrier.set(from.as_ref().carrier.get());
        os_of(to.as_ref()).unparker.clone()
    };
    unparker.unpark();
}

fn wait(header: &Header) {
    os_of(header).parker.park();
    let tid = kernel::own_tid();
    os_of(header).tid.store(tid, Relaxed);
    // SAFETY: a carrier outlives the contexts that it is running.
    unsafe { &*header.carrier.get() }.tid.store(tid, Relaxed);
}

fn os_of(header: &Header) -> &OsContext {
    header.os.as_deref().expect("both contexts have the OS backend")
}
