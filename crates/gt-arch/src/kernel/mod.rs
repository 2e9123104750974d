//! What Linux can tell about a thread, and do for one. Nothing here allocates (rule 2).

mod parker;
mod probe;
mod syscall;

use std::ptr;
use std::time::Duration;

pub use self::parker::Parker;
pub use self::probe::Probe;
pub(crate) use self::syscall::raw_syscall;

pub(crate) fn own_tid() -> i32 {
    // SAFETY: `gettid` takes no arguments. gt's own `syscall` looks at two, which Valgrind notices.
    unsafe { libc::syscall(libc::SYS_gettid, 0usize, 0usize) as i32 }
}

pub(crate) fn cpu_time(tid: i32) -> Option<Duration> {
    // The kernel's encoding of a thread's scheduler clock, as in `pthread_getcpuclockid`.
    let clock = (!tid << 3) | 6;
    let mut time = libc::timespec { tv_sec: 0, tv_nsec: 0 };
    // SAFETY: `time` is writable.
    let is_read = unsafe { libc::clock_gettime(clock, &raw mut time) } == 0;
    is_read.then(|| Duration::new(time.tv_sec as u64, time.tv_nsec as u32))
}

fn timespec(time: Duration) -> libc::timespec {
    let tv_sec = time.as_secs().min(i32::MAX as u64) as _;
    libc::timespec { tv_sec, tv_nsec: time.subsec_nanos() as _ }
}

pub(crate) fn poll(fds: &mut [libc::pollfd], timeout: Option<Duration>) -> libc::c_int {
    let timeout = timeout.map(timespec);
    let timeout = timeout.as_ref().map_or(ptr::null(), ptr::from_ref);
    // SAFETY: the pointers are valid for the call.
    unsafe { libc::ppoll(fds.as_mut_ptr(), fds.len() as _, timeout, ptr::null()) }
}

/// Whether the calling thread is under a seccomp filter. One may end the process for a call that it
/// forbids, and there is no asking what it allows.
pub(crate) fn has_filter() -> bool {
    // SAFETY: the call only reads.
    unsafe { libc::prctl(libc::PR_GET_SECCOMP) > 0 }
}

/// Asks the kernel to wake the calling thread on time and to run it promptly. It needs no privilege.
pub fn favour_latency() {
    /// The first version of `struct sched_attr`.
    #[derive(Default)]
    #[repr(C)]
    struct SchedAttr {
        size: u32,
        policy: u32,
        flags: u64,
        nice: i32,
        priority: u32,
        runtime: u64,
        deadline: u64,
        period: u64,
    }
    /// The shortest slice that Linux 6.12 and later accept; a shorter slice preempts on wake-up.
    const SLICE_NANOS: u64 = 100_000;

    let mut attr = SchedAttr::default();
    // SAFETY: `attr` has the size that the kernel is told. A refusal only costs latency.
    unsafe {
        libc::prctl(libc::PR_SET_TIMERSLACK, 1 as libc::c_ulong);
        // systemd's usual filter forbids `sched_setattr`.
        if has_filter() {
            return;
        }
        let read = libc::syscall(libc::SYS_sched_getattr, 0, &raw mut attr, size_of_val(&attr), 0);
        if read == 0 && attr.policy == libc::SCHED_OTHER as u32 {
            attr.runtime = SLICE_NANOS;
            libc::syscall(libc::SYS_sched_setattr, 0, &raw const attr, 0);
        }
    }
}
