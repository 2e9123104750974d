//! Workloads that check their own results, and a driver that runs them side by side.
//!
//! Each workload is a short, finite job for a gt thread. None of gt's own waits by spinning, so they
//! finish under every policy. The `GT_*` variables choose the runtime's settings. A failure prints, for
//! each round that was under way, a command that repeats that round alone.

mod driver;
mod rounds;
mod tools;
mod workloads;

pub use driver::{Plan, run};
pub use workloads::{WORKLOADS, Workload};
