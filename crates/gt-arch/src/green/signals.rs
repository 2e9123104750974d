//! A carrier's side of signals: its mask, its alternate stack, and the ways to interrupt it.

use std::ffi::{c_int, c_void};
use std::sync::OnceLock;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicI32, AtomicU8};
use std::{io, mem, ptr};

use super::cpu::frame::{FrameFitter, OLD_FRAME_SIZE};
use super::{bare_thread, os_threads, switch};
use crate::header::CarrierState;
use crate::kernel::raw_syscall;

/// Ignored by default, passed on by debuggers, and rarely used; Go chose it for the same reasons.
pub(super) const PREEMPT: c_int = libc::SIGURG;
/// For the fault handler and others that ask for it. The one that std gives a thread has no room
/// for a preemption signal's frame on top of theirs.
const ALTERNATE_STACK: usize = 64 << 10;
const AT_MINSIGSTKSZ: libc::c_ulong = 51;
const NO_TIMER: c_int = -1;

/// Its address is the value that marks a signal as gt's own.
static MARK: AtomicU8 = AtomicU8::new(0);

pub(super) type Handler = unsafe extern "C" fn(c_int, *mut libc::siginfo_t, *mut c_void);

pub(super) fn mark() -> *mut c_void {
    MARK.as_ptr().cast()
}

/// The most stack that the kernel takes for a signal.
pub(super) fn frame_size() -> usize {
    /// The self-check fills it in, so a signal handler may ask.
    static SIZE: OnceLock<usize> = OnceLock::new();
    // SAFETY: `getauxval` only reads.
    *SIZE.get_or_init(|| OLD_FRAME_SIZE.max(unsafe { libc::getauxval(AT_MINSIGSTKSZ) } as usize))
}

/// The stack that a preemption needs: the kernel's frame, the way to the switch, and a second frame.
/// The handler unblocks the signal before it switches, and the monitor may have sent another.
pub(super) fn frame_room() -> usize {
    2 * frame_size() + 6144
}

pub(super) const fn bit(signal: c_int) -> u64 {
    1 << (signal - 1)
}

/// Changes the OS thread's signal mask and returns the old one.
pub(super) fn change_mask(how: c_int, mask: u64) -> u64 {
    let mut old = 0u64;
    let sets = [(&raw const mask).expose_provenance(), (&raw mut old).expose_provenance()];
    // SAFETY: the kernel's signal set is one word.
    unsafe { raw_syscall(libc::SYS_rt_sigprocmask, [how as usize, sets[0], sets[1], 8]) };
    old
}

/// The OS thread's alternate stack. libc's function is one of those that gt defines.
pub(super) fn alternate_stack() -> libc::stack_t {
    let mut stack = libc::stack_t { ss_sp: ptr::null_mut(), ss_flags: 0, ss_size: 0 };
    // SAFETY: it only writes `stack`.
    unsafe { raw_syscall(libc::SYS_sigaltstack, [0, (&raw mut stack).expose_provenance(), 0, 0]) };
    stack
}

pub(super) fn alternate_stack_size() -> usize {
    ALTERNATE_STACK.max(4 * frame_size())
}

/// # Safety
/// The memory serves nothing else until the OS thread has ended, or has another alternate stack.
pub(super) unsafe fn set_alternate_stack(ss_sp: *mut c_void, ss_size: usize) {
    // SAFETY: the caller's promise.
    unsafe { libc::sigaltstack(&libc::stack_t { ss_sp, ss_flags: 0, ss_size }, ptr::null_mut()) };
}

/// The action for `signal`.
pub(super) fn action(signal: c_int) -> libc::sigaction {
    // SAFETY: zero is a valid `sigaction`, and this only reads the current one.
    unsafe {
        let mut action = mem::zeroed();
        libc::sigaction(signal, ptr::null(), &raw mut action);
        action
    }
}

/// # Safety
/// `handler` is safe to run whenever `signal` arrives.
pub(super) unsafe fn install(signal: c_int, handler: Handler, flags: c_int) {
    // SAFETY: zero is a valid `sigaction`, and the caller vouches for the handler.
    unsafe {
        let mut action: libc::sigaction = mem::zeroed();
        action.sa_sigaction = handler as usize;
        action.sa_flags = flags | libc::SA_SIGINFO;
        libc::sigaction(signal, &raw const action, ptr::null_mut());
    }
}

/// Calls the handler of `action`. Returns whether it has one.
///
/// # Safety
/// The caller is a handler for the signal of `action`, and passes on its own arguments.
pub(super) unsafe fn forward(
    action: &libc::sigaction,
    signal: c_int,
    info: *mut libc::siginfo_t,
    context: *mut c_void,
) -> bool {
    // SAFETY: the flag says which type the handler has.
    unsafe {
        match action.sa_sigaction {
            libc::SIG_DFL | libc::SIG_IGN => return false,
            handler if action.sa_flags & libc::SA_SIGINFO != 0 => {
                mem::transmute::<usize, Handler>(handler)(signal, info, context);
            }
            handler => mem::transmute::<usize, unsafe extern "C" fn(c_int)>(handler)(signal),
        }
    }
    true
}

/// Sends the preemption signal to an OS thread of this process.
pub(super) fn send(pid: c_int, tid: c_int) {
    /// `siginfo_t` as `sigqueue` fills it in.
    #[repr(C)]
    struct Queued {
        head: [c_int; 4],
        sender: [c_int; 2],
        value: *mut c_void,
        rest: [usize; 12],
    }
    let head = [PREEMPT, 0, libc::SI_QUEUE, 0];
    let info = Queued { head, sender: [pid, 0], value: mark(), rest: [0; 12] };
    // SAFETY: `info` has the size of a `siginfo_t`, and the target is in this process.
    unsafe { libc::syscall(libc::SYS_rt_tgsigqueueinfo, pid, tid, PREEMPT, &info) };
}

/// Made and dropped on the carrier's OS thread.
pub(crate) struct Signals {
    pid: c_int,
    tid: c_int,
    cpu_clock: libc::clockid_t,
    timer: AtomicI32,
    /// Where the carrier's state is.
    address: usize,
    _alternate_stack: Vec<u8>,
}

impl Signals {
    pub(crate) fn new(carrier: &CarrierState) -> io::Result<Signals> {
        switch::prepare_carrier();
        let _ = carrier.frame_fitter.set(FrameFitter::new()?);
        let (mut cpu_clock, mut own_stack) = (0, Vec::<u8>::new());
        // SAFETY: the output is writable, and the alternate stack is withdrawn before it is freed.
        unsafe {
            libc::pthread_getcpuclockid(libc::pthread_self(), &raw mut cpu_clock);
            // A bare thread has one already.
            if bare_thread::stack_bottom(carrier.thread_pointer).is_none() {
                own_stack.try_reserve_exact(alternate_stack_size())?;
                set_alternate_stack(own_stack.as_mut_ptr().cast(), alternate_stack_size());
            }
        }
        let (pid, tid) = (std::process::id() as c_int, carrier.tid.load(Relaxed));
        let timer = AtomicI32::new(NO_TIMER);
        let address = ptr::from_ref(carrier).addr();
        // SAFETY: this OS thread drops the value, which removes it.
        unsafe { os_threads::add(address) };
        let signals = Signals { pid, tid, cpu_clock, timer, address, _alternate_stack: own_stack };
        signals.reset(carrier);
        Ok(signals)
    }

    pub(crate) fn send(&self) {
        send(self.pid, self.tid);
    }

    /// The kernel checks CPU timers at its own tick, and signals on the way back to user code. If
    /// no timer can be had, the thread runs on until it next calls gt.
    pub(crate) fn start_timer(&self) {
        let period = libc::timespec { tv_sec: 0, tv_nsec: 200_000 };
        let periodic = libc::itimerspec { it_interval: period, it_value: period };
        let mut timer = NO_TIMER;
        // SAFETY: the arguments are valid. These are raw calls, as glibc's wrapper may allocate.
        unsafe {
            let mut event: libc::sigevent = mem::zeroed();
            event.sigev_value.sival_ptr = mark();
            event.sigev_signo = PREEMPT;
            event.sigev_notify = libc::SIGEV_THREAD_ID;
            event.sigev_notify_thread_id = self.tid;
            if libc::syscall(libc::SYS_timer_create, self.cpu_clock, &event, &raw mut timer) == 0 {
                libc::syscall(libc::SYS_timer_settime, timer, 0, &periodic, 0usize);
            }
        }
        self.replace_timer(timer);
    }

    fn replace_timer(&self, timer: c_int) {
        let old = self.timer.swap(timer, Relaxed);
        if old != NO_TIMER {
            // SAFETY: the timer was ours.
            unsafe { libc::syscall(libc::SYS_timer_delete, old, 0usize) };
        }
    }

    /// A mask inherited with the signal blocked must not turn preemption off.
    pub(crate) fn reset(&self, carrier: &CarrierState) {
        self.replace_timer(NO_TIMER);
        carrier.is_masked.store(false, Relaxed);
        let needed = bit(PREEMPT) | bit(libc::SIGSEGV);
        carrier.mask.set(change_mask(libc::SIG_UNBLOCK, needed) & !needed);
    }
}

impl Drop for Signals {
    fn drop(&mut self) {
        os_threads::remove(self.address);
        self.replace_timer(NO_TIMER);
        let none = libc::stack_t { ss_sp: ptr::null_mut(), ss_flags: libc::SS_DISABLE, ss_size: 0 };
        // SAFETY: this withdraws the stack of this thread, which may be about to be freed.
        unsafe { libc::sigaltstack(&raw const none, ptr::null_mut()) };
    }
}
