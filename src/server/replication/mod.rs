//! Both ends of replication. A server can be both at once: a replica passes its primary's stream
//! on, byte for byte, to replicas of its own.
//!
//! | file | its job |
//! | --- | --- |
//! | `joining.rs` | as a primary: `REPLCONF`, `SYNC` and `PSYNC` |
//! | `full_sync.rs` | as a primary: making and sending a snapshot |
//! | `replicas.rs` | as a primary: feeding replicas the stream, and watching over them |
//! | `link.rs` | as a replica: the states of the link, dialling and hanging up |
//! | `session.rs` | as a replica: the handshake, and receiving a snapshot |
//! | `following.rs` | as a replica: applying the stream |
//! | `own_deadlines.rs` | as a writable replica: expiring its own clients' keys |
//! | `roles.rs`, `failover.rs` | what each role refuses, and changing from one to the other |
//! | `farewell.rs` | letting replicas catch up before a shutdown |
//! | `wait.rs` | `WAIT` and `WAITAOF` |
//!
//! The counterpart in Redis is `replication.c`. Here a replica is sent only what the reply gate has
//! released, and one that cannot apply a command stops, where Redis's by default goes on.

pub mod failover;
mod farewell;
mod following;
mod full_sync;
pub mod info;
pub mod joining;
mod link;
mod own_deadlines;
pub mod replicas;
pub mod roles;
mod session;
pub mod wait;

use std::collections::HashSet;

use super::Server;
use super::client::ClientId;
use super::modes::ClientKind;
use crate::keyspace::EffectBatch;
use crate::replication::{Backlog, History, Milestones, Position, random_id};

pub struct Replication {
    pub history: History,
    /// `Some` on a replica.
    link: Option<link::Link>,
    replicas: Vec<replicas::Replica>,
    snapshot: Option<full_sync::Snapshot>,
    /// How much of the stream the reply gate has released. Replicas are sent no more, so that none
    /// holds a write that this server could still lose.
    released: Milestones,
    /// How much of it is synced to this server's log.
    synced: Milestones,
    /// The database that the stream has selected.
    database: usize,
    /// On a writable replica: the keys that its own clients gave a deadline, with their databases.
    own_deadlines: HashSet<(usize, Vec<u8>)>,
    /// When there was last a replica, on the steady clock.
    had_replicas_ms: u64,
    waiters: Vec<ClientId>,
    /// Whether to ask the replicas for their offsets at the end of this turn.
    wants_acks: bool,
    failover: Option<failover::Failover>,
    farewell: Option<farewell::Farewell>,
}

impl Replication {
    pub fn new() -> Self {
        Self {
            history: History::fresh(0),
            link: None,
            replicas: Vec::new(),
            snapshot: None,
            released: Milestones::default(),
            synced: Milestones::default(),
            database: 0,
            own_deadlines: HashSet::new(),
            had_replicas_ms: 0,
            waiters: Vec::new(),
            wants_acks: false,
            failover: None,
            farewell: None,
        }
    }

    #[inline]
    pub fn is_replica(&self) -> bool {
        self.link.is_some()
    }

    /// Whether this server's own effects go into the stream.
    #[inline]
    pub fn reads_effects(&self) -> bool {
        self.link.is_none() && self.history.backlog.is_some()
    }

    #[inline]
    pub fn append(&mut self, batch: &EffectBatch) {
        if self.reads_effects() {
            batch.replicated().for_each(|bytes| self.history.append(bytes));
            self.database = batch.database.unwrap_or(self.database);
        }
    }

    /// Where the data stands, if another server could know that stream.
    pub fn position(&self) -> Option<Position> {
        let History { id, offset, backlog, .. } = &self.history;
        backlog.as_ref().map(|_| Position {
            id: id.clone(),
            offset: *offset,
            database: self.database,
        })
    }

    fn all_backlog_bytes(&self) -> usize {
        self.history.backlog.as_ref().map_or(0, Backlog::allocated_bytes)
    }

    /// Whether this is a replica that is not receiving its primary's stream.
    #[inline]
    fn is_cut_off(&self) -> bool {
        self.link.as_ref().is_some_and(|link| link.client().is_none())
    }

    fn replace_history(&mut self, history: History) {
        (self.history, self.released, self.synced) =
            (history, Milestones::default(), Milestones::default());
    }
}

impl Server {
    /// Takes up the role in the settings, and the stream that the loaded data came from.
    pub(super) fn start_replication(&mut self, position: Option<Position>) {
        if let Some(Position { id, offset, database }) =
            position.filter(|at| at.database < self.config.databases)
        {
            self.replication.replace_history(History::joining(id, offset));
            self.replication.database = database;
            // No replica could come back while the data was loading.
            self.replication.had_replicas_ms = self.clock.steady_ms();
            // The last run may have sent more than it saved, so what follows needs a new name.
            if self.config.replicaof.is_none() {
                self.replication.history.branch(random_id());
            }
        }
        if let Some((host, port)) = self.config.replicaof.clone() {
            self.follow(host, port);
        }
        self.update_effect_readers();
    }

    /// The replication part of the before-sleep step. Returns whether there is more to do at once.
    pub(super) fn advance_replication(&mut self) -> bool {
        let (replication, effects) = (&mut self.replication, &self.keyspace.effects);
        match self.persistence.log.as_ref().filter(|log| !log.needs_rewrite()) {
            Some(log) => replication.synced.update(
                effects.offset(),
                replication.history.offset,
                log.synced_offset(),
            ),
            None => replication.synced = Milestones::default(),
        }
        self.wake_waiters();
        self.advance_failover();
        self.advance_farewell();
        self.feed_replicas() | self.advance_link()
    }

    /// Once a second.
    pub(super) fn replication_cron(&mut self) {
        self.check_link();
        self.check_replicas();
        if !self.replication.own_deadlines.is_empty() {
            self.expire_own_keys();
        }
    }

    /// The backlog's memory, without what it keeps beyond `repl-backlog-size` for slow replicas.
    pub(super) fn backlog_bytes(&self) -> usize {
        let all = self.replication.all_backlog_bytes();
        if self.replication.replicas.is_empty() {
            all
        } else {
            all.min(self.config.repl_backlog_size)
        }
    }

    /// The memory that is held only because replicas have not taken it yet.
    pub(super) fn replica_buffer_bytes(&self) -> usize {
        let clients = self.replication.replicas.iter().map(|replica| &self.clients[replica.client]);
        let own: usize = clients.map(|client| client.memory_bytes()).sum();
        own + self.replication.all_backlog_bytes() - self.backlog_bytes()
    }

    /// Forgets a client that is being closed, if it is a replica or the primary.
    pub(super) fn replication_client_closed(&mut self, id: ClientId) {
        match self.clients[id].kind() {
            ClientKind::Normal | ClientKind::Subscriber => {}
            ClientKind::Replica => self.remove_replica(id),
            ClientKind::Primary => self.primary_closed(id),
        }
    }
}
