//! Definitions of libc's blocking functions, which park a green thread. Internal to gt.
//!
//! A program that defines a libc function gets the calls to it, from its shared libraries too. Each
//! function here makes its call in a way that does not block, and parks between tries. The rules:
//!
//! 1. **The caller cannot tell.** Results, `errno`, timeouts and flags are the kernel's, and a
//!    descriptor's mode never changes.
//! 2. **Parking is an optimisation.** In doubt, make the real call, through the next definition of
//!    the symbol so that preloaded libraries see it.
//! 3. **Nothing unwinds or allocates**, except to start or end a thread for std.
//! 4. **A wake reaches both kinds of waiter**, parked and in the kernel, from any caller.
//! 5. **What gt remembers of a descriptor is a hint.** A wrong one may delay a result, and never
//!    changes it.
//! 6. **A program's own definition wins.**
//!
//! This crate must not know how threads are scheduled. It is empty where no thread is green.

#![cfg(has_green_backend)]

mod calls;
mod outcome;
mod patience;
mod socket;
mod stream;
mod symbols;
mod transfer;
