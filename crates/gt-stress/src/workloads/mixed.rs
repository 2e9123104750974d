//! Ordinary Rust that leans on thread-local storage, while it is preempted and migrated.

use std::backtrace::Backtrace;
use std::cell::{Cell, RefCell};
use std::collections::{HashMap, HashSet};
use std::process::Command;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU64, AtomicUsize};
use std::sync::{Arc, Mutex};
use std::{panic, thread};

use fastrand::Rng;

use crate::tools::{ExpectedPanic, Tally, UNWINDS, compute, dawdle, start};

const THREADS: usize = 12;
const STEPS: usize = 16;
const UNSET: u64 = u64::MAX;

thread_local! {
    static ID: Cell<u64> = const { Cell::new(UNSET) };
    static HISTORY: RefCell<Vec<u64>> = const { RefCell::new(Vec::new()) };
    static FAREWELL: RefCell<Option<Farewell>> = const { RefCell::new(None) };
}
scoped_tls::scoped_thread_local!(static SCOPED: u64);

/// A destructor that takes its time, so that a join which did not wait for it would show.
struct Farewell {
    id: u64,
    rng: Rng,
    _tally: Tally,
}

impl Drop for Farewell {
    fn drop(&mut self) {
        dawdle(&mut self.rng);
        assert_eq!(ID.get(), self.id);
    }
}

pub(super) fn run(mut rng: Rng) {
    let drops: Arc<[Arc<AtomicUsize>; THREADS]> = Arc::default();
    let total = Arc::new(Mutex::new(0));
    let threads = start(&mut rng, THREADS, {
        let (drops, total) = (drops.clone(), total.clone());
        move |index, rng| live(rng, Tally(drops[index].clone()), &total)
    });
    let mut identities = HashSet::new();
    for (thread, drops) in threads.into_iter().zip(drops.iter()) {
        assert!(identities.insert(thread.join().unwrap()), "two threads had one std identity");
        assert_eq!(drops.load(Relaxed), 1, "destructors run once, before join returns");
    }
    assert_eq!(*total.lock().unwrap(), THREADS * STEPS);
}

fn live(rng: &mut Rng, tally: Tally, total: &Mutex<usize>) -> thread::ThreadId {
    static NEXT_ID: AtomicU64 = AtomicU64::new(0);
    let (id, identity) = (NEXT_ID.fetch_add(1, Relaxed), thread::current().id());
    assert_eq!(ID.replace(id), UNSET, "a thread starts with fresh thread-locals");
    assert!(FAREWELL.replace(Some(Farewell { id, rng: rng.fork(), _tally: tally })).is_none());
    assert!(!SCOPED.is_set() && tracing::Span::current().is_none());
    let span = tracing::info_span!("mixed", id).entered();
    assert!(span.id().is_some());
    SCOPED.set(&id, || {
        for step in 0..STEPS {
            HISTORY.with_borrow_mut(|history| {
                compute(rng, 200_000);
                history.push(id);
                assert_eq!(*history, vec![id; step + 1]);
            });
            add(rng, total);
            match rng.u16(..400) {
                0..2 => check_backtrace(),
                2..4 => run_command(id),
                4..20 => println!("mixed {id} {} {}", ID.get(), SCOPED.with(|id| *id)),
                20..60 if UNWINDS => catch_panic(rng),
                60..200 => fill_map(rng, id),
                _ => dawdle(rng),
            }
            assert_eq!((ID.get(), SCOPED.with(|id| *id)), (id, id));
            assert_eq!(tracing::Span::current().id(), span.id());
            assert_eq!(thread::current().id(), identity);
            assert!(!thread::panicking());
        }
    });
    identity
}

fn add(rng: &mut Rng, total: &Mutex<usize>) {
    let mut total = total.lock().unwrap();
    let before = *total;
    compute(rng, 10_000);
    *total = before + 1;
}

fn fill_map(rng: &mut Rng, id: u64) {
    let len = rng.u64(1..100);
    let map: HashMap<_, _> = (0..len).map(|key| (key, format!("{id} {key}"))).collect();
    assert!((0..len).all(|key| map[&key] == format!("{id} {key}")));
}

#[inline(never)]
fn check_backtrace() {
    let trace = Backtrace::force_capture().to_string();
    assert_eq!(trace.matches("check_backtrace").count(), 1, "{trace}");
}

fn run_command(id: u64) {
    let (program, arguments): (_, &[_]) =
        if cfg!(windows) { ("cmd", &["/c", "echo"]) } else { ("echo", &[]) };
    let output = Command::new(program).args(arguments).arg(id.to_string()).output().unwrap();
    assert_eq!(output.stdout.trim_ascii_end(), id.to_string().as_bytes());
}

fn catch_panic(rng: &mut Rng) {
    struct Unwinding(Rng);
    impl Drop for Unwinding {
        fn drop(&mut self) {
            dawdle(&mut self.0);
            assert!(thread::panicking());
        }
    }
    let guard = Unwinding(rng.fork());
    let caught = panic::catch_unwind(move || {
        let _guard = guard;
        panic::panic_any(ExpectedPanic)
    });
    assert!(caught.is_err_and(|payload| payload.is::<ExpectedPanic>()));
}
