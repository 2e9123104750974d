//! A list of a runtime's threads, taken while they run.

use std::fmt;
use std::panic::Location;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use gt_sched::Nanos;

use super::groups::{Backtrace, Found, Groups, Missing};
use super::handle::ThreadId;
use crate::base::report::Label;
use crate::sched::critical::Critical;
use crate::sched::locked::Locked;
use crate::sched::shared::Shared;
use crate::service::census;
use crate::thread::record::Key;
pub use crate::thread::state::ThreadState;
use crate::thread::waiting::WaitKind;
use crate::wait::graph;
use crate::wait::urgency::Retained;

/// A runtime's live threads, by id. Each is seen at a slightly different moment, as none is stopped.
///
/// One that has stacks prints each stack once, with a count of the threads that have it and are in
/// the same state. Of more than ten such threads it prints three; [`threads`](Dump::threads) has all.
#[derive(Clone, Debug)]
pub struct Dump {
    policy: &'static str,
    workers: usize,
    threads: Vec<ThreadInfo>,
    stacks: Option<Groups>,
}

/// One thread in a [`Dump`].
#[derive(Clone, Debug)]
pub struct ThreadInfo {
    id: ThreadId,
    key: Key,
    name: Option<Arc<str>>,
    state: ThreadState,
    priority: u8,
    base_priority: u8,
    cpu_time: Duration,
    spawned_at: &'static Location<'static>,
    wait: Option<Blocked>,
}

#[derive(Clone, Debug)]
struct Blocked {
    kind: WaitKind,
    /// Which futex, descriptor or child.
    subject: i64,
    site: Option<&'static Location<'static>>,
    holder: Option<(ThreadId, Option<Arc<str>>)>,
}

impl Dump {
    pub(crate) fn of(shared: &Shared) -> Dump {
        let running: Vec<_> = shared
            .workers()
            .filter_map(|worker| {
                let _critical = Critical::enter();
                let mut queue = Locked::new(shared, worker);
                let own = queue.worker();
                Some((own.running?.key(), shared.now() - own.started))
            })
            .collect();
        let threads = census::map_threads(shared, |critical, thread| {
            let turn = running.iter().find(|(key, _)| *key == thread.key());
            ThreadInfo::of(critical, thread, turn.map(|(_, so_far)| *so_far))
        });
        let mut threads: Vec<_> = threads.collect();
        threads.sort_unstable_by_key(|thread| thread.id.as_u64());
        Dump { policy: shared.policy_name, workers: shared.config.workers, threads, stacks: None }
    }

    pub(crate) fn with_backtraces(shared: &Arc<Shared>) -> Dump {
        super::backtraces::add(shared.clone(), Dump::of(shared))
    }

    /// A dump of the same runtime, with a stack for each of `threads`.
    pub(super) fn with_stacks(
        &self,
        threads: Vec<ThreadInfo>,
        stacks: impl Iterator<Item = Found>,
        backtraces: Vec<Backtrace>,
    ) -> Dump {
        Dump { stacks: Some(Groups::new(&threads, stacks, backtraces)), threads, ..*self }
    }

    pub(super) fn without_stacks(mut self, why: Missing) -> Dump {
        let threads = std::mem::take(&mut self.threads);
        self.with_stacks(threads, std::iter::repeat(Err(why)), Vec::new())
    }

    /// The threads.
    pub fn threads(&self) -> &[ThreadInfo] {
        &self.threads
    }
}

fn identify(thread: &Retained) -> (ThreadId, Option<Arc<str>>) {
    // SAFETY: the reference is counted.
    (ThreadId::of(thread.record()), unsafe { thread.name() }.cloned())
}

impl ThreadInfo {
    fn of(critical: &Critical, thread: &Retained, turn: Option<Nanos>) -> ThreadInfo {
        let (id, name) = identify(thread);
        let state = thread.state.summary(turn.is_some());
        let wait = (state == ThreadState::Blocked).then(|| {
            let holder = graph::holder(critical, thread.record()).and_then(Retained::find);
            let (kind, site) = (thread.wait_kind.load(), thread.wait_site.load());
            Blocked {
                kind,
                subject: thread.wait_subject.load(Relaxed),
                site,
                holder: holder.as_ref().map(identify),
            }
        });
        ThreadInfo {
            id,
            key: thread.key(),
            name,
            state,
            priority: thread.urgency.get().priority(),
            base_priority: thread.base_priority.load(Relaxed),
            cpu_time: (thread.record().task().cpu_time() + turn.unwrap_or_default()).into(),
            spawned_at: thread.spawn_site.get().expect("a runtime's thread was spawned somewhere"),
            wait,
        }
    }

    #[allow(dead_code, reason = "only some targets read stacks")]
    pub(super) fn key(&self) -> Key {
        self.key
    }

    /// Looks again if the thread has moved on, so that its state goes with the stack just read.
    #[allow(dead_code, reason = "only some targets read stacks")]
    pub(super) fn refresh(&mut self, critical: &Critical, thread: &Retained, has_worker: bool) {
        let has_new_wait = self.wait.as_ref().is_some_and(|w| w.kind != thread.wait_kind.load());
        if has_new_wait || self.state != thread.state.summary(has_worker) {
            let now = ThreadInfo::of(critical, thread, has_worker.then(Nanos::default));
            *self = ThreadInfo { cpu_time: now.cpu_time.max(self.cpu_time), ..now };
        }
    }

    pub(super) fn write_state(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self.state {
            ThreadState::Running => "running",
            ThreadState::Ready => "ready",
            ThreadState::Blocked => "blocked",
            ThreadState::InKernel => "in the kernel, without a worker",
        })?;
        self.waits_on().map_or(Ok(()), |kind| write!(f, " on {kind}"))
    }

    /// Its id.
    pub fn id(&self) -> ThreadId {
        self.id
    }

    /// Its name.
    pub fn name(&self) -> Option<&str> {
        self.name.as_deref()
    }

    /// What it is doing.
    pub fn state(&self) -> ThreadState {
        self.state
    }

    /// Its effective priority.
    pub fn priority(&self) -> u8 {
        self.priority
    }

    /// Its priority without donations.
    pub fn base_priority(&self) -> u8 {
        self.base_priority
    }

    /// How long it has had a worker.
    pub fn cpu_time(&self) -> Duration {
        self.cpu_time
    }

    /// Where it was spawned.
    pub fn spawned_at(&self) -> &'static Location<'static> {
        self.spawned_at
    }

    /// What it is blocked on: `"mutex"`, `"join"`, `"sleep"`, `"socket"` and so on. A wait in libc is
    /// on a `"futex"`, a `"descriptor"` or a `"child"`, or is a `"sleep"`.
    pub fn waits_on(&self) -> Option<&'static str> {
        self.wait.as_ref().map(|wait| wait.kind.name())
    }

    /// Where it made the call in which it is blocked.
    pub fn waits_at(&self) -> Option<&'static Location<'static>> {
        self.wait.as_ref()?.site
    }

    /// The thread that holds the mutex that it waits for, or that it joins.
    pub fn waits_for(&self) -> Option<ThreadId> {
        self.wait.as_ref()?.holder.as_ref().map(|(id, _)| *id)
    }
}

impl fmt::Display for ThreadInfo {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}: ", Label(self.id.as_u64().get(), self.name()))?;
        self.write_state(f)?;
        if let Some(wait) = &self.wait {
            match wait.kind {
                WaitKind::Futex => write!(f, " {:#x}", wait.subject)?,
                WaitKind::Child if wait.subject <= 0 => {}
                WaitKind::Descriptor | WaitKind::Child => write!(f, " {}", wait.subject)?,
                _ => {}
            }
            if let Some((id, name)) = &wait.holder {
                f.write_str(if wait.kind == WaitKind::Mutex { " held by " } else { " of " })?;
                Label(id.as_u64().get(), name.as_deref()).fmt(f)?;
            }
            wait.site.map_or(Ok(()), |site| write!(f, " at {site}"))?;
        }
        write!(f, "; priority {}", self.priority)?;
        if self.priority != self.base_priority {
            write!(f, " (base {})", self.base_priority)?;
        }
        write!(f, "; CPU {:.1?}; spawned at {}", self.cpu_time, self.spawned_at)
    }
}

impl fmt::Display for Dump {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Dump { policy, workers, threads, stacks } = self;
        write!(f, "gt runtime (policy: {policy}, workers: {workers}, threads: {})", threads.len())?;
        match stacks {
            Some(groups) => groups.write(threads, f),
            None => threads.iter().try_for_each(|thread| write!(f, "\n  {thread}")),
        }
    }
}
