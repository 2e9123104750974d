//! A runtime's pollers: one for every few workers, so that no event queue is written by them all.
//!
//! A descriptor's number chooses its poller, so nothing need be remembered of the choice. A worker
//! polls only its own, and the monitor stands in at any whose workers are all busy.

use std::ops::Index;

use crossbeam_utils::CachePadded;
use gt_arch::MOST_QUEUES;

use super::carrier::WorkerId;
use super::poller::Poller;

/// Fewer would cost descriptors, and split the batches in which events come.
const WORKERS_EACH: usize = 8;

/// The number of one of a runtime's pollers.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct PollerId(pub(crate) usize);

pub(crate) struct Pollers(Box<[CachePadded<Poller>]>);

impl Pollers {
    /// How many suit a runtime that can run this many workers at once.
    pub(crate) fn usual_count(at_once: usize) -> usize {
        at_once.div_ceil(WORKERS_EACH).min(MOST_QUEUES)
    }

    pub(crate) fn new(count: usize) -> Pollers {
        Pollers((0..count).map(|_| Poller::new().into()).collect())
    }

    pub(crate) fn ids(&self) -> impl ExactSizeIterator<Item = PollerId> + use<> {
        (0..self.0.len()).map(PollerId)
    }

    pub(crate) fn of_worker(&self, worker: WorkerId) -> PollerId {
        PollerId(worker.0 % self.0.len())
    }

    /// Numbers come with strides, such as Windows' four, so they are hashed.
    #[cfg(feature = "net")]
    pub(crate) fn of_descriptor(&self, fd: crate::base::descriptor::RawDescriptor) -> &Poller {
        let hash = (fd as usize as u64).wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 32;
        &self.0[((hash * self.0.len() as u64) >> 32) as usize]
    }
}

impl Index<PollerId> for Pollers {
    type Output = Poller;

    fn index(&self, id: PollerId) -> &Poller {
        &self.0[id.0]
    }
}

#[cfg(all(test, feature = "net", not(loom)))]
mod tests {
    use super::*;

    #[test]
    fn every_poller_has_its_share_of_the_workers_and_of_the_descriptors() {
        for (workers, count) in [(1, 1), (8, 1), (9, 2), (64, 8), (1000, MOST_QUEUES)] {
            let pollers = Pollers::new(Pollers::usual_count(workers));
            assert_eq!(pollers.ids().len(), count);
            for id in pollers.ids() {
                let own = (0..workers).filter(|&worker| pollers.of_worker(WorkerId(worker)) == id);
                assert!(own.count() >= workers / count);
                for stride in [1, 2, 4] {
                    let chosen = (0..1000).map(|index| pollers.of_descriptor(index * stride));
                    let own = chosen.filter(|&chosen| std::ptr::eq(chosen, &pollers[id])).count();
                    assert!(own.abs_diff(1000 / count) < 10, "{own} of {count}, by {stride}");
                }
            }
        }
    }
}
