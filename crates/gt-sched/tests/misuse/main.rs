//! No misuse of a kept `Task`, a `Fifo` or a `Heap` reaches another thread, queue or simulation.

#[path = "../sched/support.rs"]
#[allow(dead_code, reason = "this suite uses a part")]
mod support;

mod answers;
mod model;
mod simulations;
