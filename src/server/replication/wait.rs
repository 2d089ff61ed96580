//! `WAIT` and `WAITAOF`: a client waits until its own writes have reached replicas, or disks.

use crate::commands::timeout::timeout_in_millis;
use crate::commands::{Arg, Caller};
use crate::server::blocking::Wait;
use crate::server::client::State;
use crate::server::commands::prelude::*;

pub const COMMANDS: ServerGroup = (
    Group::Generic,
    &[
        server("wait", 3, wait)
            .flags(&[Flags::BLOCKING])
            .categories(&[Category::CONNECTION])
            .doc("numreplicas timeout", "Waits until replicas have applied this client's writes."),
        server("waitaof", 4, waitaof)
            .flags(&[Flags::BLOCKING])
            .categories(&[Category::CONNECTION])
            .doc(
                "numlocal numreplicas timeout",
                "Waits until this client's writes are synced, here and on replicas.",
            ),
    ],
);

#[derive(Clone, Copy)]
pub struct Waiter {
    /// The client's last write, as an offset of the effects and of the replication stream.
    effect_offset: u64,
    stream_offset: u64,
    replicas: i64,
    goal: Goal,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Goal {
    /// `WAIT`.
    Applied,
    /// `WAITAOF`, which may wait for this server's own log too.
    Synced { here: bool },
}

impl Waiter {
    fn needs_log(self) -> bool {
        self.goal == Goal::Synced { here: true }
    }
}

const LOG_IS_OFF: Error =
    Error::fixed("ERR WAITAOF cannot be used when numlocal is set but appendonly is disabled.");

fn wait(server: &mut Server, call: &Call) -> Result {
    if server.replication.is_replica() {
        return Err(Error::new(
            "WAIT cannot be used with replica instances. Please also note that since Redis 4.0 if a replica is \
             configured to be writable (which is not the default) writes to replicas are just local and are not propagated.",
        ));
    }
    let replicas = call.args[1].int()?;
    let deadline_ms = timeout_in_millis(call.args[2], server.keyspace.now_ms)?;
    server.await_copies(call, Goal::Applied, replicas, deadline_ms);
    Ok(())
}

fn waitaof(server: &mut Server, call: &Call) -> Result {
    let (local, replicas) = (call.args[1].int_in(0..=1)? == 1, call.args[2].count()? as i64);
    let deadline_ms = timeout_in_millis(call.args[3], server.keyspace.now_ms)?;
    if server.replication.is_replica() {
        return Err(Error::new(
            "WAITAOF cannot be used with replica instances. Please also note that writes to replicas are just local and are not propagated.",
        ));
    } else if local && server.persistence.log.is_none() {
        return Err(LOG_IS_OFF);
    }
    server.await_copies(call, Goal::Synced { here: local }, replicas, deadline_ms);
    Ok(())
}

impl Server {
    fn await_copies(&mut self, call: &Call, goal: Goal, replicas: i64, deadline_ms: Option<i64>) {
        // On a primary the two offsets move together, as far as the effects have been drained. But
        // the stream stands still until there is a replica, whose snapshot then holds the write.
        let (effect_offset, drained) =
            (self.clients[call.client].write_offset, self.keyspace.effects.drained_offset());
        let counted = if self.replication.reads_effects() { effect_offset } else { drained };
        let stream_offset = if self.keyspace.effects.has_withheld {
            // `redis.set_repl` has parted them, so wait for everything so far.
            self.drain_effects();
            self.replication.history.offset
        } else {
            (self.replication.history.offset + counted).saturating_sub(drained)
        };
        let waiter = Waiter { effect_offset, stream_offset, replicas, goal };
        if self.is_satisfied(waiter) || call.caller != Caller::Client {
            return self.report_copies(call.client, waiter);
        }
        if let Some(log) = self.persistence.log.as_mut().filter(|_| waiter.needs_log()) {
            log.hurry(effect_offset);
        }
        self.replication.wants_acks |= replicas > 0;
        self.replication.waiters.push(call.client);
        self.block(call, Wait::Copies(waiter), deadline_ms);
    }

    /// Whether the local log has the writes, and how many replicas do.
    fn copies(&self, waiter: Waiter) -> (bool, i64) {
        let log = self.persistence.log.as_ref().filter(|log| !log.needs_rewrite());
        let online = self.replication.replicas.iter().filter(|replica| replica.is_online());
        let offsets = online.map(|replica| match waiter.goal {
            Goal::Applied => replica.applied,
            Goal::Synced { .. } => replica.synced,
        });
        let replicas = offsets.filter(|offset| *offset >= Some(waiter.stream_offset)).count();
        (log.is_some_and(|log| log.synced_offset() >= waiter.effect_offset), replicas as i64)
    }

    fn is_satisfied(&self, waiter: Waiter) -> bool {
        let (local, replicas) = self.copies(waiter);
        replicas >= waiter.replicas && (local || !waiter.needs_log())
    }

    pub(in crate::server) fn report_copies(&mut self, id: ClientId, waiter: Waiter) {
        let (local, replicas) = self.copies(waiter);
        let reply = self.reply(id);
        if waiter.goal != Goal::Applied {
            reply.array(2);
            reply.int(local);
        }
        reply.int(replicas);
    }

    pub(super) fn wake_waiters(&mut self) {
        let mut waiters = std::mem::take(&mut self.replication.waiters);
        waiters.retain(|&id| {
            let Some(State::Blocked(blocked)) = self.clients.get(id).map(|client| &client.state)
            else {
                return false;
            };
            let Wait::Copies(waiter) = blocked.wait else { return false };
            if waiter.needs_log() && self.persistence.log.is_none() {
                !self.abandon_wait(id, Some(&LOG_IS_OFF))
            } else {
                !(self.is_satisfied(waiter) && self.abandon_wait(id, None))
            }
        });
        self.replication.waiters = waiters;
    }

    /// One request for offsets serves all who began to wait in this turn.
    pub(in crate::server) fn request_acks(&mut self) {
        if std::mem::take(&mut self.replication.wants_acks) && !self.replication.replicas.is_empty()
        {
            self.tell_replicas(&["REPLCONF", "GETACK", "*"]);
        }
    }
}
