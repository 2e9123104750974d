//! Results and `errno`.

use std::ffi::c_int;

use gt_rt::intercept::{Caller, KeptErrno};

/// A value of `errno`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Errno(pub(crate) c_int);

pub(crate) const WOULD_BLOCK: Errno = Errno(libc::EAGAIN);

/// What a call returned, or why it failed.
pub(crate) type Outcome = Result<usize, Errno>;

/// A type that holds a count, or -1.
pub(crate) trait Returned: Copy {
    fn widen(self) -> isize;
    fn narrow(value: isize) -> Self;
}

macro_rules! returned {
    ($($type:ty),*) => {$(
        impl Returned for $type {
            #[inline(always)]
            fn widen(self) -> isize {
                self as isize
            }

            #[inline(always)]
            fn narrow(value: isize) -> $type {
                value as $type
            }
        }
    )*};
}

returned!(i32, i64, isize);

#[inline]
pub(crate) fn errno() -> c_int {
    // SAFETY: every thread has one.
    unsafe { *libc::__errno_location() }
}

#[inline]
pub(crate) fn set_errno(value: c_int) {
    // SAFETY: every thread has one.
    unsafe { *libc::__errno_location() = value };
}

#[inline]
pub(crate) fn check(returned: impl Returned) -> Outcome {
    usize::try_from(returned.widen()).map_err(|_| Errno(errno()))
}

/// For a call that does not wait, which a preemption signal can fail all the same.
#[inline]
pub(crate) fn uninterrupted<R: Returned>(mut call: impl FnMut() -> R) -> Outcome {
    loop {
        match check(call()) {
            Err(Errno(libc::EINTR)) => {}
            outcome => return outcome,
        }
    }
}

/// Runs `work`, whose own calls leave no trace in `errno`.
#[inline]
pub(crate) fn quietly<R>(work: impl FnOnce() -> R) -> R {
    let _errno = KeptErrno::new();
    work()
}

/// Makes a call by `parking`. If the caller may not park, or that gives `None`, then by `real`.
#[inline(always)]
pub(crate) fn parking_or<R: Returned>(
    parking: impl FnOnce(&mut Caller) -> Option<Outcome>,
    real: impl FnOnce() -> R,
) -> R {
    let mut errno = KeptErrno::new();
    let outcome = match Caller::enter() {
        Some(mut caller) => parking(&mut caller),
        None => None,
    };
    match outcome {
        Some(Ok(count)) => R::narrow(count.cast_signed()),
        Some(Err(Errno(why))) => {
            errno.replace(why);
            R::narrow(-1)
        }
        None => {
            drop(errno);
            real()
        }
    }
}
