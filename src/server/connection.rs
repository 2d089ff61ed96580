//! A client's socket.

use std::io::{self, Write};
use std::net::TcpStream;
use std::os::fd::{AsFd, BorrowedFd};
use std::os::unix::net::UnixStream;

use crate::sys::socket;

/// A non-blocking stream.
pub enum Stream {
    Tcp(TcpStream),
    Unix(UnixStream),
}

impl Stream {
    /// Appends at most `limit` bytes to `buffer`. Fewer means that no more is waiting, and zero
    /// that the other end has finished.
    #[inline]
    pub fn receive(&mut self, buffer: &mut Vec<u8>, limit: usize) -> io::Result<usize> {
        socket::receive(self.as_fd(), buffer, limit)
    }

    /// Sends some of `bytes`. Fewer than all means that the socket is full.
    #[inline]
    pub fn send(&mut self, bytes: &[u8]) -> io::Result<usize> {
        match self {
            Self::Tcp(stream) => stream.write(bytes),
            Self::Unix(stream) => stream.write(bytes),
        }
    }

    /// The other end's address and ours, as `CLIENT LIST` shows them.
    pub fn addresses(&self) -> io::Result<(String, String)> {
        match self {
            Self::Tcp(stream) => {
                Ok((stream.peer_addr()?.to_string(), stream.local_addr()?.to_string()))
            }
            Self::Unix(stream) => {
                let local = stream.local_addr()?;
                let path = format!("{}:0", local.as_pathname().unwrap_or("".as_ref()).display());
                Ok((path.clone(), path))
            }
        }
    }

    /// Lets the kernel gather small writes into fewer packets.
    pub fn allow_delay(&self) {
        if let Self::Tcp(stream) = self {
            let _ = stream.set_nodelay(false);
        }
    }

    /// Whether the other end is on this machine.
    pub fn is_local(&self) -> bool {
        match self {
            Self::Tcp(stream) => {
                stream.peer_addr().is_ok_and(|peer| peer.ip().to_canonical().is_loopback())
            }
            Self::Unix(_) => true,
        }
    }
}

impl AsFd for Stream {
    #[inline]
    fn as_fd(&self) -> BorrowedFd<'_> {
        match self {
            Self::Tcp(stream) => stream.as_fd(),
            Self::Unix(stream) => stream.as_fd(),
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
