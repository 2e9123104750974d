//! Lets a signal frame's vector registers be restored on another OS thread.
//!
//! An OS thread's frames grow at its first use of the AMX tiles. If a frame is larger than the
//! returning thread's own, Linux silently restores only the SSE registers. Some versions do so for
//! a smaller one too, as they look for the mark at its end where their own would have it.
//!
//! ```text
//! | x87, SSE, notes | header | AVX and the rest | tiles | mark |    large
//! | x87, SSE, notes | header | AVX and the rest | mark |            small
//! | x87, SSE, notes | header | AVX and the rest | mark |...| mark | a copy that suits both
//! ```
//!
//! So a thread whose tiles are in use makes its new OS thread large, and any other returns through
//! such a copy.

use std::arch::asm;
use std::arch::x86_64::{__cpuid_count, _xgetbv};
use std::sync::LazyLock;
use std::{io, ptr};

/// From the kernel's `asm/sigcontext.h`.
const NOTES: usize = 464;
const NOTES_MARK: u32 = 0x4650_5853;
const END_MARK: u32 = 0x4650_5845;
/// From Intel's manual: the features that are not in their initial state, the end of the header
/// that says so, and the leaf of `cpuid` that places the features after the first two.
const IN_USE: usize = 512;
const HEADER_END: usize = 576;
const LAYOUT_LEAF: u32 = 0xd;
const ALIGN: usize = 64;
const TILES: u64 = 1 << 18;

/// The kernel's `struct _fpx_sw_bytes`.
#[derive(Clone, Copy)]
#[repr(C)]
struct Notes {
    mark: u32,
    size_with_mark: u32,
    features: u64,
    size: u32,
}

/// The two sizes that a frame's state can have, and the features that only the larger holds.
#[derive(Clone, Copy)]
struct Layout {
    small: usize,
    large: usize,
    on_demand: u64,
}

impl Layout {
    fn detect(on_demand: u64) -> Layout {
        // SAFETY: the macro has seen that the kernel allows the instruction.
        let enabled = if is_x86_feature_detected!("xsave") { unsafe { _xgetbv(0) } } else { 0 };
        let size = |features: u64| {
            let parts = (2..64).filter(|bit| features >> bit & 1 != 0);
            let parts = parts.map(|bit| __cpuid_count(LAYOUT_LEAF, bit));
            parts.map(|part| (part.ebx + part.eax) as usize).fold(HEADER_END, usize::max)
        };
        Layout { small: size(enabled & !on_demand), large: size(enabled), on_demand }
    }
}

static LAYOUT: LazyLock<Layout> = LazyLock::new(|| Layout::detect(TILES));

/// Looks at the processor now, so that no `fork` can find a carrier in the middle of that.
pub(super) fn detect() {
    LazyLock::force(&LAYOUT);
}

/// A carrier's room for one frame's state, which is needed from the handler's end to its return.
pub(crate) struct FrameFitter {
    layout: Layout,
    copy: *mut u8,
    _memory: Vec<u8>,
}

impl FrameFitter {
    pub(crate) fn new() -> io::Result<FrameFitter> {
        FrameFitter::with_layout(*LAYOUT)
    }

    fn with_layout(layout: Layout) -> io::Result<FrameFitter> {
        let mut memory = Vec::<u8>::new();
        memory.try_reserve_exact(layout.large + size_of_val(&END_MARK) + ALIGN)?;
        let copy = memory.as_mut_ptr().map_addr(|start| start.next_multiple_of(ALIGN));
        Ok(FrameFitter { layout, copy, _memory: memory })
    }

    /// Makes `frame` fit for the calling OS thread to return from.
    ///
    /// # Safety
    /// The caller is the handler of `frame`, and returns before the room is used again.
    pub(crate) unsafe fn adopt(&self, frame: *mut libc::ucontext_t) {
        let Layout { small, large, on_demand } = self.layout;
        // SAFETY: the kernel wrote the state, and the notes say how much. The copy has room for
        // the larger size and a mark.
        unsafe {
            let state = (*frame).uc_mcontext.fpregs.cast::<u8>();
            let Some(notes) = state.as_ref().map(|_| state.add(NOTES).cast::<Notes>().read())
            else {
                return;
            };
            let size = notes.size as usize;
            if notes.mark != NOTES_MARK || size < small || (size, size) == (small, large) {
                return;
            }
            if state.add(IN_USE).cast::<u64>().read() & on_demand != 0 {
                return load(state, on_demand);
            }
            ptr::copy_nonoverlapping(state, self.copy, small);
            self.copy.add(NOTES).cast::<Notes>().write(Notes {
                size_with_mark: (small + size_of_val(&END_MARK)) as u32,
                features: notes.features & !on_demand,
                size: small as u32,
                ..notes
            });
            for end in [small, large] {
                self.copy.add(end).cast::<u32>().write_unaligned(END_MARK);
            }
            (*frame).uc_mcontext.fpregs = self.copy.cast();
        }
    }
}

/// Loads `features` from `state`. That traps on an OS thread which has not used them, and the
/// kernel enlarges that thread's state. The permission to use them belongs to the whole process.
///
/// # Safety
/// The kernel saved those features in `state`.
unsafe fn load(state: *const u8, features: u64) {
    // SAFETY: the caller's promise.
    unsafe {
        asm!(
            "xrstor64 [{}]",
            in(reg) state, in("eax") features as u32, in("edx") (features >> 32) as u32,
            clobber_abi("sysv64"), options(nostack, readonly),
        );
    }
}

/// No AMX is needed: the registers of AVX, or those after them, stand in for the tiles.
#[cfg(test)]
mod tests {
    use std::cell::Cell;
    use std::ffi::{c_int, c_void};

    use super::*;
    use crate::green::signals;

    const AVX: u64 = 1 << 2;
    const LANES: [u64; 4] = [1, 2, 3, 4];

    type Edit<'a> = &'a dyn Fn(*mut libc::ucontext_t, *mut u8);

    /// Has a handler give its frame and that frame's state to `edit`, while a register has `LANES`.
    fn assert_register_survives(edit: Edit<'_>) {
        thread_local!(static EDIT: Cell<*const ()> = const { Cell::new(ptr::null()) });
        unsafe extern "C" fn handler(_: c_int, _: *mut libc::siginfo_t, frame: *mut c_void) {
            let frame = frame.cast::<libc::ucontext_t>();
            // SAFETY: the frame is valid, and the thread that set `EDIT` has signalled itself.
            unsafe { (*EDIT.get().cast::<Edit<'_>>())(frame, (*frame).uc_mcontext.fpregs.cast()) };
        }
        if !is_x86_feature_detected!("avx") {
            return;
        }
        EDIT.set((&raw const edit).cast());
        let mut lanes = LANES;
        // SAFETY: the processor has AVX, and the signal goes to this thread alone.
        unsafe {
            signals::install(libc::SIGUSR2, handler, 0);
            asm!(
                "vmovdqu ymm0, [{0}]", "syscall", "vmovdqu [{0}], ymm0",
                in(reg) &raw mut lanes, inout("rax") libc::SYS_tkill => _,
                in("rdi") libc::gettid(), in("rsi") libc::SIGUSR2,
                out("rcx") _, out("r11") _, out("xmm0") _,
            );
        }
        assert_eq!(lanes, LANES);
    }

    #[test]
    fn a_new_threads_frame_has_the_small_size() {
        let small = Layout::detect(TILES).small;
        // SAFETY: the state has notes.
        assert_register_survives(&|_, state| unsafe {
            assert_eq!(state.add(NOTES).cast::<Notes>().read().size as usize, small);
        });
    }

    #[test]
    fn a_small_frame_gets_a_mark_where_a_large_thread_looks_for_it() {
        let real = Layout::detect(TILES);
        let layout = Layout { large: real.small, ..Layout::detect(!(2 * AVX - 1)) };
        let room = FrameFitter::with_layout(layout).unwrap();
        // SAFETY: the frame is made to look small, and the marks lie within the state.
        assert_register_survives(&|frame, state| unsafe {
            (*state.add(NOTES).cast::<Notes>()).size = layout.small as u32;
            *state.add(IN_USE).cast::<u64>() &= !layout.on_demand;
            room.adopt(frame);
            let state = (*frame).uc_mcontext.fpregs.cast::<u8>();
            let marks = [layout.small, layout.large].map(|end| *state.add(end).cast::<u32>());
            assert_eq!(marks, [END_MARK; 2]);
        });
    }

    #[test]
    fn registers_that_only_a_large_frame_holds_are_loaded_and_the_frame_is_kept() {
        let layout = Layout { small: HEADER_END, on_demand: AVX, ..Layout::detect(TILES) };
        let room = FrameFitter::with_layout(layout).unwrap();
        // SAFETY: the frame is the handler's, and `upper` has room for half a register.
        assert_register_survives(&|frame, state| unsafe {
            let mut upper = [0u64; 2];
            room.adopt(frame);
            asm!("vextractf128 [{}], ymm0, 1", in(reg) &raw mut upper);
            assert_eq!((&upper[..], (*frame).uc_mcontext.fpregs.cast()), (&LANES[2..], state));
        });
    }
}
