//! The settings of Redis 8.10 and Valkey 9.1, and the version that is reported.

use std::fs;

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;

use crate::replication::tls::Authority;
use crate::support::{Program, Server, Value, wait_until};

/// A peer, and the config file that it writes when told to.
fn written_by(program: Program, command: &str) -> (Server, String) {
    let mut peer = Server::prepare(program, "--maxmemory 77mb");
    fs::write(peer.path("server.conf"), "").unwrap();
    peer.boot();
    peer.client().check(&format!("{command} => +OK"));
    let text = fs::read_to_string(peer.path("server.conf")).unwrap();
    (peer, text)
}

#[test]
fn the_files_that_the_peers_write_start_the_server() {
    for program in [Program::Redis810, Program::Valkey91] {
        for command in ["CONFIG REWRITE", "DEBUG CONFIG-REWRITE-FORCE-ALL"] {
            let (_peer, text) = written_by(program, command);
            let mut server = Server::prepare(Program::Redoubt, "");
            fs::write(server.path("server.conf"), text).unwrap();
            server.boot();
            server.client().check(
                r#"CONFIG GET maxmemory => ["maxmemory" "80740352"]
                   CONFIG REWRITE => +OK"#,
            );
            server.kill_and_restart();
        }
    }
}

#[test]
fn a_user_may_have_all_databases_and_a_limit_to_some_is_refused() {
    let server = Server::start("");
    let mut client = server.client();
    client.check(r#"ACL SETUSER ann on nopass alldbs +select "(~a ALLDBS +get)" => +OK"#);
    for rule in ["db=0,1", "DB=2", "resetdbs", r#""(~a db=1 +get)""#] {
        let reply = client.run(&format!("ACL SETUSER ann off {rule}"));
        assert!(format!("{reply:?}").contains("some databases is not supported"), "{reply:?}");
    }
    client.check("AUTH ann any => +OK \n SELECT 5 => +OK");
}

#[test]
fn every_setting_of_redis_is_shown() {
    let (peer, text) = written_by(Program::Redis810, "DEBUG CONFIG-REWRITE-FORCE-ALL");
    let listed = peer.client().run("CONFIG GET *");
    let mut names: Vec<_> = listed.items().iter().step_by(2).map(Value::text).collect();
    // The file has the hidden ones too.
    names.extend(text.lines().filter_map(|line| Some(line.split_once(' ')?.0.to_owned())));
    assert!(names.iter().any(|name| name == "repl-rdb-channel"));
    let server = Server::start("");
    let mut client = server.client();
    names.retain(|name| !matches!(&**name, "#" | "user"));
    names.retain(|name| client.call(&["CONFIG", "GET", name]).items().is_empty());
    assert!(names.is_empty(), "{names:?}");
}

#[test]
fn a_setting_without_its_feature_is_reported_or_refused() {
    let server = Server::start("--array-slice-size 256 --hash-min-template-entries 4");
    server.client().check(
        r#"CONFIG GET array-slice-size => ["array-slice-size" "64"]
           CONFIG GET hash-min-template-entries => ["hash-min-template-entries" "0"]
           CONFIG SET tls-expected-peer-name "" import-mode no => +OK
           CONFIG SET tls-expected-peer-name cache.test => -ERR CONFIG SET failed..."#,
    );
    for name in ["array-slice-size", "hash-min-template-entries"] {
        assert!(server.log().contains(&format!("'{name}' has no effect")));
    }
    for setting in [
        "preload-file rdb:/a.rdb",
        "tls-expected-peer-name cache.test",
        "tls-auth-clients-user CN",
        "import-mode yes",
        "unixsocketgroup staff",
    ] {
        let mut server = Server::prepare(Program::Redoubt, &format!("--{setting}"));
        server.spawn();
        assert_eq!(server.wait().code(), Some(1));
        assert!(server.log().contains("it would not be safe"), "{setting}");
    }
}

#[test]
fn the_reported_version_can_be_pinned() {
    for (settings, version, number) in
        [("", "8.10.2", 0x08_0a_02), ("--reported-redis-version 7.2.6", "7.2.6", 0x07_02_06)]
    {
        let server = Server::start(settings);
        let mut client = server.client();
        assert_eq!(client.info("redis_version"), version);
        client.check(&format!(
            r#"HELLO 2 => ["server" "redis" "version" "{version}"...
               EVAL "return {{redis.REDIS_VERSION, redis.REDIS_VERSION_NUM}}" 0 => ["{version}" :{number}]"#
        ));
    }
    for version in ["7.2", "7.2.6.1", "7.x.0", "7.256.0", "7.02.0"] {
        let settings = format!("--reported-redis-version {version}");
        let mut server = Server::prepare(Program::Redoubt, &settings);
        server.spawn();
        assert_eq!(server.wait().code(), Some(1));
        assert!(server.log().contains("must be x.y.z"), "{version}");
    }
}

#[test]
fn a_storm_of_connections_is_accepted_a_few_at_a_time() {
    const STORM: u64 = 60;
    let authority = Authority::new();
    let tls_port = Server::prepare(Program::Redoubt, "");
    let server = Server::start(&format!("--tls-port {} {}", tls_port.port, authority.settings()));
    let process = Pid::from_raw(server.pid() as i32);
    let mut client = server.client();
    for (listener, limits) in [(&server, [1, 1000]), (&tls_port, [1000, 1])] {
        client.check(&format!(
            "CONFIG SET max-new-connections-per-cycle {} max-new-tls-connections-per-cycle {} => +OK
             CONFIG RESETSTAT => +OK",
            limits[0], limits[1]
        ));
        kill(process, Signal::SIGSTOP).unwrap();
        let _waiting: Vec<_> = (0..STORM).map(|_| listener.client()).collect();
        kill(process, Signal::SIGCONT).unwrap();
        wait_until("all are accepted", || {
            let info = client.run("INFO stats").text();
            let number = |name| {
                info.lines().find_map(|line| line.strip_prefix(name)?.parse::<u64>().ok()).unwrap()
            };
            let accepted = number("total_connections_received:");
            // One when the listener is ready, and one more from the timer.
            assert!(accepted <= 2 * (number("eventloop_cycles:") + 1), "{info}");
            accepted == STORM
        });
    }
}
