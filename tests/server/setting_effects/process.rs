//! The process's title, its signals, and what it reports.

use nix::sys::signal::Signal;

use super::*;

#[test]
fn the_title_follows_its_template_unless_it_is_off() {
    for (is_on, expected) in [("yes", true), ("no", false)] {
        let server =
            Server::start(&format!("--set-proc-title {is_on} --proc-title-template shop:{{port}}"));
        let title = fs::read_to_string(format!("/proc/{}/cmdline", server.pid())).unwrap();
        assert_eq!(title.starts_with(&format!("shop:{}", server.port)), expected, "{title}");
    }
}

#[test]
fn each_signal_saves_or_not_as_its_own_setting_says() {
    let settings = [
        (Signal::SIGINT, "--shutdown-on-sigint save --shutdown-on-sigterm nosave"),
        (Signal::SIGTERM, "--shutdown-on-sigint nosave --shutdown-on-sigterm save"),
    ];
    for (saving, settings) in settings {
        for signal in [Signal::SIGINT, Signal::SIGTERM] {
            let mut server = Server::start(settings);
            // Left to itself, the server would do the opposite.
            let rules = if signal == saving { "" } else { "3600 1" };
            server.client().check(&format!(r#"CONFIG SET save "{rules}" => +OK"#));
            server.signal(signal);
            assert!(server.wait().success());
            assert_eq!(server.path("dump.rdb").exists(), signal == saving, "{signal}, {settings}");
        }
    }
}

#[test]
fn the_log_file_has_only_messages_of_the_level_or_above() {
    let server = Server::start("");
    let levels = ["debug", "verbose", "notice", "warning"];
    for (threshold, name) in levels.iter().chain(&["nothing"]).enumerate() {
        let mut client = server.client();
        client.check(&format!("CONFIG SET loglevel {name} => +OK"));
        for level in 0..levels.len() {
            let message = format!("level {level} under {name}");
            client.call(&["EVAL", &format!("redis.log({level}, '{message}')"), "0"]);
            assert_eq!(server.log().contains(&message), level >= threshold, "{message}");
        }
    }
}

#[test]
fn syslog_gets_the_messages_under_the_name_and_facility_asked_for() {
    for (enabled, calls) in [("yes", 1), ("no", 0)] {
        let server = spy::start(&format!(
            "--syslog-enabled {enabled} --syslog-ident shop --syslog-facility local3"
        ));
        server.client().check(r#"EVAL "redis.log(redis.LOG_WARNING, '100%s')" 0 => nil"#);
        assert_eq!(spy::count(&server, &format!("openlog {} shop", libc::LOG_LOCAL3)), calls);
        assert_eq!(spy::count(&server, &format!("syslog {} 100%s", libc::LOG_WARNING)), calls);
    }
}

#[test]
fn latencystats_shows_the_percentiles_asked_for() {
    let server = Server::start("--latency-tracking-info-percentiles 25 99.5");
    let line = server.client().info("latency_percentiles_usec_ping");
    let names: Vec<_> = line.split(['=', ',']).step_by(2).collect();
    assert_eq!(names, ["p25", "p99.5"]);
}

#[test]
fn durations_are_tracked_only_if_asked() {
    for (tracking, is_shown) in [("yes", true), ("no", false)] {
        let server = Server::start(&format!("--latency-tracking {tracking}"));
        assert_eq!(server.client().run("INFO latencystats").text().contains("_ping:"), is_shown);
    }
}

#[test]
fn an_idle_server_wakes_as_often_as_hz_says() {
    let wakes = |server: &Server| {
        let status = fs::read_to_string(format!("/proc/{}/status", server.pid())).unwrap();
        let count = status.lines().find_map(|line| line.strip_prefix("voluntary_ctxt_switches:"));
        count.unwrap().trim().parse::<u64>().unwrap()
    };
    let [slow, fast] = [1, 500].map(|hz| Server::start(&format!("--hz {hz}")));
    let before = [wakes(&slow), wakes(&fast)];
    wait_until("the fast one has woken 200 times", || wakes(&fast) - before[1] >= 200);
    assert!(wakes(&slow) - before[0] < 100);
}
