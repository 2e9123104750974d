//! Puts a used block of thread-locals back to its initial state, without calling the loader.

use std::hint::cold_path;
use std::ops::Range;
use std::sync::{Mutex, PoisonError};
use std::{ptr, slice};

use super::cpu::layout::DTV;
use super::glibc::{Glibc, WORD, peek};
use crate::fork::PerProcess;

/// Changes whenever a library with thread-locals is loaded or unloaded.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Stamp {
    modules: usize,
    generations: usize,
}

impl Stamp {
    /// The loader's list is `{ len, next, [{ generation, map }] }`; slot 0 is unused, and the
    /// modules end at the first slot that was never used. It only grows, so it can be read unlocked.
    #[inline]
    pub(super) fn now(glibc: &Glibc) -> Stamp {
        let mut stamp = Stamp { modules: 0, generations: 0 };
        let (mut link, mut first) = (glibc.module_list, 1);
        while link != 0 {
            // SAFETY: discovery checked this shape, and the loader never frees a link.
            unsafe {
                for slot in first..peek(link) {
                    let at = slot_at(link, slot);
                    let (generation, map) = (peek::<usize>(at), peek::<usize>(at + WORD));
                    if generation | map == 0 {
                        return stamp;
                    }
                    stamp.modules += 1;
                    stamp.generations = stamp.generations.wrapping_add(generation);
                }
                (link, first) = (peek(link + WORD), 0);
            }
        }
        stamp
    }

    /// Whether it is still [`now`](Stamp::now). A load or an unload raises the generation of one
    /// of its modules' slots, or of the next.
    #[inline(always)]
    fn is_current(self, glibc: &Glibc) -> bool {
        let (link, slots) = (glibc.module_list, 1..self.modules + 2);
        // SAFETY: as in `now`, and the slots are in the first link.
        unsafe {
            if slots.end > peek(link) {
                cold_path();
                return Stamp::now(glibc) == self;
            }
            let generations = slots.map(|slot| peek::<usize>(slot_at(link, slot)));
            generations.fold(0, usize::wrapping_add) == self.generations
        }
    }
}

#[inline(always)]
fn slot_at(link: usize, slot: usize) -> usize {
    link + (2 + 2 * slot) * WORD
}

/// The static thread-locals of a new thread.
pub(super) struct TlsImage {
    stamp: Stamp,
    /// Those on either side of libc's, if there are any.
    parts: [Option<Part>; 2],
}

struct Part {
    /// Where it is, from the thread pointer.
    start: isize,
    bytes: Box<[u8]>,
}

impl TlsImage {
    /// The image for `stamp`, copied from `tp` if there is none yet. Images are kept for good.
    ///
    /// # Safety
    /// The loader initialised `tp` after `stamp` was read, and nothing has run on it.
    pub(super) unsafe fn of(glibc: &Glibc, tp: usize, stamp: Stamp) -> &'static TlsImage {
        static LATEST: PerProcess<Mutex<Option<&'static TlsImage>>> = PerProcess::new();
        let mut latest = LATEST.get().lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(image) = latest.filter(|image| image.stamp == stamp) {
            return image;
        }
        let used = used_part(glibc);
        let parts = [used.start..glibc.libc_tls.start, glibc.libc_tls.end..used.end];
        let parts = parts.map(|part| {
            (!part.is_empty()).then(|| {
                let first = tp.wrapping_add_signed(part.start) as *const u8;
                // SAFETY: the part lies within the static thread-locals.
                let bytes = unsafe { slice::from_raw_parts(first, part.len()) };
                Part { start: part.start, bytes: bytes.into() }
            })
        });
        latest.insert(Box::leak(Box::new(TlsImage { stamp, parts })))
    }

    /// Whether [`restore`](TlsImage::restore) is enough for `tp`: the same modules are loaded, and
    /// none has a block on the heap.
    ///
    /// # Safety
    /// `tp` has a vector, and nothing runs on it.
    #[inline]
    pub(super) unsafe fn suffices(&self, glibc: &Glibc, tp: usize) -> bool {
        self.stamp.is_current(glibc)
            // SAFETY: the caller's promise.
            && unsafe { vector(tp, self.stamp.modules) }.iter().all(|[_, heap]| *heap == 0)
    }

    /// Resets every module's thread-locals except libc's, which hold the malloc cache that
    /// the next life goes on with.
    ///
    /// # Safety
    /// The image is `tp`'s, its destructors have run, and nothing refers to its thread-locals.
    #[inline]
    pub(super) unsafe fn restore(&self, tp: usize) {
        for Part { start, bytes } in self.parts.iter().flatten() {
            let target = tp.wrapping_add_signed(*start) as *mut u8;
            // SAFETY: the part was copied from this very range.
            unsafe { ptr::copy_nonoverlapping(bytes.as_ptr(), target, bytes.len()) };
        }
    }
}

/// The part of the static thread-locals that modules have. The rest is for those that are loaded
/// later, and the loader may write there at any time.
///
/// It does not say where a module's block ends, so it is shown two painted TCBs to fill in.
fn used_part(glibc: &Glibc) -> Range<isize> {
    let (below, above) = (glibc.tls.start.unsigned_abs() + glibc.tcb_size, glibc.tls.end as usize);
    let mut used = glibc.libc_tls.clone();
    for paint in [0x55, 0xaa] {
        let mut memory = vec![paint; below + glibc.align + above + glibc.tcb_size];
        let tp = (memory.as_mut_ptr().expose_provenance() + below).next_multiple_of(glibc.align);
        // SAFETY: there is room on both sides of `tp`, and the loader only writes to it at first.
        unsafe {
            if (glibc.allocate_tls)(tp) == 0 {
                return glibc.tls.clone();
            }
            for at in glibc.tls.clone() {
                if peek::<u8>(tp.wrapping_add_signed(at)) != paint {
                    used = used.start.min(at)..used.end.max(at + 1);
                }
            }
            (glibc.deallocate_tls)(tp, false);
        }
    }
    used
}

/// Up to `most` entries of the dynamic thread vector: each module's block, and its heap allocation.
/// The entry before the generation counter holds the length.
#[inline]
unsafe fn vector<'a>(tp: usize, most: usize) -> &'a [[usize; 2]] {
    // SAFETY: the callers' control blocks have a vector.
    unsafe {
        let generation: usize = peek(tp + DTV);
        let len = peek::<usize>(generation - 2 * WORD).min(most);
        slice::from_raw_parts((generation + 2 * WORD) as *const [usize; 2], len)
    }
}
