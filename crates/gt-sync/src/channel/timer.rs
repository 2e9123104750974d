//! A channel whose messages come from the clock.
//!
//! Nobody sends. A receiver that finds the time come makes the message itself, so a timer costs
//! nothing until somebody waits for it. Of several receivers only one watches the clock, and the
//! others wait in line to do so, so that a tick wakes two threads at most and none is left out.

use std::sync::mpsc::RecvTimeoutError;
use std::time::{Duration, Instant};

use gt_rt::{Generation, Interrupt, Line, WaitKind, Waitable, block_until, unwind_cancelled};

/// Whoever is woken from it watches the clock.
const RECEIVERS: Line = Line(0);

pub(crate) struct Timer<T> {
    state: Waitable<State>,
    period: Option<Duration>,
    /// Shows that `T` is `Instant`, for a timer that is ever due.
    message: fn(Instant) -> T,
}

#[derive(Clone, Copy)]
struct State {
    /// It only ever moves on. `None` is never.
    due: Option<Instant>,
    /// The process in which a receiver watches the clock, which the child of a `fork` does not have.
    watched_in: Option<Generation>,
}

/// The earlier of two times, where `None` is never.
pub(crate) fn earlier(one: Option<Instant>, other: Option<Instant>) -> Option<Instant> {
    one.into_iter().chain(other).min()
}

impl Timer<Instant> {
    pub(crate) fn new(due: Option<Instant>, period: Option<Duration>) -> Self {
        Timer { state: Waitable::new(State { due, watched_in: None }), period, message: |due| due }
    }
}

impl<T> Timer<T> {
    pub(crate) fn never() -> Self {
        let state = Waitable::new(State { due: None, watched_in: None });
        Timer { state, period: None, message: |_| unreachable!("it is never due") }
    }

    /// When the next message can be had, if ever.
    pub(crate) fn due(&self) -> Option<Instant> {
        self.state.lock().due
    }

    pub(crate) fn is_due(&self) -> bool {
        self.due().is_some_and(|due| due <= Instant::now())
    }

    /// The next period counts from `asked_at` or from when this message was due, whichever is
    /// later. So a receiver that keeps up does not drift, and one that does not finds no backlog.
    fn take(&self, now: Instant, asked_at: Instant) -> Option<T> {
        let mut state = self.state.lock();
        let due = state.due.filter(|&due| due <= now)?;
        state.due = self.period.and_then(|period| due.max(asked_at).checked_add(period));
        Some((self.message)(due))
    }

    #[cold]
    pub(crate) fn try_recv(&self) -> Option<T> {
        let now = Instant::now();
        self.take(now, now)
    }

    #[cold]
    #[inline(never)]
    #[track_caller]
    pub(crate) fn recv(&self, deadline: Option<Instant>) -> Result<T, RecvTimeoutError> {
        if let Some(message) = self.try_recv() {
            return Ok(message);
        }
        let here = Generation::current();
        let mut state = self.state.lock();
        let waited = if state.watched_in.replace(here) == Some(here) {
            state.wait(RECEIVERS, WaitKind::Receive, deadline)
        } else {
            drop(state);
            Ok(())
        };
        let outcome = match waited {
            Ok(()) => {
                let outcome = self.watch(deadline);
                let mut state = self.state.lock();
                state.watched_in = state.wake_one(RECEIVERS).then_some(here);
                outcome
            }
            Err(interrupt) => Err(interrupt),
        };
        outcome.map_err(|interrupt| match interrupt {
            Interrupt::TimedOut => RecvTimeoutError::Timeout,
            Interrupt::Cancelled => unwind_cancelled(),
        })
    }

    #[track_caller]
    fn watch(&self, deadline: Option<Instant>) -> Result<T, Interrupt> {
        let asked_at = Instant::now();
        loop {
            let until = earlier(self.due(), deadline);
            if block_until(WaitKind::Receive, until, || false) == Err(Interrupt::Cancelled) {
                return Err(Interrupt::Cancelled);
            }
            let now = Instant::now();
            if let Some(message) = self.take(earlier(Some(now), deadline).unwrap_or(now), asked_at)
            {
                return Ok(message);
            }
            if deadline.is_some_and(|deadline| deadline <= now) {
                return Err(Interrupt::TimedOut);
            }
        }
    }
}
