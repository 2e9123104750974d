//! A wait for any of several descriptors.

use std::mem::MaybeUninit;
use std::os::fd::RawFd;
use std::pin::Pin;
use std::time::Instant;
use std::{ptr, slice};

use super::caller::{Awaited, Caller};
use super::descriptor_wait::Parked;
use super::descriptors::{Entry, POLLERS};
use super::pages::Pages;
use crate::wait::waitable::Ticket;

/// Tickets for more descriptors are not on the stack, and such a wait trusts its hints at first.
const FEW: usize = 8;

impl Caller {
    /// Parks until `is_ready`, which is asked whenever something happens to one of `fds`.
    pub fn poll(
        &mut self,
        fds: impl Iterator<Item = RawFd> + Clone,
        deadline: Option<Instant>,
        is_ready: impl FnMut() -> bool,
    ) -> Parked {
        let count = fds.clone().count();
        let mut few = [const { MaybeUninit::<Ticket<'static>>::uninit() }; FEW];
        let many = (count > FEW).then(|| Pages::<Ticket<'static>>::new(count));
        let first = match &many {
            None => few.as_mut_ptr().cast(),
            Some(Some(pages)) => pages.start(),
            Some(None) => return Parked::Refused,
        };
        // SAFETY: there is room for `count` tickets, which stay in place until they are dropped.
        unsafe {
            (0..count).for_each(|index| first.add(index).write(Ticket::default()));
            let tickets = slice::from_raw_parts(first, count);
            let tickets = tickets.iter().map(|ticket| Pin::new_unchecked(ticket));
            let parked = self.poll_with(fds.zip(tickets), count > FEW, deadline, is_ready);
            ptr::drop_in_place(ptr::slice_from_raw_parts_mut(first, count));
            parked
        }
    }

    fn poll_with<'t>(
        &mut self,
        fds: impl Iterator<Item = (RawFd, Pin<&'t Ticket<'static>>)> + Clone,
        mut may_trust: bool,
        deadline: Option<Instant>,
        mut is_ready: impl FnMut() -> bool,
    ) -> Parked {
        let shared = self.shared();
        let awaited = fds.clone().next().map_or(Awaited::Time, |(fd, _)| Awaited::Descriptor(fd));
        loop {
            for (fd, ticket) in fds.clone() {
                let Some(entry) = Entry::get(fd) else { return Parked::Refused };
                ticket.withdraw();
                // SAFETY: slots are never freed.
                unsafe { entry.slot().waiters.lock().enlist(POLLERS, ticket) };
                if may_trust && entry.seems_watched(shared) {
                    entry.begin_trust(POLLERS, shared);
                } else if !entry.watch(shared, fd) {
                    return Parked::Refused;
                }
            }
            may_trust = false;
            if is_ready() {
                return Parked::Woken;
            }
            if !self.wait(awaited, deadline, || fds.clone().any(|(_, ticket)| ticket.is_woken())) {
                return Parked::TimedOut;
            }
            if is_ready() {
                return Parked::Woken;
            }
            // Events that make nothing ready must not put the deadline off.
            if deadline.is_some_and(|deadline| Instant::now() >= deadline) {
                return Parked::TimedOut;
            }
        }
    }
}
