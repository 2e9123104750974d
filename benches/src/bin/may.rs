//! The workloads on may, with its default stacks and pool.

#[path = "../portable/mod.rs"]
mod portable;

mod api {
    pub use may::coroutine::{JoinHandle, park, sleep, yield_now};
    pub use may::net::{TcpListener, TcpStream};
    pub use may::sync::{Mutex, RwLock, mpsc};

    pub use crate::bounded::sync_channel;

    pub fn spawn<T: Send + 'static>(body: impl FnOnce() -> T + Send + 'static) -> JoinHandle<T> {
        may::go!(body)
    }

    pub fn unpark<T>(thread: &JoinHandle<T>) {
        thread.coroutine().unpark();
    }

    pub mod select {
        use crate::bounded::Receiver;
        pub use crate::bounded::sync_channel as bounded;

        /// This is `loop_select!` with an end. `select!` would start a coroutine for each arm
        /// every time, and lose the messages of those that it cancels.
        pub fn sum(inboxes: [Receiver; 4], messages: u64) -> u64 {
            may::cqueue::scope(|events| {
                for (token, inbox) in inboxes.into_iter().enumerate() {
                    may::go!(events, token, move |event| {
                        inbox.iter().for_each(|number| event.send(number as usize));
                    });
                }
                (0..messages).map(|_| events.poll(None).unwrap().extra as u64).sum()
            })
        }
    }
}

/// may has no bounded channel, so a semaphore counts the room in an unbounded one.
mod bounded {
    use std::sync::Arc;
    use std::sync::mpsc::SendError;

    use may::sync::{Semphore, mpsc};

    #[derive(Clone)]
    pub struct Sender(mpsc::Sender<u64>, Arc<Semphore>);
    pub struct Receiver(mpsc::Receiver<u64>, Arc<Semphore>);

    pub fn sync_channel(capacity: usize) -> (Sender, Receiver) {
        let ((sender, receiver), room) = (mpsc::channel(), Arc::new(Semphore::new(capacity)));
        (Sender(sender, Arc::clone(&room)), Receiver(receiver, room))
    }

    impl Sender {
        pub fn send(&self, number: u64) -> Result<(), SendError<u64>> {
            self.1.wait();
            self.0.send(number)
        }
    }

    impl Receiver {
        pub fn iter(&self) -> impl Iterator<Item = u64> {
            self.0.iter().inspect(|_| self.1.post())
        }
    }
}

fn main() {
    gt_bench::run(|args| {
        may::config().set_workers(args.workers.get());
        let until_eof = args.until_eof;
        let root = api::spawn(move || portable::run(&args).unwrap_or_else(|| args.unsupported()));
        if until_eof { gt_bench::http::wait_for_eof() } else { root.join().unwrap() }
    });
}
