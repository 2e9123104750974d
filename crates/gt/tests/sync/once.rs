use gt::sync::{LazyLock, Once, OnceLock};

use crate::support::{ms, time_limit};
use crate::tools::*;

#[test]
fn one_closure_runs_and_everyone_waits_for_it() {
    let (cells, runs) = ([(); 50].map(|()| OnceLock::new()), Count::default());
    mixed(6, |index| {
        for (n, cell) in cells.iter().enumerate() {
            let make = || (gt::sleep(ms(1)), runs.add(1)).1;
            assert_eq!(*if index < 4 { cell.get_or_init(make) } else { cell.wait() }, n);
        }
    });
    assert_eq!(runs.get(), 50);
}

#[test]
fn poison_reaches_waiters_until_a_forced_call_ends_it() {
    exactly(|| {
        let once = Once::new();
        gt::scope(|s| {
            let (plain, forced) = (at(s, 40, || once.wait()), at(s, 40, || once.wait_force()));
            assert_eq!(panic_of(|| once.call_once(|| panic!("first"))), "first");
            assert!(plain.join().is_err() && !forced.is_finished() && !once.is_completed());
            assert!(panic_of(|| once.call_once(|| ())).contains("poisoned"));
            once.call_once_force(|state| assert!(state.is_poisoned()));
            assert!(forced.is_finished() && once.is_completed());
            once.call_once(|| unreachable!());
        });
    });
}

#[test]
fn a_cancelled_waiter_changes_nothing_and_a_cancelled_initialiser_is_replaced() {
    exactly(|| {
        let cell = OnceLock::new();
        gt::scope(|s| {
            let first = at(s, 40, || *cell.get_or_init(|| (gt::park(), 1).1));
            let [second, third] =
                [2, 3].map(|n| (n, &cell)).map(|(n, cell)| at(s, 40, move || cell.set(n)));
            assert_cancelled(second);
            assert!(cell.get().is_none() && !third.is_finished());
            assert_cancelled(first);
            assert_eq!((third.join().unwrap(), cell.get()), (Ok(()), Some(&3)));
        });
    });
}

#[test]
fn initialising_from_within_is_a_clear_panic() {
    let _limit = time_limit();
    let cell = OnceLock::new();
    assert!(panic_of(|| cell.get_or_init(|| *cell.get_or_init(|| 1))).contains("itself"));
    assert_eq!(cell.set(2), Ok(()));
}

#[test]
fn a_cell_owns_its_value() {
    let drops = Count::default();
    let mut cell = OnceLock::from(drops.token());
    assert!(cell.set(drops.token()).is_err() && cell.get_mut().is_some());
    assert_eq!(drops.get(), 1);
    assert!(cell.take().is_some() && cell.get().is_none() && cell.set(drops.token()).is_ok());
    drop(cell);
    assert_eq!(drops.get(), 3);
    assert!(OnceLock::from(1).clone() == OnceLock::from(1) && OnceLock::from(1) != OnceLock::new());
}

#[test]
fn a_lazy_value_is_made_once_or_poisoned() {
    let runs = Count::default();
    let mut lazy = LazyLock::new(|| (gt::sleep(ms(2)), runs.add(1) + 7).1);
    assert_eq!(LazyLock::get(&lazy), None);
    mixed(3, |_| assert_eq!(*lazy, 7));
    *lazy += 1;
    assert_eq!((LazyLock::get_mut(&mut lazy), runs.get()), (Some(&mut 8), 1));

    let broken = LazyLock::<u8>::new(|| panic!("first"));
    assert_eq!(panic_of(|| *broken), "first");
    assert!(panic_of(|| *broken).contains("poisoned"));
}
