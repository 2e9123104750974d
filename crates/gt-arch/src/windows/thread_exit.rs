//! Callbacks at the very end of a thread or of the process.
//!
//! The loader calls a program's TLS callbacks in the order of their sections' names, with its lock
//! held. Rust 1.95's std runs a thread's destructors in one, which is in `.CRT$XLB`. Later versions
//! use the callback of a fiber-local index, which comes before those and without the lock.

use std::cell::Cell;
use std::ffi::{c_int, c_void};
use std::ptr;
use std::sync::OnceLock;

use windows_sys::Win32::System::SystemServices::DLL_THREAD_DETACH;
use windows_sys::Win32::System::Threading::{FlsAlloc, FlsSetValue};

use super::thread_word::ThreadWord;

type TlsCallback = unsafe extern "system" fn(*const c_void, u32, *const c_void);

unsafe extern "C" {
    /// The table of TLS callbacks, which the linker keeps only if something refers to it.
    static _tls_used: u8;
    static __ImageBase: u8;
    fn atexit(function: extern "C" fn()) -> c_int;
}

#[used]
#[unsafe(link_section = ".CRT$XLAZ")]
static BEFORE_STD: TlsCallback = {
    extern "system" fn nothing(_: *const c_void, _: u32, _: *const c_void) {}
    nothing
};

#[used]
#[unsafe(link_section = ".CRT$XLBZ")]
static AFTER_STD: TlsCallback = {
    extern "system" fn on_event(_: *const c_void, reason: u32, _: *const c_void) {
        let callback = CALLBACK.get();
        if reason == DLL_THREAD_DETACH && !callback.is_null() {
            CALLBACK.set(ptr::null());
            // SAFETY: `at_thread_exit` stored it, and it has just been taken out.
            unsafe { call(callback.cast()) };
        }
    }
    on_event
};

static CALLBACK: ThreadWord = ThreadWord::new();

type Callback = (fn(*const ()), *const ());

fn boxed(callback: Callback) -> *const c_void {
    Box::into_raw(Box::new(callback)).cast()
}

/// # Safety
/// The pointer came from [`boxed`], and is not used again.
unsafe extern "system" fn call(callback: *const c_void) {
    // SAFETY: the caller's promise.
    let (function, data) = *unsafe { Box::from_raw(callback.cast::<Callback>().cast_mut()) };
    function(data);
}

/// Calls `function(data)` when the calling thread ends, after its `thread_local!` destructors.
///
/// A thread has one such callback at a time. It runs under the loader's lock.
pub fn at_thread_exit(function: fn(*const ()), data: *const ()) {
    // SAFETY: both are statics. Reading them keeps them in the program.
    unsafe { ((&raw const _tls_used).read_volatile(), (&raw const AFTER_STD).read_volatile()) };
    CALLBACK.set(boxed((function, data)).cast());
}

/// Calls `function(data)` after the calling thread's destructors. Neither runs under the loader's
/// lock, so both may wait for a turn.
///
/// # Safety
/// The thread has nothing left to do but return, and no reference to a thread-local.
pub(crate) unsafe fn end_thread_with(function: fn(*const ()), data: *const ()) {
    struct Witness(Cell<Option<*const Cell<bool>>>);
    impl Drop for Witness {
        fn drop(&mut self) {
            // SAFETY: the flag is named only while its frame waits for this.
            self.0.get().inspect(|&is_dropped| unsafe { (*is_dropped).set(true) });
        }
    }
    thread_local!(static WITNESS: Witness = const { Witness(Cell::new(None)) });
    static INDEX: OnceLock<u32> = OnceLock::new();

    let is_dropped = Cell::new(false);
    WITNESS.with(|witness| witness.0.set(Some(&raw const is_dropped)));
    // SAFETY: the caller's promise.
    unsafe { call_stds_callback() };
    if is_dropped.get() {
        return function(data);
    }
    WITNESS.with(|witness| witness.0.set(None));
    // Callbacks go in order of index, and std has had one since the witness was first used.
    // SAFETY: `call` gets what was set for the index, once.
    let is_set = unsafe {
        FlsSetValue(*INDEX.get_or_init(|| FlsAlloc(Some(call))), boxed((function, data)))
    };
    assert_ne!(is_set, 0, "gt cannot set a fiber-local");
}

/// Says to the callbacks of `.CRT$XLB` that the thread is ending. When the loader says so again,
/// std finds nothing left to destroy.
///
/// # Safety
/// As for [`end_thread_with`].
unsafe fn call_stds_callback() {
    let [before, after] = [&raw const BEFORE_STD, &raw const AFTER_STD].map(<*const _>::addr);
    for place in (before..after).step_by(size_of::<TlsCallback>()) {
        // SAFETY: the linker puts only callbacks and zeros between the two, and the thread is ending.
        unsafe {
            let place = ptr::with_exposed_provenance::<Option<TlsCallback>>(place);
            if let Some(callback) = place.read_volatile() {
                callback((&raw const __ImageBase).cast(), DLL_THREAD_DETACH, ptr::null());
            }
        }
    }
}

/// Calls `function` when `main` returns. `process::exit` does not call it.
pub fn at_process_exit(function: extern "C" fn()) {
    // SAFETY: `atexit` only stores the pointer.
    unsafe { atexit(function) };
}
