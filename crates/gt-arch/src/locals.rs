//! Thread-locals that belong to no thread, for code that any thread may have to call.

use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::thread::{self, JoinHandle};
use std::{io, mem};

use crate::context::Context;
use crate::green;
use crate::header::Backend;
use crate::stacks::Stacks;
use crate::system::start_thread;

/// A set of thread-locals. The caller's own may be borrowed or destroyed; these never are.
pub struct Locals(Owner);

enum Owner {
    /// A green context that never runs.
    Context(Context, &'static Stacks),
    /// An OS thread, which makes the calls while the caller waits.
    Thread(Arc<Desk>, JoinHandle<()>),
}

#[derive(Default)]
struct Desk {
    request: Mutex<Request>,
    changed: Condvar,
}

#[derive(Default)]
enum Request {
    #[default]
    Nothing,
    Call(*mut dyn FnMut()),
    Quit,
}

// SAFETY: whoever calls `Locals::call` vouches that the work may run on another thread.
unsafe impl Send for Request {}

impl Locals {
    /// Fresh thread-locals. They last until [`retire`](Locals::retire).
    ///
    /// # Safety
    /// The caller is not a green thread.
    pub unsafe fn new(stacks: &'static Stacks) -> io::Result<Locals> {
        if stacks.backend() == Backend::Green {
            let context = stacks.create(None)?;
            // SAFETY: the context is new and green.
            unsafe { green::prepare_locals(context.0) };
            return Ok(Locals(Owner::Context(context, stacks)));
        }
        let desk = Arc::new(Desk::default());
        let (served, builder) = (desk.clone(), thread::Builder::new().name("gt-policy".to_owned()));
        Ok(Locals(Owner::Thread(desk, start_thread(builder, move || served.serve())?)))
    }

    /// Calls `work` with these thread-locals.
    ///
    /// # Safety
    /// Nobody else is in this call, the caller cannot be preempted, and `work` does not unwind and
    /// could be sent to another thread.
    #[inline]
    pub unsafe fn call(&self, work: &mut dyn FnMut()) {
        match &self.0 {
            // SAFETY: the caller's promise.
            Owner::Context(context, _) => unsafe { green::with_locals(context.0, work) },
            Owner::Thread(desk, _) => {
                // SAFETY: only the lifetime changes, and the call is over before this returns.
                let work = unsafe { mem::transmute::<&mut dyn FnMut(), *mut dyn FnMut()>(work) };
                desk.post(Request::Call(work));
                drop(desk.wait_until(|request| matches!(request, Request::Nothing)));
            }
        }
    }

    /// Runs the thread-locals' destructors.
    ///
    /// # Safety
    /// The caller is not a green thread.
    pub unsafe fn retire(self) {
        match self.0 {
            // SAFETY: the context came from there, and nothing is on its stack.
            Owner::Context(context, stacks) => unsafe { stacks.retire([context]) },
            Owner::Thread(desk, thread) => {
                desk.post(Request::Quit);
                let _ = thread.join();
            }
        }
    }
}

impl Desk {
    fn post(&self, request: Request) {
        *self.request.lock().unwrap_or_else(PoisonError::into_inner) = request;
        self.changed.notify_all();
    }

    fn wait_until(&self, holds: impl Fn(&Request) -> bool) -> MutexGuard<'_, Request> {
        let request = self.request.lock().unwrap_or_else(PoisonError::into_inner);
        let waited = self.changed.wait_while(request, |request| !holds(request));
        waited.unwrap_or_else(PoisonError::into_inner)
    }

    fn serve(&self) {
        loop {
            let request = self.wait_until(|request| !matches!(request, Request::Nothing));
            let Request::Call(work) = *request else { return };
            drop(request);
            // SAFETY: its owner waits in `call` until the request is withdrawn.
            unsafe { (*work)() };
            self.post(Request::Nothing);
        }
    }
}
