//! The trait implementations that are the same for several sockets.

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

/// `Read` and `Write` for a stream, from those of a reference to it.
macro_rules! io_by_reference {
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

        impl Write for $stream {
            #[inline]
            #[track_caller]
            fn write(&mut self, buf: &[u8]) -> io::Result<usize> {
                (&*self).write(buf)
            }

            #[track_caller]
            fn write_vectored(&mut self, bufs: &[IoSlice<'_>]) -> io::Result<usize> {
                (&*self).write_vectored(bufs)
            }

            fn flush(&mut self) -> io::Result<()> {
                Ok(())
            }
        }
    };
}

pub(super) use {descriptor_traits, io_by_reference, system_traits};
