//! Where a thread's stack is, and a copy of it.

use std::ffi::c_void;
use std::hint::black_box;
use std::mem::offset_of;
use std::ops::Range;
use std::ptr;

use crate::green::glibc::WORD;
use crate::green::place::Place;
use crate::green::switch;
use crate::header::{Backend, Header};
use crate::stacks::Stacks;

/// A function may keep this much below the stack pointer, and the native switch does.
const RED_ZONE: usize = 128;
/// Frames that lie further up are left out.
const MOST_BYTES: usize = 64 << 20;

/// Copies memory that another thread may be writing. The compiler cannot see the access, so, as
/// for a debugger, the worst outcome is a mixture of old and new bytes.
///
/// # Safety
/// `from` is readable and `to` is writable, for `len` bytes.
unsafe fn copy_racing(from: usize, to: *mut u8, len: usize) {
    type Copy = unsafe extern "C" fn(*mut c_void, *const c_void, usize) -> *mut c_void;
    // SAFETY: the caller's promise.
    unsafe { black_box(libc::memcpy as Copy)(to.cast(), ptr::with_exposed_provenance(from), len) };
}

/// Reads an aligned word that another thread may be writing.
///
/// # Safety
/// The word is readable.
pub unsafe fn glance(address: usize) -> usize {
    let word;
    // SAFETY: the caller's promise. One instruction reads the whole of an old or a new value.
    unsafe {
        cfg_select! {
            target_arch = "x86_64" => {
                std::arch::asm!("mov {}, [{}]", lateout(reg) word, in(reg) address, options(nostack));
            }
            _ => {
                std::arch::asm!("ldr {}, [{}]", lateout(reg) word, in(reg) address, options(nostack));
            }
        }
    }
    word
}

/// The registers that unwinding needs.
#[derive(Clone, Copy, Default)]
pub(in crate::green) struct Registers {
    pub(in crate::green) pc: usize,
    pub(in crate::green) sp: usize,
    pub(in crate::green) frame_pointer: Option<usize>,
    /// Where a function returns to that has not saved this yet, on a processor that has one.
    pub(in crate::green) link: Option<usize>,
}

/// The stack of a context. It stays safe to use when that has gone.
#[derive(Clone)]
pub struct Stack {
    pub(super) context: usize,
    /// The bounds of a green one, which are never unmapped. An OS thread's must be looked up.
    pub(super) slot: Option<Range<usize>>,
}

impl Stack {
    /// # Safety
    /// `context` is the [address](crate::Context::address) of one that `stacks` has made.
    pub unsafe fn of(stacks: &Stacks, context: usize) -> Stack {
        let place =
            (stacks.backend() == Backend::Green).then(|| Place::around(context, stacks.size()));
        Stack { context, slot: place.map(|place| place.bottom..place.top) }
    }

    /// Whether a switch leaves its registers in memory. If not, an OS thread always has them.
    pub fn can_be_suspended(&self) -> bool {
        self.slot.is_some()
    }

    /// The address under which the OS thread that last executed it is listed.
    pub(super) fn os_thread(&self) -> usize {
        match self.slot {
            // SAFETY: the header lies in the slot.
            Some(_) => unsafe { glance(self.context + offset_of!(Header, carrier)) },
            None => self.context,
        }
    }
}

/// A thread's registers, and the part of its stack that was in use.
#[derive(Default)]
pub struct Snapshot {
    pub(super) registers: Registers,
    /// The address of the first byte.
    start: usize,
    bytes: Vec<u8>,
}

impl Snapshot {
    /// Allocates what a copy of a suspended context needs, if it can.
    pub fn make_room_for(&mut self, stack: &Stack) {
        self.make_room(stack.slot.as_ref().map_or(0, Range::len));
    }

    pub(super) fn make_room(&mut self, len: usize) {
        self.bytes.clear();
        let _ = self.bytes.try_reserve_exact(len.min(MOST_BYTES));
    }

    /// Copies a context, and allocates nothing. The copy means something only if the context stayed
    /// suspended meanwhile.
    pub fn take_suspended(&mut self, stack: &Stack) -> Option<()> {
        let slot = stack.slot.clone()?;
        // SAFETY: the header lies in the slot, which is readable for good.
        unsafe {
            let read = |at: usize| (slot.start..=slot.end - WORD).contains(&at).then(|| glance(at));
            let resume = glance(stack.context + offset_of!(Header, resume));
            self.take(switch::saved_registers(resume, read)?, slot.clone())
        }
    }

    /// Fails unless the stack pointer is within `stack`. Safe in a signal handler.
    ///
    /// # Safety
    /// `stack` is readable.
    pub(super) unsafe fn take(&mut self, registers: Registers, stack: Range<usize>) -> Option<()> {
        if !(stack.start..=stack.end).contains(&registers.sp) {
            return None;
        }
        let start = (registers.sp - RED_ZONE).max(stack.start);
        let len = (stack.end - start).min(self.bytes.capacity());
        // SAFETY: the caller's promise, and the vector has room.
        unsafe {
            copy_racing(start, self.bytes.as_mut_ptr(), len);
            self.bytes.set_len(len);
        }
        (self.registers, self.start) = (registers, start);
        Some(())
    }

    /// The word that was at `address`.
    pub(super) fn word(&self, address: usize) -> Option<usize> {
        let (offset, len) = (address.wrapping_sub(self.start), self.bytes.len());
        if offset >= len || len - offset < WORD {
            return None;
        }
        // SAFETY: the word lies within the vector. Slicing it would double an unoptimised dump's time.
        Some(unsafe { self.bytes.as_ptr().add(offset).cast::<usize>().read_unaligned() })
    }
}
