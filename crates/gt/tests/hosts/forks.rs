//! Calls in the child of a `fork`.

use std::io::{Read, Write};
use std::os::fd::AsRawFd;
use std::os::unix::net::UnixStream;
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::SeqCst;
use std::thread;

use crate::calls::{await_parked, cramped, wait_briefly, wait_while, wake};
use crate::support::{in_child, ms};

#[test]
fn a_child_waits_in_the_kernel_and_leaves_its_parents_waiters_alone() {
    static WORD: AtomicU32 = AtomicU32::new(0);
    in_child(&[], || {
        let runtime = cramped();
        let (mut near, mut far) = UnixStream::pair().unwrap();
        let awaited = near.as_raw_fd();
        let sleeper = runtime.spawn(|| wait_while(&WORD, 0));
        let reader = runtime.spawn(move || near.read_exact(&mut [0]).unwrap());
        await_parked(&runtime, 1);
        let fork = move || {
            let (mut parent, mut child) = UnixStream::pair().unwrap();
            let (mut byte, mut status) = ([0], -1);
            // SAFETY: the child makes only system calls, and ends without running destructors.
            unsafe {
                let id = libc::fork();
                if id == 0 {
                    libc::alarm(100);
                    thread::sleep(ms(1));
                    wait_briefly();
                    wake(&WORD);
                    libc::close(awaited);
                    let echoed = child.read_exact(&mut byte).and_then(|()| child.write_all(&byte));
                    libc::_exit(echoed.is_err().into());
                }
                thread::sleep(ms(10));
                parent.write_all(&[7]).and_then(|()| parent.read_exact(&mut byte)).unwrap();
                assert_eq!(libc::waitpid(id, &raw mut status, 0), id);
            }
            (byte, status)
        };
        assert_eq!([runtime.run(fork), fork()], [([7], 0); 2]);
        assert!(!sleeper.is_finished() && !reader.is_finished());
        WORD.store(1, SeqCst);
        wake(&WORD);
        far.write_all(&[0]).unwrap();
        [sleeper, reader].into_iter().for_each(|thread| thread.join().unwrap());
    })
    .assert_success();
}
