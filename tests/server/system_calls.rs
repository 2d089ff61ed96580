//! A server's whole life under the system call filter of a systemd unit.

use std::fs;
use std::os::unix::process::ExitStatusExt;
use std::process::Command;

use nix::sys::signal::Signal;

use crate::replication::tls::Authority;
use crate::support::{Client, Program, Server, wait_until};

const CONFINE: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/scripts/confine.py");
const OUR_UNIT: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/scripts/redoubt.service");
const DEBIAN_UNIT: &str = "/lib/systemd/system/redis-server.service";

fn start_confined(unit: &str, settings: &str) -> Server {
    let mut server = Server::prepare(Program::Redoubt, settings);
    // The server will raise this limit.
    server.launcher = ["prlimit", "--nofile=256:", CONFINE, unit].map(Into::into).into();
    fs::write(server.path("server.conf"), "pidfile pid\nunixsocket socket\nunixsocketperm 700\n")
        .unwrap();
    server.boot();
    server
}

fn run_job(client: &mut Client, command: &str, running: &str, status: &str) {
    wait_until("no rewrite is running", || client.info("aof_rewrite_in_progress") == "0");
    client.check(&format!("{command} => +Background..."));
    wait_until("the child ends", || client.info(running) == "0");
    assert_eq!(client.info(status), "ok", "{command}");
}

fn live_a_whole_life(unit: &str) {
    // A child inherits this, and the library has turned huge pages off in the test's own process.
    nix::sys::prctl::set_thp_disable(false).unwrap();
    let authority = Authority::new();
    let tls = Server::prepare(Program::Redoubt, "");
    let common = format!(
        "{} --tls-replication yes --appendonly yes --repl-diskless-sync-delay 0 \
         --rdbcompression no --disable-thp no",
        authority.settings()
    );
    let mut primary = start_confined(unit, &format!("{common} --tls-port {}", tls.port));
    let mut client = primary.client();

    // Huge pages start at 8 MB, and from 64 MB a thread joins them after each fork.
    client.check("DEBUG POPULATE 70 large 1000000 => +OK");
    run_job(&mut client, "BGSAVE", "rdb_bgsave_in_progress", "rdb_last_bgsave_status");
    client.check(
        r##"FLUSHALL ASYNC => +OK
        SET k 1 => +OK
        EVAL "return {os.clock() >= 0, redis.call('INCR', 'k')}" 0 => [:1 :2]
        FUNCTION LOAD "#!lua name=l\nredis.register_function('f', function() return 7 end)" => "l"
        CONFIG SET maxclients 100 oom-score-adj yes appendfsync always => +OK
        CONFIG REWRITE => +OK
        SAVE => +OK"##,
    );
    run_job(&mut client, "BGREWRITEAOF", "aof_rewrite_in_progress", "aof_last_bgrewrite_status");

    for diskless in ["yes", "no"] {
        client.check(&format!("CONFIG SET repl-diskless-sync {diskless} => +OK"));
        let mut replica =
            start_confined(unit, &format!("{common} --replicaof localhost {}", tls.port));
        let mut follower = replica.client();
        wait_until("the link is up", || follower.info("master_link_status") == "up");
        client.check("SET k 3 => +OK\nWAIT 1 0 => :1");
        follower.check("GET k => \"3\"\nREPLICAOF NO ONE => +OK\nFCALL f 0 => :7");
        follower.send("SHUTDOWN SAVE");
        assert!(replica.wait().success());
    }

    primary.signal(Signal::SIGTERM);
    assert!(primary.wait().success());
    primary.boot();
    primary.client().check("GET k => \"3\"\nFCALL f 0 => :7");
    primary.client().send("DEBUG SEGFAULT");
    assert_eq!(primary.wait().signal(), Some(libc::SIGSEGV));
    assert!(primary.log().contains("End of the crash report"));
}

#[test]
fn it_lives_under_the_filter_of_debians_redis_unit() {
    live_a_whole_life(DEBIAN_UNIT);
}

#[test]
fn it_lives_under_the_filter_of_its_own_unit() {
    live_a_whole_life(OUR_UNIT);
}

#[test]
fn the_filters_kill_a_process_that_makes_another_call() {
    const CALL_MINCORE: &str = "import ctypes; ctypes.CDLL(None).mincore(0, 0, 0)";
    let home = tempfile::tempdir().unwrap();
    for unit in [DEBIAN_UNIT, OUR_UNIT] {
        let mut command = Command::new(CONFINE);
        let status =
            command.args([unit, "python3", "-c", CALL_MINCORE]).current_dir(&home).status();
        assert_eq!(status.unwrap().signal(), Some(libc::SIGSYS), "{unit}");
    }
}
