//! The runtime's promises: threads, preemption, blocking, faults, shutdown and scale.

#[path = "../support/mod.rs"]
mod support;

mod blocking;
mod confinement;
mod exhaustion;
mod fairness;
mod faults;
mod fork;
mod policy_locals;
mod preemption;
mod process;
mod scale;
mod settings;
mod shutdown;
mod starvation;
mod threads;
