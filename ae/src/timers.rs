//! Timers, ordered by deadline.
//!
//! Redis keeps an unsorted list, since it has one or two timers. An ordered set makes adding,
//! cancelling and finding the next O(log n), so every blocked client can have a timer of its own.
//!
//! A timer fires at most once a turn, so one that always asks for a delay of zero cannot starve
//! the files.

use std::collections::{BTreeSet, HashMap};
use std::time::{Duration, Instant};

use crate::App;

/// Called with the application and the `data` given to `add_timer`. Returns the delay until its
/// next call, or `None` to end the timer.
pub type TimerHandler<A> = fn(&mut A, u64) -> Option<Duration>;

/// Names a timer. No id is used twice.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct TimerId(u64);

/// Longer delays are cut to this, which `Instant` can hold on every platform.
const LONGEST_DELAY: Duration = Duration::from_secs(100 * 365 * 24 * 3600);

struct Timer<A> {
    deadline: Instant,
    handler: TimerHandler<A>,
    data: u64,
}

pub(crate) struct Timers<A> {
    by_id: HashMap<TimerId, Timer<A>>,
    /// Every timer but the one whose handler is running.
    queue: BTreeSet<(Instant, TimerId)>,
    next_id: u64,
}

impl<A> Timers<A> {
    pub(crate) fn new() -> Self {
        Self { by_id: HashMap::new(), queue: BTreeSet::new(), next_id: 0 }
    }

    pub(crate) fn add(
        &mut self,
        now: Instant,
        delay: Duration,
        handler: TimerHandler<A>,
        data: u64,
    ) -> TimerId {
        let id = TimerId(self.next_id);
        self.next_id += 1;
        self.by_id.insert(id, Timer { deadline: now, handler, data });
        self.schedule(id, now, delay);
        id
    }

    /// Queues a timer, unless it has been cancelled.
    fn schedule(&mut self, id: TimerId, now: Instant, delay: Duration) {
        if let Some(timer) = self.by_id.get_mut(&id) {
            timer.deadline = now + delay.min(LONGEST_DELAY);
            self.queue.insert((timer.deadline, id));
        }
    }

    pub(crate) fn cancel(&mut self, id: TimerId) -> bool {
        let Some(timer) = self.by_id.remove(&id) else { return false };
        self.queue.remove(&(timer.deadline, id));
        true
    }

    /// How long the loop may sleep; `None` when no timer is set.
    pub(crate) fn time_to_next(&self, now: Instant) -> Option<Duration> {
        self.queue.first().map(|(deadline, _)| deadline.saturating_duration_since(now))
    }

    /// Takes the earliest timer off the queue, if its deadline came before `now`.
    fn pop_due(&mut self, now: Instant) -> Option<(TimerId, TimerHandler<A>, u64)> {
        let &(_, id) = self.queue.first().filter(|(deadline, _)| *deadline < now)?;
        self.queue.pop_first();
        let timer = &self.by_id[&id];
        Some((id, timer.handler, timer.data))
    }
}

/// Runs every timer that was due before `now`, earliest first.
pub(crate) fn fire_due<A: App>(app: &mut A, now: Instant) {
    while let Some((id, handler, data)) = app.event_loop().timers.pop_due(now) {
        let again = handler(app, data);
        let timers = &mut app.event_loop().timers;
        match again {
            Some(delay) => timers.schedule(id, Instant::now(), delay),
            None => _ = timers.cancel(id),
        }
    }
}
