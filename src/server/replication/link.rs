//! A replica's link to its primary, from dialling until the stream flows.
//!
//! ```text
//! Down -> Dialling -> Talking: handshake -> snapshot -> load -> Up -> (an error) -> Stopped
//!   ^________________________________________________________|
//! ```
//!
//! The old data, in memory and on disk, stays until the new has arrived and loaded whole.

use std::io::{self, ErrorKind};
use std::net::{TcpStream, ToSocketAddrs};
use std::sync::mpsc::{self, Receiver};
use std::time::Duration;

use crate::commands::Caller;
use crate::persist::draft::{Draft, Pace};
use crate::replication::{Answer, Greeting, Handshake, History, Step, Transfer};
use crate::server::Server;
use crate::server::client::ClientId;
use crate::server::connection::Stream;
use crate::server::tls::TlsStream;

const READ_BYTES: usize = 256 * 1024;
const LONGEST_LINE: usize = 4096;

pub(super) struct Link {
    pub host: String,
    pub port: u16,
    pub state: State,
    /// On the steady clock. `None` until it has been up.
    pub down_since_ms: Option<u64>,
}

pub(super) enum State {
    /// Cron dials again.
    Down,
    /// On a thread, since looking up a name can block.
    Dialling(Receiver<io::Result<TcpStream>>),
    Talking(Box<Session>),
    Loading,
    Up(super::following::Following),
    /// The primary sent something that cannot be applied. Only `REPLICAOF` starts it again.
    Stopped(String),
}

pub(super) struct Session {
    stream: Stream,
    watch: ae::FileId,
    input: Vec<u8>,
    output: Vec<u8>,
    pub heard_ms: u64,
    pub stage: Stage,
}

pub(super) enum Stage {
    Handshake(Handshake),
    /// The snapshot of this stream and offset is being made.
    Announced(String, u64),
    Receiving(String, u64, Transfer, Draft),
}

impl Link {
    /// The primary's client, while the link is up.
    pub fn client(&self) -> Option<ClientId> {
        if let State::Up(following) = &self.state { Some(following.client) } else { None }
    }
}

fn dial(host: &str, port: u16, timeout: Duration) -> io::Result<TcpStream> {
    let mut result = Err(io::Error::other("the name has no address"));
    for address in (host, port).to_socket_addrs()? {
        result = result.or_else(|_| TcpStream::connect_timeout(&address, timeout));
    }
    result.and_then(|stream| stream.set_nonblocking(true).map(|()| stream))
}

/// `None` if the socket is not ready.
fn or_later(result: io::Result<usize>) -> io::Result<Option<usize>> {
    match result {
        Err(error) if matches!(error.kind(), ErrorKind::WouldBlock | ErrorKind::Interrupted) => {
            Ok(None)
        }
        result => result.map(Some),
    }
}

fn send_some(stream: &mut Stream, output: &mut Vec<u8>) -> io::Result<()> {
    if !output.is_empty() {
        let sent = or_later(stream.send(output))?;
        output.drain(..sent.unwrap_or(0));
    }
    Ok(())
}

impl Session {
    /// Sends what it can, and reads once. Returns whether there may be more to read.
    fn exchange(&mut self, now_ms: u64) -> io::Result<bool> {
        send_some(&mut self.stream, &mut self.output)?;
        match or_later(self.stream.receive(&mut self.input, READ_BYTES))? {
            None => Ok(false),
            Some(0) => Err(io::Error::other("the connection was closed")),
            Some(_) => {
                self.heard_ms = now_ms;
                Ok(true)
            }
        }
    }

    fn take_line(&mut self) -> io::Result<Option<String>> {
        match memchr::memchr(b'\n', &self.input) {
            Some(end) => Ok(Some(
                String::from_utf8_lossy(self.input.drain(..=end).as_slice()).trim_end().into(),
            )),
            None if self.input.len() > LONGEST_LINE => {
                Err(io::Error::other("it does not speak the protocol"))
            }
            None => Ok(None),
        }
    }
}

impl Server {
    fn link(&mut self) -> &mut Link {
        self.replication.link.as_mut().expect("this is a replica")
    }

    pub(super) fn dial_primary(&mut self) {
        let (waker, timeout) =
            (self.event_loop.waker(), Duration::from_secs(self.config.repl_timeout));
        let (link, (sender, receiver)) = (self.link(), mpsc::channel());
        let (host, port) = (link.host.clone(), link.port);
        log::info!("Connecting to MASTER {host}:{port}");
        let spawned = std::thread::Builder::new().name("dial".into()).spawn(move || {
            // Nobody listens any more if the primary has been changed meanwhile.
            let _ = sender.send(dial(&host, port, timeout)).map(|()| waker.wake());
        });
        match spawned {
            Ok(_) => link.state = State::Dialling(receiver),
            Err(error) => log::warn!("Unable to connect to MASTER: {error}"),
        }
    }

    /// Ends whatever the link is doing.
    pub(super) fn hang_up(&mut self) {
        let Some(link) = &mut self.replication.link else { return };
        if let Some(client) = link.client() {
            self.close(client);
        } else if let State::Talking(session) = std::mem::replace(&mut link.state, State::Down) {
            self.end_session(&session);
        }
    }

    fn end_session(&mut self, session: &Session) {
        let _ = self.event_loop.unwatch(session.watch);
        if let Stage::Receiving(.., draft) = &session.stage {
            draft.discard();
        }
    }

    /// Once a second.
    pub(super) fn check_link(&mut self) {
        let Some(link) = &self.replication.link else { return };
        let heard_ms = match &link.state {
            State::Down => return self.dial_primary(),
            State::Talking(session) => session.heard_ms,
            // While its commands are held back, so is the reading of its pings.
            State::Up(following) if self.clients[following.client].is_ready() => {
                self.clients[following.client].last_read_ms
            }
            _ => self.clock.steady_ms(),
        };
        if self.clock.steady_ms().saturating_sub(heard_ms) > self.config.repl_timeout * 1000 {
            log::warn!("MASTER timeout: no data nor PING received...");
            self.hang_up();
        }
        self.owe_ack();
    }

    /// Returns whether there is more to do at once.
    pub(super) fn advance_link(&mut self) -> bool {
        let Some(link) = &mut self.replication.link else { return false };
        let advanced = match &link.state {
            State::Up(_) => {
                self.acknowledge();
                Ok(false)
            }
            State::Dialling(dialled) => match dialled.try_recv() {
                Ok(stream) => stream.and_then(|stream| self.greet(stream)).map(|()| true),
                Err(_) => Ok(false),
            },
            State::Talking(_) => {
                let State::Talking(session) = std::mem::replace(&mut link.state, State::Loading)
                else {
                    unreachable!()
                };
                self.talk(session)
            }
            State::Down | State::Loading | State::Stopped(_) => Ok(false),
        };
        advanced.unwrap_or_else(|error| {
            log::warn!("Failed to synchronize with MASTER: {error}");
            self.link().state = State::Down;
            self.abort_failover("Failover target rejected psync request");
            false
        })
    }

    fn greet(&mut self, tcp: TcpStream) -> io::Result<()> {
        log::info!("MASTER <-> REPLICA sync started");
        tcp.set_nodelay(true)?;
        let stream = if self.config.tls_replication {
            let host = self.link().host.clone();
            let session = self.tls.connect(&host, &tcp)?;
            Stream::Tls(TlsStream::new(tcp, session.into()).into())
        } else {
            Stream::Tcp(tcp)
        };
        let config = &self.config;
        let own_port = if config.tls_replication && config.tls_port != 0 {
            config.tls_port
        } else {
            config.port
        };
        let greeting = Greeting {
            credentials: config
                .masterauth
                .iter()
                .flat_map(|password| config.masteruser.iter().chain([password]))
                .cloned()
                .collect(),
            listening_port: if config.replica_announce_port == 0 {
                own_port
            } else {
                config.replica_announce_port
            },
            announced_ip: config.replica_announce_ip.clone(),
            position: self.replication.position().map(|position| (position.id, position.offset)),
            failover: self.replication.failover.is_some(),
        };
        // The event only has to wake the loop; the socket is read before each sleep.
        let watch = self.event_loop.watch(&stream, ae::Interest::Both, |_, _, _| {}, 0)?;
        let mut output = Vec::new();
        let (stage, heard_ms) =
            (Stage::Handshake(Handshake::start(greeting, &mut output)), self.clock.steady_ms());
        self.link().state = State::Talking(Box::new(Session {
            stream,
            watch,
            input: Vec::new(),
            output,
            heard_ms,
            stage,
        }));
        Ok(())
    }

    fn talk(&mut self, mut session: Box<Session>) -> io::Result<bool> {
        let before = session.input.len();
        let stepped = session.exchange(self.clock.steady_ms()).and_then(|more| {
            self.stats.replication_input_bytes += (session.input.len() - before) as u64;
            Ok((more, self.take_input(&mut session)?))
        });
        if let Ok((more, false)) = stepped {
            self.link().state = State::Talking(session);
            return Ok(more);
        }
        self.end_session(&session);
        stepped?;

        let client = self.add_connection(session.stream, Caller::Replay)?;
        self.clients[client].output.reply.bytes = session.output;
        self.start_following(client, session.input);
        Ok(true)
    }

    /// Uses up what has been received. Returns true when the stream is what comes next.
    fn take_input(&mut self, session: &mut Session) -> io::Result<bool> {
        loop {
            if let Stage::Receiving(id, offset, transfer, draft) = &mut session.stage {
                let whole =
                    transfer.take(&mut session.input, &mut draft.writer(Pace::default()))?;
                if whole {
                    // The primary takes an empty line for a sign of life.
                    self.take_up_snapshot(
                        History::joining(id.clone(), *offset),
                        draft,
                        &mut || {
                            session.output.push(b'\n');
                            let _ = send_some(&mut session.stream, &mut session.output);
                        },
                    )?;
                }
                return Ok(whole);
            }
            let Some(line) = session.take_line()? else { return Ok(false) };
            match &mut session.stage {
                Stage::Handshake(handshake) => match handshake
                    .on_line(&line, &mut session.output)
                    .map_err(io::Error::other)?
                {
                    Step::Waiting => {}
                    Step::Done(Answer::Continue { id }) => return self.carry_on(id).map(|()| true),
                    Step::Done(Answer::FullSync { id, offset }) => {
                        log::info!("Full resync from master: {id}:{offset}");
                        self.end_failover();
                        session.stage = Stage::Announced(id, offset);
                    }
                },
                Stage::Announced(id, offset) if !line.is_empty() => {
                    let transfer = Transfer::after_header(&line).ok_or_else(|| {
                        io::Error::other(format!("it sent '{line}' for a snapshot"))
                    })?;
                    log::info!("MASTER <-> REPLICA sync: receiving a snapshot to disk");
                    session.stage = Stage::Receiving(
                        id.clone(),
                        *offset,
                        transfer,
                        Draft::create(&self.persistence.disk, "rdb")?,
                    );
                }
                Stage::Announced(..) | Stage::Receiving(..) => {}
            }
        }
    }

    fn carry_on(&mut self, new_id: Option<String>) -> io::Result<()> {
        if self.replication.history.backlog.is_none() {
            return Err(io::Error::other("it offered to continue a stream that we do not have"));
        }
        log::info!("Successful partial resynchronization with master.");
        log::info!("MASTER <-> REPLICA sync: Master accepted a Partial Resynchronization.");
        self.end_failover();
        if let Some(id) = new_id.filter(|id| *id != self.replication.history.id) {
            self.replication.history.branch(id);
            // They learn the new id when they come back.
            self.close_replicas(|_| true);
        }
        Ok(())
    }

    fn take_up_snapshot(
        &mut self,
        history: History,
        draft: &Draft,
        keep_alive: &mut dyn FnMut(),
    ) -> io::Result<()> {
        log::info!("MASTER <-> REPLICA sync: Loading DB in memory");
        self.cancel_job();
        let position = self.replace_data(&draft.file, keep_alive).map_err(io::Error::other)?;
        self.close_replicas(|_| true);
        self.replication.replace_history(history);
        self.replication.database =
            position.map_or(0, |position| position.database).min(self.config.databases - 1);
        self.replication.own_deadlines.clear();

        let keeps_files = self.config.appendonly
            || !self.config.save.is_empty()
            || !self.config.rdb_del_sync_files;
        if keeps_files && let Err(error) = draft.publish(&self.config.dbfilename) {
            log::warn!(
                "Failed to keep the primary's snapshot as {}: {error}",
                self.config.dbfilename
            );
        }
        self.restart_log();
        log::info!("MASTER <-> REPLICA sync: Finished with success");
        Ok(())
    }
}
