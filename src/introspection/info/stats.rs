//! `INFO stats`: what has happened since the start, or since `CONFIG RESETSTAT`.

use super::Info;
use crate::clients::Flow;
use crate::diagnostics::stats::Sample;
use crate::introspection::Context;
use crate::pubsub::Topic;
use crate::sys::clock;

pub fn section(ctx: &Context, info: &mut Info) {
    let stats = &ctx.stats;
    let keys = &ctx.keyspace.stats;
    let traffic = &ctx.clients.traffic;
    let kb_per_second = |counter: fn(&Sample) -> u64| stats.rate(counter) / 1024.0;
    info.field("total_connections_received", stats.connections);
    info.field("total_commands_processed", stats.commands);
    info.field("instantaneous_ops_per_sec", stats.rate(|sample| sample.commands).round() as u64);
    info.field("total_net_input_bytes", traffic.flow.input_bytes);
    info.field("total_net_output_bytes", traffic.flow.output_bytes);
    info.decimal("instantaneous_input_kbps", kb_per_second(|sample| sample.input_bytes));
    info.decimal("instantaneous_output_kbps", kb_per_second(|sample| sample.output_bytes));
    info.field("rejected_connections", stats.rejected_connections);
    info.field("total_net_repl_input_bytes", stats.replication_input_bytes);
    info.field("total_net_repl_output_bytes", stats.replication_output_bytes);
    info.decimal(
        "instantaneous_input_repl_kbps",
        kb_per_second(|sample| sample.replication_input_bytes),
    );
    info.decimal(
        "instantaneous_output_repl_kbps",
        kb_per_second(|sample| sample.replication_output_bytes),
    );
    info.field("sync_full", stats.full_syncs);
    info.field("sync_partial_ok", stats.partial_syncs);
    info.field("sync_partial_err", stats.refused_partial_syncs);

    info.field("expired_keys", keys.expired_keys);
    info.field("expired_subkeys", keys.expired_fields);
    info.field("expired_keys_active", keys.swept_keys);
    info.field("expired_subkeys_active", keys.swept_fields);
    info.field("migrate_cached_sockets", ctx.migration_targets.connections());
    info.decimal("expired_stale_perc", keys.stale_share * 100.0);
    info.field("expired_time_cap_reached_count", keys.expiry_cycles_capped);
    info.field("expire_cycle_cpu_milliseconds", stats.expiry_ns / 1_000_000);
    let over_ms = ctx.over_maxmemory_since_ms.map_or(0, |since_ms| clock::steady_ms() - since_ms);
    info.field("evicted_keys", keys.evicted_keys);
    info.field("evicted_clients", traffic.evicted_clients);
    info.field("evicted_scripts", stats.evicted_scripts);
    info.field("total_eviction_exceeded_time", stats.over_limit_ms + over_ms);
    info.field("current_eviction_exceeded_time", over_ms);
    info.field("keyspace_hits", keys.hits);
    info.field("keyspace_misses", keys.misses);
    info.field("latest_fork_usec", stats.last_fork_time.as_micros());
    info.field("total_forks", stats.forks);

    for (name, names) in ["pubsub_channels", "pubsub_patterns", "pubsubshard_channels"]
        .iter()
        .zip(Topic::ALL.map(|topic| ctx.channels.subscribers(topic)))
    {
        info.field(*name, names.len());
    }
    let readers = &ctx.trackers.readers;
    info.field("tracking_total_keys", readers.len());
    info.field("tracking_total_items", ctx.trackers.reader_count);
    info.field("tracking_total_prefixes", ctx.trackers.prefixes.len());
    for (kind, count) in ["cmd", "key", "channel", "auth"].iter().zip(ctx.acl.log.counts) {
        info.field(format_args!("acl_access_denied_{kind}"), count);
    }

    let defrag_time = ctx.keyspace.defrag.current_time();
    info.field("active_defrag_hits", keys.defrag.hits);
    info.field("active_defrag_misses", keys.defrag.misses);
    info.field("active_defrag_key_hits", keys.defrag.key_hits);
    info.field("active_defrag_key_misses", keys.defrag.key_misses);
    info.field("total_active_defrag_time", (keys.defrag.time + defrag_time).as_millis());
    info.field("current_active_defrag_time", defrag_time.as_millis());
    let threads = ctx.clients.threads.counts();
    info.field("io_threaded_reads_processed", threads.clone().map(|own| own.reads).sum::<u64>());
    info.field("io_threaded_writes_processed", threads.map(|own| own.writes).sum::<u64>());
    info.field("io_threaded_total_prefetch_batches", traffic.prefetch_batches);
    info.field("io_threaded_total_prefetch_entries", traffic.prefetched_requests);
    info.zeros("hash_templates hash_template_keys acl_access_denied_tls_cert");
    info.field("slave_expires_tracked_keys", ctx.replication.own_deadline_count());
    info.field("dump_payload_sanitizations", keys.checked_payloads);
    info.field("unexpected_error_replies", stats.replay_errors);
    info.field("total_error_replies", stats.error_replies);
    info.field("total_reads_processed", traffic.flow.reads);
    info.field("total_writes_processed", traffic.writes);
    info.field("client_query_buffer_limit_disconnections", traffic.input_limit_disconnections);
    info.field("client_output_buffer_limit_disconnections", traffic.output_limit_disconnections);

    let command_ns: u64 = stats.by_command.iter().map(|own| own.total_ns).sum();
    let turns = stats.rate(|sample| sample.turns);
    let busy_ns = stats.rate(|sample| sample.busy_ns);
    info.field("eventloop_cycles", stats.turns);
    info.field("eventloop_duration_sum", stats.busy_ns / 1000);
    info.field("eventloop_duration_cmd_sum", command_ns / 1000);
    info.field("instantaneous_eventloop_cycles_per_sec", turns.round() as u64);
    info.field(
        "instantaneous_eventloop_duration_usec",
        (busy_ns / turns.max(1.0) / 1000.0).ceil() as u64,
    );
    info.field("eventloop_cycles_with_clients_processing", stats.turns_with_clients);
    info.field("total_client_processing_events", traffic.runs);
    let Flow { batches, batched_requests, .. } = traffic.flow;
    info.field("avg_pipeline_length_sum", batched_requests);
    info.field("avg_pipeline_length_cnt", batches);
    info.decimal("avg_pipeline_length", batched_requests as f64 / batches.max(1) as f64);
    info.field("slowlog_commands_count", stats.slow.count);
    info.decimal("slowlog_commands_time_ms_max", stats.slow.longest_ms);
    info.decimal("slowlog_commands_time_ms_sum", stats.slow.total_ms);
}
