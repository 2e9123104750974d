//! Tells `gdb.py` where the threads are. The script knows no name of a type or a field, so it needs
//! no debug information, and a change to a record is a change to this file alone.

use std::ffi::{CString, c_char};
use std::mem::{self, offset_of};
use std::panic::Location;
use std::ptr;
use std::sync::Arc;
use std::sync::atomic::AtomicPtr;
use std::sync::atomic::Ordering::{AcqRel, Acquire};

use gt_arch::backtrace::{describe_contexts, glance};
use gt_sched::host::Entry;

use crate::thread::record::Record;
use crate::thread::waiting::WaitKind;
use crate::thread::{free_records, life, state};

/// The script looks for this name among the symbols, so the name stands for the format. The symbol
/// is mangled, so each copy of gt has its own.
static GT_DEBUGGER_DESCRIPTION_1: AtomicPtr<c_char> = AtomicPtr::new(ptr::null_mut());

/// Call it before a runtime has threads.
pub(super) fn publish() {
    let slot = std::hint::black_box(&GT_DEBUGGER_DESCRIPTION_1);
    if slot.load(Acquire).is_null() {
        let text = CString::new(describe()).expect("JSON has no zero byte");
        // Of two threads that race here, one leaks its copy.
        let _ = slot.compare_exchange(ptr::null_mut(), text.into_raw(), AcqRel, Acquire);
    }
}

/// A JSON object. A slice or a string is taken to be an address and then a length.
fn describe() -> String {
    let [first_chunk, next_chunk, chunk_records] = free_records::layout();
    let [is_named, name] = Record::NAME_OFFSETS;
    let [site_file, site_line] = location_offsets();
    let numbers = [
        ("first_chunk", first_chunk),
        ("next_chunk", next_chunk),
        ("chunk_records", chunk_records),
        ("record_size", size_of::<Record>()),
        ("id", offset_of!(Record, entry) + Entry::ID_OFFSET),
        ("context", offset_of!(Record, context)),
        ("is_scheduled", offset_of!(Record, is_scheduled)),
        ("life", offset_of!(Record, life)),
        ("life_reference", life::REFERENCE as usize),
        ("life_finished", life::FINISHED as usize),
        ("park", offset_of!(Record, state)),
        ("parked", state::PARKED.into()),
        ("wait_kind", offset_of!(Record, wait_kind)),
        ("is_named", is_named),
        ("name", name),
        ("name_text", text_offset()),
        ("spawn_site", offset_of!(Record, spawn_site)),
        ("site_file", site_file),
        ("site_line", site_line),
    ];
    let numbers = numbers.map(|(name, value)| format!("{name:?}: {value}")).join(", ");
    // SAFETY: the kinds are numbered from zero, without gaps.
    let name = |number| unsafe { mem::transmute::<u8, WaitKind>(number) }.name();
    let kinds: Vec<_> = (0..=WaitKind::Kernel as u8).map(name).collect();
    let contexts = describe_contexts();
    format!("{{{numbers}, \"wait_kinds\": {kinds:?}, \"contexts\": {contexts}}}")
}

/// How far an `Arc`'s text lies from where the `Arc` points.
fn text_offset() -> usize {
    let text = Arc::<str>::from("");
    // SAFETY: it is two words, and both are initialised.
    let [address, _] = unsafe { mem::transmute_copy::<Arc<str>, [usize; 2]>(&text) };
    text.as_ptr().addr().wrapping_sub(address)
}

/// Where a `Location` has the address of its file's name, and its line.
fn location_offsets() -> [usize; 2] {
    let here = Location::caller();
    let start = ptr::from_ref(here).expose_provenance();
    let words = (start..start + size_of_val(here)).step_by(size_of::<usize>());
    // SAFETY: the words are the location's.
    let bytes: Vec<_> = words.flat_map(|at| unsafe { glance(at) }.to_ne_bytes()).collect();
    let find = |value: &[u8]| {
        bytes.chunks(value.len()).position(|part| part == value).unwrap_or(0) * value.len()
    };
    [find(&here.file().as_ptr().addr().to_ne_bytes()), find(&here.line().to_ne_bytes())]
}
