//! Ends the process where unwinding must not go on.

use std::io::{self, Write};
use std::{mem, process};

/// Aborts with its message if it is dropped. No payload is caught, so none has to be dropped.
pub(super) struct Fuse(pub(super) &'static str);

impl Fuse {
    pub(super) fn disarm(self) {
        mem::forget(self);
    }
}

impl Drop for Fuse {
    fn drop(&mut self) {
        // `eprintln!` would panic if it could not write.
        let _ = writeln!(io::stderr(), "gt: {}", self.0);
        process::abort();
    }
}
