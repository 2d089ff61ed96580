//! What the server takes from the kernel, and what it gives back.

use crate::support::{Server, wait_until};

/// A number from the process's status in `/proc`.
fn status(server: &Server, field: &str) -> usize {
    let status = std::fs::read_to_string(format!("/proc/{}/status", server.pid())).unwrap();
    let line = status.lines().find_map(|line| line.strip_prefix(field)).unwrap();
    line.split_whitespace().next().unwrap().parse().unwrap()
}

#[test]
fn huge_pages_wait_until_the_heap_is_large() {
    // A child inherits this, and the library has turned them off in the test's own process.
    nix::sys::prctl::set_thp_disable(false).unwrap();
    let server = Server::start("--disable-thp no");
    assert_eq!(status(&server, "THP_enabled:"), 0);
    server.client().check("DEBUG POPULATE 10000 key 1000 => +OK");
    wait_until("they are allowed", || status(&server, "THP_enabled:") == 1);
}

#[test]
fn freed_memory_goes_back_whichever_thread_frees_it() {
    for flush in ["FLUSHALL SYNC", "FLUSHALL ASYNC"] {
        let server = Server::start("");
        let mut client = server.client();
        client.check("DEBUG POPULATE 100000 key 1000 => +OK");
        let full_kb = status(&server, "RssAnon:");
        client.check(&format!("{flush} => +OK"));
        wait_until("most of it is back", || status(&server, "RssAnon:") < full_kb / 4);
    }
}
