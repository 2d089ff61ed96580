//! How full a node may be, and which nodes are compressed.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use crate::structures::ziplist::{SAFE_BYTES, Ziplist};

/// The most that a ziplist adds to an element's own bytes.
const ENTRY_OVERHEAD: usize = 10;

static PLAIN_BYTES: AtomicUsize = AtomicUsize::new(SAFE_BYTES);

/// Lowers the size from which an element is kept outside any ziplist, so that such nodes can be
/// tried without gigabytes. Zero puts it back.
pub fn set_plain_threshold(bytes: usize) {
    PLAIN_BYTES.store(if bytes == 0 { SAFE_BYTES } else { bytes.min(SAFE_BYTES) }, Relaxed);
}

/// The shape that the settings give a quicklist.
#[derive(Clone, Copy, Debug)]
pub struct Limits {
    node_elements: usize,
    node_bytes: usize,
    /// How many nodes at each end stay uncompressed. Zero means all do.
    pub(super) depth: usize,
    /// An element of this size is kept outside any ziplist.
    pub(super) plain_bytes: usize,
}

impl Limits {
    /// A positive `fill` counts elements; -1 to -5 stand for 4 KB to 64 KB.
    #[inline]
    pub fn new(fill: i32, depth: usize) -> Self {
        let (node_elements, node_bytes) = match fill {
            0.. => (fill.max(1) as usize, 8192),
            _ => (usize::MAX, 2048 << fill.unsigned_abs().min(5)),
        };
        Self { node_elements, node_bytes, depth, plain_bytes: PLAIN_BYTES.load(Relaxed) }
    }

    #[inline]
    pub fn allows(&self, elements: usize, bytes: usize) -> bool {
        elements <= self.node_elements && bytes <= self.node_bytes
    }

    /// Whether `list` can take `element` in addition to what it has, less `replaced` elements.
    #[inline]
    pub fn has_room(&self, list: &Ziplist, element: &[u8], replaced: usize) -> bool {
        let bytes = list.as_bytes().len() + element.len() + ENTRY_OVERHEAD;
        self.allows(list.len() + 1 - replaced, bytes) && element.len() < self.plain_bytes
    }
}
