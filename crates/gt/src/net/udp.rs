//! UDP datagrams.

use std::io::{self, ErrorKind};
use std::net::{self, Ipv4Addr, Ipv6Addr, SocketAddr, ToSocketAddrs};

use super::forward::{common_methods, descriptor_traits};
use super::socket::{Socket, invalid};

/// A UDP socket, like [`std::net::UdpSocket`].
///
/// ```
/// let socket = gt::net::UdpSocket::bind("127.0.0.1:0")?;
/// socket.send_to(b"ping", socket.local_addr()?)?;
/// let mut buf = [0; 16];
/// let (len, _sender) = socket.recv_from(&mut buf)?;
/// assert_eq!(&buf[..len], b"ping");
/// # std::io::Result::Ok(())
/// ```
pub struct UdpSocket(Socket<net::UdpSocket>);

descriptor_traits!(UdpSocket, net::UdpSocket);

impl UdpSocket {
    /// Binds the first of the addresses that can be bound. Port 0 asks for a free port.
    pub fn bind<A: ToSocketAddrs>(addr: A) -> io::Result<UdpSocket> {
        Socket::fresh(net::UdpSocket::bind(addr)?).map(UdpSocket)
    }

    /// Chooses the peer of [`send`](Self::send), and receives from nobody else.
    pub fn connect<A: ToSocketAddrs>(&self, addr: A) -> io::Result<()> {
        self.0.get().connect(addr)
    }

    /// Sends a datagram to the first of the addresses.
    #[track_caller]
    pub fn send_to<A: ToSocketAddrs>(&self, buf: &[u8], addr: A) -> io::Result<usize> {
        let nowhere = || io::Error::new(ErrorKind::InvalidInput, "no addresses to send data to");
        let address = addr.to_socket_addrs()?.next().ok_or_else(nowhere)?;
        self.0.send(|socket| socket.send_to(buf, address))
    }

    /// Sends a datagram to the connected peer.
    #[track_caller]
    pub fn send(&self, buf: &[u8]) -> io::Result<usize> {
        self.0.write(buf)
    }

    /// Waits for a datagram, and returns its length and sender. What does not fit is lost.
    #[track_caller]
    pub fn recv_from(&self, buf: &mut [u8]) -> io::Result<(usize, SocketAddr)> {
        self.0.receive_or(invalid, |socket| socket.recv_from(buf))
    }

    /// Waits for a datagram from the connected peer. What does not fit is lost.
    #[track_caller]
    pub fn recv(&self, buf: &mut [u8]) -> io::Result<usize> {
        self.0.receive_or(|| Ok(0), |socket| socket.recv(buf))
    }

    /// Like [`recv_from`](Self::recv_from), but leaves the datagram to be received again.
    #[track_caller]
    pub fn peek_from(&self, buf: &mut [u8]) -> io::Result<(usize, SocketAddr)> {
        self.0.receive_or(invalid, |socket| socket.peek_from(buf))
    }

    /// Like [`recv`](Self::recv), but leaves the datagram to be received again.
    #[track_caller]
    pub fn peek(&self, buf: &mut [u8]) -> io::Result<usize> {
        self.0.receive_or(|| Ok(0), |socket| socket.peek(buf))
    }

    /// Sets the time-to-live of outgoing packets (`IP_TTL`).
    pub fn set_ttl(&self, ttl: u32) -> io::Result<()> {
        self.0.get().set_ttl(ttl)
    }

    /// What [`set_ttl`](Self::set_ttl) has set.
    pub fn ttl(&self) -> io::Result<u32> {
        self.0.get().ttl()
    }

    /// Sets whether it may send to a broadcast address (`SO_BROADCAST`).
    pub fn set_broadcast(&self, broadcast: bool) -> io::Result<()> {
        self.0.get().set_broadcast(broadcast)
    }

    /// What [`set_broadcast`](Self::set_broadcast) has set.
    pub fn broadcast(&self) -> io::Result<bool> {
        self.0.get().broadcast()
    }

    /// Sets whether its IPv4 multicasts come back to this host (`IP_MULTICAST_LOOP`).
    pub fn set_multicast_loop_v4(&self, looped: bool) -> io::Result<()> {
        self.0.get().set_multicast_loop_v4(looped)
    }

    /// What [`set_multicast_loop_v4`](Self::set_multicast_loop_v4) has set.
    pub fn multicast_loop_v4(&self) -> io::Result<bool> {
        self.0.get().multicast_loop_v4()
    }

    /// Sets the time-to-live of its IPv4 multicasts (`IP_MULTICAST_TTL`).
    pub fn set_multicast_ttl_v4(&self, ttl: u32) -> io::Result<()> {
        self.0.get().set_multicast_ttl_v4(ttl)
    }

    /// What [`set_multicast_ttl_v4`](Self::set_multicast_ttl_v4) has set.
    pub fn multicast_ttl_v4(&self) -> io::Result<u32> {
        self.0.get().multicast_ttl_v4()
    }

    /// Sets whether its IPv6 multicasts come back to this host (`IPV6_MULTICAST_LOOP`).
    pub fn set_multicast_loop_v6(&self, looped: bool) -> io::Result<()> {
        self.0.get().set_multicast_loop_v6(looped)
    }

    /// What [`set_multicast_loop_v6`](Self::set_multicast_loop_v6) has set.
    pub fn multicast_loop_v6(&self) -> io::Result<bool> {
        self.0.get().multicast_loop_v6()
    }

    /// Joins an IPv4 multicast group, on the interface that has the given address.
    pub fn join_multicast_v4(&self, multiaddr: &Ipv4Addr, interface: &Ipv4Addr) -> io::Result<()> {
        self.0.get().join_multicast_v4(multiaddr, interface)
    }

    /// Joins an IPv6 multicast group, on the interface that has the given index.
    pub fn join_multicast_v6(&self, multiaddr: &Ipv6Addr, interface: u32) -> io::Result<()> {
        self.0.get().join_multicast_v6(multiaddr, interface)
    }

    /// Leaves an IPv4 multicast group.
    pub fn leave_multicast_v4(&self, multiaddr: &Ipv4Addr, interface: &Ipv4Addr) -> io::Result<()> {
        self.0.get().leave_multicast_v4(multiaddr, interface)
    }

    /// Leaves an IPv6 multicast group.
    pub fn leave_multicast_v6(&self, multiaddr: &Ipv6Addr, interface: u32) -> io::Result<()> {
        self.0.get().leave_multicast_v6(multiaddr, interface)
    }

    common_methods!(UdpSocket, net::UdpSocket);
}
