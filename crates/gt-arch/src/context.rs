//! The interface over both backends.

use std::io;
use std::ptr::NonNull;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use crate::header::{Activity, Backend, CarrierState, Header, Hooks, RawContext, Reach};
use crate::kernel::{self, Probe};
use crate::{PoolSize, cache, green, locked_out, os_context};

/// A thread that can be suspended. This is a plain pointer: its holder tracks who may use it.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Context(pub(crate) RawContext);

// SAFETY: every method that touches the context is unsafe and demands exclusive use of it.
unsafe impl Send for Context {}

impl Context {
    /// Says what the context does when it is next switched to.
    ///
    /// # Safety
    /// The caller holds the context, which is new or has finished, and the hooks accept `data`.
    #[inline]
    pub unsafe fn assign(self, hooks: &'static Hooks, data: *const ()) {
        // SAFETY: the caller holds the context.
        let header = unsafe { self.0.as_ref() };
        header.hooks.set(Some(hooks));
        header.data.set(data);
    }

    /// Suspends `self` and runs `to` on the same carrier. Returns when `self` is switched to again,
    /// perhaps on another carrier. Thread-locals are `self`'s own before and after (rule 1).
    ///
    /// # Safety
    /// `self` is running, and cannot be preempted. The caller holds `to`, which is assigned or
    /// suspended and has the same backend. Nobody switches to `self` until `to` runs. A carrier's
    /// own context is switched to only on that carrier.
    #[inline(always)]
    pub unsafe fn switch(self, to: Context) {
        // SAFETY: the caller holds both contexts.
        unsafe {
            let header = self.0.as_ref();
            if header.is_direct || header.os.is_none() {
                green::switch(self.0, to.0);
            } else {
                os_context::switch(self.0, to.0);
            }
        }
    }

    /// Starts to load what the context at `address` needs first when it resumes. It may be gone.
    #[inline(always)]
    pub fn prefetch(address: usize, into: cache::Cache) {
        cache::prefetch(address, 2, into);
        green::prefetch(address, into);
    }

    /// Where the context is, for [`prefetch`](Context::prefetch).
    #[inline]
    pub fn address(self) -> usize {
        self.0.addr().get()
    }

    /// The form in which [`Hooks::finish`] returns a context.
    #[inline]
    pub fn into_raw(self) -> RawContext {
        self.0
    }
}

/// A stack of finished contexts, linked through themselves so that it never allocates.
#[derive(Default)]
pub struct ContextList {
    top: Option<Context>,
    len: PoolSize,
}

impl ContextList {
    /// Adds a context.
    ///
    /// # Safety
    /// The caller gives up the context, which has finished.
    #[inline]
    pub unsafe fn push(&mut self, context: Context) {
        // SAFETY: the list holds the context now.
        unsafe { context.0.as_ref() }.next.set(self.top.map(|top| top.0));
        self.top = Some(context);
        self.len.grow();
    }

    /// Takes the context that was added last.
    #[inline]
    pub fn pop(&mut self) -> Option<Context> {
        let context = self.top?;
        // SAFETY: the list holds the context.
        self.top = unsafe { context.0.as_ref() }.next.get().map(Context);
        self.len.shrink(1);
        Some(context)
    }

    /// [`pop`](ContextList::pop), unless that context cannot have another life as it is. It must
    /// then be retired.
    #[inline(always)]
    pub fn pop_reusable(&mut self) -> Option<Context> {
        let top = self.top?.0;
        // SAFETY: the list holds the context, which has finished. One with no OS thread is green.
        let is_reusable = unsafe { top.as_ref().os.is_none() && green::is_reusable(top) };
        if is_reusable { self.pop() } else { None }
    }

    /// [`pop`](ContextList::pop), for one who retires context after context. Their memory is cold,
    /// so this starts to load that of the next.
    pub fn pop_to_retire(&mut self) -> Option<Context> {
        let context = self.pop();
        if let Some(next) = self.top {
            green::prefetch_whole(next.address());
        }
        context
    }

    /// Starts a period of watching, and returns how many contexts the last one did not need.
    pub fn unneeded(&mut self) -> usize {
        self.len.unneeded()
    }

    /// Moves up to `most` contexts to `other`.
    pub fn move_to(&mut self, other: &mut ContextList, most: usize) {
        for context in std::iter::from_fn(|| self.pop()).take(most) {
            // SAFETY: it was in this list, so it has finished.
            unsafe { other.push(context) };
        }
    }

    /// How many contexts there are.
    #[inline]
    pub fn len(&self) -> usize {
        self.len.get()
    }

    /// Whether there are none.
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.top.is_none()
    }
}

/// An OS thread that runs contexts. It must be dropped on that thread, in its own context.
pub struct Carrier {
    state: Box<CarrierState>,
    own: Box<Header>,
    signals: Option<green::Signals>,
}

// SAFETY: the cells are used only by the running context; other threads touch only the atomics.
unsafe impl Sync for Carrier {}

impl Carrier {
    /// Makes the calling OS thread a carrier.
    ///
    /// # Safety
    /// For [`Backend::Green`], [`check_green`](crate::check_green) has passed.
    pub unsafe fn new(backend: Backend) -> io::Result<Carrier> {
        let is_green = backend == Backend::Green;
        let thread_pointer = if is_green { green::thread_pointer() } else { 0 };
        let state = Box::new(CarrierState { thread_pointer, ..CarrierState::default() });
        state.tid.store(kernel::own_tid(), Relaxed);
        let own = Box::new(Header::new(thread_pointer, (!is_green).then(os_context::new_parker)));
        own.carrier.set(&raw const *state);
        let signals = is_green.then(|| green::Signals::new(&state)).transpose()?;
        Ok(Carrier { state, own, signals })
    }

    /// The context in which the OS thread was born.
    #[inline]
    pub fn own_context(&self) -> Context {
        Context(NonNull::from(&*self.own))
    }

    /// Asks the kernel what the running context is doing. It does not allocate.
    pub fn activity(&self, probe: &mut Probe) -> Activity {
        let tid = self.state.tid.load(Relaxed);
        let (before, activity) = (locked_out::activity(tid), probe.activity(tid));
        locked_out::activity(tid).or(before).unwrap_or(activity)
    }

    /// The CPU time of the OS thread that executes the running context, if the system tells.
    pub fn cpu_time(&self) -> Option<Duration> {
        kernel::cpu_time(self.state.tid.load(Relaxed))
    }

    /// Sends the preemption signal. The OS backend has none.
    pub fn interrupt(&self, reach: Reach) {
        if let Some(signals) = &self.signals {
            self.state.even_in_syscall.store(reach == Reach::SystemCalls, Relaxed);
            signals.send();
        }
    }

    /// Counts the preemption signals that arrived, whether or not they could take effect.
    pub fn answers(&self) -> u32 {
        self.state.answers.load(Relaxed)
    }

    /// Whether, since the last call, a preemption signal has found a thread yielding to the kernel.
    pub fn was_yielding(&self) -> bool {
        self.state.was_yielding.swap(false, Relaxed)
    }

    /// Says the same of a thread whose yields do not reach the kernel.
    pub fn note_yielding(&self) {
        self.state.was_yielding.store(true, Relaxed);
    }

    /// Has the kernel send the preemption signal whenever the carrier has used some CPU time. Such a
    /// signal never finds the carrier in a system call, and a blocked carrier costs nothing to watch.
    pub fn start_self_interrupts(&self) {
        if let Some(signals) = &self.signals {
            self.state.even_in_syscall.store(false, Relaxed);
            signals.start_timer();
        }
    }

    /// Ends self-interrupts and unblocks the signal again. Call it in the carrier's own context.
    pub fn reset_signals(&self) {
        if let Some(signals) = &self.signals {
            signals.reset(&self.state);
        }
    }
}
