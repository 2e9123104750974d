//! A random program over the whole API. Its seed fixes what each of its threads sets out to do.
//!
//! An [`Actor`] takes a few random steps, some of which start more actors. Any step may be cut
//! short by a cancellation or a shutdown, and so each keeps to these rules:
//!
//! - What it checks holds even if the threads beside it have been cancelled.
//! - It holds no lock while it starts threads, and takes the world's locks in one order.
//! - It never retries: a timed attempt that fails is followed by a wait. A loop of attempts would
//!   spin, and some policies never run the thread that it needs.

mod bombs;
mod channels;
mod groups;
mod locks;
mod runtimes;
mod threads;
mod world;

use std::panic::{self, AssertUnwindSafe};
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use fastrand::Rng;

use self::world::World;
use crate::tools::{dawdle, micros};

type Step = fn(&mut Actor);

/// Steps that start actors of their own.
const BRANCHES: &[Step] = &[
    threads::spawn,
    threads::spawn,
    threads::scope,
    threads::scope,
    threads::scope,
    runtimes::run,
    runtimes::shut_down,
];

const LEAVES: &[Step] = &[
    pause,
    change_priority,
    locks::alone,
    locks::together,
    groups::condvar,
    groups::barrier,
    groups::park,
    groups::once,
    groups::parallel_for,
    channels::traffic,
    channels::traffic,
    channels::moving_message,
    #[cfg(panic = "unwind")]
    bombs::unread_messages,
    #[cfg(panic = "unwind")]
    bombs::unused_closures,
    #[cfg(panic = "unwind")]
    bombs::parallel_payloads,
];

pub(super) fn run(mut rng: Rng) {
    let (world, gone) = World::new();
    let depth = rng.u8(1..=3);
    Actor { rng, world: Arc::new(world), depth, risk: Risk::None }.act();
    // A hang here means that a value was leaked, unless the dump shows a thread that still has it.
    assert!(gone.recv().is_err());
}

/// What may cut an actor short. Each includes those before it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Risk {
    None,
    Cancel,
    Shutdown,
}

/// One thread's part in a program.
struct Actor {
    rng: Rng,
    world: Arc<World>,
    /// How many generations of actors may yet descend from it.
    depth: u8,
    risk: Risk,
}

impl Actor {
    fn act(&mut self) {
        for _ in 0..self.rng.u8(1..=4) {
            let steps = if self.depth > 0 && self.rng.bool() { BRANCHES } else { LEAVES };
            // A step's draws may depend on timing, which must not change the steps after it.
            self.pick(steps)(&mut self.fork());
        }
    }

    fn fork(&mut self) -> Actor {
        Actor { rng: self.rng.fork(), world: self.world.clone(), ..*self }
    }

    fn child(&mut self, risk: Risk) -> Actor {
        Actor { depth: self.depth - 1, risk: self.risk.max(risk), ..self.fork() }
    }

    fn pick<T: Copy>(&mut self, choices: &[T]) -> T {
        choices[self.rng.usize(..choices.len())]
    }

    fn dawdle(&mut self) {
        dawdle(&mut self.rng);
    }

    fn builder(&mut self) -> gt::Builder {
        let builder = gt::Builder::new();
        match self.rng.u8(..8) {
            0 => builder.name("actor".to_owned()).attribute(self.rng.u64(..)),
            1 => builder.stack_size(1 << 20),
            2..5 => builder.priority(self.rng.u8(..64)),
            _ => builder,
        }
    }

    /// Makes an attempt with a short timeout, which must have passed if it gives `None`.
    fn timed<T>(&mut self, attempt: impl FnOnce(Duration) -> Option<T>) -> Option<T> {
        let timeout =
            if self.rng.u8(..4) == 0 { Duration::ZERO } else { micros(&mut self.rng, ..200) };
        let began = Instant::now();
        let outcome = attempt(timeout);
        assert!(outcome.is_some() || began.elapsed() >= timeout, "a wait timed out early");
        outcome
    }

    /// Runs `body` on `size` scoped threads, so that all are cancelled if the caller is.
    fn team(&mut self, size: usize, body: impl Fn(usize, &mut Actor) + Sync) {
        let (finished, body) = (&AtomicUsize::new(0), &body);
        gt::scope(|scope| {
            for index in 0..size {
                let mut member = self.fork();
                let work = move || (body(index, &mut member), finished.fetch_add(1, Relaxed));
                self.builder().spawn_scoped(scope, work).unwrap();
            }
        });
        assert_eq!(finished.load(Relaxed), size, "a scope returned for unfinished work");
    }
}

fn catch<T>(body: impl FnOnce() -> T) -> gt::Result<T> {
    panic::catch_unwind(AssertUnwindSafe(body))
}

/// Runs `check` after `body`, even if that is cancelled.
fn finally(body: impl FnOnce(), check: impl FnOnce()) {
    let outcome = catch(body);
    check();
    outcome.unwrap_or_else(|payload| panic::resume_unwind(payload));
}

fn pause(actor: &mut Actor) {
    actor.dawdle();
    actor.timed(|timeout| -> Option<()> {
        gt::sleep_until(Instant::now() + timeout);
        None
    });
}

fn change_priority(actor: &mut Actor) {
    let base = actor.rng.u8(..64);
    gt::set_priority(base);
    actor.dawdle();
    assert!(gt::priority() >= base, "a thread's priority is below its base");
}
