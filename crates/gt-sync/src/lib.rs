//! gt's join handles, locks and channels. Use them through the `gt` crate.
//!
//! This crate must not know how threads are scheduled or switched: everything here blocks through
//! gt-rt's wait queues, and so works alike for green threads and OS threads.

mod barrier;
mod channel;
mod condvar;
mod dropping;
mod exit;
mod future;
mod join;
mod lazy_lock;
pub mod mpmc;
pub mod mpsc;
mod mutex;
mod once;
mod once_lock;
mod poison;
mod rwlock;
mod select;
mod semaphore;
mod served;

pub use barrier::{Barrier, BarrierWaitResult};
pub use condvar::{Condvar, WaitTimeoutResult};
pub use dropping::drop_quietly;
pub use exit::{exit, outcome_of_borrowing};
pub use future::{JoinFuture, block_on};
pub use join::{JoinHandle, spawn, spawn_unchecked};
pub use lazy_lock::LazyLock;
pub use mutex::{Mutex, MutexGuard};
pub use once::{Once, OnceState};
pub use once_lock::OnceLock;
pub use rwlock::{RwLock, RwLockReadGuard, RwLockWriteGuard};
pub use select::{Select, SelectReceiver, SelectSender};
pub use semaphore::{Semaphore, SemaphorePermit};
