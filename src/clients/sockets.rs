//! Between clients and their sockets: one read a turn, and for all but large replies one write.
//!
//! `threaded.rs` has the other half, for a socket that an I/O thread owns.

use std::io;

use ae::Ready;

use super::{ClientId, Clients, State};
use crate::net::{Connection, Input, Received, Transport};

/// Replies of this size do not wait for the end of the turn.
const LARGE_BYTES: usize = 32 * 1024;
/// A client gives up an empty buffer larger than this at once, and a smaller one when it is idle.
const KEPT_BYTES: usize = 1 << 20;
/// The most that the shared buffer keeps.
const SHARED_BYTES: usize = 4 << 20;

impl Clients {
    /// Only notes what a socket is ready for, and queues its client to be read or written.
    #[inline]
    pub fn note_ready(&mut self, id: ClientId, ready: Ready) {
        let Some(socket) = self[id].socket() else { return };
        let (readable, has_new_room) = socket.note(ready);
        if has_new_room {
            self.mark_sending(id);
        }
        if readable {
            self.mark_ready(id);
        }
    }

    /// Gives a new client bytes that were read from its socket before it was one.
    pub fn resume_input(&mut self, id: ClientId, bytes: Vec<u8>) {
        *self.input(id) = Input::with_bytes(bytes);
        self[id].socket().expect("only an accepted socket goes to an I/O thread").readable = true;
        self.mark_ready(id);
    }

    /// The IP address of a client's other end.
    pub fn peer_ip(&self, id: ClientId) -> &str {
        let peer = self[id].connection.as_ref().map_or("", |connection| &connection.ends.peer);
        peer.rsplit_once(':').map_or(peer, |(ip, _)| ip).trim_matches(['[', ']'])
    }

    /// Lets the kernel gather small writes to a client into fewer packets.
    pub fn allow_delay(&mut self, id: ClientId) {
        let client = self.slots[id.slot()].as_ref().expect("the client has not been freed");
        match client.connection.as_ref().map(|connection| &connection.transport) {
            Some(Transport::Direct(socket)) => socket.stream.allow_delay(),
            Some(Transport::Threaded(remote)) => self.threads.allow_delay(remote),
            None => {}
        }
    }

    /// What has been read from a client and not yet run.
    pub fn pending_input_bytes(&self, id: ClientId) -> usize {
        self[id].connection.as_ref().map_or(0, |connection| connection.input.pending_bytes())
    }

    /// The input of a client that has a connection.
    #[inline]
    pub fn input(&mut self, id: ClientId) -> &mut Input {
        &mut self[id].connection.as_mut().expect("only a connection has input").input
    }

    /// Starts a client's turn. `None` if it has no connection, or is in its turn already.
    #[inline]
    pub fn take_input(&mut self, id: ClientId) -> Option<Received> {
        let connection = self.slots[id.slot()].as_mut()?.connection.as_mut()?;
        connection.input.take(&mut self.shared_input)
    }

    /// Ends a client's turn, and queues it again if it has more to read or to run.
    #[inline]
    pub fn put_back_input(&mut self, id: ClientId, mut received: Received) {
        if self[id].is_closed() {
            received.consume(received.unread().len());
        }
        let mut shared = std::mem::take(&mut self.shared_input);
        self.input(id).put_back(received, &mut shared);
        self.shared_input = shared;
        if self.can_receive(id) || (self.input(id).unparsed && self[id].is_ready()) {
            self.mark_ready(id);
        } else if self.threads.count() > 0 {
            self.ask_for_read(id);
        }
        // One that has replies is counted when they are sent, which only a limit cannot wait for.
        if !self[id].output.queued || self.census.by_size.is_some() {
            self.recount(id);
            self.evict_clients();
        }
    }

    /// Whether a socket of this thread's own has input that its client can take.
    #[inline]
    pub fn can_receive(&self, id: ClientId) -> bool {
        let client = &self[id];
        let transport = client.connection.as_ref().map(|connection| &connection.transport);
        matches!(transport, Some(Transport::Direct(socket)) if socket.readable)
            && client.wants_input()
    }

    /// Reads once, if the client's state allows it.
    #[inline]
    pub fn receive(&mut self, id: ClientId, received: &mut Received) {
        if self.can_receive(id) {
            received.make_room(&mut self.shared_input);
            let Some(Connection { transport: Transport::Direct(socket), input, .. }) =
                &mut self[id].connection
            else {
                unreachable!("only a socket is readable")
            };
            match input.receive(received, socket) {
                Ok(None) => {}
                Ok(Some(0)) => self.note_end(id),
                Ok(Some(count)) => self.note_read(id, count),
                Err(error) => self.close_for(id, &error),
            }
        }
        self.enforce_input_limit(id, received.unread().len());
        if !received.is_shared() {
            self.enforce_limits(id);
        }
    }

    #[inline]
    pub(super) fn note_read(&mut self, id: ClientId, count: usize) {
        let now_ms = self.now_ms;
        let client = &mut self[id];
        let previous_ms = (client.flow.reads > 0).then_some(client.last_read_ms);
        (client.last_read_ms, client.last_active_ms) = (now_ms, now_ms);
        self.recent_senders.note(previous_ms, now_ms);
        self.add_to_flows(id, |flow| {
            flow.reads += 1;
            flow.input_bytes += count as u64;
        });
    }

    pub(super) fn note_end(&mut self, id: ClientId) {
        log::debug!("Client closed connection {}", self[id].describe());
        self.close_after_reply(id);
    }

    #[cold]
    pub(super) fn close_for(&mut self, id: ClientId, error: &io::Error) {
        log::debug!("Error on the connection of client {}: {error}", self[id].describe());
        self.close(id);
    }

    /// Before a client's requests run: gives it the shared reply buffer, if it has none.
    #[inline]
    pub fn lend_reply_buffer(&mut self, id: ClientId) {
        if self.reply(id).bytes.capacity() == 0 {
            self.reply(id).bytes = std::mem::take(&mut self.shared_output);
            self[id].output.borrowed = true;
        }
    }

    /// After a client's requests have run: sends large replies at once, as far as the gate allows,
    /// and passes their buffer on to the next client.
    ///
    /// Fifty replies of 100 KB, each in its own buffer until the end of the turn, push one another
    /// out of the CPU's cache. One buffer that is filled and sent fifty times stays there.
    #[inline]
    pub fn send_if_large(&mut self, id: ClientId) {
        let borrowed = std::mem::take(&mut self[id].output.borrowed);
        let bytes = &self.reply(id).bytes;
        if bytes.len() >= LARGE_BYTES {
            self.send(id);
            let bytes = &mut self.reply(id).bytes;
            if bytes.is_empty() {
                let empty = std::mem::take(bytes);
                self.share_buffer(empty);
            } else if borrowed {
                bytes.shrink_to(2 * bytes.len());
            }
        } else if borrowed {
            let own = self.reply(id).bytes.clone();
            let lent = std::mem::replace(&mut self.reply(id).bytes, own);
            self.share_buffer(lent);
        }
    }

    /// Keeps a buffer for the next client to borrow, so that it need not grow one again.
    #[inline]
    fn share_buffer(&mut self, mut buffer: Vec<u8>) {
        if (self.shared_output.capacity()..=SHARED_BYTES).contains(&buffer.capacity()) {
            buffer.clear();
            self.shared_output = buffer;
        }
    }

    /// Between the replies to a pipeline: sends them once they fill a write. To wait longer would
    /// save no system call, and they would outgrow the CPU's cache.
    #[inline(never)]
    pub(super) fn send_if_full(&mut self, id: ClientId) {
        if self[id].output.fills_a_write() {
            self.send(id);
        }
    }

    /// Writes once to each client that has replies. Returns whether any could be sent more at once.
    pub fn send_replies(&mut self) -> bool {
        let released_offset = self.gate.released_offset;
        self.release_held(released_offset);
        let mut sending = std::mem::take(&mut self.sending);
        let mut more = false;
        sending.retain(|&id| {
            if self.get(id).is_none_or(|client| client.is_closed()) {
                return false;
            }
            more |= self.send(id);
            let bytes = &mut self.reply(id).bytes;
            if bytes.is_empty() && bytes.capacity() > KEPT_BYTES {
                let empty = std::mem::take(bytes);
                self.share_buffer(empty);
            }
            let client = &mut self[id];
            // A full socket needs no place in the queue: the loop will report when it has room.
            // Nor does a reply that is held, however many turns the disk takes.
            let awaited = client.output.awaited_offset().filter(|&at| at > released_offset);
            let is_done = client.output.pending_bytes() == 0;
            let queued = client.is_writable() && !is_done && awaited.is_none();
            client.output.queued = queued;
            if client.state == State::Finishing && is_done && self.flush(id) {
                self.close(id);
            }
            self.gate.held.extend(awaited.map(|offset| (offset, id)));
            self.recount(id);
            queued
        });
        sending.append(&mut self.sending);
        self.sending = sending;
        self.threads.post_orders();
        more
    }

    /// Returns whether the client could be sent more at once.
    fn send(&mut self, id: ClientId) -> bool {
        let released_offset = self.gate.released_offset;
        let client = &mut self[id];
        if client.output.writing || !client.is_writable() {
            return false;
        }
        let sent = match client.connection.as_mut().map(|connection| &mut connection.transport) {
            None => return false,
            Some(Transport::Threaded(_)) => Ok(self.hand_over(id)),
            Some(Transport::Direct(socket)) => client.output.send(socket, released_offset),
        };
        let (count, more) = sent.unwrap_or_else(|error| {
            self.close_for(id, &error);
            (0, false)
        });
        if count > 0 {
            self[id].last_active_ms = self.now_ms;
            self.traffic.writes += 1;
            self.add_to_flows(id, |flow| flow.output_bytes += count as u64);
        }
        more
    }
}
