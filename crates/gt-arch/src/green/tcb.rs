//! A green thread's thread control block (TCB): what `pthread_create` and thread exit do for one.

use std::cell::Cell;
use std::hint::cold_path;
use std::io;
use std::num::NonZeroU32;
use std::ptr::NonNull;
use std::slice;
use std::sync::atomic::Ordering::{Acquire, Relaxed};
use std::sync::atomic::{AtomicU8, fence};

use super::cpu::layout;
use super::glibc::{self, Glibc, KEY_BLOCK, Key, KeyValue, Seed, WORD, peek, poke};
use super::place::Place;
use super::remains::{Remains, Words};
use super::switch;
use super::tls_image::{Stamp, TlsImage};
use super::{cpu, malloc_cache, owner_id, robust, thread_list, valgrind};
use crate::cache;
use crate::header::{CarrierState, Header, Hooks, RawContext};

/// `PTHREAD_DESTRUCTOR_ITERATIONS`.
const DESTRUCTOR_ROUNDS: usize = 4;

/// Its address stands as each TCB's start routine, and tells them from those of another copy of gt.
static THIS_COPY: AtomicU8 = AtomicU8::new(0);

/// What gt keeps beside `struct pthread`.
#[repr(C)]
pub(super) struct GreenContext {
    pub(super) header: Header,
    pub(super) image: &'static TlsImage,
    pub(super) switch: switch::State,
    pub(super) place: Place,
    pub(super) borrower: Cell<Borrower>,
    stack_id: valgrind::StackId,
}

/// Who last ran on a context's thread-locals with a stack of its own.
#[derive(Clone, Copy, Default)]
pub(super) enum Borrower {
    #[default]
    Nobody,
    OsThread,
    Green(RawContext),
}

impl GreenContext {
    /// The state of the OS thread that the context is on.
    ///
    /// # Safety
    /// The context is running, and stays on that OS thread during `'a`.
    #[inline(always)]
    pub(super) unsafe fn carrier<'a>(&self) -> &'a CarrierState {
        // SAFETY: each switch hands the link on, and a carrier outlives the contexts that it runs.
        unsafe { &*self.header.carrier.get() }
    }

    /// The hooks and their data, if the context has a live thread. Safe in a signal handler.
    pub(super) fn thread(&self) -> Option<(&'static Hooks, *const ())> {
        let header = &self.header;
        header.open.load(Relaxed).then(|| (header.hooks(), header.data.get()))
    }
}

/// The words that make zeroed memory a TCB.
fn seeds(glibc: &Glibc, place: &Place) -> impl Iterator<Item = (isize, usize)> {
    let tp = place.thread_pointer();
    let fixed = glibc.seeds.iter().map(move |&(at, seed)| match seed {
        Seed::Value(value) => (at, value),
        Seed::Own(offset) => (at, tp.wrapping_add_signed(offset)),
    });
    let fields = [
        (glibc.stack_block, place.bottom),
        (glibc.stack_block + WORD, place.top - place.bottom),
        (glibc.start_routine, THIS_COPY.as_ptr().addr()),
    ];
    fixed.chain(fields.map(|(at, word)| (layout::pthread(glibc.tcb_size) + at as isize, word)))
}

/// The green thread whose thread pointer is `tp`, if this copy of gt made it. Safe in a signal
/// handler.
///
/// # Safety
/// `tp` is the thread pointer of a thread, green or real, that outlives `'a`.
#[inline]
pub(super) unsafe fn green_at<'a>(tp: usize) -> Option<&'a GreenContext> {
    let glibc = glibc::found()?;
    // SAFETY: the caller's promise, and every TCB has that field.
    unsafe { owner_id::is_green(peek(glibc.pthread(tp) + glibc.tid)).then(|| built_at(tp))? }
}

/// [`green_at`], also for a thread that has forked and so is an OS thread in the child.
///
/// # Safety
/// As for that.
#[inline]
pub(super) unsafe fn built_at<'a>(tp: usize) -> Option<&'a GreenContext> {
    let glibc = glibc::found()?;
    // SAFETY: every TCB has that field, and one with this value was built below.
    unsafe {
        let is_ours =
            peek::<usize>(glibc.pthread(tp) + glibc.start_routine) == THIS_COPY.as_ptr().addr();
        is_ours.then(|| &*(tp.wrapping_add_signed(glibc.context_offset()) as *const GreenContext))
    }
}

/// The green thread that is calling, if it is one. Safe in a signal handler.
#[inline]
pub(super) fn running<'a>() -> Option<&'a GreenContext> {
    // SAFETY: the caller's own TCB lasts as long as the caller.
    unsafe { green_at(cpu::thread_pointer()) }
}

/// Starts to load the parts of a TCB that every system call through libc reads (its head, and the
/// cancellation state that follows the thread id), and the program's nearest thread-locals.
#[inline(always)]
pub(crate) fn prefetch(green: usize, into: cache::Cache) {
    if let Some(glibc) = glibc::found() {
        let tp = green.wrapping_add_signed(-glibc.context_offset());
        cache::prefetch(tp.wrapping_add_signed(layout::NEAREST_TLS), 4, into);
        cache::prefetch(glibc.pthread(tp).wrapping_add(glibc.tid), 2, into);
    }
}

/// Starts to load all that [`dismantle`] reads of a TCB.
pub(crate) fn prefetch_whole(green: usize) {
    if let Some(glibc) = glibc::found() {
        let tp = green.wrapping_add_signed(-glibc.context_offset());
        cache::prefetch_bytes(green, size_of::<GreenContext>());
        cache::prefetch_bytes(tp.wrapping_add_signed(glibc.libc_tls.start), glibc.libc_tls.len());
        cache::prefetch_bytes(glibc.pthread(tp), glibc.tcb_size);
    }
}

/// Builds a TCB, and the header of its context.
///
/// # Safety
/// `place` is zeroed memory that the caller owns, and `remains` come from there or are empty.
pub(super) unsafe fn build(place: Place, remains: &Remains) -> io::Result<RawContext> {
    let glibc = glibc::get();
    let tp = place.thread_pointer();
    let stamp = Stamp::now(glibc);
    // The stamp must be no newer than what the loader fills in below.
    fence(Acquire);
    // SAFETY: the place has room for all three parts, and the offsets were checked at discovery.
    unsafe {
        // The page fault must not come while the list is locked, or other workers would sleep.
        poke(glibc.pthread(tp) + glibc.list, 0usize);
        // First, so that no library can be loaded unseen between the two steps.
        thread_list::add(glibc.pthread(tp) + glibc.list);
        if (glibc.allocate_tls)(tp) == 0 {
            thread_list::remove(glibc.pthread(tp) + glibc.list);
            return Err(io::ErrorKind::OutOfMemory.into());
        }
        let write = |(at, word)| poke::<usize>(tp.wrapping_add_signed(at), word);
        seeds(glibc, &place).for_each(write);
        // After the seeds, because newer versions of glibc keep the rseq area among the modules.
        let image = TlsImage::of(glibc, tp, stamp);
        remains.words().for_each(write);
        // The remains keep the id, so there are never more ids than slots.
        let id = remains.owner_id.map_or_else(owner_id::take, NonZeroU32::get);
        poke(glibc.pthread(tp) + glibc.tid, id);
        let green = tp.wrapping_add_signed(glibc.context_offset()) as *mut GreenContext;
        let (header, switch) = (Header::new(tp, None), switch::State::default());
        let stack_id = valgrind::register(place.bottom..place.top);
        green.write(GreenContext {
            header,
            image,
            switch,
            place,
            borrower: Cell::default(),
            stack_id,
        });
        Ok(NonNull::new_unchecked(green).cast())
    }
}

/// Calls `work` on the calling OS thread, with the thread-locals of a suspended green thread.
///
/// # Safety
/// The caller holds the context, and runs on its OS thread's own TCB. `work` does not unwind.
pub(super) unsafe fn call_on(green: &GreenContext, work: &mut dyn FnMut()) {
    // Signal handlers find the OS thread's own TCB through the carrier.
    let carrier = CarrierState { thread_pointer: cpu::thread_pointer(), ..CarrierState::default() };
    green.header.carrier.set(&raw const carrier);
    green.borrower.set(Borrower::OsThread);
    // SAFETY: the caller's promise.
    unsafe { switch::with_thread_pointer(green.header.thread_pointer, work) };
}

/// Frees what can be freed of a TCB, and returns the rest.
///
/// # Safety
/// The TCB is never used again, and the caller is not a green thread.
pub(super) unsafe fn dismantle(green: &GreenContext, words: &mut Words) -> Remains {
    let glibc = glibc::get();
    let tp = green.header.thread_pointer;
    // SAFETY: nobody runs on the TCB, and all offsets lie within it or within libc's TLS.
    unsafe {
        call_on(green, &mut || run_destructors(glibc, tp));
        free_key_blocks(glibc, tp);
        malloc_cache::free(green);
        valgrind::deregister(green.stack_id);
        thread_list::remove(glibc.pthread(tp) + glibc.list);
        (glibc.deallocate_tls)(tp, false);
        poke(tp + layout::DTV, 0usize);
        for (at, word) in seeds(glibc, &green.place) {
            if peek::<usize>(tp.wrapping_add_signed(at)) == word {
                poke(tp.wrapping_add_signed(at), 0usize);
            }
        }
        let owner_id = NonZeroU32::new(peek(glibc.pthread(tp) + glibc.tid));
        poke(glibc.pthread(tp) + glibc.tid, 0u32);
        let pthread = layout::pthread(glibc.tcb_size);
        for part in [glibc.libc_tls.clone(), pthread..pthread + glibc.tcb_size as isize] {
            let start = tp.wrapping_add_signed(part.start) as *const usize;
            words.note(part.start, slice::from_raw_parts(start, part.len() / WORD));
        }
        words.finish(owner_id, green.switch.sprout.take())
    }
}

/// Everything that glibc and the kernel do when a thread ends.
///
/// # Safety
/// The caller runs on `tp`, and its thread is over.
#[inline]
pub(super) unsafe fn end_life(glibc: &Glibc, tp: usize) {
    // SAFETY: the caller's promise, and the offsets were checked at discovery.
    unsafe {
        // For the context's reuse, which reads both. A thread that has waited long has neither at hand.
        cache::prefetch(peek::<usize>(tp + layout::DTV) - 2 * WORD, 2, cache::Cache::First);
        cache::prefetch(tp.wrapping_add_signed(glibc.libc_tls.start), 3, cache::Cache::First);
        run_destructors(glibc, tp);
        if let Some(head) = glibc.robust_head {
            robust::abandon_all(glibc.pthread(tp) + head);
        }
        // Reading an unread error keeps it from the next thread.
        if glibc.loader_error.is_none_or(|at| peek::<usize>(tp.wrapping_add_signed(at)) != 0) {
            cold_path();
            libc::dlerror();
        }
    }
}

/// Runs the `thread_local!` destructors, then those of the pthread keys.
///
/// # Safety
/// The caller runs on `tp`, and its thread is over.
#[inline]
pub(super) unsafe fn run_destructors(glibc: &Glibc, tp: usize) {
    // SAFETY: this is what glibc does when a thread ends.
    unsafe {
        (glibc.call_tls_dtors)();
        if peek::<bool>(glibc.pthread(tp) + glibc.specific_used) {
            destroy_keys(glibc, tp);
        }
    }
}

/// Frees the blocks of values for pthread keys, but for the first, which lies in the TCB.
///
/// # Safety
/// The blocks are empty. The caller runs on another TCB, and nothing runs on `tp`.
unsafe fn free_key_blocks(glibc: &Glibc, tp: usize) {
    for at in (1..KEY_BLOCK).map(|index| glibc.pthread(tp) + glibc.specific + index * WORD) {
        // SAFETY: discovery checked the table's shape, and glibc gets each block from `calloc`.
        unsafe {
            if let block @ 1.. = peek::<usize>(at) {
                poke(at, 0usize);
                libc::free(block as *mut _);
            }
        }
    }
}

/// Blocks of values are emptied and kept, since freeing one here could set an allocator's key again.
#[cold]
unsafe fn destroy_keys(glibc: &Glibc, tp: usize) {
    // SAFETY: discovery checked the tables' shapes.
    unsafe {
        // The extra round drops values without destroying them, as glibc does in the end.
        for round in 0..=DESTRUCTOR_ROUNDS {
            poke(glibc.pthread(tp) + glibc.specific_used, false);
            for block_index in 0..KEY_BLOCK {
                let block: *mut KeyValue =
                    peek(glibc.pthread(tp) + glibc.specific + block_index * WORD);
                if block.is_null() {
                    continue;
                }
                for index in 0..KEY_BLOCK {
                    let value = block.add(index).read_volatile();
                    if value.data.is_null() {
                        continue;
                    }
                    block.add(index).write_bytes(0, 1);
                    let key = block_index * KEY_BLOCK + index;
                    let key: Key = peek(glibc.keys + key * size_of::<Key>());
                    if let Some(destructor) = key.destructor
                        && key.seq == value.seq
                        && round < DESTRUCTOR_ROUNDS
                    {
                        destructor(value.data);
                    }
                }
            }
            if !peek::<bool>(glibc.pthread(tp) + glibc.specific_used) {
                break;
            }
        }
        // A key's destructor may have been the first to use a `thread_local!`.
        (glibc.call_tls_dtors)();
    }
}

/// Gives the caller the thread-locals of a new thread.
///
/// # Safety
/// The caller runs on `green`, and none of its frames refers to a thread-local.
#[inline]
pub(super) unsafe fn renew(glibc: &Glibc, green: &GreenContext) {
    /// `LC_GLOBAL_LOCALE`.
    const GLOBAL_LOCALE: libc::locale_t = -1isize as libc::locale_t;
    let tp = green.header.thread_pointer;
    // SAFETY: the caller's promise.
    unsafe {
        // The hooks around a life may have used thread-locals after its destructors ran.
        run_destructors(glibc, tp);
        green.image.restore(tp);
        // This also sets the pointers that `isalpha` and its kin read.
        libc::uselocale(GLOBAL_LOCALE);
        poke::<libc::c_int>(tp.wrapping_add_signed(glibc.errno), 0);
    }
}
