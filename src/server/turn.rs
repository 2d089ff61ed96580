//! One turn of the loop.
//!
//! File handlers only note which clients are ready. The work is done here, before the next sleep,
//! in phases: run every ready client once, give the log all their effects in one write, and send
//! each client all its replies in one write.

use ae::{App, EventLoop, Sleep};

use super::Server;
use crate::sys::clock::{self, QuickClock};

impl App for Server {
    fn event_loop(&mut self) -> &mut EventLoop<Self> {
        &mut self.event_loop
    }

    fn before_sleep(&mut self) -> Sleep {
        self.heed_signals();
        self.run_ready_clients();
        self.request_acks();
        self.drain_effects();
        self.advance_persistence();
        let more_to_replicate = self.advance_replication();
        let more_to_send = self.send_replies() | more_to_replicate;
        self.evict_clients();
        self.free_closed_clients();
        self.stats.busy_ns += self.clock.tick() - self.clock.turn_started_ns;
        if more_to_send || self.clients.any_ready() { Sleep::No } else { Sleep::UntilEvent }
    }

    fn after_sleep(&mut self) {
        self.clock.start_turn();
        self.stats.turns += 1;
    }
}

impl Server {
    /// Hands the effects emitted so far to their readers: the log, and the replicas' backlog.
    pub(super) fn drain_effects(&mut self) {
        self.keyspace.effects.drain(|batch| {
            if let Some(log) = &mut self.persistence.log {
                log.append(batch, self.clock.steady_ms(), self.clock.unix_ms());
            }
            self.replication.append(batch);
        });
    }
}

/// The time as last read. A command costs one reading: its end is the next one's start.
pub struct Clock {
    pub steady_ns: u64,
    turn_started_ns: u64,
    /// The Unix time at which the steady clock read zero, as of this turn.
    origin_unix_ns: i64,
    quick: QuickClock,
}

impl Clock {
    pub fn new() -> Self {
        let mut clock = Self {
            steady_ns: 0,
            turn_started_ns: 0,
            origin_unix_ns: 0,
            quick: QuickClock::default(),
        };
        clock.start_turn();
        clock
    }

    fn start_turn(&mut self) {
        self.turn_started_ns = self.tick();
        self.origin_unix_ns = clock::unix_us() * 1000 - self.steady_ns as i64;
    }

    /// Reads the time again, and returns it.
    #[inline(always)]
    pub fn tick(&mut self) -> u64 {
        self.steady_ns = self.steady_ns.max(self.quick.now_ns());
        self.steady_ns
    }

    #[inline]
    pub fn steady_ms(&self) -> u64 {
        self.steady_ns / 1_000_000
    }

    #[inline]
    pub fn unix_ms(&self) -> i64 {
        (self.origin_unix_ns + self.steady_ns as i64) / 1_000_000
    }
}
