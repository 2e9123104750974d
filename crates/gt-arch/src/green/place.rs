//! Where the parts of a green thread lie in its slot.
//!
//! ```text
//! native switch    | guard | stack | TCB |
//! generator switch | TCB | guard | stack, and the generator |
//! ```
//!
//! In the first, the stack's top shares a page with the TCB, and both lie a little below the slot's
//! end, by its *colour*. Otherwise the hottest lines of all threads would have the same offsets in
//! their pages, and compete for a few sets of each cache.

use std::ops::Range;

use super::cpu::frame::LEAST_GUARD;
use super::tcb::GreenContext;
use super::{glibc, memory, signals, switch};
use crate::cache;

/// Colours are whole cache lines below this. Each byte is one less of stack in a thread's first pages.
const COLOURS_SPAN: usize = 1024;
const MOST_FIRST_PAGES: usize = 4;

/// Where a green thread lives.
#[derive(Clone, Copy)]
pub(super) struct Place {
    pub(super) start: usize,
    /// The stack's lowest address, where the guard ends.
    pub(super) bottom: usize,
    pub(super) top: usize,
    /// The stack size that was asked for.
    pub(super) size: usize,
}

/// The kernel writes a signal's frame without probing, so that must not reach past a guard.
pub(super) fn guard_size() -> usize {
    LEAST_GUARD.max(signals::frame_size()).next_multiple_of(memory::page())
}

/// The bytes of a TCB that lie below its thread pointer and above it, each a multiple of the
/// pointer's alignment.
fn tcb_sizes() -> [usize; 2] {
    let glibc = glibc::get();
    let green = glibc.context_offset();
    let (low, high) = (green.min(glibc.tls.start), green + size_of::<GreenContext>() as isize);
    [-low, high.max(glibc.tls.end)].map(|size| (size as usize).next_multiple_of(glibc.align))
}

/// The bytes of a slot that the TCB takes below the guard, and above the stack.
fn tcb_room() -> [usize; 2] {
    let size = tcb_sizes().iter().sum::<usize>();
    if switch::room_at_end() == 0 { [0, size] } else { [size.next_multiple_of(memory::page()), 0] }
}

/// How far below the end of the slot at `start` its TCB ends.
fn colour(start: usize, stride: usize) -> usize {
    let step = glibc::get().align.max(cache::LINE);
    if switch::room_at_end() == 0 { (start / stride).wrapping_mul(step) % COLOURS_SPAN } else { 0 }
}

impl Place {
    /// How long a slot is for a stack of `size`. An absurd size stays absurd.
    pub(super) fn stride(size: usize) -> usize {
        let tcb: usize = tcb_room().iter().sum();
        let extra =
            guard_size() + signals::frame_room() + switch::room_at_end().max(COLOURS_SPAN) + tcb;
        // glibc gives no thread less, and cannot describe a smaller stack. It is 128 KiB on aarch64.
        size.max(libc::PTHREAD_STACK_MIN).saturating_add(extra + memory::page() - 1)
            & !(memory::page() - 1)
    }

    pub(super) fn new(start: usize, stride: usize, size: usize) -> Place {
        let [below, above] = tcb_room();
        let top = start + stride - colour(start, stride) - above;
        Place { start, bottom: start + below + guard_size(), top, size }
    }

    /// The place of the context at `address`, which has a stack of `size`.
    pub(super) fn around(address: usize, size: usize) -> Place {
        let stride = Place::stride(size);
        let offset = Place::new(0, stride, size).thread_pointer();
        let less_colour = address - offset.wrapping_add_signed(glibc::get().context_offset());
        Place::new(less_colour.next_multiple_of(memory::page()), stride, size)
    }

    pub(super) fn guard(&self) -> Range<usize> {
        self.bottom - guard_size()..self.bottom
    }

    /// The pages that every thread touches, with the native switch: its TCB and its stack's top.
    /// Gives `None` if large thread-locals make them too many to get ahead of need.
    pub(super) fn first_pages(&self) -> Option<Range<usize>> {
        let page = memory::page();
        let pages = (self.top - 1) & !(page - 1)..(self.top + tcb_room()[1]).next_multiple_of(page);
        (pages.len() <= MOST_FIRST_PAGES * page).then_some(pages)
    }

    /// The static thread-locals end in a reserve that is seldom touched. That is what is left to
    /// spill into another page.
    pub(super) fn thread_pointer(&self) -> usize {
        let [below, above] = tcb_sizes();
        match tcb_room() {
            [0, _] => self.top + below,
            _ if glibc::get().tls.start < 0 => self.guard().start - above,
            _ => self.start + below,
        }
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;

    #[test]
    fn neighbours_differ_in_colour_and_each_is_found_from_its_context() {
        const SIZE: usize = 256 << 10;
        crate::check_green().unwrap();
        let (stride, glibc) = (Place::stride(SIZE), glibc::get());
        let mut offsets = BTreeSet::new();
        for start in (0..100).map(|index| (1 << 40) + index * stride) {
            let place = Place::new(start, stride, SIZE);
            let tp = place.thread_pointer();
            assert!(place.top - place.bottom >= SIZE + signals::frame_room());
            assert!(tp.is_multiple_of(glibc.align));
            let found = Place::around(tp.wrapping_add_signed(glibc.context_offset()), SIZE);
            assert_eq!((found.start, found.top), (start, place.top));
            offsets.insert(tp % memory::page());
        }
        assert_eq!(offsets.len() > 1, switch::room_at_end() == 0);
    }
}
