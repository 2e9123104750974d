//! Messages to standard error that need neither the allocator nor std's lock, either of which a
//! preempted thread may hold (rule 2).

use std::fmt;
use std::fs::File;
use std::io::Write;
use std::mem::ManuallyDrop;

/// Writes one line, cut short if it is very long.
#[cold]
pub(crate) fn warn(message: fmt::Arguments<'_>) {
    let mut line = [0u8; 1024];
    let mut rest = &mut line[..1023];
    let _ = write!(rest, "gt: {message}");
    let len = 1023 - rest.len();
    line[len] = b'\n';
    let _ = stderr().write_all(&line[..=len]);
}

fn stderr() -> ManuallyDrop<File> {
    // SAFETY: it is only borrowed: the file is never dropped.
    ManuallyDrop::new(unsafe {
        cfg_select! {
            windows => {{
                use std::os::windows::io::{AsRawHandle, FromRawHandle};
                File::from_raw_handle(std::io::stderr().as_raw_handle())
            }}
            _ => {{
                use std::os::fd::{AsRawFd, FromRawFd};
                File::from_raw_fd(std::io::stderr().as_raw_fd())
            }}
        }
    })
}

#[cold]
pub(crate) fn abort(message: fmt::Arguments<'_>) -> ! {
    warn(message);
    std::process::abort()
}

/// A thread's number and name. The name is quoted and escaped, so it stays on one line.
pub(crate) struct Label<'a>(pub(crate) u64, pub(crate) Option<&'a str>);

impl fmt::Display for Label<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "thread {}", self.0)?;
        self.1.map_or(Ok(()), |name| write!(f, " {name:?}"))
    }
}
