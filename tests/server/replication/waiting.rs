//! Who is waited for: by `WAIT` and `WAITAOF`, and by a shutdown.

use super::*;

/// A connection that is online as a replica, and acknowledges only what the test says.
fn mock_replica(primary: &Server) -> Client {
    let mut link = primary.client();
    let mut client = primary.client();
    let next = client.info("master_repl_offset").parse::<u64>().unwrap() + 1;
    link.check(&format!("PSYNC {} {next} => +CONTINUE", client.info("master_replid")));
    link
}

/// A primary that has a backlog, and no replica.
fn primary_with_backlog(settings: &str) -> Server {
    let primary = start(settings);
    drop(replica_of(&primary, ""));
    wait_for(&primary, "connected_slaves", "0");
    primary
}

#[test]
fn an_acknowledgement_answers_just_the_waiters_that_it_satisfies() {
    let primary = primary_with_backlog("--appendonly yes");
    let [mut first, mut second] = [(); 2].map(|()| mock_replica(&primary));
    let mut blocked = 0;
    let mut wait = |command: &str| {
        let mut client = primary.client();
        client.check("INCR n => :...");
        let offset = client.info("master_repl_offset");
        client.send(command);
        blocked += 1;
        wait_for(&primary, "blocked_clients", &blocked.to_string());
        (client, offset)
    };
    let (mut two, _) = wait("WAIT 2 0");
    let (mut fsynced, _) = wait("WAITAOF 1 1 0");
    let (mut early, middle) = wait("WAIT 1 0");
    let (mut late, _) = wait("WAIT 1 0");
    let (leaving, end) = wait("WAIT 1 0");
    drop(leaving);
    wait_for(&primary, "blocked_clients", "4");

    let left = |count: &str| assert_eq!(primary.client().info("blocked_clients"), count);
    first.send(&format!("REPLCONF ACK {middle}"));
    assert_eq!(early.receive().int(), 1);
    left("3");
    second.send(&format!("REPLCONF ACK {end}"));
    assert_eq!([two.receive().int(), late.receive().int()], [2, 1]);
    left("1");
    first.send(&format!("REPLCONF ACK {end} FACK {end}"));
    assert_eq!(fsynced.receive().to_string(), "[:1 :1]");
}

#[test]
fn switching_the_aof_off_fails_only_the_waits_that_need_it() {
    let primary = start("--appendonly yes");
    let [mut local, mut remote] = [(); 2].map(|()| primary.client());
    local.send("WAITAOF 1 1 0");
    remote.send("WAITAOF 0 1 0");
    wait_for(&primary, "blocked_clients", "2");
    primary.client().check("CONFIG SET appendonly no => +OK");
    assert!(local.receive().is_error());
    assert_eq!(primary.client().info("blocked_clients"), "1");
}

#[test]
fn a_shutdown_does_not_wait_for_a_replica_in_a_full_sync() {
    for (settings, stuck_at) in [
        ("--rdb-key-save-delay 1000000000", "Full resync from master"),
        ("--repl-diskless-sync yes", "Loading DB in memory"),
        ("--repl-diskless-sync no", "Loading DB in memory"),
    ] {
        let mut primary = start(&format!("--shutdown-timeout 3600 {settings}"));
        primary.client().check("SET key 1 => +OK");
        let replica = start("--key-load-delay 1000000000");
        follow(&replica, primary.port);
        wait_for_log(&replica, stuck_at);
        primary.client().send("SHUTDOWN NOSAVE");
        assert!(primary.wait().success());
        assert!(primary.log().contains("0 of 1 replicas are in sync"));
    }
}

#[test]
fn a_waiting_shutdown_shows_in_info_and_a_second_interrupt_ends_the_wait() {
    let mut primary = primary_with_backlog("--shutdown-timeout 3600");
    let _replica = mock_replica(&primary);
    primary.signal(Signal::SIGINT);
    wait_for_log(&primary, "Waiting for replicas");
    let left_ms: u64 = primary.client().info("shutdown_in_milliseconds").parse().unwrap();
    assert!((1..=3_600_000).contains(&left_ms));
    primary.signal(Signal::SIGINT);
    assert!(primary.wait().success());
    assert!(primary.log().contains("Lagging replica"));
}
