//! Threads wait for futures, and futures for threads.

use std::cell::RefCell;
use std::future::{pending, poll_fn};
use std::pin::pin;
use std::sync::Arc;
use std::task::{Context, Poll, Wake, Waker};

use crate::support::*;

#[test]
fn awaiting_a_thread_gives_what_join_would_once_its_thread_locals_are_gone() {
    thread_local!(static KEPT: RefCell<Option<Arc<()>>> = const { RefCell::new(None) });
    let (_limit, runtime, token) = (time_limit(), restless(2), Arc::new(()));
    let await_many = || {
        for number in 0..2000 {
            let kept = token.clone();
            let thread = runtime.spawn(move || (KEPT.set(Some(kept)), vec![number]).1);
            assert_eq!(gt::block_on(thread).unwrap(), [number]);
            assert_eq!(Arc::strong_count(&token), 1);
        }
    };
    await_many();
    runtime.run(await_many);
    assert_eq!(gt::block_on(runtime.spawn(|| -> u8 { gt::exit(3u8) })).unwrap(), 3);
    let sleeper = runtime.spawn(|| gt::sleep(FOREVER));
    sleeper.cancel();
    assert!(gt::block_on(sleeper).unwrap_err().is::<gt::Cancelled>());
}

#[test]
fn a_future_keeps_only_its_latest_waker_and_dropping_it_detaches_the_thread() {
    struct Unused;
    impl Wake for Unused {
        fn wake(self: Arc<Unused>) {}
    }
    let (_limit, runtime, result) = (time_limit(), runtime(1), Arc::new(()));
    let (wakers, value) = ([Arc::new(Unused), Arc::new(Unused)], result.clone());
    let counts = || wakers.each_ref().map(Arc::strong_count);
    let thread = runtime.spawn(move || (gt::park(), value).1);
    let handle = thread.thread().clone();
    {
        let mut future = pin!(thread.into_future());
        for waker in wakers.clone().map(Waker::from) {
            assert!(future.as_mut().poll(&mut Context::from_waker(&waker)).is_pending());
        }
        assert_eq!(counts(), [1, 2]);
    }
    assert_eq!(counts(), [1, 1]);
    handle.unpark();
    wait_until(|| Arc::strong_count(&result) == 1);
}

#[test]
fn block_on_parks_can_be_cancelled_and_leaves_the_park_token() {
    let (_limit, runtime) = (time_limit(), exact());
    let waiter = runtime.spawn(|| gt::block_on(pending::<()>()));
    wait_until(|| runtime.dump().threads()[0].waits_on() == Some("future"));
    waiter.cancel();
    assert!(waiter.join().unwrap_err().is::<gt::Cancelled>());
    runtime.run(|| {
        gt::current().unpark();
        // A future that wakes itself must let this one run.
        let other = gt::spawn(|| ());
        gt::block_on(poll_fn(|context| {
            context.waker().wake_by_ref();
            if other.is_finished() { Poll::Ready(()) } else { Poll::Pending }
        }));
        gt::park();
    });
}
