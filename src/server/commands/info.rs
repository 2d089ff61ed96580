//! `INFO`: one function for each section. The field names are Redis's, since monitoring tools read them.

use std::fmt::{Display, Write};

use nix::sys::resource::UsageWho;
use nix::sys::utsname::uname;

use super::memory::Breakdown;
use super::prelude::*;
use crate::commands::Arg;
use crate::config::{REDIS_VERSION, VERSION};
use crate::server::client::{Client, State};
use crate::server::diagnostics::latency;
use crate::server::modes::ClientKind;
use crate::server::supervision;
use crate::sys::{clock, process};

pub const COMMANDS: ServerGroup = (
    Group::Server,
    &[server("info", -1, info)
        .flags(&[Flags::LOADING, Flags::STALE])
        .categories(&[Category::DANGEROUS])
        .doc("[section [section ...]]", "Reports the server's state and counters.")],
);

type Section = fn(&Server, &mut Info);

const SECTIONS: &[(&str, Section)] = &[
    ("Server", about),
    ("Clients", clients),
    ("Memory", memory),
    ("Persistence", crate::server::persistence::info::section),
    ("Stats", stats),
    ("Replication", crate::server::replication::info::section),
    ("CPU", processor),
    ("Modules", |_, _| {}),
    ("Commandstats", commands),
    ("Errorstats", errors),
    ("Latencystats", latency::percentiles),
    ("Cluster", |_, info| info.field("cluster_enabled", 0)),
    ("Keyspace", keyspace),
];

/// These are long, and are shown only when asked for.
const NOT_BY_DEFAULT: [&str; 2] = ["Commandstats", "Latencystats"];

/// The report so far.
pub struct Info(String);

impl Info {
    pub fn field(&mut self, name: impl Display, value: impl Display) {
        let _ = write!(self.0, "{name}:{value}\r\n");
    }

    /// A number of bytes, and the same again for people as `name_human`.
    pub fn bytes(&mut self, name: &str, bytes: usize) {
        self.field(name, bytes);
        let power = (bytes.max(1).ilog2() as usize / 10).min(5);
        let (scaled, unit) =
            (bytes as f64 / (1u64 << (10 * power)) as f64, &"BKMGTP"[power..=power]);
        let decimals = if power == 0 { 0 } else { 2 };
        self.field(format_args!("{name}_human"), format_args!("{scaled:.decimals$}{unit}"));
    }

    fn decimal(&mut self, name: &str, value: f64) {
        self.field(name, format_args!("{value:.2}"));
    }

    fn percent(&mut self, name: &str, part: usize, whole: usize) {
        self.field(name, format_args!("{:.2}%", 100.0 * part as f64 / whole.max(1) as f64));
    }

    /// The counters of something that this server never does.
    fn zeros(&mut self, names: &str) {
        names.split(' ').for_each(|name| self.field(name, 0));
    }
}

fn info(server: &mut Server, call: &Call) -> Result {
    let asked = |word: &str| call.args[1..].iter().any(|arg| arg.is(word));
    let (all, default) =
        (asked("all") || asked("everything"), asked("default") || call.args.len() == 1);
    let mut info = Info(String::new());
    for (title, write) in SECTIONS {
        if all || asked(title) || default && !NOT_BY_DEFAULT.contains(title) {
            let gap = if info.0.is_empty() { "" } else { "\r\n" };
            info.0 += &format!("{gap}# {title}\r\n");
            write(server, &mut info);
        }
    }
    server.reply(call.client).text(info.0);
    Ok(())
}

fn about(server: &Server, info: &mut Info) {
    let (config, identity) = (&server.config, &server.identity);
    let uptime = (clock::steady_ms() - identity.started_ms) / 1000;
    info.field("redis_version", REDIS_VERSION);
    info.field("redoubt_version", VERSION);
    info.field("redis_git_sha1", "00000000");
    info.zeros("redis_git_dirty redis_build_id");
    info.field("redis_mode", "standalone");
    if let Ok(system) = uname() {
        let words = [system.sysname(), system.release(), system.machine()];
        info.field("os", words.map(|word| word.to_string_lossy()).join(" "));
    }
    info.field("arch_bits", usize::BITS);
    info.field("monotonic_clock", "POSIX clock_gettime");
    info.field("multiplexing_api", if cfg!(target_os = "linux") { "epoll" } else { "kqueue" });
    info.field("process_id", std::process::id());
    info.field(
        "process_supervised",
        supervision::supervisor(config).map_or("no", |manager| manager.name()),
    );
    info.field("run_id", &identity.run_id);
    info.field("tcp_port", if config.port == 0 { config.tls_port } else { config.port });
    info.field("server_time_usec", clock::unix_us());
    info.field("uptime_in_seconds", uptime);
    info.field("uptime_in_days", uptime / (24 * 3600));
    info.field("hz", config.hz);
    info.field("configured_hz", config.hz);
    info.field("lru_clock", server.keyspace.now_ms / 1000 % (1 << 24));
    info.field("executable", identity.executable.display());
    info.field("config_file", config.source.file.clone().unwrap_or_default().display());
    info.zeros("io_threads_active");
}

fn clients(server: &Server, info: &mut Info) {
    let count =
        |test: fn(&Client) -> bool| server.clients.iter().filter(|client| test(client)).count();
    let largest = |size: fn(&Client) -> usize| server.clients.iter().map(size).max().unwrap_or(0);
    let (watched_keys, blocking_keys) = server.keyspace.waited_keys();
    info.field("connected_clients", count(|_| true));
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

fn memory(server: &Server, info: &mut Info) {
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

fn stats(server: &Server, info: &mut Info) {
    let (stats, keys) = (&server.stats, &server.keyspace.stats);
    info.field("total_connections_received", stats.connections);
    info.field("total_commands_processed", stats.commands);
    info.field("instantaneous_ops_per_sec", stats.rate(|sample| sample.commands).round());
    info.field("total_net_input_bytes", stats.input_bytes);
    info.field("total_net_output_bytes", stats.output_bytes);
    info.decimal("instantaneous_input_kbps", stats.rate(|sample| sample.input_bytes) / 1024.0);
    info.decimal("instantaneous_output_kbps", stats.rate(|sample| sample.output_bytes) / 1024.0);
    info.field("rejected_connections", stats.rejected_connections);
    info.field("total_net_repl_input_bytes", stats.replication_input_bytes);
    info.field("total_net_repl_output_bytes", stats.replication_output_bytes);
    info.decimal(
        "instantaneous_input_repl_kbps",
        stats.rate(|sample| sample.replication_input_bytes) / 1024.0,
    );
    info.decimal(
        "instantaneous_output_repl_kbps",
        stats.rate(|sample| sample.replication_output_bytes) / 1024.0,
    );
    info.field("sync_full", stats.full_syncs);
    info.field("sync_partial_ok", stats.partial_syncs);
    info.field("sync_partial_err", stats.refused_partial_syncs);
    info.field("expired_keys", keys.expired_keys);
    info.field("expired_subkeys", keys.expired_fields);
    info.field("migrate_cached_sockets", server.migration_targets.connections());
    info.decimal("expired_stale_perc", keys.stale_share * 100.0);
    info.field("expired_time_cap_reached_count", keys.expiry_cycles_capped);
    info.field("expire_cycle_cpu_milliseconds", stats.expiry_ns / 1_000_000);
    let over_ms = server.memory.over_since_ms.map_or(0, |since_ms| clock::steady_ms() - since_ms);
    info.field("evicted_keys", keys.evicted_keys);
    info.field("evicted_clients", stats.evicted_clients);
    info.field("total_eviction_exceeded_time", stats.over_limit_ms + over_ms);
    info.field("current_eviction_exceeded_time", over_ms);
    info.field("keyspace_hits", keys.hits);
    info.field("keyspace_misses", keys.misses);
    info.field("latest_fork_usec", stats.last_fork_time.as_micros());
    info.field("total_forks", stats.forks);

    for (name, names) in ["pubsub_channels", "pubsub_patterns", "pubsubshard_channels"]
        .iter()
        .zip(&server.subscribers)
    {
        info.field(name, names.len());
    }
    let readers = &server.trackers.readers;
    info.field("tracking_total_keys", readers.len());
    info.field(
        "tracking_total_items",
        readers.values().map(|clients| clients.len()).sum::<usize>(),
    );
    info.field("tracking_total_prefixes", server.trackers.prefixes.len());
    for (kind, count) in ["cmd", "key", "channel", "auth"].iter().zip(stats.access_denials) {
        info.field(format_args!("acl_access_denied_{kind}"), count);
    }

    info.zeros(
        "active_defrag_hits active_defrag_misses active_defrag_key_hits active_defrag_key_misses",
    );
    info.zeros("io_threaded_reads_processed io_threaded_writes_processed");
    info.field("total_error_replies", stats.error_replies);
    info.field("total_reads_processed", stats.reads);
    info.field("total_writes_processed", stats.writes);
    info.field("client_query_buffer_limit_disconnections", stats.input_limit_disconnections);
    info.field("client_output_buffer_limit_disconnections", stats.output_limit_disconnections);
    let command_ns: u64 = server.registry.iter().map(|(_, entry)| entry.stats.total_ns).sum();
    let (turns, busy_ns) = (stats.rate(|sample| sample.turns), stats.rate(|sample| sample.busy_ns));
    info.field("eventloop_cycles", stats.turns);
    info.field("eventloop_duration_sum", stats.busy_ns / 1000);
    info.field("eventloop_duration_cmd_sum", command_ns / 1000);
    info.field("instantaneous_eventloop_cycles_per_sec", turns.round());
    info.field("instantaneous_eventloop_duration_usec", (busy_ns / turns.max(1.0) / 1000.0).ceil());
}

fn processor(_: &Server, info: &mut Info) {
    for (suffix, who) in [
        ("", UsageWho::RUSAGE_SELF),
        ("_children", UsageWho::RUSAGE_CHILDREN),
        #[cfg(target_os = "linux")]
        ("_main_thread", UsageWho::RUSAGE_THREAD),
    ] {
        let (system, user) = process::processor_seconds(who);
        info.field(format_args!("used_cpu_sys{suffix}"), format_args!("{system:.6}"));
        info.field(format_args!("used_cpu_user{suffix}"), format_args!("{user:.6}"));
    }
}

fn commands(server: &Server, info: &mut Info) {
    for (_, entry) in server.registry.iter() {
        let (calls, rejected, failed) =
            (entry.stats.calls, entry.stats.rejected, entry.stats.failed);
        if calls + rejected + failed > 0 {
            let usec = if calls == 0 { 0 } else { entry.stats.total_ns / 1000 };
            let each = usec as f64 / calls.max(1) as f64;
            info.field(
                format_args!("cmdstat_{}", entry.spec.name),
                format_args!("calls={calls},usec={usec},usec_per_call={each:.2},rejected_calls={rejected},failed_calls={failed}"),
            );
        }
    }
}

fn errors(server: &Server, info: &mut Info) {
    for (code, count) in &server.stats.errors_by_code {
        let code = code.replace(['#', ':', '\r', '\n'], "_");
        info.field(format_args!("errorstat_{code}"), format_args!("count={count}"));
    }
}

fn keyspace(server: &Server, info: &mut Info) {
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
