//! When an idle worker leaves other workers' threads alone, although it could take them.
//!
//! A few dozen threads that pass each other messages keep a queue from draining, and yet each runs for
//! less time than it takes to move. So a thief whose last loot was like that, and soon gone, naps
//! once before it takes from a worker that is still switching, unless that has a very long queue.
//! It does the same, once in a turn, for a thread in overtime that goes on waking others. That would
//! soon run out of work, if the thief did not keep running those that feed it, a message at a time.
//!
//! With more workers than CPUs, a thief that joins in on a crowd only takes another worker's CPU. It
//! then robs that one, which robs the next, while more and more threads are started at once. So it
//! holds back while there is a busy worker for each CPU, and no other thief is woken meanwhile. It does
//! so for a limited time, since threads that run may be waiting in a loop for one that is ready. The extra
//! workers may be there to block in the kernel, and must then join in at once. So a thief holds back only
//! after short turns of its own, and if the monitor has not lately seen a block.

use gt_arch::Backend;
use gt_sched::Nanos;

use crate::sched::carrier::WorkerId;
use crate::sched::locked::Locked;
use crate::sched::queue::{Overtime, Waking, Worker};
use crate::sched::shared::Shared;
use crate::sched::timing::{SHORT_TURN, THIEF_HOLDS_BACK, THIEF_NAPS, WORTH_A_STEAL};

/// A queue with this many threads is worth a steal, however short their turns are.
const BACKLOG: usize = 256;

/// What a worker remembers from one search to the next.
#[derive(Default)]
pub(crate) struct Thief {
    /// The theft that ended its last search.
    theft: Option<Mark>,
    /// When it was last idle, in a runtime whose thieves may hold back.
    resumed: Option<Mark>,
    /// When it began to hold back, if it has not tried to steal since. Threads of its own do not
    /// start that time anew, or one that sleeps often would keep it from ever stealing.
    held_back_at: Option<Nanos>,
}

/// What came of a worker's last theft, once its queue is empty again.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Loot {
    Fleeting,
    Worthwhile,
}

/// What a worker's turns have been like since it was last idle.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Turns {
    Short,
    MayBeLong,
}

/// Whether one more busy worker could get more done.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Cpus {
    MayBeFree,
    TakenByCrowd,
}

impl Thief {
    pub(super) fn note_theft(&mut self, shared: &Shared, worker: WorkerId) {
        self.theft = Some(Mark::now(shared, worker));
    }

    /// Call it once, as a search begins.
    pub(super) fn last_loot(&mut self, shared: &Shared, worker: WorkerId) -> Loot {
        self.theft.take().map_or(Loot::Worthwhile, |last| last.loot(Mark::now(shared, worker)))
    }

    pub(super) fn note_resumption(&mut self, shared: &Shared, worker: WorkerId) {
        // Where the OS backend is the only one, the monitor cannot see blocks.
        let config = &shared.config;
        let may_hold_back = config.workers > config.cpus && config.backend == Backend::Green;
        self.resumed = may_hold_back.then(|| Mark::now(shared, worker));
    }

    pub(super) fn last_turns(&self, shared: &Shared, worker: WorkerId) -> Turns {
        self.resumed.map_or(Turns::MayBeLong, |last| last.turns(Mark::now(shared, worker)))
    }

    /// If not, the caller tries to steal.
    pub(super) fn holds_back(&mut self, cpus: Cpus, now: Nanos) -> bool {
        let since = self.held_back_at.unwrap_or(now);
        let holds_back = cpus == Cpus::TakenByCrowd && now - since < THIEF_HOLDS_BACK;
        self.held_back_at = holds_back.then_some(since);
        holds_back
    }
}

/// A time, and how many turns a worker had begun by then.
#[derive(Clone, Copy)]
struct Mark {
    at: Nanos,
    turns: u64,
}

impl Mark {
    fn now(shared: &Shared, worker: WorkerId) -> Mark {
        let mut queue = Locked::new(shared, worker);
        Mark { at: queue.ready.now(), turns: queue.worker().turn }
    }

    fn loot(self, later: Mark) -> Loot {
        let worthwhile = (WORTH_A_STEAL * (later.turns - self.turns)).min(THIEF_NAPS.into());
        if later.at - self.at < worthwhile { Loot::Fleeting } else { Loot::Worthwhile }
    }

    fn turns(self, later: Mark) -> Turns {
        let are_short = later.at - self.at < SHORT_TURN * (later.turns - self.turns);
        if are_short { Turns::Short } else { Turns::MayBeLong }
    }
}

/// Whether a worker with `ready` threads waiting will soon run them itself. It notes a yes that rests on overtime.
pub(super) fn leaves_alone(victim: &mut Worker, ready: usize, now: Nanos) -> bool {
    if !(1..BACKLOG).contains(&ready) {
        return false;
    }
    if now - victim.started < SHORT_TURN {
        return true;
    }
    let is_waking = victim.overtime == Overtime::AfterWake(Waking::GoesOn);
    if is_waking {
        victim.overtime.note(Waking::WasLeftAlone);
    }
    is_waking
}

#[cfg(all(test, not(loom)))]
mod tests {
    use super::*;

    /// Two marks that lie so many turns and microseconds apart.
    fn marks((turns, micros): (u64, u64)) -> (Mark, Mark) {
        let first = Mark { at: Nanos::new(9_000), turns: 70 };
        (first, Mark { at: first.at + Nanos::new(micros * 1000), turns: first.turns + turns })
    }

    #[test]
    fn turns_are_short_only_if_there_were_some_and_they_took_little_time_each() {
        let cases = [(1, 5), (32, 300), (32, 3000), (0, 0)].map(marks);
        let are_short = cases.map(|(first, later)| first.turns(later) == Turns::Short);
        assert_eq!(are_short, [true, true, false, false]);
    }

    #[test]
    fn loot_is_fleeting_only_if_its_turns_were_short_and_soon_over() {
        let is_fleeting = |apart| {
            let (theft, later) = marks(apart);
            theft.loot(later) == Loot::Fleeting
        };
        assert_eq!([(1, 0), (12, 5), (200, 40)].map(is_fleeting), [true; 3]);
        assert_eq!([(0, 0), (1, 2), (12, 20), (10_000, 900)].map(is_fleeting), [false; 4]);
    }

    #[test]
    fn threads_behind_a_long_turn_or_in_a_backlog_are_not_left_to_their_worker() {
        let worker = &mut Worker::default();
        assert!(leaves_alone(worker, 100, Nanos::new(500)));
        assert!(!leaves_alone(worker, 100, SHORT_TURN));
        assert!(!leaves_alone(worker, BACKLOG, Nanos::ZERO));
    }

    #[test]
    fn a_turn_in_overtime_is_left_alone_once_and_only_while_it_goes_on_waking() {
        let worker = &mut Worker::default();
        worker.overtime = Overtime::AfterWake(Waking::GoesOn);
        let left = [Waking::Paused, Waking::GoesOn, Waking::Paused, Waking::GoesOn].map(|news| {
            worker.overtime.note(news);
            leaves_alone(worker, 100, SHORT_TURN)
        });
        assert_eq!(left, [false, true, false, false]);
    }

    #[test]
    fn a_thief_holds_back_only_while_the_cpus_are_taken_and_then_not_for_long() {
        let (mut thief, step) = (Thief::default(), THIEF_HOLDS_BACK / 2);
        let held =
            [0, 1, 2, 3, 4, 5].map(|steps| thief.holds_back(Cpus::TakenByCrowd, step * steps));
        assert_eq!(held, [true, true, false, true, true, false]);
        assert!(thief.holds_back(Cpus::TakenByCrowd, step * 6));
        assert!(!thief.holds_back(Cpus::MayBeFree, step * 6));
    }
}
