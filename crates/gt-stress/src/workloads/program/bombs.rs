//! Destructors that panic. No step here can be cancelled while it holds one, which would abort.

#![cfg_attr(panic = "abort", allow(dead_code, reason = "the steps need unwinding"))]

use std::panic;

use gt::sync::{Select, mpsc};

use super::groups::any_schedule;
use super::world::Token;
use super::{Actor, catch};
use crate::tools::ExpectedPanic;

/// Its destructor drops one token and panics, with a bomb that holds the others if there are any.
pub(super) struct Bomb(Vec<Token>);

impl Actor {
    pub(super) fn bomb(&mut self) -> Bomb {
        Bomb((0..self.rng.u8(1..4)).map(|_| self.token()).collect())
    }
}

impl Drop for Bomb {
    fn drop(&mut self) {
        self.0.pop();
        if self.0.is_empty() {
            panic::panic_any(ExpectedPanic);
        }
        panic::resume_unwind(Box::new(Bomb(std::mem::take(&mut self.0))));
    }
}

/// Checks that `body` unwinds with a bomb's panic, and drops each payload that follows from it.
fn explodes(body: impl FnOnce()) {
    let mut payload = catch(body).expect_err("a destructor's panic was swallowed");
    while payload.is::<Bomb>() {
        payload = catch(|| drop(payload)).unwrap_err();
    }
    if !payload.is::<ExpectedPanic>() {
        panic::resume_unwind(payload);
    }
}

pub(super) fn unread_messages(actor: &mut Actor) {
    let count = actor.pick(&[1, 2, 3, 200]);
    let (sender, receiver) = mpsc::sync_channel(count);
    (0..count).for_each(|_| sender.try_send(actor.bomb()).unwrap());
    explodes(|| drop(receiver));
    explodes(|| drop(sender.try_send(actor.bomb())));
}

pub(super) fn unused_closures(actor: &mut Actor) {
    let (bomb, refused) = (actor.bomb(), || gt::Builder::new().priority(64));
    explodes(|| drop(refused().spawn(|| bomb)));
    explodes(|| gt::scope(|scope| drop(refused().spawn_scoped(scope, holder(actor.bomb())))));
    let (sender, receiver) = mpsc::channel();
    if actor.rng.bool() && !gt::panicking() {
        sender.send(actor.bomb()).unwrap();
    }
    let select = (0..actor.rng.u8(2..5)).fold(Select::new(), |select, _| {
        let then = holder(actor.bomb());
        select.recv(&receiver, |_| then())
    });
    // A select that is dropped during an unwinding starts no other.
    if gt::panicking() { drop(select) } else { explodes(|| _ = select.try_wait()) }
}

fn holder(bomb: Bomb) -> impl FnOnce() + Send {
    || drop(bomb)
}

/// Several iterations panic, each with a bomb for its payload.
pub(super) fn parallel_payloads(actor: &mut Actor) {
    let schedule = any_schedule(actor);
    let parts = Vec::from_iter((0..16).map(|_| gt::sync::Mutex::new(actor.fork())));
    explodes(|| {
        gt::parallel_for(0..parts.len(), schedule, |index| {
            let part = &mut *parts[index].try_lock().unwrap();
            part.dawdle();
            panic::resume_unwind(Box::new(part.bomb()));
        });
    });
}
