//! Unwinds threads whose registers an OS thread has.

use std::cell::UnsafeCell;
use std::ops::Range;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release, SeqCst};
use std::sync::atomic::{AtomicPtr, AtomicU8, AtomicUsize};
use std::sync::{Mutex, PoisonError};
use std::time::Duration;
use std::{fs, ptr, thread};

use super::os_threads;
use super::snapshot::{Registers, Snapshot, Stack, glance};
use super::unwind::{Trace, Unwinder};
use crate::fork::PerProcess;
use crate::green::{cpu, preempt, signals};
use crate::kernel;

/// How long answers are waited for. A later one serves the next call.
const PAUSES: u32 = 20;
const PAUSE: Duration = Duration::from_micros(250);

/// A request is waiting, then claimed by a handler, and then met or missed.
const WAITING: u8 = 0;
const CLAIMED: u8 = 1;
const MET: u8 = 2;
const MISSED: u8 = 3;

/// Asks an OS thread for a snapshot, if it is on this stack.
struct Request {
    tid: i32,
    stack: Range<usize>,
    state: AtomicU8,
    /// Belongs to whoever claims the request.
    snapshot: UnsafeCell<Snapshot>,
}

/// Held by whoever has published requests.
static TURN: PerProcess<Mutex<()>> = PerProcess::new();
static REQUESTS: AtomicPtr<Vec<Request>> = AtomicPtr::new(ptr::null_mut());
/// The handlers that may be following that pointer.
static READERS: AtomicUsize = AtomicUsize::new(0);

/// Tries once to unwind each stack. It fails for one that no OS thread is on, and for one whose OS
/// thread runs with the signal blocked. The caller is not a green thread.
pub fn unwind_running(unwinder: &mut Unwinder, stacks: &[Stack]) -> Vec<Option<Trace>> {
    let (mut traces, mut requests, mut asked) = (Vec::new(), Vec::new(), Vec::new());
    let mut snapshot = Snapshot::default();
    for stack in stacks {
        let address = stack.os_thread();
        let found = os_threads::with(address, |thread| {
            Some((thread.tid, stack.slot.clone().or_else(|| thread.stack())?))
        });
        let Some((tid, bounds)) = found else {
            traces.push(None);
            continue;
        };
        snapshot.make_room(bounds.len());
        let blocked = take_blocked(&mut snapshot, address, tid, &bounds);
        let trace = blocked.map(|()| unwinder.unwind_interrupted(&snapshot));
        if !trace.as_ref().is_some_and(|trace| trace.is_whole) {
            let (state, snapshot) = (AtomicU8::new(WAITING), std::mem::take(&mut snapshot).into());
            requests.push(Request { tid, stack: bounds, state, snapshot });
            asked.push(traces.len());
        }
        traces.push(trace);
    }
    for (index, snapshot) in asked.into_iter().zip(ask(requests)) {
        if let Some(snapshot) = snapshot {
            traces[index] = Some(unwinder.unwind_interrupted(&snapshot));
        }
    }
    traces
}

/// Copies the stack of a thread that waits in the kernel.
fn take_blocked(into: &mut Snapshot, address: usize, tid: i32, stack: &Range<usize>) -> Option<()> {
    // The line ends with the two registers, unless it says `running`.
    let look = || fs::read_to_string(format!("/proc/self/task/{tid}/syscall")).ok();
    let line = look()?;
    let mut words = line.split_whitespace().rev();
    let mut next = || usize::from_str_radix(words.next()?.strip_prefix("0x")?, 16).ok();
    let registers = Registers { pc: next()?, sp: next()?, ..Registers::default() };
    // SAFETY: the stack is a slot's, or that of this OS thread, which is still alive.
    os_threads::with(address, |thread| unsafe {
        (thread.tid == tid).then(|| into.take(registers, stack.clone()))?
    })?;
    (look()? == line).then_some(())
}

/// Signals the threads, and returns their answers in order.
fn ask(requests: Vec<Request>) -> Vec<Option<Snapshot>> {
    if requests.is_empty() {
        return Vec::new();
    }
    preempt::install();
    let published = Box::into_raw(Box::new(requests));
    // SAFETY: it is freed only below.
    let requests = unsafe { &*published };
    let is_answered = |request: &Request| request.state.load(Relaxed) > CLAIMED;
    let turn = TURN.get().lock().unwrap_or_else(PoisonError::into_inner);
    REQUESTS.store(published, SeqCst);
    requests.iter().for_each(|request| signals::send(std::process::id() as i32, request.tid));
    wait_briefly(PAUSES, || requests.iter().all(is_answered));
    REQUESTS.store(ptr::null_mut(), SeqCst);
    let is_unread = wait_briefly(20 * PAUSES, || READERS.load(SeqCst) == 0);
    drop(turn);
    // SAFETY: no handler touches the snapshot of a request that is met.
    let take = |request: &Request| unsafe { std::mem::take(&mut *request.snapshot.get()) };
    let answers = requests.iter().map(|one| (one.state.load(Acquire) == MET).then(|| take(one)));
    let answers = answers.collect();
    // Another signal's handler may have interrupted a reader, and need never return.
    if is_unread {
        // SAFETY: no handler has the pointer, or can get it.
        drop(unsafe { Box::from_raw(published) });
    }
    answers
}

fn wait_briefly(pauses: u32, is_over: impl Fn() -> bool) -> bool {
    (0..pauses).any(|_| is_over() || (thread::sleep(PAUSE), is_over()).1)
}

/// Meets the requests to the calling OS thread.
///
/// # Safety
/// The caller is the handler of `frame`.
#[inline(never)]
pub(in crate::green) unsafe fn answer(frame: *const libc::ucontext_t) {
    if REQUESTS.load(Relaxed).is_null() {
        return;
    }
    let tid = kernel::own_tid();
    READERS.fetch_add(1, SeqCst);
    // SAFETY: requests are not freed while they have a reader. The frame is valid, and a stack that
    // was found for this OS thread, and that it is on, is readable.
    unsafe {
        let registers = cpu::unwinding::interrupted(frame.addr(), |at| Some(glance(at)));
        for request in REQUESTS.load(SeqCst).as_ref().map_or(&[][..], |all| all) {
            if request.tid == tid
                && request.state.compare_exchange(WAITING, CLAIMED, Relaxed, Relaxed).is_ok()
            {
                let snapshot = &mut *request.snapshot.get();
                let taken = registers.and_then(|at| snapshot.take(at, request.stack.clone()));
                request.state.store(if taken.is_some() { MET } else { MISSED }, Release);
            }
        }
    }
    READERS.fetch_sub(1, SeqCst);
}
