//! gt's runtime: workers, parking, donation, timers, sockets' readiness, the monitor, statistics.
//! Internal to gt; use the `gt` crate.
//!
//! Each module uses only those before it: `base`, `thread`, `sched`, `wait`, `service`, `api`. The
//! numbered rules that comments cite are in `docs/architecture.md`.
//!
//! This crate must not know how a stack is switched, nor in which order threads should run.

#![debugger_visualizer(gdb_script_file = "api/gdb.py")]

mod api;
mod base;
mod sched;
mod service;
mod thread;
mod wait;

pub use api::builder::{Backend, Settings};
pub use api::calls::{
    is_gt_thread, park, park_timeout, priority, set_priority, sleep, sleep_until, yield_now,
    yield_unless_strict,
};
pub use api::dump::{Dump, ThreadInfo, ThreadState};
pub use api::handle::{Thread, ThreadId, cancel, current};
pub use api::introduction::{Introduction, introduce_with};
pub use api::joinable::Joinable;
pub use api::runtime::{
    RawRuntime, dump_all, dump_all_with_backtraces, flush_all_events, spawn_unchecked, worker_count,
};
pub use api::spawn::Options;
pub use api::stats::{Latency, Stats};
#[cfg(feature = "net")]
pub use base::descriptor::Direction;
#[cfg(all(feature = "net", windows))]
pub use base::descriptor::is_connected;
pub use base::sync::AtomicU64 as AtomicWord;
#[cfg(loom)]
pub use base::sync::model;
pub use gt_arch::fork::{Generation, PerProcess};
pub use thread::record::AtShutdown;
pub use thread::waiting::WaitKind;
pub use wait::block::{
    Cancelled, Interrupt, block_until, checkpoint, must_unwind, outlasts_shutdown, shielded,
    unwind_cancelled,
};
pub use wait::deadline::deadline_after;
pub use wait::deadlock::Deadlock;
pub use wait::intercept;
pub use wait::join::JoinInterrupt;
pub use wait::mutex::RawMutex;
#[cfg(feature = "net")]
pub use wait::source::Source;
pub use wait::waitable::{Line, Ticket, WaitGuard, Waitable};
