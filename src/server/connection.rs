//! A client's socket.

use std::io::{self, Write};
use std::net::TcpStream;
use std::os::fd::{AsFd, BorrowedFd};
use std::os::unix::net::UnixStream;

use super::tls::TlsStream;
use crate::sys::socket;

/// A non-blocking stream.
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

    /// The other end's address and ours, as `CLIENT LIST` shows them.
    pub fn addresses(&self) -> io::Result<(String, String)> {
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

    /// Lets the kernel gather small writes into fewer packets.
    pub fn allow_delay(&self) {
        if let Some(tcp) = self.tcp() {
            let _ = tcp.set_nodelay(false);
        }
    }

    /// Whether the other end is on this machine.
    pub fn is_local(&self) -> bool {
        self.tcp().is_none_or(|tcp| {
            tcp.peer_addr().is_ok_and(|peer| peer.ip().to_canonical().is_loopback())
        })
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

pub struct Connection {
    pub stream: Stream,
    pub file: ae::FileId,
    pub peer: String,
    pub local: String,
    /// What the loop last reported and no call has since disproved.
    pub readable: bool,
    pub writable: bool,
    pub hung_up: bool,
}
