use std::sync::LazyLock;
use std::time::{Duration, Instant};

use gt::sync::mpsc::{RecvError, SendError};
use gt::sync::{Select, mpmc, mpsc};

use crate::support::{exact, ms, time_limit};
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

/// A mover makes one of two arms ready before it takes the other's readiness away, and the poller
/// undoes what its chosen arm did. So some arm is ready whenever the poller looks.
fn check_never_misses(poll: impl Fn(Duration) -> Option<()> + Sync, shift: impl Fn(usize) + Sync) {
    let (polls, shifts, misses) = (Count::default(), Count::default(), Count::default());
    let is_done = || polls.get() >= 4000 && shifts.get() >= 4000;
    mixed(2, |index| {
        while !is_done() {
            match index {
                0 => _ = misses.add(poll(brief(polls.add(1)) / 8).is_none().into()),
                _ => shift(shifts.add(1) % 2),
            }
        }
    });
    assert_eq!(misses.get(), 0);
}

/// Idle arms give the mover time to act between two of the poller's looks.
fn among_idle(select: Select<'_, ()>, timeout: Option<Duration>) -> Option<()> {
    static IDLE: LazyLock<[(mpmc::Sender<()>, mpmc::Receiver<()>); 8]> =
        LazyLock::new(|| [(); 8].map(|()| mpmc::channel()));
    let select = IDLE.iter().fold(select, |select, idle| select.recv(&idle.1, |_| unreachable!()));
    match timeout {
        Some(timeout) => select.wait_timeout(timeout),
        None => select.try_wait(),
    }
}

const TIMEOUTS: [fn(Duration) -> Option<Duration>; 3] = [|_| None, |_| Some(Duration::ZERO), Some];

#[test]
fn a_poll_finds_a_message_that_moves_between_channels() {
    for timeout in TIMEOUTS {
        let ends = [(); 2].map(|()| mpmc::channel());
        let put = |side: usize| ends[side].0.send(()).unwrap();
        put(0);
        let select = || Select::new().recv(&ends[0].1, |_| put(0)).recv(&ends[1].1, |_| put(1));
        let shift = |from: usize| (put(1 - from), ends[from].1.recv().unwrap()).1;
        check_never_misses(|brief| among_idle(select(), timeout(brief)), shift);
    }
}

#[test]
fn a_poll_finds_room_that_moves_between_channels() {
    for timeout in TIMEOUTS {
        let ends = [(); 2].map(|()| mpmc::sync_channel(1));
        let take = |side: usize| ends[side].1.recv().unwrap();
        ends[1].0.send(()).unwrap();
        let poll = |brief| {
            let (mut left, mut right) = (Some(()), Some(()));
            let select = Select::new().send(&ends[0].0, &mut left, |_| take(0));
            among_idle(select.send(&ends[1].0, &mut right, |_| take(1)), timeout(brief))
        };
        check_never_misses(poll, |from| (take(1 - from), ends[from].0.send(()).unwrap()).1);
    }
}

#[test]
fn a_poll_finds_a_waiter_or_a_disconnection_that_comes_as_a_message_goes() {
    let _limit = time_limit();
    let (runtime, start) = (exact(), std::sync::Barrier::new(2));
    for round in 0..600 {
        let ((put, message), (sender, receiver)) = (mpmc::channel(), mpmc::sync_channel(0));
        let (is_sending, is_disconnecting) = (round % 2 == 0, round % 4 < 2);
        let (own, other) = match is_sending {
            true => ((Some(sender), None), (None, Some(receiver))),
            false => ((None, Some(receiver)), (Some(sender), None)),
        };
        let waiter = || {
            let (sender, receiver): (Option<mpmc::Sender<()>>, Option<mpmc::Receiver<()>>) = other;
            if !is_disconnecting {
                _ = (sender.map(|end| end.send(())), receiver.map(|end| end.recv()));
            }
        };
        let poller = || {
            let (own, mut is_met) = (own, false);
            start.wait();
            while !is_met {
                let (mut unsent, mut met) = (Some(()), || is_met = true);
                let select = Select::new().recv(&message, |_| put.send(()).unwrap());
                let select = match &own {
                    (Some(sender), _) => select.send(sender, &mut unsent, move |_| met()),
                    (_, receiver) => select.recv(receiver.as_ref().unwrap(), move |_| met()),
                };
                assert!(among_idle(select, TIMEOUTS[round % 3](brief(round))).is_some());
            }
        };
        put.send(()).unwrap();
        std::thread::scope(|s| {
            s.spawn(poller);
            start.wait();
            // The message goes only when the waiter has blocked or finished.
            runtime.run(|| gt::scope(|s| (at(s, 40, waiter), message.recv().unwrap()).1));
        });
    }
}

#[test]
fn a_poll_is_no_waiter_and_may_name_a_channel_many_times() {
    let ((sender, receiver), (_idle, idle)) = (mpmc::sync_channel(0), mpmc::channel::<()>());
    mixed(3, |index| {
        for _ in 0..300 {
            let mut message = Some(());
            let select = Select::new().send(&sender, &mut message, drop);
            let arms = [&receiver, &idle].into_iter().cycle().skip(index).take(20);
            assert_eq!(arms.fold(select, |select, end| select.recv(end, drop)).try_wait(), None);
            assert!(sender.try_send(()).is_err() && receiver.try_recv().is_err());
        }
    });
}

#[test]
fn a_biased_select_takes_the_first_ready_arm() {
    let channels = [(); 40].map(|()| mpsc::channel());
    channels[3..].iter().for_each(|(sender, _)| (0..2).for_each(|_| sender.send(()).unwrap()));
    let next = || {
        let arms = channels.iter().enumerate();
        arms.fold(Select::new_biased(), |all, (n, ends)| all.recv(&ends.1, move |_| n)).try_wait()
    };
    assert!(std::iter::from_fn(next).eq((3..40).flat_map(|n| [n, n])));
}

#[test]
fn arms_of_any_size_and_alignment_are_run_or_dropped_once() {
    #[repr(align(64))]
    struct Aligned<T>(T);
    let (drops, (sender, receiver)) = (Count::default(), mpsc::channel());
    for round in 1..=50 {
        let (small, large, aligned) =
            (drops.token(), (drops.token(), [7u8; 999]), Aligned(drops.token()));
        sender.send(drops.token()).unwrap();
        let select = Select::new()
            .recv(&receiver, move |_| drop(small))
            .recv(&receiver, move |_| assert_eq!({ large }.1, [7; 999]))
            .recv(&receiver, move |_| drop({ aligned }.0));
        Box::new(select).wait();
        assert_eq!(drops.get(), 4 * round);
    }
}
