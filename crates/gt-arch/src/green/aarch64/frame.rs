//! The kernel's signal frame.
//!
//! The vector registers follow the others, as a list of records. Those of SVE and SME say how long
//! a vector is, and each OS thread can choose that for itself. Linux ends a process that returns
//! through a frame with another length than the thread's, so the new carrier takes on the frame's.

use std::io;
use std::mem::offset_of;

use crate::green::glibc::peek;
use crate::green::signals;

/// What an interrupted system call is rewound to: `svc #0`.
pub(crate) const SYSCALL_INSTRUCTION: [u8; 4] = 0xd400_0001u32.to_le_bytes();
/// C compilers count on this much when they probe a large frame.
pub(crate) const LEAST_GUARD: usize = 64 << 10;
/// No kernel that is too old to say how large its frames are makes a larger one: `MINSIGSTKSZ`.
pub(crate) const OLD_FRAME_SIZE: usize = 5120;

/// From the kernel's `asm/sigcontext.h`.
const RECORDS: usize = (offset_of!(libc::mcontext_t, pstate) + 8).next_multiple_of(16);
const FPSIMD: u32 = 0x4650_8001;
const SVE: u32 = 0x5356_4501;
const ZA: u32 = 0x5436_6345;
const EXTRA: u32 = 0x4558_5401;
const SVE_IS_STREAMING: u16 = 1;
/// From its `linux/prctl.h`: the calls that set a length. Each is followed by the one that gets it.
const PR_SVE_SET_VL: libc::c_int = 50;
const PR_SME_SET_VL: libc::c_int = 63;
const LENGTH_BITS: libc::c_int = 0xffff;

/// How a record starts. Only those of SVE and SME have the last two fields.
#[repr(C)]
struct Record {
    kind: u32,
    size: u32,
    vector_length: u16,
    flags: u16,
}

pub(crate) fn program_counter(registers: &libc::mcontext_t) -> usize {
    registers.pc as usize
}

pub(crate) fn stack_pointer(registers: &libc::mcontext_t) -> usize {
    registers.sp as usize
}

/// Whether the kernel seems to have written a `ucontext_t` at `address`. One lies just below the
/// stack pointer that it holds, and its first record is that of the ordinary vector registers.
///
/// # Safety
/// A `ucontext_t`'s length is readable at `address`, which is aligned for one.
pub(crate) unsafe fn looks_like_context(address: usize) -> bool {
    let registers = address + offset_of!(libc::ucontext_t, uc_mcontext);
    // SAFETY: the caller's promise.
    unsafe {
        peek::<u32>(registers + RECORDS) == FPSIMD
            && peek::<usize>(registers + offset_of!(libc::mcontext_t, sp)).wrapping_sub(address)
                <= signals::frame_size()
    }
}

/// Lets a carrier return through a frame that another's signal made. It needs no memory here.
pub(crate) struct FrameFitter;

impl FrameFitter {
    pub(crate) fn new() -> io::Result<FrameFitter> {
        Ok(FrameFitter)
    }

    /// Makes the calling OS thread fit to return from `frame`.
    ///
    /// # Safety
    /// The caller is the handler of `frame`.
    pub(crate) unsafe fn adopt(&self, frame: *mut libc::ucontext_t) {
        // SAFETY: the kernel wrote the list, which ends with a record of kind zero.
        unsafe {
            let mut record = (&raw const (*frame).uc_mcontext).byte_add(RECORDS).cast::<Record>();
            loop {
                match (*record).kind {
                    0 => return,
                    // The list goes on elsewhere.
                    EXTRA => {
                        record = record
                            .byte_add(offset_of!(Record, vector_length))
                            .cast::<*const Record>()
                            .read();
                        continue;
                    }
                    SVE if (*record).flags & SVE_IS_STREAMING == 0 => {
                        set_length(PR_SVE_SET_VL, (*record).vector_length);
                    }
                    SVE | ZA => set_length(PR_SME_SET_VL, (*record).vector_length),
                    _ => {}
                }
                record = record.byte_add((*record).size as usize);
            }
        }
    }
}

fn set_length(set: libc::c_int, length: u16) {
    // SAFETY: neither call takes a pointer, and no vector register holds a value across a call.
    unsafe {
        let now = libc::prctl(set + 1);
        if now >= 0 && now & LENGTH_BITS != length.into() {
            libc::prctl(set, (now & !LENGTH_BITS) as libc::c_ulong | libc::c_ulong::from(length));
        }
    }
}
