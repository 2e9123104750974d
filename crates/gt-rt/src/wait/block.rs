//! Parks the caller until something has happened, its deadline has passed or it is cancelled.

use std::panic::Location;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};
use std::{error, fmt};

use super::deadline::has_passed;
use crate::sched::critical::Critical;
use crate::sched::switch::Leave;
use crate::sched::timers;
use crate::thread::current::current;
use crate::thread::record::{AtShutdown, Record, Site};
use crate::thread::state::Committed;
use crate::thread::waiting::WaitKind;

/// Why a wait ended without what it waited for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Interrupt {
    /// The deadline has passed.
    TimedOut,
    /// The caller must put its state in order and call [`unwind_cancelled`].
    Cancelled,
}

/// What `join` finds in its `Err` when the thread was cancelled.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Cancelled;

impl fmt::Display for Cancelled {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("the thread was cancelled")
    }
}

impl error::Error for Cancelled {}

/// Unwinds the calling thread with [`Cancelled`], without calling the panic hook.
#[cold]
pub fn unwind_cancelled() -> ! {
    std::panic::resume_unwind(Box::new(Cancelled))
}

/// Every call that may block starts here: the caller unwinds if it is cancelled, and gives way if
/// it was asked to and no signal could make it.
#[inline(always)]
pub fn checkpoint() {
    check(current());
}

#[inline(always)]
pub(crate) fn check(me: &'static Record) {
    #[cold]
    fn attend(me: &Record) {
        drop(Critical::enter());
        if me.must_unwind() {
            unwind_cancelled();
        }
    }
    if me.state.must_give_way() | me.cancelled.load(Relaxed) {
        attend(me);
    }
}

/// Whether a [`checkpoint`] would unwind.
#[inline]
pub fn must_unwind() -> bool {
    current().must_unwind()
}

/// Runs `work` with cancellation held back.
pub fn shielded<R>(work: impl FnOnce() -> R) -> R {
    struct Restore(&'static Record, bool);
    impl Drop for Restore {
        fn drop(&mut self) {
            self.0.shielded.set(self.1);
        }
    }
    let me = current();
    let _restore = Restore(me, me.shielded.replace(true));
    work()
}

/// Whether a shutdown would let the caller finish what it is doing: it is in a destructor that
/// must not unwind, or works for one.
#[inline]
pub fn outlasts_shutdown() -> bool {
    let me = current();
    me.shielded.get() || std::thread::panicking() || me.at_shutdown.load() != AtShutdown::Cancel
}

/// One wait.
#[derive(Clone, Copy)]
pub(crate) struct Wait {
    pub(crate) kind: WaitKind,
    pub(crate) site: Site,
    pub(crate) deadline: Option<Instant>,
    pub(crate) joining: Option<&'static Record>,
}

impl Wait {
    #[inline(always)]
    #[track_caller]
    pub(crate) fn new(kind: WaitKind, deadline: Option<Instant>) -> Wait {
        Wait { kind, site: Location::caller(), deadline, joining: None }
    }

    /// Parks until `is_done`, which whoever makes it true follows with an unpark.
    #[inline(always)]
    pub(crate) fn until(
        self,
        critical: &mut Critical,
        is_done: impl FnMut() -> bool,
    ) -> Result<(), Interrupt> {
        let me = critical.me();
        me.wait_kind.store(self.kind);
        me.wait_site.store(Some(self.site));
        park_until(critical, self.deadline, self.joining, is_done)
    }
}

/// [`Wait::until`], for a caller that has said itself what it waits for.
#[inline(always)]
pub(crate) fn park_until(
    critical: &mut Critical,
    deadline: Option<Instant>,
    joining: Option<&'static Record>,
    mut is_done: impl FnMut() -> bool,
) -> Result<(), Interrupt> {
    let me = critical.me();
    if let Some(deadline) = deadline {
        return until_deadline(critical, deadline, &mut is_done);
    }
    while !is_done() {
        if me.must_unwind() {
            return Err(Interrupt::Cancelled);
        }
        if !me.state.consume() && !critical.leave(Leave::Park(joining)) {
            park_os_thread(me, None);
        }
    }
    Ok(())
}

#[inline(never)]
fn until_deadline(
    critical: &mut Critical,
    deadline: Instant,
    is_done: &mut dyn FnMut() -> bool,
) -> Result<(), Interrupt> {
    let me = critical.me();
    let mut has_fired = false;
    let outcome = loop {
        if is_done() {
            break Ok(());
        }
        if me.must_unwind() {
            break Err(Interrupt::Cancelled);
        }
        if has_fired {
            break Err(Interrupt::TimedOut);
        }
        if has_passed(me, deadline) {
            break Err(Interrupt::TimedOut);
        }
        if me.state.consume() {
            continue;
        }
        match critical.runtime() {
            Some(shared) => {
                let is_exact = timers::arm(critical, shared, deadline);
                critical.leave(Leave::Park(None));
                has_fired = is_exact && timers::has_fired(me);
            }
            None => park_os_thread(me, Some(deadline.saturating_duration_since(Instant::now()))),
        }
    };
    if let Some(shared) = critical.runtime() {
        timers::disarm(critical, shared);
    }
    outcome
}

#[cold]
fn park_os_thread(me: &Record, timeout: Option<Duration>) {
    if me.state.commit() == Committed::Parked {
        me.parker.park(timeout);
        me.state.resume();
    }
}

/// Parks until `is_done`, which must be quick and must not block. It is asked again whenever one
/// of the caller's [`Ticket`](crate::Ticket)s is woken.
#[inline]
#[track_caller]
pub fn block_until(
    kind: WaitKind,
    deadline: Option<Instant>,
    is_done: impl FnMut() -> bool,
) -> Result<(), Interrupt> {
    Wait::new(kind, deadline).until(&mut Critical::enter(), is_done)
}
