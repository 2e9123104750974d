//! Scheduling policies, and the means to write and test your own.
//!
//! | Policy | Who runs next |
//! |---|---|
//! | [`Mlfq`], the default | Threads that use little CPU time, before those that use much |
//! | [`RoundRobin`] | Each in turn, for one quantum |
//! | [`Psjf`] | The thread that has run least |
//! | [`LongestFirst`] | The thread that has run most |
//! | [`StrictPriority`] | The highest effective priority, at once |
//!
//! ```
//! let runtime = gt::Runtime::builder().policy(gt::sched::Psjf::default()).build()?;
//! assert_eq!(runtime.policy(), "psjf");
//! # std::io::Result::Ok(())
//! ```

pub use gt_sched::{
    Clock, Fifo, Heap, LongestFirst, Mlfq, Nanos, Policy, Psjf, Ready, RoundRobin, Scope, Stop,
    StrictPriority, Task, sim,
};
