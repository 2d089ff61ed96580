//! One client's session: what the server remembers between its requests.

use super::census;
use super::modes::Modes;
use super::output::Output;
use super::traffic::Flow;
use crate::commands::{Caller, CommandId};
use crate::net::{Connection, Socket, Transport};
use crate::resp::Args;
use crate::sys::alloc::block_size;

/// Names a client for as long as the server runs. Ids sort by age.
///
/// The low bits are its slot in the table of clients and the rest a serial number, so finding a
/// client is one index, and a stale id never finds the next client in that slot.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct ClientId(pub u64);

const SLOT_BITS: u32 = 22;

impl ClientId {
    pub fn new(serial: u64, slot: usize) -> Self {
        assert!(slot < 1 << SLOT_BITS);
        Self(serial << SLOT_BITS | slot as u64)
    }

    /// As `CLIENT ID` says it.
    pub fn serial(self) -> u64 {
        self.0 >> SLOT_BITS
    }

    #[inline]
    pub fn slot(self) -> usize {
        self.0 as usize & ((1 << SLOT_BITS) - 1)
    }
}

/// One command about to run.
#[derive(Clone, Copy)]
pub struct Call<'a> {
    pub client: ClientId,
    pub command: CommandId,
    pub args: Args<'a>,
    pub caller: Caller,
    /// The request as RESP, if it arrived so.
    pub encoded: Option<&'a [u8]>,
}

impl Call<'_> {
    /// The size of the request as RESP. A script's has never been that, and counts as nothing.
    #[inline(always)]
    pub fn request_bytes(&self) -> usize {
        match self.encoded {
            Some(encoded) => encoded.len(),
            None if self.caller == Caller::Script => 0,
            None => encoded_len(self.args),
        }
    }
}

#[inline(never)]
fn encoded_len(args: Args) -> usize {
    let header = |len: usize| "$0\r\n".len() + len.checked_ilog10().unwrap_or(0) as usize;
    header(args.len()) + args.iter().map(|arg| header(arg.len()) + arg.len() + 2).sum::<usize>()
}

/// Whether a client's next request can run.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum State {
    Ready,
    /// Its command has run, and waits for something before it can reply.
    Blocked,
    /// Its next request may not run yet, and is still in its input.
    Postponed(Postponed),
    /// It runs nothing more, and is closed once its replies have been sent.
    Finishing,
    /// It is freed at the end of this turn.
    Closed,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Postponed {
    /// By `CLIENT PAUSE`, or for a failover or a shutdown.
    Paused,
    /// It wants to write, and the AOF or the replicas are behind; or it is a primary, and the server
    /// is busy. Its socket is not read meanwhile.
    Backlog,
}

/// The memory that features hold on a client's behalf, in the client and in their own tables.
#[derive(Clone, Copy, Default)]
pub struct Charges {
    pub transaction: usize,
    pub subscriptions: usize,
    pub tracking: usize,
    pub blocking: usize,
    pub fieldsets: usize,
}

/// About what it takes to note a name twice: with its client, and in a table of names.
pub fn charge_for_name(name: &[u8]) -> usize {
    const TABLE_ENTRIES: usize = 128;
    2 * block_size(name.len()) + TABLE_ENTRIES
}

/// The same, where the table keeps a tree of clients under each name.
pub fn charge_for_listed_name(name: &[u8]) -> usize {
    const TREE_NODE: usize = 112;
    charge_for_name(name) + TREE_NODE
}

/// What a copy of a request's arguments takes.
pub fn charge_for_args(args: &[impl AsRef<[u8]>]) -> usize {
    let blocks = args.iter().map(|arg| block_size(arg.as_ref().len()));
    blocks.sum::<usize>() + block_size(args.len() * size_of::<Vec<u8>>())
}

/// What a client has said about itself.
#[derive(Default)]
pub struct Labels {
    pub name: String,
    pub library: String,
    pub library_version: String,
}

pub struct Client {
    pub id: ClientId,
    /// `None` for a stand-in that runs commands for a script or for the loader.
    pub connection: Option<Connection>,
    pub state: State,
    pub caller: Caller,
    pub output: Output,
    pub database: usize,
    /// The offset of the effect stream just after its last effect.
    pub write_offset: u64,
    pub last_command: Option<CommandId>,
    /// On the monotonic clock, as is the next.
    pub created_ms: u64,
    pub last_active_ms: u64,
    pub labels: Labels,
    pub modes: Modes,
    /// When it last sent anything, on the monotonic clock.
    pub last_read_ms: u64,
    pub flow: Flow,
    /// How many commands it has run, those of its scripts included.
    pub commands: u64,
    pub charges: Charges,
    /// The size of the requests that it has sent and that wait elsewhere than in its input.
    pub stored_request_bytes: usize,
    pub(super) counted: census::Entry,
    /// Whether it is in the queue of ready clients.
    pub(super) queued_to_run: bool,
}

impl Client {
    pub fn new(id: ClientId, caller: Caller, now_ms: u64) -> Self {
        Self {
            id,
            connection: None,
            state: State::Ready,
            caller,
            output: Output::default(),
            database: 0,
            write_offset: 0,
            last_command: None,
            created_ms: now_ms,
            last_active_ms: now_ms,
            labels: Labels::default(),
            modes: Modes::empty(),
            last_read_ms: now_ms,
            flow: Flow::default(),
            commands: 0,
            charges: Charges::default(),
            stored_request_bytes: 0,
            counted: census::Entry::default(),
            queued_to_run: false,
        }
    }

    #[inline]
    pub fn is_ready(&self) -> bool {
        matches!(self.state, State::Ready)
    }

    #[inline]
    pub fn is_authenticated(&self) -> bool {
        !self.modes.contains(Modes::UNAUTHENTICATED)
    }

    #[inline]
    pub fn input_capacity(&self) -> usize {
        self.connection.as_ref().map_or(0, |connection| connection.input.capacity())
    }

    pub fn is_closed(&self) -> bool {
        matches!(self.state, State::Closed)
    }

    pub fn is_connected(&self) -> bool {
        self.connection.is_some() && !self.is_closed()
    }

    /// Whether its socket has room, as far as is known.
    pub fn is_writable(&self) -> bool {
        self.connection.as_ref().is_some_and(Connection::is_writable)
    }

    /// Its socket, unless an I/O thread owns that.
    #[inline]
    pub(super) fn socket(&mut self) -> Option<&mut Socket> {
        match &mut self.connection.as_mut()?.transport {
            Transport::Direct(socket) => Some(socket),
            Transport::Threaded(_) => None,
        }
    }

    /// Whether it is to be read. A blocked or paused client is, or its leaving would go unnoticed.
    #[inline]
    pub(super) fn wants_input(&self) -> bool {
        match self.state {
            State::Ready => self.connection.as_ref().is_some_and(|own| !own.input.unparsed),
            State::Blocked | State::Postponed(Postponed::Paused) => true,
            State::Postponed(Postponed::Backlog) | State::Finishing | State::Closed => false,
        }
    }

    /// All the memory that it makes the server hold.
    pub fn memory_bytes(&self) -> usize {
        let Charges { transaction, subscriptions, tracking, blocking, fieldsets } = self.charges;
        let Labels { name, library, library_version } = &self.labels;
        size_of::<Self>()
            + (block_size(self.input_capacity()) + self.output.memory_bytes())
            + (transaction + subscriptions + tracking + blocking + fieldsets)
            + (name.len() + library.len() + library_version.len())
    }

    /// For the log file.
    pub fn describe(&self) -> String {
        format!(
            "id={} addr={}",
            self.id.serial(),
            self.connection.as_ref().map_or("", |connection| &connection.ends.peer)
        )
    }
}
