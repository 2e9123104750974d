//! Channels and `Select`, with every way to send and to receive.

use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use gt::sync::mpmc::{self, Receiver, Sender, TrySendError};
use gt::sync::{Mutex, Select, mpsc};

use super::world::Token;
use super::{Actor, finally};

const EACH: usize = 8;

/// The numbers of one sender are `EACH` in a row.
struct Message {
    number: usize,
    _token: Token,
}

/// Which of the two channels an operation used.
type Side = usize;

/// Each message whose send succeeded is received once or is still in its channel, and no other is.
pub(super) fn traffic(actor: &mut Actor) {
    let (senders, receivers) = (actor.rng.usize(1..4), actor.rng.usize(1..4));
    let channel = |_| match actor.pick(&[None, Some(0), Some(0), Some(1), Some(3)]) {
        Some(bound) => mpmc::sync_channel(bound),
        None => mpmc::channel(),
    };
    let (outboxes, inboxes): (Vec<_>, Vec<_>) = (0..1 + senders % 2).map(channel).unzip();
    let outboxes = Vec::from_iter(vec![outboxes; senders].into_iter().map(Mutex::new));
    let counts = || Vec::from_iter((0..senders * EACH).map(|_| AtomicUsize::new(0)));
    let (sent, received) = (counts(), counts());
    let member = |index: usize, member: &mut Actor| match outboxes.get(index) {
        Some(outboxes) => {
            let outboxes = std::mem::take(&mut *outboxes.try_lock().unwrap());
            for (number, count) in sent.iter().enumerate().skip(index * EACH).take(EACH) {
                send(member, &outboxes, number);
                count.fetch_add(1, Relaxed);
                member.dawdle();
            }
        }
        None => {
            let mut latest = vec![[None; 2]; senders];
            while let Some((side, Message { number, .. })) = receive(member, &inboxes) {
                received[number].fetch_add(1, Relaxed);
                let before = latest[number / EACH][side].replace(number);
                assert!(before < Some(number), "one sender's messages changed places");
            }
        }
    };
    let check = || {
        for left in inboxes.iter().flat_map(Receiver::try_iter) {
            received[left.number].fetch_add(1, Relaxed);
        }
        let read = |counts: &[AtomicUsize]| Vec::from_iter(counts.iter().map(|n| n.load(Relaxed)));
        assert_eq!(read(&sent), read(&received), "a message was lost or doubled");
    };
    finally(|| actor.team(senders + receivers, member), check);
}

/// The receivers outlive every send.
fn send(actor: &mut Actor, outboxes: &[Sender<Message>], number: usize) {
    let message = Message { number, _token: actor.token() };
    let outbox = &outboxes[actor.rng.usize(..outboxes.len())];
    let mut unsent = Some(message);
    match actor.rng.u8(..6) {
        0 => match outbox.try_send(unsent.take().unwrap()) {
            Err(TrySendError::Full(message)) => unsent = Some(message),
            other => assert!(other.is_ok()),
        },
        1 => {
            let message = unsent.take().unwrap();
            actor.timed(|timeout| {
                let outcome = outbox.send_timeout(message, timeout);
                outcome.map_err(|error| unsent = Some(error.into_inner())).ok()
            });
        }
        2 | 3 => {
            let select = Select::new().send(outbox, &mut unsent, Result::unwrap);
            let is_sent = choose(actor, select).is_some();
            assert_eq!(is_sent, unsent.is_none());
        }
        _ => {}
    }
    unsent.into_iter().for_each(|message| outbox.send(message).unwrap());
}

fn choose<R>(actor: &mut Actor, select: Select<'_, R>) -> Option<R> {
    match actor.rng.u8(..3) {
        0 => select.try_wait(),
        1 => actor.timed(|timeout| select.wait_timeout(timeout)),
        _ => Some(select.wait()),
    }
}

/// `None` when every channel is empty and disconnected.
fn receive(actor: &mut Actor, inboxes: &[Receiver<Message>]) -> Option<(Side, Message)> {
    let select = || {
        inboxes.iter().enumerate().fold(Select::new(), |select, (side, inbox)| {
            select.recv(inbox, move |got| got.ok().map(|message| (side, message)))
        })
    };
    let side = actor.rng.usize(..inboxes.len());
    let early = match actor.rng.u8(..4) {
        0 => inboxes[side].try_recv().ok().map(|message| (side, message)),
        1 => {
            let waited = actor.timed(|timeout| match inboxes[side].recv_timeout(timeout) {
                Err(mpmc::RecvTimeoutError::Timeout) => None,
                other => Some(other.ok()),
            });
            waited.flatten().map(|message| (side, message))
        }
        2 => choose(actor, select()).flatten(),
        _ => None,
    };
    // Once one channel is disconnected, the senders are leaving the other too.
    let in_turn = || (0..inboxes.len()).find_map(|side| Some((side, inboxes[side].recv().ok()?)));
    early.or_else(|| if inboxes.len() > 1 { select().wait() } else { None }).or_else(in_turn)
}

/// One member adds a message before it takes one, and the other puts back what it takes. So one of
/// the channels has a message whenever the second looks.
pub(super) fn moving_message(actor: &mut Actor) {
    let ends = [(); 2].map(|()| mpmc::channel());
    let put = |side: Side| ends[side].0.send(()).unwrap();
    put(0);
    actor.team(2, |index, member| {
        let (_open, idle) = mpsc::channel::<()>();
        for from in (0..2).cycle().take(200) {
            if index == 0 {
                put(1 - from);
                ends[from].1.recv().unwrap();
            } else {
                let select = Select::new().recv(&idle, |_| unreachable!());
                let select = select.recv(&ends[0].1, |_| put(0)).recv(&ends[1].1, |_| put(1));
                assert!(choose(member, select).is_some(), "a select missed a ready arm");
            }
        }
    });
}
