//! One type for every kind of connected socket.

use std::io::{self, IoSlice, Read, Write};
use std::net::TcpStream;
use std::os::fd::{AsFd, BorrowedFd};
use std::os::unix::net::UnixStream;

use super::tls::TlsStream;
use crate::sys::socket;

/// A socket as the standard library's blocking calls want it.
pub trait Blocking: Read + Write {}
impl<T: Read + Write> Blocking for T {}

/// Non-blocking, once it has been [prepared](Self::prepare).
pub enum Stream {
    Tcp(TcpStream),
    Unix(UnixStream),
    Tls(Box<TlsStream>),
}

impl Stream {
    /// Appends at most `limit` bytes to `buffer`. Fewer means that no more is waiting, and zero
    /// that the other end has finished.
    #[inline]
    pub fn receive(&mut self, buffer: &mut Vec<u8>, limit: usize) -> io::Result<usize> {
        match self {
            Self::Tls(stream) => stream.receive(buffer, limit),
            plain => socket::receive(plain.as_fd(), buffer, limit),
        }
    }

    /// Sends some of `bytes`. Fewer than all means that the socket is full, and the rest must
    /// be the next thing sent.
    #[inline]
    pub fn send(&mut self, bytes: &[u8]) -> io::Result<usize> {
        match self {
            Self::Tcp(stream) => stream.write(bytes),
            Self::Unix(stream) => stream.write(bytes),
            Self::Tls(stream) => stream.send(bytes),
        }
    }

    /// TLS has to copy what it encrypts in any case.
    pub fn can_gather(&self) -> bool {
        !matches!(self, Self::Tls(_))
    }

    /// [`send`](Self::send), for bytes that lie in pieces.
    pub fn send_gathered(&mut self, pieces: &[IoSlice]) -> io::Result<usize> {
        match self {
            Self::Tcp(stream) => stream.write_vectored(pieces),
            Self::Unix(stream) => stream.write_vectored(pieces),
            Self::Tls(_) => unreachable!("TLS cannot gather"),
        }
    }

    /// Closes a new connection with one line. Its socket has room for that, and if the client has
    /// gone there is nobody to tell. A TLS client is only closed: to tell it would cost a handshake.
    pub fn refuse(mut self, error_line: &[u8]) {
        let _ = self.send(error_line);
    }

    /// For a stream that was dialled and has been left blocking.
    pub fn blocking(&mut self) -> Box<dyn Blocking + '_> {
        match self {
            Self::Tcp(stream) => Box::new(stream),
            Self::Unix(stream) => Box::new(stream),
            Self::Tls(stream) => stream.blocking(),
        }
    }

    /// The TCP socket underneath, if there is one.
    pub fn tcp(&self) -> Option<&TcpStream> {
        match self {
            Self::Tcp(stream) => Some(stream),
            Self::Tls(stream) => Some(&stream.tcp),
            Self::Unix(_) => None,
        }
    }

    pub fn is_handshaking(&self) -> bool {
        matches!(self, Self::Tls(stream) if stream.is_handshaking())
    }

    /// Whether [`receive`](Self::receive) cannot get on until the socket has room to write.
    #[inline]
    pub fn writes_to_receive(&self) -> bool {
        matches!(self, Self::Tls(stream) if stream.has_records_to_send())
    }

    /// The other end's address and ours.
    pub(super) fn addresses(&self) -> io::Result<(String, String)> {
        let both =
            |tcp: &TcpStream| Ok((tcp.peer_addr()?.to_string(), tcp.local_addr()?.to_string()));
        match self {
            Self::Tcp(stream) => both(stream),
            Self::Tls(stream) => both(&stream.tcp),
            Self::Unix(stream) => {
                let local = stream.local_addr()?;
                let path = format!("{}:0", local.as_pathname().unwrap_or("".as_ref()).display());
                Ok((path.clone(), path))
            }
        }
    }

    /// Sets the socket up for the event loop. Zero seconds means no keepalive probes.
    pub fn prepare(&self, keepalive_seconds: u32) -> io::Result<()> {
        if let Self::Unix(unix) = self {
            unix.set_nonblocking(true)?;
        } else if let Some(tcp) = self.tcp() {
            tcp.set_nonblocking(true)?;
            tcp.set_nodelay(true)?;
            if keepalive_seconds > 0 {
                socket::keep_alive(tcp, keepalive_seconds.min(i16::MAX as u32))?;
            }
        }
        Ok(())
    }

    /// Lets the kernel gather small writes into fewer packets.
    pub fn allow_delay(&self) {
        if let Some(tcp) = self.tcp() {
            let _ = tcp.set_nodelay(false);
        }
    }
}

impl AsFd for Stream {
    #[inline]
    fn as_fd(&self) -> BorrowedFd<'_> {
        match self {
            Self::Tcp(stream) => stream.as_fd(),
            Self::Unix(stream) => stream.as_fd(),
            Self::Tls(stream) => stream.tcp.as_fd(),
        }
    }
}
