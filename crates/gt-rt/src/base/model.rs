//! Replaces `sync.rs` under `--cfg loom`, so that loom explores the real blocking code.
//!
//! loom's atomics have no `const` constructor and last for one execution, while gt's live in
//! statics and in records that are never freed. So each atomic here is only a name for one of a
//! pool that the model makes before its threads start. All of gt's modelled atomics start at zero.

use std::cell::RefCell;
use std::rc::Rc;
use std::sync::Mutex;
use std::sync::atomic::Ordering;
use std::time::Duration;

pub(crate) use loom::sync::atomic::fence;

pub(crate) fn fence_after_exchange() {
    fence(Ordering::SeqCst);
}

const POOL: usize = 48;

type Atomic = Rc<loom::sync::atomic::AtomicU64>;

#[derive(Default)]
struct Execution {
    number: u64,
    pool: Vec<Atomic>,
    used: usize,
    is_paused: bool,
    spinners: Vec<(Atomic, loom::thread::Thread)>,
}

// loom runs all of a model's threads on one OS thread.
thread_local! {
    static EXECUTION: RefCell<Execution> = RefCell::default();
    static EXITS: RefCell<Vec<(fn(*const ()), *const ())>> = RefCell::default();
}

/// Runs `body` under every interleaving with up to `preemptions` forced switches.
pub fn model(preemptions: usize, body: impl Fn() + Send + Sync + 'static) {
    static ONE_AT_A_TIME: Mutex<u64> = Mutex::new(0);
    let mut models = ONE_AT_A_TIME.lock().unwrap_or_else(std::sync::PoisonError::into_inner);
    *models += 1;
    EXECUTION.set(Execution { number: *models << 40, ..Execution::default() });
    let mut builder = loom::model::Builder::new();
    builder.preemption_bound = Some(preemptions);
    builder.max_branches = 20_000;
    builder.check(move || {
        let pool = (0..POOL).map(|_| Default::default()).collect();
        EXECUTION.with_borrow_mut(|last| {
            *last = Execution { number: last.number + 1, pool, ..Execution::default() }
        });
        unmodelled(|| EXITS.take().into_iter().for_each(|(function, data)| function(data)));
        body();
    });
}

/// Runs `work` as one step in which every lock is free. Taking a record from the pool differs from
/// one execution to the next, which loom does not allow.
pub(crate) fn unmodelled<R>(work: impl FnOnce() -> R) -> R {
    EXECUTION.with_borrow_mut(|execution| execution.is_paused = true);
    let result = work();
    EXECUTION.with_borrow_mut(|execution| execution.is_paused = false);
    result
}

fn is_paused() -> bool {
    EXECUTION.with_borrow(|execution| execution.is_paused)
}

/// The execution in which it was last used, and its place in that one's pool.
#[derive(Default)]
struct Name(Mutex<(u64, usize)>);

impl Name {
    fn atomic(&self) -> Atomic {
        let mut name = self.0.lock().unwrap();
        EXECUTION.with_borrow_mut(|execution| {
            if name.0 != execution.number {
                *name = (execution.number, execution.used);
                execution.used += 1;
            }
            execution.pool[name.1].clone()
        })
    }
}

macro_rules! atomic {
    ($name:ident, $int:ty) => {
        /// Stands for std's.
        #[derive(Default)]
        pub struct $name(Name);

        #[allow(dead_code, missing_docs, reason = "each width is used in its own ways")]
        impl $name {
            pub const fn new(value: $int) -> $name {
                assert!(value == 0);
                $name(Name(Mutex::new((0, 0))))
            }

            pub fn load(&self, order: Ordering) -> $int {
                self.0.atomic().load(order) as $int
            }

            /// loom orders plain stores only partly against exchanges, and would let an exchange
            /// read a value older than this one.
            pub fn store(&self, value: $int, order: Ordering) {
                self.swap(value, order);
                if !is_paused() {
                    wake_spinners(&self.0.atomic());
                }
            }

            pub fn swap(&self, value: $int, order: Ordering) -> $int {
                if is_paused() {
                    return 0;
                }
                self.0.atomic().swap(value.into(), order) as $int
            }

            pub fn fetch_sub(&self, value: $int, order: Ordering) -> $int {
                self.0.atomic().fetch_sub(value.into(), order) as $int
            }

            pub fn compare_exchange(
                &self,
                old: $int,
                new: $int,
                success: Ordering,
                failure: Ordering,
            ) -> Result<$int, $int> {
                let found =
                    self.0.atomic().compare_exchange(old.into(), new.into(), success, failure);
                found.map(|value| value as $int).map_err(|value| value as $int)
            }

            pub fn fetch_update(
                &self,
                success: Ordering,
                failure: Ordering,
                mut change: impl FnMut($int) -> Option<$int>,
            ) -> Result<$int, $int> {
                let change = |value| change(value as $int).map(u64::from);
                let found = self.0.atomic().fetch_update(success, failure, change);
                found.map(|value| value as $int).map_err(|value| value as $int)
            }
        }
    };
}

atomic!(AtomicU8, u8);
atomic!(AtomicU64, u64);

/// Sleeps until the lock is released. Spinning would give loom endless interleavings to explore.
pub(crate) fn back_off(lock: &AtomicU8, _attempt: u32, _: super::spin::Manner) {
    if lock.0.atomic().fetch_add(0, Ordering::Relaxed) != 0 {
        let spinner = (lock.0.atomic(), loom::thread::current());
        EXECUTION.with_borrow_mut(|execution| execution.spinners.push(spinner));
        loom::thread::park();
    }
}

fn wake_spinners(lock: &Atomic) {
    let woken: Vec<_> = EXECUTION.with_borrow_mut(|execution| {
        execution.spinners.extract_if(.., |(awaited, _)| Rc::ptr_eq(awaited, lock)).collect()
    });
    woken.iter().for_each(|(_, thread)| thread.unpark());
}

/// A wait with a timeout may end at any moment. One without ends only by `unpark`, so loom reports
/// a lost wake-up as a deadlock.
#[derive(Default)]
pub(crate) struct Parker {
    token: AtomicU8,
    sleeper: Mutex<Option<loom::thread::Thread>>,
}

impl Parker {
    pub(crate) fn park(&self, timeout: Option<Duration>) {
        while self.token.swap(0, Ordering::Acquire) == 0 && timeout.is_none() {
            *self.sleeper.lock().unwrap() = Some(loom::thread::current());
            loom::thread::park();
        }
        *self.sleeper.lock().unwrap() = None;
    }

    pub(crate) fn unpark(&self) {
        self.token.swap(1, Ordering::Release);
        let sleeper = self.sleeper.lock().unwrap().take();
        sleeper.inspect(loom::thread::Thread::unpark);
    }
}

/// Calls `function(data)` at the start of the next execution: nothing is modelled after a thread.
pub(crate) fn at_thread_exit(function: fn(*const ()), data: *const ()) {
    EXITS.with_borrow_mut(|exits| exits.push((function, data)));
}
