//! The portable context switch: each green context is a generator of the `generator` crate.
//!
//! A generator can only return to whoever resumed it. So a context yields its successor to its
//! carrier's own context, which resumes that one.
//!
//! The crate finds the running generator through a thread-local, which must be the carrier's. So a
//! context takes on its carrier's thread pointer just before it yields, and its own just after.

use std::cell::Cell;
use std::hint::black_box;
use std::mem::ManuallyDrop;
use std::ptr::{self, NonNull};

use generator::LocalGenerator;

use super::Sprout;
use crate::green::tcb::GreenContext;
use crate::green::{cpu, life, valgrind};
use crate::header::RawContext;

/// It is first given its own context, and yields the one to run next.
pub(super) type Generator = LocalGenerator<'static, RawContext, RawContext>;
/// The same, with an input that differs only in what it points to. Nothing but [`switch`] uses this
/// type, so the compiler inlines the crate's code there, which it does not for several callers.
type Resumable = LocalGenerator<'static, NonNull<()>, RawContext>;
type Scope<'scope, 'a> = generator::Scope<'scope, 'a, RawContext, RawContext>;

/// More stack than the crate needs to yield.
const YIELD_ROOM: usize = if cfg!(debug_assertions) { 1024 } else { 256 };

/// What a context keeps for this switch, besides the generator's address in its header.
#[derive(Default)]
pub(in crate::green) struct State {
    /// The `Scope` in the outermost frame.
    scope: Cell<usize>,
    /// For the next context in the same slot.
    pub(in crate::green) sprout: Cell<Option<Sprout>>,
}

/// What each generator runs.
pub(super) fn body(mut scope: Scope<'_, '_>) -> RawContext {
    let context = scope.get_yield().expect("`prepare` has passed the context");
    // SAFETY: the context is this generator's, and the call is opaque (rule 1).
    unsafe {
        let green = life::green_of(context);
        green.switch.scope.set((&raw mut scope).expose_provenance());
        cpu::set_thread_pointer(green.header.thread_pointer);
        black_box(life::main as unsafe extern "C" fn(RawContext) -> !)(context)
    }
}

/// The crate allocates an OS thread's own context when it first looks for it.
pub(super) fn prepare_carrier() {
    black_box(generator::is_generator());
}

/// # Safety
/// As for [`super::prepare`].
pub(super) unsafe fn prepare(green: &GreenContext, sprout: Sprout) {
    // SAFETY: the caller's promise.
    unsafe {
        green.header.resume.set(sprout.plant());
        let context: RawContext = NonNull::from(green).cast();
        generator_of(context).set_para(context.cast());
    }
    green.switch.sprout.set(Some(sprout));
}

/// # Safety
/// The caller holds the context, which is prepared.
#[inline(always)]
unsafe fn generator_of(context: RawContext) -> ManuallyDrop<Resumable> {
    // SAFETY: the address came from `into_raw`, and only the context's holder uses it. The two
    // types have one layout, since the crate's is `repr(C)` and both inputs are thin pointers.
    unsafe {
        let address = context.as_ref().resume.get();
        ManuallyDrop::new(Resumable::from_raw(ptr::with_exposed_provenance_mut(address)))
    }
}

/// Both sides are in one function. So returns are predicted, its frame has one shape on either
/// stack, and a profiler can unwind from the middle of the crate's inline assembly.
///
/// # Safety
/// As for `Context::switch`.
#[inline(never)]
pub(super) unsafe extern "C" fn switch(from: RawContext, mut to: RawContext) {
    // SAFETY: the caller holds both contexts, and each yield hands over the next. Nobody resumes a
    // context until its successor runs, by when the crate has finished with its generator. The
    // crate reads its thread-local in a function that is never inlined (rule 1).
    unsafe {
        let (own, carrier) = (from.as_ref().thread_pointer, from.as_ref().carrier.get());
        if own == (*carrier).thread_pointer {
            while to != from {
                to.as_ref().carrier.set(carrier);
                to = generator_of(to).resume().unwrap_unchecked();
            }
        } else {
            // An overflow must strike while the thread pointer still says whose stack this is.
            let here = 0u8;
            valgrind::probe((&raw const here).addr() - YIELD_ROOM);
            let scope = life::green_of(from).switch.scope.get();
            cpu::set_thread_pointer((*carrier).thread_pointer);
            (*ptr::with_exposed_provenance_mut::<Scope<'_, '_>>(scope)).yield_with(to);
            cpu::set_thread_pointer(own);
        }
    }
}
