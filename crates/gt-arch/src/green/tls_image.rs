//! Puts a used block of thread-locals back to its initial state, without calling the loader.

use std::sync::{Mutex, PoisonError};
use std::{ptr, slice};

use super::glibc::{self, DTV, Glibc, WORD, peek};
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
                    let at = link + (2 + 2 * slot) * WORD;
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
}

/// The static thread-locals of a new thread.
pub(super) struct TlsImage {
    stamp: Stamp,
    /// They end at the thread pointer.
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
        // SAFETY: the vector is valid, and the blocks lie between the lowest one and `tp`.
        let bytes = unsafe {
            let blocks = vector(tp, usize::MAX).iter().map(|[block, _]| *block);
            let statics = blocks.filter(|block| (tp - glibc.tls_size..tp).contains(block));
            let lowest = statics.min().unwrap_or(tp);
            slice::from_raw_parts(lowest as *const u8, tp - lowest).into()
        };
        latest.insert(Box::leak(Box::new(TlsImage { stamp, bytes })))
    }

    /// Whether [`restore`](TlsImage::restore) is enough for `tp`: the same modules are loaded, and
    /// none has a block on the heap.
    ///
    /// # Safety
    /// `tp` has a vector, and nothing runs on it.
    #[inline]
    pub(super) unsafe fn suffices(&self, glibc: &Glibc, tp: usize) -> bool {
        Stamp::now(glibc) == self.stamp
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
        let libc = &glibc::get().libc_tls;
        let len = self.bytes.len() as isize;
        for part in [-len..libc.start, libc.end..0] {
            let source = &self.bytes[(len + part.start) as usize..(len + part.end) as usize];
            let target = tp.wrapping_add_signed(part.start) as *mut u8;
            // SAFETY: the image was copied from this very range.
            unsafe { ptr::copy_nonoverlapping(source.as_ptr(), target, source.len()) };
        }
    }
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
