// Every function that gt defines. `build.rs` and `symbols.rs` each give this list a meaning.
//
// Variadic functions are written with all the arguments that they can have, which Linux's calling
// conventions allow for integers and pointers.
//
// On a thread that is not green, each is a jump to the real one, unless it is marked.

functions! {
    #[on_any_thread] fn syscall(number: c_long, a: usize, b: usize, c: usize, d: usize, e: usize, f: usize) -> c_long;

    fn nanosleep(time: *const timespec, left: *mut timespec) -> c_int;
    fn clock_nanosleep(clock: clockid_t, flags: c_int, time: *const timespec, left: *mut timespec) -> c_int;
    fn usleep(micros: useconds_t) -> c_int;
    fn sleep(seconds: c_uint) -> c_uint;
    fn sched_yield() -> c_int;

    fn read(fd: c_int, buffer: *mut c_void, len: size_t) -> ssize_t;
    fn readv(fd: c_int, pieces: *const iovec, count: c_int) -> ssize_t;
    fn write(fd: c_int, buffer: *const c_void, len: size_t) -> ssize_t;
    fn writev(fd: c_int, pieces: *const iovec, count: c_int) -> ssize_t;
    fn preadv2(fd: c_int, pieces: *const iovec, count: c_int, offset: off_t, flags: c_int) -> ssize_t;
    fn preadv64v2(fd: c_int, pieces: *const iovec, count: c_int, offset: off_t, flags: c_int) -> ssize_t;
    fn pwritev2(fd: c_int, pieces: *const iovec, count: c_int, offset: off_t, flags: c_int) -> ssize_t;
    fn pwritev64v2(fd: c_int, pieces: *const iovec, count: c_int, offset: off_t, flags: c_int) -> ssize_t;

    fn recv(fd: c_int, buffer: *mut c_void, len: size_t, flags: c_int) -> ssize_t;
    fn recvfrom(fd: c_int, buffer: *mut c_void, len: size_t, flags: c_int, from: *mut sockaddr, from_len: *mut socklen_t) -> ssize_t;
    fn recvmsg(fd: c_int, message: *mut msghdr, flags: c_int) -> ssize_t;
    fn recvmmsg(fd: c_int, messages: *mut mmsghdr, count: c_uint, flags: c_int, timeout: *mut timespec) -> c_int;
    fn send(fd: c_int, buffer: *const c_void, len: size_t, flags: c_int) -> ssize_t;
    fn sendto(fd: c_int, buffer: *const c_void, len: size_t, flags: c_int, to: *const sockaddr, to_len: socklen_t) -> ssize_t;
    fn sendmsg(fd: c_int, message: *const msghdr, flags: c_int) -> ssize_t;
    fn sendmmsg(fd: c_int, messages: *mut mmsghdr, count: c_uint, flags: c_int) -> c_int;
    fn connect(fd: c_int, to: *const sockaddr, to_len: socklen_t) -> c_int;
    fn accept(fd: c_int, from: *mut sockaddr, from_len: *mut socklen_t) -> c_int;
    fn accept4(fd: c_int, from: *mut sockaddr, from_len: *mut socklen_t, flags: c_int) -> c_int;

    fn poll(fds: *mut pollfd, count: nfds_t, millis: c_int) -> c_int;
    fn ppoll(fds: *mut pollfd, count: nfds_t, timeout: *const timespec, mask: *const sigset_t) -> c_int;
    fn select(count: c_int, reads: *mut fd_set, writes: *mut fd_set, others: *mut fd_set, timeout: *mut timeval) -> c_int;
    fn pselect(count: c_int, reads: *mut fd_set, writes: *mut fd_set, others: *mut fd_set, timeout: *const timespec, mask: *const sigset_t) -> c_int;
    fn epoll_wait(fd: c_int, events: *mut epoll_event, most: c_int, millis: c_int) -> c_int;
    fn epoll_pwait(fd: c_int, events: *mut epoll_event, most: c_int, millis: c_int, mask: *const sigset_t) -> c_int;

    fn __read_chk(fd: c_int, buffer: *mut c_void, len: size_t, room: size_t) -> ssize_t;
    fn __recv_chk(fd: c_int, buffer: *mut c_void, len: size_t, room: size_t, flags: c_int) -> ssize_t;
    fn __recvfrom_chk(fd: c_int, buffer: *mut c_void, len: size_t, room: size_t, flags: c_int, from: *mut sockaddr, from_len: *mut socklen_t) -> ssize_t;
    fn __poll_chk(fds: *mut pollfd, count: nfds_t, millis: c_int, room: size_t) -> c_int;
    fn __ppoll_chk(fds: *mut pollfd, count: nfds_t, timeout: *const timespec, mask: *const sigset_t, room: size_t) -> c_int;

    fn wait(status: *mut c_int) -> pid_t;
    fn waitpid(child: pid_t, status: *mut c_int, options: c_int) -> pid_t;
    fn wait4(child: pid_t, status: *mut c_int, options: c_int, usage: *mut rusage) -> pid_t;
    fn waitid(kind: idtype_t, id: id_t, info: *mut siginfo_t, options: c_int) -> c_int;

    #[on_any_thread] fn close(fd: c_int) -> c_int;
    #[on_any_thread] fn dup(fd: c_int) -> c_int;
    #[on_any_thread] fn dup2(fd: c_int, new: c_int) -> c_int;
    #[on_any_thread] fn dup3(fd: c_int, new: c_int, flags: c_int) -> c_int;
    #[on_any_thread] fn fcntl(fd: c_int, command: c_int, argument: usize) -> c_int;
    #[on_any_thread] fn fcntl64(fd: c_int, command: c_int, argument: usize) -> c_int;
    #[on_any_thread] fn ioctl(fd: c_int, request: c_ulong, argument: usize) -> c_int;
    #[on_any_thread] fn setsockopt(fd: c_int, level: c_int, name: c_int, value: *const c_void, len: socklen_t) -> c_int;
    fn statx(fd: c_int, path: *const c_char, flags: c_int, mask: c_uint, status: *mut statx) -> c_int;

    fn gettid() -> pid_t;
    fn sigaltstack(new: *const stack_t, old: *mut stack_t) -> c_int;
    fn pthread_sigmask(how: c_int, set: *const sigset_t, old: *mut sigset_t) -> c_int;
    fn sigprocmask(how: c_int, set: *const sigset_t, old: *mut sigset_t) -> c_int;

    #[on_any_thread] fn pthread_create(thread: *mut pthread_t, settings: *const pthread_attr_t, start: Start, argument: *mut c_void) -> c_int;
    #[on_any_thread] fn pthread_join(thread: pthread_t, result: *mut *mut c_void) -> c_int;
    #[on_any_thread] fn pthread_detach(thread: pthread_t) -> c_int;
    #[on_any_thread] fn pthread_setname_np(thread: pthread_t, name: *const c_char) -> c_int;

    #[on_any_thread] fn gt_insert(name: *const c_char, entry: *mut c_void) -> *mut c_void;
    #[on_any_thread] fn gt_is_starting_own() -> c_int;
}
