//! A primary's replicas: how one is taken on, and how the stream reaches it.

use super::full_sync::Flavour;
use crate::commands::{Arg, Options};
use crate::persist::disk::File;
use crate::replication::{Backlog, History};
use crate::server::commands::prelude::*;
use crate::server::modes::{ClientKind, Modes};

/// A replica's own buffer is topped up to this. All the rest stays in the shared backlog.
pub(super) const FEED_BYTES: usize = 256 * 1024;

const JOINING: &[Flags] =
    &[Flags::ADMIN, Flags::NOSCRIPT, Flags::NO_ASYNC_LOADING, Flags::NO_MULTI];

pub const COMMANDS: ServerGroup = (
    Group::Server,
    &[
        server("sync", 1, join)
            .flags(JOINING)
            .doc("", "Asks for a snapshot, and then for every write."),
        server("psync", -3, join).flags(JOINING).doc(
            "replicationid offset [FAILOVER]",
            "Asks for the writes from an offset on, or else as SYNC does.",
        ),
        server("replconf", -1, replconf)
            .flags(&[
                Flags::ADMIN,
                Flags::NOSCRIPT,
                Flags::LOADING,
                Flags::STALE,
                Flags::ALLOW_BUSY,
            ])
            .doc(
                "[option value [option value ...]]",
                "Passes options and offsets between a replica and its primary.",
            ),
    ],
);

/// What a client has said of itself with `REPLCONF`.
#[derive(Clone, Default)]
pub struct Introduction {
    pub port: u16,
    pub ip: Option<String>,
    pub(super) understands_end_mark: bool,
    understands_new_id: bool,
    /// It wants the snapshot alone, as a backup.
    pub(super) snapshot_only: bool,
    pub(super) flavour: Flavour,
}

pub(super) struct Replica {
    pub client: ClientId,
    pub about: Introduction,
    /// `PSYNC`, rather than `SYNC`. Only such a replica acknowledges.
    pub partial: bool,
    pub stage: Stage,
    /// How much of the stream it has, or will have with its snapshot.
    pub offset: u64,
    /// Its snapshot shows the effects up to here, and so waits for the gate.
    pub needs_released: u64,
    /// The offsets that it has said it has applied, and synced.
    pub applied: Option<u64>,
    pub synced: Option<u64>,
    /// When it joined, came online or last acknowledged, on the steady clock.
    pub heard_ms: u64,
}

pub(super) enum Stage {
    /// For a child to be free.
    Queued,
    /// The child is making its snapshot. Without a file, it is being sent meanwhile.
    Snapshotting,
    SendingFile {
        file: File,
        sent: u64,
        size: u64,
    },
    /// It finds the end mark only if nothing follows, so the stream waits for its first `ACK`.
    Loading,
    Online,
}

impl Replica {
    pub fn is_online(&self) -> bool {
        matches!(self.stage, Stage::Online)
    }
}

fn join(server: &mut Server, call: &Call) -> Result {
    if server.clients[call.client].kind() != ClientKind::Normal {
        return Err(Error::new("this connection cannot become a replica"));
    }
    if call.args.get(3).is_some_and(|word| word.is("FAILOVER")) {
        server.accept_failover(call.args[1])?;
    }
    if server.replication.failover.is_some() {
        return Err(Error::fixed("NOMASTERLINK Can't SYNC while failing over"));
    } else if server.replication.link.as_ref().is_some_and(|link| link.client().is_none()) {
        return Err(Error::fixed("NOMASTERLINK Can't SYNC while not connected with my master"));
    } else if server.clients[call.client].output.held_until() > server.released_offset {
        return Err(Error::new("SYNC and PSYNC are invalid with pending output"));
    }
    let wanted = call.args.get(2).map(|next| next.int()).transpose()?;
    server.drain_effects();
    let id = call.client;
    let about =
        server.clients[id].introduction.take().map_or_else(Introduction::default, |about| *about);
    let (partial, heard_ms) = (wanted.is_some(), server.clock.steady_ms());
    let mut replica = Replica {
        client: id,
        about,
        partial,
        stage: Stage::Queued,
        offset: 0,
        needs_released: 0,
        applied: None,
        synced: None,
        heard_ms,
    };
    let name = server.replica_name(&replica);
    log::info!("Replica {name} asks for synchronization");

    let history = &server.replication.history;
    let offset = wanted.and_then(|next| u64::try_from(next).ok()?.checked_sub(1));
    match offset.map(|offset| history.can_continue(call.args[1], offset).map(|()| offset)) {
        Some(Ok(offset)) => {
            log::info!(
                "Partial resynchronization request from {name} accepted. Sending {} bytes of backlog.",
                history.offset - offset
            );
            let line = if replica.about.understands_new_id {
                format!("CONTINUE {}", history.id)
            } else {
                "CONTINUE".into()
            };
            server.push_to(id, |reply| reply.status(line));
            (replica.stage, replica.offset) = (Stage::Online, offset);
            server.stats.partial_syncs += 1;
        }
        refused => {
            if let Some(Err(cause)) = refused {
                log::info!("Partial resynchronization not accepted: {cause}");
                server.stats.refused_partial_syncs += 1;
            }
            server.stats.full_syncs += 1;
        }
    }
    server.add_replica(replica);
    Ok(())
}

fn replconf(server: &mut Server, call: &Call) -> Result {
    if call.args.len().is_multiple_of(2) {
        return Err(Error::SYNTAX);
    }
    let mut options = Options::new(&call.args[1..]);
    while let [name, value, rest @ ..] = options.rest {
        options.rest = rest;
        // These two get no reply.
        if name.is("ACK") {
            let synced = options.take("FACK").then(|| options.value()).transpose()?;
            server.acknowledged(call.client, value, synced);
            return Ok(());
        } else if name.is("GETACK") {
            server.owe_ack();
            return Ok(());
        }
        let about = server.clients[call.client].introduction.get_or_insert_default();
        match &*name.keyword() {
            "LISTENING-PORT" => about.port = value.int_in(0..=65535)? as u16,
            "IP-ADDRESS" if value.len() < 256 && value.iter().all(u8::is_ascii_graphic) => {
                about.ip = Some(value.lossy().into())
            }
            "IP-ADDRESS" => {
                return Err(Error::new(
                    "REPLCONF ip-address provided by replica instance is too long or malformed",
                ));
            }
            "CAPA" => {
                about.understands_end_mark |= value.is("eof");
                about.flavour.recent |= value.is("rdb-channel-repl");
                about.understands_new_id |= value.is("psync2");
            }
            // Only Valkey sends its version, and a Redoubt, which reads either format.
            "VERSION" => (about.flavour.valkey, about.flavour.recent) = (true, true),
            "RDB-ONLY" => about.snapshot_only = value.int_in(0..=1)? == 1,
            "RDB-FILTER-ONLY" if value.is_empty() || value.is("functions") => {
                (about.flavour.without_keys, about.flavour.without_functions) =
                    (true, value.is_empty());
            }
            "RDB-FILTER-ONLY" => {
                return Err(Error::new(format_args!(
                    "Unsupported rdb-filter-only option: {}",
                    value.lossy()
                )));
            }
            _ => {
                return Err(Error::new(format_args!(
                    "Unrecognized REPLCONF option: {}",
                    name.lossy()
                )));
            }
        }
    }
    server.reply(call.client).ok();
    Ok(())
}

impl Server {
    fn add_replica(&mut self, replica: Replica) {
        let history = &mut self.replication.history;
        if history.backlog.is_none() {
            // Writes have gone uncounted, so no earlier id may be honoured.
            *history = History {
                backlog: Some(Backlog::starting_at(history.offset)),
                ..History::fresh(history.offset)
            };
            self.update_effect_readers();
        }
        let client = &mut self.clients[replica.client];
        client.modes.insert(Modes::REPLICA | Modes::REPLY_OFF);
        if let Some(connection) =
            client.connection.as_ref().filter(|_| self.config.repl_disable_tcp_nodelay)
        {
            connection.stream.allow_delay();
        }
        self.replication.replicas.push(replica);
    }

    pub(super) fn remove_replica(&mut self, id: ClientId) {
        if let Some(index) =
            self.replication.replicas.iter().position(|replica| replica.client == id)
        {
            let replica = self.replication.replicas.remove(index);
            log::info!("Connection with replica {} lost.", self.replica_name(&replica));
        }
    }

    pub(super) fn close_replicas(&mut self, chosen: impl Fn(&Replica) -> bool) {
        let ids: Vec<_> = self
            .replication
            .replicas
            .iter()
            .filter(|replica| chosen(replica))
            .map(|replica| replica.client)
            .collect();
        ids.into_iter().for_each(|id| self.close(id));
    }

    pub(super) fn replica_ip<'a>(&'a self, replica: &'a Replica) -> &'a str {
        let peer = self.clients[replica.client]
            .connection
            .as_ref()
            .map_or("", |connection| &connection.peer);
        replica.about.ip.as_deref().unwrap_or_else(|| {
            peer.rsplit_once(':').map_or(peer, |(ip, _)| ip).trim_matches(['[', ']'])
        })
    }

    pub(super) fn replica_name(&self, replica: &Replica) -> String {
        format!("{}:{}", self.replica_ip(replica), replica.about.port)
    }

    fn acknowledged(&mut self, id: ClientId, applied: &[u8], synced: Option<&[u8]>) {
        let offset = |text: &[u8]| text.int().ok().and_then(|offset| u64::try_from(offset).ok());
        if let Some(replica) =
            self.replication.replicas.iter_mut().find(|replica| replica.client == id)
        {
            replica.applied = replica.applied.max(offset(applied));
            // A replica whose log is off says 0, -1 or nothing.
            replica.synced = synced.and_then(offset).filter(|&offset| offset > 0);
            replica.heard_ms = self.clock.steady_ms();
        }
    }

    /// Tops up each replica's buffer. Returns whether one that can take more is still behind.
    pub(in crate::server) fn feed_replicas(&mut self) -> bool {
        let mut more = self.advance_full_sync();
        let replication = &mut self.replication;
        replication.released.update(
            self.keyspace.effects.offset(),
            replication.history.offset,
            self.released_offset,
        );
        let Some(backlog) = &mut replication.history.backlog else { return more };
        let mut needed =
            replication.history.offset.saturating_sub(self.config.repl_backlog_size as u64);
        let mut fed = Vec::new();
        for replica in replication
            .replicas
            .iter_mut()
            .filter(|replica| !matches!(replica.stage, Stage::Queued))
        {
            let client = &mut self.clients[replica.client];
            let room = FEED_BYTES.saturating_sub(client.output.pending_bytes());
            if replica.is_online() && replica.offset < replication.released.reached {
                let end = replication.released.reached.min(replica.offset + room as u64);
                backlog.copy(replica.offset, end, &mut client.output.reply.bytes);
                self.stats.replication_output_bytes +=
                    end - std::mem::replace(&mut replica.offset, end);
                more |= end < replication.released.reached && client.is_writable();
            }
            client.output.shared_bytes = (replication.history.offset - replica.offset) as usize;
            needed = needed.min(replica.offset);
            fed.push(replica.client);
        }
        backlog.forget_before(needed);
        for id in fed {
            self.clients.mark_sending(id);
            self.enforce_output_limit(id);
        }
        more
    }

    /// Pings, timeouts, and the end of a backlog that nobody has wanted for long.
    pub(super) fn check_replicas(&mut self) {
        let (now_ms, timeout_ms) = (self.clock.steady_ms(), self.config.repl_timeout * 1000);
        let mut silent = Vec::new();
        for replica in &self.replication.replicas {
            let client = &mut self.clients[replica.client];
            let since_ms = match replica.stage {
                Stage::Loading | Stage::Online if replica.partial => {
                    replica.heard_ms.max(client.last_read_ms)
                }
                _ if client.output.pending_bytes() > 0 => client.last_active_ms,
                _ => now_ms,
            };
            if now_ms.saturating_sub(since_ms) > timeout_ms {
                log::warn!("Disconnecting timedout replica: {}", self.replica_name(replica));
                silent.push(replica.client);
            }
        }
        silent.into_iter().for_each(|id| self.close(id));
        self.keep_waiting_replicas_alive();

        let ttl_ms = self.config.repl_backlog_ttl.saturating_mul(1000);
        if !self.replication.replicas.is_empty() || !self.replication.reads_effects() {
            self.replication.had_replicas_ms = now_ms;
        } else if ttl_ms > 0 && now_ms - self.replication.had_replicas_ms > ttl_ms {
            log::info!(
                "Replication backlog freed after {} seconds without connected replicas.",
                ttl_ms / 1000
            );
            self.replication.replace_history(History::fresh(self.replication.history.offset));
            self.update_effect_readers();
        }
        // A ping would move the offset that a failover or a shutdown waits for replicas to reach.
        if !self.replication.replicas.is_empty()
            && self.every(self.config.repl_ping_replica_period * 1000)
            && !self.is_paused()
        {
            self.tell_replicas(&["PING"]);
        }
    }

    /// Adds a command to the stream that is not for the log. Not in the middle of a request.
    pub(super) fn tell_replicas(&mut self, args: &[&str]) {
        if self.replication.reads_effects() {
            self.keyspace.effects.emit_for_replicas(args);
            self.keyspace.effects.end_unit();
        }
    }

    /// The replicas that are online and have acknowledged lately.
    pub(super) fn good_replicas(&self) -> usize {
        let lag_s =
            |replica: &Replica| self.clock.steady_ms().saturating_sub(replica.heard_ms) / 1000;
        self.replication
            .replicas
            .iter()
            .filter(|replica| {
                replica.is_online() && lag_s(replica) <= self.config.min_replicas_max_lag
            })
            .count()
    }

    #[inline]
    pub(super) fn lacks_replicas(&self) -> bool {
        let config = &self.config;
        config.min_replicas_to_write > 0
            && config.min_replicas_max_lag > 0
            && self.good_replicas() < config.min_replicas_to_write
    }

    /// Whether every online replica that acknowledges has the whole stream.
    pub(super) fn replicas_have_caught_up(&self) -> bool {
        let end = self.replication.history.offset;
        let mut acknowledging = self
            .replication
            .replicas
            .iter()
            .filter(|replica| replica.partial && !matches!(replica.stage, Stage::Queued));
        acknowledging.all(|replica| replica.applied >= Some(end))
    }
}
