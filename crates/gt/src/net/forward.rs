//! The methods and trait implementations that are the same for several sockets.

/// `Debug`, the descriptor traits and the conversions of `struct $socket(Socket<$std>)`.
macro_rules! descriptor_traits {
    ($socket:ident, $std:ty) => {
        impl std::fmt::Debug for $socket {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                self.0.get().fmt(f)
            }
        }

        impl From<$std> for $socket {
            fn from(socket: $std) -> $socket {
                $socket(Socket::adopt(socket))
            }
        }

        impl From<$socket> for $std {
            fn from(socket: $socket) -> $std {
                socket.0.release()
            }
        }

        const _: () = {
            use crate::net::forward::system_traits;
            use crate::net::system::*;

            with_methods!(system_traits!($socket, $std));
        };
    };
}

/// The part of [`descriptor_traits`] whose names differ by system.
macro_rules! system_traits {
    ($socket:ident, $std:ty; $borrow:ident, $as_raw:ident, $into_raw:ident, $from_raw:ident) => {
        impl From<Owned> for $socket {
            fn from(fd: Owned) -> $socket {
                <$std>::from(fd).into()
            }
        }

        impl From<$socket> for Owned {
            fn from(socket: $socket) -> Owned {
                socket.0.release().into()
            }
        }

        impl AsDescriptor for $socket {
            fn $borrow(&self) -> Borrowed<'_> {
                self.0.get().$borrow()
            }
        }

        impl AsRaw for $socket {
            fn $as_raw(&self) -> Raw {
                self.0.get().$as_raw()
            }
        }

        impl IntoRaw for $socket {
            fn $into_raw(self) -> Raw {
                self.0.release().$into_raw()
            }
        }

        impl FromRaw for $socket {
            unsafe fn $from_raw(fd: Raw) -> $socket {
                // SAFETY: the caller gives up an open descriptor, as the trait requires.
                unsafe { <$std>::$from_raw(fd) }.into()
            }
        }
    };
}

/// The addresses, clones, mode and timeouts of a socket that can have a peer.
macro_rules! common_methods {
    ($socket:ident, $std:ty) => {
        /// The address of the other end.
        pub fn peer_addr(&self) -> io::Result<SocketAddr> {
            self.0.get().peer_addr()
        }

        /// The address of this end.
        pub fn local_addr(&self) -> io::Result<SocketAddr> {
            self.0.get().local_addr()
        }

        /// Another handle to the same socket, which shares its mode, timeouts and options.
        pub fn try_clone(&self) -> io::Result<$socket> {
            self.0.try_clone().map($socket)
        }

        /// In non-blocking mode, a call that would wait fails with `WouldBlock`.
        pub fn set_nonblocking(&self, nonblocking: bool) -> io::Result<()> {
            self.0.set_nonblocking(nonblocking)
        }

        /// Takes the socket's pending error (`SO_ERROR`).
        pub fn take_error(&self) -> io::Result<Option<io::Error>> {
            self.0.get().take_error()
        }

        /// Limits how long a read or a receive waits before it fails with `WouldBlock`, or on
        /// Windows with `TimedOut`. `None` is no limit.
        ///
        /// # Errors
        /// `InvalidInput` for a zero duration.
        pub fn set_read_timeout(&self, timeout: Option<std::time::Duration>) -> io::Result<()> {
            self.0.set_timeout(gt_rt::Direction::Read, timeout, <$std>::set_read_timeout)
        }

        /// Limits how long a write or a send waits before it fails with `WouldBlock`, or on
        /// Windows with `TimedOut`. `None` is no limit.
        ///
        /// # Errors
        /// `InvalidInput` for a zero duration.
        pub fn set_write_timeout(&self, timeout: Option<std::time::Duration>) -> io::Result<()> {
            self.0.set_timeout(gt_rt::Direction::Write, timeout, <$std>::set_write_timeout)
        }

        /// The read timeout, as the kernel has rounded it.
        pub fn read_timeout(&self) -> io::Result<Option<std::time::Duration>> {
            self.0.get().read_timeout()
        }

        /// The write timeout, as the kernel has rounded it.
        pub fn write_timeout(&self) -> io::Result<Option<std::time::Duration>> {
            self.0.get().write_timeout()
        }
    };
}

/// `shutdown`, which of those only UDP lacks.
macro_rules! shutdown_method {
    () => {
        /// Closes one direction or both, for every clone. Threads that wait on it return.
        pub fn shutdown(&self, how: std::net::Shutdown) -> io::Result<()> {
            self.0.shutdown(how)
        }
    };
}

/// `Write` for a stream and a reference to it, and `Read` from that of the reference.
macro_rules! stream_traits {
    ($stream:ident) => {
        impl Read for $stream {
            #[inline]
            #[track_caller]
            fn read(&mut self, buf: &mut [u8]) -> io::Result<usize> {
                (&*self).read(buf)
            }

            #[track_caller]
            fn read_vectored(&mut self, bufs: &mut [IoSliceMut<'_>]) -> io::Result<usize> {
                (&*self).read_vectored(bufs)
            }
        }

        stream_traits!(Write for $stream);
        stream_traits!(Write for &$stream);
    };
    (Write for $writer:ty) => {
        impl io::Write for $writer {
            #[inline]
            #[track_caller]
            fn write(&mut self, buf: &[u8]) -> io::Result<usize> {
                self.0.write(buf)
            }

            #[track_caller]
            fn write_vectored(&mut self, bufs: &[io::IoSlice<'_>]) -> io::Result<usize> {
                self.0.write_vectored(bufs)
            }

            fn flush(&mut self) -> io::Result<()> {
                Ok(())
            }
        }
    };
}

pub(super) use {common_methods, descriptor_traits, shutdown_method, stream_traits, system_traits};
