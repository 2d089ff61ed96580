//! The sections about what the server holds just now: `Clients`, `Memory` and `Keyspace`.

use super::Info;
use crate::server::Server;
use crate::server::client::{Client, State};
use crate::server::commands::memory::Breakdown;
use crate::server::modes::ClientKind;
use crate::sys::process;

pub fn clients(server: &Server, info: &mut Info) {
    let count =
        |test: fn(&Client) -> bool| server.clients.iter().filter(|client| test(client)).count();
    let largest = |size: fn(&Client) -> usize| server.clients.iter().map(size).max().unwrap_or(0);
    let (watched_keys, blocking_keys) = server.keyspace.waited_keys();
    info.field("connected_clients", count(|client| client.kind() != ClientKind::Replica));
    info.zeros("cluster_connections");
    info.field("maxclients", server.config.maxclients);
    info.field("client_recent_max_input_buffer", largest(|client| client.input.capacity()));
    info.field("client_recent_max_output_buffer", largest(|client| client.output.pending_bytes()));
    info.field(
        "blocked_clients",
        count(|client| matches!(client.state, State::Blocked(_) | State::Postponed(_))),
    );
    info.field("tracking_clients", server.trackers.clients.len());
    info.field("pubsub_clients", count(|client| client.kind() == ClientKind::Subscriber));
    info.field("watching_clients", count(|client| !client.transaction.watches.is_empty()));
    info.field(
        "clients_in_timeout_table",
        count(|client| matches!(&client.state, State::Blocked(blocked) if blocked.timer.is_some())),
    );
    info.field("total_watched_keys", watched_keys);
    info.field("total_blocking_keys", blocking_keys);
    info.field("total_blocking_keys_on_nokey", server.keys_awaiting_removal());
}

pub fn memory(server: &Server, info: &mut Info) {
    let Breakdown { used, peak, resident, startup, clients, backlog, replicas, log, overhead } =
        server.memory_breakdown();
    info.bytes("used_memory", used);
    info.bytes("used_memory_rss", resident);
    info.bytes("used_memory_peak", peak);
    info.percent("used_memory_peak_perc", used, peak);
    info.field("used_memory_overhead", overhead);
    info.field("used_memory_startup", startup);
    info.field("used_memory_dataset", used - overhead);
    info.percent("used_memory_dataset_perc", used - overhead, used.saturating_sub(startup));
    info.field("allocator_allocated", used);
    info.bytes("total_system_memory", process::physical_bytes());
    server.scripting.describe_memory(info);
    info.bytes("maxmemory", server.config.maxmemory);
    info.field("maxmemory_policy", server.config.maxmemory_policy.name());
    info.decimal("mem_fragmentation_ratio", resident as f64 / used.max(1) as f64);
    info.field("mem_fragmentation_bytes", resident as i64 - used as i64);
    info.field("mem_not_counted_for_evict", server.uncounted_bytes());
    info.field("mem_replication_backlog", backlog);
    info.field("mem_total_replication_buffers", backlog + replicas);
    info.field("mem_clients_slaves", replicas);
    info.field("mem_clients_normal", clients);
    info.field("mem_aof_buffer", log);
    info.field("mem_allocator", "mimalloc");
    info.zeros("mem_cluster_links active_defrag_running");
    info.field("lazyfree_pending_objects", server.keyspace.lazy_free.pending_objects());
    info.field("lazyfreed_objects", server.keyspace.lazy_free.freed_objects());
}

pub fn keyspace(server: &Server, info: &mut Info) {
    for (index, database) in server.keyspace.databases().iter().enumerate() {
        let (keys, expires) = (database.table.len(), database.table.deadlines());
        let average_ttl = if expires == 0 { 0 } else { database.average_ttl_ms };
        if keys > 0 {
            info.field(
                format_args!("db{index}"),
                format_args!("keys={keys},expires={expires},avg_ttl={average_ttl}"),
            );
        }
    }
}
