//! What the log file holds: one line for each message, and a report after a crash.

use std::fs;
use std::os::unix::process::ExitStatusExt;

use nix::sys::signal::Signal;

use crate::support::{Program, Server};

fn log_file(server: &Server) -> String {
    fs::read_to_string(server.path("own.log")).unwrap()
}

#[track_caller]
fn assert_reports(server: &mut Server, signal: Signal, phrase: &str) {
    let start = format!("{}:M ", server.pid());
    assert_eq!(server.wait().signal(), Some(signal as i32));
    let log = log_file(server);
    let cause = format!("crashed by signal: {} ({signal})", signal as i32);
    for wanted in [&cause, phrase, "STACK TRACE", "End of the crash report"] {
        let found = log.lines().any(|line| line.starts_with(&start) && line.contains(wanted));
        assert!(found, "no {wanted} in:\n{log}");
    }
}

#[test]
fn a_clients_text_stays_on_its_line() {
    let server = Server::start("--logfile own.log");
    server.client().check(
        r#"EVAL "redis.log(redis.LOG_WARNING, ARGV[1])" 0 "a\n1:M forged\r\x00\x1b[2J\xe2\x80\xa8z" => nil
        DEBUG LOG "b\n1:M forged" => +OK"#,
    );
    let log = log_file(&server);
    assert!(log.contains(r"# a\n1:M forged\r\u{0}\u{1b}[2J\u{2028}z"), "{log}");
    assert!(log.contains(r"b\n1:M forged"), "{log}");
    assert!(log.lines().all(|line| line.starts_with(&format!("{}:M ", server.pid()))), "{log}");
}

#[test]
fn lines_are_stamped_in_the_local_time_zone() {
    let mut server = Server::prepare(Program::Redoubt, "");
    server.env.push(("TZ".into(), "EAST-5:30".into()));
    server.boot();
    let local_minute = || server.client().run("TIME").items()[0].int() / 60 + 330;
    let before = local_minute();
    server.client().check("DEBUG LOG now => +OK");
    let log = server.log();
    let line = log.lines().find(|line| line.ends_with("LOG: now")).unwrap();
    let mut times =
        (before..=local_minute()).map(|at| format!(" {:02}:{:02}:", at / 60 % 24, at % 60));
    assert!(times.any(|time| line.contains(&time)), "{line}");
}

#[test]
fn a_fatal_signal_leaves_a_report_and_still_kills() {
    use Signal::{SIGABRT, SIGBUS, SIGFPE, SIGILL, SIGSEGV, SIGSYS};
    for signal in [SIGSEGV, SIGBUS, SIGILL, SIGFPE, SIGABRT, SIGSYS] {
        let mut server = Server::start("--logfile own.log");
        server.signal(signal);
        assert_reports(&mut server, signal, "used_memory:");
        assert!(!log_file(&server).contains("address"));
    }
}

#[test]
#[cfg(target_os = "linux")]
fn a_bad_access_is_reported_with_its_address() {
    let mut server = Server::start("--logfile own.log");
    server.client().send("DEBUG SEGFAULT");
    assert_reports(&mut server, Signal::SIGSEGV, "The fault was at address 0x");
    assert!(!log_file(&server).contains("stack overflow"));
}

#[test]
fn a_failed_allocation_is_reported_with_its_size() {
    let mut server = Server::start("--logfile own.log");
    server.client().send("DEBUG OOM");
    let phrase = format!("Out of memory: an allocation of {} bytes", isize::MAX);
    assert_reports(&mut server, Signal::SIGABRT, &phrase);
}

#[test]
#[cfg(target_os = "linux")]
fn a_stack_overflow_is_reported() {
    let mut server = Server::start("--logfile own.log");
    let mut shrink = std::process::Command::new("prlimit");
    assert!(
        shrink
            .args(["--stack=65536", &format!("--pid={}", server.pid())])
            .status()
            .unwrap()
            .success()
    );
    // Each level of `gsub` has a buffer of 8 KB on the stack.
    server.client().send(r#"EVAL "local function f() return (('a'):gsub('a', f)) end f()" 0"#);
    assert_reports(&mut server, Signal::SIGSEGV, "a stack overflow");
}

#[test]
fn the_report_can_be_turned_off() {
    let mut server = Server::start("--logfile own.log --crash-log-enabled no");
    server.client().send("DEBUG OOM");
    assert_eq!(server.wait().signal(), Some(libc::SIGABRT));
    assert!(!log_file(&server).contains("crash"));
}
