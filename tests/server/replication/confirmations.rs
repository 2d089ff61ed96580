//! `min-replicas-to-ack`: nothing is shown before enough replicas have it.

use std::io::Write;

use super::*;
use crate::persistence::faults::{Fault, Faults};
use crate::support::Value;

/// For tests that end a wait themselves.
const PATIENT: &str = "--replica-ack-timeout 600000";

fn shard(needed: usize, replicas: usize, settings: &str) -> (Server, Vec<Server>) {
    let primary = start(&format!("--min-replicas-to-ack {needed} {settings}"));
    let followers = (0..replicas).map(|_| replica_of(&primary, "")).collect();
    wait_for(&primary, "confirming_replicas", &replicas.to_string());
    (primary, followers)
}

/// Sends a request whose reply is then held, as the `nth` such client.
fn held(primary: &Server, nth: usize, request: &str) -> Client {
    let mut client = primary.client();
    client.send(request);
    wait_for(primary, "clients_awaiting_confirmation", &nth.to_string());
    client
}

#[track_caller]
fn assert_unknown(reply: Value) {
    assert!(reply.to_string().starts_with("-UNCONFIRMED Outcome unknown"), "{reply}");
}

#[test]
fn a_write_its_readers_and_its_messages_wait_for_the_nth_replica() {
    for aof in ["no", "yes"] {
        let settings = format!("{PATIENT} --appendonly {aof} --notify-keyspace-events E$");
        let (primary, replicas) = shard(2, 3, &settings);
        let (mut other, mut listener) = (primary.client(), primary.client());
        replicas[0].signal(Signal::SIGSTOP);
        other.check("SET other 1 => +OK");
        listener.run("SUBSCRIBE __keyevent@0__:set");

        replicas[1].signal(Signal::SIGSTOP);
        let mut writer = held(&primary, 2, "SET k new");
        let mut readers =
            [(3, "GET k"), (4, "DBSIZE"), (5, "EVAL \"return redis.call('get', 'k')\" 0")]
                .map(|(nth, request)| held(&primary, nth, request));
        other.check("GET other => \"1\"");
        catch_up(&primary, &replicas[2]);
        assert_eq!(other.info("clients_awaiting_confirmation"), "5");
        assert_ne!(other.info("confirmation_lag_bytes"), "0");

        replicas[1].signal(Signal::SIGCONT);
        assert_eq!(writer.receive().text(), "OK");
        assert_eq!(
            readers.each_mut().map(|one| one.receive().to_string()),
            ["\"new\"", ":2", "\"new\""]
        );
        assert_eq!(listener.receive().items()[2].text(), "k");
        assert_eq!(other.info("confirmed_repl_offset"), other.info("master_repl_offset"));
    }
}

#[test]
fn too_few_replicas_refuse_every_kind_of_write_before_it_runs() {
    let (primary, mut replicas) = shard(2, 2, "");
    let mut client = primary.client();
    client.check("SET k 1 => +OK");
    replicas[0].kill();
    wait_for(&primary, "confirming_replicas", "1");
    client.check(
        r#"SET k 2 => -NOREPLICAS...
        EVAL "return redis.call('incr', 'k')" 0 => -NOREPLICAS...
        MULTI => +OK
        DEL k => -NOREPLICAS...
        EXEC => -EXECABORT...
        GET k => "1"
        CONFIG SET min-replicas-to-ack 1 => +OK
        INCR k => :2"#,
    );
}

#[test]
fn an_overdue_write_has_an_unknown_outcome_and_stops_further_ones() {
    let (primary, replicas) = shard(1, 1, PATIENT);
    let (mut client, mut cache) = (primary.client(), primary.client());
    client.check("MSET k old other 1 => +OK");
    cache.check("HELLO 3 => %... \n CLIENT TRACKING ON => +OK \n GET k => \"old\"");
    replicas[0].signal(Signal::SIGSTOP);
    client.socket().write_all(b"GET other\r\nSET k new\r\nGET other\r\nGET k\r\nPING\r\n").unwrap();
    assert_eq!(client.receive().text(), "1");
    primary.client().check("CONFIG SET replica-ack-timeout 1 => +OK");
    assert_unknown(client.receive());
    assert_eq!(client.receive().text(), "1");
    assert_unknown(client.receive());
    assert_eq!(client.receive().text(), "PONG");
    assert!(cache.try_receive().is_err(), "a cache that misses an invalidation is closed");

    client.check("GET k => -UNCONFIRMED... \n SET other 2 => -NOREPLICAS... \n GET other => \"1\"");
    assert_eq!(client.info("confirmation_timeouts"), "3");
    client.check("CONFIG SET replica-ack-timeout 600000 => +OK");
    replicas[0].signal(Signal::SIGCONT);
    wait_for(&primary, "confirmation_lag_bytes", "0");
    client.check("GET k => \"new\" \n SET other 2 => +OK");
}

#[test]
fn writers_wait_once_much_is_unconfirmed() {
    let (primary, replicas) = shard(1, 1, PATIENT);
    replicas[0].signal(Signal::SIGSTOP);
    let mut writer = primary.client();
    let value = "v".repeat(1 << 20);
    std::thread::scope(|scope| {
        scope.spawn(|| {
            (0..60).for_each(|_| writer.try_send(&["SET", "k", &value]).unwrap());
            (0..60).for_each(|_| assert_eq!(writer.receive().text(), "OK"));
        });
        wait_for(&primary, "blocked_clients", "1");
        let lag: usize = primary.client().info("confirmation_lag_bytes").parse().unwrap();
        assert!(lag < 36 << 20, "{lag}");
        replicas[0].signal(Signal::SIGCONT);
    });
}

#[test]
fn real_servers_confirm_when_asked() {
    for program in [Program::Redis70, Program::Redis82, Program::Redis810, Program::Valkey91] {
        let primary = start(&format!("--min-replicas-to-ack 1 {PATIENT}"));
        let replica = start_as(program, &format!("--replicaof 127.0.0.1 {}", primary.port));
        wait_for(&primary, "confirming_replicas", "1");
        let (mut writer, mut reader) = (primary.client(), replica.client());
        // Unasked, they would acknowledge once a second.
        for count in 1..=200 {
            assert_eq!(writer.run("INCR n").int(), count);
            assert_eq!(reader.run("GET n").text(), count.to_string());
        }
        let calls = reader.info("cmdstat_replconf");
        let asked: usize = calls.split(['=', ',']).nth(1).unwrap().parse().unwrap();
        assert!(asked >= 200 && !replica.log().contains("CRITICAL"), "{program:?}: {calls}");
    }
}

#[test]
fn a_redoubt_replica_confirms_unasked_and_only_after_its_own_fsync() {
    let primary = start(&format!("--min-replicas-to-ack 1 {PATIENT}"));
    let (replica, faults) = Faults::start("--appendonly yes --appendfsync always");
    follow(&replica, primary.port);
    wait_for(&primary, "confirming_replicas", "1");
    let mut writer = primary.client();
    (1..=50).for_each(|count| assert_eq!(writer.run("INCR n").int(), count));
    assert!(replica.client().info("cmdstat_replconf").starts_with("calls=1,"));

    let stall = std::time::Duration::from_millis(300);
    faults.set(Fault::SyncDelayMs, stall.as_millis() as i32);
    let sent = std::time::Instant::now();
    writer.check("INCR n => :51");
    assert!(sent.elapsed() >= stall);
}

#[test]
fn a_demoted_primary_acknowledges_and_shows_nothing_unconfirmed() {
    let (primary, mut replicas) = shard(1, 1, PATIENT);
    let mut admin = primary.client();
    admin.run("SETRANGE large 30000000 x");
    replicas[0].signal(Signal::SIGSTOP);
    let mut writer = held(&primary, 1, "SET k lost");
    // This one's socket is full, so its held reply is not next in line.
    let mut slow = primary.client();
    slow.socket().write_all(b"GET large\r\nSET slow lost\r\n").unwrap();
    wait_until("both have run", || admin.info("cmdstat_set").starts_with("calls=2,"));
    replicas[0].kill();

    let successor = start("");
    successor.signal(Signal::SIGSTOP);
    follow(&primary, successor.port);
    assert_unknown(writer.receive());
    admin.check("GET k => -UNCONFIRMED... \n STRLEN large => :30000001");
    successor.signal(Signal::SIGCONT);
    wait_for(&primary, "master_link_status", "up");
    admin.check("EXISTS k => :0");
    slow.receive();
    assert_unknown(slow.receive());
}

#[test]
fn a_restarted_primary_shows_its_data_once_replicas_have_it_at_higher_offsets() {
    let (mut primary, mut replicas) = shard(1, 1, &format!("{PATIENT} --appendonly yes"));
    let offset =
        |server: &Server| server.client().info("master_repl_offset").parse::<u64>().unwrap();
    replicas[0].signal(Signal::SIGSTOP);
    let _writer = held(&primary, 1, "SET k doubtful");
    let before = offset(&primary);
    replicas[0].kill();
    primary.kill_and_restart();
    assert!(offset(&primary) > before);

    let mut reader = held(&primary, 1, "GET k");
    replicas[0].boot();
    assert_eq!(reader.receive().text(), "doubtful");
    replicas[0].client().check("GET k => \"doubtful\"");

    // After a clean shutdown the replica needs no second snapshot.
    primary.client().send("SHUTDOWN");
    assert!(primary.wait().success());
    primary.boot();
    primary.client().check("GET k => \"doubtful\"");
    assert_eq!(syncs(&primary), [0, 1]);

    primary.kill();
    fs::write(primary.path("appendonly.aof.offset"), "many").unwrap();
    primary.spawn();
    assert!(!primary.wait().success() && primary.log().contains("appendonly.aof.offset"));
}

#[test]
fn a_promoted_replica_shows_its_data_once_another_has_it() {
    let primary = start("");
    let [first, second] =
        [(); 2].map(|()| replica_of(&primary, &format!("--min-replicas-to-ack 1 {PATIENT}")));
    primary.client().check("SET k 1 => +OK \n WAIT 2 0 => :2");
    first.client().check("REPLICAOF NO ONE => +OK \n SET k 2 => -NOREPLICAS...");
    let mut reader = held(&first, 1, "GET k");
    follow(&second, first.port);
    assert_eq!(reader.receive().text(), "1");
    reader.check("INCR k => :2");
}

#[test]
fn the_setting_applies_at_once_and_earlier_writes_keep_their_promise() {
    let (primary, replicas) = shard(1, 1, PATIENT);
    let mut admin = primary.client();
    admin.check("CONFIG SET min-replicas-to-ack 0 => +OK \n SET k 1 => +OK");
    replicas[0].signal(Signal::SIGSTOP);
    admin.check("SET k 2 => +OK");
    let mut writer = primary.client();
    writer.socket().write_all(b"CONFIG SET min-replicas-to-ack 1\r\nSET k 3\r\n").unwrap();
    assert_eq!(writer.receive().text(), "OK");
    wait_for(&primary, "clients_awaiting_confirmation", "1");
    admin.check("CONFIG SET min-replicas-to-ack 0 replica-ack-timeout 1 => +OK");
    assert_unknown(writer.receive());
    admin.check("GET k => \"3\" \n SET k 4 => +OK");
}

#[test]
fn a_replica_that_connects_twice_counts_once() {
    let primary = start("--min-replicas-to-ack 2");
    let _links = [(); 2].map(|()| {
        let mut link = primary.client();
        link.check("REPLCONF listening-port 1 => +OK");
        let (id, offset) = (link.info("master_replid"), link.info("master_repl_offset"));
        link.check(&format!("PSYNC {id} {} => +CONTINUE", offset.parse::<u64>().unwrap() + 1));
        link
    });
    wait_for(&primary, "connected_slaves", "2");
    primary.client().check("SET k 1 => -NOREPLICAS...");
}
