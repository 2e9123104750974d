//! The data that both backends keep for a context and for a carrier.

use std::cell::{Cell, OnceCell};
use std::ptr::{self, NonNull};
use std::sync::atomic::{AtomicBool, AtomicI32, AtomicU32};

use crossbeam_utils::sync::Unparker;

use crate::green::{self, FrameFitter, Modes};

/// What carries a thread.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Backend {
    /// A stack and a thread control block of its own, on any OS thread.
    Green,
    /// An OS thread of its own.
    Os,
}

/// What the kernel is doing with an OS thread.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Activity {
    /// It runs, or there is no way to tell.
    Running,
    /// It is said to be able to run, but has not since the last look; or it waits for a spin lock
    /// that any other in its place would need too.
    Delayed,
    /// It waits for another of gt's spin locks.
    LockedOut,
    /// It waits, and there is no telling for what.
    Asleep,
    /// It waits on a futex, so perhaps for a lock.
    Futex,
    /// It waits for the kernel to find it memory or a descriptor. That ends by itself, and the next
    /// thread would probably wait for the same.
    Allocating,
    /// It waits for something else.
    Blocked,
}

/// Where a preemption signal may take effect.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Reach {
    /// Outside libc and the loader.
    OutsideLibc,
    /// Also in a system call, which is interrupted and restarted later.
    SystemCalls,
}

/// The code that a context runs. Each hook gets the pointer given to `Context::assign`.
///
/// A life is `begin`, `run`, the thread-local destructors, `end`, `finish`. No hook may unwind.
pub struct Hooks {
    /// Called first. The thread-locals may still be those of the context's previous life.
    pub begin: unsafe fn(*const ()),
    /// The thread's body, with fresh thread-locals.
    pub run: unsafe fn(*const ()),
    /// Called while the thread can still block.
    pub end: unsafe fn(*const ()),
    /// Called last. Returns the context to switch to.
    pub finish: unsafe fn(*const ()) -> RawContext,
    /// In the signal handler: whether to preempt. After `true` it must say `false` until `end_preempt`.
    pub begin_preempt: unsafe fn(*const ()) -> bool,
    /// In the signal handler: switches away, and returns when the thread runs again.
    pub preempt: unsafe fn(*const ()),
    /// In the signal handler: ends a `begin_preempt`.
    pub end_preempt: unsafe fn(*const ()),
    /// In the fault handler: the thread's name.
    pub name: unsafe fn(*const ()) -> Option<&'static str>,
}

pub(crate) type RawContext = NonNull<Header>;

/// A context. Its cells belong to whoever runs it or, while it is suspended, holds it.
#[repr(C)]
pub struct Header {
    /// The saved stack pointer, or the generator. The native switch relies on it being first.
    pub(crate) resume: Cell<usize>,
    pub(crate) thread_pointer: usize,
    /// The carrier that runs the context, handed on at each switch.
    pub(crate) carrier: Cell<*const CarrierState>,
    pub(crate) data: Cell<*const ()>,
    pub(crate) hooks: Cell<Option<&'static Hooks>>,
    pub(crate) next: Cell<Option<RawContext>>,
    /// Whether `data` is a live thread, which signal handlers may ask about.
    pub(crate) open: AtomicBool,
    /// Whether it switches in the quickest way, so that a switch has nothing else to test.
    pub(crate) is_direct: bool,
    /// The floating-point modes with which a green context resumes.
    #[allow(dead_code, reason = "it serves only the green backend")]
    pub(crate) modes: Cell<Modes>,
    /// Present for the OS backend.
    pub(crate) os: Option<Box<OsContext>>,
}

impl Header {
    pub(crate) fn new(thread_pointer: usize, os: Option<Box<OsContext>>) -> Header {
        Header {
            resume: Cell::new(0),
            thread_pointer,
            carrier: Cell::new(ptr::null()),
            data: Cell::new(ptr::null()),
            hooks: Cell::new(None),
            next: Cell::new(None),
            open: AtomicBool::new(false),
            is_direct: os.is_none() && green::can_switch_directly(),
            modes: Cell::new(Modes::DEFAULT),
            os,
        }
    }

    #[inline]
    pub(crate) fn hooks(&self) -> &'static Hooks {
        self.hooks.get().expect("a context is assigned before it runs")
    }
}

/// How an OS context waits for its turn.
pub(crate) struct OsContext {
    pub(crate) parker: crossbeam_utils::sync::Parker,
    pub(crate) unparker: Unparker,
    /// The kernel's id of its OS thread, for a debugger.
    pub(crate) tid: AtomicI32,
}

/// What signal handlers and the monitor need to know about a carrier.
#[derive(Default)]
#[allow(dead_code, reason = "most fields serve only the green backend")]
pub(crate) struct CarrierState {
    /// The kernel's id of the OS thread that executes the running context.
    pub(crate) tid: AtomicI32,
    /// The OS thread's own thread pointer.
    pub(crate) thread_pointer: usize,
    /// The signal mask that the OS thread has outside signal handlers.
    pub(crate) mask: Cell<u64>,
    /// Fits a frame that another carrier's signal made to this one.
    pub(crate) frame_fitter: OnceCell<FrameFitter>,
    /// Preemptions put off in a row because the mask was another.
    pub(crate) odd_masks: Cell<u32>,
    /// A thread has changed the mask, and not changed it back.
    pub(crate) is_masked: AtomicBool,
    /// How many preemption signals reached gt's handler.
    pub(crate) answers: AtomicU32,
    pub(crate) even_in_syscall: AtomicBool,
    /// A preemption signal found the thread in `sched_yield`.
    pub(crate) was_yielding: AtomicBool,
}
