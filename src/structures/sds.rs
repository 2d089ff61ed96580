//! A growable byte string behind a single pointer, after Redis's "simple dynamic string".
//!
//! ```text
//! short, up to 254 bytes:  | capacity: u8 | length: u8 | bytes ...
//! long:                    | 255 | capacity: 7 bytes | length: u64 | bytes ...
//! large, from 16 KB:       | 255 | capacity: 7 bytes | length: u64 | owners: u64 | bytes ...
//! ```
//!
//! A string of 6 bytes costs an 8-byte block and an 8-byte pointer; as a `Vec` the pointer's
//! share alone is 24. Unlike Redis's, the pointer is to the header and there is no closing zero,
//! since no C function needs to read it.
//!
//! A large string can be [shared](Sds::share), so that a reply need not copy it. Shared bytes never
//! change: an owner that writes to them first makes a copy of its own.

use std::ops::{Deref, DerefMut};
use std::sync::atomic::{AtomicUsize, Ordering};
use std::{fmt, slice};

use super::block::Block;
use super::dict::Entry;
use super::relocate::{Cursor, DONE, Mover, Progress, Relocate};
use crate::sys::alloc::block_size;

const LONG_MARK: u8 = 255;
const SHORT_HEADER: usize = 2;
const LONG_HEADER: usize = 16;
const LARGE_HEADER: usize = 24;
/// Below this, to copy a string costs about as much as to keep track of it.
const LARGE_BYTES: usize = 16 * 1024;

/// A byte string. Appending takes amortised constant time.
#[repr(transparent)]
pub struct Sds(Block);

fn header_size(capacity: usize) -> usize {
    match capacity {
        ..255 => SHORT_HEADER,
        255..LARGE_BYTES => LONG_HEADER,
        LARGE_BYTES.. => LARGE_HEADER,
    }
}

impl Sds {
    pub fn with_capacity(capacity: usize) -> Self {
        let block = Block::new(header_size(capacity) + capacity);
        // SAFETY: the block is aligned and has room for the header that this capacity calls for.
        unsafe {
            if header_size(capacity) == SHORT_HEADER {
                block.start().cast::<[u8; 2]>().write([capacity as u8, 0]);
            } else {
                let first = (capacity << 8 | usize::from(LONG_MARK)).to_le();
                block.start().cast::<[usize; 2]>().write([first, 0]);
            }
            if header_size(capacity) == LARGE_HEADER {
                block.start().add(LONG_HEADER).cast::<AtomicUsize>().write(AtomicUsize::new(1));
            }
        }
        Self(block)
    }

    /// Capacity and length.
    #[inline]
    fn header(&self) -> [usize; 2] {
        // SAFETY: the first byte says which header `with_capacity` wrote.
        unsafe {
            match self.0.start().read() {
                LONG_MARK => {
                    let [first, len] = self.0.start().cast::<[usize; 2]>().read();
                    [usize::from_le(first) >> 8, len]
                }
                capacity => [capacity.into(), self.0.start().add(1).read().into()],
            }
        }
    }

    pub fn capacity(&self) -> usize {
        self.header()[0]
    }

    /// The count is atomic because a deleted value may be dropped by the lazy-free thread.
    #[inline]
    fn owners(&self) -> Option<&AtomicUsize> {
        // SAFETY: `with_capacity` wrote it there, and the block lives as long as any owner.
        (self.capacity() >= LARGE_BYTES)
            .then(|| unsafe { &*self.0.start().add(LONG_HEADER).cast() })
    }

    #[inline]
    fn is_shared(&self) -> bool {
        self.owners().is_some_and(|owners| owners.load(Ordering::Acquire) > 1)
    }

    /// Another owner of the same bytes, if they are too many to copy.
    #[inline]
    pub fn share(&self) -> Option<Self> {
        self.owners().filter(|_| self.len() >= LARGE_BYTES)?.fetch_add(1, Ordering::Relaxed);
        Some(Self(self.0))
    }

    /// The memory that the string takes.
    pub fn allocated_bytes(&self) -> usize {
        block_size(header_size(self.capacity()) + self.capacity())
    }

    #[inline]
    fn data(&self) -> *mut u8 {
        self.0.start().wrapping_add(header_size(self.capacity()))
    }

    /// # Safety
    /// The string is not shared, and the first `len` bytes are within the capacity and initialised.
    unsafe fn set_len(&mut self, len: usize) {
        // SAFETY: writes the length field of whichever header the block has.
        unsafe {
            match header_size(self.capacity()) {
                SHORT_HEADER => self.0.start().add(1).write(len as u8),
                _ => self.0.start().cast::<usize>().add(1).write(len),
            }
        }
    }

    /// Makes room for `len` bytes in all, in a block that is not shared. Redis's spare room stops at
    /// 1 MB, which makes building a large string quadratic; here it is always a share of the length.
    #[inline]
    fn make_room(&mut self, len: usize) {
        if len > self.capacity() {
            let spare = if self.len() < 1 << 20 { self.len() } else { self.len() / 8 };
            self.move_to_new_block(len.max(self.len() + spare));
        } else if self.is_shared() {
            self.move_to_new_block(self.capacity());
        }
    }

    #[inline(never)]
    fn move_to_new_block(&mut self, capacity: usize) {
        let mut new = Self::with_capacity(capacity);
        new.append(self);
        *self = new;
    }

    #[inline]
    pub fn append(&mut self, bytes: &[u8]) {
        let old_len = self.len();
        self.make_room(old_len + bytes.len());
        // SAFETY: room was just made, and `bytes` cannot overlap a string borrowed exclusively.
        unsafe {
            self.data().add(old_len).copy_from_nonoverlapping(bytes.as_ptr(), bytes.len());
            self.set_len(old_len + bytes.len());
        }
    }

    /// Cuts the string to `len` bytes, or pads it with zeros.
    pub fn resize(&mut self, len: usize) {
        let old_len = self.len();
        self.make_room(len);
        // SAFETY: room was just made, and every byte up to `len` is old or is zeroed here.
        unsafe {
            self.data().add(old_len).write_bytes(0, len.saturating_sub(old_len));
            self.set_len(len);
        }
    }
}

impl From<&[u8]> for Sds {
    fn from(bytes: &[u8]) -> Self {
        let mut string = Self::with_capacity(bytes.len());
        string.append(bytes);
        string
    }
}

impl Deref for Sds {
    type Target = [u8];

    #[inline]
    fn deref(&self) -> &[u8] {
        // SAFETY: the first `length` bytes are initialised.
        unsafe { slice::from_raw_parts(self.data(), self.header()[1]) }
    }
}

impl DerefMut for Sds {
    fn deref_mut(&mut self) -> &mut [u8] {
        self.make_room(0);
        // SAFETY: as in `deref`, and this is the only owner.
        unsafe { slice::from_raw_parts_mut(self.data(), self.header()[1]) }
    }
}

impl Drop for Sds {
    fn drop(&mut self) {
        if self.owners().is_none_or(|owners| owners.fetch_sub(1, Ordering::AcqRel) == 1) {
            // SAFETY: the size that `with_capacity` asked for, and no other owner is left.
            unsafe { self.0.free(header_size(self.capacity()) + self.capacity()) }
        }
    }
}

impl Clone for Sds {
    fn clone(&self) -> Self {
        Self::from(&**self)
    }
}

impl fmt::Debug for Sds {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "\"{}\"", self.escape_ascii())
    }
}

impl Entry for Sds {
    #[inline]
    fn key(&self) -> &[u8] {
        self
    }

    fn address(&self) -> *const u8 {
        self.0.start()
    }
}

impl Relocate for Sds {
    fn relocate(&mut self, _: Cursor, mover: &mut Mover) -> Progress {
        if !self.is_shared() {
            // SAFETY: the size that `with_capacity` asked for, and this is the only owner.
            unsafe { self.0.relocate(header_size(self.capacity()) + self.capacity(), mover) };
        }
        DONE
    }
}

#[cfg(test)]
mod tests {
    use proptest::collection::vec;
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn a_write_to_a_shared_string_is_not_seen_by_its_other_owner() {
        assert!(Sds::from(&[7; LARGE_BYTES - 1][..]).share().is_none());
        let writes: [fn(&mut Sds); 4] = [
            |string| string[0] = 1,
            |string| string.append(b"more"),
            |string| string.resize(1),
            |string| *string = Sds::with_capacity(0),
        ];
        for write in writes {
            let mut string = Sds::with_capacity(2 * LARGE_BYTES);
            string.append(&[7; LARGE_BYTES]);
            let mut unshared = string.clone();
            let other = string.share().unwrap();
            assert_eq!(other.as_ptr(), string.as_ptr());
            write(&mut string);
            write(&mut unshared);
            assert!(*string == *unshared && *other == [7; LARGE_BYTES] && !other.is_shared());
        }
    }

    proptest! {
        #[test]
        fn behaves_like_a_vec(steps in vec((vec(any::<u8>(), 0..200), 0..600usize), 0..20)) {
            let mut string = Sds::with_capacity(0);
            let mut model = Vec::new();
            for (bytes, len) in steps {
                string.append(&bytes);
                model.extend(&bytes);
                prop_assert_eq!(&*string.clone(), &model[..]);
                string.resize(len);
                model.resize(len, 0);
                prop_assert_eq!(&*string, &model[..]);
            }
        }
    }
}
