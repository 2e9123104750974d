//! Which slots of one size have no thread. They are zeroed, and have no guards.

use std::collections::BTreeMap;
use std::ops::Range;

use super::remains::Remains;

/// Slots that are close share a page table, and its lock. So each processor takes unused slots from
/// a stretch of its own, its *lane*, which is about as long as eight page tables reach.
const LANE_LEN: usize = 16 << 20;
const LANES: usize = 64;

/// Which lane a slot comes from.
#[derive(Clone, Copy)]
pub(super) struct Lane(usize);

impl Lane {
    pub(super) fn of_this_processor() -> Lane {
        // SAFETY: the call has no preconditions. If it fails, any lane will do.
        Lane(unsafe { libc::sched_getcpu() }.cast_unsigned() as usize % LANES)
    }
}

/// A slot, by its address.
pub(super) enum Free {
    Unused(usize),
    Retired(usize, Remains),
}

pub(super) struct FreeSlots {
    stride: usize,
    unused: Vec<Range<usize>>,
    /// More unused slots.
    lanes: [Range<usize>; LANES],
    /// The slots that have had a thread, by address.
    retired: BTreeMap<usize, Remains>,
    /// The start and end of each unbroken run of those.
    runs: BTreeMap<usize, usize>,
}

impl FreeSlots {
    pub(super) fn new(stride: usize) -> FreeSlots {
        let (unused, retired, runs) = Default::default();
        FreeSlots { stride, unused, lanes: [const { 0..0 }; LANES], retired, runs }
    }

    pub(super) fn add_unused(&mut self, range: Range<usize>) {
        match self.unused.last_mut() {
            Some(last) if last.start == range.end => last.start = range.start,
            Some(last) if last.end == range.start => last.end = range.end,
            _ => self.unused.push(range),
        }
    }

    pub(super) fn add_retired(&mut self, start: usize, remains: Remains) {
        let end = start + self.stride;
        let below = self.runs.range(..start).next_back().filter(|(_, end)| **end == start);
        let run = below.map_or(start, |(start, _)| *start)..self.runs.remove(&end).unwrap_or(end);
        self.runs.insert(run.start, run.end);
        self.retired.insert(start, remains);
    }

    /// The unbroken run of retired slots around `address`.
    pub(super) fn run_at(&self, address: usize) -> Option<Range<usize>> {
        let (&start, &end) = self.runs.range(..=address).next_back()?;
        (address < end).then_some(start..end)
    }

    /// Takes a slot. Retired ones go first, since their remains are of use to nobody else.
    pub(super) fn take(&mut self, lane: Lane) -> Option<Free> {
        if let (Some((start, remains)), Some(mut run)) =
            (self.retired.pop_last(), self.runs.last_entry())
        {
            run.insert(start);
            if *run.key() == start {
                run.remove();
            }
            return Some(Free::Retired(start, remains));
        }
        if self.lanes[lane.0].is_empty() {
            self.lanes[lane.0] = self.take_stretch()?;
        }
        let own = &mut self.lanes[lane.0];
        own.end -= self.stride;
        Some(Free::Unused(own.end))
    }

    /// Unused slots for an empty lane. The last ones come from the other lanes.
    fn take_stretch(&mut self) -> Option<Range<usize>> {
        let Some(range) = self.unused.last_mut() else {
            return self.lanes.iter_mut().find(|lane| lane.start < lane.end).map(std::mem::take);
        };
        let end = range.end;
        range.end -= range.len().min((LANE_LEN / self.stride).max(1) * self.stride);
        let stretch = range.end..end;
        self.unused.pop_if(|range| range.start == range.end);
        Some(stretch)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn address(slot: Free) -> usize {
        let (Free::Unused(start) | Free::Retired(start, _)) = slot;
        start
    }

    #[test]
    fn a_run_holds_every_retired_neighbour_and_no_slot_that_was_taken() {
        let mut free = FreeSlots::new(10);
        free.add_unused(0..20);
        for start in [30, 20, 50, 60, 90] {
            free.add_retired(start, Remains::default());
        }
        assert_eq!(
            [10, 30, 40, 50].map(|at| free.run_at(at)),
            [None, Some(20..40), None, Some(50..70)]
        );
        assert_eq!([0, 1].map(|lane| address(free.take(Lane(lane)).unwrap())), [90, 60]);
        for start in [40, 70, 80] {
            free.add_retired(start, Remains::default());
        }
        assert_eq!(
            [20, 60, 80, 90].map(|at| free.run_at(at)),
            [Some(20..60), None, Some(70..90), None]
        );
        let rest: Vec<_> = std::iter::from_fn(|| free.take(Lane(0)).map(address)).collect();
        assert_eq!(rest, [80, 70, 50, 40, 30, 20, 10, 0]);
    }

    #[test]
    fn lanes_keep_apart_until_nothing_else_is_left_and_lose_no_slot() {
        const STRIDE: usize = LANE_LEN / 3;
        let mut free = FreeSlots::new(STRIDE);
        free.add_unused(0..7 * STRIDE);
        let taken = [0, 1, 0, 1, 2, 2, 2, 0, 1]
            .map(|lane| free.take(Lane(lane)).map(|slot| address(slot) / STRIDE));
        assert_eq!(taken[..7], [6, 3, 5, 2, 0, 4, 1].map(Some));
        assert_eq!(taken[7..], [None, None]);
    }
}
