//! What a green context does: one thread after another, on the same stack and TCB.

use std::hint::black_box;
use std::io;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::compiler_fence;

use super::place::Place;
use super::remains::Remains;
use super::tcb::{self, GreenContext};
use super::{glibc, switch};
use crate::header::RawContext;

/// # Safety
/// As for [`tcb::build`].
pub(super) unsafe fn create(place: Place, remains: &mut Remains) -> io::Result<RawContext> {
    // SAFETY: the caller owns the place, and so the stack and the new context.
    unsafe {
        let context = tcb::build(place, remains)?;
        switch::prepare(green_of(context), remains.sprout.take().map(|sprout| *sprout));
        Ok(context)
    }
}

/// # Safety
/// The context is green, and not a carrier's own.
#[inline]
pub(super) unsafe fn green_of<'a>(context: RawContext) -> &'a GreenContext {
    // SAFETY: such a header is the first field of a `GreenContext`.
    unsafe { context.cast().as_ref() }
}

/// # Safety
/// The caller holds the context, which is green and has finished.
#[inline]
pub(crate) unsafe fn is_reusable(context: RawContext) -> bool {
    // SAFETY: the caller's promise.
    unsafe {
        let green = green_of(context);
        green.image.suffices(glibc::get(), green.header.thread_pointer)
    }
}

/// The hooks are called through pointers that the optimiser cannot see through, so it carries no
/// knowledge of a thread-local across `renew` (rule 1).
pub(super) unsafe extern "C" fn main(context: RawContext) -> ! {
    // SAFETY: the switch passes the context that was switched to, and whoever switches to a new or
    // finished context has assigned it.
    unsafe {
        let green = green_of(context);
        let (header, glibc) = (&green.header, glibc::get());
        loop {
            let (hooks, data) = (black_box(header.hooks()), header.data.get());
            (hooks.begin)(data);
            tcb::renew(glibc, green);
            header.open.store(true, Relaxed);
            (hooks.run)(data);
            tcb::end_life(glibc, header.thread_pointer);
            (hooks.end)(data);
            header.open.store(false, Relaxed);
            compiler_fence(SeqCst);
            switch::end_life(context, (hooks.finish)(data));
        }
    }
}
