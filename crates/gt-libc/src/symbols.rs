//! The entry points that `build.rs` gives libc's names, and the definitions that they hide.
//!
//! They may unwind only so that `pthread_cancel` can end a C thread that is inside a real call.

use std::ffi::CStr;
use std::mem;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicPtr, AtomicU8};

use gt_rt::intercept::Caller;
use libc::*;

/// What a new pthread runs.
pub(crate) type Start = extern "C" fn(*mut c_void) -> *mut c_void;

/// The definition that a name would have without gt.
pub(crate) struct Next {
    pub(crate) name: &'static CStr,
    /// This copy of gt's own definition.
    entry: AtomicPtr<c_void>,
    /// Until it is found, a function that finds it and then calls it.
    address: AtomicPtr<c_void>,
    /// Another copy of gt stands between.
    is_replaced: AtomicBool,
    is_wrapped: Fact,
}

/// Something about the program that is worked out once, without a lock.
struct Fact(AtomicU8);

impl Fact {
    const UNKNOWN: u8 = 2;

    const fn new() -> Fact {
        Fact(AtomicU8::new(Fact::UNKNOWN))
    }

    #[inline]
    fn get(&self, find: impl FnOnce() -> bool) -> bool {
        if self.0.load(Relaxed) == Fact::UNKNOWN {
            self.0.store(find().into(), Relaxed);
        }
        self.0.load(Relaxed) != 0
    }
}

impl Next {
    const fn new(name: &'static str, entry: *mut c_void, finder: *mut c_void) -> Next {
        let Ok(name) = CStr::from_bytes_with_nul(name.as_bytes()) else { panic!("no zero") };
        let (entry, address) = (AtomicPtr::new(entry), AtomicPtr::new(finder));
        Next { name, entry, address, is_replaced: AtomicBool::new(false), is_wrapped: Fact::new() }
    }

    pub(crate) fn entry(&self) -> *mut c_void {
        self.entry.load(Relaxed)
    }

    /// Sends the real calls to `address`, and returns where they went.
    pub(crate) fn replace(&self, address: *mut c_void) -> *mut c_void {
        self.find();
        self.is_replaced.store(true, Relaxed);
        self.address.swap(address, Relaxed)
    }

    #[cold]
    fn find(&self) -> *mut c_void {
        unsafe extern "C" fn missing() -> isize {
            crate::outcome::set_errno(ENOSYS);
            -1
        }
        // A library that hides gt's definitions would miss the preloaded ones by starting at itself.
        let start = if is_exported() { RTLD_NEXT } else { RTLD_DEFAULT };
        // SAFETY: the name ends in a zero.
        let found = unsafe { dlsym(start, self.name.as_ptr()) };
        let address = if found.is_null() {
            // SAFETY: reading the error keeps it from the program.
            unsafe { dlerror() };
            missing as *mut c_void
        } else {
            found
        };
        if !self.is_replaced.load(Relaxed) {
            self.address.store(address, Relaxed);
        }
        address
    }

    /// Whether it is some other library's than libc's, which must not be bypassed.
    #[inline]
    pub(crate) fn is_wrapped(&self) -> bool {
        let module = |address| describe(address).dli_fbase;
        self.is_wrapped.get(|| module(self.find()) != module(gnu_get_libc_version as *mut c_void))
    }
}

fn describe(address: *mut c_void) -> Dl_info {
    // SAFETY: zero is a valid description, and any address may be asked about.
    unsafe {
        let mut info = mem::zeroed();
        dladdr(address, &raw mut info);
        info
    }
}

fn is_exported() -> bool {
    static IS_EXPORTED: Fact = Fact::new();
    let stub = stub::sched_yield as *mut c_void;
    IS_EXPORTED.get(|| describe(stub).dli_saddr == stub)
}

/// Whether every library's calls to `syscall` come here. Those outside a `cdylib` do not.
#[inline]
pub(crate) fn sees_every_futex() -> bool {
    static IS_FIRST: Fact = Fact::new();
    // SAFETY: the name ends in a zero.
    IS_FIRST
        .get(|| unsafe { dlsym(RTLD_DEFAULT, c"syscall".as_ptr()) } == stub::syscall as *mut c_void)
}

macro_rules! functions {
    ($($(#[$mark:ident])? fn $name:ident($($argument:ident: $type:ty),*) -> $result:ty;)*) => {
        /// The record of each function's next definition.
        #[allow(non_upper_case_globals, reason = "they have libc's names")]
        pub(crate) mod definition {
            use super::Next;
            $(
                pub(crate) static $name: Next = Next::new(
                    concat!(stringify!($name), "\0"),
                    super::entry::$name as *mut _,
                    super::finder::$name as *mut _,
                );
            )*
            pub(crate) static ALL: &[&Next] = &[$(&$name),*];
        }

        /// For calls that come before `prepare`, from other libraries' constructors.
        mod finder {
            use super::*;
            $(
                pub(super) unsafe extern "C-unwind" fn $name($($argument: $type),*) -> $result {
                    definition::$name.find();
                    // SAFETY: the caller keeps the contract of libc's function.
                    unsafe { next::$name($($argument),*) }
                }
            )*
        }

        /// The real calls.
        #[allow(dead_code, reason = "some are made through a more general one")]
        pub(crate) mod next {
            use super::*;
            $(
                #[inline(always)]
                pub(crate) unsafe fn $name($($argument: $type),*) -> $result {
                    #[cfg(panic = "unwind")]
                    type Function = unsafe extern "C-unwind" fn($($type),*) -> $result;
                    // Here the compiler would abort at a call that unwinds, even for `pthread_cancel`.
                    #[cfg(not(panic = "unwind"))]
                    type Function = unsafe extern "C" fn($($type),*) -> $result;
                    let address = definition::$name.address.load(Relaxed);
                    // SAFETY: libc's function has this type, and the caller keeps its contract.
                    unsafe { mem::transmute::<*mut c_void, Function>(address)($($argument),*) }
                }
            )*
        }

        /// The weak symbols of the program's first copy of gt, whether or not they have won.
        #[allow(dead_code, reason = "a few are asked about")]
        pub(crate) mod stub {
            use super::*;
            unsafe extern "C" {
                $(
                    #[link_name = concat!("gt_stub_", stringify!($name))]
                    pub(crate) fn $name($($argument: $type),*) -> $result;
                )*
            }
        }

        mod entry {
            use super::*;
            $(
                #[unsafe(export_name = concat!(env!("GT_SYMBOL_PREFIX"), stringify!($name)))]
                pub(super) unsafe extern "C-unwind" fn $name($($argument: $type),*) -> $result {
                    #[inline(never)]
                    unsafe fn on_green($($argument: $type),*) -> $result {
                        // SAFETY: as below.
                        unsafe { crate::calls::$name($($argument),*) }
                    }
                    // SAFETY: the caller keeps the contract of libc's function.
                    unsafe {
                        if !stringify!($($mark)?).is_empty() {
                            crate::calls::$name($($argument),*)
                        } else if Caller::is_green() {
                            on_green($($argument),*)
                        } else {
                            // A tail call: after a system call, every return is mispredicted.
                            next::$name($($argument),*)
                        }
                    }
                }
            )*
        }
    };
}

include!("functions.rs");

gt_arch::before_main!(prepare);

/// Asks the loader everything before `main`, since a signal handler may not.
extern "C" fn prepare() {
    use definition::{connect, read, readv, write, writev};
    for next in definition::ALL {
        next.find();
        // SAFETY: the name ends in a zero, and the entry is a definition of it.
        let rest = unsafe { stub::gt_insert(next.name.as_ptr(), next.entry()) };
        if !rest.is_null() {
            next.replace(rest);
        }
    }
    [&read, &readv, &write, &writev, &connect].iter().for_each(|next| _ = next.is_wrapped());
    sees_every_futex();
    gt_rt::introduce_with(crate::calls::introduction);
}
