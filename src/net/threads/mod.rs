//! I/O threads: each runs an event loop of its own, and reads, decrypts, parses, encrypts and writes
//! for the sockets that it owns. The command thread makes no system call for those.
//!
//! The two sides share nothing but a pair of queues. Each sends the other one batch a turn, for all
//! connections together, so the cost of a hand-off and of a wake-up is divided among them.
//!
//! ```text
//!    command thread                                          I/O thread
//!    run, hold at the gate  -- Orders: send these bytes; --> write
//!                                      read once more
//!    prefetch, run          <-- Report: these requests;  --- read, parse
//!                                       this much is written
//! ```
//!
//! Every decision stays with the command thread, so a client cannot tell who owns its socket. Two
//! rules bound what lies between the threads:
//!
//! - A socket is read once, and not again until the command thread asks. That is the one read a turn
//!   that any client gets, and a client that may not go on is simply not asked for. The request to
//!   read travels with the reply, and so costs no time.
//! - No replies are handed over while [`WINDOW_BYTES`] are unwritten, or while the socket is full.
//!   A large reply, and all that waits for a full socket, still counts towards its client's limits.
//!
//! | file | its job |
//! | --- | --- |
//! | `port.rs` | the queues, and falling asleep without missing a batch |
//! | `messages.rs`, `reads.rs` | what the batches hold; parsed requests |
//! | `remote.rs` | on the command thread: its record of one socket |
//! | `worker.rs`, `owned.rs` | on an I/O thread: its turn; one socket |
//!
//! The counterpart in Redis is `iothread.c`, where the whole client passes from thread to thread.

mod messages;
mod owned;
mod port;
mod reads;
mod remote;
mod worker;

use std::io;
use std::sync::atomic;
use std::thread::JoinHandle;

use crossbeam_queue::ArrayQueue;
pub use messages::{Event, Report};
use messages::{Order, Orders};
use port::Port;
pub use reads::{Arrival, Reads};
pub use remote::Remote;

use super::{Endpoints, Stream};

/// How much may be on its way to one socket before more has to wait.
pub const WINDOW_BYTES: u64 = 1 << 20;

/// One thread's figures, for `INFO`.
#[derive(Clone, Copy, Default)]
pub struct Counts {
    pub sockets: usize,
    pub reads: u64,
    pub writes: u64,
}

/// The command thread's end of one I/O thread.
struct Thread {
    port: Port<Orders, Report, ae::Waker>,
    /// Those of this turn.
    orders: Orders,
    counts: Counts,
    /// What it holds for sockets that it has been told to close.
    closing_bytes: usize,
    handle: JoinHandle<()>,
}

impl Thread {
    fn post(&mut self) {
        if !self.orders.list.is_empty() && self.port.has_room() {
            self.port.post(self.orders.take());
        }
    }
}

/// Empty with `io-threads 1`.
#[derive(Default)]
pub struct IoThreads(Vec<Thread>);

impl IoThreads {
    /// `wake_up` is the command thread's.
    pub fn start(count: usize, wake_up: &ae::Waker) -> io::Result<Self> {
        let start = |number| {
            let (port, handle) = worker::spawn(number, wake_up.clone())?;
            Ok(Thread {
                port,
                orders: Orders::default(),
                counts: Counts::default(),
                closing_bytes: 0,
                handle,
            })
        };
        (1..=count).map(start).collect::<io::Result<_>>().map(Self)
    }

    #[inline]
    pub fn count(&self) -> usize {
        self.0.len()
    }

    pub fn counts(&self) -> impl Iterator<Item = Counts> + Clone {
        self.0.iter().map(|thread| thread.counts)
    }

    pub fn reset_counts(&mut self) {
        for Thread { counts, .. } in &mut self.0 {
            *counts = Counts { sockets: counts.sockets, ..Counts::default() };
        }
    }

    /// Gives a new stream to the thread that has the fewest. Its events will carry `token`.
    pub fn adopt(
        &mut self,
        stream: Stream,
        ends: &Endpoints,
        token: u64,
        keepalive_seconds: u32,
    ) -> Remote {
        let emptiest = (0..self.count()).min_by_key(|&index| self.0[index].counts.sockets);
        let remote = Remote::new(emptiest.expect("there are I/O threads"), ends);
        self.0[remote.thread].counts.sockets += 1;
        self.order(&remote, Order::Adopt { stream: Box::new(stream), token, keepalive_seconds });
        remote
    }

    /// Closes a socket, after one attempt to write what it has been sent. `held_bytes` is the
    /// memory that that takes.
    pub fn close(&mut self, remote: &Remote, held_bytes: usize) {
        self.0[remote.thread].counts.sockets -= 1;
        self.0[remote.thread].closing_bytes += held_bytes;
        self.order(remote, Order::Close { held_bytes });
    }

    /// The memory that is about to be freed, and is not worth evicting a key for: what has been read
    /// and not yet run, and what closed sockets still hold.
    pub fn passing_bytes(&self) -> usize {
        let read_bytes = reads::ALL_BYTES.load(atomic::Ordering::Relaxed);
        let closing_bytes: usize = self.0.iter().map(|thread| thread.closing_bytes).sum();
        read_bytes.saturating_sub(self.count() * reads::BUFFER_BYTES) + closing_bytes
    }

    /// See [`Stream::allow_delay`].
    pub fn allow_delay(&mut self, remote: &Remote) {
        self.order(remote, Order::AllowDelay);
    }

    #[inline]
    fn order(&mut self, remote: &Remote, order: Order) {
        self.0[remote.thread].orders.list.push((remote.descriptor, order));
    }

    /// All that have come, the oldest first, so that no thread's clients keep going before another's.
    pub fn take_reports(&mut self) -> Vec<Report> {
        let mut reports = Vec::new();
        for thread in &mut self.0 {
            // This ends, since nothing more is asked of the thread meanwhile.
            while let Some(report) = thread.port.take() {
                thread.counts.reads += report.reads.count;
                thread.closing_bytes -= report.freed_bytes;
                reports.push(report);
            }
        }
        reports.sort_by_key(|report| report.begun);
        reports
    }

    /// Sends each thread this turn's orders. If its queue is full, they wait and are added to.
    #[inline]
    pub fn post_orders(&mut self) {
        self.0.iter_mut().for_each(Thread::post);
    }

    /// Returns whether the command thread may sleep. If so, the I/O threads wake it when they
    /// have something for it.
    #[inline]
    pub fn may_sleep(&self) -> bool {
        self.0.iter().all(|thread| thread.port.may_sleep(!thread.orders.list.is_empty()))
    }

    #[inline]
    pub fn note_awake(&self) {
        self.0.iter().for_each(|thread| thread.port.note_awake());
    }

    /// Before the process exits: waits until each thread has carried out all its orders.
    pub fn finish(&mut self) {
        for mut thread in std::mem::take(&mut self.0) {
            thread.orders.is_last = true;
            while !thread.port.has_room() && !thread.handle.is_finished() {
                std::thread::yield_now();
            }
            if thread.port.has_room() {
                thread.port.post(thread.orders);
            }
            // A thread that has panicked has nothing more to write.
            let _ = thread.handle.join();
        }
    }
}

impl port::Wake for ae::Waker {
    fn wake(&self) {
        ae::Waker::wake(self).expect("an event loop outlives those who wake it");
    }
}
