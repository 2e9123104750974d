//! Shared libraries built on the spot, and proofs that the scheduler still works.

use std::ffi::{CStr, CString, c_int, c_void};
use std::io::Write;
use std::path::PathBuf;
use std::process::{Command, Stdio};
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::sync::{Arc, mpsc};
use std::{fs, mem, ptr};

use gt::Runtime;

use crate::support::{Child, builder, in_child, ms, wait_until};

pub type Handler = extern "C" fn(c_int, *mut libc::siginfo_t, *mut c_void);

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
    let mut cc = Command::new("cc");
    cc.args(["-shared", "-fPIC", "-xc", "-", "-o"]).arg(&built.0).args(flags).stdin(Stdio::piped());
    let mut cc = cc.spawn().expect("these tests need a C compiler named cc");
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

/// Runs `body` on one thread after another, until a green one has had the TCB of an earlier one.
pub fn on_reused_tcbs(runtime: &Runtime, body: impl Fn() + Sync) {
    let mut seen = Vec::new();
    loop {
        let tcb = runtime.run(|| {
            body();
            // SAFETY: it takes nothing, and cannot fail.
            unsafe { libc::pthread_self() }
        });
        if seen.contains(&tcb) || (!runtime.backend().is_green() && !seen.is_empty()) {
            return;
        }
        seen.push(tcb);
    }
}

/// The number by which a pthread lock knows the calling thread.
pub fn owner_id() -> c_int {
    let mut lock = libc::PTHREAD_MUTEX_INITIALIZER;
    // SAFETY: the lock is initialised. Its owner follows its word and its count, which is ABI.
    unsafe {
        libc::pthread_mutex_lock(&raw mut lock);
        (&raw const lock).cast::<c_int>().add(2).read()
    }
}

/// Runs `body` on `count` threads, which are all alive at one time.
pub fn crowd<T: Send + 'static>(runtime: &Runtime, count: usize, body: fn() -> T) -> Vec<T> {
    let all = Arc::new(gt::sync::Barrier::new(count));
    let member = |all: Arc<gt::sync::Barrier>| runtime.spawn(move || (body(), all.wait()).0);
    let threads: Vec<_> = vec![all; count].into_iter().map(member).collect();
    threads.into_iter().map(|thread| thread.join().unwrap()).collect()
}

/// Makes `handler` the first for `SIGURG`, and puts the one that was in `displaced`.
pub fn displace_sigurg(handler: Handler, displaced: &AtomicUsize) {
    // SAFETY: zero is a valid `sigaction`, and the tests' handlers take no locks.
    unsafe {
        let [mut new, mut old]: [libc::sigaction; 2] = mem::zeroed();
        (new.sa_sigaction, new.sa_flags) = (handler as usize, libc::SA_SIGINFO | libc::SA_RESTART);
        libc::sigaction(libc::SIGURG, ptr::null(), &raw mut old);
        displaced.store(old.sa_sigaction, Relaxed);
        assert_eq!(libc::sigaction(libc::SIGURG, &raw const new, ptr::null_mut()), 0);
    }
}

/// The handler that [`displace_sigurg`] displaced.
pub fn displaced_handler(displaced: &AtomicUsize) -> Option<Handler> {
    // SAFETY: it is the default action, which is null, or gt's handler, which has this type.
    unsafe { mem::transmute(displaced.load(Relaxed)) }
}

/// Runs `bodies` in turns on one OS thread. Preemption signals go to `wrapper`, which finds gt's
/// handler in `gts`.
pub fn preempt_through<T: Send + 'static>(
    wrapper: Handler,
    gts: &AtomicUsize,
    bodies: [impl FnOnce() -> T + Send + 'static; 2],
) -> [T; 2] {
    let runtime = builder(1).max_os_threads(1).quantum(ms(1)).build().unwrap();
    displace_sigurg(wrapper, gts);
    let threads = bodies.map(|body| runtime.spawn(body));
    wait_until(|| {
        // gt puts its own first again whenever a signal is slow to reach it.
        displace_sigurg(wrapper, &AtomicUsize::new(0));
        threads.iter().all(|thread| thread.is_finished())
    });
    threads.map(|thread| thread.join().unwrap())
}

/// Threads that compute without a call until this is dropped.
pub struct Spinners(Arc<AtomicBool>, Vec<gt::JoinHandle<()>>);

impl Spinners {
    /// Returns once they all run.
    pub fn start(runtime: &Runtime, count: usize) -> Spinners {
        let (stop, (started, wait)) = (Arc::new(AtomicBool::new(false)), mpsc::channel());
        let spinner = |_| {
            let (stop, started) = (stop.clone(), started.clone());
            runtime.spawn(move || {
                started.send(()).unwrap();
                while !stop.load(Relaxed) {
                    std::hint::spin_loop();
                }
            })
        };
        let threads = (0..count).map(spinner).collect();
        wait.iter().take(count).for_each(drop);
        Spinners(stop, threads)
    }
}

impl Drop for Spinners {
    fn drop(&mut self) {
        self.0.store(true, Relaxed);
        self.1.drain(..).for_each(|thread| thread.join().unwrap());
    }
}

/// Hangs unless the signal preempts loops. A hand-off lets others run too, but counts otherwise.
pub fn await_preemptions(runtime: &Runtime) {
    let _spinners = Spinners::start(runtime, runtime.workers() + 2);
    let before = runtime.stats().preemptions;
    while runtime.backend().is_green() && runtime.stats().preemptions < before + 50 {
        std::thread::sleep(ms(1));
    }
}

/// Hangs unless workers are taken from threads that are blocked in the kernel.
pub fn await_hand_offs(runtime: &Runtime) {
    let count = runtime.workers() + 2;
    let barrier = Arc::new(std::sync::Barrier::new(count));
    let waiter = |_| {
        let barrier = barrier.clone();
        runtime.spawn(move || barrier.wait().is_leader())
    };
    let threads: Vec<_> = (0..count).map(waiter).collect();
    assert_eq!(
        threads.into_iter().map(|thread| thread.join().unwrap()).filter(|&is| is).count(),
        1
    );
}
