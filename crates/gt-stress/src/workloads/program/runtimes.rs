//! Runtimes that a program starts, and shuts down while their threads are busy.

use std::panic;
use std::time::Duration;

use gt::{Cancelled, Runtime};

use super::threads::Script;
use super::{Actor, Risk, catch};
use crate::tools::{UNWINDS, micros};

fn any_runtime(actor: &mut Actor) -> Runtime {
    Runtime::builder().workers(actor.rng.usize(1..=3)).build().unwrap()
}

pub(super) fn run(actor: &mut Actor) {
    let (runtime, (script, body)) = (any_runtime(actor), Script::draw_finite(actor));
    match catch(|| runtime.run(body)) {
        // The caller's own cancellation hides what came of the thread.
        Err(payload) if payload.is::<Cancelled>() => panic::resume_unwind(payload),
        outcome => script.check(outcome),
    }
}

pub(super) fn shut_down(actor: &mut Actor) {
    let runtime = any_runtime(actor);
    let start = |_| {
        let (script, body) = Script::draw(actor, Risk::Shutdown);
        (script, actor.builder().spawn_on(&runtime, body).unwrap())
    };
    let threads = Vec::from_iter((0..3).map(start));
    gt::sleep(micros(&mut actor.rng, ..3_000));
    let has_waited = match actor.rng.u8(..3) {
        0 => runtime.shutdown_timeout(actor.pick(&[Duration::ZERO, Duration::MAX])).is_ok(),
        1 => (runtime.dump(), runtime.stats(), drop(runtime), UNWINDS).3,
        _ => (drop(runtime), UNWINDS).1,
    };
    for (script, thread) in threads {
        assert!(thread.is_finished() || !has_waited, "a thread has outlived its runtime");
        script.check(thread.join());
    }
}
