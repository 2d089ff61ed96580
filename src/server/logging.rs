//! The server's messages, in Redis's line format: `pid:role date time mark message`.
//!
//! Redis's levels `warning`, `notice`, `verbose` and `debug` are `warn!`, `info!`, `debug!` and
//! `trace!` here.

use std::fs::File;
use std::io::{self, Write};
use std::panic;
use std::path::{self, Path, PathBuf};
use std::sync::Once;
use std::sync::atomic::{AtomicBool, Ordering};

use log::{Level, LevelFilter};

use crate::config::{Config, LogLevel, SyslogFacility, VERSION};
use crate::sys::{clock, process};

/// Decides the role letter of each line: `S` or `M`.
pub static IS_REPLICA: AtomicBool = AtomicBool::new(false);

static LOGS_CRASHES: AtomicBool = AtomicBool::new(true);

/// Opened for each line, so that it can be rotated without telling the server.
struct LogFile(PathBuf);

fn open(path: &Path) -> io::Result<File> {
    File::options().append(true).create(true).open(path)
}

impl Write for LogFile {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        open(&self.0)?.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

pub fn start(config: &Config) -> io::Result<()> {
    let target = match &config.logfile {
        Some(path) => {
            let cause = |error| format!("Can't open the log file {}: {error}", path.display());
            open(path).map_err(|error| io::Error::other(cause(error)))?;
            env_logger::Target::Pipe(Box::new(LogFile(path::absolute(path)?)))
        }
        None => env_logger::Target::Stdout,
    };
    let to_syslog = config.syslog_enabled;
    if to_syslog {
        let facility = match config.syslog_facility {
            SyslogFacility::User => libc::LOG_USER,
            local => libc::LOG_LOCAL0 + (local as i32 - 1) * (libc::LOG_LOCAL1 - libc::LOG_LOCAL0),
        };
        process::open_syslog(&config.syslog_ident, facility);
    }
    env_logger::Builder::new()
        .filter_level(LevelFilter::Warn)
        .filter_module("redoubt", LevelFilter::Trace)
        .target(target)
        .format(move |out, record| {
            let (mark, priority) = match record.level() {
                Level::Error | Level::Warn => ('#', libc::LOG_WARNING),
                Level::Info => ('*', libc::LOG_NOTICE),
                Level::Debug => ('-', libc::LOG_INFO),
                Level::Trace => ('.', libc::LOG_DEBUG),
            };
            if to_syslog {
                process::syslog(priority, &record.args().to_string());
            }
            let role = if IS_REPLICA.load(Ordering::Relaxed) { 'S' } else { 'M' };
            writeln!(out, "{}:{role} {} {mark} {}", std::process::id(), timestamp(), record.args())
        })
        .try_init()
        .map_err(io::Error::other)?;
    set_level(config.loglevel);
    Ok(())
}

/// Makes a panic's message go to the log too, since a daemon has no standard error.
fn report_crashes() {
    let (server_pid, to_standard_error) = (std::process::id(), panic::take_hook());
    panic::set_hook(Box::new(move |panic| {
        to_standard_error(panic);
        // A forked child must not log: another thread may have held the logger's lock at the fork.
        if std::process::id() == server_pid && LOGS_CRASHES.load(Ordering::Relaxed) {
            log::warn!("Redoubt {VERSION} has crashed: {}", panic.to_string().replace('\n', " "));
        }
    }));
}

/// Takes up the settings that can change while the server runs. Unlike [`start`], this is first
/// called after the fork that makes a daemon, so in the process that serves.
pub fn follow(config: &Config) {
    static HOOKED: Once = Once::new();
    HOOKED.call_once(report_crashes);
    LOGS_CRASHES.store(config.crash_log_enabled, Ordering::Relaxed);
    set_level(config.loglevel);
}

fn set_level(level: LogLevel) {
    log::set_max_level(match level {
        LogLevel::Debug => LevelFilter::Trace,
        LogLevel::Verbose => LevelFilter::Debug,
        LogLevel::Notice => LevelFilter::Info,
        LogLevel::Warning => LevelFilter::Warn,
        LogLevel::Nothing => LevelFilter::Off,
    });
}

fn timestamp() -> String {
    const MONTHS: [&str; 12] =
        ["Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec"];
    let now_ms = clock::unix_ms();
    let libc::tm { tm_mday, tm_mon, tm_year, tm_hour, tm_min, tm_sec, .. } =
        process::local_time(now_ms / 1000);
    let (month, year, ms) = (MONTHS[tm_mon as usize], tm_year + 1900, now_ms % 1000);
    format!("{tm_mday:02} {month} {year} {tm_hour:02}:{tm_min:02}:{tm_sec:02}.{ms:03}")
}
