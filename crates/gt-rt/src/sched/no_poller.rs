//! Stands in for `poller.rs` without the `net` feature: there is never anything to poll.

use std::time::Duration;

use gt_arch::RawQueue;

pub(crate) struct Poller;

pub(crate) enum PollGuard {}

impl Poller {
    pub(crate) fn new() -> Poller {
        Poller
    }

    pub(crate) fn fd(&self) -> Option<RawQueue> {
        None
    }

    pub(crate) fn polls(&self) -> u64 {
        0
    }

    pub(crate) fn events(&self) -> u64 {
        0
    }

    pub(crate) fn try_lock(&self) -> Option<PollGuard> {
        None
    }

    pub(crate) fn interrupt(&self) {}
}

impl PollGuard {
    pub(crate) fn fetch(&mut self, _timeout: Option<Duration>) {}

    pub(crate) fn deliver(self) -> bool {
        false
    }
}
