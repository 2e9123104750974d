//! What a blocked thread waits for.

/// The kind of thing that a thread waits for, as traces and dumps name it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[allow(missing_docs, reason = "each is named after its primitive")]
pub enum WaitKind {
    #[default]
    Park,
    Sleep,
    Join,
    Mutex,
    Condvar,
    RwLock,
    Semaphore,
    Barrier,
    Once,
    Send,
    Receive,
    Select,
    Scope,
    Socket,
    Signal,
    Future,
    /// The next three are waits in libc.
    Futex,
    Descriptor,
    Child,
    /// Its first stack.
    Stack,
    /// A system call or a loop that could not be preempted. The thread has lost its worker.
    Kernel,
}

impl WaitKind {
    pub(crate) fn name(self) -> &'static str {
        match self {
            WaitKind::Park => "park",
            WaitKind::Sleep => "sleep",
            WaitKind::Join => "join",
            WaitKind::Mutex => "mutex",
            WaitKind::Condvar => "condvar",
            WaitKind::RwLock => "rwlock",
            WaitKind::Semaphore => "semaphore",
            WaitKind::Barrier => "barrier",
            WaitKind::Once => "once",
            WaitKind::Send => "send",
            WaitKind::Receive => "receive",
            WaitKind::Select => "select",
            WaitKind::Scope => "scope",
            WaitKind::Socket => "socket",
            WaitKind::Signal => "signal",
            WaitKind::Future => "future",
            WaitKind::Futex => "futex",
            WaitKind::Descriptor => "descriptor",
            WaitKind::Child => "child",
            WaitKind::Stack => "stack",
            WaitKind::Kernel => "kernel",
        }
    }
}
