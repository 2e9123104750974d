//! A lock that processes share tells all their threads apart.

use std::collections::BTreeSet;
use std::ffi::c_int;
use std::io::{Read, Write};
use std::{fs, io};

use crate::fixtures::{crowd, owner_id};
use crate::support::library::with_preloaded;
use crate::support::{in_child, is_green, runtime};

const PROCESSES: usize = 8;
const THREADS: usize = 50;

/// Forks processes that each start threads, and compares their ids while all are alive.
fn assert_all_owners_differ() {
    let ((mut ids, mut report), (mut wait, stay)) = (io::pipe().unwrap(), io::pipe().unwrap());
    for _ in 0..PROCESSES {
        // SAFETY: the other threads of this process only wait, and hold no lock.
        if unsafe { libc::fork() } == 0 {
            drop(stay);
            let runtime = runtime(1);
            let own = crowd(&runtime, THREADS, owner_id);
            own.iter().for_each(|id| report.write_all(&id.to_ne_bytes()).unwrap());
            // SAFETY: it only ends the process, once the parent has.
            unsafe { libc::_exit(wait.read(&mut [0]).is_err().into()) };
        }
    }
    drop(report);
    let mut bytes = [0; PROCESSES * THREADS * size_of::<c_int>()];
    ids.read_exact(&mut bytes).unwrap();
    let ids: BTreeSet<_> = bytes.chunks(size_of::<c_int>()).collect();
    assert_eq!(ids.len(), PROCESSES * THREADS);
}

#[test]
fn threads_of_different_processes_are_different_owners() {
    in_child(&[], assert_all_owners_differ).assert_success();
}

#[test]
fn they_differ_in_the_children_of_a_process_that_has_run_threads() {
    in_child(&[], || {
        crowd(&runtime(1), THREADS, owner_id);
        assert_all_owners_differ();
    })
    .assert_success();
}

#[test]
fn they_differ_without_system_v_memory_too() {
    let refuses = "int shmget(void) { return -1; }";
    with_preloaded(refuses, assert_all_owners_differ).assert_success();
}

#[test]
fn a_process_keeps_one_segment_and_leaves_none_behind() {
    let segments_of = |pid: &str| {
        let all = fs::read_to_string("/proc/sysvipc/shm").unwrap();
        all.lines().filter(|line| line.split_whitespace().nth(4) == Some(pid)).count()
    };
    let child = in_child(&[], || {
        let pid = std::process::id().to_string();
        crowd(&runtime(1), THREADS, owner_id);
        assert_eq!(segments_of(&pid), usize::from(is_green()));
        eprintln!("{pid}");
        std::process::abort();
    });
    let pid = child.stderr.lines().next().filter(|line| line.parse::<u32>().is_ok());
    assert_eq!(segments_of(pid.unwrap_or_else(|| panic!("{child:?}"))), 0);
}
