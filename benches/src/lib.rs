//! What the benchmark programs share. `cargo xtask bench` runs them and draws the tables.
//!
//! Each runtime has a program of its own, so that none carries another's thread-local storage or
//! signal handlers, and this library must not use any of them. A program runs one workload, checks
//! its result and prints one line of JSON. A failed check is a panic, which ends the process.
//!
//! The files in `portable/` are written against `crate::api`, and are compiled into each program
//! whose runtime has the shape of `std::thread`. Those in `unported/` wait in std and in other
//! crates, and are compiled into one program with gt and one without.

pub mod compute;
pub mod http;
pub mod inputs;
pub mod process;
pub mod shapes;

mod args;
mod harness;
mod sample;

pub use args::{Args, Workload};
pub use harness::{end_on_panic, run};
pub use sample::{Pace, Sample, Stopwatch, paced};
