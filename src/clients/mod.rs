//! Clients: their ids, buffers and limits, the queues that they wait in, and the reply gate.
//!
//! This module knows no feature. A feature marks its clients with a [mode](Modes), and keeps what
//! else it must remember in a [`PerClient`] table of its own.
//!
//! A client is closed in two steps. [`Clients::close`] only marks it and queues it. The server then
//! tells each feature, and frees it at the end of the turn. So anything may close a client without
//! calling upward, and an id stays good while any handler runs, even one that kills its own client.
//!
//! The counterpart in Redis is `networking.c`.

mod census;
mod client;
pub mod commands;
pub mod debug_protocol;
mod gate;
mod limits;
mod modes;
mod output;
pub mod pause;
mod per_client;
pub mod redirection;
mod sockets;
#[cfg(test)]
pub mod testing;
mod threaded;
mod traffic;

use std::collections::{BTreeSet, VecDeque};
use std::ops::{Index, IndexMut};

pub use census::Marks;
use census::{Census, Entry};
pub use client::{
    Call, Client, ClientId, Postponed, State, charge_for_args, charge_for_listed_name,
    charge_for_name,
};
pub use gate::{Gate, Outbox};
pub use modes::{ClientKind, Modes};
pub use per_client::PerClient;
pub use traffic::{Flow, Traffic};

use crate::commands::Caller;
use crate::net::threads::IoThreads;
use crate::net::{Connection, Socket, Transport};
use crate::resp::Reply;

#[derive(Default)]
pub struct Clients {
    slots: Vec<Option<Box<Client>>>,
    free_slots: Vec<usize>,
    last_serial: u64,
    /// Oldest first.
    ids: BTreeSet<ClientId>,
    pub census: Census,
    /// How many have a connection.
    pub connected: usize,
    /// Clients with input to read or to run. The loop is edge-triggered, so one that has some left
    /// after its share of a turn would be forgotten if it were not put back here.
    ready: VecDeque<ClientId>,
    /// Clients with replies to send.
    sending: Vec<ClientId>,
    pub gate: Gate,
    /// Indexed by [`Postponed`].
    postponed: [Vec<ClientId>; 2],
    /// Clients that will run nothing more, and that the features have not yet been told about.
    departed: Vec<ClientId>,
    closed: Vec<ClientId>,
    /// What freeing those will give back.
    pub closed_bytes: usize,
    /// The read buffer of every client that has no partial request to keep.
    pub shared_input: Vec<u8>,
    /// The reply buffer that is lent to a client with none of its own.
    shared_output: Vec<u8>,
    pub threads: IoThreads,
    limits: limits::Limits,
    /// `cluster-enabled`.
    in_cluster: bool,
    pub pauses: pause::Pauses,
    pub traffic: Traffic,
    pub recent_senders: traffic::RecentSenders,
    /// On the monotonic clock, as of the server's last look.
    pub now_ms: u64,
}

impl Clients {
    pub fn add(&mut self, caller: Caller, now_ms: u64) -> ClientId {
        let slot = self.free_slots.pop().unwrap_or_else(|| {
            self.slots.push(None);
            self.slots.len() - 1
        });
        self.last_serial += 1;
        let id = ClientId::new(self.last_serial, slot);
        self.slots[slot] = Some(Box::new(Client::new(id, caller, now_ms)));
        self.ids.insert(id);
        id
    }

    pub fn attach(&mut self, id: ClientId, connection: Connection) {
        self.reply(id).may_splice = matches!(&connection.transport, Transport::Direct(socket) if socket.stream.can_gather());
        self[id].connection = Some(connection);
        self.connected += 1;
        self.recount(id);
    }

    /// Where a client's reply is written.
    #[inline]
    pub fn reply(&mut self, id: ClientId) -> &mut Reply {
        &mut self[id].output.reply
    }

    /// `None` once the client has been freed.
    #[inline]
    pub fn get(&self, id: ClientId) -> Option<&Client> {
        self.slots.get(id.slot())?.as_deref().filter(|client| client.id == id)
    }

    #[inline]
    pub fn get_mut(&mut self, id: ClientId) -> Option<&mut Client> {
        self.slots.get_mut(id.slot())?.as_deref_mut().filter(|client| client.id == id)
    }

    /// The clients that have an open connection, oldest first.
    pub fn iter(&self) -> impl Iterator<Item = &Client> {
        self.ids.iter().map(|&id| &self[id]).filter(|client| client.is_connected())
    }

    /// The connected client with this number in `CLIENT ID`.
    pub fn by_number(&self, number: i64) -> Option<&Client> {
        let serial = u64::try_from(number).ok().filter(|&serial| serial <= self.last_serial)?;
        let id = *self.ids.range(ClientId::new(serial, 0)..).next()?;
        Some(&self[id]).filter(|client| id.serial() == serial && client.is_connected())
    }

    /// Brings the census up to date for one client.
    #[inline]
    pub fn recount(&mut self, id: ClientId) {
        let client = &mut self[id];
        let new = Entry::of(client);
        let old = std::mem::replace(&mut client.counted, new);
        let (input_bytes, output_bytes) = (client.input_capacity(), client.output.unsent_bytes());
        self.census.input_peak.note(input_bytes);
        self.census.output_peak.note(output_bytes);
        if new != old {
            self.census.replace(id, old, new);
        }
    }

    /// Starts or stops keeping the evictable clients in order of size.
    fn order_by_size(&mut self, wanted: bool) {
        if wanted != self.census.by_size.is_some() {
            let evictable = self.iter().filter(|c| c.counted.marks.contains(Marks::EVICTABLE));
            let sizes = evictable.map(|client| (client.counted.bytes, client.id));
            self.census.by_size = wanted.then(|| sizes.collect());
        }
    }

    pub fn slot_count(&self) -> usize {
        self.slots.len()
    }

    pub fn in_slot(&self, slot: usize) -> Option<ClientId> {
        self.slots[slot].as_ref().map(|client| client.id)
    }

    /// Queues a client to be read and run, unless it is queued already.
    pub fn mark_ready(&mut self, id: ClientId) {
        if !std::mem::replace(&mut self[id].queued_to_run, true) {
            self.ready.push_back(id);
        }
    }

    pub fn ready_count(&self) -> usize {
        self.ready.len()
    }

    /// The clients that are queued to run, in their order.
    pub fn upcoming(&self) -> impl Iterator<Item = &Client> {
        self.ready.iter().filter_map(|&id| self.get(id))
    }

    pub fn any_ready(&self) -> bool {
        !self.ready.is_empty()
    }

    pub fn next_ready(&mut self) -> Option<ClientId> {
        let id = self.ready.pop_front()?;
        self.get_mut(id)?.queued_to_run = false;
        Some(id)
    }

    /// Queues a client to be written to, unless it is queued already.
    #[inline]
    pub fn mark_sending(&mut self, id: ClientId) {
        let client = &mut self[id];
        if client.connection.is_some() && !std::mem::replace(&mut client.output.queued, true) {
            self.sending.push(id);
        }
    }

    pub fn postpone(&mut self, id: ClientId, reason: Postponed) {
        self[id].state = State::Postponed(reason);
        self.postponed[reason as usize].push(id);
        self.recount(id);
    }

    /// Lets the clients postponed for `reason` try their request again.
    pub fn resume(&mut self, reason: Postponed) {
        for id in std::mem::take(&mut self.postponed[reason as usize]) {
            if let Some(client) = self.get_mut(id)
                && matches!(client.state, State::Postponed(other) if other == reason)
            {
                client.state = State::Ready;
                self.mark_ready(id);
                self.recount(id);
            }
        }
    }
}

impl Index<ClientId> for Clients {
    type Output = Client;

    #[inline]
    fn index(&self, id: ClientId) -> &Client {
        self.get(id).expect("the client has not been freed")
    }
}

impl IndexMut<ClientId> for Clients {
    #[inline]
    fn index_mut(&mut self, id: ClientId) -> &mut Client {
        self.get_mut(id).expect("the client has not been freed")
    }
}

impl Clients {
    /// Closes a client at the end of this turn, and drops its unsent replies.
    pub fn close(&mut self, id: ClientId) {
        if !self[id].is_closed() {
            self.depart(id, State::Closed);
            self.closed.push(id);
            self[id].output.abandon();
            self.closed_bytes += self[id].memory_bytes();
        }
    }

    /// Closes a client once it has been sent the replies that it has so far.
    pub fn close_after_reply(&mut self, id: ClientId) {
        if self[id].kind() == ClientKind::Primary {
            self.close(id);
        } else if !self[id].is_closed() {
            self.depart(id, State::Finishing);
            self.mark_sending(id);
        }
    }

    /// Closes a client. One whose request is running is first sent its reply.
    pub fn disconnect(&mut self, id: ClientId) {
        if self[id].output.writing { self.close_after_reply(id) } else { self.close(id) }
    }

    fn depart(&mut self, id: ClientId, state: State) {
        if std::mem::replace(&mut self[id].state, state) != State::Finishing {
            self.departed.push(id);
        }
        self.recount(id);
    }

    /// A client that has been closed, or is finishing. Each is given once.
    #[inline]
    pub fn next_departed(&mut self) -> Option<ClientId> {
        self.departed.pop()
    }

    /// A client that is to be [freed](Self::free), once no feature remembers it.
    pub fn next_closed(&mut self) -> Option<ClientId> {
        self.closed_bytes = 0;
        self.closed.pop()
    }

    /// Returns its socket, if that is this thread's to close.
    pub fn free(&mut self, id: ClientId) -> Option<Socket> {
        let client = self.slots[id.slot()].take().expect("a client is freed once");
        self.ids.remove(&id);
        self.free_slots.push(id.slot());
        self.connected -= usize::from(client.connection.is_some());
        let held_bytes = client.output.handed_bytes + client.output.handed_spare_bytes;
        match client.connection?.transport {
            Transport::Direct(socket) => return Some(socket),
            Transport::Threaded(remote) => self.threads.close(&remote, held_bytes),
        }
        None
    }
}
