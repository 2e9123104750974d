//! Blocking: one way to park, lines of waiters, and the mutex and join that donate priority.

pub(crate) mod block;
pub(crate) mod contenders;
pub(crate) mod contention;
pub(crate) mod deadline;
pub(crate) mod deadlock;
pub(crate) mod graph;
pub(crate) mod join;
pub(crate) mod list;
pub(crate) mod mutex;
mod paths;
#[cfg(feature = "net")]
mod readiness;
#[cfg(feature = "net")]
pub(crate) mod source;
pub(crate) mod urgency;
pub(crate) mod waitable;

cfg_select! {
    feature = "intercept" => {
        pub mod intercept;
    }
    _ => {
        #[path = "no_intercept.rs"]
        pub mod intercept;
    }
}
