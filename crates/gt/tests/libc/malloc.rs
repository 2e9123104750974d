//! What glibc allocates for a thread, such as its cache of freed blocks, goes when the stack does.

use std::hint::black_box;
use std::sync::OnceLock;

use crate::fixtures::crowd;
use crate::support::library::with_preloaded;
use crate::support::{green_test, in_child, runtime};

const THREADS: usize = 300;

fn bytes_in_use() -> usize {
    // SAFETY: it only reads malloc's counters.
    unsafe { libc::mallinfo2() }.uordblks
}

/// Leaves over 200 KiB in the cache.
fn fill_cache() {
    let sizes = (1..=64).map(|step| step * 16).chain([2000, 5000, 9000]);
    let blocks: Vec<_> = sizes.flat_map(|size| vec![vec![1u8; size]; 20]).collect();
    drop(black_box(blocks));
}

/// The second burst gets the control blocks that the first one left.
fn bursts_leave_little() {
    for _ in 0..2 {
        let before = bytes_in_use();
        // A runtime that is dropped gives back every stack.
        crowd(&runtime(2), THREADS, fill_cache);
        let left = bytes_in_use().saturating_sub(before);
        assert!(left < 8 << 20, "{left} bytes");
    }
}

#[test]
fn the_caches_of_a_burst_of_threads_are_freed_whatever_the_tunables() {
    for tunable in ["", "tcache_count=100", "tcache_count=0", "tcache_max=10000", "perturb=7"] {
        let tunables = format!("glibc.malloc.{tunable}");
        in_child(&[("GLIBC_TUNABLES", &tunables)], bursts_leave_little).assert_success();
    }
}

#[test]
fn the_blocks_that_hold_values_of_pthread_keys_are_freed() {
    in_child(&[], || {
        static KEYS: OnceLock<[libc::pthread_key_t; 900]> = OnceLock::new();
        let new_key = |mut key| {
            // SAFETY: the key is writable, and has no destructor.
            assert_eq!(unsafe { libc::pthread_key_create(&raw mut key, None) }, 0);
            key
        };
        KEYS.get_or_init(|| [0; 900].map(new_key));
        // This takes 14 KiB a thread.
        let set_all = || {
            for &key in KEYS.wait() {
                // SAFETY: the key exists, and nothing follows the value.
                assert_eq!(unsafe { libc::pthread_setspecific(key, std::ptr::dangling()) }, 0);
            }
        };
        for _ in 0..2 {
            let before = bytes_in_use();
            crowd(&runtime(2), THREADS, set_all);
            let left = bytes_in_use().saturating_sub(before);
            assert!(left < 2 << 20, "{left} bytes");
        }
    })
    .assert_success();
}

#[green_test]
fn the_pages_of_freed_caches_go_back_although_a_later_block_lies_above_them() {
    let resident = || {
        let sizes = std::fs::read_to_string("/proc/self/statm").unwrap();
        // SAFETY: it only reads.
        let page = unsafe { libc::sysconf(libc::_SC_PAGESIZE) } as usize;
        sizes.split(' ').nth(1).unwrap().parse::<usize>().unwrap() * page
    };
    in_child(&[("MALLOC_ARENA_MAX", "1")], || {
        let runtime = runtime(1);
        crowd(&runtime, 2 * THREADS, fill_cache);
        let (full, _above) = (resident(), black_box(vec![vec![1u8; 100 << 10]; 20]));
        drop(runtime);
        assert!(resident() < full / 2, "{} of {full} bytes", resident());
    })
    .assert_success();
}

#[test]
fn a_malloc_that_wraps_glibcs_is_given_no_block_that_it_did_not_make() {
    let wrapper = "
        #include <stdlib.h>
        #include <string.h>
        void *__libc_memalign(size_t, size_t), __libc_free(void *);
        void *memalign(size_t align, size_t size) {
            size_t gap = align < 32 ? 32 : align;
            size_t *block = __libc_memalign(align, size + gap) + gap;
            block[-1] = 0x600d, block[-2] = gap, block[-3] = size;
            return block;
        }
        void free(void *block) {
            if (block && ((size_t *) block)[-1] != 0x600d) abort();
            if (block) __libc_free(block - ((size_t *) block)[-2]);
        }
        void *malloc(size_t size) { return memalign(16, size); }
        void *calloc(size_t n, size_t size) { return memset(malloc(n * size), 0, n * size); }
        int posix_memalign(void **to, size_t align, size_t size) {
            return !(*to = memalign(align, size));
        }
        void *realloc(void *old, size_t size) {
            size_t had = old ? ((size_t *) old)[-3] : 0;
            void *block = memcpy(malloc(size), old, had < size ? had : size);
            free(old);
            return block;
        }";
    with_preloaded(wrapper, bursts_leave_little).assert_success();
}
