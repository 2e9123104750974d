//! Where glibc keeps a thread's data: variant I of the ELF TLS ABI.
//!
//! ```text
//! | gt's own | struct pthread | tcbhead_t | static thread-locals |
//!                             ^ thread pointer
//! ```

use std::ops::Range;

/// `tcbhead_t` is the pointer to the vector of modules, and a word that is unused.
const TCBHEAD_SIZE: isize = 16;

/// Where the pointer to the vector of modules is, from the thread pointer.
pub(crate) const DTV: usize = 0;
/// The part of `struct pthread` that comes before every field which gt looks up.
pub(crate) const HEAD_SIZE: usize = 8;
/// The flag that says that the process has threads, from the start of `struct pthread`.
pub(crate) const MULTIPLE_THREADS: usize = 0;
/// The words that a new thread copies from its parent. The guards are globals here.
pub(crate) const INHERITED: &[usize] = &[];

/// Where `struct pthread` starts, from the thread pointer.
#[inline(always)]
pub(crate) const fn pthread(pthread_size: usize) -> isize {
    -(pthread_size as isize)
}

/// Where `size` bytes of gt's own start, from the thread pointer.
#[inline(always)]
pub(crate) const fn own(pthread_size: usize, size: usize) -> isize {
    pthread(pthread_size) - size as isize
}

/// The static thread-locals, given the size that the loader reports.
pub(crate) const fn tls(_pthread_size: usize, static_size: usize) -> Range<isize> {
    TCBHEAD_SIZE..static_size as isize
}

/// Where the program's own thread-locals are likely to be.
pub(crate) const NEAREST_TLS: isize = 0;
