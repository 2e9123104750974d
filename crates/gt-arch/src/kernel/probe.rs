//! Finds out whether an OS thread runs, and if not, what it waits for.
//!
//! Its CPU clock says whether it runs, and can always be read. `/proc` says the rest, unless it is
//! not mounted, the process has no descriptor left, or it has changed its user.

use std::fs::File;
use std::io::Write;
use std::os::fd::FromRawFd;
use std::os::unix::fs::FileExt;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use super::{cpu_time, own_tid};
use crate::header::Activity;

/// A thread that has missed less than this since the last look has only made way for the looker.
const BRIEF: Duration = Duration::from_micros(100);

/// Looks at one thread after another, and remembers the last.
#[derive(Default)]
pub struct Probe {
    tid: i32,
    source: Option<Source>,
    /// When its clock was last read, and what that said.
    used: Option<(Instant, Duration)>,
}

enum Source {
    /// Names the system call. It cannot be opened once the process has changed its user.
    Syscall(File),
    Stat(File),
}

impl Probe {
    pub(crate) fn activity(&mut self, tid: i32) -> Activity {
        if self.tid != tid {
            *self = Probe { tid, ..Probe::default() };
        }
        let (Some(just_before), Some(used)) = (cpu_time(tid), cpu_time(tid)) else {
            return self.ask_proc().unwrap_or(Activity::Running);
        };
        let now = Instant::now();
        let last = self.used.replace((now, used));
        if used > just_before {
            return Activity::Running;
        }
        let since = last.map(|(then, before)| (now - then, used.saturating_sub(before)));
        off_the_processor(self.ask_proc(), since)
    }

    fn ask_proc(&mut self) -> Option<Activity> {
        let stat = || open(self.tid, "stat").map(Source::Stat);
        if self.source.is_none() {
            let syscall = has_our_numbers().then(|| open(self.tid, "syscall")).flatten();
            self.source = syscall.map(Source::Syscall).or_else(stat);
        }
        let mut text = [0; 64];
        let said = match self.source.as_ref()? {
            Source::Syscall(file) => read(file, &mut text).and_then(from_syscall),
            Source::Stat(file) => read(file, &mut text).and_then(from_stat),
        };
        if said.is_none() {
            self.source = stat();
        }
        said
    }
}

/// Judges a thread that has no processor at this instant, which may be because the caller has it.
/// `since` is the time since the last look, and the CPU time that the thread used in it.
fn off_the_processor(said: Option<Activity>, since: Option<(Duration, Duration)>) -> Activity {
    match (said, since) {
        (Some(Activity::Running), Some((_, Duration::ZERO))) => Activity::Delayed,
        (Some(said), _) => said,
        (None, Some((passed, used))) if passed.saturating_sub(used) < used.min(BRIEF) => {
            Activity::Running
        }
        (None, _) => Activity::Asleep,
    }
}

/// Under an emulator of another processor, `/proc` has the real one's numbers for system calls. A
/// thread that reads its own file finds there the call that reads it.
fn has_our_numbers() -> bool {
    static ARE_OURS: AtomicBool = AtomicBool::new(false);
    static ARE_FOREIGN: AtomicBool = AtomicBool::new(false);
    if !ARE_OURS.load(Relaxed) && !ARE_FOREIGN.load(Relaxed) {
        let mut text = [0; 64];
        let own = open(own_tid(), "syscall").and_then(|file| number(read(&file, &mut text)?));
        let Some(own) = own else { return true };
        if own == libc::SYS_pread64 { &ARE_OURS } else { &ARE_FOREIGN }.store(true, Relaxed);
    }
    ARE_OURS.load(Relaxed)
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
    if text.starts_with(b"running") {
        return Some(Activity::Running);
    }
    Some(match number(text)? {
        libc::SYS_futex => Activity::Futex,
        -1 | libc::SYS_brk | libc::SYS_madvise | libc::SYS_mprotect => Activity::Allocating,
        libc::SYS_mmap | libc::SYS_mremap | libc::SYS_munmap => Activity::Allocating,
        libc::SYS_process_madvise => Activity::Allocating,
        // These never wait, except for milliseconds whenever the table of descriptors doubles.
        libc::SYS_socket | libc::SYS_socketpair | libc::SYS_pipe2 | libc::SYS_dup => {
            Activity::Allocating
        }
        libc::SYS_eventfd2 | libc::SYS_epoll_create1 | libc::SYS_timerfd_create => {
            Activity::Allocating
        }
        _ => Activity::Blocked,
    })
}

fn number(text: &[u8]) -> Option<libc::c_long> {
    str::from_utf8(text.split(u8::is_ascii_whitespace).next()?).ok()?.parse().ok()
}

/// The state follows the name, which is in brackets.
fn from_stat(text: &[u8]) -> Option<Activity> {
    Some(match text.get(text.iter().rposition(|&byte| byte == b')')? + 2)? {
        b'S' => Activity::Asleep,
        b'D' => Activity::Blocked,
        _ => Activity::Running,
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_thread_whose_clock_stands_still_is_not_running_whatever_proc_says() {
        let since = |passed, used| Some([passed, used].map(Duration::from_micros).into());
        assert_eq!(off_the_processor(Some(Activity::Running), since(50, 0)), Activity::Delayed);
        assert_eq!(off_the_processor(Some(Activity::Running), since(50, 1)), Activity::Running);
        for blocked in [None, since(50, 0), since(50, 10), since(4000, 3000)] {
            assert_eq!(off_the_processor(None, blocked), Activity::Asleep);
        }
        assert_eq!(off_the_processor(None, since(60, 45)), Activity::Running);
    }

    #[test]
    fn the_syscall_file_tells_futex_waits_from_other_waits() {
        assert_eq!(from_syscall(b"running\n"), Some(Activity::Running));
        let futex = format!("{} 0x7f 0x89", libc::SYS_futex);
        assert_eq!(from_syscall(futex.as_bytes()), Some(Activity::Futex));
        assert_eq!(from_syscall(b"-1 0x7ffc 0x55"), Some(Activity::Allocating));
        for number in [libc::SYS_socket, libc::SYS_process_madvise] {
            let call = format!("{number} 0x2 0x80001");
            assert_eq!(from_syscall(call.as_bytes()), Some(Activity::Allocating));
        }
        let read = format!("{} 0x3 0x7f", libc::SYS_read);
        assert_eq!(from_syscall(read.as_bytes()), Some(Activity::Blocked));
        assert_eq!(from_syscall(b""), None);
    }

    #[test]
    fn a_thread_that_waits_on_a_futex_is_never_said_to_wait_for_something_else() {
        let (send, wait) = std::sync::mpsc::sync_channel(0);
        std::thread::spawn(move || (send.send(own_tid()), send.send(0)));
        let (tid, mut probe) = (wait.recv().unwrap(), Probe::default());
        let is_waiting = |activity: &Activity| {
            matches!(activity, Activity::Futex | Activity::Asleep | Activity::Blocked)
        };
        let activity = std::iter::repeat_with(|| probe.activity(tid)).find(is_waiting);
        assert_ne!(activity, Some(Activity::Blocked));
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
        assert_eq!(from_stat(b"7 (a) R) S 1 2"), Some(Activity::Asleep));
    }
}
