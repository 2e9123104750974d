//! The channels whose messages come from the clock.

use std::time::{Duration, Instant};

use gt::sync::Select;
use gt::sync::mpmc::{self, RecvTimeoutError, TryRecvError, after, at, never, tick};

use crate::support::{FOREVER, exact, ms, time_limit};
use crate::tools::{self, assert_cancelled, exactly, mixed};

#[test]
fn after_gives_one_message_and_stays_connected() {
    mixed(3, |_| {
        let (start, timer) = (Instant::now(), after(ms(5)));
        let due = timer.clone().recv().unwrap();
        assert!((start + ms(5)..=Instant::now()).contains(&due));
        assert_eq!(timer.try_recv(), Err(TryRecvError::Empty));
        assert_eq!(timer.recv_timeout(ms(1)), Err(RecvTimeoutError::Timeout));
    });
}

#[test]
fn a_timer_is_full_while_its_message_is_due() {
    let state = |end: &mpmc::Receiver<_>| (end.len(), end.is_full(), end.capacity());
    let now = Instant::now();
    let due = at(now);
    assert_eq!(state(&due), (1, true, Some(1)));
    assert_eq!(due.try_iter().collect::<Vec<_>>(), [now]);
    assert_eq!(
        [due, after(FOREVER), tick(FOREVER)].each_ref().map(state),
        [(0, false, Some(1)); 3]
    );
    let idle = [never(), after(Duration::MAX), tick(Duration::MAX)];
    assert_eq!(idle.each_ref().map(state), [(0, true, Some(0)); 3]);
    assert!(idle[0].same_channel(&idle[1]) && !at(now).same_channel(&at(now)));
}

#[test]
fn missed_ticks_do_not_pile_up() {
    let _limit = time_limit();
    let ticks = tick(ms(2));
    gt::sleep(ms(20));
    let asked_at = Instant::now();
    assert!(ticks.recv().unwrap() < asked_at);
    assert!(ticks.recv().unwrap() >= asked_at + ms(2));
}

#[test]
fn each_tick_goes_to_one_receiver_and_a_crowd_waits_quietly() {
    const CROWD: u64 = 100;
    let (_limit, runtime) = (time_limit(), exact());
    let mut times = runtime.run(|| {
        let ticks = tick(ms(1));
        let crowd = (0..CROWD).map(|_| ticks.clone()).map(|ticks| gt::spawn(move || ticks.recv()));
        Vec::from_iter(Vec::from_iter(crowd).into_iter().map(|one| one.join().unwrap().unwrap()))
    });
    times.sort();
    assert!(times.windows(2).all(|pair| pair[1] - pair[0] >= ms(1)));
    assert!(runtime.stats().switches < 10 * CROWD, "{:?}", runtime.stats());
}

#[test]
fn a_receiver_that_gives_up_leaves_the_timer_to_the_next() {
    exactly(|| {
        let (timer, idle) = (after(ms(50)), never::<()>());
        gt::scope(|s| {
            let hasty = tools::at(s, 50, || timer.recv_deadline(Instant::now() + ms(1)));
            let patient = tools::at(s, 40, || timer.recv_timeout(ms(100)));
            assert_ne!(hasty.join().unwrap().is_ok(), patient.join().unwrap().is_ok());
            let [watching, in_line] = [(); 2].map(|()| tools::at(s, 40, || idle.recv()));
            [in_line, watching].into_iter().for_each(assert_cancelled);
        });
    });
}

#[test]
fn a_select_wakes_for_its_earliest_timer() {
    mixed(3, |_| {
        let (_sender, silent) = mpmc::channel::<Instant>();
        let (start, ends) = (Instant::now(), [never(), after(FOREVER), tick(ms(2)), silent]);
        let select = || {
            let arms = ends.iter().enumerate();
            arms.fold(Select::new(), |select, (n, end)| select.recv(end, move |_| n))
        };
        assert_eq!([select().wait(), select().wait_timeout(FOREVER).unwrap()], [2, 2]);
        assert!(start.elapsed() >= ms(4));
        let idle = || Select::new().recv(&ends[0], drop).recv(&ends[1], drop);
        assert_eq!([idle().try_wait(), idle().wait_timeout(ms(1))], [None; 2]);
    });
}
