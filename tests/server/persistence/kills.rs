//! `kill -9`, under load and at every step. `REDOUBT_KILLS` sets how many the first test makes.

use super::faults::{Fault, Faults};
use super::*;
use crate::support::seeded;

#[test]
fn kills_under_load_lose_no_acknowledged_write() {
    let kills: usize = std::env::var("REDOUBT_KILLS").map_or(12, |count| count.parse().unwrap());
    let mut rng = seeded(1);
    for policy in ["always", "everysec", "no"] {
        let mut server = Server::start(&format!(
            "--appendonly yes --appendfsync {policy} --auto-aof-rewrite-min-size 64kb"
        ));
        for _ in 0..kills.div_ceil(3) {
            let counters = Counters::start(&server, 4);
            let mut client = server.client();
            client.run(&format!(
                "CONFIG SET aof-use-rdb-preamble {}",
                rng.choice(["yes", "no"]).unwrap()
            ));
            client.run(rng.choice(["PING", "BGREWRITEAOF", "BGSAVE"]).unwrap());
            // Not a wait for anything: it chooses the moment of the kill.
            thread::sleep(std::time::Duration::from_micros(rng.u64(..80_000)));
            counters.kill_and_check(&mut server);
        }
    }
    println!("{} real kills under load, and no acknowledged write lost", kills.next_multiple_of(3));
}

#[test]
fn a_kill_at_any_step_of_a_save_or_a_rewrite_loses_nothing() {
    for (job, running, kill_caller) in [
        ("BGREWRITEAOF", "aof_rewrite_in_progress:1", 0),
        ("BGREWRITEAOF", "aof_rewrite_in_progress:1", 1),
        ("BGSAVE", "rdb_bgsave_in_progress:1", 0),
        ("BGSAVE", "rdb_bgsave_in_progress:1", 1),
    ] {
        let (mut server, faults) = Faults::start("--appendonly yes --appendfsync always");
        faults.set(Fault::KillCaller, kill_caller);
        let finished_unharmed = (1..100).any(|step| {
            let mut client = server.client();
            let mut acknowledged = client.run("INCR n").int();
            faults.set(Fault::StepsToKill, step);
            // One write goes with the request, so that there is something for the pipe.
            let sent = client.try_send(&[job]).and_then(|()| client.try_send(&["INCR", "n"]));
            if let Ok(count) =
                sent.and_then(|()| client.try_receive()).and_then(|_| client.try_receive())
            {
                acknowledged = count.int();
            }
            wait_until("the job ends", || {
                !client.try_call(&["INFO"]).is_ok_and(|info| info.text().contains(running))
            });
            let unharmed = faults.get(Fault::StepsToKill) > 0;
            faults.set(Fault::StepsToKill, 0);

            server.kill_and_restart();
            assert!(
                server.client().run("GET n").int() >= acknowledged,
                "{job}, killed at step {step}"
            );
            if server.path("dump.rdb").exists() {
                let checked = Command::new(env!("CARGO_BIN_EXE_redoubt-check-rdb"))
                    .arg(server.path("dump.rdb"))
                    .output();
                assert!(checked.unwrap().status.success(), "{job}, killed at step {step}");
            }
            unharmed
        });
        assert!(finished_unharmed);
        server.kill_and_restart();
        assert_eq!(files(&server, "temp-"), [""; 0]);
    }
}
