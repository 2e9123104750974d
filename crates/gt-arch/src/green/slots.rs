//! Address space for green threads: equal slots, mapped many at a time, each with a guard.

use std::ops::Range;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::sync::{LazyLock, Mutex, MutexGuard, PoisonError};
use std::{io, ptr};

use super::free_slots::FreeSlots;
use super::malloc_cache::Trimmer;
use super::tcb::{self, Place};
use super::{glibc, life, signals};
use crate::fork::PerProcess;
use crate::header::RawContext;

const PAGE: usize = 4096;
/// Larger than any signal frame, which the kernel writes without probing.
pub(super) const GUARD: usize = 4 * PAGE;
/// Address space that stacks must leave, so that running threads can still allocate. It is
/// no multiple of the 64 MiB that a new malloc arena takes, or one could leave nothing for the rest.
const HEADROOM: usize = 96 << 20;
/// While there are few stacks they leave less, so that gt can run at all under a tight limit.
const LEAST_HEADROOM: usize = 4 << 20;
/// Mappings that guards made with `mprotect` must leave, for the same reason.
const SPARE_MAPPINGS: usize = 2048;
/// Linux 6.13: a guard in the page tables, which does not split the mapping.
const MADV_GUARD_INSTALL: libc::c_int = 102;

/// Whether guards are made with `mprotect`, at two mappings a stack.
static MPROTECT: LazyLock<AtomicBool> = LazyLock::new(|| {
    AtomicBool::new(std::env::var_os("GT_GUARD").is_some_and(|value| value == "mprotect"))
});

/// How many more guards `mprotect` may make, over all stack sizes.
static MPROTECT_BUDGET: PerProcess<Budget> = PerProcess::new();

struct Budget(Mutex<usize>);

impl Default for Budget {
    fn default() -> Budget {
        let limit = std::fs::read_to_string("/proc/sys/vm/max_map_count").ok();
        let limit: usize = limit.and_then(|text| text.trim().parse().ok()).unwrap_or(65_530);
        Budget(Mutex::new(limit.saturating_sub(SPARE_MAPPINGS) / 2))
    }
}

/// Slots for stacks of one size. Address space is never unmapped; memory is given back.
pub(crate) struct Slots {
    size: usize,
    stride: usize,
    free: Mutex<FreeSlots>,
    trimmer: Trimmer,
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Slots {
    pub(crate) fn new(size: usize) -> Slots {
        let extra = GUARD + signals::frame_room() + Place::overhead(glibc::get());
        // An absurd size stays absurd, and fails in `reserve`.
        let stride = size.saturating_add(extra + PAGE - 1) & !(PAGE - 1);
        Slots {
            size,
            stride,
            free: Mutex::new(FreeSlots::new(stride)),
            trimmer: Trimmer::default(),
        }
    }

    pub(crate) fn reserve(&self, count: usize) -> io::Result<()> {
        let len = self.stride.saturating_mul(count);
        static RESERVED: AtomicUsize = AtomicUsize::new(0);
        let spare = (RESERVED.load(Relaxed) / 2).clamp(LEAST_HEADROOM, HEADROOM) & !(PAGE - 1);
        // SAFETY: the mapping is new, and its lower part is given up at once. Keeping the upper
        // part lets it merge with the previous one, since the kernel maps downwards.
        let start = unsafe {
            let headroom = map(None, len.saturating_add(spare)).map_err(|error| {
                let size = self.size;
                io::Error::new(
                    error.kind(),
                    format!(
                        "no address space for another thread's stack of {size} bytes: {error}; \
                         check `ulimit -v`, vm.overcommit_memory and vm.max_map_count"
                    ),
                )
            })?;
            libc::munmap(headroom as *mut _, spare);
            headroom + spare
        };
        RESERVED.fetch_add(len, Relaxed);
        lock(&self.free).add_unused(start..start + len);
        Ok(())
    }

    pub(crate) fn create(&self) -> io::Result<RawContext> {
        let (start, remains) = loop {
            let slot = lock(&self.free).take();
            match slot {
                Some(slot) => break slot,
                None => self.reserve(1)?,
            }
        };
        let end = start + self.stride;
        let place = Place { guard: start, bottom: start + GUARD, end, size: self.size };
        // SAFETY: the slot is zeroed and ours, and the remains are its own.
        let created = unsafe {
            install_guard(start)
                .and_then(|()| life::create(place, &remains).inspect_err(|_| wipe(start..end, 1)))
        };
        created
            .inspect(|_| self.trimmer.note_created())
            .inspect_err(|_| lock(&self.free).add_retired(start, remains))
    }

    /// # Safety
    /// The contexts came from here and have finished, and the caller is not a green thread.
    pub(crate) unsafe fn retire(&self, contexts: impl Iterator<Item = RawContext>) {
        // SAFETY: a finished context is suspended in `life::main`, which owns nothing (rule 6).
        let mut slots: Vec<_> = contexts
            .map(|context| unsafe {
                let resident = life::resident_of(context);
                (resident.place.guard, tcb::dismantle(resident))
            })
            .collect();
        slots.sort_unstable_by_key(|(start, _)| *start);
        let groups = slots.chunk_by(|(a, _), (b, _)| a + self.stride == *b);
        let groups: Vec<_> =
            groups.map(|group| group[0].0..group[0].0 + group.len() * self.stride).collect();
        for group in &groups {
            // SAFETY: these neighbouring slots are all ours.
            unsafe { wipe(group.clone(), group.len() / self.stride) };
        }
        self.trimmer.note_retired(slots.len());
        let mut free = lock(&self.free);
        slots.into_iter().for_each(|(start, remains)| free.add_retired(start, remains));
        drop(free);
        self.merge(&groups);
    }

    /// Maps afresh each run of retired slots that has grown by one of `groups`, which are in order.
    ///
    /// Slots that were wiped apart keep the page tables that they share. With `mprotect` they stay
    /// separate mappings too: each has merged with a stack that was alive, and Linux does not merge
    /// mappings whose memory was first touched apart.
    fn merge(&self, groups: &[Range<usize>]) {
        let mut merged_to = 0;
        for group in groups {
            let free = lock(&self.free);
            if let Some(run) = free.run_at(group.start)
                && run != *group
                && run.end > merged_to
            {
                // SAFETY: the slots are free, and nobody can take one while the lock is held.
                let _ = unsafe { map(Some(run.start), run.len()) };
                merged_to = run.end;
            }
        }
    }
}

/// # Safety
/// If `at` is given, the caller owns the range and nothing in it is in use.
unsafe fn map(at: Option<usize>, len: usize) -> io::Result<usize> {
    let flags = libc::MAP_PRIVATE | libc::MAP_ANONYMOUS | libc::MAP_NORESERVE | libc::MAP_STACK;
    let (address, flags) = at
        .map_or((ptr::null_mut(), flags), |at| (at as *mut libc::c_void, flags | libc::MAP_FIXED));
    // SAFETY: the caller's promise.
    unsafe {
        let start = libc::mmap(address, len, libc::PROT_READ | libc::PROT_WRITE, flags, -1, 0);
        if start == libc::MAP_FAILED {
            return Err(io::Error::last_os_error());
        }
        // Before Linux 6.7, `MAP_STACK` does not rule out a huge page for each stack's top.
        libc::madvise(start, len, libc::MADV_NOHUGEPAGE);
        Ok(start as usize)
    }
}

/// Zeroes `count` slots and drops their guards. Mapping over them frees their page tables too.
///
/// # Safety
/// The caller owns the range and nothing in it is in use.
unsafe fn wipe(range: Range<usize>, count: usize) {
    // SAFETY: the caller's promise.
    unsafe {
        if map(Some(range.start), range.len()).is_err() {
            // Out of mappings. The guards stay, which does no harm.
            libc::madvise(range.start as *mut _, range.len(), libc::MADV_DONTNEED);
        }
    }
    if MPROTECT.load(Relaxed) {
        *lock(&MPROTECT_BUDGET.get().0) += count;
    }
}

/// Has the kernel try to read a word that is zero if it is anything, so that no signal is raised.
fn is_unreadable(word: *mut libc::c_void) -> bool {
    let wait = libc::FUTEX_WAIT | libc::FUTEX_PRIVATE_FLAG;
    let no_time = libc::timespec { tv_sec: 0, tv_nsec: 0 };
    // SAFETY: the call only reads, and checks the address.
    let status = unsafe { libc::syscall(libc::SYS_futex, word, wait, 1, &raw const no_time) };
    status != 0 && io::Error::last_os_error().raw_os_error() == Some(libc::EFAULT)
}

/// # Safety
/// The caller owns the slot at `start`.
unsafe fn install_guard(start: usize) -> io::Result<()> {
    /// An emulator may accept the advice and ignore it, as qemu-user does before version 11.
    static IS_PROVEN: AtomicBool = AtomicBool::new(false);
    let start = start as *mut libc::c_void;
    if !MPROTECT.load(Relaxed) {
        // SAFETY: the caller's promise.
        if unsafe { libc::madvise(start, GUARD, MADV_GUARD_INSTALL) } != 0 {
            let error = io::Error::last_os_error();
            if error.kind() == io::ErrorKind::OutOfMemory {
                return Err(error);
            }
        } else if IS_PROVEN.load(Relaxed) || is_unreadable(start) {
            IS_PROVEN.store(true, Relaxed);
            return Ok(());
        }
        MPROTECT.store(true, Relaxed);
    }
    let mut budget = lock(&MPROTECT_BUDGET.get().0);
    // SAFETY: the caller's promise.
    if *budget > 0 && unsafe { libc::mprotect(start, GUARD, libc::PROT_NONE) } == 0 {
        *budget -= 1;
        return Ok(());
    }
    Err(io::Error::new(
        io::ErrorKind::OutOfMemory,
        "out of memory mappings: before Linux 6.13 each stack takes two; \
         raise the sysctl vm.max_map_count",
    ))
}
