//! A consumer group: how far it has read, and which entries await acknowledgement from whom.
//!
//! Invariant: an id is pending in the group exactly when it is pending with the consumer named there.
//!
//! Redis's `streamCG` shares each record of a delivery between the group and its consumer by a
//! pointer. Here the group owns it, and the consumer keeps only the id.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use super::{Entries, StreamId};

#[derive(Clone)]
pub struct ConsumerGroup {
    /// The last id delivered.
    pub last_id: StreamId,
    /// How many entries the stream had ever had at `last_id`. Deletions can make that unknown.
    pub entries_read: Option<u64>,
    pending: BTreeMap<StreamId, Pending>,
    consumers: BTreeMap<Arc<[u8]>, Consumer>,
}

/// An entry that was delivered and not yet acknowledged.
#[derive(Clone)]
pub struct Pending {
    pub consumer: Arc<[u8]>,
    /// The last delivery, in Unix milliseconds.
    pub delivered_ms: i64,
    pub deliveries: u64,
}

impl Pending {
    /// The count after one more delivery. It stays within what a command can name.
    pub fn redelivered(&self) -> u64 {
        self.deliveries.saturating_add(1).min(i64::MAX as u64)
    }

    pub fn idle_ms(&self, now_ms: i64) -> i64 {
        now_ms.saturating_sub(self.delivered_ms).max(0)
    }
}

#[derive(Clone)]
pub struct Consumer {
    /// When it last asked for entries, in Unix milliseconds.
    pub seen_ms: i64,
    /// When it last got some.
    pub active_ms: Option<i64>,
    pending: BTreeSet<StreamId>,
}

impl Consumer {
    pub fn pending(&self) -> &BTreeSet<StreamId> {
        &self.pending
    }
}

impl ConsumerGroup {
    pub fn new(last_id: StreamId, entries_read: Option<u64>) -> Self {
        Self { last_id, entries_read, pending: BTreeMap::new(), consumers: BTreeMap::new() }
    }

    pub fn pending(&self) -> &BTreeMap<StreamId, Pending> {
        &self.pending
    }

    pub fn consumers(&self) -> &BTreeMap<Arc<[u8]>, Consumer> {
        &self.consumers
    }

    pub fn consumer_mut(&mut self, name: &[u8]) -> Option<&mut Consumer> {
        self.consumers.get_mut(name)
    }

    /// Returns false, and changes nothing, if there is such a consumer already.
    pub fn add_consumer(&mut self, name: &[u8], seen_ms: i64, active_ms: Option<i64>) -> bool {
        let is_new = !self.consumers.contains_key(name);
        if is_new {
            let consumer = Consumer { seen_ms, active_ms, pending: BTreeSet::new() };
            self.consumers.insert(name.into(), consumer);
        }
        is_new
    }

    /// Removes a consumer with its pending entries, and says how many those were.
    pub fn remove_consumer(&mut self, name: &[u8]) -> Option<usize> {
        let consumer = self.consumers.remove(name)?;
        consumer.pending.iter().for_each(|id| _ = self.pending.remove(id));
        Some(consumer.pending.len())
    }

    /// Makes `id` pending with a consumer, which exists. Returns whether it was pending before.
    pub fn assign(
        &mut self,
        id: StreamId,
        name: &[u8],
        delivered_ms: i64,
        deliveries: u64,
    ) -> bool {
        let was_pending = self.acknowledge(id);
        let (consumer, _) = self.consumers.get_key_value(name).expect("the consumer exists");
        self.pending.insert(id, Pending { consumer: consumer.clone(), delivered_ms, deliveries });
        self.consumer_mut(name).expect("the consumer exists").pending.insert(id);
        was_pending
    }

    /// Returns whether `id` was pending.
    pub fn acknowledge(&mut self, id: StreamId) -> bool {
        let Some(pending) = self.pending.remove(&id) else { return false };
        self.consumer_mut(&pending.consumer).expect("its consumer exists").pending.remove(&id)
    }

    /// Moves past the entry `id`. `first_id` is that of `entries`.
    pub fn advance(&mut self, id: StreamId, entries: &Entries, first_id: StreamId) {
        let counted = self.exact_count(entries, first_id).map(|read| read.saturating_add(1));
        self.entries_read = counted.or_else(|| position(entries, first_id, id));
        self.last_id = id;
    }

    /// `entries_read`, unless entries that the group has not read may have been removed.
    fn exact_count(&self, entries: &Entries, first_id: StreamId) -> Option<u64> {
        self.entries_read.filter(|_| self.last_id >= first_id && !self.has_gaps_ahead(entries))
    }

    fn has_gaps_ahead(&self, entries: &Entries) -> bool {
        entries.max_deleted_id != StreamId::MIN && entries.max_deleted_id >= self.last_id
    }

    /// How many entries the group has yet to read, if the counters can tell.
    pub fn lag(&self, entries: &Entries) -> Option<i64> {
        let first_id = entries.first_id();
        if entries.is_empty() || self.last_id.max(entries.max_deleted_id) < first_id {
            return Some(entries.len() as i64);
        }
        let counted = self.entries_read.filter(|_| !self.has_gaps_ahead(entries));
        let read = counted.or_else(|| position(entries, first_id, self.last_id))?;
        Some(entries.added.wrapping_sub(read) as i64)
    }

    /// Works out `entries_read`, for a group from a snapshot too old to hold it.
    pub fn estimate_entries_read(&mut self, entries: &Entries) {
        self.entries_read = position(entries, entries.first_id(), self.last_id);
    }
}

/// How many entries had ever been added at `id`. That is known only at the ends of the stream, and
/// at its start only if nothing has been deleted from its middle.
fn position(entries: &Entries, first_id: StreamId, id: StreamId) -> Option<u64> {
    if entries.added == 0 || id == entries.last_id || (entries.is_empty() && id < entries.last_id) {
        return Some(entries.added);
    }
    let is_behind_deletion = id != StreamId::MIN && id < entries.max_deleted_id;
    (id <= first_id && entries.max_deleted_id < first_id && !is_behind_deletion)
        .then(|| entries.added.saturating_sub(entries.len() as u64) + u64::from(id == first_id))
}
