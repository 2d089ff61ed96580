//! Listening sockets, and the connections that they accept.

use std::fs::{self, File, Permissions};
use std::io::{self, ErrorKind};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, TcpListener, ToSocketAddrs};
use std::os::fd::{AsFd, BorrowedFd};
use std::os::unix::fs::{FileTypeExt, PermissionsExt};
use std::os::unix::net::UnixListener;
use std::path::Path;
use std::time::Duration;

use ae::{FileId, Interest, Ready};

use super::Server;
use super::client::ClientId;
use super::connection::{Connection, Stream};
use super::tls::Tls;
use crate::commands::Caller;
use crate::sys::socket;

/// So that a storm of connections cannot hold up the clients that are already here.
const ACCEPTS_PER_TURN: usize = 1000;
const RETRY_DELAY: Duration = Duration::from_millis(100);
const TOO_MANY_CLIENTS: &[u8] = b"-ERR max number of clients reached\r\n";
const PROTECTED: &[u8] = b"-DENIED Redis is running in protected mode: the default user has no password, so only \
    connections from this machine are accepted. From there, set a password (CONFIG SET requirepass), \
    or on a trusted network turn the mode off (CONFIG SET protected-mode no).\r\n";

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

impl Server {
    /// Opens the sockets that the settings name, in place of any that are open.
    pub(super) fn listen(&mut self) -> io::Result<()> {
        self.close_listeners();
        let bind = |port| bind_all(&self.config.bind, port, self.config.tcp_backlog);
        let mut listeners: Vec<_> =
            bind(self.config.port)?.into_iter().map(Listener::Tcp).collect();
        listeners.extend(bind(self.config.tls_port)?.into_iter().map(Listener::Tls));
        if let Some(path) = &self.config.unixsocket {
            let listener = bind_unix(path, self.config.unixsocketperm).map_err(|error| {
                io::Error::new(
                    error.kind(),
                    format!("Failed opening Unix socket {}: {error}", path.display()),
                )
            })?;
            listeners.push(Listener::Unix(listener));
        }
        for listener in listeners {
            let file = self.event_loop.watch(&listener, Interest::Read, on_listener, 0)?;
            self.listeners.open.push((listener, file));
        }
        self.listeners.spare_descriptor = File::open("/dev/null").ok();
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

    /// Accepts waiting connections. Returns how soon to try again, if some were left.
    fn accept_from(&mut self, index: usize) -> Option<Duration> {
        for _ in 0..ACCEPTS_PER_TURN {
            let accepted = match self.listeners.open[index].0.accept(&self.tls) {
                Err(error) if matches!(error.raw_os_error(), Some(libc::EMFILE | libc::ENFILE)) => {
                    self.refuse_without_descriptors(index)
                }
                accepted => accepted.map(|stream| self.welcome(stream)),
            };
            match accepted {
                Ok(()) => {}
                Err(error) if error.kind() == ErrorKind::WouldBlock => return None,
                Err(error)
                    if matches!(
                        error.kind(),
                        ErrorKind::ConnectionAborted | ErrorKind::Interrupted
                    ) => {}
                Err(error) => {
                    log::warn!("Accepting client connection: {error}");
                    return Some(RETRY_DELAY);
                }
            }
        }
        Some(Duration::ZERO)
    }

    fn refuse_without_descriptors(&mut self, index: usize) -> io::Result<()> {
        self.listeners.spare_descriptor = None;
        let refused = self.listeners.open[index]
            .0
            .accept(&self.tls)
            .map(|stream| self.refuse(stream, TOO_MANY_CLIENTS));
        self.listeners.spare_descriptor = File::open("/dev/null").ok();
        refused
    }

    fn refuse(&mut self, mut stream: Stream, error_line: &[u8]) {
        self.stats.rejected_connections += 1;
        // A new socket has room for one line, and if the client has gone there is nobody to tell.
        // A TLS client is only closed: to tell it would cost a handshake.
        let _ = stream.send(error_line);
    }

    fn welcome(&mut self, stream: Stream) {
        if self.clients.connected >= self.config.maxclients {
            return self.refuse(stream, TOO_MANY_CLIENTS);
        }
        if self.config.protected_mode
            && self.acl.default_user().needs_no_password
            && !stream.is_local()
        {
            return self.refuse(stream, PROTECTED);
        }
        match self.add_connection(stream, Caller::Client) {
            Ok(id) => {
                self.log_out(id);
                self.stats.connections += 1;
                log::debug!("Accepted {}", self.clients[id].describe());
            }
            Err(error) => log::debug!("Error accepting a client connection: {error}"),
        }
    }

    /// Makes a client of a connected stream.
    pub(super) fn add_connection(
        &mut self,
        stream: Stream,
        caller: Caller,
    ) -> io::Result<ClientId> {
        if let Stream::Unix(unix) = &stream {
            unix.set_nonblocking(true)?;
        } else if let Some(tcp) = stream.tcp() {
            tcp.set_nonblocking(true)?;
            tcp.set_nodelay(true)?;
            if self.config.tcp_keepalive > 0 {
                socket::keep_alive(tcp, self.config.tcp_keepalive.min(i16::MAX as u32))?;
            }
        }
        let (peer, local) = stream.addresses()?;
        let id = self.clients.add(caller, self.clock.steady_ms());
        let file = self
            .event_loop
            .watch(&stream, Interest::Both, on_client, id.0)
            .inspect_err(|_| self.close(id))?;
        self.clients[id].connection = Some(Connection {
            stream,
            file,
            peer,
            local,
            readable: false,
            writable: true,
            hung_up: false,
        });
        self.clients.connected += 1;
        Ok(id)
    }

    fn accept_all(&mut self) -> Option<Duration> {
        (0..self.listeners.open.len()).filter_map(|index| self.accept_from(index)).min()
    }
}

fn on_listener(server: &mut Server, _: u64, _: Ready) {
    // No new event will come for connections that are left waiting, so a timer comes back for them.
    if let Some(delay) = server.accept_all()
        && !std::mem::replace(&mut server.listeners.retry_scheduled, true)
    {
        server.event_loop.add_timer(delay, on_retry, 0);
    }
}

fn on_retry(server: &mut Server, _: u64) -> Option<Duration> {
    let again = server.accept_all();
    server.listeners.retry_scheduled = again.is_some();
    again
}

fn on_client(server: &mut Server, id: u64, ready: Ready) {
    let id = ClientId(id);
    let Some(connection) = &mut server.clients[id].connection else { return };
    let readable = ready.readable || connection.stream.writes_to_receive();
    connection.readable |= readable;
    connection.hung_up |= ready.hung_up;
    if ready.writable && !std::mem::replace(&mut connection.writable, true) {
        server.clients.mark_sending(id);
    }
    if readable {
        server.clients.mark_ready(id);
    }
}

/// Binds each address. One that starts with `-` is passed over if this machine does not have it.
fn bind_all(addresses: &[String], port: u16, backlog: i32) -> io::Result<Vec<TcpListener>> {
    let mut listeners = Vec::new();
    for address in addresses.iter().filter(|_| port != 0) {
        let host = address.strip_prefix('-').unwrap_or(address);
        match resolve(host, port).and_then(|address| socket::listen_tcp(address, backlog)) {
            Ok(listener) => listeners.push(listener),
            Err(error) => {
                let message =
                    format!("Could not create server TCP listening socket {host}:{port}: {error}");
                let unsupported = matches!(
                    error.raw_os_error(),
                    Some(libc::EAFNOSUPPORT | libc::EPROTONOSUPPORT)
                );
                if !(unsupported || error.kind() == ErrorKind::AddrNotAvailable && host != address)
                {
                    return Err(io::Error::new(
                        error.kind(),
                        format!("{message}. Failed listening on port {port}"),
                    ));
                }
                log::info!("{message}");
            }
        }
    }
    Ok(listeners)
}

fn resolve(host: &str, port: u16) -> io::Result<SocketAddr> {
    match host {
        "*" => Ok((IpAddr::from(Ipv4Addr::UNSPECIFIED), port).into()),
        "::*" => Ok((IpAddr::from(Ipv6Addr::UNSPECIFIED), port).into()),
        _ => (host, port)
            .to_socket_addrs()?
            .min_by_key(SocketAddr::is_ipv6)
            .ok_or(ErrorKind::AddrNotAvailable.into()),
    }
}

fn bind_unix(path: &Path, mode: u32) -> io::Result<UnixListener> {
    // A socket left by a crash is in the way. Any other file is somebody's, and stays.
    if fs::symlink_metadata(path).is_ok_and(|metadata| metadata.file_type().is_socket()) {
        fs::remove_file(path)?;
    }
    let listener = UnixListener::bind(path)?;
    listener.set_nonblocking(true)?;
    if mode != 0 {
        fs::set_permissions(path, Permissions::from_mode(mode))?;
    }
    Ok(listener)
}
