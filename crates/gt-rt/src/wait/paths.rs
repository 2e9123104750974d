//! Remembers the paths that searches for a cycle have climbed, so that none is climbed twice.
//!
//! These are the preferred paths of a link-cut forest. Each is a sequence of threads that wait for
//! the next without a deadline, and its end is found in logarithmic time. From there a search reads
//! the real edge, and joins the two paths. Over any run of waits, each makes a logarithmic number
//! of such steps on average. Waits that no search has come through cost nothing.
//!
//! A thread is on a path only while it waits, and takes the graph's lock to undo that before it
//! returns. So under the lock it cannot unlock a mutex or exit, and an edge to it stays true.

use std::iter::successors;
use std::mem::offset_of;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};

use super::graph::{self, Graph};
use crate::base::sync::fence;
use crate::base::tree::Branch;
use crate::sched::critical::Critical;
use crate::thread::record::{Key, Record};

/// A cancelled thread still has its edge until it runs, but it is about to leave.
fn stays(thread: &Record) -> bool {
    thread.waits_for_ever.load(Relaxed) && !thread.cancelled.load(Relaxed)
}

/// The thread for which `key` waits without a deadline.
pub(super) fn next(critical: &Critical, key: Key) -> Option<Key> {
    let thread = key.record();
    graph::holder(critical, thread).filter(|_| stays(thread) && thread.key() == key)
}

fn thread_of(in_path: &Branch) -> &'static Record {
    // SAFETY: paths are made of records, whose addresses are exposed.
    unsafe { in_path.holder(offset_of!(Record, in_path)) }
}

/// Puts the thread on a path if it waits without a deadline, and returns whether it does.
fn enter_path(critical: &Critical, _: &Graph, key: Key) -> bool {
    let thread = key.record();
    let was_on_path = thread.is_on_path.swap(true, SeqCst);
    // Either its wait is seen to be over, or it sees the flag in `leave`.
    fence(SeqCst);
    let waits = next(critical, key).is_some();
    thread.is_on_path.store(waits || was_on_path, SeqCst);
    waits
}

fn take_off(_: &Graph, thread: &Record) {
    thread.in_path.cut_out();
    thread.is_on_path.store(false, SeqCst);
}

/// Every wait that has published an edge ends with this. Before it, the caller has either cleared
/// its edge and fenced, or seen that the thread that it joins has finished.
#[inline(always)]
pub(super) fn leave(critical: &Critical) {
    #[cold]
    fn take_off_caller(critical: &Critical) {
        take_off(&Graph::lock(critical), critical.me());
    }
    if critical.me().is_on_path.load(SeqCst) {
        take_off_caller(critical);
    }
}

/// Where one step of a search has led.
pub(super) enum Step {
    /// On to this thread.
    Onwards(Key),
    /// Back into the same path, which is a cycle from this thread to its end.
    Round(&'static Record),
}

/// Goes to the end of the path of `from`, and one edge further. `None` means that some thread on
/// the way can run, or has run since the search began and will make its own if it waits again.
pub(super) fn step(critical: &Critical, graph: &Graph, from: Key) -> Option<Step> {
    enter_path(critical, graph, from).then_some(())?;
    let last = thread_of(from.record().in_path.last());
    let holder = next(critical, last.key())?;
    // Until it was on a path, the holder could have let go and begun another wait.
    (enter_path(critical, graph, holder) && next(critical, last.key()) == Some(holder))
        .then_some(())?;
    let thread = holder.record();
    if !thread.in_path.is_with(&last.in_path) {
        thread.in_path.put_after(&last.in_path);
        return Some(Step::Onwards(holder));
    }
    match onwards(graph, thread).find(|member| !stays(member)) {
        Some(leaver) => take_off(graph, leaver),
        None => return Some(Step::Round(thread)),
    }
    None
}

/// The threads of a path, from `first` on.
pub(super) fn onwards(_: &Graph, first: &'static Record) -> impl Iterator<Item = &'static Record> {
    successors(Some(&first.in_path), |branch| branch.next()).map(thread_of)
}
