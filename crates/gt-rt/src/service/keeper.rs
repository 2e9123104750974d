//! The keeper does what the monitor may not, because it allocates or blocks: it starts and retires
//! OS threads, gives stacks back to the system, and takes the runtime down.

use std::sync::atomic::Ordering::{Relaxed, Release};
use std::sync::{Arc, Condvar, Mutex, PoisonError, mpsc};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};
use std::{io, mem};

use gt_arch::{Locals, ServiceThread};

use super::monitor::Monitor;
use super::stacks::{self, Supply};
use super::tracer::Tracer;
use super::{census, registry, worker};
use crate::base::report;
use crate::base::sync::Parker;
use crate::sched::carrier::{Order, WorkerId};
use crate::sched::critical::Critical;
use crate::sched::event;
use crate::sched::locked::Locked;
use crate::sched::shared::{Phase, Shared};
use crate::sched::timing::{KEEPER_RETRY, UNNEEDED, UNNEEDED_WHEN_HUGE};
use crate::thread::pool::Class;
use crate::thread::record::AtShutdown;
use crate::wait::graph::Graph;
use crate::wait::intercept::unadopted;
use crate::wait::urgency::Retained;

/// Stacks given back at a time, between looks at the keeper's other duties.
const TRIM_BATCH: usize = 2048;
/// Carriers run only gt's own code and the policy's on their own stacks.
const OS_STACK: usize = 256 << 10;

/// A runtime's OS threads.
pub(crate) struct Services {
    shared: Arc<Shared>,
    tracer: Arc<Tracer>,
    keeper: Option<JoinHandle<()>>,
    is_down: Arc<(Mutex<bool>, Condvar)>,
}

impl Services {
    pub(crate) fn start(shared: Arc<Shared>) -> io::Result<Services> {
        let tracer = Arc::new(Tracer::new(shared.clone()));
        registry::add(&tracer);
        let is_down = Arc::new((Mutex::new(false), Condvar::new()));
        let (report, started) = mpsc::channel();
        let mut keeper = Keeper::new(shared.clone(), tracer.clone());
        let down = is_down.clone();
        let body = move || {
            let _critical = Critical::enter();
            let outcome = keeper.start();
            let is_up = outcome.is_ok();
            let _ = report.send(outcome);
            if is_up {
                keeper.run();
            }
            keeper.tear_down();
            *down.0.lock().unwrap_or_else(PoisonError::into_inner) = true;
            down.1.notify_all();
        };
        let keeper = unadopted(|| thread::Builder::new().name("gt-keeper".to_owned()).spawn(body));
        let started = keeper.and_then(|keeper| {
            started.recv().map_err(io::Error::other)??;
            Ok(Services { shared, tracer, keeper: Some(keeper), is_down })
        });
        started.map_err(|error| {
            io::Error::new(error.kind(), format!("gt cannot start an OS thread: {error}"))
        })
    }

    pub(crate) fn shared(&self) -> &Arc<Shared> {
        &self.shared
    }

    pub(crate) fn flush_events(&self) {
        self.tracer.flush();
    }

    pub(crate) fn is_stopping(&self) -> bool {
        self.shared.has_reached(Phase::Closing)
    }

    /// Starts to close, and waits for the end. Returns whether every thread exited in time.
    pub(crate) fn stop(&mut self, timeout: Option<Duration>) -> bool {
        self.shared.enter(Phase::Closing);
        {
            let _critical = Critical::enter();
            self.shared.keeper.unpark();
        }
        if let Some(timeout) = timeout {
            let is_down = self.is_down.0.lock().unwrap_or_else(PoisonError::into_inner);
            drop(self.is_down.1.wait_timeout_while(is_down, timeout, |is_down| !*is_down));
            if !census::is_deserted(&self.shared) {
                return false;
            }
        }
        if let Some(Err(panic)) = self.keeper.take().map(JoinHandle::join) {
            std::panic::resume_unwind(panic);
        }
        true
    }
}

struct Keeper {
    shared: Arc<Shared>,
    tracer: Arc<Tracer>,
    monitor_thread: Option<ServiceThread>,
    tracer_thread: Option<JoinHandle<()>>,
    carriers: Vec<ServiceThread>,
    /// Carriers that have not been told to retire.
    live_carriers: usize,
    /// Stacks to give back, by class.
    to_trim: Vec<(&'static Class, usize)>,
}

impl Keeper {
    fn new(shared: Arc<Shared>, tracer: Arc<Tracer>) -> Keeper {
        let (monitor_thread, tracer_thread, carriers, live_carriers, to_trim) = Default::default();
        Keeper { shared, tracer, monitor_thread, tracer_thread, carriers, live_carriers, to_trim }
    }

    /// Starts an OS thread, and waits until it reports that it is ready. Like the keeper, it is in a
    /// critical section for life, since it takes gt's locks at any time (rule 10).
    fn spawn(
        &self,
        name: &str,
        body: impl FnOnce(&Shared, &dyn Fn(io::Result<()>)) + Send + 'static,
    ) -> io::Result<ServiceThread> {
        let (shared, (report, ready)) = (self.shared.clone(), mpsc::sync_channel(1));
        let thread = ServiceThread::spawn(shared.config.backend, name, OS_STACK, move || {
            let _critical = Critical::enter();
            body(&shared, &|outcome| _ = report.send(outcome));
        })?;
        if let Err(error) = ready.recv().map_err(io::Error::other).flatten() {
            thread.join();
            return Err(error);
        }
        Ok(thread)
    }

    fn start(&mut self) -> io::Result<()> {
        for worker in self.shared.queue_owners() {
            let queue = || Locked::new(&self.shared, worker);
            if queue().ready.policy().needs_locals() {
                // SAFETY: the keeper is a plain OS thread.
                let locals = unsafe { Locals::new(&self.shared.config.class.stacks) }?;
                queue().ready.policy().locals.replace(Some(locals));
            }
        }
        for worker in self.shared.workers() {
            self.add_carrier(Some(worker))?;
        }
        self.monitor_thread = Some(self.spawn("gt-monitor", |shared, report| {
            let monitor = Monitor::new(shared);
            report(Ok(()));
            monitor.run();
        })?);
        self.keep_a_spare()
    }

    fn add_carrier(&mut self, first: Option<WorkerId>) -> io::Result<()> {
        let thread =
            self.spawn("gt-worker", move |shared, report| worker::main(shared, first, report));
        self.carriers.push(thread?);
        self.live_carriers += 1;
        Ok(())
    }

    fn keep_a_spare(&mut self) -> io::Result<()> {
        let may_add = self.live_carriers < self.shared.config.max_os_threads;
        self.shared.has_all_os_threads.store(!may_add, Relaxed);
        if may_add && self.shared.spares.lock().len() == 0 {
            let added = self.add_carrier(None);
            added.inspect_err(|_| self.shared.has_all_os_threads.store(true, Relaxed))?;
        }
        Ok(())
    }

    /// Returns when the runtime is closing and has no threads left.
    fn run(&mut self) {
        let shared = self.shared.clone();
        let (mut tidied_at, mut is_cancelled) = (Instant::now(), false);
        let (mut closing_pause, mut has_warned) = (KEEPER_RETRY / 16, false);
        loop {
            // If the system refuses, the monitor asks again when it needs one.
            let _ = self.keep_a_spare();
            if shared.has_stalled.load(Relaxed) && !mem::replace(&mut has_warned, true) {
                self.report_stall();
            }
            if event::is_tracing() && self.tracer_thread.is_none() {
                self.start_tracer();
            }
            let period =
                if Class::all().any(Class::has_huge_pool) { UNNEEDED_WHEN_HUGE } else { UNNEEDED };
            if tidied_at.elapsed() >= period {
                tidied_at = Instant::now();
                self.tidy();
            }
            self.trim_some();
            let mut pause = self.has_surplus().then_some(period);
            if shared.has_reached(Phase::Closing) {
                if census::is_deserted(&shared) {
                    return;
                }
                if !mem::replace(&mut is_cancelled, true) {
                    cancel_all(&shared, AtShutdown::Cancel);
                } else if shared.has_late_threads.load(Relaxed)
                    && !census::has(&shared, &[AtShutdown::Cancel, AtShutdown::Wait])
                {
                    cancel_all(&shared, AtShutdown::CancelLast);
                }
                closing_pause = (closing_pause * 3 / 2).min(UNNEEDED / 10);
                pause = Some(closing_pause);
            }
            // SAFETY: this is the keeper.
            if unsafe { stacks::replenish(&shared) } == Supply::Lacking {
                pause = Some(KEEPER_RETRY);
            }
            if self.to_trim.is_empty() {
                shared.keeper.park(pause);
            }
        }
    }

    fn report_stall(&self) {
        let (have, most) = (self.live_carriers, self.shared.config.max_os_threads);
        let (cause, remedy) = if have < most {
            ("the system refuses another", "the system's limit on threads")
        } else {
            ("max_os_threads allows no more", "RuntimeBuilder::max_os_threads")
        };
        report::warn(format_args!(
            "warning: ready threads are stalled behind calls that block in the kernel, on {have} \
             OS threads, and {cause}. Raise {remedy}, or let fewer threads make such calls at once"
        ));
    }

    fn start_tracer(&mut self) {
        let tracer = self.tracer.clone();
        let thread = thread::Builder::new().name("gt-tracer".to_owned()).spawn(move || {
            tracer.run(tracer.shared().tracer.get_or_init(Parker::default));
        });
        self.tracer_thread = thread.ok();
    }

    fn has_surplus(&self) -> bool {
        self.shared.spares.lock().len() > 1
            || self.carriers.len() > self.live_carriers
            || Class::all().any(Class::has_surplus)
            || stacks::has_cached(&self.shared)
    }

    /// Gives back what was not needed since the last time.
    fn tidy(&mut self) {
        self.carriers.extract_if(.., |thread| thread.is_finished()).for_each(ServiceThread::join);
        let unneeded = self.shared.spares.lock().unneeded();
        self.retire_spares(unneeded.saturating_sub(1));
        stacks::release_unneeded(&self.shared);
        Class::all().for_each(Class::discard_records);
        let unneeded = Class::all().map(|class| (class, class.unneeded()));
        self.to_trim = unneeded.filter(|(_, count)| *count > 0).collect();
    }

    fn retire_spares(&mut self, most: usize) {
        for spare in std::iter::from_fn(|| self.shared.spares.lock().pop()).take(most) {
            spare.order(Order::Retire);
            self.live_carriers -= 1;
        }
    }

    fn trim_some(&mut self) {
        if let Some((class, count)) = self.to_trim.pop() {
            // SAFETY: the keeper is a plain OS thread.
            let trimmed = unsafe { class.trim(count.min(TRIM_BATCH)) };
            if 0 < trimmed && trimmed < count {
                self.to_trim.push((class, count - trimmed));
            }
        }
    }

    fn tear_down(mut self) {
        let shared = self.shared.clone();
        shared.enter(Phase::Unwatched);
        shared.alarm.ring();
        self.monitor_thread.take().into_iter().for_each(ServiceThread::join);
        {
            // A carrier checks the phase under this lock before it becomes a spare.
            let _spares = shared.spares.lock();
            shared.enter(Phase::Stopped);
        }
        shared.workers().for_each(|worker| shared.wake_worker(worker));
        self.retire_spares(usize::MAX);
        shared.tracer.get_or_init(Parker::default).unpark();
        self.carriers.drain(..).for_each(ServiceThread::join);
        let _ = self.tracer_thread.take().map(JoinHandle::join);
        self.tracer.flush();
        stacks::release_cached(&shared);
        for class in Class::all() {
            // SAFETY: the keeper is a plain OS thread.
            while unsafe { class.trim(TRIM_BATCH) } == TRIM_BATCH {}
            // The first call only begins a period of watching.
            (0..2).for_each(|_| class.discard_records());
        }
        // Threads outside that found a thread of this runtime alive may still be using it (rule 8).
        drop(Graph::lock(&Critical::enter()));
        while shared.has_visitors() {
            thread::yield_now();
        }
        for worker in shared.queue_owners() {
            let locals = Locked::new(&shared, worker).ready.policy().locals.take();
            if let Some(locals) = locals {
                // SAFETY: the keeper is a plain OS thread.
                unsafe { locals.retire() };
            }
        }
    }
}

/// Threads that are spawned from now on are born cancelled. `is_deserted` has been through every
/// queue's lock since the phase changed, so no spawn falls between the two.
fn cancel_all(shared: &Shared, kind: AtShutdown) {
    let cancel = |critical: &Critical, thread: &Retained| {
        if thread.at_shutdown.load() == kind && cfg!(panic = "unwind") {
            thread.at_shutdown.store(AtShutdown::Cancel);
            thread.cancelled.store(true, Release);
            critical.unpark_cancelled(thread.record());
        }
    };
    census::map_threads(shared, cancel).for_each(drop);
}
