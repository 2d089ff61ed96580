//! Between clients and the I/O threads that own their sockets.
//!
//! A report stands in for the loop's events, and an order for a system call. What is decided, and
//! when, is the same as for a socket of the command thread's own (see `sockets.rs`).

use std::rc::Rc;

use super::{Client, ClientId, Clients};
use crate::net::threads::{Arrival, Event, Remote, Report, WINDOW_BYTES};
use crate::net::{Connection, Received, Transport};
use crate::sys::alloc::block_size;

/// From this size on, replies change threads in their own buffer rather than as a copy.
const UNCOPIED_BYTES: usize = 16 * 1024;

fn remote_of(connection: &mut Option<Connection>) -> Option<&mut Remote> {
    match &mut connection.as_mut()?.transport {
        Transport::Threaded(remote) => Some(remote),
        Transport::Direct(_) => None,
    }
}

impl Client {
    /// What an I/O thread has read for it, if that is known to start with a request.
    #[inline]
    pub fn parsed_arrival(&self) -> Option<&Arrival> {
        let Connection { transport: Transport::Threaded(remote), input, .. } =
            self.connection.as_ref()?
        else {
            return None;
        };
        remote.arrival().filter(|_| input.pending_bytes() == 0)
    }
}

impl Clients {
    /// Takes in all that the I/O threads have reported, and queues clients to be run or written to.
    #[inline(never)]
    pub fn collect_reports(&mut self) {
        for Report { events, reads, .. } in self.threads.take_reports() {
            let reads = Rc::new(reads);
            for (token, event) in events {
                let id = ClientId(token);
                let client = self.get_mut(id).filter(|client| !client.is_closed());
                let Some(remote) = client.and_then(|client| remote_of(&mut client.connection))
                else {
                    continue;
                };
                match event {
                    Event::Read(share) => {
                        remote.note_arrival(Arrival { reads: reads.clone(), share });
                        self.mark_ready(id);
                    }
                    Event::Secured => remote.handshaking = false,
                    Event::Ended => self.note_end(id),
                    Event::Failed(error) => self.close_for(id, &error),
                    Event::Written { total_bytes, stalled, spare_bytes } => {
                        let progressed = remote.note_written(total_bytes, stalled);
                        let held_bytes = remote.held_bytes();
                        self.note_written(id, progressed, held_bytes, spare_bytes);
                    }
                }
            }
        }
    }

    fn note_written(
        &mut self,
        id: ClientId,
        progressed: bool,
        held_bytes: usize,
        spare_bytes: usize,
    ) {
        if progressed {
            self[id].last_active_ms = self.now_ms;
        }
        self[id].output.handed_bytes = held_bytes;
        self[id].output.handed_spare_bytes = spare_bytes;
        self.mark_sending(id);
        self.enforce_limits(id);
    }

    /// In a client's turn: what an I/O thread has read for it, counted as a read.
    #[inline]
    pub fn take_arrival(&mut self, id: ClientId, received: &Received) -> Option<Arrival> {
        let arrival = remote_of(&mut self[id].connection)?.take_arrival()?;
        self.note_read(id, arrival.bytes().len());
        self.enforce_input_limit(id, received.unread().len() + arrival.bytes().len());
        Some(arrival)
    }

    /// At the end of a client's turn: asks for its next read, if it is to be read.
    pub fn ask_for_read(&mut self, id: ClientId) {
        let client = self.slots[id.slot()].as_mut().expect("the client has not been freed");
        let wants_input = client.wants_input();
        if let Some(Connection { transport: Transport::Threaded(remote), input, .. }) =
            &mut client.connection
        {
            // One can arrive during the turn, while a slow script lets other clients in.
            if remote.arrival().is_some() {
                self.mark_ready(id);
            } else if wants_input {
                remote.ask_for_read(&mut self.threads, input.next_read_bytes());
            }
        }
    }

    /// Gives a client's I/O thread what the gate has released. Returns how much that was, and
    /// whether more could follow.
    pub(super) fn hand_over(&mut self, id: ClientId) -> (usize, bool) {
        let client = self.slots[id.slot()].as_mut().expect("the client has not been freed");
        let remote = remote_of(&mut client.connection).expect("an I/O thread owns the socket");
        let buffer_bytes = client.output.reply.bytes.len();
        let sendable = client.output.sendable(self.gate.released_offset);
        if sendable.is_empty() {
            return (0, false);
        } else if sendable.len() == buffer_bytes && buffer_bytes >= UNCOPIED_BYTES {
            let buffer = std::mem::take(&mut client.output.reply.bytes);
            client.output.handed_spare_bytes += block_size(buffer.capacity()) - buffer_bytes;
            remote.send_buffer(&mut self.threads, buffer);
            client.output.handed_bytes = remote.held_bytes();
            return (buffer_bytes, false);
        }
        let count = sendable.len().min(WINDOW_BYTES as usize);
        remote.send(&mut self.threads, &sendable[..count]);
        let more = count < sendable.len() && remote.has_room();
        client.output.advance(count);
        (count, more)
    }

    /// Whether all that a client has been sent has reached its socket. If not, it will be queued
    /// for sending when that may have changed.
    pub(super) fn flush(&mut self, id: ClientId) -> bool {
        let client = self.slots[id.slot()].as_mut().expect("the client has not been freed");
        remote_of(&mut client.connection).is_none_or(|remote| remote.flush(&mut self.threads))
    }
}
