//! What the scheduler did, through [`tracing`](https://docs.rs/tracing).
//!
//! Each decision is an event at the level `TRACE` under the target `gt::sched`, so any subscriber
//! can show it: `RUST_LOG=gt::sched=trace`. A runtime sends its events to the subscriber that was
//! current where it was built, or else to the global one.
//!
//! | Field | Meaning |
//! |---|---|
//! | `event` | `spawned`, `picked`, `preempted`, `yielded`, `blocked`, `woken`, `stolen`, `reprioritized`, `demoted`, `boosted` or `exited` |
//! | `reason` | Why: `expired` or `displaced` for a preemption, what a blocked thread waits on, and so on |
//! | `thread`, `name` | The thread's [id](crate::ThreadId), and its name when it is spawned |
//! | `runtime`, `worker` | Where it happened |
//! | `at_ns` | When it happened, in nanoseconds since the runtime started |
//! | `priority`, `level` | The thread's effective priority, and its level under the policy |
//!
//! Events are buffered, and another thread passes them on a few milliseconds later. If the
//! subscriber falls too far behind, a warning with `event = "lost"` counts those that were dropped.
//! The last ones are passed on as the process exits; on Windows, only if `main` returns.
//!
//! The cargo feature `timeline`, on by default, adds a layer that records them for Perfetto, and a
//! span registry for any number of threads.

#[cfg(feature = "timeline")]
mod registry;
#[cfg(feature = "timeline")]
mod timeline;

#[cfg(feature = "timeline")]
pub use registry::{Registry, SpanData, Spans, registry};
#[cfg(feature = "timeline")]
pub use timeline::Timeline;

/// Returns once every runtime's subscriber has had the scheduler events from before the call.
///
/// The same happens when [`Runtime::run`](crate::Runtime::run) returns, when a runtime is dropped,
/// and when the process exits. Each waits for the subscriber, so hold no lock that it needs.
pub fn flush() {
    gt_rt::flush_all_events();
}
