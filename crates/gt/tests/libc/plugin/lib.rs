//! A library that holds a copy of gt. `plugins.rs` builds it and loads it.

use std::ffi::c_int;

#[unsafe(no_mangle)]
extern "C" fn lock() -> c_int {
    static COUNT: gt::sync::Mutex<c_int> = gt::sync::Mutex::new(42);
    *COUNT.lock().unwrap()
}

#[unsafe(no_mangle)]
extern "C" fn spawn() -> c_int {
    // Too much for the static space that the loader gives a library where it can, as on aarch64.
    thread_local!(static BALLAST: std::cell::Cell<[u8; 1024]> = const { std::cell::Cell::new([0; 1024]) });
    BALLAST.with(|ballast| _ = std::hint::black_box(ballast));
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
