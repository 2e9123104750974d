//! Callbacks at the very end of a thread or of the process.

use std::ffi::c_void;
use std::sync::OnceLock;

/// POSIX promises four rounds of key destructors. Waiting for the third lets the other keys'
/// destructors go first, and leaves one round for keys that the callback sets.
const ROUNDS_TO_WAIT: u8 = 2;

struct Callback {
    function: fn(*const ()),
    data: *const (),
    rounds_left: u8,
}

/// Calls `function(data)` when the calling thread ends, after its `thread_local!` destructors.
///
/// A thread has one such callback at a time.
pub fn at_thread_exit(function: fn(*const ()), data: *const ()) {
    arm(Box::new(Callback { function, data, rounds_left: ROUNDS_TO_WAIT }));
}

/// Calls `function` when the process exits normally.
pub fn at_process_exit(function: extern "C" fn()) {
    // SAFETY: `atexit` only stores the pointer.
    unsafe { libc::atexit(function) };
}

fn arm(callback: Box<Callback>) {
    static KEY: OnceLock<libc::pthread_key_t> = OnceLock::new();
    let key = *KEY.get_or_init(|| {
        let mut key = 0;
        // SAFETY: `key` is writable.
        let status = unsafe { libc::pthread_key_create(&raw mut key, Some(destructor)) };
        assert_eq!(status, 0, "gt cannot create a pthread key");
        key
    });
    // SAFETY: the key exists, and `destructor` takes the box back.
    let status = unsafe { libc::pthread_setspecific(key, Box::into_raw(callback).cast()) };
    assert_eq!(status, 0, "gt cannot set a pthread key");
}

unsafe extern "C" fn destructor(callback: *mut c_void) {
    // SAFETY: `arm` stored this box, and libc hands each value over once.
    let mut callback = unsafe { Box::from_raw(callback.cast::<Callback>()) };
    if callback.rounds_left > 0 {
        callback.rounds_left -= 1;
        return arm(callback);
    }
    let Callback { function, data, .. } = *callback;
    drop(callback);
    function(data);
}
