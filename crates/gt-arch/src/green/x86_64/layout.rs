//! Where glibc keeps a thread's data: variant II of the ELF TLS ABI. Its first part, `tcbhead_t`, is
//! ABI too, since compilers and glibc's assembly use the offsets.
//!
//! ```text
//! | static thread-locals | struct pthread | gt's own |
//!                        ^ thread pointer
//! ```

use std::ops::Range;

/// Where the pointer to the vector of modules is, from the thread pointer.
pub(crate) const DTV: usize = 0x08;
/// The part of `struct pthread` that comes before every field which gt looks up.
pub(crate) const HEAD_SIZE: usize = 0x2c0;
/// The flag without which malloc drops its `lock` prefix, from the start of `struct pthread`.
pub(crate) const MULTIPLE_THREADS: usize = 0x18;
/// The words that a new thread copies from its parent, likewise.
pub(crate) const INHERITED: &[usize] =
    &[0x28 /* stack guard */, 0x30 /* pointer guard */, 0x48 /* CET */];

/// Where `struct pthread` starts, from the thread pointer.
#[inline(always)]
pub(crate) const fn pthread(_pthread_size: usize) -> isize {
    0
}

/// Where `size` bytes of gt's own start, from the thread pointer.
#[inline(always)]
pub(crate) const fn own(pthread_size: usize, _size: usize) -> isize {
    pthread_size as isize
}

/// The static thread-locals, given the size that the loader reports.
pub(crate) const fn tls(pthread_size: usize, static_size: usize) -> Range<isize> {
    pthread_size as isize - static_size as isize..0
}

/// Where the program's own thread-locals are likely to be: three cache lines, and one of the head.
pub(crate) const NEAREST_TLS: isize = -192;
