use std::io::Write;
use std::os::unix::net::UnixStream;
use std::time::{Duration, Instant};

use ae::{App, EventLoop, FileId, Interest, Ready, Sleep, TimerId};

struct Probe {
    event_loop: EventLoop<Probe>,
    sleep: Sleep,
    seen: Vec<u64>,
    ready: Vec<Ready>,
    files: Vec<FileId>,
    timer: Option<TimerId>,
}

impl App for Probe {
    fn event_loop(&mut self) -> &mut EventLoop<Self> {
        &mut self.event_loop
    }

    fn before_sleep(&mut self) -> Sleep {
        self.sleep
    }

    fn woken(&mut self) {
        self.event_loop.stop();
    }
}

fn probe(sleep: Sleep) -> Probe {
    let event_loop = EventLoop::new().unwrap();
    Probe { event_loop, sleep, seen: vec![], ready: vec![], files: vec![], timer: None }
}

/// A non-blocking socket with one byte waiting, and its other end.
fn readable_pair() -> (UnixStream, UnixStream) {
    let (near, mut far) = UnixStream::pair().unwrap();
    near.set_nonblocking(true).unwrap();
    far.write_all(b"x").unwrap();
    (near, far)
}

fn record_file(probe: &mut Probe, data: u64, ready: Ready) {
    probe.seen.push(data);
    probe.ready.push(ready);
}

fn record_timer(probe: &mut Probe, data: u64) -> Option<Duration> {
    probe.seen.push(data);
    None
}

fn turn_until_seen(probe: &mut Probe, count: usize) {
    for _ in 0..1000 {
        if probe.seen.len() < count {
            ae::turn(probe).unwrap();
        }
    }
}

#[test]
fn a_file_is_reported_once_for_each_edge() {
    let mut probe = probe(Sleep::No);
    let (near, far) = readable_pair();
    probe.event_loop.watch(&near, Interest::Read, record_file, 7).unwrap();
    ae::turn(&mut probe).unwrap();
    ae::turn(&mut probe).unwrap();
    assert_eq!(probe.seen, [7]);
    assert!(probe.ready[0].readable && !probe.ready[0].hung_up);

    drop(far);
    ae::turn(&mut probe).unwrap();
    assert!(probe.ready[1].hung_up);
}

#[test]
fn a_file_unwatched_during_a_turn_gets_no_event_from_it() {
    fn unwatch_all(probe: &mut Probe, data: u64, _: Ready) {
        probe.seen.push(data);
        for id in std::mem::take(&mut probe.files) {
            probe.event_loop.unwatch(id).unwrap();
        }
    }
    let mut probe = probe(Sleep::No);
    let pairs = [readable_pair(), readable_pair()];
    for (near, _) in &pairs {
        let id = probe.event_loop.watch(near, Interest::Read, unwatch_all, 1).unwrap();
        probe.files.push(id);
    }
    ae::turn(&mut probe).unwrap();
    assert_eq!(probe.seen, [1]);
}

#[test]
fn a_refused_watch_leaves_the_earlier_one_in_force() {
    let mut probe = probe(Sleep::No);
    let (near, _far) = readable_pair();
    probe.event_loop.watch(&near, Interest::Read, record_file, 1).unwrap();
    // epoll refuses a second watch of a file, and kqueue lets it replace the first.
    let second = probe.event_loop.watch(&near, Interest::Read, record_file, 2);
    ae::turn(&mut probe).unwrap();
    assert_eq!(probe.seen, [if second.is_ok() { 2 } else { 1 }]);
}

#[test]
fn timers_fire_in_order_of_deadline_and_not_early() {
    let mut probe = probe(Sleep::UntilEvent);
    let start = Instant::now();
    for delay_ms in [300, 0, 150] {
        probe.event_loop.add_timer(Duration::from_millis(delay_ms), record_timer, delay_ms);
    }
    turn_until_seen(&mut probe, 3);
    assert_eq!(probe.seen, [0, 150, 300]);
    assert!(start.elapsed() >= Duration::from_millis(300));
}

#[test]
fn timers_that_are_cancelled_do_not_fire() {
    let mut probe = probe(Sleep::UntilEvent);
    let cancelled = probe.event_loop.add_timer(Duration::ZERO, record_timer, 1);
    probe.event_loop.add_timer(Duration::MAX, record_timer, 2);
    probe.event_loop.add_timer(Duration::from_millis(1), record_timer, 3);
    assert!(probe.event_loop.cancel_timer(cancelled));
    assert!(!probe.event_loop.cancel_timer(cancelled));
    turn_until_seen(&mut probe, 1);
    assert_eq!(probe.seen, [3]);
}

#[test]
fn timers_repeat_once_a_turn_until_they_cancel_themselves() {
    fn repeat(probe: &mut Probe, data: u64) -> Option<Duration> {
        probe.seen.push(data);
        if probe.seen.len() == 3 {
            probe.event_loop.cancel_timer(probe.timer.unwrap());
        }
        Some(Duration::ZERO)
    }
    let mut probe = probe(Sleep::No);
    probe.timer = Some(probe.event_loop.add_timer(Duration::ZERO, repeat, 0));
    for turns in 1..100 {
        ae::turn(&mut probe).unwrap();
        assert!(probe.seen.len() <= turns);
    }
    assert_eq!(probe.seen.len(), 3);
}

#[test]
fn another_thread_wakes_a_sleeping_loop() {
    let mut probe = probe(Sleep::UntilEvent);
    let waker = probe.event_loop.waker();
    let thread = std::thread::spawn(move || waker.wake());
    ae::run(&mut probe).unwrap();
    assert!(thread.join().unwrap().is_ok());
}

#[test]
fn a_nested_turn_serves_files_but_not_timers() {
    let mut probe = probe(Sleep::UntilEvent);
    let (near, _far) = readable_pair();
    probe.event_loop.add_timer(Duration::ZERO, record_timer, 1);
    probe.event_loop.watch(&near, Interest::Read, record_file, 2).unwrap();
    ae::nested_turn(&mut probe).unwrap();
    assert_eq!(probe.seen, [2]);
}
