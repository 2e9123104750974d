//! One definition for each function of `functions.rs`.
//!
//! # Safety
//! Each has the contract of libc's function, and each `unsafe` block passes the caller's arguments
//! on under that contract.

mod children;
mod connections;
mod copies;
mod descriptors;
mod fortified;
mod futex;
mod introduction;
mod messages;
mod multiplex;
mod os_thread;
mod read_write;
mod threads;
mod time;

pub(crate) use children::*;
pub(crate) use connections::*;
pub(crate) use copies::*;
pub(crate) use descriptors::*;
pub(crate) use fortified::*;
pub(crate) use futex::*;
pub(crate) use introduction::introduction;
pub(crate) use messages::*;
pub(crate) use multiplex::*;
pub(crate) use os_thread::*;
pub(crate) use read_write::*;
pub(crate) use threads::*;
pub(crate) use time::*;
