//! Running a request.
//!
//! [`Server::execute`] takes one request from admission to its reply. [`Server::call`] is the part
//! that runs a handler; transactions and scripts use it for each of their commands.

use super::Server;
use super::admit::{Checks, Objection, Origin};
use crate::clients::{Call, ClientId, Modes, Outbox};
use crate::cluster_mode;
use crate::commands::{Arg, Caller, CommandId, Error, Flags, Result};
use crate::diagnostics::{Cost, Finished};
use crate::keyspace::Expiry;
use crate::pubsub::Read;
use crate::resp::Args;

/// What a client sent.
#[derive(Clone, Copy)]
pub struct Request<'a> {
    pub args: Args<'a>,
    /// `None` if there is no such command.
    pub command: Option<CommandId>,
    /// The request as RESP, if it arrived so.
    pub encoded: Option<&'a [u8]>,
}

impl Server {
    /// Runs or refuses a request. Returns false if it has been postponed, and must be given again.
    #[inline(never)]
    pub(super) fn execute(&mut self, id: ClientId, request: Request) -> bool {
        self.execute_under(id, request, self.checks_in_force(id, Origin::Request))
    }

    /// [`execute`](Self::execute), for a caller that knows which checks are in force.
    #[inline(always)]
    pub(super) fn execute_under(
        &mut self,
        id: ClientId,
        request: Request,
        in_force: Checks,
    ) -> bool {
        let Request { args, command, encoded } = request;
        let client = &mut self.clients[id];
        self.keyspace.now_ms = self.clock.unix_ms();
        // Before admission, since `ACL LOG` describes the client as it is refused.
        client.last_command = command;
        let caller = client.caller;
        let Some(command) = command.filter(|&command| self.table[command].spec.accepts(args.len()))
        else {
            return self.execute_malformed(id, request);
        };
        if let Err(objection) = self.admit(id, command, args, caller, in_force) {
            return self.heed(id, Some(command), args, objection);
        }
        let call = Call { client: id, command, args, caller, encoded };
        self.answer(
            id,
            #[inline(always)]
            |server| _ = server.call_inline(&call),
        );
        self.serve_blocked_clients();
        true
    }

    /// [`execute`](Self::execute), for a request of the primary's that arrived as `bytes`.
    #[inline(never)]
    pub(super) fn execute_for_primary(
        &mut self,
        id: ClientId,
        request: Request,
        bytes: &[u8],
        in_force: Checks,
    ) -> bool {
        // The primary's clock decides what has expired, and it says so with `DEL`.
        let expiry = std::mem::replace(&mut self.keyspace.expiry, Expiry::Ignore);
        let executed = self.execute_under(id, request, in_force);
        self.keyspace.expiry = expiry;
        if executed {
            self.replication_context().note_applied(id, request.args, bytes);
        }
        executed
    }

    /// A request that names no command, or has the wrong number of arguments.
    #[cold]
    fn execute_malformed(&mut self, id: ClientId, request: Request) -> bool {
        let Request { args, command, .. } = request;
        let Some(name) = args.first() else { return true };
        // The AOF and a primary know a renamed command by its declared name.
        if command.is_none()
            && self.clients[id].caller == Caller::Replay
            && let command @ Some(_) = self.table.resolve_declared(args)
        {
            return self.execute(id, Request { command, ..request });
        }
        // A web page can make a browser send HTTP here, with commands in the body.
        if command.is_none() && (name.is("POST") || name.is("Host:")) {
            log::debug!("Closing client {}, which sent HTTP", self.clients[id].describe());
            self.clients.close(id);
        }
        let error = match command {
            Some(command) => Error::arity(self.table[command].spec.name),
            None => (self.cluster.as_ref())
                .and_then(|_| cluster_mode::commands::refuse_undeclared(args))
                .unwrap_or_else(|| self.table.unknown_command(args)),
        };
        self.heed(id, command, args, error.into())
    }

    /// Does what admission has asked for in place of running a request.
    #[inline(never)]
    fn heed(
        &mut self,
        id: ClientId,
        command: Option<CommandId>,
        args: Args,
        objection: Objection,
    ) -> bool {
        match (objection, command) {
            (Objection::Postpone(reason), _) => {
                self.clients.postpone(id, reason);
                return false;
            }
            (Objection::Queue, Some(command)) => {
                let flags = self.flags_of_request(id, command, args);
                self.answer(id, |server| server.queue_in_transaction(id, command, args, flags))
            }
            (Objection::Queue, None) => unreachable!("only a known command is admitted"),
            (Objection::Refuse(error), _) => {
                let is_exec =
                    command.is_some_and(|command| self.table[command].spec.name == "exec");
                let error = self.spoil_transaction(id, is_exec, error);
                self.answer(id, |server| server.reject(id, command, &error))
            }
        }
        self.serve_blocked_clients();
        true
    }

    /// Runs a command that was admitted some time ago, if it still may.
    pub(super) fn call_stored(&mut self, call: &Call) {
        let in_force = self.checks_in_force(call.client, Origin::Stored);
        match self.admit(call.client, call.command, call.args, call.caller, in_force) {
            Err(Objection::Refuse(error)) => self.reject(call.client, Some(call.command), &error),
            _ => _ = self.call(call),
        }
    }

    /// Runs a handler and keeps its statistics. An error has been written as the reply already, and
    /// is returned for those who care.
    #[inline(never)]
    pub(super) fn call(&mut self, call: &Call) -> Result {
        self.call_inline(call)
    }

    #[inline(always)]
    fn call_inline(&mut self, call: &Call) -> Result {
        // Under the declared name, so that the effect can be replayed by a server with other settings.
        let declared;
        let mut call = *call;
        if self.table[call.command].renamed {
            declared = self.table[call.command].as_declared(call.args);
            call.args = &declared;
            call.encoded = None;
        }
        let started_ns = self.clock.steady_ns;
        let reply_start = self.reply(call.client).bytes.len();
        let result = self.run_handler(&call);

        let elapsed_ns = self.clock.tick() - started_ns;
        // A command that waits for a key runs again later, and counts then.
        let has_ended = !self.waits_for_keys(call.client);
        if let Err(error) = &result {
            self.stats.by_command[call.command.index()].failed += 1;
            self.reply(call.client).truncate(reply_start);
            self.reply_error(call.client, error);
        }
        let client = &mut self.clients[call.client];
        client.commands += u64::from(has_ended);
        let stats = &mut self.stats.by_command[call.command.index()];
        stats.total_ns += elapsed_ns;
        if has_ended {
            stats.calls += 1;
            if self.config.latency_tracking {
                stats.durations.record(elapsed_ns);
            }
            self.stats.commands += 1;
        }
        let cost = Cost {
            elapsed_ns,
            request_bytes: call.request_bytes() as u64,
            reply_bytes: client.output.reply.bytes_since(reply_start) as u64,
        };
        if self.diagnostics.cares_about(cost) || self.keyspace.signals.tracking {
            self.observe(&call, has_ended.then_some(cost));
        }
        result
    }

    /// Tells those who watch commands. A blocked one is shown when it arrives, and has a cost
    /// only when it ends.
    #[inline(never)]
    fn observe(&mut self, call: &Call, cost: Option<Cost>) {
        let flags = self.table[call.command].spec.flags;
        if !flags.contains(Flags::SKIP_MONITOR)
            && !self.clients[call.client].modes.contains(Modes::RETRYING)
        {
            self.feed_monitors(call);
        }
        // A script's commands count as its client's.
        let client = self.running.as_ref().map_or(call.client, |running| running.client);
        if let Some(cost) = cost {
            let event = if flags.contains(Flags::FAST) { "fast-command" } else { "command" };
            self.note_latency(event, cost.elapsed_ns);
            let finished = Finished { call, spec: &self.table[call.command].spec, cost };
            let logs = &mut self.diagnostics.command_logs;
            if !flags.contains(Flags::SKIP_SLOWLOG)
                && logs.note(&self.clients[client], &finished, self.keyspace.now_ms)
            {
                self.stats.count_slow(call.command, cost.elapsed_ns);
            }
            if let Some(cluster) = &mut self.cluster {
                cluster.slot_stats.note(&finished, self.config.cluster_slot_stats_enabled);
            }
            if let Some(session) = self.diagnostics.active_hot_keys() {
                // The tick also keeps this time out of the next command's.
                let started_ns = self.clock.steady_ns;
                session.note(&finished);
                session.overhead_ns += self.clock.tick() - started_ns;
            }
        }
        if self.keyspace.signals.tracking {
            let outbox = &mut Outbox { offset: self.message_offset(), clients: &mut self.clients };
            let read = Read {
                client,
                entry: &self.table[call.command],
                args: call.args,
                caller: call.caller,
            };
            self.trackers.note_read(outbox, &mut self.keyspace, read);
            self.trackers.trim(outbox, self.config.tracking_table_max_keys);
        }
    }
}
