//! Clients that misbehave get Redis's error, and the others carry on.

use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};
use std::os::unix::net::UnixStream;
use std::process::{Command, Stdio};

use crate::support::{Client, Server, seeded, wait_until};

/// Sends raw bytes, and expects this reply and then the end of the connection.
#[track_caller]
fn assert_refused(server: &Server, request: &[u8], reply: &str) {
    let mut client = server.client();
    client.socket().write_all(request).unwrap();
    assert_eq!(client.receive().to_string(), reply);
    assert!(client.try_receive().is_err());
}

#[test]
fn malformed_input_closes_only_its_connection() {
    let server = Server::start("--proto-max-bulk-len 1mb");
    let mut bystander = server.client();
    for (request, cause) in [
        (&b"*x\r\n"[..], "invalid multibulk length"),
        (b"*1\r\nPING\r\n", "expected '$', got 'P'"),
        (b"*1\r\n$-1\r\n", "invalid bulk length"),
        (b"*1\r\n$1048577\r\n", "invalid bulk length"),
        (b"GET \"k\r\n", "unbalanced quotes in request"),
        (&[b'a'; 65537], "too big inline request"),
    ] {
        assert_refused(&server, request, &format!("-ERR Protocol error: {cause}"));
    }
    bystander.check("PING => +PONG");
}

#[test]
fn an_http_request_runs_none_of_its_body() {
    let server = Server::start("");
    let mut browser = server.client();
    browser.socket().write_all(b"POST / HTTP/1.1\r\n\r\nSET k v\r\n").unwrap();
    assert!(browser.try_receive().is_err());
    server.client().check("GET k => nil");
}

#[test]
fn requests_may_be_inline_and_split_anywhere() {
    let server = Server::start("");
    let mut client = server.client();
    let mut other = server.client();
    for byte in b"*3\r\n$3\r\nSET\r\n$1\r\nk\r\n$3\r\n\r\n\0\r\n\r\n*0\r\nget 'k'\n" {
        client.socket().write_all(&[*byte]).unwrap();
        other.run("PING");
    }
    assert_eq!(client.receive().to_string(), "+OK");
    assert_eq!(client.receive().bytes(), b"\r\n\0");
}

#[test]
fn little_is_accepted_before_auth() {
    let server = Server::start("--requirepass pw");
    assert_refused(&server, b"*11\r\n", "-ERR Protocol error: unauthenticated multibulk length");
    assert_refused(
        &server,
        b"*1\r\n$16385\r\n",
        "-ERR Protocol error: unauthenticated bulk length",
    );
    let mut client = server.client();
    client.send("AUTH pw");
    client.send(&format!("SET k {}", "v".repeat(20_000)));
    assert_eq!([client.receive(), client.receive()].map(|reply| reply.text()), ["OK", "OK"]);
}

#[test]
fn memory_follows_the_bytes_received() {
    let server = Server::start("");
    let mut client = server.client();
    let mut observer = server.client();
    client.socket().write_all(b"*2000000000\r\n$500000000\r\nabc").unwrap();
    wait_until("it is read", || observer.run("CLIENT LIST").text().contains("qbuf=28 "));
    assert!(observer.used_memory() < 20 << 20);
}

#[test]
fn a_large_request_and_reply_leave_no_buffer_behind() {
    let server = Server::start("");
    let mut client = server.client();
    let before = client.used_memory();
    client.call(&["ECHO", &"v".repeat(900_000)]);
    wait_until("it is all freed", || client.used_memory() < before + 50_000);
}

#[test]
fn too_much_input_closes_a_client() {
    let server = Server::start("--client-query-buffer-limit 1mb");
    assert!(server.client().try_call(&["SET", "k", &"v".repeat(1 << 20)]).is_err());
    assert_eq!(server.client().info("client_query_buffer_limit_disconnections"), "1");
}

#[test]
fn a_client_that_does_not_read_is_dropped_at_its_limit() {
    for limit in ["normal 1mb 0 0", "normal 0 1mb 0"] {
        let server = Server::start(&format!("--client-output-buffer-limit {limit}"));
        let mut deaf = server.client();
        let mut observer = server.client();
        deaf.call(&["SET", "k", &"v".repeat(100_000)]);
        deaf.socket().write_all(&b"GET k\r\n".repeat(300)).unwrap();
        wait_until("it is dropped", || {
            observer.info("client_output_buffer_limit_disconnections") == "1"
        });
    }
}

#[test]
fn a_reply_cut_short_by_the_output_limit_is_never_sent() {
    let server = Server::start("--client-output-buffer-limit normal 100kb 0 0");
    let mut client = server.client();
    client.run("SADD s a");
    let error = client.try_call(&["SRANDMEMBER", "s", "-999999999"]).unwrap_err();
    assert_eq!(error.kind(), std::io::ErrorKind::UnexpectedEof);
}

#[test]
fn large_and_small_replies_each_reach_their_own_client() {
    let server = Server::start("");
    let sizes = [1, 31_000, 33_000, 100_000, 3_000_000];
    let value = |index: usize| index.to_string().repeat(sizes[index]);
    let mut clients = sizes.map(|_| server.client());
    for index in 0..sizes.len() {
        clients[0].call(&["SET", &index.to_string(), &value(index)]);
    }
    let mut random = seeded(1);
    for _ in 0..30 {
        let asked = sizes.map(|_| [random.usize(..sizes.len()), random.usize(..sizes.len())]);
        for (client, indexes) in clients.iter_mut().zip(asked) {
            indexes.iter().for_each(|index| client.send(&format!("GET {index}")));
        }
        for (client, indexes) in clients.iter_mut().zip(asked) {
            assert!(indexes.iter().all(|&index| client.receive().text() == value(index)));
        }
    }
}

#[test]
fn an_unsent_large_string_stays_as_it_was_when_it_was_read() {
    for settings in ["", "--appendonly yes --appendfsync always"] {
        let server = Server::start(settings);
        let (mut slow, mut other) = (server.client(), server.client());
        let mut values = Vec::new();
        let changes = ["APPEND k more", "SETRANGE k 1 x", "SETBIT k 6 0", "SET k v", "UNLINK k"];
        for (index, change) in changes.into_iter().enumerate() {
            // More than a socket holds.
            values.push("cgkos"[index..=index].repeat(6 << 20));
            other.call(&["SET", "k", &values[index]]);
            let reads = ["GET k", "MULTI", "MGET k none k", "GETEX k EX 0", "EXEC", "INCR reads"];
            let muted = ["CLIENT REPLY SKIP", "GET k"];
            muted.iter().chain(&reads).for_each(|line| slow.send(line));
            wait_until("they have run", || other.run("INCRBY reads 0").int() > index as i64);
            assert!(!other.run(change).is_error());
        }
        other.check("FLUSHALL ASYNC => +OK");
        for value in values {
            let [single, _, _, _, both, _] = [(); 6].map(|()| slow.receive());
            let [many, error] = both.items() else { panic!("two replies") };
            assert!(single.text() == value && error.is_error());
            assert!([0, 2].iter().all(|&index| many.items()[index].text() == value));
        }
        wait_until("they are freed", || other.used_memory() < 6 << 20);
    }
}

#[test]
fn a_client_that_does_not_read_holds_one_copy_of_a_large_string() {
    // An I/O thread is given copies.
    let server = Server::start("--io-threads 1");
    let (mut deaf, mut observer) = (server.client(), server.client());
    deaf.call(&["SET", "k", &"v".repeat(1 << 20)]);
    deaf.socket().write_all(&[&b"GET k\r\n".repeat(1000)[..], b"DEL k\r\n"].concat()).unwrap();
    wait_until("all have run", || observer.run("EXISTS k").int() == 0);
    assert!(observer.used_memory() < 10 << 20);
    // The limits count what it is owed.
    observer.check("CONFIG SET maxmemory-clients 100mb => +OK");
    wait_until("it is evicted", || observer.info("evicted_clients") == "1");
}

#[test]
fn a_flood_does_not_hold_up_others() {
    let mut server = Server::start("");
    let mut flooder = server.client();
    flooder.send("CLIENT REPLY OFF");
    let flood = b"INCR n\r\n".repeat(10_000);
    let flooding = std::thread::spawn(move || {
        (0..100_000).any(|_| flooder.socket().write_all(&flood).is_err())
    });
    let mut client = server.client();
    wait_until("the flood is under way", || client.run("EXISTS n").int() == 1);
    (0..3).for_each(|_| client.check("PING => +PONG"));
    server.kill();
    assert!(flooding.join().unwrap(), "the answers came only after the flood");
}

#[test]
fn clients_beyond_maxclients_are_told_so() {
    let server = Server::start("");
    let mut first = server.client();
    first.check("CONFIG SET maxclients 1 => +OK");
    assert_refused(&server, b"", "-ERR max number of clients reached");
    first.check("PING => +PONG");
}

#[test]
#[cfg(target_os = "linux")]
fn running_out_of_descriptors_refuses_newcomers_and_passes() {
    let server = Server::start("");
    let lowered =
        Command::new("prlimit").args(["--nofile=40", "--pid", &server.pid().to_string()]).status();
    assert!(lowered.unwrap().success());
    let mut clients: Vec<_> = (0..50).map(|_| server.client()).collect();
    assert_eq!(clients[49].receive().to_string(), "-ERR max number of clients reached");
    clients[0].check("PING => +PONG");
    clients.clear();
    let is_served =
        |mut client: Client| client.try_call(&["PING"]).is_ok_and(|reply| !reply.is_error());
    wait_until("there is room again", || is_served(server.client()));
}

#[test]
fn idle_clients_time_out_but_not_those_that_wait() {
    let server = Server::start("");
    let mut subscriber = server.client();
    let mut blocked = server.client();
    // In RESP3 a subscriber may still send any command.
    subscriber.run("HELLO 3");
    subscriber.run("SUBSCRIBE news");
    blocked.send("BLPOP list 0");
    wait_until("the client is blocked", || subscriber.info("blocked_clients") == "1");
    subscriber.check("CONFIG SET timeout 1 => +OK");
    // Twice, so that the other two have surely been looked at.
    (0..2).for_each(|_| assert!(server.client().try_receive().is_err()));
    subscriber.check("CONFIG SET timeout 0 => +OK");
    server.client().check("PUBLISH news a => :1 \n RPUSH list a => :1 \n LLEN list => :0");
    assert_eq!(blocked.receive().to_string(), r#"["list" "a"]"#);
}

#[test]
fn ipv6_and_unix_sockets_are_served() {
    let server = Server::start("--bind 127.0.0.1 -::1 --unixsocket socket");
    fn assert_served(mut stream: impl Read + Write) {
        let mut replies = String::new();
        stream.write_all(b"PING\r\nQUIT\r\n").unwrap();
        stream.read_to_string(&mut replies).unwrap();
        assert_eq!(replies, "+PONG\r\n+OK\r\n");
    }
    assert_served(UnixStream::connect(server.path("socket")).unwrap());
    if TcpListener::bind("[::1]:0").is_ok() {
        assert_served(TcpStream::connect(("::1", server.port)).unwrap());
    }
}

/// Runs one of Redis's tools, which must succeed and warn of nothing.
fn tool(server: &Server, line: &str, input: &str) -> String {
    let mut words = line.split(' ');
    let mut command = Command::new(words.next().unwrap());
    command.args(["-h", "127.0.0.1", "-p", &server.port.to_string()]).args(words);
    let mut child = command
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn()
        .unwrap();
    child.stdin.take().unwrap().write_all(input.as_bytes()).unwrap();
    let output = child.wait_with_output().unwrap();
    assert!(output.status.success() && output.stderr.is_empty(), "{output:?}");
    String::from_utf8(output.stdout).unwrap()
}

#[test]
fn redis_cli_pipes_scans_and_finds_big_keys() {
    let server = Server::start("");
    let input: String = (0..500).map(|n| format!("SET k{n} v\r\nRPUSH list {n}\r\n")).collect();
    assert!(tool(&server, "redis-cli --pipe", &input).contains("errors: 0, replies: 1000"));
    assert_eq!(tool(&server, "redis-cli --scan", "").lines().count(), 501);
    assert!(tool(&server, "redis-cli --bigkeys", "").contains("has 500 items"));
}

#[test]
fn redis_benchmark_runs_its_default_tests() {
    let server = Server::start("--appendonly yes");
    let report = tool(&server, "redis-benchmark --csv -n 200 -c 5", "");
    assert_eq!(report.lines().count(), 21, "{report}");
    assert_eq!(server.client().info("total_error_replies"), "0");
}
