//! Locks, channels and fork-join.

#[path = "../support/mod.rs"]
mod support;

mod barrier;
mod channel;
mod condvar;
mod destructors;
mod every_wait;
mod future;
mod memory;
mod mutex;
mod once;
mod parallel;
mod rwlock;
mod scope;
mod select;
mod semaphore;
mod timers;
mod tools;
mod traits;
