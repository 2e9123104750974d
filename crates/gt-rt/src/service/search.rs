//! What a worker does when its queue is empty: poll, steal, nap or sleep.
//!
//! Stealing at first sight would tear apart threads that hand work to each other, such as the ends
//! of a channel, and make each hand-over cross cores. So a thief takes a lone ready thread only if
//! its queue has not drained in a moment. If it has, the thief naps and looks again; it still
//! counts as searching, so the busy worker makes no system call to wake it.
//! `thief.rs` has the other reasons for such a nap.

use std::mem;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::fence;
use std::time::Duration;

use super::thief::{Cpus, Loot, Thief, Turns, leaves_alone};
use crate::sched::carrier::WorkerId;
use crate::sched::idle::SleepsOn;
use crate::sched::locked::Locked;
use crate::sched::queue::Waking;
use crate::sched::shared::{Phase, Shared};
use crate::sched::timing::{THIEF_NAPS, THIEF_RESTS, THIEF_WATCHES};
use crate::sched::woken::CROWD;

const MOST_STOLEN: usize = 32;
/// The queues that a thief watches for one moment.
const MOST_WATCHED: usize = 16;

enum Found {
    Work,
    /// Other workers are emptying their queues by themselves.
    Churn,
    Nothing,
}

/// Returns when the worker's queue may have a thread, or the runtime has stopped.
pub(crate) fn search(shared: &Shared, worker: WorkerId, thief: &mut Thief) {
    let has_work = || {
        let mut queue = Locked::new(shared, worker);
        queue.read_clock();
        queue.fire_timers();
        !queue.ready.is_empty()
    };
    let mut loot = thief.last_loot(shared, worker);
    let finds_own_work = || {
        has_work() || {
            poll(shared, worker);
            has_work()
        }
    };
    // A busy server gets no further, and so leaves the list of idle workers alone.
    if finds_own_work() {
        return;
    }
    let mut turns = thief.last_turns(shared, worker);
    shared.idle.start_searching();
    while !shared.has_reached(Phase::Stopped) {
        if thief.holds_back(cpus(shared, worker, turns), shared.now()) {
            rest(shared, worker, Some(THIEF_RESTS));
        } else {
            match steal(shared, worker, mem::replace(&mut loot, Loot::Worthwhile)) {
                Found::Work => {
                    thief.note_theft(shared, worker);
                    break;
                }
                Found::Churn => shared.parkers[worker.0].park(Some(THIEF_NAPS)),
                Found::Nothing => {
                    sleep(shared, worker);
                    turns = Turns::MayBeLong;
                }
            }
        }
        if finds_own_work() {
            break;
        }
    }
    shared.idle.stop_searching();
    thief.note_resumption(shared, worker);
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
    !Locked::promptly(shared, worker).ready.is_empty()
}

fn cpus(shared: &Shared, thief: WorkerId, last: Turns) -> Cpus {
    let has_crowd = |other| Locked::promptly(shared, other).ready.len() >= CROWD;
    let are_taken = last == Turns::Short
        && shared.idle.computing(shared.now()) >= shared.config.cpus
        && awake(shared, thief).any(has_crowd);
    if are_taken { Cpus::TakenByCrowd } else { Cpus::MayBeFree }
}

/// Threads that it wakes come to this worker's queue.
fn poll(shared: &Shared, worker: WorkerId) {
    if let Some(mut poll) = shared.poller_of(worker).try_lock() {
        poll.fetch(Some(Duration::ZERO));
        Locked::new(shared, worker).read_clock();
        poll.deliver();
    }
}

fn steal(shared: &Shared, thief: WorkerId, last: Loot) -> Found {
    // Busy workers with one ready thread, or else with none, and how often each had drained.
    let (mut watched, mut found) = ([None; MOST_WATCHED], Found::Nothing);
    for victim in awake(shared, thief) {
        let mut queue = Locked::promptly(shared, victim);
        if last == Loot::Fleeting
            && let ready = queue.ready.len()
            && leaves_alone(queue.worker(), ready, shared.now())
        {
            found = Found::Churn;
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
    for (victim, drains) in watched.into_iter().flatten() {
        let queue = Locked::promptly(shared, victim);
        if queue.ready.len() < 2 && queue.drains != drains {
            found = Found::Churn;
        } else if take_share(queue, thief) {
            return Found::Work;
        }
    }
    found
}

fn take_share(mut from: Locked<'_>, thief: WorkerId) -> bool {
    from.worker().overtime.note(Waking::Paused);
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
    let mut queue = Locked::promptly(shared, to);
    queue.read_clock();
    loot.into_iter().flatten().for_each(|record| queue.adopt(record));
    Some(queue)
}

fn sleep(shared: &Shared, worker: WorkerId) {
    // The poller is locked first, so that nobody else can swallow the interrupt meant for this worker.
    let mut poll = shared.poller_of(worker).try_lock();
    shared
        .idle
        .fall_asleep(worker, if poll.is_some() { SleepsOn::Poller } else { SleepsOn::Parker });
    let may_sleep = !awake(shared, worker).chain([worker]).any(|owner| is_backed_up(shared, owner))
        && !shared.has_reached(Phase::Stopped);
    match &mut poll {
        Some(poll) if may_sleep => {
            // A wait for sockets ends only at a whole millisecond.
            let timeout = Locked::new(shared, worker).rest_timers(false);
            poll.fetch(timeout);
        }
        None if may_sleep => rest(shared, worker, None),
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

/// Waits until the worker is woken or its first timer is due, but no longer than `most`.
fn rest(shared: &Shared, worker: WorkerId, most: Option<Duration>) {
    let first_timer = Locked::new(shared, worker).rest_timers(true);
    shared.parkers[worker.0].park(first_timer.into_iter().chain(most).min());
    Locked::new(shared, worker).timers.is_worker_waiting = false;
}
