//! Sockets and signals. Everything stays on loopback or inside the process.

#[path = "../support/mod.rs"]
mod support;

mod cancel;
mod crowds;
mod datagrams;
mod descriptors;
mod fixtures;
#[cfg(target_os = "linux")]
mod linux;
mod liveness;
mod pollers;
mod readiness;
#[cfg(unix)]
mod signals;
mod streams;
#[cfg(unix)]
mod unix;
mod websocket;
