//! Locks and channels, as in [`std::sync`], whose waiters give up their workers.
//!
//! They work between green threads, OS threads and different runtimes. std's own work on gt too,
//! but a thread that waits for one keeps an OS thread, and donates no priority.
//!
//! A mutex cannot be dropped while it is locked:
//!
//! ```compile_fail,E0505
//! let mutex = gt::sync::Mutex::new(0);
//! let guard = mutex.lock().unwrap();
//! drop(mutex);
//! drop(guard);
//! ```
//!
//! And its guard stays on the thread that locked it:
//!
//! ```compile_fail,E0277
//! static MUTEX: gt::sync::Mutex<u8> = gt::sync::Mutex::new(0);
//! let guard = MUTEX.lock().unwrap();
//! gt::spawn(move || drop(guard));
//! ```

#[doc(no_inline)]
pub use std::sync::{Arc, LockResult, PoisonError, TryLockError, TryLockResult, Weak, atomic};

#[expect(deprecated)]
pub use crate::deprecated::ONCE_INIT;
#[doc(inline)]
pub use gt_sync::{
    Barrier, BarrierWaitResult, Condvar, LazyLock, Mutex, MutexGuard, Once, OnceLock, OnceState,
    RwLock, RwLockReadGuard, RwLockWriteGuard, Select, SelectReceiver, SelectSender, Semaphore,
    SemaphorePermit, WaitTimeoutResult, mpmc, mpsc,
};
