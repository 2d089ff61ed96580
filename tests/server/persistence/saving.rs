//! Snapshots.

use super::faults::{Fault, Faults};
use super::*;

#[test]
fn a_background_save_holds_the_data_as_of_its_fork() {
    let mut server = Server::start("--rdb-key-save-delay 100000");
    let mut client = server.client();
    client.check("MSET a old b old => +OK \n BGSAVE => +Background saving started \n MSET a new b new c new => +OK");
    wait_for_info(&mut client, "rdb_bgsave_in_progress", "0");
    assert_eq!(client.info("rdb_changes_since_last_save"), "3");
    assert_ne!(client.info("latest_fork_usec"), "0");
    server.kill_and_restart();
    server.client().check(r#"MGET a b c => ["old" "old" nil]"#);
}

#[test]
fn a_save_rule_saves_and_so_do_a_shutdown_and_a_flush() {
    let mut server = Server::start("--save 1 2");
    let mut client = server.client();
    client.check("MSET a 1 b 2 => +OK");
    wait_for_info(&mut client, "rdb_changes_since_last_save", "0");
    server.kill_and_restart();

    server.client().check("DBSIZE => :2 \n SET c 3 => +OK");
    server.signal(Signal::SIGTERM);
    assert!(server.wait().success());
    server.boot();

    server.client().check("DBSIZE => :3 \n FLUSHALL => +OK");
    server.kill_and_restart();
    server.client().check("DBSIZE => :0");
}

#[test]
fn a_failed_save_keeps_the_old_file_and_stops_writes_until_one_succeeds() {
    let (server, faults) = Faults::start("--save 3600 1");
    let mut client = server.client();
    client.check("SET k old => +OK \n SAVE => +OK \n SET k new => +OK");
    let old = fs::read(server.path("dump.rdb")).unwrap();

    faults.set(Fault::WriteErrno, libc::ENOSPC);
    client.check("SAVE => -ERR... \n BGSAVE => +Background saving started");
    wait_for_info(&mut client, "rdb_last_bgsave_status", "err");
    client.check("SET k newer => -MISCONF... \n GET k => \"new\"");
    assert_eq!(fs::read(server.path("dump.rdb")).unwrap(), old);

    faults.set(Fault::WriteErrno, 0);
    wait_for_info(&mut client, "rdb_last_bgsave_status", "ok");
    client.check("SET k newer => +OK");
    assert_eq!(files(&server, "temp-"), [""; 0]);
}

#[test]
fn switching_the_aof_on_at_a_restart_keeps_the_snapshots_data_and_then_the_aof_wins() {
    let mut server = Server::start("");
    server.client().check("MSET a saved b saved => +OK \n SAVE => +OK");
    server.args = vec!["--appendonly".into(), "yes".into()];
    server.kill_and_restart();
    server.client().check("SET b logged => +OK");
    server.kill_and_restart();
    server.client().check(r#"MGET a b => ["saved" "logged"]"#);
}

#[test]
fn a_corrupt_snapshot_stops_the_start_and_no_aof_is_written() {
    let mut server = Server::start("");
    server.client().check("SET key value => +OK \n SAVE => +OK");
    server.kill();
    let mut snapshot = fs::read(server.path("dump.rdb")).unwrap();
    let at = position(&snapshot, "value");
    snapshot[at] ^= 1;
    fs::write(server.path("dump.rdb"), snapshot).unwrap();
    server.args = vec!["--appendonly".into(), "yes".into()];
    assert!(refusal(&mut server).contains("dump.rdb"));
    assert_eq!(files(&server, AOF), [""; 0]);
}

#[test]
fn setting_the_clock_changes_no_interval() {
    let (server, faults) = Faults::start("--save 3600 1 --hz 100");
    let mut client = server.client();
    client.check("SET k v => +OK");
    for step_s in [100_000, -100_000] {
        faults.set(Fault::ClockStepSeconds, step_s);
        let turns = |client: &mut Client| client.info("eventloop_cycles").parse::<u64>().unwrap();
        let before = turns(&mut client);
        wait_until("the loop has turned for a while", || turns(&mut client) > before + 20);
        let now_s = client.run("TIME").items()[0].int();
        assert!((now_s - redoubt::sys::clock::unix_ms() / 1000 - i64::from(step_s)).abs() < 1000);
        assert!(client.run("OBJECT IDLETIME k").int() < 1000);
        assert_eq!(client.info("rdb_saves"), "0");
    }
    client.check(r#"CONFIG SET save "1 1" => +OK"#);
    wait_for_info(&mut client, "rdb_changes_since_last_save", "0");
}

#[test]
fn a_child_gets_the_third_out_of_memory_score() {
    let server = Server::start(
        "--oom-score-adj absolute --oom-score-adj-values 990 991 997 --rdb-key-save-delay 60000000",
    );
    server.client().check("SET k v => +OK \n BGSAVE => +Background saving started");
    let log = server.log();
    let child = log.rsplit_once("started by pid ").unwrap().1.lines().next().unwrap();
    let score = |pid: &str| fs::read_to_string(format!("/proc/{pid}/oom_score_adj")).unwrap();
    assert_eq!([score(&server.pid().to_string()), score(child)], ["990\n", "997\n"]);
}
