//! Who is calling, and what may be done on its behalf.

use std::mem::ManuallyDrop;
use std::ops::Deref;
use std::os::fd::RawFd;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Instant;

use gt_arch::handlers;

use super::errno::KeptErrno;
use crate::sched::carrier::{Answers, Carrier};
use crate::sched::critical::Critical;
use crate::sched::shared::Shared;
use crate::sched::switch::Leave;
use crate::thread::current::{set_current, try_current};
use crate::thread::record::Record;
use crate::thread::waiting::WaitKind;
use crate::wait::block;

/// A thread that yields this often without waiting is taken to spin until another moves on.
const SPIN: u32 = 1024;

/// What a caller waits for, as dumps and events show it.
#[derive(Clone, Copy, Debug)]
pub enum Awaited {
    /// A deadline.
    Time,
    /// The futex at this address.
    Futex(usize),
    /// This descriptor, or several of which this is the first.
    Descriptor(RawFd),
    /// The child with this id, or any if it is not above zero.
    Child(i32),
}

/// A green thread that may park. It is not preempted and cannot be cancelled while this lasts, and
/// libc calls that it makes meanwhile go straight through.
pub struct Caller {
    pub(super) critical: InLibc,
    was_shielded: bool,
}

/// A critical section inside a libc call. The caller may be an allocator, so the runtime is told
/// before the thread gives way at the end of it (rule 9). In a signal handler that is left to the
/// monitor.
pub(super) struct InLibc(ManuallyDrop<Critical>);

impl InLibc {
    #[inline(always)]
    fn new(critical: Critical) -> InLibc {
        InLibc(ManuallyDrop::new(critical))
    }
}

impl Deref for InLibc {
    type Target = Critical;
    #[inline(always)]
    fn deref(&self) -> &Critical {
        &self.0
    }
}

impl Drop for InLibc {
    #[inline(always)]
    fn drop(&mut self) {
        #[cold]
        fn give_way() {
            let critical = Critical::enter();
            let Some(shared) = critical.runtime() else { return };
            if handlers::may_be_in_handler() {
                shared.alarm.ring();
                critical.end_without_giving_way();
            } else {
                note_stop(shared);
                drop(critical);
            }
        }
        let me = self.me();
        // SAFETY: it is not used again.
        unsafe { ManuallyDrop::take(&mut self.0) }.end_without_giving_way();
        if me.state.must_give_way() {
            give_way();
        }
    }
}

#[inline]
fn note_stop(shared: &Shared) {
    if !shared.has_stopped_in_libc.load(Relaxed) {
        shared.has_stopped_in_libc.store(true, Relaxed);
    }
}

/// The record of a green thread that is in its own code, and not in gt's or in a signal handler.
#[inline(always)]
fn free_to_stop() -> Option<&'static Record> {
    let me = handlers::is_outside_handlers().then(try_current)??;
    (me.depth.load(Relaxed) == 0 && me.is_scheduled.load(Relaxed)).then_some(me)
}

impl Caller {
    /// Whether [`enter`](Caller::enter) is worth calling.
    #[inline(always)]
    pub fn is_green() -> bool {
        handlers::is_green_thread()
    }

    /// Whether the caller is in its own code, on a runtime that parks its calls.
    #[inline(always)]
    pub fn may_park() -> bool {
        // SAFETY: the thread cannot finish during this call.
        free_to_stop().is_some_and(|me| unsafe { Shared::of(me) }.config.intercepts)
    }

    /// The caller, unless it must make the real call.
    #[inline(always)]
    pub fn enter() -> Option<Caller> {
        let critical = Caller::may_park().then(Critical::enter)?;
        if handlers::has_own_mask() {
            critical.end_without_giving_way();
            return None;
        }
        let was_shielded = critical.me().shielded.replace(true);
        Some(Caller { critical: InLibc::new(critical), was_shielded })
    }

    #[inline]
    pub(super) fn shared<'a>(&self) -> &'a Shared {
        // SAFETY: only this module's functions use it, and they return before the thread finishes.
        unsafe { Shared::of(self.critical.me()) }
    }

    /// What is known of the OS thread on which the caller is until it parks.
    #[inline]
    pub fn answers(&self) -> &Answers {
        // SAFETY: this is the caller's record, in a critical section, and parking takes `&mut self`.
        &unsafe { Carrier::of(self.critical.me()) }.answers
    }

    /// Parks until `is_done`, and returns `false` if the deadline comes first.
    #[inline(always)]
    pub(super) fn wait(
        &mut self,
        awaited: Awaited,
        deadline: Option<Instant>,
        is_done: impl FnMut() -> bool,
    ) -> bool {
        let (kind, subject) = match awaited {
            Awaited::Time => (WaitKind::Sleep, 0),
            Awaited::Futex(address) => (WaitKind::Futex, address as i64),
            Awaited::Descriptor(fd) => (WaitKind::Descriptor, fd.into()),
            Awaited::Child(pid) => (WaitKind::Child, pid.into()),
        };
        let me = self.critical.me();
        me.wait_kind.store(kind);
        me.wait_subject.store(subject, Relaxed);
        me.wait_site.store(None);
        me.yields.set(0);
        note_stop(self.shared());
        block::park_until(&mut self.critical.0, deadline, None, is_done).is_ok()
    }

    /// Parks until the deadline, or for ever.
    pub fn sleep(&mut self, awaited: Awaited, deadline: Option<Instant>) {
        self.wait(awaited, deadline, || false);
    }

    /// Lets the policy pick. Returns whether another thread was ready on this worker.
    pub fn yield_now(&mut self) -> bool {
        let me = self.critical.me();
        me.yields.set(me.yields.get().wrapping_add(1));
        if me.yields.get().is_multiple_of(SPIN) {
            // SAFETY: this is the caller's record, in a critical section.
            unsafe { Carrier::of(me) }.os.note_yielding();
        }
        if self.critical.own_queue(self.shared()).is_some_and(|queue| queue.ready.is_empty()) {
            return false;
        }
        note_stop(self.shared());
        self.critical.0.leave(Leave::Yield)
    }
}

impl Drop for Caller {
    #[inline(always)]
    fn drop(&mut self) {
        self.critical.me().shielded.set(self.was_shielded);
    }
}

/// Runs `work` in a critical section, unless the caller may be holding one of gt's locks or is
/// short of stack. It gives no thread a record for good, since that allocates.
///
/// `errno` stays as it was.
#[inline(always)]
pub(super) fn with_locks<R>(work: impl FnOnce(&Critical) -> R) -> Option<R> {
    let _errno = KeptErrno::new();
    let is_free = |me: &Record| me.depth.load(Relaxed) == 0;
    if handlers::is_on_own_stack() && try_current().is_some_and(is_free) {
        Some(work(&InLibc::new(Critical::enter())))
    } else {
        with_locks_elsewhere(work)
    }
}

#[inline(never)]
fn with_locks_elsewhere<R>(work: impl FnOnce(&Critical) -> R) -> Option<R> {
    let is_green = handlers::is_green_thread();
    match try_current() {
        Some(me) if me.depth.load(Relaxed) != 0 => None,
        // It is on a stack for signals, or on a coroutine's.
        Some(me) if me.is_scheduled.load(Relaxed) && handlers::may_be_in_handler() => None,
        _ if !is_green && is_on_signal_stack() => None,
        Some(_) => Some(work(&InLibc::new(Critical::enter()))),
        // A thread between two lives, or a policy.
        None if is_green => None,
        None => Some(with_a_record(|| work(&Critical::enter()))),
    }
}

/// The one that std gives a thread has about 4 KiB to spare, which is too little for a scheduler.
fn is_on_signal_stack() -> bool {
    let mut stack = libc::stack_t { ss_sp: std::ptr::null_mut(), ss_flags: 0, ss_size: 0 };
    // SAFETY: it only writes `stack`.
    unsafe { libc::sigaltstack(std::ptr::null(), &raw mut stack) };
    stack.ss_flags & libc::SS_ONSTACK != 0
}

#[inline(never)]
fn with_a_record<R>(work: impl FnOnce() -> R) -> R {
    let record = Record::default();
    record.depth.store(1, Relaxed);
    // SAFETY: waking a thread keeps no reference to the waker, and nothing here unwinds.
    set_current(Some(unsafe { &*std::ptr::from_ref(&record) }));
    let result = work();
    set_current(None);
    result
}

/// Calls `change`, which changes the signal mask. That belongs to the OS thread, so the caller must
/// stay on this one: its calls do not park until it has changed the mask back.
#[inline]
pub fn changing_mask<R>(change: impl FnOnce() -> R) -> R {
    let critical = Caller::may_park().then(Critical::enter);
    let result = change();
    if let Some(critical) = critical {
        handlers::note_mask_change();
        if handlers::has_own_mask() {
            critical.end_without_giving_way();
        } else {
            drop(InLibc::new(critical));
        }
    }
    result
}

/// Whether the caller's last system call took so long that its worker was handed off.
#[inline]
pub fn has_lost_worker() -> bool {
    try_current().is_some_and(|me| me.state.is_handed_off())
}
