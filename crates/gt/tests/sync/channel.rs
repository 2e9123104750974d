use std::collections::VecDeque;
use std::time::{Duration, Instant};

use gt::sync::mpmc::{self, SendTimeoutError};
use gt::sync::mpsc::{self, RecvError, RecvTimeoutError, SendError, TryRecvError, TrySendError};

use crate::support::{Log, ms, time_limit};
use crate::tools::*;

#[test]
fn messages_outlive_their_senders() {
    let (sender, receiver) = mpsc::channel();
    assert_eq!(receiver.try_recv(), Err(TryRecvError::Empty));
    (0..1000).for_each(|n| sender.clone().send(n).unwrap());
    assert!(receiver.try_iter().take(500).eq(0..500));
    drop(sender);
    assert!(receiver.iter().take(250).eq(500..750));
    assert!(receiver.into_iter().eq(750..1000));
}

#[test]
fn the_last_receiver_drops_what_is_left() {
    let drops = Count::default();
    let (sender, receiver) = mpmc::channel();
    (0..300).for_each(|_| sender.send(drops.token()).unwrap());
    drop(receiver.clone());
    assert_eq!((drops.get(), sender.len()), (0, 300));
    drop(receiver);
    assert_eq!(drops.get(), 300);
    let returned = sender.send(drops.token()).unwrap_err();
    assert_eq!(drops.get(), 300);
    drop(returned);
}

#[test]
fn a_message_may_use_its_own_channel_when_it_is_dropped() {
    struct Reply(#[allow(dead_code)] mpsc::Sender<Reply>);
    let _limit = time_limit();
    let (sender, receiver) = mpsc::channel();
    sender.send(Reply(sender.clone())).unwrap();
    drop(receiver);
    assert!(sender.send(Reply(sender.clone())).is_err());
}

#[test]
fn disconnecting_wakes_every_waiter() {
    exactly(|| {
        let (sender, receiver) = mpmc::channel::<u8>();
        let (full, unread) = mpmc::sync_channel(0);
        gt::scope(|s| {
            let receivers = [(); 2].map(|()| at(s, 40, || receiver.recv()));
            let senders = [(); 2].map(|()| at(s, 40, || full.send(7)));
            drop((sender, unread));
            assert_eq!(receivers.map(|thread| thread.join().unwrap()), [Err(RecvError); 2]);
            assert_eq!(senders.map(|thread| thread.join().unwrap()), [Err(SendError(7)); 2]);
        });
    });
}

#[test]
fn a_rendezvous_needs_both_sides() {
    exactly(|| {
        let (sender, receiver) = mpmc::sync_channel(0);
        assert_eq!(sender.try_send(1), Err(TrySendError::Full(1)));
        gt::scope(|s| {
            let sending = at(s, 40, || sender.send(2));
            assert!(!sending.is_finished() && receiver.is_empty());
            assert_eq!(receiver.try_recv(), Ok(2));
            assert!(sending.is_finished());
            let receiving = at(s, 40, || receiver.recv());
            assert_eq!(sender.try_send(3), Ok(()));
            assert_eq!(receiving.join().unwrap(), Ok(3));
        });
    });
}

/// The bounds lie around one and two blocks of the buffer, so that waiting senders meet each shape.
#[test]
fn a_bounded_channel_behaves_as_a_queue_followed_by_its_waiting_senders() {
    exactly(|| {
        for bound in [1, 2, 3, 4, 5, 7, 8, 9, 13] {
            let (sender, receiver) = mpmc::sync_channel::<[u64; 128]>(bound);
            let (mut model, mut random) = (VecDeque::new(), bound as u64);
            gt::scope(|s| {
                // Owned here, so that a failure frees the senders and the scope can end.
                let receiver = receiver;
                for step in 0..600 {
                    random = random.wrapping_mul(6364136223846793005).wrapping_add(1);
                    if (random >> 60) < if step % 100 < 50 { 11 } else { 5 } {
                        let sender = &sender;
                        at(s, 40, move || sender.send([step; 128]).unwrap());
                        model.push_back(step);
                    } else {
                        assert_eq!(receiver.try_recv().ok().map(|m| m[127]), model.pop_front());
                    }
                    assert_eq!(receiver.len(), model.len().min(bound));
                }
                assert!(receiver.try_iter().map(|message| message[0]).eq(model));
            });
        }
    });
}

#[test]
fn receivers_and_senders_are_served_by_priority() {
    exactly(|| {
        let (log, (sender, receiver)) = (&Log::default(), &mpmc::sync_channel(0));
        gt::scope(|s| {
            for (index, priority) in ARRIVALS.into_iter().enumerate() {
                at(s, priority, move || receiver.recv().map(|_| log.push(index.to_string())));
            }
            (0..4).for_each(|_| sender.send(0).unwrap());
            assert_eq!(log.take(), BY_PRIORITY);
            for (index, priority) in ARRIVALS.into_iter().enumerate() {
                at(s, priority, move || sender.send(index));
            }
            assert!(receiver.try_iter().map(|index| index.to_string()).eq(BY_PRIORITY));
        });
    });
}

#[test]
fn timeouts_never_end_early_and_accept_any_length() {
    let _limit = time_limit();
    let (sender, receiver) = mpsc::sync_channel(1);
    let start = Instant::now();
    assert_eq!(receiver.recv_timeout(Duration::ZERO), Err(RecvTimeoutError::Timeout));
    assert_eq!(receiver.recv_deadline(start + ms(5)), Err(RecvTimeoutError::Timeout));
    assert_eq!(sender.send_timeout(1, Duration::ZERO), Ok(()));
    assert_eq!(sender.send_deadline(2, start), Err(SendTimeoutError::Timeout(2)));
    assert_eq!(sender.send_timeout(2, ms(5)), Err(SendTimeoutError::Timeout(2)));
    assert!(start.elapsed() >= ms(10));
    let sending = gt::spawn(move || sender.send_timeout(3, Duration::MAX));
    assert_eq!(receiver.recv_timeout(Duration::ZERO), Ok(1));
    assert_eq!(receiver.recv_timeout(Duration::MAX), Ok(3));
    assert_eq!(receiver.recv_timeout(Duration::MAX), Err(RecvTimeoutError::Disconnected));
    assert_eq!(sending.join().unwrap(), Ok(()));
}

#[test]
fn racing_timeouts_deliver_each_message_once_and_in_order() {
    const EACH: usize = 1000;
    for (sender, receiver) in [mpmc::sync_channel(0), mpmc::sync_channel(2), mpmc::channel()] {
        let (seen, total) = ([(); 3 * EACH].map(|()| Count::default()), Count::default());
        mixed(6, |index| {
            if index < 3 {
                for n in 0..EACH {
                    (n..).find(|&round| sender.send_timeout((index, n), brief(round)).is_ok());
                }
                return;
            }
            let mut latest = [None; 3];
            for round in (0..).take_while(|_| total.get() < seen.len()) {
                if let Ok((from, n)) = receiver.recv_timeout(brief(round)) {
                    assert!(latest[from].replace(n) < Some(n));
                    seen[from * EACH + n].add(1);
                    total.add(1);
                }
            }
        });
        assert!(seen.iter().all(|count| count.get() == 1) && receiver.is_empty());
    }
}

#[test]
fn a_cancelled_sender_drops_its_message_and_a_cancelled_receiver_takes_none() {
    exactly(|| {
        let drops = Count::default();
        let (sender, receiver) = mpmc::sync_channel(1);
        gt::scope(|s| {
            assert_cancelled(at(s, 40, || receiver.recv()));
            sender.send(drops.token()).unwrap();
            assert_cancelled(at(s, 40, || sender.send(drops.token())));
            assert_eq!((drops.get(), receiver.len()), (1, 1));
            // Cancelled before it starts, it leaves a message that is there.
            assert_cancelled(at(s, 10, || receiver.recv()));
            assert_eq!((drops.get(), receiver.len()), (1, 1));
        });
    });
}

#[test]
fn a_receiver_that_is_served_and_then_cancelled_gets_its_message() {
    exactly(|| {
        let (sender, receiver) = mpmc::channel();
        gt::scope(|s| {
            let receiving = at(s, 40, || receiver.recv());
            gt::set_priority(60);
            sender.send(7).unwrap();
            receiving.cancel();
            assert_eq!(receiving.join().unwrap(), Ok(7));
        });
    });
}

#[test]
fn ends_know_their_channel_and_whether_it_is_full() {
    let channels = [mpmc::sync_channel(0), mpmc::sync_channel(1), mpmc::channel()];
    let full = || channels.each_ref().map(|(one, other)| [one.is_full(), other.is_full()]);
    assert_eq!(full(), [[true; 2], [false; 2], [false; 2]]);
    channels[1..].iter().for_each(|(sender, _)| sender.send(()).unwrap());
    assert_eq!(full(), [[true; 2], [true; 2], [false; 2]]);
    let (sender, receiver) = channels[0].clone();
    let same = |(one, other): &_| [sender.same_channel(one), receiver.same_channel(other)];
    assert_eq!(channels.each_ref().map(same), [[true; 2], [false; 2], [false; 2]]);
}
