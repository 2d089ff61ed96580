//! Freeing large values on another thread.
//!
//! Unlinking a key is O(1), but freeing a set of 5M members is 5M calls to the allocator. Once
//! unlinked, a value belongs to nobody, so another thread can do that with no locks.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::mpsc::{self, SyncSender};

use super::Database;
use crate::sys::alloc;
use crate::types::Record;

/// A value with fewer blocks than this is quicker to free than to hand over.
const WORTH_HANDING_OVER: usize = 64;
/// With this many values waiting, the main thread frees the next itself.
const QUEUE_LENGTH: usize = 4096;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Free {
    Now,
    Lazily,
}

impl Free {
    pub fn lazily_if(lazily: bool) -> Self {
        if lazily { Self::Lazily } else { Self::Now }
    }
}

/// Something to drop, and how many keys it counts as.
type Garbage = (Box<dyn Send>, u64);

#[derive(Default)]
pub struct LazyFree {
    /// The thread starts at the first need.
    queue: Option<SyncSender<Garbage>>,
    handed_over: u64,
    freed: Arc<AtomicU64>,
}

impl LazyFree {
    #[inline]
    pub fn free_record(&mut self, record: Record, free: Free) {
        if free == Free::Lazily
            && record.collection().is_some_and(|value| value.allocations() > WORTH_HANDING_OVER)
        {
            self.hand_over(record, 1);
        }
    }

    pub(super) fn free_database(&mut self, database: Database, free: Free) {
        let keys = database.table.len() as u64;
        if free == Free::Lazily && keys > 0 {
            self.hand_over(database, keys);
        }
    }

    /// Drops `garbage`, which counts as `objects` in `INFO`, on the other thread if it can.
    pub fn hand_over(&mut self, garbage: impl Send + 'static, objects: u64) {
        if self.queue.is_none() {
            self.queue = self.start_thread().ok();
        }
        if self
            .queue
            .as_ref()
            .is_some_and(|queue| queue.try_send((Box::new(garbage), objects)).is_ok())
        {
            self.handed_over += objects;
        }
    }

    fn start_thread(&self) -> std::io::Result<SyncSender<Garbage>> {
        let (sender, receiver) = mpsc::sync_channel::<Garbage>(QUEUE_LENGTH);
        let freed = Arc::clone(&self.freed);
        std::thread::Builder::new().name("lazy-free".into()).spawn(move || {
            let mut next = None;
            while let Some((garbage, objects)) = next.take().or_else(|| receiver.recv().ok()) {
                // With more waiting, it needs its full share of the processor to keep up.
                next = receiver.try_recv().ok();
                if next.is_some() {
                    drop(garbage)
                } else {
                    alloc::drop_giving_way(garbage)
                }
                freed.fetch_add(objects, Relaxed);
            }
        })?;
        Ok(sender)
    }

    pub fn pending_objects(&self) -> u64 {
        self.handed_over - self.freed_objects()
    }

    /// Starts the count of freed objects again.
    pub fn reset_count(&mut self) {
        self.handed_over -= self.freed.swap(0, Relaxed);
    }

    pub fn freed_objects(&self) -> u64 {
        self.freed.load(Relaxed)
    }
}
