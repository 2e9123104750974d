//! A panic's message names its thread, and the test harness captures what a thread prints.

use std::sync::mpsc;
use std::{env, panic, thread};

use gt::Builder;

use crate::support::{in_child, is_green, runtime, target, time_limit};

fn named(name: &str) -> Builder {
    Builder::new().name(name.to_owned())
}

/// A green thread is introduced to std through `pthread_create`, which needs the feature.
fn can_tell_std() -> bool {
    cfg!(feature = "intercept") || !is_green()
}

#[test]
fn a_panic_names_its_thread() {
    let child = in_child(&[], || {
        let (unnamed, line) = (gt::spawn(|| panic!("one")), line!());
        println!("[gt: thread {}, spawned at {}:{line}:]", unnamed.thread().id().as_u64(), file!());
        unnamed.join().unwrap_err();
        named("worker").spawn(|| panic!("two")).unwrap().join().unwrap_err();
        gt::scope(|s| named("scoped").spawn_scoped(s, || panic!()).unwrap().join().unwrap_err());
        thread::spawn(|| panic!("not gt's")).join().unwrap_err();
    });
    let unnamed = child.stdout.split(['[', ']']).nth(1).unwrap();
    child.assert_success().assert_says(&[unnamed, "\"worker\", spawned", "\"scoped\", spawned"]);
    assert_eq!(child.stderr.matches("has panicked").count(), 3);
    if can_tell_std() {
        child.assert_says(&["thread 'worker' (", "thread 'scoped' (", "thread '<unnamed>' ("]);
    }
}

#[test]
fn a_programs_own_hook_is_in_charge() {
    let child = in_child(&[], || {
        panic::set_hook(Box::new(|_| eprint!("<{:?}>", gt::current().name())));
        named("worker").spawn(|| panic!()).unwrap().join().unwrap_err();
    });
    assert_eq!(child.assert_success().stderr, "<Some(\"worker\")>");
}

#[test]
fn std_knows_a_name_for_one_life_and_the_carrier_keeps_its_own() {
    let (_limit, can_tell_std) = (time_limit(), can_tell_std());
    let name_in_std = || thread::current().name().map(str::to_owned);
    runtime(1).run(|| {
        for round in 0..100 {
            let name = format!("pupil {round}");
            let known = named(&name).spawn(name_in_std).unwrap().join().unwrap();
            assert_eq!(known, can_tell_std.then_some(name));
            assert_eq!(gt::spawn(name_in_std).join().unwrap(), None);
        }
        assert_eq!(named("a\0b").spawn(name_in_std).unwrap().join().unwrap(), None);
        let in_kernel = std::fs::read_to_string("/proc/thread-self/comm").unwrap_or_default();
        assert!(!in_kernel.contains("pupil"));
    });
}

const IS_WATCHED: &str = "GT_TEST_WATCHED";

/// Prints `word` from five threads, of which one panics.
fn chatter(word: &'static str) {
    if env::var_os(IS_WATCHED).is_none() {
        return;
    }
    let _limit = time_limit();
    let (done, finished) = mpsc::channel();
    let parent = gt::spawn(move || {
        println!("<{word} child>");
        // In one piece, or the other test's panic could land in the middle.
        let line = format!("<{word} scoped>\n");
        gt::scope(|s| drop(s.spawn(|| eprint!("{line}"))));
        named("a").spawn(move || panic!("<{word} panic>")).unwrap().join().unwrap_err();
        thread::spawn(move || println!("<{word} std>")).join().unwrap();
        gt::spawn(move || (println!("<{word} detached>"), done.send(())));
    });
    parent.join().unwrap();
    finished.recv().unwrap();
}

/// Two tests for another run of this program to watch, which share the default runtime.
mod watched {
    #[test]
    #[ignore = "another test runs it"]
    fn first() {
        super::chatter("first");
    }

    #[test]
    #[ignore = "another test runs it"]
    fn second() {
        super::chatter("second");
    }
}

/// What the harness prints, to standard output and to standard error.
fn watch(flag: &str) -> [String; 2] {
    let mut command = target::command(env::current_exe().unwrap());
    command.args(["messages::watched", "--ignored", flag]).env_remove("RUST_TEST_NOCAPTURE");
    let output = command.env(IS_WATCHED, "1").env("GT_CAPTURE", "").output().unwrap();
    assert!(output.status.success(), "{output:?}");
    [output.stdout, output.stderr].map(|bytes| String::from_utf8(bytes).unwrap())
}

#[test]
fn output_goes_to_the_test_that_spawned_the_thread() {
    let [stdout, stderr] = watch("--show-output");
    if !can_tell_std() {
        return assert!(stdout.contains("<first child>"));
    }
    assert_eq!(stderr, "");
    for word in ["first", "second"] {
        let (_, own) = stdout.split_once(&format!("{word} stdout ----")).unwrap();
        let own = own.split("\n---- ").next().unwrap();
        let counts = [&format!("<{word} "), "has panicked"].map(|text| own.matches(text).count());
        assert_eq!(counts, [5, 1], "{stdout}");
    }
}

#[test]
fn nocapture_shows_the_output() {
    let [stdout, stderr] = watch("--nocapture");
    assert_eq!([stdout, stderr].map(|text| text.matches("<first ").count()), [3, 2]);
}

#[test]
fn a_crowd_under_the_harness_needs_few_os_threads() {
    in_child(&[("GT_CAPTURE", "on")], || {
        crate::support::exact().run(|| {
            let crowd = Vec::from_iter((0..2000).map(|n| gt::spawn(move || n)));
            assert!(std::fs::read_dir("/proc/self/task").map_or(0, Iterator::count) < 1100);
            assert!(crowd.into_iter().map(|thread| thread.join().unwrap()).eq(0..2000));
        });
    })
    .assert_success();
}
