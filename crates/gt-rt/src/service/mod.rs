//! A runtime's OS threads: carriers, the monitor, the keeper and the tracer.

pub(crate) mod census;
pub(crate) mod hand_off;
pub(crate) mod keeper;
pub(crate) mod monitor;
pub(crate) mod polling;
pub(crate) mod registry;
pub(crate) mod search;
pub(crate) mod stacks;
pub(crate) mod stuck;
mod thief;
pub(crate) mod tracer;
pub(crate) mod watch;
pub(crate) mod worker;
