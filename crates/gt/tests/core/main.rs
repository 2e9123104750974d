//! The runtime's promises: threads, preemption, blocking, faults, shutdown and scale.

#[path = "../support/mod.rs"]
mod support;

mod blocking;
mod confinement;
mod endings;
mod exhaustion;
mod fairness;
mod faults;
#[cfg(unix)]
mod fork;
mod messages;
mod policy_locals;
mod preemption;
mod process;
mod scale;
#[cfg(unix)]
mod segfaults;
mod settings;
mod short_cuts;
mod shutdown;
mod starvation;
mod threads;
mod timers;
