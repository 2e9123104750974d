//! An OS thread that runs green threads, for whichever worker it holds.

use std::cell::Cell;
use std::ptr::NonNull;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::{Acquire, Release};

use gt_arch::{Context, PoolSize};

use super::locked::PassedLock;
use super::queue::{RunQueue, Worker};
use crate::base::busy_lock::BusyLock;
use crate::thread::pool::Class;
use crate::thread::record::Record;

/// The number of one of a runtime's workers.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct WorkerId(pub(crate) usize);

/// How the context that last ran on a carrier stopped. The next one takes this, and finishes what
/// the other could not do while it was still on its stack.
pub(crate) enum Previous {
    /// It has left nothing to do but unlock.
    Left(PassedLock),
    /// Its thread is to be parked.
    Parks(PassedLock, &'static Record),
    /// Its thread has exited, and it is to be pooled.
    Exited(PassedLock, Context, &'static Class),
}

/// The worker that a carrier holds or last held, and where its parts are.
#[derive(Clone, Copy, Default)]
pub(super) struct Assignment {
    pub(super) id: WorkerId,
    pub(super) queue: *const BusyLock<RunQueue>,
    pub(super) worker: *mut Worker,
}

/// The cells belong to the context that the carrier is running.
pub(crate) struct Carrier {
    /// Its own context and its signals.
    pub(crate) os: gt_arch::Carrier,
    pub(super) assignment: Cell<Assignment>,
    pub(crate) previous: Cell<Option<Previous>>,
    /// In place of `previous`: a thread that is in the signal handler, and is to be preempted.
    pub(crate) interrupted: Cell<Option<&'static Record>>,
    /// A joiner to wake once the run queue is unlocked, because it is not of this runtime.
    pub(crate) foreign_joiner: Cell<Option<&'static Record>>,
    /// A picked thread that must be started from the carrier's own context.
    pub(crate) pending: Cell<Option<&'static Record>>,
    #[cfg(feature = "intercept")]
    pub(crate) answers: Answers,
    order: AtomicUsize,
    /// The OS thread's own record, whose parker outlives the carrier (rule 7).
    pub(crate) record: &'static Record,
    /// Belongs to the list of spares.
    next: Cell<Option<CarrierRef>>,
}

/// What the kernel has said of a carrier, which does not change.
#[cfg(feature = "intercept")]
#[derive(Default)]
pub struct Answers {
    /// From `gettid`.
    pub tid: std::cell::OnceCell<libc::pid_t>,
    /// From `sigaltstack`, outside handlers.
    pub signal_stack: std::cell::OnceCell<libc::stack_t>,
}

/// What a spare carrier is told to do.
#[derive(Clone, Copy)]
pub(crate) enum Order {
    Serve(WorkerId),
    Retire,
}

const NO_ORDER: usize = usize::MAX;
const RETIRE: usize = usize::MAX - 1;

impl Carrier {
    pub(crate) fn new(os: gt_arch::Carrier, record: &'static Record) -> Carrier {
        let (assignment, previous, interrupted, foreign_joiner, pending, next) = Default::default();
        let order = AtomicUsize::new(NO_ORDER);
        Carrier {
            os,
            assignment,
            previous,
            interrupted,
            foreign_joiner,
            pending,
            #[cfg(feature = "intercept")]
            answers: Answers::default(),
            order,
            record,
            next,
        }
    }

    /// # Safety
    /// `record` is the caller's own, belongs to a runtime, and cannot be preempted during `'a`.
    #[inline(always)]
    pub(crate) unsafe fn of<'a>(record: &Record) -> &'a Carrier {
        // SAFETY: whoever switched to the thread set the link, and a carrier outlives the turns that it runs.
        unsafe { &*record.carrier.get() }
    }

    /// Links `record`, whose thread is about to run on it. Its worker does not change under a thread.
    #[inline(always)]
    pub(crate) fn take_on(&self, record: &Record) {
        record.carrier.set(self);
        record.queue.set(self.assignment.get().queue);
    }

    /// The worker that it holds or last held.
    #[inline(always)]
    pub(crate) fn worker_id(&self) -> WorkerId {
        self.assignment.get().id
    }

    pub(crate) fn await_order(&self) -> Order {
        loop {
            match self.order.swap(NO_ORDER, Acquire) {
                NO_ORDER => self.record.parker.park(None),
                RETIRE => return Order::Retire,
                worker => return Order::Serve(WorkerId(worker)),
            }
        }
    }
}

/// Points to a carrier, which lives until it has been told to retire or its runtime has stopped.
/// The monitor has exited by then.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct CarrierRef(NonNull<Carrier>);

// SAFETY: other threads reach only `os`, the atomics and the record, which are all `Sync`.
unsafe impl Send for CarrierRef {}

impl CarrierRef {
    #[inline(always)]
    pub(crate) fn new(carrier: &Carrier) -> CarrierRef {
        CarrierRef(NonNull::from(carrier))
    }

    #[inline(always)]
    pub(crate) fn as_ptr(self) -> *const Carrier {
        self.0.as_ptr()
    }

    /// # Safety
    /// The caller is the monitor, and the carrier holds a worker, which only the monitor changes.
    pub(crate) unsafe fn os<'a>(self) -> &'a gt_arch::Carrier {
        // SAFETY: such a carrier is alive.
        unsafe { &(*self.0.as_ptr()).os }
    }
}

/// A carrier that waits for an order, and gets exactly one.
pub(crate) struct Spare(CarrierRef);

impl Spare {
    pub(crate) fn carrier(&self) -> CarrierRef {
        self.0
    }

    pub(crate) fn order(self, order: Order) {
        // SAFETY: the carrier waits until the order is stored, and is not touched after that.
        let (slot, record) = unsafe { (&self.0.0.as_ref().order, self.0.0.as_ref().record) };
        let code = match order {
            Order::Serve(worker) => worker.0,
            Order::Retire => RETIRE,
        };
        slot.store(code, Release);
        record.parker.unpark();
    }
}

/// Carriers without a worker, the most recently used first.
#[derive(Default)]
pub(crate) struct Spares {
    top: Option<CarrierRef>,
    len: PoolSize,
}

impl Spares {
    /// The carrier must call `await_order` next.
    pub(crate) fn push(&mut self, carrier: &Carrier) {
        carrier.next.set(self.top.replace(CarrierRef::new(carrier)));
        self.len.grow();
    }

    pub(crate) fn pop(&mut self) -> Option<Spare> {
        let top = self.top?;
        // SAFETY: a carrier in the list has had no order, so it is alive.
        self.top = unsafe { top.0.as_ref() }.next.get();
        self.len.shrink(1);
        Some(Spare(top))
    }

    pub(crate) fn len(&self) -> usize {
        self.len.get()
    }

    /// Starts a period of watching, and returns how many spares the last one did not need.
    pub(crate) fn unneeded(&mut self) -> usize {
        self.len.unneeded()
    }
}
