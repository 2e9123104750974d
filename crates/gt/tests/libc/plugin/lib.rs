//! A library that holds a copy of gt. `plugins.rs` builds it and loads it.

use std::ffi::c_int;

#[unsafe(no_mangle)]
extern "C" fn lock() -> c_int {
    static COUNT: gt::sync::Mutex<c_int> = gt::sync::Mutex::new(42);
    *COUNT.lock().unwrap()
}

#[unsafe(no_mangle)]
extern "C" fn spawn() -> c_int {
    gt::spawn(|| 42).join().unwrap()
}

#[unsafe(no_mangle)]
extern "C" fn spawn_and_shut_down() -> c_int {
    gt::Runtime::builder().build().unwrap().run(|| 42)
}

/// Calls `function` on a thread of this copy.
#[unsafe(no_mangle)]
extern "C" fn run(function: extern "C" fn()) {
    gt::spawn(move || function()).join().unwrap();
}
