//! Starting, configuring and stopping.

use std::fs;
use std::net::TcpListener;
use std::os::unix::net::UnixDatagram;

use nix::sys::signal::Signal;

use crate::support::{Client, PATIENCE, Program, Server, wait_until};

fn with_file(text: &str, settings: &str) -> Server {
    let server = Server::prepare(Program::Redoubt, settings);
    fs::write(server.path("server.conf"), text).unwrap();
    server
}

fn refusal(text: &str) -> String {
    let mut server = with_file(text, "");
    server.spawn();
    assert_eq!(server.wait().code(), Some(1));
    server.log()
}

#[test]
fn the_sample_file_starts_the_server_without_a_warning() {
    let mut server = with_file(include_str!("../../redoubt.conf"), "--maxclients 100");
    server.boot();
    server.client().check(r#"CONFIG GET appendonly => ["appendonly" "yes"]"#);
    assert!(!server.log().contains(" # "));
}

#[test]
fn debians_own_file_starts_the_server() {
    let Ok(text) = fs::read_to_string("/etc/redis/redis.conf") else {
        return println!("skipped: /etc/redis/redis.conf cannot be read");
    };
    let mut server = with_file(&text, "--dir . --daemonize no --pidfile pid --logfile log");
    server.boot();
    let log = fs::read_to_string(server.path("log")).unwrap();
    assert!(log.contains("Server initialized") && !log.contains("no effect"), "{log}");
}

#[test]
fn a_missing_feature_is_reported_or_stops_the_start() {
    let mut server = with_file("lookahead 4\nlookahead 8\nlog-format json", "");
    server.boot();
    assert_eq!(server.log().matches("'lookahead' has no effect").count(), 1);
    assert!(server.log().contains("'log-format' has no effect"));
    server.client().check("CONFIG SET locale-collate de_DE => +OK");
    assert!(server.log().contains("'locale-collate' has no effect"));

    assert!(refusal("import-mode yes").contains("'import-mode'"));
    assert!(refusal("\nloadmodule a.so").contains("server.conf, at line 2"));
}

#[test]
fn config_set_changes_everything_or_nothing() {
    let server = Server::start("");
    let taken = TcpListener::bind("127.0.0.1:0").unwrap();
    let port = taken.local_addr().unwrap().port();
    server.client().check(&format!(
        r#"
        CONFIG SET hz 20 timeout x => -ERR CONFIG SET failed (possibly related to argument 'timeout')...
        CONFIG SET hz 20 requirepass a port {port} => -ERR CONFIG SET failed (possibly related to argument 'port')...
        CONFIG SET databases 1 => -ERR CONFIG SET failed (possibly related to argument 'databases') - can't set immutable config
        CONFIG SET dir / => -ERR CONFIG SET failed (possibly related to argument 'dir') - can't set protected config
        CONFIG SET hash-max-listpack-value 1kb => +OK
        "#
    ));
    server
        .client()
        .check(r#"CONFIG GET hz hash-max-z*e => ["hash-max-ziplist-value" "1024" "hz" "10"]"#);
}

#[test]
fn the_port_can_change_while_clients_stay() {
    let server = Server::start("");
    let other = Server::prepare(Program::Redoubt, "");
    let mut client = server.client();
    client.check(&format!("CONFIG SET port {} => +OK \n PING => +PONG", other.port));
    other.client().check("PING => +PONG");
    assert!(Client::connect(server.port).is_err());
}

#[test]
fn a_rewritten_file_keeps_settings_users_and_comments() {
    let mut server = with_file("# mine\nhz 11\n", "");
    server.boot();
    server.client().check(
        r#"
        CONFIG SET hz 12 proc-title-template "a \"b\"" => +OK
        ACL SETUSER ann on >pw "~it's" "(+get ~a*)" => +OK
        CONFIG REWRITE => +OK
        "#,
    );
    let state =
        |server: &Server| ["CONFIG GET *", "ACL LIST"].map(|line| server.client().run(line));
    let before = state(&server);
    server.kill_and_restart();
    assert_eq!(state(&server), before);
    assert!(fs::read_to_string(server.path("server.conf")).unwrap().starts_with("# mine\nhz 12\n"));
}

#[test]
fn a_renamed_command_answers_to_its_new_name_only() {
    let mut server = with_file("rename-command set put\nrename-command config \"\"", "");
    server.boot();
    server.client().check(
        r#"
        SET k v => -ERR unknown command 'SET'...
        PUT k v => +OK
        GET k => "v"
        CONFIG GET hz => -ERR unknown command 'CONFIG'...
        "" GET hz => -ERR unknown command ''...
        "#,
    );
    assert!(refusal("rename-command set get").contains("already exists"));
}

#[test]
fn a_signal_ends_the_server_cleanly_and_systemd_hears_of_it() {
    let mut server =
        Server::prepare(Program::Redoubt, "--supervised systemd --pidfile pid --unixsocket socket");
    let systemd = UnixDatagram::bind(server.path("notify")).unwrap();
    systemd.set_read_timeout(Some(PATIENCE)).unwrap();
    server.env.push(("NOTIFY_SOCKET".into(), server.path("notify").display().to_string()));
    let heard = |word: &str| {
        let mut message = [0; 100];
        systemd.recv(&mut message).unwrap();
        String::from_utf8_lossy(&message).contains(word)
    };
    server.boot();
    assert!(heard("READY=1"));
    assert_eq!(fs::read_to_string(server.path("pid")).unwrap(), format!("{}\n", server.pid()));

    server.signal(Signal::SIGTERM);
    assert!(heard("STOPPING=1") && server.wait().success());
    assert!(!server.path("pid").exists() && !server.path("socket").exists());
}

#[test]
fn a_daemon_serves_until_shutdown() {
    let mut server = Server::prepare(Program::Redoubt, "--daemonize yes --pidfile pid");
    server.spawn();
    assert!(server.wait().success());
    wait_until("the daemon writes its id", || server.path("pid").exists());
    let mut client = server.client();
    let refused =
        ["SHUTDOWN SAVE NOSAVE", "SHUTDOWN ABORT"].map(|line| client.run(line).to_string());
    assert!(client.try_call(&["SHUTDOWN", "NOSAVE", "NOW"]).is_err());
    assert_eq!(refused, ["-ERR syntax error", "-ERR No shutdown in progress."]);
    assert!(!server.path("pid").exists());
}

#[test]
fn a_crash_is_logged_unless_that_is_turned_off() {
    for enabled in ["yes", "no"] {
        let mut server = Server::start(&format!("--logfile log --crash-log-enabled {enabled}"));
        assert!(server.client().try_call(&["DEBUG", "PANIC"]).is_err());
        assert!(!server.wait().success());
        let log = fs::read_to_string(server.path("log")).unwrap();
        assert_eq!(log.contains("has crashed") && log.contains("DEBUG PANIC"), enabled == "yes");
    }
}

#[test]
fn a_reply_names_a_setting_as_it_was_called() {
    Server::start("").client().check(
        r#"
        CONFIG GET HZ hz => ["HZ" "10"]
        CONFIG GET H? => ["hz" "10"]
        CONFIG SET Slave-Priority x => -ERR CONFIG SET failed (possibly related to argument 'slave-priority')...
        "#,
    );
}

#[test]
fn a_share_of_memory_is_a_plain_percentage() {
    Server::start("").client().check(
        r#"
        CONFIG SET maxmemory-clients 1b% => -ERR CONFIG SET failed (possibly related to argument 'maxmemory-clients') - argument must be a memory or percent value
        CONFIG SET maxmemory-clients 0% => +OK
        CONFIG GET maxmemory-clients => ["maxmemory-clients" "0"]
        "#,
    );
}

#[test]
fn save_rules_across_includes_are_those_of_the_peers() {
    for (text, rules) in [
        ("include a.conf\nsave 3600 1", "3600 1"),
        ("save 3600 1\ninclude a.conf", "3600 1 1000 1 2000 2"),
        ("include a.conf\ninclude b.conf", "1000 1 2000 2 3000 3"),
        ("include b.conf\nsave \"\"", ""),
    ] {
        let directory = tempfile::tempdir().unwrap();
        let path = |name: &str| directory.path().join(name);
        fs::write(path("a.conf"), "save 1000 1\nsave 2000 2").unwrap();
        fs::write(path("b.conf"), "save 3000 3").unwrap();
        fs::write(path("main.conf"), format!("dir {}\n{text}", directory.path().display()))
            .unwrap();
        let config = redoubt::config::from_command_line(&[path("main.conf").into()]).unwrap();
        let shown = (redoubt::config::find(b"save").unwrap().get)(&config);
        assert_eq!(String::from_utf8(shown).unwrap(), rules, "{text}");
    }
}

/// Rewrites the config file, and checks that it alone brings back the settings and the users.
fn rewrite_and_restart(server: &mut Server) -> String {
    let state =
        |server: &Server| ["CONFIG GET *", "ACL LIST"].map(|line| server.client().run(line));
    let before = state(server);
    server.client().check("CONFIG REWRITE => +OK");
    server.kill_and_restart();
    assert_eq!(state(server), before);
    fs::read_to_string(server.path("server.conf")).unwrap()
}

#[test]
fn a_rewritten_file_overrides_what_it_includes() {
    let included = "\
        hz 30\ntimeout 500\nmaxmemory 1gb\nclient-output-buffer-limit pubsub 1mb 0 0\n\
        replicaof 127.0.0.1 PORT\nrename-command keys list\n\
        user same on nopass +get\nuser changed on nopass +get\nuser gone on nopass +@all\n";
    for text in ["hz 11\nuser own off\ninclude more.conf\n", "dir .\ninclude m*.conf\nhz 11\n"] {
        let mut server = with_file(text, "--enable-protected-configs yes");
        let absent_primary = Server::prepare(Program::Redoubt, "");
        let included = included.replace("PORT", &absent_primary.port.to_string());
        fs::write(server.path("more.conf"), &included).unwrap();
        fs::create_dir(server.path("data")).unwrap();
        server.boot();
        assert!(!rewrite_and_restart(&mut server).contains("user same"));
        server.client().check(
            r#"
            REPLICAOF NO ONE => +OK
            CONFIG SET hz 12 timeout 0 dir data => +OK
            CONFIG SET client-output-buffer-limit "pubsub 32mb 8mb 60" => +OK
            ACL SETUSER changed +keys => +OK
            ACL DELUSER gone => :1
            "#,
        );
        rewrite_and_restart(&mut server);
        assert_eq!(rewrite_and_restart(&mut server), rewrite_and_restart(&mut server));
        server.client().check("LIST * => []");
        assert_eq!(fs::read_to_string(server.path("more.conf")).unwrap(), included);
    }
}

#[test]
fn a_rewritten_file_has_the_save_rules_and_no_more() {
    for (text, rules) in
        [("save 9 9\ninclude a.conf", "5 5 6 6"), ("include a.conf", "3600 1 300 100 60 10000")]
    {
        let mut server = with_file(text, "");
        fs::write(server.path("a.conf"), "save 1000 1").unwrap();
        server.boot();
        server
            .client()
            .check(&format!("CONFIG SET save \"{rules}\" => +OK \n CONFIG REWRITE => +OK"));
        // The test's own command line would clear them.
        let config = server.path("server.conf");
        let text =
            format!("dir {}\n{}", server.path(".").display(), fs::read_to_string(&config).unwrap());
        fs::write(&config, text).unwrap();
        let config = redoubt::config::from_command_line(&[config.into()]).unwrap();
        assert_eq!((redoubt::config::find(b"save").unwrap().get)(&config), rules.as_bytes());
    }
}

#[test]
fn a_rewritten_file_starts_with_the_same_options_and_without_them() {
    let mut server = with_file("", "--user ann on nopass +get --rename-command set put");
    server.boot();
    rewrite_and_restart(&mut server);
    server.args.clear();
    rewrite_and_restart(&mut server);
    server.client().check("PUT k v => +OK");
}

#[test]
fn a_file_that_would_not_start_is_not_written() {
    let mut server = with_file("include more.conf\n", "");
    fs::write(server.path("more.conf"), "").unwrap();
    server.boot();
    fs::write(server.path("more.conf"), "requirepass secret words").unwrap();
    let reply = server.client().run("CONFIG REWRITE").to_string();
    assert!(reply.contains("more.conf: wrong number") && !reply.contains("secret"), "{reply}");
    assert_eq!(fs::read_to_string(server.path("server.conf")).unwrap(), "include more.conf\n");
    assert!(refusal("user a on\nuser a off").contains("Duplicate user"));
}

#[test]
fn an_included_link_that_leads_nowhere_stops_the_start() {
    let mut server = with_file("include *.inc", "");
    std::os::unix::fs::symlink("volume/passwords", server.path("a.inc")).unwrap();
    server.spawn();
    assert_eq!(server.wait().code(), Some(1));
    assert!(server.log().contains("a.inc"));
}

#[test]
fn a_value_that_is_not_honoured_is_not_reported() {
    let mut server = with_file("lookahead 4\ndynamic-hz no\nbgsave-cpulist 1", "");
    server.boot();
    assert!(!server.log().contains("dynamic-hz"));
    let mut client = server.client();
    client.check("CONFIG SET maxmemory-samples 99 locale-collate de_DE => +OK");
    for (name, value) in [
        ("lookahead", "32"),
        ("bgsave-cpulist", ""),
        ("maxmemory-samples", "64"),
        ("locale-collate", "C"),
        ("dynamic-hz", "no"),
        ("jemalloc-bg-thread", "no"),
        ("crash-memcheck-enabled", "no"),
        ("sanitize-dump-payload", "yes"),
    ] {
        client.check(&format!(r#"CONFIG GET {name} => ["{name}" "{value}"]"#));
    }
    assert!(rewrite_and_restart(&mut server).starts_with("lookahead 4\n"));
}

#[test]
fn sentinel_mode_is_refused_with_advice() {
    let mut server = with_file("a-line-that-only-sentinel-knows 1", "--sentinel");
    server.spawn();
    assert_eq!(server.wait().code(), Some(1));
    assert!(server.log().contains("use redis-sentinel"));
}

#[test]
fn info_has_the_figures_that_the_prometheus_exporter_reads() {
    let (primary, replica) = (Server::start("--repl-diskless-sync-delay 0"), Server::start(""));
    let mut client = replica.client();
    let figure = |client: &mut Client, name: &str| client.info(name).parse::<i64>().unwrap();
    client.check("DEBUG POPULATE 50000 key 1000 => +OK");
    for name in ["allocator_active", "allocator_resident"] {
        assert!((50_000_000..150_000_000).contains(&figure(&mut client, name)), "{name}");
    }
    client.check("FLUSHALL => +OK");
    for name in ["allocator_active", "allocator_resident"] {
        wait_until(&format!("{name} falls"), || figure(&mut client, name) < 40_000_000);
    }

    client.check("SET k v => +OK");
    let payload = client.run("DUMP k");
    client.call(&[b"RESTORE", &b"copy"[..], b"0", payload.bytes()]);
    assert_eq!(figure(&mut client, "dump_payload_sanitizations"), 1);

    client.check(&format!("REPLICAOF 127.0.0.1 {} => +OK", primary.port));
    wait_until("the link is up", || client.info("master_link_status") == "up");
    client.check("CONFIG SET replica-read-only no => +OK \n SET own v EX 1000 => +OK");
    assert_eq!(figure(&mut client, "slave_expires_tracked_keys"), 1);
    primary.client().check("LPUSH own v => :1");
    wait_until("the failure is counted", || figure(&mut client, "unexpected_error_replies") == 1);
}
