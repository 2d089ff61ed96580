//! An I/O thread's turn: read and report, then carry out the orders that have come.
//!
//! The report goes first, so that the command thread runs its requests while this one writes. But waking
//! that thread costs it more than ten requests do, so a small report waits for as long as each further
//! look at the sockets adds to it. It never waits for time to pass.

use std::collections::VecDeque;
use std::io;
use std::os::fd::RawFd;
use std::thread::JoinHandle;
use std::time::Instant;

use ae::{App, EventLoop, Ready, Sleep};

use super::owned::Owned;
use super::port::{self, Port};
use super::{Order, Orders, Report};
use crate::net::{Socket, Stream};

/// How many batches may wait in each direction.
const QUEUED_BATCHES: usize = 16;
/// A report is sent once it holds this much input. If it cannot be, reading stops.
const REPORT_BYTES: usize = 256 * 1024;

/// A report is worth a wake-up with so many events, or after so many turns.
const WORTHWHILE_EVENTS: usize = 32;
const MOST_GATHERING_TURNS: u32 = 4;

struct Worker {
    event_loop: EventLoop<Self>,
    port: Port<Report, Orders, ae::Waker>,
    /// By descriptor.
    sockets: Vec<Option<Box<Owned>>>,
    /// Those with something to read or to write.
    ready: VecDeque<RawFd>,
    report: Report,
    /// For how many turns the report has been held back.
    gathering_turns: u32,
}

/// Starts I/O thread `number`, and returns the command thread's end of its queues.
pub fn spawn(
    number: usize,
    command_thread: ae::Waker,
) -> io::Result<(Port<Orders, Report, ae::Waker>, JoinHandle<()>)> {
    let event_loop = EventLoop::new()?;
    let (theirs, port) = port::pair(QUEUED_BATCHES, (command_thread, event_loop.waker()));
    let mut worker = Worker {
        event_loop,
        port,
        sockets: Vec::new(),
        ready: VecDeque::new(),
        report: Report::default(),
        gathering_turns: 0,
    };
    let handle = std::thread::Builder::new().name(format!("io-{number}")).spawn(move || {
        ae::run(&mut worker).expect("an event loop can wait");
        // Clients learn of the end when the process exits, as they do without threads.
        std::mem::forget(worker);
    })?;
    Ok((theirs, handle))
}

impl App for Worker {
    fn event_loop(&mut self) -> &mut EventLoop<Self> {
        &mut self.event_loop
    }

    fn before_sleep(&mut self) -> Sleep {
        let events_before = self.report.events.len();
        self.serve_ready_sockets();
        let may_grow = (events_before + 1..WORTHWHILE_EVENTS).contains(&self.report.events.len());
        if may_grow && self.gathering_turns < MOST_GATHERING_TURNS && !self.is_report_full() {
            self.gathering_turns += 1;
        } else {
            self.post();
        }
        for _ in 0..QUEUED_BATCHES {
            let Some(orders) = self.port.take() else { break };
            self.carry_out(orders);
        }
        let can_serve = !self.ready.is_empty() && !self.is_report_full();
        if !can_serve && self.port.may_sleep(!self.report.is_empty()) {
            Sleep::UntilEvent
        } else {
            Sleep::No
        }
    }

    fn after_sleep(&mut self) {
        if self.report.is_empty() {
            self.report.begun = Some(Instant::now());
        }
        self.port.note_awake();
    }
}

impl Worker {
    fn is_report_full(&self) -> bool {
        self.report.reads.bytes.len() >= REPORT_BYTES
    }

    fn post(&mut self) {
        if !self.report.is_empty() && self.port.has_room() {
            self.port.post(self.report.take());
            self.gathering_turns = 0;
        }
    }

    fn serve_ready_sockets(&mut self) {
        for _ in 0..self.ready.len() {
            if self.is_report_full() {
                return;
            }
            let descriptor = self.ready.pop_front().expect("so many were queued");
            self.with_socket(descriptor, |owned, report| {
                owned.queued = false;
                owned.serve(report);
            });
        }
    }

    /// Runs `work` on a socket, if it is open, and then queues it if it has more to do.
    #[inline]
    fn with_socket(&mut self, descriptor: RawFd, work: impl FnOnce(&mut Owned, &mut Report)) {
        let Some(Some(owned)) = self.sockets.get_mut(descriptor as usize) else { return };
        work(owned, &mut self.report);
        if owned.has_work() && !std::mem::replace(&mut owned.queued, true) {
            self.ready.push_back(descriptor);
        }
    }

    fn carry_out(&mut self, Orders { list, bytes, is_last }: Orders) {
        for (descriptor, order) in list {
            match order {
                Order::Adopt { stream, token, keepalive_seconds } => {
                    self.adopt(descriptor, *stream, token, keepalive_seconds)
                }
                Order::Read { most_bytes } => {
                    self.with_socket(descriptor, |owned, _| owned.read_bytes = most_bytes)
                }
                Order::Send(place) => {
                    self.with_socket(descriptor, |owned, report| owned.send(&bytes[place], report))
                }
                Order::SendBuffer(buffer) => {
                    self.with_socket(descriptor, |owned, report| owned.send_buffer(buffer, report))
                }
                Order::Flush => self.with_socket(descriptor, Owned::report_written),
                Order::AllowDelay => {
                    self.with_socket(descriptor, |owned, _| owned.socket.stream.allow_delay())
                }
                Order::Close { held_bytes } => {
                    self.close(descriptor);
                    self.report.freed_bytes += held_bytes;
                }
            }
        }
        if is_last {
            self.event_loop.stop();
        }
    }

    fn adopt(&mut self, descriptor: RawFd, stream: Stream, token: u64, keepalive_seconds: u32) {
        let mut owned = Box::new(Owned::new(Socket::new(stream), token));
        let socket = &mut owned.socket;
        let watched = (socket.stream.prepare(keepalive_seconds))
            .and_then(|()| socket.watch(&mut self.event_loop, on_socket, descriptor as u64));
        if let Err(error) = watched {
            owned.fail(error, &mut self.report);
        }
        let index = descriptor as usize;
        self.sockets.resize_with(self.sockets.len().max(index + 1), || None);
        self.sockets[index] = Some(owned);
    }

    fn close(&mut self, descriptor: RawFd) {
        if let Some(owned) = self.sockets.get_mut(descriptor as usize).and_then(Option::take) {
            owned.socket.close(&mut self.event_loop);
        }
    }
}

fn on_socket(worker: &mut Worker, descriptor: u64, ready: Ready) {
    worker.with_socket(descriptor as RawFd, |owned, _| _ = owned.socket.note(ready));
}
