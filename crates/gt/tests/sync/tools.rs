//! Ways to arrange threads and to count drops.

use std::panic::{self, AssertUnwindSafe};
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::SeqCst;
use std::time::Duration;

use gt::{Builder, Scope, ScopedJoinHandle};

use crate::support::{exact, message, restless, time_limit};

/// Priorities in order of arrival, and the order in which such waiters must be served.
pub const ARRIVALS: [u8; 4] = [40, 50, 45, 50];
pub const BY_PRIORITY: [&str; 4] = ["1", "3", "2", "0"];

/// Runs `body` at the default priority, where the order of events is exact.
pub fn exactly(body: impl FnOnce() + Send) {
    let _limit = time_limit();
    exact().run(body);
}

/// Inside `exactly`, a thread above 31 has finished or blocked when this returns.
pub fn at<'scope, T: Send + 'scope>(
    scope: &'scope Scope<'scope, '_>,
    priority: u8,
    body: impl FnOnce() -> T + Send + 'scope,
) -> ScopedJoinHandle<'scope, T> {
    Builder::new().priority(priority).spawn_scoped(scope, body).unwrap()
}

/// Runs `body(0..count)` at once, dealt among OS threads and two restless runtimes.
pub fn mixed(count: usize, body: impl Fn(usize) + Sync) {
    let _limit = time_limit();
    let (runtimes, body) = (&[restless(2), restless(1)], &body);
    std::thread::scope(|scope| {
        for index in 0..count {
            scope.spawn(move || match runtimes.get(index % 3) {
                Some(runtime) => runtime.run(|| body(index)),
                None => body(index),
            });
        }
    });
}

/// Timeouts of about the time that a wake-up takes.
pub fn brief(round: usize) -> Duration {
    Duration::from_micros(round as u64 * 7 % 60)
}

#[track_caller]
pub fn assert_cancelled<T>(thread: ScopedJoinHandle<'_, T>) {
    thread.cancel();
    assert!(thread.join().is_err_and(|payload| payload.is::<gt::Cancelled>()));
}

#[track_caller]
pub fn panic_of<T>(body: impl FnOnce() -> T) -> String {
    message(panic::catch_unwind(AssertUnwindSafe(body)).err().expect("it must panic"))
}

/// Drops `value` by a panic, and catches that.
pub fn panic_holding<T>(value: T) {
    panic_of(move || {
        let _held = value;
        panic!("on purpose")
    });
}

#[derive(Debug, Default)]
pub struct Count(AtomicUsize);

/// Counts itself when it is dropped.
#[derive(Debug)]
pub struct Token<'a>(&'a Count);

impl Count {
    pub fn add(&self, amount: usize) -> usize {
        self.0.fetch_add(amount, SeqCst)
    }

    pub fn get(&self) -> usize {
        self.0.load(SeqCst)
    }

    pub fn token(&self) -> Token<'_> {
        Token(self)
    }
}

impl Drop for Token<'_> {
    fn drop(&mut self) {
        self.0.add(1);
    }
}

pub struct OnDrop<F: FnMut()>(pub F);

impl<F: FnMut()> Drop for OnDrop<F> {
    fn drop(&mut self) {
        (self.0)();
    }
}
