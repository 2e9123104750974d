//! The OS threads that a runtime starts and ends whenever it needs to, such as its carriers.
//!
//! On the green backend they are not std's, for the sake of the child of a `fork`. std takes a lock to
//! start or end a thread, which the child could find held. And if a green thread forks, glibc takes its
//! carrier for dead, and would reuse or unmap the stack that the kernel and gt still refer to.

use std::io;
use std::thread::{Builder, JoinHandle};

use crate::Backend;
use crate::green::BareThread;

/// An OS thread of gt's own. Join it, or its stack may never be freed.
pub struct ServiceThread(Kind);

enum Kind {
    Bare(BareThread),
    Std(JoinHandle<()>),
}

impl ServiceThread {
    /// Starts one. [`Backend::Green`] needs [`check_green`](crate::check_green) to have passed.
    pub fn spawn(
        backend: Backend,
        name: &str,
        stack_size: usize,
        body: impl FnOnce() + Send + 'static,
    ) -> io::Result<ServiceThread> {
        Ok(ServiceThread(if backend == Backend::Green {
            Kind::Bare(BareThread::spawn(name, stack_size, Box::new(body))?)
        } else {
            Kind::Std(Builder::new().name(name.to_owned()).stack_size(stack_size).spawn(body)?)
        }))
    }

    /// Whether its body has returned or panicked.
    pub fn is_finished(&self) -> bool {
        match &self.0 {
            Kind::Bare(thread) => thread.is_finished(),
            Kind::Std(thread) => thread.is_finished(),
        }
    }

    /// Waits for its end, whether or not it panics.
    pub fn join(self) {
        match self.0 {
            Kind::Bare(thread) => thread.join(),
            Kind::Std(thread) => drop(thread.join()),
        }
    }
}
