//! The effect stream: what commands did, as commands that will do the same again.
//!
//! Effects are encoded once, in RESP, and every byte has an offset. The log and the replicas read
//! them from here; when neither is on, nothing is encoded.
//!
//! A *unit* is all that one request caused. A unit of several commands is wrapped in `MULTI` and
//! `EXEC`, so that a reader applies all of it or none. An `INCR` that finds its key expired gives:
//!
//! ```text
//! MULTI    SELECT 0    DEL k    INCR k    EXEC
//! ```

use std::ops::Range;

use crate::resp::put_command;
use crate::text::number::Digits;

const MULTI: &[u8] = b"*1\r\n$5\r\nMULTI\r\n";
const EXEC: &[u8] = b"*1\r\n$4\r\nEXEC\r\n";

#[derive(Default)]
pub struct Effects {
    /// Whether anything reads the stream.
    pub enabled: bool,
    buffer: Vec<u8>,
    /// The offset of the first byte in `buffer`.
    start_offset: u64,
    /// Parts of `buffer` that change no data, and so are not for the log.
    replicas_only: Vec<Range<usize>>,
    /// The database that a reader of the stream has selected.
    database: Option<usize>,
    unit_start: usize,
    unit_commands: usize,
    /// How many whole units `buffer` holds.
    units: u64,
}

/// The whole units that have been emitted since the stream was last drained.
pub struct EffectBatch<'a> {
    pub bytes: &'a [u8],
    /// The offset just after them.
    pub end_offset: u64,
    pub units: u64,
    /// The database that the stream has selected, unless the next effect will name one anyway.
    pub database: Option<usize>,
    replicas_only: &'a [Range<usize>],
}

impl<'a> EffectBatch<'a> {
    /// The runs of bytes that belong in the log.
    pub fn logged(&self) -> impl Iterator<Item = &'a [u8]> + Clone {
        let starts = [0].into_iter().chain(self.replicas_only.iter().map(|skipped| skipped.end));
        let ends = self.replicas_only.iter().map(|skipped| skipped.start).chain([self.bytes.len()]);
        starts.zip(ends).map(|(start, end)| &self.bytes[start..end])
    }
}

impl Effects {
    /// The offset just after the last whole unit.
    #[inline]
    pub fn offset(&self) -> u64 {
        self.start_offset + self.unit_start as u64
    }

    /// An offset inside the unit being emitted, whose end is not known yet. Readers move by whole
    /// units, so one that has reached this has the unit.
    #[inline]
    pub fn offset_within_unit(&self) -> u64 {
        self.offset() + 1
    }

    /// The offset up to which the stream has been drained.
    #[inline]
    pub fn drained_offset(&self) -> u64 {
        self.start_offset
    }

    /// The bytes that wait to be drained.
    #[inline]
    pub fn buffered_bytes(&self) -> usize {
        self.buffer.len()
    }

    pub fn allocated_bytes(&self) -> usize {
        self.buffer.capacity()
    }

    pub fn emit(&mut self, database: usize, args: &[impl AsRef<[u8]>]) {
        if self.enabled {
            self.start_command(database);
            put_command(&mut self.buffer, args);
        }
    }

    /// Emits a command that is already RESP: as a rule, the very bytes that the client sent.
    #[inline]
    pub fn emit_encoded(&mut self, database: usize, command: &[u8]) {
        if self.enabled {
            self.start_command(database);
            self.buffer.extend_from_slice(command);
        }
    }

    /// Emits a command that changes no data, such as `PUBLISH`.
    pub fn emit_for_replicas(&mut self, args: &[impl AsRef<[u8]>]) {
        if self.enabled {
            let start = self.buffer.len();
            self.unit_commands += 1;
            put_command(&mut self.buffer, args);
            self.replicas_only.push(start..self.buffer.len());
        }
    }

    #[inline]
    fn start_command(&mut self, database: usize) {
        self.unit_commands += 1;
        if self.database != Some(database) {
            self.database = Some(database);
            put_command(&mut self.buffer, &[b"SELECT", &*Digits::int(database)]);
        }
    }

    /// Makes the next effect name its database, for a reader that joins the stream here.
    pub fn forget_database(&mut self) {
        self.database = None;
    }

    /// Ends the unit, and says whether there was anything in it.
    #[inline]
    pub fn end_unit(&mut self) -> bool {
        if self.unit_commands > 1 {
            self.wrap_unit();
        }
        self.unit_start = self.buffer.len();
        let any = std::mem::take(&mut self.unit_commands) > 0;
        self.units += u64::from(any);
        any
    }

    fn wrap_unit(&mut self) {
        self.buffer.splice(self.unit_start..self.unit_start, MULTI.iter().copied());
        self.buffer.extend_from_slice(EXEC);
        for moved in
            self.replicas_only.iter_mut().rev().take_while(|range| range.start >= self.unit_start)
        {
            *moved = moved.start + MULTI.len()..moved.end + MULTI.len();
        }
    }

    /// Hands the whole units to `read`, if there are any, and forgets them.
    pub fn drain(&mut self, read: impl FnOnce(&EffectBatch)) {
        const KEPT_BYTES: usize = 1 << 20;
        let size = self.unit_start;
        if size == 0 {
            return;
        }
        let whole = self.replicas_only.partition_point(|range| range.start < size);
        let replicas_only = &self.replicas_only[..whole];
        let units = std::mem::take(&mut self.units);
        read(&EffectBatch {
            units,
            database: self.database,
            bytes: &self.buffer[..size],
            end_offset: self.offset(),
            replicas_only,
        });

        self.replicas_only.drain(..whole);
        self.replicas_only
            .iter_mut()
            .for_each(|range| *range = range.start - size..range.end - size);
        self.buffer.drain(..size);
        self.buffer.shrink_to(KEPT_BYTES);
        (self.start_offset, self.unit_start) = (self.offset(), 0);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn words(bytes: &[u8]) -> String {
        let lines = str::from_utf8(bytes).unwrap().lines();
        lines.filter(|line| !line.starts_with(['*', '$'])).collect::<Vec<_>>().join(" ")
    }

    #[test]
    fn a_unit_of_several_commands_is_a_transaction() {
        let mut effects = Effects { enabled: true, ..Effects::default() };
        effects.emit(3, &["DEL", "a"]);
        effects.end_unit();
        effects.emit_for_replicas(&["PUBLISH", "c", "m"]);
        effects.emit(3, &["INCR", "a"]);
        effects.end_unit();
        effects.emit(3, &["DEL", "unfinished"]);

        let mut seen = None;
        effects.drain(|batch| {
            seen = Some((words(batch.bytes), words(&batch.logged().collect::<Vec<_>>().concat())))
        });
        let (all, logged) = seen.unwrap();
        assert_eq!(all, "SELECT 3 DEL a MULTI PUBLISH c m INCR a EXEC");
        assert_eq!(logged, "SELECT 3 DEL a MULTI INCR a EXEC");
    }
}
