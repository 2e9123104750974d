//! A thread, as a policy sees it.

use std::fmt;
use std::ops::Deref;
use std::sync::atomic::Ordering::Relaxed;

use crate::entry::Entry;
use crate::loan::Serial;
use crate::nanos::Nanos;

/// A policy's handle to a thread.
///
/// It may be kept, but means nothing once the thread has exited. From then on it changes nothing,
/// containers ignore it when it is pushed, it equals no other thread's handle, and what it reads may
/// describe another thread.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Task(pub(crate) Handle);

/// An entry, and the right to write to it.
#[derive(Clone, Copy)]
pub(crate) struct Handle {
    pub entry: &'static Entry,
    /// The loan that gives the right. `None` is for gt's own tasks, which never leave gt.
    pub serial: Option<Serial>,
}

impl Handle {
    #[inline(always)]
    pub fn lent(entry: &'static Entry, serial: Serial) -> Handle {
        Handle { entry, serial: Some(serial) }
    }

    #[inline(always)]
    pub fn has_exited(self) -> bool {
        self.serial.is_some_and(|serial| !self.loan.is_open_for(serial))
    }

    /// Whether any container holds this thread.
    #[inline(always)]
    pub fn is_held(self) -> bool {
        self.serial.map_or_else(|| self.is_linked(), |serial| self.loan.is_linked_for(serial))
    }

    /// Runs `action` unless the thread has exited. The entry is not reused meanwhile.
    #[inline(always)]
    fn access<T>(self, action: impl FnOnce(&Entry) -> T) -> Option<T> {
        #[cold]
        #[inline(never)]
        fn pinned<T>(entry: &Entry, serial: Serial, action: impl FnOnce(&Entry) -> T) -> Option<T> {
            entry.loan.while_pinned(serial, || action(entry))
        }
        match self.serial {
            None => Some(action(self.entry)),
            Some(serial) => pinned(self.entry, serial, action),
        }
    }
}

impl Deref for Handle {
    type Target = Entry;

    #[inline(always)]
    fn deref(&self) -> &Entry {
        self.entry
    }
}

impl PartialEq for Handle {
    #[inline]
    fn eq(&self, other: &Handle) -> bool {
        std::ptr::eq(self.entry, other.entry) && self.serial == other.serial
    }
}

impl Eq for Handle {}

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
        // It takes a lock, for which the entry's next thread must never wait.
        self.0.access(Entry::attribute)?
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
        self.0.access(move |entry| entry.level.store(level, Relaxed));
    }

    /// Two words that belong to the policy and follow the thread between workers. They start at 0.
    #[inline]
    pub fn scratch(self) -> [u64; 2] {
        [self.0.scratch[0].load(Relaxed), self.0.scratch[1].load(Relaxed)]
    }

    /// Replaces the [`scratch`](Task::scratch) words.
    #[inline]
    pub fn set_scratch(self, words: [u64; 2]) {
        let [first, second] = words;
        self.0.access(move |entry| {
            entry.scratch[0].store(first, Relaxed);
            entry.scratch[1].store(second, Relaxed);
        });
    }

    #[inline]
    pub(crate) fn is_from_outside(self) -> bool {
        self.0.is_from_outside.load(Relaxed)
    }
}

impl fmt::Debug for Task {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Task")
            .field("id", &self.id())
            .field("priority", &self.priority())
            .field("level", &self.level())
            .finish_non_exhaustive()
    }
}

/// gt's own handle to an entry. Nothing checks its use, so it must not reach code outside gt: see
/// [`confine`](crate::host::confine).
#[inline]
pub fn task_of(entry: &'static Entry) -> Task {
    Task(Handle { entry, serial: None })
}

/// The entry behind a handle.
#[inline]
pub fn entry_of(task: Task) -> &'static Entry {
    task.0.entry
}
