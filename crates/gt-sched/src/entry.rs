//! A thread's scheduling record.
//!
//! Entries are never freed, only reused, so a [`Task`](crate::Task) is a plain reference and the
//! queues can link entries together with neither `unsafe` nor allocation. The fields are atomics
//! only to make that sharing safe: the run queue's lock orders the accesses that matter, and
//! a [`Loan`] those of code outside gt.

use std::any::Any;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU8, AtomicU64, AtomicUsize};
use std::sync::{Mutex, PoisonError};

use crossbeam_utils::atomic::AtomicCell;

use crate::loan::Loan;
use crate::nanos::Nanos;
use crate::task::{Handle, Task};

/// The highest priority.
pub const MAX_PRIORITY: u8 = 63;
/// The priority of a thread that was given none.
pub const DEFAULT_PRIORITY: u8 = 31;

pub(crate) type Link = AtomicCell<Option<&'static Entry>>;

/// What the scheduler knows about one thread.
#[derive(Default)]
#[repr(C)]
pub struct Entry {
    pub(crate) next: Link,
    pub(crate) prev: Link,
    /// The run queue in which the thread is ready, or zero.
    pub(crate) queue: AtomicUsize,
    pub(crate) cpu_time: AtomicU64,
    pub(crate) scratch: [AtomicU64; 2],
    pub(crate) arrival: AtomicU64,
    pub(crate) priority: AtomicU8,
    pub(crate) level: AtomicU8,
    pub(crate) inherits: AtomicBool,
    /// Whether a `Fifo` or a `Heap` holds the entry.
    pub(crate) linked: AtomicBool,
    has_attribute: AtomicBool,
    /// Whether it was spawned by something other than the thread running on its first worker.
    pub(crate) is_from_outside: AtomicBool,
    pub(crate) id: AtomicU64,
    pub(crate) loan: Loan,
    /// Says which container holds a lent entry.
    pub(crate) stamp: AtomicU64,
    pub(crate) child: Link,
    pub(crate) key: AtomicU64,
    /// Orders equal keys in a `Heap`.
    pub(crate) tie: AtomicU64,
    attribute: Mutex<Option<Box<dyn Any + Send>>>,
}

impl Entry {
    /// Where the id is, for a debugger.
    pub const ID_OFFSET: usize = std::mem::offset_of!(Entry, id);

    /// Makes the entry describe a new thread. It frees nothing. The entry must not be
    /// [pinned](Entry::is_pinned).
    #[inline]
    pub fn reset(&self, priority: u8) {
        self.cpu_time.store(0, Relaxed);
        self.scratch[0].store(0, Relaxed);
        self.scratch[1].store(0, Relaxed);
        self.priority.store(priority, Relaxed);
        self.level.store(0, Relaxed);
        self.inherits.store(false, Relaxed);
        self.has_attribute.store(false, Relaxed);
        self.is_from_outside.store(false, Relaxed);
    }

    /// Says that the running thread is not the one that spawns this one.
    #[inline]
    pub fn set_from_outside(&self) {
        self.is_from_outside.store(true, Relaxed);
    }

    /// Sets what [`Task::id`](crate::Task::id) returns.
    #[inline]
    pub fn set_id(&self, id: u64) {
        self.id.store(id, Relaxed);
    }

    /// Sets the effective priority and whether the thread inherits. The thread must not be ready:
    /// use [`ReadyQueue::reprioritize`](crate::host::ReadyQueue::reprioritize) for one that is.
    #[inline]
    pub fn set_urgency(&self, priority: u8, inherits: bool) {
        self.priority.store(priority, Relaxed);
        self.inherits.store(inherits, Relaxed);
    }

    /// Adds to the thread's CPU time.
    #[inline]
    pub fn charge(&self, ran: Nanos) {
        self.cpu_time.store(self.cpu_time.load(Relaxed).wrapping_add(ran.get()), Relaxed);
    }

    /// Attaches the value that [`Task::attribute`](crate::Task::attribute) returns.
    pub fn set_attribute(&self, value: Box<dyn Any + Send>) {
        let old = self.attribute.lock().unwrap_or_else(PoisonError::into_inner).replace(value);
        self.has_attribute.store(true, Relaxed);
        drop(old);
    }

    /// Whether a [`Fifo`](crate::Fifo) or a [`Heap`](crate::Heap) holds the entry.
    #[inline]
    pub fn is_linked(&self) -> bool {
        self.linked.load(Relaxed)
    }

    /// The entry that stood behind this one when it was last in a container.
    #[inline]
    pub fn behind(&self) -> Option<&'static Entry> {
        self.next.load()
    }

    /// A task that code outside gt may keep: it has no effect after [`end_loan`](Entry::end_loan).
    #[inline]
    pub fn lend(&'static self) -> Task {
        self.loan.begin();
        Task(Handle::lent(self, self.loan.serial()))
    }

    /// Whether [`end_loan`](Entry::end_loan) is due when the thread exits.
    #[inline]
    pub fn is_lent(&self) -> bool {
        self.loan.is_open()
    }

    /// Tells the tasks that were lent that their thread has exited.
    pub fn end_loan(&self) {
        self.loan.end();
    }

    /// Whether a lent task or its container still uses the entry, which cannot be reused until it
    /// stops. Once the loan has ended, `false` is final.
    pub fn is_pinned(&self) -> bool {
        self.loan.is_pinned()
    }

    /// Frees what the entry owns, which is unused and unpinned, so that its memory may be zeroed.
    /// Returns what [`restore`](Entry::restore) needs.
    pub fn retire(&self) -> u64 {
        drop(self.attribute.lock().unwrap_or_else(PoisonError::into_inner).take());
        self.loan.count()
    }

    /// Keeps tasks that were lent before [`retire`](Entry::retire) from matching a later loan. A
    /// greater number than it gave serves as well.
    pub fn restore(&self, loans: u64) {
        self.loan.set_count(loans);
    }

    pub(crate) fn attribute<T: Copy + 'static>(&self) -> Option<T> {
        if !self.has_attribute.load(Relaxed) {
            return None;
        }
        let value = self.attribute.lock().unwrap_or_else(PoisonError::into_inner);
        value.as_ref()?.downcast_ref().copied()
    }
}
