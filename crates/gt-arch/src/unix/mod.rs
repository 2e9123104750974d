//! What gt asks of every Unix system. `windows/` has the same modules, but for `poll`.

pub(crate) mod address_space;
pub(crate) mod doorbell;
pub(crate) mod poll;
pub(crate) mod thread_exit;

use std::io;
use std::thread::{Builder, JoinHandle};

/// Starts an OS thread that others may wait for while they hold a run queue.
pub(crate) fn start_thread(
    builder: Builder,
    body: impl FnOnce() + Send + 'static,
) -> io::Result<JoinHandle<()>> {
    builder.spawn(body)
}
