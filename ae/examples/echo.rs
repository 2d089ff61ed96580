//! An echo server on one thread: `cargo run -p redoubt-ae --example echo [port]`.

use std::collections::HashMap;
use std::io::{self, ErrorKind, Read, Write};
use std::net::{TcpListener, TcpStream};

use ae::{App, EventLoop, FileId, Interest, Ready, Sleep};

struct Echo {
    event_loop: EventLoop<Echo>,
    listener: TcpListener,
    peers: HashMap<u64, Peer>,
    next_id: u64,
    /// Peers that may have more to do. Each gets one step a turn, so none can starve the rest.
    runnable: Vec<u64>,
}

struct Peer {
    stream: TcpStream,
    file: FileId,
    unsent: Vec<u8>,
}

impl Peer {
    /// One read and one write. A peer that does not read its echo is not read from either.
    fn step(&mut self) -> io::Result<()> {
        if self.unsent.is_empty() {
            let mut buffer = [0; 16 * 1024];
            match self.stream.read(&mut buffer)? {
                0 => return Err(ErrorKind::UnexpectedEof.into()),
                count => self.unsent.extend_from_slice(&buffer[..count]),
            }
        }
        let sent = self.stream.write(&self.unsent)?;
        self.unsent.drain(..sent);
        Ok(())
    }
}

impl App for Echo {
    fn event_loop(&mut self) -> &mut EventLoop<Self> {
        &mut self.event_loop
    }

    fn before_sleep(&mut self) -> Sleep {
        for id in std::mem::take(&mut self.runnable) {
            let Some(peer) = self.peers.get_mut(&id) else { continue };
            match peer.step() {
                Ok(()) => self.runnable.push(id),
                Err(error) if error.kind() == ErrorKind::WouldBlock => {}
                Err(_) => {
                    let _ = self.event_loop.unwatch(peer.file);
                    self.peers.remove(&id);
                }
            }
        }
        if self.runnable.is_empty() { Sleep::UntilEvent } else { Sleep::No }
    }
}

fn on_listener(echo: &mut Echo, _data: u64, _ready: Ready) {
    while let Ok((stream, _)) = echo.listener.accept() {
        echo.next_id += 1;
        let watched = stream
            .set_nonblocking(true)
            .and_then(|()| echo.event_loop.watch(&stream, Interest::Both, on_peer, echo.next_id));
        match watched {
            Ok(file) => {
                _ = echo.peers.insert(echo.next_id, Peer { stream, file, unsent: Vec::new() })
            }
            Err(error) => eprintln!("dropping a connection: {error}"),
        }
    }
}

fn on_peer(echo: &mut Echo, id: u64, _ready: Ready) {
    if !echo.runnable.contains(&id) {
        echo.runnable.push(id);
    }
}

fn main() -> io::Result<()> {
    let port = std::env::args().nth(1).unwrap_or_else(|| "7000".into());
    let listener = TcpListener::bind(format!("127.0.0.1:{port}"))?;
    listener.set_nonblocking(true)?;
    println!("echoing on {}", listener.local_addr()?);

    let mut event_loop = EventLoop::new()?;
    event_loop.watch(&listener, Interest::Read, on_listener, 0)?;
    ae::run(&mut Echo {
        event_loop,
        listener,
        peers: HashMap::new(),
        next_id: 0,
        runnable: Vec::new(),
    })
}
