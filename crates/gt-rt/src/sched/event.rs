//! Scheduler decisions, as they are buffered on their way to `tracing` (rule 2).

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use gt_sched::{Nanos, Ready, Stop};
use tracing::level_filters::{LevelFilter, STATIC_MAX_LEVEL};

use crate::thread::record::Record;
use crate::thread::waiting::WaitKind;

/// Events to a run queue. The memory is touched only if they happen.
pub(crate) const CAPACITY: usize = 1 << 15;

/// Whether any subscriber might want events. It costs one load.
#[inline(always)]
pub(crate) fn is_tracing() -> bool {
    STATIC_MAX_LEVEL == LevelFilter::TRACE && LevelFilter::current() == LevelFilter::TRACE
}

pub(crate) struct Event {
    pub(crate) at: Nanos,
    pub(crate) thread: u64,
    pub(crate) worker: u32,
    pub(crate) priority: u8,
    pub(crate) level: u8,
    pub(crate) decision: Decision,
    /// Only when the thread is spawned.
    pub(crate) name: Option<Arc<str>>,
}

#[derive(Clone, Copy)]
pub(crate) enum Decision {
    Ready(Ready),
    Picked(Pick),
    Stopped(Stop, WaitKind),
    Demoted,
    Boosted,
    /// It started or stopped running on a waiter's level.
    Inherits(bool),
}

/// Who chose the thread.
#[derive(Clone, Copy)]
pub(crate) enum Pick {
    Policy,
    /// The runtime: the thread may hold a lock that others need, or is behind a crowd (rule 4).
    Rescue,
}

pub(crate) struct EventBuffer {
    pub(crate) events: Vec<Event>,
    /// Events that found the buffer full.
    pub(crate) lost: u64,
}

impl Default for EventBuffer {
    fn default() -> EventBuffer {
        EventBuffer { events: Vec::with_capacity(CAPACITY), lost: 0 }
    }
}

impl EventBuffer {
    /// Adds an event if there is room, and one for a change of level, which policies make as they
    /// go. Returns whether the buffer should be drained now.
    pub(crate) fn add(
        &mut self,
        record: &'static Record,
        decision: Decision,
        at: Nanos,
        worker: u32,
    ) -> bool {
        let is_new = matches!(decision, Decision::Ready(Ready::Spawned));
        let (thread, priority, level) =
            (record.id(), record.task().priority(), record.task().level());
        let before = record.traced_level.swap(level, Relaxed);
        let change = if level > before { Decision::Demoted } else { Decision::Boosted };
        let change = (level != before && !is_new).then_some(change);
        let order = match decision {
            Decision::Stopped(Stop::Exited, _) | Decision::Picked(_) => [change, Some(decision)],
            _ => [Some(decision), change],
        };
        let was_low = self.events.len() < CAPACITY / 4;
        for decision in order.into_iter().flatten() {
            if self.events.len() == CAPACITY {
                self.lost += 1;
                continue;
            }
            // SAFETY: a thread that is being spawned has its own reference.
            let name = is_new.then(|| unsafe { record.name() }.cloned()).flatten();
            self.events.push(Event { at, thread, worker, priority, level, decision, name });
        }
        was_low && self.events.len() >= CAPACITY / 4
    }
}
