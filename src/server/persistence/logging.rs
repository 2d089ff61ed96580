//! Between the server and the log: effects go in; the gate, refusals and back-pressure come out.

use std::io;

use crate::commands::{Caller, Error, Flags, Result};
use crate::config::SyncPolicy;
use crate::persist::aof::workers::Threads;
use crate::persist::aof::{Log, Settings};
use crate::persist::{draft, recovery};
use crate::server::Server;
use crate::server::client::Postponed;

const SNAPSHOT_FAILURE: Error = Error::fixed(
    "MISCONF Redis is configured to save RDB snapshots, but it's currently unable to persist to disk. \
     Commands that may modify the data set are disabled, because this instance is configured to report errors \
     during writes if RDB snapshotting fails (stop-writes-on-bgsave-error option). \
     Please check the Redis logs for details about the RDB error.",
);

/// An error's text as C's `strerror` gives it.
pub fn cause(error: &io::Error) -> String {
    let text = error.to_string();
    text.split_once(" (os error").map_or(&*text, |(cause, _)| cause).into()
}

impl Server {
    fn log_settings(&self) -> Settings {
        let (config, has_child) = (&self.config, self.persistence.job.is_some());
        Settings {
            policy: if has_child && config.no_appendfsync_on_rewrite {
                SyncPolicy::No
            } else {
                config.appendfsync
            },
            window_ms: config.aof_max_unsynced_ms,
            buffer_limit: config.aof_buffer_limit as u64,
            checksum: config.aof_checksum,
            timestamps: config.aof_timestamp_enabled,
            keep_replaced: config.aof_keep_replaced,
            disk_is_shared: has_child,
        }
    }

    /// A log with no file yet.
    pub(super) fn new_log(&self) -> io::Result<Log> {
        let workers = Box::new(Threads::spawn(&self.event_loop.waker())?);
        let (disk, offset) = (self.persistence.disk.clone(), self.keyspace.effects.offset());
        Ok(Log::starting(disk, &self.config.appendfilename, workers, self.log_settings(), offset))
    }

    /// Turns the effect stream on if anything reads it, and off if nothing does.
    pub(in crate::server) fn update_effect_readers(&mut self) {
        let serving = self.persistence.loading.is_none();
        self.keyspace.pending.enabled = serving && self.persistence.log.is_some();
        self.keyspace.effects.enabled =
            self.keyspace.pending.enabled || (serving && self.replication.reads_effects());
        self.keyspace.effects.forget_database();
    }

    /// Brings the log into line with `appendonly`.
    pub(in crate::server) fn apply_appendonly(&mut self) -> io::Result<()> {
        if self.persistence.loading.is_some() {
            return Err(io::Error::other("the log cannot be switched while data is being loaded"));
        }
        match (self.config.appendonly, self.persistence.log.is_some()) {
            (true, false) => self.switch_log_on()?,
            (false, true) => self.switch_log_off(),
            _ => {}
        }
        self.update_effect_readers();
        Ok(())
    }

    fn switch_log_on(&mut self) -> io::Result<()> {
        // A rewrite begun with the log off has no pipe, and would miss what is written meanwhile.
        if self.persistence.is_rewriting() {
            self.cancel_job();
        }
        let mut log = self.new_log()?;
        if let Some(earlier) =
            recovery::lock_log(&self.persistence.disk, &self.config.appendfilename)?
        {
            log.supersede(earlier);
        }
        self.recovery().set_folder_aside()?;
        self.persistence.log = Some(log);
        self.persistence.rewrites.scheduled = true;
        log::info!("AOF was enabled. An AOF background was scheduled to start when possible.");
        Ok(())
    }

    fn switch_log_off(&mut self) {
        if self.persistence.is_rewriting() {
            self.cancel_job();
        }
        self.drain_effects();
        let log = self.persistence.log.as_mut().expect("the log is on");
        if !log.needs_rewrite()
            && let Err(error) = log.seal(self.clock.unix_ms(), None)
        {
            log::warn!("Error syncing the AOF file as it is switched off: {error}");
        }
        self.advance_log();
        (self.persistence.log, self.persistence.log_failure) = (None, None);
        self.persistence.rewrites.scheduled = false;
    }

    /// Leaves a whole, synced log, that says where the data stands in the replication stream.
    pub(super) fn seal_log(&mut self) -> io::Result<()> {
        self.drain_effects();
        let Some(log) = &mut self.persistence.log else { return Ok(()) };
        log::info!("Calling fsync() on the AOF file.");
        let note = self.replication.position().map(|position| position.to_note());
        let mut sealed = log.seal(self.clock.unix_ms(), note.as_deref());
        if log.needs_rewrite() {
            sealed = if self.script_client().is_some() {
                log::warn!("The AOF needs a rewrite, but memory holds half the work of a script.");
                Ok(())
            } else {
                self.write_log_now()
            };
        }
        self.advance_log();
        sealed.inspect_err(|error| log::warn!("Error closing the AOF file: {error}"))
    }

    /// Makes the log follow data that has been replaced wholesale.
    pub(in crate::server) fn restart_log(&mut self) {
        let Some(log) = &mut self.persistence.log else { return };
        log.start_afresh();
        if let Err(error) = self.write_log_now() {
            log::warn!("Error writing a new AOF file, which will be tried again: {error}");
        }
    }

    /// A rewrite on this thread, for a log that has no file.
    fn write_log_now(&mut self) -> io::Result<()> {
        let file = draft::replace(&self.persistence.disk, &self.config.appendfilename, |out| {
            self.write_base(out, |_| {})
        })?;
        self.keyspace.effects.forget_database();
        let size = file.size()?;
        self.persistence.log.as_mut().expect("the log is on").resume(file, size)
    }

    /// Before `dir` changes: a file being written here is given up, and the log follows by a rewrite.
    pub(in crate::server) fn leave_folder(&mut self) -> io::Result<()> {
        if self.persistence.loading.is_some() {
            return Err(io::Error::other(
                "the folder cannot be changed while data is being loaded",
            ));
        }
        self.cancel_job();
        self.persistence.rewrites.scheduled |= self.persistence.log.is_some();
        Ok(())
    }

    /// The persistence part of the before-sleep step.
    pub(in crate::server) fn advance_persistence(&mut self) {
        self.clock.tick();
        if std::mem::take(&mut self.keyspace.signals.emptied) {
            self.save_after_flush();
        }
        if self.persistence.saves.scheduled || self.persistence.rewrites.scheduled {
            self.start_due_job();
        }
        // A read that records its use copies a page that the child shares.
        self.keyspace.access.frozen = self.persistence.job.is_some();
        self.advance_log();
        self.set_alarm();
    }

    /// Lets the log work, and moves the gate to where it has got.
    pub(in crate::server) fn advance_log(&mut self) {
        let settings = self.log_settings();
        let Some(log) = &mut self.persistence.log else {
            self.released_offset = self.keyspace.effects.offset();
            self.keyspace.pending.release(self.released_offset);
            return self.clients.resume(Postponed::Backlog);
        };
        log.settings = settings;
        log.advance(self.clock.steady_ms());
        self.released_offset = log.released_offset();
        self.keyspace.pending.release(self.released_offset);

        let (backlogged, rewritten) = (log.is_backlogged(0), log.take_rewrite_result());
        let failure = log.failure().map(|error| {
            Error::coded(format!("MISCONF Errors writing to the AOF file: {}", cause(error)))
        });
        if failure != self.persistence.log_failure {
            match &failure {
                Some(error) => log::warn!("{error}. Writes are refused until the disk recovers."),
                None => log::warn!("AOF write error looks solved, Redoubt can write again."),
            }
            self.persistence.log_failure = failure;
            self.clients.resume(Postponed::Backlog);
        } else if !backlogged && failure.is_none() {
            self.clients.resume(Postponed::Backlog);
        }
        self.fail_held_replies();
        if let Some(result) = rewritten {
            self.rewrite_ended(result);
        }
    }

    /// While the log is failing, a reply that waits for it becomes an error. The write itself stays
    /// in memory, and is logged if the disk recovers: like a timeout, the error means "unknown".
    fn fail_held_replies(&mut self) {
        let Some(error) = &self.persistence.log_failure else { return };
        for id in self.clients.sending.clone() {
            if let Some(client) = self
                .clients
                .get_mut(id)
                .filter(|client| client.output.held_until() > self.released_offset)
            {
                client.output.fail_holds(self.released_offset, error);
                self.stats.count_error(error);
            }
        }
        // Only `always` promises that nobody sees such a write.
        if self.config.appendfsync != SyncPolicy::Always {
            self.keyspace.pending.forget_all();
        }
    }

    /// The memory of effects on their way to the log.
    pub(in crate::server) fn log_buffer_bytes(&self) -> usize {
        self.keyspace.effects.allocated_bytes()
            + self.persistence.log.as_ref().map_or(0, Log::allocated_bytes)
    }

    /// Why writes are being refused, if they are.
    #[inline]
    pub(in crate::server) fn disk_failure(&self) -> Result {
        if let Some(error) = &self.persistence.log_failure {
            Err(error.clone())
        } else if self.persistence.saves.failures > 0
            && self.config.stop_writes_on_bgsave_error
            && !self.config.save.is_empty()
        {
            Err(SNAPSHOT_FAILURE)
        } else {
            Ok(())
        }
    }

    /// Whether a request with these flags has to wait for the log. A primary's writes cannot be
    /// refused, so they wait out a failure too.
    #[inline]
    pub(in crate::server) fn must_wait_for_log(&self, flags: Flags, caller: Caller) -> bool {
        let Some(log) = self
            .persistence
            .log
            .as_ref()
            .filter(|_| flags.intersects(Flags::WRITE | Flags::MAY_REPLICATE))
        else {
            return false;
        };
        match self.persistence.log_failure {
            Some(_) => caller == Caller::Replay && !self.config.replica_ignore_disk_write_errors,
            None => log.is_backlogged(self.keyspace.effects.buffered_bytes()),
        }
    }
}
