//! Keys and their hashes.

use std::sync::LazyLock;

/// Seeded from the system at start, so that a client cannot pick keys that share a bucket.
static HASHER: LazyLock<ahash::RandomState> = LazyLock::new(ahash::RandomState::new);

/// A key with its hash, so that several lookups pay for hashing once.
#[derive(Clone, Copy, Debug)]
pub struct Key<'a> {
    pub bytes: &'a [u8],
    pub hash: u64,
}

impl<'a> Key<'a> {
    #[inline(always)]
    pub fn new(bytes: &'a [u8]) -> Self {
        use std::hash::{BuildHasher, Hasher};
        let mut hasher = HASHER.build_hasher();
        hasher.write(bytes);
        Self { bytes, hash: hasher.finish() }
    }
}

/// What a [`Dict`](super::Dict) holds: one pointer, to something that contains its own key.
pub trait Entry {
    fn key(&self) -> &[u8];

    /// Where the key lives, for prefetching. Must not read the entry's memory.
    fn address(&self) -> *const u8;
}
