//! Keys that clients watch, or are blocked on.
//!
//! Redis keeps a list of clients for each watched key and flags them all at a change. Here a
//! watched key has a version, which a change raises and `EXEC` compares.

use std::collections::{BTreeMap, HashMap};

use super::{Database, Keyspace};
use crate::structures::dict::Key;

#[derive(Default)]
pub(super) struct Waiting {
    watched: HashMap<Vec<u8>, Watched>,
    blocked: HashMap<Vec<u8>, Queue>,
}

#[derive(Default)]
struct Watched {
    watchers: usize,
    version: u64,
}

#[derive(Default)]
struct Queue {
    /// Clients by ticket, and so in order of arrival.
    clients: BTreeMap<u64, u64>,
    /// Whether the key is already among the ready keys.
    ready: bool,
}

/// One client's watch on one key. Give it back with [`Keyspace::unwatch`].
pub struct Watch {
    version: u64,
    existed: bool,
}

impl Waiting {
    /// Notes a change. Returns true if the key has thereby become ready for blocked clients.
    #[inline(always)]
    pub fn touch(&mut self, key: &[u8]) -> bool {
        !(self.watched.is_empty() && self.blocked.is_empty()) && self.touch_waited(key)
    }

    fn touch_waited(&mut self, key: &[u8]) -> bool {
        if let Some(watched) = self.watched.get_mut(key) {
            watched.version += 1;
        }
        self.blocked.get_mut(key).is_some_and(|queue| !std::mem::replace(&mut queue.ready, true))
    }

    /// Touches every key that is alive in either database, and returns those that become ready.
    pub fn touch_present(&mut self, databases: [&Database; 2], now_ms: i64) -> Vec<Vec<u8>> {
        let alive = |key: &&Vec<u8>| {
            let mut records =
                databases.iter().filter_map(|database| database.table.get(Key::new(key)));
            records
                .any(|record| record.deadline_ms().is_none_or(|deadline_ms| deadline_ms >= now_ms))
        };
        let mut keys: Vec<_> =
            self.watched.keys().chain(self.blocked.keys()).filter(alive).cloned().collect();
        keys.retain(|key| self.touch(key));
        keys
    }
}

impl Keyspace {
    /// Starts watching a key of the selected database.
    pub fn watch(&mut self, key: &[u8]) -> Watch {
        // An overdue key goes now, so that its removal does not count as a change.
        self.approach(Key::new(key), false);
        let existed = self.peek(key).is_some();
        let watched = self.waiting[self.selected].watched.entry(key.to_vec()).or_default();
        watched.watchers += 1;
        Watch { version: watched.version, existed }
    }

    /// Whether a watched key of the selected database has changed or expired.
    pub fn has_changed(&mut self, key: &[u8], watch: &Watch) -> bool {
        self.pending.observe(self.selected, Key::new(key).hash);
        self.waiting[self.selected].watched[key].version != watch.version
            || watch.existed != self.peek(key).is_some()
    }

    pub fn unwatch(&mut self, database: usize, key: &[u8], _watch: Watch) {
        let watched = &mut self.waiting[database].watched;
        let entry = watched.get_mut(key).expect("the key is watched");
        entry.watchers -= 1;
        if entry.watchers == 0 {
            watched.remove(key);
        }
    }

    /// Queues a client on a key. Tickets rise with time.
    pub fn block_on(&mut self, database: usize, key: &[u8], ticket: u64, client: u64) {
        self.waiting[database]
            .blocked
            .entry(key.to_vec())
            .or_default()
            .clients
            .insert(ticket, client);
    }

    pub fn unblock_from(&mut self, database: usize, key: &[u8], ticket: u64) {
        let blocked = &mut self.waiting[database].blocked;
        if let Some(queue) = blocked.get_mut(key) {
            queue.clients.remove(&ticket);
            if queue.clients.is_empty() {
                blocked.remove(key);
            }
        }
    }

    /// The next key that has changed under blocked clients, with its database.
    pub fn next_ready_key(&mut self) -> Option<(usize, Vec<u8>)> {
        let (database, key) = self.signals.ready_keys.pop_front()?;
        if let Some(queue) = self.waiting[database].blocked.get_mut(&key) {
            queue.ready = false;
        }
        Some((database, key))
    }

    /// The first ticket at or after `from` in a key's queue, and its client.
    pub fn next_blocked(&self, database: usize, key: &[u8], from: u64) -> Option<(u64, u64)> {
        let (ticket, client) =
            self.waiting[database].blocked.get(key)?.clients.range(from..).next()?;
        Some((*ticket, *client))
    }

    /// How many keys are watched, and how many have blocked clients.
    pub fn waited_keys(&self) -> (usize, usize) {
        let counts =
            self.waiting.iter().map(|waiting| (waiting.watched.len(), waiting.blocked.len()));
        counts.fold((0, 0), |sum, count| (sum.0 + count.0, sum.1 + count.1))
    }
}
