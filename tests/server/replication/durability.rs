//! What replication must never lose, invent or skip. A mock primary sends what no real one would.

use std::io::Write;
use std::net::TcpListener;

use redoubt::resp::put_command;

use super::*;
use crate::persistence::faults::{Fault, Faults};

/// Listens until a replica has asked to sync, and then sends what the test says.
struct MockPrimary(TcpListener);

impl MockPrimary {
    fn followed_by(replica: &Server) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        follow(replica, listener.local_addr().unwrap().port());
        Self(listener)
    }

    /// Returns the connection, and the offset that the replica asked for.
    fn answer(&self, parts: &[&[u8]]) -> (Client, i64) {
        let mut replica = Client::over(self.0.accept().unwrap().0).unwrap();
        loop {
            match replica.receive().items() {
                [name, _, offset] if name.text() == "PSYNC" => {
                    replica.socket().write_all(&parts.concat()).unwrap();
                    return (replica, offset.int());
                }
                _ => replica.socket().write_all(b"+OK\r\n").unwrap(),
            }
        }
    }

    fn full_sync(&self, declared_size: usize, bytes: &[u8]) -> Client {
        let header = format!("+FULLRESYNC {} 0\r\n${declared_size}\r\n", "a".repeat(40));
        self.answer(&[header.as_bytes(), bytes]).0
    }
}

/// A snapshot that holds the key `new`, among others.
fn snapshot() -> Vec<u8> {
    let server = start("");
    server.client().check("SET new data => +OK \n DEBUG POPULATE 100 => +OK \n SAVE => +OK");
    fs::read(server.path("dump.rdb")).unwrap()
}

fn stream(commands: &[&str]) -> Vec<u8> {
    let mut bytes = Vec::new();
    commands.iter().for_each(|line| put_command(&mut bytes, &line.split(' ').collect::<Vec<_>>()));
    bytes
}

#[test]
fn a_cut_or_damaged_transfer_leaves_the_old_data_and_files() {
    let (mut replica, whole) = (start("--appendonly yes --appendfsync always"), snapshot());
    replica.client().check("SET old data => +OK \n SAVE => +OK");
    let (data, saved) = (contents(&replica), fs::read(replica.path("dump.rdb")).unwrap());
    let names = || fs::read_dir(replica.path(".")).unwrap().count();
    let (file_count, mut damaged) = (names(), whole.clone());
    damaged[whole.len() - 12] ^= 1;

    let (primary, half) = (MockPrimary::followed_by(&replica), &whole[..whole.len() / 2]);
    let transfers = [(whole.len(), half), (half.len(), half), (whole.len(), &damaged)];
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
        if writes_after {
            primary.client().check("SELECT 2 => +OK \n INCR new => :1 \n WAITAOF 0 1 0 => [:0 :1]");
        }
        replica.kill_and_restart();
        assert_eq!(contents(&replica), contents(&primary));
    }
}

#[test]
fn a_command_that_cannot_be_applied_stops_the_link() {
    let whole = snapshot();
    for bad in [&["NEWER key"][..], &["SET key 1 NEWER"], &["MULTI", "NEWER key", "EXEC"]] {
        let replica = start("");
        let commands = stream(&[&["SET before 1"], bad, &["SET after 1"]].concat());
        let primary = MockPrimary::followed_by(&replica);
        let _link = primary.full_sync(whole.len(), &[&whole[..], &commands].concat());
        wait_for_log(&replica, "Replication has stopped");
        let mut client = replica.client();
        client.check(r#"MGET new before after => ["data" "1" nil]"#);
        assert_eq!(client.info("master_link_status"), "down");
        assert!(client.info("master_link_stopped").starts_with("the primary sent '"));
    }
}

#[test]
fn a_link_cut_inside_a_transaction_resumes_before_it() {
    let (replica, whole) = (start(""), snapshot());
    let primary = MockPrimary::followed_by(&replica);
    let (first, transaction) = (stream(&["INCR n"]), stream(&["MULTI", "INCR n", "EXEC"]));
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
    let (online, joining) = (replica_of(&primary, ""), start(""));
    let mut writer = primary.client();
    writer.check("SET synced 1 => +OK \n WAIT 1 0 => :1");

    let (stall, stalled) = (std::time::Duration::from_secs(2), std::time::Instant::now());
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
    wait_for(&replica, "master_link_status", "up");
    replica.client().check("REPLICAOF NO ONE => +OK \n SET k lost => -MISCONF...");

    faults.set(Fault::SyncErrno, 0);
    wait_for(&replica, "aof_last_write_status", "ok");
    replica.client().check("SET other safe => +OK");
    replica.kill_and_restart();
    replica.client().check(r#"MGET k other => ["copied" "safe"]"#);
}
