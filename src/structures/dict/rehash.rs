//! When a dict resizes, and how its entries move.

use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};

use super::bucket::Bucket;
use super::table::{PAGE_BUCKETS, Table};
use super::{Dict, Entry, Key, prefetch_entries};
use crate::sys::alloc::used_bytes;
use crate::sys::pages;

/// A dict grows at this many entries a bucket. That is one more than a bucket holds: just before it
/// grows, a fifth of the entries are a link away, and in return its tables are an eighth smaller.
pub(super) const FULL_LOAD: usize = 8;
/// A dict shrinks when it is less than one part in this many full.
const SPARSE: usize = 8;
/// While resizes are held, a dict has to be this many times fuller, or sparser, to resize anyway.
const HELD_SLACK: usize = 4;
/// A step gives up after this many empty buckets, so that it is short even in a sparse table.
const EMPTY_VISITS: usize = 64;
const HALF_PAGE: usize = PAGE_BUCKETS / 2;

static HELD: AtomicBool = AtomicBool::new(false);
static MEMORY_LIMIT: AtomicUsize = AtomicUsize::new(0);

/// Makes every dict put off resizing. While a forked child lives, each page that the parent writes
/// is copied, and a rehash writes to all of a table.
pub fn hold_resizes(held: bool) {
    HELD.store(held, Relaxed);
}

/// Makes every dict put off growing, until it is twice too full, if the new table would take the
/// server's memory past `bytes`. Otherwise one insertion would evict many keys. Zero is no limit.
pub fn limit_growth(bytes: usize) {
    MEMORY_LIMIT.store(bytes, Relaxed);
}

fn slack() -> usize {
    if HELD.load(Relaxed) { HELD_SLACK } else { 1 }
}

fn buckets_for(entries: usize) -> usize {
    entries.div_ceil(FULL_LOAD).next_power_of_two()
}

impl<T: Entry> Dict<T> {
    pub fn is_rehashing(&self) -> bool {
        !self.new_table.is_empty()
    }

    /// Sizes the table for `entries` in all, to save growing by steps.
    pub fn reserve(&mut self, entries: usize) {
        if !self.is_rehashing() && entries > self.table.len() * FULL_LOAD {
            self.start_rehash(buckets_for(entries));
        }
    }

    #[inline]
    fn is_full(&self) -> bool {
        self.len >= self.table.len() * FULL_LOAD * slack()
    }

    #[inline]
    fn is_sparse(&self) -> bool {
        self.table.len() > 1 && self.len * SPARSE * slack() < self.table.len() * FULL_LOAD
    }

    #[inline]
    pub(super) fn grow_if_full(&mut self) {
        if self.is_full() && !self.is_rehashing() && self.may_grow() {
            self.start_rehash(buckets_for(self.len + 1));
        }
    }

    fn may_grow(&self) -> bool {
        let limit = MEMORY_LIMIT.load(Relaxed);
        limit == 0
            || self.len >= 2 * FULL_LOAD * self.table.len()
            || used_bytes() + 2 * self.table_bytes() <= limit
    }

    pub(super) fn shrink_if_sparse(&mut self) {
        if self.is_empty() {
            std::mem::replace(&mut self.table, Table::NONE).free_emptied();
            std::mem::replace(&mut self.new_table, Table::NONE).free_emptied();
            self.rehashed = 0;
        } else if self.is_sparse() && !self.is_rehashing() {
            self.start_rehash(buckets_for(self.len * 2));
        }
    }

    #[cold]
    fn start_rehash(&mut self, buckets: usize) {
        if self.is_empty() {
            self.table = Table::new(buckets);
        } else {
            self.new_table = Table::new(buckets);
        }
    }

    /// Moves one chain to the new table, if a rehash is under way and not held. Returns whether
    /// it did anything.
    #[inline(always)]
    pub fn rehash_step(&mut self) -> bool {
        let due = self.is_rehashing() && (slack() == 1 || self.is_full() || self.is_sparse());
        if due {
            let half_page = self.rehashed / HALF_PAGE;
            self.move_next_chain();
            if self.rehashed / HALF_PAGE > half_page {
                self.spread_page_costs();
            }
        }
        due
    }

    /// Keeps the kernel's work on a large table from coming all at once.
    ///
    /// The old table goes back a page at a time, as the rehash passes it. And a growing dict fills
    /// both halves of its new table in step, so two huge pages would be cleared for one request:
    /// the upper half's is touched half a page early.
    #[cold]
    fn spread_page_costs(&mut self) {
        let page = self.rehashed / PAGE_BUCKETS;
        if self.rehashed % PAGE_BUCKETS < HALF_PAGE {
            self.table.release_page(page - 1);
        } else if let Some(bucket) =
            self.new_table.get_mut(self.table.len() + (page + 1) * PAGE_BUCKETS)
        {
            pages::touch(bucket);
        }
    }

    #[inline(never)]
    fn move_next_chain(&mut self) {
        for _ in 0..EMPTY_VISITS {
            let mut chain = std::mem::replace(&mut self.table[self.rehashed], Bucket::empty());
            let was_empty = chain.len() == 0;
            self.rehashed += 1;
            // Hashing a key again means reading it, so fetch those of the next step now.
            self.table.get(self.rehashed).inspect(|next| prefetch_entries(next));
            while let Some((tag, entry)) = chain.pop() {
                let index = Key::new(entry.key()).hash as usize & self.new_table.mask();
                self.new_table[index].push(tag, entry);
            }
            if self.rehashed == self.table.len() {
                return self.finish_rehash();
            }
            if !was_empty {
                return;
            }
        }
    }

    fn finish_rehash(&mut self) {
        let new_table = std::mem::replace(&mut self.new_table, Table::NONE);
        std::mem::replace(&mut self.table, new_table).free_emptied();
        self.rehashed = 0;
    }
}
