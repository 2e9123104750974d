//! Where contexts come from and go back to.

use std::io;

use crate::context::Context;
use crate::header::Backend;
use crate::system::address_space;
use crate::{green, os_context};

/// A source of contexts with one backend and one stack size. Its methods may allocate and block.
pub struct Stacks {
    size: usize,
    slots: Option<green::Slots>,
}

impl Stacks {
    /// A source whose threads can each use `size` bytes of stack.
    ///
    /// # Safety
    /// For [`Backend::Green`], [`check_green`](crate::check_green) has passed.
    pub unsafe fn new(backend: Backend, size: usize) -> Stacks {
        Stacks { size, slots: (backend == Backend::Green).then(|| green::Slots::new(size)) }
    }

    /// How much stack each of its threads can use.
    pub fn size(&self) -> usize {
        self.size
    }

    pub(crate) fn backend(&self) -> Backend {
        if self.slots.is_some() { Backend::Green } else { Backend::Os }
    }

    /// Sets address space aside for `count` more contexts, for good. It touches no memory.
    /// The OS backend only checks that one would fit.
    pub fn reserve(&self, count: usize) -> io::Result<()> {
        match &self.slots {
            Some(slots) => slots.reserve(count),
            None => address_space::check_size(self.size),
        }
    }

    /// A context, waiting to be assigned. The OS backend gives `name` to its thread.
    pub fn create(&self, name: Option<&str>) -> io::Result<Context> {
        match &self.slots {
            Some(slots) => slots.create(),
            None => os_context::create(self.size, name),
        }
        .map(Context)
    }

    /// Gives back the memory that it has got for contexts that nobody has asked for.
    pub fn release_spare(&self) {
        self.slots.iter().for_each(green::Slots::release_spare);
    }

    /// Gives the memory of finished contexts back to the system.
    ///
    /// # Safety
    /// The caller gives them up. They came from this source and have finished, and the caller is not
    /// a green thread if they are green.
    pub unsafe fn retire(&self, contexts: impl IntoIterator<Item = Context>) {
        let contexts = contexts.into_iter().map(|context| context.0);
        // SAFETY: the caller's promise.
        unsafe {
            match &self.slots {
                Some(slots) => slots.retire(contexts),
                None => contexts.for_each(|context| os_context::destroy(context)),
            }
        }
    }
}

/// The error for a stack that the system has just refused.
pub(crate) fn no_room(size: usize) -> io::Error {
    let error = io::Error::last_os_error();
    let message = format!("no memory for another thread's stack of {size} bytes: {error}");
    io::Error::new(io::ErrorKind::OutOfMemory, message)
}
