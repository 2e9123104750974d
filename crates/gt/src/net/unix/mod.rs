//! Unix sockets, as in [`std::os::unix::net`].
//!
//! ```
//! use std::io::{self, Write};
//!
//! let (mut near, far) = gt::net::UnixStream::pair()?;
//! let reader = gt::spawn(move || io::read_to_string(far));
//! near.write_all(b"hello")?;
//! drop(near);
//! assert_eq!(reader.join().unwrap()?, "hello");
//! # io::Result::Ok(())
//! ```

mod datagram;
mod listener;
mod queue;
mod stream;

#[doc(no_inline)]
pub use std::os::unix::net::SocketAddr;

pub use datagram::UnixDatagram;
pub use listener::{Incoming, UnixListener};
pub use stream::UnixStream;
