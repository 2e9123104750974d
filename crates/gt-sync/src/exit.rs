//! Leaving a thread early, with a value.

use std::any::{Any, TypeId, type_name};
use std::{mem, panic, thread};

use crate::dropping::drop_quietly;

type Payload = Box<dyn Any + Send>;

/// What an exiting thread unwinds with.
struct Exit {
    value: Payload,
    type_name: &'static str,
}

impl Exit {
    fn take(&mut self) -> Payload {
        mem::replace(&mut self.value, Box::new(()))
    }
}

/// A value that nobody takes is dropped wherever its payload is, which may be in the middle of a
/// wait that must not unwind.
impl Drop for Exit {
    fn drop(&mut self) {
        drop_quietly(self.take());
    }
}

/// Ends the calling thread, whose `join` then returns `Ok(value)`.
///
/// The thread unwinds, so destructors run, and a mutex that it holds is poisoned as by a panic. The
/// panic hook is not called. If `T` is not the type that the thread returns, `join` gives an `Err`
/// with a `String` that names both types, and the value is dropped; a panic of its destructor goes
/// no further than the panic hook.
///
/// A thread that may borrow (a scoped one, or that of `Runtime::run` or `spawn_unchecked`) can exit
/// only with `()`, a `bool`, a `char`, a number, or a `String`: lifetimes in other types could not be
/// checked.
///
/// # Panics
/// On a thread that gt did not spawn, and in a program built with `panic = "abort"`.
#[track_caller]
pub fn exit<T: Send + 'static>(value: T) -> ! {
    assert!(gt_rt::is_gt_thread(), "gt::exit was called on a thread that gt did not spawn");
    if cfg!(not(panic = "unwind")) {
        panic!("gt::exit cannot unwind in a program built with panic = \"abort\"");
    }
    panic::resume_unwind(Box::new(Exit { value: Box::new(value), type_name: type_name::<T>() }))
}

/// What `join` returns for a thread that unwound with `payload`.
pub(crate) fn outcome<T: 'static>(payload: Payload) -> thread::Result<T> {
    let mut exit = payload.downcast::<Exit>()?;
    if !exit.value.is::<T>() {
        return Err(mismatch::<T>(exit.type_name, ""));
    }
    exit.take().downcast().map(|value| *value)
}

/// What `join` returns for a thread that unwound with `payload`, when `T` may have lifetimes. It
/// never unwinds.
pub fn outcome_of_borrowing<T>(payload: Payload) -> thread::Result<T> {
    let mut exit = payload.downcast::<Exit>()?;
    if (*exit.value).type_id() != typeid::of::<T>() {
        return Err(mismatch::<T>(exit.type_name, ""));
    }
    if !has_no_lifetimes(typeid::of::<T>()) {
        let advice = ", and a thread that may borrow can exit only with a primitive or a String";
        return Err(mismatch::<T>(exit.type_name, advice));
    }
    // SAFETY: the value's type is `T` but for lifetimes, and it has none.
    Ok(*unsafe { Box::from_raw(Box::into_raw(exit.take()).cast::<T>()) })
}

fn has_no_lifetimes(id: TypeId) -> bool {
    macro_rules! is_any_of {
        ($($plain:ty),*) => { [$(TypeId::of::<$plain>()),*].contains(&id) };
    }
    is_any_of!((), bool, char, f32, f64, String)
        || is_any_of!(u8, u16, u32, u64, u128, usize, i8, i16, i32, i64, i128, isize)
}

fn mismatch<T>(given: &str, advice: &str) -> Payload {
    let expected = type_name::<T>();
    Box::new(format!("gt::exit was given a `{given}`; the thread returns `{expected}`{advice}"))
}
