//! Which slots of one size have no thread. They are zeroed, and have no guards.

use std::collections::BTreeMap;
use std::ops::Range;

use super::remains::Remains;

/// A slot, by its address.
pub(super) enum Free {
    Unused(usize),
    Retired(usize, Remains),
}

pub(super) struct FreeSlots {
    stride: usize,
    unused: Vec<Range<usize>>,
    /// The slots that have had a thread, by address.
    retired: BTreeMap<usize, Remains>,
    /// The start and end of each unbroken run of those.
    runs: BTreeMap<usize, usize>,
}

impl FreeSlots {
    pub(super) fn new(stride: usize) -> FreeSlots {
        FreeSlots { stride, unused: Vec::new(), retired: BTreeMap::new(), runs: BTreeMap::new() }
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
    pub(super) fn take(&mut self) -> Option<Free> {
        if let (Some((start, remains)), Some(mut run)) =
            (self.retired.pop_last(), self.runs.last_entry())
        {
            run.insert(start);
            if *run.key() == start {
                run.remove();
            }
            return Some(Free::Retired(start, remains));
        }
        let range = self.unused.last_mut()?;
        range.end -= self.stride;
        let start = range.end;
        self.unused.pop_if(|range| range.start == range.end);
        Some(Free::Unused(start))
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
        assert_eq!([free.take(), free.take()].map(|slot| address(slot.unwrap())), [90, 60]);
        for start in [40, 70, 80] {
            free.add_retired(start, Remains::default());
        }
        assert_eq!(
            [20, 60, 80, 90].map(|at| free.run_at(at)),
            [Some(20..60), None, Some(70..90), None]
        );
        let rest: Vec<_> = std::iter::from_fn(|| free.take().map(address)).collect();
        assert_eq!(rest, [80, 70, 50, 40, 30, 20, 10, 0]);
    }
}
