//! The context switch: gt's own where there is one, or else `generator`'s.
//!
//! On both, a context resumes with the stack and the thread pointer that it had, so an address that
//! the compiler cached stays right (rule 1). A process uses one of them for good.

mod generator;
mod generator_stack;
#[cfg(target_arch = "x86_64")]
mod native;

use std::io;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicIsize};

pub(super) use self::generator::State;
pub(super) use self::generator_stack::Sprout;
use super::backtrace::Registers;
use super::cpu::{self, modes::Modes};
use super::tcb::GreenContext;
use crate::SwitchKind;
use crate::header::RawContext;

/// The self-check sets it, before there is any context.
static IS_NATIVE: AtomicBool = AtomicBool::new(false);

/// Where a suspended context's program counter, stack pointer and frame pointer are saved, from the
/// address in its `resume`. Zero stands for that address itself. Debuggers read this too.
pub(super) static SAVED: [AtomicIsize; 3] = [const { AtomicIsize::new(0) }; 3];

fn note_saved(offsets: [isize; 3]) {
    SAVED.iter().zip(offsets).for_each(|(saved, offset)| saved.store(offset, Relaxed));
}

/// The registers of a suspended context, whose words `read` gives.
pub(super) fn saved_registers(
    resume: usize,
    read: impl Fn(usize) -> Option<usize>,
) -> Option<Registers> {
    let saved = |index: usize| match SAVED[index].load(Relaxed) {
        0 => Some(resume),
        offset => read(resume.wrapping_add_signed(offset)),
    };
    Some(Registers { pc: saved(0)?, sp: saved(1)?, frame_pointer: saved(2), link: None })
}

#[inline(always)]
fn is_native() -> bool {
    cfg!(target_arch = "x86_64") && IS_NATIVE.load(Relaxed)
}

/// Whether a switch is gt's own, and needs no system call.
pub(crate) fn can_switch_directly() -> bool {
    cfg_select! {
        target_arch = "x86_64" => is_native() && cpu::can_write_thread_pointer(),
        _ => false,
    }
}

/// Chooses the switch, and tries it out.
pub(super) fn choose() -> Result<(), String> {
    let kind = SwitchKind::wanted().map_err(|error| error.to_string())?;
    IS_NATIVE.store(kind == SwitchKind::Native, Relaxed);
    #[cfg(target_arch = "x86_64")]
    if is_native() {
        note_saved(native::SAVED);
        return Ok(());
    }
    generator_stack::try_out()
}

/// The bytes at the very end of a slot that the switch needs for itself.
pub(super) fn room_at_end() -> usize {
    if is_native() { 0 } else { generator_stack::STATE_ROOM }
}

/// Readies the calling OS thread, so that its switches never allocate.
pub(super) fn prepare_carrier() {
    if !is_native() {
        generator::prepare_carrier();
    }
}

/// Fails if the switch could not use a slot of `len` bytes now.
pub(super) fn check_slot(len: usize) -> io::Result<()> {
    if is_native() { Ok(()) } else { generator_stack::check_room(len) }
}

/// Whether an unused slot needs [`prepare_slot`].
pub(super) fn maps_its_own_stacks() -> bool {
    !is_native()
}

/// Makes an unused slot fit for `generator`, and says where it is now. On failure the slot is gone.
///
/// # Safety
/// The caller owns the `len` bytes at `start`, and has just called [`check_slot`].
pub(super) unsafe fn prepare_slot(start: usize, len: usize) -> io::Result<(usize, Sprout)> {
    // SAFETY: the caller's promise.
    unsafe { generator_stack::exchange(start, len) }
}

/// Sees to it that the first switch to the context calls `life::main`.
///
/// # Safety
/// The caller holds the context, whose stack is zeroed, and `sprout` is that of its slot.
pub(super) unsafe fn prepare(green: &GreenContext, sprout: Option<Sprout>) {
    // SAFETY: the caller's promise.
    unsafe {
        match sprout {
            Some(sprout) => generator::prepare(green, sprout),
            #[cfg(target_arch = "x86_64")]
            None => green.header.resume.set(native::prepare(green.place.top)),
            #[cfg(not(target_arch = "x86_64"))]
            None => unreachable!("every slot has been claimed"),
        }
    }
}

/// # Safety
/// As for `Context::switch`.
#[inline(always)]
pub(crate) unsafe fn switch(from: RawContext, to: RawContext) {
    // SAFETY: the caller's promise.
    unsafe { leave(from, to, |own| own) }
}

/// [`switch`] at the end of a life. The context's next one starts with the default modes.
///
/// # Safety
/// As for `Context::switch`.
#[inline(always)]
pub(super) unsafe fn end_life(from: RawContext, to: RawContext) {
    // SAFETY: the caller's promise.
    unsafe { leave(from, to, |_| Modes::DEFAULT) }
}

/// `kept` gives the floating-point modes with which `from` resumes.
///
/// Nearly all arithmetic raises the flag for an inexact result, so that one is never lowered.
/// Otherwise the modes would seldom be the same on both sides, and loading them is slow.
///
/// # Safety
/// As for `Context::switch`.
#[inline(always)]
unsafe fn leave(from: RawContext, to: RawContext, kept: impl Fn(Modes) -> Modes) {
    // SAFETY: the caller's promise, and nothing computes between a change of modes and `to`.
    unsafe {
        let change_modes = || {
            let now = Modes::now();
            from.as_ref().modes.set(kept(now));
            to.as_ref().modes.get().replace(now);
        };
        cfg_select! {
            target_arch = "x86_64" => {
                let pointer = to.as_ref().thread_pointer;
                // First, since a signal handler finds the carrier through the thread pointer.
                let hand_on = || to.as_ref().carrier.set(from.as_ref().carrier.get());
                if from.as_ref().is_direct {
                    hand_on();
                    cpu::write_thread_pointer(pointer);
                } else {
                    std::hint::cold_path();
                    if !is_native() {
                        change_modes();
                        return native::call_generator(from, to);
                    }
                    hand_on();
                    cpu::set_thread_pointer(pointer);
                }
                // Here their reading overlaps the write of the thread pointer.
                change_modes();
                native::change_stacks(from, to);
            }
            _ => {
                change_modes();
                generator::switch(from, to);
            }
        }
    }
}

/// Calls `work` on the caller's stack, with the thread-locals of `pointer`.
///
/// # Safety
/// Nobody else runs on `pointer`, the caller cannot be preempted, and `work` does not unwind.
#[inline(never)]
pub(super) unsafe fn with_thread_pointer(pointer: usize, work: &mut dyn FnMut()) {
    let own = cpu::thread_pointer();
    // SAFETY: `work` is opaque to the optimiser, so no thread-local crosses a change (rule 1).
    unsafe {
        cpu::set_thread_pointer(pointer);
        std::hint::black_box(work)();
        cpu::set_thread_pointer(own);
    }
}
