//! Start-up: finding the data, loading it, and leaving a log that can be appended to.
//!
//! With the log on, the first of these that exists is the data:
//!
//! 1. the log;
//! 2. the folder of logs that Redis 7 and Valkey keep, which is then set aside;
//! 3. the snapshot. Redis would start empty here.
//!
//! In the last two cases a log is written before any client is served. Nothing on disk is changed
//! until everything has loaded, and a crash at any step leaves what the next start can finish.

use std::io::{self, ErrorKind, Write};
use std::time::Duration;

use super::aof::{Chunk, Cut, Fault, Reader, manifest, repair, seal};
use super::disk::{Access, File, SharedDisk};
use super::draft;
use super::window::Window;

/// At most this much of a log's unvouched end is written again at a start. More comes only from
/// `appendfsync no`, which has no sync that can fail.
const REFRESHED_BYTES: u64 = 128 << 20;
/// Without headers nothing is vouched for, and writing a whole log again at each start costs too much.
const REFRESHED_PLAIN_BYTES: u64 = 4 << 20;

/// What the data is loaded into. An error is its cause, in words.
pub trait Target {
    /// A file of `size` bytes is about to be read.
    fn start_file(&mut self, size: u64);
    /// Reads a snapshot to its end. `in_log` says that commands follow, which may touch expired keys.
    fn load_snapshot(&mut self, input: &mut Window, in_log: bool) -> Result<(), String>;
    fn replay(&mut self, chunk: &Chunk) -> Result<(), String>;
    /// Writes all that has been loaded as the base of a new log.
    fn write_base(&mut self, out: &mut dyn Write) -> io::Result<()>;
}

#[derive(Debug, thiserror::Error)]
#[error("{name}: {cause}")]
pub struct Error {
    name: String,
    cause: String,
}

/// Names the file that an error is about.
trait About<T> {
    fn about(self, name: &str) -> Result<T, Error>;
}

impl<T, E: ToString> About<T> for Result<T, E> {
    fn about(self, name: &str) -> Result<T, Error> {
        self.map_err(|cause| Error { name: name.into(), cause: cause.to_string() })
    }
}

pub struct Recovery {
    pub disk: SharedDisk,
    pub log_name: String,
    pub log_folder: String,
    pub snapshot_name: String,
    /// `aof-load-truncated`.
    pub load_torn: bool,
    pub checksum: bool,
    pub unix_ms: i64,
}

/// A log that is synced and holds all the data.
pub struct OpenLog {
    pub file: File,
    /// The part that its last rewrite wrote.
    pub base_size: u64,
    /// What the data came from, in the words of Redis's log line.
    pub source: Option<&'static str>,
    /// What a clean shutdown noted at the end of the log.
    pub note: Option<String>,
}

/// A log file that has been read as far as it goes.
struct Replayed {
    reader: Reader,
    preamble_size: u64,
    torn: Option<Cut>,
}

/// Whether a file starts as a snapshot does.
pub fn starts_with_snapshot(window: &mut Window) -> io::Result<bool> {
    let start = window.peek(6)?;
    Ok(start.starts_with(b"REDIS") || start.starts_with(b"VALKEY"))
}

/// Opens a log and takes its lock, which a server that has just been killed may hold a moment longer.
pub fn lock_log(disk: &SharedDisk, name: &str) -> io::Result<Option<File>> {
    for _ in 0..25 {
        match disk.open(name, Access::Write) {
            Err(error) if error.kind() == ErrorKind::WouldBlock => {
                std::thread::sleep(Duration::from_millis(20))
            }
            Err(error) if error.kind() == ErrorKind::NotFound => return Ok(None),
            opened => return opened.map(Some),
        }
    }
    Err(io::Error::new(ErrorKind::WouldBlock, "it is locked: another server is using this log"))
}

impl Recovery {
    /// Loads the snapshot, and says whether there is one.
    pub fn load_snapshot(&self, target: &mut dyn Target) -> Result<bool, Error> {
        let name = &self.snapshot_name;
        if !self.disk.exists(name).about(name)? {
            return Ok(false);
        }
        let mut window = self.disk.open(name, Access::Read).and_then(Window::new).about(name)?;
        target.start_file(window.remaining());
        target.load_snapshot(&mut window, false).about(name).map(|()| true)
    }

    /// Loads the data of a server whose log is on.
    pub fn open_log(&self, target: &mut dyn Target) -> Result<OpenLog, Error> {
        let (name, imported) = (&self.log_name, format!("{}.imported", self.log_name));
        let has_folder = self.disk.exists(&self.manifest_name()).about(&self.log_folder)?;
        if !has_folder
            && !self.disk.exists(name).about(name)?
            && self.disk.exists(&imported).about(name)?
        {
            // An import was cut short after its folder had been set aside.
            self.disk.sync_folder().and_then(|()| self.disk.rename(&imported, name)).about(name)?;
        }
        let (file, source) = match lock_log(&self.disk, name).about(name)? {
            Some(_) if has_folder => return Err(self.both_layouts()).about(name),
            Some(file) => return self.reopen(file, target),
            None if has_folder => (self.import(&imported, target)?, Some("append only file")),
            None => {
                let source = self.load_snapshot(target)?.then_some("disk");
                (
                    draft::replace(&self.disk, name, |out| target.write_base(out)).about(name)?,
                    source,
                )
            }
        };
        Ok(OpenLog { base_size: file.size().about(name)?, file, source, note: None })
    }

    /// Loads a log that this server has open, and has flushed.
    pub fn reload_log(&self, target: &mut dyn Target) -> Result<(), Error> {
        let file = self.disk.open(&self.log_name, Access::Read).about(&self.log_name)?;
        self.replay(&self.log_name, file, target).map(drop)
    }

    pub fn has_log(&self) -> bool {
        [&self.log_name, &self.manifest_name()]
            .iter()
            .any(|name| self.disk.exists(name).unwrap_or(false))
    }

    fn manifest_name(&self) -> String {
        format!("{}/{}.manifest", self.log_folder, self.log_name)
    }

    fn both_layouts(&self) -> String {
        format!(
            "both this log and the folder {} exist, and only you can know which has the newer data. \
             Move the other one out of the data folder, and start again",
            self.log_folder
        )
    }

    fn replay(&self, name: &str, file: File, target: &mut dyn Target) -> Result<Replayed, Error> {
        let mut window = Window::new(file).about(name)?;
        target.start_file(window.remaining());
        if starts_with_snapshot(&mut window).about(name)? {
            target.load_snapshot(&mut window, true).about(name)?;
        }
        let preamble_size = window.offset();
        let mut reader = Reader::new(window).about(name)?;
        let torn = loop {
            match reader.next_chunk() {
                Ok(Some(chunk)) => target.replay(&chunk).about(name)?,
                Ok(None) => break None,
                Err(Fault::Torn(cut)) if self.load_torn => break Some(cut),
                Err(fault) => return Err(advice(&fault, name)).about(name),
            }
        };
        Ok(Replayed { reader, preamble_size, torn })
    }

    fn reopen(&self, file: File, target: &mut dyn Target) -> Result<OpenLog, Error> {
        let replayed = self.replay(&self.log_name, file.clone(), target)?;
        self.make_sound(&file, &replayed).about(&self.log_name)?;
        let base_size = replayed.reader.first_mark.map_or(replayed.preamble_size, |mark| mark.end);
        Ok(OpenLog {
            file,
            base_size,
            source: Some("append only file"),
            note: replayed.reader.note.filter(|_| replayed.torn.is_none()),
        })
    }

    /// Cuts off a torn tail, and makes sure that all the rest is on the disk before it is served.
    fn make_sound(&self, file: &File, Replayed { reader, torn, .. }: &Replayed) -> io::Result<()> {
        let name = &self.log_name;
        // If the last run saw a sync fail, the kernel may show us bytes that it will never write.
        // Writing them again makes it try.
        let end = torn.map_or(file.size()?, |cut| cut.offset);
        let most = if reader.sealed { REFRESHED_BYTES } else { REFRESHED_PLAIN_BYTES };
        let start = reader.vouched.clamp(end.saturating_sub(most), end);
        let mut tail = vec![0; (end - start) as usize];
        file.read_at(start, &mut tail)?;
        self.disk.overwrite(name, start, &tail)?;

        if let Some(cut) = *torn {
            let kept = repair::cut(&self.disk, name, file, cut)?
                .map(|kept| format!(" The torn tail is saved in {kept}."));
            log::warn!(
                "{name} was torn by a crash, and has been truncated to offset {}.{} \
                 AOF loaded anyway because aof-load-truncated is enabled",
                cut.offset,
                kept.unwrap_or_default()
            );
        }
        file.sync()?;
        self.disk.sync_folder()?;
        // A hole is known for a hole only if it comes after something checksummed.
        if self.checksum && (!reader.sealed || torn.is_some()) {
            file.append_all(&mut &seal::mark(self.unix_ms)[..])?;
            file.sync()?;
        }
        Ok(())
    }

    fn import(&self, imported: &str, target: &mut dyn Target) -> Result<File, Error> {
        let manifest = self.manifest_name();
        let parts = manifest::parts(&self.disk, &manifest).about(&manifest)?;
        for part in &parts {
            let file = self.disk.open(part, Access::Read).about(part)?;
            match self.replay(part, file, target)?.torn {
                Some(cut) if Some(part) != parts.last() => {
                    return Err(Fault::Torn(cut)).about(part);
                }
                Some(cut) => {
                    log::warn!("{part} is torn, and has been loaded up to offset {}", cut.offset)
                }
                None => {}
            }
        }
        // Under its real name, the new log would stand beside the folder, and a crash would leave both.
        let file =
            draft::replace(&self.disk, imported, |out| target.write_base(out)).about(imported)?;
        self.set_folder_aside().about(&self.log_folder)?;
        self.disk
            .rename(imported, &self.log_name)
            .and_then(|()| self.disk.sync_folder())
            .about(&self.log_name)?;
        Ok(file)
    }

    /// Renames the folder of Redis 7's layout, if there is one, so that no server loads it again.
    pub fn set_folder_aside(&self) -> io::Result<()> {
        if self.disk.exists(&self.manifest_name())? {
            let aside = repair::unused_name(&self.disk, &format!("{}.set-aside", self.log_folder))?;
            self.disk.rename(&self.log_folder, &aside)?;
            self.disk.sync_folder()?;
            log::info!(
                "The log is now {}; the folder {} has been kept as {aside}",
                self.log_name,
                self.log_folder
            );
        }
        Ok(())
    }
}

/// A fault, and what to do about it.
fn advice(fault: &Fault, name: &str) -> String {
    match fault {
        Fault::Io(error) => error.to_string(),
        Fault::Torn(_) => format!(
            "Unexpected end of file reading the append only file: {fault}. \
             Set aof-load-truncated to yes, or run: redoubt-check-aof --fix {name}"
        ),
        Fault::Damaged { .. } => format!(
            "Bad file format reading the append only file: {fault}. Nothing has been changed. \
             To keep what comes before the damage, run: redoubt-check-aof --fix {name} . \
             If you edited the log yourself, run: redoubt-check-aof --reseal {name}"
        ),
    }
}
