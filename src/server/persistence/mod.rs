//! The server's side of persistence: it feeds the log, decides when to save and to rewrite, and
//! looks after the one child that may do either.

pub mod commands;
pub mod info;
mod load;
mod logging;
mod rewrite;
mod save;

use std::io;
use std::time::{Duration, Instant};

use ae::TimerId;

use super::Server;
use crate::commands::Error;
use crate::persist::aof::Log;
use crate::persist::child::{Child, Counter};
use crate::persist::disk::{RealDisk, SharedDisk};
use crate::persist::draft::Draft;
use crate::persist::rdb;
use crate::sys::clock;

/// How often a child is looked at.
const CHILD_POLL_MS: u64 = 10;

pub struct Persistence {
    /// The working folder, wherever `dir` puts that.
    pub disk: SharedDisk,
    /// `Some` while `appendonly` is on.
    pub log: Option<Log>,
    /// The reply to writes while the log cannot take them.
    log_failure: Option<Error>,
    pub job: Option<Job>,
    pub saves: Attempts,
    pub rewrites: Attempts,
    pub last_save_unix_s: i64,
    /// The keyspace's count of changes as of the last snapshot.
    changes_saved: u64,
    pub loading: Option<load::Loading>,
    last_load: rdb::Counts,
    /// Wakes the loop for the log or the child: when, on the steady clock.
    alarm: Option<(u64, TimerId)>,
}

/// What the child is doing.
pub struct Job {
    pub kind: JobKind,
    pub child: Child,
    /// The file that the child is to publish by itself.
    draft: Option<Draft>,
    total_keys: usize,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum JobKind {
    /// With the keyspace's count of changes at the fork.
    Save {
        changes: u64,
    },
    Rewrite,
    /// A snapshot for replicas.
    Sync,
}

/// The record of one kind of job.
#[derive(Default)]
pub struct Attempts {
    /// Start one as soon as there is no child.
    pub scheduled: bool,
    pub started: u64,
    running_since: Option<Instant>,
    /// Failures since the last success.
    pub failures: u32,
    /// No automatic attempt before this, on the steady clock.
    not_before_ms: u64,
    last_duration: Option<Duration>,
    last_copied_bytes: u64,
}

impl Attempts {
    fn start(&mut self) {
        (self.scheduled, self.running_since) = (false, Some(Instant::now()));
        self.started += 1;
    }

    /// After a failure, the wait before the next attempt doubles from `first_wait` up to `longest_wait`.
    fn finish(&mut self, succeeded: bool, first_wait: Duration, longest_wait: Duration) {
        self.last_duration =
            self.running_since.take().map(|since| since.elapsed()).or(self.last_duration);
        self.failures = if succeeded { 0 } else { self.failures + 1 };
        let wait = (first_wait * (1 << self.failures.min(16)) / 2).min(longest_wait);
        self.not_before_ms =
            if succeeded { 0 } else { clock::steady_ms() + wait.as_millis() as u64 };
    }

    fn may_retry(&self) -> bool {
        clock::steady_ms() >= self.not_before_ms
    }
}

impl Persistence {
    pub fn new() -> Self {
        Self {
            disk: RealDisk::at("."),
            log: None,
            log_failure: None,
            job: None,
            saves: Attempts::default(),
            rewrites: Attempts::default(),
            last_save_unix_s: clock::unix_ms() / 1000,
            changes_saved: 0,
            loading: None,
            last_load: rdb::Counts::default(),
            alarm: None,
        }
    }

    pub fn reset_stats(&mut self) {
        (self.saves.started, self.rewrites.started) = (0, 0);
        self.log.iter_mut().for_each(|log| log.sync_stats = Default::default());
    }

    pub fn is_saving(&self) -> bool {
        self.job.as_ref().is_some_and(|job| job.kind != JobKind::Rewrite)
    }

    /// Also after its child has ended, until the new log is in place.
    pub fn is_rewriting(&self) -> bool {
        self.rewrites.running_since.is_some()
    }

    /// Whether a job can start now.
    pub fn is_idle(&self) -> bool {
        self.job.is_none() && !self.is_rewriting() && self.loading.is_none()
    }
}

impl Server {
    pub(super) fn adopt_child(&mut self, kind: JobKind, child: Child, draft: Option<Draft>) {
        (self.stats.forks, self.stats.last_fork_time) = (self.stats.forks + 1, child.fork_time);
        self.note_latency("fork", child.fork_time.as_nanos() as u64);
        let total_keys =
            self.keyspace.databases().iter().map(|database| database.table.len()).sum();
        self.persistence.job = Some(Job { kind, child, draft, total_keys });
    }

    /// Kills the child, if there is one. That counts as neither success nor failure.
    pub(super) fn cancel_job(&mut self) {
        if let Some(job) = self.persistence.job.take() {
            log::info!(
                "Killing the running {} child: {}",
                if job.kind == JobKind::Rewrite { "AOF" } else { "RDB" },
                job.child.pid()
            );
            drop(job.child);
            job.draft.inspect(Draft::discard);
            if job.kind == JobKind::Sync {
                self.sync_child_ended(Err(io::Error::other("cancelled")));
            }
        }
        if let Some(log) = &mut self.persistence.log {
            log.abort_rewrite(io::Error::other("cancelled"));
            log.take_rewrite_result();
        }
        (self.persistence.saves.running_since, self.persistence.rewrites.running_since) =
            (None, None);
    }

    /// Notices a child that has ended, or is stuck.
    fn check_child(&mut self) {
        let Some(job) = &mut self.persistence.job else { return };
        let stall_limit = Duration::from_secs(self.config.aof_rewrite_stall_timeout);
        let stalled = !stall_limit.is_zero() && job.child.stalled_for() > stall_limit;
        let stall =
            || Err(io::Error::other(format!("the child made no progress for {stall_limit:?}")));
        let Some(result) = job.child.poll().or_else(|| stalled.then(stall)) else {
            if let Some(log) = self
                .persistence
                .log
                .as_mut()
                .filter(|_| job.child.progress.get(Counter::Draining) > 0)
            {
                log.child_is_draining();
            }
            return;
        };
        let Job { kind, child, draft, .. } = self.persistence.job.take().expect("there is a job");
        let copied_bytes = child.progress.get(Counter::CopiedBytes);
        drop(child);
        draft.filter(|_| result.is_err()).inspect(Draft::discard);
        match kind {
            JobKind::Save { changes } => self.save_child_ended(result, changes, copied_bytes),
            JobKind::Sync => self.sync_child_ended(result),
            JobKind::Rewrite => self.rewrite_child_ended(result, copied_bytes),
        }
    }

    /// Starts whichever job is due. Not in the middle of a request: a fork there would split a unit.
    pub(super) fn start_due_job(&mut self) {
        if !self.persistence.is_idle() {
            return;
        }
        // Each has logged its own failure, and is retried when it is due again.
        if self.rewrite_is_due() {
            let _ = self.start_rewrite();
        } else if self.save_is_due() {
            let _ = self.start_save();
        }
    }

    /// Makes sure that the loop turns when the log or the child next needs it.
    fn set_alarm(&mut self) {
        let (persistence, now_ms) = (&mut self.persistence, self.clock.steady_ms());
        let poll_ms = persistence.job.as_ref().map(|_| now_ms + CHILD_POLL_MS);
        let Some(due_ms) =
            persistence.log.as_ref().and_then(Log::next_due_ms).into_iter().chain(poll_ms).min()
        else {
            return;
        };
        if persistence.alarm.is_none_or(|(set_ms, _)| due_ms < set_ms) {
            persistence.alarm.inspect(|(_, timer)| _ = self.event_loop.cancel_timer(*timer));
            let timer = self.event_loop.add_timer(
                Duration::from_millis(due_ms.saturating_sub(now_ms)),
                on_alarm,
                0,
            );
            persistence.alarm = Some((due_ms, timer));
        }
    }

    /// The last step of a shutdown. If it fails, the server can carry on.
    pub(super) fn persist_for_shutdown(&mut self, save: bool) -> io::Result<()> {
        // Half-loaded data must not replace the files that it is coming from.
        if self.persistence.loading.is_some() {
            return Ok(());
        }
        self.cancel_job();
        let sealed = self.seal_log();
        if save {
            log::info!("Saving the final RDB snapshot before exiting.");
            self.save_now()?;
        }
        sealed
    }
}

fn on_alarm(server: &mut Server, _: u64) -> Option<Duration> {
    server.persistence.alarm = None;
    server.check_child();
    None
}
