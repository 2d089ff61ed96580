//! Bounds on the memory that clients can take. A client that passes one is closed.
//!
//! | setting | bounds |
//! | --- | --- |
//! | `client-query-buffer-limit` | what one client has sent that has not run yet |
//! | `client-output-buffer-limit` | what one client has not been sent yet |
//! | `maxmemory-clients` | the buffers of all clients together |

use super::Server;
use super::client::{Client, ClientId};
use super::modes::{ClientKind, Modes};
use crate::commands::Caller;
use crate::config::{MemoryShare, OutputLimit};

const UNAUTHENTICATED_INPUT_BYTES: usize = 1 << 20;
/// Enough for errors and `HELLO`.
const UNAUTHENTICATED_OUTPUT: OutputLimit =
    OutputLimit { hard_bytes: 64 * 1024, soft_bytes: 0, soft_seconds: 0 };

impl Server {
    pub(super) fn enforce_input_limit(&mut self, id: ClientId, received_bytes: usize) {
        let client = &self.clients[id];
        let limit = if client.authenticated {
            self.config.client_query_buffer_limit
        } else {
            UNAUTHENTICATED_INPUT_BYTES
        };
        let held = received_bytes + client.transaction.queued_bytes;
        if held > limit && client.caller != Caller::Replay && !client.is_closed() {
            log::warn!(
                "Closing client that reached max query buffer length: {}",
                client.describe()
            );
            self.stats.input_limit_disconnections += 1;
            self.close(id);
        }
    }

    #[inline]
    fn output_limit(&self, id: ClientId) -> OutputLimit {
        let (client, limits) = (&self.clients[id], &self.config.client_output_buffer_limit);
        match client.kind() {
            _ if !client.authenticated => UNAUTHENTICATED_OUTPUT,
            ClientKind::Normal | ClientKind::Primary => limits.normal,
            ClientKind::Subscriber => limits.pubsub,
            // A lower limit would drop a replica for a backlog that it has just been offered.
            ClientKind::Replica if limits.replica.hard_bytes > 0 => OutputLimit {
                hard_bytes: limits.replica.hard_bytes.max(self.config.repl_backlog_size),
                ..limits.replica
            },
            ClientKind::Replica => limits.replica,
        }
    }

    /// Closes a client that has too much unsent, or has had rather much for too long.
    pub(super) fn enforce_output_limit(&mut self, id: ClientId) {
        let limit = self.output_limit(id);
        if limit.hard_bytes == 0 && limit.soft_bytes == 0 {
            return;
        }
        let (client, now_ms) = (&mut self.clients[id], self.clock.steady_ms());
        let exceeds = |bytes: usize| {
            bytes > 0 && client.output.counted_bytes() + client.output.shared_bytes >= bytes
        };
        let (hard, soft) = (exceeds(limit.hard_bytes), exceeds(limit.soft_bytes));
        let since_ms = &mut client.output.over_limit_since_ms;
        *since_ms = soft.then(|| since_ms.unwrap_or(now_ms));
        let too_long =
            since_ms.is_some_and(|since_ms| (now_ms - since_ms) / 1000 > limit.soft_seconds);
        if (hard || too_long) && client.connection.is_some() && !client.is_closed() {
            log::warn!(
                "Client {} closed for overcoming of output buffer limits.",
                client.describe()
            );
            self.stats.output_limit_disconnections += 1;
            self.close(id);
        }
    }

    /// The clients that count towards `maxmemory-clients`.
    fn ordinary_clients(&self) -> impl Iterator<Item = &Client> {
        self.clients
            .iter()
            .filter(|client| matches!(client.kind(), ClientKind::Normal | ClientKind::Subscriber))
    }

    fn evictable_clients(&self) -> impl Iterator<Item = &Client> {
        self.ordinary_clients().filter(|client| !client.modes.contains(Modes::NO_EVICT))
    }

    /// By how much the clients exceed `maxmemory-clients`.
    fn excess_client_bytes(&self) -> usize {
        let limit = match self.config.maxmemory_clients {
            MemoryShare::Bytes(bytes) => bytes,
            MemoryShare::Percent(percent) => self.config.maxmemory / 100 * usize::from(percent),
        };
        if limit == 0 {
            return 0;
        }
        let used: usize = self.ordinary_clients().map(Client::memory_bytes).sum();
        // Below this not even `CONFIG SET` could get through to raise it.
        used.saturating_sub(limit.max(128 * 1024))
    }

    /// At least what [`evict_clients`](Self::evict_clients) would free now.
    pub(super) fn bytes_of_clients_to_evict(&self) -> usize {
        match self.excess_client_bytes() {
            0 => 0,
            excess => excess.min(self.evictable_clients().map(Client::memory_bytes).sum()),
        }
    }

    /// Frees every reply buffer that is empty.
    pub(super) fn release_reply_buffers(&mut self) {
        self.clients.shared_output = Vec::new();
        let ids: Vec<_> = self.ordinary_clients().map(|client| client.id).collect();
        for id in ids {
            self.clients[id].output.release_memory();
        }
    }

    /// Once a turn's replies are sent, closes the largest clients until the rest fit in
    /// `maxmemory-clients`.
    pub(super) fn evict_clients(&mut self) {
        let mut excess = self.excess_client_bytes();
        if excess == 0 {
            return;
        }
        let mut by_size: Vec<_> =
            self.evictable_clients().map(|client| (client.memory_bytes(), client.id)).collect();
        by_size.sort_unstable();
        while let Some((bytes, id)) = by_size.pop().filter(|_| excess > 0) {
            log::info!("Evicting client: {}", self.clients[id].describe());
            self.close(id);
            self.stats.evicted_clients += 1;
            excess = excess.saturating_sub(bytes);
        }
    }
}
