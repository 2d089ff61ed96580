//! The listening sockets: `bind.rs` opens them, and `accept.rs` takes their connections.

mod accept;
mod bind;

use std::fs::{self, File};
use std::io;
use std::net::TcpListener;
use std::os::fd::{AsFd, BorrowedFd};
use std::os::unix::net::UnixListener;

use ae::{FileId, Interest};

use super::Server;
use super::connection::Stream;
use super::tls::Tls;

enum Listener {
    Tcp(TcpListener),
    Tls(TcpListener),
    Unix(UnixListener),
}

impl Listener {
    fn accept(&self, tls: &Tls) -> io::Result<Stream> {
        match self {
            Self::Tcp(listener) => listener.accept().map(|(stream, _)| Stream::Tcp(stream)),
            Self::Tls(listener) => Ok(Stream::Tls(tls.accept(listener.accept()?.0)?.into())),
            Self::Unix(listener) => listener.accept().map(|(stream, _)| Stream::Unix(stream)),
        }
    }
}

impl AsFd for Listener {
    fn as_fd(&self) -> BorrowedFd<'_> {
        match self {
            Self::Tcp(listener) | Self::Tls(listener) => listener.as_fd(),
            Self::Unix(listener) => listener.as_fd(),
        }
    }
}

#[derive(Default)]
pub struct Listeners {
    open: Vec<(Listener, FileId)>,
    /// Kept open to be given up when descriptors run out, so that a connection can still be
    /// accepted and told why it is refused.
    spare_descriptor: Option<File>,
    retry_scheduled: bool,
}

fn spare_descriptor() -> Option<File> {
    File::open("/dev/null").ok()
}

impl Server {
    /// Opens the sockets that the settings name, in place of any that are open.
    pub(super) fn listen(&mut self) -> io::Result<()> {
        self.close_listeners();
        for listener in bind::all(&self.config)? {
            let file = self.event_loop.watch(&listener, Interest::Read, accept::on_listener, 0)?;
            self.listeners.open.push((listener, file));
        }
        self.listeners.spare_descriptor = spare_descriptor();
        Ok(())
    }

    pub(super) fn is_listening(&self) -> bool {
        !self.listeners.open.is_empty()
    }

    pub(super) fn close_listeners(&mut self) {
        for (listener, file) in std::mem::take(&mut self.listeners.open) {
            let _ = self.event_loop.unwatch(file);
            if let (Listener::Unix(_), Some(path)) = (listener, &self.config.unixsocket) {
                let _ = fs::remove_file(path);
            }
        }
    }
}
