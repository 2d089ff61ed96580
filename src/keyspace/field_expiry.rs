//! The deadlines of hash fields. Overdue fields go when a command opens their hash, or when cron's
//! sweep finds it, and either way that is emitted as an `HDEL`.
//!
//! Each database lists the keys that *may* hold a hash with deadlines. A key joins the list when it
//! gets one, and leaves only when it is found not to have any. So deleting or overwriting a key
//! need not know of the list, and while it is empty a hash command pays one comparison.

use std::time::Instant;

use super::{Class, Expiry, Keyspace, WrongType};
use crate::structures::dict::{Dict, Key};
use crate::structures::sds::Sds;
use crate::types::hash::Live;
use crate::types::{Collection, Hash, Variant};

/// The most fields in one `HDEL`, and so in one step of the sweep.
const BATCH: usize = 256;
const SAMPLE_SIZE: usize = 20;

#[derive(Default)]
pub(super) struct TimedHashes {
    keys: Dict<Sds>,
    cursor: u64,
}

impl Keyspace {
    /// [`read`](Self::read)s a hash, without its overdue fields.
    #[inline]
    pub fn get_hash(&mut self, key: &[u8]) -> Result<Live<'_>, WrongType> {
        if self.expiry == Expiry::Delete {
            self.expire_fields(key);
        }
        let now_ms = self.field_clock_ms();
        Ok(Live { hash: self.get(key)?, now_ms })
    }

    /// Fields with a deadline before this are overdue.
    #[inline]
    pub fn field_clock_ms(&self) -> i64 {
        if self.expiry == Expiry::Ignore { i64::MIN } else { self.now_ms }
    }

    /// Removes a hash's overdue fields. A command calls this before it looks one up to change it.
    #[inline]
    pub fn expire_fields(&mut self, key: &[u8]) {
        if !self.databases[self.selected].timed_hashes.keys.is_empty() {
            while self.expire_batch(key) == BATCH {}
        }
    }

    /// Tells the sweep about a key, some of whose fields have been given a deadline.
    pub fn note_field_deadlines(&mut self, key: &[u8]) {
        let (hashed, database) = (Key::new(key), self.selected);
        if self.databases[database].timed_hashes.keys.get(hashed).is_some() {
            return;
        }
        // A replica never sweeps, so each key that joins checks on two others.
        for _ in 0..2 {
            if let Some(other) = self.databases[database].timed_hashes.keys.random().cloned() {
                self.forget_if_untimed(&other);
            }
        }
        self.databases[database].timed_hashes.keys.add(hashed, key.into());
    }

    fn forget_if_untimed(&mut self, key: &[u8]) {
        let key = Key::new(key);
        let hash = self.table().get(key).and_then(|record| Hash::of(record.object()?));
        if !hash.is_some_and(Hash::has_deadlines) {
            self.databases[self.selected].timed_hashes.keys.remove(key);
        }
    }

    /// Removes some of a hash's overdue fields, and says how many.
    fn expire_batch(&mut self, key: &[u8]) -> usize {
        let Ok(Some(hash)) = self.peek_as::<Hash>(key) else { return 0 };
        let names: Vec<_> =
            hash.overdue(self.field_clock_ms()).take(BATCH).map(Vec::from).collect();
        if names.is_empty() {
            return 0;
        }
        let hashed = Key::new(key);
        let hash = self.table_mut().object_mut(hashed).and_then(Hash::of_mut).expect("just seen");
        names.iter().for_each(|name| _ = hash.remove(name));
        let is_empty = hash.is_empty();

        self.stats.expired_fields += names.len() as u64;
        let removal = [b"HDEL", key].into_iter().chain(names.iter().map(Vec::as_slice));
        self.emit(&removal.collect::<Vec<_>>());
        self.touched(key);
        self.notify(key, Class::HASH, "hexpired");
        if is_empty {
            self.table_mut().remove(hashed);
            self.notify(key, Class::GENERIC, "del");
        }
        names.len()
    }

    /// Sweeps each database while it finds overdue fields. Returns true if time ran out first.
    pub(super) fn sweep_fields(&mut self, until: Instant) -> bool {
        let count = self.databases.len();
        // From a random database, so that a busy one cannot starve those after it.
        let first = fastrand::usize(..count);
        (first..count).chain(0..first).any(|database| {
            while self.within(database, Self::sweep_field_sample) {
                if Instant::now() > until {
                    return true;
                }
            }
            false
        })
    }

    /// Looks at the next few listed keys. Returns whether enough turned up to look at more.
    fn sweep_field_sample(&mut self) -> bool {
        let timed = &mut self.databases[self.selected].timed_hashes;
        let (listed, mut sample) = (timed.keys.len(), Vec::new());
        for _ in 0..listed.min(SAMPLE_SIZE * 20) {
            timed.cursor = timed.keys.scan(timed.cursor, |key| sample.push(key.clone()));
            if timed.cursor == 0 || sample.len() >= SAMPLE_SIZE {
                break;
            }
        }
        let mut expired = 0;
        for key in &sample {
            expired += self.expire_batch(key);
            self.effects.end_unit();
            self.forget_if_untimed(key);
        }
        let forgotten = listed - self.databases[self.selected].timed_hashes.keys.len();
        (expired + forgotten) * 10 > sample.len()
    }
}
