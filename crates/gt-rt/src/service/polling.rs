//! When the monitor polls sockets.
//!
//! A worker polls when it runs out of threads, which one that computes or yields never does. The
//! monitor stands in then. Under heavy traffic it keeps out: it would take a CPU from the workers,
//! and fill their queues so that they never poll again.

use std::mem;
use std::time::Duration;

use gt_arch::RawQueue;
use gt_sched::Nanos;

use crate::sched::poller::Poller;
use crate::sched::pollers::PollerId;
use crate::sched::shared::Shared;
use crate::sched::timing::{SOCKETS_LEFT_TO_WORKERS, SOON};

/// Workers with this many ready threads each are in no hurry for more.
const BACKLOG: usize = 16;
/// Workers that fetch this many events between two looks have heavy traffic.
const HEAVY: u64 = 64;
/// The batches of events fetched in one go: this many at first, and more each time up to the most.
const FIRST_BATCHES: usize = 4;
const MOST_BATCHES: usize = 64;

/// The monitor's dealings with all of a runtime's pollers.
pub(crate) struct Polling<'a> {
    shared: &'a Shared,
    notes: Box<[Notes]>,
    /// The queues to wake for while the monitor sleeps, and afterwards those that may have events.
    listened: Box<[Option<RawQueue>]>,
}

/// What the monitor keeps about one poller.
#[derive(Default)]
struct Notes {
    polls_seen: u64,
    events_seen: u64,
    polled_at: Nanos,
    trusted_until: Nanos,
    batches: usize,
    /// Whether a worker sleeps on it.
    is_attended: bool,
}

impl<'a> Polling<'a> {
    pub(crate) fn new(shared: &'a Shared) -> Polling<'a> {
        let notes = shared.pollers.ids().map(|_| Notes::default()).collect();
        Polling { shared, notes, listened: shared.pollers.ids().map(|_| None).collect() }
    }

    pub(crate) fn listened(&mut self) -> &mut [Option<RawQueue>] {
        &mut self.listened
    }

    /// Polls where events are known to wait, or nobody has polled for a tick.
    pub(crate) fn poll(&mut self) {
        let (shared, now) = (self.shared, self.shared.now());
        for id in shared.pollers.ids() {
            let (notes, poller) = (&mut self.notes[id.0], &shared.pollers[id]);
            let is_neglected = poller.polls() == notes.polls_seen
                && now >= notes.trusted_until.max(notes.polled_at + shared.tick);
            let is_due = self.listened[id.0].is_some() || is_neglected;
            // A sole poller is any worker's, and so that of whichever the events have woken.
            if is_due && notes.poll(poller, now) > 0 && self.notes.len() > 1 {
                self.wake_a_worker_of(id);
            }
        }
    }

    /// When it next sleeps, it takes the poller over from the monitor.
    fn wake_a_worker_of(&self, id: PollerId) {
        let shared = self.shared;
        let mut own = shared.workers().filter(|&worker| shared.pollers.of_worker(worker) == id);
        if let Some(worker) = own.find(|&worker| shared.idle.sleep_of(worker).is_some()) {
            shared.wake_worker(worker);
        }
    }

    /// Chooses what to listen to until the next look, and says when that must be. `is_switching` means
    /// that every busy worker has just switched.
    pub(crate) fn plan(&mut self, now: Nanos, ready: usize, is_switching: bool) -> Nanos {
        let (shared, mut next) = (self.shared, Nanos::MAX);
        let attend = |worker| self.notes[shared.pollers.of_worker(worker).0].is_attended = true;
        shared.idle.for_each_poller(attend);
        let is_backlogged = ready >= BACKLOG * shared.config.workers;
        for id in shared.pollers.ids() {
            let (notes, poller) = (&mut self.notes[id.0], &shared.pollers[id]);
            let workers_poll = notes.catch_up(poller, now);
            let is_covered = mem::take(&mut notes.is_attended)
                || (is_switching && (workers_poll || is_backlogged));
            let rested_at = notes.trusted_until.max(notes.polled_at + SOON);
            let queue = poller.fd().filter(|_| !is_covered);
            if queue.is_some() && now < rested_at {
                next = next.min(rested_at);
            }
            self.listened[id.0] = queue.filter(|_| now >= rested_at);
        }
        next
    }
}

impl Notes {
    /// Returns how many events it found.
    fn poll(&mut self, poller: &Poller, now: Nanos) -> u64 {
        let mut found = 0;
        self.polled_at = now;
        // While the workers leave it all to the monitor, it takes more each time.
        self.batches = (self.batches + FIRST_BATCHES).min(MOST_BATCHES);
        for _ in 0..self.batches {
            let Some(mut poll) = poller.try_lock() else { break };
            let before = poller.events();
            poll.fetch(Some(Duration::ZERO));
            (self.polls_seen, self.events_seen) = (poller.polls(), poller.events());
            found += self.events_seen - before;
            if !poll.deliver() {
                break;
            }
        }
        found
    }

    /// Takes note of what the workers have done since the last look. Returns whether they polled.
    fn catch_up(&mut self, poller: &Poller, now: Nanos) -> bool {
        let (polls, events) = (poller.polls(), poller.events());
        let workers_poll = mem::replace(&mut self.polls_seen, polls) != polls;
        if events.wrapping_sub(mem::replace(&mut self.events_seen, events)) >= HEAVY {
            self.trusted_until = now + SOCKETS_LEFT_TO_WORKERS;
        }
        if workers_poll {
            (self.polled_at, self.batches) = (now, 0);
        }
        workers_poll
    }
}
