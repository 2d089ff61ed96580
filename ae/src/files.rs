//! The watched files, in a table indexed by descriptor.
//!
//! The kernel reuses a descriptor's number at once. If one handler closes file 7 and the next
//! accepts a new file 7, an event collected earlier in the turn must not reach the newcomer. So an
//! event's token holds a serial number beside the descriptor, and both have to match.
//!
//! ```text
//! | serial number: the rest of a word | descriptor: 24 bits |
//! ```

use std::os::fd::RawFd;

/// Called with the application, the `data` given to `watch`, and what the file is ready for.
pub type FileHandler<A> = fn(&mut A, u64, Ready);

/// What to watch a file for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Interest {
    /// Input, or a connection to accept.
    Read,
    /// Room to write.
    Write,
    /// Either.
    Both,
}

impl From<Interest> for mio::Interest {
    fn from(interest: Interest) -> Self {
        match interest {
            Interest::Read => Self::READABLE,
            Interest::Write => Self::WRITABLE,
            Interest::Both => Self::READABLE | Self::WRITABLE,
        }
    }
}

/// What a file has become ready for. An error counts as all three: the next call on the file
/// reports it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Ready {
    /// A read will not block.
    pub readable: bool,
    /// A write will not block.
    pub writable: bool,
    /// The other end will send no more, and no later event will say so again.
    pub hung_up: bool,
}

impl Ready {
    pub(crate) fn from_event(event: &mio::event::Event) -> Self {
        let hung_up = event.is_read_closed() || event.is_error();
        let writable = event.is_writable() || event.is_write_closed() || event.is_error();
        Self { readable: event.is_readable() || hung_up, writable, hung_up }
    }
}

/// Names a watched file.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct FileId(usize);

const FD_BITS: u32 = 24;

impl FileId {
    pub(crate) fn token(self) -> mio::Token {
        mio::Token(self.0)
    }

    fn index(self) -> usize {
        self.0 & ((1 << FD_BITS) - 1)
    }
}

struct Watched<A> {
    id: FileId,
    handler: FileHandler<A>,
    data: u64,
}

pub(crate) struct Files<A> {
    by_fd: Vec<Option<Watched<A>>>,
    serial: usize,
}

impl<A> Files<A> {
    pub(crate) fn new() -> Self {
        Self { by_fd: Vec::new(), serial: 0 }
    }

    pub(crate) fn new_id(&mut self, fd: RawFd) -> FileId {
        let index = fd as usize;
        assert!(index < 1 << FD_BITS, "descriptor {fd} is too large to watch");
        self.serial = self.serial.wrapping_add(1);
        FileId(self.serial << FD_BITS | index)
    }

    pub(crate) fn insert(&mut self, id: FileId, handler: FileHandler<A>, data: u64) {
        if id.index() >= self.by_fd.len() {
            self.by_fd.resize_with(id.index() + 1, || None);
        }
        self.by_fd[id.index()] = Some(Watched { id, handler, data });
    }

    pub(crate) fn remove(&mut self, id: FileId) -> Option<RawFd> {
        self.by_fd.get_mut(id.index())?.take_if(|watched| watched.id == id)?;
        Some(id.index() as RawFd)
    }

    pub(crate) fn handler(&self, token: mio::Token) -> Option<(FileHandler<A>, u64)> {
        let id = FileId(token.0);
        let watched = self.by_fd.get(id.index())?.as_ref()?;
        (watched.id == id).then_some((watched.handler, watched.data))
    }
}
