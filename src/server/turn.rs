//! One turn of the loop.
//!
//! File handlers and the I/O threads' reports only note which clients are ready. The work is done
//! here, before the next sleep, in phases: run every ready client once, give the AOF all their effects
//! in one write, and send each client all its replies in one write. Only large replies go ahead of
//! that last phase.

use std::io;

use ae::{App, EventLoop, Sleep};

use super::Server;
use crate::commands::Caller;
use crate::net::Endpoints;
use crate::replication::{Incoming, LinkEvent, RoleChange, SyncAttempt};
use crate::sys::huge_pages;

/// How long the loop goes on polling after it has served a client. Under load the next request is
/// often nearer than that, and falling asleep and being woken costs more, to both sides.
const LINGER_NS: u64 = 1000;

impl App for Server {
    fn event_loop(&mut self) -> &mut EventLoop<Self> {
        &mut self.event_loop
    }

    fn before_sleep(&mut self) -> Sleep {
        self.heed_signals();
        self.collect_reports();
        let in_cluster = self.cluster.is_some();
        let more_to_delete = in_cluster && self.read_bus();
        if in_cluster {
            self.drain_effects();
            self.replication_context().keep_roster();
        }
        let had_clients = self.clients.any_ready();
        self.run_ready_clients();
        self.settle_departures();
        self.replication_context().request_acks();
        self.drain_effects();
        if self.replication.awaits_confirmations() {
            self.replication_context().advance_confirmations();
            self.drain_effects();
        }
        self.advance_persistence();
        let more_to_replicate = self.advance_replication();
        let more_on_bus = in_cluster && self.write_bus() | more_to_delete;
        self.clients.now_ms = self.clock.steady_ms();
        let more_to_send = self.clients.send_replies() | more_to_replicate | more_on_bus;
        self.clients.evict_clients();
        let had_departures = self.free_closed_clients();
        self.clients.threads.post_orders();
        self.memory.end_turn();
        self.stats.busy_ns += self.clock.turn_ns();
        if had_clients {
            self.stats.turns_with_clients += 1;
            self.awake_until_ns = self.clock.steady_ns + LINGER_NS;
        }
        let threads = &self.clients.threads;
        let lingering = self.clock.steady_ns < self.awake_until_ns && threads.count() == 0;
        let has_work = more_to_send || had_departures || self.clients.any_ready();
        if has_work || lingering || !threads.may_sleep() { Sleep::No } else { Sleep::UntilEvent }
    }

    fn after_sleep(&mut self) {
        self.clock.start_turn();
        self.clients.threads.note_awake();
        self.stats.turns += 1;
        huge_pages::allow_if_large();
    }
}

impl Server {
    #[inline]
    fn collect_reports(&mut self) {
        if self.clients.threads.count() > 0 {
            self.clients.now_ms = self.clock.steady_ms();
            self.clients.collect_reports();
            self.settle_departures();
        }
    }

    /// The replication part of a turn. Returns whether there is more to do at once.
    fn advance_replication(&mut self) -> bool {
        self.replication_context().note_fsyncs();
        for id in self.replication_context().take_satisfied() {
            // Answering one client can close another, at its output limit.
            if !self.clients[id].is_closed() {
                self.abandon_wait(id, None);
            }
        }
        if let Some(change) = self.replication_context().advance_failover() {
            self.change_role(change);
        }
        self.shut_down_if_due();
        let more = self.top_up_replicas() | self.advance_link_to_primary();
        let expired = self.replication_context().expire_own_keys();
        if expired {
            self.finish_background_work();
        }
        more || expired
    }

    fn advance_link_to_primary(&mut self) -> bool {
        let (mut replication, event_loop) = self.replication_and_loop();
        match replication.advance_link(event_loop) {
            LinkEvent::Nothing { more } => return more,
            LinkEvent::Agreed(attempt, incoming) => match self.bring_link_up(*attempt, incoming) {
                Ok(()) => return true,
                Err(error) => self.replication_context().link_failed(&error),
            },
            LinkEvent::Failed => {}
        }
        self.change_role(RoleChange::AbortFailover("Failover target rejected psync request"));
        false
    }

    /// Loads the primary's snapshot, if it has sent one, and makes a client of its connection.
    #[cold]
    fn bring_link_up(
        &mut self,
        mut attempt: SyncAttempt,
        incoming: Option<Box<Incoming>>,
    ) -> io::Result<()> {
        let loaded = incoming.map_or(Ok(()), |incoming| {
            self.replication_context().note_full_resync();
            self.load_from_primary(&mut attempt, *incoming)
        });
        attempt.end(&mut self.event_loop);
        loaded?;
        let ends = Endpoints::of(&attempt.stream)?;
        let id = self.add_connection(attempt.stream, ends, Caller::Replay)?;
        self.replication_context().start_following(id, attempt.input, attempt.output);
        Ok(())
    }

    /// Lets other clients in during a long job, such as loading or an overdue script. The job must
    /// have set whatever makes admission refuse all but harmless commands.
    pub(super) fn serve_meanwhile(&mut self) {
        let now_ms = self.keyspace.now_ms;
        let selected = self.keyspace.selected();
        if let Err(error) = ae::nested_turn(self) {
            log::warn!("Polling during a long job: {error}");
        }
        // Not in the middle of a request: a shutdown would save half of its work.
        if self.running.is_none() {
            self.heed_signals();
        }
        self.collect_reports();
        self.read_bus();
        self.run_ready_clients();
        self.write_bus();
        self.clients.send_replies();
        self.keyspace.now_ms = now_ms;
        self.keyspace.select(selected);
        // A long load would otherwise collect every connection that came and went.
        if self.running.is_none() {
            self.free_closed_clients();
            self.clients.threads.post_orders();
        }
    }
}
