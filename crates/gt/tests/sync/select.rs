use std::time::{Duration, Instant};

use gt::sync::mpsc::{RecvError, SendError};
use gt::sync::{Select, mpmc, mpsc};

use crate::support::{ms, time_limit};
use crate::tools::*;

#[test]
fn ready_arms_are_chosen_evenly_among_idle_ones() {
    let channels = [(); 8].map(|()| mpsc::channel());
    let mut chosen = [0; 8];
    (0..3000).for_each(|_| channels[..2].iter().for_each(|(sender, _)| sender.send(()).unwrap()));
    for _ in 0..3000 {
        let arms = channels.iter().enumerate();
        let select = arms.fold(Select::new(), |select, (n, ends)| select.recv(&ends.1, move |_| n));
        chosen[select.wait()] += 1;
    }
    assert!(chosen[0] + chosen[1] == 3000 && chosen[0].min(chosen[1]) > 1200, "{chosen:?}");
}

#[test]
fn an_unchosen_message_stays_with_its_owner() {
    exactly(|| {
        let (full, _unread) = mpsc::sync_channel(0);
        let (sender, receiver) = mpmc::channel();
        let mut message = Some("kept");
        gt::scope(|s| {
            at(s, 10, || sender.send(7));
            let select = Select::new().send(&full, &mut message, |_| 0);
            assert_eq!(select.recv(&receiver, Result::unwrap).wait(), 7);
        });
        assert_eq!(message, Some("kept"));
        gt::scope(|s| {
            assert_cancelled(at(s, 40, || Select::new().send(&full, &mut message, drop).wait()));
        });
        assert_eq!(message, Some("kept"));
    });
}

#[test]
fn a_waiting_select_is_served_on_one_arm_only() {
    exactly(|| {
        let [(first, a), (second, b)] = [(); 2].map(|()| mpmc::sync_channel(0));
        gt::scope(|s| {
            let selecting = at(s, 40, || Select::new().recv(&a, |r| r).recv(&b, |r| r).wait());
            let behind = at(s, 35, || b.recv());
            gt::set_priority(60);
            first.try_send(1).unwrap();
            second.try_send(2).unwrap();
            selecting.cancel();
            assert_eq!([selecting, behind].map(|thread| thread.join().unwrap()), [Ok(1), Ok(2)]);
        });
    });
}

#[test]
fn a_disconnection_makes_an_arm_ready() {
    exactly(|| {
        let (sender, receiver) = mpmc::channel::<u8>();
        let (full, unread) = mpmc::sync_channel(0);
        gt::scope(|s| {
            let receiving = at(s, 40, || Select::new().recv(&receiver, |r| r).wait());
            let sending = at(s, 40, || Select::new().send(&full, &mut Some(7), |r| r).wait());
            drop((sender, unread));
            assert_eq!(receiving.join().unwrap(), Err(RecvError));
            assert_eq!(sending.join().unwrap(), Err(SendError(7)));
        });
    });
}

#[test]
fn a_select_does_not_meet_itself_and_accepts_any_timeout() {
    let _limit = time_limit();
    let (sender, receiver) = mpsc::sync_channel(0);
    let (start, mut message) = (Instant::now(), Some(1));
    for timeout in [Duration::ZERO, ms(5)] {
        let select = Select::new().send(&sender, &mut message, drop).recv(&receiver, drop);
        assert_eq!(select.wait_timeout(timeout), None);
    }
    assert!(start.elapsed() >= ms(5) && message.is_some());
    assert_eq!(Select::new().recv(&receiver, drop).try_wait(), None);
    assert_eq!(Select::new().recv(&receiver, drop).wait_deadline(start), None);
    gt::spawn(move || sender.send(2));
    assert_eq!(Select::new().recv(&receiver, |r| r).wait_timeout(Duration::MAX), Some(Ok(2)));
}

#[test]
fn waiting_with_no_arm_is_a_clear_panic() {
    let (sender, _receiver) = mpsc::channel::<u8>();
    assert!(panic_of(|| Select::new().send(&sender, &mut None, drop).wait()).contains("no arms"));
}

#[test]
fn selects_on_both_sides_pass_each_message_once() {
    const EACH: usize = 400;
    for bound in [0, 1] {
        let [(first, a), (second, b)] = [(); 2].map(|()| mpmc::sync_channel::<usize>(bound));
        let (seen, total) = ([(); 6 * EACH].map(|()| Count::default()), Count::default());
        let note = |n: Result<usize, _>| _ = (seen[n.unwrap()].add(1), total.add(1));
        mixed(6, |index| {
            let mut messages = (index * EACH..).take(EACH);
            let (mut left, mut right) = (None, None);
            for round in (0..).take_while(|_| total.get() < seen.len()) {
                left = left.or_else(|| messages.next());
                right = right.or_else(|| messages.next());
                Select::new()
                    .send(&first, &mut left, Result::unwrap)
                    .send(&second, &mut right, Result::unwrap)
                    .recv(&a, note)
                    .recv(&b, note)
                    .wait_timeout(brief(round));
            }
        });
        assert!(seen.iter().all(|count| count.get() == 1) && a.is_empty() && b.is_empty());
    }
}
