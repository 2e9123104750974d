//! Between threads and async code, in both directions.

use std::fmt;
use std::pin::{Pin, pin};
use std::sync::Arc;
use std::task::{Context, Poll, Wake, Waker};

use gt_rt::{Line, WaitKind, Waitable, checkpoint, unwind_cancelled};

use crate::join::JoinHandle;

const POLLER: Line = Line(0);

/// Whether the future has been woken since it was last polled.
struct Woken(Waitable<bool>);

impl Wake for Woken {
    fn wake(self: Arc<Woken>) {
        self.wake_by_ref();
    }

    fn wake_by_ref(self: &Arc<Woken>) {
        let mut is_woken = self.0.lock();
        *is_woken = !is_woken.wake_one(POLLER);
    }
}

/// Runs `future` on the calling thread, which is parked whenever the future is pending.
///
/// It works on plain OS threads too, and leaves the token of `park` alone. It supplies no reactor:
/// a future that needs tokio's must run inside `Handle::enter`. If the thread is cancelled, the
/// future is dropped.
///
/// ```
/// # mod gt { pub use gt_sync::block_on; }
/// assert_eq!(gt::block_on(async { 6 * 7 }), 42);
/// ```
#[track_caller]
pub fn block_on<F: IntoFuture>(future: F) -> F::Output {
    let woken = Arc::new(Woken(Waitable::new(false)));
    let (waker, mut future) = (Waker::from(woken.clone()), pin!(future.into_future()));
    loop {
        checkpoint();
        if let Poll::Ready(output) = future.as_mut().poll(&mut Context::from_waker(&waker)) {
            return output;
        }
        let mut is_woken = woken.0.lock();
        if std::mem::take(&mut *is_woken) {
            drop(is_woken);
            // A future that wakes itself is asking that others run.
            gt_rt::yield_now();
        } else if is_woken.wait(POLLER, WaitKind::Future, None).is_err() {
            unwind_cancelled();
        }
    }
}

/// Awaits a thread on any executor, and gives what [`JoinHandle::join`] would. It donates no
/// priority. Dropping it detaches the thread.
#[must_use = "a future does nothing until it is awaited"]
pub struct JoinFuture<T>(Option<JoinHandle<T>>);

impl<T> IntoFuture for JoinHandle<T> {
    type Output = std::thread::Result<T>;
    type IntoFuture = JoinFuture<T>;

    fn into_future(self) -> JoinFuture<T> {
        JoinFuture(Some(self))
    }
}

impl<T> Future for JoinFuture<T> {
    type Output = std::thread::Result<T>;

    fn poll(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Self::Output> {
        let handle = self.0.take().expect("a JoinFuture was polled after it was ready");
        let JoinHandle { thread, outcome } = handle;
        match thread.poll(context.waker()) {
            Ok(result) => Poll::Ready(result.or_else(outcome)),
            Err(thread) => {
                self.0 = Some(JoinHandle { thread, outcome });
                Poll::Pending
            }
        }
    }
}

impl<T> Drop for JoinFuture<T> {
    fn drop(&mut self) {
        self.0.as_ref().inspect(|handle| handle.thread.forget_waker());
    }
}

impl<T> fmt::Debug for JoinFuture<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("JoinFuture").field(&self.0).finish()
    }
}
