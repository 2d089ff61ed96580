//! One client's unsent replies.
//!
//! A reply is written to the client's buffer at once. If it shows a write that is not yet
//! safe, a *hold* marks its place and the offset that it waits for. Bytes are sent only up to
//! the first hold, so replies keep their order.
//!
//! ```text
//! | sent | free to go | hold: offset 900 | free, but behind it | hold: offset 960 |
//! ```

use std::collections::VecDeque;
use std::io;
use std::ops::{Range, RangeInclusive};

use crate::commands::Error;
use crate::config::OutputLimit;
use crate::net::Socket;
use crate::resp::Reply;
use crate::sys::alloc::block_size;

/// The most that is written to a socket at once.
const TURN_BYTES: usize = 1 << 20;
/// The same for spliced strings. That takes no longer, since they are copied once and not twice.
const GATHERED_TURN_BYTES: usize = 2 * TURN_BYTES;

#[derive(Default)]
pub struct Output {
    pub reply: Reply,
    /// Messages that must wait for the end of the reply that is being written.
    pub(super) deferred: Reply,
    /// Whether a reply is half written, so that nothing may be sent or put after it.
    pub(super) writing: bool,
    sent: usize,
    /// The length of the buffer when some of it was last sent.
    len_when_sent: usize,
    /// For a replica: what waits for it in the backlog, and counts towards its limit.
    pub shared_bytes: usize,
    /// What an I/O thread holds of a large reply, or for a full socket. It is as unsent as the rest.
    pub(super) handed_bytes: usize,
    /// The rest of the buffers that hold it.
    pub(super) handed_spare_bytes: usize,
    holds: VecDeque<Hold>,
    /// Whether the buffer is the shared one, whose spare room does not count against this client.
    pub(super) borrowed: bool,
    /// Whether the client is in the queue of those with something to send.
    pub queued: bool,
    /// Since when it has been above its soft limit, on the monotonic clock.
    pub over_limit_since_ms: Option<u64>,
}

struct Hold {
    bytes: Range<usize>,
    /// How many replies those are. Zero for messages that answer no request.
    replies: usize,
    offset: u64,
}

impl Output {
    /// What has not yet left this buffer.
    #[inline]
    pub fn pending_bytes(&self) -> usize {
        self.reply.bytes.len() - self.sent + self.reply.splices.unsent_bytes()
    }

    #[inline]
    pub fn unsent_bytes(&self) -> usize {
        self.pending_bytes() + self.handed_bytes
    }

    /// The bytes that count towards the output limits.
    pub fn counted_bytes(&self) -> usize {
        if self.unsent_bytes() > OutputLimit::FREE_BYTES { self.unsent_bytes() } else { 0 }
    }

    /// Whether a limit could concern it.
    #[inline]
    pub(super) fn is_large(&self) -> bool {
        let Reply { bytes, splices, overflowed, .. } = &self.reply;
        let copied_bytes = bytes.len() - self.sent + self.handed_bytes;
        copied_bytes > OutputLimit::FREE_BYTES || *overflowed || !splices.is_empty()
    }

    pub fn memory_bytes(&self) -> usize {
        let Self { reply, deferred, holds, .. } = self;
        let own_bytes = if self.borrowed { reply.bytes.len() } else { reply.bytes.capacity() };
        block_size(own_bytes)
            + reply.splices.memory_bytes()
            + (self.handed_bytes + self.handed_spare_bytes)
            + deferred.bytes.capacity()
            + holds.capacity() * size_of::<Hold>()
    }

    /// Lets the buffer grow until this many bytes are unsent.
    #[inline]
    pub fn limit_to(&mut self, unsent_bytes: usize) {
        let elsewhere = self.handed_bytes + self.reply.splices.unsent_bytes();
        self.reply.limit = self.sent.saturating_add(unsent_bytes).saturating_sub(elsewhere);
    }

    /// Drops all that is unsent, and all that is written from now on.
    pub fn abandon(&mut self) {
        self.reply.abandon();
        self.deferred.abandon();
        (self.sent, self.holds) = Default::default();
    }

    /// The offset that the last held reply waits for.
    pub fn held_until(&self) -> u64 {
        self.holds.back().map_or(0, |hold| hold.offset)
    }

    /// The offset that the very next byte to send waits for.
    pub(super) fn awaited_offset(&self) -> Option<u64> {
        self.holds.front().filter(|hold| hold.bytes.start == self.sent).map(|hold| hold.offset)
    }

    /// Holds all that has been written from `start` on. `batch_start` is the offset from which
    /// effects have not yet gone to the AOF: holds beyond that open together, and so are merged.
    #[inline]
    pub(super) fn hold(&mut self, start: usize, replies: usize, offset: u64, batch_start: u64) {
        let end = self.reply.bytes.len();
        match self.holds.back_mut() {
            _ if start >= end => {}
            Some(last)
                if last.bytes.end == start
                    && last.offset.min(offset) > batch_start
                    && (last.replies == 0) == (replies == 0) =>
            {
                *last = Hold {
                    bytes: last.bytes.start..end,
                    replies: last.replies + replies,
                    offset: offset.max(last.offset),
                };
            }
            _ => self.holds.push_back(Hold { bytes: start..end, replies, offset }),
        }
    }

    /// The part of the buffer that may be sent, now that the gate has passed `offset`.
    pub(super) fn sendable(&mut self, offset: u64) -> &[u8] {
        while self.holds.pop_front_if(|hold| hold.offset <= offset).is_some() {}
        &self.reply.bytes
            [self.sent..self.holds.front().map_or(self.reply.bytes.len(), |hold| hold.bytes.start)]
    }

    /// Whether as much is pending as one write takes.
    pub(super) fn fills_a_write(&self) -> bool {
        let most_bytes =
            if self.reply.splices.is_empty() { TURN_BYTES } else { GATHERED_TURN_BYTES };
        self.pending_bytes() >= most_bytes
    }

    /// Writes once to `socket`, now that the gate has passed `offset`. Returns how much it took, and
    /// whether more could follow.
    #[inline]
    pub(super) fn send(&mut self, socket: &mut Socket, offset: u64) -> io::Result<(usize, bool)> {
        let end = self.sent + self.sendable(offset).len();
        let Reply { bytes, splices, .. } = &self.reply;
        let count = if end == self.sent {
            return Ok((0, false));
        } else if splices.is_empty() {
            socket.send(&bytes[self.sent..end.min(self.sent + TURN_BYTES)])?
        } else {
            socket.send_gathered(&splices.gather(&bytes[..end], self.sent, GATHERED_TURN_BYTES))?
        };
        self.advance(count);
        Ok((count, socket.writable && !self.sendable(offset).is_empty()))
    }

    /// Notes that `count` bytes have been sent. Moving the rest to the front only makes room for more,
    /// so unless little is left, it is done only in a buffer that grows while it is being sent.
    pub(super) fn advance(&mut self, count: usize) {
        let len = self.reply.bytes.len();
        let is_growing = self.sent > 0 && len > self.len_when_sent;
        let splices = &mut self.reply.splices;
        self.sent =
            if splices.is_empty() { self.sent + count } else { splices.advance(self.sent, count) };
        self.len_when_sent = len;
        let most_moved = if is_growing { self.sent } else { self.sent / 16 };
        if len - self.sent <= most_moved {
            self.reply.bytes.drain(..self.sent);
            splices.shift_down(self.sent);
            for hold in &mut self.holds {
                hold.bytes = hold.bytes.start - self.sent..hold.bytes.end - self.sent;
            }
            self.sent = 0;
        }
    }

    /// Frees the buffer if it is empty.
    pub fn release_memory(&mut self) {
        if self.reply.bytes.is_empty() {
            (self.reply.bytes, self.holds) = Default::default();
        }
    }

    /// How many replies wait for one of `offsets`, and whether any message does.
    pub(super) fn held_within(&self, offsets: &RangeInclusive<u64>) -> (usize, bool) {
        let holds = self.holds.iter().filter(|hold| offsets.contains(&hold.offset));
        (holds.clone().map(|hold| hold.replies).sum(), holds.clone().any(|hold| hold.replies == 0))
    }

    /// Replaces each reply that waits for one of `offsets` with `error`, and drops such messages.
    pub(super) fn fail_holds(&mut self, offsets: RangeInclusive<u64>, error: &Error) {
        let old = std::mem::take(&mut self.reply.bytes);
        let mut old_splices = std::mem::take(&mut self.reply.splices);
        let mut keep = |reply: &mut Reply, range: Range<usize>| {
            old_splices.move_to(range.clone(), &mut reply.splices, reply.bytes.len());
            reply.bytes.extend_from_slice(&old[range]);
        };
        let mut copied = std::mem::take(&mut self.sent);
        let reply = &mut self.reply;
        self.holds.retain_mut(|hold| {
            keep(reply, copied..hold.bytes.start);
            copied = hold.bytes.end;
            if offsets.contains(&hold.offset) {
                (0..hold.replies).for_each(|_| reply.error(error.line()));
                return false;
            }
            let start = reply.bytes.len();
            keep(reply, hold.bytes.clone());
            hold.bytes = start..reply.bytes.len();
            true
        });
        keep(reply, copied..old.len());
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Four replies, of which the second and third wait for offset 20.
    fn held_in_the_middle() -> Output {
        let mut output = Output::default();
        for (number, offset) in [(1, 0), (2, 10), (3, 20), (4, 0)] {
            let start = output.reply.bytes.len();
            output.reply.int(number);
            if offset > 0 {
                output.hold(start, 1, offset, 0);
            }
        }
        output
    }

    #[test]
    fn a_held_reply_keeps_back_those_behind_it() {
        let mut output = held_in_the_middle();
        assert_eq!(output.sendable(0), b":1\r\n");
        output.advance(4);
        assert_eq!(output.sendable(19), b"");
        assert_eq!(output.sendable(20), b":2\r\n:3\r\n:4\r\n");
    }

    #[test]
    fn only_a_buffer_that_is_still_growing_is_compacted() {
        let mut output = Output::default();
        output.reply.encoded(b"0123456789");
        output.advance(6);
        output.advance(2);
        assert_eq!(output.reply.bytes, b"0123456789");
        output.reply.encoded(b"ab");
        output.advance(1);
        assert_eq!(output.reply.bytes, b"9ab");
    }

    /// The same steps on a buffer that copies and on one that splices, sent in pieces of any size.
    #[test]
    fn a_client_cannot_tell_a_splice_from_a_copy() {
        for seed in 0..100 {
            let [copied, spliced] = [false, true].map(|may_splice| {
                let mut random = fastrand::Rng::with_seed(seed);
                let mut output = Output::default();
                output.reply.may_splice = may_splice;
                let (mut received, mut sizes, mut released) = (Vec::new(), Vec::new(), 0);
                for step in 1..60 {
                    let start = output.reply.bytes.len();
                    let text = vec![step as u8; random.usize(15_000..25_000)];
                    for _ in 0..random.usize(..3) {
                        output.reply.shared(&text[..].into());
                    }
                    output.reply.ok();
                    sizes.extend([output.reply.bytes_since(start), output.pending_bytes()]);
                    match random.u8(..8) {
                        0 => output.reply.truncate(start),
                        1..4 => output.hold(start, 1, step, u64::MAX),
                        4 => output.fail_holds(step.max(3) - 3..=step - 1, &Error::fixed("NO")),
                        _ => released = step,
                    }
                    let end = output.sent + output.sendable(released).len();
                    let Reply { bytes, splices, .. } = &output.reply;
                    // Some of these end in a frame, or at either end of a string.
                    let most =
                        [random.usize(..12), text.len(), random.usize(..90_000)][random.usize(..3)];
                    let before = received.len();
                    let pieces = splices.gather(&bytes[..end], output.sent, most);
                    pieces.iter().for_each(|piece| received.extend_from_slice(piece));
                    output.advance(received.len() - before);
                }
                (received, sizes)
            });
            assert!(copied == spliced && !copied.0.is_empty(), "seed {seed}");
        }
    }

    #[test]
    fn each_failed_reply_becomes_one_error() {
        let mut output = held_in_the_middle();
        output.fail_holds(1..=u64::MAX, &Error::fixed("NO"));
        assert_eq!(output.sendable(0), b":1\r\n-NO\r\n-NO\r\n:4\r\n");
    }
}
