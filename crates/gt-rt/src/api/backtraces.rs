//! Finds the stack of each thread in a dump. Nothing is asked of a thread as it switches.
//!
//! Only the worker that last ran a thread can have it running. So while that worker's queue is
//! locked, and no other has picked the thread, that tells whether the thread is suspended.

use std::collections::HashMap;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::fence;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant};

use gt_arch::backtrace::{self, Snapshot, Stack, Symbol, Trace, Unwinder};

use super::dump::{Dump, ThreadInfo};
use super::frames;
use super::groups::{Backtrace, Missing};
use crate::sched::carrier::WorkerId;
use crate::sched::critical::Critical;
use crate::sched::locked::Locked;
use crate::sched::shared::Shared;
use crate::thread::current::current;
use crate::thread::pool::Class;
use crate::thread::record::{Key, Record};
use crate::thread::waiting::WaitKind;
use crate::wait::intercept::unadopted;
use crate::wait::urgency::Retained;

/// A running thread is asked until both of these are spent.
const PATIENCE: Duration = Duration::from_secs(1);
const LEAST_ROUNDS: u32 = 20;
/// A trace that breaks off may come from an unlucky instruction, so it counts only after these.
const ROUNDS_FOR_WHOLE: u32 = 4;

/// Adds the stacks to `dump`, or as much of them as can be had without waiting for a lock.
pub(super) fn add(shared: Arc<Shared>, dump: Dump) -> Dump {
    let (plain, caller) = (dump.clone(), current().key());
    let best = Arc::new(Mutex::new(None));
    let shelf = best.clone();
    let publish = move |dump| *shelf.lock().unwrap_or_else(PoisonError::into_inner) = Some(dump);
    let work = move || {
        let mut reader = Reader::new(&shared, dump.threads().to_vec(), caller);
        reader.read_all();
        publish(reader.group(&dump, |address| vec![Symbol::unnamed(address)]));
        publish(reader.group(&dump, backtrace::resolve));
    };
    unadopted(|| backtrace::run_aside(work));
    let best = best.lock().unwrap_or_else(PoisonError::into_inner).take();
    best.unwrap_or_else(|| plain.without_stacks(Missing::Stuck))
}

struct Reader<'a> {
    shared: &'a Shared,
    caller: Key,
    unwinder: Unwinder,
    snapshot: Snapshot,
    threads: Vec<ThreadInfo>,
    /// For each thread, the number of its trace.
    found: Vec<Result<usize, Missing>>,
    traces: HashMap<Trace, usize>,
}

/// What one look at a thread gives.
enum Look {
    Read(Trace),
    Missing(Missing),
    /// An OS thread has its registers.
    Running(Stack),
    /// It changed workers meanwhile.
    Moved,
}

impl<'a> Reader<'a> {
    fn new(shared: &'a Shared, threads: Vec<ThreadInfo>, caller: Key) -> Reader<'a> {
        let found = vec![Err(Missing::NoAnswer); threads.len()];
        let (unwinder, snapshot, traces) = (Unwinder::load(), Snapshot::default(), HashMap::new());
        Reader { shared, caller, unwinder, snapshot, threads, found, traces }
    }

    fn read_all(&mut self) {
        let mut left = self.round((0..self.threads.len()).collect(), 0);
        let (began, mut round) = (Instant::now(), 1);
        while !left.is_empty() && (round < LEAST_ROUNDS || began.elapsed() < PATIENCE) {
            left = self.round(left, round);
            round += 1;
        }
    }

    /// Tries each of these threads once, and returns those to try again.
    fn round(&mut self, indices: Vec<usize>, round: u32) -> Vec<usize> {
        let (mut traces, mut running, mut stacks) = (Vec::new(), Vec::new(), Vec::new());
        for index in indices {
            match self.look(index) {
                Look::Read(trace) => self.note(index, trace),
                Look::Missing(why) => self.found[index] = Err(why),
                Look::Moved => traces.push((index, None)),
                Look::Running(stack) => (running.push(index), stacks.push(stack)).0,
            }
        }
        let answers = backtrace::unwind_running(&mut self.unwinder, &stacks);
        traces.extend(running.into_iter().zip(answers));
        let mut left = Vec::new();
        for (index, trace) in traces {
            // A thread that is alive now has had the same stack all along.
            let trace = trace.filter(|_| find(self.threads[index].key()).is_some());
            if !trace.as_ref().is_some_and(|trace| trace.is_whole || round >= ROUNDS_FOR_WHOLE) {
                left.push(index);
            }
            trace.into_iter().for_each(|trace| self.note(index, trace));
        }
        left
    }

    fn note(&mut self, index: usize, trace: Trace) {
        let next = self.traces.len();
        self.found[index] = Ok(*self.traces.entry(trace).or_insert(next));
    }

    fn look(&mut self, index: usize) -> Look {
        let key = self.threads[index].key();
        let Some(thread) = find(key) else { return Look::Missing(Missing::Exited) };
        let Some(stack) = stack_of(&thread) else {
            // An exiting thread gives its context up a moment before it counts as finished.
            let has_run = thread.record().task().cpu_time().get() > 0
                && thread.wait_kind.load() != WaitKind::Stack;
            return if has_run { Look::Moved } else { Look::Missing(Missing::NotStarted) };
        };
        self.snapshot.make_room_for(&stack);
        let critical = Critical::enter();
        let worker = thread.last_worker.load(Relaxed);
        // Before its first turn the number may be that of another runtime's worker.
        let mut queue =
            Locked::new(self.shared, WorkerId(worker as usize % self.shared.config.workers));
        let has_worker = queue.worker().running.is_some_and(|running| running.is(&thread));
        let is_suspended = stack.can_be_suspended()
            && !has_worker
            && !thread.state.is_handed_off()
            && thread.last_worker.load(Relaxed) == worker;
        let copy = is_suspended.then(|| self.snapshot.take_suspended(&stack));
        fence(SeqCst);
        let has_stayed = thread.last_worker.load(Relaxed) == worker && !thread.life.is_finished();
        drop(queue);
        // The caller gives up its worker only because it waits for this.
        if key != self.caller {
            self.threads[index].refresh(&critical, &thread, has_worker);
        }
        drop(critical);
        match copy {
            None => Look::Running(stack),
            Some(Some(())) if has_stayed => {
                Look::Read(self.unwinder.unwind_suspended(&self.snapshot))
            }
            Some(_) => Look::Moved,
        }
    }

    /// `dump`, with the stacks that were read and the names that `resolve` gives.
    fn group(&self, dump: &Dump, resolve: impl Fn(usize) -> Vec<Symbol>) -> Dump {
        let mut symbols = HashMap::new();
        let mut numbers = vec![0; self.traces.len()];
        // Traces that differ only within lines, or in frames that are not shown, become one.
        let mut backtraces = HashMap::<Backtrace, usize>::new();
        for (trace, &number) in &self.traces {
            for &address in &trace.addresses {
                symbols.entry(address).or_insert_with(|| resolve(address));
            }
            let all: Vec<_> = trace.addresses.iter().flat_map(|at| &symbols[at]).collect();
            let next = backtraces.len();
            numbers[number] = *backtraces.entry(frames::show(&all, trace.is_whole)).or_insert(next);
        }
        let mut backtraces: Vec<_> = backtraces.into_iter().collect();
        backtraces.sort_unstable_by_key(|(_, number)| *number);
        let backtraces = backtraces.into_iter().map(|(backtrace, _)| backtrace).collect();
        let found = self.found.iter().map(|found| found.map(|number| numbers[number]));
        dump.with_stacks(self.threads.clone(), found, backtraces)
    }
}

/// The caller is a plain OS thread, so it may drop the reference anywhere.
fn find(key: Key) -> Option<Retained> {
    Retained::find(key).filter(|thread| !thread.life.is_finished())
}

fn stack_of(thread: &Record) -> Option<Stack> {
    const _: () = assert!(size_of::<Option<gt_arch::Context>>() == size_of::<usize>());
    // SAFETY: the word is zero, or the address of a context of the record's class.
    unsafe {
        let context = backtrace::glance(thread.context.as_ptr().expose_provenance());
        (context != 0).then(|| Stack::of(&Class::of(thread).stacks, context))
    }
}
