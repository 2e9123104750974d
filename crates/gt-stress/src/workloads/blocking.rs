//! Blocking calls in std, which park the thread or else have its worker handed off.

use std::io::{Read, Write};
use std::net::ToSocketAddrs;
use std::sync::{Arc, Condvar, Mutex, mpsc};
use std::time::Instant;

use fastrand::Rng;

use crate::tools::{compute, dawdle, fan_out, join, micros, start};

pub(super) fn system_calls(mut rng: Rng) {
    fan_out(&mut rng, 4, |_, rng| {
        let (mut reader, mut writer) = std::io::pipe().unwrap();
        let sent = vec![rng.u8(..); rng.usize(..200_000)];
        let reading = gt::spawn(move || {
            let mut received = Vec::new();
            reader.read_to_end(&mut received).unwrap();
            received
        });
        let (began, duration) = (Instant::now(), micros(rng, ..2_000));
        std::thread::sleep(duration);
        assert!(began.elapsed() >= duration);
        compute(rng, 500_000);
        writer.write_all(&sent).unwrap();
        drop(writer);
        assert!(reading.join().unwrap() == sent);
    });
}

pub(super) fn std_condvar(mut rng: Rng) {
    const THREADS: usize = 5;
    const LAPS: usize = 6;
    let shared = Arc::new((Mutex::new(0), Condvar::new()));
    fan_out(&mut rng, THREADS, {
        let shared = shared.clone();
        move |index, rng| {
            let (turn, changed) = &*shared;
            for _ in 0..LAPS {
                let turn = turn.lock().unwrap();
                let mut turn = changed.wait_while(turn, |turn| *turn % THREADS != index).unwrap();
                dawdle(rng);
                *turn += 1;
                changed.notify_all();
            }
        }
    });
    assert_eq!(*shared.0.lock().unwrap(), THREADS * LAPS);
}

pub(super) fn std_mpsc(mut rng: Rng) {
    let (sender, receiver) = mpsc::sync_channel(rng.usize(..8));
    let senders = start(&mut rng, 4, move |index, rng| {
        for number in 0..10 {
            dawdle(rng);
            sender.send(index * 10 + number).unwrap();
        }
    });
    let mut received: Vec<_> = receiver.iter().collect();
    received.sort_unstable();
    assert_eq!(received, Vec::from_iter(0..40));
    join(senders);
}

pub(super) fn getaddrinfo(mut rng: Rng) {
    fan_out(&mut rng, 8, |index, rng| {
        let port = 1000 + index as u16;
        for _ in 0..4 {
            let found: Vec<_> = ("localhost", port).to_socket_addrs().unwrap().collect();
            assert!(!found.is_empty());
            assert!(found.iter().all(|at| at.ip().is_loopback() && at.port() == port), "{found:?}");
            dawdle(rng);
        }
    });
}
