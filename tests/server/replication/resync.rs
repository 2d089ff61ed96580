//! When a replica carries on from where it was, and when it cannot.

use super::*;

const WAYS_TO_PERSIST: [(&str, &str); 2] =
    [("", "SHUTDOWN SAVE"), ("--appendonly yes", "SHUTDOWN")];

fn shut_down(server: &mut Server, command: &str) {
    server.client().send(command);
    assert!(server.wait().success());
}

/// In a database other than 0, which a resumed stream does not select again.
fn count(primary: &Server) {
    primary.client().check("SELECT 5 => +OK \n INCR count => :...");
}

#[test]
fn a_restarted_replica_resumes() {
    for (settings, shutdown) in WAYS_TO_PERSIST {
        let primary = start("");
        let mut replica = replica_of(&primary, settings);
        count(&primary);
        catch_up(&primary, &replica);
        shut_down(&mut replica, shutdown);
        count(&primary);
        replica.boot();
        assert_converges(&primary, &replica);
        assert_eq!(syncs(&primary), [1, 1], "{settings}");
    }
}

#[test]
fn a_restarted_primary_lets_its_replica_resume() {
    for (settings, shutdown) in WAYS_TO_PERSIST {
        let mut primary = start(settings);
        let replica = replica_of(&primary, "");
        count(&primary);
        shut_down(&mut primary, shutdown);
        primary.boot();
        primary.client().check("SET in zero => +OK");
        count(&primary);
        wait_for(&primary, "connected_slaves", "1");
        assert_converges(&primary, &replica);
        assert_eq!(syncs(&primary), [0, 1], "{settings}");
    }
}

#[test]
fn what_expires_while_a_primary_is_down_is_removed_by_a_partial_resync() {
    // With more of it than the backlog holds, only a full sync can.
    for (keys, expected_syncs) in [(1, [0, 1]), (40, [1, 0])] {
        let mut primary = start("--repl-backlog-size 16384");
        let replica = replica_of(&primary, "");
        let mut client = primary.client();
        client.check("DEBUG SET-ACTIVE-EXPIRE 0 => +OK \n HSET hash stays 1 goes 2 => :2");
        client.check("HPEXPIRE hash 1 FIELDS 1 goes => [:1] \n SELECT 5 => +OK");
        for key in 0..keys {
            client.check(&format!("SET {key:01000} value PX 1 => +OK"));
        }
        catch_up(&primary, &replica);
        let mut reader = replica.client();
        reader.check(&format!("SELECT 5 => +OK \n DBSIZE => :{keys}"));
        wait_until("they are overdue", || {
            reader.run(&format!("EXISTS {:01000}", keys - 1)).int() == 0
        });
        shut_down(&mut primary, "SHUTDOWN SAVE");
        primary.boot();
        wait_for(&primary, "connected_slaves", "1");
        // A replica that had kept the field would keep its deadline too.
        primary.client().check("HINCRBY hash goes 3 => :3 \n WAIT 1 0 => :1");
        assert_converges(&primary, &replica);
        reader.check("DBSIZE => :0");
        assert_eq!(syncs(&primary), expected_syncs);
        assert_eq!(primary.client().info("rdb_last_load_keys_expired"), keys.to_string());
    }
}

#[test]
fn the_time_of_a_load_does_not_count_against_the_backlog() {
    let mut primary = start("--repl-backlog-ttl 2 --key-load-delay 2000000");
    let mut replica = replica_of(&primary, "");
    count(&primary);
    shut_down(&mut primary, "SHUTDOWN SAVE");
    replica.kill();
    let started = std::time::Instant::now();
    primary.boot();
    wait_for(&primary, "repl_backlog_active", "0");
    assert!(started.elapsed().as_secs() >= 4, "two seconds of loading, and two of waiting");
}

#[test]
fn a_replica_killed_after_a_clean_restart_applies_nothing_twice() {
    let primary = start("");
    let mut replica = replica_of(&primary, "--appendonly yes");
    shut_down(&mut replica, "SHUTDOWN");
    replica.boot();
    count(&primary);
    catch_up(&primary, &replica);
    replica.kill_and_restart();
    assert_converges(&primary, &replica);
}

#[test]
fn siblings_and_the_old_primary_resume_from_a_promoted_replica() {
    let old = start("");
    let [new, sibling] = [(); 2].map(|()| replica_of(&old, ""));
    count(&old);
    for replica in [&new, &sibling] {
        catch_up(&old, replica);
    }
    new.client().check("REPLICAOF NO ONE => +OK \n SET in zero => +OK");
    for replica in [&sibling, &old] {
        follow(replica, new.port);
        count(&new);
        assert_converges(&new, replica);
    }
    assert_eq!(syncs(&new), [0, 2]);
}

#[test]
fn an_old_primary_that_wrote_on_gets_a_full_sync() {
    let old = start("");
    let new = replica_of(&old, "");
    new.client().check("REPLICAOF NO ONE => +OK \n SET key new => +OK");
    old.client().check("SET key old => +OK");
    follow(&old, new.port);
    assert_converges(&new, &old);
    assert_eq!(syncs(&new), [1, 0]);
}

#[test]
fn replicas_share_one_buffer_and_a_slow_one_is_dropped_at_its_limit() {
    const MB: usize = 1 << 20;
    let primary = start("--client-output-buffer-limit replica 32mb 0 0");
    let [quick, slow @ ..] = [(); 4].map(|()| replica_of(&primary, ""));
    let mut client = primary.client();
    client.check("SET key 1 => +OK \n WAIT 4 0 => :4");
    slow.iter().for_each(|replica| replica.signal(Signal::SIGSTOP));
    let mut write = |megabytes| {
        for _ in 0..megabytes {
            client.call(&[b"SET", &b"key"[..], &vec![b'x'; MB]]);
            client.check("WAIT 1 0 => :1");
        }
    };
    write(28);
    let used = primary.client().used_memory();
    assert!(used < 40 * MB, "{used} bytes for three replicas that are 28 MB behind");
    assert_eq!(primary.client().info("connected_slaves"), "4");
    write(28);
    wait_for(&primary, "connected_slaves", "1");
    catch_up(&primary, &quick);

    // What it missed has left the backlog.
    slow[0].signal(Signal::SIGCONT);
    assert_converges(&primary, &slow[0]);
    assert_eq!(syncs(&primary), [5, 0]);
}

#[test]
fn a_silent_primary_is_given_up_and_then_resumed() {
    let primary = start("--repl-ping-replica-period 1");
    let replica = replica_of(&primary, "");
    primary.signal(Signal::SIGSTOP);
    replica.client().check("CONFIG SET repl-timeout 1 replica-serve-stale-data no => +OK");
    wait_for(&replica, "master_link_status", "down");
    replica.client().check("GET key => -MASTERDOWN ... \n CONFIG SET repl-timeout 60 => +OK");
    primary.signal(Signal::SIGCONT);
    count(&primary);
    assert_converges(&primary, &replica);
    assert_eq!(syncs(&primary)[0], 1);
}
