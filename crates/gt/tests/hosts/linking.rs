//! gt in a `cdylib`, and in a program that defines one of the functions itself.

use std::ffi::c_int;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::OnceLock;
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::SeqCst;
use std::{env, fs, mem, thread};

use crate::calls::{cramped, wake};
use crate::fixtures::{Built, Library};
use crate::support::{in_child, ms};

const OUTPUT: &str = "GT_TEST_GUEST";

fn build() -> PathBuf {
    let (gt, home) =
        (env!("CARGO_MANIFEST_DIR"), Path::new(env!("CARGO_TARGET_TMPDIR")).join("guest"));
    let [library, program] =
        ["lib.rs", "main.rs"].map(|name| format!("{gt}/tests/hosts/guest/{name}"));
    let manifest = format!(
        "package = {{ name = 'guest', edition = '2024' }}
         lib = {{ path = {library:?}, crate-type = ['cdylib'] }}
         bin = [{{ name = 'program', path = {program:?} }}]
         dependencies.gt = {{ path = {gt:?}, default-features = false, features = ['intercept'] }}
         profile.dev = {{ debug = false, panic = 'abort' }}
         [workspace]"
    );
    fs::create_dir_all(&home).unwrap();
    fs::write(home.join("Cargo.toml"), manifest).unwrap();
    // The flags may name another loader, which only programs have.
    let built = Command::new(env!("CARGO"))
        .args(["build", "--offline", "--target-dir", "."])
        .current_dir(&home)
        .env_remove("CARGO_ENCODED_RUSTFLAGS")
        .output()
        .unwrap();
    assert!(built.status.success(), "{}", String::from_utf8_lossy(&built.stderr));
    home.join("debug")
}

/// Runs `body` in a process of its own, with the directory of what was built.
fn with_guest(body: impl FnOnce(&Path)) {
    static PATH: OnceLock<PathBuf> = OnceLock::new();
    let path = PATH.get_or_init(|| env::var_os(OUTPUT).map_or_else(build, PathBuf::from));
    in_child(&[(OUTPUT, path.to_str().unwrap())], || body(path)).assert_success();
}

fn load(directory: &Path) -> Library {
    let copy = Built::fresh();
    fs::copy(directory.join("libguest.so"), &copy.0).unwrap();
    Library::load(&copy)
}

#[test]
fn the_calls_of_a_library_that_holds_gt_park_its_threads() {
    with_guest(|directory| assert_eq!(load(directory).function(c"converse")(), 42));
}

#[test]
fn a_futex_on_which_a_librarys_thread_is_parked_can_be_woken_from_outside() {
    static WORD: AtomicU32 = AtomicU32::new(0);
    with_guest(|directory| {
        let library = load(directory);
        // SAFETY: that is its type.
        let await_change: extern "C" fn(&'static AtomicU32) -> c_int =
            unsafe { mem::transmute(library.function(c"await_change")) };
        let waker = thread::spawn(|| {
            thread::sleep(ms(100));
            WORD.store(5, SeqCst);
            wake(&WORD);
        });
        assert_eq!(cramped().run(move || await_change(&WORD)), 5);
        waker.join().unwrap();
    });
}

fn output_of_program(directory: &Path, arguments: &[&str]) -> String {
    let mut command = Command::new("timeout");
    let output = command.arg("100").arg(directory.join("program")).args(arguments).output();
    String::from_utf8(output.unwrap().stdout).unwrap()
}

#[test]
fn a_pthread_can_be_cancelled_in_a_program_that_aborts_on_panic() {
    with_guest(|directory| assert_eq!(output_of_program(directory, &["cancel"]), "cancelled\n"));
}

#[test]
fn a_programs_own_definition_wins_and_the_other_calls_still_park() {
    with_guest(|directory| assert_eq!(output_of_program(directory, &[]), "7 42\n"));
}
