//! rayon, `tracing-subscriber` and tokio, which need no server.

use std::io::{self, Read};
use std::sync::{Arc, Barrier, Mutex, mpsc};
use std::time::Duration;

use rayon::prelude::*;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::task::JoinSet;
use tracing::Dispatch;

use crate::support::{CROWD, StdThreads, assert_parks, crowd, green_test};
use crate::web_server;

/// Gives back `index`, by way of a parallel sum.
fn through_rayon(pool: &rayon::ThreadPool, index: usize) -> usize {
    pool.install(|| (0..1000).into_par_iter().map(|_| index).sum::<usize>()) / 1000
}

#[green_test]
fn threads_park_while_rayons_os_threads_work() {
    assert_parks(StdThreads::Os, || {
        let pool = rayon::ThreadPoolBuilder::new().num_threads(2).build().unwrap();
        let (held, released) = (Arc::new(Barrier::new(3)), Arc::new(Barrier::new(3)));
        let barriers = [Arc::clone(&held), Arc::clone(&released)];
        pool.spawn_broadcast(move |_| barriers.iter().for_each(|barrier| _ = barrier.wait()));
        held.wait();
        crowd(|index| through_rayon(&pool, index), || _ = released.wait());
    });
}

#[green_test]
fn rayon_works_on_adopted_threads() {
    assert_parks(StdThreads::Adopted, || {
        let pool = rayon::ThreadPoolBuilder::new().num_threads(CROWD);
        let pool = pool.thread_name(|index| index.to_string()).build().unwrap();
        let all = Barrier::new(CROWD);
        let names = pool.broadcast(|_| {
            all.wait();
            std::thread::current().name().unwrap().parse::<usize>().unwrap()
        });
        assert_eq!(names, Vec::from_iter(0..CROWD));
        assert_eq!(through_rayon(&pool, 7), 7);
    });
}

#[green_test]
fn the_formatter_parks_on_a_full_pipe_and_keeps_each_threads_span() {
    // One thread's lines alone are more than a pipe holds, so none ends until the reading starts.
    const LINES: usize = 20;
    let padding = "x".repeat(4096);
    assert_parks(StdThreads::Os, || {
        let (mut reader, writer) = io::pipe().unwrap();
        let format = tracing_subscriber::fmt().without_time().with_level(false).with_target(false);
        let dispatch = Dispatch::new(format.with_writer(Mutex::new(writer)).finish());
        let log = |index| {
            tracing::dispatcher::with_default(&dispatch, || {
                let _span = tracing::info_span!("job", index).entered();
                (0..LINES).for_each(|line| tracing::info!("{index} {line} {padding}"));
            });
            index
        };
        let line = |index, line| format!("job{{index={index}}}: {index} {line} {padding}\n");
        let mut expected: Vec<_> = (0..CROWD * LINES).map(|n| line(n / LINES, n % LINES)).collect();
        let mut written = vec![0; expected.iter().map(String::len).sum()];
        crowd(log, || reader.read_exact(&mut written).unwrap());
        let mut lines: Vec<_> = str::from_utf8(&written).unwrap().split_inclusive('\n').collect();
        lines.sort_unstable();
        expected.sort_unstable();
        assert!(lines == expected, "the lines differ; the first is {}", lines[0]);
    });
}

#[green_test]
fn threads_park_in_block_on_for_tokios_timers_sockets_and_tasks() {
    let tokio = tokio::runtime::Builder::new_multi_thread().worker_threads(2).enable_all().build();
    let tokio = tokio.unwrap();
    assert_parks(StdThreads::Os, || {
        let address = web_server::plain();
        let get = |index| {
            let _context = tokio.enter();
            gt::block_on(async {
                tokio::time::sleep(Duration::from_millis(10)).await;
                let mut stream = tokio::net::TcpStream::connect(address).await.unwrap();
                stream
                    .write_all(format!("GET /{index} HTTP/1.1\r\n\r\n").as_bytes())
                    .await
                    .unwrap();
                let mut text = String::new();
                stream.read_to_string(&mut text).await.unwrap();
                let parse = async move { text.lines().last().unwrap().parse().unwrap() };
                tokio::spawn(parse).await.unwrap()
            })
        };
        crowd(get, || ());
    });
}

#[green_test]
fn one_tokio_thread_awaits_a_crowd_of_gt_threads() {
    assert_parks(StdThreads::Os, || {
        // A task lets its thread go on only as it starts, so a blocking `await` would hang.
        let all = Arc::new(Barrier::new(CROWD));
        let task = |index| {
            let (start, started) = mpsc::channel();
            let all = Arc::clone(&all);
            let thread = gt::spawn(move || {
                let index = started.recv().unwrap();
                all.wait();
                index
            });
            async move {
                start.send(index).unwrap();
                assert_eq!(thread.await.unwrap(), index);
            }
        };
        let tasks: Vec<_> = (0..CROWD).map(task).collect();
        let executor = std::thread::spawn(move || {
            let tokio = tokio::runtime::Builder::new_current_thread().build().unwrap();
            tokio.block_on(async { JoinSet::from_iter(tasks).join_all().await.len() })
        });
        assert_eq!(executor.join().unwrap(), CROWD);
    });
}
