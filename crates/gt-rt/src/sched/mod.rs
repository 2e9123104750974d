//! Run queues, and moving threads on and off workers.

pub(crate) mod alarm;
pub(crate) mod caches;
pub(crate) mod carrier;
pub(crate) mod critical;
mod decisions;
pub(crate) mod event;
mod fetch_ahead;
pub(crate) mod idle;
mod leavers;
pub(crate) mod locked;
pub(crate) mod policy;
pub(crate) mod pollers;
pub(crate) mod preempted;
pub(crate) mod queue;
pub(crate) mod rescue;
pub(crate) mod rescue_list;
pub(crate) mod shared;
mod short_cuts;
pub(crate) mod switch;
pub(crate) mod timers;
pub(crate) mod timing;
pub(crate) mod wake;
pub(crate) mod woken;

cfg_select! {
    feature = "net" => {
        pub(crate) mod poller;
    }
    _ => {
        #[path = "no_poller.rs"]
        pub(crate) mod poller;
    }
}
