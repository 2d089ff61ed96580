//! A primary that is told to shut down first lets its replicas catch up, for `shutdown-timeout`.

use crate::commands::Error;
use crate::config::ShutdownOptions;
use crate::server::Server;
use crate::server::blocking::Wait;
use crate::server::client::State;
use crate::server::pause::{Purpose, Scope};
use crate::server::shutdown::FAILED;

pub(super) struct Farewell {
    options: ShutdownOptions,
    /// On the steady clock.
    deadline_ms: u64,
}

impl Server {
    /// Returns whether the shutdown has been put off.
    pub(in crate::server) fn wait_for_replicas(&mut self, options: ShutdownOptions) -> bool {
        self.drain_effects();
        let waits = !options.now
            && self.config.shutdown_timeout > 0
            && self.persistence.loading.is_none()
            && !self.replicas_have_caught_up();
        if waits {
            log::info!("Waiting for replicas before shutting down.");
            let deadline_ms = self.clock.steady_ms() + self.config.shutdown_timeout * 1000;
            self.replication.farewell = Some(Farewell { options, deadline_ms });
            self.replication.wants_acks = true;
            self.pause_clients(Purpose::Shutdown, Scope::Writes, u64::MAX);
        }
        waits
    }

    pub(super) fn advance_farewell(&mut self) {
        let Some(Farewell { options, deadline_ms }) = self.replication.farewell else { return };
        if self.replicas_have_caught_up() || self.clock.steady_ms() >= deadline_ms {
            if !self.replicas_have_caught_up() {
                log::warn!("Lagging replicas have not caught up within shutdown-timeout");
            }
            let error = self.shut_down(options);
            self.end_farewell(&error);
        }
    }

    /// `SHUTDOWN ABORT`. Returns whether there was one to abort.
    pub(in crate::server) fn abort_shutdown(&mut self) -> bool {
        let waiting = self.replication.farewell.is_some();
        if waiting {
            log::info!("Shutdown manually aborted.");
            self.end_farewell(&FAILED);
        }
        waiting
    }

    fn end_farewell(&mut self, error: &Error) {
        self.replication.farewell = None;
        self.unpause_clients(Purpose::Shutdown);
        let waiting = self.clients.iter().filter(|client| match &client.state {
            State::Blocked(blocked) => matches!(blocked.wait, Wait::Shutdown),
            _ => false,
        });
        for id in waiting.map(|client| client.id).collect::<Vec<_>>() {
            self.abandon_wait(id, Some(error));
        }
    }
}
