//! Preemptive green threads with a safe API.
//!
//! ```
//! let answer = gt::spawn(|| 6 * 7).join().unwrap();
//! assert_eq!(answer, 42);
//! ```
//!
//! The items at this level mirror [`std::thread`], and [`sync`] mirrors [`std::sync`], so porting is
//! changing an import. Each thread has its own thread-local storage, can be preempted in any loop,
//! and may make blocking system calls. Every blocking gt call also works on a plain OS thread.
//!
//! The first spawn starts a default runtime. Build a [`Runtime`] to choose the number of workers,
//! the quantum or the [policy](sched).

mod builder;
mod deprecated;
#[cfg(feature = "net")]
pub mod net;
mod parallel;
mod runtime;
pub mod sched;
mod scope;
#[cfg(all(feature = "signal", unix))]
pub mod signal;
pub mod sync;
pub mod trace;

// Naming the crate is what links its definitions in.
#[cfg(feature = "intercept")]
use gt_libc as _;

pub use builder::{Builder, spawn};
#[expect(deprecated)]
pub use deprecated::{park_timeout_ms, sleep_ms};
pub use gt_rt::{
    Backend, Cancelled, Dump, Latency, Stats, Thread, ThreadId, ThreadInfo, ThreadState, current,
    park, park_timeout, priority, set_priority, sleep, sleep_until, yield_now,
};
pub use gt_sync::{JoinFuture, JoinHandle, block_on, exit};
pub use parallel::{Schedule, parallel_for};
pub use runtime::{Runtime, RuntimeBuilder, ShutdownError};
pub use scope::{Scope, ScopedJoinHandle, scope};
#[doc(no_inline)]
pub use std::thread::{AccessError, LocalKey, Result, available_parallelism, panicking};

/// Runs the README's code as doctests.
#[cfg(doctest)]
#[doc = include_str!(concat!(env!("CARGO_MANIFEST_DIR"), "/", env!("CARGO_PKG_README")))]
struct Readme;
