//! gt's channels. Each message must arrive once, and those of one sender in order.

use std::sync::mpsc::RecvTimeoutError::{Disconnected, Timeout};

use fastrand::Rng;
use gt::sync::{Select, mpmc};

use crate::tools::{dawdle, fan_out, join, micros, start};

const SENDERS: usize = 4;
const EACH: usize = 40;

type Message = Box<(usize, usize)>;

fn any_channel(rng: &mut Rng) -> (mpmc::Sender<Message>, mpmc::Receiver<Message>) {
    match rng.usize(..5) {
        4 => mpmc::channel(),
        size => mpmc::sync_channel(size * size),
    }
}

fn check_complete(received: Vec<Vec<Message>>) {
    let mut all: Vec<_> = received.into_iter().flatten().map(|message| *message).collect();
    all.sort_unstable();
    assert_eq!(all, Vec::from_iter((0..SENDERS * EACH).map(|n| (n / EACH, n % EACH))));
}

pub(super) fn channel(mut rng: Rng) {
    let (sender, receiver) = any_channel(&mut rng);
    let senders = start(&mut rng, SENDERS, move |index, rng| {
        for number in 0..EACH {
            dawdle(rng);
            sender.send(Box::new((index, number))).unwrap();
        }
    });
    let count = rng.usize(1..4);
    let received = fan_out(&mut rng, count, move |_, rng| {
        let mut received = Vec::new();
        loop {
            let outcome = match rng.bool() {
                true => receiver.recv_timeout(micros(rng, ..100)),
                false => receiver.recv().map_err(|_| Disconnected),
            };
            match outcome {
                Ok(message) => received.push(message),
                Err(Timeout) => dawdle(rng),
                Err(Disconnected) => return received,
            }
        }
    });
    for (received, sender) in received.iter().flat_map(|one| (0..SENDERS).map(move |s| (one, s))) {
        assert!(received.iter().filter(|message| message.0 == sender).is_sorted());
    }
    check_complete(received);
    join(senders);
}

/// Both sides select over the same two channels.
pub(super) fn select(mut rng: Rng) {
    let ((left, from_left), (right, from_right)) = (any_channel(&mut rng), any_channel(&mut rng));
    let senders = start(&mut rng, SENDERS, move |index, rng| {
        for number in 0..EACH {
            let [mut one, mut other] = [(); 2].map(|()| Some(Box::new((index, number))));
            while one.is_some() && other.is_some() {
                let select = Select::new().send(&left, &mut one, |sent| sent.unwrap());
                select
                    .send(&right, &mut other, |sent| sent.unwrap())
                    .wait_timeout(micros(rng, ..500));
            }
            dawdle(rng);
        }
    });
    check_complete(fan_out(&mut rng, 2, move |_, rng| {
        let mut received = Vec::new();
        loop {
            let select = Select::new().recv(&from_left, |got| got).recv(&from_right, |got| got);
            match if rng.bool() {
                Some(select.wait())
            } else {
                select.wait_timeout(micros(rng, ..100))
            } {
                Some(Ok(message)) => received.push(message),
                Some(Err(_)) => break,
                None => dawdle(rng),
            }
        }
        // No sender is left on one channel, so the last are about to leave the other.
        received.extend(from_left.iter().chain(from_right.iter()));
        received
    }));
    join(senders);
}
