//! What gt keeps for each thread, green or not. Nothing here knows how threads are scheduled.

pub(crate) mod awaiter;
pub(crate) mod current;
pub(crate) mod fork;
pub(crate) mod free_records;
pub(crate) mod life;
mod lingering;
pub(crate) mod pool;
pub(crate) mod record;
mod record_space;
pub(crate) mod state;
mod token;
pub(crate) mod urgency;
pub(crate) mod waiting;
