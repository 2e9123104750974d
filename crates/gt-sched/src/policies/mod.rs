//! The built-in policies. They use nothing that a user's policy could not.

mod levels;
mod longest_first;
mod mlfq;
mod psjf;
mod round_robin;
mod strict_priority;

pub use longest_first::LongestFirst;
pub use mlfq::{Adaptive, Mlfq, default_preset};
pub use psjf::Psjf;
pub use round_robin::RoundRobin;
pub use strict_priority::StrictPriority;
