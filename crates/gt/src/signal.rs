//! Waiting for Unix signals. A wait parks only the calling thread, and can be cancelled.
//!
//! ```no_run
//! use gt::signal::{Signal, Signals};
//!
//! let mut signals = Signals::new(&[Signal::Hangup, Signal::Interrupt, Signal::Terminate])?;
//! while signals.wait()? == Signal::Hangup {
//!     println!("reloading");
//! }
//! println!("shutting down");
//! # std::io::Result::Ok(())
//! ```
//!
//! The handlers are `signal-hook`'s, so other libraries can listen for the same signals, and a
//! handler that was there before is still called. They stay for the life of the process: **a signal
//! that has been listened for never again has its default effect**, such as ending the program.

use std::fs::File;
use std::io::{self, ErrorKind, Write};
use std::mem::ManuallyDrop;
use std::os::fd::{AsRawFd, FromRawFd};
use std::os::unix::net::UnixStream;
use std::sync::{Mutex, PoisonError};
use std::time::Duration;
use std::{fmt, thread};

use gt_rt::intercept::unadopted;
use gt_rt::{Direction, Dump, PerProcess, Source, WaitKind};
use signal_hook::consts::signal as number;
use signal_hook::iterator::backend::SignalDelivery;
use signal_hook::iterator::exfiltrator::SignalOnly;

/// A signal that a program can wait for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Signal {
    /// `SIGHUP`: the terminal has closed, or a daemon should reload its settings.
    Hangup,
    /// `SIGINT`: Ctrl-C.
    Interrupt,
    /// `SIGQUIT`: Ctrl-\\.
    Quit,
    /// `SIGTERM`: a request to end, as `kill` and service managers send.
    Terminate,
    /// `SIGUSR1`.
    User1,
    /// `SIGUSR2`.
    User2,
    /// `SIGALRM`: the timer of `alarm` has run out.
    Alarm,
    /// `SIGCHLD`: a child process has ended or stopped.
    Child,
    /// `SIGWINCH`: the terminal has changed size.
    WindowChange,
}

impl Signal {
    /// Its number on this system. By convention, a program that it ends exits with 128 more.
    pub fn number(self) -> i32 {
        match self {
            Signal::Hangup => number::SIGHUP,
            Signal::Interrupt => number::SIGINT,
            Signal::Quit => number::SIGQUIT,
            Signal::Terminate => number::SIGTERM,
            Signal::User1 => number::SIGUSR1,
            Signal::User2 => number::SIGUSR2,
            Signal::Alarm => number::SIGALRM,
            Signal::Child => number::SIGCHLD,
            Signal::WindowChange => number::SIGWINCH,
        }
    }
}

/// Listens for some signals from the moment it is made, and keeps them until they are waited for.
///
/// Every listener hears each of its signals. Repeats of a signal that has not been taken yet count
/// as one, and different signals may be taken in any order.
pub struct Signals {
    /// The socket to which the handler writes a byte.
    bell: Source<UnixStream>,
    delivery: SignalDelivery<UnixStream, SignalOnly>,
    signals: Box<[Signal]>,
}

impl Signals {
    /// Starts to listen.
    ///
    /// # Errors
    /// `InvalidInput` for an empty list, or the system's error if it refuses a file descriptor.
    pub fn new(signals: &[Signal]) -> io::Result<Signals> {
        if signals.is_empty() {
            return Err(io::Error::new(ErrorKind::InvalidInput, "the list of signals is empty"));
        }
        let (read, write) = UnixStream::pair()?;
        read.set_nonblocking(true)?;
        let bell = Source::new(read.try_clone()?);
        let numbers = signals.iter().map(|signal| signal.number());
        let delivery = SignalDelivery::with_pipe(read, write, SignalOnly, numbers)?;
        Ok(Signals { bell, delivery, signals: signals.into() })
    }

    /// Takes a signal, waiting until one has come.
    ///
    /// # Errors
    /// The system's, if it cannot watch another file descriptor.
    #[track_caller]
    pub fn wait(&mut self) -> io::Result<Signal> {
        self.take(None)
    }

    /// Like [`wait`](Signals::wait), but gives `None` after `timeout`. With zero it only looks.
    ///
    /// ```
    /// use std::time::Duration;
    ///
    /// use gt::signal::{Signal, Signals};
    ///
    /// let mut signals = Signals::new(&[Signal::User1])?;
    /// assert_eq!(signals.wait_timeout(Duration::from_millis(1))?, None);
    /// # std::io::Result::Ok(())
    /// ```
    #[track_caller]
    pub fn wait_timeout(&mut self, timeout: Duration) -> io::Result<Option<Signal>> {
        match self.take(Some(timeout)) {
            Err(error) if error.kind() == ErrorKind::WouldBlock => Ok(None),
            outcome => outcome.map(Some),
        }
    }

    #[track_caller]
    fn take(&mut self, timeout: Option<Duration>) -> io::Result<Signal> {
        self.bell.retry(Direction::Read, WaitKind::Signal, timeout, |_| {
            // This empties the socket before it looks, and clears only the signal that it gives.
            let pending = self.delivery.pending().next();
            let signal = self.signals.iter().find(|signal| Some(signal.number()) == pending);
            signal.copied().ok_or_else(|| ErrorKind::WouldBlock.into())
        })
    }
}

impl fmt::Debug for Signals {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Signals").field(&self.signals).finish()
    }
}

/// Waits for the next Ctrl-C. Those that come later are ignored; to hear them all, keep a
/// [`Signals`].
///
/// # Errors
/// As for [`Signals::new`] and [`Signals::wait`].
#[track_caller]
pub fn ctrl_c() -> io::Result<()> {
    Signals::new(&[Signal::Interrupt])?.wait().map(drop)
}

/// From now on, `SIGQUIT` (Ctrl-\\) prints a [`Dump`] of every runtime to standard error,
/// [with backtraces](crate::Runtime::dump_with_backtraces), and the program goes on. Calling this
/// again changes nothing.
///
/// A plain OS thread does the printing, without the lock of [`io::stderr`], so it works while
/// workers are spinning or blocked.
///
/// # Errors
/// The system's, if it refuses a file descriptor or an OS thread.
pub fn dump_on_quit() -> io::Result<()> {
    static IS_ON: PerProcess<Mutex<bool>> = PerProcess::new();
    let mut is_on = IS_ON.get().lock().unwrap_or_else(PoisonError::into_inner);
    if !*is_on {
        let mut quits = Signals::new(&[Signal::Quit])?;
        let listen = move || {
            while quits.wait().is_ok() {
                print_unlocked(&describe(&gt_rt::dump_all_with_backtraces()));
            }
        };
        unadopted(|| thread::Builder::new().name("gt-dump".to_owned()).spawn(listen))?;
        *is_on = true;
    }
    Ok(())
}

fn describe(dumps: &[Dump]) -> String {
    if dumps.is_empty() {
        return "gt has no runtime\n".to_owned();
    }
    dumps.iter().map(|dump| format!("{dump}\n")).collect()
}

/// A preempted thread may hold std's lock, and duplicating the descriptor would fail in a program
/// that has run out of them.
fn print_unlocked(text: &str) {
    // SAFETY: std treats standard error as open for ever, and the file is never closed.
    let mut stderr = ManuallyDrop::new(unsafe { File::from_raw_fd(io::stderr().as_raw_fd()) });
    let _ = stderr.write_all(text.as_bytes());
}
