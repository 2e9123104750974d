//! What Linux can tell about a thread, and do for one. Nothing here allocates (rule 2).

use std::fs::File;
use std::io::Write;
use std::os::fd::FromRawFd;
use std::os::unix::fs::FileExt;
use std::ptr;
use std::time::Duration;

use crate::header::Activity;

pub(crate) fn own_tid() -> i32 {
    // SAFETY: `gettid` takes no arguments.
    unsafe { libc::syscall(libc::SYS_gettid) as i32 }
}

pub(crate) fn cpu_time(tid: i32) -> Option<Duration> {
    // The kernel's encoding of a thread's scheduler clock, as in `pthread_getcpuclockid`.
    let clock = (!tid << 3) | 6;
    let mut time = libc::timespec { tv_sec: 0, tv_nsec: 0 };
    // SAFETY: `time` is writable.
    let is_read = unsafe { libc::clock_gettime(clock, &raw mut time) } == 0;
    is_read.then(|| Duration::new(time.tv_sec as u64, time.tv_nsec as u32))
}

pub(crate) fn poll(fds: &mut [libc::pollfd], timeout: Option<Duration>) {
    let timeout = timeout.map(|timeout| libc::timespec {
        tv_sec: timeout.as_secs().min(i32::MAX as u64) as _,
        tv_nsec: timeout.subsec_nanos() as _,
    });
    let timeout = timeout.as_ref().map_or(ptr::null(), ptr::from_ref);
    // SAFETY: the pointers are valid for the call. An interrupted wait is just a short one.
    unsafe { libc::ppoll(fds.as_mut_ptr(), fds.len() as _, timeout, ptr::null()) };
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
        let read = libc::syscall(libc::SYS_sched_getattr, 0, &raw mut attr, size_of_val(&attr), 0);
        if read == 0 && attr.policy == libc::SCHED_OTHER as u32 {
            attr.runtime = SLICE_NANOS;
            libc::syscall(libc::SYS_sched_setattr, 0, &raw const attr, 0);
        }
    }
}

/// Reads a thread's state from `/proc`, keeping the file of the last thread open.
#[derive(Default)]
pub struct Probe {
    open: Option<(i32, Source)>,
}

enum Source {
    /// Names the system call. It cannot be opened once the process has changed its user.
    Syscall(File),
    Stat(File),
}

impl Probe {
    pub(crate) fn activity(&mut self, tid: i32) -> Activity {
        if self.open.as_ref().is_none_or(|(open, _)| *open != tid) {
            let source = open(tid, "syscall").map(Source::Syscall);
            self.open = source.or_else(|| open(tid, "stat").map(Source::Stat)).map(|s| (tid, s));
        }
        let mut text = [0; 64];
        let activity = match &self.open {
            Some((_, Source::Syscall(file))) => read(file, &mut text).and_then(from_syscall),
            Some((_, Source::Stat(file))) => read(file, &mut text).and_then(from_stat),
            None => None,
        };
        activity.unwrap_or_else(|| {
            self.open = open(tid, "stat").map(|file| (tid, Source::Stat(file)));
            Activity::Running
        })
    }
}

fn open(tid: i32, name: &str) -> Option<File> {
    let mut path = [0u8; 48];
    write!(&mut path[..47], "/proc/self/task/{tid}/{name}").ok()?;
    // SAFETY: the path ends in a zero, and a new descriptor has no other owner.
    unsafe {
        let fd = libc::open(path.as_ptr().cast(), libc::O_RDONLY | libc::O_CLOEXEC);
        (fd >= 0).then(|| File::from_raw_fd(fd))
    }
}

fn read<'a>(file: &File, buffer: &'a mut [u8]) -> Option<&'a [u8]> {
    let len = file.read_at(buffer, 0).ok()?;
    Some(&buffer[..len])
}

/// The file holds `running`, or the number of the system call and then its arguments. Outside a
/// system call the number is -1.
fn from_syscall(text: &[u8]) -> Option<Activity> {
    let first = text.split(u8::is_ascii_whitespace).next()?;
    if first == b"running" {
        return Some(Activity::Running);
    }
    let number: libc::c_long = str::from_utf8(first).ok()?.parse().ok()?;
    Some(match number {
        libc::SYS_futex => Activity::Futex,
        -1 | libc::SYS_brk | libc::SYS_madvise | libc::SYS_mprotect => Activity::Paging,
        libc::SYS_mmap | libc::SYS_mremap | libc::SYS_munmap => Activity::Paging,
        _ => Activity::Blocked,
    })
}

/// The state follows the name, which is in brackets. Any sleep might be on a futex.
fn from_stat(text: &[u8]) -> Option<Activity> {
    Some(match text.get(text.iter().rposition(|&byte| byte == b')')? + 2)? {
        b'S' => Activity::Futex,
        b'D' => Activity::Blocked,
        _ => Activity::Running,
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_syscall_file_tells_futex_waits_from_other_waits() {
        assert_eq!(from_syscall(b"running\n"), Some(Activity::Running));
        let futex = format!("{} 0x7f 0x89", libc::SYS_futex);
        assert_eq!(from_syscall(futex.as_bytes()), Some(Activity::Futex));
        assert_eq!(from_syscall(b"-1 0x7ffc 0x55"), Some(Activity::Paging));
        let read = format!("{} 0x3 0x7f", libc::SYS_read);
        assert_eq!(from_syscall(read.as_bytes()), Some(Activity::Blocked));
        assert_eq!(from_syscall(b""), None);
    }

    #[test]
    fn a_threads_cpu_time_stands_still_while_it_sleeps() {
        let before = cpu_time(own_tid()).unwrap();
        std::thread::sleep(Duration::from_millis(100));
        assert!(cpu_time(own_tid()).unwrap() - before < Duration::from_millis(50));
    }

    #[test]
    fn a_thread_name_cannot_pose_as_a_state() {
        assert_eq!(from_stat(b"7 (a) S (b) R 1 2"), Some(Activity::Running));
        assert_eq!(from_stat(b"7 (a) R) S 1 2"), Some(Activity::Futex));
    }
}
