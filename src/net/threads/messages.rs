//! The batches that the command thread and an I/O thread send each other.

use std::io;
use std::ops::Range;
use std::os::fd::RawFd;
use std::time::Instant;

use super::reads::{Reads, Share};
use crate::net::Stream;

/// See [`take_batch`].
const MOVED_BYTES: usize = 32 * 1024;

/// From the command thread.
pub struct Orders {
    /// A socket is named by its descriptor, which only its own thread closes.
    pub list: Vec<(RawFd, Order)>,
    /// The small replies, end to end.
    pub bytes: Vec<u8>,
    /// The process is about to exit.
    pub is_last: bool,
}

pub enum Order {
    Adopt {
        stream: Box<Stream>,
        token: u64,
        keepalive_seconds: u32,
    },
    /// Read once, as soon as there is something to read.
    Read {
        most_bytes: usize,
    },
    /// Write this part of the batch's bytes.
    Send(Range<usize>),
    /// Write a large reply, which has not been copied, and report that.
    SendBuffer(Vec<u8>),
    /// Report when all has been written.
    Flush,
    AllowDelay,
    /// `held_bytes` were counted against its client, and are to be reported as freed.
    Close {
        held_bytes: usize,
    },
}

/// From the start, so that an ordinary turn changes nobody's count of memory.
impl Default for Orders {
    fn default() -> Self {
        let (list, bytes) = (Vec::with_capacity(256), Vec::with_capacity(MOVED_BYTES));
        Self { list, bytes, is_last: false }
    }
}

impl Orders {
    pub fn take(&mut self) -> Self {
        Self { list: take_batch(&mut self.list), bytes: take_batch(&mut self.bytes), ..*self }
    }
}

/// From an I/O thread.
#[derive(Default)]
pub struct Report {
    /// A socket is named by the token that it was adopted with.
    pub events: Vec<(u64, Event)>,
    pub reads: Reads,
    /// The sum of the `held_bytes` of the sockets that have been closed.
    pub(super) freed_bytes: usize,
    /// The start of the turn that saw its first event.
    pub(super) begun: Option<Instant>,
}

pub enum Event {
    /// Its TLS handshake is over.
    Secured,
    Read(Share),
    /// The other end will send no more.
    Ended,
    /// So much has been written, ever. `stalled` if the socket had no room for the rest, whose
    /// buffers take `spare_bytes` more than it.
    Written {
        total_bytes: u64,
        stalled: bool,
        spare_bytes: usize,
    },
    Failed(io::Error),
}

impl Report {
    pub(super) fn is_empty(&self) -> bool {
        self.events.is_empty() && self.freed_bytes == 0
    }

    pub(super) fn take(&mut self) -> Self {
        Self {
            events: take_batch(&mut self.events),
            reads: self.reads.take(),
            freed_bytes: std::mem::take(&mut self.freed_bytes),
            begun: self.begun,
        }
    }
}

/// Empties a buffer that is filled every turn. The usual few items move to a block of their own size,
/// so that the buffer need not grow again. A large buffer goes itself.
pub(super) fn take_batch<T>(buffer: &mut Vec<T>) -> Vec<T> {
    if size_of_val(&buffer[..]) > MOVED_BYTES {
        return std::mem::take(buffer);
    }
    let mut batch = Vec::with_capacity(buffer.len());
    batch.append(buffer);
    batch
}
