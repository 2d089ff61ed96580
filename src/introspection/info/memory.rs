//! `INFO memory`.

use super::Info;
use crate::introspection::Context;
use crate::introspection::memory::Breakdown;
use crate::sys::{alloc, process};

pub fn section(ctx: &Context, info: &mut Info) {
    let memory = ctx.memory_breakdown(info.allocated_bytes());
    let Breakdown { used, peak, resident, startup, overhead, .. } = memory;
    info.bytes("used_memory", used);
    info.bytes("used_memory_rss", resident);
    info.bytes("used_memory_peak", peak);
    info.field("used_memory_peak_time", ctx.stats.note_memory(used).unix_seconds);
    info.percent("used_memory_peak_perc", used, peak);
    info.field("used_memory_overhead", overhead);
    info.field("used_memory_startup", startup);
    info.field("used_memory_dataset", used - overhead);
    info.percent("used_memory_dataset_perc", used - overhead, used.saturating_sub(startup));
    info.field("allocator_allocated", used);
    info.bytes("total_system_memory", process::physical_bytes());
    ctx.scripting.describe_memory(info);
    info.bytes("maxmemory", ctx.config.maxmemory);
    info.field("maxmemory_policy", ctx.config.maxmemory_policy.name());
    info.decimal("mem_fragmentation_ratio", resident as f64 / used.max(1) as f64);
    info.field("mem_fragmentation_bytes", resident as i64 - used as i64);
    info.field("mem_not_counted_for_evict", memory.aof + memory.replicas);
    info.field("mem_replication_backlog", memory.backlog);
    info.field("mem_total_replication_buffers", ctx.replication.all_backlog_bytes());
    info.field("mem_clients_slaves", memory.replicas);
    info.field("mem_clients_normal", memory.clients);
    info.field("mem_aof_buffer", memory.aof);
    let old_tables = (ctx.keyspace.occupied_databases())
        .map(|(_, database)| database.table.dict().old_table_bytes());
    info.field("mem_overhead_db_hashtable_rehashing", old_tables.sum::<usize>());
    info.field("mem_allocator", "mimalloc");
    info.field("mem_cluster_links", ctx.cluster.map_or(0, |cluster| cluster.buffer_bytes()));
    info.field("active_defrag_running", ctx.keyspace.defrag.cpu_percent());
    info.zeros("allocator_muzzy used_memory_hash_templates mem_replica_full_sync_buffer");
    info.zeros("mem_clients_normal_shared mem_clients_normal_unshared");
    for buffer in ["output_buffer", "input_buffer", "input_buffer_peak"] {
        info.field(format_args!("mem_cluster_slot_migration_{buffer}"), 0);
    }
    info.field("lazyfree_pending_objects", ctx.keyspace.lazy_free.pending_objects());
    info.field("lazyfreed_objects", ctx.keyspace.lazy_free.freed_objects());
    if let Some(heap) = memory.resident_heap {
        allocator(info, heap, resident);
    }
}

/// Where memory goes beyond the blocks in use. Each figure is compared with the one inside it.
///
/// Active memory is the blocks in use and the free ones in their slabs, which is the waste that
/// defragmentation acts on. What mimalloc wastes around large blocks shows in `allocator_rss_bytes`.
fn allocator(info: &mut Info, resident: usize, whole: usize) {
    let used = alloc::used_bytes();
    let active = used + alloc::wasted_bytes();
    info.field("allocator_active", active);
    info.field("allocator_resident", resident);
    for (name, outer, inner) in [
        ("allocator_frag", active, used),
        ("allocator_rss", resident, active),
        ("rss_overhead", whole, resident),
    ] {
        info.decimal(&format!("{name}_ratio"), outer as f64 / inner.max(1) as f64);
        info.field(format_args!("{name}_bytes"), outer as i64 - inner as i64);
    }
}
