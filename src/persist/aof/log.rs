//! When to write, when to sync, and how far replies may be released.
//!
//! | `appendfsync` | a reply is released once its write is | a power cut can take |
//! | --- | --- | --- |
//! | `always` | synced | nothing acknowledged |
//! | `everysec` | written, and nothing older than the window is unsynced | at most the window |
//! | `no` | written | whatever the kernel still holds |
//!
//! No policy releases a write that is only in this process, so killing the process loses nothing.
//!
//! This is a state machine with no threads and no clock. The server gives it effects and the time
//! and calls [`Log::advance`]; whatever might block goes to the [`Workers`].

use std::io::{self, ErrorKind};
use std::time::Duration;

use super::rewrite::Rewrite;
use super::seal;
use super::sink::{Position, Sink};
use super::workers::{Lane, Outcome, Report, Workers};
use crate::config::SyncPolicy;
use crate::keyspace::EffectBatch;
use crate::persist::disk::{File, SharedDisk};

/// The main thread does a write itself if it is no larger than this and the last was this quick.
const INLINE_BYTES: usize = 1 << 20;
const INLINE_TIME: Duration = Duration::from_millis(2);
const FULL_RETRY_MS: u64 = 100;
const LONGEST_GATHER_MS: u64 = 10;

#[derive(Clone, Copy, Debug)]
pub struct Settings {
    pub policy: SyncPolicy,
    /// Under `everysec`, the most that unsynced acknowledged writes may span.
    pub window_ms: u64,
    /// Writers wait while more than this is unreleased.
    pub buffer_limit: u64,
    pub checksum: bool,
    /// Whether to write Redis's `#TS:` lines.
    pub timestamps: bool,
    /// How many of the logs that rewrites replace to keep.
    pub keep_replaced: usize,
    /// Whether a forked child is keeping the disk busy.
    pub disk_is_shared: bool,
}

#[derive(Clone, Copy, Debug, Default)]
pub struct SyncStats {
    pub count: u64,
    pub total: Duration,
    pub last: Duration,
    pub longest: Duration,
    /// How often `everysec` has held writers because the disk was late.
    pub delays: u64,
}

pub(super) enum Health {
    Sound,
    /// A write found no room, and is tried again. It is `excused`, and not reported, if a rewrite
    /// has just been given up to make room.
    Full {
        error: io::Error,
        retry_at_ms: u64,
        excused: bool,
    },
    /// The file cannot be trusted. Only a rewrite from memory ends this.
    Broken(io::Error),
    /// The log has been switched on, and its first rewrite has not finished.
    Starting,
}

/// Under `always`: the next sync waits a moment for the writers that the last one released.
///
/// Started at once, it would carry only those that were already waiting. Fifty writers would then
/// settle into two groups that take turns, at half the rate.
#[derive(Default)]
struct Gather {
    units: u64,
    until_ms: u64,
}

pub struct Log {
    pub(super) disk: SharedDisk,
    pub(super) name: String,
    pub(super) workers: Box<dyn Workers>,
    pub settings: Settings,
    pub(super) health: Health,
    /// While broken or starting: a spool file if a rewrite is running, and otherwise nothing, since
    /// the next rewrite will find those effects in memory.
    pub(super) sink: Option<Sink>,
    /// The file that has the log's name while it is not the sink, kept for its lock.
    pub(super) superseded: Option<File>,
    pub(super) rewrite: Option<Rewrite>,
    pub(super) rewrite_result: Option<io::Result<()>>,
    pub(super) last_serial: u64,
    pub(super) end_offset: u64,
    released_offset: u64,
    synced_offset: u64,
    /// The size just after the last rewrite.
    pub base_size: u64,
    pub sync_stats: SyncStats,
    gather: Gather,
    last_write_time: Duration,
    /// Sync up to here without waiting for the window: `WAITAOF` wants it.
    wanted_offset: u64,
    late: bool,
    /// The steady time, as last given.
    pub(super) now_ms: u64,
}

impl Log {
    /// A log that has no file until its first rewrite. `offset` is where the effect stream stands.
    pub fn starting(
        disk: SharedDisk,
        name: &str,
        workers: Box<dyn Workers>,
        settings: Settings,
        offset: u64,
    ) -> Self {
        Self {
            disk,
            name: name.into(),
            workers,
            settings,
            health: Health::Starting,
            sink: None,
            superseded: None,
            rewrite: None,
            rewrite_result: None,
            last_serial: 0,
            end_offset: offset,
            released_offset: offset,
            synced_offset: 0,
            base_size: 0,
            sync_stats: SyncStats::default(),
            gather: Gather::default(),
            last_write_time: Duration::ZERO,
            wanted_offset: 0,
            late: false,
            now_ms: 0,
        }
    }

    /// Carries on in `file`, which has the log's name, is synced, and holds all the data.
    pub fn resume(&mut self, file: File, base_size: u64) -> io::Result<()> {
        self.open_sink(file.size()?, file);
        (self.health, self.base_size, self.superseded) = (Health::Sound, base_size, None);
        (self.released_offset, self.synced_offset) = (self.end_offset, self.end_offset);
        Ok(())
    }

    /// Keeps `file`, an earlier log that the first rewrite will replace, locked until then.
    pub fn supersede(&mut self, file: File) {
        self.superseded = Some(file);
    }

    pub(super) fn open_sink(&mut self, size: u64, file: File) {
        self.last_serial += 1;
        self.sink = Some(Sink::new(
            self.last_serial,
            file,
            Position { offset: self.end_offset, size, units: 0 },
        ));
    }

    /// Queues effects.
    pub fn append(&mut self, batch: &EffectBatch, steady_ms: u64, unix_ms: i64) {
        self.end_offset = batch.end_offset;
        if let Some(sink) = &mut self.sink {
            sink.push(batch, &self.settings, steady_ms, unix_ms);
        }
    }

    /// Takes in what the workers have done, starts what is due, and moves the gate.
    pub fn advance(&mut self, now_ms: u64) {
        self.now_ms = now_ms;
        while let Some(report) = self.workers.next_report(false) {
            self.take_report(report);
        }
        if self.write_due_ms().is_some_and(|due_ms| due_ms <= now_ms) {
            self.start_write();
        }
        if self.sync_due_ms().is_some_and(|due_ms| due_ms <= now_ms) {
            self.start_sync();
        }
        self.advance_rewrite();
        self.move_gate();
    }

    /// When to call [`advance`](Self::advance) again if nothing else happens.
    pub fn next_due_ms(&self) -> Option<u64> {
        self.write_due_ms().into_iter().chain(self.sync_due_ms()).min()
    }

    fn write_due_ms(&self) -> Option<u64> {
        let sink =
            self.sink.as_ref().filter(|sink| !sink.queue.is_empty() && sink.writing.is_none())?;
        match self.health {
            _ if self.is_installing() && sink.syncing.is_none() => None,
            Health::Full { retry_at_ms, .. } => Some(retry_at_ms),
            // One write and one sync for each group of writers.
            Health::Sound if self.settings.policy == SyncPolicy::Always => {
                let gathered = sink.queued.units - sink.synced.units >= self.gather.units;
                (sink.written.size == sink.synced.size).then_some(if gathered {
                    0
                } else {
                    self.gather.until_ms
                })
            }
            _ => Some(0),
        }
    }

    fn sync_due_ms(&self) -> Option<u64> {
        let sink = self
            .live_sink()
            .filter(|sink| sink.syncing.is_none() && sink.written.size > sink.synced.size)?;
        match self.settings.policy {
            _ if self.is_installing() => None,
            SyncPolicy::No => None,
            SyncPolicy::Always => Some(0),
            SyncPolicy::EverySecond if self.wanted_offset > sink.synced.offset => Some(0),
            // Halfway, so that a sync has the other half to finish in before anyone has to wait.
            SyncPolicy::EverySecond => {
                Some(sink.unsynced_since_ms()? + self.settings.window_ms / 2)
            }
        }
    }

    /// The sink, if it is the log itself and not a spool.
    pub(super) fn live_sink(&self) -> Option<&Sink> {
        self.sink.as_ref().filter(|_| !self.needs_rewrite())
    }

    fn start_write(&mut self) {
        let sink = self.sink.as_mut().expect("a write is due");
        // A write usually only copies to the page cache. But it can wait for a sync of the same file
        // system, or be slowed by the kernel when much is waiting for the disk.
        let cheap = sink.syncing.is_none()
            && !self.settings.disk_is_shared
            && sink.queue.len() <= INLINE_BYTES
            && self.last_write_time <= INLINE_TIME;
        let job = sink.write_job();
        if cheap {
            let report = self.workers.run_here(job);
            self.take_report(report);
        } else {
            self.workers.start(Lane::Write, job);
        }
    }

    fn start_sync(&mut self) {
        let job = self.sink.as_mut().expect("a sync is due").sync_job();
        self.workers.start(Lane::Sync, job);
    }

    fn take_report(&mut self, Report { outcome, took }: Report) {
        match (outcome, &mut self.sink) {
            (Outcome::Wrote { sink: serial, bytes, unwritten, result }, Some(sink))
                if sink.serial == serial =>
            {
                sink.wrote(bytes, unwritten);
                self.last_write_time = took;
                self.after_write(result);
            }
            (Outcome::Synced { sink: serial, result }, Some(sink)) if sink.serial == serial => {
                let units = sink.queued.units - sink.synced.units;
                sink.sync_done(&result);
                self.gather = Gather {
                    units,
                    until_ms: self.now_ms + (took.as_millis() as u64 / 2).min(LONGEST_GATHER_MS),
                };
                let stats = &mut self.sync_stats;
                (stats.count, stats.total) = (stats.count + 1, stats.total + took);
                (stats.last, stats.longest) = (took, stats.longest.max(took));
                result.unwrap_or_else(|error| self.distrust(error));
            }
            (Outcome::Copied { rewrite, pipe, result }, _) => {
                self.after_copy(rewrite, pipe, result)
            }
            (Outcome::Installed(result), _) => self.after_install(result),
            (Outcome::Wrote { .. } | Outcome::Synced { .. } | Outcome::Tidied, _) => {}
        }
    }

    fn after_write(&mut self, result: io::Result<()>) {
        match result {
            Ok(()) if matches!(self.health, Health::Full { .. }) => self.health = Health::Sound,
            Ok(()) => {}
            Err(error) if self.needs_rewrite() => self.abort_rewrite(error),
            Err(error)
                if matches!(error.kind(), ErrorKind::StorageFull | ErrorKind::QuotaExceeded) =>
            {
                let excused = self.rewrite.is_some();
                self.abort_rewrite(io::Error::new(
                    error.kind(),
                    "the live log needs the disk space",
                ));
                self.health =
                    Health::Full { error, retry_at_ms: self.now_ms + FULL_RETRY_MS, excused };
            }
            Err(error) => self.distrust(error),
        }
    }

    /// Gives the file up. The kernel may have dropped the pages that it failed to write, and would
    /// then report the next sync as a success, so no later sync can vouch for this file.
    pub(super) fn distrust(&mut self, error: io::Error) {
        self.start_afresh();
        self.health = Health::Broken(error);
    }

    /// Stops appending until a rewrite has replaced the file: the data in memory no longer follows
    /// from what it holds.
    pub fn start_afresh(&mut self) {
        self.abort_rewrite(io::Error::other("the log is being started afresh"));
        if let Some(sink) = self.sink.take() {
            self.superseded = Some(sink.file);
        }
        self.health = Health::Starting;
    }

    fn move_gate(&mut self) {
        let released = match (&self.health, &self.sink) {
            (Health::Starting, None) => self.end_offset,
            (Health::Starting, Some(spool)) => spool.written.offset,
            (Health::Broken(_), _) | (_, None) => 0,
            (Health::Sound | Health::Full { .. }, Some(sink)) => {
                self.synced_offset = sink.synced.offset;
                let age_ms = sink
                    .unsynced_since_ms()
                    .map_or(0, |since_ms| self.now_ms.saturating_sub(since_ms));
                let late = self.settings.policy == SyncPolicy::EverySecond
                    && age_ms >= self.settings.window_ms;
                self.sync_stats.delays += u64::from(late && !self.late);
                self.late = late;
                if late || self.settings.policy == SyncPolicy::Always {
                    sink.synced.offset
                } else {
                    sink.written.offset
                }
            }
        };
        self.released_offset = self.released_offset.max(released);
    }

    /// Effects up to here are as safe as the policy promises.
    pub fn released_offset(&self) -> u64 {
        self.released_offset
    }

    /// Effects up to here would survive a power cut.
    pub fn synced_offset(&self) -> u64 {
        self.synced_offset
    }

    /// Under `everysec`, syncs up to `offset` as soon as it can.
    pub fn hurry(&mut self, offset: u64) {
        self.wanted_offset = self.wanted_offset.max(offset);
    }

    /// Why writes cannot be logged, if they cannot.
    pub fn failure(&self) -> Option<&io::Error> {
        match &self.health {
            Health::Full { error, excused: false, .. } | Health::Broken(error) => Some(error),
            _ => None,
        }
    }

    /// Whether the log has no file that it can append to until a rewrite makes one.
    pub fn needs_rewrite(&self) -> bool {
        matches!(self.health, Health::Broken(_) | Health::Starting)
    }

    /// Whether writers have to wait, with `undrained_bytes` more effects on their way.
    #[inline]
    pub fn is_backlogged(&self, undrained_bytes: usize) -> bool {
        self.end_offset - self.released_offset + undrained_bytes as u64 > self.settings.buffer_limit
            || self.rewrite.as_ref().is_some_and(Rewrite::is_outrun)
    }

    pub fn size(&self) -> u64 {
        self.live_sink().map_or(0, |sink| sink.written.size)
    }

    pub fn allocated_bytes(&self) -> usize {
        self.sink.as_ref().map_or(0, Sink::allocated_bytes)
    }

    pub fn queued_bytes(&self) -> u64 {
        self.sink.as_ref().map_or(0, |sink| sink.queued.size - sink.written.size)
    }

    /// The size of what is not synced, and since when.
    pub fn unsynced(&self) -> (u64, Option<u64>) {
        self.live_sink().map_or((0, None), |sink| {
            (sink.queued.size - sink.synced.size, sink.unsynced_since_ms())
        })
    }

    pub fn is_syncing(&self) -> bool {
        self.sink.as_ref().is_some_and(|sink| sink.syncing.is_some())
    }

    /// Blocks until everything is written and synced, whatever the policy.
    pub fn flush(&mut self) -> io::Result<()> {
        self.finish_install();
        self.wait_until_idle();
        if self.live_sink().is_some_and(|sink| !sink.queue.is_empty()) {
            self.start_write();
            self.wait_until_idle();
        }
        if self.live_sink().is_some_and(|sink| sink.written.size > sink.synced.size) {
            self.start_sync();
            self.wait_until_idle();
        }
        self.move_gate();
        match &self.health {
            Health::Sound => Ok(()),
            Health::Full { error, .. } | Health::Broken(error) => {
                Err(io::Error::new(error.kind(), error.to_string()))
            }
            Health::Starting => Err(io::Error::other("the log's first rewrite has not finished")),
        }
    }

    fn wait_until_idle(&mut self) {
        while self.sink.as_ref().is_some_and(|sink| !sink.is_idle()) {
            self.wait_for_report();
        }
    }

    pub(super) fn wait_for_report(&mut self) {
        let report = self.workers.next_report(true).expect("a job is under way");
        self.take_report(report);
    }

    /// Flushes, and ends the file with a mark, so that any later fault in it is known for damage.
    pub fn seal(&mut self, unix_ms: i64, note: Option<&str>) -> io::Result<()> {
        self.abort_rewrite(io::Error::other("the log is being closed"));
        self.flush()?;
        if let Some(sink) = self.sink.as_mut().filter(|_| self.settings.checksum) {
            let note = note.map(|note| [seal::NOTE_PREFIX, note.as_bytes(), b"\r\n"].concat());
            sink.queue = [note.unwrap_or_default(), seal::mark(unix_ms)].concat();
            sink.queued.size += sink.queue.len() as u64;
            // The data is safe already, so a mark that finds no room is no failure.
            let _ = self.flush();
        }
        Ok(())
    }
}
