//! Who holds a reader-writer lock, and who is next.
//!
//! Readers and writers take turns. A waiting writer holds new readers back; the last reader passes
//! the lock to a writer, and a writer passes it to every reader that has come meanwhile. A thread
//! that is woken holds the lock already.
//!
//! | Bits | Meaning |
//! |---|---|
//! | `WRITER` | A writer holds it |
//! | `QUEUED` | Threads may be waiting. It is set and cleared, and the lock then taken, only under the lines' lock |
//! | the rest | Readers. There is such room that forgetting guards cannot make them wrap |

use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};
use std::time::{Duration, Instant};

use gt_rt::{AtomicWord, Generation, Line, WaitGuard, WaitKind, Waitable};

use crate::served::is_served;

const WRITER: u64 = 1;
const QUEUED: u64 = 2;
const READER: u64 = 4;

/// Tries before a thread waits, for a holder on another processor: under a microsecond.
const SPINS: u32 = if cfg!(loom) { 0 } else { 32 };
/// Yields before that, for holders that have not run. Each waiting writer takes two to get rid of.
const YIELDS: u32 = 8;
/// Woken readers that take longer than this to get through are computing, and are in no convoy.
const PATIENCE: Duration = Duration::from_millis(if cfg!(loom) { 0 } else { 1 });

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Access {
    Read,
    Write,
}

impl Access {
    fn line(self) -> Line {
        Line(self as usize)
    }

    /// What holding the lock adds to its word.
    #[inline(always)]
    fn share(self) -> u64 {
        if self == Access::Read { READER } else { WRITER }
    }

    /// Whether the holders in `word` leave room for it.
    #[inline(always)]
    fn fits(self, word: u64) -> bool {
        word & if self == Access::Read { WRITER } else { !QUEUED } == 0
    }
}

pub(super) struct RawRwLock {
    word: AtomicWord,
    /// Holders that have been woken and have not run yet. It is only a hint.
    drowsy: AtomicU32,
    /// Writers in their line, or woken and drowsy. It is only a hint too.
    writers: AtomicU32,
    lines: Waitable<Yielders, 2>,
}

type Lines<'a> = WaitGuard<'a, Yielders, 2>;

/// The writers that yield before they queue.
#[derive(Clone, Copy)]
struct Yielders {
    count: u32,
    /// When the last of them began.
    since: Option<Instant>,
    /// They hold new readers back, as if they had queued, until one of them runs.
    are_overdue: bool,
    /// The child of a `fork` has neither them nor the threads that the lock's hints count.
    process: Generation,
}

impl Yielders {
    const NONE: Yielders =
        Yielders { count: 0, since: None, are_overdue: false, process: Generation::FIRST };
}

/// Counts a writer among the [`Yielders`], also until it unwinds.
struct Yielding<'a>(&'a RawRwLock);

impl Yielding<'_> {
    fn begin(lock: &RawRwLock) -> Yielding<'_> {
        let (now, mut lines) = (Instant::now(), lock.lines());
        lines.count += 1;
        lines.since = Some(now);
        Yielding(lock)
    }
}

impl Drop for Yielding<'_> {
    fn drop(&mut self) {
        let mut lines = self.0.lines();
        lines.count -= 1;
        if std::mem::take(&mut lines.are_overdue) {
            self.0.pass_on(&mut lines);
        }
    }
}

impl RawRwLock {
    pub(super) const fn new() -> RawRwLock {
        RawRwLock {
            word: AtomicWord::new(0),
            drowsy: AtomicU32::new(0),
            writers: AtomicU32::new(0),
            lines: Waitable::new(Yielders::NONE),
        }
    }

    fn lines(&self) -> Lines<'_> {
        let mut lines = self.lines.lock();
        if lines.process.is_past() {
            *lines = Yielders { process: Generation::current(), ..Yielders::NONE };
            self.drowsy.store(0, Relaxed);
            self.writers.store(0, Relaxed);
        }
        lines
    }

    /// Takes the lock if nobody is in the way or waits. If not, it gives the word.
    #[inline(always)]
    fn take_unopposed(&self, access: Access) -> Result<u64, u64> {
        let taken = |word| (word & QUEUED == 0 && access.fits(word)).then(|| word + access.share());
        self.word.fetch_update(Acquire, Relaxed, taken)
    }

    /// Takes the lock if the lines allow. If not, it adds `mark` to the word.
    fn take_in_turn(&self, lines: &mut Lines<'_>, access: Access, mark: u64) -> bool {
        let is_next = !lines.has_waiters(Access::Write.line())
            && (access == Access::Write || !lines.are_overdue);
        let is_open = |word| is_next && access.fits(word);
        let next = |word| Some(if is_open(word) { word + access.share() } else { word | mark });
        self.word.fetch_update(Acquire, Relaxed, next).is_ok_and(is_open)
    }

    #[inline(always)]
    pub(super) fn try_take(&self, access: Access) -> bool {
        match self.take_unopposed(access) {
            Ok(_) => true,
            Err(word) => word & QUEUED != 0 && self.take_in_turn(&mut self.lines(), access, 0),
        }
    }

    /// Takes the lock, unless the deadline passes first.
    #[inline(always)]
    #[track_caller]
    pub(super) fn take(&self, access: Access, deadline: Option<Instant>) -> bool {
        gt_rt::checkpoint();
        self.take_unopposed(access).is_ok() || self.contend(access, deadline)
    }

    /// To queue behind holders that have not run would keep everybody else out until they have, and
    /// make them the next such holders: a convoy, with a switch for every use of the lock. Behind a
    /// long line of writers it is too late, and a yield would be one switch more.
    fn yield_to_drowsy(&self, access: Access) {
        let may_end_convoy =
            || self.drowsy.load(Relaxed) > 0 && self.writers.load(Relaxed) < YIELDS / 2;
        if may_end_convoy() {
            let _yielding = (access == Access::Write).then(|| Yielding::begin(self));
            (0..YIELDS).take_while(|_| may_end_convoy()).for_each(|_| gt_rt::yield_unless_strict());
        }
    }

    /// For a woken reader. Without it, a writer that has yielded would wait a slice for each.
    fn heed_yielders(&self) {
        let mut lines = self.lines();
        if lines.count > 0 && lines.since.is_some_and(|since| since.elapsed() >= PATIENCE) {
            lines.are_overdue = true;
            let _ = self.word.fetch_update(Relaxed, Relaxed, |word| Some(word | QUEUED));
        }
    }

    #[cold]
    #[track_caller]
    fn contend(&self, access: Access, deadline: Option<Instant>) -> bool {
        if deadline.is_none() {
            self.yield_to_drowsy(access);
        }
        for _ in 0..SPINS {
            match self.take_unopposed(access) {
                Ok(_) => return true,
                Err(word) if word & QUEUED != 0 => break,
                Err(_) => std::hint::spin_loop(),
            }
        }
        let mut lines = self.lines();
        if self.take_in_turn(&mut lines, access, QUEUED) {
            return true;
        }
        let writers = (access == Access::Write).then_some(&self.writers);
        writers.inspect(|writers| _ = writers.fetch_add(1, Relaxed));
        let waited = lines.wait(access.line(), WaitKind::RwLock, deadline);
        writers.inspect(|writers| _ = writers.fetch_sub(1, Relaxed));
        match waited {
            Ok(()) => {
                self.drowsy.fetch_sub(1, Relaxed);
                if access == Access::Read {
                    self.heed_yielders();
                }
            }
            // Readers may be waiting only because the caller was.
            Err(_) => self.pass_on(&mut self.lines()),
        }
        is_served(waited)
    }

    /// Gives the lock to the first in a line, if there is one and the holders leave room.
    fn grant(&self, lines: &mut Lines<'_>, access: Access) -> bool {
        let taken = |word| access.fits(word).then(|| word + access.share());
        let is_granted = lines.has_waiters(access.line())
            && self.word.fetch_update(AcqRel, Relaxed, taken).is_ok();
        if is_granted {
            self.drowsy.fetch_add(1, Relaxed);
            lines.wake_one(access.line());
        }
        is_granted
    }

    /// Serves whoever is next: a writer if one waits, and otherwise the readers.
    fn pass_on(&self, lines: &mut Lines<'_>) {
        let has_writer =
            |lines: &mut Lines<'_>| lines.are_overdue || lines.has_waiters(Access::Write.line());
        let next = if has_writer(lines) { Access::Write } else { Access::Read };
        while self.grant(lines, next) {}
        if !has_writer(lines) && !lines.has_waiters(Access::Read.line()) {
            let _ = self.word.fetch_update(Relaxed, Relaxed, |word| Some(word & !QUEUED));
        }
    }

    #[inline(always)]
    pub(super) fn end_read(&self) {
        #[cold]
        fn end_last_read(lock: &RawRwLock) {
            lock.pass_on(&mut lock.lines());
        }
        if self.word.fetch_sub(READER, Release) == READER | QUEUED {
            end_last_read(self);
        }
    }

    #[inline(always)]
    pub(super) fn end_write(&self) {
        if self.word.compare_exchange(WRITER, 0, Release, Relaxed).is_err() {
            self.end_write_with(0);
        }
    }

    pub(super) fn downgrade(&self) {
        self.end_write_with(READER);
    }

    /// Lets in every reader that waits. The caller keeps `share`.
    #[cold]
    fn end_write_with(&self, share: u64) {
        let mut lines = self.lines();
        let _ = self.word.fetch_update(Release, Relaxed, |word| Some(word - WRITER + share));
        while self.grant(&mut lines, Access::Read) {}
        self.pass_on(&mut lines);
    }
}
