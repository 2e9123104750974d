//! Finds a cycle of mutexes and joins at the moment when a wait would close it.

use std::fmt::{self, Write};
use std::iter::successors;
use std::sync::atomic::Ordering::Relaxed;

use super::graph::{self, Graph};
use super::paths::{self, Step};
use super::urgency::Retained;
use crate::base::report::Label;
use crate::sched::critical::Critical;
use crate::thread::record::{Record, Site};

/// A path that ends within this many threads is not worth remembering, or the graph's lock.
const SHORT_PATH: usize = 32;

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
    if ends_soon(critical) {
        return None;
    }
    let (me, mut cycle) = (critical.me(), Vec::new());
    let mut at = me.key();
    loop {
        let graph = Graph::lock(critical);
        match paths::step(critical, &graph, at)? {
            Step::Onwards(next) => at = next,
            Step::Round(first) => {
                let members = || paths::onwards(&graph, first);
                let (mine, len) = (members().position(|member| member.is(me))?, members().count());
                if len <= cycle.capacity() {
                    cycle.extend(members().filter_map(Link::of));
                    cycle.rotate_left(mine);
                    me.waits_for_ever.store(false, Relaxed);
                    break;
                }
                // Nothing allocates under the graph's lock (rule 2), so this round only measured.
                drop(graph);
                cycle.reserve(len);
            }
        }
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

impl Link {
    fn of(thread: &'static Record) -> Option<Link> {
        let verb = graph::joined_by(thread).map_or("waits for a mutex held by", |_| "joins");
        Some(Link { thread: Retained::any(thread)?, verb, site: thread.wait_site.load() })
    }
}

/// Whether a few steps lead to a thread that is not stuck. Of the threads of a cycle, the last to
/// publish its edge sees all the others.
fn ends_soon(critical: &Critical) -> bool {
    let me = critical.me().key();
    let mut holders = successors(Some(me), |&key| paths::next(critical, key)).enumerate().skip(1);
    !holders.any(|(steps, key)| {
        steps == SHORT_PATH || key == me || key.record().is_on_path.load(Relaxed)
    })
}

fn label(thread: &Retained) -> Label<'_> {
    // SAFETY: the reference is counted.
    Label(thread.record().id(), unsafe { thread.name() }.map(|name| &**name))
}
