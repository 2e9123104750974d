//! Frees the cache that glibc's malloc keeps for a thread, as the end of a real thread does.
//!
//! glibc exports neither that function nor the cache's shape, so a trial TCB shows where a freed
//! block goes. If it goes elsewhere, as with another malloc, the cache stays for the next TCB.
//!
//! ```text
//! libc's thread-locals -> | a 16-bit count for each list | the first block of each list |
//! ```

use std::ffi::c_void;
use std::hint::black_box;
use std::sync::OnceLock;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use super::glibc::{self, WORD, peek, poke};
use super::tcb::{self, GreenContext};

// Whatever wraps `malloc` has already seen the cached blocks freed, so these go round it.
unsafe extern "C" {
    fn __libc_malloc(size: usize) -> usize;
    fn __libc_free(block: usize);
}

/// Blocks are aligned to this, and each of the first lists holds blocks this much larger.
const STEP: usize = 2 * WORD;
/// What the blocks of the first list hold.
const SMALLEST: usize = 3 * WORD;
/// glibc has 64 lists, and 76 since 2.42.
const LISTS: std::ops::RangeInclusive<usize> = 64..=128;
/// Fewer freed bytes than this are not worth a walk through the whole heap.
const WORTH_A_TRIM: usize = 8 << 20;
/// About what the loader frees for each TCB: its vector of modules.
const VECTOR_SIZE: usize = 256;
/// malloc keeps a free top of its heap that is under 128 KiB.
const HEAP_STEP: usize = 96 << 10;
/// How many new TCBs that is enough for.
const TCBS_A_STEP: usize = 256;

struct Shape {
    /// Where the pointer to the cache is, from the thread pointer.
    pointer: isize,
    lists: usize,
}

static SHAPE: OnceLock<Shape> = OnceLock::new();
/// Bytes freed since the last trim.
static FREED: AtomicUsize = AtomicUsize::new(0);

/// Where a list starts, in a cache that has `lists` of them.
fn head(cache: usize, lists: usize, list: usize) -> usize {
    cache + lists * size_of::<u16>() + list * WORD
}

/// # Safety
/// glibc's malloc made the block, so the word before it is its whole size and some flags.
unsafe fn capacity(block: usize) -> usize {
    // SAFETY: the caller's promise.
    (unsafe { peek::<usize>(block - WORD) } & !(STEP - 1)) - WORD
}

/// Whether a word of libc's thread-locals could be a cache. A thread without one has null there,
/// or since glibc 2.43 a constant of libc's; and `errno` is small.
fn is_on_heap(word: usize) -> bool {
    word > 1 << 16 && word.is_multiple_of(STEP) && !glibc::get().libc_image.contains(&word)
}

/// # Safety
/// As for [`tcb::call_on`], and nothing has run on the TCB.
pub(super) unsafe fn discover(trial: &GreenContext) {
    let tp = trial.header.thread_pointer;
    // SAFETY: the words lie in libc's thread-locals.
    let read = |at| (at, unsafe { peek::<usize>(tp.wrapping_add_signed(at)) });
    let before: Vec<_> = glibc::get().libc_words().map(read).collect();
    let changed = || before.iter().map(|&(at, _)| read(at)).filter(|now| !before.contains(now));
    // SAFETY: the only pointers that malloc puts there are to the cache and to an arena, and both
    // are longer than what is read. No list is read past the end of the cache's block.
    unsafe {
        tcb::call_on(trial, &mut || libc::free(black_box::<*mut c_void>(libc::malloc(SMALLEST))));
        if changed().next().is_none() {
            return;
        }
        let (mut block, mut list) = (0, 0);
        tcb::call_on(trial, &mut || {
            block = __libc_malloc(SMALLEST);
            if block != 0 {
                list = (capacity(block) - SMALLEST) / STEP;
                __libc_free(block);
            }
        });
        for (pointer, cache) in changed().filter(|&(_, word)| block != 0 && is_on_heap(word)) {
            let holds_block = |&lists: &usize| peek::<usize>(head(cache, lists, list)) == block;
            if let Some(lists) = LISTS.step_by(WORD / size_of::<u16>()).find(holds_block)
                && capacity(cache).abs_diff(head(0, lists, lists)) <= 2 * STEP
            {
                SHAPE.get_or_init(|| Shape { pointer, lists });
            }
        }
    }
}

/// Frees the cached blocks and the cache, and zeroes the pointer to it.
///
/// # Safety
/// As for [`tcb::call_on`], and nothing runs on the TCB afterwards.
pub(super) unsafe fn free(green: &GreenContext) {
    let Some(&Shape { pointer, lists }) = SHAPE.get() else { return };
    let pointer = green.header.thread_pointer.wrapping_add_signed(pointer);
    // SAFETY: discovery checked the shape. Each block is ours once malloc has returned it.
    unsafe {
        let cache: usize = peek(pointer);
        if !is_on_heap(cache) {
            return;
        }
        // malloc follows the links, which it scrambles. Each block then names the one before.
        let mut taken = 0;
        tcb::call_on(green, &mut || {
            for head in (0..lists).map(|list| head(cache, lists, list)) {
                while let first @ 1.. = peek::<usize>(head) {
                    let block = __libc_malloc(capacity(first));
                    if block != 0 {
                        poke(block, std::mem::replace(&mut taken, block));
                    }
                    if block != first {
                        break;
                    }
                }
            }
        });
        let mut bytes = capacity(cache);
        while taken != 0 {
            bytes += capacity(taken);
            let before = peek(taken);
            __libc_free(std::mem::replace(&mut taken, before));
        }
        poke(pointer, 0usize);
        __libc_free(cache);
        FREED.fetch_add(bytes, Relaxed);
    }
}

/// Has the caller's heap grow in one step. A thread's heap otherwise grows by a page for every dozen
/// TCBs, and each time waits for, and stops, every worker's changes to the memory map.
fn grow_heap() {
    // SAFETY: the block is freed once.
    unsafe { libc::free(black_box(libc::malloc(HEAP_STEP))) };
}

/// Decides when the pages of freed caches go back to the system. By itself malloc returns only the
/// top of a heap, and any block that was made while the caches lasted lies above them.
///
/// A trim walks every free block of the process, so it waits until half of the TCBs have gone.
#[derive(Default)]
pub(super) struct Trimmer {
    live: AtomicUsize,
    /// The most that were alive since the last trim.
    peak: AtomicUsize,
}

impl Trimmer {
    pub(super) fn note_created(&self) {
        let live = self.live.fetch_add(1, Relaxed) + 1;
        if self.peak.fetch_max(live, Relaxed) < live && live.is_multiple_of(TCBS_A_STEP) {
            grow_heap();
        }
    }

    pub(super) fn note_retired(&self, count: usize) {
        FREED.fetch_add(count * VECTOR_SIZE, Relaxed);
        let live = self.live.fetch_sub(count, Relaxed) - count;
        if live <= self.peak.load(Relaxed) / 2 && FREED.load(Relaxed) >= WORTH_A_TRIM {
            self.peak.store(live, Relaxed);
            FREED.store(0, Relaxed);
            // SAFETY: it touches only free memory.
            unsafe { libc::malloc_trim(0) };
        }
    }
}
