//! Gives back the memory of something that keeps its addresses.

/// Whether [`discard`] does anything here.
pub const CAN_DISCARD: bool = cfg!(target_os = "linux");

/// Lets the system take the whole pages within `values`. Each then reads as zeroes or as it was.
///
/// # Safety
/// Zeroing any pages of `values` leaves valid values, all inside cells, and nobody relies on them.
pub unsafe fn discard<T>(values: &[T]) {
    cfg_select! {
        target_os = "linux" => {
            // SAFETY: the range is within `values`, and the rest is the caller's promise.
            unsafe {
                let page = libc::sysconf(libc::_SC_PAGESIZE) as usize;
                let range = values.as_ptr_range();
                let (start, end) = (range.start.addr().next_multiple_of(page), range.end.addr());
                let len = end.saturating_sub(start) / page * page;
                libc::madvise(range.start.with_addr(start).cast_mut().cast(), len, libc::MADV_DONTNEED);
            }
        }
        _ => {
            let _ = values;
        }
    }
}
