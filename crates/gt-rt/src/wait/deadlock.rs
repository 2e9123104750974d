//! Finds a cycle of mutexes and joins at the moment when a wait would close it.

use std::fmt::{self, Write};
use std::sync::atomic::Ordering::Relaxed;

use super::graph::{Edge, Graph};
use super::urgency::Retained;
use crate::base::report::Label;
use crate::sched::critical::Critical;
use crate::thread::record::{Key, Record, Site};

/// A chain longer than this is followed only by a thread that somebody is known to wait for. That
/// keeps a long chain of joins from costing the square of its length.
const SHORT_CHAIN: usize = 64;

/// Describes a cycle: each thread, what it waits for, and where.
#[derive(Debug)]
pub struct Deadlock(String);

impl fmt::Display for Deadlock {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

/// Looks for a cycle through the caller's edge. If there is one, the caller must not wait, and no
/// other thread will report it.
#[cold]
pub(crate) fn find(critical: &Critical) -> Option<Deadlock> {
    // Nothing allocates under the graph's lock (rule 2), so the first walk only measures.
    let mut cycle = Vec::new();
    loop {
        let graph = Graph::lock(critical);
        let len = cycle_length(critical.me(), |key| next(&graph, key))?;
        if len <= cycle.capacity() {
            confirm(&graph, critical.me(), len, &mut cycle)?;
            break;
        }
        drop(graph);
        cycle.reserve(len);
    }
    let mut report = "deadlock:".to_owned();
    for (index, link) in cycle.iter().enumerate() {
        let holder = &cycle[(index + 1) % cycle.len()].thread;
        let _ = write!(report, "\n  {} {} {}", label(&link.thread), link.verb, label(holder));
        if let Some(site) = link.site {
            let _ = write!(report, ", at {site}");
        }
    }
    Some(Deadlock(report))
}

/// One thread of a cycle, and how it waits for the next.
struct Link {
    thread: Retained,
    verb: &'static str,
    site: Option<Site>,
}

/// The thread for which `key` waits without a deadline.
fn next(graph: &Graph<'_>, key: Key) -> Option<Key> {
    let thread = key.record();
    let holder = graph.holder(thread)?;
    // A cancelled thread still has its edge until it runs, but it is about to leave.
    let is_stuck = thread.waits_for_ever.load(Relaxed) && !thread.cancelled.load(Relaxed);
    (thread.key() == key && is_stuck).then_some(holder)
}

/// Fills `cycle`, which has room, and takes the caller out of it if it is real.
fn confirm(graph: &Graph<'_>, me: &Record, len: usize, cycle: &mut Vec<Link>) -> Option<()> {
    for key in std::iter::successors(Some(me.key()), |&key| next(graph, key)).take(len) {
        cycle.push(Link { thread: Retained::find(key)?, verb: "", site: None });
    }
    // The edges were seen at different times. The last leads to a thread that is stuck, the
    // caller, so it lasts; checking backwards extends that to each edge before it.
    let mut stuck = me.key();
    for Link { thread, verb, site } in cycle.iter_mut().rev() {
        next(graph, thread.key()).filter(|&holder| holder == stuck)?;
        (*verb, *site) = (verb_of(graph.edge(thread)), thread.wait_site.load());
        stuck = thread.key();
    }
    me.waits_for_ever.store(false, Relaxed);
    Some(())
}

/// Brent's method notices when the walk has entered a cycle that the caller is not part of.
fn cycle_length(me: &Record, next: impl Fn(Key) -> Option<Key>) -> Option<usize> {
    let (mut at, mut landmark) = (me.key(), me.key());
    for steps in 1usize.. {
        at = next(at)?;
        if at == me.key() {
            return Some(steps);
        }
        if at == landmark || (steps == SHORT_CHAIN && !is_awaited(me)) {
            break;
        }
        if steps.is_power_of_two() {
            landmark = at;
        }
    }
    None
}

fn is_awaited(me: &Record) -> bool {
    me.life.has_joiner() || !me.claims.lock().load(Relaxed).is_null()
}

fn verb_of(edge: Option<Edge<'_>>) -> &'static str {
    match edge {
        Some(Edge::Join(_)) => "joins",
        _ => "waits for a mutex held by",
    }
}

fn label(thread: &Retained) -> Label<'_> {
    // SAFETY: the reference is counted.
    Label(thread.record().id(), unsafe { thread.name() }.map(|name| &**name))
}
