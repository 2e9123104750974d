//! C libraries that make these calls, or wrap them.

use std::ffi::{CStr, c_int, c_void};
use std::io::{Read, Write};
use std::os::fd::AsRawFd;
use std::os::unix::net::UnixStream;
use std::{mem, thread};

use crate::calls::cramped;
use crate::support::library::{Library, build, with_preloaded};
use crate::support::{green_test, in_child, ms, time_limit};

/// `converse` waits in each way in turn, for a partner that answers only when it is asked.
const CALLER: &str = r#"
#define _GNU_SOURCE
#include <poll.h>
#include <pthread.h>
#include <sys/socket.h>
#include <unistd.h>

static volatile size_t one = 1;

int converse(int fd) {
    char b[8];
    struct pollfd p[1] = {{fd, POLLIN}};
    return write(fd, "?", 1) + read(fd, b, one) + write(fd, "?", 1) + recv(fd, b, one, 0)
        + write(fd, "?", 1) + recvfrom(fd, b, one, 0, 0, 0)
        + write(fd, "?", 1) + poll(p, one, -1) + read(fd, b, one)
        + write(fd, "?", 1) + ppoll(p, one, 0, 0) + read(fd, b, one);
}

static void count(void *cleaned) { ++*(int *)cleaned; }

static int cleaned;

static void *block(void *fd) {
    char b;
    pthread_cleanup_push(count, &cleaned);
    while (read(*(int *)fd, &b, 1)) {}
    pthread_cleanup_pop(0);
    return 0;
}

int cancel_a_reader(void) {
    int fds[2];
    pthread_t thread;
    void *result;
    cleaned = 0;
    if (pipe(fds) || pthread_create(&thread, 0, block, fds)) return -1;
    usleep(20000);
    pthread_cancel(thread);
    pthread_join(thread, &result);
    close(fds[0]);
    close(fds[1]);
    return result == PTHREAD_CANCELED && cleaned == 1;
}
"#;
const FORTIFIED: &[&str] = &["-O2", "-U_FORTIFY_SOURCE", "-D_FORTIFY_SOURCE=2"];

const WRAPPER: &str = r#"
#define _GNU_SOURCE
#include <dlfcn.h>

static int seen[5];
int times_seen(int which) { return seen[which]; }

#define WRAP(which, name) long name(int fd, long a, long b, long c) { \
    if (fd == 700) __sync_fetch_and_add(&seen[which], 1); \
    return ((long (*)(int, long, long, long))dlsym(RTLD_NEXT, #name))(fd, a, b, c); }
WRAP(0, read) WRAP(1, write) WRAP(2, recv) WRAP(3, send) WRAP(4, close)
"#;

type Function = extern "C" fn(c_int) -> c_int;

fn global(name: &CStr) -> Function {
    // SAFETY: the name ends in a zero, and the test has preloaded a function of this type.
    unsafe {
        mem::transmute::<*mut c_void, Option<Function>>(libc::dlsym(
            libc::RTLD_DEFAULT,
            name.as_ptr(),
        ))
    }
    .unwrap()
}

fn assert_parks(converse: Function) {
    cramped().run(move || {
        let (near, mut far) = UnixStream::pair().unwrap();
        gt::spawn(
            move || while far.read_exact(&mut [0]).and_then(|()| far.write_all(b"!")).is_ok() {},
        );
        assert_eq!(converse(near.as_raw_fd()), 12);
    });
}

#[green_test]
fn the_fortified_calls_of_a_library_that_is_opened_park() {
    let _limit = time_limit();
    let built = build(CALLER, FORTIFIED);
    let file = std::fs::read(&built.0).unwrap();
    assert!(file.windows(10).any(|name| name == b"__read_chk"));
    let library = Library::load(&built);
    // SAFETY: that is its type.
    assert_parks(unsafe {
        mem::transmute::<extern "C" fn() -> c_int, Function>(library.function(c"converse"))
    });
}

#[green_test]
fn the_calls_of_a_library_that_is_loaded_with_the_program_park() {
    with_preloaded(CALLER, || assert_parks(global(c"converse"))).assert_success();
}

#[test]
fn a_c_thread_that_is_blocked_in_read_can_be_cancelled() {
    in_child(&[], || {
        for flags in [&[][..], &["-fexceptions"]] {
            let library = Library::load(&build(CALLER, flags));
            let cancel = library.function(c"cancel_a_reader");
            assert_eq!([cancel(), cramped().run(move || cancel())], [1, 1]);
        }
    })
    .assert_success();
}

#[green_test]
fn a_preloaded_wrapper_sees_each_call_and_reads_still_park() {
    const WATCHED: c_int = 700;
    with_preloaded(WRAPPER, || {
        cramped().run(|| {
            let (near, mut far) = UnixStream::pair().unwrap();
            gt::spawn(move || {
                while far.read_exact(&mut [0]).is_ok() {
                    thread::sleep(ms(1));
                    far.write_all(b"!").unwrap();
                }
            });
            let byte = &mut 0u8 as *mut u8 as *mut _;
            // SAFETY: nothing else has that number, and there is room for the byte.
            unsafe {
                libc::dup2(near.as_raw_fd(), WATCHED);
                assert_eq!([libc::write(WATCHED, byte, 1), libc::read(WATCHED, byte, 1)], [1, 1]);
                assert_eq!(
                    [libc::send(WATCHED, byte, 1, 0), libc::recv(WATCHED, byte, 1, 0)],
                    [1, 1]
                );
                libc::close(WATCHED);
            }
        });
        let [read, write, recv, send, close] =
            [0, 1, 2, 3, 4].map(|which| global(c"times_seen")(which));
        assert_eq!([read, write, send, close], [1; 4]);
        assert!(recv >= 1);
    })
    .assert_success();
}
