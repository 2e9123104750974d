//! Waiting for room in the queue of another Unix socket.

use std::io::{self, ErrorKind};
use std::os::fd::{AsFd, OwnedFd};
use std::time::{Duration, Instant};

use gt_rt::{Direction, Interrupt, WaitKind};

use crate::net::socket::Socket;

const FIRST_PAUSE: Duration = Duration::from_micros(50);
const LONGEST_PAUSE: Duration = Duration::from_millis(10);

impl<T: AsFd + From<OwnedFd>> Socket<T> {
    /// Makes a call that needs room in the queue of a Unix socket to which this one is not
    /// connected. The kernel reports no event for that, so it tries again after growing pauses.
    #[track_caller]
    pub(super) fn send_to_queue<R>(
        &self,
        mut call: impl FnMut(&T) -> io::Result<R>,
    ) -> io::Result<R> {
        if self.is_nonblocking() {
            return call(self.get());
        }
        gt_rt::checkpoint();
        let deadline = self.timeout(Direction::Write).and_then(gt_rt::deadline_after);
        let mut pause = FIRST_PAUSE;
        loop {
            let full = match call(self.get()) {
                Err(error) if error.kind() == ErrorKind::WouldBlock => error,
                outcome => return outcome,
            };
            let now = Instant::now();
            if deadline.is_some_and(|deadline| now >= deadline) {
                return Err(full);
            }
            let until = deadline.map_or(now + pause, |deadline| deadline.min(now + pause));
            if gt_rt::block_until(WaitKind::Socket, Some(until), || false)
                == Err(Interrupt::Cancelled)
            {
                gt_rt::unwind_cancelled();
            }
            pause = (pause * 2).min(LONGEST_PAUSE);
        }
    }
}
