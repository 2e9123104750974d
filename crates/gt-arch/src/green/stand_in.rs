//! A `pthread_t` for a thread that glibc did not make.
//!
//! It points to a control block that is blank but for an id that no thread has, so that whatever
//! glibc is asked about it fails with `ESRCH`. A value follows the block.

use std::alloc::{self, Layout};
use std::cell::Cell;
use std::marker::PhantomData;
use std::ptr::NonNull;

use super::glibc::{self, peek, poke};

const NOBODY: i32 = i32::MAX;

/// Its address tells this copy of gt's blocks from another's.
static OWNER: u8 = 0;

/// The block that a thread last took, for its next handle. malloc has no cache for this size.
struct Spare(Cell<Option<(NonNull<u8>, Layout)>>);

thread_local!(static SPARE: Spare = const { Spare(Cell::new(None)) });

impl Drop for Spare {
    fn drop(&mut self) {
        // SAFETY: `make` allocated the block with that layout, and nobody else has it.
        self.0.get().inspect(|&(block, layout)| unsafe { alloc::dealloc(block.as_ptr(), layout) });
    }
}

/// Makes and reads such handles. A program uses one `T` for them all.
pub struct StandIn<T>(PhantomData<T>);

#[repr(C)]
struct Tail<T> {
    owner: *const u8,
    value: T,
}

impl<T> StandIn<T> {
    /// The whole block, and where its tail is.
    fn layout(glibc: &glibc::Glibc) -> (Layout, usize) {
        let block = Layout::array::<u8>(glibc.tcb_size);
        block.and_then(|block| block.extend(Layout::new::<Tail<T>>())).expect("a TCB is small")
    }

    /// A handle that holds `value`. The green backend must be in use.
    pub fn make(value: T) -> libc::pthread_t {
        let glibc = glibc::get();
        let (layout, tail) = Self::layout(glibc);
        // SAFETY: the layout has room for the id and the tail.
        unsafe {
            let block = match SPARE.try_with(|spare| spare.0.take()) {
                Ok(Some((block, _))) => block.as_ptr(),
                _ => alloc::alloc(layout),
            };
            if block.is_null() {
                alloc::handle_alloc_error(layout);
            }
            block.write_bytes(0, tail);
            block.add(tail).cast::<Tail<T>>().write(Tail { owner: &raw const OWNER, value });
            let address = block.expose_provenance();
            poke(address + glibc.tid, NOBODY);
            address as libc::pthread_t
        }
    }

    /// The value, if `thread` is such a handle.
    ///
    /// # Safety
    /// `thread` is null or a valid `pthread_t`, and is not taken during `'a`.
    pub unsafe fn get<'a>(thread: libc::pthread_t) -> Option<&'a T> {
        let (glibc, address) = (glibc::found()?, thread as usize);
        // SAFETY: every control block has an id, and one with this id has a tail.
        unsafe {
            (address != 0 && peek::<i32>(address + glibc.tid) == NOBODY).then_some(())?;
            let tail = address + Self::layout(glibc).1;
            (peek::<*const u8>(tail) == &raw const OWNER)
                .then(|| &(*(tail as *const Tail<T>)).value)
        }
    }

    /// Ends the handle.
    ///
    /// # Safety
    /// [`get`](Self::get) has found a value, and `thread` is not used again.
    pub unsafe fn take(thread: libc::pthread_t) -> T {
        let ((layout, tail), block) = (Self::layout(glibc::get()), thread as *mut u8);
        // SAFETY: the caller's promise.
        unsafe {
            let value = block.add(tail).cast::<Tail<T>>().read().value;
            let ours = Spare(Cell::new(NonNull::new(block).map(|block| (block, layout))));
            let _ = SPARE.try_with(|spare| spare.0.swap(&ours.0));
            value
        }
    }
}
