//! Threads that end in every way, and whose handles are treated in every way.

use std::cell::RefCell;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;
use std::{mem, panic, thread};

use gt::sync::{Barrier, Select, Semaphore, mpsc};
use gt::{Cancelled, JoinHandle};

use super::world::Users;
use super::{Actor, Risk, catch};
use crate::tools::{ExpectedPanic, UNWINDS, is_lost_panic};

/// What a thread does when its steps are done.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Ending {
    Return,
    Exit,
    /// It exits with a value of the wrong type, whose destructor panics.
    WrongExit,
    Panic,
    /// It waits until it is cancelled.
    Hang,
}

const FINITE: &[Ending] = &[
    Ending::Return,
    Ending::Return,
    Ending::Return,
    Ending::Exit,
    Ending::WrongExit,
    Ending::Panic,
];

/// What a thread will do, and so what may come of it.
#[derive(Clone)]
pub(super) struct Script {
    ending: Ending,
    risk: Risk,
    answer: u64,
    has_reached_ending: Arc<AtomicBool>,
}

impl Script {
    /// `risk` is what the caller itself will do to the thread.
    pub(super) fn draw(parent: &mut Actor, risk: Risk) -> (Script, impl FnOnce() -> u64 + use<>) {
        let ending = match parent.pick(FINITE) {
            _ if !UNWINDS => Ending::Return,
            _ if risk != Risk::None && parent.rng.u8(..3) == 0 => Ending::Hang,
            ending => ending,
        };
        let (actor, answer) = (parent.child(risk), parent.rng.u64(..));
        let script =
            Script { ending, risk: actor.risk, answer, has_reached_ending: Arc::default() };
        actor.world.spawns.fetch_add(1, Relaxed);
        (script.clone(), move || script.play(actor))
    }

    /// For a thread whose runtime shuts down only after it, but before any that it detaches.
    pub(super) fn draw_finite(parent: &mut Actor) -> (Script, impl FnOnce() -> u64 + use<>) {
        Script::draw(&mut Actor { risk: Risk::Shutdown, ..parent.fork() }, Risk::None)
    }

    fn play(self, mut actor: Actor) -> u64 {
        thread_local!(static LOCAL: RefCell<Option<Farewell>> = const { RefCell::new(None) });
        actor.world.runs.fetch_add(1, Relaxed);
        let _token = actor.token();
        let mut sometimes = || (actor.rng.u8(..6) == 0).then(|| actor.fork());
        LOCAL.set(sometimes().map(Farewell::Local));
        let _farewell = sometimes().map(Farewell::OnUnwind);
        actor.act();
        self.has_reached_ending.store(true, Relaxed);
        match self.ending {
            Ending::Return => self.answer,
            Ending::Exit => gt::exit(self.answer),
            Ending::WrongExit => gt::exit(actor.bomb()),
            Ending::Panic => panic::panic_any(ExpectedPanic),
            Ending::Hang => hang(&mut actor),
        }
    }

    fn has_ended(&self) -> bool {
        self.has_reached_ending.load(Relaxed) && self.ending != Ending::Hang
    }

    fn has_panicked(&self) -> bool {
        self.has_ended() && matches!(self.ending, Ending::WrongExit | Ending::Panic)
    }

    pub(super) fn check(&self, outcome: thread::Result<u64>) {
        let is_right = match (&outcome, self.has_ended().then_some(self.ending)) {
            (Ok(value), Some(Ending::Return | Ending::Exit)) => *value == self.answer,
            (Err(payload), Some(Ending::WrongExit)) => payload.is::<String>(),
            (Err(payload), Some(Ending::Panic)) => payload.is::<ExpectedPanic>(),
            (Err(payload), None) => payload.is::<Cancelled>() && self.risk != Risk::None,
            _ => false,
        };
        let Script { ending, risk, .. } = self;
        assert!(is_right, "{outcome:?} from {ending:?}, at {risk:?}; ended: {}", self.has_ended());
    }
}

fn hang(actor: &mut Actor) -> u64 {
    let (_open, empty) = mpsc::channel::<()>();
    let (full, _unread) = mpsc::sync_channel(0);
    match actor.rng.u8(..7) {
        0 => gt::sleep(Duration::MAX),
        1 => _ = empty.recv(),
        2 => _ = full.send(actor.token()),
        3 => Select::new().recv(&empty, drop).send(&full, &mut Some(actor.token()), drop).wait(),
        4 => Semaphore::new(0).acquire().forget(),
        5 => _ = Barrier::new(2).wait(),
        _ => actor.team(2, |_, member| _ = hang(member)),
    }
    unreachable!("an endless wait has returned")
}

/// A destructor that blocks. It acts only where a cancellation is held back.
enum Farewell {
    Local(Actor),
    OnUnwind(Actor),
}

impl Drop for Farewell {
    fn drop(&mut self) {
        let actor = match self {
            Farewell::OnUnwind(_) if !gt::panicking() => return,
            Farewell::OnUnwind(actor) | Farewell::Local(actor) => actor,
        };
        // It starts only scoped threads, since a shutdown cancels any other.
        Actor { depth: 0, ..actor.fork() }.act();
    }
}

/// What the spawner does with a handle.
#[derive(Clone, Copy)]
struct Treatment {
    cancels: bool,
    joins: bool,
}

fn any_child(actor: &mut Actor) -> (Script, Treatment, impl FnOnce() -> u64 + use<>) {
    let treatment =
        Treatment { cancels: UNWINDS && actor.rng.u8(..3) == 0, joins: actor.rng.bool() };
    let (script, body) =
        Script::draw(actor, if treatment.cancels { Risk::Cancel } else { Risk::None });
    (script, treatment, body)
}

/// If the spawner is cancelled first, the threads that it meant to cancel must not hang.
struct Pending(Vec<(Script, Treatment, JoinHandle<u64>)>);

impl Drop for Pending {
    fn drop(&mut self) {
        self.0.iter().filter(|child| child.1.cancels).for_each(|child| child.2.cancel());
    }
}

pub(super) fn spawn(actor: &mut Actor) {
    let mut pending = Pending(Vec::new());
    for _ in 0..actor.rng.u8(1..4) {
        let (script, treatment, body) = any_child(actor);
        pending.0.push((script, treatment, actor.builder().spawn(body).unwrap()));
    }
    let token = actor.token();
    let with_result = gt::spawn(|| token);
    while !pending.0.is_empty() {
        actor.dawdle();
        let (script, treatment, thread) = pending.0.swap_remove(actor.rng.usize(..pending.0.len()));
        if treatment.cancels {
            thread.cancel();
        }
        if treatment.joins {
            script.check(thread.join());
        }
    }
    if actor.rng.bool() {
        assert!(with_result.join().is_ok());
    }
}

pub(super) fn scope(actor: &mut Actor) {
    let (borrowers, mut unjoined) = (Users::default(), Vec::new());
    let panics = UNWINDS && actor.rng.u8(..8) == 0;
    let outcome = catch(|| {
        gt::scope(|scope| {
            let mut children = Vec::new();
            for _ in 0..actor.rng.u8(1..4) {
                let ((script, treatment, body), borrow) = (any_child(actor), borrowers.enter());
                let thread = actor.builder().spawn_scoped(scope, move || (borrow, body()).1);
                children.push((script, treatment, thread.unwrap()));
            }
            // Results borrow too, and a thread may add to its own scope.
            let (mut late, borrowers) = (actor.fork(), &borrowers);
            let result = move || (late.dawdle(), borrowers.enter(), late.token());
            scope.spawn(move || mem::forget(scope.spawn(result)));
            for (script, treatment, thread) in children {
                actor.dawdle();
                if treatment.cancels {
                    thread.cancel();
                }
                if treatment.joins {
                    script.check(thread.join());
                } else {
                    unjoined.push((script, treatment));
                }
            }
            if panics {
                panic::panic_any(ExpectedPanic);
            }
        });
    });
    assert_eq!(borrowers.count(), 0, "a borrow has outlived its scope");
    let has_lost_panic = unjoined.iter().any(|(script, _)| script.has_panicked());
    match outcome {
        Ok(()) => {
            let is_whole = unjoined.iter().all(|(script, how)| script.has_ended() || how.cancels);
            assert!(is_whole, "a scope returned for unfinished work");
            assert!(!panics && !has_lost_panic, "a scope swallowed a panic");
        }
        Err(payload) if payload.is::<ExpectedPanic>() => assert!(panics),
        Err(payload) if is_lost_panic(&*payload) => assert!(has_lost_panic && !panics),
        Err(payload) => {
            assert!(payload.is::<Cancelled>() && actor.risk != Risk::None, "a scope unwound");
            panic::resume_unwind(payload);
        }
    }
}
