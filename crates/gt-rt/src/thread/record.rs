//! The record of one thread.
//!
//! Records are reused and never freed (rule 7), so a `&'static Record` is always safe to follow.
//! It stands for one particular thread only while a reference is counted in `life`, or while its
//! `key` is as expected.

use std::cell::{Cell, UnsafeCell};
use std::mem::{MaybeUninit, offset_of};
use std::panic::Location;
use std::ptr;
use std::sync::Arc;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicBool, AtomicI64, AtomicPtr, AtomicU8, AtomicU32, AtomicU64};
use std::time::Instant;

use crossbeam_utils::atomic::AtomicCell;
use gt_arch::Context;
use gt_sched::host::{Entry, entry_of, task_of};
use gt_sched::{Nanos, Task};

use super::awaiter::Awaiter;
use super::life::Life;
use super::state::State;
use super::token::Token;
use super::urgency::{AtomicUrgency, Claims, Urgency};
use super::waiting::WaitKind;
use crate::base::spin::SpinLock;
use crate::base::sync::Parker;
use crate::base::tree::{Branch, Tree};

pub(crate) type Site = &'static Location<'static>;

/// Names one thread for good: its record's address, and how often the record has been used. The
/// six lowest bits are zero.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Key(pub(crate) u64);

impl Key {
    const ADDRESS_BITS: u32 = 48;

    #[inline]
    pub(crate) fn record(self) -> &'static Record {
        // SAFETY: keys are made only from records, which are never freed (rule 7).
        unsafe { &*ptr::with_exposed_provenance((self.0 % (1 << Key::ADDRESS_BITS)) as usize) }
    }
}

/// How often a record has been used and lent, so that no old key or task matches a later one.
#[derive(Clone, Copy, Default)]
pub(crate) struct Past {
    uses: u64,
    loans: u64,
}

impl Past {
    /// One that covers both.
    pub(crate) fn max(self, other: Past) -> Past {
        Past { uses: self.uses.max(other.uses), loans: self.loans.max(other.loans) }
    }
}

/// A pointer to a structure of a higher layer, which alone knows the type and follows it.
#[derive(Default)]
pub(crate) struct Uplink(AtomicPtr<()>);

impl Uplink {
    #[inline]
    pub(crate) fn get<T>(&self) -> *const T {
        self.0.load(Relaxed).cast()
    }

    #[inline]
    pub(crate) fn set<T>(&self, pointer: *const T) {
        self.0.store(pointer.cast_mut().cast(), Relaxed);
    }
}

/// Room for a thread's closure, and later its result.
#[repr(align(16))]
pub(crate) struct Payload(pub(crate) UnsafeCell<MaybeUninit<[u8; 64]>>);

impl Default for Payload {
    fn default() -> Payload {
        Payload(UnsafeCell::new(MaybeUninit::uninit()))
    }
}

/// What a thread's urgency comes from, and what depends on it.
#[derive(Default)]
pub(crate) struct Ties {
    pub(crate) claims: Claims,
    /// Its places in those wait lists that have had others in them too.
    pub(crate) nodes: Tree,
}

/// What becomes of a thread when its runtime is dropped.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum AtShutdown {
    /// It is cancelled, and waited for.
    #[default]
    Cancel,
    /// A destructor has started it since then, and may join it. It is cancelled after the others.
    CancelLast,
    /// It is only waited for, since a destructor needs its work.
    Wait,
    /// It runs on, being an adopted one of std's.
    Leave,
}

/// Which of its run queue's rescue lists a ready thread is on.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(crate) enum Listed {
    #[default]
    No,
    /// It last stopped against its will, so it may hold any lock.
    Preempted,
    /// It was woken from outside its worker, and may pass a crowd.
    Woken,
    /// It has given up a wait for a mutex, and has yet to take its donation back.
    Leaver,
}

/// Its place there.
#[derive(Default)]
pub(crate) struct RescueLinks {
    pub(crate) earlier: Cell<Option<&'static Record>>,
    pub(crate) later: Cell<Option<&'static Record>>,
    /// When it was preempted.
    pub(crate) since: Cell<Nanos>,
    /// The level under which a leaver is listed.
    pub(crate) level: Cell<u8>,
}

/// The `Cell`s belong to the thread while it runs, and otherwise to whoever holds it: its spawner,
/// a run queue, or a free list.
#[derive(Default)]
#[repr(C, align(64))]
pub(crate) struct Record {
    /// First, so that a `Task` is the record's address.
    pub(crate) entry: Entry,
    /// How many critical sections the thread is in. Only it and its signal handler touch this.
    pub(crate) depth: AtomicU32,
    pub(crate) state: State,
    pub(crate) cancelled: AtomicBool,
    pub(crate) context: Cell<Option<Context>>,
    /// The `Carrier` that runs the thread.
    pub(crate) carrier: Uplink,
    /// That carrier's run queue. With this copy, a lock that every switch waits for is a load nearer.
    pub(crate) queue: Uplink,
    /// About where its stack pointer was when it last stopped.
    pub(crate) stopped_at: Cell<usize>,

    /// The `Shared` state of its runtime; null for a thread that is none of a runtime's.
    pub(crate) runtime: Uplink,
    pub(crate) life: Life,
    key: AtomicU64,
    /// The effective priority, and the best level among those who wait for its mutexes. Changed
    /// under `ties`, and copied to `entry` under a run queue's lock.
    pub(crate) urgency: AtomicUrgency,
    pub(crate) base_priority: AtomicU8,
    /// A runtime schedules it; if not, it is a plain OS thread.
    pub(crate) is_scheduled: AtomicBool,
    /// Its runtime's policy is strict.
    pub(crate) is_strict: AtomicBool,
    pub(crate) listed: AtomicCell<Listed>,
    pub(crate) wait_kind: AtomicCell<WaitKind>,
    /// Its wait has no deadline, so it can be part of a deadlock.
    pub(crate) waits_for_ever: AtomicBool,
    pub(crate) wait_site: AtomicCell<Option<Site>>,
    /// The mutex or thread that it waits for, as `graph::Edge` encodes it.
    pub(crate) edge: AtomicU64,
    pub(crate) joiner: AtomicCell<Option<&'static Record>>,
    pub(crate) last_worker: AtomicU32,
    /// Held by whoever follows it into a line in which it waits. It cannot return meanwhile.
    pub(crate) follower: SpinLock<()>,
    /// A search for a cycle has come through its present wait.
    pub(crate) is_on_path: AtomicBool,
    /// Cancellation is held back.
    pub(crate) shielded: Cell<bool>,
    pub(crate) at_shutdown: AtomicCell<AtShutdown>,
    pub(crate) token: Token,
    /// For how many more slices the monitor expects it to make blocking system calls.
    pub(crate) blocking_slices: AtomicU8,
    /// The level that the trace last showed.
    pub(crate) traced_level: AtomicU8,
    /// Counts its spawns onto a runtime in which it has no worker. It wraps.
    pub(crate) spawns_from_outside: Cell<u16>,

    /// The `Class` that the record belongs to.
    pub(crate) class: Uplink,
    /// The `Chunk` that it was made in.
    pub(crate) chunk: Uplink,
    pub(crate) next_free: Cell<Option<&'static Record>>,
    /// Free records that the thread keeps for its next spawns, to save taking a lock.
    pub(crate) kept_records: [Cell<Option<&'static Record>>; 2],
    pub(crate) spawned_at: Cell<Nanos>,
    pub(crate) spawn_site: Cell<Option<Site>>,
    /// Runs the closure in `payload`.
    pub(crate) body: Cell<Option<unsafe fn(&'static Record)>>,
    pub(crate) awaiter: Awaiter,
    is_named: AtomicBool,
    pub(crate) payload: Payload,

    pub(crate) ties: SpinLock<Ties>,
    /// Belongs to the wait graph's lock.
    pub(crate) in_path: Branch,
    /// It stays after the thread, because recycling a record must free nothing (rule 2).
    name: UnsafeCell<Option<Arc<str>>>,
    /// Blocks a plain OS thread.
    pub(crate) parker: Parker,
    /// The worker among whose timers `timer` is, plus one. Written under its queue's lock.
    pub(crate) timer_worker: AtomicU32,
    pub(crate) timer: Entry,
    /// A thread that set its timer a little later, and so may be due next. It is only a hint.
    pub(crate) later_timer: AtomicCell<Option<&'static Record>>,
    /// The deadline that it has just made of a timeout, until it first waits for it. Zeroes are an
    /// `Instant` on every system (rule 7).
    pub(crate) fresh_deadline: Cell<Option<Instant>>,
    pub(crate) rescue: RescueLinks,
    /// The address, descriptor or process that it waits for in libc.
    pub(crate) wait_subject: AtomicI64,
    /// How often it has called `sched_yield` since it last waited in libc.
    #[cfg(feature = "intercept")]
    pub(crate) yields: Cell<u32>,
}

// SAFETY: each cell has one owner at a time, as stated above, and changes owner through a lock or
// an atomic. `name` and the spawn site are written only before `life` publishes the record.
unsafe impl Sync for Record {}
// SAFETY: nothing in a record belongs to an OS thread.
unsafe impl Send for Record {}

impl Record {
    /// Where `is_named` and `name` are, for a debugger.
    #[allow(dead_code, reason = "only some targets describe themselves")]
    pub(crate) const NAME_OFFSETS: [usize; 2] =
        [offset_of!(Record, is_named), offset_of!(Record, name)];

    /// Gives a record its identity, when it is new or its memory has been zeroed.
    pub(crate) fn settle<C, K>(&'static self, class: &'static C, chunk: &'static K, past: Past) {
        let address = ptr::from_ref(self).expose_provenance() as u64;
        assert!(address >> Key::ADDRESS_BITS == 0, "gt needs heap addresses of at most 48 bits");
        self.key.store(address | past.uses << Key::ADDRESS_BITS, Relaxed);
        self.entry.restore(past.loans);
        self.class.set(class);
        self.chunk.set(chunk);
    }

    /// Frees what a record owns, so that its memory may be zeroed.
    ///
    /// # Safety
    /// The record is free, and the caller holds it.
    pub(crate) unsafe fn retire(&self) -> Past {
        // SAFETY: only a counted reference reads the name.
        unsafe { *self.name.get() = None };
        Past { uses: self.key().0 >> Key::ADDRESS_BITS, loans: self.entry.retire() }
    }

    /// Makes a free record describe a new thread.
    #[inline]
    pub(crate) fn reset(&self, priority: u8) {
        self.entry.reset(priority);
        self.key.store(self.key.load(Relaxed).wrapping_add(1 << Key::ADDRESS_BITS), Relaxed);
        self.urgency.set(Urgency::of_priority(priority));
        self.base_priority.store(priority, Relaxed);
        self.state.reset();
        self.cancelled.store(false, Relaxed);
        self.blocking_slices.store(0, Relaxed);
        self.token.clear();
        self.awaiter.reset();
        self.at_shutdown.store(AtShutdown::Cancel);
        self.shielded.set(false);
        self.is_named.store(false, Relaxed);
    }

    /// # Safety
    /// The thread has no name yet, and nobody else is giving it one.
    pub(crate) unsafe fn set_name(&self, name: Arc<str>) {
        // SAFETY: nobody reads the name until the flag is set.
        unsafe { *self.name.get() = Some(name) };
        self.is_named.store(true, Release);
    }

    /// # Safety
    /// The caller has a counted reference for as long as it uses the result.
    pub(crate) unsafe fn name(&self) -> Option<&Arc<str>> {
        // SAFETY: a name does not change while the record is published.
        self.is_named.load(Acquire).then(|| unsafe { &*self.name.get() }.as_ref()).flatten()
    }

    #[inline]
    pub(crate) fn key(&self) -> Key {
        Key(self.key.load(Relaxed))
    }

    #[inline]
    pub(crate) fn task(&'static self) -> Task {
        task_of(&self.entry)
    }

    #[inline]
    pub(crate) fn id(&'static self) -> u64 {
        self.task().id()
    }

    #[inline]
    pub(crate) fn is(&self, other: &Record) -> bool {
        ptr::eq(self, other)
    }

    /// The urgency with which the thread waits, donations included.
    #[inline]
    pub(crate) fn rank(&'static self) -> Urgency {
        self.urgency.get().join(Urgency::new(0, self.task().level()))
    }

    /// The urgency that the thread has of its own.
    pub(crate) fn own_rank(&'static self) -> Urgency {
        Urgency::new(self.base_priority.load(Relaxed), self.task().level())
    }

    /// Whether the thread should start to unwind.
    #[inline]
    pub(crate) fn must_unwind(&self) -> bool {
        self.cancelled.load(Acquire) && {
            std::hint::cold_path();
            self.can_unwind()
        }
    }

    /// Whether a cancellation would end the thread's wait. Only the thread itself may ask.
    #[inline]
    pub(crate) fn can_unwind(&self) -> bool {
        !self.shielded.get() && !std::thread::panicking()
    }

    /// # Safety
    /// The task is a record's `entry`.
    #[inline]
    pub(crate) unsafe fn of_task(task: Task) -> &'static Record {
        // SAFETY: the caller's promise; `settle` exposed the address.
        unsafe { &*ptr::with_exposed_provenance(ptr::from_ref(entry_of(task)).addr()) }
    }

    /// # Safety
    /// The task is a record's `timer`.
    pub(crate) unsafe fn of_timer(task: Task) -> &'static Record {
        let address = ptr::from_ref(entry_of(task)).addr() - offset_of!(Record, timer);
        // SAFETY: the caller's promise; `settle` exposed the address.
        unsafe { &*ptr::with_exposed_provenance(address) }
    }
}

/// A stack of records, linked through themselves so that it never allocates.
#[derive(Default)]
pub(crate) struct RecordList {
    top: Option<&'static Record>,
    len: usize,
}

impl RecordList {
    /// The caller gives up the record, which is free or has not yet run.
    #[inline]
    pub(crate) fn push(&mut self, record: &'static Record) {
        record.next_free.set(self.top.replace(record));
        self.len += 1;
    }

    #[inline]
    pub(crate) fn pop(&mut self) -> Option<&'static Record> {
        let record = self.top?;
        self.top = record.next_free.get();
        self.len -= 1;
        Some(record)
    }

    #[inline]
    pub(crate) fn len(&self) -> usize {
        self.len
    }
}
