//! What gt remembers of each descriptor number, and who waits on it.
//!
//! Descriptors are closed, reused and changed behind gt's back, so all of this is only a hint. A
//! call's first wait may *trust* it, which saves three system calls. A monitor sweeps for waits that
//! do, and wakes them to ask the kernel. A wrong hint thus delays a result, and never changes it.

use std::os::fd::RawFd;
use std::sync::atomic::Ordering::{Relaxed, Release, SeqCst};
use std::sync::atomic::{AtomicBool, AtomicI32, AtomicU8, AtomicU32, AtomicU64, AtomicUsize};

use gt_sched::Nanos;

use super::caller::with_locks;
use super::pages::Lazy;
use crate::base::descriptor::Direction;
use crate::sched::poller::Listener;
use crate::sched::shared::Shared;
use crate::wait::waitable::{Line, Waitable};

const CHUNK: usize = 256;
/// Calls on descriptors above four million are left to the kernel.
const CHUNKS: usize = 1 << 14;

/// After those of the two directions: callers of `poll` and `select`, who are all woken.
pub(super) const POLLERS: Line = Line(2);
/// Every call that has waited and is not over, with the place where it keeps its descriptor.
pub(super) const USERS: Line = Line(3);
const WAITING_LINES: usize = 3;

const BETWEEN_SWEEPS: Nanos = Nanos::new(10_000_000);
/// A sweep ends the trust of this many waits that it has seen before, and of all that it has seen
/// for a second. So a busy server, whose waits are many and long, loses next to nothing.
const DOUBTS_A_SWEEP: usize = 16;
const OLDEST_TRUST: u8 = 100;

static TABLE: [Lazy<Chunk>; CHUNKS] = [const { Lazy::new() }; CHUNKS];
static CHUNKS_IN_USE: AtomicUsize = AtomicUsize::new(0);

/// The small fields are apart from the slots, so that they stay in the cache.
struct Chunk {
    kinds: [AtomicU8; CHUNK],
    /// Whether a call has waited on the number since it was last closed.
    is_awaited: [AtomicBool; CHUNK],
    /// For each line, how many sweeps have seen a trusting wait there, plus one. Zero if none is.
    trust: [[AtomicU8; WAITING_LINES]; CHUNK],
    slots: [Slot; CHUNK],
}

#[repr(C)]
pub(super) struct Slot {
    pub(super) listener: Listener,
    /// For each direction, the events so far.
    pub(super) edges: [AtomicU32; 2],
    /// The length of [`USERS`], or more. Written under the lock.
    pub(super) users: AtomicU32,
    /// The runtime whose poller has the descriptor, or zero.
    watched_by: AtomicU64,
    /// For each direction, how a call waits, as `DescriptorWait` packs it. Zero if unknown.
    pub(super) modes: [AtomicU64; 2],
    pub(super) waiters: Waitable<(), 4>,
}

/// What a descriptor was when gt last looked.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    /// gt has not looked.
    Unknown,
    /// A file, which has no events.
    File,
    /// A socket.
    Socket,
    /// Anything else. gt looks again at each call.
    Other,
    /// It belongs to `gt::net`, which does its own waiting. This one is exact.
    Managed,
}

impl Kind {
    /// The hint for `fd`.
    #[inline]
    pub fn of(fd: RawFd) -> Kind {
        Entry::find(fd).map_or(Kind::Unknown, Entry::kind)
    }

    /// Makes this the hint for `fd`.
    pub fn remember(self, fd: RawFd) {
        let unless_managed = |old| (old != Kind::Managed as u8).then_some(self as u8);
        if let Some(Entry(chunk, index)) = Entry::get(fd) {
            let _ = chunk.kinds[index].fetch_update(Relaxed, Relaxed, unless_managed);
        }
    }
}

/// One number's place in the table.
#[derive(Clone, Copy)]
pub(super) struct Entry(&'static Chunk, usize);

impl Entry {
    #[inline]
    fn find(fd: RawFd) -> Option<Entry> {
        Some(Entry(TABLE.get(fd as usize / CHUNK)?.get()?, fd as usize % CHUNK))
    }

    #[inline]
    pub(super) fn get(fd: RawFd) -> Option<Entry> {
        Entry::find(fd).or_else(|| Entry::make(fd))
    }

    #[cold]
    fn make(fd: RawFd) -> Option<Entry> {
        let place = TABLE.get(fd as usize / CHUNK)?;
        CHUNKS_IN_USE.fetch_max(fd as usize / CHUNK + 1, SeqCst);
        // SAFETY: each slot is written in place, and zero suits the other fields.
        unsafe {
            place.make(|chunk| {
                for index in 0..CHUNK {
                    let (waiter, edges, users, watched_by, modes) = Default::default();
                    let (listener, waiters) = (Listener { on_event, waiter }, Waitable::new(()));
                    let slot = Slot { listener, edges, users, watched_by, modes, waiters };
                    (&raw mut (*chunk).slots[index]).write(slot);
                }
            })?;
        }
        Entry::find(fd)
    }

    #[inline]
    pub(super) fn slot(self) -> &'static Slot {
        &self.0.slots[self.1]
    }

    #[inline]
    fn kind(self) -> Kind {
        const KINDS: [Kind; 5] =
            [Kind::Unknown, Kind::File, Kind::Socket, Kind::Other, Kind::Managed];
        KINDS[usize::from(self.0.kinds[self.1].load(Relaxed)).min(KINDS.len() - 1)]
    }

    #[inline]
    pub(super) fn seems_watched(self, shared: &Shared) -> bool {
        self.slot().watched_by.load(Relaxed) == shared.id
    }

    /// Makes sure that the runtime's poller reports `fd`. Returns `false` if it cannot.
    pub(super) fn watch(self, shared: &Shared, fd: RawFd) -> bool {
        let listener = std::ptr::from_ref(self.slot()).cast();
        let poller = shared.pollers.of_descriptor(fd);
        // A closer either sees this, or has closed the descriptor before the poller is asked.
        self.0.is_awaited[self.1].store(true, SeqCst);
        // SAFETY: a slot starts with its listener, and is never freed.
        let is_watched =
            self.kind() != Kind::Managed && unsafe { poller.watch(fd, listener, &shared.alarm) };
        self.slot().watched_by.store(if is_watched { shared.id } else { 0 }, Relaxed);
        is_watched
    }

    /// Call it in the line, before waiting there on the strength of hints.
    #[inline]
    pub(super) fn begin_trust(self, line: Line, shared: &Shared) {
        // A sweep either sees the mark, or has cleared the flag before this reads it.
        self.0.trust[self.1][line.0].swap(1, SeqCst);
        if !shared.needs_sweep.load(SeqCst) {
            shared.needs_sweep.store(true, SeqCst);
            shared.alarm.ring();
        }
    }

    /// The caller must see to it that any other waiter in the line is woken in turn.
    #[inline]
    pub(super) fn end_trust(self, line: Line) {
        self.0.trust[self.1][line.0].store(0, Relaxed);
    }

    #[inline]
    fn forget(self, kind: Kind) {
        self.0.kinds[self.1].store(kind as u8, Relaxed);
        self.slot().watched_by.store(0, Relaxed);
        self.slot().modes.iter().for_each(|mode| mode.store(0, Relaxed));
    }
}

impl Slot {
    /// Wakes one waiter of each direction, which passes the wake-up on, and every poller.
    fn stir(&self, directions: impl Iterator<Item = Direction>) {
        let mut waiters = self.waiters.lock();
        for direction in directions {
            let edges = &self.edges[direction as usize];
            edges.store(edges.load(Relaxed).wrapping_add(1), Release);
            waiters.wake_one(direction.line());
        }
        waiters.wake_all(POLLERS);
    }
}

const DIRECTIONS: [Direction; 2] = [Direction::Read, Direction::Write];

/// # Safety
/// `listener` was cast from a `&'static Slot`.
unsafe fn on_event(listener: *const Listener, event: &mio::event::Event) {
    // SAFETY: the caller's promise.
    let slot = unsafe { &*listener.cast::<Slot>() };
    let is_over = event.is_error() || event.is_read_closed() || event.is_write_closed();
    if is_over {
        // No further event may come, so no wait may trust that one will.
        slot.watched_by.store(0, Relaxed);
    }
    let is_ready = [event.is_readable(), event.is_writable()];
    slot.stir(DIRECTIONS.into_iter().filter(|&direction| is_over || is_ready[direction as usize]));
}

/// Call it before `fd` is closed, or replaced by `dup2`.
///
/// A call that is blocked in the kernel keeps its file open, and never sees the number's next use.
/// So each parked call goes on with a duplicate of its own.
#[inline]
pub fn closing(fd: RawFd) {
    let Some(entry) = Entry::find(fd) else { return };
    entry.forget(Kind::Unknown);
    if entry.slot().users.load(Relaxed) != 0 {
        move_users(entry.slot(), fd);
    }
}

/// Call it after `fd` has been closed or replaced.
///
/// Closing drops the events that the poller has yet to report, such as those of a `shutdown` just
/// before. So callers of `poll`, and calls that were about to park, must look again.
#[inline]
pub fn closed(fd: RawFd) {
    let Some(entry @ Entry(chunk, index)) = Entry::find(fd) else { return };
    if chunk.is_awaited[index].load(SeqCst) {
        stir_after_close(entry);
    }
}

#[inline(never)]
fn stir_after_close(entry @ Entry(chunk, index): Entry) {
    with_locks(|_| {
        chunk.is_awaited[index].store(false, SeqCst);
        entry.slot().watched_by.store(0, Relaxed);
        entry.slot().stir(DIRECTIONS.into_iter());
    });
}

#[cold]
fn move_users(slot: &Slot, fd: RawFd) {
    // The child of a `vfork` has the parent's memory, and descriptors of its own.
    if !gt_arch::fork::is_own_memory() {
        return;
    }
    let give_duplicate = |place: *const ()| {
        // SAFETY: `fcntl` takes a number here, and the parcel of a user is where it keeps its own.
        unsafe {
            let above = libc::fcntl(fd, libc::F_DUPFD_CLOEXEC, fd + 1);
            let new = if above < 0 { libc::fcntl(fd, libc::F_DUPFD_CLOEXEC, 3) } else { above };
            (*place.cast::<AtomicI32>()).store(new, Relaxed);
        }
    };
    with_locks(|_| {
        let mut waiters = slot.waiters.lock();
        while waiters.wake_one_with(USERS, give_duplicate).is_some() {}
    });
}

/// Says that `gt::net` owns `fd`. A poller can report it to one listener only, so any call that is
/// parked on it goes on in the kernel.
pub(crate) fn manage(fd: RawFd) {
    if let Some(entry) = Entry::get(fd) {
        entry.forget(Kind::Managed);
        entry.slot().stir(DIRECTIONS.into_iter());
    }
}

pub(crate) fn unmanage(fd: RawFd) {
    Entry::find(fd).inspect(|entry| entry.forget(Kind::Unknown));
}

/// Ends the trust of waits that have lasted. Returns when to call it again.
pub(super) fn sweep_if_due(shared: &Shared, now: Nanos, swept_at: &mut Nanos) -> Nanos {
    if !shared.needs_sweep.load(SeqCst) {
        return Nanos::MAX;
    }
    if now >= *swept_at + BETWEEN_SWEEPS {
        *swept_at = now;
        shared.needs_sweep.swap(false, SeqCst);
        if sweep() {
            shared.needs_sweep.store(true, SeqCst);
        }
    }
    *swept_at + BETWEEN_SWEEPS
}

/// Returns whether it saw any wait that trusts.
fn sweep() -> bool {
    let (mut doubts, mut saw_any) = (0, false);
    for chunk in TABLE[..CHUNKS_IN_USE.load(SeqCst)].iter().filter_map(Lazy::get) {
        for (index, mark) in chunk.trust.as_flattened().iter().enumerate() {
            let age = mark.load(SeqCst);
            if age == 0 {
                continue;
            }
            saw_any = true;
            let is_due = age >= OLDEST_TRUST || (age > 1 && doubts < DOUBTS_A_SWEEP);
            let next = if is_due { 0 } else { age + 1 };
            if mark.compare_exchange(age, next, Relaxed, Relaxed).is_ok() && is_due {
                doubts += 1;
                let direction = DIRECTIONS.get(index % WAITING_LINES).copied();
                chunk.slots[index / WAITING_LINES].stir(direction.into_iter());
            }
        }
    }
    saw_any
}

pub(super) fn start_over() {
    TABLE[..CHUNKS_IN_USE.swap(0, SeqCst)].iter().for_each(Lazy::abandon);
}
