//! What differs by system about a socket's descriptor: its type, how an event queue hears of it,
//! and how an OS thread waits for it.

cfg_select! {
    windows => {
        mod windows;
        pub use windows::*;
    }
    _ => {
        mod unix;
        pub use unix::*;
    }
}

/// Which way data flows.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Direction {
    /// Receiving, and accepting connections.
    Read,
    /// Sending, and connecting.
    Write,
}
