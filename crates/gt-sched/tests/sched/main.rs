//! The policies in virtual time, and the parts under them against models.

mod backlog;
mod basic_policies;
mod containers;
mod contract;
mod fork_join;
mod mlfq_default;
mod mlfq_presets;
mod simulator;
mod support;
mod waits;
