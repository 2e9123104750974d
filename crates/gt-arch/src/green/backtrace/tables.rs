//! The unwind tables of the program and its libraries, which say how to find a frame's caller.

use std::ffi::{c_int, c_void};
use std::ops::Range;
use std::{ptr, slice};

use gimli::{
    BaseAddresses, CfaRule, EhFrame, EhFrameHdr, NativeEndian, RegisterRule, UnwindContext,
    UnwindSection,
};

use crate::green::cpu::unwinding::{FRAME_POINTER, RETURN_ADDRESS, STACK_POINTER, VENDOR};
use crate::green::glibc::WORD;

/// How to leave the frame of one instruction.
#[derive(Clone, Copy)]
pub(super) enum Rule {
    Call(Call),
    /// The kernel has made the frame, for a signal.
    Signal,
    Outermost,
    Unknown,
}

#[derive(Clone, Copy)]
pub(super) struct Call {
    /// The caller's stack pointer is this far from `base`.
    pub(super) offset: isize,
    pub(super) base: Base,
    /// Where these are saved, from the caller's stack pointer. If not, they are in their registers.
    pub(super) frame_pointer: Option<isize>,
    pub(super) return_address: Option<isize>,
}

#[derive(Clone, Copy)]
pub(super) enum Base {
    StackPointer,
    /// With the address of the instruction after the one that set it.
    FramePointer(usize),
}

/// A copy of a section, since its library may be unloaded at any time.
struct Section {
    address: usize,
    bytes: Vec<u8>,
}

struct Module {
    addresses: Range<usize>,
    index: Section,
    frames: Section,
}

pub(super) struct Tables {
    modules: Vec<Module>,
    scratch: UnwindContext<usize>,
}

impl Tables {
    /// It waits for the loader's lock.
    pub(super) fn load() -> Tables {
        unsafe extern "C" fn add(
            info: *mut libc::dl_phdr_info,
            _: usize,
            to: *mut c_void,
        ) -> c_int {
            // SAFETY: the loader describes a module that it keeps mapped, and `to` is the vector.
            unsafe { (*to.cast::<Vec<Module>>()).extend(Module::copy(&*info)) };
            0
        }
        let mut modules = Vec::<Module>::new();
        // SAFETY: `add` gets what it expects.
        unsafe { libc::dl_iterate_phdr(Some(add), (&raw mut modules).cast()) };
        Tables { modules, scratch: UnwindContext::new() }
    }

    pub(super) fn rule(&mut self, pc: usize) -> Rule {
        let module = self.modules.iter().find(|module| module.addresses.contains(&pc));
        module.and_then(|module| module.rule(pc as u64, &mut self.scratch)).unwrap_or(Rule::Unknown)
    }
}

impl Section {
    /// # Safety
    /// The range is readable.
    unsafe fn copy(range: Range<usize>) -> Option<Section> {
        let mut bytes = Vec::new();
        bytes.try_reserve_exact(range.len()).ok()?;
        let start = ptr::with_exposed_provenance(range.start);
        // SAFETY: the caller's promise.
        bytes.extend_from_slice(unsafe { slice::from_raw_parts(start, range.len()) });
        Some(Section { address: range.start, bytes })
    }
}

impl Module {
    /// # Safety
    /// The module stays mapped during the call.
    unsafe fn copy(info: &libc::dl_phdr_info) -> Option<Module> {
        // SAFETY: the caller's promise.
        let headers = unsafe { slice::from_raw_parts(info.dlpi_phdr, info.dlpi_phnum.into()) };
        let segments = |kind| {
            headers.iter().filter(move |header| header.p_type == kind).map(|header| {
                let start = info.dlpi_addr.wrapping_add(header.p_vaddr) as usize;
                start..start + header.p_memsz as usize
            })
        };
        // SAFETY: the segment lies in a loaded one.
        let index = unsafe { Section::copy(segments(libc::PT_GNU_EH_FRAME).next()?) }?;
        let bases = BaseAddresses::default().set_eh_frame_hdr(index.address as u64);
        let parsed = EhFrameHdr::new(&index.bytes, NativeEndian).parse(&bases, WORD as u8).ok()?;
        let start = parsed.eh_frame_ptr().direct().ok()? as usize;
        // Nothing in memory says where the section ends, but little follows it in its segment.
        let end = segments(libc::PT_LOAD).find(|segment| segment.contains(&start))?.end;
        // SAFETY: the segment is loaded.
        let frames = unsafe { Section::copy(start..end) }?;
        let addresses = segments(libc::PT_LOAD).reduce(|first, last| first.start..last.end)?;
        Some(Module { addresses, index, frames })
    }

    fn rule(&self, pc: u64, scratch: &mut UnwindContext<usize>) -> Option<Rule> {
        let bases = BaseAddresses::default()
            .set_eh_frame_hdr(self.index.address as u64)
            .set_eh_frame(self.frames.address as u64);
        let index = EhFrameHdr::new(&self.index.bytes, NativeEndian);
        let index = index.parse(&bases, WORD as u8).ok()?;
        let mut frames = EhFrame::new(&self.frames.bytes, NativeEndian);
        frames.set_vendor(VENDOR);
        let function =
            index.table()?.fde_for_address(&frames, &bases, pc, EhFrame::cie_from_offset).ok()?;
        if function.is_signal_trampoline() {
            return Some(Rule::Signal);
        }
        let (mut rows, mut set_at) = (function.rows(&frames, &bases, scratch).ok()?, None);
        loop {
            let row = rows.next_row().ok()??;
            let (base, offset) = match *row.cfa() {
                CfaRule::RegisterAndOffset { register: STACK_POINTER, offset } => {
                    (Some(Base::StackPointer), offset)
                }
                CfaRule::RegisterAndOffset { register: FRAME_POINTER, offset } => {
                    let set_at = *set_at.get_or_insert(row.start_address() as usize);
                    (Some(Base::FramePointer(set_at)), offset)
                }
                _ => (None, 0),
            };
            if !row.contains(pc) {
                continue;
            }
            let saved = |register| match row.register(register) {
                Some(RegisterRule::Offset(offset)) => Some(Some(offset as isize)),
                None | Some(RegisterRule::SameValue) => Some(None),
                _ => None,
            };
            if row.register(RETURN_ADDRESS) == Some(RegisterRule::Undefined) {
                return Some(Rule::Outermost);
            }
            let (frame_pointer, return_address) = (saved(FRAME_POINTER)?, saved(RETURN_ADDRESS)?);
            let offset = offset as isize;
            return Some(Rule::Call(Call { offset, base: base?, frame_pointer, return_address }));
        }
    }
}
