//! What a worker does when its queue is empty: poll, steal, nap or sleep.
//!
//! Stealing at first sight would tear apart threads that hand work to each other, such as the ends
//! of a channel, and make each hand-over cross cores. So a thief takes a lone ready thread only if
//! its queue has not drained in a moment. If it has, the thief naps and looks again; it still
//! counts as searching, so the busy worker makes no system call to wake it.
//!
//! With more workers than CPUs, others may be waiting for the thief's CPU with threads that are
//! under way. Taking from a crowd instead would start more and more threads at once, each on a new
//! stack. So a thief whose own threads are about to wake first yields its CPU, once, and no other is
//! woken meanwhile. Any other thief steals at once, since a yield can cost it milliseconds.

use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::fence;
use std::time::Duration;

use crate::sched::carrier::WorkerId;
use crate::sched::idle::SleepsOn;
use crate::sched::locked::Locked;
use crate::sched::shared::{Phase, Shared};
use crate::sched::timing::{LONGEST_TICK, THIEF_NAPS, THIEF_WATCHES};
use crate::sched::woken::CROWD;

const MOST_STOLEN: usize = 32;
/// The queues that a thief watches for one moment.
const MOST_WATCHED: usize = 16;

enum Found {
    Work,
    /// Other workers are emptying their queues by themselves.
    Churn,
    /// A crowd, which the thief has left alone.
    Crowd,
    Nothing,
}

/// What a thief does when it finds a crowd.
#[derive(Clone, Copy, PartialEq, Eq)]
enum AtCrowd {
    Yield,
    Steal,
}

impl AtCrowd {
    fn of(shared: &Shared, thief: WorkerId) -> AtCrowd {
        let has_napping_threads = || {
            let queue = Locked::new(shared, thief);
            queue.timers.due() < queue.ready.now() + LONGEST_TICK
        };
        let yields = shared.config.workers > shared.config.cpus && has_napping_threads();
        if yields { AtCrowd::Yield } else { AtCrowd::Steal }
    }
}

/// Returns when the worker's queue may have a thread, or the runtime has stopped.
pub(crate) fn search(shared: &Shared, worker: WorkerId) {
    let has_work = || {
        let mut queue = Locked::new(shared, worker);
        queue.read_clock();
        queue.fire_timers();
        !queue.ready.is_empty()
    };
    let mut at_crowd = AtCrowd::of(shared, worker);
    shared.idle.start_searching();
    while !has_work() && !shared.has_reached(Phase::Stopped) {
        poll(shared, worker);
        if has_work() {
            break;
        }
        match steal(shared, worker, at_crowd) {
            Found::Work => break,
            Found::Crowd => {
                at_crowd = AtCrowd::Steal;
                std::thread::yield_now();
            }
            Found::Churn => shared.parkers[worker.0].park(Some(THIEF_NAPS)),
            Found::Nothing => sleep(shared, worker),
        }
    }
    shared.idle.stop_searching();
    // Nobody was woken for work that came during the search. For the worker's own queue, its next
    // pick makes up for that.
    if shared.idle.is_wanted() && awake(shared, worker).any(|other| is_backed_up(shared, other)) {
        shared.wake_thief();
    }
}

/// One worker for each other queue, starting with the next.
pub(crate) fn others(shared: &Shared, worker: WorkerId) -> impl Iterator<Item = WorkerId> + use<> {
    let count = shared.queues.len();
    (1..count).map(move |step| WorkerId((worker.0 + step) % count))
}

/// Those of them that are not asleep.
fn awake(shared: &Shared, worker: WorkerId) -> impl Iterator<Item = WorkerId> {
    others(shared, worker).filter(|&other| shared.idle.sleep_of(other).is_none())
}

fn is_backed_up(shared: &Shared, worker: WorkerId) -> bool {
    !Locked::new(shared, worker).ready.is_empty()
}

/// Threads that it wakes come to this worker's queue.
fn poll(shared: &Shared, worker: WorkerId) {
    if let Some(mut poll) = shared.poller.try_lock() {
        poll.fetch(Some(Duration::ZERO));
        Locked::new(shared, worker).read_clock();
        poll.deliver();
    }
}

fn steal(shared: &Shared, thief: WorkerId, at_crowd: AtCrowd) -> Found {
    // Busy workers with one ready thread, or else with none, and how often each had drained.
    let mut watched = [None; MOST_WATCHED];
    for victim in awake(shared, thief) {
        let mut queue = Locked::new(shared, victim);
        if queue.ready.len() >= CROWD && at_crowd == AtCrowd::Yield {
            return Found::Crowd;
        } else if queue.ready.len() >= 2 || queue.worker().running.is_none() {
            if take_share(queue, thief) {
                return Found::Work;
            }
        } else if !queue.ready.is_empty() {
            watched.rotate_right(1);
            watched[0] = Some((victim, queue.drains));
        } else if let Some(place) = watched.iter_mut().find(|place| place.is_none()) {
            *place = Some((victim, queue.drains));
        }
    }
    if watched[0].is_some() {
        let until = shared.now() + THIEF_WATCHES;
        while shared.now() < until {
            std::hint::spin_loop();
        }
    }
    let mut found = Found::Nothing;
    for (victim, drains) in watched.into_iter().flatten() {
        let queue = Locked::new(shared, victim);
        if queue.ready.len() < 2 && queue.drains != drains {
            found = Found::Churn;
        } else if take_share(queue, thief) {
            return Found::Work;
        }
    }
    found
}

fn take_share(from: Locked<'_>, thief: WorkerId) -> bool {
    let count = (from.ready.len() / 8).clamp(1, MOST_STOLEN);
    transfer(from, count, thief).is_some()
}

/// Moves up to `count` ready threads to the queue of `to`, which it returns locked if it moved any.
pub(crate) fn transfer(mut from: Locked<'_>, count: usize, to: WorkerId) -> Option<Locked<'_>> {
    let mut loot = [None; MOST_STOLEN];
    loot.iter_mut().take(count).for_each(|place| *place = from.steal());
    let shared = from.shared;
    drop(from);
    loot[0]?;
    let mut queue = Locked::new(shared, to);
    queue.read_clock();
    loot.into_iter().flatten().for_each(|record| queue.adopt(record));
    Some(queue)
}

fn sleep(shared: &Shared, worker: WorkerId) {
    // The poller is locked first, so that nobody else can swallow the interrupt meant for this worker.
    let mut poll = shared.poller.try_lock();
    shared
        .idle
        .fall_asleep(worker, if poll.is_some() { SleepsOn::Poller } else { SleepsOn::Parker });
    let may_sleep = !awake(shared, worker).chain([worker]).any(|owner| is_backed_up(shared, owner))
        && !shared.has_reached(Phase::Stopped);
    // A wait for sockets ends only at a whole millisecond.
    let rest_timers = |is_precise| Locked::new(shared, worker).rest_timers(is_precise);
    match &mut poll {
        Some(poll) if may_sleep => poll.fetch(rest_timers(false)),
        None if may_sleep => {
            shared.parkers[worker.0].park(rest_timers(true));
            Locked::new(shared, worker).timers.is_worker_waiting = false;
        }
        _ => poll = None,
    }
    shared.idle.wake(worker);
    // The monitor sees that the worker is up, or else the worker's next turn sees its alarm.
    fence(SeqCst);
    if let Some(poll) = poll {
        Locked::new(shared, worker).read_clock();
        poll.deliver();
    }
}
