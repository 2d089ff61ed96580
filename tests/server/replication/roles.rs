//! What each role allows, and the commands that wait for replicas.

use super::*;

/// A primary, and a replica that the stream has begun to reach.
fn pair(settings: &str) -> (Server, Server) {
    let primary = start(settings);
    let replica = replica_of(&primary, settings);
    primary.client().check("SET first 1 => +OK \n WAIT 1 0 => :1");
    (primary, replica)
}

#[test]
fn each_side_tells_its_role_and_a_replica_refuses_writes() {
    let (primary, replica) = pair("");
    let role = primary.client().run("ROLE").to_string();
    assert!(role.starts_with(r#"["master" :"#), "{role}");
    assert!(role.contains(&format!(r#"[["127.0.0.1" "{}" "#, replica.port)), "{role}");
    replica.client().check(&format!(
        r#"ROLE => ["slave" "127.0.0.1" :{} "connected" :...
           SET key 1 => -READONLY You can't write against a read only replica.
           WAIT 1 0 => -ERR WAIT cannot be used with replica instances...
           CONFIG SET replica-read-only no => +OK
           SET key 1 => +OK"#,
        primary.port
    ));
}

#[test]
fn a_replica_authenticates_by_password_or_as_a_user() {
    for programs in [[Program::Redoubt, Program::Redis70], [Program::Redis82, Program::Redoubt]] {
        let primary = start_as(programs[0], "--requirepass secret");
        let mut admin = primary.client();
        admin.check(
            "AUTH secret => +OK
             ACL SETUSER copier on >other +psync +replconf +ping => +OK
             SET key 1 => +OK",
        );
        let replica = start_as(programs[1], "--masterauth wrong");
        follow(&replica, primary.port);
        wait_for_log(&replica, "Unable to AUTH to MASTER");
        replica.client().check("GET key => nil \n CONFIG SET masterauth secret => +OK");
        admin.check("INCR key => :2 \n WAIT 1 0 => :1");
        replica.client().check("CONFIG SET masteruser copier masterauth other => +OK");
        admin.check("CLIENT KILL TYPE replica => :1 \n INCR key => :3 \n WAIT 1 0 => :1");
        assert!(admin.run("CLIENT LIST TYPE replica").text().contains("user=copier"));
    }
}

#[test]
fn a_replica_hides_an_overdue_key_and_leaves_its_removal_to_the_primary() {
    let (primary, replica) = pair("");
    let (mut writer, mut reader) = (primary.client(), replica.client());
    writer.check("DEBUG SET-ACTIVE-EXPIRE 0 => +OK \n SET key 1 PX 50 => +OK \n WAIT 1 0 => :1");
    wait_until("the key is hidden", || reader.run("GET key").to_string() == "nil");
    reader.check("DBSIZE => :2");
    writer.check("GET key => nil");
    catch_up(&primary, &replica);
    reader.check("DBSIZE => :1");
}

#[test]
fn a_late_replica_applies_writes_to_keys_that_have_since_become_overdue() {
    let (primary, replica) = pair("");
    replica.signal(Signal::SIGSTOP);
    let mut client = primary.client();
    client.check("MULTI => +OK");
    for command in ["SET key 1 PX 50", "INCR key", "PERSIST key", "SET clock 1 PX 50"] {
        client.check(&format!("{command} => +QUEUED"));
    }
    client.check("EXEC => [+OK :2 :1 +OK]");
    wait_until("the time has passed", || client.run("EXISTS clock").int() == 0);
    replica.signal(Signal::SIGCONT);
    assert_converges(&primary, &replica);
}

#[test]
fn writes_need_enough_good_replicas() {
    let (primary, replica) = pair("");
    let mut client = primary.client();
    client.check(
        "CONFIG SET min-replicas-to-write 2 => +OK
         SET key 1 => -NOREPLICAS Not enough good replicas to write.
         GET key => nil
         CONFIG SET min-replicas-to-write 1 => +OK
         SET key 1 => +OK
         CONFIG SET min-replicas-max-lag 1 => +OK",
    );
    replica.signal(Signal::SIGSTOP);
    wait_until("writes are refused", || client.run("SET key 2").is_error());
    replica.signal(Signal::SIGCONT);
    wait_until("writes are taken", || !client.run("SET key 3").is_error());
}

#[test]
fn wait_counts_only_replicas_that_have_the_write() {
    let (primary, replica) = pair("");
    replica.signal(Signal::SIGSTOP);
    let mut client = primary.client();
    client.check("SET key 1 => +OK \n WAIT 1 50 => :0");
    replica.signal(Signal::SIGCONT);
    client.check("WAIT 1 0 => :1 \n WAIT 2 50 => :1");
    replica.client().check(r#"GET key => "1""#);
}

#[test]
fn a_wait_that_began_before_the_first_replica_ends_when_that_has_synced() {
    let primary = start("--appendonly yes");
    let mut client = primary.client();
    std::io::Write::write_all(client.socket(), b"SET key 1\r\nWAIT 1 0\r\n").unwrap();
    assert_eq!(client.receive().to_string(), "+OK");
    let _replica = replica_of(&primary, "");
    assert_eq!(client.receive().to_string(), ":1");
}

#[test]
fn waitaof_counts_only_replicas_that_have_synced_it() {
    for programs in [
        [Program::Redoubt; 2],
        [Program::Redoubt, Program::Redis82],
        [Program::Valkey91, Program::Redoubt],
    ] {
        let (primary, replica) =
            (start_as(programs[0], "--appendonly yes"), start_as(programs[1], ""));
        follow(&replica, primary.port);
        let mut client = primary.client();
        client.check("SET key 1 => +OK \n WAIT 1 0 => :1 \n WAITAOF 1 0 0 => [:1 :0]");
        replica.client().check("CONFIG SET appendonly yes => +OK");
        client.check("SET key 2 => +OK \n WAITAOF 1 1 0 => [:1 :1]");
    }
}

#[test]
fn failover_swaps_the_roles_and_loses_nothing() {
    for programs in [
        [Program::Redoubt; 2],
        [Program::Redoubt, Program::Redis70],
        [Program::Redis82, Program::Redoubt],
    ] {
        let [old, new] = programs.map(|program| start_as(program, ""));
        follow(&new, old.port);
        let mut writer = old.client();
        writer.check("INCR count => :1 \n WAIT 1 0 => :1");
        old.client().check("FAILOVER => +OK");
        writer.check("INCR count => -READONLY ...");
        wait_for(&old, "master_failover_state", "no-failover");
        new.client().check("INCR count => :2");
        assert_converges(&new, &old);
        assert_eq!(syncs(&new), [0, 1]);
    }
}

#[test]
fn a_failover_to_a_replica_that_lags_times_out() {
    let (primary, replica) = pair("");
    replica.signal(Signal::SIGSTOP);
    primary.client().check("SET key 1 => +OK \n FAILOVER TIMEOUT 50 => +OK \n SET key 2 => +OK");
    assert_eq!(primary.client().info("master_failover_state"), "no-failover");
}

#[test]
fn a_shutdown_waits_for_replicas_and_can_be_aborted() {
    let (mut primary, replica) = pair("--shutdown-timeout 60");
    replica.signal(Signal::SIGSTOP);
    let mut client = primary.client();
    client.check("SET last word => +OK");
    client.send("SHUTDOWN");
    wait_for(&primary, "blocked_clients", "1");
    primary.client().check("SHUTDOWN ABORT => +OK");
    assert!(client.receive().is_error());

    client.send("SHUTDOWN");
    wait_for(&primary, "blocked_clients", "1");
    replica.signal(Signal::SIGCONT);
    assert!(primary.wait().success());
    replica.client().check(r#"GET last => "word""#);
}
