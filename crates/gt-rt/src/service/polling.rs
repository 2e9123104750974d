//! When the monitor polls sockets.
//!
//! A worker polls when it runs out of threads, which one that computes or yields never does. The
//! monitor stands in then. Under heavy traffic it keeps out: it would take a CPU from the workers,
//! and fill their queues so that they never poll again.

use std::time::Duration;

use gt_sched::Nanos;

use crate::sched::shared::Shared;
use crate::sched::timing::{SOCKETS_LEFT_TO_WORKERS, SOON};

/// Workers with this many ready threads each are in no hurry for more.
const BACKLOG: usize = 16;
/// Workers that fetch this many events between two looks have heavy traffic.
const HEAVY: u64 = 64;
/// The batches of events fetched in one go: this many at first, and more each time up to the most.
const FIRST_BATCHES: usize = 4;
const MOST_BATCHES: usize = 64;

pub(crate) enum Plan {
    /// Wake when a socket is ready.
    Listen,
    /// Leave the sockets alone until a look at this time or later.
    NotBefore(Nanos),
}

#[derive(Default)]
pub(crate) struct Polling {
    polls_seen: u64,
    events_seen: u64,
    polled_at: Nanos,
    trusted_until: Nanos,
    batches: usize,
}

impl Polling {
    /// Polls if events are known to wait, or if nobody has polled for a tick.
    pub(crate) fn poll(&mut self, shared: &Shared, has_events: bool) {
        let (poller, now) = (&shared.poller, shared.now());
        let is_neglected = poller.polls() == self.polls_seen
            && now >= self.trusted_until.max(self.polled_at + shared.tick);
        if !has_events && !is_neglected {
            return;
        }
        self.polled_at = now;
        // While the workers leave it all to the monitor, it takes more each time.
        self.batches = (self.batches + FIRST_BATCHES).min(MOST_BATCHES);
        for _ in 0..self.batches {
            let Some(mut poll) = poller.try_lock() else { break };
            poll.fetch(Some(Duration::ZERO));
            (self.polls_seen, self.events_seen) = (poller.polls(), poller.events());
            if !poll.deliver() {
                break;
            }
        }
    }

    /// What to do until the next look. `is_switching` means that every busy worker has just switched.
    pub(crate) fn plan(
        &mut self,
        shared: &Shared,
        now: Nanos,
        ready: usize,
        is_switching: bool,
    ) -> Plan {
        let (polls, events) = (shared.poller.polls(), shared.poller.events());
        let workers_poll = std::mem::replace(&mut self.polls_seen, polls) != polls;
        if events.wrapping_sub(std::mem::replace(&mut self.events_seen, events)) >= HEAVY {
            self.trusted_until = now + SOCKETS_LEFT_TO_WORKERS;
        }
        if workers_poll {
            (self.polled_at, self.batches) = (now, 0);
        }
        let is_backlogged = ready >= BACKLOG * shared.config.workers;
        let is_covered =
            shared.idle.has_poller() || (is_switching && (workers_poll || is_backlogged));
        let rested_at = self.trusted_until.max(self.polled_at + SOON);
        if is_covered || shared.poller.fd().is_none() {
            Plan::NotBefore(Nanos::MAX)
        } else if now < rested_at {
            Plan::NotBefore(rested_at)
        } else {
            Plan::Listen
        }
    }
}
