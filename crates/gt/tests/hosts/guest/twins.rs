//! A program with two versions of gt. `linking.rs` builds it and runs it.

use std::hint::black_box;
use std::io::{Read, Write};
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::mpsc;
use std::thread;

fn recurse(depth: usize) -> usize {
    if black_box(true) { recurse(black_box([depth; 64])[0] + 1) + 1 } else { 0 }
}

/// What each version must be able to do, with the other running.
macro_rules! version {
    ($name:ident, $gt:ident, $other:ident) => {
        mod $name {
            use super::*;

            /// With no OS thread to hand its worker to.
            pub fn runtime() -> $gt::Runtime {
                let builder = $gt::Runtime::builder().workers(1).max_os_threads(1);
                builder.intercept(true).adopt_threads(true).build().unwrap()
            }

            pub fn work() {
                let ((mut input, mut output), (sender, receiver)) =
                    (std::io::pipe().unwrap(), mpsc::channel());
                let adopted = thread::spawn(move || output.write_all(&[receiver.recv().unwrap()]));
                // The other version's default runtime starts here, and must get real OS threads.
                $gt::spawn(move || $other::spawn(move || sender.send(42)).join().unwrap());
                input.read_exact(&mut [0]).unwrap();
                adopted.join().unwrap().unwrap();

                static IS_OVER: AtomicBool = AtomicBool::new(false);
                IS_OVER.store(false, Relaxed);
                $gt::spawn(|| {
                    $gt::sleep(std::time::Duration::from_millis(1));
                    IS_OVER.store(true, Relaxed);
                });
                while !IS_OVER.load(Relaxed) {}

                let named = $gt::Builder::new().name("pupil".to_owned());
                let knows_name = named.spawn(|| thread::current().name() == Some("pupil"));
                assert!(knows_name.unwrap().join().unwrap());
            }

            pub fn overflow() {
                let named = $gt::Builder::new().name(stringify!($name).to_owned());
                named.spawn(|| recurse(0)).unwrap().join().unwrap();
            }
        }
    };
}

version!(first, gt, twin);
version!(second, twin, gt);

fn main() {
    // SAFETY: it only sets a timer, whose signal ends a program that hangs.
    unsafe { libc::alarm(100) };
    let runtimes = (first::runtime(), second::runtime());
    match std::env::args().nth(1).as_deref() {
        Some("first") => runtimes.0.run(first::overflow),
        Some("second") => runtimes.1.run(second::overflow),
        _ => {}
    }
    for _ in 0..5 {
        let other = runtimes.1.spawn(second::work);
        runtimes.0.run(first::work);
        other.join().unwrap();
    }
    // Each round has five threads, counting the adopted one.
    println!("{} {}", runtimes.0.stats().spawned, runtimes.1.stats().spawned);
}
