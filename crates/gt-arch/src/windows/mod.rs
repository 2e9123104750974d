//! What gt asks of Windows. `unix/` has the same modules.
//!
//! Windows holds one lock, the loader's, while any thread starts, and while one that ends runs its
//! TLS callbacks. So whoever holds a run queue must not wait for that lock, and whoever holds that
//! lock must not wait for a turn.

pub(crate) mod address_space;
pub(crate) mod doorbell;
pub(crate) mod thread_exit;
pub(crate) mod thread_word;

use std::io;
use std::sync::{Arc, Barrier};
use std::thread::{Builder, JoinHandle};

/// Starts an OS thread that others may wait for while they hold a run queue. It returns once the
/// thread is past the loader's lock, whose holder may want that queue.
pub(crate) fn start_thread(
    builder: Builder,
    body: impl FnOnce() + Send + 'static,
) -> io::Result<JoinHandle<()>> {
    let started = Arc::new(Barrier::new(2));
    let theirs = started.clone();
    let thread = builder.spawn(move || {
        theirs.wait();
        body();
    })?;
    started.wait();
    Ok(thread)
}
