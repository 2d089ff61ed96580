//! One socket, on the I/O thread that owns it.
//!
//! A small reply that the socket takes at once is not reported, or each would cost the command
//! thread a second wake-up. It hears of writes after a large reply, when half a window has gone, when the
//! socket is or was full, and when it asks.

use std::collections::VecDeque;
use std::io;

use super::{Event, Report, WINDOW_BYTES};
use crate::net::Socket;
use crate::sys::alloc::block_size;

/// The most that one socket is sent in a turn.
const TURN_BYTES: usize = 1 << 20;

pub struct Owned {
    pub socket: Socket,
    token: u64,
    /// The size of the read that has been asked for, or zero.
    pub read_bytes: usize,
    /// Replies that the socket has not yet taken, and how much of the first it has.
    unsent: VecDeque<Vec<u8>>,
    unsent_start: usize,
    written_bytes: u64,
    /// The last [`Event::Written`].
    reported: (u64, bool),
    handshaking: bool,
    failed: bool,
    /// Whether it is in the queue of sockets to serve.
    pub queued: bool,
}

impl Owned {
    pub fn new(socket: Socket, token: u64) -> Self {
        Self {
            handshaking: socket.stream.is_handshaking(),
            socket,
            token,
            read_bytes: 0,
            unsent: VecDeque::new(),
            unsent_start: 0,
            written_bytes: 0,
            reported: (0, false),
            failed: false,
            queued: false,
        }
    }

    fn can_read(&self) -> bool {
        self.read_bytes > 0 && self.socket.readable
    }

    fn can_write(&self) -> bool {
        !self.unsent.is_empty() && self.socket.writable
    }

    pub fn has_work(&self) -> bool {
        !self.failed && (self.can_read() || self.can_write())
    }

    /// One read and one write, as far as each is wanted and possible.
    pub fn serve(&mut self, report: &mut Report) {
        if self.can_write() {
            self.write_unsent(report);
        }
        if self.can_read() && !self.failed {
            self.read(report);
        }
    }

    fn read(&mut self, report: &mut Report) {
        let start = report.reads.bytes.len();
        let result = self.socket.receive(&mut report.reads.bytes, self.read_bytes);
        if self.handshaking && !self.socket.stream.is_handshaking() {
            self.handshaking = false;
            report.events.push((self.token, Event::Secured));
        }
        let event = match result {
            Ok(None) => return,
            Ok(Some(0)) => {
                // The command thread would ask this before it closed the socket.
                self.report_written(report);
                Event::Ended
            }
            Ok(Some(_)) => Event::Read(report.reads.parse_from(start)),
            Err(error) => {
                report.reads.bytes.truncate(start);
                return self.fail(error, report);
            }
        };
        self.read_bytes = 0;
        report.events.push((self.token, event));
    }

    /// Writes at once if it can, and keeps a copy of the rest.
    pub fn send(&mut self, bytes: &[u8], report: &mut Report) {
        let is_clear = self.unsent.is_empty() && self.socket.writable;
        let count = if is_clear { self.write(bytes, report) } else { 0 };
        if count < bytes.len() && !self.failed {
            self.unsent.push_back(bytes[count..].to_vec());
        }
        self.report_written_if_due(report);
    }

    pub fn send_buffer(&mut self, buffer: Vec<u8>, report: &mut Report) {
        self.unsent.push_back(buffer);
        self.write_unsent(report);
        self.report_written(report);
    }

    fn write_unsent(&mut self, report: &mut Report) {
        let mut left = TURN_BYTES;
        while left > 0
            && self.socket.writable
            && !self.failed
            && let Some(buffer) = self.unsent.pop_front()
        {
            // TLS must be offered again all that it has encrypted, so a write is never cut to `left`.
            let rest = &buffer[self.unsent_start..];
            let count = self.write(&rest[..rest.len().min(TURN_BYTES)], report);
            left = left.saturating_sub(count);
            self.unsent_start += count;
            self.keep_rest(buffer);
        }
        self.report_written_if_due(report);
    }

    /// The whole buffer counts against the client, so a full socket keeps little more than is unsent.
    fn keep_rest(&mut self, mut buffer: Vec<u8>) {
        let rest_bytes = buffer.len() - self.unsent_start;
        let most_spare_bytes = if rest_bytes > TURN_BYTES { rest_bytes } else { rest_bytes / 8 };
        if rest_bytes == 0 {
            self.unsent_start = 0;
            return;
        } else if !self.socket.writable && buffer.capacity() - rest_bytes > most_spare_bytes {
            buffer.drain(..std::mem::take(&mut self.unsent_start));
            buffer.shrink_to_fit();
        }
        self.unsent.push_front(buffer);
    }

    fn write(&mut self, bytes: &[u8], report: &mut Report) -> usize {
        let count = self.socket.send(bytes).unwrap_or_else(|error| {
            self.fail(error, report);
            0
        });
        self.written_bytes += count as u64;
        count
    }

    fn report_written_if_due(&mut self, report: &mut Report) {
        let (reported_bytes, was_stalled) = self.reported;
        let is_stalled = !self.unsent.is_empty();
        if is_stalled || was_stalled || self.written_bytes - reported_bytes >= WINDOW_BYTES / 2 {
            self.report_written(report);
        }
    }

    /// Says how much has been written, unless the command thread has been told.
    pub fn report_written(&mut self, report: &mut Report) {
        let (total_bytes, stalled) = (self.written_bytes, !self.unsent.is_empty());
        if std::mem::replace(&mut self.reported, (total_bytes, stalled)) != self.reported {
            let spares =
                self.unsent.iter().map(|buffer| block_size(buffer.capacity()) - buffer.len());
            let spare_bytes = spares.sum::<usize>() + self.unsent_start;
            report.events.push((self.token, Event::Written { total_bytes, stalled, spare_bytes }));
        }
    }

    /// The socket stays open until the command thread closes it, since its descriptor is its name.
    pub fn fail(&mut self, error: io::Error, report: &mut Report) {
        if !std::mem::replace(&mut self.failed, true) {
            report.events.push((self.token, Event::Failed(error)));
        }
    }
}
