//! Spawning threads.

use std::io;
use std::panic::{RefUnwindSafe, UnwindSafe};

use gt_rt::Options;
use gt_sync::JoinHandle;

use crate::runtime::Runtime;

/// Starts a thread, like [`std::thread::spawn`].
///
/// It runs on the caller's runtime. From a plain OS thread it runs on the default runtime, which
/// starts itself with the settings in the `GT_*` environment variables.
///
/// ```
/// let words = vec!["green", "threads"];
/// let counting = gt::spawn(move || words.len());
/// assert_eq!(counting.join().unwrap(), 2);
/// ```
///
/// The thread may run on any core, so what it captures must be `Send`:
///
/// ```compile_fail,E0277
/// let shared = std::rc::Rc::new(1);
/// gt::spawn(move || *shared);
/// ```
///
/// # Panics
/// If [`Builder::spawn`] would return an error.
#[inline]
#[track_caller]
pub fn spawn<F, T>(f: F) -> JoinHandle<T>
where
    F: FnOnce() -> T + Send + 'static,
    T: Send + 'static,
{
    crate::runtime::spawned(gt_sync::spawn(None, None, f))
}

/// The settings of a new thread, like [`std::thread::Builder`].
///
/// ```
/// let urgent = gt::Builder::new().name("urgent".to_owned()).priority(50).spawn(gt::priority)?;
/// assert_eq!(urgent.thread().name(), Some("urgent"));
/// assert_eq!(urgent.join().unwrap(), 50);
/// # std::io::Result::Ok(())
/// ```
#[derive(Debug, Default)]
#[must_use = "a builder does nothing until it spawns"]
pub struct Builder {
    pub(crate) options: Options,
}

// The attribute is `Copy`, so it holds no cell that a panic could leave half changed.
impl UnwindSafe for Builder {}
impl RefUnwindSafe for Builder {}

impl Builder {
    /// The usual settings.
    pub fn new() -> Builder {
        Builder::default()
    }

    /// Names the thread, for [`Thread::name`](crate::Thread::name), panics, traces and dumps.
    pub fn name(mut self, name: String) -> Builder {
        self.options.name = Some(name.into());
        self
    }

    /// Gives the thread a stack of at least `size` bytes, in place of the runtime's usual 256 KiB.
    /// Only the part that the thread touches takes memory.
    pub fn stack_size(mut self, size: usize) -> Builder {
        self.options.stack_size = Some(size);
        self
    }

    /// Sets the base priority: 0 to 63, higher first. The default is 31.
    pub fn priority(mut self, priority: u8) -> Builder {
        self.options.priority = Some(priority);
        self
    }

    /// Attaches a value that a policy can read with [`Task::attribute`](crate::sched::Task::attribute),
    /// such as a deadline. A thread has one; a second replaces the first.
    pub fn attribute<A: Copy + Send + Sync + 'static>(mut self, value: A) -> Builder {
        self.options.attribute = Some(Box::new(value));
        self
    }

    /// Starts the thread, on the same runtime as [`spawn`] would.
    ///
    /// # Errors
    /// The message names the cause, and running threads are not affected.
    ///
    /// | Kind | Cause |
    /// |---|---|
    /// | `InvalidInput` | A priority above 63, or a bad `GT_*` variable for the default runtime |
    /// | `OutOfMemory` | No memory, address space or mappings for the stack |
    /// | `WouldBlock` | The runtime has [`max_threads`](crate::RuntimeBuilder::max_threads) threads |
    #[track_caller]
    pub fn spawn<F, T>(self, f: F) -> io::Result<JoinHandle<T>>
    where
        F: FnOnce() -> T + Send + 'static,
        T: Send + 'static,
    {
        gt_sync::spawn(None, Some(self.options), f)
    }

    /// [`spawn`](Builder::spawn) for a closure and a result that may borrow, like
    /// [`std::thread::Builder::spawn_unchecked`]. [`scope`](crate::scope) does that safely.
    ///
    /// ```
    /// let words = vec!["green", "threads"];
    /// // SAFETY: the thread is joined before `words` is dropped.
    /// let counting = unsafe { gt::Builder::new().spawn_unchecked(|| words.len()) }?;
    /// assert_eq!(counting.join().unwrap(), 2);
    /// # std::io::Result::Ok(())
    /// ```
    ///
    /// # Errors
    /// As for [`Builder::spawn`].
    ///
    /// # Safety
    /// Whatever `f` and `T` borrow must stay valid until the thread has ended and its result has
    /// been dropped. A [`join`](JoinHandle::join) that returns shows that it has ended. One that
    /// unwinds, because the caller is cancelled or the wait would close a cycle, leaves it running.
    #[track_caller]
    pub unsafe fn spawn_unchecked<F, T>(self, f: F) -> io::Result<JoinHandle<T>>
    where
        F: FnOnce() -> T + Send,
        T: Send,
    {
        // SAFETY: the caller's promise.
        unsafe { gt_sync::spawn_unchecked(self.options, f) }
    }

    /// Starts the thread on `runtime`.
    ///
    /// # Errors
    /// As for [`Builder::spawn`].
    #[track_caller]
    pub fn spawn_on<F, T>(self, runtime: &Runtime, f: F) -> io::Result<JoinHandle<T>>
    where
        F: FnOnce() -> T + Send + 'static,
        T: Send + 'static,
    {
        gt_sync::spawn(Some(&runtime.raw), Some(self.options), f)
    }
}
