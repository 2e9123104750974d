//! Callbacks at the very end of a thread or of the process, and keeping their code until then.

use std::ffi::c_void;
use std::sync::OnceLock;

/// POSIX promises four rounds of key destructors. Waiting for the third lets the other keys'
/// destructors go first, and leaves one round for keys that the callback sets.
const ROUNDS_TO_WAIT: u8 = 2;

/// Keeps `dlclose` from unmapping a library that holds gt. Key destructors, signal handlers, OS
/// threads and TCBs all refer to it, and most cannot be withdrawn.
///
/// The loader calls this as it loads the library. At gt's first use it could be too late, in one of
/// the library's destructors, and would wait for the loader's lock.
#[cfg(all(target_os = "linux", target_env = "gnu", not(target_feature = "crt-static")))]
#[used]
#[unsafe(link_section = ".init_array")]
static STAY_LOADED: extern "C" fn() = {
    extern "C" fn stay_loaded() {
        // SAFETY: zero is a valid `Dl_info`, and the name in it is that of a loaded library.
        unsafe {
            let [mut own, mut program]: [libc::Dl_info; 2] = std::mem::zeroed();
            libc::dladdr(libc::getauxval(libc::AT_PHDR) as *const c_void, &raw mut program);
            if libc::dladdr(stay_loaded as *const c_void, &raw mut own) != 0
                && own.dli_fbase != program.dli_fbase
            {
                let flags = libc::RTLD_LAZY | libc::RTLD_NOLOAD | libc::RTLD_NODELETE;
                libc::dlopen(own.dli_fname, flags);
            }
        }
    }
    stay_loaded
};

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

/// [`at_thread_exit`], for a thread whose destructors and callback may wait for a turn.
///
/// # Safety
/// The thread has nothing left to do but return, and no reference to a thread-local.
pub(crate) unsafe fn end_thread_with(function: fn(*const ()), data: *const ()) {
    at_thread_exit(function, data);
}

/// Calls `function` when the process exits normally.
pub fn at_process_exit(function: extern "C" fn()) {
    // SAFETY: `atexit` only stores the pointer.
    unsafe { libc::atexit(function) };
}

fn arm(callback: Box<Callback>) {
    static KEY: OnceLock<libc::pthread_key_t> = OnceLock::new();
    let key = *crate::fork::once(&KEY, || {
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
