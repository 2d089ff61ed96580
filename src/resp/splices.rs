//! Large strings that a reply buffer points to, rather than holds.
//!
//! A large value would be copied into the buffer only for the kernel to copy it out again, and a
//! slow reader would hold one copy for each request. So the buffer gets only the string's frame, and
//! a *splice* says where the string goes. One `writev` gathers the pieces.
//!
//! ```text
//! buffer:   + O K \r \n $ 2 0 0 0 0 \r \n \r \n
//!                                         ^ at 13: a shared string of 20,000 bytes
//! ```
//!
//! A splice lies inside a reply, never at either end, so a range of the buffer that holds whole
//! replies has exactly their splices. Redis 8 does the same with a list of blocks and references.

use std::collections::VecDeque;
use std::io::IoSlice;
use std::ops::Range;

use crate::structures::sds::Sds;

#[derive(Debug)]
struct Splice {
    /// The byte of the buffer that the string goes before.
    at: usize,
    string: Sds,
    sent: usize,
}

impl Splice {
    fn unsent(&self) -> &[u8] {
        &self.string[self.sent..]
    }
}

#[derive(Debug, Default)]
struct Queue {
    /// In the order of their places. Never empty.
    splices: VecDeque<Splice>,
    unsent_bytes: usize,
}

/// One word, since nearly every buffer has none.
#[derive(Debug, Default)]
pub struct Splices(Option<Box<Queue>>);

impl Splices {
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.0.is_none()
    }

    #[inline]
    pub fn unsent_bytes(&self) -> usize {
        self.0.as_ref().map_or(0, |queue| queue.unsent_bytes)
    }

    /// The memory that they keep alive, if their keys change.
    #[inline]
    pub fn memory_bytes(&self) -> usize {
        self.0.as_ref().map_or(0, |queue| {
            let places = queue.splices.capacity() * size_of::<Splice>();
            queue.unsent_bytes + queue.splices[0].sent + places
        })
    }

    fn iter(&self) -> impl DoubleEndedIterator<Item = &Splice> {
        self.0.iter().flat_map(|queue| &queue.splices)
    }

    /// The size of those that lie after `start`.
    #[cold]
    pub(super) fn bytes_after(&self, start: usize) -> usize {
        self.iter().rev().take_while(|one| one.at > start).map(|one| one.string.len()).sum()
    }

    pub(super) fn add(&mut self, at: usize, string: Sds) {
        self.push(Splice { at, string, sent: 0 });
    }

    fn push(&mut self, splice: Splice) {
        let queue = self.0.get_or_insert_default();
        queue.unsent_bytes += splice.unsent().len();
        queue.splices.push_back(splice);
    }

    fn pop(&mut self, end: impl FnOnce(&mut VecDeque<Splice>) -> Option<Splice>) -> Option<Splice> {
        let queue = self.0.as_mut()?;
        let splice = end(&mut queue.splices)?;
        queue.unsent_bytes -= splice.unsent().len();
        self.0.take_if(|queue| queue.splices.is_empty());
        Some(splice)
    }

    /// The buffer has been cut to `len` bytes.
    pub(super) fn truncate(&mut self, len: usize) {
        while self.pop(|all| all.pop_back_if(|last| last.at > len)).is_some() {}
    }

    /// The buffer has lost its first `count` bytes, which had been sent.
    #[inline]
    pub fn shift_down(&mut self, count: usize) {
        if let Some(queue) = &mut self.0 {
            queue.splices.iter_mut().for_each(|splice| splice.at -= count);
        }
    }

    /// `range` of the buffer is being copied to `start` in another. Moves its splices to that one's,
    /// and drops those before it.
    pub fn move_to(&mut self, range: Range<usize>, other: &mut Self, start: usize) {
        while let Some(splice) = self.pop(|all| all.pop_front_if(|first| first.at < range.end)) {
            if let Some(within) = splice.at.checked_sub(range.start) {
                other.push(Splice { at: start + within, ..splice });
            }
        }
    }

    /// The pieces of `buffer` from `start` on, with the splices in their places, up to `most_bytes`.
    pub fn gather<'a>(
        &'a self,
        buffer: &'a [u8],
        mut start: usize,
        mut most_bytes: usize,
    ) -> Vec<IoSlice<'a>> {
        let mut pieces = Vec::new();
        let mut splices = self.iter().take_while(|splice| splice.at < buffer.len());
        while most_bytes > 0 && start < buffer.len() {
            let (end, string) =
                splices.next().map_or((buffer.len(), &[][..]), |next| (next.at, next.unsent()));
            for piece in [&buffer[start..end], string] {
                let count = piece.len().min(most_bytes);
                pieces.push(IoSlice::new(&piece[..count]));
                most_bytes -= count;
            }
            start = end;
        }
        pieces
    }

    /// Notes that `count` bytes have been sent, from `start` in the buffer on. Returns where in the
    /// buffer that ends.
    pub fn advance(&mut self, mut start: usize, mut count: usize) -> usize {
        while let Some(queue) = &mut self.0
            && let first = &mut queue.splices[0]
            && start + count > first.at
        {
            count -= first.at - start;
            start = first.at;
            let of_string = count.min(first.unsent().len());
            first.sent += of_string;
            queue.unsent_bytes -= of_string;
            count -= of_string;
            self.pop(|all| all.pop_front_if(|first| first.unsent().is_empty()));
        }
        start + count
    }
}
