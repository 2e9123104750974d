//! gt inside a library that is loaded at run time, beside the program's own copy.

use std::ffi::{c_int, c_void};
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Mutex, OnceLock};
use std::{env, fs, mem, ptr};

use crate::fixtures::{Built, Library, owner_id};
use crate::support::{builder, in_child, is_green, ms, runtime};

const PLUGIN: &str = "GT_TEST_PLUGIN";

fn build() -> PathBuf {
    let gt = Path::new(env!("CARGO_MANIFEST_DIR"));
    let home = Path::new(env!("CARGO_TARGET_TMPDIR")).join("plugin");
    let manifest = format!(
        "package = {{ name = 'plugin', edition = '2024' }}
         lib = {{ path = {:?}, crate-type = ['cdylib'] }}
         dependencies.gt = {{ path = {gt:?}, default-features = false }}
         profile.dev.debug = false
         [workspace]",
        gt.join("tests/libc/plugin/lib.rs")
    );
    fs::create_dir_all(&home).unwrap();
    // Another test's process may be building it.
    let turn = fs::File::create(home.join("turn")).unwrap();
    turn.lock().unwrap();
    fs::write(home.join("Cargo.toml"), manifest).unwrap();
    let mut cargo = Command::new(env!("CARGO"));
    cargo.args(["build", "--offline", "--target-dir", "."]).current_dir(&home);
    // The flags may name another loader, which only programs have.
    let built = cargo.env_remove("CARGO_ENCODED_RUSTFLAGS").output().unwrap();
    assert!(built.status.success(), "{}", String::from_utf8_lossy(&built.stderr));
    home.join("debug/libplugin.so")
}

/// Runs `body` in a process of its own, with the plugin's file.
fn with_plugin(body: impl FnOnce(&Path)) {
    static PATH: OnceLock<PathBuf> = OnceLock::new();
    let path = PATH.get_or_init(|| env::var_os(PLUGIN).map_or_else(build, PathBuf::from));
    in_child(&[(PLUGIN, path.to_str().unwrap())], || body(path)).assert_success();
}

/// Each load of another file is another copy of gt.
fn load_copy(path: &Path) -> Library {
    let copy = Built::fresh();
    fs::copy(path, &copy.0).unwrap();
    Library::load(&copy)
}

fn run_in(plugin: &Library, function: extern "C" fn()) {
    // SAFETY: that is the type of the plugin's `run`.
    let run: extern "C" fn(extern "C" fn()) = unsafe { mem::transmute(plugin.function(c"run")) };
    run(function);
}

#[test]
fn a_program_goes_on_after_it_closes_a_library_that_ran_gt_threads() {
    with_plugin(|path| {
        for name in [c"spawn_and_shut_down", c"spawn"] {
            let plugin = load_copy(path);
            // The loader keeps a library for a live thread that has its `thread_local!` to drop.
            let function = plugin.function(name);
            assert_eq!(std::thread::spawn(move || function()).join().unwrap(), 42);
        }
        // SAFETY: these calls take no pointers, and the signal is ignored by default.
        unsafe {
            assert_eq!(libc::setuid(libc::getuid()), 0);
            assert_eq!(libc::raise(libc::SIGURG), 0);
        }
        std::thread::sleep(ms(50));
    });
}

#[test]
fn a_thread_ends_after_it_closes_a_library_whose_gt_lock_it_used() {
    with_plugin(|path| {
        std::thread::scope(|scope| {
            let user = scope.spawn(|| load_copy(path).function(c"lock")());
            assert_eq!(user.join().unwrap(), 42);
        });
    });
}

#[test]
fn threads_of_different_copies_are_different_owners() {
    static IDS: Mutex<Vec<c_int>> = Mutex::new(Vec::new());
    extern "C" fn note() {
        IDS.lock().unwrap().push(owner_id());
    }
    with_plugin(|path| {
        runtime(1).run(|| note());
        (0..3).for_each(|_| run_in(&load_copy(path), note));
        let mut ids = IDS.lock().unwrap();
        ids.sort_unstable();
        ids.dedup();
        assert_eq!(ids.len(), 4, "{ids:?}");
    });
}

#[test]
fn a_thread_of_another_copy_finds_its_stack_and_sets_its_user() {
    static ASKED: AtomicBool = AtomicBool::new(false);
    extern "C" fn ask_for_stack() {
        let (mut start, mut size) = (ptr::null_mut::<c_void>(), 0);
        // SAFETY: the attributes are read only once they are filled in.
        unsafe {
            let mut attr = mem::zeroed();
            assert_eq!(libc::pthread_getattr_np(libc::pthread_self(), &raw mut attr), 0);
            libc::pthread_attr_getstack(&raw const attr, &raw mut start, &raw mut size);
            assert_eq!(libc::setuid(libc::getuid()), 0);
        }
        ASKED.store((&raw const size).addr().wrapping_sub(start.addr()) < size, Relaxed);
    }
    with_plugin(|path| {
        let _runtime = runtime(1);
        run_in(&load_copy(path), ask_for_stack);
        assert!(ASKED.load(Relaxed));
    });
}

/// The signal may have stopped the thread in malloc, and a library's thread-locals need malloc.
#[test]
fn a_copy_passes_on_the_signals_of_another_without_allocating() {
    with_plugin(|path| {
        if !is_green() {
            return;
        }
        let runtime = builder(1).quantum(ms(1)).build().unwrap();
        assert_eq!(load_copy(path).function(c"spawn")(), 42);
        let has_plugin_tls = runtime.run(|| {
            let done = std::sync::Arc::new(AtomicBool::new(false));
            let flag = done.clone();
            gt::spawn(move || flag.store(true, Relaxed));
            while !done.load(Relaxed) {
                std::hint::spin_loop();
            }
            has_tls_of_last_library()
        });
        assert!(!has_plugin_tls);
    });
}

fn has_tls_of_last_library() -> bool {
    unsafe extern "C" fn visit(info: *mut libc::dl_phdr_info, _: usize, has: *mut c_void) -> c_int {
        // SAFETY: the loader passes a valid description, and the flag below.
        unsafe { *has.cast() = !(*info).dlpi_tls_data.is_null() };
        0
    }
    let mut has = true;
    // SAFETY: `visit` gets the flag that it expects.
    unsafe { libc::dl_iterate_phdr(Some(visit), (&raw mut has).cast()) };
    has
}
