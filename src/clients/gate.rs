//! The reply gate: nothing is sent that shows a write which could still be lost.
//!
//! A reply names the offset of the effect stream that it depends on, and leaves when the gate has
//! passed that offset. The AOF moves the gate, and with `min-replicas-to-ack` the replicas must
//! have passed it too. Messages that answer no request, such as published ones, wait in the same way.

use std::collections::BTreeSet;

use super::output::Output;
use super::{Client, ClientId, Clients, Modes};
use crate::commands::Error;
use crate::resp::Reply;

#[derive(Default)]
pub struct Gate {
    /// Effects up to this offset are as safe as `appendfsync` promises. Replicas are sent so much.
    pub durable_offset: u64,
    /// Enough replicas have those up to this offset. `None` if none need to.
    confirmed_offset: Option<u64>,
    /// The lower of the two. Clients are shown so much.
    pub released_offset: u64,
    /// Effects from this offset on will go to the AOF as one batch, and be released together.
    pub batch_start: u64,
    /// Clients whose next reply waits, by the offset that it waits for.
    pub(super) held: BTreeSet<(u64, ClientId)>,
}

impl Gate {
    #[inline]
    pub fn make_durable(&mut self, offset: u64) {
        self.durable_offset = offset;
        self.released_offset = offset.min(self.confirmed_offset.unwrap_or(u64::MAX));
    }

    pub fn confirm(&mut self, offset: Option<u64>) {
        self.confirmed_offset = offset;
        self.make_durable(self.durable_offset);
    }

    pub fn waiting_clients(&self) -> usize {
        self.held.len()
    }
}

impl Clients {
    /// Starts a reply, and returns where it begins.
    #[inline(always)]
    pub fn begin_reply(&mut self, id: ClientId) -> usize {
        self.limit_reply(id);
        let output = &mut self[id].output;
        output.writing = true;
        output.reply.bytes.len()
    }

    /// Ends the reply that began at `start`. It must not leave before the gate has passed `offset`.
    #[inline(always)]
    pub fn end_reply(&mut self, id: ClientId, start: usize, offset: u64) {
        if self[id].modes.intersects(Modes::AFTER_REPLY) {
            self.mute_or_extend_reply(id, start);
        }
        let released_offset = self.gate.released_offset;
        let output = &mut self[id].output;
        (output.writing, output.reply.limit) = (false, usize::MAX);
        // In a pipeline that is all, nearly every time.
        if offset > released_offset || !output.queued || output.is_large() {
            self.submit(id, start, 1, offset);
        }
    }

    /// Drops the reply if it is not wanted, adds the messages that had to wait for its end, and moves
    /// on the modes that last for one request.
    #[cold]
    fn mute_or_extend_reply(&mut self, id: ClientId, start: usize) {
        let client = &mut self[id];
        if client.modes.intersects(Modes::MUTED) {
            client.output.reply.truncate(start);
            client.output.reply.overflowed &= client.is_closed();
        }
        client.output.reply.append(&std::mem::take(&mut client.output.deferred));
        client.modes.set(Modes::SKIP_THIS_REPLY, client.modes.contains(Modes::SKIP_NEXT_REPLY));
        if !client.modes.contains(Modes::IN_TRANSACTION) {
            client.modes.set(Modes::ASKING, client.modes.contains(Modes::ASKS_NEXT));
        }
        client.modes.remove(Modes::SKIP_NEXT_REPLY | Modes::DEFERRED_PUSHES | Modes::ASKS_NEXT);
    }

    /// Queues what has been written from `start` on, which is so many `replies`, to be sent once
    /// the gate has passed `offset`.
    #[inline(always)]
    pub fn submit(&mut self, id: ClientId, start: usize, replies: usize, offset: u64) {
        let Gate { released_offset, batch_start, .. } = self.gate;
        let output = &mut self[id].output;
        if offset > released_offset {
            output.hold(start, replies, offset, batch_start);
        }
        let is_large = output.is_large();
        if !output.queued {
            self.mark_sending(id);
        }
        if is_large {
            self.enforce_limits(id);
            if replies > 0 {
                self.send_if_full(id);
            }
        }
    }

    /// Sends a message that answers no request, once the gate has passed `offset`.
    pub fn push(&mut self, id: ClientId, offset: u64, write: impl FnOnce(&mut Reply)) {
        let Some(client) = self.get_mut(id).filter(|client| !client.is_closed()) else { return };
        let Output { reply, deferred, writing, .. } = &mut client.output;
        if *writing {
            // It follows the client's own reply, whose hold will cover it.
            deferred.protocol = reply.protocol;
            deferred.limit = reply.aside().limit;
            write(deferred);
            client.modes.insert(Modes::DEFERRED_PUSHES);
        } else {
            let start = reply.bytes.len();
            write(reply);
            self.submit(id, start, 0, offset);
        }
    }

    /// Queues the clients whose next reply waits for no more than `offset`.
    pub(super) fn release_held(&mut self, offset: u64) {
        while let Some(&(awaited, id)) = self.gate.held.first()
            && awaited <= offset
        {
            self.gate.held.pop_first();
            if self.get(id).is_some() {
                self.mark_sending(id);
            }
        }
    }

    /// Replaces every reply that waits at the gate with `error`. Returns how many clients had one.
    pub fn fail_held_replies(&mut self, error: &Error) -> usize {
        self.release_held(u64::MAX);
        let released_offset = self.gate.released_offset;
        let mut failed = 0;
        for id in self.sending.clone() {
            if let Some(client) = self.get_mut(id)
                && client.output.held_until() > released_offset
            {
                client.output.fail_holds(released_offset + 1..=u64::MAX, error);
                failed += 1;
            }
        }
        failed
    }

    /// Replaces with `error` the replies that wait for a confirmation of at most `offset`, and
    /// returns how many. Without `everybody` it passes over clients whose socket is full.
    ///
    /// A client that would miss a message is closed instead. The write may yet be confirmed, and a
    /// lost connection is how a cache or a subscriber learns that it has not been told everything.
    pub fn fail_unconfirmed(&mut self, offset: u64, everybody: bool, error: &Error) -> usize {
        let Some(confirmed_offset) = self.gate.confirmed_offset else { return 0 };
        let unconfirmed = confirmed_offset + 1..=offset;
        self.release_held(offset);
        let ids = if everybody { Vec::from_iter(self.ids.clone()) } else { self.sending.clone() };
        let mut failed = 0;
        for id in ids {
            let Some(Client { output, .. }) = self.get_mut(id) else { continue };
            match output.held_within(&unconfirmed) {
                (0, false) => {}
                // In the middle of its own reply, no place in its buffer may move.
                (_, has_messages) if has_messages || output.writing => self.close(id),
                (replies, _) => {
                    output.fail_holds(unconfirmed.clone(), error);
                    failed += replies;
                    self.mark_sending(id);
                }
            }
        }
        failed
    }
}

/// The clients, for a feature that sends them messages about the running request.
pub struct Outbox<'a> {
    pub clients: &'a mut Clients,
    /// Covers all that the request has seen or done.
    pub offset: u64,
}

impl Outbox<'_> {
    #[inline]
    pub fn push(&mut self, id: ClientId, write: impl FnOnce(&mut Reply)) {
        self.clients.push(id, self.offset, write);
    }
}

#[cfg(test)]
mod tests {
    use crate::clients::testing::Rig;

    #[test]
    fn a_message_waits_for_the_end_of_a_reply_and_both_for_the_gate() {
        let mut rig = Rig::default();
        let id = rig.connect();
        let start = rig.clients.begin_reply(id);
        rig.clients.reply(id).array(1);
        rig.clients.push(id, 0, |reply| reply.status("news"));
        rig.clients.reply(id).int(7);
        rig.clients.end_reply(id, start, 50);
        assert_eq!(rig.delivered(id), "");
        rig.clients.gate.released_offset = 50;
        assert_eq!(rig.delivered(id), "*1 :7 +news");
    }

    #[test]
    fn a_closed_client_is_sent_nothing_and_departs_once() {
        let mut rig = Rig::default();
        let id = rig.connect();
        rig.clients.push(id, 0, |reply| reply.ok());
        rig.clients.close_after_reply(id);
        rig.clients.close(id);
        assert_eq!(rig.delivered(id), "");
        assert_eq!([rig.clients.next_departed(), rig.clients.next_departed()], [Some(id), None]);
    }
}
