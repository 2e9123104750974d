//! Runs gt under a seccomp filter that allows only the calls which `docs/limits.md` lists.

use libc::*;

use super::{assert_preempts, check};
use crate::support::*;

/// All are in systemd's `@system-service`, and none in its `@resources`.
#[rustfmt::skip]
const ALLOWED: &[c_long] = &[
    // Threads.
    SYS_clone, SYS_clone3, SYS_exit, SYS_futex, SYS_set_robust_list, SYS_get_robust_list, SYS_rseq,
    SYS_gettid, SYS_getpid, SYS_prctl, SYS_sched_getaffinity, SYS_sched_yield,
    SYS_getrandom, SYS_shmget, SYS_shmat, SYS_shmctl, SYS_shmdt,
    // Memory.
    SYS_mmap, SYS_munmap, SYS_mprotect, SYS_madvise, SYS_mremap, SYS_brk,
    // What musl uses in place of others here.
    #[cfg(all(target_env = "musl", target_arch = "x86_64"))] SYS_open,
    #[cfg(all(target_env = "musl", target_arch = "x86_64"))] SYS_stat,
    #[cfg(target_env = "musl")] SYS_nanosleep,
    #[cfg(target_env = "musl")] SYS_epoll_pwait,
    // Signals and time.
    SYS_rt_sigaction, SYS_rt_sigprocmask, SYS_rt_sigreturn, SYS_rt_tgsigqueueinfo, SYS_sigaltstack,
    SYS_timer_create, SYS_timer_settime, SYS_timer_delete, SYS_clock_gettime, SYS_clock_nanosleep,
    SYS_restart_syscall, SYS_tkill,
    // Descriptors.
    SYS_openat, SYS_close, SYS_read, SYS_pread64, SYS_write, SYS_lseek, SYS_statx, SYS_newfstatat,
    SYS_fstat, SYS_fcntl, SYS_ioctl, SYS_socketpair, SYS_sendto, SYS_recvfrom, SYS_ppoll,
    SYS_eventfd2, SYS_epoll_create1, SYS_epoll_ctl,
    // In place of a call that would block.
    SYS_getsockopt, SYS_setsockopt, SYS_preadv2, SYS_pwritev2, SYS_vmsplice, SYS_pidfd_open,
    SYS_prlimit64, SYS_sendmsg, SYS_recvmsg,
    // Older calls, which other processors lack.
    #[cfg(target_arch = "x86_64")] SYS_arch_prctl,
    #[cfg(target_arch = "x86_64")] SYS_poll,
    #[cfg(target_arch = "x86_64")] SYS_epoll_wait,
    #[cfg(target_arch = "x86_64")] SYS_getpgrp,
    #[cfg(not(target_arch = "x86_64"))] SYS_getpgid,
    #[cfg(not(target_arch = "x86_64"))] SYS_epoll_pwait,
    // The vDSO has it only on x86-64.
    #[cfg(not(target_arch = "x86_64"))] SYS_getcpu,
    // The test's own.
    SYS_exit_group,
];

fn install() {
    let step = |code: u32, jt, k| sock_filter { code: code as u16, jt, jf: 0, k };
    let mut program = vec![step(BPF_LD | BPF_W | BPF_ABS, 0, 0)];
    for (index, &call) in ALLOWED.iter().enumerate() {
        program.push(step(BPF_JMP | BPF_JEQ, (ALLOWED.len() - index) as u8, call as u32));
    }
    program.extend([SECCOMP_RET_KILL_PROCESS, SECCOMP_RET_ALLOW].map(|k| step(BPF_RET, 0, k)));
    let program = sock_fprog { len: program.len() as u16, filter: program.as_mut_ptr() };
    // SAFETY: the program is valid for the call.
    unsafe {
        assert_eq!(prctl(PR_SET_NO_NEW_PRIVS, 1usize, 0usize, 0usize, 0usize), 0);
        assert_eq!(prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER as usize, &raw const program), 0);
    }
}

#[test]
fn gt_makes_only_the_system_calls_that_it_lists() {
    const CROWD: usize = 1_000;
    in_child(&[], || {
        install();
        check(|| ());
        // Without a filter, so many stacks would get their guards in batches.
        let crowd = gt::sync::Barrier::new(CROWD);
        gt::scope(|scope| (0..CROWD).for_each(|_| _ = scope.spawn(|| crowd.wait())));
        assert_preempts(&gt::Runtime::builder().build().unwrap());
    })
    .assert_success();
}
