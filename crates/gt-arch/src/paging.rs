//! Gets and gives back the memory of something that keeps its addresses.

/// Whether [`discard`] does anything here.
pub const CAN_DISCARD: bool = cfg!(target_os = "linux");

#[derive(Clone, Copy)]
enum Advice {
    Populate,
    Discard,
}

/// Asks for the whole pages within `values` in one system call, which takes two thirds of the time
/// of their faults. It changes no value.
pub fn populate<T>(values: &mut [T]) {
    // SAFETY: it is as if each page were written with what it holds.
    unsafe { advise(values, Advice::Populate) };
}

/// Lets the system take the whole pages within `values`. Each then reads as zeroes or as it was.
///
/// # Safety
/// Zeroing any pages of `values` leaves valid values, all inside cells, and nobody relies on them.
pub unsafe fn discard<T>(values: &[T]) {
    // SAFETY: the caller's promise.
    unsafe { advise(values, Advice::Discard) };
}

/// # Safety
/// As for the function of the advice's name.
unsafe fn advise<T>(values: &[T], advice: Advice) {
    cfg_select! {
        target_os = "linux" => {
            let advice = match advice {
                Advice::Populate => libc::MADV_POPULATE_WRITE,
                Advice::Discard => libc::MADV_DONTNEED,
            };
            // SAFETY: the range is within `values`, and the rest is the caller's promise.
            unsafe {
                let page = libc::sysconf(libc::_SC_PAGESIZE) as usize;
                let range = values.as_ptr_range();
                let (start, end) = (range.start.addr().next_multiple_of(page), range.end.addr());
                if let len @ 1.. = end.saturating_sub(start) / page * page {
                    libc::madvise(range.start.with_addr(start).cast_mut().cast(), len, advice);
                }
            }
        }
        _ => {
            let _ = (values, advice);
        }
    }
}
