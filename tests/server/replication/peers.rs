//! Redoubt follows real servers, and they follow it, under random writes of every type.

use fastrand::Rng;

use super::*;
use crate::differential::{GROUPS, templates};
use crate::support::Program::{Modules, Redis62, Redis70, Redis82, Redis810, Redoubt, Valkey91};
use crate::support::seeded;

const SETTINGS: &str = "--repl-backlog-size 64mb --stream-node-max-entries 4";

/// Commands after which one real server's data may differ from that of another that follows it.
fn parts_real_servers(args: &[Vec<u8>]) -> bool {
    let has = |word: &str| args.iter().any(|arg| arg == word.as_bytes());
    let negative_offset =
        args.windows(2).any(|pair| pair[0] == b"LIMIT" && pair[1].starts_with(b"-"));
    // A `BITFIELD` that only lengthens a string is not sent, and Valkey cannot sort empty elements.
    negative_offset || has("FAIL") || has("SORT") && has("GET") || has("RPUSH") && has("")
}

/// Random commands of one group. The keys are then renamed, so that later groups leave them alone.
fn write(primary: &Server, group: &str, rng: &mut Rng, round: &str) {
    let mut client = primary.client();
    let templates = templates(group);
    let count = std::env::var("REDOUBT_COMMANDS").map_or(250, |count| count.parse().unwrap());
    for _ in 0..count {
        let (_, args) = templates.generate(rng);
        let disputed = primary.program != Redoubt && parts_real_servers(&args);
        // Only at the end, when what came before has been compared.
        let wipes = matches!(&args[0][..], b"FLUSHALL" | b"FLUSHDB");
        // A huge negative count crashes Redis 6.2.6.
        let crashes = primary.program == Redis62 && args[0] == b"HRANDFIELD";
        if !disputed && !crashes && (!wipes || round == "cut") {
            client.call(&args);
        }
    }
    client.check("SELECT 0 => +OK");
    for key in client.run("KEYS *").items().iter().map(|key| key.bytes()) {
        if !key.starts_with(b"kept:") {
            client.call(&[
                b"RENAME",
                key,
                &[format!("kept:{round}:{group}:").as_bytes(), key].concat(),
            ]);
        }
    }
}

/// Each program follows the one before it. Writes go on before, during and after the full sync,
/// and while the links are cut.
fn carry(programs: &[Program], diskless: &str) {
    let settings = format!("{SETTINGS} --repl-diskless-sync {diskless}");
    let chain: Vec<_> = programs.iter().map(|&program| start_as(program, &settings)).collect();
    let mut rng = seeded(1);
    let mut write_all = |round: &str| {
        for (group, _) in GROUPS {
            let is_too_new = *group == "field_deadlines" && programs.contains(&Redis70);
            if !is_too_new && templates(group).can_pass_through(programs) {
                write(&chain[0], group, &mut rng, round);
            }
        }
    };
    let converge = || chain[1..].iter().for_each(|replica| assert_converges(&chain[0], replica));

    write_all("before");
    for pair in chain.windows(2) {
        follow(&pair[1], pair[0].port);
        write_all(&format!("during-{}", pair[1].port));
        catch_up(&pair[0], &pair[1]);
    }
    write_all("after");
    converge();
    for primary in chain.iter().rev().skip(1) {
        primary.client().check("CLIENT KILL TYPE replica => :1");
    }
    write_all("cut");
    converge();
    for primary in &chain[..chain.len() - 1] {
        assert_eq!(syncs(primary), [1, 1], "full and partial syncs from {:?}", primary.program);
    }
}

macro_rules! chains {
    ($($name:ident: $programs:expr,)*) => {
        $(mod $name {
            use super::*;

            #[test]
            fn from_disk() {
                carry(&$programs, "no");
            }

            #[test]
            fn diskless() {
                carry(&$programs, "yes");
            }
        })*
    };
}

chains! {
    follows_redis_7_0: [Redis70, Redoubt],
    follows_redis_8_2: [Redis82, Redoubt],
    follows_redis_8_10: [Redis810, Redoubt],
    follows_valkey: [Valkey91, Redoubt],
    leads_redis_7_0: [Redoubt, Redis70],
    leads_redis_8_2: [Redoubt, Redis82],
    leads_redis_8_10: [Redoubt, Redis810],
    leads_valkey: [Redoubt, Valkey91],
    follows_the_modules: [Modules, Redoubt],
    leads_the_modules: [Redoubt, Modules],
    chain_of_its_own: [Redoubt, Redoubt, Redoubt],
    bridges_redis_8_2_to_valkey: [Redis82, Redoubt, Valkey91],
}

/// The manual's recipe: Redoubt follows a real server, takes over by `FAILOVER`, and hands back.
fn move_in_and_back(peer: Program) {
    let programs = [peer, Redoubt];
    let [theirs, ours] = programs.map(|program| start_as(program, SETTINGS));
    let mut rng = seeded(2);
    follow(&ours, theirs.port);
    for (round, primary, replica) in [("in", &theirs, &ours), ("back", &ours, &theirs)] {
        for (group, _) in GROUPS {
            let is_known = match peer {
                Redis62 => matches!(*group, "hashes" | "strings"),
                Redis70 if *group == "field_deadlines" => false,
                _ => [programs, [Redoubt, peer]]
                    .iter()
                    .all(|way| templates(group).can_pass_through(way)),
            };
            if is_known {
                write(primary, group, &mut rng, round);
            }
        }
        assert_converges(primary, replica);
        let mut client = primary.client();
        if primary.program != Redoubt {
            // It keeps delivery counts that it has told no replica, and the way back is compared whole.
            for key in client.run("SCAN 0 COUNT 1000000 TYPE stream").items()[1].items() {
                client.call(&[b"DEL", key.bytes()]);
            }
        }
        client.check(&format!("FAILOVER TO 127.0.0.1 {} => +OK", replica.port));
        wait_for(primary, "master_failover_state", "no-failover");
        replica.client().check(&format!("SET after:{round} 1 => +OK"));
        assert_converges(replica, primary);
    }
    assert_eq!([syncs(&theirs)[0], syncs(&ours)[0]], [1, 0], "full syncs with {peer:?}");
}

#[test]
fn a_live_database_moves_in_and_back_by_failover() {
    [Redis62, Redis70, Redis82, Redis810, Valkey91].into_iter().for_each(move_in_and_back);
}

#[test]
fn a_promoted_replica_takes_its_old_primary_back_without_a_full_sync() {
    for program in [Redis70, Redis82, Redis810, Valkey91] {
        let old = start_as(program, "");
        let new = replica_of(&old, "");
        old.client().check("SELECT 3 => +OK \n SET moved in => +OK");
        catch_up(&old, &new);
        new.client().check("REPLICAOF NO ONE => +OK \n SET moved back => +OK");
        follow(&old, new.port);
        assert_converges(&new, &old);
        assert_eq!(syncs(&new), [0, 1], "{program:?}");
    }
}

#[test]
fn redis_6_2_can_follow_the_effects_of_newer_commands() {
    let [primary, replica] = [Redoubt, Redis62].map(|program| start_as(program, ""));
    follow(&replica, primary.port);
    catch_up(&primary, &replica);
    let mut rng = seeded(1);
    for group in ["conditions", "combining", "valkey_options"] {
        write(&primary, group, &mut rng, "live");
    }
    primary.client().check(
        r#"
        RPUSH ring a b c => :3
        PEXPIREAT ring 5000000000000 => :1
        LMOVEM ring ring LEFT LEFT COUNT 3 OBO => ["c" "b" "a"]
        XADD s 1-1 f v => "1-1"
        XADD s 1-2 f v => "1-2"
        XADD s ACKED MAXLEN 2 1-3 f v => "1-3"
        XDELEX s DELREF IDS 1 1-3 => [:1]
        "#,
    );
    assert_converges(&primary, &replica);
}

#[test]
fn commands_on_which_servers_disagree_leave_equal_data() {
    for programs in [[Redis70, Redoubt], [Redoubt, Valkey91]] {
        let [primary, replica] = programs.map(|program| start_as(program, ""));
        follow(&replica, primary.port);
        catch_up(&primary, &replica);
        let mut client = primary.client();
        for command in [
            r#"RPUSH empty 2 "" 1"#,
            "SORT empty STORE sorted",
            r#"RPUSH spaced 2 " 1" 3"#,
            "SORT spaced STORE sorted-too",
            "LREM spaced -9223372036854775808 3",
            "XADD events 5-1 f v",
            "XDEL events 5-1",
            "XSETID events 2-1",
        ] {
            client.run(command);
        }
        assert_converges(&primary, &replica);
    }
}

#[test]
fn functions_and_the_effects_of_scripts_cross_in_both_directions() {
    let library = |name: &str| {
        format!("#!lua name={name}\nredis.register_function('{name}', function() return 7 end)")
    };
    for programs in [[Redis82, Redoubt], [Redoubt, Redis70], [Redoubt, Valkey91]] {
        let [primary, replica] = programs.map(|program| start_as(program, ""));
        let mut client = primary.client();
        client.call(&["FUNCTION", "LOAD", &library("early")]);
        follow(&replica, primary.port);
        catch_up(&primary, &replica);
        client.call(&["FUNCTION", "LOAD", &library("late")]);
        client.check(
            r#"EVAL "redis.call('SADD', 's', 1, 2, 3) redis.call('SPOP', 's') return 1" 0 => :1"#,
        );
        assert_converges(&primary, &replica);
        replica
            .client()
            .check("REPLICAOF NO ONE => +OK \n FCALL early 0 => :7 \n FCALL late 0 => :7");
    }
}
