//! The command thread's record of a socket that an I/O thread owns.

use std::os::fd::RawFd;

use super::{Arrival, IoThreads, Order, WINDOW_BYTES};
use crate::net::Endpoints;

pub struct Remote {
    /// Its thread's index.
    pub(super) thread: usize,
    pub(super) descriptor: RawFd,
    input: Input,
    /// How many bytes the thread has been given, ever, and how many it has said that it has written.
    handed_bytes: u64,
    written_bytes: u64,
    /// Where the last large reply ends, in that count.
    buffer_end: u64,
    stalled: bool,
    pub handshaking: bool,
}

/// Where the one read that a socket may have under way has got to.
enum Input {
    NotAsked,
    /// For good, once the other end has finished.
    Asked,
    Arrived(Arrival),
}

impl Remote {
    pub(super) fn new(thread: usize, ends: &Endpoints) -> Self {
        Self {
            thread,
            descriptor: ends.descriptor,
            input: Input::NotAsked,
            handed_bytes: 0,
            written_bytes: 0,
            buffer_end: 0,
            stalled: false,
            handshaking: ends.is_tls,
        }
    }

    pub fn thread_number(&self) -> usize {
        self.thread + 1
    }

    /// Asks for one read, unless one is under way.
    #[inline]
    pub fn ask_for_read(&mut self, threads: &mut IoThreads, most_bytes: usize) {
        if let Input::NotAsked = self.input {
            self.input = Input::Asked;
            threads.order(self, Order::Read { most_bytes });
        }
    }

    #[inline]
    pub fn note_arrival(&mut self, arrival: Arrival) {
        debug_assert!(matches!(self.input, Input::Asked));
        self.input = Input::Arrived(arrival);
    }

    #[inline]
    pub fn arrival(&self) -> Option<&Arrival> {
        if let Input::Arrived(arrival) = &self.input { Some(arrival) } else { None }
    }

    #[inline]
    pub fn take_arrival(&mut self) -> Option<Arrival> {
        match std::mem::replace(&mut self.input, Input::NotAsked) {
            Input::Arrived(arrival) => return Some(arrival),
            other => self.input = other,
        }
        None
    }

    #[inline]
    pub fn has_room(&self) -> bool {
        !self.stalled && self.handed_bytes - self.written_bytes < WINDOW_BYTES
    }

    /// Hands over a copy of `bytes`.
    #[inline]
    pub fn send(&mut self, threads: &mut IoThreads, bytes: &[u8]) {
        let batch = &mut threads.0[self.thread].orders.bytes;
        batch.extend_from_slice(bytes);
        let place = batch.len() - bytes.len()..batch.len();
        self.hand_over(threads, bytes.len(), Order::Send(place));
    }

    pub fn send_buffer(&mut self, threads: &mut IoThreads, buffer: Vec<u8>) {
        self.hand_over(threads, buffer.len(), Order::SendBuffer(buffer));
        self.buffer_end = self.handed_bytes;
    }

    #[inline]
    fn hand_over(&mut self, threads: &mut IoThreads, count: usize, order: Order) {
        self.handed_bytes += count as u64;
        threads.0[self.thread].counts.writes += 1;
        threads.order(self, order);
    }

    /// Takes in an [`Event::Written`](super::Event::Written). Returns whether it tells of progress.
    pub fn note_written(&mut self, total_bytes: u64, stalled: bool) -> bool {
        self.stalled = stalled;
        std::mem::replace(&mut self.written_bytes, total_bytes) < total_bytes
    }

    /// What the thread holds, but for small replies that it is about to write.
    pub fn held_bytes(&self) -> usize {
        let end = if self.stalled { self.handed_bytes } else { self.buffer_end };
        end.saturating_sub(self.written_bytes) as usize
    }

    /// Returns whether all is known to have been written. If not, the thread will say when it is.
    pub fn flush(&self, threads: &mut IoThreads) -> bool {
        let is_flushed = self.written_bytes == self.handed_bytes;
        // Of a stalled socket it tells anyway.
        if !is_flushed && !self.stalled {
            threads.order(self, Order::Flush);
        }
        is_flushed
    }
}
