//! Finds glibc's private interfaces, and checks them against a real thread. It writes nothing.
//!
//! Everything is looked up at run time, so a program never fails to load. Offsets come from the
//! descriptors that glibc exports for debuggers, or from searching a real thread's control block
//! for values that are known from public calls.

use std::ffi::{CStr, c_int, c_void};
use std::ops::Range;
use std::sync::OnceLock;
use std::{mem, ptr, slice};

use super::cpu::{self, layout};
use super::memory;
use super::tcb::GreenContext;

pub(super) const WORD: usize = size_of::<usize>();
/// Keys to a block, and blocks to a thread.
pub(super) const KEY_BLOCK: usize = 32;
/// `RSEQ_CPU_ID_REGISTRATION_FAILED`, in the upper half of the area's first word.
const RSEQ_UNREGISTERED: usize = (-2i32 as usize) << 32;

/// A word of a new control block.
#[derive(Clone, Copy)]
pub(super) enum Seed {
    Value(usize),
    /// An address at this offset from the thread pointer.
    Own(isize),
}

/// An entry of `__pthread_keys`.
#[repr(C)]
pub(super) struct Key {
    pub(super) seq: usize,
    pub(super) destructor: Option<unsafe extern "C" fn(*mut c_void)>,
}

/// A thread's value for a key.
#[repr(C)]
pub(super) struct KeyValue {
    pub(super) seq: usize,
    pub(super) data: *mut c_void,
}

/// Signed offsets are in bytes from the thread pointer, and the others from `struct pthread`.
pub(super) struct Glibc {
    pub(super) allocate_tls: unsafe extern "C" fn(usize) -> usize,
    pub(super) deallocate_tls: unsafe extern "C" fn(usize, bool),
    pub(super) call_tls_dtors: unsafe extern "C" fn(),
    pub(super) keys: usize,
    /// The first link of the loader's list of modules that have thread-locals.
    pub(super) module_list: usize,
    /// That of `struct pthread`.
    pub(super) tcb_size: usize,
    /// The static thread-locals.
    pub(super) tls: Range<isize>,
    pub(super) align: usize,
    pub(super) tid: usize,
    pub(super) start_routine: usize,
    /// The link in glibc's list of threads.
    pub(super) list: usize,
    /// The head of the list of robust mutexes that the thread holds.
    pub(super) robust_head: Option<usize>,
    pub(super) specific: usize,
    pub(super) specific_used: usize,
    /// `stackblock`, followed by its size.
    pub(super) stack_block: usize,
    pub(super) libc_tls: Range<isize>,
    pub(super) errno: isize,
    /// A word that is zero unless `dlerror` has something to report or to free, if that is known.
    pub(super) loader_error: Option<isize>,
    /// Where libc is mapped.
    pub(super) libc_image: Range<usize>,
    pub(super) seeds: Vec<(isize, Seed)>,
    /// The code of libc and of the loader.
    pub(super) code: Vec<Range<usize>>,
    /// `sched_yield`, up to just after its system call.
    pub(super) yield_code: Range<usize>,
}

impl Glibc {
    /// The `struct pthread` that goes with a thread pointer. Its address is the `pthread_t`.
    #[inline(always)]
    pub(super) fn pthread(&self, tp: usize) -> usize {
        tp.wrapping_add_signed(layout::pthread(self.tcb_size))
    }

    /// Where a green thread's [`GreenContext`] is.
    #[inline(always)]
    pub(super) fn context_offset(&self) -> isize {
        layout::own(self.tcb_size, size_of::<GreenContext>())
    }

    /// The offset of each whole word of libc's thread-locals.
    pub(super) fn libc_words(&self) -> impl Iterator<Item = isize> {
        (self.libc_tls.start..self.libc_tls.end - (WORD as isize - 1)).step_by(WORD)
    }
}

static GLIBC: OnceLock<Glibc> = OnceLock::new();

/// Safe in a signal handler.
#[inline]
pub(super) fn found() -> Option<&'static Glibc> {
    GLIBC.get()
}

#[inline]
pub(super) fn get() -> &'static Glibc {
    found().expect("the self-check has passed")
}

/// Call it on a new, real thread.
pub(super) fn discover() -> Result<(), String> {
    // SAFETY: the result is a static string.
    let version = unsafe { CStr::from_ptr(libc::gnu_get_libc_version()) }.to_string_lossy();
    let mut numbers = version.split('.').map(|part| part.parse().unwrap_or(0u32));
    if (numbers.next(), numbers.next()) < (Some(2), Some(34)) {
        return Err(format!("glibc is {version}, and green threads need 2.34 or later"));
    }
    // SAFETY: the caller is a real thread of a glibc that has the layout described above.
    let glibc = unsafe { inspect() }.map_err(|what| format!("glibc {version}: {what}"))?;
    GLIBC.get_or_init(|| glibc);
    Ok(())
}

/// # Safety
/// The address is readable.
#[inline]
pub(super) unsafe fn peek<T>(address: usize) -> T {
    // SAFETY: the caller's promise. It is volatile because glibc changes these behind Rust's back.
    unsafe { (address as *const T).read_volatile() }
}

/// # Safety
/// The address is writable, and glibc expects such a value there.
#[inline]
pub(super) unsafe fn poke<T>(address: usize, value: T) {
    // SAFETY: the caller's promise.
    unsafe { (address as *mut T).write_volatile(value) }
}

pub(super) fn symbol(name: &CStr) -> Result<usize, String> {
    // SAFETY: the name ends in a zero.
    match unsafe { libc::dlsym(libc::RTLD_DEFAULT, name.as_ptr()) } as usize {
        0 => Err(format!("{} is missing", name.to_string_lossy())),
        address => Ok(address),
    }
}

/// A debugger's descriptor is `[bits, count, offset]`.
pub(super) fn offset(name: &CStr) -> Result<usize, String> {
    // SAFETY: every `_thread_db_` field descriptor has that shape.
    Ok(unsafe { peek::<[u32; 3]>(symbol(name)?) }[2] as usize)
}

fn size(name: &CStr) -> Result<usize, String> {
    // SAFETY: every `_thread_db_sizeof_` symbol is one such number.
    Ok(unsafe { peek::<u32>(symbol(name)?) } as usize)
}

pub(super) fn expect(holds: bool, what: &str) -> Result<(), String> {
    if holds { Ok(()) } else { Err(format!("{what} is not laid out as expected")) }
}

unsafe fn inspect() -> Result<Glibc, String> {
    let tp = cpu::thread_pointer();
    let tcb_size = size(c"_thread_db_sizeof_pthread")?;
    let pthread = tp.wrapping_add_signed(layout::pthread(tcb_size));
    let tcb = pthread..pthread + tcb_size;
    let tid = offset(c"_thread_db_pthread_tid")?;
    let start_routine = offset(c"_thread_db_pthread_start_routine")?;
    let list = offset(c"_thread_db_pthread_list")?;
    let specific = offset(c"_thread_db_pthread_specific")?;
    let specific_used = specific + KEY_BLOCK * WORD;
    let fields = [tid, start_routine, list + WORD, specific_used];
    expect(
        fields.iter().all(|field| (layout::HEAD_SIZE..tcb_size).contains(field)),
        "struct pthread",
    )?;
    let (mut static_size, mut align) = (0, 0);

    // SAFETY: the functions have had these signatures since before 2.34, and every read lies
    // within the calling thread's own control block or follows a pointer that was just checked.
    unsafe {
        type StaticInfo = unsafe extern "C" fn(&mut usize, &mut usize);
        mem::transmute::<usize, StaticInfo>(symbol(c"_dl_get_tls_static_info")?)(
            &mut static_size,
            &mut align,
        );
        let tls = layout::tls(tcb_size, static_size);
        expect(
            !tls.is_empty() && align.is_power_of_two() && align <= memory::page(),
            "static TLS",
        )?;
        expect(libc::pthread_self() as usize == pthread, "the thread pointer")?;
        expect(peek::<i32>(pthread + tid) == libc::gettid(), "the thread id")?;
        expect(
            pthread + offset(c"_thread_db_pthread_dtvp")? == tp + layout::DTV,
            "the TLS vector",
        )?;
        let keys = symbol(c"__pthread_keys")?;
        check_keys(pthread + specific, pthread + specific_used, keys)?;

        let modules = modules();
        let errno = libc::__errno_location() as usize;
        let libc = modules.iter().find(|module| module.tls.contains(&errno));
        let libc = libc.ok_or("libc's thread-locals cannot be found")?;
        let from_tp = |address: usize| address.wrapping_sub(tp) as isize;
        let libc_tls = from_tp(libc.tls.start)..from_tp(libc.tls.end);
        let is_static = tls.start <= libc_tls.start && libc_tls.end <= tls.end;
        expect(is_static && libc.tls.start.is_multiple_of(WORD), "libc's TLS")?;
        let allocate_tls = symbol(c"_dl_allocate_tls")?;
        let loader = modules.iter().flat_map(|m| &m.code).filter(|c| c.contains(&allocate_tls));

        // A field that points into this control block must point into the new one: `tcb`, `self`,
        // the first block of keys, the list of robust mutexes.
        let words = slice::from_raw_parts(pthread as *const usize, tcb_size / WORD);
        let own = words.iter().enumerate().filter(|(_, word)| tcb.contains(word));
        let mut seeds: Vec<_> = own
            .map(|(index, &word)| (from_tp(pthread + index * WORD), Seed::Own(from_tp(word))))
            .collect();
        let copied = |&at: &usize| (from_tp(pthread + at), Seed::Value(words[at / WORD]));
        seeds.extend(layout::INHERITED.iter().map(copied));
        seeds.push((from_tp(pthread + layout::MULTIPLE_THREADS), Seed::Value(1)));
        // That list's head also says how far a mutex's lock word is from its link.
        let robust_head = find_robust_head(pthread..tcb.end - 2 * WORD);
        let distance = robust_head.map(|head| head + WORD);
        seeds.extend(distance.iter().map(copied));
        // The resolver's state, which holds sockets, is the thread's own.
        let resolver = symbol(c"__resp")?;
        expect(libc.tls.contains(&resolver), "the resolver's state")?;
        expect(tcb.contains(&peek(resolver)), "the resolver's state")?;
        seeds.push((from_tp(resolver), Seed::Own(from_tp(peek(resolver)))));
        // The kernel updates only the worker's rseq area, so `sched_getcpu` must not trust this one.
        if let Ok(rseq) = symbol(c"__rseq_offset") {
            let rseq: isize = peek(rseq);
            expect(
                tls.contains(&rseq) || tcb.contains(&tp.wrapping_add_signed(rseq)),
                "the rseq area",
            )?;
            seeds.push((rseq, Seed::Value(RSEQ_UNREGISTERED)));
        }

        Ok(Glibc {
            allocate_tls: mem::transmute::<usize, unsafe extern "C" fn(usize) -> usize>(
                allocate_tls,
            ),
            deallocate_tls: mem::transmute::<usize, unsafe extern "C" fn(usize, bool)>(symbol(
                c"_dl_deallocate_tls",
            )?),
            call_tls_dtors: mem::transmute::<usize, unsafe extern "C" fn()>(symbol(
                c"__call_tls_dtors",
            )?),
            keys,
            module_list: module_list()?,
            tcb_size,
            tls,
            align: align.max(64),
            tid,
            start_routine,
            list,
            robust_head,
            specific,
            specific_used,
            stack_block: find_stack_block(words)?,
            code: libc.code.iter().chain(loader).cloned().collect(),
            yield_code: symbol(c"sched_yield").map(|start| start..start + 16)?,
            libc_tls,
            errno: from_tp(errno),
            loader_error: find_loader_error(&libc.tls).map(from_tp),
            libc_image: libc.image.clone(),
            seeds,
        })
    }
}

/// Sets a key through the public interface, and finds it through the private one.
unsafe fn check_keys(specific: usize, specific_used: usize, keys: usize) -> Result<(), String> {
    unsafe extern "C" fn destructor(_: *mut c_void) {}
    let destructor: unsafe extern "C" fn(*mut c_void) = destructor;
    expect(size(c"_thread_db_sizeof_pthread_key_struct")? == size_of::<Key>(), "a key")?;
    let block_size = size(c"_thread_db_sizeof_pthread_key_data_level2")?;
    expect(block_size == KEY_BLOCK * size_of::<KeyValue>(), "a block of keys")?;
    let (mut key, marker) = (0, specific as *mut c_void);
    // SAFETY: the sizes are as expected, and setting the key has made its block.
    unsafe {
        expect(libc::pthread_key_create(&raw mut key, Some(destructor)) == 0, "the key table")?;
        let index = key as usize;
        let found = libc::pthread_setspecific(key, marker) == 0 && {
            let block: usize = peek(specific + index / KEY_BLOCK * WORD);
            let value: KeyValue = peek(block + index % KEY_BLOCK * size_of::<KeyValue>());
            let entry: Key = peek(keys + index * size_of::<Key>());
            (value.data, value.seq, peek::<u8>(specific_used)) == (marker, entry.seq, 1)
                && entry.destructor.is_some_and(|found| ptr::fn_addr_eq(found, destructor))
        };
        libc::pthread_key_delete(key);
        expect(found, "a key's value")
    }
}

/// The stack's start and size are the neighbours that add up to its end.
fn find_stack_block(words: &[usize]) -> Result<usize, String> {
    let (mut start, mut size) = (ptr::null_mut(), 0);
    // SAFETY: the attributes are read only once they are filled in.
    unsafe {
        let mut attr = mem::zeroed();
        expect(libc::pthread_getattr_np(libc::pthread_self(), &raw mut attr) == 0, "the stack")?;
        libc::pthread_attr_getstack(&raw const attr, &raw mut start, &raw mut size);
        libc::pthread_attr_destroy(&raw mut attr);
    }
    let (start, end) = (start as usize, start as usize + size);
    let is_stack = |pair: &[usize]| pair[0] != 0 && pair[0] <= start && end - pair[0] == pair[1];
    Ok(words.windows(2).position(is_stack).ok_or("the stack's bounds cannot be found")? * WORD)
}

/// The kernel knows it, unless robust mutexes are not supported or a filter forbids asking.
fn find_robust_head(tcb: Range<usize>) -> Option<usize> {
    let (mut head, mut len) = (0usize, 0usize);
    // SAFETY: both outputs are writable.
    unsafe { libc::syscall(libc::SYS_get_robust_list, 0, &raw mut head, &raw mut len) };
    tcb.contains(&head).then(|| head - tcb.start)
}

fn find_loader_error(libc_tls: &Range<usize>) -> Option<usize> {
    let word = symbol(c"__libc_dlerror_result").ok().filter(|word| libc_tls.contains(word))?;
    // SAFETY: the word is among the caller's thread-locals.
    let is_set = || unsafe { peek::<usize>(word) } != 0;
    let is_set_by_error = symbol(c"gt: no such symbol").is_err() && is_set();
    // SAFETY: it takes nothing. The first call reports the error, and the second frees it.
    (0..2).for_each(|_| _ = unsafe { libc::dlerror() });
    (is_set_by_error && !is_set()).then_some(word)
}

fn module_list() -> Result<usize, String> {
    let shape = [
        offset(c"_thread_db_dtv_slotinfo_list_len")?,
        offset(c"_thread_db_dtv_slotinfo_list_next")?,
        offset(c"_thread_db_dtv_slotinfo_list_slotinfo")?,
        offset(c"_thread_db_dtv_slotinfo_gen")?,
        offset(c"_thread_db_dtv_slotinfo_map")?,
    ];
    expect(shape == [0, WORD, 2 * WORD, 0, WORD], "the list of TLS modules")?;
    let field = offset(c"_thread_db_rtld_global__dl_tls_dtv_slotinfo_list")?;
    // SAFETY: the descriptor says that `_rtld_global` has a pointer there.
    let list: usize = unsafe { peek(symbol(c"_rtld_global")? + field) };
    expect(list != 0, "the list of TLS modules")?;
    Ok(list)
}

#[derive(Default)]
struct Module {
    image: Range<usize>,
    code: Vec<Range<usize>>,
    /// The calling thread's block.
    tls: Range<usize>,
}

fn modules() -> Vec<Module> {
    unsafe extern "C" fn visit(info: *mut libc::dl_phdr_info, _: usize, all: *mut c_void) -> c_int {
        // SAFETY: the loader passes a valid description, and the vector below.
        let (info, all) = unsafe { (&*info, &mut *all.cast::<Vec<Module>>()) };
        let mut module = Module::default();
        // SAFETY: there are that many headers.
        for header in unsafe { slice::from_raw_parts(info.dlpi_phdr, info.dlpi_phnum.into()) } {
            let span = |start: usize| start..start + header.p_memsz as usize;
            if header.p_type == libc::PT_TLS {
                module.tls = span(info.dlpi_tls_data as usize);
            } else if header.p_type == libc::PT_LOAD {
                // Segments are listed in order of address.
                let segment = span(info.dlpi_addr.wrapping_add(header.p_vaddr) as usize);
                module.image = info.dlpi_addr as usize..segment.end;
                module.code.extend((header.p_flags & libc::PF_X != 0).then_some(segment));
            }
        }
        all.push(module);
        0
    }
    let mut all = Vec::new();
    // SAFETY: `visit` gets the vector that it expects.
    unsafe { libc::dl_iterate_phdr(Some(visit), (&raw mut all).cast()) };
    all
}
