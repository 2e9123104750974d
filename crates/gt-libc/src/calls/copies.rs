//! What copies of gt that are linked into one program say to each other.
//!
//! The linker gives libc's names to the first copy. Each other copy puts itself behind that one, as
//! its next definition, and so gets the calls of its own threads. Every version of gt must keep the
//! names and types of these functions.

use std::ffi::{CStr, c_char, c_int, c_void};
use std::ptr;

use gt_rt::intercept;

use crate::outcome::quietly;
use crate::symbols::{definition, next};

/// Makes `entry` the next definition of `name`, and returns the one that it must call in turn. That
/// is null if the caller is this copy, or this copy has no such function.
pub(crate) unsafe fn gt_insert(name: *const c_char, entry: *mut c_void) -> *mut c_void {
    // SAFETY: the name ends in a zero.
    let name = unsafe { CStr::from_ptr(name) };
    let own = definition::ALL.iter().find(|own| own.name == name && own.entry() != entry);
    own.map_or(ptr::null_mut(), |own| own.replace(entry))
}

/// Above zero if this copy or a later one is starting an OS thread for itself, which none may adopt.
pub(crate) unsafe fn gt_is_starting_own() -> c_int {
    // SAFETY: it takes no arguments.
    if intercept::is_starting_own() { 1 } else { quietly(|| unsafe { next::gt_is_starting_own() }) }
}
