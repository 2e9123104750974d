//! Shared libraries built on the spot.

use std::ffi::{CStr, CString, c_int, c_void};
use std::io::Write;
use std::path::PathBuf;
use std::process::{Command, Stdio};
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::{fs, mem};

use super::{Child, in_child, target};

/// A shared library's file, which is removed on drop.
pub struct Built(pub PathBuf);

impl Built {
    /// A name that no other file has.
    pub fn fresh() -> Built {
        static COUNT: AtomicUsize = AtomicUsize::new(0);
        let name = format!("lib{}-{}.so", std::process::id(), COUNT.fetch_add(1, Relaxed));
        Built(PathBuf::from(env!("CARGO_TARGET_TMPDIR")).join(name))
    }
}

impl Drop for Built {
    fn drop(&mut self) {
        fs::remove_file(&self.0).unwrap();
    }
}

pub fn build(source: &str, flags: &[&str]) -> Built {
    let built = Built::fresh();
    // Rust links with the C compiler.
    let mut cc = Command::new(target::setting("LINKER").pop().unwrap_or("cc".to_owned()));
    cc.args(["-shared", "-fPIC", "-xc", "-", "-o"]).arg(&built.0).args(flags).stdin(Stdio::piped());
    let mut cc = cc.spawn().expect("these tests need the target's C compiler");
    cc.stdin.take().unwrap().write_all(source.as_bytes()).unwrap();
    assert!(cc.wait().unwrap().success());
    built
}

/// Runs `body` in a process of its own, in which the library made of `source` comes before libc.
pub fn with_preloaded(source: &str, body: impl FnOnce()) -> Child {
    let library = std::env::var_os("GT_TEST_CHILD").is_none().then(|| build(source, &[]));
    in_child(
        &[("LD_PRELOAD", library.as_ref().map_or("", |built| built.0.to_str().unwrap()))],
        body,
    )
}

/// A loaded library, which is unloaded on drop.
pub struct Library(usize);

impl Library {
    pub fn load(built: &Built) -> Library {
        let path = CString::new(built.0.to_str().unwrap()).unwrap();
        // SAFETY: the path ends in a zero, and the test built the library.
        let handle = unsafe { libc::dlopen(path.as_ptr(), libc::RTLD_LAZY) };
        // SAFETY: after a failure there is a message.
        assert!(!handle.is_null(), "{:?}", unsafe { CStr::from_ptr(libc::dlerror()) });
        Library(handle as usize)
    }

    pub fn function(&self, name: &CStr) -> extern "C" fn() -> c_int {
        // SAFETY: the library is loaded, and the name ends in a zero.
        let address = unsafe { libc::dlsym(self.0 as *mut c_void, name.as_ptr()) };
        // SAFETY: the tests' functions all have this type, and null is `None`.
        unsafe { mem::transmute::<*mut c_void, Option<extern "C" fn() -> c_int>>(address) }.unwrap()
    }
}

impl Drop for Library {
    fn drop(&mut self) {
        // SAFETY: the handle is open, and the tests call no function after the drop.
        assert_eq!(unsafe { libc::dlclose(self.0 as *mut c_void) }, 0);
    }
}
