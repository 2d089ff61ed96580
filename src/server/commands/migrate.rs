//! `MIGRATE`: `DUMP` here, `RESTORE` there, and `DEL` here of what arrived.
//!
//! The server does nothing else meanwhile, as in Redis, so that no client sees a key in both places
//! or in neither. The timeout bounds each wait for the target. Connections are kept for a few
//! seconds, since a tool that moves a database calls this once for each batch.

use std::io::{self, BufRead, BufReader, ErrorKind, Read, Write};
use std::net::{TcpStream, ToSocketAddrs};
use std::time::{Duration, Instant};

use super::prelude::*;
use crate::commands::{Arg, Begin, Options};
use crate::persist::rdb::payload;
use crate::resp::{Args, put_command};
use crate::server::tls::Tls;
use crate::text::number::Digits;

const KEPT_FOR: Duration = Duration::from_secs(10);
const MOST_KEPT: usize = 64;
const LONGEST_REPLY: u64 = 64 * 1024;

pub const COMMANDS: ServerGroup = (Group::Generic, &[
    server("migrate", -6, migrate)
        .flags(&[Flags::WRITE])
        .categories(&[Category::KEYSPACE, Category::DANGEROUS])
        .keys(&[
            KeySpec::at(3, KeyFlags::POP),
            KeySpec { begin: Begin::Keyword("KEYS", -2), ..KeySpec::from(0, KeyFlags::POP.union(KeyFlags::INCOMPLETE)) },
        ])
        .key_finder(migrate_keys)
        .doc(
            "host port key destination-db timeout [COPY] [REPLACE] [AUTH password|AUTH2 username password] [KEYS key [key ...]]",
            "Hands keys over to another server.",
        ),
]);

/// The connections to recent targets, least recently used first.
#[derive(Default)]
pub struct Targets(Vec<Target>);

struct Target {
    host: Vec<u8>,
    port: Vec<u8>,
    socket: TcpStream,
    /// Under `tls-cluster`.
    session: Option<rustls::ClientConnection>,
    last_used: Instant,
}

/// A socket, with or without TLS.
trait Wire: Read + Write {}
impl<T: Read + Write> Wire for T {}

impl Targets {
    pub fn connections(&self) -> usize {
        self.0.len()
    }

    pub fn close_idle(&mut self) {
        self.0.retain(|target| target.last_used.elapsed() < KEPT_FOR);
    }

    fn take(&mut self, host: &[u8], port: &[u8]) -> Option<Target> {
        let index = self.0.iter().position(|target| target.host == host && target.port == port)?;
        Some(self.0.remove(index))
    }

    fn keep(&mut self, target: Target) {
        if self.0.len() == MOST_KEPT {
            self.0.remove(0);
        }
        self.0.push(Target { last_used: Instant::now(), ..target });
    }
}

impl Target {
    fn connect(host: &[u8], port: &[u8], timeout: Duration, tls: Option<&Tls>) -> Option<Self> {
        let mut addresses =
            (str::from_utf8(host).ok()?, port.lossy().parse().ok()?).to_socket_addrs().ok()?;
        let socket =
            addresses.find_map(|address| TcpStream::connect_timeout(&address, timeout).ok())?;
        socket.set_nodelay(true).ok()?;
        Some(Self {
            host: host.into(),
            port: port.into(),
            session: tls.map(|tls| tls.connect(&host.lossy(), &socket)).transpose().ok()?,
            socket,
            last_used: Instant::now(),
        })
    }

    /// Sends a batch, and adds each reply, which is one line, to `replies`. An error comes with
    /// what was being done.
    fn exchange(
        &mut self,
        batch: &Batch,
        timeout: Duration,
        replies: &mut Vec<String>,
    ) -> std::result::Result<(), (&'static str, io::Error)> {
        let socket = &mut self.socket;
        socket
            .set_write_timeout(Some(timeout))
            .and_then(|()| socket.set_read_timeout(Some(timeout)))
            .map_err(|error| ("writing", error))?;
        let wire: &mut dyn Wire = match &mut self.session {
            Some(session) => &mut rustls::Stream::new(session, socket),
            None => socket,
        };
        wire.write_all(&batch.commands).map_err(|error| ("writing", error))?;
        let mut wire = BufReader::new(wire);
        while replies.len() < batch.greetings + batch.keys.len() {
            let mut line = Vec::new();
            let read = wire.by_ref().take(LONGEST_REPLY).read_until(b'\n', &mut line);
            read.map_err(|error| ("reading", error))?;
            if !matches!(line[..], [b'+' | b'-', .., b'\n']) {
                return Err(("reading", ErrorKind::InvalidData.into()));
            }
            replies.push(line.trim_ascii_end().lossy().into());
        }
        Ok(())
    }
}

#[derive(Default)]
struct Request<'a> {
    copy: bool,
    replace: bool,
    /// The arguments of `AUTH`.
    credentials: Args<'a>,
    /// The indexes of the keys among the arguments.
    keys: std::ops::Range<usize>,
}

impl<'a> Request<'a> {
    fn parse(args: Args<'a>) -> Result<Self> {
        let (mut request, mut options) =
            (Self { keys: 3..4, ..Self::default() }, Options::new(&args[6..]));
        while let Some(keyword) = options.keyword() {
            match &*keyword {
                "COPY" => request.copy = true,
                "REPLACE" => request.replace = true,
                "AUTH" => request.credentials = options.rest.split_off(..1).ok_or(Error::SYNTAX)?,
                "AUTH2" => {
                    request.credentials = options.rest.split_off(..2).ok_or(Error::SYNTAX)?
                }
                "KEYS" if args[3].is_empty() => {
                    request.keys = args.len() - options.rest.len()..args.len();
                    break;
                }
                "KEYS" => {
                    return Err(Error::new(
                        "When using MIGRATE KEYS option, the key argument must be set to the empty string",
                    ));
                }
                _ => return Err(Error::SYNTAX),
            }
        }
        Ok(request)
    }
}

fn migrate_keys(args: Args) -> Vec<(usize, KeyFlags)> {
    let keys = Request::parse(args).map_or(3..4, |request| request.keys);
    keys.map(|index| (index, KeyFlags::POP)).collect()
}

/// What is sent to the target.
struct Batch<'a> {
    commands: Vec<u8>,
    /// How many commands come before the first `RESTORE`.
    greetings: usize,
    keys: Vec<&'a [u8]>,
}

impl Server {
    fn migration_batch<'a>(
        &mut self,
        request: &Request,
        keys: Args<'a>,
        database: i64,
    ) -> Batch<'a> {
        let mut batch = Batch { commands: Vec::new(), greetings: 1, keys: Vec::new() };
        if !request.credentials.is_empty() {
            put_command(&mut batch.commands, &[&[&b"AUTH"[..]], request.credentials].concat());
            batch.greetings += 1;
        }
        put_command(&mut batch.commands, &[b"SELECT", &*Digits::int(database)]);
        let now_ms = self.keyspace.now_ms;
        for &key in keys {
            let Some(record) = self.keyspace.read(key) else { continue };
            // Time left, not a deadline, since the two clocks may differ.
            let ttl_ms = record
                .deadline_ms()
                .map_or(0, |deadline_ms| deadline_ms.saturating_sub(now_ms).max(1));
            let (ttl, dumped) = (Digits::int(ttl_ms), payload::dump(record, &self.config));
            let restore: [&[u8]; _] = [b"RESTORE", key, &ttl, &dumped, b"REPLACE"];
            put_command(&mut batch.commands, &restore[..4 + usize::from(request.replace)]);
            batch.keys.push(key);
        }
        batch
    }

    /// Gets the target's replies, or as many as came before an error.
    fn send_migration(
        &mut self,
        [host, port]: [&[u8]; 2],
        batch: &Batch,
        timeout: Duration,
        replies: &mut Vec<String>,
    ) -> Result {
        let kept = self
            .migration_targets
            .take(host, port)
            .filter(|target| target.session.is_some() == self.config.tls_cluster);
        let was_kept = kept.is_some();
        let mut target = kept
            .or_else(|| {
                Target::connect(host, port, timeout, self.config.tls_cluster.then_some(&self.tls))
            })
            .ok_or(Error::fixed("IOERR error or timeout connecting to the client"))?;
        let Err((doing, error)) = target.exchange(batch, timeout, replies) else {
            self.migration_targets.keep(target);
            return Ok(());
        };
        let timed_out = matches!(error.kind(), ErrorKind::WouldBlock | ErrorKind::TimedOut);
        // The target may have closed a connection while it lay unused.
        if was_kept && replies.is_empty() && !timed_out {
            return self.send_migration([host, port], batch, timeout, replies);
        }
        Err(Error::coded(format!("IOERR error or timeout {doing} to target instance")))
    }
}

fn migrate(server: &mut Server, call: &Call) -> Result {
    let (args, request) = (call.args, Request::parse(call.args)?);
    let timeout =
        Duration::from_millis(Some(args[5].int()?).filter(|&ms| ms > 0).unwrap_or(1000) as u64);
    let batch = server.migration_batch(&request, &args[request.keys.clone()], args[4].int()?);
    if batch.keys.is_empty() {
        server.reply(call.client).status("NOKEY");
        return Ok(());
    }
    let mut replies = Vec::new();
    let sent = server.send_migration([args[1], args[2]], &batch, timeout, &mut replies);

    // After a refused `AUTH` or `SELECT`, a key that was restored is not where it was meant to go.
    let (greetings, answers) = replies.split_at(batch.greetings.min(replies.len()));
    if !request.copy && greetings.iter().all(|reply| reply.starts_with('+')) {
        let arrived = batch.keys.iter().zip(answers).filter(|(_, reply)| reply.starts_with('+'));
        let mut removal = vec![&b"DEL"[..]];
        removal.extend(arrived.map(|(key, _)| *key).filter(|key| server.keyspace.discard(key)));
        if removal.len() > 1 {
            server.keyspace.emit(&removal);
        }
    }
    if let Some(refusal) = replies.iter().find_map(|reply| reply.strip_prefix('-')) {
        return Err(Error::new(format_args!("Target instance replied with error: {refusal}")));
    }
    sent.map(|()| server.reply(call.client).ok())
}
