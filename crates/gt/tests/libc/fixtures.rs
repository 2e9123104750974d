//! Ways to reach into glibc, and proofs that the scheduler still works.

use std::ffi::{c_int, c_void};
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::sync::{Arc, mpsc};
use std::{mem, ptr};

use gt::Runtime;

use crate::support::ms;

pub type Handler = extern "C" fn(c_int, *mut libc::siginfo_t, *mut c_void);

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
#[cfg(target_arch = "x86_64")]
pub fn preempt_through<T: Send + 'static>(
    wrapper: Handler,
    gts: &AtomicUsize,
    bodies: [impl FnOnce() -> T + Send + 'static; 2],
) -> [T; 2] {
    let runtime = crate::support::builder(1).max_os_threads(1).quantum(ms(1)).build().unwrap();
    displace_sigurg(wrapper, gts);
    let threads = bodies.map(|body| runtime.spawn(body));
    crate::support::wait_until(|| {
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
