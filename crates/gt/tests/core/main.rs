//! The runtime's promises: threads, preemption, blocking, faults, shutdown and scale.

#[path = "../support/mod.rs"]
mod support;

mod blocking;
mod exhaustion;
mod fairness;
mod faults;
mod preemption;
mod process;
mod scale;
mod settings;
mod shutdown;
mod threads;
