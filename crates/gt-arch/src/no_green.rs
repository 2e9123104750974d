//! Stands in for `green/` where it cannot be built. `check_green` fails, so nothing else is reached.

use std::io;

use crate::header::{CarrierState, RawContext};

/// Says why there is no green backend.
pub fn check_green() -> Result<(), &'static str> {
    Err(if cfg!(target_feature = "crt-static") {
        "the program is linked statically, and green threads need a dynamically linked glibc"
    } else {
        "green threads need Linux with glibc, on x86-64 or aarch64"
    })
}

/// Does nothing here.
pub fn put_handler_first() {}

/// No thread is green here.
#[allow(missing_docs, reason = "the green backend's describe them")]
pub mod handlers {
    pub fn is_green_thread() -> bool {
        false
    }

    pub use self::{
        is_green_thread as has_own_mask, is_green_thread as may_be_in_handler,
        is_green_thread as is_outside_handlers, is_green_thread as is_on_own_stack,
    };

    pub fn note_mask_change() {}
}

/// Each OS thread has its own.
#[derive(Clone, Copy)]
pub(crate) struct Modes;

impl Modes {
    pub(crate) const DEFAULT: Modes = Modes;
}

/// Only a reader of stacks needs to know them.
pub(crate) mod os_threads {
    pub(crate) unsafe fn add(_address: usize) {}

    pub(crate) fn remove(_address: usize) {}
}

pub(crate) fn can_switch_directly() -> bool {
    false
}

pub(crate) fn prefetch(_green: usize, _into: crate::Cache) {}

pub(crate) fn prefetch_whole(_green: usize) {}

fn absent() -> ! {
    unreachable!("there is no green backend")
}

pub(crate) fn thread_pointer() -> usize {
    absent()
}

pub(crate) unsafe fn switch(_from: RawContext, _to: RawContext) {
    absent()
}

pub(crate) unsafe fn is_reusable(_context: RawContext) -> bool {
    absent()
}

pub(crate) unsafe fn prepare_locals(_context: RawContext) {
    absent()
}

pub(crate) unsafe fn with_locals(_context: RawContext, _work: &mut dyn FnMut()) {
    absent()
}

pub(crate) enum BareThread {}

impl BareThread {
    pub(crate) fn spawn(_: &str, _: usize, _: Box<dyn FnOnce() + Send>) -> io::Result<BareThread> {
        absent()
    }

    pub(crate) fn is_finished(&self) -> bool {
        match *self {}
    }

    pub(crate) fn join(self) {}
}

pub(crate) enum FrameFitter {}

pub(crate) enum Signals {}

impl Signals {
    pub(crate) fn new(_carrier: &CarrierState) -> io::Result<Signals> {
        absent()
    }

    pub(crate) fn send(&self) {}

    pub(crate) fn start_timer(&self) {}

    pub(crate) fn reset(&self, _carrier: &CarrierState) {}
}

pub(crate) enum Slots {}

impl Slots {
    pub(crate) fn new(_size: usize) -> Slots {
        absent()
    }

    pub(crate) fn reserve(&self, _count: usize) -> io::Result<()> {
        match *self {}
    }

    pub(crate) fn release_spare(&self) {
        match *self {}
    }

    pub(crate) fn create(&self) -> io::Result<RawContext> {
        match *self {}
    }

    pub(crate) unsafe fn retire(&self, _contexts: impl Iterator<Item = RawContext>) {}
}
