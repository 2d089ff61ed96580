//! Replication between real processes, and the tools that people run around it.

mod confirmations;
mod durability;
mod failed_commands;
mod full_sync;
mod mock;
mod older_replicas;
mod peers;
mod redirection;
mod resync;
mod roles;
mod sentinel;
pub mod tls;
mod tools;
mod waiting;

use std::fs::{self, File};
use std::net::TcpStream;
use std::path::PathBuf;
use std::process::{Child, Command};

use nix::sys::signal::Signal;

use crate::differential::contents;
use crate::support::{Client, Program, Server, wait_until};

/// A server that starts a full sync as soon as it is asked, and sends no pings to move the offset.
fn prepare(program: Program, settings: &str) -> Server {
    let quick = "--repl-diskless-sync-delay 0 --repl-ping-replica-period 3600";
    Server::prepare(program, &format!("{quick} {settings}"))
}

fn start_as(program: Program, settings: &str) -> Server {
    let mut server = prepare(program, settings);
    server.boot();
    server
}

fn start(settings: &str) -> Server {
    start_as(Program::Redoubt, settings)
}

fn replica_of(primary: &Server, settings: &str) -> Server {
    let replica = start(&format!("--replicaof 127.0.0.1 {} {settings}", primary.port));
    wait_for(&replica, "master_link_status", "up");
    replica
}

fn follow(replica: &Server, port: u16) {
    replica.client().check(&format!("REPLICAOF 127.0.0.1 {port} => +OK"));
}

#[track_caller]
fn wait_for(server: &Server, field: &str, value: &str) {
    wait_until(&format!("{field} is {value}"), || {
        assert!(!server.log().contains("CRITICAL"), "a replicated command failed");
        // Sentinel closes a server's clients when it changes its role.
        let info = server.client().try_call(&["INFO"]);
        info.is_ok_and(|info| info.text().lines().any(|line| line == format!("{field}:{value}")))
    });
}

#[track_caller]
fn wait_for_log(server: &Server, phrase: &str) {
    wait_until(&format!("the log file says {phrase}"), || server.log().contains(phrase));
}

/// Waits until `replica` has all that `primary` has written so far.
#[track_caller]
fn catch_up(primary: &Server, replica: &Server) {
    let offset =
        |server: &Server| server.client().info("master_repl_offset").parse::<u64>().unwrap();
    wait_for(replica, "master_link_status", "up");
    wait_until("the replica catches up", || {
        assert!(!replica.log().contains("CRITICAL"), "a replicated command failed");
        offset(replica) == offset(primary)
    });
}

#[track_caller]
fn assert_converges(primary: &Server, replica: &Server) {
    catch_up(primary, replica);
    let [mut theirs, mut ours] = [primary, replica].map(contents);
    if primary.program != Program::Redoubt {
        let values = theirs.values_mut().chain(ours.values_mut());
        values.filter(|value| value.starts_with("stream")).for_each(keep_what_is_replicated);
    }
    for key in theirs.keys().chain(ours.keys()) {
        assert_eq!(theirs.get(key), ours.get(key), "{key}, on the primary and on the replica");
    }
}

/// Real servers do not tell replicas of every new consumer, nor of every repeated delivery.
fn keep_what_is_replicated(stream: &mut String) {
    let (value, deadline) = stream.split_at(stream.rfind('"').unwrap());
    let parts = value.split([',', ';']).filter(|part| !part.starts_with(" consumer"));
    let kept: String =
        parts.map(|part| part.split(" :").next().unwrap().trim_end_matches('"')).collect();
    *stream = kept + deadline.split_whitespace().last().unwrap();
}

/// How many full and partial syncs a server has served.
fn syncs(server: &Server) -> [u32; 2] {
    ["sync_full", "sync_partial_ok"].map(|field| server.client().info(field).parse().unwrap())
}

/// Runs a program to its end, in a server's directory. Returns whether it succeeded, and all it said.
pub fn run_in(server: &Server, line: &str) -> (bool, String) {
    let output = Command::new("timeout")
        .arg("60")
        .args(line.split_whitespace())
        .current_dir(server.path("."))
        .output()
        .unwrap();
    let said = [output.stdout, output.stderr].concat();
    (output.status.success(), String::from_utf8_lossy(&said).trim().into())
}

#[track_caller]
pub fn succeed_in(server: &Server, line: &str) -> String {
    let (succeeded, said) = run_in(server, line);
    assert!(succeeded, "{line}: {said}");
    said
}

/// Another program that listens on loopback, with a directory of its own. Killed when dropped.
struct Tool {
    /// Never started: it lends its directory and its port, and shows the log file on a failure.
    home: Server,
    process: Child,
}

impl Tool {
    /// `{port}` in the command line and in the file `tool.conf` stands for the port.
    fn start(line: &str, config: &str) -> Self {
        let home = Server::prepare(Program::Redoubt, "");
        let fill = |text: &str| text.replace("{port}", &home.port.to_string());
        fs::write(home.path("tool.conf"), fill(config)).unwrap();
        let line = fill(line);
        let log = File::create(home.path("server.log")).unwrap();
        let mut words = line.split_whitespace();
        let name = words.next().unwrap();
        let in_sbin = Some(PathBuf::from("/usr/sbin").join(name)).filter(|path| path.exists());
        let process = Command::new(in_sbin.unwrap_or(name.into()))
            .args(words)
            .current_dir(home.path("."))
            .stdout(log.try_clone().unwrap())
            .stderr(log)
            .spawn()
            .unwrap_or_else(|error| panic!("{name}: {error}; run `make peers`"));
        let tool = Self { home, process };
        wait_until("it listens", || TcpStream::connect(("127.0.0.1", tool.home.port)).is_ok());
        tool
    }

    fn client(&self) -> Client {
        self.home.client()
    }
}

impl Drop for Tool {
    fn drop(&mut self) {
        let _ = self.process.kill();
        let _ = self.process.wait();
    }
}
