//! Address space for green threads: equal slots, mapped many at a time, each with a guard.

use std::io;
use std::ops::Range;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::sync::{LazyLock, Mutex, MutexGuard, PoisonError};

use super::free_slots::{Free, FreeSlots, Lane};
use super::malloc_cache::Trimmer;
use super::memory::{self, is_unreadable, map};
use super::place::{self, Place};
use super::remains::{Remains, Words};
use super::{life, switch, tcb};
use crate::fork::PerProcess;
use crate::header::RawContext;

/// Address space that stacks must leave, so that running threads can still allocate. It is
/// no multiple of the 64 MiB that a new malloc arena takes, or one could leave nothing for the rest.
const HEADROOM: usize = 96 << 20;
/// While there are few stacks they leave less, so that gt can run at all under a tight limit.
const LEAST_HEADROOM: usize = 4 << 20;
/// Each new mapping stops the page faults of every worker. So one also holds slots that nobody has
/// asked for yet: up to one for this many that exist, and only if as many times that would fit.
const AHEAD_SHARE: usize = 4;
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

/// Held while slots are mapped or exchanged. A mapping that came and went meanwhile would leave a
/// gap, and Linux does not merge mappings whose memory was first touched apart.
static MAPPING: PerProcess<Mutex<()>> = PerProcess::new();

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
    /// Both belong to [`MAPPING`]: the slots that were ever mapped, and those not yet asked for.
    mapped: AtomicUsize,
    ahead: AtomicUsize,
    trimmer: Trimmer,
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Slots {
    pub(crate) fn new(size: usize) -> Slots {
        let stride = Place::stride(size);
        Slots {
            size,
            stride,
            free: Mutex::new(FreeSlots::new(stride)),
            mapped: AtomicUsize::new(0),
            ahead: AtomicUsize::new(0),
            trimmer: Trimmer::default(),
        }
    }

    pub(crate) fn reserve(&self, count: usize) -> io::Result<()> {
        let _mapping = lock(MAPPING.get());
        switch::check_slot(self.stride).map_err(|error| self.explain(&error))?;
        let (mapped, left) = (self.mapped.load(Relaxed), self.ahead.load(Relaxed));
        let ahead = (mapped - left) / AHEAD_SHARE;
        let left = if left >= count {
            left - count
        } else if ahead >= count && self.map(count - left + ahead, ahead * AHEAD_SHARE).is_ok() {
            ahead
        } else {
            self.map(count - left, 0).map_err(|error| self.explain(&error))?;
            0
        };
        self.ahead.store(left, Relaxed);
        Ok(())
    }

    /// Maps `count` slots, if that leaves the headroom and space for `room_for` more. The caller
    /// holds [`MAPPING`].
    fn map(&self, count: usize, room_for: usize) -> io::Result<()> {
        static RESERVED: AtomicUsize = AtomicUsize::new(0);
        let len = self.stride.saturating_mul(count);
        let headroom =
            (RESERVED.load(Relaxed) / 2).clamp(LEAST_HEADROOM, HEADROOM) & !(memory::page() - 1);
        let spare = headroom + room_for * self.stride;
        // SAFETY: the mapping is new, and its lower part is given up at once. Keeping the upper
        // part lets it merge with the previous one, since the kernel maps downwards.
        let start = unsafe {
            let all = map(None, len.saturating_add(spare))?;
            libc::munmap(all as *mut _, spare);
            all + spare
        };
        RESERVED.fetch_add(len, Relaxed);
        self.mapped.fetch_add(count, Relaxed);
        lock(&self.free).add_unused(start..start + len);
        Ok(())
    }

    fn explain(&self, error: &io::Error) -> io::Error {
        let size = self.size;
        let message = format!(
            "no address space for another thread's stack of {size} bytes: {error}; \
             check `ulimit -v`, vm.overcommit_memory and vm.max_map_count"
        );
        io::Error::new(error.kind(), message)
    }

    pub(crate) fn create(&self) -> io::Result<RawContext> {
        let (start, mut remains) = self.take()?;
        let (place, slot) = (Place::new(start, self.stride, self.size), start..start + self.stride);
        // SAFETY: the slot is zeroed and ours, and the remains are its own.
        let created = unsafe {
            install_guard(&place)
                .and_then(|()| life::create(place, &mut remains).inspect_err(|_| wipe(slot, 1)))
        };
        created
            .inspect(|_| self.trimmer.note_created())
            .inspect_err(|_| lock(&self.free).add_retired(start, remains))
    }

    /// A zeroed slot that is fit for the switch.
    fn take(&self) -> io::Result<(usize, Remains)> {
        let start = loop {
            let slot = lock(&self.free).take(Lane::of_this_processor());
            match slot {
                Some(Free::Retired(start, remains)) => return Ok((start, remains)),
                Some(Free::Unused(start)) => break start,
                None => self.reserve(1)?,
            }
        };
        if !switch::maps_its_own_stacks() {
            return Ok((start, Remains::default()));
        }
        let _mapping = lock(MAPPING.get());
        let claimed = switch::check_slot(self.stride)
            .inspect_err(|_| lock(&self.free).add_unused(start..start + self.stride))
            // SAFETY: the slot is ours and unused, and has just been checked.
            .and_then(|()| unsafe { switch::prepare_slot(start, self.stride) });
        let (start, sprout) = claimed.map_err(|error| self.explain(&error))?;
        Ok((start, Remains::new(sprout)))
    }

    /// # Safety
    /// The contexts came from here and have finished, and the caller is not a green thread.
    pub(crate) unsafe fn retire(&self, contexts: impl Iterator<Item = RawContext>) {
        let mut words = Words::default();
        // SAFETY: a finished context is suspended in `life::main`, which owns nothing (rule 6).
        let mut slots: Vec<_> = contexts
            .map(|context| unsafe {
                let green = life::green_of(context);
                (green.place.start, tcb::dismantle(green, &mut words))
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

/// # Safety
/// The caller owns the place.
unsafe fn install_guard(place: &Place) -> io::Result<()> {
    /// An emulator may accept the advice and ignore it, as qemu-user does before version 11.
    static IS_PROVEN: AtomicBool = AtomicBool::new(false);
    let (start, len) = (place.guard() as *mut libc::c_void, place::guard_size());
    if !MPROTECT.load(Relaxed) {
        // SAFETY: the caller's promise.
        if unsafe { libc::madvise(start, len, MADV_GUARD_INSTALL) } != 0 {
            let error = io::Error::last_os_error();
            if error.kind() == io::ErrorKind::OutOfMemory {
                return Err(error);
            }
        } else if IS_PROVEN.load(Relaxed) || is_unreadable(place.guard()) {
            IS_PROVEN.store(true, Relaxed);
            return Ok(());
        }
        MPROTECT.store(true, Relaxed);
    }
    let mut budget = lock(&MPROTECT_BUDGET.get().0);
    // SAFETY: the caller's promise.
    if *budget > 0 && unsafe { libc::mprotect(start, len, libc::PROT_NONE) } == 0 {
        *budget -= 1;
        return Ok(());
    }
    Err(io::Error::new(
        io::ErrorKind::OutOfMemory,
        "out of memory mappings: before Linux 6.13 each stack takes two; \
         raise the sysctl vm.max_map_count",
    ))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn what_is_reserved_is_mapped_in_few_steps_and_with_little_to_spare() {
        crate::check_green().unwrap();
        let (slots, mut steps) = (Slots::new(16 << 10), 0);
        for reserved in (1..=1000).map(|chunks| chunks * 8) {
            let before = slots.mapped.load(Relaxed);
            slots.reserve(8).unwrap();
            let mapped = slots.mapped.load(Relaxed);
            assert!((reserved..=reserved + reserved / AHEAD_SHARE).contains(&mapped), "{mapped}");
            steps += usize::from(mapped > before);
        }
        assert!(steps < 50, "{steps}");
        let free = std::iter::from_fn(|| lock(&slots.free).take(Lane::of_this_processor()));
        assert_eq!(free.count(), slots.mapped.load(Relaxed));
    }
}
