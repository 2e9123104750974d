//! Turns the stacks that `generator` maps into slots like any other.
//!
//! The crate cannot be given a stack. It maps each by itself, as two mappings that count against
//! the kernel's commit limit, and unmaps it on drop, which would split its neighbours' mapping. So
//! a new generator's few words are copied out, and gt maps the range afresh and keeps it. Each
//! context in that slot starts from those words, and the generator is never dropped.
//!
//! ```text
//! as it is made | guard | marker, stack ...           | the generator |
//! as a slot     | TCB           | guard | stack ...   | the generator |
//! ```

use std::hint::black_box;
use std::sync::{OnceLock, mpsc};
use std::time::Duration;
use std::{io, panic, ptr, thread};

use ::generator::Gn;

use super::generator;
use crate::green::cpu::unwinding::GENERATOR_REGISTERS;
use crate::green::glibc::{WORD, peek, poke};
use crate::green::{memory, signals, valgrind};

/// The generator lies within this many bytes of its stack's end.
const STATE_SIZE: usize = 2048;
/// That, and the frames below `life::main`.
pub(super) const STATE_ROOM: usize = 2 * STATE_SIZE;
/// The trial takes milliseconds, unless a panic hook is waiting for the runtime that waits for it.
const PATIENCE: Duration = Duration::from_secs(10);

/// A generator that has not started, lifted out of its slot.
pub(in crate::green) struct Sprout {
    address: usize,
    /// Each word that is not zero, and its address.
    words: Box<[(usize, usize)]>,
}

impl Sprout {
    /// The crate keeps the saved registers to itself. They are followed by their own address, and
    /// the frame pointer, program counter and stack pointer are the second to the fourth.
    fn find_registers(&self) {
        let is_own = |&&(at, word): &&(usize, usize)| word == at - GENERATOR_REGISTERS;
        if let Some((_, registers)) = self.words.iter().find(is_own) {
            let offset =
                |index: usize| (registers + index * WORD).wrapping_sub(self.address) as isize;
            super::note_saved([2, 3, 1].map(offset));
        }
    }

    /// Puts the generator back, and returns its address.
    ///
    /// # Safety
    /// The caller owns the slot, whose stack is zeroed.
    pub(super) unsafe fn plant(&self) -> usize {
        // SAFETY: the caller's promise.
        self.words.iter().for_each(|&(at, word)| unsafe { poke(at, word) });
        self.address
    }
}

/// Has the crate do now what it does once in a process, and checks that its stacks are as above.
///
/// It wraps the panic hook, which waits for any hook that is running.
pub(super) fn try_out() -> Result<(), String> {
    let (report, verdict) = mpsc::channel();
    let trial = thread::Builder::new().spawn(move || report.send(trial()));
    let trial = trial.map_err(|error| format!("the self-check cannot start a thread: {error}"))?;
    let verdict = verdict.recv_timeout(PATIENCE);
    if verdict == Err(mpsc::RecvTimeoutError::Timeout) {
        return Err("the generator crate cannot start while a panic hook runs".to_owned());
    }
    let _ = trial.join();
    verdict.unwrap_or_else(|_| Err("the generator crate panicked".to_owned()))
}

fn trial() -> Result<(), String> {
    let (page, len) = (memory::page(), (64usize << 10).max(2 * memory::page()));
    check_room(len).map_err(|error| format!("no stack for the self-check: {error}"))?;
    // Its handlers would abandon an overflowing thread's frames (rule 6), and on any other fault
    // would print a message and take gt's handler away.
    let handlers = [libc::SIGSEGV, libc::SIGBUS].map(|signal| (signal, signals::action(signal)));
    let trial =
        Gn::<()>::new_scoped_opt_local((len - page) / WORD, |scope| (&raw const scope).addr());
    for (signal, action) in handlers {
        // SAFETY: it was the signal's action a moment ago.
        unsafe { libc::sigaction(signal, &raw const action, ptr::null_mut()) };
    }
    let address = trial.into_raw();
    // SAFETY: the address has just come from a generator of this type.
    let mut trial = unsafe { ::generator::LocalGenerator::<(), usize>::from_raw(address) };
    let end = address.addr().next_multiple_of(page);
    let stack_id = valgrind::register(end - len..end - 1);
    let (local, size) = (trial.resume().unwrap_or(0), trial.stack_usage().0 * WORD);
    let is_as_drawn = size == len - page
        && (end - STATE_ROOM..address.addr()).contains(&local)
        && memory::is_unreadable(end - len)
        && !memory::is_unreadable(end - size);
    drop(trial);
    valgrind::deregister(stack_id);
    is_as_drawn.then_some(()).ok_or("the generator crate's stacks are not as expected".to_owned())
}

/// The crate panics when it cannot have a stack, so this first does what it will, and undoes it.
pub(super) fn check_room(len: usize) -> io::Result<()> {
    /// The crate reads the limit once too.
    static LARGEST: OnceLock<usize> = OnceLock::new();
    let largest = *LARGEST.get_or_init(|| {
        let mut limit = libc::rlimit { rlim_cur: 0, rlim_max: 0 };
        // SAFETY: `limit` is writable.
        unsafe { libc::getrlimit(libc::RLIMIT_STACK, &raw mut limit) };
        limit.rlim_max as usize
    });
    if len > largest {
        let why = format!("the generator switch has no stack above `ulimit -Hs`, {largest} bytes");
        return Err(io::Error::new(io::ErrorKind::OutOfMemory, why));
    }
    let flags = libc::MAP_PRIVATE | libc::MAP_ANONYMOUS | libc::MAP_STACK;
    let page = memory::page();
    // SAFETY: the mapping is new, and is given up untouched.
    unsafe {
        let start =
            libc::mmap(ptr::null_mut(), len, libc::PROT_READ | libc::PROT_WRITE, flags, -1, 0);
        if start == libc::MAP_FAILED {
            return Err(io::Error::last_os_error());
        }
        // A guard in the middle takes one more mapping than the crate's, as the hole for it may.
        let is_split = libc::mprotect(start.byte_add(page), page, libc::PROT_NONE) == 0;
        let verdict = if is_split { Ok(()) } else { Err(io::Error::last_os_error()) };
        libc::munmap(start, len);
        verdict
    }
}

/// It panics if there is no room.
fn create(bytes: usize) -> generator::Generator {
    // The closure lies just above the first frame. A profiler that stops the very first switch, for
    // which the crate gives no unwind information, looks there for a return address.
    let zeros = [0usize; 24];
    Gn::new_scoped_opt_local(bytes / WORD, move |scope| {
        black_box(&zeros);
        generator::body(scope)
    })
}

/// Gives up a slot for a generator's, which the kernel usually puts in the same place.
///
/// # Safety
/// The caller owns the `len` bytes at `start`, and has called [`check_room`].
pub(super) unsafe fn exchange(start: usize, len: usize) -> io::Result<(usize, Sprout)> {
    // SAFETY: the caller's promise.
    unsafe { libc::munmap(start as *mut _, len) };
    // Another thread would have to take that room, and the room that was checked, just now.
    let made = panic::catch_unwind(|| create(len - memory::page()).into_raw());
    let address = made.map_err(|_| io::ErrorKind::OutOfMemory)?.expose_provenance();
    let end = address.next_multiple_of(memory::page());
    valgrind::mark_defined(end - STATE_SIZE..end);
    // SAFETY: the trial has shown that this is the generator's mapping, which is ours now.
    unsafe {
        let words = (end - STATE_SIZE..end).step_by(WORD).map(|at| (at, peek::<usize>(at)));
        let words = words.filter(|&(_, word)| word != 0).collect();
        let sprout = Sprout { address, words };
        sprout.find_registers();
        memory::map(Some(end - len), len)?;
        Ok((end - len, sprout))
    }
}
