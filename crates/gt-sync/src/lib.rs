//! gt's join handles, locks and channels. Use them through the `gt` crate.
//!
//! This crate must not know how threads are scheduled or switched: everything here blocks through
//! gt-rt's wait queues, and so works alike for green threads and OS threads.

mod channel;
mod exit;
mod join;
pub mod mpmc;
pub mod mpsc;
mod mutex;
mod poison;
mod select;

pub use exit::{exit, outcome_of_borrowing};
pub use join::{JoinHandle, spawn};
pub use mutex::{Mutex, MutexGuard};
pub use select::{Select, SelectReceiver, SelectSender};
