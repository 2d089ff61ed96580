//! What replication must never lose, invent or skip.

use super::mock::{MockPrimary, snapshot, stream};
use super::*;
use crate::persistence::faults::{Fault, Faults};

#[test]
fn a_cut_or_corrupt_transfer_leaves_the_old_data_and_files() {
    let mut replica = start("--appendonly yes --appendfsync always");
    let whole = snapshot();
    replica.client().check("SET old data => +OK \n SAVE => +OK");
    let data = contents(&replica);
    let saved = fs::read(replica.path("dump.rdb")).unwrap();
    let names = || fs::read_dir(replica.path(".")).unwrap().count();
    let file_count = names();
    let mut corrupt = whole.clone();
    corrupt[whole.len() - 12] ^= 1;

    let primary = MockPrimary::followed_by(&replica);
    let half = &whole[..whole.len() / 2];
    let transfers = [(whole.len(), half), (half.len(), half), (whole.len(), &corrupt)];
    for (earlier, (size, bytes)) in transfers.into_iter().enumerate() {
        drop(primary.full_sync(size, bytes));
        wait_until("it fails", || replica.log().matches("Failed to synchronize").count() > earlier);
        assert_eq!(contents(&replica), data);
        assert_eq!((&fs::read(replica.path("dump.rdb")).unwrap(), names()), (&saved, file_count));
    }
    let _link = primary.full_sync(whole.len(), half);
    wait_for(&replica, "master_sync_in_progress", "1");
    replica.kill_and_restart();
    assert_eq!(contents(&replica), data);
}

#[test]
fn the_log_is_right_after_a_full_sync() {
    let (primary, mut replica) = (start(""), start("--appendonly yes --appendfsync always"));
    replica.client().check("SELECT 2 => +OK \n SET old data => +OK");
    primary.client().check("DEBUG POPULATE 100 => +OK");
    for writes_after in [false, true] {
        follow(&replica, primary.port);
        catch_up(&primary, &replica);
        wait_until("the AOF is rewritten", || replica.log().contains("rewrite finished"));
        if writes_after {
            primary.client().check("SELECT 2 => +OK \n INCR new => :1 \n WAITAOF 0 1 0 => [:0 :1]");
        }
        replica.kill_and_restart();
        assert_eq!(contents(&replica), contents(&primary));
    }
}

#[test]
fn a_link_cut_inside_a_transaction_resumes_before_it() {
    let replica = start("");
    let whole = snapshot();
    let primary = MockPrimary::followed_by(&replica);
    let first = stream(&["INCR n"]);
    let transaction = stream(&["MULTI", "INCR n", "EXEC"]);
    let cut = &transaction[..transaction.len() - 3];
    let link = primary.full_sync(whole.len(), &[&whole[..], &first, cut].concat());
    wait_for(&replica, "master_repl_offset", &first.len().to_string());
    drop(link);
    let (_link, wanted) = primary.answer(&[b"+CONTINUE\r\n", &transaction]);
    assert_eq!(wanted, first.len() as i64 + 1);
    wait_for(&replica, "master_repl_offset", &(first.len() + transaction.len()).to_string());
    replica.client().check(r#"GET n => "2""#);
}

#[test]
fn under_always_no_replica_is_sent_an_unsynced_write() {
    let (primary, faults) =
        Faults::start("--appendonly yes --appendfsync always --repl-diskless-sync-delay 0");
    let online = replica_of(&primary, "");
    let joining = start("");
    let mut writer = primary.client();
    writer.check("SET synced 1 => +OK \n WAIT 1 0 => :1");

    let stall = std::time::Duration::from_secs(2);
    let stalled = std::time::Instant::now();
    faults.set(Fault::SyncDelayMs, stall.as_millis() as i32);
    writer.send("SET unsynced 1");
    follow(&joining, primary.port);
    for replica in [&online, &joining] {
        let mut client = replica.client();
        wait_until("a replica has the write", || {
            let early = [&online, &joining]
                .map(|replica| replica.client().run("EXISTS unsynced").to_string() == ":1");
            assert!(early == [false; 2] || stalled.elapsed() >= stall, "{early:?}");
            client.run("EXISTS unsynced").to_string() == ":1"
        });
    }
    assert_eq!(writer.receive().to_string(), "+OK");
}

#[test]
fn a_replica_that_could_not_log_its_full_sync_acknowledges_no_write_once_promoted() {
    let primary = start("");
    let (mut replica, faults) = Faults::start("--appendonly yes --appendfsync always");
    primary.client().check("SET k copied => +OK");
    faults.set(Fault::SyncErrno, libc::EIO);
    follow(&replica, primary.port);
    wait_for(&replica, "aof_last_write_status", "err");
    replica.client().check("REPLICAOF NO ONE => +OK \n SET k lost => -MISCONF...");

    faults.set(Fault::SyncErrno, 0);
    wait_for(&replica, "aof_last_write_status", "ok");
    replica.client().check("SET other safe => +OK");
    replica.kill_and_restart();
    replica.client().check(r#"MGET k other => ["copied" "safe"]"#);
}

#[test]
fn until_its_aof_is_rewritten_a_replica_serves_but_vouches_for_nothing() {
    let primary = start("");
    let mut replica = start("--appendonly yes --appendfsync always");
    replica
        .client()
        .check("SET old data => +OK \n CONFIG SET rdb-key-save-delay 1000000000 => +OK");
    let mut writer = primary.client();
    writer.check("SET new data => +OK");
    follow(&replica, primary.port);
    wait_for(&replica, "aof_rewrite_in_progress", "1");
    writer.check("SET later data => +OK");
    catch_up(&primary, &replica);
    replica.client().check(r#"MGET old new later => [nil "data" "data"]"#);
    writer.check("WAITAOF 0 1 200 => [:0 :0] \n WAIT 1 200 => :0");
    replica.kill_and_restart();
    replica.client().check(r#"MGET old new later => ["data" nil nil]"#);
}

#[test]
fn a_clients_write_just_after_a_full_sync_waits_for_the_new_aof() {
    let primary = start("");
    primary.client().check("SET k copied => +OK");
    for permission in ["REPLICAOF NO ONE", "CONFIG SET replica-read-only no"] {
        let mut replica = start("--appendonly yes --rdb-key-save-delay 1000000");
        follow(&replica, primary.port);
        wait_for(&replica, "master_link_status", "up");
        replica.client().check(&format!("{permission} => +OK \n SET own safe => +OK"));
        replica.kill_and_restart();
        replica.client().check(r#"MGET k own => ["copied" "safe"]"#);
    }
}

#[test]
fn a_kill_at_any_step_of_a_full_sync_leaves_the_old_data_or_the_new() {
    let primary = start("");
    primary.client().check("DEBUG POPULATE 20 => +OK");
    let new = contents(&primary);
    for mode in ["disabled", "swapdb"] {
        for step in 1.. {
            let (mut replica, faults) = Faults::start(&format!(
                "--appendonly yes --appendfsync always --repl-diskless-load {mode}"
            ));
            replica.client().check("SET old data => +OK");
            let old = contents(&replica);
            let mut operator = replica.client();
            faults.set(Fault::StepsToKill, step);
            // The kill can come before an I/O thread has written the reply.
            operator.send(&format!("REPLICAOF 127.0.0.1 {}", primary.port));
            let finished = || replica.log().contains("rewrite finished");
            wait_until("the sync ends", || faults.get(Fault::StepsToKill) == 0 || finished());
            let finished = finished();
            faults.set(Fault::StepsToKill, 0);
            replica.kill_and_restart();
            let found = contents(&replica);
            assert!(found == new || (found == old && !finished), "{mode}, step {step}");
            if finished {
                assert!(step > 4, "{mode}: only {step} steps");
                break;
            }
        }
    }
}
