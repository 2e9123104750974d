//! Primitives at which the members of a team meet.

use std::panic;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicBool, AtomicUsize};

use gt::Schedule::{self, Dynamic, Guided, Static};
use gt::sync::{Barrier, Condvar, LazyLock, Mutex, Once, OnceLock, PoisonError};

use super::{Actor, catch, finally};
use crate::tools::{ExpectedPanic, UNWINDS, micros};

const LAPS: usize = 4;

/// A turn goes round the team, so one lost notification is a hang.
pub(super) fn condvar(actor: &mut Actor) {
    let (size, turn, changed) = (actor.rng.usize(2..5), Mutex::new(0), Condvar::new());
    actor.team(size, |index, member| {
        for mine in (0..LAPS).map(|lap| lap * size + index) {
            let mut turn = turn.lock().unwrap_or_else(PoisonError::into_inner);
            if member.rng.bool() {
                let timeout = micros(&mut member.rng, ..100);
                let waited = changed.wait_timeout_while(turn, timeout, |turn| *turn != mine);
                let (guard, result) = waited.unwrap_or_else(PoisonError::into_inner);
                assert_eq!(result.timed_out(), *guard != mine);
                turn = guard;
            }
            *changed.wait_while(turn, |turn| *turn != mine).unwrap() += 1;
            if size == 2 {
                changed.notify_one()
            } else {
                changed.notify_all()
            }
            member.dawdle();
        }
    });
    assert_eq!(turn.into_inner().unwrap(), LAPS * size);
}

pub(super) fn barrier(actor: &mut Actor) {
    let size = actor.rng.usize(1..6);
    let (barrier, arrivals, leaders) =
        (Barrier::new(size), AtomicUsize::new(0), AtomicUsize::new(0));
    actor.team(size, |_, member| {
        for lap in 1..=LAPS {
            member.dawdle();
            arrivals.fetch_add(1, Relaxed);
            leaders.fetch_add(barrier.wait().is_leader().into(), Relaxed);
            assert!(arrivals.load(Relaxed) >= lap * size, "a barrier opened early");
        }
    });
    assert_eq!(leaders.into_inner(), LAPS);
}

pub(super) fn park(actor: &mut Actor) {
    let (parker, is_told) = (OnceLock::<gt::Thread>::new(), AtomicBool::new(false));
    actor.team(2, |index, member| {
        member.dawdle();
        if index == 0 {
            let parker = parker.wait();
            is_told.store(true, Release);
            return parker.unpark();
        }
        parker.set(gt::current()).unwrap();
        gt::park_timeout(micros(&mut member.rng, ..50));
        while !is_told.load(Acquire) {
            gt::park();
        }
    });
}

/// Some initialisers panic and some are cancelled, but only one of each kind may succeed.
pub(super) fn once(actor: &mut Actor) {
    let (size, token) = (actor.rng.usize(1..6), actor.token());
    let successes = [(); 3].map(|()| AtomicUsize::new(0));
    let succeed = |kind: usize| _ = successes[kind].fetch_add(1, Relaxed);
    let (once, cell) = (Once::new(), OnceLock::new());
    let lazy = LazyLock::new(|| (succeed(0), token));
    let body = |_, member: &mut Actor| {
        if UNWINDS && member.rng.u8(..4) == 0 {
            // A cancellation that this swallows comes again at the next wait.
            _ = catch(|| once.call_once_force(|_| panic::panic_any(ExpectedPanic)));
            _ = catch(|| cell.get_or_init(|| panic::panic_any(ExpectedPanic)));
        }
        LazyLock::force(&lazy);
        once.call_once_force(|_| (member.dawdle(), succeed(1)).1);
        cell.get_or_init(|| (member.token(), member.dawdle(), succeed(2)));
        assert!(successes.iter().all(|count| count.load(Relaxed) > 0), "a call did not wait");
    };
    let check = || assert!(successes.iter().all(|count| count.load(Relaxed) <= 1), "run twice");
    finally(|| actor.team(size, body), check);
}

pub(super) fn any_schedule(actor: &mut Actor) -> Schedule {
    actor.pick(&[Static, Dynamic, Guided])(actor.rng.usize(1..9))
}

pub(super) fn parallel_for(actor: &mut Actor) {
    let (schedule, start) = (any_schedule(actor), actor.rng.usize(..100));
    let parts = Vec::from_iter((0..actor.rng.u8(..40)).map(|_| Mutex::new((actor.fork(), 0))));
    gt::parallel_for(start..start + parts.len(), schedule, |index| {
        let (part, visits) = &mut *parts[index - start].try_lock().unwrap();
        part.dawdle();
        *visits += 1;
    });
    let is_whole = parts.into_iter().all(|part| part.into_inner().is_ok_and(|part| part.1 == 1));
    assert!(is_whole, "parallel_for returned, and did not finish each index once");
}
