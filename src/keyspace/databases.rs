//! Changes to whole databases.

use std::time::{Duration, Instant};

use super::{Database, Free, Keyspace};
use crate::structures::dict::Key;

impl Keyspace {
    /// Empties one database, or with `None` all of them.
    pub fn flush(&mut self, only: Option<usize>, free: Free) {
        for index in only.map_or(0..self.databases.len(), |index| index..index + 1) {
            let old = self.replace_database(index, Database::default());
            self.changes += old.table.len() as u64;
            self.lazy_free.free_database(old, free);
        }
        self.signals.emptied |= only.is_none();
        self.changed_everything();
        self.signals.invalidate_all();
    }

    pub fn swap(&mut self, first: usize, second: usize) {
        if first != second {
            self.touch_replaced(first, second);
            self.touch_replaced(second, first);
            self.databases.swap(first, second);
        }
        self.changed_everything();
    }

    /// Takes the data of `loaded` in place of its own, and frees the old.
    pub fn adopt(&mut self, loaded: Keyspace, free: Free) {
        assert_eq!(loaded.databases.len(), self.databases.len());
        for (index, database) in loaded.databases.into_iter().enumerate() {
            let old = self.replace_database(index, database);
            self.lazy_free.free_database(old, free);
        }
        self.changed_everything();
        self.signals.invalidate_all();
    }

    fn replace_database(&mut self, index: usize, new: Database) -> Database {
        let ready = self.waiting[index].touch_present([&self.databases[index], &new], self.now_ms);
        self.signals.ready_keys.extend(ready.into_iter().map(|key| (index, key)));
        std::mem::replace(&mut self.databases[index], new)
    }

    fn touch_replaced(&mut self, index: usize, by: usize) {
        let ready = self.waiting[index]
            .touch_present([&self.databases[index], &self.databases[by]], self.now_ms);
        self.signals.ready_keys.extend(ready.into_iter().map(|key| (index, key)));
    }

    /// Announces a change that any later reply could show.
    pub fn changed_everything(&mut self) {
        self.changes += 1;
        self.pending.add_barrier(self.effects.offset_within_unit());
    }

    /// Sizes the selected database for keys that are about to be loaded.
    pub fn reserve(&mut self, keys: usize, deadlines: usize) {
        self.table_mut().reserve(keys, deadlines);
    }

    /// Moves rehashes along for about `budget`, so that an idle database finishes too.
    pub fn rehash_for(&mut self, budget: Duration) {
        let start = Instant::now();
        for database in &mut self.databases {
            while (0..64).all(|_| database.table.rehash_step()) {
                if start.elapsed() > budget {
                    return;
                }
            }
        }
    }

    /// Starts loading what a lookup of each key will read, in two rounds so that the cache misses
    /// of all of them overlap. One after another, a miss for the bucket and a miss for the record
    /// cost more than all the rest of a `GET`.
    #[inline]
    pub fn prefetch<'a>(&self, database: usize, keys: impl Iterator<Item = &'a [u8]>) {
        let dict = self.databases[database].table.dict();
        let mut hashes = [0; 64];
        let mut count = 0;
        for (hash, key) in hashes.iter_mut().zip(keys) {
            *hash = Key::new(key).hash;
            dict.prefetch_bucket(*hash);
            count += 1;
        }
        hashes[..count].iter().for_each(|&hash| dict.prefetch_entry(hash));
    }
}
