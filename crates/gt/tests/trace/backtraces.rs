//! `Runtime::dump_with_backtraces`.

use std::ffi::{c_int, c_void};
use std::hint::black_box;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::{Arc, Barrier};
use std::{mem, ptr};

use gt::Runtime;

use crate::recording::named;
use crate::scene::{CAST, Flags, Scene, frame, parks_in_gt, spins};
use crate::support::{
    builder, green_test, in_child, is_green, restless, runtime, time_limit, wait_until,
};

const BROKEN: &str = "cannot be read";

/// The groups in a printed dump.
fn groups(text: &str) -> impl Iterator<Item = &str> {
    text.split("\n\n").skip(1)
}

#[track_caller]
fn group_of<'a>(text: &'a str, name: &str) -> &'a str {
    let has = |group: &&str| group.lines().next().unwrap().contains(&format!("{name:?}"));
    groups(text).find(has).unwrap_or_else(|| panic!("no group has {name}: {text}"))
}

#[track_caller]
fn assert_in(text: &str, name: &str, function: &str) {
    let group = group_of(text, name);
    assert!(group.contains(function) && !group.contains(BROKEN), "{name}, {function}: {text}");
}

fn until_all_park(runtime: &Runtime) {
    wait_until(|| runtime.dump().threads().iter().all(|thread| thread.waits_on() == Some("park")));
}

#[test]
fn parked_preempted_and_running_threads_show_their_stacks() {
    let _limit = time_limit();
    let scene = Scene::new();
    let dump = scene.runtime.dump_with_backtraces();
    let text = dump.to_string();
    CAST.iter().for_each(|(name, function)| assert_in(&text, name, function));
    assert!(group_of(&text, "parked").starts_with("  1 thread blocked on park: thread "), "{text}");
    assert!(!group_of(&text, "parked").contains("gt_arch"), "{text}");
    // The lines of a plain dump come first.
    let lines: Vec<_> = dump.threads().iter().map(|thread| format!("  {thread}")).collect();
    assert_eq!(text.lines().skip(1).take(5).collect::<Vec<_>>(), lines);
    assert!(!scene.runtime.dump().to_string().contains("parks_in_gt"));
}

#[green_test]
fn a_thread_that_has_not_run_is_listed_without_a_stack() {
    let _limit = time_limit();
    let runtime = crate::support::exact();
    let dump = runtime.run(|| {
        named("late", 1).spawn(|| ()).unwrap();
        runtime.dump_with_backtraces().to_string()
    });
    assert!(group_of(&dump, "late").ends_with("no stack: it has not started"), "{dump}");
}

#[test]
fn threads_with_one_stack_are_counted_and_fit_a_screen() {
    frame!(parks_elsewhere() { gt::park() });
    let _limit = time_limit();
    let (runtime, crowd) = (runtime(2), if is_green() { 2_000 } else { 100 });
    let odd = "two\nlines\u{1b}[2J";
    for index in 0..crowd {
        let (name, body) = [("crowd", parks_in_gt as fn()), (odd, parks_elsewhere)][index % 2];
        named(name, 31).spawn_on(&runtime, body).unwrap();
    }
    until_all_park(&runtime);
    let dump = runtime.dump_with_backtraces();
    let text = dump.to_string();
    assert_eq!((dump.threads().len(), groups(&text).count()), (crowd, 2), "{text}");
    assert_in(&text, odd, "parks_elsewhere");
    let head = format!("  {} threads blocked on park: ", crowd / 2);
    assert!(groups(&text).all(|group| group.starts_with(&head)), "{text}");
    assert!(text.lines().count() < 40 && !text.contains('\u{1b}'), "{text}");
}

#[test]
fn a_thread_with_a_small_stack_sees_its_own() {
    frame!(dumps_itself(runtime: &Runtime, text: &mut String) {
        *text = runtime.dump_with_backtraces().to_string()
    });
    let _limit = time_limit();
    let runtime = builder(1).stack_size(16 << 10).max_os_threads(1).build().unwrap();
    let mut text = String::new();
    runtime.run(|| dumps_itself(&runtime, &mut text));
    assert!(text.contains("1 thread running: ") && text.contains("dumps_itself"), "{text}");
}

#[test]
fn deep_recursion_takes_one_line() {
    frame!(descends(depth: usize) {
        if depth == 0 { gt::park() } else { descends(black_box(depth - 1)) }
    });
    frame!(starts_the_descent() { descends(3_000) });
    let _limit = time_limit();
    let runtime = builder(1).stack_size(2 << 20).build().unwrap();
    named("deep", 31).spawn_on(&runtime, starts_the_descent).unwrap();
    until_all_park(&runtime);
    let text = runtime.dump_with_backtraces().to_string();
    assert_in(&text, "deep", "starts_the_descent");
    assert!(text.contains(" times)") && text.lines().count() < 20, "{text}");
}

/// Elsewhere `/proc` does not tell enough, and the thread is signalled.
#[cfg(target_arch = "x86_64")]
#[test]
fn a_wait_in_the_kernel_is_shown_and_not_interrupted() {
    use std::fs;
    use std::io::Read;
    use std::os::fd::AsRawFd;
    use std::os::unix::net::UnixStream;
    // With a timeout, any signal ends the call.
    frame!(receives(socket: &UnixStream) { assert_eq!(black_box(socket).read(&mut [0]).unwrap(), 0) });
    let _limit = time_limit();
    let runtime =
        crate::support::unintercepted(1).quantum(crate::support::FOREVER).build().unwrap();
    let (near, far) = UnixStream::pair().unwrap();
    far.set_read_timeout(Some(crate::support::FOREVER)).unwrap();
    let call = format!("{} {:#x} ", libc::SYS_recvfrom, far.as_raw_fd());
    let receiver = named("receiver", 31).spawn_on(&runtime, move || receives(&far)).unwrap();
    wait_until(|| {
        let mut tasks = fs::read_dir("/proc/self/task").unwrap().flatten();
        let call_of = |task: fs::DirEntry| fs::read_to_string(task.path().join("syscall"));
        tasks.any(|task| call_of(task).is_ok_and(|line| line.starts_with(&call)))
    });
    let text = runtime.dump_with_backtraces().to_string();
    drop(near);
    assert_in(&text, "receiver", "receives");
    receiver.join().unwrap();
}

#[test]
fn a_thread_that_blocks_signals_is_listed_and_spoils_no_other() {
    let _limit = time_limit();
    let (runtime, flags) = (runtime(1), Arc::new(Flags::default()));
    named("parked", 31).spawn_on(&runtime, parks_in_gt).unwrap();
    until_all_park(&runtime);
    let own = flags.clone();
    // SAFETY: zero is a valid set, and the mask is put back.
    let deaf = move || unsafe {
        let (mut all, mut old) = mem::zeroed();
        libc::sigfillset(&raw mut all);
        libc::pthread_sigmask(libc::SIG_BLOCK, &raw const all, &raw mut old);
        spins(&own);
        libc::pthread_sigmask(libc::SIG_SETMASK, &raw const old, ptr::null_mut());
    };
    named("deaf", 31).spawn_on(&runtime, deaf).unwrap();
    wait_until(|| flags.arrived.load(SeqCst) == 1);
    let text = runtime.dump_with_backtraces().to_string();
    flags.is_over.store(true, SeqCst);
    assert!(group_of(&text, "deaf").contains("no stack: it did not answer"), "{text}");
    assert_in(&text, "parked", "parks_in_gt");
}

#[test]
fn a_thread_that_keeps_the_loaders_lock_does_not_hang_the_dump() {
    static IS_HELD: AtomicBool = AtomicBool::new(false);
    unsafe extern "C" fn hold(_: *mut libc::dl_phdr_info, _: usize, _: *mut c_void) -> c_int {
        IS_HELD.store(true, SeqCst);
        wait_until(|| !IS_HELD.load(SeqCst));
        1
    }
    let child = in_child(&[], || {
        let runtime = runtime(1);
        // SAFETY: `hold` reads no argument.
        let iterate = || unsafe { libc::dl_iterate_phdr(Some(hold), ptr::null_mut()) };
        let holder = named("holder", 31).spawn_on(&runtime, iterate).unwrap();
        wait_until(|| IS_HELD.load(SeqCst));
        let text = runtime.dump_with_backtraces().to_string();
        IS_HELD.store(false, SeqCst);
        assert!(group_of(&text, "holder").contains("no stack: the reader"), "{text}");
        holder.join().unwrap();
    });
    child.assert_success();
}

#[test]
fn dumps_at_once_give_each_thread_its_own_stack_while_threads_come_and_go() {
    frame!(is_a_child() { (0..20).for_each(|_| gt::yield_now()) });
    frame!(is_a_parent(flags: &Flags) {
        flags.arrived.fetch_add(1, SeqCst);
        while !flags.is_over.load(SeqCst) {
            named("child", 31).spawn(is_a_child).unwrap().join().unwrap();
        }
    });
    let _limit = time_limit();
    let (runtime, flags, start) = (restless(2), Arc::new(Flags::default()), Barrier::new(2));
    let parents = [(); 4].map(|()| {
        let own = flags.clone();
        named("parent", 31).spawn_on(&runtime, move || is_a_parent(&own)).unwrap()
    });
    wait_until(|| flags.arrived.load(SeqCst) == 4);
    let dump = || {
        start.wait();
        [(); 5].map(|()| runtime.dump_with_backtraces().to_string())
    };
    let texts = std::thread::scope(|scope| {
        [scope.spawn(dump), scope.spawn(dump)].map(|dumper| dumper.join().unwrap())
    });
    flags.is_over.store(true, SeqCst);
    parents.into_iter().for_each(|parent| parent.join().unwrap());
    for group in texts.as_flattened().iter().flat_map(|text| groups(text)) {
        let is_parent = group.contains("\"parent\"");
        assert!(!is_parent || !group.contains("is_a_child"), "{group}");
        let is_whole = !group.contains(BROKEN) && !group.contains("no stack");
        assert!(!is_whole || is_parent == group.contains("is_a_parent"), "{group}");
    }
    assert!(texts.as_flattened().iter().any(|text| text.contains("is_a_parent")));
}
