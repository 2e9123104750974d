//! Sockets and signals. Everything stays on loopback or inside the process.

#[path = "../support/mod.rs"]
mod support;

mod cancel;
mod crowds;
mod datagrams;
mod descriptors;
mod fixtures;
mod liveness;
mod readiness;
mod signals;
mod streams;
mod websocket;
