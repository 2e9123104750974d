//! A meeting point for a fixed number of threads.

use std::fmt;

use gt_rt::{Line, WaitKind, Waitable};

const WAITERS: Line = Line(0);

/// Holds threads back until enough have arrived, like [`std::sync::Barrier`]. It can be used again
/// at once. A thread that is cancelled while it waits no longer counts as having arrived.
///
/// ```
/// let barrier = gt::sync::Barrier::new(3);
/// let leaders = gt::scope(|scope| {
///     let threads = [(); 3].map(|()| scope.spawn(|| barrier.wait().is_leader()));
///     threads.map(|thread| thread.join().unwrap()).iter().filter(|&&leads| leads).count()
/// });
/// assert_eq!(leaders, 1);
/// ```
pub struct Barrier {
    state: Waitable<Round>,
    size: usize,
}

#[derive(Clone, Copy)]
struct Round {
    number: u64,
    arrived: usize,
}

/// What [`Barrier::wait`] returns.
#[derive(Debug)]
pub struct BarrierWaitResult {
    is_leader: bool,
}

impl BarrierWaitResult {
    /// It is `true` for one thread in each round.
    #[must_use]
    pub fn is_leader(&self) -> bool {
        self.is_leader
    }
}

impl Barrier {
    /// A barrier for `n` threads. With 0 or 1, nobody waits.
    #[must_use]
    pub const fn new(n: usize) -> Barrier {
        Barrier { state: Waitable::new(Round { number: 0, arrived: 0 }), size: n }
    }

    /// Waits until `n` threads have called it.
    #[track_caller]
    pub fn wait(&self) -> BarrierWaitResult {
        gt_rt::checkpoint();
        let mut round = self.state.lock();
        let number = round.number;
        round.arrived += 1;
        if round.arrived >= self.size {
            *round = Round { number: number + 1, arrived: 0 };
            round.wake_all(WAITERS);
            return BarrierWaitResult { is_leader: true };
        }
        if round.wait(WAITERS, WaitKind::Barrier, None).is_err() {
            // If the round has ended since the caller left the line, it was counted, and passes.
            let mut round = self.state.lock();
            if round.number == number {
                round.arrived -= 1;
                drop(round);
                gt_rt::unwind_cancelled();
            }
        }
        BarrierWaitResult { is_leader: false }
    }
}

impl fmt::Debug for Barrier {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Barrier").finish_non_exhaustive()
    }
}
