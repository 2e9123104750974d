//! What Linux says about a process, and the limits that a benchmark sets on its own.

use std::mem::zeroed;
use std::time::Duration;
use std::{fs, io};

use crate::sample::Sample;

/// Panics with the cause if a system call failed.
pub fn check(call: &str, status: i32) {
    assert!(status >= 0, "{call} failed: {}", io::Error::last_os_error());
}

fn status<const N: usize>(pid: u32, fields: [&str; N]) -> [f64; N] {
    let status = fs::read_to_string(format!("/proc/{pid}/status")).expect("cannot read /proc");
    fields.map(|field| {
        let line = status.lines().find_map(|line| line.strip_prefix(field));
        let number = line.and_then(|line| line.split_whitespace().next()?.parse().ok());
        number.unwrap_or_else(|| panic!("no {field} in /proc/{pid}/status"))
    })
}

/// How many OS threads this process has.
pub fn os_threads() -> f64 {
    status(std::process::id(), ["Threads:"])[0]
}

/// A process's memory, in bytes.
#[derive(Clone, Copy, Debug)]
pub struct Memory {
    pid: u32,
    /// Resident now.
    pub resident: f64,
    /// The most that has been resident.
    pub peak: f64,
    /// The kernel's page tables, which `resident` leaves out.
    pub page_tables: f64,
}

impl Memory {
    /// Reads this process's figures.
    pub fn now() -> Memory {
        Memory::of(std::process::id())
    }

    /// Reads those of process `pid`.
    pub fn of(pid: u32) -> Memory {
        let [resident, peak, page_tables] =
            status(pid, ["VmRSS:", "VmHWM:", "VmPTE:"]).map(|kib| 1024.0 * kib);
        Memory { pid, resident, peak, page_tables }
    }

    /// Adds to `sample` what each of `threads` has taken since this reading.
    pub fn growth_each(self, threads: usize, sample: Sample) -> Sample {
        let now = Memory::of(self.pid);
        sample
            .with("resident_each", (now.resident - self.resident) / threads as f64)
            .with("page_tables_each", (now.page_tables - self.page_tables) / threads as f64)
    }
}

/// The CPU time of all the threads of process `pid`.
pub fn cpu_time(pid: u32) -> Duration {
    let mut clock = 0;
    let mut time = libc::timespec { tv_sec: 0, tv_nsec: 0 };
    // SAFETY: each call writes only through the reference that it is given.
    unsafe {
        assert_eq!(libc::clock_getcpuclockid(pid as i32, &mut clock), 0, "no process {pid}");
        check("clock_gettime", libc::clock_gettime(clock, &mut time));
    }
    Duration::new(time.tv_sec as u64, time.tv_nsec as u32)
}

/// The CPU time of this process's OS thread called `name`, if there is one and Linux keeps count.
pub fn thread_cpu_time(name: &str) -> Option<Duration> {
    let mut threads = fs::read_dir("/proc/self/task").ok()?.flatten().map(|entry| entry.path());
    let thread = threads
        .find(|path| fs::read_to_string(path.join("comm")).is_ok_and(|comm| comm.trim() == name))?;
    let figures = fs::read_to_string(thread.join("schedstat")).ok()?;
    figures.split_whitespace().next()?.parse().ok().map(Duration::from_nanos)
}

/// How often the kernel has switched away from a thread of this process.
pub fn kernel_switches() -> f64 {
    // SAFETY: `rusage` is integers, and the call writes only to it.
    let usage = unsafe {
        let mut usage: libc::rusage = zeroed();
        check("getrusage", libc::getrusage(libc::RUSAGE_SELF, &mut usage));
        usage
    };
    (usage.ru_nvcsw + usage.ru_nivcsw) as f64
}

/// Confines the caller, and the threads it then spawns, to the first `count` of its CPUs.
pub fn confine_to_cpus(count: usize) {
    let size = size_of::<libc::cpu_set_t>();
    // SAFETY: a `cpu_set_t` is a bit set of `size` bytes, and every index is below `CPU_SETSIZE`.
    unsafe {
        let (mut allowed, mut chosen): (libc::cpu_set_t, libc::cpu_set_t) = (zeroed(), zeroed());
        check("sched_getaffinity", libc::sched_getaffinity(0, size, &mut allowed));
        let cpus = (0..libc::CPU_SETSIZE as usize).filter(|&cpu| libc::CPU_ISSET(cpu, &allowed));
        cpus.take(count).for_each(|cpu| libc::CPU_SET(cpu, &mut chosen));
        check("sched_setaffinity", libc::sched_setaffinity(0, size, &chosen));
    }
}

/// Allows as many open files as the hard limit does, as Go does for its programs.
pub fn raise_file_limit() {
    let mut limit = libc::rlimit { rlim_cur: 0, rlim_max: 0 };
    // SAFETY: each call uses only the reference that it is given.
    unsafe {
        check("getrlimit", libc::getrlimit(libc::RLIMIT_NOFILE, &mut limit));
        limit.rlim_cur = limit.rlim_max;
        check("setrlimit", libc::setrlimit(libc::RLIMIT_NOFILE, &limit));
    }
}

/// Has the kernel end this process after `seconds`, in place of any earlier such request.
pub(crate) fn die_in(seconds: u64) {
    // SAFETY: `alarm` touches no memory.
    unsafe { libc::alarm(seconds.try_into().unwrap_or(u32::MAX)) };
}
