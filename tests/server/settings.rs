//! Starting, configuring and stopping.

use std::fs;
use std::net::TcpListener;
use std::os::unix::net::UnixDatagram;

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;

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
    let mut server = with_file("io-threads 4\nio-threads 8\nlog-format json", "");
    server.boot();
    assert_eq!(server.log().matches("'io-threads' has no effect").count(), 1);
    assert!(server.log().contains("'log-format' has no effect"));
    server.client().check("CONFIG SET activedefrag yes => +OK");
    assert!(server.log().contains("'activedefrag' has no effect"));

    assert!(refusal("cluster-enabled yes").contains("'cluster-enabled'"));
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
    let (server, other) = (Server::start(""), Server::prepare(Program::Redoubt, ""));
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

    kill(Pid::from_raw(server.pid() as i32), Signal::SIGTERM).unwrap();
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
