//! Bad settings are refused by name, and good ones take effect.

use std::io::ErrorKind;
use std::time::Duration;

use gt::{Backend, Runtime, RuntimeBuilder};

use crate::support::*;

#[track_caller]
fn check(builder: RuntimeBuilder, expected: &str) {
    let error = builder.build().unwrap_err();
    assert_eq!((error.kind(), error.to_string().as_str()), (ErrorKind::InvalidInput, expected));
}

#[test]
fn a_bad_setting_names_itself_and_what_it_accepts() {
    check(builder(0), "workers must be a number from 1 to 4096");
    check(builder(usize::MAX), "workers must be a number from 1 to 4096");
    let quantum = "quantum must be a time above zero, such as 500us, 2ms or 1s";
    check(builder(1).quantum(Duration::ZERO), quantum);
    let stack = "stack_size must be a size above zero, such as 65536, 512K or 8M";
    check(builder(1).stack_size(0), stack);
    check(builder(1).max_threads(0), "max_threads must be at least 1");
    check(builder(2).max_os_threads(1), "max_os_threads must be at least workers, which is 2");
}

#[test]
fn a_bad_priority_is_refused() {
    let error = gt::Builder::new().priority(64).spawn(|| ()).unwrap_err();
    assert_eq!(error.kind(), ErrorKind::InvalidInput);
    assert_eq!(error.to_string(), "priority must be from 0 to 63, not 64");
    let panic = std::panic::catch_unwind(|| gt::set_priority(64)).unwrap_err();
    assert_eq!(message(panic), "a priority is from 0 to 63, not 64");
}

#[test]
fn a_bad_variable_names_itself_its_value_and_what_it_accepts() {
    let cases = [
        ("GT_WORKERS", "0", "from 1 to 4096"),
        ("GT_WORKERS", "many", "from 1 to 4096"),
        ("GT_QUANTUM", "0ms", "such as 500us"),
        ("GT_QUANTUM", "5", "such as 500us"),
        ("GT_POLICY", "fifo", "round-robin, psjf"),
        ("GT_POLLERS", "0", "from 1 to 16"),
        ("GT_POLLERS", "17", "from 1 to 16"),
        ("GT_BACKEND", "blue", "green or os"),
        ("GT_STACK_SIZE", "big", "512K"),
    ];
    for (variable, value, accepts) in cases {
        let child = in_child(&[(variable, value)], || {
            assert_eq!(Runtime::builder().build().unwrap_err().kind(), ErrorKind::InvalidInput);
            let error = gt::Builder::new().spawn(|| ()).unwrap_err();
            assert_eq!(error.kind(), ErrorKind::InvalidInput);
            assert!(std::panic::catch_unwind(|| gt::spawn(|| ())).is_err());
        });
        child.assert_success().assert_says(&[variable, &format!("not {value:?}"), accepts]);
    }
}

#[test]
fn variables_set_the_defaults_and_code_overrides_them() {
    let variables = [
        ("GT_WORKERS", " 3 "),
        ("GT_POLICY", "Round_Robin"),
        ("GT_QUANTUM", "250us"),
        ("GT_BACKEND", "os"),
        ("GT_STACK_SIZE", ""),
    ];
    in_child(&variables, || {
        let runtime = Runtime::builder().build().unwrap();
        let found = (runtime.workers(), runtime.policy(), runtime.backend());
        assert_eq!(found, (3, "round-robin", Backend::Os));
        let runtime = builder(1).policy(gt::sched::Psjf::default()).build().unwrap();
        assert_eq!((runtime.workers(), runtime.policy()), (1, "psjf"));
    })
    .assert_success();
}

#[test]
fn extreme_quanta_work() {
    let _limit = time_limit();
    for quantum in [Duration::from_nanos(1), Duration::MAX] {
        let runtime = builder(1).quantum(quantum).build().unwrap();
        let work = || (gt::sleep(ms(1)), (0..300_000u64).map(std::hint::black_box).sum::<u64>()).1;
        let sums = runtime.run(|| [gt::spawn(work), gt::spawn(work)].map(|t| t.join().unwrap()));
        assert_eq!(sums, [44_999_850_000; 2]);
    }
}
