//! Priorities on the real runtime: who runs, donation, the order of waking, and faulty policies.

#[path = "../support/mod.rs"]
mod support;

mod donation;
mod faulty;
mod growth;
mod inheritance;
mod kept_tasks;
mod model;
mod random;
mod scene;
mod shapes;
mod strict;
mod waking;
