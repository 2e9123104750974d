//! A thread, as a policy sees it.

use std::fmt;
use std::sync::atomic::Ordering::Relaxed;

use crate::entry::Entry;
use crate::nanos::Nanos;

/// A policy's handle to a thread. It means nothing once the thread has exited.
#[derive(Clone, Copy)]
pub struct Task(pub(crate) &'static Entry);

impl Task {
    /// The thread's number, as in its `ThreadId` and in trace events.
    #[inline]
    pub fn id(self) -> u64 {
        self.0.id.load(Relaxed)
    }

    /// The effective priority, donations included: 0 to 63, higher first.
    ///
    /// It does not change while the policy holds the thread: the runtime removes the thread, makes
    /// the change and enqueues it again.
    #[inline]
    pub fn priority(self) -> u8 {
        self.0.priority.load(Relaxed)
    }

    /// Whether the thread holds a mutex for which a thread of a more urgent [level](Task::level)
    /// waits. It changes in the same way as [`priority`](Task::priority).
    #[inline]
    pub fn inherits(self) -> bool {
        self.0.inherits.load(Relaxed)
    }

    /// How long the thread has run, not counting a run in progress.
    #[inline]
    pub fn cpu_time(self) -> Nanos {
        Nanos::new(self.0.cpu_time.load(Relaxed))
    }

    /// Orders the threads of one queue by when they became ready: smaller is earlier.
    #[inline]
    pub fn arrival(self) -> u64 {
        self.0.arrival.load(Relaxed)
    }

    /// The value given to `Builder::attribute`, if there is one and it is a `T`.
    pub fn attribute<T: Copy + 'static>(self) -> Option<T> {
        self.0.attribute()
    }

    /// The level that the policy last set. A new thread is on level 0, the most urgent.
    #[inline]
    pub fn level(self) -> u8 {
        self.0.level.load(Relaxed)
    }

    /// Sets the level. Changes are traced as `demoted` and `boosted`. Among a mutex's waiters of
    /// equal priority the smallest level goes first, and a holder on a larger one
    /// [inherits](Task::inherits).
    #[inline]
    pub fn set_level(self, level: u8) {
        self.0.level.store(level, Relaxed);
    }

    /// Two words that belong to the policy and follow the thread between workers. They start at 0.
    #[inline]
    pub fn scratch(self) -> [u64; 2] {
        [self.0.scratch[0].load(Relaxed), self.0.scratch[1].load(Relaxed)]
    }

    /// Replaces the [`scratch`](Task::scratch) words.
    #[inline]
    pub fn set_scratch(self, words: [u64; 2]) {
        self.0.scratch[0].store(words[0], Relaxed);
        self.0.scratch[1].store(words[1], Relaxed);
    }

    #[inline]
    pub(crate) fn is_from_outside(self) -> bool {
        self.0.is_from_outside.load(Relaxed)
    }
}

impl PartialEq for Task {
    #[inline]
    fn eq(&self, other: &Task) -> bool {
        std::ptr::eq(self.0, other.0)
    }
}

impl Eq for Task {}

impl fmt::Debug for Task {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Task")
            .field("id", &self.id())
            .field("priority", &self.priority())
            .field("level", &self.level())
            .finish_non_exhaustive()
    }
}

/// The handle to an entry.
#[inline]
pub fn task_of(entry: &'static Entry) -> Task {
    Task(entry)
}

/// The entry behind a handle.
#[inline]
pub fn entry_of(task: Task) -> &'static Entry {
    task.0
}
