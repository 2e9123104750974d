//! Finds out whether an OS thread runs, from the little that these systems tell.

use std::time::{Duration, Instant};

use super::sign::{self, Sign};
use crate::header::Activity;

/// Looks at one thread after another, and remembers the last.
#[derive(Default)]
pub struct Probe {
    /// The thread, its count of work, and since when that has been seen to stand still.
    last: Option<(i32, u64, Instant)>,
}

impl Probe {
    pub(crate) fn activity(&mut self, tid: i32) -> Activity {
        let is_asleep = match sign::of(tid) {
            Sign::None => false,
            Sign::Waiting(is_waiting) => is_waiting,
            Sign::Work { count, step } => self.still_for(tid, count) >= step,
        };
        if is_asleep { Activity::Asleep } else { Activity::Running }
    }

    fn still_for(&mut self, tid: i32, count: u64) -> Duration {
        self.last.take_if(|last| (last.0, last.1) != (tid, count));
        self.last.get_or_insert_with(|| (tid, count, Instant::now())).2.elapsed()
    }
}
