//! Watching commands run: `MONITOR`, `SLOWLOG` and `LATENCY`.
//!
//! These, and client-side caching, all want a word after a command. They share one threshold: the
//! shortest duration that interests any of them, which is zero while one wants every command. So a
//! command that nobody cares about pays for one comparison.

pub mod histogram;
pub mod latency;
pub mod monitor;
mod redaction;
pub mod slowlog;

use super::Server;
use super::client::ClientId;
use super::execute::Call;
use super::modes::Modes;
use crate::commands::Flags;

#[derive(Default)]
pub struct Diagnostics {
    /// A command that takes this long is passed to [`Server::observe`].
    pub threshold_ns: u64,
    monitors: Vec<ClientId>,
    slowlog: slowlog::SlowLog,
    latency: latency::Events,
}

impl Server {
    pub(super) fn update_observers(&mut self) {
        let slow_us = u64::try_from(self.config.slowlog_log_slower_than).unwrap_or(u64::MAX);
        let latency_us = match self.config.latency_monitor_threshold {
            0 => u64::MAX,
            threshold_ms => threshold_ms.saturating_mul(1000),
        };
        let every_command =
            !self.diagnostics.monitors.is_empty() || !self.trackers.clients.is_empty();
        self.diagnostics.threshold_ns =
            if every_command { 0 } else { slow_us.min(latency_us).saturating_mul(1000) };
    }

    #[inline(never)]
    pub(super) fn observe(&mut self, call: &Call, elapsed_ns: u64) {
        let flags = self.registry[call.command].spec.flags;
        // A blocked command is shown when it arrives, and timed when it ends.
        if !flags.contains(Flags::SKIP_MONITOR)
            && !self.clients[call.client].modes.contains(Modes::RETRYING)
        {
            self.feed_monitors(call);
        }
        if !self.waits_for_keys(call.client) {
            self.note_latency(
                if flags.contains(Flags::FAST) { "fast-command" } else { "command" },
                elapsed_ns,
            );
            if !flags.contains(Flags::SKIP_SLOWLOG) {
                self.log_if_slow(call, elapsed_ns / 1000);
            }
        }
        self.track_reads(call);
    }
}
