//! Waiting for a thread's end, with donation.

use std::sync::atomic::Ordering::SeqCst;

use super::block::{Wait, unwind_cancelled};
use super::deadlock::{self, Deadlock};
use super::graph::{self, Edge};
use super::paths;
use super::urgency::gift_of_joiner;
use crate::base::report;
use crate::base::sync::{fence, fence_after_exchange};
use crate::sched::critical::Critical;
use crate::thread::fork;
use crate::thread::record::{Record, Site};
use crate::thread::waiting::WaitKind;

/// Why a wait for a thread ended before the thread did.
#[derive(Debug)]
pub enum JoinInterrupt {
    /// The caller is cancelled.
    Cancelled,
    /// Waiting would close a cycle.
    Deadlock(Deadlock),
}

impl JoinInterrupt {
    /// Unwinds the caller, as cancelled or with a panic that describes the cycle.
    #[cold]
    #[track_caller]
    pub fn raise(self) -> ! {
        match self {
            JoinInterrupt::Cancelled => unwind_cancelled(),
            JoinInterrupt::Deadlock(deadlock) => panic!("{deadlock}"),
        }
    }
}

/// Whether a wait looks for a deadlock.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Cycles {
    Report,
    Ignore,
}

/// Waits until `target` has finished. The caller has a counted reference, and is its only joiner.
#[inline(always)]
pub(crate) fn join(
    target: &'static Record,
    site: Site,
    cycles: Cycles,
) -> Result<(), JoinInterrupt> {
    if target.life.is_finished() {
        return Ok(());
    }
    if fork::is_left_behind(target) {
        refuse_left_behind(cycles);
    }
    let mut critical = Critical::enter();
    let me = critical.me();
    me.wait_site.store(Some(site));
    Edge::Join(target.key()).publish(me, cycles == Cycles::Report);
    target.joiner.store(Some(me));
    target.life.add_joiner();
    fence_after_exchange();
    if gift_of_joiner(me) > target.base_priority.load(SeqCst) {
        graph::spread(&critical, graph::refresh(&critical, target.key()));
    }
    let may_be_cycle = cycles == Cycles::Report && graph::has_edge(target);
    let outcome = match may_be_cycle.then(|| deadlock::find(&critical)).flatten() {
        Some(deadlock) => Err(JoinInterrupt::Deadlock(deadlock)),
        None => Wait { kind: WaitKind::Join, site, deadline: None, joining: Some(target) }
            .until(&mut critical, || target.life.is_finished())
            .map_err(|_| JoinInterrupt::Cancelled),
    };
    graph::clear_edge(me);
    if outcome.is_err() {
        target.life.remove_joiner();
        graph::spread(&critical, graph::refresh(&critical, target.key()));
        fence(SeqCst);
    }
    paths::leave(&critical);
    outcome
}

/// A wait that nothing may end is one that safety depends on, so it must not unwind.
#[cold]
fn refuse_left_behind(cycles: Cycles) -> ! {
    let why =
        "cannot wait for a thread that was spawned before a fork: it exists only in the parent";
    match cycles {
        Cycles::Report => panic!("{why}"),
        Cycles::Ignore => report::abort(format_args!("{why}")),
    }
}
