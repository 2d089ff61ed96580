//! A replica's conversation with its primary before the stream flows: the handshake, and then a
//! snapshot unless the primary can continue from its backlog.
//!
//! The old data, in memory and on disk, stays until the new has arrived and loaded whole.

use std::io::{self, ErrorKind};
use std::net::TcpStream;

use crate::persist::draft::{Draft, Pace};
use crate::replication::{Answer, Greeting, Handshake, History, Step, Transfer};
use crate::server::Server;
use crate::server::connection::Stream;
use crate::server::tls::TlsStream;

const READ_BYTES: usize = 256 * 1024;
const LONGEST_LINE: usize = 4096;

pub(super) struct Session {
    pub stream: Stream,
    watch: ae::FileId,
    pub input: Vec<u8>,
    pub output: Vec<u8>,
    /// When bytes last came, on the steady clock.
    pub heard_ms: u64,
    stage: Stage,
}

enum Stage {
    Handshake(Handshake),
    /// The primary is making the snapshot of this stream as of this offset.
    Announced {
        id: String,
        offset: u64,
    },
    Receiving {
        id: String,
        offset: u64,
        transfer: Transfer,
        draft: Draft,
    },
}

/// Where a session stands after a turn.
pub(super) enum Turn {
    /// With `more`, the socket may hold more already.
    Unfinished { more: bool },
    /// What is left of the input is the start of the stream.
    Finished,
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
    pub fn is_shaking_hands(&self) -> bool {
        matches!(self.stage, Stage::Handshake(_))
    }

    /// The snapshot that is arriving, if one is.
    pub fn transfer(&self) -> Option<&Transfer> {
        if let Stage::Receiving { transfer, .. } = &self.stage { Some(transfer) } else { None }
    }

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
    pub(super) fn start_session(&mut self, tcp: TcpStream) -> io::Result<Session> {
        log::info!("MASTER <-> REPLICA sync started");
        tcp.set_nodelay(true)?;
        let stream = if self.config.tls_replication {
            let host = self.link().host.clone();
            let session = self.tls.connect(&host, &tcp)?;
            Stream::Tls(TlsStream::new(tcp, session.into()).into())
        } else {
            Stream::Tcp(tcp)
        };
        // The event only has to wake the loop; the socket is read before each sleep.
        let watch = self.event_loop.watch(&stream, ae::Interest::Both, |_, _, _| {}, 0)?;
        let (mut output, heard_ms) = (Vec::new(), self.clock.steady_ms());
        let stage = Stage::Handshake(Handshake::start(self.greeting(), &mut output));
        Ok(Session { stream, watch, input: Vec::new(), output, heard_ms, stage })
    }

    fn greeting(&self) -> Greeting {
        let config = &self.config;
        let listening_port = match config.replica_announce_port {
            0 if config.tls_replication && config.tls_port != 0 => config.tls_port,
            0 => config.port,
            announced => announced,
        };
        let credentials = config
            .masterauth
            .iter()
            .flat_map(|password| config.masteruser.iter().chain([password]));
        Greeting {
            credentials: credentials.cloned().collect(),
            listening_port,
            announced_ip: config.replica_announce_ip.clone(),
            position: self.replication.position().map(|position| (position.id, position.offset)),
            failover: self.replication.failover.is_some(),
        }
    }

    /// Reads once, and uses up what has been received.
    pub(super) fn advance_session(&mut self, session: &mut Session) -> io::Result<Turn> {
        let before = session.input.len();
        let more = session.exchange(self.clock.steady_ms())?;
        self.stats.replication_input_bytes += (session.input.len() - before) as u64;
        loop {
            if let Stage::Receiving { id, offset, transfer, draft } = &mut session.stage {
                if !transfer.take(&mut session.input, &mut draft.writer(Pace::default()))? {
                    return Ok(Turn::Unfinished { more });
                }
                // The primary takes an empty line for a sign of life.
                let mut keep_alive = || {
                    session.output.push(b'\n');
                    let _ = send_some(&mut session.stream, &mut session.output);
                };
                self.take_up_snapshot(
                    History::joining(id.clone(), *offset),
                    draft,
                    &mut keep_alive,
                )?;
                return Ok(Turn::Finished);
            }
            let Some(line) = session.take_line()? else { return Ok(Turn::Unfinished { more }) };
            match &mut session.stage {
                Stage::Handshake(handshake) => {
                    let step = handshake.on_line(&line, &mut session.output);
                    match step.map_err(io::Error::other)? {
                        Step::Waiting => {}
                        Step::Done(Answer::Continue { id }) => {
                            return self.carry_on(id).map(|()| Turn::Finished);
                        }
                        Step::Done(Answer::FullSync { id, offset }) => {
                            log::info!("Full resync from master: {id}:{offset}");
                            self.end_failover();
                            session.stage = Stage::Announced { id, offset };
                        }
                    }
                }
                Stage::Announced { id, offset } if !line.is_empty() => {
                    let transfer = Transfer::after_header(&line).ok_or_else(|| {
                        io::Error::other(format!("it sent '{line}' for a snapshot"))
                    })?;
                    log::info!("MASTER <-> REPLICA sync: receiving a snapshot to disk");
                    let draft = Draft::create(&self.persistence.disk, "rdb")?;
                    session.stage =
                        Stage::Receiving { id: id.clone(), offset: *offset, transfer, draft };
                }
                Stage::Announced { .. } | Stage::Receiving { .. } => {}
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

    /// A snapshot that has been published has no temporary name any more, and stays.
    pub(super) fn end_session(&mut self, session: &Session) {
        let _ = self.event_loop.unwatch(session.watch);
        if let Stage::Receiving { draft, .. } = &session.stage {
            draft.discard();
        }
    }
}
