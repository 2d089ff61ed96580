//! Writing a new log: the data as it is now, then whatever comes down the pipe.
//!
//! This is the forked child's part of a rewrite, so it does not log.

use std::io::{self, ErrorKind, Read, Write};

use super::{seal, units};

const BATCH_BYTES: usize = 64 * 1024;

/// How the base is to be written.
#[derive(Clone, Copy, Debug)]
pub struct Form {
    /// As a snapshot, or else as commands.
    pub preamble: bool,
    pub checksum: bool,
    pub time_ms: i64,
}

/// Writes the base of a log. `write_data` produces the snapshot or the commands that `form` names.
pub fn write(
    out: &mut dyn Write,
    form: Form,
    write_data: impl FnOnce(&mut dyn Write) -> io::Result<()>,
) -> io::Result<()> {
    if form.checksum && !form.preamble {
        let mut sealer = Sealer::new(out, form.time_ms);
        write_data(&mut sealer)?;
        sealer.flush()?;
    } else {
        write_data(out)?;
    }
    if form.checksum { out.write_all(&seal::mark(form.time_ms)) } else { Ok(()) }
}

/// Copies the parent's later writes to the new log, until the parent closes the pipe.
pub fn drain(pipe: &mut impl Read, out: &mut dyn Write) -> io::Result<()> {
    let mut buffer = vec![0; 256 * 1024];
    loop {
        match pipe.read(&mut buffer) {
            Ok(0) => return Ok(()),
            Ok(count) => out.write_all(&buffer[..count])?,
            Err(error) if error.kind() == ErrorKind::Interrupted => {}
            Err(error) => return Err(error),
        }
    }
}

/// Groups a stream of commands into batches, each with its header. The file must be synced before
/// it is used, since every header vouches for all before it.
pub struct Sealer<'a> {
    out: &'a mut dyn Write,
    /// For the headers from now on.
    pub time_ms: i64,
    unsealed: Vec<u8>,
    /// How much to gather before looking for whole units again.
    look_at_bytes: usize,
}

impl<'a> Sealer<'a> {
    pub fn new(out: &'a mut dyn Write, time_ms: i64) -> Self {
        Self { out, time_ms, unsealed: Vec::new(), look_at_bytes: BATCH_BYTES }
    }
}

impl Write for Sealer<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.unsealed.extend_from_slice(bytes);
        if self.unsealed.len() >= self.look_at_bytes {
            self.flush()?;
        }
        Ok(bytes.len())
    }

    /// Seals the whole units written so far.
    fn flush(&mut self) -> io::Result<()> {
        let whole = units::scan(&self.unsealed).whole;
        if whole > 0 {
            let mut batch = Vec::with_capacity(seal::LONGEST_LINE + whole);
            seal::put_batch(&mut batch, [&self.unsealed[..whole]].into_iter(), self.time_ms, 0);
            self.out.write_all(&batch)?;
            self.unsealed.drain(..whole);
        }
        self.look_at_bytes = BATCH_BYTES.max(2 * self.unsealed.len());
        Ok(())
    }
}
