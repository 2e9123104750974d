//! Which slots of one size have no thread. They are zeroed.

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

pub(super) struct Slot {
    pub(super) start: usize,
    pub(super) remains: Remains,
    pub(super) state: State,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum State {
    Unused,
    Retired,
    /// It is one or the other, and has been given its guard and its first pages ahead of need.
    Guarded,
}

pub(super) struct FreeSlots {
    stride: usize,
    unused: Vec<Range<usize>>,
    /// More unused slots.
    lanes: [Range<usize>; LANES],
    /// What is left of each lane's last batch of guards.
    aside: [Vec<Slot>; LANES],
    /// The slots that have had a thread, by address.
    retired: BTreeMap<usize, Remains>,
    /// The start and end of each unbroken run of those.
    runs: BTreeMap<usize, usize>,
}

impl FreeSlots {
    pub(super) fn new(stride: usize) -> FreeSlots {
        let (unused, retired, runs) = Default::default();
        let (lanes, aside) = ([const { 0..0 }; LANES], [const { Vec::new() }; LANES]);
        FreeSlots { stride, unused, lanes, aside, retired, runs }
    }

    pub(super) fn set_aside(&mut self, lane: Lane, slots: impl Iterator<Item = Slot>) {
        self.aside[lane.0].extend(slots);
    }

    /// Takes what every lane has set aside.
    pub(super) fn take_aside(&mut self) -> Vec<Slot> {
        self.aside.iter_mut().flat_map(std::mem::take).collect()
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

    /// Takes a slot. Those that other lanes have set aside are the last resort.
    pub(super) fn take(&mut self, lane: Lane) -> Option<Slot> {
        let own = self.aside[lane.0].pop().or_else(|| self.take_unguarded(lane));
        own.or_else(|| self.aside.iter_mut().find_map(Vec::pop))
    }

    /// Retired slots go first, since their remains are of use to nobody else.
    pub(super) fn take_unguarded(&mut self, lane: Lane) -> Option<Slot> {
        if let (Some((start, remains)), Some(mut run)) =
            (self.retired.pop_last(), self.runs.last_entry())
        {
            run.insert(start);
            if *run.key() == start {
                run.remove();
            }
            return Some(Slot { start, remains, state: State::Retired });
        }
        if self.lanes[lane.0].is_empty() {
            self.lanes[lane.0] = self.take_stretch()?;
        }
        let own = &mut self.lanes[lane.0];
        own.end -= self.stride;
        Some(Slot { start: own.end, remains: Remains::default(), state: State::Unused })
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

    fn address(slot: Slot) -> usize {
        slot.start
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

    #[test]
    fn what_a_lane_sets_aside_is_its_first_choice_and_anothers_last() {
        let mut free = FreeSlots::new(10);
        free.add_unused(0..40);
        let aside = [(); 2].map(|()| free.take_unguarded(Lane(0)).unwrap());
        free.set_aside(Lane(0), aside.into_iter());
        let taken = [0, 1, 1, 1, 1].map(|lane| free.take(Lane(lane)).map(address));
        assert_eq!(taken, [Some(20), Some(10), Some(0), Some(30), None]);
    }
}
