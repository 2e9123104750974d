//! What the runtime does over time: memory, idle CPU and stray signals.

use std::cell::RefCell;
use std::io::{ErrorKind, Read, Write};
use std::os::unix::net::UnixStream;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::time::{Duration, Instant};

use gt_bench::process::{self, Memory};
use gt_bench::{Args, Sample, compute};

pub fn churn(args: &Args) -> Sample {
    static DROPPED: AtomicUsize = AtomicUsize::new(0);
    struct Local(Vec<std::thread::ThreadId>);
    impl Drop for Local {
        fn drop(&mut self) {
            DROPPED.fetch_add(self.0.len(), Relaxed);
        }
    }
    thread_local!(static LOCAL: RefCell<Local> = const { RefCell::new(Local(Vec::new())) });

    let mut previous = std::thread::current().id();
    let mut run = |threads: usize| {
        for _ in 0..threads {
            let thread = gt::spawn(|| {
                let id = std::thread::current().id();
                LOCAL.with_borrow_mut(|local| local.0.push(id));
                id
            });
            let id = thread.join().unwrap();
            assert_ne!(std::mem::replace(&mut previous, id), id, "two threads had one identity");
        }
        Memory::now().resident
    };
    let (threads, start) = (args.threads.get(), Instant::now());
    let (early, late) = (run(threads / 10), run(threads - threads / 10));
    assert_eq!(DROPPED.load(Relaxed), threads, "each thread has its own local, dropped once");
    let sample = Sample::per_op(start.elapsed(), threads as u64);
    sample.with("resident", late).with("growth", late - early)
}

pub fn idle(args: &Args) -> Sample {
    let released = Arc::new(AtomicBool::new(false));
    let wait = |_| {
        let released = Arc::clone(&released);
        gt::spawn(move || {
            while !released.load(Relaxed) {
                gt::park();
            }
        })
    };
    let parked: Vec<_> = (0..args.threads.get()).map(wait).collect();
    gt::sleep(Duration::from_millis(100));

    let used = || process::cpu_time(std::process::id());
    let (cpu, switches, start) = (used(), process::kernel_switches(), Instant::now());
    gt::sleep(args.duration());
    let (cpu, elapsed) = (used() - cpu, start.elapsed());
    let switches = process::kernel_switches() - switches;
    assert!(elapsed >= args.duration(), "the sleep ended early");

    released.store(true, Relaxed);
    parked.iter().for_each(crate::api::unpark);
    parked.into_iter().for_each(|thread| thread.join().unwrap());
    Sample::default().with("cpu", cpu.div_duration_f64(elapsed)).with("kernel_switches", switches)
}

pub fn interrupted_reads(args: &Args) -> Sample {
    let spinners: Vec<_> = (0..args.spinning_threads()).map(|_| gt::spawn(compute::spin)).collect();
    let end = Instant::now() + args.duration();
    let reader = |seed| gt::spawn(move || read_until(end, fastrand::Rng::with_seed(seed)));
    let readers: Vec<_> = (0..args.threads.get() as u64).map(reader).collect();
    let (mut reads, mut interrupted) = (0.0, 0.0);
    for reader in readers {
        let counts = reader.join().unwrap();
        reads += f64::from(counts.0);
        interrupted += f64::from(counts.1);
    }
    compute::stop_spinning();
    spinners.into_iter().for_each(|thread| thread.join().unwrap());
    assert!(reads > 0.0, "nothing was read");
    let sample = Sample::default().with("reads", reads).with("interrupted", interrupted);
    sample.with("rate", interrupted / reads)
}

/// Counts the reads of an echo from an OS thread, and those of them that were interrupted.
fn read_until(end: Instant, mut rng: fastrand::Rng) -> (u32, u32) {
    let (mut socket, mut peer) = UnixStream::pair().expect("cannot make a socket pair");
    socket.set_read_timeout(Some(Duration::from_secs(10))).unwrap();
    std::thread::spawn(move || {
        let mut byte = [0];
        while peer.read_exact(&mut byte).is_ok() {
            // Long enough that the reader has to block.
            std::thread::sleep(Duration::from_micros(50));
            peer.write_all(&byte).unwrap();
        }
    });

    let (mut reads, mut interrupted) = (0, 0);
    while Instant::now() < end {
        let (sent, mut echoed) = ([rng.u8(..)], [0]);
        // Up to about two quanta, so that some reads start just as a slice ends.
        std::hint::black_box(compute::burn(rng.u64(..150_000)));
        socket.write_all(&sent).unwrap();
        loop {
            reads += 1;
            match socket.read(&mut echoed) {
                Err(error) if error.kind() == ErrorKind::Interrupted => interrupted += 1,
                read => break assert_eq!((read.unwrap(), echoed), (1, sent)),
            }
        }
    }
    (reads, interrupted)
}
