//! The least scheduler that can run threads on gt's contexts.
//!
//! It keeps what gt promises of a thread: fresh thread-locals, its own floating-point modes, and exact
//! CPU and response times. It takes the locks that a second worker would need. It has no policy,
//! preemption, stealing, cancellation, donation, panics or tracing, and it allocates no records.

use std::cell::{Cell, UnsafeCell};
use std::collections::VecDeque;
use std::ptr;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::{Acquire, Release};
use std::time::Duration;

use gt_arch::clock::FastClock;
use gt_arch::{Backend, Cache, Carrier, Context, ContextList, Hooks, Stacks, prefetch};

/// How far down the line of sleepers memory is fetched.
const AHEAD: usize = 4;

/// A lock that nobody else ever wants.
#[derive(Default)]
pub struct Lock(AtomicBool);

impl Lock {
    #[inline(always)]
    pub fn take(&self) {
        assert!(!self.0.swap(true, Acquire));
    }

    #[inline(always)]
    pub fn release(&self) {
        self.0.store(false, Release);
    }
}

pub type Body<'a> = &'a dyn Fn(&Worker) -> u64;

pub struct Thread<'a> {
    worker: &'a Worker,
    body: Body<'a>,
    context: Cell<Option<Context>>,
    stopped_at: Cell<usize>,
    joiner: Cell<Option<Handle>>,
    result: Cell<Option<u64>>,
    spawned_at: Cell<u64>,
    cpu_time: Cell<u64>,
}

/// A thread that has not finished.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Handle(*const Thread<'static>);

impl Handle {
    #[inline(always)]
    fn of(thread: &Thread) -> Handle {
        Handle(ptr::from_ref(thread).cast())
    }

    #[inline(always)]
    fn get<'a>(self) -> &'a Thread<'a> {
        // SAFETY: the caller of `spawn` keeps a thread in place until it has finished.
        unsafe { &*self.0 }
    }
}

#[derive(Default)]
struct Queue {
    ready: VecDeque<Handle>,
    /// In order of deadline, since all sleeps are of one length.
    sleepers: VecDeque<(u64, Handle)>,
    running: Option<Handle>,
    now: u64,
    response_times: u64,
    contexts: ContextList,
}

pub struct Worker {
    /// It is held across a switch.
    lock: Lock,
    queue: UnsafeCell<Queue>,
    clock: FastClock,
    carrier: Carrier,
}

static HOOKS: Hooks = Hooks {
    begin: |data| {
        let me = Handle(data.cast()).get();
        me.worker.with(|queue| queue.response_times += queue.now - me.spawned_at.get());
        me.worker.lock.release();
    },
    run: |data| {
        let me = Handle(data.cast()).get();
        me.result.set(Some((me.body)(me.worker)));
    },
    end: |_| {},
    finish: |data| {
        let me = Handle(data.cast()).get();
        me.worker.end_turn();
        let next = me.worker.route(me.joiner.get());
        // SAFETY: the context has finished by the time that anything else runs.
        me.worker.with(|queue| unsafe { queue.contexts.push(me.context.get().unwrap()) });
        next.into_raw()
    },
    begin_preempt: |_| false,
    preempt: |_| {},
    end_preempt: |_| {},
    name: |_| None,
};

impl Worker {
    /// Runs `main` and the threads that it spawns, on the calling OS thread.
    pub fn run(stacks: &Stacks, main: Body) -> u64 {
        // SAFETY: there are stacks only once the green backend has been checked.
        let carrier = unsafe { Carrier::new(Backend::Green) }.unwrap();
        let (lock, queue, clock) = Default::default();
        let worker = Worker { lock, queue, clock, carrier };
        let main = worker.thread(main);
        // SAFETY: the loop ends only when `main` has. Each context is that of the running thread.
        unsafe {
            worker.spawn(&main);
            worker.lock.take();
            while main.result.get().is_none() {
                let Some(next) = worker.with(|queue| queue.running) else {
                    worker.idle();
                    continue;
                };
                let context = next.get().context.get();
                let context = context.unwrap_or_else(|| give(next, stacks.create(None).unwrap()));
                worker.carrier.own_context().switch(context);
            }
        }
        std::hint::black_box(worker.with(|queue| queue.response_times));
        main.result.get().unwrap()
    }

    /// Waits for the first sleeper, unless a thread is ready, and picks.
    fn idle(&self) {
        let now = self.clock.now();
        self.with(|queue| {
            queue.now = now;
            queue.running = queue.pick();
            if queue.running.is_none() {
                std::thread::sleep(Duration::from_nanos(queue.sleepers[0].0 - now));
            }
        });
    }

    #[inline(always)]
    fn with<R>(&self, change: impl FnOnce(&mut Queue) -> R) -> R {
        // SAFETY: there is one OS thread, and no `change` switches or comes here again.
        change(unsafe { &mut *self.queue.get() })
    }

    #[inline(always)]
    pub fn thread<'a>(&'a self, body: Body<'a>) -> Thread<'a> {
        let (context, stopped_at, joiner, result, spawned_at, cpu_time) = Default::default();
        Thread { worker: self, body, context, stopped_at, joiner, result, spawned_at, cpu_time }
    }

    /// # Safety
    /// The thread stays in place until it has been joined.
    #[inline(always)]
    pub unsafe fn spawn(&self, thread: &Thread) {
        thread.spawned_at.set(self.clock.now());
        self.wake(Handle::of(thread));
    }

    #[inline(always)]
    pub fn current(&self) -> Handle {
        self.with(|queue| queue.running.unwrap())
    }

    #[inline(always)]
    pub fn wake(&self, thread: Handle) {
        self.lock.take();
        self.with(|queue| queue.ready.push_back(thread));
        self.lock.release();
    }

    #[inline(always)]
    pub fn park(&self) {
        let me = self.end_turn();
        self.switch(me, None);
    }

    #[inline(always)]
    pub fn yield_now(&self) {
        let me = self.end_turn();
        self.with(|queue| queue.ready.push_back(me));
        self.switch(me, None);
    }

    pub fn sleep(&self, nanos: u64) {
        let me = self.end_turn();
        self.with(|queue| queue.sleepers.push_back((queue.now + nanos, me)));
        me.get().stopped_at.set(gt_arch::stack_pointer());
        self.switch(me, None);
    }

    /// A target that was among the last two to become ready runs next.
    #[inline(always)]
    pub fn join(&self, target: &Thread) -> u64 {
        if target.result.get().is_none() {
            let (me, handle) = (self.end_turn(), Handle::of(target));
            target.joiner.set(Some(me));
            let next = self.with(|queue| {
                let from_back = queue.ready.iter().rev().take(2).position(|&it| it == handle)?;
                queue.ready.swap_remove_back(queue.ready.len() - 1 - from_back)
            });
            self.switch(me, next);
        }
        target.result.get().unwrap()
    }

    /// Takes the lock, and charges the caller for its turn.
    #[inline(always)]
    fn end_turn(&self) -> Handle {
        self.lock.take();
        let (now, me) = (self.clock.now(), self.current());
        let ran = now - self.with(|queue| std::mem::replace(&mut queue.now, now));
        me.get().cpu_time.update(|time| time + ran);
        me
    }

    #[inline(always)]
    fn switch(&self, me: Handle, next: Option<Handle>) {
        let (own, next) = (me.get().context.get().unwrap(), self.route(next));
        if next.address() != own.address() {
            // SAFETY: the caller is running, and `route` gives a context that is not.
            unsafe { own.switch(next) };
        }
        self.lock.release();
    }

    /// Begins the turn of `next`, or else of the first in line. The carrier's own context makes new stacks.
    #[inline(always)]
    fn route(&self, next: Option<Handle>) -> Context {
        let context = self.with(|queue| {
            queue.running = next.or_else(|| queue.pick());
            let next = queue.running?;
            // SAFETY: a pooled context has finished.
            let pooled = || Some(unsafe { give(next, queue.contexts.pop_reusable()?) });
            next.get().context.get().or_else(pooled)
        });
        context.unwrap_or_else(|| self.carrier.own_context())
    }
}

impl Queue {
    /// Sleepers go first, so that fewer threads are under way at once.
    #[inline(always)]
    fn pick(&mut self) -> Option<Handle> {
        let now = self.now;
        let Some((_, woken)) = self.sleepers.pop_front_if(|(due, _)| *due <= now) else {
            return self.ready.pop_front();
        };
        self.fetch_ahead();
        Some(woken)
    }

    fn fetch_ahead(&self) {
        if let Some((_, later)) = self.sleepers.get(2 * AHEAD) {
            prefetch(later.0.addr(), 2, Cache::First);
        }
        if let Some(soon) = self.sleepers.get(AHEAD).map(|(_, soon)| soon.get()) {
            Context::prefetch(soon.context.get().unwrap().address(), Cache::First);
            prefetch(soon.stopped_at.get(), 4, Cache::First);
        }
    }
}

/// # Safety
/// The caller holds the context, which is new or has finished.
#[inline(always)]
unsafe fn give(thread: Handle, context: Context) -> Context {
    // SAFETY: the caller's promise, and the hooks take a thread.
    unsafe { context.assign(&HOOKS, thread.0.cast()) };
    thread.get().context.set(Some(context));
    context
}
