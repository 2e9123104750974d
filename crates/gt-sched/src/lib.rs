//! The [`Policy`] trait and gt's built-in policies. Use them through `gt::sched`.
//!
//! This crate must not know about clocks, stacks or the operating system: time is an argument.

#![forbid(unsafe_code)]

mod borrower;
mod entry;
mod fifo;
mod heap;
mod holder;
mod loan;
mod nanos;
mod policies;
mod policy;
mod ready_queue;
pub mod sim;
mod task;

pub use fifo::Fifo;
pub use heap::Heap;
pub use nanos::Nanos;
pub use policies::{LongestFirst, Mlfq, Psjf, RoundRobin, StrictPriority};
pub use policy::{Clock, Policy, Ready, Scope, Stop};
pub use task::Task;

/// What the runtime and the simulator need to drive a policy. Not part of gt's API.
#[doc(hidden)]
pub mod host {
    pub use crate::borrower::{confine, is_built_in};
    pub use crate::entry::{DEFAULT_PRIORITY, Entry, MAX_PRIORITY};
    pub use crate::policies::{Adaptive, default_preset};
    pub use crate::ready_queue::{Fault, ReadyQueue, Running, Turn};
    pub use crate::task::{entry_of, task_of};
}
