//! What a worker does when its queue is empty: poll, steal, nap or sleep.
//!
//! Stealing at first sight would tear apart threads that hand work to each other, such as the ends
//! of a channel, and make each hand-over cross cores. So a thief takes a lone ready thread only if
//! its queue has not drained in a moment. If it has, the thief naps and looks again; it still
//! counts as searching, so the busy worker makes no system call to wake it.
//!
//! A few dozen threads that pass each other messages keep a queue from draining, and yet each runs for
//! less time than it takes to move. So a thief whose last loot was like that, and soon gone, naps
//! once before it takes from a worker that is still switching, unless that has a very long queue.
//! It does the same, once in a turn, for a thread in overtime that goes on waking others. That would
//! soon run out of work, if the thief did not keep running those that feed it, a message at a time.
//!
//! With more workers than CPUs, others may be waiting for the thief's CPU with threads that are
//! under way. Taking from a crowd instead would start more and more threads at once, each on a new
//! stack. So a thief whose own threads are about to wake first yields its CPU, once, and no other is
//! woken meanwhile. Any other thief steals at once, since a yield can cost it milliseconds.

use std::mem;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::fence;
use std::time::Duration;

use gt_sched::Nanos;

use crate::sched::carrier::WorkerId;
use crate::sched::idle::SleepsOn;
use crate::sched::locked::Locked;
use crate::sched::queue::{Overtime, Waking, Worker};
use crate::sched::shared::{Phase, Shared};
use crate::sched::timing::{LONGEST_TICK, SHORT_TURN, THIEF_NAPS, THIEF_WATCHES, WORTH_A_STEAL};
use crate::sched::woken::CROWD;

const MOST_STOLEN: usize = 32;
/// The queues that a thief watches for one moment.
const MOST_WATCHED: usize = 16;
/// A queue with this many threads is worth a steal, however short their turns are.
const BACKLOG: usize = 256;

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

/// When a worker last stole, and how many turns it had begun by then.
#[derive(Clone, Copy)]
pub(crate) struct Theft {
    at: Nanos,
    turns: u64,
}

/// What came of a worker's last theft, once its queue is empty again.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Loot {
    Fleeting,
    Worthwhile,
}

impl Theft {
    fn now(shared: &Shared, thief: WorkerId) -> Theft {
        let mut queue = Locked::new(shared, thief);
        Theft { at: queue.ready.now(), turns: queue.worker().turn }
    }

    fn loot(self, later: Theft) -> Loot {
        let worthwhile = (WORTH_A_STEAL * (later.turns - self.turns)).min(THIEF_NAPS.into());
        if later.at - self.at < worthwhile { Loot::Fleeting } else { Loot::Worthwhile }
    }
}

/// Returns when the worker's queue may have a thread, or the runtime has stopped. `last` is what the
/// worker's last search returned.
pub(crate) fn search(shared: &Shared, worker: WorkerId, last: Option<Theft>) -> Option<Theft> {
    let has_work = || {
        let mut queue = Locked::new(shared, worker);
        queue.read_clock();
        queue.fire_timers();
        !queue.ready.is_empty()
    };
    let mut loot = last.map_or(Loot::Worthwhile, |last| last.loot(Theft::now(shared, worker)));
    let finds_own_work = || {
        has_work() || {
            poll(shared, worker);
            has_work()
        }
    };
    // A busy server gets no further, and so leaves the list of idle workers alone.
    if finds_own_work() {
        return None;
    }
    let (mut at_crowd, mut theft) = (AtCrowd::of(shared, worker), None);
    shared.idle.start_searching();
    while !shared.has_reached(Phase::Stopped) {
        match steal(shared, worker, at_crowd, mem::replace(&mut loot, Loot::Worthwhile)) {
            Found::Work => {
                theft = Some(Theft::now(shared, worker));
                break;
            }
            Found::Crowd => {
                at_crowd = AtCrowd::Steal;
                std::thread::yield_now();
            }
            Found::Churn => shared.parkers[worker.0].park(Some(THIEF_NAPS)),
            Found::Nothing => sleep(shared, worker),
        }
        if finds_own_work() {
            break;
        }
    }
    shared.idle.stop_searching();
    // Nobody was woken for work that came during the search. For the worker's own queue, its next
    // pick makes up for that.
    if shared.idle.is_wanted() && awake(shared, worker).any(|other| is_backed_up(shared, other)) {
        shared.wake_thief();
    }
    theft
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

/// Threads that it wakes come to this worker's queue.
fn poll(shared: &Shared, worker: WorkerId) {
    if let Some(mut poll) = shared.poller_of(worker).try_lock() {
        poll.fetch(Some(Duration::ZERO));
        Locked::new(shared, worker).read_clock();
        poll.deliver();
    }
}

fn steal(shared: &Shared, thief: WorkerId, at_crowd: AtCrowd, last: Loot) -> Found {
    // Busy workers with one ready thread, or else with none, and how often each had drained.
    let (mut watched, mut found) = ([None; MOST_WATCHED], Found::Nothing);
    for victim in awake(shared, thief) {
        let mut queue = Locked::promptly(shared, victim);
        if queue.ready.len() >= CROWD && at_crowd == AtCrowd::Yield {
            return Found::Crowd;
        } else if last == Loot::Fleeting
            && let ready = queue.ready.len()
            && spares(queue.worker(), ready, shared.now())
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

/// Whether a worker with `ready` threads waiting will soon run them itself. It notes a yes that rests on overtime.
fn spares(victim: &mut Worker, ready: usize, now: Nanos) -> bool {
    if !(1..BACKLOG).contains(&ready) {
        return false;
    }
    if now - victim.started < SHORT_TURN {
        return true;
    }
    let is_waking = victim.overtime == Overtime::AfterWake && victim.waking == Waking::GoesOn;
    if is_waking {
        victim.waking = Waking::WasSpared;
    }
    is_waking
}

fn take_share(mut from: Locked<'_>, thief: WorkerId) -> bool {
    from.worker().waking.turn_to(Waking::Paused);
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

#[cfg(all(test, not(loom)))]
mod tests {
    use super::*;

    #[test]
    fn loot_is_fleeting_only_if_its_turns_were_short_and_soon_over() {
        let is_fleeting = |(turns, micros): (u64, u64)| {
            let theft = Theft { at: Nanos::new(9_000), turns: 70 };
            let later = Theft { at: theft.at + Nanos::new(micros * 1000), turns: 70 + turns };
            theft.loot(later) == Loot::Fleeting
        };
        assert_eq!([(1, 0), (12, 5), (200, 40)].map(is_fleeting), [true; 3]);
        assert_eq!([(0, 0), (1, 2), (12, 20), (10_000, 900)].map(is_fleeting), [false; 4]);
    }

    #[test]
    fn threads_behind_a_long_turn_or_in_a_backlog_are_not_left_to_their_worker() {
        let worker = &mut Worker::default();
        assert!(spares(worker, 100, Nanos::new(500)));
        assert!(!spares(worker, 100, SHORT_TURN) && !spares(worker, BACKLOG, Nanos::ZERO));
    }

    #[test]
    fn a_turn_in_overtime_is_spared_once_and_only_while_it_goes_on_waking() {
        let worker = &mut Worker::default();
        worker.overtime = Overtime::AfterWake;
        let spared = [Waking::Paused, Waking::GoesOn, Waking::Paused, Waking::GoesOn].map(|news| {
            worker.waking.turn_to(news);
            spares(worker, 100, SHORT_TURN)
        });
        assert_eq!(spared, [false, true, false, false]);
    }
}
