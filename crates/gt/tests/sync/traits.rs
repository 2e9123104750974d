//! Traits and formats are std's.

use std::cell::Cell;
use std::marker::PhantomData;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::rc::Rc;

/// An inherent constant hides a trait's, but only where its bound holds.
struct Probe<T: ?Sized>(PhantomData<T>);

macro_rules! probes {
    ($($name:ident: $bound:ident),*) => {
        trait Lacks { $(const $name: bool = false;)* }
        impl<T: ?Sized> Lacks for Probe<T> {}
        $(impl<T: ?Sized + $bound> Probe<T> { const $name: bool = true; })*
    };
}
probes!(SEND: Send, SYNC: Sync, UNWIND: UnwindSafe, REF_UNWIND: RefUnwindSafe, UNPIN: Unpin);

/// The value of `$body` with std's names in scope equals that with gt's.
macro_rules! assert_as_in_std {
    ($what:expr, $body:expr) => {{
        #[allow(unused_imports)]
        let expected = {
            use std::{
                sync::*,
                thread::{AccessError, Builder, LocalKey, Scope, Thread, ThreadId},
            };
            $body
        };
        #[allow(unused_imports)]
        let found = {
            use gt::{AccessError, Builder, LocalKey, Scope, Thread, ThreadId, sync::*};
            $body
        };
        assert_eq!(found, expected, "{}", $what);
    }};
}

macro_rules! check_traits {
    ($($type:ty),*) => {$({
        let what = format!("{} with T = {}", stringify!($type), std::any::type_name::<T>());
        assert_as_in_std!(what, {
            type P = Probe<$type>;
            [P::SEND, P::SYNC, P::UNWIND, P::REF_UNWIND, P::UNPIN]
        });
    })*};
}

macro_rules! check_with {
    ($($value:ty),*) => {$({
        type T = $value;
        check_traits!(Mutex<T>, MutexGuard<'static, T>, OnceLock<T>, LazyLock<T>, LazyLock<u8, T>);
        check_traits!(RwLock<T>, RwLockReadGuard<'static, T>, RwLockWriteGuard<'static, T>);
        check_traits!(mpsc::Sender<T>, mpsc::SyncSender<T>, mpsc::Receiver<T>);
        check_traits!(mpsc::Iter<'static, T>, mpsc::TryIter<'static, T>, mpsc::IntoIter<T>);
        check_traits!(Condvar, WaitTimeoutResult, Barrier, BarrierWaitResult, Once, OnceState);
        check_traits!(Scope<'static, 'static>, Builder, Thread, ThreadId);
        check_traits!(LocalKey<T>, AccessError);
    })*};
}

#[test]
fn auto_traits_are_stds() {
    check_with!(u8, Cell<u8>, Rc<u8>, std::sync::MutexGuard<'static, u8>, &'static mut u8);
    check_with!(std::marker::PhantomPinned);
}

#[test]
fn a_scoped_handle_can_be_sent_and_shared() {
    type P = Probe<gt::ScopedJoinHandle<'static, Cell<u8>>>;
    assert_eq!([P::SEND, P::SYNC], [true, true]);
}

#[test]
fn a_select_has_the_auto_traits_of_a_box_of_closures() {
    type P = Probe<gt::sync::Select<'static, std::marker::PhantomPinned>>;
    assert_eq!([P::SEND, P::SYNC, P::UNPIN], [false, false, true]);
}

#[test]
fn the_iterators_that_wait_are_fused() {
    fn count(messages: impl std::iter::FusedIterator) -> usize {
        messages.count()
    }
    let (one, many) = (gt::sync::mpsc::channel::<u8>().1, gt::sync::mpmc::channel::<u8>().1);
    assert_eq!([count(one.iter()), count(many.iter()), count(many.into_iter())], [0; 3]);
}

#[test]
#[expect(deprecated)]
fn stds_deprecated_names_work() {
    static ONCE: gt::sync::Once = gt::sync::ONCE_INIT;
    let start = std::time::Instant::now();
    ONCE.call_once(|| gt::sleep_ms(2));
    gt::park_timeout_ms(0);
    assert!(start.elapsed() >= crate::support::ms(2));
}

#[test]
fn debug_formats_are_stds() {
    assert_as_in_std!("Debug", {
        let (mutex, lock, lazy) = (Mutex::new(1), RwLock::new(2), LazyLock::<u8>::default());
        let mut seen = vec![format!("{mutex:?} {lock:?} {lazy:?} {:?}", lock.read())];
        let (locked, writing) = (mutex.lock().unwrap(), lock.write().unwrap());
        seen.push(format!("{lock:?} {locked:?} {locked} {writing} {} {lazy:?}", *lazy));
        seen.push(format!("{:?}", (Condvar::default(), Once::new(), Barrier::new(1).wait())));
        seen.push(format!("{:?}", (OnceLock::<u8>::new(), OnceLock::from(3), Barrier::new(1))));
        seen.push(format!("{:?}", (mpsc::channel::<u8>(), mpsc::sync_channel::<u8>(0))));
        Once::new().call_once_force(|state| seen.push(format!("{state:?}")));
        seen
    });
}
