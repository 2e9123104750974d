//! Address space for green threads: equal slots, mapped many at a time, each with a guard.

use std::ops::Range;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::{io, iter};

use super::free_slots::{FreeSlots, Lane, Slot, State};
use super::malloc_cache::Trimmer;
use super::memory::{self, map};
use super::place::Place;
use super::remains::{Remains, Words};
use super::{batch, guards, life, switch, tcb};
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

/// Held while slots are mapped or exchanged. A mapping that came and went meanwhile would leave a
/// gap, and Linux does not merge mappings whose memory was first touched apart.
static MAPPING: PerProcess<Mutex<()>> = PerProcess::new();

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
        let Slot { start, mut remains, state } = self.take()?;
        let (place, slot) = (self.place(start), start..start + self.stride);
        // SAFETY: the slot is zeroed and ours, and the remains are its own.
        let created = unsafe {
            let guarded = if state == State::Guarded { Ok(()) } else { guards::install(&place) };
            guarded.and_then(|()| life::create(place, &mut remains).inspect_err(|_| wipe(slot, 1)))
        };
        created
            .inspect(|_| self.trimmer.note_created())
            .inspect_err(|_| lock(&self.free).add_retired(start, remains))
    }

    fn place(&self, start: usize) -> Place {
        Place::new(start, self.stride, self.size)
    }

    /// A zeroed slot that is fit for the switch.
    fn take(&self) -> io::Result<Slot> {
        let lane = Lane::of_this_processor();
        let slot = loop {
            let slot = lock(&self.free).take(lane);
            match slot {
                Some(slot) => break slot,
                None => self.reserve(1)?,
            }
        };
        match (slot.state, switch::maps_its_own_stacks()) {
            (State::Unused, true) => self.prepare(slot.start),
            // Nobody can take the others meanwhile, so there must be slots to spare.
            (State::Unused | State::Retired, false)
                if self.ahead.load(Relaxed) >= batch::LEN && batch::is_possible() =>
            {
                Ok(self.prepare_with_others(slot, lane))
            }
            _ => Ok(slot),
        }
    }

    /// Readies `slot` and the next few at once, and leaves the others in `lane`.
    fn prepare_with_others(&self, slot: Slot, lane: Lane) -> Slot {
        let mut free = lock(&self.free);
        let others = iter::from_fn(|| free.take_unguarded(lane));
        let mut slots: Vec<_> = iter::once(slot).chain(others).take(batch::LEN).collect();
        drop(free);
        // SAFETY: the slots are ours.
        if unsafe { batch::prepare(slots.iter().map(|slot| self.place(slot.start))) } {
            slots.iter_mut().for_each(|slot| slot.state = State::Guarded);
        }
        lock(&self.free).set_aside(lane, slots.drain(1..).rev());
        slots.remove(0)
    }

    /// Makes an unused slot fit for a switch that maps its own stacks.
    fn prepare(&self, start: usize) -> io::Result<Slot> {
        let _mapping = lock(MAPPING.get());
        let prepared = switch::check_slot(self.stride)
            .inspect_err(|_| lock(&self.free).add_unused(start..start + self.stride))
            // SAFETY: the slot is ours and unused, and has just been checked.
            .and_then(|()| unsafe { switch::prepare_slot(start, self.stride) });
        let (start, sprout) = prepared.map_err(|error| self.explain(&error))?;
        Ok(Slot { start, remains: Remains::new(sprout), state: State::Unused })
    }

    /// # Safety
    /// The contexts came from here and have finished, and the caller is not a green thread.
    pub(crate) unsafe fn retire(&self, contexts: impl Iterator<Item = RawContext>) {
        let mut words = Words::default();
        // SAFETY: a finished context is suspended in `life::main`, which owns nothing (rule 6).
        let slots: Vec<_> = contexts
            .map(|context| unsafe {
                let green = life::green_of(context);
                (green.place.start, tcb::dismantle(green, &mut words))
            })
            .collect();
        let count = slots.len();
        // SAFETY: they are ours, and now unused.
        unsafe { self.give_back(slots) };
        self.trimmer.note_retired(count);
    }

    /// Gives back the memory of slots that were readied ahead of need.
    pub(crate) fn release_spare(&self) {
        let spare = lock(&self.free).take_aside();
        // SAFETY: they are ours, and unused.
        unsafe {
            self.give_back(spare.into_iter().map(|slot| (slot.start, slot.remains)).collect())
        };
    }

    /// # Safety
    /// The caller gives up the slots that start there, in which nothing is in use.
    unsafe fn give_back(&self, mut slots: Vec<(usize, Remains)>) {
        slots.sort_unstable_by_key(|(start, _)| *start);
        let groups = slots.chunk_by(|(a, _), (b, _)| a + self.stride == *b);
        let groups: Vec<_> =
            groups.map(|group| group[0].0..group[0].0 + group.len() * self.stride).collect();
        for group in &groups {
            // SAFETY: these neighbouring slots are all ours.
            unsafe { wipe(group.clone(), group.len() / self.stride) };
        }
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
    guards::note_removed(count);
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
        let free = iter::from_fn(|| lock(&slots.free).take(Lane::of_this_processor()));
        assert_eq!(free.count(), slots.mapped.load(Relaxed));
    }

    #[test]
    fn no_memory_stays_once_contexts_are_retired_and_spare_slots_released() {
        crate::check_green().unwrap();
        let slots = Slots::new(16 << 10);
        [100 * batch::LEN, 1].into_iter().for_each(|count| slots.reserve(count).unwrap());
        let contexts = [(); 3].map(|()| slots.create().unwrap());
        // SAFETY: the contexts are ours, and new ones are as good as finished.
        unsafe { slots.retire(contexts.into_iter()) };
        slots.release_spare();
        let mut pages = vec![0u8; slots.stride / memory::page()];
        while let Some(slot) = lock(&slots.free).take(Lane::of_this_processor()) {
            // SAFETY: the slot is mapped, and there is a byte for each of its pages.
            let status =
                unsafe { libc::mincore(slot.start as _, slots.stride, pages.as_mut_ptr()) };
            assert!(status == 0 && pages.iter().all(|page| page & 1 == 0));
        }
    }

    #[test]
    fn every_stack_has_its_guard_in_a_new_slot_and_in_a_retired_one() {
        const COUNT: usize = 100 * batch::LEN;
        crate::check_green().unwrap();
        let slots = Slots::new(16 << 10);
        slots.reserve(COUNT).unwrap();
        slots.reserve(1).unwrap();
        assert!(slots.ahead.load(Relaxed) >= batch::LEN);
        let mapped = slots.mapped.load(Relaxed);
        for _ in 0..3 {
            let contexts: Vec<_> = (0..COUNT - 3).map(|_| slots.create().unwrap()).collect();
            // SAFETY: the contexts are ours, and new ones are as good as finished.
            unsafe {
                for place in contexts.iter().map(|&context| life::green_of(context).place) {
                    let words = [place.guard().start, place.bottom - 4, place.bottom];
                    assert_eq!(words.map(memory::is_unreadable), [true, true, false]);
                }
                slots.retire(contexts.into_iter());
            }
        }
        let free = iter::from_fn(|| lock(&slots.free).take(Lane::of_this_processor()));
        assert_eq!(free.count(), mapped);
    }
}
