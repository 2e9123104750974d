//! Waits in std and in libc park a gt thread.

#![cfg(all(target_os = "linux", target_env = "gnu"))]

#[path = "../support/mod.rs"]
mod support;

mod adoption;
mod crowds;
mod futexes;
mod parking;

use gt::{Runtime, RuntimeBuilder};

fn intercepting(builder: RuntimeBuilder) -> Runtime {
    builder.intercept(true).build().unwrap()
}

/// Waits until the named thread has started and parked, and gives its line of the dump.
fn parked(runtime: &Runtime, name: &str) -> gt::ThreadInfo {
    loop {
        let dump = runtime.dump();
        let is_it = |thread: &&gt::ThreadInfo| {
            thread.name() == Some(name) && thread.waits_on().is_some_and(|what| what != "stack")
        };
        match dump.threads().iter().find(is_it) {
            Some(thread) => return thread.clone(),
            None => gt::sleep(support::ms(1)),
        }
    }
}
