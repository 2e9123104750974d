//! Follows the frames in a snapshot. It reads only copies, so no content can make it fault.

use std::fs::File;
use std::os::unix::fs::FileExt;

use super::snapshot::{Registers, Snapshot};
use super::tables::{Base, Call, Rule, Tables};
use crate::green::cpu::unwinding;

/// The calls that led to these are left out.
const MOST_FRAMES: usize = 16_384;
/// A prime, so that the rules of aligned instructions spread out.
const REMEMBERED_RULES: usize = 8191;

/// The calls that a thread is in.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Trace {
    /// An address within each frame's instruction, from the innermost.
    pub addresses: Vec<usize>,
    /// Whether the last is the thread's outermost frame.
    pub is_whole: bool,
}

/// Unwinds through the modules that were loaded when it was made.
pub struct Unwinder {
    tables: Tables,
    /// By address. Threads mostly stop in the same few places.
    rules: Box<[(usize, Rule)]>,
}

impl Unwinder {
    /// It waits for the loader's lock.
    pub fn load() -> Unwinder {
        Unwinder {
            tables: Tables::load(),
            rules: vec![(0, Rule::Unknown); REMEMBERED_RULES].into(),
        }
    }

    /// For a thread that will resume after a call.
    pub fn unwind_suspended(&mut self, snapshot: &Snapshot) -> Trace {
        self.unwind(snapshot, snapshot.registers.pc.wrapping_sub(1))
    }

    pub(super) fn unwind_interrupted(&mut self, snapshot: &Snapshot) -> Trace {
        self.unwind(snapshot, snapshot.registers.pc)
    }

    fn unwind(&mut self, snapshot: &Snapshot, mut address: usize) -> Trace {
        let (mut addresses, mut registers) = (Vec::with_capacity(64), snapshot.registers);
        let read = |at| snapshot.word(at);
        for _ in 0..MOST_FRAMES {
            let remembered = &mut self.rules[address % REMEMBERED_RULES];
            if remembered.0 != address {
                *remembered = (address, self.tables.rule(address));
            }
            let rule = remembered.1;
            if matches!(rule, Rule::Signal)
                || matches!(rule, Rule::Unknown) && unwinding::is_signal_frame(&registers, read)
            {
                let frame = registers.sp.wrapping_add(unwinding::SIGNAL_CONTEXT);
                let Some(interrupted) = unwinding::interrupted(frame, read) else { break };
                (registers, address) = (interrupted, interrupted.pc);
                continue;
            }
            addresses.push(address);
            let caller = match rule {
                Rule::Call(call) => leave(&call, &registers, snapshot),
                Rule::Outermost => Some(Registers::default()),
                Rule::Signal | Rule::Unknown => None,
            };
            let Some(caller) = caller else { break };
            if caller.pc == 0 {
                return Trace { addresses, is_whole: true };
            }
            // A return address may belong to the next line, or even to the next function.
            (registers, address) = (caller, caller.pc - 1);
        }
        Trace { addresses, is_whole: false }
    }
}

/// The registers of a frame's caller.
fn leave(call: &Call, registers: &Registers, snapshot: &Snapshot) -> Option<Registers> {
    let base = match (call.base, registers.frame_pointer) {
        (Base::StackPointer, _) => registers.sp,
        (Base::FramePointer(_), Some(known)) => known,
        (Base::FramePointer(set_at), None) => registers.sp.wrapping_add(frame_size(set_at)?),
    };
    let sp = base.wrapping_add_signed(call.offset);
    let pc = match call.return_address {
        Some(offset) => snapshot.word(sp.wrapping_add_signed(offset))?,
        None => registers.link?,
    };
    let frame_pointer = match call.frame_pointer {
        Some(offset) => snapshot.word(sp.wrapping_add_signed(offset)),
        None => registers.frame_pointer,
    };
    // A wrong guess at a frame's size may find a zero, which must not pass for the stack's end.
    let is_guess = matches!(call.base, Base::FramePointer(_)) && registers.frame_pointer.is_none();
    if sp < registers.sp || is_guess && pc == 0 {
        return None;
    }
    Some(Registers { pc: unwinding::code_address(pc), sp, frame_pointer, link: None })
}

/// `/proc` does not tell a blocked thread's frame pointer, so this reads how far a function moves
/// the stack pointer away from it. The kernel does the reading, since the code may be unloaded.
fn frame_size(set_at: usize) -> Option<usize> {
    let mut code = [0; 32];
    File::open("/proc/self/mem").ok()?.read_exact_at(&mut code, set_at as u64).ok()?;
    unwinding::frame_size(&code)
}
