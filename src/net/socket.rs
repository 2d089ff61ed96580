//! A stream, and what its event loop knows of it. One thread owns it, and no other touches it.

use std::io::{self, ErrorKind, IoSlice};

use ae::{EventLoop, FileHandler, Interest, Ready};

use super::Stream;

pub struct Socket {
    pub stream: Stream,
    file: Option<ae::FileId>,
    /// What the loop last reported and no call has since disproved.
    pub readable: bool,
    pub writable: bool,
    hung_up: bool,
}

impl Socket {
    pub fn new(stream: Stream) -> Self {
        Self { stream, file: None, readable: false, writable: true, hung_up: false }
    }

    /// Has `event_loop` call `on_ready` with `data` for the stream's events.
    pub fn watch<A>(
        &mut self,
        event_loop: &mut EventLoop<A>,
        on_ready: FileHandler<A>,
        data: u64,
    ) -> io::Result<()> {
        self.file = Some(event_loop.watch(&self.stream, Interest::Both, on_ready, data)?);
        Ok(())
    }

    pub fn close<A>(self, event_loop: &mut EventLoop<A>) {
        // This fails only if the kernel has dropped the registration itself.
        let _ = self.file.map(|file| event_loop.unwatch(file));
    }

    /// Takes note of an event. Returns what can be done now: reading, and writing that was stuck.
    #[inline]
    pub fn note(&mut self, ready: Ready) -> (bool, bool) {
        let readable = ready.readable || self.stream.writes_to_receive();
        self.readable |= readable;
        self.hung_up |= ready.hung_up;
        (readable, ready.writable && !std::mem::replace(&mut self.writable, true))
    }

    /// Reads once, and appends at most `limit` bytes to `buffer`. `None` means nothing for now, and
    /// zero that the other end has finished.
    #[inline]
    pub fn receive(&mut self, buffer: &mut Vec<u8>, limit: usize) -> io::Result<Option<usize>> {
        match self.stream.receive(buffer, limit) {
            Ok(count) => {
                // A short read has drained the socket, which saves a second call to find that out.
                self.readable = count == limit || self.hung_up;
                Ok(Some(count))
            }
            Err(error) if error.kind() == ErrorKind::WouldBlock => {
                self.readable = false;
                Ok(None)
            }
            Err(error) if error.kind() == ErrorKind::Interrupted => Ok(None),
            Err(error) => Err(error),
        }
    }

    /// Writes once, and says how much. The rest of `bytes` must be the next thing sent.
    #[inline]
    pub fn send(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let result = self.stream.send(bytes);
        self.note_sent(result, bytes.len())
    }

    /// Likewise, for a stream that [can gather](Stream::can_gather).
    pub fn send_gathered(&mut self, pieces: &[IoSlice]) -> io::Result<usize> {
        let result = self.stream.send_gathered(pieces);
        self.note_sent(result, pieces.iter().map(|piece| piece.len()).sum())
    }

    #[inline]
    fn note_sent(&mut self, result: io::Result<usize>, offered_bytes: usize) -> io::Result<usize> {
        match result {
            Ok(count) => {
                self.writable = count == offered_bytes;
                Ok(count)
            }
            Err(error) if error.kind() == ErrorKind::WouldBlock => {
                self.writable = false;
                Ok(0)
            }
            Err(error) if error.kind() == ErrorKind::Interrupted => Ok(0),
            Err(error) => Err(error),
        }
    }
}
